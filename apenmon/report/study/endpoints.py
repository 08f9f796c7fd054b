"""The sections that a reviewer reads first: the primary result, the patients, and the events.

Call them within `drawing.styled`.
"""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from math import isfinite, nan

import numpy as np

from apenmon.analysis.dose_response import is_extrapolated
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.events import CONCENTRATIONS, Event
from apenmon.analysis.study.patient import TIME_FATES
from apenmon.core.time_format import format_hms
from apenmon.formats.labels import INDEX_NAMES
from apenmon.pipeline.reading import COLUMNS
from apenmon.report.drawing import chart_of, with_unit
from apenmon.report.model import Block, Cell, Folded, Heading, Paragraph, Row, Table
from apenmon.report.study import figures
from apenmon.report.study.sections import case_cell, target_name
from apenmon.report.wording import BLANK, between, estimate, fixed, places_for, shorten
from apenmon.stats.intervals import Estimate, summarize

_FATE_NAMES = (
    "Outside the range that is studied",
    "Left out by hand",
    "No reading: a gap, or an epoch that was still filling",
    "Left out for its quality",
    "Usable",
)
_MOST_REASONS, _MOST_EVENTS, _EVENTS_ACROSS = 8, 20, 5


def primary_result(cohort: Cohort) -> Iterator[Block]:
    """Yield how one indicator did against each target, and the concentrations of half effect."""
    key, named = cohort.primary, cohort.protocol.design.primary
    if not (cohort.targets or named):
        return
    yield Heading("Primary result", anchor="primary")
    targets = [against for against in cohort.targets if key in cohort.scores(against)]
    if key is None or not targets:
        name = cohort.labels[key] if key else named
        yield Paragraph(f"No case has both {name} and something to judge it against.", "banner")
        return
    rows: list[Row] = []
    for against in targets:
        own, pooled = cohort.ranking(against)[key], cohort.discriminations.get(against, {}).get(key)
        auc = pooled.auc if pooled else Estimate()
        if against == cohort.protocol.reference and key in cohort.separations:
            auc = cohort.separations[key].auc
        found = (own.mean, *own.interval), pooled.pk if pooled else Estimate(), auc
        # A patient with only one score has no PK of their own, and still counts in the pool.
        more = f"{pooled.patients} pooled" if pooled and pooled.patients != own.patients else ""
        rows.append([target_name(against), Cell(str(own.patients), more), *map(estimate, found)])
    first, against = cohort.ranking(targets[0])[key], target_name(targets[0])
    result = f"had a mean prediction probability (PK) of {_quoted((first.mean, *first.interval))}"
    yield Paragraph(
        f"{result} against {against}, in {_patients(first.patients)}."
        if first.patients
        else f"has no prediction probability (PK) against {against}: each patient's row says why.",
        lead=cohort.labels[key],
        bullets=list(_half_effects(cohort, key)),
    )
    origin = (
        "It was named as the primary indicator." if named else "No primary indicator was named."
    )
    if key == "depth_index":
        origin += " The depth index is apenmon's own, and is defined under Methods."
    yield Table(
        [f"{cohort.labels[key]} against", "Patients", "Mean PK", "Pooled PK", "AUC"],
        rows,
        note=f"{origin} 1 is perfect and 0.5 is chance. The mean judges each patient on their own "
        "scale; the others put all patients on one. In brackets are 95 % intervals over patients.",
    )


def _half_effects(cohort: Cohort, key: str) -> Iterator[str]:
    for found in cohort.ce50s:
        level = _quoted(found.estimate, f" {found.unit}")
        patients = _patients(len(found.levels))
        yield f"Ce50 of {found.drug} for {found.change}: {level}, in {patients} ({found.model})."
    for fits in cohort.pooled:
        if fits.indicator == key and not (fit := fits.population).reason:
            drug = cohort.drug(fits.agent)
            level = _quoted((fit.c50, *fit.intervals["c50"]), f" {drug.unit}")
            beyond = " That is beyond the concentrations given." * is_extrapolated(
                fit, fits.responses
            )
            high = " It is too high, as the effect levels off above zero." * bool(fit.warning)
            yield f"This indicator's typical C50 is {level} of {drug}.{beyond}{high}"


def _quoted(found: Sequence[float], unit: str = "") -> str:
    value, *interval = found
    bounds = between(interval, places := places_for(value))
    return f"{fixed(value, places)}{unit}{f' (95 % interval {bounds})' if bounds else ''}"


def _patients(count: int) -> str:
    return f"{count} patient{'s' * (count != 1)}"


def flow(cohort: Cohort) -> Iterator[Block]:
    """Yield the patients' characteristics, and what became of each case and of their time."""
    yield Heading("Characteristics and flow", anchor="flow")
    yield _characteristics(cohort)
    yield Heading("Cases", 3)
    excluded, cases = cohort.protocol.design.excluded, cohort.cases
    counts = {
        "Entered": len(cases) + len(cohort.failures) + len(excluded),
        "Left out by hand": len(excluded),
        "Could not be analysed": len(cohort.failures),
        "Analysed": len(cases),
    }
    if without := sum(not case.has_signal for case in cases):
        counts["Of those, with a recorded index and no raw EEG"] = without
    for against in cohort.targets:
        scored = np.isfinite([*cohort.pks(against).values()]).any(axis=0)
        counts[f"Of those, with a PK against {target_name(against)}"] = int(scored.sum())
    yield Table(["Step", "Cases"], [[name, str(count)] for name, count in counts.items()])
    yield Heading("Time in the analysed cases", 3)
    yield _time(cohort)


def _characteristics(cohort: Cohort) -> Table:
    patients = [case.patient for case in cohort.cases]
    sizes = [(patient.age, patient.weight_kg, patient.height_cm) for patient in patients]
    age, weight_kg, height_cm = np.array(sizes, dtype=float).T
    rows: list[Row] = []
    for name, values in {
        "Age (years)": age,
        "Weight (kg)": weight_kg,
        "Height (cm)": height_cm,
        "Body mass index (kg/m²)": weight_kg / (height_cm / 100) ** 2,
        "Time studied (min)": np.array([case.minutes for case in cohort.cases]),
    }.items():
        known, spread = values[np.isfinite(values)], summarize(values)
        low, median, high = np.percentile(known, (0, 50, 100)) if len(known) else (nan,) * 3
        mean = fixed(spread.mean, 1) + f" ± {fixed(spread.sd, 1)}" * isfinite(spread.sd)
        rows.append([name, str(len(known)), mean, estimate((median, low, high), 1)])
    sexes = Counter(patient.sex for patient in patients if patient.sex)
    counted = f"{sexes['F']} female, {sexes['M']} male" if sexes else BLANK
    rows.append(["Sex", str(sexes.total()), Cell(counted, span=2)])
    return Table(["Characteristic", "Known in", "Mean ± SD", "Median (range)"], rows)


def _time(cohort: Cohort) -> Table:
    seconds = {"Recorded": [case.duration_s for case in cohort.cases]}
    for name, fate in zip(_FATE_NAMES, TIME_FATES, strict=True):
        seconds[name] = [case.seconds[fate] for case in cohort.cases]
    total_s = sum(seconds["Recorded"])
    rows: list[Row] = [
        [
            name,
            fixed(sum(own) / 60, 1),
            fixed(100 * sum(own) / total_s, 1),
            str(np.count_nonzero(own)),
        ]
        for name, own in seconds.items()
    ]
    reasons = Counter(span.reason for case in cohort.cases for span in case.left_out_by_hand)
    listed = [f"{reason} ({count})" for reason, count in reasons.most_common(_MOST_REASONS)]
    listed += ["and others"] * (len(reasons) > _MOST_REASONS)
    note = f"The stretches that were left out by hand, by reason: {'; '.join(listed)}."
    return Table(["Time", "Minutes", "%", "Cases"], rows, note=note if reasons else "")


def events(cohort: Cohort) -> Iterator[Block]:
    """Yield the Ce50s, the means at each event, and each patient's row."""
    if not (cohort.events or cohort.ce50s):
        return
    yield Heading("Events", anchor="events")
    yield from _ce50(cohort)
    marked = [event for events in cohort.events.values() for event in events if event]
    labels = cohort.labels | {key: COLUMNS[key].label for key in CONCENTRATIONS}
    keys = [key for key in labels if any(isfinite(one.values.get(key, nan)) for one in marked)]
    if len({event.agent for event in marked if event.values["et"] > 0}) > 1:
        # The vol% of two agents do not mix, but their MAC does.
        keys = [key for key in keys if key not in ("et", "ce")]
    if not marked:
        yield Paragraph(f"No case has any of these events: {', '.join(cohort.events)}.")
        return
    yield Heading("At each event: mean ± SD, the mean's 95 % interval, and the patients", 2)
    yield Paragraph(
        "An indicator is taken as the monitor showed it just before the event, with no further "
        "smoothing, and is blank without a fresh reading. A repeated event counts once in each "
        f"patient. {figures.model_caveat(cohort.cases)}",
        "note",
    )
    shown = list(cohort.events)[:_MOST_EVENTS]
    if more := len(cohort.events) - len(shown):
        yield Paragraph(f"{more} more kinds of event are in the table beside this page.", "note")
    for first in range(0, len(shown), _EVENTS_ACROSS):
        names = shown[first : first + _EVENTS_ACROSS]
        means: list[Row] = [
            [with_unit(key, labels[key]), *(_mean_cell(cohort.events[name], key) for name in names)]
            for key in keys
        ]
        yield Table(["Event", *map(shorten, names)], means)
    heads = [_narrow_head(with_unit(key, labels[key])) for key in keys]
    for name in shown:
        rows: list[Row] = []
        for case, event in zip(cohort.cases, cohort.events[name], strict=True):
            cells = [Cell("not marked", style="reason", span=len(keys) + 1)]
            if event:
                values = (fixed(event.values.get(key, nan), _places(key)) for key in keys)
                cells = [*map(Cell, [format_hms(event.time_s), *values])]
            rows.append([case_cell(cohort, case), *cells])
        yield Folded(f"Each patient at “{name}”", [Table(["Case", "Time", *heads], rows)])


def _narrow_head(label: str) -> Cell:
    first, _, rest = label.partition(" ")
    return Cell(first, textwrap.fill(rest, 10))


def _places(key: str) -> int:
    return COLUMNS[key].decimals if key in COLUMNS else 0 if key in INDEX_NAMES else 2


def _mean_cell(events: Sequence[Event | None], key: str) -> Cell:
    found, places = summarize(one.values.get(key, nan) for one in events if one), _places(key)
    if not found.patients:
        return Cell(BLANK)
    mean = fixed(found.mean, places) + f" ± {fixed(found.sd, places)}" * isfinite(found.sd)
    return Cell(mean, between(found.interval, places), f"n = {found.patients}")


def _ce50(cohort: Cohort) -> Iterator[Block]:
    if not cohort.ce50s:
        return
    yield Heading("Ce50 for loss and return of response", 2)
    yield chart_of(
        figures.ce50_figure(cohort),
        "The share of the patients who were unresponsive at each effect-site concentration, on "
        "induction and on recovery. A dashed line is a Ce50, shaded with its 95 % interval.",
        simulated=cohort.simulated,
        caveat=figures.model_caveat(cohort.cases),
    )
    rows: list[Row] = [
        [
            found.change.capitalize(),
            f"{found.drug} ({found.unit})",
            estimate(found.estimate, 2),
            estimate(np.percentile(found.levels, (50, 0, 100)).tolist(), 2),
            f"{len(found.levels)} of {len(cohort.cases)}",
        ]
        for found in cohort.ce50s
    ]
    taken = dict.fromkeys(
        f"“{event.name}”" for case in cohort.cases for event in case.events if event.change
    )
    yield Table(
        ["Event", "Drug", "Ce50 (95 % interval)", "Median (range)", "Patients"],
        rows,
        text_columns=(0, 1),
        note=f"From the events {', '.join(taken)}. A patient counts only with the event, and more "
        "than a trace of the drug at its time. Opioids and other drugs are not allowed for.",
    )
