"""One channel's readings as columns, and their summary over a range of time."""

import csv
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apenmon.case.spectra import Spectrogram
from apenmon.core.messages import NO_REASON, Message
from apenmon.core.output_file import Destination
from apenmon.core.streams import USABLE_QUALITIES, Floats, Kind
from apenmon.core.time_format import format_hms
from apenmon.formats.csv_output import code_column, number_cell, open_table, text_cell
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import SettingsMarker
from apenmon.pipeline.reading import COLUMNS, SUMMARY_COLUMNS
from apenmon.pipeline.recorded import RECORDED, RECORDED_INDICES
from apenmon.record.entries import NamedRange

_LONGEST_STEPS, _NEAR_STEPS = 3, 5
_HOLD_INTERVALS, _SHORTEST_HOLD_S = 2.5, 5.0
_TIME_SLACK_S = 1e-6
# The settings that can change without moving a column of each scale.
_HARMLESS_KEYS = {
    "selected r": {"hop"},
    "fixed r": {"hop", "r", "tolerance"},
    "epoch": {"hop", "r", "tolerance", "m"},
}
_HEADER = "range,channel,start_s,end_s,length_s,usable_percent,indicator,n,median,q1,q3,note"

_TWO_AGENTS = Message(
    "two_agents", "The agent changed. Its concentration in vol% is blank, and MAC counts them all."
)


class Quartiles(NamedTuple):
    n: int = 0
    median: float = nan
    q1: float = nan
    q3: float = nan


@dataclass(frozen=True)
class RangeSummary:
    name: str
    channel: str
    start_s: float
    end_s: float
    usable_share: float
    """The usable part of the range's time, from 0 to 1. A gap, or a range left out, is not."""
    indicators: Mapping[str, Quartiles]
    """Every column that the channel has anywhere. With no value in the range, `n` is 0."""
    note: Message = NO_REASON
    """Why some are blank although they have values in the range."""
    from_baseline: Mapping[str, float] = field(default_factory=dict)
    """How far each indicator's median lies above that of the awake baseline, if there is one."""

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True, eq=False)
class Readings:
    """Every reading of one channel, in order. Each array has an item for each reading."""

    channel: str
    kind: Kind
    time_s: Floats
    quality: NDArray[np.str_]
    columns: Mapping[str, Floats] = field(repr=False)
    """The columns that ever held a number, named as in the CSV, with the optional ones."""
    changes: Sequence[SettingsMarker] = ()
    """The changes of settings for this kind of signal, in order."""
    length_s: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    """The seconds of signal in each epoch."""
    agents: NDArray[np.object_] = field(default_factory=lambda: np.empty(0, object), repr=False)
    """The volatile agent whose `et` and `ce` each reading has."""
    reasons: Sequence[Message] = field(default=(), repr=False)
    index_reasons: Sequence[Message] = field(default=(), repr=False)
    beats: Sequence[Beat] = field(default=(), repr=False)
    spectrogram: Spectrogram | None = None
    baseline: NamedRange | None = None
    """The range in which the patient was awake."""

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, name: str) -> Floats:
        """Return a column, which is all NaN if it never held a number."""
        return self.columns[name] if name in self.columns else np.full(len(self), nan)

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self[name]).any())

    @cached_property
    def recorded(self) -> dict[str, Floats]:
        """The columns of other monitors' indices, by their labels, such as "BIS"."""
        return {RECORDED[name].label: self[name] for name in RECORDED_INDICES if self.has(name)}

    @cached_property
    def usable(self) -> NDArray[np.bool_]:
        return np.isin(self.quality, USABLE_QUALITIES)

    def shown(self, key: str) -> Floats:
        """Return a column or a `recorded` index. What is of one epoch needs that to be usable."""
        if key in self.recorded:
            return self.recorded[key]
        is_of_one_epoch = key not in COLUMNS or COLUMNS[key].of_one_epoch
        return np.where(self.usable, self[key], nan) if is_of_one_epoch else self[key]

    def typical_reason(self, chosen: NDArray[np.bool_]) -> Message:
        """Return the latest reason for the commonest quality among the chosen readings."""
        for quality, _ in Counter(self.quality[chosen].tolist()).most_common(1):
            return self.reasons[np.flatnonzero(chosen & (self.quality == quality))[-1]]
        return NO_REASON

    def summarize(self, name: str, start_s: float, end_s: float) -> RangeSummary:
        """Summarise the readings whose epoch ends in the range."""
        indicators, from_baseline, note = {}, {}, NO_REASON
        for key, values in self._indicators.items():
            rows = self._counted(key, start_s, end_s)
            if change := self.change_among(key, self.time_s[rows]):
                rows = rows[:0]
                note = note or Message(
                    "two_scales",
                    "The analysis changed at {time} ({change}). "
                    "Values that are not comparable across that change are blank.",
                    time=format_hms(change.time_s),
                    change=change.text,
                )
            if key in ("et", "ce") and len(set(self.agents[rows[values[rows] > 0]])) > 1:
                rows, note = rows[:0], note or _TWO_AGENTS
            indicators[key] = quartiles(values[rows])
            if self.baseline and not (key in COLUMNS and COLUMNS[key].subject == "drug"):
                awake = self._counted(key, self.baseline.time_s, self.baseline.end_s)
                on_one_scale = not self.change_among(key, self.time_s[np.union1d(rows, awake)])
                difference = indicators[key].median - quartiles(values[awake]).median
                from_baseline[key] = difference if on_one_scale else nan
        share = self.seconds_where(self.usable, start_s, end_s) / (end_s - start_s)
        return RangeSummary(
            name, self.channel, start_s, end_s, share, indicators, note, from_baseline
        )

    def _counted(self, key: str, start_s: float, end_s: float) -> NDArray[np.intp]:
        """Find the rows in a range that have a value to summarise."""
        first, last = np.searchsorted(self.time_s, (start_s, end_s), side="right")
        return first + np.flatnonzero(np.isfinite(self._indicators[key][first:last]))

    def change_among(self, key: str, time_s: Floats) -> SettingsMarker | None:
        """Find the first change that puts a column's values at these times on two scales."""
        scale = COLUMNS[key].scale if key in COLUMNS else "epoch"
        if scale is None or key in self.recorded or not len(time_s):
            return None
        for change in self.changes:
            if change.changed - _HARMLESS_KEYS[scale] and time_s[0] <= change.time_s < time_s[-1]:
                return change
        return None

    def seconds_where(self, chosen: NDArray[np.bool_], start_s: float, end_s: float) -> float:
        """Add up the time between `start_s` and `end_s` that the chosen readings stand for."""
        ends = self.time_s[chosen]
        starts = ends - self.covered_s[chosen]
        return float((ends.clip(start_s, end_s) - starts.clip(start_s, end_s)).sum())

    @cached_property
    def covered_s(self) -> Floats:
        """The seconds that each reading stands for: since the one before it, but not a gap."""
        cuts = np.searchsorted(self.time_s, [change.time_s for change in self.changes], "right")
        parts = zip(np.split(self.time_s, cuts), np.split(self.quality == "gap", cuts), strict=True)
        usual_s = np.concatenate([usual_steps(*part) for part in parts])
        steps = np.diff(self.time_s, prepend=-np.inf)
        covered_s = np.where(steps > _LONGEST_STEPS * usual_s, usual_s, steps)
        return np.fmin(covered_s, np.fmax(self.time_s, 0.0))

    @cached_property
    def _indicators(self) -> dict[str, Floats]:
        names = [*SUMMARY_COLUMNS, *(key for key in self.columns if key not in COLUMNS | RECORDED)]
        return {key: self.shown(key) for key in (*filter(self.has, names), *self.recorded)}


def export_summaries(
    path: Destination, summaries: Iterable[RangeSummary], code: str = ""
) -> Destination:
    """Write a row of CSV for each range, channel and indicator."""
    with open_table(path) as table:
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow([*_HEADER.split(","), "from_baseline", *(last := code_column(code))])
        for summary in summaries:
            sizes = (summary.start_s, summary.end_s, summary.length_s, 100 * summary.usable_share)
            shared = [text_cell(summary.name), text_cell(summary.channel), *map(number_cell, sizes)]
            for name, values in (summary.indicators or {"": Quartiles()}).items():
                change = number_cell(summary.from_baseline.get(name, nan))
                note = "" if values.n else str(summary.note)
                own = [text_cell(name), *map(number_cell, values), note, change]
                writer.writerow([*shared, *own, *last.values()])
    return path


def latest_values(times: Floats, values: Floats, at_s: Floats) -> Floats:
    """Look up another monitor's latest value at each moment; NaN if it is missing or stale."""
    if not len(times):
        return np.full(len(at_s), nan)
    steps = np.diff(np.unique(times))
    usual_s = float(np.median(steps)) if len(steps) else 0.0
    latest = np.searchsorted(times, at_s + _TIME_SLACK_S, "right") - 1
    fresh = at_s - times[latest] <= max(_SHORTEST_HOLD_S, _HOLD_INTERVALS * usual_s)
    return np.where((latest >= 0) & fresh, values[latest], nan)


def usual_steps(time_s: Floats, is_gap: NDArray[np.bool_]) -> Floats:
    """Find the median step near each reading. One median would not do: a heart's rate changes."""
    steps = np.diff(time_s)
    regular = np.flatnonzero(~is_gap[:-1] & ~is_gap[1:])
    if not len(regular):
        return np.full(len(time_s), steps.min() if len(steps) else 0.0)
    padded = np.pad(steps[regular], _NEAR_STEPS, mode="reflect")
    medians = np.median(sliding_window_view(padded, 2 * _NEAR_STEPS + 1), axis=1)
    return medians[np.searchsorted(regular + 1, np.arange(len(time_s))).clip(max=len(regular) - 1)]


def quartiles(values: Floats) -> Quartiles:
    """Give those of the values that are known, interpolated as R and numpy do by default."""
    if not len(known := values[np.isfinite(values)]):
        return Quartiles()
    return Quartiles(len(known), *np.percentile(known, (50, 25, 75)).tolist())
