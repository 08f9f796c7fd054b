"""Chooses the channel that is shown, and what is drawn with it."""

from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QWidget

from apenmon.gui.appearance.theme import MAX_OVERLAID
from apenmon.gui.controls.widgets import Combo, command, menu_button, row
from apenmon.gui.state.view import Frame, View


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
