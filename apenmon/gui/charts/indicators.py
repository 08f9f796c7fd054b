"""The charts over time: the EEG's and the heart's indicators, and the vital signs."""

import numpy as np
from numpy.typing import NDArray

from apenmon.case.results import has_quality
from apenmon.case.table import NO_ROWS, Rows
from apenmon.core.streams import Floats
from apenmon.core.units import microvolts_per
from apenmon.gui.appearance import MAX_OVERLAID
from apenmon.gui.charts.axes import round_range, round_up
from apenmon.gui.charts.chart import COLOUR_MAP, Key
from apenmon.gui.charts.concentrations import ConcentrationLines
from apenmon.gui.charts.decimate import Grid, bin_means, bin_min_max, bin_peaks, flagged_fractions
from apenmon.gui.charts.items import NO_POINTS, Boxes, Image, Line, extent
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.current_values import recorded_now
from apenmon.gui.formatting import number, unit_label
from apenmon.gui.view import Frame
from apenmon.pipeline.reading import COLUMNS, SPECTRUM_RANGE_DB, SPECTRUM_TOP_DB, SURGICAL_BAND
from apenmon.pipeline.recorded import RECORDED
from apenmon.session.status import Status

APEN_UNIT = "ApEn (nats)"
# The width of the two main lines, in the usual layouts and in the large one.
_WIDTHS = {False: 2.4, True: 4.0}
# A wide line cannot show steps narrower than its pen, and each one is slow to paint.
_WIDE_STEP = 3
_MIN_ALPHA, _MAX_ALPHA = 14, 76
_STRIP = 0.12
# The name and colour of each vital sign, and its columns with the width of each one's line.
# Only four colours stay apart for colour-blind eyes, so a cuff's pressure is dashed instead.
_VITAL_SIGNS = (
    ("HR", "propofol", {"hr": 2}),
    ("BP", "gas", {"sbp": 1, "dbp": 1, "map": 2}),
    ("Cuff", "gas", {"nibp_sbp": 1, "nibp_dbp": 1, "nibp_map": 2}),
    ("SpO₂", "accent", {"spo2": 1}),
    ("EtCO₂", "text", {"etco2": 1}),
)
_SPECTRUM_COLOURS = np.array(
    [colour.rgba() for colour in COLOUR_MAP.getLookupTable(nPts=256, mode="qcolor")], np.uint32
)
_SPECTRUM_COLOURS[0] = 0  # Transparent, for the gaps.
_LONGEST_MS = 3000.0
_MAX_CROSSES = 200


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
        self.index.set_width(_WIDTHS[frame.view.layout.is_large])
        self.index.draw(*bin_peaks(rows.times, rows["depth_index"], grid.coarser(_WIDE_STEP)))
        _draw_overlaid(frame, grid, self.others, "depth_index")
        name = next(iter(frame.recorded("index")), "")
        _draw_column(self.monitor, frame.monitors, name, grid)
        self.band.draw([(grid.start_s, grid.end_s)], *SURGICAL_BAND)
        alerts = frame.limits_for("eeg")
        self.limits.draw(*_limit_lines(grid, alerts.index_lower, alerts.index_upper))
        high = self.top_with_labels(0, 100)
        step = 20 if self.area().height() * 20 / high >= self.theme.px(13) else 50
        self.set_y(0, high, "Index", [(y, str(y)) for y in range(0, 101, step)])
        keys = [Key(frame.channel.label, "text")] if frame.overlaid else []
        if name:
            theirs = Key(f"Monitor's {RECORDED[name].label}", "monitor")
            keys = [*(keys or [Key("apenmon", "text")]), theirs]
        keys.append(Key("40 to 60", "good", "box"))
        if self.limits.isVisible():
            keys.append(Key("Limit", "alarm", "dash"))
        self.legend.set_content("Depth index", keys)


class EntropyChart(TimeChart):
    """ApEn of each epoch and its trend, shaded where there is artefact or suppression."""

    def __init__(self) -> None:
        super().__init__()
        self.shading = self.add(Image())
        self.epochs = self.line("epoch")
        self.fixed = self.line("fixed")
        self.others = [self.line(f"other{index}") for index in range(1, MAX_OVERLAID)]
        self.concentrations = ConcentrationLines(self)
        self.trend = self.line("accent", 2.4)
        self.limits = self.line("alarm", dashed=True)

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        is_large, has_drugs = frame.view.layout.is_large, frame.view.has_drugs_beside_apen
        self.epochs.draw(*(NO_POINTS if is_large else bin_min_max(rows.times, rows["apen"], grid)))
        self.trend.set_width(_WIDTHS[is_large])
        self.trend.draw(*bin_peaks(rows.times, rows["trend"], grid.coarser(_WIDE_STEP)))
        fixed = bin_means(rows.times, rows["apen_fixed"], grid) if frame.view.show_fixed else None
        self.fixed.draw(*(fixed or NO_POINTS))
        _draw_overlaid(frame, grid, self.others, "trend")
        alerts = frame.limits_for(frame.channel.kind)
        self.limits.draw(*_limit_lines(grid, alerts.lower, alerts.upper))
        lines = (self.epochs, self.trend, self.fixed, self.limits, *self.others)
        low, high = extent(*(line.yData for line in lines)) or (0.0, 1.0)
        low, high = round_range(low if low < -0.01 else 0.0, max(high, 1.0))
        self.markers.labelled = not (frame.has_index_chart and frame.view.shows("index"))
        data_top = high
        high = self.top_with_labels(low, high)
        self.set_y(low, high, APEN_UNIT)
        # A strip along the foot leaves the many lines clear.
        self._shade(rows, grid, low, low + _STRIP * (high - low) if has_drugs else high)
        keys = _entropy_keys(frame, self.limits.isVisible())
        keys += self._draw_concentrations(frame, grid, data_top)
        # Room for the keys of every drug, so that a new one moves nothing.
        self.legend.set_content("ApEn", keys, min_lines=2 if has_drugs and not is_large else 1)

    def _draw_concentrations(self, frame: Frame, grid: Grid, top: float) -> list[Key]:
        """If they belong here, draw them up to `top` against a second scale. Returns their keys."""
        lines, axis, per_unit = self.concentrations, self.plot.getAxis("left"), 1.0
        lines.clear()
        if frame.view.has_drugs_beside_apen:
            least = lines.compute(frame, grid, in_detail=False) / top
            # A round ratio lets both scales use the same grid lines.
            per_unit = min(round_up(least), 2 * round_up(least / 2))
        lines.draw(per_unit)
        axis.right_labels = [f"{per_unit * y:.3g}" if y >= 0 else "" for y, _ in axis.ticks]
        if not lines.keys:
            axis.right_labels = []
        axis.update()
        # The large layout says it under the concentration's number.
        needs_caveat = frame.drug_caveat and not frame.view.layout.is_large
        heading = "Right axis (not for dosing):" if needs_caveat else "Right axis:"
        return [Key(heading, shape="heading"), *lines.keys] if lines.keys else []

    def _shade(self, rows: Rows, grid: Grid, low: float, high: float) -> None:
        """Shade artefact and suppression. Opacity grows with their fraction of the time."""
        edges = grid.edges()
        is_artefact = has_quality(rows, "artefact", "clipped", "ectopic", "flat")
        artefact = flagged_fractions(rows.times, is_artefact, edges)
        suppressed = flagged_fractions(rows.times, has_quality(rows, "suppressed"), edges)
        clear = (self.theme.colour(role, alpha=0).rgba() for role in ("suppressed", "artefact"))
        colours = np.where(suppressed > artefact, *map(np.uint32, clear))
        share = artefact + suppressed
        alphas = np.where(share > 1e-6, _MIN_ALPHA + (_MAX_ALPHA - _MIN_ALPHA) * share, 0)
        self.shading.setVisible(bool(alphas.any()))
        self.shading.draw(colours[None] | alphas.astype(np.uint32) << 24, edges, low, high)


def _draw_column(line: Line, table: Rows, name: str, grid: Grid) -> None:
    """Draw a column of a table, or clear the line if the table has none."""
    rows = table.around(grid.start_s, grid.end_s) if name in table.columns else NO_ROWS
    line.draw(*bin_peaks(rows.times, rows[name], grid.coarser(2)))


def _draw_overlaid(frame: Frame, grid: Grid, lines: list[Line], name: str) -> None:
    """Draw a column of each overlaid channel, and clear the lines that are left over."""
    for channel, line in zip(frame.overlaid, lines, strict=False):
        rows = channel.readings.around(grid.start_s, grid.end_s)
        line.draw(*bin_peaks(rows.times, rows[name], grid.coarser(4)))
    for line in lines[len(frame.overlaid) :]:
        line.draw(*NO_POINTS)


def _limit_lines(grid: Grid, *limits: float | None) -> tuple[Floats, Floats]:
    """A level line across the chart at each limit that is set."""
    levels = [[limit, limit, np.nan] for limit in limits if limit is not None]
    return np.tile([grid.start_s, grid.end_s, grid.end_s], len(levels)), np.ravel(levels)


def _entropy_keys(frame: Frame, limited: bool) -> list[Key]:
    keys = [Key(frame.channel.label if frame.overlaid else "Trend", "accent")]
    keys += [Key(other.label, f"other{n}", "thin") for n, other in enumerate(frame.overlaid, 1)]
    if not frame.view.layout.is_large:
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
        self.image = self.add(Image())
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
        step_hz, colours = channel.spectrogram.step_hz, _SPECTRUM_COLOURS.take(shades.T)
        self.image.draw(colours, edges, -step_hz / 2, (len(colours) - 0.5) * step_hz)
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
        self.ratio.draw(*bin_peaks(rows.times, rows["bsr"], grid.coarser(_WIDE_STEP)))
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
        self.abnormal = self.dots("gas", 7, "x")

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        beats = frame.channel_results.beats.around(grid.start_s, grid.end_s)
        self.intervals.draw(*bin_min_max(beats.times, beats["rr_ms"], grid))
        abnormal = np.flatnonzero(beats["abnormal"] == 1)
        if len(abnormal) > _MAX_CROSSES:
            bins = np.searchsorted(grid.coarser(4).edges(), beats.times[abnormal])
            abnormal = abnormal[np.diff(bins, prepend=-1) > 0]
        self.abnormal.draw(beats.times[abnormal], beats["rr_ms"][abnormal])
        self.set_y(*interval_range(self.intervals.yData), "RR (ms)")
        self.legend.set_content("RR intervals", [Key("Ectopic, missed or extra", "gas", "x")])


class VitalSignsChart(TimeChart):
    """Another monitor's vital signs, on one scale as on an anaesthetic chart."""

    def __init__(self) -> None:
        super().__init__()
        self.lines = {
            name: self.line(colour, width, dashed=title == "Cuff")
            for title, colour, widths in _VITAL_SIGNS
            for name, width in widths.items()
        }

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        given, keys = frame.recorded("vital sign"), []
        for name, line in self.lines.items():
            _draw_column(line, frame.monitors, name, grid)
        low, high = extent(*(line.yData for line in self.lines.values())) or (0.0, 100.0)
        self.set_y(*round_range(max(0.0, low - 5), high + 5), "Value")
        for title, colour, names in _VITAL_SIGNS:
            if found := [name for name in names if name in given]:
                # One pressure on its own is named, as in "MAP 87".
                is_alone = len(found) == 1 < len(names)
                label, shown = (RECORDED[found[0]].label, found) if is_alone else (title, names)
                now = "," if frame.view.layout.is_review else f" {_present(frame, *shown)}"
                text = f"{label}{now} {unit_label(RECORDED[found[0]].unit)}"
                keys.append(Key(text, colour, "dash") if title == "Cuff" else Key(text, colour))
        self.legend.set_content("Vital signs", keys)


def _present(frame: Frame, *names: str) -> str:
    """Write a vital sign's present value, or a pressure's three as in "120/70 (87)"."""
    values = [number(recorded_now(frame, name), 0) for name in names]
    return values[0] if len(values) == 1 else "{}/{} ({})".format(*values)
