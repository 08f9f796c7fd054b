"""The depth index over time, against its band for surgery."""

from apenmon.gui.appearance.theme import MAX_OVERLAID
from apenmon.gui.charts.entropy import limit_lines
from apenmon.gui.charts.items import NO_POINTS, Boxes
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.decimate import Grid, bin_means
from apenmon.gui.state.view import Frame
from apenmon.pipeline.reading import SURGICAL_BAND


class IndexChart(TimeChart):
    def __init__(self) -> None:
        super().__init__(labelled_markers=True)
        self.band = self.add(Boxes("good", alpha=50))
        self.others = [self.line(f"other{index}") for index in range(1, MAX_OVERLAID)]
        self.monitor = self.line("monitor", 1.6)
        self.index = self.line("text", 2.4)
        self.limits = self.line("alarm", dashed=True)

    def should_show(self, frame: Frame) -> bool:
        return frame.leads_with_index or bool(frame.history.monitor_index()[0])

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        snapshots = (frame.snapshot, *frame.overlaid)
        for number, line in enumerate((self.index, *self.others)):
            if number < len(snapshots):
                rows = snapshots[number].readings.around(grid.start_s, grid.end_s)
                bins = grid.coarser(4 if number else 2)
                line.draw(*bin_means(rows.times, rows["depth_index"], bins))
            else:
                line.draw(*NO_POINTS)
        name, rows = frame.history.monitor_index()
        rows = rows.around(grid.start_s, grid.end_s)
        self.monitor.draw(*bin_means(rows.times, rows["value"], grid.coarser(2)))
        self.band.draw([(grid.start_s, grid.end_s)], *SURGICAL_BAND)
        alerts = frame.limits_for("eeg")
        self.limits.draw(*limit_lines(grid, alerts.index_lower, alerts.index_upper))
        room = self.markers.headroom()
        high = 100 * (1 + room / max(self.area().height() - room, 2 * room, 1))
        step = 20 if self.area().height() * 20 / high >= self.theme.px(13) else 50
        self.set_y(0, high, "Index", [(y, str(y)) for y in range(0, 101, step)])
        keys = [Key(frame.channel.label, "text")] if frame.overlaid else []
        if name:
            keys = [*(keys or [Key("apenmon", "text")]), Key(f"Monitor's {name}", "monitor")]
        keys.append(Key("40 to 60", "good", "box"))
        if self.limits.isVisible():
            keys.append(Key("Limit", "alarm", "dash"))
        self.legend.set_content("Depth index", keys)
