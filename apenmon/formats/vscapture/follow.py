"""Follows the waves and numbers that VSCapture is writing now, as live sources."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apenmon.core.messages import (
    InputError,
    Message,
    SourceLostError,
    Text,
    about,
    as_message,
    joined,
)
from apenmon.core.streams import Channel, Chunk, Stream
from apenmon.core.system import clock_steps_s, steady_time
from apenmon.core.time_format import round_midnight
from apenmon.drugs.agents import AGENT_NAMES, AGENTS
from apenmon.formats.labels import agent_named_in
from apenmon.formats.vscapture.files import BLOCK_BYTES, Moment, Tail, as_lost, whole_lines
from apenmon.formats.vscapture.numbers import NumberFile, NumberRow, Values, find_number_files
from apenmon.formats.vscapture.waves import (
    WaveFile,
    WaveRows,
    describe_waves,
    find_waves,
    left_out_waves,
)
from apenmon.formats.xdf.arrivals import GAS_KEY, join_chunks

SCHEME = "vscapture"

_ARRIVALS_COMPARED = 3
_LONGEST_LEAD_S = 120.0
_SAME_CLOCK_S = 3.0
_LONGEST_POLL_S = 310.0
_LEAST_GAIN_S = 0.1
_CATCH_UP_S = 300.0
"""A case that began no longer ago is taken from its start."""
_POLL_S = 0.05
_HISTORY_BYTES = 16 * BLOCK_BYTES
_HEAD_BYTES = 2**14
_PARSED_AT_START = 400
_LINES_ABOVE_A_HEADER = 5
_SILENT_FILE_S = 30.0
_WAIT_FOR_NUMBERS_S = 0.4
_RECENT_BYTES = 2**13
_SAME_MONITOR_S = 5.0
# Every wave is written at least once a second.
_SETTLE_S = 1.5
_FOLDER_POLL_S = 0.2


class FollowedFile:
    """A source that is its own connection, and keeps its place in a file.

    Silence does not end the connection: the rows may only be late, and their stamps show any gap.
    """

    name: str
    """For messages."""
    is_placed = False
    """True if its stamps hold however late the rows arrive."""

    def close(self) -> None:
        """Nothing is held open."""


class WaveSource(FollowedFile):
    """Follows one wave's file.

    Each row is held back for a moment, so that the numbers of its time reach a reading first.
    """

    def __init__(
        self,
        file: WaveFile,
        offsets: dict[str, float],
        notify: Callable[[Message], None],
        *,
        catches_up: bool,
    ) -> None:
        """`offsets` holds, for each monitor, Unix time minus the time of day on its clock."""
        self.file = file
        self.name = f"VSCapture's {file.wave.label}"
        self._catches_up = catches_up
        self._offsets = offsets
        self._notify = notify
        self.stream: Stream
        """Known once it is connected."""
        self._reader: tuple[Tail, WaveRows] | None = None
        self._is_calibrated: bool | None = None
        self._zero: float | None = None
        """The Unix time of the first stamp."""
        self._held: deque[tuple[float, Chunk]] = deque()
        """Each with the monotonic time at which it is due."""
        self._is_first_pull = True
        self._read_at = steady_time()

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
        self.stream = replace(self.stream, channels=(replace(channel, unit=unit),))
        self._is_first_pull = True
        return self

    def pull(self, timeout: float) -> Chunk | None:
        deadline = time.monotonic() + timeout
        while not (due := self._take_due()):
            if time.monotonic() >= deadline:
                return None
            time.sleep(_POLL_S)
        return join_chunks(due)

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
        span = file.last_case(_CATCH_UP_S) if self._catches_up else None
        if span:
            template = "{name} is taken from the start of its case, {age_s:.0f} s ago."
            self._notify(Message("caught_up", template, name=stream.name, age_s=span.length_s))
        elif self._catches_up:
            template = "{name} is taken from now. Open the folder later for the whole case."
            self._notify(Message("from_now", template, name=stream.name))
        self.stream, self._catches_up = stream, False
        tail = Tail(file.path, span.offset) if span else Tail.at_end(file.path)
        self._reader = tail, WaveRows(file.wave, stream.rate)
        self._zero, self._is_calibrated = None, None
        self._read_at = steady_time() - (span.length_s if span else 0.0)

    def _read(self) -> None:
        assert self._reader is not None
        tail, rows = self._reader
        try:
            chunk, now = rows.parse(tail.new_lines()), steady_time()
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
        """Find the first stamp's Unix time. A monitor's waves share an offset, to stay in step."""
        monitor = self.file.wave.monitor
        error_s = round_midnight(zero - clock_s - self._offsets.setdefault(monitor, zero - clock_s))
        if abs(error_s) < _SAME_MONITOR_S:
            return zero - error_s
        self._offsets[monitor] = zero - clock_s
        return zero

    def _judge_scale(self, chunk: Chunk) -> None:
        """Tell again whether the values are calibrated, as VSCapture asks that at each start."""
        values = np.asarray(chunk.samples[:, 0], dtype=np.float64)
        if self.file.is_calibrated(values) not in (None, self._is_calibrated):
            # One packet may be whole numbers by chance, so the rows before it have a say.
            size = self.file.path.stat().st_size
            verdict = self.file.is_calibrated(self.file.values_at(size - _RECENT_BYTES))
            self._is_calibrated = self._is_calibrated if verdict is None else verdict


class Stamper:
    """Puts rows on this computer's clock, since a monitor's own is often wrong by hours.

    The offset between the two clocks is that of the least delayed of the last arrivals.
    """

    def __init__(self, now: float) -> None:
        self._last_stamp = self._last_arrival = now
        self._offsets: deque[float] = deque(maxlen=_ARRIVALS_COMPARED)
        self._late_s = 0.0

    def stamp(
        self, clocks_s: list[float], now: float, wave_offset: float = math.nan
    ) -> list[float]:
        """Give Unix times to rows that arrived together. They never go back.

        Rows on the clock of the waves take the waves' offset, and so stay in step with them, even
        if that puts them a moment after `now`.
        """
        ages = [round_midnight(clocks_s[-1] - clock_s) for clock_s in clocks_s]
        since_s = max(0.0, now - self._last_arrival)
        if any(age > since_s + _LONGEST_LEAD_S for age in ages):
            raise SourceLostError("old rows were copied into the file")
        # The first rows may have waited while the monitor got ready.
        waited_s = 0.0 if self._offsets else since_s
        self._last_arrival, late_s = now, 0.0
        if not math.isnan(offset := now - clocks_s[-1]):
            self._offsets.append(offset)
            late_s = max(round_midnight(offset - earlier) for earlier in self._offsets)
            by_waves = round_midnight(offset - wave_offset)
            # While a backlog drains, each row is less late than the one before.
            latest_s = max(late_s + waited_s + _SAME_CLOCK_S, self._late_s - _LEAST_GAIN_S)
            if -_SAME_CLOCK_S < by_waves < latest_s:
                late_s = by_waves
            self._late_s = late_s
        stamps = []
        for age in ages:
            stamp = now - late_s - (age if age > 0 else 0.0)
            self._last_stamp = min(now - min(late_s, 0.0), max(self._last_stamp, stamp))
            stamps.append(self._last_stamp)
        return stamps


def _held_s(row: NumberRow, wave_offset: float) -> float:
    """Measure how long ago a row's values came: Philips writes them only at its next poll."""
    if not (row.moment and row.computer_moment):
        return 0.0
    now = Moment.parse(f"{datetime.now():%Y-%m-%d %H:%M:%S.%f}")
    by_computer = now.since(row.computer_moment) if now else math.nan
    by_waves = round_midnight(steady_time() - row.moment.clock_s - wave_offset)
    return next((age for age in (by_computer, by_waves) if 0 <= age <= _LONGEST_POLL_S), 0.0)


class _Sample(NamedTuple):
    stamp: float
    channels: tuple[Channel, ...]
    values: tuple[float, ...]


class _Feed:
    """One file, from its end on."""

    def __init__(self, path: Path) -> None:
        status = path.stat()
        start = status.st_size - _HISTORY_BYTES
        found = whole_lines(path, start, status.st_size)
        head = whole_lines(path, 0, _HEAD_BYTES) if start > 0 else []
        lines = [line for _, line in head + found]
        # Each run of VSCapture appends a header of its own.
        older, recent = lines[:-_PARSED_AT_START], lines[-_PARSED_AT_START:]
        self.file = NumberFile()
        self.past = list(self.file.parse([line for line in older if "Time" in line] + recent))
        self.line_count, self.written = len(lines), status.st_mtime - clock_steps_s()
        self.tail = Tail.at_end(path, status.st_size)
        self.stamper = Stamper(steady_time())


class NumbersSource(FollowedFile):
    """Follows the gas, or what one of `RECORDED_KEYS` stands for, in the files of numbers.

    A change of agent ends the connection, and the next goes on with no row lost.
    """

    def __init__(
        self,
        quantity: str = GAS_KEY,
        *,
        wave_offset: Callable[[], float] | None = None,
        catches_up: bool = False,
        notify: Callable[[Message], None] = lambda _: None,
    ) -> None:
        """With `wave_offset` it goes with a folder's waves, and connects once there is a value."""
        self.name = f"VSCapture's {quantity}"
        self.is_placed = True
        self.stream = Stream("VSCapture", 0.0, ())
        self._quantity = quantity
        self._wave_offset = wave_offset
        self._catches_up = catches_up
        self._notify = notify
        self._place = Path()
        self._feeds: dict[Path, _Feed] = {}
        self._queue: deque[_Sample] = deque(maxlen=10_000)
        self._path: Path | None = None
        self._known_at = -math.inf
        self._told: list[Message] = []

    def connect(self, address: str) -> "NumbersSource":
        if not address:
            raise InputError.of(
                "no_place", "Name VSCapture's file, as in {--gas-stream:vscapture:S5DataExport.csv}"
            )
        self._place = Path(address).expanduser()
        self._poll()
        if self._queue:
            channels = self._queue[0].channels
        elif self._wave_offset is None:
            channels = self._channels_by_header()
        else:
            raise SourceLostError(f"VSCapture is writing no {self._quantity}")
        agents = [agent_named_in(channel.label) for channel in channels if channel.role == "gas"]
        if agents and not set(agents) & {None, *AGENTS}:
            while self._queue and self._queue[0].channels == channels:
                self._queue.popleft()
            problem = f"{channels[0].label} is {agents[0]}, not {AGENT_NAMES}"
            self._tell(Message("other_agent", "No gas is shown: {problem}.", problem=problem))
            raise SourceLostError(problem)
        is_gas = self._quantity == "gas"
        name, kind = ("VSCapture", "Gas") if is_gas else (f"VSCapture {self._quantity}", "Misc")
        self.stream = Stream(name, 0.0, channels, kind)
        return self

    def pull(self, timeout: float) -> Chunk | None:
        deadline = time.monotonic() + timeout
        while not self._poll():
            if (left_s := deadline - time.monotonic()) <= 0:
                return None
            time.sleep(min(2 * _POLL_S, left_s))
        taken = []
        while self._queue and self._queue[0].channels == self.stream.channels:
            taken.append(self._queue.popleft())
        if not taken:
            raise SourceLostError(f"it changed to {self._queue[0].channels[0].label}")
        stamps = np.array([sample.stamp for sample in taken])
        return Chunk(stamps, np.array([sample.values for sample in taken]))

    def _tell(self, message: Message) -> None:
        if message not in self._told:
            self._told.append(message)
            self._notify(message)

    def _values(self, row: NumberRow) -> Values | None:
        return row.gas if self._quantity == "gas" else row.recorded.get(self._quantity)

    def _channels_by_header(self) -> tuple[Channel, ...]:
        for path, feed in sorted(self._feeds.items(), key=lambda item: -item[1].written):
            if values := self._values(feed.file.blank_row()):
                self._path = path
                return values.channels
        named = self._feeds.get(self._place)
        if named and named.line_count > _LINES_ABOVE_A_HEADER:
            raise InputError(
                f"{self._place} has no column AA_ET, or other end-tidal agent. Name VSCapture's "
                "file of numbers, such as S5DataExport.csv."
            )
        raise SourceLostError(f"{self._place.name} has no header with an end-tidal agent yet")

    def _poll(self) -> bool:
        """Queue the new rows, and say whether there are any."""
        place, is_first = self._place, not self._feeds
        try:
            paths = find_number_files(place) if place.is_dir() else [place]
            for path in paths:
                if path not in self._feeds:
                    self._feeds[path] = feed = _Feed(path)
                    if self._wave_offset and (self._catches_up or not is_first):
                        self._take_past(path, feed, self._wave_offset())
        except OSError as error:
            raise as_lost(place, error) from error
        for path, feed in list(self._feeds.items()):
            try:
                self._take_new(path, feed)
            except SourceLostError:
                del self._feeds[path]
                self._catches_up = False
                if path in (self._path, place):
                    raise
        return bool(self._queue)

    def _take_past(self, path: Path, feed: _Feed, wave_offset: float) -> None:
        """Queue the rows of the last minutes, dated back from when the file was last written."""
        rows = [(row.moment, row) for row in feed.past if row.moment]
        if not rows or feed.written > steady_time() + _SAME_CLOCK_S:
            return
        newest = rows[-1][0]
        error_s = round_midnight(feed.written - newest.clock_s - wave_offset)
        stamp = feed.written - (error_s if abs(error_s) < _SAME_CLOCK_S else 0.0)
        recent: list[tuple[float, NumberRow]] = []
        for moment, row in reversed(rows):
            age_s = newest.since(moment)
            if age_s < 0 or stamp - age_s < steady_time() - _CATCH_UP_S:
                break
            if recent and stamp - age_s > recent[-1][0]:
                break
            recent.append((stamp - age_s, row))
        for when, row in reversed(recent):
            self._offer(path, when, row)

    def _take_new(self, path: Path, feed: _Feed) -> None:
        lines = feed.tail.new_lines()
        feed.line_count += len(lines)
        if rows := list(feed.file.parse(lines)):
            clocks_s = [row.moment.clock_s if row.moment else math.nan for row in rows]
            wave_offset = self._wave_offset() if self._wave_offset else math.nan
            now = steady_time() - _held_s(rows[-1], wave_offset)
            stamps = feed.stamper.stamp(clocks_s, now, wave_offset)
            for stamp, row in zip(stamps, rows, strict=True):
                self._offer(path, stamp, row)

    def _offer(self, path: Path, stamp: float, row: NumberRow) -> None:
        """Keep to one file, until it has had no value for a while and another has one."""
        if not row.fits and self._quantity == "gas":
            template = (
                "Rows of {name} do not fit its header, and give no value. If they go on, "
                "restart VSCapture, which then writes a new header."
            )
            self._tell(Message("shifted_rows", template, name=path.name))
        if row.remark and self._quantity == "gas":
            self._tell(about(path.name, row.remark))
        if (values := self._values(row)) is None:
            return
        # N₂O alone does not make a gas known.
        telling = values.values[:1] if self._quantity == "gas" else values.values
        is_known = not all(map(math.isnan, telling))
        if is_known and (path == self._path or stamp - self._known_at > _SILENT_FILE_S):
            self._path, self._known_at = path, stamp
        if path == self._path:
            self._queue.append(_Sample(stamp, values.channels, values.values))


class FollowedFolder:
    """Makes the sources that follow a folder. `address` is the folder, or one wave's file in it."""

    def __init__(
        self, address: str, notify: Callable[[Message], None], *, catches_up: bool
    ) -> None:
        if not address:
            raise InputError.of(
                "no_place", "Name VSCapture's folder, as in {--stream:vscapture:FOLDER}"
            )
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
        """Follow the waves that grow, once the wanted kinds do. The rest are of other days."""
        sizes: dict[Path, int] = {}
        growing: set[WaveFile] = set()
        files: list[WaveFile] = []
        began, ready_at = time.monotonic(), math.inf
        while time.monotonic() < ready_at and not stopping.wait(_FOLDER_POLL_S if sizes else 0.02):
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
        if stopping.is_set():
            return []
        return self._follow([file for file in files if file in growing])

    def numbers(self, quantity: str) -> NumbersSource:
        return NumbersSource(
            quantity,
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
                problems.append(as_message(error))
                files.remove(file)
        if not files:
            raise InputError(joined(problems))
        left_out = left_out_waves(self._place, find_waves(self._place))
        for text in filter(None, (describe_waves(files), left_out, *problems)):
            self._notify(text)
        self._monitor = files[0].wave.monitor
        return [
            WaveSource(file, self._offsets, self._notify, catches_up=self._catches_up)
            for file in files
        ]

    def _explain(
        self, files: list[WaveFile], growing: set[WaveFile], kinds: Collection[str]
    ) -> Text:
        if not self._place.exists():
            return f"{self._place} does not exist. Name the folder that VSCapture runs in."
        if not files and (left_out := left_out_waves(self._place, files)):
            return left_out
        if files and not growing:
            return (
                f"No wave in {self._place} is growing. Start VSCapture; or, for a finished case, "
                "open the folder as a recording, as with analyze or replay."
            )
        wanted = " and ".join(kinds).upper() or "EEG or ECG"
        if not files and self._place.is_dir() and find_number_files(self._place):
            return Message(
                "only_numbers",
                "{place} has VSCapture's numbers, but no {wanted}. Choose a waveform set that has "
                "the wave. For the gas alone, as from a Dräger, choose another signal, and give "
                "the file with {--gas-stream}.",
                place=self._place,
                wanted=wanted,
            )
        return (
            f"VSCapture is writing no {wanted} to {self._place}. Start it in that folder, and "
            "choose a waveform set that has the wave."
        )
