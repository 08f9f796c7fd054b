"""The parts, commands and exports that the monitor's page and the review's have in common."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QBuffer, QObject
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QLayout, QMenu, QWidget

from apenmon.case.results import Results, export_csv
from apenmon.core.messages import InputError, as_message
from apenmon.core.output_file import Destination, OutputFile, as_output
from apenmon.core.own_output import is_own_output
from apenmon.formats.open_recording import open_recording
from apenmon.formats.record import export_record
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import FormDialog, pick_file
from apenmon.gui.layouts import Panels, ViewMenus
from apenmon.gui.monitor.bars import AgentQuestion, ChannelBar, Header, Messages, StatusBar
from apenmon.gui.preferences import Preferences
from apenmon.gui.record.forms import RecordContext
from apenmon.gui.record.lists import Events
from apenmon.gui.record.record_bar import RecordBar, why_closed
from apenmon.gui.start.earlier_answers import EarlierAnswers
from apenmon.gui.view import Frame, View
from apenmon.gui.widgets import Styled, column, command, menu, signal, text_box
from apenmon.session.base import Session

Writer = Callable[[OutputFile], None]
_CSV = "CSV table (*.csv)"


def save_png(widget: QWidget, destination: Destination) -> None:
    picture = QBuffer()
    widget.grab().save(picture, "PNG")
    as_output(destination).write(picture.data().data())


def _is_recording(path: Path) -> bool:
    """Whether a file that is not our own output can be read as a recording, given its rate."""
    try:
        return path.is_file() and not is_own_output(path) and bool(open_recording(path).tracks)
    except InputError as error:
        return any(as_message(error).flags())


class Exports(QObject):
    """Asks where to save the readings, the events or a picture, and reports the outcome."""

    saved = signal(str)
    failed = signal(object)
    native_dialogs = False
    """Not while a case runs: the system's own dialog would swallow the event keys."""

    def __init__(self, page: "CasePage", preferences: Preferences) -> None:
        super().__init__()
        self.job = BackgroundJob(page, self._report_saved, self.failed.emit)
        self._page, self._preferences = page, preferences

    def ask_csv(self) -> None:
        self._ask("Export the readings", "-readings.csv", self._write_csv)

    def ask_events(self) -> None:
        results, record = self._page.frame.results, self._page.session.record_editor.record
        record = record.with_markers(results.markers()).with_patient(results.drugs.patient)
        write = self._in_background(export_record, record, results.started)
        self._ask("Export the events", "-events.csv", write)

    def ask_png(self) -> None:
        self._ask("Export a picture", ".png", self._write_png, "PNG picture (*.png)")

    def abandon(self) -> None:
        """Stop waiting for the export that is running. It leaves a whole file, or none."""
        self.job.forget()

    def _report_saved(self, path: Destination) -> None:
        self.saved.emit(f"Saved {path}")

    def _ask(self, title: str, ending: str, write: Writer, filters: str = _CSV) -> None:
        def chosen(path: Path) -> None:
            self._preferences.set("export_folder", str(path.parent))
            inputs = [*filter(None, [recording]), *self._page.frame.status.settings.input_files]
            try:
                # The dialog has asked whether to replace it, which stands for --force.
                force = None if _is_recording(path) else True
                write(OutputFile(path, inputs, force, is_live=status.live).check())
            except InputError as error:
                self.failed.emit(as_message(error))

        status = self._page.frame.status
        name = re.sub(r"[^\w-]+", "_", status.title).strip("_")[:80] or "apenmon"
        # A shortcut's working folder is nowhere that a user would look.
        recording = self._page.session.path or status.recording
        folder = self._preferences.export_folder or (str(recording.parent) if recording else "")
        name, native = name + ending, self.native_dialogs
        pick_file(self._page, title, folder, filters, chosen, save_as=name, native=native)

    def _in_background(self, write: Callable[..., Destination], *contents: object) -> Writer:
        """Make a writer that calls `write(path, *contents)` on another thread."""
        return lambda path: self.job.start(partial(write, path, *contents))

    def _write_csv(self, path: OutputFile) -> None:
        results, measures = self._page.frame.results, [*self._page.frame.status.measures]
        channels, models = results.snapshots(), results.drugs.models
        code = self._page.session.record_editor.record.patient.code
        self.job.start(partial(export_csv, path, channels, measures, results.started, models, code))
        self._page.status_bar.show_message(f"Saving {path} …")

    def _write_png(self, path: OutputFile) -> None:
        save_png(self._page, path)
        self._report_saved(path)


class CasePage(Styled):
    """Shows one session. The window attaches it, and then calls `refresh` for each frame."""

    leaving = signal()
    session: Session
    frame: Frame
    header: Header

    def __init__(
        self,
        preferences: Preferences,
        window_actions: Sequence[QAction],
        status_bar: StatusBar,
        exports: type[Exports],
    ) -> None:
        super().__init__()
        self.events, self.channel_bar, self.messages = Events(), ChannelBar(), Messages()
        self.status_bar, self.record_bar = status_bar, RecordBar(self._record_context)
        self.exports = exports(self, preferences)
        self.analysis = command(
            self, "Change the rule, m or the epoch…", self._ask_analysis, "A", name="Analysis…"
        )
        self.csv = command(self, "Readings as CSV…", self.exports.ask_csv, "Ctrl+S")
        self.record_csv = command(self, "Events as CSV…", self.exports.ask_events, "Ctrl+E")
        log = command(self, "Messages…", lambda: self._show("Messages", self.messages.log), "I")
        keys = command(self, "Keys…", lambda: self._show_keys(window_actions), "F1")
        *appearance, manual, self.quit = window_actions
        self.view_menus, self._last_in_view = ViewMenus(self, preferences), (*appearance, None, log)
        self.help_menu = menu(self, "Help", manual, keys)
        self._preferences = preferences
        for report in (self.record_bar.reported, self.messages.notified, self.exports.saved):
            report.connect(status_bar.show_message)
        self.agent_question, self.earlier = AgentQuestion(), EarlierAnswers(preferences)
        self.agent_question.answered.connect(lambda agent: self.session.set_facts(agent=agent))
        self.earlier.accepted.connect(lambda answers: self.session.set_facts(**answers.facts()))
        for failure in (self.record_bar.failed, self.exports.failed):
            failure.connect(self.messages.warn)
        self.events.opened.connect(self.record_bar.change_marker)
        self.messages.problems.button.clicked.connect(self.leaving)

    @abstractmethod
    def refresh(self) -> None:
        """Draw the next frame."""

    @abstractmethod
    def is_settled(self) -> bool:
        """Whether all that is computed in the background has been drawn."""

    @abstractmethod
    def _ask_analysis(self) -> None:
        """Open the form that changes the analysis."""

    @abstractmethod
    def _entry_times(self) -> tuple[float, Callable[[], float]]:
        """Return the time of a new entry, and what tells how far the case has got."""

    @abstractmethod
    def _stretch(self) -> tuple[float, float] | None:
        """Return the start and end of the range that a key marks, if there is one."""

    def _attach(self, session: Session, results: Results, view: View) -> None:
        self.session, self.frame = session, Frame(session.status(), results, view)
        self.messages.clear()
        self.status_bar.show_message("")

    def _next_frame(self) -> Frame:
        self.frame = Frame(self.session.status(), self.frame.results, self.frame.view)
        return self.frame

    def _draw_common_parts(self, frame: Frame) -> None:
        is_anaesthetic = frame.view.layout.has_anaesthetic
        self.record_bar.refresh(is_anaesthetic=is_anaesthetic, is_blinded=frame.status.blinded)
        is_open = not why_closed(frame.status)
        self.status_bar.hint.set_text(self.record_bar.hint if is_open else "")
        self.agent_question.setVisible(is_open and is_anaesthetic and "" in frame.agents)
        self.earlier.offer_for(self.session.path if is_open else None, frame.results.record.setup)
        for part in (self.messages, self.channel_bar, self.events):
            part.draw(frame)

    def _make_view_menu(self, first: QMenu | QAction, timescale: QMenu) -> QMenu:
        menus, bar = self.view_menus, self.channel_bar
        charts = (first, menus.panel_menu, bar.show_menu, bar.overlay_menu)
        signal_scales = (menus.gain_menu, timescale)
        self.view_menu = menu(
            self, "View", *charts, None, *signal_scales, None, *self._last_in_view
        )
        return self.view_menu

    def _banners(self) -> tuple[QWidget, ...]:
        # The questions come first, so that a new warning moves no button under the pointer.
        return self.agent_question, self.earlier, self.messages

    def _lay_out_around(self, body: QLayout) -> None:
        above = (self.header, self.record_bar)
        self.setLayout(column(*above, (body, 1), self.status_bar, margin=(6, 3, 6, 3), gap=4))
        for panels in self.findChildren(Panels):
            panels.resized.connect(self._preferences.save)

    def _record_context(self) -> RecordContext:
        status, (time_s, latest_s) = self.frame.status, self._entry_times()
        known = self.frame.results, status.settings, status.agent
        return RecordContext(self.session, time_s, self._stretch(), latest_s, *known)

    def _show_keys(self, window_actions: Sequence[QAction]) -> None:
        native = QKeySequence.SequenceFormat.NativeText
        lines = (
            f"{action.shortcut().toString(native)}\t{action.whatsThis()}"
            for action in dict.fromkeys([*self.findChildren(QAction), *window_actions])
            if not action.shortcut().isEmpty()
        )
        self._show("Keys", lines)

    def _show(self, title: str, lines: Iterable[str]) -> None:
        text, line_height = text_box(title, "\n".join(lines)), self.fontMetrics().height()
        text.setTabStopDistance(9 * line_height)
        text.setMinimumSize(36 * line_height, 30 * line_height)
        FormDialog(self, title, {"": text}).open()
