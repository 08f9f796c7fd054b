"""Follows the waves that VSCapture is writing now, as live sources."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from apenmon.core.messages import InputError, SourceLostError
from apenmon.core.streams import Chunk, Stream
from apenmon.formats.text.cells.timestamps import nearest
from apenmon.formats.vscapture.follow_numbers import (
    CATCH_UP_S,
    POLL_S,
    FollowedFile,
    NumbersSource,
    Quantity,
)
from apenmon.formats.vscapture.numbers import find_number_files
from apenmon.formats.vscapture.tail import Tail, as_lost
from apenmon.formats.vscapture.wave_rows import WaveRows
from apenmon.formats.vscapture.waves import WaveFile, describe_waves, find_waves

# Follows one wave's file as a live source.


_WAIT_FOR_NUMBERS_S = 0.4
_RECENT_BYTES = 2**13
_SAME_CLOCK_S = 5.0
_LONGEST_LEAD_S = 120.0


class WaveSource(FollowedFile):
    """Holds each row back for a moment, so that the numbers of its time reach a reading first."""

    def __init__(
        self,
        file: WaveFile,
        offsets: dict[str, float],
        notify: Callable[[str], None],
        *,
        catches_up: bool,
    ) -> None:
        """`offsets` holds, for each monitor, Unix time minus the time of day on its clock."""
        self.file = file
        self.name = f"VSCapture's {file.wave.label}"
        self._catches_up = catches_up
        self._offsets = offsets
        self._notify = notify
        self._stream: Stream | None = None
        self._reader: tuple[Tail, WaveRows] | None = None
        self._is_calibrated: bool | None = None
        self._zero: float | None = None
        """The Unix time of the first stamp."""
        self._held: deque[tuple[float, Chunk]] = deque()
        """Each with the monotonic time at which it is due."""
        self._is_first_pull = True
        self._read_at = time.time()

    @property
    def stream(self) -> Stream:
        assert self._stream is not None
        return self._stream

    def connect(self, address: str) -> "WaveSource":
        if self._reader is None:
            try:
                self._open()
            except OSError as error:
                raise as_lost(self.file.path, error) from error
        self._read()
        if not self._held:
            raise SourceLostError(f"{self.file.path.name} is not growing; is VSCapture running?")
        channel = self.stream.channels[0]
        unit = None if self._is_calibrated is False else self.file.wave.unit
        self._stream = replace(self.stream, channels=(replace(channel, unit=unit),))
        self._is_first_pull = True
        return self

    def pull(self, timeout: float) -> Chunk | None:
        deadline = time.monotonic() + timeout
        while not (due := self._take_due()):
            if time.monotonic() >= deadline:
                return None
            time.sleep(POLL_S)
        times, samples = [one.times for one in due], [one.samples for one in due]
        return Chunk(np.concatenate(times), np.concatenate(samples))

    def _take_due(self) -> list[Chunk]:
        self._read()
        if (self._is_calibrated is False) != (self.stream.channels[0].unit is None):
            raise SourceLostError("its values changed their scale")
        if self._is_first_pull:
            # So that a first chunk ends at the present, however long the monitor took to get ready.
            due_at, self._is_first_pull = time.monotonic() + _WAIT_FOR_NUMBERS_S, False
            self._held = deque((due_at, chunk) for _, chunk in self._held)
        due = []
        while self._held and self._held[0][0] <= time.monotonic():
            due.append(self._held.popleft()[1])
        return due

    def _open(self) -> None:
        file = self.file
        if (stream := file.stream(is_calibrated=True)) is None:
            raise SourceLostError(f"{file.path.name} is too short to show its rate")
        span = file.last_case(CATCH_UP_S) if self._catches_up else None
        if self._catches_up:
            self._notify(
                f"{stream.name} is taken from the start of its case, {span.length_s:.0f} s ago."
                if span
                else f"{stream.name} is taken from now. Open the folder later for the whole case."
            )
        self._stream, self._catches_up = stream, False
        tail = Tail(file.path, span.offset) if span else Tail.at_end(file.path)
        self._reader = tail, WaveRows(file.wave, stream.rate)
        self._zero, self._is_calibrated = None, None
        self._read_at = time.time() - (span.length_s if span else 0.0)

    def _read(self) -> None:
        assert self._reader is not None
        tail, rows = self._reader
        try:
            chunk, now = rows.parse(tail.new_lines()), time.time()
            if rows.first is None or not len(chunk.times):
                return
            if len(chunk.times) / self.stream.rate > now - self._read_at + _LONGEST_LEAD_S:
                raise SourceLostError("old rows were copied into the file")
        except SourceLostError:
            self._reader = None
            self._held.clear()
            raise
        self._read_at = now
        if self._zero is None:
            self._zero = self._place(rows.first.clock_s, now - float(chunk.times[-1]))
        self._judge_scale(chunk)
        placed = Chunk(chunk.times + self._zero, chunk.samples)
        self._held.append((time.monotonic() + _WAIT_FOR_NUMBERS_S, placed))

    def _place(self, clock_s: float, zero: float) -> float:
        """The waves of one monitor share an offset, so that they stay in step."""
        monitor = self.file.wave.monitor
        error_s = nearest(zero - clock_s - self._offsets.setdefault(monitor, zero - clock_s))
        if abs(error_s) < _SAME_CLOCK_S:
            return zero - error_s
        self._offsets[monitor] = zero - clock_s
        return zero

    def _judge_scale(self, chunk: Chunk) -> None:
        """VSCapture asks at each start whether to calibrate, so the answer may change."""
        values = np.asarray(chunk.samples[:, 0], dtype=np.float64)
        if self.file.is_calibrated(values) not in (None, self._is_calibrated):
            # One packet may be whole numbers by chance, so the rows before it have a say.
            size = self.file.path.stat().st_size
            verdict = self.file.is_calibrated(self.file.values_at(size - _RECENT_BYTES))
            self._is_calibrated = self._is_calibrated if verdict is None else verdict


# Finds the waves that VSCapture is writing now, and makes the sources that follow them.


SCHEME = "vscapture"
# Every wave is written at least once a second.
_SETTLE_S = 1.5
_POLL_S = 0.2


class FollowedFolder:
    """`address` is the folder, or one wave's file in it."""

    def __init__(self, address: str, notify: Callable[[str], None], *, catches_up: bool) -> None:
        if not address:
            raise InputError(f"Name VSCapture's folder, as in --stream {SCHEME}:FOLDER")
        self._place = Path(address).expanduser()
        self._notify = notify
        self._catches_up = catches_up
        self._offsets: dict[str, float] = {}
        self._monitor = ""

    @property
    def path(self) -> Path:
        return self._place if self._place.is_dir() else self._place.parent

    def wait_for_waves(
        self, kinds: Collection[str], deadline: float, stopping: threading.Event
    ) -> list[WaveSource]:
        """Those that grow, once the wanted kinds are among them. The rest are of other days."""
        sizes: dict[Path, int] = {}
        growing: set[WaveFile] = set()
        files: list[WaveFile] = []
        began, ready_at = time.monotonic(), math.inf
        while time.monotonic() < ready_at and not stopping.wait(_POLL_S if sizes else 0.02):
            with suppress(OSError):
                files = find_waves(self._place)
                for file in files:
                    size = file.path.stat().st_size
                    if size > sizes.setdefault(file.path, size):
                        growing.add(file)
            if growing and {"eeg", "ecg"} & set(kinds) <= {file.kind for file in growing}:
                ready_at = min(ready_at, time.monotonic() + _SETTLE_S)
            elif time.monotonic() > max(deadline, began + _SETTLE_S):
                raise InputError(self._explain(files, growing, kinds))
        return [] if stopping.is_set() else self._follow([one for one in files if one in growing])

    def numbers(self, quantity: Quantity, agent: str | None) -> NumbersSource:
        return NumbersSource(
            quantity,
            agent=agent,
            wave_offset=lambda: self._offsets.get(self._monitor, math.nan),
            catches_up=self._catches_up,
            notify=self._notify,
        )

    def _follow(self, files: list[WaveFile]) -> list[WaveSource]:
        problems = []
        for file in list(files):
            try:
                file.stream(is_calibrated=True)
            except InputError as error:
                problems.append(str(error))
                files.remove(file)
        if not files:
            raise InputError(" ".join(problems))
        for text in (describe_waves(files), *problems):
            self._notify(text)
        self._monitor = files[0].wave.monitor
        return [
            WaveSource(file, self._offsets, self._notify, catches_up=self._catches_up)
            for file in files
        ]

    def _explain(
        self, files: list[WaveFile], growing: set[WaveFile], kinds: Collection[str]
    ) -> str:
        if not self._place.exists():
            return f"{self._place} does not exist. Name the folder that VSCapture runs in."
        if files and not growing:
            return (
                f"No wave in {self._place} is growing. Start VSCapture; or, for a finished case, "
                "open the folder as a recording, as with analyze or replay."
            )
        wanted = " and ".join(kinds).upper() or "EEG or ECG"
        if not files and self._place.is_dir() and find_number_files(self._place):
            return (
                f"{self._place} has VSCapture's numbers, but no {wanted}. Choose a waveform set "
                "that has the wave. For the gas alone, as from a Dräger, choose another signal, "
                "and give the file as its gas source (--gas-stream)."
            )
        return (
            f"VSCapture is writing no {wanted} to {self._place}. Start it in that folder, and "
            "choose a waveform set that has the wave."
        )
