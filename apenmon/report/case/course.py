"""The time course: charts that share one time axis, under the numbered events."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from apenmon.analysis.range_summary import ChannelReadings, usual_steps
from apenmon.case.case import Case
from apenmon.core.streams import Floats, Marker
from apenmon.core.time_format import format_hms
from apenmon.core.units import microvolts_per
from apenmon.drugs.doses import DRUGS
from apenmon.pipeline.reading import SPECTRUM_RANGE_DB, SPECTRUM_TOP_DB, SURGICAL_BAND
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import LeftOut, NamedRange
from apenmon.report import drawing as draw
from apenmon.report.case.readings import SPECTROGRAM_COLUMNS, CaseReadings
from apenmon.report.lettering import width_in, wrap
from apenmon.report.model import WIDTH_IN, Area, Chart

# The time course: charts that share one time axis, under the numbered events.


_LEFT_IN, _RIGHT_IN, _BELOW_IN = 0.42, 0.5, 0.38
_PLOT_IN = WIDTH_IN - _LEFT_IN - _RIGHT_IN
_TITLE_IN, _ROW_IN, _GAP_IN = 0.17, 0.15, 0.06
_MOST_PLOTS_IN = 4.9
_MOST_RANGE_ROWS, _MOST_LINES = 3, 30
_SMALL = 6.2
_LEGEND: Mapping[str, Any] = {
    "fontsize": _SMALL,
    "borderpad": 0,
    "borderaxespad": 0.3,
    "columnspacing": 1.0,
    "handlelength": 1.2,
    "handletextpad": 0.4,
}
_TICK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)


@dataclass(frozen=True)
class Panel:
    title: str
    height_in: float
    plot: Callable[[Axes], None]
    """Draws against seconds. Whatever it labels goes into the legend."""


def course_chart(
    panels: Sequence[Panel],
    events: Sequence[Marker],
    record: CaseRecord,
    total_s: float,
    scales: Sequence[float] = (1.0, 0.85, 0.7),
) -> Chart:
    """The events are numbered from 1. The first of the `scales` is that of the heights."""
    rows = _range_rows(record.of(NamedRange), total_s)
    top_in = _ROW_IN * (len(rows) + bool(events))
    scale = scales[0] * min(1.0, _MOST_PLOTS_IN / sum(panel.height_in for panel in panels))
    heights = [scale * panel.height_in for panel in panels]

    def x_in(time_s: float) -> float:
        return _LEFT_IN + _PLOT_IN * min(max(time_s / total_s, 0), 1)

    def paint(area: Area) -> None:
        for number, row in enumerate(rows):
            _draw_ranges(area.below(number * _ROW_IN), row, x_in, total_s)
        places = {n: x_in(one.time_s) for n, one in enumerate(events, 1) if one.time_s <= total_s}
        _draw_numbers(area.below(top_in - _ROW_IN), places)
        y = top_in
        for panel, height_in in zip(panels, heights, strict=True):
            area.text(_LEFT_IN, y + _TITLE_IN - 0.04, panel.title, 7, bold=True)
            axes = area.axes(_LEFT_IN, y + _TITLE_IN, _PLOT_IN, height_in)
            panel.plot(axes)
            _mark(axes, events, record.of(LeftOut), labelled=panel is panels[0])
            _time_axis(axes, total_s, labelled=panel is panels[-1])
            if axes.get_legend_handles_labels()[0]:
                axes.legend(ncols=6, loc="lower right", bbox_to_anchor=(1, 1), **_LEGEND)
            y += _TITLE_IN + height_in + _GAP_IN

    height_in = top_in + sum(heights) + len(panels) * (_TITLE_IN + _GAP_IN) + _BELOW_IN
    shorter = course_chart(panels, events, record, total_s, scales[1:]) if scales[1:] else None
    description = "The time course: " + "; ".join(panel.title for panel in panels)
    return Chart(description, height_in, paint, shorter)


def _time_axis(axes: Axes, total_s: float, *, labelled: bool) -> None:
    step_s = next((one for one in _TICK_STEPS_S if total_s / one <= 10), total_s / 10)
    has_seconds = step_s < 60
    axes.set_xlim(0, total_s)
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: format_hms(x, seconds=has_seconds)))
    axes.xaxis.grid(False)
    axes.tick_params(labelbottom=labelled)
    if labelled:
        axes.set_xlabel(f"From the start of the recording (h:mm{':ss' * has_seconds})")


def _mark(
    axes: Axes, events: Sequence[Marker], left_out: Sequence[LeftOut], *, labelled: bool
) -> None:
    for one in left_out:
        label = "Left out by hand" if labelled and one is left_out[0] else None
        axes.axvspan(one.time_s, one.end_s, color=draw.GREY, alpha=0.25, linewidth=0, label=label)
    # Any more lines would hide the curves, so only a tick is left of each.
    bottom = 0 if len(events) <= _MOST_LINES else 0.95
    times = [event.time_s for event in events]
    place = axes.get_xaxis_transform()
    axes.vlines(times, bottom, 1, transform=place, color=draw.GREY, linewidth=0.4, zorder=1)


def _draw_numbers(area: Area, places: Mapping[int, float]) -> None:
    """Numbers that would touch are joined, as in "3–5"."""
    groups: list[tuple[int, int]] = []

    def label(first: int, last: int) -> str:
        return f"{first}–{last}" if last > first else str(first)

    def left_in(first: int) -> float:
        return places[first] - width_in(str(first), _SMALL) / 2

    for number in places:
        first, last = groups[-1] if groups else (number, number)
        if (
            groups
            and left_in(number) < left_in(first) + width_in(label(first, last), _SMALL) + 0.05
        ):
            groups[-1] = first, number
        else:
            groups.append((number, number))
    for first, last in groups:
        area.text(left_in(first), _ROW_IN - 0.02, label(first, last), _SMALL)


def _range_rows(ranges: Sequence[NamedRange], total_s: float) -> list[list[NamedRange]]:
    """Ranges that overlap go in different rows. The table has those that find no row."""
    rows: list[list[NamedRange]] = []
    for one in (one for one in ranges if one.time_s < total_s and one.end_s > 0):
        if row := next((row for row in rows if row[-1].end_s <= one.time_s), None):
            row.append(one)
        else:
            rows.append([one])
    return rows[:_MOST_RANGE_ROWS]


def _draw_ranges(
    area: Area, row: Sequence[NamedRange], x_in: Callable[[float], float], total_s: float
) -> None:
    axes = area.axes(_LEFT_IN, 0, _PLOT_IN, _ROW_IN - 0.02)
    axes.set(xlim=(0, total_s), zorder=-1)
    axes.set_axis_off()
    for one in row:
        axes.axvspan(one.time_s, one.end_s, facecolor="#dcecf5", edgecolor="white")
        left_in, right_in = x_in(one.time_s), x_in(one.end_s)
        if right_in - left_in > 0.25:
            for name in wrap(one.name, right_in - left_in - 0.06, _SMALL, 1):
                area.text((left_in + right_in) / 2, 0.095, name, _SMALL, ha="center")


# The charts of the time course: those of the EEG or of the heart, and then the drugs'.


_BAND_COLOUR = "#dff0e3"
_RECORDED_COLOURS = ("#a8578b", "#e69f00", "#009e73", "#56b4e9")
_LONGEST_JOINED_S = 15.0
_EDGE_COLUMNS = 300


def choose_panels(
    case: Case, readings: CaseReadings, channel: ChannelReadings, total_s: float
) -> list[Panel]:
    panels, recorded = [], channel.recorded
    if readings.has("depth_index") or recorded:
        title = "Depth index" if readings.has("depth_index") else "Recorded index"
        panels.append(Panel(title, 1.05, partial(_index, readings, recorded)))
    panels.append(Panel("Approximate entropy", 0.95, partial(_entropy, readings)))
    if readings.decibels:
        plot = partial(_spectrogram, case, readings, channel.covered_s, total_s)
        panels.append(Panel("Spectrogram (Hz), with SEF95 in white", 1.05, plot))
    if readings.has("bsr"):
        panels.append(Panel("Suppression ratio (%)", 0.42, partial(_suppression, readings)))
    if readings.beats:
        panels.append(Panel("RR intervals (ms)", 1.1, partial(_intervals, readings)))
        panels.append(Panel("Heart rate (1/min)", 0.55, partial(_heart_rate, readings)))
    return [*panels, *_drug_panels(readings, total_s)]


def _line(axes: Axes, time_s: Floats, values: Floats, **style: Any) -> None:
    """Every value, so that no peak or blank is lost. One between two blanks becomes a dot."""
    usual_s = usual_steps(time_s, np.zeros(len(time_s), dtype=bool))[1:]
    breaks = np.flatnonzero(np.diff(time_s) > np.fmax(_LONGEST_JOINED_S, 3 * usual_s)) + 1
    time_s, values = np.insert(time_s, breaks, np.nan), np.insert(values, breaks, np.nan)
    axes.plot(time_s, values, **style)
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(time_s[alone], values[alone], ".", color=style["color"], markersize=2)


def _dots(axes: Axes, time_s: Floats, values: Floats, colour: str, **style: Any) -> None:
    style = {"markersize": 1.6 if len(time_s) > 300 else 2.6, "rasterized": True} | style
    axes.plot(time_s, values, "o", color=colour, markeredgewidth=0, **style)


def _index(readings: CaseReadings, recorded: Mapping[str, Floats], axes: Axes) -> None:
    time_s = readings.epochs.time_s
    axes.axhspan(*SURGICAL_BAND, color=_BAND_COLOUR, linewidth=0, zorder=0)
    for (name, values), colour in zip(recorded.items(), _RECORDED_COLOURS, strict=False):
        _line(axes, time_s, values, color=colour, linewidth=0.7, label=f"{name}, as recorded")
    _line(axes, time_s, readings.column("depth_index"), color=draw.INK, linewidth=1.1)
    axes.set(ylim=(-2, 100), yticks=range(0, 101, 20))


def _entropy(readings: CaseReadings, axes: Axes) -> None:
    time_s, usable, apen = readings.epochs.time_s, readings.epochs.usable, readings.column("apen")
    if usable.any():
        _dots(axes, time_s[usable], apen[usable], draw.colour_of("apen"), label="Usable epoch")
    if readings.has("trend"):
        _line(axes, time_s, readings.column("trend"), color=draw.colour_of("trend"), label="Trend")
    elif not usable.any():
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No usable epoch", transform=axes.transAxes, ha="center", va="center")
    if not usable.all():
        low, high = axes.get_ylim()
        axes.set_ylim(low - 0.1 * (high - low), high)
        axes.plot(
            *(time_s[~usable], np.full(np.count_nonzero(~usable), 0.04), "|"),
            transform=axes.get_xaxis_transform(),
            color=draw.ALERT,
            markersize=4,
            markeredgewidth=0.4,
            rasterized=True,
            label="Epoch left out",
        )


def _spectrogram(
    case: Case, readings: CaseReadings, covered_s: Floats, total_s: float, axes: Axes
) -> None:
    assert readings.decibels
    epochs, plan = readings.epochs, case.signals[0]
    times = (np.arange(SPECTROGRAM_COLUMNS) + 0.5) * total_s / SPECTROGRAM_COLUMNS
    rows = np.searchsorted(epochs.time_s, times).clip(max=len(epochs.time_s) - 1)
    ahead_s = epochs.time_s[rows] - times
    is_measured = (ahead_s >= 0) & (ahead_s <= covered_s[rows] + 1e-6)
    is_measured &= ~np.isin(epochs.quality[rows], ("gap", "flat"))
    decibels = readings.decibels(times)
    in_microvolts = microvolts_per(plan.unit_of(plan.leads[0])) is not None
    top_db = SPECTRUM_TOP_DB if in_microvolts else 5 * round(np.median(decibels.max(1)) / 5) + 5
    image = axes.imshow(
        np.where(is_measured, decibels.T, np.nan),
        extent=(0, total_s, -readings.step_hz / 2, (decibels.shape[1] - 0.5) * readings.step_hz),
        origin="lower",
        aspect="auto",
        interpolation="none",
        vmin=top_db - SPECTRUM_RANGE_DB,
        vmax=top_db,
    )
    edge = _column_means(epochs.time_s * _EDGE_COLUMNS / total_s, readings.column("sef95"))
    _line(axes, epochs.time_s, edge, color="white", linewidth=0.5)
    axes.set_ylim(0, case.settings.eeg.high_hz)
    axes.grid(False)
    scale = axes.figure.colorbar(image, axes.inset_axes((1.008, 0, 0.01, 1)))
    scale.set_label(f"dB re 1 {'µV' if in_microvolts else 'unit'}²/Hz", size=5.8, labelpad=1)
    scale.ax.tick_params(labelsize=5.8, length=1.5, pad=1)
    scale.ax.spines[:].set_visible(False)


def _column_means(places: Floats, values: Floats) -> Floats:
    """Each value replaced by the mean of those at the same whole place, for a thinner line."""
    known, means = np.isfinite(values), values.copy()
    columns = places[known].astype(int)
    means[known] = np.bincount(columns, values[known])[columns] / np.bincount(columns)[columns]
    return means


def _suppression(readings: CaseReadings, axes: Axes) -> None:
    _line(axes, readings.epochs.time_s, readings.column("bsr"), color="#d55e00")
    axes.set(ylim=(-5, 103), yticks=(0, 50, 100))


def _intervals(readings: CaseReadings, axes: Axes) -> None:
    time_s, rr_ms = np.array([(beat.time_s, beat.rr_ms) for beat in readings.beats]).T
    is_normal = np.array([beat.label == "normal" for beat in readings.beats])
    _dots(axes, time_s[is_normal], rr_ms[is_normal], draw.colour_of("trend"), label="Normal")
    if (is_other := ~is_normal & np.isfinite(rr_ms)).any():
        _dots(axes, time_s[is_other], rr_ms[is_other], draw.ALERT, label="Not normal", markersize=2)


def _heart_rate(readings: CaseReadings, axes: Axes) -> None:
    time_s, rate = np.array([(beat.time_s, beat.heart_rate) for beat in readings.beats]).T
    _line(axes, time_s, rate, color=draw.INK, linewidth=0.7)


def _drug_panels(readings: CaseReadings, total_s: float) -> Iterator[Panel]:
    course = readings.epochs.drugs
    if np.isfinite(readings.epochs.end_tidal).any():
        yield Panel(f"{course.agent.capitalize()} (vol%)", 0.7, partial(_gas, readings))
    for drug in course.drugs:
        if not course.problem(drug):
            title = f"{drug.capitalize()} ({DRUGS[drug].unit}): {course.label(drug)}"
            yield Panel(title, 0.62, partial(_intravenous, readings, drug, total_s))


def _gas(readings: CaseReadings, axes: Axes) -> None:
    epochs = readings.epochs
    # The readings carry the last value on for as long as it holds.
    later = epochs.time_s > epochs.gas_time_s[-1]
    time_s = np.append(epochs.gas_time_s, epochs.time_s[later])
    percent = np.append(epochs.end_tidal, readings.column("et")[later])
    axes.plot(time_s, percent, color=draw.GREY, drawstyle="steps-post", label="End-tidal")
    if readings.has("ce"):
        label = "Effect site: modelled, first-order, not for dosing"
        _line(axes, epochs.time_s, readings.column("ce"), color=draw.GAS, label=label)
    axes.set_ylim(bottom=0)


def _intravenous(readings: CaseReadings, drug: str, total_s: float, axes: Axes) -> None:
    course, time_s = readings.epochs.drugs, np.linspace(0, total_s, 3000)
    _line(axes, time_s, course.concentrations(drug, time_s).ce, color=draw.GAS, label="Effect site")
    axes.set_ylim(bottom=0)
