"""The case's dose-response, fitted as `apenmon study` fits it."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from apenmon.analysis.dose_response import FitDrug
from apenmon.analysis.range_summary import ChannelReadings
from apenmon.analysis.study.patient import Response, study_case
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.case.case import Case
from apenmon.report import drawing as draw
from apenmon.report.case.readings import CaseReadings
from apenmon.report.model import WIDTH_IN, Area, Block, Chart, Paragraph, Table
from apenmon.report.page import between, digits, fixed, places_for
from apenmon.report.study.figures import draw_collapse, draw_loop

_LABELS = {"depth_index": "Depth index", "trend": "ApEn trend"}
_PARAMETERS = ("ke0", "c50", "gamma", "e0")
_PLOT_IN = 1.05
_TWO_SCALES = (
    "The ApEn trend is not fitted, as the analysis changed during the case. Give the setting, such "
    "as --m, to compute the whole case with it."
)
_MODEL = (
    "The modelled effect site, not for dosing, followed dCe/dt = ke0 (C − Ce), where C is the {} "
    "concentration. The effect followed E = E0 (1 − Ce^γ / (C50^γ + Ce^γ)). Both were fitted "
    "together by least squares, with each value dated at the middle of the signal behind it. Under "
    "each estimate is its 95 % interval. Grey points include suppression, and are not fitted."
)


def dose_response_blocks(
    case: Case, readings: CaseReadings, channel: ChannelReadings
) -> Iterator[Block]:
    """Nothing without a drug, and only the reason where the case does not identify the model."""
    if not readings.has("trend"):
        return
    subject, protocol = Subject(Path(case.recording.name)), Protocol(case.settings)
    result = study_case(case, subject, protocol)
    told = {*case.description, *readings.epochs.notices}
    notes = [note for note in map(str, result.notes) if note not in told]
    if result.drug is None:
        yield from (Paragraph(note, "note") for note in notes)
        return
    responses = {
        key: response
        for key in _LABELS
        if readings.has(key) and (response := result.indicators[key].response)
    }
    change = channel.change_among("trend", channel.time_s[np.isfinite(readings.column("trend"))])
    if change and responses.pop("trend", None):
        notes.insert(0, _TWO_SCALES)
    found = {key: one for key, one in responses.items() if not one.fit.reason}
    yield Paragraph(f"Dose-response to {result.drug.name}", "heading")
    if result.drug.label:
        yield Paragraph(f"The concentration is {result.drug.label}.")
    if found:
        description = "Each indicator against the concentration, and against the effect site"
        yield Chart(description, _PLOT_IN + 0.58, partial(_draw, found, result.drug))
        units = ("ke0\n1/min", f"C50\n{result.drug.unit}")
        rows = [_row(key, one) for key, one in found.items()]
        yield Table(["Indicator", *units, "γ", "E0", "R²"], rows)
        notes.append(_MODEL.format(result.drug.driver))
    for key, one in responses.items():
        if one.fit.reason:
            yield Paragraph(f"{_LABELS[key]}: not identified, as {one.fit.reason}.")
        elif one.fit.warning:
            yield Paragraph(f"{_LABELS[key]}: {one.fit.warning} (apenmon study --floor).")
    if notes:
        yield Paragraph(" ".join(notes), "note")


def _row(key: str, response: Response) -> list[str]:
    fit, cells = response.fit, []
    for name in _PARAMETERS:
        value = getattr(fit, name)
        cells.append(f"{digits(value)}\n{between(fit.intervals[name], places_for(value))}")
    return [_LABELS[key], *cells, fixed(response.r2, 2)]


def _draw(responses: Mapping[str, Response], drug: FitDrug, area: Area) -> None:
    step_in = WIDTH_IN / 4
    for number, (key, response) in enumerate(responses.items()):
        left_in = 0.36 + 2 * number * step_in
        loop, collapse = (
            area.axes(x, 0.18, step_in - 0.42, _PLOT_IN) for x in (left_in, left_in + step_in)
        )
        collapse.sharey(loop)
        draw_loop(loop, response, color=draw.colour_of(key), linewidth=0.7)
        draw_collapse(collapse, response.fit, [response], draw.colour_of(key), alpha=0.3)
        loop.set(title=_LABELS[key], xlabel=drug.driver_axis)
        collapse.set(title="The fit", xlabel=f"Effect site ({drug.unit})")
