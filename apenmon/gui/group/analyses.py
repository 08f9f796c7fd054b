"""What `compare` and `study` each ask for, and the run that is made of the answers."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from PyQt6.QtWidgets import QCheckBox, QGridLayout, QWidget

from apenmon.analysis.workers import Workers
from apenmon.case.config import preset_names
from apenmon.core.messages import InputError, about
from apenmon.core.progress import Progress
from apenmon.drugs.doses import DRUGS
from apenmon.formats.cohort_table import Row, same_name
from apenmon.gui.formatting import KIND_NAMES, sentence, typed_number
from apenmon.gui.start.source import load_filled_in
from apenmon.gui.widgets import AUTOMATIC, STRETCH, Choice, Label, line_edit, row
from apenmon.pipeline.settings import Settings, override_keys

if TYPE_CHECKING:
    from apenmon.analysis.study.cohort import Cohort

Run = Callable[[Path, Workers, Progress], list[str]]
"""Writes the report, and returns the names of the subjects who were left out."""


class Analysis(QWidget):
    """The settings under the grid of recordings."""

    name: str
    title: str
    hint: str
    headings: ClassVar[dict[str, str]]
    """The grid's columns, by their names in a table for the command line."""
    required: tuple[str, ...]

    def _lay_out(self, epoch_hint: str, own_fields: Mapping[str, QWidget]) -> QGridLayout:
        self.preset = Choice({"": "Standard"} | {name: name for name in preset_names()})
        self.kind, self.channel = Choice(AUTOMATIC | KIND_NAMES), line_edit("The first usable one")
        self.epoch, self.rate, self.unit = map(line_edit, (epoch_hint, "Automatic", "Automatic"))
        fields = {"Preset": self.preset, "Signal": self.kind, "Channels": self.channel}
        fields |= {"Epoch": self.epoch, "Rate (Hz)": self.rate, "Unit": self.unit, **own_fields}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(7)
        for place, (name, field) in enumerate(fields.items()):
            field.setAccessibleName(name)
            grid.addWidget(Label(name), place // 3, 2 * (place % 3))
            grid.addWidget(field, place // 3, 2 * (place % 3) + 1)
            grid.setColumnStretch(2 * (place % 3) + 1, 1)
        return grid

    def prepare(self, grid: Sequence[dict[str, str]], protect: Sequence[Path]) -> Run:
        """Check what was filled in, before any work is done, and return the run."""
        rows = [Row(f"Row {number}", cells, number) for number, cells in enumerate(grid, 1)]
        if not rows:
            raise InputError("There is nothing to analyse. Add files, a folder or a table.")
        for listed in rows:
            if missing := [name for name in self.required if not listed.cells[name]]:
                advice = "Fill it in, or remove the row."
                raise InputError(f"{listed.origin} names no {missing[0]}. {advice}")
        return self._run_of(rows, protect)

    @abstractmethod
    def _run_of(self, rows: list[Row], protect: Sequence[Path]) -> Run:
        """Make the run. It is for another thread, so it reads no field itself."""

    def _settings(self) -> Settings:
        channel, epoch, unit = (
            line.text().strip() for line in (self.channel, self.epoch, self.unit)
        )
        rate = typed_number(self.rate.text(), "The rate")
        signal = {"kind": self.kind.value(), "channels": channel, "unit": unit, "rate_hz": rate}
        section = {"epoch": epoch}
        return load_filled_in(self.preset.value(), input=signal, eeg=section, heart=section)


class Comparison(Analysis):
    name, title = "compare", "Compare conditions"
    hint = "A row for each recording or range. Changes are from the baseline condition."
    headings: ClassVar = {
        "file": "File", "subject": "Subject", "condition": "Condition",
        "start_s": "Start", "end_s": "End", "range": "Or a named range",
    }  # fmt: skip
    required = ("subject", "condition", "file")

    def __init__(self) -> None:
        super().__init__()
        self.baseline = line_edit("The condition of the first row")
        self._lay_out("Automatic: the same for all", {"Baseline": self.baseline})

    def _run_of(self, rows: list[Row], protect: Sequence[Path]) -> Run:
        from apenmon.analysis.compare.measure import entries_of

        entries, settings = entries_of(rows, Path()), self._settings()
        if baseline := same_name(typed := self.baseline.text()):
            entries.sort(key=lambda entry: same_name(entry.condition) != baseline)
            if same_name(entries[0].condition) != baseline:
                raise InputError(f"The baseline {typed!r} is not one of the conditions.")

        def run(report: Path, workers: Workers, progress: Progress) -> list[str]:
            from apenmon.analysis.compare.contrasts import left_out
            from apenmon.report.groups import report_comparison

            found = report_comparison(entries, settings, report, workers, progress, protect=protect)
            channels = (found, *found.other_channels)
            subjects = (subject for channel in channels for subject, _ in left_out(channel))
            return list(dict.fromkeys(subjects))

        return run


class Study(Analysis):
    name, title = "study", "Study a cohort"
    hint = "A row for each patient, for dose-response and prediction probability."
    headings: ClassVar = {
        "file": "File", "start_s": "Start", "end_s": "End",
        "awake_start_s": "Awake from", "awake_end_s": "Awake to", "gas": "Gas", "doses": "Doses",
        "age": "Age", "weight": "kg", "height": "cm", "sex": "Sex",
    }  # fmt: skip
    required = ("file",)

    def __init__(self) -> None:
        super().__init__()
        self.reference = line_edit("Such as BIS or MOAA/S")
        self.floor, self.sweep = QCheckBox("Fit a floor"), QCheckBox("Sweep m, r and N")
        self.hold_gas = QCheckBox("Gas values are settings")
        self.fit_drug = Choice(AUTOMATIC | {drug: sentence(drug) for drug in ("volatile", *DRUGS)})
        own_fields = {"Reference": self.reference, "Fit to": self.fit_drug}
        grid = self._lay_out("As in the preset", own_fields)
        grid.addLayout(row(self.floor, self.sweep, self.hold_gas, STRETCH, gap=18), 3, 1, 1, 5)

    def _run_of(self, rows: list[Row], protect: Sequence[Path]) -> Run:
        from apenmon.analysis.study.protocol import Protocol, Span, subjects_of

        subjects = subjects_of([], rows, Path(), Span(), None)
        reference = self.reference.text().strip() or None
        sweep, floor = self.sweep.isChecked(), self.floor.isChecked()
        drug, hold_gas = self.fit_drug.value(), self.hold_gas.isChecked()
        settings = override_keys(self._settings(), {"drugs.fit": drug} if drug else {})
        protocol = Protocol(settings, reference, sweep=sweep, floor=floor, hold_gas=hold_gas)

        def run(report: Path, workers: Workers, progress: Progress) -> list[str]:
            from apenmon.report.groups import report_study

            cohort = report_study(subjects, protocol, report, workers, progress, protect=protect)
            return failed_in(cohort)

        return run


def failed_in(cohort: "Cohort") -> list[str]:
    """Name the cases that could not be studied. Raise if that is all of them."""
    if not cohort.cases:
        why = about(cohort.failures[0].subject.name, cohort.failures[0].reason)
        raise InputError.of("no_cases", "No file could be studied. {why}", why=why)
    return [failure.subject.name for failure in cohort.failures]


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
