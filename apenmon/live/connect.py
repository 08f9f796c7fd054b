"""Finds the streams that a live session starts with, and connects to them."""

import threading
import time
from collections.abc import Callable, Sequence

from apenmon.case.signals import kinds_by_preference, plan_signals
from apenmon.core.liblsl import load_pylsl
from apenmon.core.messages import InputError, as_message
from apenmon.formats.vscapture.follow import SCHEME, FollowedFolder, NumbersSource
from apenmon.formats.xdf.arrivals import GAS_KEY, INDEX_KEY
from apenmon.live.clock import SessionClock
from apenmon.live.discovery import (
    DISCOVERY_S,
    StreamEntry,
    StreamWatcher,
    list_streams,
    match_streams,
)
from apenmon.live.inlet import LslConnection
from apenmon.live.intake import Inbox
from apenmon.live.listener import StreamListener
from apenmon.live.markers import MarkerStreams
from apenmon.live.senders import LslSource
from apenmon.pipeline.settings import InputSettings, Settings
from apenmon.plugin import LiveSource
from apenmon.registry import plugin_source

_POLL_S = 0.1


class Connector:
    def __init__(
        self,
        inbox: Inbox,
        clock: SessionClock,
        stopping: threading.Event,
        report: Callable[[str], None],
    ) -> None:
        self._inbox = inbox
        self._clock = clock
        self._stopping = stopping
        self._report = report
        self._watcher = StreamWatcher()
        self._listeners: list[StreamListener] = []
        self._chosen: list[StreamEntry] = []
        self._markers: MarkerStreams | None = None
        self.gas_is_optional = False
        """True if the gas was not asked for, but is taken should a folder have any."""

    def connect(
        self, names: Sequence[str], gas_name: str | None, settings: Settings, wait_s: float
    ) -> list[StreamListener]:
        """Every signal is connected on return, unless stopped. The gas may come later."""
        gas_plugin = self._gas_source(gas_name, settings) if gas_name else None
        places = [name.partition(":")[2] for name in names if name.startswith(f"{SCHEME}:")]
        sources = {name: plugin_source(name) for name in names if not name.startswith(f"{SCHEME}:")}
        lsl_names = [name for name, source in sources.items() if source is None]
        if lsl_names or not names or (gas_name and not gas_plugin):
            load_pylsl()
        deadline = time.monotonic() + wait_s
        self._report(f"Waiting for {', '.join(names) or 'a stream'}")
        folders = [self._add_folder(place, settings, deadline) for place in places]
        for source, address in filter(None, sources.values()):
            self._add(source, address)
        self._stopping.wait(DISCOVERY_S)
        if lsl_names or not names:
            self._add_lsl(lsl_names, settings, deadline)
        for listener in self._listeners:
            while not self._stopping.is_set() and not _try_connect(listener):
                if time.monotonic() > deadline:
                    raise InputError(f"Cannot connect to {listener.name}: {listener.link().text}.")
                self._stopping.wait(_POLL_S)
            if (found := listener.connection) and found.stream.simulated and not listener.entry:
                self._notify(f"{found.stream.name} is SIMULATED.")
        if not self._stopping.is_set():
            self._start_checks(settings)
        if gas_name is None and settings.gas.source is None:
            gas_name = self._declared("gas_stream")
        if gas_name is not None and settings.gas.source != "none":
            self._add_gas(*gas_plugin or (LslSource(self._watcher), gas_name))
        elif folders and settings.gas.source != "none":
            self.gas_is_optional = True
            self._add_gas(folders[0].numbers("gas", settings.gas.agent), str(folders[0].path))
        for folder in folders[:1]:
            _try_connect(self._add(folder.numbers("index", None), str(folder.path), INDEX_KEY))
        return self._listeners

    def start_markers(self, asked: Sequence[str]) -> None:
        """Take the marker streams that were named. With no names, those on the signal's machine."""
        names = [*asked, *filter(None, [self._declared("marker_stream")])]
        hosts = set() if asked else {entry.host for entry in self._chosen}

        def is_wanted(entry: StreamEntry) -> bool:
            return entry.host in hosts or any(match_streams([entry], name) for name in names)

        taken = {one.uid for listener in self._listeners if (one := listener.entry)}
        self._markers = MarkerStreams(self._watcher, is_wanted, taken, self._inbox, self._clock)
        self._markers.start()

    def close(self) -> None:
        if self._markers is not None:
            self._markers.close()
        for listener in self._listeners:
            listener.stop()
        for listener in self._listeners:
            listener.join(_POLL_S)
        self._watcher.close()

    def _add(self, source: LiveSource, address: str, key: str | None = None) -> StreamListener:
        key = key or f"signal {len(self._listeners) + 1}"
        self._listeners.append(StreamListener(key, source, address, self._inbox, self._clock))
        return self._listeners[-1]

    def _add_folder(self, address: str, settings: Settings, deadline: float) -> FollowedFolder:
        # A resumed case has its start in its recording already.
        folder = FollowedFolder(address, self._notify, catches_up=self._inbox.shift is None)
        for wave in folder.wait_for_waves(settings.input.kind, deadline, self._stopping):
            self._add(wave, wave.file.path.name)
        return folder

    def _gas_source(self, address: str, settings: Settings) -> tuple[LiveSource, str] | None:
        scheme, colon, place = address.partition(":")
        if scheme == SCHEME and colon:
            return NumbersSource(agent=settings.gas.agent, notify=self._notify), place
        return plugin_source(address)

    def _notify(self, text: str) -> None:
        self._inbox.put(as_message(text))

    def _add_lsl(self, names: list[str], settings: Settings, deadline: float) -> None:
        settled = True
        while not self._stopping.is_set():
            entries = self._watcher.entries()
            markers = named_markers(entries, names, settings.input)
            signals = [name for name in names if name not in markers]
            if self._listeners and not signals:
                return
            chosen = choose_streams(entries, signals, settings.input)
            if chosen and settled:
                self._chosen = chosen
                for entry in chosen:
                    self._add(LslSource(self._watcher, entry), entry.name)
                return
            if not chosen and time.monotonic() > deadline:
                raise InputError(explain_missing(entries, signals, settings.input))
            # A sender that starts late may open its other streams a moment later.
            settled = bool(chosen)
            self._stopping.wait(DISCOVERY_S / 2 if chosen else _POLL_S)

    def _start_checks(self, settings: Settings) -> None:
        streams = {one.key: one.connection.stream for one in self._listeners if one.connection}
        plans = {plan.key: plan for plan in reversed(plan_signals(streams, settings.input))}
        for listener in self._listeners:
            if listener.key in plans:
                listener.expect(plans[listener.key], settings.input.rate_hz)

    def _add_gas(self, source: LiveSource, address: str) -> None:
        matches = match_streams(self._watcher.entries(), address)
        matches = [entry for entry in matches if entry.role == "gas"]
        if isinstance(source, LslSource) and len(matches) > 1:
            raise InputError(
                f"Several gas streams match:\n{list_streams(matches)}\n"
                "Give the id of one to --gas-stream."
            )
        try:
            _try_connect(self._add(source, address, GAS_KEY))
        except InputError as error:
            # Its listener tries again, and says what is wrong for as long as it is.
            self._report(str(error))

    def _declared(self, field: str) -> str | None:
        """A stream that `apenmon play` names in its metadata. No other gas stream is guessed."""
        inlets = [one.connection for one in self._listeners]
        names = (one.metadata(field) for one in inlets if isinstance(one, LslConnection))
        return next(filter(None, names), None)


def _try_connect(listener: StreamListener) -> bool:
    try:
        return listener.connect()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The source of {listener.name} failed: {error!r}.") from error


def named_markers(
    entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings
) -> list[str]:
    """The names that stand for marker streams, and not for a signal."""
    found = {name: match_streams(entries, name) for name in names}
    markers = [
        name for name in names if found[name] and all(one.holds_markers for one in found[name])
    ]
    has_rr = any(one.role == "rr" for matches in found.values() for one in matches)
    # RR bridges call their streams Markers.
    return markers[1:] if "rr" in wanted.kind and not has_rr else markers


def choose_streams(
    entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings
) -> list[StreamEntry]:
    """Empty while a stream is still missing. Raises when the choice is ambiguous."""
    if not names:
        return _by_kind(entries, wanted, lenient=bool(wanted.kind or wanted.channels))
    chosen = []
    for name in names:
        found = match_streams(entries, name)
        if not found:
            return []
        # One device often gives the same name to its EEG, its accelerometer and more.
        picked = _by_kind(found, wanted, lenient=True) if len(found) > 1 else found
        chosen += picked or _at_most_one(found)
    return list({entry.uid: entry for entry in chosen}.values())


def explain_missing(entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings) -> str:
    missing = [repr(name) for name in names if not match_streams(entries, name)]
    kinds = " or ".join(kind.upper() for kind in wanted.kind) or "EEG, ECG or RR"
    sought = f"LSL stream named {' or '.join(missing)}" if missing else f"{kinds} stream on LSL"
    if not entries:
        return (
            f"No {sought} was found, nor any other stream. Start the device's LSL program, and "
            "check that the firewall lets it through. To try without a device, run the demo."
        )
    found = list_streams(entries)
    return f"No {sought} was found. These were:\n{found}\nChoose one with --stream."


def _by_kind(entries: list[StreamEntry], wanted: InputSettings, lenient: bool) -> list[StreamEntry]:
    chosen = []
    for kind in wanted.kind or kinds_by_preference(wanted):
        chosen += _at_most_one([entry for entry in entries if entry.role == kind])
        if chosen and not wanted.kind:
            break
    if chosen or not lenient:
        return chosen
    return _at_most_one([one for one in entries if one.role is None and not one.holds_markers])


def _at_most_one(found: list[StreamEntry]) -> list[StreamEntry]:
    if len(found) > 1:
        raise InputError(
            f"Several streams match:\n{list_streams(found)}\n"
            "Choose one with --stream, by its name or its id."
        )
    return found
