"""The charts over time: the EEG's and the heart's indicators, the gas and the drugs."""

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray

from apenmon.case.results import has_quality
from apenmon.case.table import Rows
from apenmon.core.streams import Floats
from apenmon.core.units import microvolts_per
from apenmon.drugs.agents import AGENTS, agent_title
from apenmon.drugs.doses import DRUGS
from apenmon.gui.appearance import MAX_OVERLAID
from apenmon.gui.charts.axes import round_range
from apenmon.gui.charts.chart import COLOUR_MAP, Key, place_image
from apenmon.gui.charts.decimate import Grid, bin_means, bin_min_max, flagged_fractions
from apenmon.gui.charts.items import NO_POINTS, Boxes, Line, extent
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.formatting import in_case, unit_label
from apenmon.gui.view import Frame
from apenmon.pipeline.reading import COLUMNS, SPECTRUM_RANGE_DB, SPECTRUM_TOP_DB, SURGICAL_BAND
from apenmon.session.status import Status

APEN_UNIT = "ApEn (nats)"
DRUG_COLOURS = {"propofol": "fixed", "remifentanil": "accent"}
_DRUG_HEADROOM = 1.25
_MIN_ALPHA, _MAX_ALPHA = 14, 76
_SPECTRUM_COLOURS = COLOUR_MAP.getLookupTable(nPts=256, alpha=True)
_SPECTRUM_COLOURS[0] = 0  # Transparent, for the gaps.
ABNORMAL_BEAT = Key("Ectopic, missed or extra", "caution", "x")
_LONGEST_MS = 3000.0
_MAX_CROSSES = 200
# The colours of the end-tidal value and of the effect site, for each agent in order of use.
_GAS_COLOURS = (("et", "ce"), *((f"other{index}",) * 2 for index in range(2, len(AGENTS) + 2)))


class IndexChart(TimeChart):
    """The depth index, against its band for surgery, with any other monitor's index."""

    def __init__(self) -> None:
        super().__init__()
        self.markers.labelled = True
        self.band = self.add(Boxes("good", alpha=50))
        self.others = [self.line(f"other{index}") for index in range(1, MAX_OVERLAID)]
        self.monitor = self.line("monitor", 1.6)
        self.index = self.line("text", 2.4)
        self.limits = self.line("alarm", dashed=True)

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        self.index.draw(*bin_means(rows.times, rows["depth_index"], grid.coarser(2)))
        _draw_overlaid(frame, grid, self.others, "depth_index")
        name, index = frame.results.monitor_index()
        index = index.around(grid.start_s, grid.end_s)
        self.monitor.draw(*bin_means(index.times, index["value"], grid.coarser(2)))
        self.band.draw([(grid.start_s, grid.end_s)], *SURGICAL_BAND)
        alerts = frame.limits_for("eeg")
        self.limits.draw(*_limit_lines(grid, alerts.index_lower, alerts.index_upper))
        high = self.top_with_labels(0, 100)
        step = 20 if self.area().height() * 20 / high >= self.theme.px(13) else 50
        self.set_y(0, high, "Index", [(y, str(y)) for y in range(0, 101, step)])
        keys = [Key(frame.channel.label, "text")] if frame.overlaid else []
        if name:
            keys = [*(keys or [Key("apenmon", "text")]), Key(f"Monitor's {name}", "monitor")]
        keys.append(Key("40 to 60", "good", "box"))
        if self.limits.isVisible():
            keys.append(Key("Limit", "alarm", "dash"))
        self.legend.set_content("Depth index", keys)


class EntropyChart(TimeChart):
    """ApEn of each epoch and its trend, shaded where there is artefact or suppression."""

    def __init__(self) -> None:
        super().__init__()
        self.shading = self.add(pg.ImageItem(axisOrder="row-major"))
        self.epochs = self.line("epoch")
        self.fixed = self.line("fixed")
        self.others = [self.line(f"other{index}") for index in range(1, MAX_OVERLAID)]
        self.trend = self.line("accent", 2.4)
        self.limits = self.line("alarm", dashed=True)

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        self.epochs.draw(*bin_min_max(rows.times, rows["apen"], grid))
        self.trend.draw(*bin_means(rows.times, rows["trend"], grid.coarser(2)))
        fixed = bin_means(rows.times, rows["apen_fixed"], grid) if frame.view.show_fixed else None
        self.fixed.draw(*(fixed or NO_POINTS))
        _draw_overlaid(frame, grid, self.others, "trend")
        alerts = frame.limits_for(frame.channel.kind)
        self.limits.draw(*_limit_lines(grid, alerts.lower, alerts.upper))
        lines = (self.epochs, self.trend, self.fixed, self.limits, *self.others)
        low, high = extent(*(line.yData for line in lines)) or (0.0, 1.0)
        low, high = round_range(low if low < -0.01 else 0.0, max(high, 1.0))
        self.markers.labelled = not frame.leads_with_index
        high = self.top_with_labels(low, high)
        self.set_y(low, high, APEN_UNIT)
        self._shade(rows, grid, low, high)
        self.legend.set_content("ApEn", _entropy_keys(frame, self.limits.isVisible()))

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


def _draw_overlaid(frame: Frame, grid: Grid, lines: list[Line], name: str) -> None:
    """Draw a column of each overlaid channel, and clear the lines that are left over."""
    for channel, line in zip(frame.overlaid, lines, strict=False):
        rows = channel.readings.around(grid.start_s, grid.end_s)
        line.draw(*bin_means(rows.times, rows[name], grid.coarser(4)))
    for line in lines[len(frame.overlaid) :]:
        line.draw(*NO_POINTS)


def _limit_lines(grid: Grid, *limits: float | None) -> tuple[Floats, Floats]:
    """A level line across the chart at each limit that is set."""
    levels = [[limit, limit, np.nan] for limit in limits if limit is not None]
    return np.tile([grid.start_s, grid.end_s, grid.end_s], len(levels)), np.ravel(levels)


def _entropy_keys(frame: Frame, limited: bool) -> list[Key]:
    keys = [Key(frame.channel.label if frame.overlaid else "Trend", "accent")]
    keys += [Key(other.label, f"other{n}", "thin") for n, other in enumerate(frame.overlaid, 1)]
    keys.append(Key("Each epoch", "epoch", "thin"))
    if frame.view.show_fixed:
        keys.append(Key("At r = 0.2", "fixed", "thin"))
    if limited:
        keys.append(Key("Limit", "alarm", "dash"))
    if frame.channel.kind != "eeg":
        return [*keys, Key("Ectopic or artefact", "artefact", "box")]
    return [*keys, Key("Artefact", "artefact", "box"), Key("Suppression", "suppressed", "box")]


class ExtraChart(TimeChart):
    """The optional chart: r, a plugin's measure, or any column with no chart of its own."""

    def __init__(self) -> None:
        super().__init__()
        self.values = self.line("text")

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        name = frame.view.extra or "r"
        self.values.draw(*bin_min_max(rows.times, rows[name], grid))
        low, high = extent(self.values.yData) or (0.0, 1.0)
        if name == "r":
            low, high = 0.0, max(high, 0.25)
        title, unit = optional_chart_names(frame.status, name)
        self.set_y(*round_range(low, high), unit if name in COLUMNS else "Own unit")
        self.legend.set_content(title)


def optional_chart_names(status: Status, name: str) -> tuple[str, str]:
    """The title and the unit of the optional chart of a column. A plugin states no unit."""
    if name not in COLUMNS:
        return status.measures.get(name, name), ""
    return "Tolerance r" if name == "r" else COLUMNS[name].label, unit_label(COLUMNS[name].unit)


class SpectrogramChart(TimeChart):
    """The EEG's power by frequency, with SEF95."""

    def __init__(self) -> None:
        super().__init__()
        self.image = self.add(pg.ImageItem(axisOrder="row-major"))
        self.edge = self.line("white")

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        channel = frame.channel_results
        self.set_y(0.0, frame.status.settings.eeg.high_hz, "Hz")
        self.edge.draw(*bin_means(rows.times, rows["sef95"], grid.coarser(2)))
        self.image.setVisible(channel.spectrogram is not None)
        if channel.spectrogram is None:
            self.legend.set_content("Spectrogram")
            return
        edges = grid.edges()
        middles = (edges[:-1] + edges[1:]) / 2
        decibels = channel.spectrogram.decibels_near(middles)
        in_microvolts = microvolts_per(channel.unit) == 1
        top_db = SPECTRUM_TOP_DB if in_microvolts else _usual_peak(channel.spectrogram.peaks_db)
        shades = (decibels - top_db) * (255 / SPECTRUM_RANGE_DB) + 255
        shades = shades.clip(1, 255).astype(np.uint8)
        shades[~_measured(rows, middles)] = 0
        self.image.setImage(np.ascontiguousarray(shades.T), autoLevels=False, lut=_SPECTRUM_COLOURS)
        step_hz = channel.spectrogram.step_hz
        place_image(self.image, edges, -step_hz / 2, (shades.shape[1] - 0.5) * step_hz)
        unit = "µV" if in_microvolts else "unit"
        scale = f"{top_db - SPECTRUM_RANGE_DB} to {top_db} dB re 1 {unit}²/Hz".replace("-", "−")
        keys = [Key(scale, shape="scale"), Key("SEF95", "white", "inset")]
        self.legend.set_content("Spectrogram", keys)


def _usual_peak(peaks_db: Floats) -> int:
    """The top of the colour scale in dB for raw counts, from the median spectral peak."""
    return 5 * round(float(np.median(peaks_db[:: 1 + len(peaks_db) // 500])) / 5) + 5


def _measured(rows: Rows, times: Floats) -> NDArray[np.bool_]:
    """Whether a reading with a spectrum covers each time."""
    with_spectrum = ~np.isnan(rows["quality"]) & ~has_quality(rows, "gap", "flat")
    return np.append(with_spectrum, False)[np.searchsorted(rows.times, times)]


class SuppressionChart(TimeChart):
    """The burst-suppression ratio."""

    def __init__(self) -> None:
        super().__init__()
        self.ratio = self.line("suppressed", 2)

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        self.ratio.draw(*bin_means(rows.times, rows["bsr"], grid.coarser(2)))
        steps = (0, 50, 100) if self.area().height() >= self.theme.px(36) else (0, 100)
        self.set_y(-4, 104, "%", [(y, str(y)) for y in steps])
        self.legend.set_content("Suppression ratio")


def interval_range(*intervals_ms: Floats) -> tuple[float, float]:
    low, high = extent(*intervals_ms) or (600.0, 1000.0)
    return round_range(max(0.0, min(low, _LONGEST_MS) - 20), min(high, _LONGEST_MS) + 20)


class TachogramChart(TimeChart):
    """The RR intervals, with a cross on each abnormal beat."""

    def __init__(self) -> None:
        super().__init__()
        self.intervals = self.line("heart")
        self.abnormal = self.dots("caution", 7, "x")

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        beats = frame.channel_results.beats.around(grid.start_s, grid.end_s)
        self.intervals.draw(*bin_min_max(beats.times, beats["rr_ms"], grid))
        abnormal = np.flatnonzero(beats["abnormal"] == 1)
        if len(abnormal) > _MAX_CROSSES:
            bins = np.searchsorted(grid.coarser(4).edges(), beats.times[abnormal])
            abnormal = abnormal[np.diff(bins, prepend=-1) > 0]
        self.abnormal.draw(beats.times[abnormal], beats["rr_ms"][abnormal])
        self.set_y(*interval_range(self.intervals.yData), "RR (ms)")
        self.legend.set_content("Tachogram", [Key("RR interval", "heart", "thin"), ABNORMAL_BEAT])


class DrugChart(TimeChart):
    """The modelled concentrations of propofol and remifentanil."""

    def __init__(self) -> None:
        super().__init__()
        self.plasma = self.line(DRUG_COLOURS["propofol"])
        self.effect_sites = {
            "remifentanil": self.line(DRUG_COLOURS["remifentanil"], dashed=True),
            "propofol": self.line(DRUG_COLOURS["propofol"], 2.4),
        }

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        course = frame.results.drugs
        # Only up to now: what lies ahead would be a forecast.
        end_s = max(grid.start_s, min(grid.end_s, frame.status.position_s))
        time_s = np.linspace(grid.start_s, end_s, max(2, grid.columns))
        shown = [drug for drug in course.drugs if not course.problem(drug)]
        keys = []
        for line in (self.plasma, *self.effect_sites.values()):
            line.draw(*NO_POINTS)
        for drug in shown:
            levels, is_propofol = course.concentrations(drug, time_s), drug == "propofol"
            self.effect_sites[drug].draw(time_s, levels.ce)
            text = f"{drug.capitalize()} Ce, {DRUGS[drug].unit} ({course.source(drug)})"
            keys.append(Key(text, DRUG_COLOURS[drug], "line" if is_propofol else "dash"))
            if is_propofol and np.isfinite(levels.cp).any():
                self.plasma.draw(time_s, levels.cp)
                keys.append(Key("Plasma", DRUG_COLOURS[drug], "thin"))
        # A bolus's peak in plasma is left to run off the top.
        _, high = extent(*(line.yData for line in self.effect_sites.values())) or (0.0, 1.0)
        units = ", ".join(DRUGS[drug].unit for drug in shown)
        self.set_y(*round_range(0.0, max(_DRUG_HEADROOM * high, 1.0)), units)
        self.legend.set_content("Modelled, not for dosing", keys)
        blank = [drug for drug in course.drugs if drug not in shown]
        reasons = (f"No {drug}: {in_case(course.problem(drug))}." for drug in blank)
        self.message.set_text("  ".join(reasons))


class GasChart(TimeChart):
    """Each volatile agent's end-tidal and effect-site concentration."""

    def __init__(self) -> None:
        super().__init__()
        self.effect_sites = [self.line(colour, 2.4) for _, colour in _GAS_COLOURS]
        self.end_tidals = [self.line(colour) for colour, _ in _GAS_COLOURS]

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        gas, agents = frame.results.gas().around(grid.start_s, grid.end_s), frame.agents
        for agent, et, ce in zip(agents, self.end_tidals, self.effect_sites, strict=False):
            et.draw(*bin_min_max(gas.times, gas[f"et {agent}"], grid))
            ce.draw(*bin_means(gas.times, gas[f"ce {agent}"], grid.coarser(2)))
        for line in (*self.end_tidals[len(agents) :], *self.effect_sites[len(agents) :]):
            line.draw(*NO_POINTS)
        # A monitor may give MAC alone, and no agent's vol%.
        is_in_mac = "et" not in frame.results.gas().columns
        if is_in_mac:
            self.end_tidals[0].draw(*bin_min_max(gas.times, gas["mac"], grid))
        lines = (*self.end_tidals, *self.effect_sites)
        _, high = extent(*(line.yData for line in lines)) or (0.0, 1.0)
        self.set_y(*round_range(0.0, max(high, 1.0)), "MAC" if is_in_mac else "vol%")
        keys = [Key("End-tidal", "et", "thin")] if is_in_mac and not agents else []
        for agent, (et_colour, ce_colour) in zip(agents, _GAS_COLOURS, strict=False):
            name = f"{agent_title(agent)}, end-tidal" if len(agents) > 1 else "End-tidal"
            keys.append(Key(name, et_colour, "thin"))
            keys += [Key("Effect site (modelled)", ce_colour)] if agent else []
        self.legend.set_content(agent_title(agents[0]) if len(agents) == 1 else "Gas", keys)
