"""Turns what arrives on live connections into events for the pipeline."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.errors import InputError
from apenmon.core.streams import Chunk, Stream
from apenmon.formats.xdf.arrivals import GAS_KEY, Arrival, ClockOffset, Opened, Received, as_numbers
from apenmon.pipeline.events import Attach, Event, Samples
from apenmon.pipeline.outputs import Notice
from apenmon.pipeline.plan import GasPlan, SignalPlan
from apenmon.pipeline.route import Route
from apenmon.planning.gas.channel import plan_gas
from apenmon.planning.signals import describe_signal, plan_signals


def plan_streams(
    streams: Mapping[str, Stream], settings: Settings
) -> tuple[tuple[SignalPlan, ...], GasPlan | None, list[str]]:
    """The plans for a set of live streams, and their description."""
    signal_streams = {key: stream for key, stream in streams.items() if key != GAS_KEY}
    signals = plan_signals(signal_streams, settings.input)
    for plan in signals:
        # A chain refuses a rate or a unit that it cannot work with.
        Route(plan, settings, details=False, executor=None)
    gas, gas_text = None, ""
    label = settings.gas.source
    if GAS_KEY in streams and label != "none":
        gas_stream = {GAS_KEY: streams[GAS_KEY]}
        gas, gas_text = plan_gas(gas_stream, settings.gas, label=label, required=True)
    elif label != "none":
        gas, gas_text = plan_gas(signal_streams, settings.gas, label=label)
    return signals, gas, [*map(describe_signal, signals), *([gas_text] if gas_text else [])]


class Translator:
    """Second 0 is the first sample of a signal."""

    def __init__(self, settings: Settings, *, use_gas: bool = True) -> None:
        self.origin: float | None = None
        """Second 0 on the session's clock."""
        self.problems: dict[str, str] = {}
        """Why a stream that is connected cannot be used, by key."""
        self._settings = settings
        self._use_gas = use_gas
        self._streams: dict[str, Stream] = {}
        self._usable: dict[str, Stream] = {}
        self._unattached: list[str] = []
        self._offsets: dict[str, float] = {}
        self._described: set[str] = set()
        self._early_gas: deque[tuple[Chunk, float]] = deque(maxlen=1000)

    def translate(self, arrival: Arrival) -> list[Event]:
        match arrival:
            case Opened():
                self._streams[arrival.key] = arrival.stream
                self._unattached.append(arrival.key)
                self._offsets[arrival.key] = 0.0
                if arrival.key == GAS_KEY:
                    self._early_gas.clear()
                return []
            case ClockOffset():
                self._offsets[arrival.key] = arrival.offset
                return []
            case Received():
                return self.attach() + self._receive(arrival)
            case _:
                return [arrival]

    def attach(self) -> list[Event]:
        """Plan the streams opened since the last call. The first ones are planned together."""
        if not self._unattached:
            return []
        keys, self._unattached = sorted(set(self._unattached)), []
        groups = [[key for key in keys if key != GAS_KEY], [key for key in keys if key == GAS_KEY]]
        return [event for group in groups if group for event in self._attach(group)]

    def _attach(self, keys: list[str]) -> list[Event]:
        streams = self._usable | {key: self._streams[key] for key in keys}
        settings = self._settings
        if GAS_KEY in self._streams and GAS_KEY not in streams:
            settings = settings.model_copy(
                update={"gas": settings.gas.model_copy(update={"source": "none"})}
            )
        try:
            signals, gas, lines = plan_streams(streams, settings)
        except InputError as error:
            self.problems |= dict.fromkeys(keys, str(error))
            names = ", ".join(streams[key].name for key in keys)
            return [*map(Attach, keys), Notice(f"{names} cannot be used: {error}", warning=True)]
        self._usable = streams
        events: list[Event] = [Notice(line) for line in lines if line not in self._described]
        self._described = set(lines)
        for key in keys:
            self.problems.pop(key, None)
            own_gas = gas if self._use_gas and gas and gas.key == key else None
            events.append(Attach(key, tuple(plan for plan in signals if plan.key == key), own_gas))
        return events

    def _receive(self, received: Received) -> list[Event]:
        chunk, offset = as_numbers(received.chunk), self._offsets[received.key]
        events: list[Event] = []
        if self.origin is None:
            if received.key == GAS_KEY:
                self._early_gas.append((chunk, offset))
                return []
            stamps = chunk.times[np.isfinite(chunk.times)]
            if not len(stamps):
                return []
            self.origin = float(stamps[0]) + offset
            events += [Samples(GAS_KEY, early, by - self.origin) for early, by in self._early_gas]
            self._early_gas.clear()
        return [*events, Samples(received.key, chunk, offset - self.origin)]
