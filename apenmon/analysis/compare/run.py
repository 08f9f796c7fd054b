"""Runs a comparison: every recording, then the statistics, the tables and the page."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from apenmon.analysis.compare.cautions import cautions, left_out
from apenmon.analysis.compare.contrasts import Comparison
from apenmon.analysis.compare.design import Entry
from apenmon.analysis.compare.measure import Measurement, measure
from apenmon.analysis.compare.page import render_page
from apenmon.analysis.compare.tables import TABLES
from apenmon.analysis.group.jobs import JobFailure, RunControl, run_jobs
from apenmon.analysis.group.lead import reasons_of_other_signal
from apenmon.analysis.report.tables import check_outputs, write_tables
from apenmon.config.load import override_settings
from apenmon.config.settings import Settings
from apenmon.core.errors import InputError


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
            outcomes[one.entry] = JobFailure(reason)
    cut_to = _cut_to_same_length(outcomes, settings, control) if same_length else None

    measured = [one for one in outcomes.values() if isinstance(one, Measurement)]
    failures = {
        entry: one.reason.removeprefix(f"{entry.path.name}: ")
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
