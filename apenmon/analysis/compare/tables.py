"""The comparison's tables, as CSV files beside the report."""

from collections.abc import Callable
from math import nan

import numpy as np

from apenmon.analysis.beats import VARIABILITY
from apenmon.analysis.compare.cautions import left_out
from apenmon.analysis.compare.contrasts import Comparison
from apenmon.analysis.compare.curves import mean_curve
from apenmon.analysis.compare.measure import CURVE_R, OTHER_R
from apenmon.analysis.report.tables import Rows, with_interval
from apenmon.pharma.intervals import mean_estimate


def _simulated(comparison: Comparison) -> str:
    return "yes" if any(one.simulated for one in comparison.measurements) else "no"


def _recordings(comparison: Comparison) -> Rows:
    heart = () if comparison.kind == "eeg" else ("beats", *VARIABILITY)
    keys = list(dict.fromkeys(["r", "apen", "apen_fixed", *OTHER_R, *heart, *comparison.labels]))
    about = ["simulated", "channel", "start_s", "end_s", "n", "epochs", "epochs_left_out"]
    yield ["subject", "condition", "file", *about, *keys, "reason"]
    for entry in comparison.entries:
        names = entry.subject, entry.condition, entry.path.name
        one = comparison.by_row.get(names[:2])
        if one is None:
            yield [*names, *[""] * (len(about) + len(keys)), comparison.failures[entry]]
            continue
        yield [
            *(*names, "yes" if one.simulated else "no", one.channel, one.start_s, one.end_s),
            *(one.n or nan, one.epochs, one.left_out.total()),
            *(one.values.get(key, nan) for key in keys),
            one.reason,
        ]


def _conditions(comparison: Comparison) -> Rows:
    yield ["indicator", "condition", "simulated", "subjects", *with_interval("mean"), "sd"]
    for key in comparison.labels:
        for condition in comparison.conditions:
            values = comparison.values(key, condition)
            known = values[np.isfinite(values)]
            sd = float(known.std(ddof=1)) if len(known) > 1 else nan
            yield [key, condition, _simulated(comparison), len(known), *mean_estimate(known), sd]


def _differences(comparison: Comparison) -> Rows:
    yield [
        *("indicator", "first", "second", "simulated", "test"),
        *("subjects_first", "subjects_second", "mean_first", "mean_second"),
        *(*with_interval("difference"), *with_interval("percent"), "p", "p_holm"),
    ]
    for one in comparison.contrasts:
        yield [
            *(one.indicator, one.pair.first, one.pair.second, _simulated(comparison)),
            "Wilcoxon" if one.pair.paired else "Mann-Whitney",
            *(*one.counts, *one.means, *one.difference, *one.percent, one.p, one.p_holm),
        ]


def _omnibus(comparison: Comparison) -> Rows:
    yield ["indicator", "test", "subjects", "p", "p_holm", "simulated"]
    yield from ([*one, _simulated(comparison)] for one in comparison.omnibus)


def _choice_of_r(comparison: Comparison) -> Rows:
    yield [
        "where",
        "question",
        "test",
        "subjects",
        *with_interval("difference"),
        "p",
        "p_holm",
        "simulated",
    ]
    for one in comparison.choice_tests:
        yield [*one[:4], *one.difference, one.p, one.p_holm, _simulated(comparison)]


def _curves(comparison: Comparison) -> Rows:
    yield ["condition", "simulated", "r", *with_interval("apen")]
    for condition in comparison.conditions:
        for r, row in zip(CURVE_R, mean_curve(comparison, condition), strict=True):
            yield [condition, _simulated(comparison), r, *row]


def _left_out(comparison: Comparison) -> Rows:
    yield ["subject", "reason"]
    yield from left_out(comparison)


TABLES: dict[str, Callable[[Comparison], Rows]] = {
    "recordings": _recordings,
    "conditions": _conditions,
    "differences": _differences,
    "omnibus": _omnibus,
    "choice-of-r": _choice_of_r,
    "curves": _curves,
    "left-out": _left_out,
}
