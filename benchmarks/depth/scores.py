"""Scores the index, the trend and the suppression ratio against the labels and BIS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from apenmon.stats.prediction_probability import prediction_probability
from benchmarks.depth.recordings import Scored, column

_BSR_WINDOW_S = 63.0
_LIFTED_PERCENT = 5.0


class Row(NamedTuple):
    measure: str
    value: float
    format: str
    least: float = -np.inf
    most: float = np.inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.value <= self.most

    def cells(self) -> tuple[str, ...]:
        bound, side = (self.most, "or less") if np.isfinite(self.most) else (self.least, "or more")
        target = f"{self.format.format(bound)} {side}" + ("" if self.is_met else ": MISSED")
        return self.measure, self.format.format(self.value), target


SHARE = "{:.1f} %"


def percent(flags: NDArray[np.bool_]) -> float:
    return 100 * float(flags.mean())


def _pool(cases: list[Scored], values: Callable[[Scored], Floats], folder: str) -> Floats:
    return np.concatenate([values(case) for case in cases if case.recording.folder == folder])


def _index(case: Scored) -> Floats:
    return case.index


def _trend(case: Scored) -> Floats:
    return column(case.readings, "trend")


def against_labels(cases: list[Scored]) -> list[Row]:
    awake = _pool(cases, lambda case: _index(case)[case.awake], "theatre")
    asleep = _pool(cases, lambda case: _index(case)[case.asleep], "theatre")
    awake_trend = _pool(cases, lambda case: _trend(case)[case.awake], "theatre")
    asleep_trend = _pool(cases, lambda case: _trend(case)[case.asleep], "theatre")
    resting = _pool(cases, _index, "paired")
    return [
        Row(f"Awake ({len(awake)}): index 60 or less", percent(awake <= 60), SHARE, most=8),
        Row("Awake: index shown", percent(np.isfinite(awake)), SHARE, 70),
        Row("Awake: `trend` shown and under 1.15", percent(awake_trend < 1.15), SHARE, most=15),
        Row("Volunteers, eyes closed: index 60 or less", percent(resting <= 60), SHARE, most=8),
        Row(f"`maintenance` ({len(asleep)}): index 80 or more", percent(asleep >= 80), SHARE,
            most=3),
        Row("`maintenance`: `trend` shown", percent(np.isfinite(asleep_trend)), SHARE, 95),
    ]  # fmt: skip


def against_bis(cases: list[Scored]) -> list[Row]:
    rows = []
    bis = _pool(cases, lambda case: case.bis, "anaesthesia")
    for name, values_of in (("the index", _index), ("`trend`", _trend)):
        pks = [_pk(values_of(case), case.bis) for case in cases if len(case.recording.bis)]
        shown = percent(np.isfinite(_pool(cases, values_of, "anaesthesia")))
        rows.append(Row(f"BIS: mean PK of {name}", float(np.mean(pks)), "{:.3f}", 0.75))
        rows.append(Row(f"BIS: {name} shown", shown, SHARE, 85))
    values = _pool(cases, _index, "anaesthesia")
    # Against two classes, PK is the area under the ROC curve.
    auc = _pk(values, np.select([bis >= 80, bis <= 60], [1, 0], np.nan))
    return [
        *rows,
        Row("BIS: AUC for 80 or more against 60 or less", auc, "{:.3f}", 0.99),
        Row("BIS: mean error", float(np.nanmean(abs(values - bis))), "{:.1f}", most=6.7),
    ]


def _labelled(case: Scored) -> Floats:
    return 100 * case.recording.share(("suppression",), case.times, _BSR_WINDOW_S)


def bsr_error(cases: list[Scored]) -> float:
    """The mean error of `bsr`, where people labelled 5 % of suppression or more."""

    def errors(case: Scored) -> Floats:
        judged = case.recording.is_drawn(case.times, _BSR_WINDOW_S) & (_labelled(case) >= 5)
        return abs(column(case.readings, "bsr") - _labelled(case))[judged]

    return float(np.nanmean(_pool(cases, errors, "theatre")))


def in_suppression(cases: list[Scored]) -> list[Row]:
    deep = _pool(cases, lambda case: _index(case)[_labelled(case) >= 40], "theatre")
    trend = _pool(cases, lambda case: _trend(case)[_labelled(case) >= 40], "theatre")
    error = bsr_error(cases)
    lifts = _pool(cases, _ground_check_lifts, "theatre")
    blank = percent(np.isnan(deep + trend))
    return [
        Row(f"Suppression of 40 % or more ({len(deep)}): index or `trend` blank", blank, SHARE,
            most=10),
        Row("Suppression of 40 % or more: highest index", np.nanmax(deep), "{:.0f}", most=35),
        Row("`bsr` against labels of 5 % or more: mean error", error, "{:.1f}", most=5),
        Row(f"Ground checks ({len(lifts)}) that lift `bsr` to 5 %", lifts.sum(), "{:.0f}",
            most=3),
    ]  # fmt: skip


def _ground_check_lifts(case: Scored) -> Floats:
    """1 or 0 for each ground check in a recording whose labels have no suppression near it."""
    bsr, lifts = column(case.readings, "bsr"), []
    for start_s, end_s, label in case.recording.spans:
        around = np.array([min(end_s + _BSR_WINDOW_S, case.times[-1])])
        suppressed = case.recording.share(("suppression",), around, 3 * _BSR_WINDOW_S)[0]
        if label == "ground-check" and not suppressed:
            after = (case.times > start_s) & (case.times < end_s + _BSR_WINDOW_S)
            lifts.append((bsr[after] >= _LIFTED_PERCENT).any())
    return np.array(lifts, float)


def _pk(values: Floats, reference: Floats) -> float:
    both = np.isfinite(values + reference)
    return prediction_probability(values[both], reference[both]).pk
