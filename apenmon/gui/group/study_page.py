"""A study's page, which lists its cases and analyses them, and the banner of a signed-off case."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from math import isfinite
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QHeaderView, QLineEdit

from apenmon.analysis.workers import Workers
from apenmon.case.study_case import StudyCase
from apenmon.case.study_folder import StudyFolder, open_study
from apenmon.core.messages import InputError, Message, Text, about, as_field, joined, worded
from apenmon.core.progress import Progress
from apenmon.core.time_format import format_hms
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import FormDialog, pick_folder
from apenmon.gui.formatting import sentence
from apenmon.gui.group.analyses import failed_in
from apenmon.gui.group.dialog import ReportRun, show_in_desktop
from apenmon.gui.group.protocol_form import ProtocolForm
from apenmon.gui.widgets import (
    RESEARCH_USE,
    STRETCH,
    Banner,
    ElidedLabel,
    Label,
    Notice,
    Styled,
    Table,
    column,
    line_edit,
    push_button,
    row,
    signal,
    text_box,
)
from apenmon.live.recorder import note_ended
from apenmon.record.case_record import RecordEditor
from apenmon.record.entries import EXCLUSION_KEY, Edit, ExclusionEntry

if TYPE_CHECKING:
    from apenmon.analysis.study.folder import CaseCheck

_HEADINGS = ("Code", "Length", "Usable", "Protocol", "Review", "Missing")
_LOOK_EVERY_S = 2.0
_NOT_ENDED = (
    "Its recording broke off. Ending it lifts any blinding, so that it can be reviewed, analysed "
    "and exported. If the anaesthetic is still going on, go back and resume the case instead."
)
_NO_CASES = "No case yet. Go back and start one, or copy recordings to the folder of cases."


@dataclass
class _Listing:
    """What is known of the cases so far. A background job fills it in."""

    study: StudyFolder | None = None
    cases: list[StudyCase] = field(default_factory=list)
    checks: dict[StudyCase, "CaseCheck"] = field(default_factory=dict)
    notes: list[Text] = field(default_factory=list)
    steps: int = 0

    def fill(self, folder: Path, progress: Progress) -> None:
        from apenmon.analysis.study.folder import check_cases, passed_over, protocol_notes

        study = self.study = open_study(folder)
        cases = study.cases()
        self.notes = [*protocol_notes(study, cases), passed_over(study, cases)]
        self.cases, self.steps = cases, 1
        # What is missing is known in a moment. The usable share needs the whole signal.
        for with_signal in (False, True):
            checks = check_cases(study, cases, Workers(), progress, with_signal=with_signal)
            for case, check in zip(cases, checks, strict=True):
                self.checks[case] = check
                self.steps += 1


class StudyPage(Styled):
    """Lists each case with what it lacks. It keeps up with the folder while it is shown."""

    leaving = signal()
    reviewing = signal(object, object)
    """A case's file, and the protocol's settings."""
    study: StudyFolder

    def __init__(self) -> None:
        super().__init__()
        self.title, self.count = ElidedLabel(part="heading"), ElidedLabel(tone="muted")
        self.simulated = Label("SIMULATED", "badge", "accent")
        self.banner, self.table = Notice(), Table("Cases", _HEADINGS)
        self.details, self.notes = text_box("The chosen case"), text_box("Where cases differ")
        self.leave_out = push_button("Leave out…", self._ask_exclusion)
        self.end = push_button("End the case…", self._ask_end, "For a recording that broke off")
        self._for_case = (
            push_button("Review", self._review),
            push_button("Sign off…", self._ask_sign_off),
            self.leave_out,
            push_button("Change the code…", self._ask_code),
            self.end,
        )
        self.runner = ReportRun(self.banner, push_button("Analyse", self._analyse, part="primary"))
        self._lay_out()
        self.table.itemSelectionChanged.connect(self._describe_chosen)
        self.table.itemActivated.connect(self._review)
        self.runner.running.connect(self._show_busy)
        self._listing, self._progress = _Listing(), Progress()
        self._checking: BackgroundJob[None] = BackgroundJob(
            self, lambda _: None, self.banner.set_text
        )
        self._merging = BackgroundJob(self, self._show_merged, self._end_merging)
        self._cases: list[StudyCase] = []
        self._drawn: object = None
        self._state: object = None
        self._look_at = 0.0

    @property
    def is_settled(self) -> bool:
        return not (self._checking.busy or self._merging.busy or self._state is None)

    def show_study(self, study: StudyFolder) -> None:
        self.study, self._listing = study, _Listing()
        self.banner.set_text("")
        self.runner.offer(study.report if study.report.is_file() else None)
        self.look_again()

    def look_again(self) -> None:
        """Stop checking the cases, and list them anew when the page is next refreshed."""
        self._progress.cancel()
        self._checking.forget()
        self._state, self._look_at = None, 0.0

    def refresh(self) -> None:
        if monotonic() > self._look_at and not (self._checking.busy or self._merging.busy):
            self._look_at = monotonic() + _LOOK_EVERY_S
            if (state := self.study.state()) != self._state:
                self._state, self._listing, self._progress = state, _Listing(), Progress()
                self._checking.start(partial(self._listing.fill, self.study.folder, self._progress))
        self.study = self._listing.study or self.study
        if (drawn := (id(self._listing), self._listing.steps, self.is_settled)) != self._drawn:
            self._drawn = drawn
            self._draw()

    def _show_merged(self, notes: list[Message]) -> None:
        has_warning = any(note.is_warning for note in notes)
        self._end_merging(joined(notes), "caution" if has_warning else "good")

    def _end_merging(self, outcome: Text, tone: str = "alarm") -> None:
        self._show_busy(False)
        self.look_again()
        self.banner.set_text(outcome, tone)

    def _lay_out(self) -> None:
        self.table.setSelectionMode(Table.SelectionMode.SingleSelection)
        if header := self.table.header():
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setSectionResizeMode(len(_HEADINGS) - 1, QHeaderView.ResizeMode.Stretch)
        self._for_study = (
            push_button(
                "Protocol…", lambda: ProtocolForm(self, self.study, self.show_study).open()
            ),
            push_button("Add cases…", self._ask_other_copy, "From another laptop's copy"),
            push_button("Export…", self._export, "Without dates, names or free text, to share"),
            push_button("Show the folder", lambda: show_in_desktop(self.study.folder, self.banner)),
            push_button("Back", self.leaving.emit),
        )
        texts = (
            (column(Label(box.accessibleName(), "strong"), (box, 1), gap=4), 1)
            for box in (self.details, self.notes)
        )
        self.setLayout(
            column(
                row(self.title, self.simulated, (self.count, 1), *self._for_study, gap=10),
                self.banner,
                (self.table, 5),
                row(*self._for_case, STRETCH, Label(RESEARCH_USE, "strong", "muted")),
                (row(*texts, gap=10), 2),
                self.runner,
                gap=10,
            )
        )

    def _draw(self) -> None:
        listing, chosen = self._listing, self._chosen()
        self.title.set_text(self.study.title)
        self.simulated.setVisible(any(check.simulated for check in [*listing.checks.values()]))
        if listing.steps or not self._checking.busy or chosen is None:
            self._cases = listing.cases
            self.table.fill([_cells(case, listing.checks.get(case)) for case in self._cases])
            for case, item in zip(self._cases, self.table.rows(), strict=True):
                item.setSelected(chosen is not None and case.path == chosen.path)
            self.notes.setPlainText(_lines(listing.notes) or "All cases follow one protocol.")
        kept = [case for case in listing.cases if not case.record.exclusion]
        complete = sum(case in listing.checks and not listing.checks[case].missing for case in kept)
        signed = sum(case.review_state == "signed off" for case in kept)
        counts = (
            f"Cases: {len(listing.cases)}. Left out: {len(listing.cases) - len(kept)}. "
            f"Of the others, complete: {complete}, and signed off: {signed}."
        )
        counts = counts if listing.cases else _NO_CASES
        self.count.set_text(counts if self.is_settled else "Checking the cases…")
        self._describe_chosen()

    def _chosen(self) -> StudyCase | None:
        places = map(self.table.indexOfTopLevelItem, self.table.selectedItems())
        return next((self._cases[place] for place in places if place < len(self._cases)), None)

    def _describe_chosen(self) -> None:
        case = self._chosen()
        for button in self._for_case:
            button.setEnabled(case is not None and self.table.isEnabled())
        self.end.setVisible(case is not None and case.lacks_its_end)
        self.leave_out.setText("Take back in…" if case and case.record.exclusion else "Leave out…")
        lines = _details(case, self._listing.checks.get(case)) if case else ["Click on a case."]
        self.details.setPlainText(_lines([*lines]))

    def _show_busy(self, is_busy: bool) -> None:
        for widget in (self.table, self.runner.run, *self._for_study):
            widget.setEnabled(not is_busy)
        self._describe_chosen()

    def _review(self) -> None:
        if (case := self._chosen()) is None:
            return
        if case.is_running:
            self.banner.set_text(
                f"{case.code} is still being recorded. Review it once it has ended."
            )
        else:
            self.look_again()
            self.reviewing.emit(case.path, self.study.protocol.settings)

    def _ask_end(self) -> None:
        if (case := self._chosen()) is None:
            return

        def end() -> None:
            case.end()
            note_ended(case.path)
            self.look_again()

        title, buttons = f"Is the case {case.code} over?", ("It is over", "Cancel")
        FormDialog(self, title, {}, end, text=_NOT_ENDED, buttons=buttons).open()

    def _ask(
        self,
        title: str,
        text: Text,
        needed: dict[str, str],
        apply: Callable[[StudyCase, RecordEditor, dict[str, str]], object],
        *,
        is_edit: bool = True,
    ) -> None:
        """Ask for the `needed` texts, given with their hints, and then edit the chosen case."""
        if (case := self._chosen()) is None:
            return
        if is_edit and case.record.sign_offs:
            needed = needed | {name: needed.get(name, "") for name in ("Reason", "Initials")}
        fields = {name: line_edit(hint) for name, hint in needed.items()}

        def store() -> None:
            typed = _filled_in(fields)
            apply(case, case.editor(typed.get("Initials", ""), typed.get("Reason", "")), typed)
            self.look_again()

        buttons = (title, "Cancel")
        FormDialog(self, f"{title}: {case.code}", fields, store, text=text, buttons=buttons).open()

    def _ask_sign_off(self) -> None:
        check = self._listing.checks.get(case) if (case := self._chosen()) else None
        text: list[Text] = ["After this, an edit needs initials and a reason."]
        if check and check.missing:
            text.append(about("It still lacks", joined(check.missing, "; ")))
        self._ask(
            "Sign off",
            joined(text, "\n"),
            {"Initials": ""},
            lambda _, editor, typed: editor.sign_off(typed["Initials"]),
            is_edit=False,
        )

    def _ask_exclusion(self) -> None:
        def leave_out(_case: StudyCase, editor: RecordEditor, typed: dict[str, str]) -> None:
            editor.add(ExclusionEntry(reason=typed["Reason"]), is_implied=True)

        def take_back(_case: StudyCase, editor: RecordEditor, _typed: object) -> None:
            editor.change(EXCLUSION_KEY, None, is_implied=True)

        if (case := self._chosen()) and case.record.exclusion:
            text = "It will be included in analyses and exports again."
            self._ask("Take back in", text, {"Reason": ""}, take_back)
        else:
            text = "It is not analysed or exported. Its file is kept. The report gives the reason."
            self._ask("Leave out", text, {"Reason": "Such as consent withdrawn"}, leave_out)

    def _ask_code(self) -> None:
        self._ask(
            "Change the code",
            "For a code that was mistyped, or given on two laptops.",
            {"Code": ""},
            lambda case, editor, typed: self.study.recode(case, typed["Code"], editor),
        )

    def _ask_other_copy(self) -> None:
        def merge(folder: Path) -> None:
            other = folder.parent if folder.name == "cases" else folder
            self._merging.start(lambda: self.study.merge(open_study(other))[1])
            self.banner.set_text("Copying the cases…", "accent", button="")
            self._show_busy(True)

        pick_folder(self, "The other copy of this study", "", merge)

    def _export(self) -> None:
        from apenmon.gui.export import ask_export

        ask_export(self, [self.study.folder])

    def _analyse(self) -> None:
        def run(report: Path, workers: Workers, progress: Progress) -> list[str]:
            from apenmon.analysis.study.folder import plan_analysis
            from apenmon.report.groups import report_study

            study = open_study(self.study.folder)
            subjects, protocol, cache = plan_analysis(study, study.protocol, progress)
            study.prepare_report()
            return failed_in(
                report_study(subjects, protocol, report, workers, progress, cache=cache)
            )

        self.runner.start(run, self.study.report)


class SignOffBanner(Banner):
    """Says that the open case is signed off, and takes the initials and the reason for edits."""

    def __init__(self) -> None:
        super().__init__()
        self._editor: RecordEditor | None = None
        self.button.clicked.connect(self._unlock_or_lock)

    def follow(self, editor: RecordEditor | None) -> None:
        """Keep up with the open case, at each frame."""
        self._editor = editor
        if editor is None or not editor.record.sign_offs:
            self.hide()
        elif editor.reason:
            text = f"Edits are stored as after sign-off, by {editor.initials}: {editor.reason}"
            self.set_text(text, "accent", "Lock it again")
        else:
            text = f"{_signed(editor.record.sign_offs[-1])} An edit needs initials and a reason."
            self.set_text(text, "accent", "Edit after sign-off…")

    def _unlock_or_lock(self) -> None:
        editor = self._editor
        assert editor is not None

        def unlock() -> None:
            editor.initials, editor.reason = _filled_in(fields).values()

        fields = {"Initials": QLineEdit(editor.initials), "Reason": QLineEdit()}
        if editor.reason:
            editor.reason = ""
        elif window := self.window():
            text = "Both are stored with each edit. Afterwards, sign the case off again."
            FormDialog(window, "Edit after sign-off", fields, unlock, text=text).open()


def _filled_in(fields: dict[str, QLineEdit]) -> dict[str, str]:
    typed = {name: line.text().strip() for name, line in fields.items()}
    if empty := [name.lower() for name, text in typed.items() if not text]:
        raise InputError(f"Type the {' and the '.join(empty)}.")
    return typed


def _cells(case: StudyCase, check: "CaseCheck | None") -> list[str]:
    record = case.record
    missing = worded(joined(check.missing, "; "), as_field) or "Nothing" if check else "…"
    return [
        case.code,
        format_hms(check.length_s) if check and isfinite(check.length_s) else "",
        f"{check.usable_percent:.0f} %" if check and isfinite(check.usable_percent) else "",
        sentence(str(record.protocol or "recorded elsewhere")),
        "Left out" if record.exclusion else sentence(case.review_state),
        " ".join(missing.split()),
    ]


def _details(case: StudyCase, check: "CaseCheck | None") -> Iterator[Text]:
    record = case.record
    yield f"{case.code} is in the file {case.name}."
    yield record.exclusion and f"Left out: {record.exclusion}"
    yield from (about("Missing", text) for text in (check.missing if check else ()))
    yield from (about("Unlike the protocol", text) for text in (check.departures if check else ()))
    for edit in (edit for edit in record.edits if edit.initials):
        change = str(edit.entry) if edit.entry else f"removed {edit.was}"
        made = f"{edit.initials}, {_when(edit)}: {change} ({edit.reason})."
        yield _signed(edit) if edit in record.sign_offs else made


def _signed(sign_off: Edit) -> str:
    return f"Signed off by {sign_off.initials}, {_when(sign_off)}."


def _when(edit: Edit) -> str:
    return f"{datetime.fromisoformat(edit.made):%d %B %Y at %H:%M}"


def _lines(texts: list[Text]) -> str:
    return worded(joined(texts, "\n"), as_field)
