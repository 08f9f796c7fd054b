"""Axes with round ticks, and the time axis with its clock."""

from datetime import datetime
from functools import lru_cache
from math import ceil, floor, log10

import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QRectF, Qt
from PyQt6.QtGui import QPainter

from apenmon.core.time_format import clock_at, format_hms
from apenmon.gui.appearance import Theme

Ticks = list[tuple[float, str]]
_TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800]
_TIME_STEPS_S += [3600 * hours for hours in (1, 2, 3, 6, 12)]
_TICK_WIDTH = 70
_TICK_WIDTH_WITH_CLOCK = 125
_Align = Qt.AlignmentFlag
_FLAGS = {
    "left": _Align.AlignRight | _Align.AlignVCenter | Qt.TextFlag.TextDontClip,
    "right": _Align.AlignLeft | _Align.AlignVCenter | Qt.TextFlag.TextDontClip,
    "bottom": _Align.AlignHCenter | _Align.AlignTop | Qt.TextFlag.TextDontClip,
}


def round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20 …"""
    power = 10.0 ** floor(log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value * (1 - 1e-9))


def round_range(low: float, high: float) -> tuple[float, float]:
    """Widen a range a little, to ends that seldom move as values come in."""
    step = round_up(max(high - low, 0.01 * abs(high), 1e-12) / 10)
    start = floor(low / step) * step
    return start, max(start + step, ceil(high / step + 0.2) * step)


def value_ticks(low: float, high: float, most: int) -> Ticks:
    step = round_up((high - low) / max(2, most))
    while len(counts := range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)) < 2:
        step = round_up(step / 2.5)
    return [(count * step, f"{count * step:.6g}".replace("-", "−")) for count in counts]


def time_ticks(start_s: float, end_s: float, most: int) -> Ticks:
    """Ticks at round times. They keep their seconds, as 0:05 could be 5 s or 5 min."""
    least = (end_s - start_s) / max(2, most)
    step = next((step for step in _TIME_STEPS_S if step >= least), 86_400 * ceil(least / 86_400))
    times = range(ceil(start_s / step) * step, floor(end_s) + 1, step)
    return [(float(time_s), format_hms(time_s)) for time_s in times]


@lru_cache(maxsize=1)  # The charts that share the axis each ask for it.
def time_axis(
    start_s: float, end_s: float, width: float, started: datetime | None
) -> tuple[Ticks, str]:
    """The ticks and title of a time axis, with any clock. `width` is in unscaled pixels."""
    most = int(width // (_TICK_WIDTH_WITH_CLOCK if started else _TICK_WIDTH))
    ticks, title = time_ticks(start_s, end_s, most), "Time from the start (h:min:s)"
    if started is None or clock_at(started, end_s) is None:
        return ticks, title
    form = "%H:%M:%S" if end_s - start_s <= 3600 else "%H:%M"
    ticks = [(time_s, f"{text} · {clock_at(started, time_s):{form}}") for time_s, text in ticks]
    return ticks, f"{title} · clock"


class Axis(pg.AxisItem):
    """Draws the ticks that it is given, each with its grid line.

    pyqtgraph's own takes longer over choosing and measuring labels than the data takes to draw,
    and leaves out those at the very ends.
    """

    _theme = Theme()

    def __init__(self, side: str) -> None:
        super().__init__(side)
        self.ticks: Ticks = []
        self.right_labels: list[str] = []
        """A second scale for the same ticks, at the far side of the plot."""
        self.enableAutoSIPrefix(False)

    def restyle(self, theme: Theme) -> None:
        self._theme = theme
        self.label.setFont(theme.font(11))

    def setRange(self, low: float, high: float) -> None:
        self.range = [low, high]
        self.update()

    def updateAutoSIPrefix(self) -> None:
        """Do nothing, where pyqtgraph would set the label again at each change of the range."""

    def boundingRect(self) -> QRectF:
        whole = self.parentItem()
        return self.mapRectFromParent(whole.boundingRect()) if whole else QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        theme, view = self._theme, self.linkedView()
        area, (low, high) = view.mapRectToItem(self, view.rect()), self.range
        left, top, right, bottom = area.getCoords()
        gap, lines, anchors = theme.px(6), [], []
        for value, _text in self.ticks:
            share = (value - low) / (high - low)
            if self.orientation == "left":
                y = bottom - share * (bottom - top)
                lines.append(QLineF(left, y, right, y))
                anchors.append(QRectF(left - gap - 1, y - 1, 1, 2))
            else:
                x = left + share * (right - left)
                lines.append(QLineF(x, top, x, bottom))
                anchors.append(QRectF(x - 1, bottom + gap, 2, 1))
        painter.setPen(theme.colour("grid"))
        if lines:
            painter.drawLines(*lines)
        painter.setPen(theme.colour("border"))
        far_end = area.topLeft() if self.orientation == "left" else area.bottomRight()
        painter.drawLine(area.bottomLeft(), far_end)
        painter.setPen(theme.colour("muted"))
        painter.setFont(theme.font(11))
        for anchor, text in zip(anchors, self.right_labels, strict=False):
            painter.drawText(QRectF(right + gap, anchor.top(), 1, 2), _FLAGS["right"], text)
        metrics, last_x = painter.fontMetrics(), self.boundingRect().right()
        for anchor, (_value, text) in zip(anchors, self.ticks, strict=True):
            if text and self.orientation == "bottom" and anchor is anchors[-1]:
                half = metrics.horizontalAdvance(text) / 2
                anchor.moveRight(min(anchor.right(), last_x - half))
                # Moved in from the edge, it may run into the one before.
                if len(anchors) > 2:
                    taken = anchors[-2].right() + metrics.horizontalAdvance(self.ticks[-2][1]) / 2
                    text = text if anchor.right() - half > taken else ""
            if text:
                painter.drawText(anchor, _FLAGS[self.orientation], text)
