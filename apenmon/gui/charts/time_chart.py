"""A chart on the shared time axis, with the record's events and ranges."""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter

from PyQt6.QtCore import QLineF, QRectF, Qt
from PyQt6.QtGui import QBrush, QPainter

from apenmon.case.table import Rows
from apenmon.core.streams import Marker
from apenmon.gui.charts.axes import time_axis
from apenmon.gui.charts.chart import Chart
from apenmon.gui.charts.decimate import Grid
from apenmon.gui.charts.items import Item
from apenmon.gui.view import Frame
from apenmon.record.entries import LeftOut, RangeEntry

_MAX_MARKERS = 200
_MAX_LINES = 30
_ROOM_FOR_TWO_ROWS = 80
_LONGEST_LABEL = 150


def thin_markers(
    markers: Sequence[Marker], start_s: float, end_s: float, step_s: float
) -> list[Marker]:
    """The markers in a range, at least `step_s` apart. A file may have one for every beat."""
    chosen, time_of = [], attrgetter("time_s")
    index = bisect_left(markers, start_s, key=time_of)
    while index < len(markers) and markers[index].time_s <= end_s:
        chosen.append(markers[index])
        index = bisect_left(markers, markers[index].time_s + step_s, lo=index + 1, key=time_of)
    return chosen


class MarkerRanks:
    """Picks the markers to draw, and tells the clinical events from the rest."""

    def __init__(self) -> None:
        self._source: object = None
        self._clinical: list[Marker] = []

    def within(self, frame: Frame, start_s: float, end_s: float) -> dict[Marker, bool]:
        """Thin out the markers in a stretch. No note takes a clinical event's place."""
        markers, settings = frame.results.markers(), frame.status.settings.record
        if (markers, settings) != self._source:
            self._source = markers, settings
            texts = set(filter(settings.is_clinical, {marker.text for marker in markers}))
            self._clinical = [marker for marker in markers if marker.text in texts]
        stretch = (start_s, end_s, max(end_s - start_s, 0.0) / _MAX_MARKERS)
        notes = dict.fromkeys(thin_markers(markers, *stretch), False)
        return notes | dict.fromkeys(thin_markers(self._clinical, *stretch), True)


class MarkerLines(Item):
    """A line for each event, with its label where there is room."""

    labelled = False
    label_rows = 2

    def __init__(self) -> None:
        super().__init__()
        self.markers: Mapping[Marker, bool] = {}
        self.labels: dict[Marker, QRectF] = {}
        """Where each label was last painted."""
        self._in_full: list[tuple[Marker, bool]] = []

    def draw(self, markers: Mapping[Marker, bool]) -> None:
        """Each marker comes with whether it is a clinical event, which outranks notes and doses."""
        self.markers = markers
        every = [*markers.items()]
        clinical = [(marker, True) for marker, is_clinical in every if is_clinical]
        # Many full-height lines would hide the trend, so the rest shrink to ticks.
        self._in_full = next((few for few in (every, clinical) if len(few) <= _MAX_LINES), [])
        self.prepareGeometryChange()

    def headroom(self) -> int:
        """The pixels at the top that labels may take."""
        return self.theme.px(16 * self.label_rows) if self.labelled and self._in_full else 0

    def paint(self, painter: QPainter, *_: object) -> None:
        theme, to_pixels = self.theme, painter.worldTransform()
        area = to_pixels.mapRect(self.boundingRect())
        scale, shift, bottom = to_pixels.m11(), to_pixels.dx(), area.bottom()

        def place(marker: Marker) -> float:
            return shift + scale * marker.time_s

        def paint_lines(markers: Iterable[Marker], top: float, alpha: int) -> None:
            if lines := [QLineF(x, top, x, bottom) for x in map(place, markers)]:
                painter.setPen(theme.colour("muted", alpha))
                painter.drawLines(*lines)

        painter.resetTransform()
        paint_lines((marker for marker, clinical in self._in_full if clinical), area.top(), 170)
        paint_lines((marker for marker, clinical in self._in_full if not clinical), area.top(), 70)
        if self.labelled:
            if len(self._in_full) < len(self.markers):
                paint_lines(self.markers, bottom - theme.px(8), 255)
            self._paint_labels(painter, area, place)

    def _paint_labels(
        self, painter: QPainter, area: QRectF, place: Callable[[Marker], float]
    ) -> None:
        """Label the clinical events first, and then the newest, for as long as there is room."""
        theme, self.labels = self.theme, {}
        ranked = sorted(self._in_full, key=lambda each: (not each[1], -each[0].time_s))
        for marker, is_clinical in ranked:
            painter.setFont(theme.font(11, bold=is_clinical))
            painter.setPen(theme.colour("text" if is_clinical else "muted"))
            metrics, text = painter.fontMetrics(), " ".join(marker.text.split())
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, theme.px(_LONGEST_LABEL))
            width, height = metrics.horizontalAdvance(text) + theme.px(8), theme.px(15)
            left = min(place(marker) + 1, area.right() - width)
            for level in range(self.label_rows):
                box = QRectF(left, area.top() + level * (height + 1), width, height)
                if not any(map(box.intersects, self.labels.values())):
                    painter.fillRect(box, theme.colour("control", 225))
                    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
                    self.labels[marker] = box
                    break


class RangeMarks(Item):
    """The record's ranges: a bar for a named one, and hatching for one that is left out."""

    ranges: Sequence[RangeEntry] = ()
    _labelled = False

    def draw(self, ranges: Sequence[RangeEntry], *, labelled: bool) -> None:
        self.ranges = [entry for entry in ranges if labelled or isinstance(entry, LeftOut)]
        self._labelled = labelled
        self.setVisible(bool(self.ranges))
        self.prepareGeometryChange()

    def paint(self, painter: QPainter, *_: object) -> None:
        theme, to_pixels = self.theme, painter.worldTransform()
        area = to_pixels.mapRect(self.boundingRect())
        painter.resetTransform()
        painter.setFont(theme.font(11))
        painter.setPen(theme.colour("text"))
        metrics = painter.fontMetrics()
        bars: list[QRectF] = []
        for entry in self.ranges:
            left, right = (to_pixels.map(time_s, 0.0)[0] for time_s in (entry.time_s, entry.end_s))
            box = QRectF(left, area.top(), max(right - left, 2), area.height()) & area
            if box.isEmpty():
                continue
            is_left_out = isinstance(entry, LeftOut)
            if is_left_out:
                hatching = QBrush(theme.colour("muted", 110), Qt.BrushStyle.BDiagPattern)
                painter.fillRect(box, hatching)
            if self._labelled:
                box.setTop(box.bottom() - metrics.height())
                while any(box.adjusted(1, 0, -1, 0).intersects(bar) for bar in bars):
                    box.translate(0, -metrics.height() - 1)
                bars.append(box)
                colour = theme.colour("control", 230) if is_left_out else theme.colour("accent", 80)
                painter.fillRect(box.adjusted(0, 0, -1, 0), colour)
                text = " ".join(str(entry).split())
                text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


class TimeChart(Chart):
    """One of the trends. A subclass draws the data."""

    right_margin = 30

    def __init__(self, left_margin: int = 54) -> None:
        super().__init__(left_margin)
        self.markers = self.add(MarkerLines())
        self.markers.setZValue(100)
        self.ranges = self.add(RangeMarks())
        self.message.hide()  # Even empty, it would be painted with every frame.

    @abstractmethod
    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        """Draw what lies in `grid`. `rows` are the shown channel's readings there."""

    def top_with_labels(self, low: float, high: float) -> float:
        """Raise the top of the axis, so that the markers' labels never cover the data."""
        room = self.markers.headroom()
        return high + (high - low) * room / max(self.area().height() - room, 2 * room, 1)

    def is_shifted(self, grid: Grid) -> bool:
        """Whether its time axis differs from that of `grid` by over 2.5 columns of pixels."""
        start_s, end_s = self.box.viewRange()[0]
        off_s = max(abs(start_s - grid.start_s), abs(end_s - grid.end_s))
        return bool(off_s > 2.5 * (grid.end_s - grid.start_s) / grid.columns)

    def draw(
        self, frame: Frame, grid: Grid, markers: Mapping[Marker, bool], *, lowest: bool
    ) -> None:
        """Draw the data and markers. Only the lowest chart labels its time axis."""
        start_s, end_s = grid.start_s, grid.end_s
        width = self.area().width() / self.theme.scale
        ticks, title = time_axis(start_s, end_s, width, frame.results.started)
        if lowest:
            # Where room is short, the title's line goes to the data.
            is_short = frame.view.layout.is_large or frame.view.is_crowded
            self.set_x(start_s, end_s, "" if is_short else title, ticks)
        else:
            self.set_x(start_s, end_s, "", [(time_s, "") for time_s, _ in ticks])
        is_low = self.area().height() < self.theme.px(_ROOM_FOR_TWO_ROWS)
        self.markers.label_rows = 1 if is_low else 2
        self.markers.draw(markers)
        self.draw_data(frame, grid, frame.channel_results.readings.around(start_s, end_s))
        ranges = [
            entry
            for entry in frame.results.record.ranges
            if not isinstance(entry, LeftOut) or entry.covers(frame.channel.label)
        ]
        self.ranges.draw(ranges, labelled=self.markers.labelled)
