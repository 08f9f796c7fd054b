"""What a case's report opens with: its main results, any outage, and the total of each drug."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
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
    yield "Usable signal", time(durations.usable_s())


def _median(found: Quartiles, key: str) -> str:
    median, low, high = (fixed(value, COLUMNS[key].decimals) for value in found[1:])
    return f"median {median}, quartiles {low} and {high}"


def _on_outages(course: TimeCourse) -> Iterator[_Fact]:
    outages = [
        (start_s, end_s)
        for start_s, end_s in _breaks(course)
        if end_s - start_s >= _SHORTEST_OUTAGE_S
        and not any(span.time_s - 1 <= start_s < span.end_s for span in course.left_out)
    ]
    longest = sorted(sorted(outages, key=lambda span: span[0] - span[1])[:_MOST_OUTAGES])
    spans = [
        f"{format_hms(round(start_s))} to {format_hms(round(end_s))}" for start_s, end_s in longest
    ]
    if shorter := len(outages) - len(longest):
        spans.append(f"and {shorter} shorter")
    if spans:
        yield "Outage" if len(outages) == 1 else "Outages", f"no signal from {', '.join(spans)}"


def _breaks(course: TimeCourse) -> Iterator[tuple[float, float]]:
    """Yield the start and end of each break in the signal."""
    readings = course.readings
    if readings.kind != "eeg":
        for earlier, beat in pairwise(readings.beats):
            if beat.label == "first":
                yield earlier.time_s, beat.time_s
        return
    for row in np.flatnonzero(readings.quality == "gap").tolist():
        if readings.reasons[row] != SIGNAL_BROKE:
            continue
        end_s = course.end_s
        if (after := row + 1) < len(readings):
            # The next reading says how many samples have come since the break.
            filling = readings.reasons[after].values.get("filling")
            share = filling.values["count"] / filling.values["needed"] if filling else 1.0
            end_s = readings.time_s[after] - share * readings.length_s[after]
        yield readings.time_s[row], end_s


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
    parts = (f"{round(total, places_for(total)):g} {unit}" for unit, total in amounts.items())
    return f"{' and '.join(parts)} in total"
