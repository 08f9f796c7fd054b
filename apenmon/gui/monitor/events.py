"""The list of markers and of the file's annotations."""

from collections.abc import Sequence
from operator import attrgetter

from PyQt6.QtCore import QAbstractListModel, QModelIndex, Qt
from PyQt6.QtWidgets import QListView, QSizePolicy, QWidget

from apenmon.core.streams import Marker
from apenmon.gui.record.fields import signed_hms
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, column, plain_tooltip, signal


class _Markers(QAbstractListModel):
    markers: Sequence[Marker] = ()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.markers)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        marker = self.markers[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return f"{signed_hms(marker.time_s)}  {' '.join(marker.text.split())}"
        return plain_tooltip(marker.text) if role == Qt.ItemDataRole.ToolTipRole else None


class Events(QWidget):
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

    def draw(self, frame: Frame) -> None:
        sources = (frame.history.markers(), frame.status.annotations)
        if sources == self._sources:
            return
        self._sources = made, annotations = sources
        known = set(annotations)
        markers = [*annotations, *(marker for marker in made if marker not in known)]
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

    def _open(self, index: QModelIndex) -> None:
        self.opened.emit(self.model.markers[index.row()])

    def _choose(self, index: QModelIndex) -> None:
        self.chosen.emit(self.model.markers[index.row()].time_s)
