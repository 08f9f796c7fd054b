"""A chart on the shared time axis."""

from abc import abstractmethod
from collections.abc import Sequence

from apenmon.core.streams import Marker
from apenmon.gui.charts.chart import Chart
from apenmon.gui.charts.marker_lines import MarkerLines
from apenmon.gui.charts.range_marks import RangeMarks
from apenmon.gui.charts.time_axis import time_axis
from apenmon.gui.history.decimate import Grid
from apenmon.gui.state.view import Frame


class TimeChart(Chart):
    def __init__(self, labelled_markers: bool = False) -> None:
        super().__init__()
        self.markers = self.add(MarkerLines(labelled_markers))
        self.markers.setZValue(100)
        self.ranges = self.add(RangeMarks())

    def should_show(self, frame: Frame) -> bool:
        return True

    @abstractmethod
    def draw_data(self, frame: Frame, grid: Grid) -> None: ...

    def is_shifted(self, grid: Grid) -> bool:
        """Whether its time axis differs from that of `grid` by over 2.5 columns of pixels."""
        start_s, end_s = self.box.viewRange()[0]
        off_s = max(abs(start_s - grid.start_s), abs(end_s - grid.end_s))
        return bool(off_s > 2.5 * (grid.end_s - grid.start_s) / grid.columns)

    def draw(self, frame: Frame, grid: Grid, markers: Sequence[Marker], *, lowest: bool) -> None:
        """Draw the data and markers. Only the lowest chart labels its time axis."""
        start_s, end_s = grid.start_s, grid.end_s
        width = self.area().width() / self.theme.scale
        ticks, title = time_axis(start_s, end_s, width, frame.history.started)
        if lowest:
            self.set_x(start_s, end_s, title, ticks)
        else:
            self.set_x(start_s, end_s, "", [(time_s, "") for time_s, _ in ticks])
        self.markers.draw(markers)
        self.draw_data(frame, grid)
        self.ranges.draw(frame.history.record.ranges, labelled=self.markers.labelled)
