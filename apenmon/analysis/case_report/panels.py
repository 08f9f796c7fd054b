"""The charts of the time course: those of the EEG or of the heart, and then the drugs'."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from apenmon.analysis.case_report.course import Panel
from apenmon.analysis.case_report.readings import SPECTROGRAM_COLUMNS, CaseReadings
from apenmon.analysis.range_summary import ChannelReadings, usual_steps
from apenmon.analysis.report import drawing as draw
from apenmon.core.streams import Floats
from apenmon.labels.voltage_units import microvolts_per
from apenmon.pharma.intravenous.doses import DRUGS
from apenmon.pipeline.reading import SPECTRUM_RANGE_DB, SPECTRUM_TOP_DB, SURGICAL_BAND
from apenmon.planning.case import Case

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
