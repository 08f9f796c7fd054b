"""The live streams that have been found, each with a box to tick."""

from collections import Counter
from collections.abc import Iterable, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from apenmon.gui.appearance.formatting import KIND_NAMES
from apenmon.gui.controls.widgets import Label, column, plain_tooltip, signal
from apenmon.gui.start.source import identity
from apenmon.lsl.discovery import StreamEntry

_State = Qt.CheckState
_ADDRESS = Qt.ItemDataRole.UserRole
_HOLDS = KIND_NAMES | {"gas": "Gas"}
_NONE_FOUND = (
    "Looking for streams…\n\nStart the device's LSL program, on this computer or on the same "
    "network. Its stream appears here by itself."
)


class StreamList(QTreeWidget):
    changed = signal()

    def __init__(self, remembered: Iterable[str]) -> None:
        super().__init__()
        self.setAccessibleName("Live streams")
        self.setHeaderLabels(["Name", "Holds", "Rate", "Channels", "Computer"])
        self.setRootIsDecorated(False)
        self.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        if header := self.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.empty = Label(_NONE_FOUND, tone="muted", wrap=True)
        self.empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.empty.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setLayout(column(self.empty, margin=40))
        self.itemChanged.connect(self._on_ticked)
        self.entries: dict[str, StreamEntry] = {}
        self.ticked: tuple[StreamEntry, ...] = ()
        self._wanted = set(remembered)

    def list(self, entries: Sequence[StreamEntry]) -> None:
        found = {entry.uid: entry for entry in sorted(entries, key=identity)}
        if found == self.entries:
            return
        self.entries = found
        ticked = {entry.uid for entry in self.ticked}
        twins = Counter(map(identity, entries))
        self.clear()
        for address, entry in found.items():
            # Of two that look alike, only the user knows which is meant.
            is_back = identity(entry) in self._wanted and twins[identity(entry)] == 1
            self.addTopLevelItem(_item(entry, address in ticked or is_back))
        self.empty.setVisible(not found)
        self._collect()

    def untick_all(self) -> None:
        for item in self.rows():
            item.setCheckState(0, _State.Unchecked)
        self._wanted.clear()

    def rows(self) -> Sequence[QTreeWidgetItem]:
        return [*filter(None, map(self.topLevelItem, range(self.topLevelItemCount())))]

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        """A click anywhere in the row toggles its check box."""
        if event is not None and (item := self.itemAt(event.position().toPoint())):
            was_ticked = item.checkState(0) == _State.Checked
            item.setCheckState(0, _State.Unchecked if was_ticked else _State.Checked)

    def _on_ticked(self) -> None:
        self._collect()
        self._wanted = set(map(identity, self.ticked))

    def _collect(self) -> None:
        items = (item for item in self.rows() if item.checkState(0) == _State.Checked)
        ticked = tuple(self.entries[item.data(0, _ADDRESS)] for item in items)
        if ticked != self.ticked:
            self.ticked = ticked
            self.changed.emit()


def _item(entry: StreamEntry, ticked: bool) -> QTreeWidgetItem:
    stated = "Markers" if entry.holds_markers else entry.type or "Not stated"
    holds = _HOLDS.get(entry.role or "", stated)
    rate = f"{entry.rate:g} Hz" if entry.rate else "Irregular"
    item = QTreeWidgetItem([entry.name, holds, rate, str(entry.channel_count), entry.host])
    item.setData(0, _ADDRESS, entry.uid)
    item.setToolTip(0, plain_tooltip(identity(entry)))
    item.setCheckState(0, _State.Checked if ticked else _State.Unchecked)
    return item
