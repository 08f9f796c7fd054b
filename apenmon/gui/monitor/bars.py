"""The bars around the charts: the header, the choice of channel and span, and the status line."""

from collections.abc import Mapping
from functools import partial
from time import monotonic

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QActionGroup
from PyQt6.QtWidgets import QSizePolicy, QWidget

from apenmon.core.messages import Text
from apenmon.core.time_format import format_hms
from apenmon.gui.appearance import MAX_OVERLAID
from apenmon.gui.formatting import in_case, sentence
from apenmon.gui.view import SPANS, Frame, View
from apenmon.gui.widgets import (
    RESEARCH_USE,
    STRETCH,
    Combo,
    ElidedLabel,
    Label,
    command,
    menu_button,
    row,
    tool_button,
)
from apenmon.session.status import Status

# The top line: what is monitored, any alert, and the buttons.


_LONGEST_LABEL = 16


class Header(QWidget):
    def __init__(self, *buttons: QWidget) -> None:
        super().__init__()
        self.title = ElidedLabel(part="heading")
        self.simulated = Label("SIMULATED", "badge", "caution")
        self.alert = Label(part="badge", tone="alarm")
        layout = row(self.title, self.simulated, self.alert, STRETCH, row(*buttons, gap=4), gap=10)
        layout.setContentsMargins(6, 0, 0, 0)
        self.setLayout(layout)

    def draw(self, status: Status, breaches: Mapping[str, str]) -> None:
        self.title.set_text(status.title)
        self.simulated.setVisible(status.simulated)
        self.alert.setVisible(bool(breaches))
        if breaches:
            label, breach = next(iter(breaches.items()))
            more = f", and {len(breaches) - 1} more" if len(breaches) > 1 else ""
            self.alert.set_text(f"{label[:_LONGEST_LABEL]} {breach}{more}")


# Chooses the channel that is shown, and what is drawn with it.


class ChannelBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.channels = Combo(min_chars=6)
        self.channels.setAccessibleName("Channel")
        self.channels.setToolTip("Channel (C for the next)")
        self.channels.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.channels.activated.connect(self._switch)
        self.next = command(self, "Next channel", partial(self._step, 1), "C")
        self.previous = command(self, "Previous channel", partial(self._step, -1), "Shift+C")
        self.all = command(self, "Overlay the channels", self._overlay_all, "O", checkable=True)
        self.fixed = command(self, "ApEn at r = 0.2", self._toggle_fixed, "E", checkable=True)
        self.r = command(self, "Tolerance r", partial(self._toggle_extra, "r"), "R", checkable=True)
        self._overlay_button, self.overlay_menu = menu_button("Overlay")
        show_button, self.show_menu = menu_button("Show", self.fixed, self.r)
        self.setLayout(row(self.channels, self._overlay_button, show_button, gap=4))
        self.overlays: dict[str, QAction] = {}
        self.measures: dict[str, QAction] = {}
        self._view = View()
        self._listed: object = None

    def draw(self, frame: Frame) -> None:
        view = self._view = frame.view
        labels = [channel.label for channel in frame.status.channels]
        if (listed := (labels, dict(frame.status.measures))) != self._listed:
            self._listed = listed
            self._list(*listed)
        self.channels.setCurrentIndex(labels.index(frame.channel.label) if labels else -1)
        self.fixed.setChecked(view.show_fixed)
        self.all.setChecked(bool(frame.overlaid))
        for name, action in {"r": self.r, **self.measures}.items():
            action.setChecked(view.extra == name)
        drawn = {snapshot.label for snapshot in frame.overlaid}
        has_room = len(drawn) < MAX_OVERLAID - 1
        for label, action in self.overlays.items():
            action.setChecked(label in drawn or label == frame.channel.label)
            action.setEnabled(label in drawn or (has_room and label != frame.channel.label))

    def _list(self, labels: list[str], measures: dict[str, str]) -> None:
        self.channels.clear()
        self.channels.addItems(labels)
        self.channels.setVisible(len(labels) > 1)
        self._overlay_button.setVisible(len(labels) > 1)
        for old in (*self.overlays.values(), *self.measures.values()):
            old.setVisible(False)
            old.deleteLater()
        self.overlay_menu.addAction(self.all)
        self.overlays = {
            label: command(
                self.overlay_menu, label, partial(self._toggle_overlay, label), checkable=True
            )
            for label in labels
        }
        self.measures = {
            name: command(self.show_menu, label, partial(self._toggle_extra, name), checkable=True)
            for name, label in measures.items()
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


# Chooses the time range that the trends show.


_PAN = 0.25


class SpanBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.spans = {
            span_s: command(self, name, partial(self.choose, span_s), str(key), checkable=True)
            for key, (name, span_s) in enumerate(SPANS.items(), 1)
        }
        group = QActionGroup(self)
        for action in self.spans.values():
            group.addAction(action)
        self.earlier = command(self, "Look earlier", partial(self._pan, -_PAN), "Left")
        self.later = command(self, "Look later", partial(self._pan, _PAN), "Right")
        self.now = command(self, "Back to now", self._follow, "End", "0", checkable=True)
        self.now_button = tool_button(self.now, "Now ▸")
        layout = row(*map(tool_button, self.spans.values()), gap=2)
        layout.addSpacing(8)
        layout.addWidget(self.now_button)
        self.setLayout(layout)
        self._view, self._now_s = View(), 0.0

    def draw(self, frame: Frame) -> None:
        self._view, self._now_s = frame.view, frame.status.position_s
        if self._view.end_s is not None:
            # A replay may have gone back to before what was being looked at.
            self.scroll_to(self._view.end_s)
        self.spans[self._view.span_s].setChecked(True)
        # Lit while the past is shown, so that nobody takes it for the present.
        self.now.setEnabled(self._view.end_s is not None)
        self.now.setChecked(self._view.end_s is not None)

    def choose(self, span_s: float | None) -> None:
        self._view.span_s = span_s
        if span_s is None:
            self._follow()

    def scroll_to(self, end_s: float) -> None:
        self._view.scroll_to(end_s, self._now_s)

    def centre_on(self, time_s: float) -> None:
        self.scroll_to(time_s + (self._view.span_s or 0) / 2)

    def zoom(self, steps: int, time_s: float) -> None:
        """The time under the pointer stays where it is."""
        start_s, end_s = self._view.time_range(self._now_s)
        spans = [span_s for span_s in SPANS.values() if span_s and span_s < self._now_s] + [None]
        index = spans.index(self._view.span_s) if self._view.span_s in spans else len(spans) - 1
        span_s = spans[min(max(index + steps, 0), len(spans) - 1)]
        self.choose(span_s)
        if span_s is not None:
            self.scroll_to(time_s + span_s * (end_s - time_s) / (end_s - start_s))

    def _pan(self, share: float) -> None:
        start_s, end_s = self._view.time_range(self._now_s)
        self.scroll_to(end_s + share * (end_s - start_s))

    def _follow(self) -> None:
        self._view.end_s = None


# The line that always says what is connected and what is recorded.


_MESSAGE_S = 15.0


class StatusBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.connection, self.recording = ElidedLabel(), ElidedLabel()
        self.message = ElidedLabel(tone="muted")
        self.disclaimer = Label(RESEARCH_USE, "strong", "muted")
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        layout = row(self.connection, self.recording, (self.message, 1), self.disclaimer, gap=18)
        layout.setContentsMargins(6, 0, 6, 0)
        self.setLayout(layout)
        self.parts = layout
        self._shown_at_s = 0.0

    def show_message(self, text: Text) -> None:
        """Show a message for a while."""
        self._shown_at_s = monotonic()
        self.message.set_text(in_case(text))

    def draw(self, status: Status) -> None:
        links = "\n".join(f"{link.name}: {in_case(link.text)}" for link in status.links)
        self.connection.set_text(*_connection(status), tip=links)
        self.recording.set_text(*_recording(status), tip=str(status.recording or ""))
        # However long the rest, these two keep room for their first words.
        for label in (self.connection, self.recording):
            needed = label.fontMetrics().horizontalAdvance(label.text())
            label.setMinimumWidth(min(needed, self.width() // 5))
        self._expire_message()

    def _expire_message(self) -> None:
        if monotonic() - self._shown_at_s > _MESSAGE_S:
            self.message.set_text("")


def _connection(status: Status) -> tuple[str, str]:
    if status.state == "failed":
        return "✕ Stopped by an error", "alarm"
    if status.state == "ended":
        return f"■ Ended at {format_hms(status.position_s)}", "caution"
    if status.state == "starting":
        return f"○ {sentence(status.message) or 'Starting'}", "caution"
    if broken := [link for link in status.links if not link.healthy]:
        more = f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        return f"✕ {broken[0].name}: {in_case(broken[0].text)}{more}", "alarm"
    if status.live:
        pace = "" if status.speed == 1 else f" at {status.speed:g} × speed"
        return f"● Connected, {format_hms(status.position_s)}{pace}", "good"
    if status.state == "running":
        return "▸ Replay, not live", "accent"
    return f"○ Replay, {status.state}", "caution"


def _recording(status: Status) -> tuple[str, str]:
    if status.recording_problem:
        return "✕ Recording has failed", "alarm"
    if status.recording is None:
        return "○ Not recording", "muted"
    if status.state in ("ended", "failed"):
        return f"■ Recorded to {status.recording.name}", "muted"
    return f"● Recording to {status.recording.name}", "good"
