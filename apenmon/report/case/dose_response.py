"""The section of a case's report on its dose-response, fitted as `apenmon study` fits it."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from apenmon.analysis.dose_response import FitDrug, Response, Smoother, find_driver
from apenmon.analysis.study.protocol import PARAMETERS
from apenmon.case.case import Case
from apenmon.case.readings import Readings
from apenmon.case.results import Results
from apenmon.core.messages import Message
from apenmon.report import drawing as draw
from apenmon.report.model import Block, Heading, Paragraph, Row, Table
from apenmon.report.study.figures import ShownFit, draw_fit
from apenmon.report.study.sections import parameter_heads
from apenmon.report.wording import fixed, over_interval, sentences

_LABELS = {"depth_index": "Depth index", "trend": "ApEn trend"}
_PLOT_IN = 1.05
_TWO_SCALES = Message(
    "trend_on_two_scales",
    "The ApEn trend is not fitted, as the analysis changed during the case. Give the setting, such "
    "as {-m}, to compute the whole case with it.",
)
_MODEL = (
    "The modelled effect site, not for dosing, followed dCe/dt = ke0 (C − Ce), where C is the {} "
    "concentration. The effect followed E = E0 (1 − Ce^γ / (C50^γ + Ce^γ)). Both were fitted "
    "together by least squares, with each value dated at the middle of the signal behind it. Under "
    "each estimate is its 95 % interval. Grey points include suppression, and are not fitted."
)


def dose_response_section(case: Case, results: Results, readings: Readings) -> Iterator[Block]:
    """Yield each indicator's fit, or why it is not identified. Without a drug there is none."""
    if not readings.has("trend"):
        return
    notes: list[Message] = []
    driver = find_driver(results, readings, case.settings, notes, gas=case.gas)
    if driver is None:
        yield from (Paragraph(note, "note") for note in notes)
        return
    # A case's report has no field that chooses the drug, so it only names it.
    notes = [note for note in notes if note.code != "two_drugs"]
    drug, smoother = driver.drug, Smoother(readings, case.settings)
    keys = [key for key in _LABELS if readings.has(key)]
    if readings.change_among("trend", readings.time_s[np.isfinite(readings["trend"])]):
        keys.remove("trend")
        notes.insert(0, _TWO_SCALES)
    responses = {key: driver.fit(smoother.series(key)) for key in keys}
    found = {key: response for key, response in responses.items() if not response.fit.reason}
    yield Heading(f"Dose-response to {drug.name}")
    if drug.others:
        yield Paragraph(f"The fits ignore {' and '.join(drug.others)}.")
    if drug.label:
        yield Paragraph(f"The concentration is {drug.label}.")
    if found:
        description = "Each indicator against the concentration, and against the effect site"
        paint = partial(_draw, found, drug)
        yield draw.paper_chart(description, _PLOT_IN + 0.58, paint, simulated=case.simulated)
        yield _table(found, drug)
    for key, response in responses.items():
        if response.fit.reason:
            yield Paragraph(f"{_LABELS[key]}: no fit, as {response.fit.reason}.")
            continue
        if response.fit.warning:
            yield Paragraph(f"{_LABELS[key]}: {response.fit.warning}.")
        if response.is_extrapolated:
            yield Paragraph(f"{_LABELS[key]}: its C50 lies beyond the concentrations given.")
    if notes or found:
        yield Paragraph(sentences([*notes, _MODEL.format(drug.driver) if found else ""]), "note")


def _table(responses: Mapping[str, Response], drug: FitDrug) -> Table:
    rows: list[Row] = []
    for key, response in responses.items():
        fit = response.fit
        cells = (over_interval(getattr(fit, name), fit.intervals[name]) for name in PARAMETERS)
        rows.append((_LABELS[key], *cells, fixed(response.r2, 2)))
    return Table(["Indicator", *parameter_heads(PARAMETERS, drug.unit), "R²"], rows)


def _draw(responses: Mapping[str, Response], drug: FitDrug, area: draw.Area) -> None:
    step_in = draw.PAPER_WIDTH_IN / 4
    for number, (key, response) in enumerate(responses.items()):
        left_in = 0.36 + 2 * number * step_in
        loop, collapse = (
            area.axes(x, 0.18, step_in - 0.42, _PLOT_IN) for x in (left_in, left_in + step_in)
        )
        draw_fit(loop, collapse, ShownFit(key, _LABELS[key], response.fit, [response]), drug)
        collapse.set_title("The fit")
