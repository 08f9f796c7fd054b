"""Turns what arrives on live connections, or arrived in a recorded session, into events."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apenmon.case.gas import plan_gas
from apenmon.case.schedule import TimedEvent
from apenmon.case.signals import describe_signal, plan_signals
from apenmon.core.messages import NO_REASON, InputError, Message, Text, as_message
from apenmon.core.plan import GasPlan, SignalPlan
from apenmon.core.streams import Chunk, Marker, Stream
from apenmon.formats.labels import recorded_channels
from apenmon.formats.xdf import arrivals
from apenmon.formats.xdf.arrivals import GAS_KEY, RECORDED_KEYS, SPARSE_KEYS, RecordedSession
from apenmon.pipeline.events import AttachStream, Event, Samples, SettingsChange
from apenmon.pipeline.route import make_chain
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.record.entries import Edit, GasEntry


@dataclass(frozen=True)
class Plan:
    signals: tuple[SignalPlan, ...]
    gas: GasPlan | None
    notes: list[Message]
    """What was chosen and assumed, a line each."""


def plan_streams(
    streams: Mapping[str, Stream], settings: Settings, *, gas: bool = True, has_begun: bool = False
) -> Plan:
    """Plan what to monitor in a set of streams, live or from a file.

    The stream under `GAS_KEY` holds the gas; without it, a channel of another stream may.
    Pass `gas=False` when the gas comes from elsewhere, or is chosen by its values.
    """
    others = {key: stream for key, stream in streams.items() if key not in SPARSE_KEYS}
    signals = plan_signals(others, settings.input)
    settings.check_kinds(plan.kind for plan in signals)
    for plan in signals:
        # A chain refuses a rate or a unit that it cannot work with.
        make_chain(plan, settings)
    gas_plan, gas_line = None, NO_REASON
    if gas and (label := settings.gas.source) != "none":
        named = GAS_KEY in streams
        candidates = {GAS_KEY: streams[GAS_KEY]} if named else others
        gas_plan, gas_line = plan_gas(
            candidates, settings.gas, label=label, required=named, has_begun=has_begun
        )
    lines = dict.fromkeys([*map(describe_signal, signals), gas_line])
    return Plan(signals, gas_plan, [line for line in lines if line])


class ArrivalTranslator:
    def __init__(self, settings: Settings, *, use_gas: bool = True) -> None:
        self.clock = arrivals.OriginTracker()
        self.problems: dict[str, Text] = {}
        """Why a stream that is connected cannot be used, by key."""
        self.accepted_rates: dict[str, float] = {}
        """The measured rates that the user has accepted, by key."""
        self._distrusted: dict[str, Text] = {}
        self._settings = settings
        self._use_gas = use_gas
        self._streams: dict[str, Stream] = {}
        self._usable: dict[str, Stream] = {}
        self._unattached: list[str] = []
        self._described: set[Message] = set()
        self._early: dict[str, deque[tuple[Chunk, float]]] = {}
        """Gas and other numbers that came before any signal, by key."""

    def translate(self, arrival: arrivals.Arrival) -> list[Event]:
        self.clock.update(arrival)
        match arrival:
            case arrivals.StreamOpened():
                self._streams[arrival.key] = arrival.stream
                self._unattached.append(arrival.key)
                self._distrusted.pop(arrival.key, None)
                if self.accepted_rates.get(arrival.key) != arrival.stream.rate:
                    self.accepted_rates.pop(arrival.key, None)
                if arrival.key in SPARSE_KEYS:
                    self._early[arrival.key] = deque(maxlen=1000)
                return []
            case arrivals.ClockOffset() | Edit():
                return []
            case arrivals.Verdict():
                return self._judge(arrival)
            case arrivals.Received():
                return self.attach() + self._receive(arrival)
            case _:
                return [arrival]

    def attach(self) -> list[Event]:
        """Plan the streams opened since the last call. The first ones are planned together."""
        if not self._unattached:
            return []
        keys, self._unattached = sorted(set(self._unattached)), []
        signals = [key for key in keys if key not in SPARSE_KEYS]
        events = self._attach(signals) if signals else []
        if GAS_KEY in keys:
            events += self._attach([GAS_KEY])
        return events + [
            AttachStream(key, recorded=recorded_channels(self._streams[key]))
            for key in keys
            if key in RECORDED_KEYS
        ]

    def _attach(self, keys: list[str]) -> list[Event]:
        streams = self._usable | {key: self._streams[key] for key in keys}
        # While a gas stream is yet to be planned, no channel of a signal stands in for it.
        gas_is_pending = GAS_KEY in self._streams and GAS_KEY not in streams
        try:
            gas_is_wanted = self._use_gas and not gas_is_pending
            plan = plan_streams(streams, self._settings, gas=gas_is_wanted, has_begun=True)
        except InputError as error:
            self.problems |= dict.fromkeys(keys, as_message(error))
            names = ", ".join(streams[key].name for key in keys)
            template = "{names} cannot be used: {error}"
            notice = Message(
                "stream_unusable", template, severity="warning", names=names, error=error
            )
            return [*map(AttachStream, keys), notice]
        self._usable, lines, gas = streams, plan.notes, plan.gas
        events: list[Event] = [note for note in lines if note not in self._described]
        self._described = set(lines)
        for key in keys:
            self.problems.pop(key, None)
            own_gas = gas if gas and gas.key == key else None
            signals = tuple(self._as_judged(one) for one in plan.signals if one.key == key)
            events.append(AttachStream(key, signals, own_gas, recorded_channels(streams[key])))
        return events

    def _judge(self, verdict: arrivals.Verdict) -> list[Event]:
        key, problem, rate = verdict.key, verdict.problem, verdict.rate_hz
        given = self.accepted_rates.get(key, self._settings.input.rate_hz)
        if rate and not problem:
            self.accepted_rates[key] = rate
        elif rate and given and abs(rate / given - 1) < arrivals.RATE_TOLERANCE / 2:
            # A recording is analysed with --rate, and that is the rate which was measured.
            problem = ""
        if key not in self._streams or problem == self._distrusted.get(key, ""):
            return []
        self._distrusted[key] = problem
        self._unattached.append(key)
        return self.attach()

    def _as_judged(self, plan: SignalPlan) -> SignalPlan:
        rate = self.accepted_rates.get(plan.key, plan.rate)
        return replace(plan, rate=rate, problem=self._distrusted.get(plan.key, ""))

    def _receive(self, received: arrivals.Received) -> list[Event]:
        chunk, offset = arrivals.as_numbers(received.chunk), self.clock.offsets[received.key]
        if (origin := self.clock.origin) is None:
            if received.key in self._early:
                self._early[received.key].append((chunk, offset))
            return []
        events: list[Event] = [
            Samples(key, early, by - origin)
            for key, held in self._early.items()
            for early, by in held
        ]
        self._early.clear()
        return [*events, Samples(received.key, chunk, offset - origin)]


def replay_arrivals(
    session: RecordedSession, settings: Settings, overrides: Mapping[str, Any], *, use_gas: bool
) -> Iterator[TimedEvent]:
    """Repeat all that arrived but the markers, which the record gives as they were edited.

    The session's changes of settings recur, except to keys in `overrides`.
    """
    translator = ArrivalTranslator(settings, use_gas=use_gas)
    reached_s = 0.0
    for arrival in session.arrivals():
        for event in translator.translate(arrival):
            if isinstance(event, Marker) or (isinstance(event, Message) and not event.is_warning):
                continue
            if isinstance(event, GasEntry) and (not use_gas or settings.gas.source == "none"):
                continue
            if isinstance(event, SettingsChange):
                tables = {"eeg": dict(event.settings.eeg), "heart": dict(event.settings.heart)}
                kept = {name: overrides[name] for name in tables.keys() & overrides.keys()}
                event = replace(
                    event, settings=override_settings(override_settings(settings, tables), kept)
                )
            if isinstance(event, Samples) and event.key not in SPARSE_KEYS:
                times = event.chunk.times + event.offset
                reached_s = float(np.max(times, initial=reached_s, where=np.isfinite(times)))
            yield reached_s, event
