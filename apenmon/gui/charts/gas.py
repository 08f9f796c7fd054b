"""End-tidal and effect-site concentration over time."""

from apenmon.gui.appearance.formatting import sentence
from apenmon.gui.charts.items import extent
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.ticks import round_range
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.decimate import Grid, bin_means, bin_min_max
from apenmon.gui.state.view import Frame

_KEYS = (Key("End-tidal", "et", "thin"), Key("Effect site (modelled)", "ce"))


class GasChart(TimeChart):
    def __init__(self) -> None:
        super().__init__()
        self.effect_site = self.line("ce", 2.4)
        self.end_tidal = self.line("et")

    def should_show(self, frame: Frame) -> bool:
        return "et" in frame.history.gas().columns

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.history.gas().around(grid.start_s, grid.end_s)
        self.end_tidal.draw(*bin_min_max(rows.times, rows["et"], grid))
        self.effect_site.draw(*bin_means(rows.times, rows["ce"], grid.coarser(2)))
        _, high = extent(self.end_tidal.yData, self.effect_site.yData) or (0.0, 1.0)
        self.set_y(*round_range(0.0, max(high, 1.0)), "vol%")
        self.legend.set_content(sentence(frame.status.agent), _KEYS)
