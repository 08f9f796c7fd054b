"""The monitor's trends, on which a click chooses a moment and a drag a range."""

from PyQt6.QtCore import QPoint, QRect, Qt
from PyQt6.QtGui import QMouseEvent, QPainter, QPaintEvent, QRegion, QWheelEvent
from PyQt6.QtWidgets import QApplication, QWidget

from apenmon.gui.charts.trends import Trends
from apenmon.gui.review.navigation import ReviewView
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Styled, signal

# The chosen range and moment, drawn over the charts.


_EDGE_REACH = 2


class Marks(Styled):
    """The charts under it are painted again only where a mark has moved."""

    def __init__(self, charts: QWidget) -> None:
        super().__init__()
        QWidget.setParent(self, charts)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._areas: list[QRect] = []
        self._selection: tuple[int, int] | None = None
        self._moment: int | None = None

    def place(
        self, areas: list[QRect], selection: tuple[int, int] | None, moment: int | None
    ) -> None:
        """`areas` are those of the charts' data, so that the legends stay clear."""
        moved = []
        if selection and self._selection:
            moved += [
                pair for pair in zip(selection, self._selection, strict=True) if len({*pair}) > 1
            ]
        elif either := selection or self._selection:
            moved.append(either)
        if moment != self._moment:
            moved += [(x, x) for x in (moment, self._moment) if x is not None]
        if areas != self._areas:
            self.update()
        self._areas, self._selection, self._moment = areas, selection, moment
        region = QRegion()
        for ends in moved:
            for box in self._boxes(*sorted(ends)):
                region += box.adjusted(-_EDGE_REACH, 0, _EDGE_REACH, 0)
        self.update(region)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        fills = []
        if self._selection:
            (left, right), edge = self._selection, self.theme.colour("accent")
            fills.append((left, right, self.theme.colour("accent", 45)))
            fills += [(left - 1, left, edge), (right, right + 1, edge)]
        if self._moment is not None:
            fills.append((self._moment - 1, self._moment + 1, self.theme.colour("alarm")))
        with QPainter(self) as painter:
            for left, right, colour in fills:
                for box in self._boxes(left, right):
                    painter.fillRect(box, colour)

    def _boxes(self, left: int, right: int) -> list[QRect]:
        return [QRect(left, area.top(), right - left, area.height()) for area in self._areas]


# The monitor's trends, on which a click chooses a moment and a drag a range.


_ZOOM_PER_NOTCH = 1.5
_NOTCH = 120
_PAN_PER_NOTCH = 0.1
_COARSE_PIXEL_S = 0.2


class Timeline(Trends):
    chosen = signal(float)
    selected = signal()

    def __init__(self) -> None:
        super().__init__()
        self.view = ReviewView()
        self.marks = Marks(self)
        self.readout.raise_()
        self.dragged.connect(lambda end_s: self.view.scroll_to(end_s))
        self._pressed: tuple[int, float] | None = None
        self._is_selecting = False

    def draw(self, frame: Frame) -> bool:
        drew, moment_s = super().draw(frame), self.view.moment_s
        shown = filter(QWidget.isVisible, self.charts)
        areas = [one.area().translated(one.plot.mapTo(self, QPoint())) for one in shown]
        moment = self._ends_of(None if moment_s is None else (moment_s, moment_s))
        self.marks.setGeometry(self.rect())
        self.marks.place(areas, self._ends_of(self.view.selection), moment[0] if moment else None)
        return drew

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        shifted = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        if event.button() == Qt.MouseButton.LeftButton and not shifted:
            x = round(event.position().x())
            self._pressed, self._is_selecting = (x, self.time_at(x)), False
        else:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        super().mouseMoveEvent(event)
        self._drag_to(round(event.position().x()))

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        super().mouseReleaseEvent(event)
        self._drag_to(round(event.position().x()))
        if self._pressed and not self._is_selecting:
            self.chosen.emit(self._pressed[1])
        self._pressed = None

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        assert event is not None
        turn = event.angleDelta()
        if abs(turn.x()) > abs(turn.y()):
            start_s, end_s = self.view.time_range()
            self.view.scroll_to(end_s - _PAN_PER_NOTCH * (end_s - start_s) * turn.x() / _NOTCH)
        else:
            time_s = self.time_at(round(event.position().x()))
            self.view.zoom(_ZOOM_PER_NOTCH ** (-turn.y() / _NOTCH), time_s)

    def _drag_to(self, x: int) -> None:
        if self._pressed:
            self._is_selecting |= abs(x - self._pressed[0]) >= QApplication.startDragDistance() / 2
            if self._is_selecting:
                ends = (self._pressed[1], self.time_at(x))
                # Where the pointer cannot tell parts of a second apart, the range has none.
                is_coarse = self.time_at(x + 1) - self.time_at(x) >= _COARSE_PIXEL_S
                self.view.select(*(round(end_s, 0) if is_coarse else end_s for end_s in ends))
                self.selected.emit()

    def _ends_of(self, stretch: tuple[float, float] | None) -> tuple[int, int] | None:
        """In pixels; None if it is out of view."""
        area, (start_s, end_s) = self._area(), self.view.time_range()
        if stretch is None or stretch[0] > end_s or stretch[1] < start_s:
            return None
        shares = ((time_s - start_s) / (end_s - start_s) for time_s in stretch)
        left, right = (area.left() + round(area.width() * min(max(x, 0), 1)) for x in shares)
        return left, right
