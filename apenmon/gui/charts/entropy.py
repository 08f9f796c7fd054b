"""The main trend, and the optional one under it."""

import numpy as np
import pyqtgraph as pg

from apenmon.gui.appearance.theme import MOST_OVERLAID
from apenmon.gui.charts.chart import place_image
from apenmon.gui.charts.items import NOTHING, extent
from apenmon.gui.charts.legend import Key
from apenmon.gui.charts.ticks import round_range
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.channel import extra_column, has_quality
from apenmon.gui.history.decimate import Grid, average, outline, shares
from apenmon.gui.history.table import Rows
from apenmon.gui.state.view import Frame

APEN_UNIT = "ApEn (nats)"
_FAINTEST, _DARKEST = 14, 76


class EntropyChart(TimeChart):
    def __init__(self) -> None:
        super().__init__(labelled_markers=True)
        self.shading = self.add(pg.ImageItem(axisOrder="row-major"))
        self.epochs = self.line("epoch")
        self.fixed = self.line("fixed")
        self.others = [self.line(f"other{index}") for index in range(1, MOST_OVERLAID)]
        self.trend = self.line("accent", 2.4)
        self.limits = self.line("alarm", dashed=True)

    def is_wanted(self, frame: Frame) -> bool:
        return True

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.past.readings.around(grid.start_s, grid.end_s)
        self.epochs.draw(*outline(rows.times, rows["apen"], grid))
        smooth = grid.coarser(2)
        self.trend.draw(*average(rows.times, rows["trend"], smooth))
        show_fixed = frame.view.show_fixed
        self.fixed.draw(*(average(rows.times, rows["apen_fixed"], grid) if show_fixed else NOTHING))
        for past, line in zip(frame.overlaid, self.others, strict=False):
            other = past.readings.around(grid.start_s, grid.end_s)
            line.draw(*average(other.times, other["trend"], smooth))
        for line in self.others[len(frame.overlaid) :]:
            line.draw(*NOTHING)
        alerts = frame.limits_for(frame.channel.kind)
        limits = [limit for limit in (alerts.lower, alerts.upper) if limit is not None]
        self.limits.draw(
            np.tile([grid.start_s, grid.end_s, grid.end_s], len(limits)),
            np.array([[limit, limit, np.nan] for limit in limits]).ravel(),
        )
        lines = (self.epochs, self.trend, self.fixed, self.limits, *self.others)
        low, high = extent(*(line.yData for line in lines)) or (0.0, 1.0)
        low, high = round_range(low if low < -0.01 else 0.0, max(high, 1.0))
        # The markers' labels get room of their own, so that they never cover the trend.
        room = self.markers.headroom()
        high += (high - low) * room / max(self.area().height() - room, 2 * room, 1)
        self.set_y(low, high, APEN_UNIT)
        self._shade(rows, grid, low, high)
        self.legend.say("ApEn", _keys(frame, bool(limits)))

    def _shade(self, rows: Rows, grid: Grid, low: float, high: float) -> None:
        """The deeper the shade, the more of that column's time it stands for."""
        edges = grid.edges()
        spoilt = has_quality(rows, "artefact", "clipped", "ectopic", "flat")
        artefact = shares(rows.times, spoilt, edges)
        suppressed = shares(rows.times, has_quality(rows, "suppressed"), edges)
        pixels = np.empty((1, len(artefact), 4), dtype=np.uint8)
        colours = np.array([self.look.colour(role).getRgb() for role in ("artefact", "suppressed")])
        pixels[0] = colours[(suppressed > artefact).astype(int)]
        share = artefact + suppressed
        pixels[0, :, 3] = np.where(share > 1e-6, _FAINTEST + (_DARKEST - _FAINTEST) * share, 0)
        self.shading.setImage(pixels, autoLevels=False)
        self.shading.setVisible(bool(pixels[0, :, 3].any()))
        place_image(self.shading, edges, low, high)


def _keys(frame: Frame, limited: bool) -> list[Key]:
    keys = [Key(frame.channel.label if frame.overlaid else "Trend", "accent")]
    keys += [Key(past.label, f"other{n}", "thin") for n, past in enumerate(frame.overlaid, 1)]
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

    def is_wanted(self, frame: Frame) -> bool:
        return frame.view.extra is not None

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.past.readings.around(grid.start_s, grid.end_s)
        name = frame.view.extra or "r"
        column = name if name == "r" else extra_column(name)
        self.values.draw(*outline(rows.times, rows[column], grid))
        low, high = extent(self.values.yData) or (0.0, 1.0)
        if name == "r":
            self.set_y(*round_range(0.0, max(high, 0.25)), "× SD")
            self.legend.say("Tolerance r")
        else:
            self.set_y(*round_range(low, high), "Own unit")
            self.legend.say(frame.status.measures.get(name, name))
