"""Resumes a case: repeats its recording, finds its senders again, and goes on in the same file."""

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from apenmon.case.arrivals import ArrivalTranslator
from apenmon.case.facts import FACT_KEYS
from apenmon.core.liblsl import local_clock
from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.formats.readings import NumericReadings
from apenmon.formats.vscapture.follow import SCHEME
from apenmon.formats.xdf.arrivals import GAS_KEY, SPARSE_KEYS, ClockOffset, WallTime
from apenmon.formats.xdf.own_reader import read_arrivals
from apenmon.formats.xdf.reopen import ReopenedRecording, reopen
from apenmon.live.intake import ClockShift
from apenmon.live.listener import StreamListener
from apenmon.live.recorder import Recorder, ResilientFile, begin_recording
from apenmon.live.senders import address_of, find_senders, is_same_outlet
from apenmon.live.session import LiveOptions, LiveSession
from apenmon.pipeline.events import ClockStart, Output
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.settings import (
    BlindingSettings,
    Settings,
    explicit_settings,
    override_settings,
    without_keys,
)

_SHORTEST_S = 1.0
_TOLERANCE_S = 1.0
# A sender's measured speed is rough, as a busy computer holds it back.
_SPEED_MARGIN = 3.0
_FAST = 1.2
_REPORT_EVERY_S = 2.0
_NEW_AFTER_S = 0.5
_CLOCK_SET_BACK = Message(
    "clock_set_back",
    "The computer's clock was set back, so the gap is longer than shown, and the effect site may "
    "be wrong for a time.",
    severity="warning",
)


class Outage:
    """How long a case was interrupted, and so where the first new sample belongs on its clock.

    The calendar measures it, since the LSL clock starts again at a reboot. A sender that ran on
    throughout has counted it too, exactly and at its own speed.
    """

    def __init__(self, recording: ReopenedRecording) -> None:
        clock, times = recording.clock, recording.wall_times
        last = times[-1] if times else WallTime(0.0, time.time())
        self._end = last.stamp if clock.newest is None else clock.newest
        self._origin = clock.origin
        self._offsets = dict(clock.offsets)
        self._last_stamps = recording.last_stamps
        self._speed = 1.0
        if len(times) == 3 and last.unix_s > times[1].unix_s:
            self._speed = (last.stamp - times[1].stamp) / (last.unix_s - times[1].unix_s)
        self.is_measurable = time.time() >= last.unix_s
        """False when the computer's clock has been set back since."""
        now = max(last.stamp + time.time() - last.unix_s, self._end + _SHORTEST_S)
        self._ahead_s = now - time.monotonic()

    def now(self) -> float:
        """The present on the case's clock."""
        return time.monotonic() + self._ahead_s

    def now_s(self) -> float:
        """The present in seconds from the start of the case."""
        return 0.0 if self._origin is None else self.now() - self._origin

    def shift(self, still_running: Collection[str], first: ClockOffset) -> float:
        """Seconds to add to all new offsets, given the first offset of a signal."""
        now = self.now()
        if first.key in still_running and first.key in self._last_stamps:
            old_offset = self._offsets[first.key]
            by_sender, by_calendar = first.stamp + old_offset - self._end, now - self._end
            factor = _SPEED_MARGIN * self._speed if self._speed > _FAST else 1.0
            agrees = by_calendar - _TOLERANCE_S <= by_sender <= factor * by_calendar + _TOLERANCE_S
            if by_sender > 0 and (agrees or not self.is_measurable):
                return old_offset - first.offset
        return now - (first.stamp + first.offset)


class ResumedSession(LiveSession):
    """A live session that first repeats its recording, and then goes on in it.

    `options.streams` and `options.gas_stream` replace the recorded senders.
    """

    def __init__(self, path: Path, settings: Settings, options: LiveOptions) -> None:
        super().__init__(settings, options)
        self._update(title=path.name, message=Message("reading", "Reading {name}", name=path.name))
        self._path = path.absolute()
        self._earlier: ReopenedRecording
        self._outage: Outage | None = None
        self._restored_s = math.inf
        self._given_rate: float | None = None
        self._given_streams = options.streams
        self._more_s = math.inf
        self._stop_at_s: float | None = None
        self._notices: list[Output] = []

    def _prepare(self) -> Settings:
        self._earlier = earlier = reopen(self._path)
        self._cleanup.callback(self._close_unused_file)
        if earlier.record.sign_offs:
            raise InputError(f"{self._path.name} is signed off, so it cannot go on.")
        if earlier.first_settings is None or earlier.last_settings is None:
            if not earlier.is_empty:
                raise InputError(
                    f"The start of {self._path.name} is damaged, so the case cannot be resumed. "
                    "The file is unchanged. Start a new case."
                )
            earlier.size = 0
            return self._status.settings
        if self._status.settings.input.rate_hz != earlier.first_settings.input.rate_hz:
            self._given_rate = self._status.settings.input.rate_hz
        _refuse_other_settings(self._status.settings, earlier.first_settings, earlier.last_settings)
        self._update(settings=earlier.last_settings)
        self._translator = ArrivalTranslator(earlier.first_settings)
        was_unblinded = earlier.record.unblinding is not None
        self._set_blinding(BlindingSettings() if was_unblinded else earlier.first_settings.blinding)
        self.record_editor.start_from(earlier.record)
        self._outage = outage = Outage(earlier)
        still_running = self._find_sources(outage)
        self._inbox.shift = ClockShift(
            outage.now() - local_clock(), partial(outage.shift, still_running)
        )
        if not (outage.is_measurable or still_running):
            self._notices.append(_CLOCK_SET_BACK)
        if (duration_s := self._options.until_s) <= outage.now_s():
            self._options, self._more_s = replace(self._options, until_s=math.inf), duration_s
            template = "The case is longer than {length_s:g} s, so {--duration} counts from now."
            self._notices.append(Message("duration_from_now", template, length_s=duration_s))
        return earlier.first_settings

    def _find_sources(self, outage: Outage) -> set[str]:
        """Put the recorded sources into the options. Returns the keys of those that ran on."""
        earlier, options = self._earlier, self._options
        asked = earlier.sources
        senders = {key: sender for key in earlier.streams if (sender := earlier.sender(key))}
        keys = earlier.signal_keys
        needed = {key: senders[key] for key in keys if key in senders and not options.streams}
        clock = earlier.clock
        outage_s = (
            outage.now() - clock.newest if clock.newest and outage.is_measurable else math.inf
        )
        names = ", ".join(sender["name"] for sender in needed.values())
        if needed:
            self._report_waiting(names)
        found = find_senders(needed, outage_s, options.wait_s, self._stopping)
        if len(found) < len(needed) and not self._stopping.is_set():
            raise InputError(
                f"No LSL stream named {names} was found. Start the device's LSL program, and "
                "resume again. The recording is unchanged."
            )
        plugins = [name for name in asked.streams if ":" in name] if asked else []
        streams = (*plugins[: len(keys) - len(needed)], *(found[key].uid for key in sorted(found)))
        has_folder = any(name.startswith(f"{SCHEME}:") for name in plugins)
        gas = options.gas_stream or (asked.gas_stream if asked else None)
        if options.gas_stream is None and GAS_KEY in senders:
            # The gas may come later, so it is not waited for.
            entry = find_senders({GAS_KEY: senders[GAS_KEY]}, outage_s, 0.0, self._stopping)
            gas = entry[GAS_KEY].uid if entry else address_of(senders[GAS_KEY])
        elif gas is None and GAS_KEY in earlier.streams and not has_folder:
            template = "The recording does not name its gas source. Give it with {--gas-stream}."
            self._notices.append(Message("gas_source_unknown", template, severity="warning"))
        if len(streams) < len(keys) or not keys:
            streams = asked.streams if asked else tuple(earlier.streams[key].name for key in keys)
        shown = dict(options.names) | {entry.uid: entry.name for entry in found.values()}
        streams = tuple(options.streams or streams)
        self._options = replace(options, streams=streams, gas_stream=gas, names=shown)
        return {key for key, entry in found.items() if is_same_outlet(entry, senders[key])}

    @property
    def _asked_streams(self) -> Sequence[str]:
        asked = self._earlier.sources
        return self._given_streams or (asked.streams if asked else ())

    def _start_recorder(self, layout: NumericReadings, settings: Settings) -> Recorder:
        earlier = self._earlier
        try:
            earlier.prepare()
        except OSError as error:
            raise InputError(f"Cannot write to {self._path}: {error.strerror}.") from None
        if not earlier.size:
            return begin_recording(self._path, earlier.file, layout, settings)
        return Recorder(ResilientFile(self._path, earlier.file), earlier.encoder, layout)

    def _close_unused_file(self) -> None:
        if self._recorder is None:
            self._earlier.close()

    def _start_listeners(self, listeners: list[StreamListener], pipeline: Pipeline) -> None:
        earlier = self._earlier
        signals = [listener for listener in listeners if listener.key not in SPARSE_KEYS]
        for listener, key in zip(signals, earlier.signal_keys, strict=False):
            listener.key, rate = key, earlier.streams[key].rate
            stated = listener.connection.stream.rate if listener.connection else 0.0
            if stated and self._given_rate:
                listener.use_rate(self._given_rate)
            elif stated == earlier.stated_rate(key) != rate:
                listener.use_rate(rate)
        super()._start_listeners(listeners, pipeline)

    def _restore(self, pipeline: Pipeline) -> None:
        """Compute the case so far again. New samples are recorded meanwhile, and wait."""
        held = [sink for sink in self._sinks if sink in self._present_only]
        self._sinks = [sink for sink in self._sinks if sink not in held]
        try:
            self._repeat_recording(pipeline)
        finally:
            self._sinks += held
        clock = self._earlier.clock
        recorded_s = (clock.newest or 0.0) - (clock.origin or 0.0)
        self._restored_s = max(pipeline.position_s, recorded_s)
        reached = format_hms(pipeline.position_s)
        resumed = Message("resumed", "Resumed the case, which had reached {time}.", time=reached)
        damage = self._earlier.damage.skipped_notes("warning")
        self._emit([resumed, *dict.fromkeys(self._notices), *damage])

    def _repeat_recording(self, pipeline: Pipeline) -> None:
        assert self._recorder is not None
        earlier, reported = self._earlier, time.monotonic()
        self._started = earlier.started
        self._emit([ClockStart(self._started)] if self._started else [])
        self._emit(pipeline.handle(self.record_editor.record))
        for arrival in read_arrivals(self._path, earlier.size):
            if self._stopping.is_set():
                raise InputError(
                    "Stopped before the case was restored, so its readings are incomplete. The "
                    "recording is whole: resume or analyze it."
                )
            # The record gives the markers, as they were edited.
            events = [] if isinstance(arrival, Marker) else self._translator.translate(arrival)
            self._notices += [
                event for event in events if isinstance(event, Message) and not event.is_warning
            ]
            outputs = [output for event in events for output in pipeline.handle(event)]
            self._emit([output for output in outputs if not isinstance(output, Message)])
            # Readings are written after their samples, so the crash may have taken the last.
            self._recorder.write([output for output in outputs if earlier.lacks(output)])
            if time.monotonic() - reported > _REPORT_EVERY_S:
                reported = time.monotonic()
                template, reached = "Restoring the case: {time} so far", pipeline.position_s
                self._update(message=Message("restoring", template, time=format_hms(reached)))

    def _process(self, pipeline: Pipeline, timeout: float) -> bool:
        has_arrivals = super()._process(pipeline, timeout)
        if self._stop_at_s is None and pipeline.position_s > self._restored_s + _NEW_AFTER_S:
            self._stop_at_s = pipeline.position_s + self._more_s
        if self._stop_at_s is not None and pipeline.position_s >= self._stop_at_s:
            self._stopping.set()
        return has_arrivals

    def _silent_s(self, position_s: float) -> float:
        """Count the outage as silence, until a new sample has been processed."""
        if self._outage is None or self._stop_at_s is not None:
            return super()._silent_s(position_s)
        return max(0.0, self._outage.now_s() - position_s)


def _refuse_other_settings(given: Settings, first: Settings, last: Settings) -> None:
    """Raise for flags that change the case's settings, but for --rate, which accepts a rate."""
    # The case's own facts outrank a config's.
    wanted = explicit_settings(without_keys(given, given.configured & FACT_KEYS))
    wanted.get("input", {}).pop("rate_hz", None)
    for stored in (first, last):
        if override_settings(stored, wanted).model_dump() == stored.model_dump():
            return
    before, after = first.model_dump(), override_settings(first, wanted).model_dump()
    keys = [
        f"{table}.{key}" if key else table
        for table, values in after.items()
        if values != before[table]
        for key in (values if isinstance(values, dict) else [""])
        if not key or values[key] != before[table][key]
    ]
    raise InputError(
        f"A resumed case keeps its settings, and these differ: {', '.join(keys)}. Leave out "
        "their flags. The window can change the analysis, and analyze can apply any settings."
    )
