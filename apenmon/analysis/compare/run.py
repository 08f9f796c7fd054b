"""Runs a comparison, and writes its page and its tables."""

from collections.abc import Callable, Sequence
from functools import partial
from math import nan
from pathlib import Path

import numpy as np

from apenmon.analysis.compare.cautions import cautions, left_out
from apenmon.analysis.compare.contrasts import Comparison, mean_curve
from apenmon.analysis.compare.measure import CURVE_R, OTHER_R, Entry, Measurement, measure
from apenmon.analysis.leads import reasons_of_other_signal
from apenmon.analysis.workers import JobFailure, RunControl, run_jobs
from apenmon.core.messages import InputError, as_message
from apenmon.heart.variability import VARIABILITY
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.report.compare.page import render_page
from apenmon.analysis.groups import Rows, check_outputs, with_interval, write_tables
from apenmon.stats.intervals import mean_estimate

# The comparison's tables, as CSV files beside the report.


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


# Runs a comparison: every recording, then the statistics, the tables and the page.


def run_comparison(
    entries: Sequence[Entry],
    settings: Settings,
    report: Path,
    control: RunControl,
    *,
    same_length: bool = False,
    protect: Sequence[Path] = (),
) -> Comparison:
    """Write the report and its tables. Raises `InputError` if no recording gives a value."""
    settings = _with_defaults(settings)
    check_outputs(report, TABLES, [*protect, *(entry.path for entry in entries)])
    outcomes = _measure_all(entries, settings, control)
    measured = [one for one in outcomes.values() if isinstance(one, Measurement)]
    for one, reason in zip(
        measured, reasons_of_other_signal(one.kind for one in measured), strict=True
    ):
        if reason:
            outcomes[one.entry] = JobFailure(as_message(reason))
    cut_to = _cut_to_same_length(outcomes, settings, control) if same_length else None

    measured = [one for one in outcomes.values() if isinstance(one, Measurement)]
    failures = {
        entry: str(one.without_subject(entry.path.name))
        for entry, one in outcomes.items()
        if isinstance(one, JobFailure)
    }
    comparison = Comparison(settings, entries, measured, failures, cut_to)
    for subject, reason in left_out(comparison):
        control.notify(f"{subject} is left out: {reason}")
    if not comparison.labels:
        raise InputError(f"No recording gives a value. {left_out(comparison)[0][1]}")
    for caution in cautions(comparison):
        control.notify(f"Warning: {caution}")
    control.check()
    tables = write_tables({name: rows(comparison) for name, rows in TABLES.items()}, report)
    report.write_text(render_page(comparison, tables), "utf-8", errors="replace")
    control.notify(f"Wrote {report}, and beside it {', '.join(path.name for path in tables)}.")
    return comparison


def _with_defaults(settings: Settings) -> Settings:
    if "auto" in (settings.eeg.m, settings.heart.m):
        raise InputError(
            "With -m auto each recording would choose its own m, and ApEn at different m cannot "
            "be compared. Give a number; `apenmon profile FILE -m auto` suggests one."
        )
    if len(settings.input.kind) > 1:
        raise InputError("A comparison is of one kind of signal. Give --kind once.")
    if {"epoch", "whole_epoch"} & settings.heart.model_fields_set:
        return settings
    return override_settings(settings, {"heart": {"epoch": "all"}})


def _measure_all(
    entries: Sequence[Entry], settings: Settings, control: RunControl, most: int | None = None
) -> dict[Entry, Measurement | JobFailure]:
    def tell(entry: Entry, outcome: Measurement | JobFailure) -> None:
        if isinstance(outcome, Measurement) and most is None:
            control.notify("\n".join(f"{entry.name}: {note}" for note in outcome.notes))

    work = partial(measure, settings=settings, most=most)
    return dict(zip(entries, run_jobs(work, entries, control, tell), strict=True))


def _cut_to_same_length(
    outcomes: dict[Entry, Measurement | JobFailure], settings: Settings, control: RunControl
) -> int | None:
    """Measure again whatever is longer than the shortest usable recording, and return that N."""
    measured = [one for one in outcomes.values() if isinstance(one, Measurement)]
    shortest = min(
        (one for one in measured if "apen" in one.values), key=lambda one: one.n, default=None
    )
    if shortest is None or not settings.section_for(shortest.kind).whole_epoch:
        return None
    control.notify(f"Cutting all to {shortest.n} values, the length of {shortest.entry.name}.")
    longer = [one.entry for one in measured if one.n > shortest.n]
    outcomes |= _measure_all(longer, settings, control, shortest.n)
    return shortest.n
