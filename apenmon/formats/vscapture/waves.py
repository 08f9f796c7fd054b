"""Reads VSCapture's waves, as its source code lays them out: a file for each, with no header.

Timing the rows is our own method. The rows of a packet share a stamp, so they are spread from it at
the wave's rate. GE stamps only the second, in which a packet may begin anywhere, so there the count
goes on unless it is well off.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from apenmon.core.messages import NO_REASON, InputError, Message, Notes
from apenmon.core.numbers import parse_cell
from apenmon.core.streams import Channel, Chunk, Floats, Kind, Stream
from apenmon.core.time_format import parse_stamp
from apenmon.formats.text.cells import Source, without_padding
from apenmon.formats.text.layout import UNUSED, Layout
from apenmon.formats.vscapture.files import Moment, plain_clock, whole_lines

LONGEST_PAUSE_S = 1800.0
"""Rows that are further apart belong to two cases."""

_GE = ("Time",)
_BIS = ("Time", "Seconds of samples")
_PHILIPS = (("Time", "Ticks of 1/8 ms", "Computer's time"), ("Time", "Ticks of 1/8 ms"))
_RENAMED = Message(
    "renamed_wave",
    "It is laid out like a wave from VSCapture, where only the name gives the signal and its unit. "
    "If it is one, end its name as before, such as in DRI_WF_EEG1WaveExport.csv. Until then the "
    "values are taken as written: GE's EEG is in steps of 0.1 µV, so {--unit:uV} is wrong for it.",
)
_FIRST_LEAD = Message(
    "first_lead", "It holds several leads, and the first is read. Open its folder for all of them."
)
_LONGEST_STEP_BACK_S = 30.0
_PROBE_BYTES = 2**16
_STRIDE_BYTES = 2**13
_FEW_LINES_BYTES = 400
_PHILIPS_RATES_HZ = (62.5, 125.0, 250.0, 500.0)
_PHILIPS_EEG_HZ = 125.0
_PHILIPS_EEG_BLOCK = 32
_MOST_LEADS = 8
_PHILIPS_TICKS_HZ = 8000
_LEVELS_TO_BE_SURE = 12
_COUNT_TOLERANCE_S = 0.6
_JUMP_S = 2.0
_WANTED_NAME = re.compile(r"(?i)(EEG|ECG|BIS|(?<![a-z])ENT).*WaveExport\.csv$")
_FRACTION = re.compile(r":\d\d\.\d")


@dataclass(frozen=True)
class Wave:
    """How one kind of wave is laid out and scaled."""

    monitor: str
    name: str
    """A pattern for what stands before WaveExport.csv. Its group ends the label."""
    label: str
    before: tuple[str, ...]
    """The columns before the value. All the samples of a packet share one `Time`."""
    unit: str | None
    rate: float | None = None
    """In Hz, or None where it depends on the monitor's settings."""
    scale: float = 1.0
    """The value times this is in `unit`."""
    is_whole: bool | None = None
    """Whether the values are whole numbers. Where they are otherwise, the unit is unknown."""
    lead: int = 0
    """Its place among the leads that share its file."""

    @property
    def shares_file(self) -> bool:
        """Philips gives every EEG lead one id, so they take turns in a file, a block each."""
        return self.monitor == "Philips" and self.unit == "µV"

    @property
    def own_rates(self) -> tuple[float, ...]:
        if self.rate:
            return (self.rate,)
        return (_PHILIPS_EEG_HZ,) if self.shares_file else _PHILIPS_RATES_HZ

    def parse(self, line: str) -> tuple[str, float] | None:
        """Read a row's time as written, and its value in `unit` or NaN. None if it is broken."""
        *cells, rest = line.strip("\ufeff\r\n").split(",", len(self.before))
        # Every whole row ends in a comma. Another one in it is a decimal comma.
        if len(cells) < len(self.before) or not re.fullmatch(r"[^,:]+(,\d[\dE-]*)?,", rest):
            return None
        value = parse_cell(rest[:-1].replace(",", "."), ".") * self.scale
        return cells[0], value if math.isfinite(value) else math.nan


WAVES = (
    Wave("BIS", r"EEG([12])", "EEG", _BIS, "µV", 128, is_whole=False),
    Wave("GE", r"(?:DRI_WF_)?EEG(\d?)", "EEG", _GE, "µV", 100, scale=0.1, is_whole=True),
    Wave("GE", r"(?:DRI_WF_)?ENT(?:_100)?()", "EEG Entropy sensor", _GE, "µV", 100),
    Wave("GE", r"(?:DRI_WF_)?ECG(\d?)", "ECG", _GE, "mV", 300, scale=0.1),
    *(
        Wave("Philips", rf"NOM_{kind}_ELEC_POTL(\w*)", kind, before, unit, is_whole=False)
        for kind, unit in (("EEG", "µV"), ("ECG", "mV"))
        for before in _PHILIPS
    ),
)


class LeadRows:
    """Tells a wave's rows from those of the other leads in its file, given all in order."""

    def __init__(self, wave: Wave) -> None:
        self._wave = wave
        self._packet: list[str] = []
        self._place = 0

    def is_own(self, line: str) -> bool:
        if not (self._wave.shares_file and line):
            return True
        packet = line.split(",")[:2]
        self._packet, self._place = packet, self._place + 1 if packet == self._packet else 0
        return self._place // _PHILIPS_EEG_BLOCK == self._wave.lead


def wave_of(file_name: str, cells: Sequence[str]) -> Wave | None:
    """Tell the EEG or ECG in a file, with its full label, by its name and one row's cells."""
    cells = without_padding(list(cells), 0)
    if len(cells) < 2 or not parse_stamp(plain_clock(cells[0].lstrip("\ufeff"))):
        return None
    for wave in WAVES:
        match = re.search(rf"(?<![a-z]){wave.name}WaveExport", file_name, re.IGNORECASE)
        extra = len(cells) - len(wave.before) - 1
        if match and extra in (0, 1) and (len(wave.before) < 3 or parse_stamp(cells[2])):
            return replace(wave, label=wave.label + match[1].replace("_", " "))
    return None


def rewrite_wave(source: Source) -> Source | None:
    """Undo the computer's locale in the times and the values, and keep one lead."""
    wave = wave_of(source.name, source.first.partition("\n")[0].split(","))
    if wave is None:
        return None
    split_value = re.compile(rf"(?m)^((?:[^,\n]*,){{{len(wave.before)}}}-?\d+),(?=\d[\dE-]*,$)")

    rows, notes = LeadRows(wave), Notes()
    has_plain_clock = parse_stamp(source.first.partition(",")[0]) is not None

    def rewrite(block: str) -> str:
        own = "\n".join(line if rows.is_own(line) else "" for line in block.split("\n"))
        if own != block:
            notes[:] = [_FIRST_LEAD]
        if not has_plain_clock:
            own = re.sub(r"(?m)^[^,\n]+", lambda stamp: plain_clock(stamp[0]), own)
        return split_value.sub(r"\1.", own)

    return source._replace(first=rewrite(source.first), rest=map(rewrite, source.rest), notes=notes)


def describe_wave(file_name: str, layout: Layout) -> Layout | None:
    """Give a wave's file its headings, unit and rate, for the table reader."""
    cells = layout.first_rows[0]
    wave = None if layout.header else wave_of(file_name, cells)
    if wave is None:
        has_shape = 2 < len(cells) < 6 and parse_stamp(cells[0]) and not cells[-1]
        is_renamed = has_shape and not layout.header and "waveexport" not in file_name.lower()
        return replace(layout, notes=(_RENAMED,)) if is_renamed and not layout.preamble else None
    signal = len(wave.before)
    if any(column.content for column in layout.columns[signal + 1 :]):
        return None
    unused = {at: {"label": UNUSED, "content": "text"} for at in range(1, signal)}
    layout = layout.with_labels([*wave.before, wave.label]).with_columns(unused)
    if wave.is_whole and not layout.columns[signal].is_whole:
        note = Message(
            "raw_counts",
            "The values are not as VSCapture scales a {monitor} wave, so they have no unit.",
            monitor=wave.monitor,
        )
    else:
        scaled = {"unit": wave.unit, "scale": wave.scale, "is_raw_if_whole": wave.is_whole is False}
        layout = layout.with_columns({signal: scaled})
        unit = wave.unit if wave.scale == 1 else f"steps of {wave.scale:g} {wave.unit}"
        note = Message(
            "device",
            "Taken as VSCapture's wave from a {monitor} monitor, by the file's name, in {unit}.",
            monitor=wave.monitor,
            unit=unit,
        )
    return replace(layout, usual_rate=wave.rate, own_rates=wave.own_rates, notes=(note,))


@dataclass(frozen=True)
class Span:
    """The last case in a file."""

    offset: int
    first: Moment
    last: Moment
    length_s: float
    follows_another: bool


@dataclass(frozen=True)
class WaveFile:
    """A file that holds a wave."""

    path: Path
    wave: Wave

    @property
    def kind(self) -> Kind:
        return "eeg" if self.wave.label.startswith("EEG") else "ecg"

    def stream(self, *, is_calibrated: bool) -> Stream | None:
        """Describe the wave. None until enough is written to know the rate."""
        wave, rate = self.wave, self.wave.rate or self._rate_by_ticks()
        channel = Channel(wave.label, wave.unit if is_calibrated else None, self.kind)
        name = f"{wave.monitor} {wave.label}"
        return Stream(name, float(rate), (channel,), self.kind.upper()) if rate else None

    def is_calibrated(self, values: Floats) -> bool | None:
        """Whether values are in the wave's unit and not raw counts. None if they do not show it."""
        if self.wave.is_whole is None:
            return True
        written = values[np.isfinite(values)] / self.wave.scale
        if np.any(np.abs(written - np.round(written)) > 1e-6):
            return not self.wave.is_whole
        # A sensor that is off writes zeros.
        return self.wave.is_whole if len(np.unique(written)) >= _LEVELS_TO_BE_SURE else None

    def values_at(self, offset: int) -> Floats:
        lines = whole_lines(self.path, offset, offset + _PROBE_BYTES)
        return np.array([row[1] for _, line in lines if (row := self.wave.parse(line))])

    def last_packet_s(self, rate: float) -> float:
        """Measure the last packet, which the last stamp begins."""
        lines = _last_lines(self.path)
        stamp = lines[-1].partition(",")[0]
        own = filter(LeadRows(self.wave).is_own, lines[-round(rate) :])
        return sum(line.startswith(stamp) for line in own) / rate

    def last_case(self, longest_s: float = np.inf) -> Span | None:
        """Find the last case. None if there is no row, or it is longer than `longest_s`."""
        size = self.path.stat().st_size
        rows = self._moments(size - _STRIDE_BYTES, size)
        if not rows:
            return None
        (offset, first), last, length_s = rows[-1], rows[-1][1], 0.0
        # A few rows in every stride tell whether the rest need to be read.
        for start in range(offset - _STRIDE_BYTES, -_STRIDE_BYTES, -_STRIDE_BYTES):
            rows = self._moments(start, max(0, start) + _FEW_LINES_BYTES)[:1]
            if not rows or not _is_same_case(first.since(rows[0][1])):
                rows = self._moments(start, min(offset, start + _STRIDE_BYTES) + _FEW_LINES_BYTES)
            for at, moment in reversed([row for row in rows if row[0] < offset]):
                if not _is_same_case(step_s := first.since(moment)):
                    return Span(offset, first, last, length_s, follows_another=True)
                offset, first, length_s = at, moment, length_s + step_s
            if length_s > longest_s:
                return None
        return Span(offset, first, last, length_s, follows_another=False)

    def _moments(self, start: int, stop: int) -> list[tuple[int, Moment]]:
        """Find the first row under each stamp. A stamp on one row alone was torn by a crash."""
        rows = [(at, self.wave.parse(line)) for at, line in whole_lines(self.path, start, stop)]
        stamps = [(at, row[0]) for at, row in rows if row]
        packets = [list(group) for _, group in groupby(stamps, lambda row: row[1])]
        firsts = [packet[0] for packet in packets if len(packet) > 1] or stamps
        return [(at, moment) for at, stamp in firsts if (moment := Moment.parse(stamp))]

    def leads(self) -> list["WaveFile"]:
        """Make a wave of each lead in the file."""
        rows_hz = self._rows_a_second() if self.wave.shares_file else None
        further = range(1, min(_MOST_LEADS, round((rows_hz or 0) / _PHILIPS_EEG_HZ)))
        waves = (replace(self.wave, label=f"{self.wave.label} {at + 1}", lead=at) for at in further)
        return [self, *(WaveFile(self.path, wave) for wave in waves)]

    def _rows_a_second(self) -> float | None:
        cells = [line.split(",") for line in _last_lines(self.path)]
        ticks = [int(row[1]) for row in cells if len(row) > 2 and row[1].isdecimal()]
        packets = [(tick, len(list(rows))) for tick, rows in groupby(ticks)][1:]
        rates = [
            count * _PHILIPS_TICKS_HZ / (following - tick)
            for (tick, count), (following, _) in pairwise(packets)
            if following > tick
        ]
        return median(rates) if len(rates) > 1 else None

    def _rate_by_ticks(self) -> float | None:
        if (rate := self._rows_a_second()) is None:
            return None
        for usual in self.wave.own_rates:
            if abs(rate / len(self.leads()) / usual - 1) < 0.01:
                return usual
        raise InputError(
            f"{self.path.name} has {rate:.4g} rows a second, which no Philips wave has, "
            "so it may mix several leads. Choose a single lead in VSCapture."
        )


def find_waves(place: Path) -> list[WaveFile]:
    """List the waves in a folder, EEG first; or the one wave that a file is."""
    paths = sorted(place.iterdir()) if place.is_dir() else [place]
    found = []
    for path in paths:
        if re.search(r"(?i)WaveExport\.csv$", path.name) and path.is_file():
            rows = (line.split(",") for line in _last_lines(path)[:-9:-1])
            if waves := [wave for cells in rows if (wave := wave_of(path.name, cells))]:
                found += WaveFile(path, max(waves, key=waves.count)).leads()
    return sorted(found, key=lambda file: file.kind != "eeg")


def left_out_waves(place: Path, used: Sequence[WaveFile]) -> Message:
    """Name the files of EEG or ECG in a folder whose layout is not one of `WAVES`."""
    paths = sorted(set(place.iterdir()) - {file.path for file in used}) if place.is_dir() else []
    names = [path.name for path in paths if _WANTED_NAME.search(path.name) and path.stat().st_size]
    template = "Left out, as their rate, unit or clock is not known: {names}."
    return Message("waves_left_out", template, names=", ".join(names)) if names else NO_REASON


def describe_waves(files: Sequence[WaveFile]) -> Message:
    names = ", ".join(
        f"{file.path.name} ({file.wave.monitor})" for file in files if not file.wave.lead
    )
    return Message("vscapture_waves", "VSCapture's waves: {names}.", names=names)


def _last_lines(path: Path) -> list[str]:
    size = path.stat().st_size
    return [line for _, line in whole_lines(path, size - _PROBE_BYTES, size)]


def _is_same_case(step_s: float) -> bool:
    return -_LONGEST_STEP_BACK_S <= step_s <= LONGEST_PAUSE_S


class WaveRows:
    """Gives each row of a wave its own time, however the lines are cut into calls."""

    def __init__(self, wave: Wave, rate: float) -> None:
        self.first: Moment | None = None
        self._wave = wave
        self._lead = LeadRows(wave)
        self._rate = rate
        self._stamp = ""
        self._moment = Moment(0.0)
        self._stamp_s = self._start_s = 0.0
        self._count = 0
        self._doubted: tuple[Moment, float] | None = None

    def parse(self, lines: Iterable[str]) -> Chunk:
        """Read the samples, with times in seconds from the first stamp."""
        times, values = [], []
        for line in filter(self._lead.is_own, lines):
            if (row := self._wave.parse(line)) is None:
                continue
            for value in (row[1],) if row[0] == self._stamp else self._begin_packet(*row):
                times.append(self._start_s + self._count / self._rate)
                values.append(value)
                self._count += 1
        return Chunk(np.array(times), np.array(values, dtype=np.float64).reshape(-1, 1))

    def _begin_packet(self, stamp: str, value: float) -> tuple[float, ...]:
        """Return the values to put out. A row that jumps waits, as its stamp may be torn."""
        if (moment := Moment.parse(stamp)) is None:
            return ()
        if self.first is None:
            self.first = self._moment = moment
        values: tuple[float, ...] = (value,)
        doubted, self._doubted = self._doubted, None
        if abs(step_s := moment.since(self._moment)) > _JUMP_S:
            if doubted is None or abs(moment.since(doubted[0])) > _JUMP_S:
                self._doubted = moment, value
                return ()
            values = (doubted[1], value)
        self._stamp, self._moment = stamp, moment
        self._stamp_s = round(self._stamp_s + step_s, 6)
        counted_s = self._start_s + self._count / self._rate
        if _FRACTION.search(stamp) or abs(counted_s - self._stamp_s) > _COUNT_TOLERANCE_S:
            self._start_s, self._count = self._stamp_s, 0
        return values
