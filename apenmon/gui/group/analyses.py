"""Turns what was filled in into a run of `compare` or `study`. Holds no Qt."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from apenmon.analysis.workers import Workers
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError, about
from apenmon.core.numbers import parse_number
from apenmon.core.progress import Progress
from apenmon.formats.cohort_table import Row, same_name
from apenmon.pipeline.settings import Settings

Analysis = Literal["compare", "study"]
Run = Callable[[Path, Workers, Progress], list[str]]
"""Writes the report, and returns the names of the subjects who were left out."""

COLUMNS: dict[Analysis, dict[str, str]] = {
    "compare": {
        "file": "File", "subject": "Subject", "condition": "Condition",
        "start_s": "Start", "end_s": "End", "range": "Or a named range",
    },
    "study": {
        "file": "File", "start_s": "Start", "end_s": "End",
        "awake_start_s": "Awake from", "awake_end_s": "Awake to", "gas": "Gas", "doses": "Doses",
        "age": "Age", "weight": "kg", "height": "cm", "sex": "Sex",
    },
}  # fmt: skip
REQUIRED: dict[Analysis, tuple[str, ...]] = {
    "compare": ("subject", "condition", "file"),
    "study": ("file",),
}


@dataclass(frozen=True)
class Choices:
    """The settings under the grid, as they were typed."""

    preset: str = ""
    kind: str = ""
    channel: str = ""
    epoch: str = ""
    rate: str = ""
    unit: str = ""
    same_length: bool = False
    baseline: str = ""
    reference: str = ""
    floor: bool = False
    sweep: bool = False

    def settings(self) -> Settings:
        source = {"kind": self.kind, "channels": self.channel, "unit": self.unit}
        source["rate_hz"] = self.rate and str(parse_number(self.rate, "The rate"))
        tables = {"input": source, "eeg": {"epoch": self.epoch}, "heart": {"epoch": self.epoch}}
        given: dict[str, Any] = {
            name: {key: value for key, value in table.items() if value}
            for name, table in tables.items()
            if any(table.values())
        }
        return load_settings(self.preset or None, given)


def prepare(
    analysis: Analysis,
    grid: Sequence[Mapping[str, str]],
    choices: Choices,
    protect: Sequence[Path],
) -> Run:
    """Check what was filled in, before any work is done, and return the run."""
    rows = [
        Row(f"Row {number}", {name: cells.get(name, "") for name in COLUMNS[analysis]})
        for number, cells in enumerate(grid, 1)
    ]
    if not rows:
        raise InputError("There is nothing to analyse. Add files, a folder or a table.")
    for origin, cells in rows:
        if missing := [name for name in REQUIRED[analysis] if not cells[name]]:
            raise InputError(f"{origin} names no {missing[0]}. Fill it in, or remove the row.")
    return (_comparison if analysis == "compare" else _study)(rows, choices, protect)


def guess_names(paths: Sequence[Path]) -> list[tuple[str, str]]:
    """Guess a subject and a condition for each file, from names such as s01-rest or rest/s01.

    Both stay empty unless the files form a plain design: fewer conditions than subjects, every
    condition more than once, and no pair twice.
    """
    in_name = [re.fullmatch(r"(.+)[-_ ]+([^-_ ]+)", path.stem) for path in paths]
    candidates = [[(path.stem, path.parent.name) for path in paths]]
    if all(in_name):
        candidates.insert(0, [(match[1], match[2]) for match in in_name if match])
    for pairs in [*candidates, *([(b, a) for a, b in pairs] for pairs in candidates)]:
        subjects, conditions = (Counter(names) for names in zip(*pairs, strict=True))
        is_plain = 1 < len(conditions) <= len(subjects) and min(conditions.values()) > 1
        if is_plain and len(set(pairs)) == len(pairs) and not all(map(_is_code, conditions)):
            return pairs
    return [("", "")] * len(paths)


def _is_code(name: str) -> bool:
    return name[-1:].isdigit()


def _comparison(rows: list[Row], choices: Choices, protect: Sequence[Path]) -> Run:
    from apenmon.analysis.compare.measure import entries_of

    entries, settings = entries_of(rows, Path()), choices.settings()
    if baseline := same_name(choices.baseline):
        entries.sort(key=lambda entry: same_name(entry.condition) != baseline)
        if same_name(entries[0].condition) != baseline:
            raise InputError(f"The baseline {choices.baseline!r} is none of the conditions.")

    def run(report: Path, workers: Workers, progress: Progress) -> list[str]:
        from apenmon.analysis.compare.contrasts import left_out
        from apenmon.report.groups import report_comparison

        found = report_comparison(
            entries,
            settings,
            report,
            workers,
            progress,
            same_length=choices.same_length,
            protect=protect,
        )
        return list(dict.fromkeys(subject for subject, _ in left_out(found)))

    return run


def _study(rows: list[Row], choices: Choices, protect: Sequence[Path]) -> Run:
    from apenmon.analysis.study.protocol import Protocol, Span, subjects_of

    subjects = subjects_of([], rows, Path(), Span(), None)
    protocol = Protocol(
        choices.settings(), choices.reference or None, sweep=choices.sweep, floor=choices.floor
    )

    def run(report: Path, workers: Workers, progress: Progress) -> list[str]:
        from apenmon.report.groups import report_study

        cohort = report_study(subjects, protocol, report, workers, progress, protect=protect)
        if not cohort.cases:
            why = about(cohort.failures[0].subject.name, cohort.failures[0].reason)
            raise InputError.of("no_cases", "No file could be studied. {why}", why=why)
        return [failure.subject.name for failure in cohort.failures]

    return run
