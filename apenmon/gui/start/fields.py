"""The two kinds of list in the set-up form."""

from collections.abc import Iterable, Mapping, Sequence

from PyQt6.QtCore import QModelIndex, QSize, Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import QListWidget, QListWidgetItem, QStyledItemDelegate, QStyleOptionViewItem

from apenmon.gui.appearance.formatting import KIND_NAMES
from apenmon.gui.controls.widgets import Combo
from apenmon.planning.channel_lookup import SourceChannel

AUTOMATIC = {"": "Automatic"}
_State = Qt.CheckState
_LABEL = Qt.ItemDataRole.UserRole


class Choice(Combo):
    """A combo box of values with display names. An unlisted value is added as its own name."""

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self._names: Mapping[str, str] = {}
        self.offer(names)

    def offer(self, names: Mapping[str, str]) -> None:
        if names != self._names:
            self._names, before = names, self.value()
            self.clear()
            for value, name in names.items():
                self.addItem(name, value)
            self.choose(before or next(iter(names), ""))

    def choose(self, value: str) -> None:
        if self.findData(value) < 0:
            self.addItem(value, value)
        self.setCurrentIndex(self.findData(value))

    def value(self) -> str:
        return self.currentData() or ""


class _WideItemDelegate(QStyledItemDelegate):
    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex) -> QSize:
        """Qt leaves no room for a box that a style sheet has enlarged, and cuts the label."""
        size = super().sizeHint(option, index)
        return size + QSize(size.height(), 0)


class ChannelList(QListWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setFlow(QListWidget.Flow.LeftToRight)
        self.setWrapping(True)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setSpacing(4)
        self.setItemDelegate(_WideItemDelegate(self))
        self._wanted: tuple[str, ...] = ()

    def clear_to(self, ticked: Iterable[str]) -> None:
        """Empty the list. These count as ticked until the source's own channels are known."""
        self.clear()
        self._wanted = tuple(ticked)

    def list(self, columns: Sequence[SourceChannel]) -> None:
        wanted = self.ticked()
        self.clear_to(())
        for each in sorted(columns, key=lambda each: each.role in ("gas", "other")):
            kind = KIND_NAMES.get(each.role or "", "")
            named = not kind or kind[:3].strip().lower() in each.label.lower()
            item = QListWidgetItem(each.label if named else f"{each.label} ({kind})", self)
            item.setData(_LABEL, each.label)
            item.setCheckState(_State.Checked if each.label in wanted else _State.Unchecked)
            if each.role in ("gas", "other"):
                item.setForeground(self.palette().placeholderText())

    def ticked(self) -> tuple[str, ...]:
        items = filter(None, map(self.item, range(self.count())))
        ticked = (item.data(_LABEL) for item in items if item.checkState() == _State.Checked)
        return self._wanted or tuple(ticked)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        """A click on the name toggles the check box too."""
        if event is not None and (item := self.itemAt(event.position().toPoint())):
            was_ticked = item.checkState() == _State.Checked
            item.setCheckState(_State.Unchecked if was_ticked else _State.Checked)
