"""What a case's report opens with: its main results, any outage, and the total of each drug."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import isfinite, nan

import numpy as np

from apenmon.case.readings import Quartiles
from apenmon.core.time_format import format_hms
from apenmon.drugs.agents import agent_title
from apenmon.drugs.doses import DRUGS, Dose, add_up
from apenmon.drugs.gas import agents_in
from apenmon.heart.variability import beats_between, variability
from apenmon.pipeline.events import SIGNAL_BROKE
from apenmon.pipeline.reading import COLUMNS, SURGICAL_BAND
from apenmon.report.case.course import TimeCourse
from apenmon.report.case.summaries import Durations
from apenmon.report.model import Block, Heading, Table
from apenmon.report.wording import fixed, places_for

_SHORTEST_OUTAGE_S = 5.0
_MOST_OUTAGES = 4
_Fact = tuple[str, str]


def main_results(course: TimeCourse) -> Iterator[Block]:
    """Yield one table, with a fact or a drug in each row."""
    rows = [*_on_the_signal(course), *_on_outages(course), *_on_drugs(course)]
    yield Heading("Main results")
    yield Table((), rows, text_columns=(0, 1), growing_columns=(1,))


def _on_the_signal(course: TimeCourse) -> Iterator[_Fact]:
    readings, total_s, durations = course.readings, course.end_s, Durations(course)
    whole = readings.summarize("", 0.0, total_s)

    def time(seconds: float) -> str:
        return f"{format_hms(round(seconds))} ({100 * seconds / total_s:.0f} % of the case)"

    if index := whole.indicators.get("depth_index"):
        low, high = SURGICAL_BAND
        within = f"within {low:g} to {high:g} for {time(durations.in_band_s())}"
        yield "Depth index", f"{_median(index, 'depth_index')}; {within}"
    if trend := whole.indicators.get("trend"):
        yield "ApEn trend", _median(trend, "trend") if trend.n else "the settings changed"
    if readings.has("bsr"):
        yield "Suppression", time(durations.suppressed_s())
    beats = beats_between(readings.beats, 0.0, total_s)
    rate = variability(beats, clean=course.settings.heart.clean).get("heart_rate", nan)
    if isfinite(rate):
        yield "Heart rate", f"mean {rate:.0f}/min"
    yield "Usable readings", time(durations.usable_s())


def _median(found: Quartiles, key: str) -> str:
    median, low, high = (fixed(value, COLUMNS[key].decimals) for value in found[1:])
    return f"median {median}, quartiles {low} and {high}"


def _on_outages(course: TimeCourse) -> Iterator[_Fact]:
    is_eeg, readings = course.readings.kind == "eeg", course.readings
    # Next to a range that is left out, a piece shorter than an epoch gives no reading.
    piece_s = np.nanmax(readings.length_s, initial=0.0) if is_eeg else 0.0

    def unexplained_s(start_s: float, end_s: float) -> float:
        overlaps = (min(end_s, span.end_s) - max(start_s, span.time_s) for span in course.left_out)
        return end_s - start_s - sum(overlap + piece_s for overlap in overlaps if overlap > 0)

    breaks = _eeg_breaks(course) if is_eeg else _heart_breaks(course)
    outages = [span for span in breaks if unexplained_s(*span) >= _SHORTEST_OUTAGE_S]
    longest = sorted(sorted(outages, key=lambda span: span[0] - span[1])[:_MOST_OUTAGES])
    spans = [
        f"{format_hms(round(start_s))} to {format_hms(round(end_s))}" for start_s, end_s in longest
    ]
    if shorter := len(outages) - len(longest):
        spans.append(f"and {shorter} shorter")
    if spans:
        lack = "no continuous signal" if is_eeg else "no heartbeat found"
        yield "Outage" if len(outages) == 1 else "Outages", f"{lack} from {', '.join(spans)}"


def _eeg_breaks(course: TimeCourse) -> Iterator[tuple[float, float]]:
    """Yield each stretch that no whole epoch covers, whether samples are absent or blank."""
    readings, start_s = course.readings, 0.0
    for row, time_s in enumerate(readings.time_s.tolist()):
        if readings.quality[row] != "gap":
            # The hops alone can leave this much on both sides of one blank sample.
            if (end_s := time_s - readings.length_s[row]) - start_s > 2 * readings.covered_s[row]:
                yield start_s, end_s
            start_s = time_s
        elif readings.reasons[row] == SIGNAL_BROKE and row and readings.quality[row - 1] != "gap":
            start_s = time_s
    if start_s and course.end_s - start_s > 2 * readings.covered_s[-1]:
        yield start_s, course.end_s


def _heart_breaks(course: TimeCourse) -> Iterator[tuple[float, float]]:
    """Yield the stretch before each run of beats, and that after the last."""
    start_s = 0.0
    for beat in course.readings.beats:
        if beat.label == "first":
            yield start_s, beat.time_s
        start_s = beat.time_s
    if start_s:
        yield start_s, course.end_s


def _on_drugs(course: TimeCourse) -> Iterator[_Fact]:
    drugs, end_s = course.drugs, course.end_s
    doses = sorted((*drugs.sources.doses, *drugs.entered), key=lambda dose: dose.time_s)
    for agent in agents_in(course.gas.columns):
        et = course.gas[f"et {agent}"]
        if (is_given := et > 0).any():
            origins = {"measured": "measured", "typed": "typed in"}.items()
            said = (word for key, word in origins if course.gas_from(key)[is_given].any())
            origin = " and ".join(said)
            yield agent_title(agent), f"end-tidal up to {et[is_given].max():.1f} vol%, {origin}"
    for drug in drugs.drugs:
        text = _total({DRUGS[drug].mass_unit: drugs.total_dose(drug, end_s)})
        text += ", as only the pump's concentration is read" * (drug in drugs.sources.pumps)
        has_target = any(dose.drug == drug and dose.is_target for dose in doses)
        yield drug.capitalize(), text + ", modelled from the targets, not for dosing" * has_target
    by_name = defaultdict[str, list[Dose]](list)
    for dose in doses:
        if dose.is_only_event and dose.time_s <= end_s:
            by_name[" and ".join(dose.substances) or dose.drug.casefold()].append(dose)
    for name in dict.fromkeys([*by_name, *drugs.sources.other_pumps]):
        # Of another drug's pump, only the start is read.
        is_pumped = name in drugs.sources.other_pumps
        amounts = {"": nan} if is_pumped else add_up(by_name[name], drugs.patient.weight_kg, end_s)
        yield name[:1].upper() + name[1:], _total(amounts)


def _total(amounts: Mapping[str, float]) -> str:
    if not all(map(isfinite, amounts.values())):
        return "total not known"
    parts = (f"{round(total, places_for(total)):.12g} {unit}" for unit, total in amounts.items())
    return f"{' and '.join(parts)} in total"
