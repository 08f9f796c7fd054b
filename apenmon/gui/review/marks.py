"""The chosen range and moment, drawn over the charts."""

from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QRegion
from PyQt6.QtWidgets import QWidget

from apenmon.gui.controls.widgets import Styled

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
