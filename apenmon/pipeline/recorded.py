"""Other monitors' numbers, such as BIS and blood pressure, as columns of the readings.

A reading has the latest value at its time. The charts get a row for each second too, as a monitor
goes on where the signal has a gap. How long a value holds is our own rule: for two and a half of
its monitor's recent intervals. Only earlier rows decide that, so live and batch agree.
"""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import floor, inf, isnan, nan
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.streams import Chunk, Floats

POOR_SQI = 50.0
"""Below this, a BIS monitor shows its number only as an outline."""

_HOLD_INTERVALS, _RECENT_INTERVALS, _SHORTEST_HOLD_S = 2.5, 5, 5.0
_ROWS_A_SECOND = 4
_KEPT_S = 300.0
_TIME_SLACK_S = 1e-6
# A file's scaling can put 0 and 100 a hair outside.
_VALUE_SLACK = 0.05
_HIGH_SUPPRESSION, _OWN_BSR_HOLD_S = 50.0, 12.0
_ONLY_IN_MMHG = 15.0
"""No end-tidal CO₂ in kPa or % is higher."""


@dataclass(frozen=True)
class RecordedColumn:
    """What another monitor's number means, and which of its values are believed."""

    label: str
    """An index has this name in reports, and in a study's tables."""
    meaning: str
    subject: Literal["index", "index detail", "vital sign"] = "index"
    """An index runs from 0 to 100, and falls as anaesthesia deepens."""
    unit: str = ""
    limits: tuple[float, float] = (0, 100)
    """Monitors write values outside these, such as -1 or 0, where they have none."""
    first_hold_s: float = 12.0
    """How long a value holds until its monitor's interval is known."""
    longest_hold_s: float = 65.0


def _pressure(label: str, meaning: str, *holds_s: float) -> RecordedColumn:
    return RecordedColumn(label, meaning, "vital sign", "mmHg", (10, 300), *holds_s)


_CUFF_HOLDS_S = (300.0, 600.0)
RECORDED = {
    "bis": RecordedColumn("BIS", "The bispectral index"),
    "psi": RecordedColumn("PSI", "SedLine's patient state index"),
    "qcon": RecordedColumn("qCON", "Conox's index"),
    "se": RecordedColumn("SE", "GE's state entropy"),
    "re": RecordedColumn("RE", "GE's response entropy"),
    "narcotrend": RecordedColumn("Narcotrend", "Narcotrend's index"),
    "csi": RecordedColumn("CSI", "The cerebral state index"),
    "wavcns": RecordedColumn("WAVcns", "NeuroSENSE's index"),
    "sqi": RecordedColumn("SQI", "The depth monitor's signal quality", "index detail", "%"),
    "sr": RecordedColumn("SR", "The depth monitor's suppression ratio", "index detail", "%"),
    "hr": RecordedColumn("HR", "The monitor's heart rate", "vital sign", "1/min", (10, 300)),
    "sbp": _pressure("Systolic", "Systolic pressure, unless its label says that it is a cuff's"),
    "map": _pressure("MAP", "Mean arterial pressure, likewise"),
    "dbp": _pressure("Diastolic", "Diastolic pressure, likewise"),
    "nibp_sbp": _pressure("Cuff systolic", "Systolic pressure by cuff", *_CUFF_HOLDS_S),
    "nibp_map": _pressure("Cuff MAP", "Mean pressure by cuff", *_CUFF_HOLDS_S),
    "nibp_dbp": _pressure("Cuff diastolic", "Diastolic pressure by cuff", *_CUFF_HOLDS_S),
    "spo2": RecordedColumn("SpO₂", "Oxygen saturation", "vital sign", "%", (10, 100)),
    "etco2": RecordedColumn("EtCO₂", "End-tidal carbon dioxide", "vital sign", "mmHg", (0, 150)),
}
"""By the name of the column, in the order of the CSV."""
RECORDED_INDICES = tuple(name for name in RECORDED if RECORDED[name].subject == "index")
_JUDGED_BY_SQI = ("bis", "qcon", "sr")


class RecordedChannel(NamedTuple):
    """A channel of a stream that holds one of `RECORDED`."""

    column: int
    name: str
    label: str
    scale: float | None = 1.0
    """Brings it to the column's unit. None for a CO₂ that states no unit."""
    rank: int = 0
    """Of several channels for one name, the lowest that has a value is taken."""
    is_irregular: bool = False
    """True if a row comes only with news, so that an empty one says there is no value."""

    @property
    def device(self) -> str:
        """The device that its label names, as in BIS/SQI; empty if there is none."""
        return self.label.partition("(")[0].rpartition("/")[0].casefold()


@dataclass(frozen=True, slots=True)
class RecordedRow:
    """The other monitors' numbers at a whole second. A run of blank seconds has only its first."""

    time_s: float
    values: Mapping[str, float]


def column_names(names: Iterable[str]) -> tuple[str, ...]:
    """Put names in the order of the CSV, and leave out those that are not in `RECORDED`."""
    return tuple(filter(set(names).__contains__, RECORDED))


class _Series:
    """One channel's recent values. NaN is a moment from which its monitor had none."""

    def __init__(self, channel: RecordedChannel) -> None:
        self.channel, self._declared = channel, RECORDED[channel.name]
        self._times: list[float] = []
        self._values: list[float] = []
        self._scale = channel.scale
        self._last_filled = np.zeros(2, dtype=bool)
        self._last_slot = -inf

    @property
    def end_s(self) -> float:
        return self._times[-1] if self._times else -inf

    def extend(self, times: Floats, values: Floats) -> None:
        filled = np.append(self._last_filled, np.isfinite(values))
        self._last_filled = filled[-2:]
        # In a table that mixes rates, the empty cells between single values are no news.
        is_news = filled[2:] | (filled[1:-1] & filled[:-2]) | self.channel.is_irregular
        rows = np.flatnonzero(is_news & np.isfinite(times))
        # A file may repeat a number at the rate of its waveform.
        slots = np.floor(times[rows] * _ROWS_A_SECOND + _TIME_SLACK_S) + 0.5 * ~filled[2:][rows]
        rows = rows[np.diff(slots, prepend=self._last_slot) != 0]
        self._last_slot = slots[-1] if len(slots) else self._last_slot
        for time_s, value in zip(times[rows].tolist(), values[rows].tolist(), strict=True):
            while self._times and self._times[-1] >= time_s:
                del self._times[-1], self._values[-1]
            self._times.append(time_s)
            self._values.append(self._believed(value))

    def _believed(self, value: float) -> float:
        lowest, highest = self._declared.limits
        if self._scale is None and _ONLY_IN_MMHG < value < highest:
            self._scale = 1.0
        value *= self._scale or nan
        is_possible = lowest - _VALUE_SLACK <= value <= highest + _VALUE_SLACK
        return float(min(max(value, lowest), highest)) if is_possible else nan

    def at(self, time_s: float) -> float:
        end = bisect_right(self._times, time_s + _TIME_SLACK_S)
        if not end:
            return nan
        hold_s = _SHORTEST_HOLD_S
        if (age_s := time_s - self._times[end - 1]) > hold_s:
            recent = self._times[max(0, end - 1 - _RECENT_INTERVALS) : end]
            steps = [later - earlier for earlier, later in pairwise(recent)]
            hold_s = _HOLD_INTERVALS * median(steps) if steps else self._declared.first_hold_s
        return self._values[end - 1] if age_s <= min(hold_s, self._declared.longest_hold_s) else nan

    def next_after(self, time_s: float) -> float:
        """Return the time of the next value, which is infinite if none has come."""
        end = bisect_right(self._times, time_s + _TIME_SLACK_S)
        return self._times[end] if end < len(self._times) else inf

    def forget_before(self, time_s: float) -> None:
        old = max(0, bisect_right(self._times, time_s) - 1 - _RECENT_INTERVALS)
        del self._times[:old], self._values[:old]


class RecordedValues:
    """Keeps the recorded numbers of every stream, and gives them at the time of a reading."""

    def __init__(self) -> None:
        self._streams: dict[str, list[_Series]] = {}
        self._by_name: dict[str, list[_Series]] = {}
        self._known: dict[tuple[str, RecordedChannel], _Series] = {}
        self._next_row_s, self._is_blank = 0, True
        self._own_bsr, self._own_bsr_s = nan, -inf

    def attach(self, key: str, channels: Sequence[RecordedChannel]) -> list[Message]:
        """Take a stream's channels, in place of those that it had. Returns what to tell."""
        new = [channel for channel in channels if (key, channel) not in self._known]
        self._known |= {(key, channel): _Series(channel) for channel in new}
        self._streams[key] = [self._known[key, channel] for channel in channels]
        ranked = sorted(self._known.values(), key=lambda series: series.channel.rank)
        channels = [series.channel for series in ranked]
        devices = {channel.device for channel in channels if channel.name in RECORDED_INDICES}
        # Only a depth monitor's SQI counts: one of cardiac output has its own, from 1 to 4.
        ranked = [
            series
            for series in ranked
            if RECORDED[series.channel.name].subject != "index detail"
            or series.channel.device in devices
        ]
        self._by_name = {
            name: [series for series in ranked if series.channel.name == name]
            for name in column_names(series.channel.name for series in ranked)
        }
        template = (
            "{label} states no unit. It is left blank until it passes {least:g}, which only a "
            "value in mmHg can."
        )
        return [
            Message("co2_unit_unknown", template, label=channel.label, least=_ONLY_IN_MMHG)
            for channel in new
            if channel.scale is None
        ]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._by_name)

    @property
    def end_s(self) -> float:
        """The time of the newest value."""
        return max((series.end_s for series in self._known.values()), default=-inf)

    def push(self, key: str, chunk: Chunk, offset: float = 0.0) -> None:
        for series in self._streams.get(key, ()):
            values = np.asarray(chunk.samples[:, series.channel.column], dtype=np.float64)
            series.extend(chunk.times + offset, values)

    def at(self, time_s: float, own_bsr: float = nan) -> dict[str, float]:
        """Give every column, with NaN for a blank. `own_bsr` is our suppression ratio, in %."""
        values = {}
        for name, sources in self._by_name.items():
            for series in sources:
                values[name] = series.at(time_s)
                if not isnan(values[name]):
                    break
        sqi, ratio = values.get("sqi", nan), values.get("sr", nan)
        if sqi < POOR_SQI - _VALUE_SLACK:
            values |= {name: nan for name in _JUDGED_BY_SQI if name in values}
        # Recorders write a BIS of 0 for no value. A true one comes with a flat EEG.
        if values.get("bis", nan) < _VALUE_SLACK:
            is_flat = (own_bsr if isnan(ratio) else ratio) >= _HIGH_SUPPRESSION
            if not (is_flat or (isnan(ratio) and not isnan(sqi))):
                values["bis"] = nan
        return values

    def rows_until(self, time_s: float, own_bsr: float = nan) -> list[RecordedRow]:
        """Give the rows that have not been given yet. `own_bsr` is that at `time_s`, if known."""
        if not self._by_name:
            return []
        if not isnan(own_bsr):
            self._own_bsr, self._own_bsr_s = own_bsr, time_s
        rows = []
        while (second := self._next_row_s) <= time_s:
            is_recent = abs(second - self._own_bsr_s) <= _OWN_BSR_HOLD_S
            values = self.at(second, self._own_bsr if is_recent else nan)
            was_blank, self._is_blank = self._is_blank, all(map(isnan, values.values()))
            self._next_row_s += 1
            if not (was_blank and self._is_blank):
                rows.append(RecordedRow(float(second), values))
            elif all(isnan(series.at(second)) for series in self._known.values()):
                # A silence may last for days, so it is passed over in one step.
                news_s = min(series.next_after(second) for series in self._known.values())
                self._next_row_s = max(second + 1, floor(min(news_s, time_s + 1)))
        return rows

    def forget_before(self, position_s: float) -> None:
        """Drop what no reading can still need, once the signals have reached this time."""
        for series in self._known.values():
            series.forget_before(position_s - _KEPT_S)
