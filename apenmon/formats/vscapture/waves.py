"""Finds the EEG and ECG files in a folder, their rates and units, and their last case."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Floats, Kind, Stream
from apenmon.formats.text.devices.vscapture_waves import Wave, wave_of
from apenmon.formats.vscapture.moments import Moment
from apenmon.formats.vscapture.tail import whole_lines

LONGEST_PAUSE_S = 1800.0
"""Rows that are further apart belong to two cases."""
_LONGEST_STEP_BACK_S = 30.0
_PROBE_BYTES = 2**16
_STRIDE_BYTES = 2**13
_FEW_LINES_BYTES = 400
_PHILIPS_RATES_HZ = (62.5, 125.0, 250.0, 500.0)
_PHILIPS_TICKS_HZ = 8000
_LEVELS_TO_BE_SURE = 12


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
    path: Path
    wave: Wave

    @property
    def kind(self) -> Kind:
        return "eeg" if self.wave.label.startswith("EEG") else "ecg"

    def stream(self, *, is_calibrated: bool) -> Stream | None:
        """None until enough is written to know the rate."""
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

    def last_lines(self) -> list[str]:
        return _last_lines(self.path)

    def last_case(self, longest_s: float = np.inf) -> Span | None:
        """None if there is no row, or if that case is longer than `longest_s`."""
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
        """The first row under each stamp. A stamp on one row alone was torn by a crash."""
        rows = [(at, self.wave.parse(line)) for at, line in whole_lines(self.path, start, stop)]
        stamps = [(at, row[0]) for at, row in rows if row]
        packets = [list(group) for _, group in groupby(stamps, lambda row: row[1])]
        firsts = [packet[0] for packet in packets if len(packet) > 1] or stamps
        return [(at, moment) for at, stamp in firsts if (moment := Moment.parse(stamp))]

    def _rate_by_ticks(self) -> float | None:
        cells = [line.split(",") for line in _last_lines(self.path)]
        ticks = [int(row[1]) for row in cells if len(row) > 2 and row[1].isdecimal()]
        packets = [(tick, len(list(rows))) for tick, rows in groupby(ticks)][1:]
        rates = [
            count * _PHILIPS_TICKS_HZ / (following - tick)
            for (tick, count), (following, _) in pairwise(packets)
            if following > tick
        ]
        if len(rates) < 2:
            return None
        rate = median(rates)
        for usual in _PHILIPS_RATES_HZ:
            if abs(rate / usual - 1) < 0.01:
                return usual
        raise InputError(
            f"{self.path.name} has {rate:.4g} rows a second, which is no rate of a Philips wave, "
            "so it may mix several leads. Choose a single lead in VSCapture."
        )


def find_waves(place: Path) -> list[WaveFile]:
    """The waves in a folder, EEG first; or the one wave that a file is."""
    paths = sorted(place.iterdir()) if place.is_dir() else [place]
    found = []
    for path in paths:
        if re.search(r"(?i)WaveExport\.csv$", path.name) and path.is_file():
            rows = (line.split(",") for line in _last_lines(path)[:-9:-1])
            if waves := [wave for cells in rows if (wave := wave_of(path.name, cells))]:
                found.append(WaveFile(path, max(waves, key=waves.count)))
    return sorted(found, key=lambda file: file.kind != "eeg")


def describe_waves(files: Sequence[WaveFile]) -> str:
    names = ", ".join(f"{file.path.name} ({file.wave.monitor})" for file in files)
    return f"VSCapture's waves: {names}."


def _last_lines(path: Path) -> list[str]:
    size = path.stat().st_size
    return [line for _, line in whole_lines(path, size - _PROBE_BYTES, size)]


def _is_same_case(step_s: float) -> bool:
    return -_LONGEST_STEP_BACK_S <= step_s <= LONGEST_PAUSE_S
