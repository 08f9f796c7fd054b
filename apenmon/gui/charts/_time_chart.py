"""A chart on the shared time axis."""

from abc import abstractmethod

from apenmon.gui._view import Frame
from apenmon.gui.charts._chart import Chart
from apenmon.gui.charts._marker_lines import MarkerLines, spaced
from apenmon.gui.charts._ticks import time_ticks
from apenmon.gui.history._decimate import Grid

_MOST_MARKERS = 100


class TimeChart(Chart):
    def __init__(self, labelled_markers: bool = False) -> None:
        super().__init__()
        self.markers = self.add(MarkerLines(labelled_markers))
        self.markers.setZValue(100)

    @abstractmethod
    def is_wanted(self, frame: Frame) -> bool: ...

    @abstractmethod
    def draw_data(self, frame: Frame, grid: Grid) -> None: ...

    def draw(self, frame: Frame, grid: Grid, *, lowest: bool) -> None:
        """Only the lowest chart spells the times out."""
        start_s, end_s = grid.start_s, grid.end_s
        ticks, unit = time_ticks(start_s, end_s, self.area().width() // self.look.px(70))
        if lowest:
            self.set_x(start_s, end_s, f"Time from the start ({unit})", ticks)
        else:
            self.set_x(start_s, end_s, "", [(time_s, "") for time_s, _ in ticks])
        step_s = (end_s - start_s) / _MOST_MARKERS
        self.markers.draw(spaced(frame.history.markers(), start_s, end_s, step_s))
        self.draw_data(frame, grid)
