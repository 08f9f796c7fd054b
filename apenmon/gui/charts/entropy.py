"""The main trend, and the optional one under it."""

import numpy as np
import pyqtgraph as pg

from apenmon.core.streams import Floats
from apenmon.gui.appearance.theme import MAX_OVERLAID
from apenmon.gui.charts.chart import place_image
from apenmon.gui.charts.items import NO_POINTS, extent
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.ticks import round_range
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.channel import extra_column, has_quality
from apenmon.gui.history.decimate import Grid, bin_means, bin_min_max, flagged_fractions
from apenmon.gui.history.table import Rows
from apenmon.gui.state.view import Frame

APEN_UNIT = "ApEn (nats)"
_MIN_ALPHA, _MAX_ALPHA = 14, 76


class EntropyChart(TimeChart):
    def __init__(self) -> None:
        super().__init__(labelled_markers=True)
        self.shading = self.add(pg.ImageItem(axisOrder="row-major"))
        self.epochs = self.line("epoch")
        self.fixed = self.line("fixed")
        self.others = [self.line(f"other{index}") for index in range(1, MAX_OVERLAID)]
        self.trend = self.line("accent", 2.4)
        self.limits = self.line("alarm", dashed=True)

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.snapshot.readings.around(grid.start_s, grid.end_s)
        self.epochs.draw(*bin_min_max(rows.times, rows["apen"], grid))
        smooth = grid.coarser(2)
        self.trend.draw(*bin_means(rows.times, rows["trend"], smooth))
        fixed = bin_means(rows.times, rows["apen_fixed"], grid) if frame.view.show_fixed else None
        self.fixed.draw(*(fixed or NO_POINTS))
        for snapshot, line in zip(frame.overlaid, self.others, strict=False):
            other = snapshot.readings.around(grid.start_s, grid.end_s)
            line.draw(*bin_means(other.times, other["trend"], grid.coarser(4)))
        for line in self.others[len(frame.overlaid) :]:
            line.draw(*NO_POINTS)
        alerts = frame.limits_for(frame.channel.kind)
        self.limits.draw(*limit_lines(grid, alerts.lower, alerts.upper))
        lines = (self.epochs, self.trend, self.fixed, self.limits, *self.others)
        low, high = extent(*(line.yData for line in lines)) or (0.0, 1.0)
        low, high = round_range(low if low < -0.01 else 0.0, max(high, 1.0))
        # The markers' labels get room of their own, so that they never cover the trend.
        self.markers.labelled = not frame.leads_with_index
        room = self.markers.headroom()
        high += (high - low) * room / max(self.area().height() - room, 2 * room, 1)
        self.set_y(low, high, APEN_UNIT)
        self._shade(rows, grid, low, high)
        self.legend.set_content("ApEn", _keys(frame, self.limits.isVisible()))

    def _shade(self, rows: Rows, grid: Grid, low: float, high: float) -> None:
        """Shade artefact and suppression. Opacity grows with their fraction of the time."""
        edges = grid.edges()
        is_artefact = has_quality(rows, "artefact", "clipped", "ectopic", "flat")
        artefact = flagged_fractions(rows.times, is_artefact, edges)
        suppressed = flagged_fractions(rows.times, has_quality(rows, "suppressed"), edges)
        pixels = np.empty((1, len(artefact), 4), dtype=np.uint8)
        colours = [self.theme.colour(role).getRgb() for role in ("artefact", "suppressed")]
        pixels[0] = np.array(colours)[(suppressed > artefact).astype(int)]
        share = artefact + suppressed
        pixels[0, :, 3] = np.where(share > 1e-6, _MIN_ALPHA + (_MAX_ALPHA - _MIN_ALPHA) * share, 0)
        self.shading.setImage(pixels, autoLevels=False)
        self.shading.setVisible(bool(pixels[0, :, 3].any()))
        place_image(self.shading, edges, low, high)


def limit_lines(grid: Grid, *limits: float | None) -> tuple[Floats, Floats]:
    """A level line across the chart at each limit that is set."""
    levels = [[limit, limit, np.nan] for limit in limits if limit is not None]
    return np.tile([grid.start_s, grid.end_s, grid.end_s], len(levels)), np.ravel(levels)


def _keys(frame: Frame, limited: bool) -> list[Key]:
    keys = [Key(frame.channel.label if frame.overlaid else "Trend", "accent")]
    keys += [Key(each.label, f"other{n}", "thin") for n, each in enumerate(frame.overlaid, 1)]
    keys.append(Key("Each epoch", "epoch", "thin"))
    if frame.view.show_fixed:
        keys.append(Key("At r = 0.2", "fixed", "thin"))
    if limited:
        keys.append(Key("Limit", "alarm", "dash"))
    if frame.channel.kind != "eeg":
        return [*keys, Key("Ectopic or artefact", "artefact", "box")]
    return [*keys, Key("Artefact", "artefact", "box"), Key("Suppression", "suppressed", "box")]


class ExtraChart(TimeChart):
    """r itself, or a plugin's measure: neither is on the scale of ApEn."""

    def __init__(self) -> None:
        super().__init__()
        self.values = self.line("text")

    def should_show(self, frame: Frame) -> bool:
        return frame.view.extra is not None

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.snapshot.readings.around(grid.start_s, grid.end_s)
        name = frame.view.extra or "r"
        column = name if name == "r" else extra_column(name)
        self.values.draw(*bin_min_max(rows.times, rows[column], grid))
        low, high = extent(self.values.yData) or (0.0, 1.0)
        if name == "r":
            self.set_y(*round_range(0.0, max(high, 0.25)), "× SD")
            self.legend.set_content("Tolerance r")
        else:
            self.set_y(*round_range(low, high), "Own unit")
            self.legend.set_content(frame.status.measures.get(name, name))
