"""The page of a study, with the text for a paper's methods section."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import isfinite
from pathlib import Path

from apenmon.analysis.study.cohort import Cohort, Comparison, Summary
from apenmon.analysis.study.patient import DIMENSIONS, TOLERANCES, SweepCell
from apenmon.analysis.study.protocol import EFFECT_SITE
from apenmon.formats.labels import INDEX_NAMES
from apenmon.report import drawing as draw
from apenmon.report.methods import describe_signal, settings_as_toml
from apenmon.report.page import fill_template
from apenmon.report.study.figures import (
    CaseFigures,
    bland_altman_figure,
    course_figure,
    model_caveat,
    pooled_figure,
    ranking_figure,
)

# The text and the settings for a paper's methods section.


def describe_methods(cohort: Cohort) -> list[str]:
    paragraphs = [
        describe_signal(cohort.protocol.settings, cohort.cases[0].kind),
        _smoothing(cohort),
    ]
    if cohort.agents:
        paragraphs.append(_model(cohort))
    if cohort.targets:
        paragraphs.append(_statistics(cohort))
    return paragraphs


def _smoothing(cohort: Cohort) -> str:
    settings, is_eeg = cohort.protocol.settings, cohort.cases[0].kind == "eeg"
    counts = sum((Counter(case.left_out) for case in cohort.cases), Counter[str]())
    epochs = sum(case.epochs for case in cohort.cases)
    causes = ", ".join(
        f"{name} {100 * count / epochs:.1f} %" for name, count in counts.most_common()
    )
    window_s = settings.section_for(cohort.cases[0].kind).trend_s
    placing = "centred" if is_eeg and settings.eeg.trend_centred else "trailing"
    smoothing = f"smoothed by a {placing} mean over {window_s:g} s of the remaining epochs"
    if is_eeg and settings.eeg.compensate:
        trend = "The trend alone was also compensated for burst suppression."
    else:
        trend = "The trend is that ApEn" + ", not compensated for suppression." * is_eeg
    has_index = "depth_index" in cohort.labels
    index = " The depth index was judged wherever it was shown, as during blinking." * has_index
    return (
        f"Of {epochs:,} epochs, {100 * counts.total() / epochs:.1f} % were left out"
        f"{f' ({causes})' if causes else ''}. Each indicator{' but the depth index' * has_index} "
        f"was {smoothing if window_s else 'left unsmoothed'}, and judged only where the trend was "
        f"shown. {trend.rstrip('.')}.{index}"
    )


def _model(cohort: Cohort) -> str:
    drugs = [cohort.drug(agent) for agent in cohort.agents]
    usual = ", ".join(
        f"{drug.ke0:g}/min for {drug.name}" if drug.is_volatile else f"the model's for {drug.name}"
        for drug in drugs
    )
    modelled = "".join(
        f" For {drug.name}, the {drug.driver} concentration ({drug.label}) stood in place of Cet."
        for drug in drugs
        if drug.label
    )
    sources = {
        "fitted": "fitted",
        "awake": "fixed at the patient's awake mean",
        "given": "fixed at a given value",
    }
    used = {one.baseline_source for pooled in cohort.pooled for one in pooled.responses}
    floor = ", falling to a fitted floor instead of 0" if cohort.protocol.floor else ""
    gas = " Sparse measured gas values were interpolated linearly."
    gas *= not cohort.protocol.hold_gas and any(drug.is_volatile for drug in drugs)
    suppression = " Values that included burst suppression were left out of the fits, not of PK."
    return (
        "The effect site followed dCe/dt = ke0 (Cet − Ce), and the effect E = E0 (1 − Ce^γ / "
        f"(C50^γ + Ce^γ)){floor}. Both were fitted together by least squares for each patient and "
        "indicator, with each value dated at the middle of the signal behind it. E0 was "
        f"{' or '.join(text for source, text in sources.items() if source in used)}. A fit was "
        "reported only if each 95 % interval, allowing for correlated residuals, lay within a "
        f"factor of 2 of its estimate; a ke0 within a factor of 1.5 was kept alone, and otherwise "
        f"Ce was computed with ke0 = {usual}. The population was fitted as a nonlinear "
        "mixed-effects model by maximum likelihood (Lindstrom and Bates, 1990), with uncorrelated "
        "log-normal variation between patients and an additive error, counting correlated "
        "residuals as fewer points. The pooled fit gave one set of parameters to all the "
        f"patients.{gas}"
        f"{suppression if cohort.fits_leave_out_suppression else ''}{modelled}"
    )


def _statistics(cohort: Cohort) -> str:
    directions = " and ".join(
        f"to {cohort.expected(against)} as "
        f"{'the effect-site concentration' if against == EFFECT_SITE else against} rose"
        for against in cohort.targets
    )
    agreement = ""
    if cohort.separations:
        agreement = (
            f" The AUC for {cohort.protocol.reference} of 80 or more against 60 or less pooled the "
            "readings of all patients, with an interval from a jackknife over patients."
        )
    if cohort.bland_altman:
        agreement += " The limits of agreement allowed for repeated measurements (Zou, 2013)."
    return (
        "Prediction probability (PK; Smith, Dutton and Smith, 1996) was computed for each patient, "
        f"with the indicators expected {directions}. Indicators were compared by two-sided "
        "Wilcoxon signed-rank tests on the patients' PK values, with Holm's correction over all "
        "pairs. A patient's 95 % interval came from 10 or 12 blocks of time, and the "
        f"cohort's from Student's t.{agreement}"
    )


# Fills the report's template.


def render_page(cohort: Cohort, figures: Sequence[CaseFigures], tables: Sequence[Path]) -> str:
    simulated = sum(case.simulated for case in cohort.cases)
    with draw.styled():
        course = draw.embed(
            course_figure(cohort), simulated=simulated > 0, caveat=model_caveat(cohort.cases)
        )
        rankings = {
            against: draw.embed(ranking_figure(cohort, against), simulated=simulated > 0)
            for against in cohort.targets
        }
        agreement = ""
        if cohort.bland_altman:
            agreement = draw.embed(bland_altman_figure(cohort), simulated=simulated > 0)
        pooled = {
            agent: draw.embed(
                pooled_figure(cohort, agent),
                simulated=simulated > 0,
                caveat=model_caveat(cohort.cases, agent),
            )
            for agent in cohort.agents
        }
    return fill_template(
        __package__,
        "page.html",
        cohort=cohort,
        patients=list(zip(cohort.cases, figures, strict=True)),
        simulated=simulated,
        course_figure=course,
        ranking_figures=rankings,
        pooled_figures=pooled,
        bland_altman_figure=agreement,
        comparisons={against: _both_ways(cohort, against) for against in cohort.targets},
        sweeps={against: _sweep_rows(cohort, against) for against in cohort.targets},
        indices=[name for name in INDEX_NAMES if name in cohort.labels],
        methods=describe_methods(cohort),
        settings=settings_as_toml(cohort.protocol.settings, cohort.cases[0].kind),
        tables=[path.name for path in tables],
        EFFECT_SITE=EFFECT_SITE,
        TOLERANCES=TOLERANCES,
    )


def _both_ways(cohort: Cohort, against: str) -> dict[tuple[str, str], Comparison]:
    found = {}
    for test in cohort.comparisons(against):
        found[test.first, test.second] = test
        low, high = test.interval
        reverse = replace(test, difference=-test.difference, interval=(-high, -low))
        found[test.second, test.first] = reverse
    return found


def _sweep_rows(cohort: Cohort, against: str) -> list[tuple[int, int, list[tuple[Summary, float]]]]:
    """For each N and m, a summary for each r, and its shade from 0 to 1."""
    found = {cell: summary for cell, summary in cohort.sweep.items() if cell.against == against}
    best = max((one.mean for one in found.values() if isfinite(one.mean)), default=1.0)
    rows = []
    for size in sorted({cell.epoch for cell in found}):
        for m in DIMENSIONS:
            summaries = [found[SweepCell(size, m, r, against)] for r in TOLERANCES]
            shades = [max(0.0, 1 - (best - one.mean) / 0.06) for one in summaries]
            rows.append((size, m, list(zip(summaries, shades, strict=True))))
    return rows
