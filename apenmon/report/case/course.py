"""The time course of a case: panels that share one time axis, under the numbered events."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from math import ceil
from operator import itemgetter
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from apenmon.case.readings import Readings, usual_steps
from apenmon.case.results import GAS_ORIGINS, Results
from apenmon.case.table import Rows
from apenmon.core.streams import Floats, Marker
from apenmon.core.time_format import clock_at, format_hms
from apenmon.core.units import microvolts_per
from apenmon.drugs.agents import agent_title
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.doses import DRUGS
from apenmon.drugs.gas import agents_in
from apenmon.pipeline.reading import SPECTRUM_RANGE_DB, SPECTRUM_TOP_DB, SURGICAL_BAND
from apenmon.pipeline.recorded import RECORDED, RECORDED_INDICES
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import LeftOut, NamedRange
from apenmon.report import drawing as draw
from apenmon.report.drawing import Area
from apenmon.report.model import Chart
from apenmon.report.wording import plain

LEFT_IN, BELOW_IN, LINE_IN = 0.42, 0.38, 0.12
SMALL = 6.2
"""The size of a legend's print, in points."""

_ROW_IN, _GAP_IN, _RIGHT_IN, _HANDLE_IN = 0.15, 0.055, 0.5, 0.23
_TITLE_SIZE, _BOLD_WIDER = 7, 1.15
_MOST_PLOTS_IN = 4.9
_LOWER_SCALES = (0.85, 0.7)
_MOST_RANGE_ROWS, _MOST_LINES = 3, 30
_LEGEND: Mapping[str, Any] = {
    "labelspacing": 0.2,
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "fontsize": SMALL,
    "borderpad": 0,
    "borderaxespad": 0.3,
    "columnspacing": 1.0,
    "handlelength": 1.2,
    "handletextpad": 0.4,
}
_TICK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)
_BAND_COLOUR = "#dff0e3"
_RECORDED_COLOURS = ("#a8578b", "#e69f00", "#009e73", "#56b4e9")
_OVERLAID_COLOURS = ("#d55e00", "#0072b2", "#8c6d31", draw.GREY)
# A pressure's three lines share one colour and one entry in the legend.
_VITAL_SIGNS = (
    ("#009e73", ("hr",)),
    ("#a8578b", ("map", "sbp", "dbp")),
    (draw.GREY, ("nibp_map", "nibp_sbp", "nibp_dbp")),
    ("#0072b2", ("spo2",)),
    (draw.INK, ("etco2",)),
)
_LONGEST_JOINED_S = 15.0
_MOST_SPECTRA_IN_COLUMN, _EDGE_COLUMNS = 16, 300


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """What the time course shows: one channel's readings, the drugs and the events, over a stretch.

    It holds copies, so an edit in the review cannot change a chart while it is drawn.
    """

    readings: Readings
    unit: str | None
    """That of the channel's signal."""
    settings: Settings
    gas: Rows
    monitors: Rows
    """The other monitors' numbers."""
    drugs: DrugCourse
    record: CaseRecord
    markers: Sequence[Marker]
    start_s: float
    end_s: float
    """The stretch that is drawn."""
    started: datetime | None = None
    """The date and time of second 0, if the axis should show the clock."""
    overlaid: Sequence[Readings] = ()
    """Other channels, whose index and trend are drawn too."""
    shows_fixed: bool = False
    """Whether ApEn at r = 0.2 is drawn too."""
    index_cautions: Sequence[str] = ()
    """What must be said wherever the depth index is shown."""

    @classmethod
    def of(
        cls,
        results: Results,
        readings: Readings,
        unit: str | None,
        settings: Settings,
        end_s: float,
    ) -> Self:
        """Take the course from the start of the case to `end_s`, or to its last reading."""
        end_s = max(end_s, *readings.time_s[-1:].tolist(), 1e-3)
        parts = results.gas(), results.recorded(), results.drugs, results.record, results.markers()
        cautions = [
            f"Caution{f' from {format_hms(from_s)}' if from_s > 0 else ''}: {plain(caution)}"
            for from_s, caution in sorted(results.standing.cautions, key=itemgetter(0))
            if from_s <= end_s and readings.has("depth_index")
        ]
        return cls(
            readings, unit, settings, *parts, start_s=0.0, end_s=end_s, index_cautions=cautions
        )

    @property
    def left_out(self) -> list[LeftOut]:
        """The ranges that are left out of this channel, by hand or by the file."""
        return [span for span in self.record.of(LeftOut) if span.covers(self.readings.channel)]

    @property
    def recorded(self) -> list[str]:
        """The columns of the other monitors' indices."""
        return [name for name in RECORDED_INDICES if name in self.monitors.columns]

    def gas_from(self, origin: str) -> np.ndarray:
        """Find the rows of the gas that were "measured", or "typed"."""
        return self.gas["origin"] == GAS_ORIGINS.index(origin)

    def in_view(self, time_s: Floats) -> slice:
        """Select the times in the stretch, and one on either side so that lines reach its edges."""
        first, last = np.searchsorted(time_s, (self.start_s, self.end_s)).tolist()
        return slice(max(0, first - 1), last + 1)

    def x_in(self, time_s: float, area: Area) -> float:
        """Return how far from the chart's left edge a time is drawn."""
        share = (time_s - self.start_s) / (self.end_s - self.start_s)
        return LEFT_IN + plot_width_in(area) * min(max(share, 0), 1)


@dataclass(frozen=True)
class Panel:
    """One of the stacked charts."""

    name: str
    """What the review's menu calls it."""
    title: str
    height_in: float
    plot: Callable[[TimeCourse, Axes], None]
    """Draws against seconds. Whatever it labels goes into the legend."""
    shows_index: bool = False


def course_chart(course: TimeCourse, events: Sequence[Marker], *, simulated: bool) -> Chart:
    """Draw the time course for the report. The events are numbered from 1."""
    panels = choose_panels(course)
    description = "The time course: " + "; ".join(panel.title for panel in panels)
    plots_in = sum(panel.height_in for panel in panels)
    margins_in = draw.height_taken_in(partial(draw_course, course, panels, events)) - plots_in
    drawings = {}
    for share in (1.0, *_LOWER_SCALES):
        scale = share * min(1.0, _MOST_PLOTS_IN / plots_in)
        height_in = margins_in + scale * plots_in
        paint = partial(draw_course, course, panels, events, scale=scale)
        drawings[height_in + draw.stamp_room_in(simulated)] = partial(
            draw.paper_chart, description, height_in, paint, simulated=simulated
        )
    return replace(drawings.pop(max(drawings))(), shorter=drawings)


def draw_course(
    course: TimeCourse,
    panels: Sequence[Panel],
    events: Sequence[Marker],
    area: Area,
    scale: float = 1.0,
) -> Area:
    """Draw the named ranges, the events' numbers from 1, and the panels at `scale` of their height.

    Returns the area below them.
    """
    for row in _range_rows(course):
        _draw_ranges(course, row, area)
        area = area.below(_ROW_IN)
    if events:
        shown = (pair for pair in enumerate(events, 1) if pair[1].time_s <= course.end_s)
        _draw_numbers(area, {number: course.x_in(event.time_s, area) for number, event in shown})
        area = area.below(_ROW_IN)

    def plot(panel: Panel, axes: Axes) -> None:
        panel.plot(course, axes)
        _mark(axes, events, course.left_out, labelled=panel is panels[0])
        time_axis(axes, course.start_s, course.end_s, course.started, labelled=panel is panels[-1])

    for panel in panels:
        area = draw_panel(area, panel.title, scale * panel.height_in, partial(plot, panel))
    return area.below(BELOW_IN)


def plot_width_in(area: Area) -> float:
    return area.width_in - LEFT_IN - _RIGHT_IN


def draw_panel(area: Area, title: str, height_in: float, plot: Callable[[Axes], None]) -> Area:
    """Draw a plot under its whole title and legend. Returns the area below it."""
    width_in = plot_width_in(area)
    plot(axes := area.axes(LEFT_IN, 0, width_in, height_in))
    lines, head_in = draw.wrapped(title, width_in / _BOLD_WIDER, _TITLE_SIZE), _GAP_IN
    for line in lines:
        head_in += LINE_IN
        area.text(LEFT_IN, head_in - 0.04, line, _TITLE_SIZE, weight="bold")
    if labels := axes.get_legend_handles_labels()[1]:
        widths = [draw.text_width_in(label, SMALL) + _HANDLE_IN for label in labels]
        columns = len(labels) if sum(widths) <= width_in else max(1, int(width_in / max(widths)))
        if sum(widths) + _BOLD_WIDER * draw.text_width_in(lines[-1], _TITLE_SIZE) > width_in:
            head_in += LINE_IN * ceil(len(labels) / columns)
        axes.legend(ncols=columns, **_LEGEND)
    axes.set_position(area.box(LEFT_IN, head_in, width_in, height_in))
    return area.below(head_in + height_in + _GAP_IN)


def time_axis(
    axes: Axes, start_s: float, end_s: float, started: datetime | None, *, labelled: bool = True
) -> None:
    """Make the x axis one of time. Given when the case `started`, it also shows the clock."""
    # A figure for paper has a pixel for each point.
    span_s, most = end_s - start_s, axes.bbox.width / (74 if started else 44)
    step_s = next((step for step in _TICK_STEPS_S if span_s / step <= most), span_s / most)
    has_seconds = step_s < 60

    def label(time_s: float, _position: int) -> str:
        text, clock = format_hms(time_s, seconds=has_seconds), clock_at(started, time_s)
        return f"{text} · {clock:{'%H:%M:%S' if has_seconds else '%H:%M'}}" if clock else text

    axes.set_xlim(start_s, end_s)
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    axes.xaxis.grid(False)
    axes.tick_params(labelbottom=labelled)
    if labelled:
        unit = "h:mm:ss" if has_seconds else "h:mm"
        axes.set_xlabel(f"From the start of the recording ({unit}){' · clock' if started else ''}")


def _mark(
    axes: Axes, events: Sequence[Marker], left_out: Sequence[LeftOut], *, labelled: bool
) -> None:
    for span in left_out:
        label = "Left out" if labelled and span is left_out[0] else None
        axes.axvspan(span.time_s, span.end_s, color=draw.GREY, alpha=0.25, linewidth=0, label=label)
    # Any more lines would hide the curves, so only a tick is left of each.
    bottom = 0 if len(events) <= _MOST_LINES else 0.95
    times = [event.time_s for event in events]
    place = axes.get_xaxis_transform()
    axes.vlines(times, bottom, 1, transform=place, color=draw.GREY, linewidth=0.4, zorder=1)


def _draw_numbers(area: Area, places: Mapping[int, float]) -> None:
    """Write each event's number at its place. Numbers that would touch are joined, as in "3–5"."""
    groups: list[tuple[int, int]] = []

    def label(first: int, last: int) -> str:
        return f"{first}–{last}" if last > first else str(first)

    def left_in(first: int) -> float:
        return places[first] - draw.text_width_in(str(first), SMALL) / 2

    def right_in(first: int, last: int) -> float:
        return left_in(first) + draw.text_width_in(label(first, last), SMALL)

    for number in places:
        if groups and left_in(number) < right_in(*groups[-1]) + 0.05:
            groups[-1] = groups[-1][0], number
        else:
            groups.append((number, number))
    for first, last in groups:
        area.text(left_in(first), _ROW_IN - 0.02, label(first, last), SMALL)


def _range_rows(course: TimeCourse) -> list[list[NamedRange]]:
    """Put named ranges that overlap in different rows. The table has those that find no row."""
    rows: list[list[NamedRange]] = []
    for named in course.record.of(NamedRange):
        if named.time_s >= course.end_s or named.end_s <= course.start_s:
            continue
        if row := next((row for row in rows if row[-1].end_s <= named.time_s), None):
            row.append(named)
        else:
            rows.append([named])
    return rows[:_MOST_RANGE_ROWS]


def _draw_ranges(course: TimeCourse, row: Sequence[NamedRange], area: Area) -> None:
    axes = area.axes(LEFT_IN, 0, plot_width_in(area), _ROW_IN - 0.02)
    axes.set(xlim=(course.start_s, course.end_s), zorder=-1)
    axes.set_axis_off()
    for named in row:
        axes.axvspan(named.time_s, named.end_s, facecolor="#dcecf5", edgecolor="white")
        left_in, right_in = course.x_in(named.time_s, area), course.x_in(named.end_s, area)
        if draw.text_width_in(plain(named.name), SMALL) < right_in - left_in - 0.06:
            area.text((left_in + right_in) / 2, 0.095, named.name, SMALL, ha="center")


def choose_panels(course: TimeCourse) -> list[Panel]:
    """List the panels that have something to show: the signal's, and then the drugs'."""
    readings, panels = course.readings, []
    if readings.has("depth_index") or course.recorded:
        title = "Depth index" if readings.has("depth_index") else "Recorded index"
        panels.append(Panel(title, title, 1.05, _index, shows_index=True))
    panels.append(Panel("ApEn", "Approximate entropy", 0.95, _entropy))
    if readings.spectrogram:
        title = "Spectrogram (Hz), with SEF95 in white"
        panels.append(Panel("Spectrogram", title, 1.05, _spectrogram))
    if readings.has("bsr"):
        panels.append(Panel("Suppression ratio", "Suppression ratio (%)", 0.42, _suppression))
    if readings.beats:
        panels.append(Panel("RR intervals", "RR intervals (ms)", 1.1, _intervals))
        panels.append(Panel("Heart rate", "Heart rate (1/min)", 0.55, _heart_rate))
    return [*panels, *_drug_panels(course)]


def column_panel(key: str, title: str) -> Panel:
    """Make a panel of any one column of the readings, such as a plugin's measure."""

    def plot(course: TimeCourse, axes: Axes) -> None:
        _line(course, axes, course.readings.time_s, course.readings[key], color=draw.INK)

    return Panel(title, title, 0.7, plot)


def vital_sign_panels(course: TimeCourse) -> list[Panel]:
    """Make the panel of another monitor's vital signs, if there are any."""
    given = any(name in course.monitors.columns for _, names in _VITAL_SIGNS for name in names)
    return [Panel("Vital signs", "Vital signs", 0.95, _vital_signs)] if given else []


def _vital_signs(course: TimeCourse, axes: Axes) -> None:
    monitors = course.monitors
    for colour, names in _VITAL_SIGNS:
        given = [name for name in names if name in monitors.columns]
        for name in given:
            label = f"{', '.join(RECORDED[each].label for each in given)} ({RECORDED[name].unit})"
            style = {"label": label if name == given[0] else None, "color": colour}
            width = 1.0 if name == names[0] else 0.5
            _line(course, axes, monitors.times, monitors[name], linewidth=width, **style)


def _line(course: TimeCourse, axes: Axes, time_s: Floats, values: Floats, **style: Any) -> None:
    """Plot every value, so that no peak or blank is lost. One between two blanks becomes a dot."""
    shown = course.in_view(time_s)
    time_s, values = time_s[shown], values[shown]
    usual_s = usual_steps(time_s, np.zeros(len(time_s), dtype=bool))[1:]
    breaks = np.flatnonzero(np.diff(time_s) > np.fmax(_LONGEST_JOINED_S, 3 * usual_s)) + 1
    time_s, values = np.insert(time_s, breaks, np.nan), np.insert(values, breaks, np.nan)
    axes.plot(time_s, values, **style)
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(time_s[alone], values[alone], ".", color=style["color"], markersize=2)


def _dots(course: TimeCourse, axes: Axes, time_s: Floats, values: Floats, **style: Any) -> None:
    shown = course.in_view(time_s)
    style = {"markersize": 1.6 if len(time_s[shown]) > 300 else 2.6, "rasterized": True} | style
    axes.plot(time_s[shown], values[shown], "o", markeredgewidth=0, **style)


def _overlaid(course: TimeCourse, axes: Axes, key: str) -> None:
    for other, colour in zip(course.overlaid, _OVERLAID_COLOURS, strict=False):
        label = draw.legend_label(other.channel, 40)
        _line(course, axes, other.time_s, other[key], color=colour, linewidth=0.7, label=label)


def _index(course: TimeCourse, axes: Axes) -> None:
    readings, time_s = course.readings, course.readings.time_s
    axes.axhspan(*SURGICAL_BAND, color=_BAND_COLOUR, linewidth=0, zorder=0)
    for name, colour in zip(course.recorded, _RECORDED_COLOURS, strict=False):
        style = {"color": colour, "linewidth": 0.7, "label": f"{RECORDED[name].label}, as recorded"}
        _line(course, axes, course.monitors.times, course.monitors[name], **style)
    _overlaid(course, axes, "depth_index")
    _line(course, axes, time_s, readings["depth_index"], color=draw.INK, linewidth=1.1)
    axes.set(ylim=(-2, 100), yticks=range(0, 101, 20))


def _entropy(course: TimeCourse, axes: Axes) -> None:
    readings, time_s, usable = course.readings, course.readings.time_s, course.readings.usable
    if usable.any():
        apen, colour = readings["apen"][usable], draw.colour_of("apen")
        _dots(course, axes, time_s[usable], apen, color=colour, label="Usable epoch")
    if course.shows_fixed:
        apen, colour = readings["apen_fixed"][usable], draw.colour_of("apen_fixed")
        _dots(course, axes, time_s[usable], apen, color=colour, label="At r = 0.2")
    _overlaid(course, axes, "trend")
    if readings.has("trend"):
        _line(course, axes, time_s, readings["trend"], color=draw.colour_of("trend"), label="Trend")
    elif not usable.any():
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No usable epoch", transform=axes.transAxes, ha="center", va="center")
    if not usable.all():
        draw.mark_left_out(axes, time_s[~usable], markersize=4, markeredgewidth=0.4)


def _spectrogram(course: TimeCourse, axes: Axes) -> None:
    readings, spectrogram = course.readings, course.readings.spectrogram
    assert spectrogram
    # Each column is the mean of the spectra in it, or a long case would look speckled.
    spectra = len(spectrogram.times[course.in_view(spectrogram.times)])
    columns = ceil(axes.bbox.width / axes.figure.dpi * draw.PAPER_PPI)
    each = min(max(ceil(spectra / columns), 1), _MOST_SPECTRA_IN_COLUMN)
    edges = np.linspace(course.start_s, course.end_s, columns * each + 1)
    times = ((edges[:-1] + edges[1:]) / 2).reshape(-1, each)
    decibels = spectrogram.decibels_near(times.ravel()).reshape(*times.shape, -1).mean(axis=1)
    in_microvolts = microvolts_per(course.unit) is not None
    top_db = SPECTRUM_TOP_DB if in_microvolts else 5 * round(np.median(decibels.max(1)) / 5) + 5
    top_hz = (decibels.shape[1] - 0.5) * spectrogram.step_hz
    image = axes.imshow(
        np.where(_has_spectrum(readings, times.mean(axis=1)), decibels.T, np.nan),
        extent=(course.start_s, course.end_s, -spectrogram.step_hz / 2, top_hz),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        vmin=top_db - SPECTRUM_RANGE_DB,
        vmax=top_db,
    )
    places = readings.time_s * _EDGE_COLUMNS / (course.end_s - course.start_s)
    edge = _column_means(places, readings["sef95"])
    _line(course, axes, readings.time_s, edge, color="white", linewidth=0.5)
    axes.set_ylim(0, course.settings.eeg.high_hz)
    axes.grid(False)
    bar = 4.5 / axes.bbox.width
    scale = axes.figure.colorbar(image, axes.inset_axes((1 + 0.8 * bar, 0, bar, 1)))
    scale.set_label(f"dB re 1 {'µV' if in_microvolts else 'unit'}²/Hz", size=5.8, labelpad=1)
    scale.ax.tick_params(labelsize=5.8, length=1.5, pad=1)
    scale.ax.spines[:].set_visible(False)


def _has_spectrum(readings: Readings, times: Floats) -> np.ndarray:
    """Find the times that a reading with a spectrum stands for."""
    rows = np.searchsorted(readings.time_s, times).clip(max=len(readings) - 1)
    ahead_s = readings.time_s[rows] - times
    is_covered = (ahead_s >= 0) & (ahead_s <= readings.covered_s[rows] + 1e-6)
    return is_covered & ~np.isin(readings.quality[rows], ("gap", "flat"))


def _column_means(places: Floats, values: Floats) -> Floats:
    """Replace each value by the mean of those at the same whole place, for a thinner line."""
    known, means = np.isfinite(values), values.copy()
    _, columns = np.unique(np.floor(places[known]), return_inverse=True)
    means[known] = (np.bincount(columns, values[known]) / np.bincount(columns))[columns]
    return means


def _suppression(course: TimeCourse, axes: Axes) -> None:
    _line(course, axes, course.readings.time_s, course.readings["bsr"], color="#7a55e8")
    axes.set(ylim=(-5, 103), yticks=(0, 50, 100))


def _intervals(course: TimeCourse, axes: Axes) -> None:
    time_s, rr_ms = np.array([(beat.time_s, beat.rr_ms) for beat in course.readings.beats]).T
    is_normal = np.array([beat.label == "normal" for beat in course.readings.beats])
    colour = draw.colour_of("trend")
    _dots(course, axes, time_s[is_normal], rr_ms[is_normal], color=colour, label="Normal")
    if (is_other := ~is_normal & np.isfinite(rr_ms)).any():
        style = {"color": draw.ALERT, "label": "Not normal", "markersize": 2}
        _dots(course, axes, time_s[is_other], rr_ms[is_other], **style)


def _heart_rate(course: TimeCourse, axes: Axes) -> None:
    time_s, rate = np.array([(beat.time_s, beat.heart_rate) for beat in course.readings.beats]).T
    _line(course, axes, time_s, rate, color=draw.INK, linewidth=0.7)


def _drug_panels(course: TimeCourse) -> Iterator[Panel]:
    drugs = course.drugs
    for agent in agents_in(course.gas.columns):
        name = agent_title(agent)
        yield Panel(name, f"{name} (vol%)", 0.7, partial(_gas, agent))
    for drug in (drug for drug in drugs.drugs if not drugs.problem(drug)):
        title = f"{drug.capitalize()} ({DRUGS[drug].unit}): {drugs.label(drug)}"
        yield Panel(drug.capitalize(), title, 0.62, partial(_intravenous, drug))


def _gas(agent: str, course: TimeCourse, axes: Axes) -> None:
    readings, gas = course.readings, course.gas
    # The readings carry the last value on for as long as it holds.
    later = (readings.time_s > gas.times[-1]) & (readings.agents == agent)
    time_s = np.append(gas.times, readings.time_s[later])
    et, ce = (np.append(gas[f"{key} {agent}"], readings[key][later]) for key in ("et", "ce"))
    shown = course.in_view(time_s)
    axes.step(time_s[shown], et[shown], where="post", color=draw.GREY, label="End-tidal")
    if (typed := course.gas_from("typed") & (gas[f"et {agent}"] > 0)).any():
        rings = gas.times[typed], gas[f"et {agent}"][typed]
        axes.plot(*rings, "o", color=draw.INK, mfc="white", ms=2.6, mew=0.6, label="Typed in")
    if np.isfinite(ce).any():
        label = "Effect site: modelled, first-order, not for dosing"
        axes.plot(time_s[shown], ce[shown], color=draw.GAS, label=label)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _intravenous(drug: str, course: TimeCourse, axes: Axes) -> None:
    time_s = np.linspace(course.start_s, course.end_s, 3000)
    levels = course.drugs.concentrations(drug, time_s)
    _line(course, axes, time_s, levels.ce, color=draw.GAS, label="Effect site")
    # The scale is set first, so that the peak of a bolus in plasma runs off the top.
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    if np.isfinite(levels.cp).any():
        style = {"color": draw.GREY, "linewidth": 0.6, "zorder": 1, "label": "Plasma"}
        _line(course, axes, time_s, levels.cp, **style)
