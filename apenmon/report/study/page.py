"""The page of a study: its order, the cohort, each patient, and the text of the methods."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.events import FRESH_S
from apenmon.analysis.study.patient import CaseResult
from apenmon.analysis.study.protocol import Protocol
from apenmon.core.messages import Message, about
from apenmon.formats.labels import INDEX_NAMES
from apenmon.report import drawing as draw
from apenmon.report.methods import describe_signal, methods_section
from apenmon.report.model import Block, Heading, Page, Paragraph, Row, Table
from apenmon.report.study import endpoints, figures, sections
from apenmon.report.study.figures import ShownFit, model_caveat
from apenmon.report.wording import BLANK, fixed, index_code, sentences

_DESIGN = "Bruhn, Röpcke and Hoeft, Anesthesiology 92:715, 2000"
_DEPTH_INDEX = (
    "The depth index (0 to 100) is apenmon's own, is not BIS, and has no clinical validation. It "
    "grades anaesthesia by approximate entropy (m = 2, r = 0.2 SD) at 2–32 Hz and 8–32 Hz, "
    "averaged over about a minute. Signs of waking (fast entropy, blinks and waking rhythms) "
    "raise it towards 93, and burst suppression lowers it towards 0. A fitted second opinion "
    "tells waking EEG, anaesthetised EEG and noise apart: a value of 60 or less is shown only "
    "with evidence of anaesthesia or suppression, and the index is blank where the evidence "
    "conflicts. The grade was fitted to BIS in 12 surgical patients (Ma, 2017). The second "
    "opinion was fitted on public frontal EEG from nine sources (four with anaesthesia, mostly of "
    "unstated drugs; waking adults, adolescents and children), altered at random as monitors "
    "alter EEG, and on simulated EEG, noise and muscle. It was not fitted on anaesthetised "
    "children, or on any recording known to have ketamine, dexmedetomidine or nitrous oxide."
)
_ENDPOINTS = (
    "An event or a score was paired with the last value before it, if that was at most "
    f"{FRESH_S:g} s old (or one step between readings, up to 30 s), and only with trailing means. "
    "Concentrations were taken at the event's time, with the drug model's own ke0. A Ce50 was the "
    "geometric mean of the patients' effect-site concentrations at their first loss, or first "
    "return, of response, with a t interval on the logarithms. Against a score or responsiveness, "
    "the patients' mean PK had a t interval on the logit scale, and the pooled PK and the area "
    "under the ROC curve (AUC) had intervals from a jackknife over patients."
)


def compose(cohort: Cohort, patients: Sequence[list[Block]], tables: Sequence[Path]) -> Page:
    """Compose the page of a study, given each case's `draw_case` and the CSV `tables` beside it."""
    settings, kind = cohort.protocol.settings, cohort.kind
    with draw.styled():
        blocks = [
            *endpoints.primary_result(cohort),
            *_banners(cohort),
            *endpoints.flow(cohort),
            *endpoints.events(cohort),
            *sections.dose_response(cohort),
            *sections.prediction(cohort),
            *sections.agreement(cohort),
            *sections.sweep(cohort),
            *_cohort(cohort),
            *methods_section(_methods(cohort), _DESIGN, tables, settings, kind),
            Heading("Patients", anchor="patients"),
        ]
    for case, drawn in zip(cohort.cases, patients, strict=True):
        anchor = sections.case_cell(cohort, case).link
        blocks += [Heading(case.name, 2, anchor, case.simulated), *drawn]
    title = f"Approximate entropy of the {'EEG' if kind == 'eeg' else 'heartbeat'}"
    if not any(case.has_signal for case in cohort.cases):
        title = f"A study of the recorded {' and '.join(cohort.labels)}"
    return Page(
        cohort.protocol.design.title or title, blocks, cohort.simulated, _lead(cohort.cases)
    )


def _lead(cases: Sequence[CaseResult]) -> str:
    count, simulated = len(cases), sum(case.simulated for case in cases)
    hours, epochs = sum(case.minutes for case in cases) / 60, sum(case.epochs for case in cases)
    patients = f"{'simulated ' * (simulated == count)}patient{'s' * (count > 1)}"
    share = f" The data is SIMULATED in {simulated} of {count} cases." if simulated else ""
    return f"{count} {patients}, {fixed(hours, 1)} hours, {epochs:,} epochs.{share}"


def _banners(cohort: Cohort) -> Iterator[Block]:
    failures = [
        # The reason for a missing file names it already.
        about(failure.subject.name, failure.reason)
        if failure.subject.path.exists()
        else failure.reason
        for failure in cohort.failures
    ]
    design = cohort.protocol.design
    if failures:
        yield Paragraph("", "banner", "Left out of the study", failures)
    if by_hand := [about(name, reason) for name, reason in design.excluded.items()]:
        yield Paragraph("", "banner", "Left out by hand", by_hand)
    if design.differences:
        yield Paragraph(
            "", "banner", "Amendments, and departures from the protocol", design.differences
        )
    cautions = [
        about(case.name, note)
        for case in cohort.cases
        for note in case.notes
        if case.has_signal and index_code(note) in ("index_withheld", "index_caution")
    ]
    if cautions:
        yield Paragraph("", "banner", "The depth index needs care in these cases", cautions)
    if (reference := cohort.protocol.reference) and reference not in cohort.targets:
        yield Paragraph(f"No case has both {reference} and an indicator to judge by it.", "banner")
    elif not cohort.targets:
        advice = Message(
            "nothing_to_judge_against",
            "No case has a concentration or a score, and no reference was named, so there is no "
            "dose-response and no prediction probability{sweep}. Add gas, doses or scores to the "
            "cases, or use {--reference:{channel}}.",
            sweep=", and no sweep" if cohort.protocol.sweep else "",
            channel=next((name for name in INDEX_NAMES if name in cohort.labels), ""),
        )
        yield Paragraph(advice, "banner")


def _cohort(cohort: Cohort) -> Iterator[Block]:
    yield Heading("Cohort", anchor="cohort")
    yield draw.chart_of(
        figures.course_figure(cohort),
        "The time course of the cohort, with one colour for each patient.",
        simulated=cohort.simulated,
        caveat=model_caveat(cohort.cases),
    )
    rows: list[Row] = [
        [
            sections.case_cell(cohort, case),
            case.readings.channel,
            case.agent or "none",
            fixed(case.minutes, 1),
            str(case.epochs),
            fixed(case.left_out_percent, 1),
            fixed(case.shown_percent, 1) if case.has_signal else BLANK,
            fixed(case.median_r, 2),
        ]
        for case in cohort.cases
    ]
    numbers = ("Minutes", "Epochs", "Left out (%)", "Trend shown (%)", "Median r")
    yield Table(["Case", "Channel", "Agent", *numbers], rows, text_columns=(0, 1, 2))


def draw_case(case: CaseResult, protocol: Protocol) -> list[Block]:
    """Make a patient's part of the page. The worker that studies the case draws it."""
    chart = partial(draw.chart_of, simulated=case.simulated, caveat=model_caveat([case]))
    subject, left_out = case.subject, fixed(case.left_out_percent, 1)
    studied = f"Studied from {subject.span}; {left_out} % of the epochs left out"
    awake = f"Awake from {subject.awake}" if subject.awake else ""
    blocks: list[Block] = [Paragraph(sentences([studied, awake, *case.notes]), "note")]
    reference = protocol.reference
    outside = "" if case.in_span.all() else " Grey is outside the range."
    outside += " A dotted line is a change of response." * any(one.change for one in case.events)
    with draw.styled():
        blocks.append(chart(figures.patient_figure(case, reference), f"The time course.{outside}"))
        if drug := case.drug:
            fits = [
                ShownFit(key, indicator.label, response.fit, [response])
                for key, indicator in case.indicators.items()
                if (response := indicator.response)
            ]
            loops = chart(
                figures.loops_figure(fits, drug),
                f"Above, the hysteresis loop against the {drug.driver} concentration of {drug}. "
                "Below, its collapse against the effect site, with the fit in black.",
            )
            blocks += [loops, sections.own_fits(case, protocol.parameters)]
        if reference and case.reference is not None and len(case.indicators) > 1:
            agreement = figures.agreement_figure(case, reference)
            blocks.append(chart(agreement, f"Each indicator against {reference}."))
    return blocks


def _methods(cohort: Cohort) -> Iterator[str]:
    """Yield the paragraphs for a paper's methods section."""
    if any(case.has_signal for case in cohort.cases):
        yield describe_signal(cohort.protocol.settings, cohort.kind)
        if "depth_index" in cohort.labels:
            yield _DEPTH_INDEX
        yield _smoothing(cohort)
    if not all(case.has_signal for case in cohort.cases):
        yield (
            "In a case without raw EEG, the monitor's index was taken as it was recorded, with no "
            "smoothing. Values outside 0 to 100, and a BIS of 0 with no sign of suppression, were "
            "missing. Its ke0 includes the monitor's delay."
        )
    if cohort.events or cohort.clinical_targets:
        yield _ENDPOINTS
    if cohort.agents:
        yield _model(cohort)
    if cohort.targets:
        yield _statistics(cohort)


def _smoothing(cohort: Cohort) -> str:
    settings, is_eeg = cohort.protocol.settings, cohort.kind == "eeg"
    cases = [case for case in cohort.cases if case.has_signal]
    counts = sum((case.left_out for case in cases), Counter[str]())
    epochs = sum(case.epochs for case in cases)
    causes = ", ".join(
        f"{name} {100 * count / epochs:.1f} %" for name, count in counts.most_common()
    )
    window_s = settings.section_for(cohort.kind).trend_s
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
        + " Its ke0 is thus only the delay beyond the pump's own." * (drug.driver != "plasma")
        for drug in drugs
        if drug.label
    )
    sources = {
        "fitted": "fitted",
        "awake": "fixed at the patient's awake mean",
        "given": "fixed at a given value",
    }
    used = {response.baseline_source for pooled in cohort.pooled for response in pooled.responses}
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
        f"to {cohort.expected(against)} as {sections.target_name(against)} rose"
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
    intervals = ""
    if set(cohort.targets) - set(cohort.clinical_targets):
        intervals = (
            " Against a concentration or a channel, a patient's 95 % interval came from 10 or 12 "
            "blocks of time, and the cohort's from Student's t."
        )
    return (
        "Prediction probability (PK; Smith, Dutton and Smith, 1996) was computed for each patient, "
        f"with the indicators expected {directions}. Indicators were compared by two-sided "
        "Wilcoxon signed-rank tests on the patients' PK values, with Holm's correction over all "
        f"pairs.{intervals}{agreement}"
    )
