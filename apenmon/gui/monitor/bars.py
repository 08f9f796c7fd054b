"""The bars that the monitor and the review share: header, channels, banners and status line."""

from collections import deque
from collections.abc import Iterable, Mapping
from functools import partial
from time import monotonic

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFrame, QMenu, QMenuBar, QSizePolicy, QWidget

from apenmon.core.messages import Message, Text, as_message
from apenmon.core.streams import Kind
from apenmon.core.time_format import format_hms
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.doses import DRUGS
from apenmon.gui.appearance import MAX_OVERLAID
from apenmon.gui.formatting import in_case, sentence
from apenmon.gui.view import Frame, View
from apenmon.gui.widgets import (
    RESEARCH_USE,
    STRETCH,
    Banner,
    Combo,
    ElidedLabel,
    Label,
    column,
    command,
    menu,
    push_button,
    row,
    signal,
    tool_button,
)
from apenmon.pipeline.reading import COLUMNS
from apenmon.session.status import Status

_LONGEST_LABEL = 16
_MESSAGE_S = 15.0
_MAX_SHOWN = 2
_MAX_NOTICES = 3
_MAX_KEPT = 500
# An edit that is not stored has a banner of its own, for as long as that is true.
_MENDABLE = {"drug_blank", "edit_not_stored"}
# Each has a chart, or an entry of its own in the menu. The menu offers all the others.
_CHARTED = {"depth_index", "trend", "apen", "apen_fixed", "r", "sef95", "bsr", "et", "ce"}
_CHARTED |= {f"{drug}_ce" for drug in DRUGS}


class Header(QWidget):
    """The top line: the menus, what is shown, any alert, and the few buttons."""

    def __init__(self, menus: Iterable[QMenu], *buttons: QWidget) -> None:
        super().__init__()
        self.menu_bar = QMenuBar()
        # Each page has its own, and a Mac has one at the top of the screen for them all.
        self.menu_bar.setNativeMenuBar(False)
        self.menu_bar.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        for each in menus:
            self.menu_bar.addMenu(each)
        self.title = ElidedLabel(part="heading")
        self.simulated = Label("SIMULATED", "badge", "accent")
        self.alert = Label(part="badge", tone="alarm")
        named = (self.title, self.simulated, self.alert)
        self.setLayout(row(self.menu_bar, STRETCH, *named, STRETCH, row(*buttons, gap=4), gap=10))

    def draw(self, status: Status, breaches: Mapping[str, str]) -> None:
        self.title.set_text(status.title)
        self.simulated.setVisible(status.simulated)
        self.alert.setVisible(bool(breaches))
        if breaches:
            label, breach = next(iter(breaches.items()))
            more = f", and {len(breaches) - 1} more" if len(breaches) > 1 else ""
            self.alert.set_text(f"{label[:_LONGEST_LABEL]} {breach}{more}")


class ChannelBar(QWidget):
    """Chooses the channel that is shown, and what is drawn with it."""

    def __init__(self) -> None:
        super().__init__()
        self.channels = Combo(min_chars=6, name="Channel")
        self.channels.setToolTip("Channel (C for the next)")
        self.channels.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.channels.activated.connect(self._switch)
        self.next = command(self, "Next channel", partial(self._step, 1), "C")
        self.previous = command(self, "Previous channel", partial(self._step, -1), "Shift+C")
        self.all = command(self, "Overlay the channels", self._overlay_all, "O", checkable=True)
        self.fixed = command(self, "ApEn at r = 0.2", self._toggle_fixed, "E", checkable=True)
        self.r = command(self, "Tolerance r", partial(self._toggle_extra, "r"), "R", checkable=True)
        self.overlay_menu = menu(self, "Overlay", self.all, None)
        self.show_menu = menu(self, "Add a chart", self.fixed, self.r)
        self.setLayout(row(self.channels))
        self.overlays: dict[str, QAction] = {}
        self.optional: dict[str, QAction] = {}
        self._view = View()
        self._listed: object = None

    def draw(self, frame: Frame) -> None:
        view = self._view = frame.view
        labels = [channel.label for channel in frame.status.channels]
        kinds = {channel.kind for channel in frame.status.channels}
        listed = (labels, kinds, frame.status.measures, view.layout.has_anaesthetic)
        if listed != self._listed:
            self._listed = listed
            self._list(labels, _optional_columns(frame, kinds))
        self.channels.setCurrentIndex(labels.index(frame.channel.label) if labels else -1)
        self.overlay_menu.setEnabled(len(labels) > 1 and not frame.status.blinded)
        self.show_menu.setEnabled(not frame.status.blinded)
        self.fixed.setChecked(view.show_fixed)
        self.all.setChecked(bool(frame.overlaid))
        for name, action in {"r": self.r, **self.optional}.items():
            action.setChecked(view.extra == name)
        drawn = {channel.label for channel in frame.overlaid}
        has_room = len(drawn) < MAX_OVERLAID - 1
        for label, action in self.overlays.items():
            action.setChecked(label in drawn or label == frame.channel.label)
            action.setEnabled(label in drawn or (has_room and label != frame.channel.label))

    def _list(self, labels: list[str], optional: dict[str, str]) -> None:
        self.channels.clear()
        self.channels.addItems(labels)
        self.channels.setVisible(len(labels) > 1)
        for old in (*self.overlays.values(), *self.optional.values()):
            old.setVisible(False)
            old.deleteLater()
        self.overlays = {
            label: command(
                self.overlay_menu, label, partial(self._toggle_overlay, label), checkable=True
            )
            for label in labels
        }
        self.optional = {
            name: command(self.show_menu, label, partial(self._toggle_extra, name), checkable=True)
            for name, label in optional.items()
        }

    def _switch(self, index: int) -> None:
        self._view.channel = self.channels.itemText(index)

    def _step(self, step: int) -> None:
        if count := self.channels.count():
            self.channels.setCurrentIndex((self.channels.currentIndex() + step) % count)
            self._switch(self.channels.currentIndex())

    def _overlay_all(self) -> None:
        first = list(self.overlays)[:MAX_OVERLAID]
        self._view.overlaid = set(first) if self.all.isChecked() else set()

    def _toggle_overlay(self, label: str) -> None:
        self._view.overlaid ^= {label}

    def _toggle_fixed(self) -> None:
        self._view.show_fixed = not self._view.show_fixed

    def _toggle_extra(self, name: str) -> None:
        self._view.extra = None if self._view.extra == name else name


def _optional_columns(frame: Frame, kinds: set[Kind]) -> dict[str, str]:
    """The label of each column that the optional chart can show, by its name in the results."""
    built_in = {
        name: declared.label
        for name, declared in COLUMNS.items()
        if name not in _CHARTED and any(map(declared.applies_to, kinds))
        if declared.subject != "drug" or frame.view.layout.has_anaesthetic
    }
    return built_in | dict(frame.status.measures)


class StatusBar(QWidget):
    """The bottom line: what is connected, what is recorded, the latest message, and a hint."""

    def __init__(self) -> None:
        super().__init__()
        self.connection, self.recording = ElidedLabel(), ElidedLabel()
        self.message, self.hint = ElidedLabel(), ElidedLabel(tone="muted")
        self.disclaimer = Label(RESEARCH_USE, "strong", "muted")
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        labels = (self.connection, self.recording, (self.message, 1), self.hint, self.disclaimer)
        self.parts = row(*labels, margin=(6, 0, 6, 0), gap=18)
        self.setLayout(self.parts)
        self._shown_at_s = 0.0

    def show_message(self, text: Text) -> None:
        """Show a message for a while."""
        self._shown_at_s = monotonic()
        self.message.set_text(in_case(text))

    def draw(self, status: Status) -> None:
        links = "\n".join(f"{link.name}: {in_case(link.text)}" for link in status.links)
        self.connection.set_text(*connection_state(status), tip=links)
        self.recording.set_text(*recording_state(status), tip=str(status.recording or ""))
        # However long the rest, these two keep room for their first words.
        for label, share in ((self.connection, 5), (self.recording, 8)):
            needed = label.fontMetrics().horizontalAdvance(label.text())
            label.setMinimumWidth(min(needed, self.width() // share))
        # The file's name gives way to a message.
        self.recording.setMaximumWidth(self.width() // (8 if self.message.text() else 1))
        self._expire_message()

    def _expire_message(self) -> None:
        if monotonic() - self._shown_at_s > _MESSAGE_S:
            self.message.set_text("")


def connection_state(status: Status) -> tuple[str, str]:
    if status.state == "failed":
        return "✕ Stopped by an error", "alarm"
    if status.state == "ended":
        return f"■ Ended at {format_hms(status.position_s)}", ""
    if status.state == "starting":
        return f"○ {sentence(status.message) or 'Starting'}", ""
    if broken := [link for link in status.links if not link.healthy]:
        more = f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        return f"✕ {broken[0].name}: {in_case(broken[0].text)}{more}", "alarm"
    if status.live:
        pace = "" if status.speed == 1 else f" at {status.speed:g} × speed"
        return f"● Connected, {format_hms(status.position_s)}{pace}", "good"
    if status.state == "running":
        return "▸ Replay, not live", "accent"
    return f"○ Replay, {status.state}", ""


def recording_state(status: Status) -> tuple[str, str]:
    if status.recording_problem:
        return "✕ Recording has failed", "alarm"
    if status.recording is None:
        return "○ Not recording", "muted"
    if status.state in ("ended", "failed"):
        return f"■ Recorded to {status.recording.name}", "muted"
    return f"● Recording to {status.recording.name}", "good"


class BlindedCard(QFrame):
    """Says that the case is blinded, and whether it is being recorded."""

    def __init__(self, unblind: QAction) -> None:
        super().__init__()
        self.setObjectName("card")
        self.state = ElidedLabel(part="heading")
        text = "The depth index, ApEn and the spectrogram are hidden until you unblind the case."
        lines = column(self.state, Label(text, tone="muted", wrap=True), gap=2)
        parts = (Label("Blinded", "name"), (lines, 1), tool_button(unblind, "Unblind…"))
        self.setLayout(row(*parts, margin=(16, 12, 16, 12), gap=24))

    def draw(self, status: Status) -> None:
        self.setVisible(status.blinded)
        if status.blinded:
            state, tone = recording_state(status) if status.live else connection_state(status)
            self.state.set_text(f"{state}  ·  {format_hms(status.position_s)}", tone)


class AgentQuestion(Banner):
    """Asks which agent an unnamed gas is, while the monitor goes on."""

    answered = signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.set_text(
            "Which agent is the gas? Choose one to see its effect site and MAC.", "caution"
        )
        for agent in AGENTS:
            button = push_button(sentence(agent), partial(self.answered.emit, agent))
            # A click must not take the focus, or the space bar would press it again.
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            self.parts.addWidget(button)
        self.hide()


class Messages(QWidget):
    """The banners: what is wrong now, and warnings that stay until they are dismissed."""

    notified = signal(str)
    """Emitted with the text of notices that are not warnings."""

    def __init__(self) -> None:
        super().__init__()
        self.problems, self.offer, self.warnings = Banner(), Banner(), Banner()
        self.warnings.button.clicked.connect(self._dismiss)
        self.setLayout(column(self.problems, self.offer, self.warnings))
        self.log: deque[str] = deque(maxlen=_MAX_KEPT)
        self._unread: list[Message] = []
        self._shown: list[Message] = []
        self._notices: tuple[Message, ...] = ()
        self._about_index: set[Message] = set()
        self._has_index = True

    def clear(self) -> None:
        self.log.clear()
        self._notices = ()
        self._show_unread([])

    def warn(self, text: Text) -> None:
        if (warning := as_message(text)) not in self._unread:
            self.log.append(in_case(warning))
            self._show_unread([*self._unread, warning][-_MAX_KEPT:])
            self.show()

    def draw(self, frame: Frame) -> None:
        status = frame.status
        if status.state == "failed":
            self.problems.set_text(in_case(status.message), "alarm", "Start page")
        else:
            lines = map(sentence, filter(None, (status.recording_problem, *status.warnings)))
            tone = "alarm" if status.recording_problem else "caution"
            self.problems.set_text("\n".join(lines), tone)
        text, action = (status.offer.text, status.offer.action) if status.offer else ("", "")
        self.offer.set_text(in_case(text), "alarm", in_case(action))
        if (notices := frame.results.notices()) != self._notices:
            seen, self._notices = set(self._notices), notices
            self._announce([notice for notice in notices if notice not in seen])
        self._has_index = frame.view.layout.has_anaesthetic
        self._show_unread(self._still_true(frame))
        self.setVisible(not all(map(Banner.isHidden, (self.problems, self.offer, self.warnings))))

    def _announce(self, notices: list[Message]) -> None:
        for notice in notices:
            if notice.is_warning:
                self.warn(notice)
        if plain := [notice for notice in notices if not notice.is_warning]:
            self.log.extend(map(in_case, plain))
            # They come a moment apart, and the last must not push the others out of sight.
            latest: dict[str, Message] = {}
            for notice in reversed(self._notices):
                # One that is made again, as after a correction, outdates the one before.
                if not notice.is_warning:
                    latest.setdefault(notice.code, notice)
            self.notified.emit(" · ".join(map(in_case, [*latest.values()][:_MAX_NOTICES])))

    def _still_true(self, frame: Frame) -> list[Message]:
        """Drop a warning about a drug, the index or an edit, once its cause has gone."""
        self._about_index.update(standing := frame.results.standing.describe())
        return [
            warning
            for warning in self._unread
            if not (warning.code in _MENDABLE or warning in self._about_index)
            or warning in (*standing, *frame.results.drugs.describe())
        ]

    def _show_unread(self, unread: list[Message]) -> None:
        self._unread = unread
        shown = [each for each in unread if self._has_index or each not in self._about_index]
        if shown != self._shown:
            self._shown, lines = shown, list(map(_with_remedy, shown[-_MAX_SHOWN:]))
            if (more := len(shown) - _MAX_SHOWN) > 0:
                lines[-1] += f" ({more} more: press I to read them all.)"
            self.warnings.set_text("\n".join(lines), "caution", "Dismiss")

    def _dismiss(self) -> None:
        self._show_unread([warning for warning in self._unread if warning not in self._shown])


def _with_remedy(warning: Message) -> str:
    """Word a warning. If it is for lack of the patient's data, say where they are entered."""
    lacks_patient = as_message(warning.values.get("reason", "")).code == "not_given"
    return in_case(warning) + (" Fill in “Case ▸ Patient…”." if lacks_patient else "")
