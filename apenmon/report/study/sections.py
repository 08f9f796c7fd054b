"""The sections of a study's results: dose-response, prediction probability, agreement and sweep.

Each yields nothing where the study has no such result. Call them within `drawing.styled`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import isfinite, nan

from apenmon.analysis.dose_response import Response, is_extrapolated
from apenmon.analysis.study.cohort import BANDS, Cohort, CohortFit, compare
from apenmon.analysis.study.events import RESPONSIVE, UNSURE_S, scale_named
from apenmon.analysis.study.patient import DIMENSIONS, TOLERANCES, CaseResult, Score, SweepCell
from apenmon.analysis.study.protocol import EFFECT_SITE
from apenmon.core.messages import Message, Text, joined
from apenmon.drugs.dose_response import DoseResponse
from apenmon.report.drawing import chart_of
from apenmon.report.model import Block, Cell, Heading, Paragraph, Row, Table
from apenmon.report.study import figures
from apenmon.report.wording import (
    BLANK,
    SIGNIFICANT_P,
    between,
    estimate,
    fixed,
    over_interval,
    p_text,
    places_for,
)
from apenmon.stats.intervals import NO_INTERVAL

_PARAMETER_NAMES = {"ke0": "ke0", "c50": "C50", "gamma": "γ", "e0": "E0", "floor": "Floor"}
_LEVELS_OFF = Message(
    "levels_off",
    "† The effect levels off above zero, so C50 comes out too high and γ too low. Use {--floor}.",
)
_BEYOND = "‡ This C50 lies beyond the concentrations that were given, so it is an extrapolation."
_JACKKNIFE = (
    "The intervals come from leaving out each patient in turn. There is none for a value of 0 or "
    "1, if one patient gives all the readings of a kind, or if each turn gives the same value."
)
_SHADED_PK = 0.06
"""How far below the best PK a cell of the sweep still has some colour."""


def case_cell(cohort: Cohort, case: CaseResult) -> Cell:
    """Make the cell of a case's name, which links to its own part of the page."""
    return Cell(case.name, link=f"case-{cohort.cases.index(case) + 1}", simulated=case.simulated)


def target_name(against: str) -> str:
    """Name what the indicators are judged against, for use in a sentence."""
    names = {EFFECT_SITE: "the effect-site concentration", RESPONSIVE: "responsiveness"}
    return names.get(against, against)


def dose_response(cohort: Cohort) -> Iterator[Block]:
    """Yield each drug's population fit, the patients' own fits, and the pooled fit."""
    if not cohort.agents:
        return
    yield Heading("Dose-response", anchor="dose")
    for agent in cohort.agents:
        drug, fits = cohort.drug(agent), [fit for fit in cohort.pooled if fit.agent == agent]
        head: Row = ["Indicator", *parameter_heads(cohort.protocol.parameters, drug.unit)]
        yield Heading(agent.capitalize() + (f" ({drug.label})" if drug.label else ""), 2)
        yield from _population(cohort, fits, head)
        yield from _mean_of_own_fits(cohort, fits, head)
        yield from _pooled(cohort, fits, head)
        shown = [_typical_fit(cohort, pooled) for pooled in fits]
        yield chart_of(
            figures.loops_figure(shown, drug, pooled=True),
            f"All patients. Above, the hysteresis loops against the {drug.driver} concentration. "
            "Below, their collapse against the effect site, with the typical patient's curve in "
            "black, or the pooled fit's where there is no population fit.",
            simulated=cohort.simulated,
            caveat=figures.model_caveat(cohort.cases, agent),
        )
        if identified := [one for one in fits if one.identified or not one.typical.reason]:
            yield Heading("Goodness of fit", 3)
            yield chart_of(
                figures.goodness_figure(cohort, identified),
                "Each fitted value against the typical patient's prediction, and against the "
                "patient's own within the population; below, the latter's residuals. A good fit "
                "scatters evenly about the black lines. Without a population fit, the pooled fit "
                "and the patients' own fits stand in.",
                simulated=cohort.simulated,
                caveat=figures.model_caveat(cohort.cases, agent),
            )
    grey = "Grey points include burst suppression, and are not fitted."
    yield Paragraph(
        "The model is one falling sigmoid. Where the points leave the curve, the parameters are a "
        "compromise. " + (grey if cohort.fits_leave_out_suppression else ""),
        "note",
    )


def _typical_fit(cohort: Cohort, pooled: CohortFit) -> figures.ShownFit:
    key = pooled.indicator
    return figures.ShownFit(key, cohort.labels[key], pooled.typical, pooled.responses)


def own_fits(case: CaseResult, parameters: Sequence[str]) -> Table:
    """Make the table of one patient's fit and PK for each indicator."""
    assert case.drug
    rows: list[Row] = []
    fits = []
    for indicator in case.indicators.values():
        if response := indicator.response:
            e0_fixed, r2 = response.baseline is not None, Cell(fixed(response.r2, 2))
            cells = _fit_cells(response.fit, [response], parameters, e0_fixed, r2)
            rows.append([indicator.label, *cells, _score_cell(indicator.scores[EFFECT_SITE])])
            fits.append((response.fit, [response]))
    head: Row = ["Indicator", *parameter_heads(parameters, case.drug.unit), "R²", "PK"]
    return Table(head, rows, note=_marks_note(fits))


def parameter_heads(parameters: Iterable[str], unit: str) -> list[Cell]:
    """Make the heads of a fit's columns. `unit` is that of the concentration."""
    units = {"ke0": "1/min", "c50": unit}
    return [Cell(_PARAMETER_NAMES[name], units.get(name, "")) for name in parameters]


def _population(cohort: Cohort, fits: Sequence[CohortFit], head: Row) -> Iterator[Block]:
    parameters = cohort.protocol.parameters
    rows: list[Row] = []
    variation: list[Row] = []
    for pooled in fits:
        label, fit = cohort.labels[pooled.indicator], pooled.population
        sigma = over_interval(fit.sigma, fit.intervals.get("sigma", NO_INTERVAL))
        cells = _fit_cells(fit, pooled.responses, parameters, pooled.e0_fixed, sigma)
        rows.append([label, *cells, str(fit.patients)])
        if not fit.reason:
            omegas = (fixed(fit.omega.get(name, nan), 2) for name in parameters)
            bounds = (between(fit.omega_intervals.get(name, NO_INTERVAL), 2) for name in parameters)
            variation.append([label, *map(Cell, omegas, bounds)])
    yield Heading("Population fit, with mixed effects: the typical patient, and 95 % intervals", 3)
    note = _marks_note([(pooled.population, pooled.responses) for pooled in fits])
    yield Table([*head, "Residual SD", "Patients"], rows, note=note)
    if variation:
        yield Heading("Variation between patients: the SD of each parameter's logarithm", 3)
        names = (_PARAMETER_NAMES[name] for name in parameters)
        yield Table(["Indicator", *names], variation)


def _mean_of_own_fits(cohort: Cohort, fits: Sequence[CohortFit], head: Row) -> Iterator[Block]:
    rows: list[Row] = []
    for pooled in fits:
        cells = []
        for spread in map(pooled.spread, cohort.protocol.parameters):
            sd = f" ± {fixed(spread.sd, places_for(spread.mean))}" if spread.patients > 1 else ""
            cells.append(over_interval(spread.mean, spread.interval, sd))
        beyond = sum(response.is_extrapolated for response in pooled.responses)
        below = f"C50 extrapolated in {beyond}" if beyond else ""
        identified = Cell(f"{pooled.identified} of {len(pooled.responses)}", below)
        rows.append([cohort.labels[pooled.indicator], *cells, identified])
    yield Heading("The patients' own fits: mean ± SD, and the mean's 95 % interval", 3)
    yield Table([*head, "Identified"], rows)


def _pooled(cohort: Cohort, fits: Sequence[CohortFit], head: Row) -> Iterator[Block]:
    yield Heading("Pooled fit, as Bruhn made it", 3)
    yield Paragraph(
        "in simulated cohorts its ke0 was up to 67 % high and its γ up to 53 % low. Its intervals "
        "do not allow for that. Report the population fit.",
        "note",
        lead="This fit is biased when doses are titrated to each patient:",
    )
    rows: list[Row] = []
    for pooled in fits:
        r2 = Cell(fixed(pooled.r2, 2))
        parameters = cohort.protocol.parameters
        cells = _fit_cells(pooled.fit, pooled.responses, parameters, pooled.e0_fixed, r2)
        rows.append([cohort.labels[pooled.indicator], *cells, str(len(pooled.responses))])
    note = _marks_note([(pooled.fit, pooled.responses) for pooled in fits])
    yield Table([*head, "R²", "Patients"], rows, note=note)


def _fit_cells(
    fit: DoseResponse,
    responses: Sequence[Response],
    parameters: Sequence[str],
    e0_fixed: bool,
    quality: Cell,
) -> list[Cell]:
    """Make the cells of a fit's parameters and its `quality`, or of why it is not identified."""
    if fit.reason:
        kept = [over_interval(fit.ke0, fit.intervals["ke0"])] if "ke0" in fit.intervals else []
        reason = f"{'Only ke0 is known' if kept else 'No fit'}: {fit.reason}"
        return [*kept, Cell(reason, style="reason", span=len(parameters) + 1 - len(kept))]
    cells = []
    for name in parameters:
        if name == "e0" and e0_fixed and name not in fit.intervals:
            cells.append(Cell(fixed(fit.e0, places_for(fit.e0)), "fixed"))
        else:
            mark = "†" if fit.warning and name in ("c50", "gamma") else ""
            mark += "‡" * (name == "c50" and is_extrapolated(fit, responses))
            interval = fit.intervals.get(name, NO_INTERVAL)
            cells.append(over_interval(getattr(fit, name), interval, mark))
    return [*cells, quality]


def _marks_note(fits: Sequence[tuple[DoseResponse, Sequence[Response]]]) -> Text:
    levels_off = any(fit.warning and not fit.reason for fit, _ in fits)
    is_beyond = any(is_extrapolated(*pair) for pair in fits)
    return joined([_LEVELS_OFF if levels_off else "", _BEYOND * is_beyond])


def prediction(cohort: Cohort) -> Iterator[Block]:
    """Yield, for each target, the ranking by PK, each patient's PK, and the paired tests."""
    if not cohort.targets:
        return
    yield Heading("Prediction probability", anchor="pk")
    yield Paragraph(
        "PK is the chance that an indicator puts two moments in the right order. It is 1 if the "
        "indicator always moves as expected, 0.5 if it does no better than a coin, and below 0.5 "
        "if it moves the other way."
    )
    for against in cohort.targets:
        name = target_name(against)
        yield Heading(f"Against {name}", 2)
        direction = (
            f"Expected direction: each indicator {cohort.expected(against)}s as {name} rises."
        )
        yield Paragraph(_about_target(cohort, against), lead=direction)
        yield chart_of(
            figures.ranking_figure(cohort, against),
            "A dot is a patient, a bar is the mean, and the dashed line is chance.",
            simulated=cohort.simulated,
        )
        yield _ranking(cohort, against)
        is_clinical = against in cohort.clinical_targets
        if is_clinical:
            yield from _on_one_scale(cohort, against)
        yield Heading(f"Each patient: PK{'' if is_clinical else ' and its 95 % interval'}", 3)
        yield _each_patient(cohort, against)
        if len(cohort.scores(against)) > 1:
            yield Heading("Paired Wilcoxon tests", 3)
            yield _paired_tests(cohort, against)


def _about_target(cohort: Cohort, against: str) -> str:
    if against == EFFECT_SITE:
        return (
            "Each indicator has its own fitted ke0, or that of the literature where it has no fit."
        )
    if against == RESPONSIVE:
        return (
            "A patient is responsive until the event that marks the loss of response, and again "
            f"from its return. The {UNSURE_S:g} s on each side of those are left out."
        )
    if against in cohort.clinical_targets:
        return (
            "A score is paired with the reading before it, as its stimulus may rouse the patient."
        )
    return "This is agreement with a recorded channel, which need not be the depth of anaesthesia."


def _on_one_scale(cohort: Cohort, against: str) -> Iterator[Block]:
    """Yield the pooled PK and the ROC curve against a scale or the response."""
    yield Heading("All patients on one scale, and the ROC curve", 3)
    yield chart_of(
        figures.roc_figure(cohort, against),
        "On the left, how well each indicator tells a responsive patient from an unresponsive one. "
        "On the right, a dot is a reading, and a bar is the median.",
        simulated=cohort.simulated,
    )
    split = (
        "" if against == RESPONSIVE else "An unknown scale has an AUC only if it has two values. "
    )
    if scale := scale_named(against):
        side = "more" if scale.rises_with_waking else "less"
        split = (
            f"For the AUC, a score of {fixed(scale.last_responsive, 0)} or {side} is responsive. "
        )
    rows: list[Row] = []
    for key, found in cohort.discriminations[against].items():
        responsive = sum(len(values) for values, _ in found.classes)
        counts = str(found.patients), str(found.points), str(responsive or BLANK)
        rows.append([cohort.labels[key], estimate(found.pk), estimate(found.auc), *counts])
    head = ["Indicator", "Pooled PK (95 % interval)", "AUC (95 % interval)", "Patients", "Readings"]
    yield Table([*head, "Of those, responsive"], rows, note=split + _JACKKNIFE)


def _ranking(cohort: Cohort, against: str) -> Table:
    scores = cohort.scores(against)
    rows: list[Row] = [
        [
            cohort.labels[key],
            Cell(fixed(pk.mean), style="bold"),
            between(pk.interval, 3),
            fixed(pk.sd),
            fixed(pk.se),
            str(pk.patients),
            str(sum(score.points for score in scores[key] if score and not score.reason)),
        ]
        for key, pk in cohort.ranking(against).items()
    ]
    note = (
        "The depth index is also judged where the trend is blank, as while a patient blinks. Awake "
        "readings are easy to rank, so a lead in PK may come from having them."
    )
    head = ["Indicator", "Mean PK", "95 % interval", "SD", "SE of the mean", "Patients", "Readings"]
    return Table(head, rows, note=note if "depth_index" in scores else "")


def _each_patient(cohort: Cohort, against: str) -> Table:
    scores = cohort.scores(against)
    note = (
        "The intervals come from long blocks of time, so they allow for the correlation between "
        "readings."
    )
    rows: list[Row] = []
    for row, case in enumerate(cohort.cases):
        cells = [_score_cell(column[row]) for column in scores.values()]
        if cells[0].style == "reason" and len(set(cells)) == 1:
            cells = [replace(cells[0], span=len(cells))]
        rows.append([case_cell(cohort, case), *cells])
    head = ["Case", *(cohort.labels[key] for key in scores)]
    return Table(head, rows, note="" if against in cohort.clinical_targets else note)


def _score_cell(score: Score | None) -> Cell:
    if score is None:
        return Cell(BLANK)
    if score.reason:
        return Cell(score.reason, style="reason")
    return over_interval(score.pk, score.interval)


def _paired_tests(cohort: Cohort, against: str) -> Block:
    """Make a triangle with a test for each pair of indicators, in the order of their ranking."""
    cells = {}
    for test in compare(cohort.pks(against)):
        low, high = test.interval
        p_lines = f"p {p_text(test.p, '= ')}\nHolm {p_text(test.p_holm, '= ')}"
        for pair, difference, interval in (
            ((test.first, test.second), test.difference, (low, high)),
            ((test.second, test.first), -test.difference, (-high, -low)),
        ):
            cells[pair] = Cell(
                fixed(difference),
                f"{between(interval, 3)}\n{p_lines}",
                style="significant" if test.p_holm < SIGNIFICANT_P else "plain",
            )
    if not cells:
        return Paragraph("A paired test needs the PK of at least two patients.", "note")
    order = list(cohort.ranking(against))
    rows: list[Row] = []
    for row, first in enumerate(order[:-1]):
        tested = (cells.get((first, second), Cell(BLANK)) for second in order[row + 1 :])
        rows.append([cohort.labels[first], *[""] * row, *tested])
    return Table(
        ["", *(cohort.labels[key] for key in order[1:])],
        rows,
        note="The mean PK of the row minus that of the column, with its 95 % interval and the "
        "two-sided p before and after Holm's correction. A shaded cell is below 0.05 after it. At "
        "least 6 patients are needed for a significant result.",
    )


def agreement(cohort: Cohort) -> Iterator[Block]:
    """Yield the AUC of each indicator against the reference, and the Bland-Altman analysis."""
    if not cohort.separations:
        return
    name, side = cohort.protocol.reference, "above" if cohort.protocol.rising else "below"
    yield Heading(f"Agreement with {name} across patients", anchor="agreement")
    yield Paragraph(
        "PK judges each patient on their own scale. The AUC puts all on one: it is the chance that "
        f"a reading with {name} ≥ 80 is {side} one with {name} ≤ 60, whoever they came from. "
        f"{name} is another index, not the truth."
    )
    rows: list[Row] = []
    for key, separation in cohort.separations.items():
        counts = separation.patients, separation.awake, separation.anaesthetised
        rows.append([cohort.labels[key], estimate(separation.auc), *map(str, counts)])
    yield Table(
        ["Indicator", "AUC (95 % interval)", "Patients", "Readings at ≥ 80", "Readings at ≤ 60"],
        rows,
        note=_JACKKNIFE,
    )
    if not (found := cohort.bland_altman):
        return
    yield Heading(f"The depth index minus {name}: Bland-Altman", 2)
    yield chart_of(
        figures.bland_altman_figure(cohort),
        "A small dot is a reading, and a ring is a patient's mean. The lines are the bias and the "
        "95 % limits of agreement, shaded with their own 95 % intervals.",
        simulated=cohort.simulated,
    )
    yield Table(
        ["Patients", "Bias (95 % interval)", "Lower limit", "Upper limit", "Mean absolute error"],
        [[str(found.patients), *(estimate(value, 1) for value in found[1:])]],
        note="The index is taken as the monitor shows it. Every patient weighs the same. The "
        "limits assume that the difference does not change with the level: see whether the plot "
        "agrees.",
    )
    yield Heading(f"By band of {name}", 2)
    yield Table(
        [name or "", "Patients", "Readings", "Bias", "Mean absolute error", "Same band (%)"],
        [
            [
                *(band.capitalize(), str(one.patients), str(one.readings)),
                *(estimate(one.bias, 1), estimate(one.absolute_error, 1)),
                estimate([100 * share for share in one.same_band], 0),
            ]
            for band, one in cohort.bands.items()
        ],
        note="In brackets are 95 % intervals. Every patient who reaches a band weighs the same. "
        "The outer bands are chosen for being extreme, so noise alone biases them inwards.",
    )
    yield Table(
        [name or "", *(f"Index {band} (%)" for band in BANDS)],
        [
            [band.capitalize(), *(Cell(fixed(100 * share, 0), shade=share) for share in one.shares)]
            for band, one in cohort.bands.items()
        ],
    )


def sweep(cohort: Cohort) -> Iterator[Block]:
    """Yield, for each target, a table of the mean PK at every N, m and r."""
    if not cohort.sweep:
        return
    yield Heading("Sweep over m, r and N", anchor="sweep")
    yield Paragraph(
        "The mean PK of uncompensated ApEn, with its 95 % interval under it. Darker is nearer the "
        "best. The best of so many cells may owe its lead to chance, so confirm it in new patients."
    )
    for against in cohort.targets:
        found = {cell: pk for cell, pk in cohort.sweep.items() if cell.against == against}
        best = max((pk.mean for pk in found.values() if isfinite(pk.mean)), default=1.0)
        rows: list[Row] = []
        for size in sorted({cell.epoch for cell in found}):
            for m in DIMENSIONS:
                cells = []
                for pk in (found[SweepCell(size, m, r, against)] for r in TOLERANCES):
                    shade = max(0.0, 1 - (best - pk.mean) / _SHADED_PK)
                    cells.append(Cell(fixed(pk.mean), between(pk.interval, 2), shade=shade))
                rows.append([str(size), str(m), *cells])
        if rows:
            yield Heading(f"Against {target_name(against)}", 2)
            yield Table(["N", "m", *(f"r = {r}" for r in TOLERANCES)], rows, text_columns=())
