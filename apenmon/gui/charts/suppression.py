"""The burst-suppression ratio over time."""

from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.decimate import Grid, bin_means
from apenmon.gui.state.view import Frame


class SuppressionChart(TimeChart):
    def __init__(self) -> None:
        super().__init__()
        self.ratio = self.line("suppressed", 2)

    def should_show(self, frame: Frame) -> bool:
        return frame.view.show_suppression and "bsr" in frame.snapshot.readings.columns

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.snapshot.readings.around(grid.start_s, grid.end_s)
        self.ratio.draw(*bin_means(rows.times, rows["bsr"], grid.coarser(2)))
        steps = (0, 50, 100) if self.area().height() >= self.theme.px(36) else (0, 100)
        self.set_y(-4, 104, "%", [(y, str(y)) for y in steps])
        self.legend.set_content("Suppression ratio")
