"""The summary of one channel over a range of time, and its CSV table."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.pipeline.reading import COLUMNS

SUMMARY_COLUMNS = (
    "depth_index", "trend", "apen", "r", "apen_fixed", "sef95", "median_hz", "bsr", "emg_uv",
    "heart_rate", "et", "ce", "mac", "propofol_ce", "remifentanil_ce",
)  # fmt: skip
"""In the order in which they are shown."""
# These are blank where they cannot be trusted, whatever the quality of the one epoch.
_OF_ANY_EPOCH = {"depth_index", "trend", "bsr", "emg_uv", "heart_rate"}
_OF_ANY_EPOCH |= {name for name, column in COLUMNS.items() if column.subject == "drug"}
_LONGEST_STEPS = 3
_HEADER = "range,channel,start_s,end_s,length_s,usable_percent,indicator,n,median,q1,q3"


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

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True, eq=False)
class ChannelReadings:
    """Every reading of one channel, in order."""

    channel: str
    time_s: Floats
    usable: NDArray[np.bool_]
    columns: Mapping[str, Floats]
    """Named as in the readings' CSV, with any plugin's measures."""
    recorded: Mapping[str, Floats]
    """Another monitor's indices, such as BIS, at the times of the readings."""

    def summarize(self, name: str, start_s: float, end_s: float) -> RangeSummary:
        """Of the readings whose epoch ends in the range. One epoch's values count if usable."""
        rows = slice(*np.searchsorted(self.time_s, (start_s, end_s), side="right"))
        names = [key for key in SUMMARY_COLUMNS if key in self.columns]
        names += [key for key in self.columns if key not in COLUMNS]
        indicators = {}
        for key, values in ({key: self.columns[key] for key in names} | {**self.recorded}).items():
            if np.isfinite(values).any():
                always = key in _OF_ANY_EPOCH or key in self.recorded
                indicators[key] = _quartiles(values[rows][self.usable[rows] | always])
        share = self.seconds_where(self.usable, start_s, end_s) / (end_s - start_s)
        return RangeSummary(name, self.channel, start_s, end_s, share, indicators)

    def seconds_where(self, chosen: NDArray[np.bool_], start_s: float, end_s: float) -> float:
        """A reading stands for the time since the one before it, but not for a gap."""
        if len(self.time_s) < 2:
            return 0.0
        steps = np.diff(self.time_s)
        usual_s = float(np.median(steps))
        covered = np.append(usual_s, np.where(steps > _LONGEST_STEPS * usual_s, usual_s, steps))
        ends = self.time_s[chosen]
        starts = ends - covered[chosen]
        return float((ends.clip(start_s, end_s) - starts.clip(start_s, end_s)).sum())


def export_summaries(path: Path, summaries: Iterable[RangeSummary]) -> Path:
    """A row for each range, channel and indicator."""
    with open_table(path) as table:
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(_HEADER.split(","))
        for one in summaries:
            sizes = (one.start_s, one.end_s, one.length_s, 100 * one.usable_share)
            shared = [text_cell(one.name), text_cell(one.channel), *map(number_cell, sizes)]
            for name, values in (one.indicators or {"": _quartiles(np.empty(0))}).items():
                writer.writerow([*shared, text_cell(name), *map(number_cell, values)])
    return path


def _quartiles(values: Floats) -> Quartiles:
    known = values[np.isfinite(values)]
    if not len(known):
        return Quartiles(0, nan, nan, nan)
    return Quartiles(len(known), *np.percentile(known, (50, 25, 75)).tolist())
