"""Sends LSL streams: a session's readings, or a whole recording."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np

from apenmon.case.case import Case
from apenmon.case.schedule import TimedEvent, merge_by_time, recorded_at, slice_into_steps
from apenmon.core.liblsl import load_pylsl, local_clock
from apenmon.core.streams import Channel, Chunk, Marker, Stream
from apenmon.formats.readings import NumericReadings
from apenmon.formats.stream_xml import content_type, describe, xml_safe
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.events import Output, Samples
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import RECORDED

if TYPE_CHECKING:
    from pylsl import StreamOutlet
    from pylsl.info import XMLElement

_TICK_S = 0.02
_LONGEST_STEP_S = 5.0
_GAS_LEAD_S = 0.5
_OTHERS_CONNECT_S = 3.0
_LINGER_S = 1.0


def open_outlet(
    stream: Stream, source_id: str, metadata: Mapping[str, str], channel_format: str = "double64"
) -> "StreamOutlet":
    """Open an outlet with the stream's channels and our `metadata` in its description."""
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(
        xml_safe(stream.name),
        stream.type,
        len(stream.channels),
        stream.rate,
        channel_format,
        xml_safe(source_id),
    )
    _copy(describe(stream, metadata), info.desc())
    return pylsl.StreamOutlet(info)


def _copy(source: Element, target: "XMLElement") -> None:
    for child in source:
        if child.text:
            target.append_child_value(child.tag, child.text)
        else:
            _copy(child, target.append_child(child.tag))


class ReadingsOutlet:
    """Publishes each reading, stamped with the end of its epoch on this machine's LSL clock."""

    def __init__(
        self, layout: NumericReadings, name: str, source_id: str, origin: Callable[[], float]
    ) -> None:
        self._layout = layout
        self._name, self._source_id = name, source_id
        self._origin = origin
        self._outlet: StreamOutlet | None = self._open()

    def write(self, outputs: Sequence[Output]) -> None:
        readings = [output for output in outputs if isinstance(output, Reading)]
        if not readings or self._outlet is None:
            return
        if self._layout.add_new_channels(readings):
            self._outlet = self._open()
        rows = self._layout.rows(readings)
        # Beats are timed by adding up their intervals, which can run ahead of the clock.
        latest = [local_clock() if reading.kind == "rr" else math.inf for reading in readings]
        self._outlet.push_chunk(rows, np.minimum(self._origin() + rows[:, 0], latest).tolist())

    def close(self) -> None:
        self._outlet = None

    def _open(self) -> "StreamOutlet":
        stream = replace(self._layout.stream, name=self._name)
        return open_outlet(stream, self._source_id, self._layout.metadata())


class LslPlayer:
    """Sends a case as LSL streams. Stamps count signal time, so above speed 1 they run ahead."""

    def __init__(self, case: Case, name: str, speed: float, until_s: float = math.inf) -> None:
        self.gas_name = f"{name} gas" if case.gas_source else None
        self.streams: list[Stream] = []
        self._speed = speed
        self._until_s = until_s
        self._step_s = min(_TICK_S * speed, _LONGEST_STEP_S)
        self._outlets: dict[str, StreamOutlet] = {}
        self._schedules: list[Iterable[TimedEvent]] = []
        self._case = case
        self._metadata = {"speed": repr(speed), "gas_stream": self.gas_name or ""}
        # A file's reader has checked its timing. Our own recordings keep a sender's faults.
        if not isinstance(case.recording, RecordedSession):
            self._metadata["timing"] = "checked"
        if case.recording.markers:
            self._metadata["marker_stream"] = f"{name} markers"
        self._is_led = bool(case.gas_source or case.recorded)
        if case.recorded:
            self._metadata["recorded_stream"] = f"{name} numbers"
            self._add_recorded(f"{name} numbers")
        if (gas := case.gas_source) is not None:
            agent = None if gas.plan.parts[-1].is_hint else case.settings.gas.agent
            channels = tuple(
                Channel(f"Fi {part.agent}", part.unit)
                if part.is_hint
                else Channel(f"Et {part.agent or agent or 'agent'}", part.unit, "gas")
                for part in gas.plan.parts
            )
            stream = Stream(f"{name} gas", gas.plan.rate, channels, content_type("gas"))
            # Sent early, so that it is there when the signal of the same moment is analysed.
            self._add(stream, gas.chunks(), lead_s=_GAS_LEAD_S * speed)
        sent: Counter[str] = Counter()
        for plan in case.signals:
            sent[plan.kind] += 1
            suffix = f" {sent[plan.kind]}" if sent[plan.kind] > 1 else ""
            channels = tuple(replace(channel, role=plan.kind) for channel in plan.channels)
            stream = Stream(name + suffix, plan.rate, channels, content_type(plan.kind))
            self._add(stream, case.recording.tracks[int(plan.key)].read(plan.columns))
        if markers := sorted(case.recording.markers, key=lambda marker: marker.time_s):
            stream = Stream(f"{name} markers", 0.0, (Channel("marker"),), "Markers")
            self._open("markers", stream, "string")
            self._schedules.append((marker.time_s, marker) for marker in markers)

    def wait_for_listener(self, timeout: float, stopping: threading.Event) -> bool:
        """Wait for inlets to connect, as samples sent before then never reach them."""
        deadline = time.monotonic() + timeout
        heard = 0
        while time.monotonic() < deadline and not stopping.wait(_TICK_S):
            listening = [outlet.have_consumers() for outlet in self._outlets.values()]
            if all(listening):
                return True
            if sum(listening) > heard:
                heard, deadline = sum(listening), time.monotonic() + _OTHERS_CONNECT_S
        return heard > 0

    def run(self, stopping: threading.Event) -> None:
        start = local_clock() + (_GAS_LEAD_S if self._is_led else 0.0)
        for due_s, event in merge_by_time(*self._schedules):
            if due_s > self._until_s + self._step_s:
                break
            if stopping.wait(max(0.0, start + due_s / self._speed - local_clock())):
                return
            if isinstance(event, Marker):
                self._outlets["markers"].push_sample([event.text], start + event.time_s)
            elif isinstance(event, Samples):
                wanted = ~(event.chunk.times >= self._until_s - 1e-9)
                stamps = (start + event.chunk.times[wanted]).tolist()
                samples = np.asarray(event.chunk.samples[wanted], dtype=np.float64)
                self._outlets[event.key].push_chunk(samples, stamps)
        # Closing an outlet discards what its listeners have yet to take.
        stopping.wait(_LINGER_S)

    def close(self) -> None:
        self._outlets.clear()

    def _add_recorded(self, name: str) -> None:
        """Send other monitors' numbers once a second, as the readings would have them."""
        times = np.arange(
            math.ceil(min(self._case.recording.duration_s, self._until_s)), dtype=float
        )
        columns = recorded_at(self._case.all_tracks, times)
        channels = tuple(Channel(key, RECORDED[key].unit or None, "other") for key in columns)
        chunk = Chunk(times, np.column_stack([*columns.values()]))
        self._add(Stream(name, 1.0, channels, "Misc"), iter([chunk]), _GAS_LEAD_S * self._speed)

    def _add(self, stream: Stream, chunks: Iterator[Chunk], lead_s: float = 0.0) -> None:
        key = str(len(self._outlets))
        self._open(key, stream, "double64")
        steps = slice_into_steps(key, chunks, self._step_s)
        self._schedules.append((due_s - lead_s, event) for due_s, event in steps)

    def _open(self, key: str, stream: Stream, channel_format: str) -> None:
        self.streams.append(replace(stream, simulated=self._case.simulated))
        source_id = f"apenmon {self._case.recording.name} {stream.name} {stream.type}"
        self._outlets[key] = open_outlet(
            self.streams[-1], source_id, self._metadata, channel_format
        )
