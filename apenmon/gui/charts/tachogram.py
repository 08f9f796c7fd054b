"""RR intervals over time."""

import numpy as np

from apenmon.core.streams import Floats
from apenmon.gui.charts.items import extent
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.ticks import round_range
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.decimate import Grid, bin_min_max
from apenmon.gui.state.view import Frame

ABNORMAL_BEAT = Key("Ectopic, missed or extra", "caution", "x")
_LONGEST_MS = 3000.0
_MAX_CROSSES = 200


def interval_range(*intervals_ms: Floats) -> tuple[float, float]:
    low, high = extent(*intervals_ms) or (600.0, 1000.0)
    return round_range(max(0.0, min(low, _LONGEST_MS) - 20), min(high, _LONGEST_MS) + 20)


class TachogramChart(TimeChart):
    def __init__(self) -> None:
        super().__init__()
        self.intervals = self.line("heart")
        self.abnormal = self.dots("caution", 7, "x")

    def should_show(self, frame: Frame) -> bool:
        return frame.channel.kind != "eeg"

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.snapshot.beats.around(grid.start_s, grid.end_s)
        self.intervals.draw(*bin_min_max(rows.times, rows["rr_ms"], grid))
        abnormal = np.flatnonzero(rows["abnormal"] == 1)
        if len(abnormal) > _MAX_CROSSES:
            bins = np.searchsorted(grid.coarser(4).edges(), rows.times[abnormal])
            abnormal = abnormal[np.diff(bins, prepend=-1) > 0]
        self.abnormal.draw(rows.times[abnormal], rows["rr_ms"][abnormal])
        self.set_y(*interval_range(self.intervals.yData), "RR (ms)")
        self.legend.set_content("Tachogram", [Key("RR interval", "heart", "thin"), ABNORMAL_BEAT])
