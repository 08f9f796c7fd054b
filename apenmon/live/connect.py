"""Finds the streams that a live session starts with, and connects to them."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from apenmon.case.signals import kinds_by_preference, plan_signals
from apenmon.core.liblsl import load_pylsl
from apenmon.core.messages import InputError, Message, Text, as_message
from apenmon.formats.vscapture.follow import SCHEME, FollowedFolder, NumbersSource
from apenmon.formats.xdf.arrivals import GAS_KEY, RECORDED_KEYS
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
from apenmon.live.listener import MarkerListener, StreamListener, connected_streams
from apenmon.live.senders import LslSource
from apenmon.pipeline.settings import InputSettings, Settings
from apenmon.plugin import LiveSource
from apenmon.registry import plugin_source

_POLL_S = 0.1
_LOOK_FOR_MARKERS_S = 0.5


class Connector:
    """Makes a listener for each source of a session, and closes them all at its end."""

    def __init__(self, inbox: Inbox, clock: SessionClock, stopping: threading.Event) -> None:
        self._inbox = inbox
        self._clock = clock
        self._stopping = stopping
        self._watcher = StreamWatcher()
        self._listeners: list[StreamListener] = []
        self._chosen: list[StreamEntry] = []
        self._markers: dict[str, MarkerListener] = {}
        self._markers_not_taken: set[str] = set()
        self.gas_is_optional = False
        """True if the gas was not asked for, but is taken should a folder have any."""

    def connect(
        self, names: Sequence[str], gas_name: str | None, settings: Settings, wait_s: float
    ) -> list[StreamListener]:
        """Connect to every signal, unless stopped first. The gas may connect later."""
        gas_plugin = self._gas_source(gas_name, settings) if gas_name else None
        places = [name.partition(":")[2] for name in names if name.startswith(f"{SCHEME}:")]
        sources = {name: plugin_source(name) for name in names if not name.startswith(f"{SCHEME}:")}
        lsl_names = [name for name, source in sources.items() if source is None]
        if lsl_names or not names or (gas_name and not gas_plugin):
            load_pylsl()
        deadline = time.monotonic() + wait_s
        folders = [self._add_folder(place, settings, deadline) for place in places]
        for source, address in filter(None, sources.values()):
            self._add(source, address)
        self._stopping.wait(DISCOVERY_S)
        if lsl_names or not names:
            self._add_lsl(lsl_names, settings, deadline)
        for listener in self._listeners:
            while not self._stopping.is_set() and not _try_connect(listener):
                if time.monotonic() > deadline:
                    template, link = "Cannot connect to {name}: {why}.", listener.link()
                    raise InputError.of("cannot_connect", template, name=link.name, why=link.text)
                self._stopping.wait(_POLL_S)
            if (found := listener.connection) and found.stream.simulated and not listener.entry:
                self._notify(Message("simulated", "{name} is SIMULATED.", name=found.stream.name))
        if not self._stopping.is_set():
            self._start_checks(settings)
        if gas_name is None and settings.gas.source is None:
            gas_name = self._declared("gas_stream")
        if gas_name is not None and settings.gas.source != "none":
            self._add_gas(*gas_plugin or (LslSource(self._watcher), gas_name))
        elif folders and settings.gas.source != "none":
            self.gas_is_optional = True
            self._add_gas(folders[0].numbers("gas"), str(folders[0].path))
        self._add_recorded(folders, gas_plugin)
        return self._listeners

    @contextmanager
    def taking_markers(self, asked: Sequence[str]) -> Iterator[None]:
        """Take the marker streams that were named. With no names, those on the signal's machine."""
        names = [*asked, *filter(None, [self._declared("marker_stream")])]
        hosts = set() if asked else {entry.host for entry in self._chosen}
        monitored = {listener.entry.uid for listener in self._listeners if listener.entry}
        done = threading.Event()

        def keep_looking() -> None:
            while not done.wait(_LOOK_FOR_MARKERS_S):
                self._look_for_markers(names, hosts, monitored)

        self._look_for_markers(names, hosts, monitored)
        thread = threading.Thread(target=keep_looking, name="marker streams", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(_LOOK_FOR_MARKERS_S)

    def close(self) -> None:
        for listener in [*self._markers.values(), *self._listeners]:
            listener.stop()
        for listener in self._listeners:
            listener.join(_POLL_S)
        self._watcher.close()

    def _look_for_markers(self, names: list[str], hosts: set[str], monitored: set[str]) -> None:
        """Listen to the wanted marker streams that have appeared, and mention the others."""
        for entry in self._watcher.entries():
            name = entry.name
            if name in self._markers or entry.uid in monitored or not entry.holds_markers:
                continue
            if entry.host in hosts or any(match_streams([entry], wanted) for wanted in names):
                source = LslSource(self._watcher, entry)
                self._markers[name] = MarkerListener(name, source, name, self._inbox, self._clock)
                self._markers[name].start()
            elif name not in self._markers_not_taken:
                self._markers_not_taken.add(name)
                template = (
                    "The markers of {name} on {host} are not taken. To take them, choose that "
                    "stream too with {--stream}."
                )
                self._notify(Message("markers_not_taken", template, name=name, host=entry.host))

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

    def _add_recorded(
        self, folders: Sequence[FollowedFolder], gas: tuple[LiveSource, str] | None
    ) -> None:
        """Follow the other numbers of VSCapture or of `apenmon play`. They may connect later."""
        for key in RECORDED_KEYS:
            if folders:
                _try_connect(self._add(folders[0].numbers(key), str(folders[0].path), key))
            elif gas and isinstance(gas[0], NumbersSource) and gas[1]:
                self._add(NumbersSource(key, wave_offset=lambda: math.nan), gas[1], key)
            elif key == RECORDED_KEYS[0] and (name := self._declared("recorded_stream")):
                _try_connect(self._add(LslSource(self._watcher), name, key))

    def _gas_source(self, address: str, settings: Settings) -> tuple[LiveSource, str] | None:
        scheme, colon, place = address.partition(":")
        if scheme == SCHEME and colon:
            return NumbersSource(notify=self._notify), place
        return plugin_source(address)

    def _notify(self, text: Text) -> None:
        self._inbox.put(as_message(text))

    def _add_lsl(self, names: list[str], settings: Settings, deadline: float) -> None:
        settled = True
        while not self._stopping.is_set():
            entries = self._watcher.entries()
            markers = _marker_names(entries, names, settings.input)
            signals = [name for name in names if name not in markers]
            if self._listeners and not signals:
                return
            chosen = _choose_streams(entries, signals, settings.input)
            if chosen and settled:
                self._chosen = chosen
                for entry in chosen:
                    self._add(LslSource(self._watcher, entry), entry.name)
                return
            if not chosen and time.monotonic() > deadline:
                raise _not_found(entries, signals, settings.input)
            # A sender that starts late may open its other streams a moment later.
            settled = bool(chosen)
            self._stopping.wait(DISCOVERY_S / 2 if chosen else _POLL_S)

    def _start_checks(self, settings: Settings) -> None:
        streams = connected_streams(self._listeners)
        plans = {plan.key: plan for plan in reversed(plan_signals(streams, settings.input))}
        for listener in self._listeners:
            if listener.key in plans:
                listener.expect(plans[listener.key], settings.input.rate_hz)

    def _add_gas(self, source: LiveSource, address: str) -> None:
        matches = match_streams(self._watcher.entries(), address)
        matches = [entry for entry in matches if entry.role == "gas"]
        if isinstance(source, LslSource) and len(matches) > 1:
            template = "Several gas streams match:\n{found}\nGive the id of one to {--gas-stream}."
            raise InputError.of("several_gas_streams", template, found=list_streams(matches))
        try:
            _try_connect(self._add(source, address, GAS_KEY))
        except InputError as error:
            # Its listener tries again, and says what is wrong for as long as it is.
            self._notify(as_message(error))

    def _declared(self, field: str) -> str | None:
        """Return the stream that `apenmon play` names in this field. No other is guessed."""
        inlets = [listener.connection for listener in self._listeners]
        names = (inlet.metadata(field) for inlet in inlets if isinstance(inlet, LslConnection))
        return next(filter(None, names), None)


def _try_connect(listener: StreamListener) -> bool:
    try:
        return listener.connect()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The source of {listener.name} failed: {error!r}.") from error


def _marker_names(
    entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings
) -> list[str]:
    """Select the names that stand for marker streams, and not for a signal."""
    found = {name: match_streams(entries, name) for name in names}
    markers = [
        name for name in names if found[name] and all(entry.holds_markers for entry in found[name])
    ]
    has_rr = any(entry.role == "rr" for matches in found.values() for entry in matches)
    # RR bridges call their streams Markers.
    return markers[1:] if "rr" in wanted.kind and not has_rr else markers


def _choose_streams(
    entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings
) -> list[StreamEntry]:
    """Choose the streams by name or kind: none while one is missing. Raises if it is ambiguous."""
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


def _not_found(
    entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings
) -> InputError:
    missing = [repr(name) for name in names if not match_streams(entries, name)]
    kinds = " or ".join(kind.upper() for kind in wanted.kind) or "EEG, ECG or RR"
    sought = f"LSL stream named {' or '.join(missing)}" if missing else f"{kinds} stream on LSL"
    if not entries:
        return InputError(
            f"No {sought} was found, nor any other stream. Start the device's LSL program, and "
            "check that the firewall lets it through. To try without a device, run the demo."
        )
    template = "No {sought} was found. These were:\n{found}\nChoose one with {--stream}."
    return InputError.of("stream_not_found", template, sought=sought, found=list_streams(entries))


def _by_kind(entries: list[StreamEntry], wanted: InputSettings, lenient: bool) -> list[StreamEntry]:
    chosen = []
    for kind in wanted.kind or kinds_by_preference(wanted):
        chosen += _at_most_one([entry for entry in entries if entry.role == kind])
        if chosen and not wanted.kind:
            break
    if chosen or not lenient:
        return chosen
    return _at_most_one([entry for entry in entries if not (entry.role or entry.holds_markers)])


def _at_most_one(found: list[StreamEntry]) -> list[StreamEntry]:
    if len(found) > 1:
        raise InputError.of(
            "several_streams",
            "Several streams match:\n{found}\nChoose one with {--stream}, by its name or its id.",
            found=list_streams(found),
        )
    return found
