"""Lists what happened in a case: the events beside the charts, and the whole record to edit."""

from bisect import bisect_right
from collections.abc import Callable, Container, Sequence
from datetime import datetime
from operator import attrgetter

from PyQt6.QtCore import QAbstractListModel, QAbstractTableModel, QModelIndex, Qt
from PyQt6.QtGui import QFont, QKeyEvent
from PyQt6.QtWidgets import QCheckBox, QHeaderView, QListView, QSizePolicy, QTreeView, QWidget

from apenmon.core.messages import InputError, as_message
from apenmon.core.streams import Marker
from apenmon.gui.record.forms import RecordContext, ask_change, clock_text, signed_hms
from apenmon.gui.view import Frame
from apenmon.gui.widgets import (
    STRETCH,
    ElidedLabel,
    Label,
    column,
    command,
    plain_tooltip,
    push_button,
    row,
    signal,
)
from apenmon.record.case_record import CaseRecord, Version
from apenmon.record.entries import (
    BeatEntry,
    ExclusionEntry,
    GasEntry,
    ProtocolEntry,
    RangeEntry,
    SignOffEntry,
    TimedEntry,
)

_HEADINGS = ("Time", "Clock", "Kind", "Entry", "State")
_Role = Qt.ItemDataRole


class _Markers(QAbstractListModel):
    markers: Sequence[Marker] = ()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.markers)

    def data(self, index: QModelIndex, role: int = _Role.DisplayRole) -> str | None:
        marker = self.markers[index.row()]
        if role == _Role.DisplayRole:
            return f"{signed_hms(marker.time_s)}  {' '.join(marker.text.split())}"
        return plain_tooltip(marker.text) if role == _Role.ToolTipRole else None


class Events(QWidget):
    """Lists the markers, the file's annotations and the gas values that were typed."""

    chosen = signal(float)
    opened = signal(object)
    """The marker that was double-clicked."""

    def __init__(self) -> None:
        super().__init__()
        self.model = _Markers(self)
        self.list = QListView()
        self.list.setProperty("part", "bare")
        self.list.setAccessibleName("Events")
        self.list.setModel(self.model)
        self.list.setUniformItemSizes(True)
        self.list.setLayoutMode(QListView.LayoutMode.Batched)
        self.list.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.list.setSelectionMode(QListView.SelectionMode.NoSelection)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.list.clicked.connect(self._choose)
        self.list.activated.connect(self._choose)
        self.list.doubleClicked.connect(self._open)
        self._heading = Label(part="small", tone="muted")
        self.setLayout(column(self._heading, (self.list, 1), gap=2))
        self._sources: object = None
        self._reached: int | None = None
        if scroll_bar := self.list.verticalScrollBar():
            # Qt scrolls to the top whenever it lays out the list again.
            scroll_bar.rangeChanged.connect(self._follow_again)

    def follow(self, time_s: float) -> None:
        """Bring the latest event of a replay into sight, each time that another one is reached."""
        reached = bisect_right(self.model.markers, time_s, key=attrgetter("time_s"))
        if reached != self._reached:
            self._reached = reached
            self.list.scrollTo(self.model.index(max(0, reached - 1)))

    def draw(self, frame: Frame) -> None:
        sources = (frame.results.markers(), frame.status.annotations, frame.results.record)
        if sources == self._sources:
            return
        self._sources = made, annotations, record = sources
        known = set(annotations)
        markers = [*annotations, *(marker for marker in made if marker not in known)]
        markers += [Marker(gas.time_s, str(gas)) for gas in record.of(GasEntry)]
        # Oldest first in a replay, newest first in a live case.
        markers.sort(key=attrgetter("time_s"), reverse=frame.status.live)
        if markers != self.model.markers:
            earlier = set(self.model.markers)
            self.model.beginResetModel()
            self.model.markers = markers
            self.model.endResetModel()
            if len(new := [n for n, marker in enumerate(markers) if marker not in earlier]) == 1:
                self.list.scrollTo(self.model.index(new[0]))
        self._heading.set_text("Events" if markers else "No events yet")

    def _follow_again(self) -> None:
        self._reached = None

    def _open(self, index: QModelIndex) -> None:
        self.opened.emit(self.model.markers[index.row()])

    def _choose(self, index: QModelIndex) -> None:
        self.chosen.emit(self.model.markers[index.row()].time_s)


class _Versions(QAbstractTableModel):
    versions: Sequence[Version] = ()
    started: datetime | None = None
    changed_keys: Container[str] = frozenset()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return 0 if parent and parent.isValid() else len(self.versions)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(_HEADINGS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        return _HEADINGS[section] if role == _Role.DisplayRole else None

    def data(self, index: QModelIndex, role: int = _Role.DisplayRole) -> str | QFont | None:
        version = self.versions[index.row()]
        if role == _Role.DisplayRole:
            return self._cells(version)[index.column()]
        if role == _Role.FontRole and version.state != "current" and index.column() < 4:
            font = QFont()
            font.setStrikeOut(True)
            return font
        if role == _Role.ToolTipRole:
            origin = f"Entered {version.made}" if version.made else "From the recording"
            return plain_tooltip(f"{version.entry}\n{origin}")
        return None

    def _cells(self, version: Version) -> tuple[str, ...]:
        key, entry, text = version.key, version.entry, " ".join(str(version.entry).split())
        state: str = version.state
        if state == "current":
            state = "edited" if key in self.changed_keys else ""
        if not isinstance(entry, TimedEntry):
            return "", "", entry.kind, text, state
        if isinstance(entry, RangeEntry):
            text += f", until {signed_hms(entry.end_s)}"
        times = signed_hms(entry.time_s), clock_text(self.started, entry.time_s)
        return *times, entry.kind, text, state


class RecordList(QWidget):
    """Lists the record's entries, to be changed, deleted and restored."""

    def __init__(self, context: Callable[[], RecordContext]) -> None:
        super().__init__()
        self._context = context
        self._shown: tuple[CaseRecord, bool] | None = None
        self.model, self.view = _Versions(self), QTreeView()
        self.view.setModel(self.model)
        self.view.setAccessibleName("Entries")
        self.view.setRootIsDecorated(False)
        self.view.setUniformRowHeights(True)
        self.view.doubleClicked.connect(self._change)
        if selection := self.view.selectionModel():
            selection.currentChanged.connect(self.refresh)
        if header := self.view.header():
            header.setStretchLastSection(False)
            header.setDefaultSectionSize(5 * self.fontMetrics().height())
            header.setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        self.originals, self.message = QCheckBox("Show originals"), ElidedLabel(tone="muted")
        self.originals.toggled.connect(self.refresh)
        self.change = push_button("Change…", self._change)
        self.delete = push_button("Delete", self._delete)
        undo = command(self, "Undo", self._undo, "Ctrl+Z")
        undo.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
        buttons = row(
            self.change, self.delete, push_button("Undo", self._undo), STRETCH, self.originals
        )
        self.setLayout(column((self.view, 1), buttons, self.message))
        QWidget.setFocusProxy(self, self.view)
        self.refresh()

    def refresh(self) -> None:
        """Keep up with the record, which may have been changed elsewhere."""
        context = self._context()
        record, originals = context.editor.record, self.originals.isChecked()
        if (record, originals) != self._shown:
            self._shown = record, originals
            self._fill(record, context.started, originals)
        chosen = self._editable()
        is_beat = chosen is not None and isinstance(chosen.entry, BeatEntry)
        is_current = chosen is not None and chosen.state == "current"
        self.change.setText("Change…" if is_current or chosen is None else "Restore")
        self.change.setEnabled(chosen is not None and not (is_beat and is_current))
        self.delete.setEnabled(is_current)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        assert event is not None
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._change()
        elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._delete()
        else:
            super().keyPressEvent(event)

    def _fill(self, record: CaseRecord, started: datetime | None, originals: bool) -> None:
        chosen, model, versions = self._chosen(), self.model, record.versions()
        model.beginResetModel()
        model.versions = [
            version for version in versions if originals or version.state == "current"
        ]
        model.changed_keys = {version.key for version in versions if version.state != "current"}
        model.started = started
        model.endResetModel()
        self.view.setColumnHidden(1, started is None)
        # The entry that was chosen, or at first the latest. After a deletion none is chosen.
        keys = [version.key for version in model.versions]
        rows = [place for place, key in enumerate(keys) if not chosen or key == chosen.key]
        if rows:
            self.view.setCurrentIndex(model.index(rows[-1], 0))

    def _chosen(self) -> Version | None:
        index = self.view.currentIndex()
        return self.model.versions[index.row()] if index.isValid() else None

    def _editable(self) -> Version | None:
        """Return the chosen entry, unless it is one that only the study's page makes."""
        chosen, of_study = self._chosen(), (ProtocolEntry, SignOffEntry, ExclusionEntry)
        return None if chosen is None or isinstance(chosen.entry, of_study) else chosen

    def _change(self) -> None:
        if (chosen := self._editable()) is None:
            return
        if chosen.state == "current":
            ask_change(self, self._context(), chosen.key)
        else:
            editor = self._context().editor
            self._run(lambda: editor.change(chosen.key, chosen.entry), f"Restored: {chosen.entry}")

    def _delete(self) -> None:
        if (chosen := self._editable()) and chosen.state == "current":
            self._run(lambda: self._context().editor.delete(chosen.key), f"Deleted: {chosen.entry}")

    def _undo(self) -> None:
        self._run(self._context().editor.undo)

    def _run(self, edit: Callable[[], str | None], outcome: str = "") -> None:
        try:
            self.message.set_text(edit() or outcome, "muted")
        except InputError as error:
            self.message.set_text(as_message(error), "alarm")
        self.refresh()
