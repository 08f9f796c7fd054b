"""The summary of one channel over a range of time, and its CSV table."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import nan
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apenmon.core.streams import Floats, Kind, Marker
from apenmon.core.time_format import format_hms
from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.pipeline.events import SettingsMarker
from apenmon.pipeline.reading import COLUMNS

SUMMARY_COLUMNS = (
    "depth_index", "trend", "apen", "r", "apen_fixed", "sef95", "median_hz", "bsr", "emg_uv",
    "heart_rate", "et", "ce", "mac", "propofol_ce", "remifentanil_ce",
)  # fmt: skip
"""In the order in which they are shown."""
# These are blank where they cannot be trusted, whatever the quality of the one epoch.
_OF_ANY_EPOCH = {"depth_index", "trend", "bsr", "emg_uv", "heart_rate"}
_OF_ANY_EPOCH |= {name for name, column in COLUMNS.items() if column.subject == "drug"}
_OF_THE_RULE = {"apen", "r", "trend"}
_LONGEST_STEPS, _NEAR_STEPS = 3, 5
_HEADER = "range,channel,start_s,end_s,length_s,usable_percent,indicator,n,median,q1,q3,note"


class Quartiles(NamedTuple):
    n: int
    median: float
    q1: float
    q3: float


@dataclass(frozen=True)
class RangeSummary:
    name: str
    channel: str
    start_s: float
    end_s: float
    usable_share: float
    """Of the range's time, from 0 to 1. A gap, or a range left out, is not usable."""
    indicators: Mapping[str, Quartiles]
    """Those that the channel has anywhere. With no value in the range, `n` is 0."""
    note: str = ""
    """Why some are blank although they have values in the range."""

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True, eq=False)
class ChannelReadings:
    """Every reading of one channel, in order."""

    channel: str
    time_s: Floats
    usable: NDArray[np.bool_]
    is_gap: NDArray[np.bool_]
    columns: Mapping[str, Floats]
    """Named as in the readings' CSV, with any plugin's measures."""
    recorded: Mapping[str, Floats]
    """Another monitor's indices, such as BIS, at the times of the readings."""
    changes: Sequence[SettingsMarker] = ()
    """Of this kind of signal, in order."""

    def summarize(self, name: str, start_s: float, end_s: float) -> RangeSummary:
        """Of the readings whose epoch ends in the range. One epoch's values count if usable."""
        rows = slice(*np.searchsorted(self.time_s, (start_s, end_s), side="right"))
        indicators, notes = {}, []
        for key, values in self._indicators.items():
            always = key in _OF_ANY_EPOCH or key in self.recorded
            counted = (self.usable[rows] | always) & np.isfinite(values[rows])
            if change := self.change_among(key, self.time_s[rows][counted]):
                counted[:] = False
                notes.append(
                    f"The analysis changed at {format_hms(change.time_s)} ({change.text}). "
                    "Values that are not comparable across that change are blank."
                )
            indicators[key] = _quartiles(values[rows][counted])
        share = self.seconds_where(self.usable, start_s, end_s) / (end_s - start_s)
        return RangeSummary(name, self.channel, start_s, end_s, share, indicators, *notes[:1])

    def change_among(self, key: str, time_s: Floats) -> SettingsMarker | None:
        """The first change that puts an indicator's values at these times on two scales."""
        is_measure = key not in COLUMNS and key not in self.recorded
        for change in self.changes if len(time_s) else ():
            changed = change.changed - {"hop"}
            if key not in _OF_THE_RULE:
                changed -= {"r", "tolerance"} | ({"m"} if is_measure else set())
            is_concerned = key in _OF_THE_RULE or key == "apen_fixed" or is_measure
            if is_concerned and changed and time_s[0] <= change.time_s < time_s[-1]:
                return change
        return None

    def seconds_where(self, chosen: NDArray[np.bool_], start_s: float, end_s: float) -> float:
        ends = self.time_s[chosen]
        starts = ends - self.covered_s[chosen]
        return float((ends.clip(start_s, end_s) - starts.clip(start_s, end_s)).sum())

    @cached_property
    def covered_s(self) -> Floats:
        """A reading stands for the time since the one before it, but not for a gap."""
        cuts = np.searchsorted(self.time_s, [one.time_s for one in self.changes], side="right")
        parts = zip(np.split(self.time_s, cuts), np.split(self.is_gap, cuts), strict=True)
        usual_s = np.concatenate([usual_steps(*part) for part in parts])
        steps = np.diff(self.time_s, prepend=-np.inf)
        covered_s = np.where(steps > _LONGEST_STEPS * usual_s, usual_s, steps)
        return np.fmin(covered_s, np.fmax(self.time_s, 0.0))

    @cached_property
    def _indicators(self) -> dict[str, Floats]:
        names = [key for key in SUMMARY_COLUMNS if key in self.columns]
        names += [key for key in self.columns if key not in COLUMNS]
        named = {key: self.columns[key] for key in names} | {**self.recorded}
        return {key: values for key, values in named.items() if np.isfinite(values).any()}


def changes_of(markers: Iterable[Marker], kind: Kind) -> list[SettingsMarker]:
    return [one for one in markers if isinstance(one, SettingsMarker) and one.kind == kind]


def export_summaries(path: Path, summaries: Iterable[RangeSummary]) -> Path:
    """A row for each range, channel and indicator."""
    with open_table(path) as table:
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(_HEADER.split(","))
        for one in summaries:
            sizes = (one.start_s, one.end_s, one.length_s, 100 * one.usable_share)
            shared = [text_cell(one.name), text_cell(one.channel), *map(number_cell, sizes)]
            for name, values in (one.indicators or {"": _quartiles(np.empty(0))}).items():
                note = "" if values.n else one.note
                writer.writerow([*shared, text_cell(name), *map(number_cell, values), note])
    return path


def usual_steps(time_s: Floats, is_gap: NDArray[np.bool_]) -> Floats:
    """The median step near each reading. One median would not do: a heart's follows its rate."""
    steps = np.diff(time_s)
    regular = np.flatnonzero(~is_gap[:-1] & ~is_gap[1:])
    if not len(regular):
        return np.full(len(time_s), steps.min() if len(steps) else 0.0)
    padded = np.pad(steps[regular], _NEAR_STEPS, mode="reflect")
    medians = np.median(sliding_window_view(padded, 2 * _NEAR_STEPS + 1), axis=1)
    return medians[np.searchsorted(regular + 1, np.arange(len(time_s))).clip(max=len(regular) - 1)]


def _quartiles(known: Floats) -> Quartiles:
    if not len(known):
        return Quartiles(0, nan, nan, nan)
    return Quartiles(len(known), *np.percentile(known, (50, 25, 75)).tolist())
