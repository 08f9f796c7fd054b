"""The first page: choose live streams, a recording or the demo."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFrame, QStackedLayout, QWidget

from apenmon.case.channels import SourceChannel
from apenmon.case.facts import stored_facts
from apenmon.core.liblsl import lsl_problem
from apenmon.core.messages import InputError, Text, as_message
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import pick_folder
from apenmon.gui.group.analyses import Comparison, Study
from apenmon.gui.group.dialog import GroupButton
from apenmon.gui.group.study_page import StudyPage
from apenmon.gui.preferences import Preferences, SourceOptions
from apenmon.gui.start.earlier_answers import EarlierAnswers
from apenmon.gui.start.help_menu import HelpMenu
from apenmon.gui.start.live_sources import ResumeOffer, StreamList, ask_board
from apenmon.gui.start.recordings import FilePreview, RecentFiles
from apenmon.gui.start.setup import Setup
from apenmon.gui.start.source import Source, gas_choices, identity
from apenmon.gui.start.study_bar import StudyBar
from apenmon.gui.widgets import (
    RESEARCH_USE,
    STRETCH,
    Banner,
    Choice,
    ElidedLabel,
    Label,
    Notice,
    card,
    column,
    command,
    push_button,
    row,
    signal,
    tool_button,
)
from apenmon.live.demo import demo_session
from apenmon.live.discovery import StreamWatcher
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.record.entries import PatientEntry, SetupEntry
from apenmon.session.base import Session
from apenmon.session.replay import replay_session
from apenmon.session.review import ReviewSession
from apenmon.session.status import Status

_PURPOSE = "Approximate entropy of EEG, ECG and RR intervals, beside the anaesthetic"
_MARGIN = 14
_QUICK_READ_S = 0.2
_FINDING_S = 2.0
_NOT_SET_UP = SetupEntry()


class StartPage(QWidget):
    launched = signal(object)
    """A session that has not been started."""

    def __init__(self, preferences: Preferences, theme_action: QAction) -> None:
        super().__init__()
        self._preferences = preferences
        self.banner, self.setup = Notice(), Setup(preferences)
        self.resume, self.earlier = ResumeOffer(preferences), EarlierAnswers(preferences)
        self.streams = StreamList(preferences.streams)
        self.preview = FilePreview()
        self._previewed: tuple[object, Settings | None] = None, None
        self.heading = ElidedLabel(part="heading")
        self.recent, self.review_offer = RecentFiles(preferences, "Recent"), Banner()
        self._recorded = Path()
        self.start = push_button("Start", self._start, part="primary")
        self.review = push_button("Review", lambda: self._open(ReviewSession), part="primary")
        self.compare, self.study = GroupButton(Comparison), GroupButton(Study)
        self.study_bar, self.study_page = StudyBar(self, preferences), StudyPage()
        self.help = HelpMenu(self)
        self._file_note = ElidedLabel(tone="muted")
        self.demo_drug = Choice({"desflurane": "Desflurane", "propofol": "Propofol"})
        self.demo_drug.setMinimumContentsLength(len("Desflurane"))
        self.demo_drug.setAccessibleName("The demo's drug")
        self._lay_out(theme_action)
        self.streams.changed.connect(lambda: self._choose(Source(streams=self.streams.ticked)))
        self.streams.itemChanged.connect(lambda: self.show_error(""))
        self.study_bar.changed.connect(self._follow_study)
        self.study_bar.failed.connect(self.show_error)
        self.study_bar.listing.connect(self._show_study_page)
        self.study_page.leaving.connect(self._leave_study_page)
        self.study_page.reviewing.connect(lambda *case: self.launched.emit(ReviewSession(*case)))
        self.setup.input_changed.connect(self._inspect_again)
        self.banner.button.clicked.connect(lambda: self.show_error(""))
        self.recent.opened.connect(self.review_file)
        self.review_offer.button.clicked.connect(lambda: self.review_file(self._recorded))
        self.earlier.accepted.connect(self._use)
        self.resume.button.clicked.connect(self._resume)
        command(self._content, "Open a recording…", self.recent.ask, "Ctrl+O")
        command(self._content, "Run the demo", self._run_demo, "Ctrl+D")
        command(self._content, "Start", self.start.click, "Ctrl+Return")
        self._watcher: StreamWatcher | None = None
        self._can_watch, self._finding_until = True, 0.0
        self._is_sender_in_doubt = self._had_preset_facts = False
        self._inspection = BackgroundJob(self, self._list_channels, self._show_unreadable)
        # Whatever is wrong with the file is said when its channels are read.
        self._stored: BackgroundJob[tuple[SetupEntry, PatientEntry]] = BackgroundJob(
            self, lambda facts: self._fill(*facts), lambda _: self._fill()
        )
        self._columns: list[SourceChannel] = []
        self.source = Source()
        self._choose(Source())
        if preferences.study:
            self.study_bar.open(Path(preferences.study))

    @property
    def shows_study(self) -> bool:
        return self._pages.currentWidget() is self.study_page

    def refresh(self) -> None:
        if self.shows_study:
            return self.study_page.refresh()
        if self._watcher is None and self._can_watch:
            # If LSL fails to start, that is said once, and recordings still open.
            self._can_watch = False
            self._watcher, self._can_watch = StreamWatcher(), True
            self._finding_until = monotonic() + _FINDING_S
            if problem := lsl_problem():
                self.streams.empty.set_text(problem, "caution")
                self.setup.publish.setEnabled(False)
        if self._watcher:
            # A stream that has not been found again yet is not gone, and keeps its filled-in form.
            earlier = self.streams.entries if monotonic() < self._finding_until else {}
            found = earlier | {entry.uid: entry for entry in self._watcher.entries()}
            self.streams.list([*found.values()])
        self.setup.gas.offer(gas_choices(self.source, self._columns, self.streams.entries.values()))
        self.start.setEnabled(self.source != Source() and not self._is_reading)
        self.review.setEnabled(self.start.isEnabled())
        self.preview.follow(self.source.path, self._preview_settings())

    @property
    def _is_reading(self) -> bool:
        return self._stored.busy or self._inspection.busy

    def stop_discovery(self) -> None:
        """Stop looking for streams, until the next refresh."""
        if self._watcher:
            self._watcher.close()
            self._watcher = None

    def show_outcome(self, status: Status) -> None:
        """Show how a session ended: its error, or where it was recorded."""
        self.resume.search()
        self.study_bar.look_again()
        self.review_offer.hide()
        self._is_sender_in_doubt = as_message(status.message).code == "sender_in_doubt"
        has_failed = status.state == "failed"
        if has_failed and not (status.live and status.position_s):
            # It did not open, so the form stays as it was, to be put right.
            self.setup.preset_facts.setChecked(self._had_preset_facts)
        else:
            # The next case is another patient, and this one's facts may have been corrected.
            self._choose(self.source)
        if has_failed:
            self.show_error(status.message)
        elif status.recording:
            self._recorded = status.recording
            text = f"The case was recorded to {self._recorded}"
            self.review_offer.set_text(text, "good", "Review it")

    def show_error(self, message: Text) -> None:
        """Show an error until the user dismisses it or chooses again. An empty one clears it."""
        self.setup.highlight_fields(message)
        banner = self.study_page.banner if self.shows_study else self.banner
        banner.set_text(message)

    def choose_file(self, path: Path) -> None:
        self._choose_other(Source(path=path))

    def choose_folder(self, folder: Path) -> None:
        self._preferences.vscapture_folder = str(folder)
        self._choose_other(Source(folder=folder))

    def choose_board(self, address: str) -> None:
        self._choose_other(Source(board=address))

    def review_file(self, path: Path, analysis: Mapping[str, Any] | None = None) -> None:
        """Review a file with the facts that it holds. Raises `InputError` for a bad preset."""
        path = path.absolute()
        answers = SourceOptions(epoch=self._preferences.epoch_for(str(path)))
        settings = override_settings(self.setup.settings(Source(), answers), analysis or {})
        self._launch(ReviewSession(path, settings))

    def _choose_other(self, source: Source) -> None:
        self.show_error("")
        self.streams.untick_all()
        self._choose(source)

    def _show_study_page(self) -> None:
        assert self.study_bar.study is not None
        self.stop_discovery()
        self.study_page.show_study(self.study_bar.study)
        self._pages.setCurrentWidget(self.study_page)

    def _leave_study_page(self) -> None:
        self.study_page.look_again()
        self._pages.setCurrentIndex(0)
        self.study_bar.open(self.study_page.study.folder)

    def _follow_study(self) -> None:
        """Only a live case belongs to the open study. A recording is read with the preset."""
        study = None if self.source.path else self.study_bar.study
        self.setup.follow(study)
        live = "Start the study's case" if study else "Start monitoring"
        self.start.setText("Start the replay" if self.source.path else live)

    def _choose(self, source: Source) -> None:
        self.source, self._columns = source, []
        self._stored.forget()
        self._inspection.forget()
        self.setup.fill(SourceOptions(), live=source.path is None)
        self.earlier.offer_for(None, SetupEntry())
        heading = f"Set up {source.title}" if source.title else "Choose a source on the left"
        self.heading.set_text(heading)
        self._follow_study()
        self.review.setVisible(source.path is not None)
        self._describe_last_file()
        if source.path:
            self.setup.setEnabled(False)
            self.start.setEnabled(False)
            self._stored.start(partial(stored_facts, source.path))
            # Most records are read at once, and then the form need not flicker.
            self._stored.wait(_QUICK_READ_S)
        else:
            self._fill()

    def _list_channels(self, columns: list[SourceChannel]) -> None:
        self._columns = columns
        self.setup.note_channels("")
        self.setup.list_channels(columns)

    def _show_unreadable(self, problem: Text) -> None:
        self._columns = []
        self.setup.note_channels("The channels could not be read.")
        self.show_error(problem)

    def _fill(self, setup: SetupEntry = _NOT_SET_UP, patient: PatientEntry | None = None) -> None:
        """Fill the form with what is stored with the chosen case, and read its channels."""
        key, path = self.source.key, self.source.path
        stored = SourceOptions.of(setup.stated | {"age": patient and patient.age})
        self.setup.fill(stored, live=path is None)
        if path or not self.study_bar.study:
            self.setup.epoch.setText(self._preferences.epoch_for(key))
        self.setup.setEnabled(True)
        if path:
            self.earlier.offer_for(path, setup)
        else:
            self.earlier.offer_for_live(key)
        self._inspect()

    def _use(self, answers: SourceOptions) -> None:
        self.setup.fill_in(answers.model_dump(exclude_defaults=True))
        self.show_error("")
        self._inspect()

    def _inspect(self) -> None:
        self._inspection.forget()
        self.start.setEnabled(False)
        self.setup.note_channels("")
        if self.source != Source() and (settings := self._settings(self.setup.answers())):
            self.setup.note_channels("Reading the channels…")
            self._inspection.start(partial(self.source.columns, settings))

    def _inspect_again(self) -> None:
        if not self._columns:
            self.show_error("")
            self._inspect()

    def _settings(self, answers: SourceOptions) -> Settings | None:
        try:
            return self.setup.settings(Source(), answers)
        except InputError as error:
            self.show_error(as_message(error))
            return None

    def _preview_settings(self) -> Settings | None:
        """The form's settings. None until the channels are known, and while a field is wrong."""
        if self.source.path is None or self._is_reading:
            return None
        setup = self.setup
        choices = setup.answers(), setup.preset.value(), setup.preset_facts.isChecked()
        if choices != self._previewed[0]:
            self._previewed = choices, None
            with suppress(InputError):
                self._previewed = choices, setup.settings(Source(), setup.answers())
        return self._previewed[1]

    def _open(self, make: Callable[[Path, Settings], Session]) -> None:
        """Open the chosen file. The form's facts go into its record, and not into the settings."""
        path, answers = self.source.path, self.setup.answers()
        if path and self._settings(answers):
            session = make(path, self.setup.settings(Source(), SourceOptions(epoch=answers.epoch)))
            session.set_facts(**self.setup.changed_facts())
            self._preferences.remember(self.source.key, answers, live=False)
            self._preferences.note_opened(path)
            self._launch(session)

    def _start(self) -> None:
        source, preferences, answers = self.source, self._preferences, self.setup.answers()
        if source.path:
            self._open(partial(replay_session, hold_at_end=True))
        elif self._settings(answers):
            study, code = self.study_bar.study, self.study_bar.code.text()
            try:
                session = self.setup.live_session(source, self._columns, study, code)
            except InputError as error:
                return self.show_error(as_message(error))
            if study:
                self.study_bar.note_started()
            preferences.remember(source.key, answers, live=True)
            preferences.record = self.setup.record.isChecked()
            preferences.streams = [identity(entry) for entry in source.streams]
            self._launch(session)

    def _resume(self) -> None:
        # Streams are ticked from memory, so a tick is the user's word only once it was asked for.
        ticked = self.source.streams if self._is_sender_in_doubt else ()
        self.launched.emit(self.resume.session(ticked, publish=self.setup.publish.isChecked()))

    def _run_demo(self) -> None:
        # The options of a chosen source do not apply to the demo.
        answers = SourceOptions() if self.source.key else self.setup.answers()
        if settings := self._settings(SourceOptions(kind=answers.kind, age=answers.age)):
            self._launch(demo_session(settings, self.demo_drug.value()))

    def _launch(self, session: Session) -> None:
        self.show_error("")
        self._preferences.set("preset", self.setup.preset.value())
        self._had_preset_facts = self.setup.preset_facts.isChecked()
        self.setup.preset_facts.setChecked(False)
        self.launched.emit(session)

    def _ask_folder(self, then: Callable[[Path], object]) -> None:
        last = self._preferences.vscapture_folder
        pick_folder(self, "The folder that VSCapture runs in", last, then)

    def _ask_board(self) -> None:
        ask_board(self, self._preferences, self.choose_board)

    def _describe_last_file(self) -> None:
        recent = self._preferences.recent
        self.recent.setVisible(bool(recent))
        note = f"Last: {Path(recent[0]).name}" if recent else "EDF, BDF, XDF or a text table"
        self._file_note.set_text(note)

    def _lay_out(self, theme_action: QAction) -> None:
        hint = Label("Tick one, or several: EEG, ECG, gas and vital signs.", tone="muted")
        live = row(Label("Live streams", "heading"), STRETCH, hint)
        about_demo = ElidedLabel("A simulated case, sped up", tone="muted")
        about_folder = ElidedLabel("Its folder: BIS, GE, Dräger or Philips", tone="muted")
        about_board = ElidedLabel("OpenBCI, Muse or Unicorn, through BrainFlow", tone="muted")
        tip = "Open the last case in VSCapture's folder"
        review_folder = push_button("Review…", lambda: self._ask_folder(self.review_file), tip)
        tip = "Monitor the folder that VSCapture is writing"
        follow_folder = push_button("Follow…", lambda: self._ask_folder(self.choose_folder), tip)
        tip = "Choose a recording, and fill in the form before it is opened"
        set_up = push_button("Set up…", lambda: self.recent.ask(self.choose_file), tip)
        open_file = push_button("Open…", self.recent.ask)
        demo = push_button("Run the demo", self._run_demo)
        sources = column(
            (card(column(live, self.streams, margin=_MARGIN, gap=10)), 1),
            _source_card("VSCapture", about_folder, review_folder, follow_folder),
            _source_card("EEG board", about_board, push_button("Connect…", self._ask_board)),
            _source_card("Recording", self._file_note, self.recent, set_up, open_file),
            self.preview,
            _source_card("Demo", about_demo, self.demo_drug, demo),
            gap=10,
        )
        setup = column(
            self.heading,
            self.earlier,
            (self.setup, 1),
            (self.preview.text, 2),
            row(STRETCH, self.start, self.review),
            margin=_MARGIN,
        )
        title = (Label("apenmon", "name"), (ElidedLabel(_PURPOSE, tone="muted"), 1))
        theme = tool_button(theme_action, "Theme")
        groups = (self.study_bar.menu, self.compare, self.study)
        self._content = QWidget()
        self._content.setObjectName("sources")
        self._content.setLayout(
            column(
                row(*title, *groups, theme, self.help.button, gap=16),
                self.resume,
                self.review_offer,
                self.banner,
                self.study_bar,
                (row((sources, 1), (card(setup), 1), gap=10), 1),
                row(STRETCH, Label(RESEARCH_USE, "strong", "muted")),
                gap=10,
            )
        )
        sources_page = QWidget()
        sources_page.setLayout(row(self._content))
        self._pages = QStackedLayout()
        self._pages.addWidget(sources_page)
        self._pages.addWidget(self.study_page)
        self.setLayout(row(self._pages, margin=_MARGIN))


def _source_card(name: str, note: Label, *buttons: QWidget) -> QFrame:
    return card(row((column(Label(name, "heading"), note, gap=2), 1), *buttons, margin=_MARGIN))
