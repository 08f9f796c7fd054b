"""RR intervals over time."""

import numpy as np

from apenmon.core.streams import Floats
from apenmon.gui.charts.items import extent
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.ticks import round_range
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.decimate import Grid, outline
from apenmon.gui.state.view import Frame

ODD_BEAT = Key("Ectopic, missed or extra", "caution", "x")
_LONGEST_MS = 3000.0
_MOST_CROSSES = 200


def interval_range(*intervals_ms: Floats) -> tuple[float, float]:
    low, high = extent(*intervals_ms) or (600.0, 1000.0)
    return round_range(max(0.0, min(low, _LONGEST_MS) - 20), min(high, _LONGEST_MS) + 20)


class TachogramChart(TimeChart):
    def __init__(self) -> None:
        super().__init__()
        self.intervals = self.line("heart")
        self.odd = self.dots("caution", 7, "x")

    def is_wanted(self, frame: Frame) -> bool:
        return frame.channel.kind != "eeg"

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.past.beats.around(grid.start_s, grid.end_s)
        self.intervals.draw(*outline(rows.times, rows["rr_ms"], grid))
        odd = np.flatnonzero(rows["odd"] == 1)
        if len(odd) > _MOST_CROSSES:
            bins = np.searchsorted(grid.coarser(4).edges(), rows.times[odd])
            odd = odd[np.diff(bins, prepend=-1) > 0]
        self.odd.draw(rows.times[odd], rows["rr_ms"][odd])
        self.set_y(*interval_range(self.intervals.yData), "RR (ms)")
        self.legend.say("Tachogram", [Key("RR interval", "heart", "thin"), ODD_BEAT])
