"""The clinical side of one case: its events, its scores, and when the patient responded.

The rules are ours. A value stands for a moment only if all of its signal came before that moment,
as a stimulus rouses the patient, and only if it is fresh.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from math import inf, nan
from typing import Any, Literal, NamedTuple

import numpy as np

from apenmon.analysis.dose_response import Series, volatile_mac_at
from apenmon.case.readings import Readings, usual_steps
from apenmon.case.results import Results
from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Floats
from apenmon.core.time_format import format_hms
from apenmon.formats.labels import has_words, words
from apenmon.pipeline.reading import COLUMNS
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import SCALES, EventEntry, ScoreEntry

RESPONSIVE = "responsive"
"""The name of the target that is 1 while the events say that the patient responds, else 0."""
Change = Literal["loss of response", "return of response", ""]
LOSS: Change = "loss of response"
RETURN: Change = "return of response"
CONCENTRATIONS = tuple(name for name, column in COLUMNS.items() if column.subject == "drug")

FRESH_S, _FRESH_AT_MOST_S = 10.0, 30.0
UNSURE_S = 30.0
"""On each side of a change of response: it is tested only now and then, and a mean lags."""
_SURELY_UNRESPONSIVE_S = 180.0
"""After a loss of response whose return is not marked."""
# At about these a patient wakes. They only say which of two drugs is the stronger.
_WAKING_UG_ML, _WAKING_MAC = 1.5, 0.33
_TRACE = 0.1
"""Of those. So little cannot be what changed the response."""

# Contact alone may be an electrode's, and a response to pain or to a nerve stimulator is another.
_RESPONSE = r"(of )?(the )?((verbal )?respons\w+|consciousness|verbal contact)"
_TO_A_CALL = (
    r"( (to|on)( \w+)? (verbal|voice|speech|command|name|call|shak|prod)\w*( \w+)?| verbal)?"
)
_LOSS, _RETURN, _EYES_OPEN = (
    re.compile(rf"((pt|patient) )?({spellings}){_TO_A_CALL}")
    for spellings in (
        rf"(loss|lost) {_RESPONSE}( lo[cr])?|lo[cr]|unresponsive|unconscious",
        rf"(return|recovery|regain\w*) {_RESPONSE}( ro[cr])?|ro[cr]|responsive",
        r"(eyes? open(s|ed|ing)?|open(s|ed)? eyes)( spontaneously)?",
    )
)
_DURING_ANAESTHESIA = {
    "intubation": r"((endo|oro)?tracheal |pt |patient )?intubat(ion|ed)( done)?",
    "incision": r"(skin |surgical |first )?incision",
    "end of surgery": r"end of (surgery|operation)|surgery (end|ends|ended|finished)",
}


class Scale(NamedTuple):
    """A scale of sedation."""

    name: str
    spellings: str
    limits: tuple[int, int]
    last_responsive: int
    """The deepest score at which the patient responds to a voice."""
    rises_with_waking: bool = True


_SCALES = (
    Scale("MOAA/S", r"m[\W_]?oaa[\W_]*s?", SCALES["MOAA/S"], 3),
    Scale("OAA/S", r"oaa[\W_]*s", (1, 5), 3),
    Scale("RASS", "rass", SCALES["RASS"], -3),
    Scale("Ramsay", "rams[ae]y|rss", SCALES["Ramsay"], 3, rises_with_waking=False),
    Scale("UMSS", "umss", (0, 4), 2, rises_with_waking=False),
)
# MNE puts "Comment/" before the comments of a BrainVision file.
_MARKED_SCORE = r"(?:comment/ ?)?(?:{})(?: (?:score|scale))?(?![^\W\d_])(?P<rest>.*\d.*)"
_NUMBER = re.compile(
    r"[ :=_(]*(?P<sign>[-+] ?)?(?P<number>\d+(?:[.,]\d+)?)(?: ?/ ?(?P<of>\d+))?"
    r"\)?(?:[ ,;.(][^\d?]*)?"
)


def scale_named(name: str) -> Scale | None:
    return next((one for one in _SCALES if re.fullmatch(one.spellings, _plain(name))), None)


def _plain(text: str) -> str:
    text = re.sub("[−–—]", "-", unicodedata.normalize("NFKC", text))
    return " ".join(text.casefold().split())


def parse_score(text: str, reference: str | None = None) -> tuple[str, float] | None:
    """Read a marker such as "MOAA/S 3" as a scale's name and a score, or give None.

    The score is NaN if it is unclear or not on the scale. `reference` may name a further scale.
    """
    scales: list[tuple[str, str, Scale | None]] = [
        (reference if reference and scale_named(reference) == one else one.name, one.spellings, one)
        for one in _SCALES
    ]
    scales += [(reference, re.escape(_plain(reference)), None)] if reference else []
    for name, spellings, scale in scales:
        if marked := re.fullmatch(_MARKED_SCORE.format(spellings), _plain(text)):
            return name, _score_in(marked["rest"], scale)
    return None


def _score_in(text: str, scale: Scale | None) -> float:
    if not (found := _NUMBER.fullmatch(text)):
        return nan
    value, (lowest, highest) = float(found["number"].replace(",", ".")), (-inf, inf)
    if scale:
        lowest, highest = scale.limits
        # "3/5" is three out of five, but "3/4" is three or four.
        value = value if int(found["of"] or highest) == highest else nan
    # A dash is a minus only on a scale that has one. In "RASS - 3" it may be either.
    if lowest < 0 < value and found["sign"] in ("-", "- "):
        value = -value if found["sign"] == "-" else nan
    return value if lowest <= value <= highest and (value.is_integer() or not scale) else nan


class Observed(NamedTuple):
    """The moments at which a score or the response is known, with an indicator's values."""

    time_s: Floats
    truth: Floats
    values: Floats


class Stretch(NamedTuple):
    start_s: float
    end_s: float
    responds: bool


@dataclass(frozen=True)
class Clinical:
    """What the people at the bedside noted."""

    events: Sequence[tuple[EventEntry, Change]]
    scores: dict[str, tuple[Floats, Floats]]
    """By scale, the times and the scores."""
    stretches: Sequence[Stretch]

    @classmethod
    def of(cls, record: CaseRecord, reference: str | None, notes: list[Message]) -> "Clinical":
        """Sort a record's entries into events and scores. `notes` gets what is not understood."""
        events, scores = [], dict[str, dict[float, float]]()
        for entry in record.entries.values():
            if not isinstance(entry, EventEntry | ScoreEntry):
                continue
            if score := parse_score(str(entry), reference):
                if np.isnan(score[1]):
                    template = "“{text}” at {time} is not a clear score, and is not used."
                    notes.append(_about_entry("unclear_score", template, entry))
                else:
                    scores.setdefault(score[0], {})[entry.time_s] = score[1]
            elif isinstance(entry, EventEntry) and entry.text.strip():
                events.append(entry)
        marked = list(zip(events, _changes(events, notes), strict=True))
        series = {name: (np.array([*at]), np.array([*at.values()])) for name, at in scores.items()}
        return cls(marked, series, list(_stretches(marked, notes)))

    def observe(self, series: Series) -> dict[str, Observed]:
        """Pair an indicator's trailing values with each scale, and with the response."""
        found = {
            name: Observed(time_s, scores, values_before(series.time_s, series.values, time_s))
            for name, (time_s, scores) in self.scores.items()
        }
        if self.stretches:
            state = np.full(len(series.time_s), nan)
            for start_s, end_s, responds in self.stretches:
                state[(series.time_s >= start_s) & (series.time_s <= end_s)] = responds
            known = np.isfinite(state)
            found[RESPONSIVE] = Observed(series.time_s[known], state[known], series.values[known])
        return found


def _about_entry(code: str, template: str, entry: EventEntry | ScoreEntry, **more: Any) -> Message:
    return Message(code, template, text=str(entry), time=format_hms(entry.time_s), **more)


def event_key(text: str) -> str:
    """Reduce an event's name to what its spellings share."""
    key = " ".join(re.sub(r"^comment/", "", _plain(text)).replace("_", " ").split()).rstrip(".!")
    usual = (name for name, spelt in _DURING_ANAESTHESIA.items() if re.fullmatch(spelt, key))
    return next(usual, key)


def change_named(text: str) -> Change:
    """Tell which change of response a name stands for in a protocol, if any."""
    name = words(event_key(text))
    return LOSS if _LOSS.fullmatch(name) else RETURN if _RETURN.fullmatch(name) else ""


def response_named(text: str) -> str:
    """Reword an event about the response so that a study reads it alike. Empty for any other."""
    name = words(event_key(text))
    if _EYES_OPEN.fullmatch(name):
        return "eyes open"
    # Like open eyes, this is a return only at some places in a case.
    is_state = change_named(text) == RETURN and has_words(RESPONSIVE, name)
    return RESPONSIVE if is_state else change_named(text)


def _key(text: str, change: Change) -> str:
    """Give what the events of one kind share. All names for a change of response are one kind."""
    return (change and change_named(text)) or event_key(text)


def lacking(record: CaseRecord, names: Iterable[str], reference: str | None = None) -> list[str]:
    """List those of a protocol's events, or scales, that a record lacks under any spelling."""
    clinical = Clinical.of(record, reference, [])
    found = {event_key(event.text) for event, _ in clinical.events} | {*clinical.scores}
    found |= {change for _, change in clinical.events if change}

    def is_found(name: str) -> bool:
        if name == reference == RESPONSIVE:
            return bool(clinical.stretches)
        scale = scale_named(name)
        return bool(found & {name, event_key(name), change_named(name), scale and scale.name})

    return [name for name in names if not is_found(name)]


def _changes(events: Sequence[EventEntry], notes: list[Message]) -> list[Change]:
    """Tell which events change the response. `notes` names those that only seem to."""
    names = [words(event_key(event.text)) for event in events]
    for place, event in enumerate(events):
        if "?" in event.text or (names[place] == "roc" and "ROC" not in event.text):
            names[place] = ""
    changes: list[Change] = []
    last: Change = ""
    since = set[str]()
    for place, name in enumerate(names):
        change: Change = ""
        is_under = last == LOSS or not since.isdisjoint(_DURING_ANAESTHESIA)
        if _LOSS.fullmatch(name):
            change = LOSS if last == LOSS or "intubation" not in since else ""
        elif _is_return(name, names[place + 1 :], is_under=is_under, is_first=not last):
            change = RETURN
        last, since = (change, set()) if change else (last, since | {name})
        changes.append(change)
    for change, spellings in (LOSS, _LOSS.pattern), (RETURN, _RETURN.pattern):
        # Eyes are opened for a baseline too, so they are named only where a return is due.
        spellings += f"|{_EYES_OPEN.pattern}" * (change == RETURN and LOSS in changes)
        alike = [event for event in events if has_words(spellings, event.text)]
        if alike and change not in changes:
            template = "“{text}” at {time} is not clearly a {change}, and is not used as one."
            notes.append(_about_entry("unclear_change", template, alike[-1], change=change))
    return changes


def _is_return(name: str, later: Iterable[str], *, is_under: bool, is_first: bool) -> bool:
    """Tell whether an event ends an anaesthetic, given the names of the `later` events."""
    to_come = set(takewhile(lambda name: not _LOSS.fullmatch(name), later))
    is_last = not any(map(_RETURN.fullmatch, to_come))
    goes_on = not to_come.isdisjoint(("intubation", "incision"))
    if name == "roc":
        # Until the end, it may be a dose of rocuronium.
        return is_under and is_last and to_come.isdisjoint(_DURING_ANAESTHESIA)
    if _EYES_OPEN.fullmatch(name):
        return is_under and is_last and not goes_on
    if has_words(RESPONSIVE, name) and _RETURN.fullmatch(name):
        return is_under and not goes_on
    return bool(_RETURN.fullmatch(name)) and (is_under or is_first)


def _stretches(
    events: Sequence[tuple[EventEntry, Change]], notes: list[Message]
) -> Iterator[Stretch]:
    """Yield the times in which the response is known. Without a loss of response there are none."""
    changes = [(event, change) for event, change in events if change]
    if not any(change == LOSS for _, change in changes):
        return
    if changes[0][1] == LOSS:
        yield Stretch(-inf, changes[0][0].time_s - UNSURE_S, True)
    following = [*((event.time_s, change) for event, change in changes[1:]), (inf, "")]
    under_s = [one.time_s for one, _ in events if event_key(one.text) in _DURING_ANAESTHESIA]
    intubated_s = [one.time_s for one, _ in events if event_key(one.text) == "intubation"]
    for (event, change), (next_s, next_change) in zip(changes, following, strict=True):
        end_s = next_s - UNSURE_S
        if change == RETURN and any(event.time_s < time_s < next_s for time_s in intubated_s):
            template = "Intubation follows “{text}” at {time}, so the response after it is unknown."
            notes.append(_about_entry("no_loss", template, event))
            continue
        if change == LOSS and next_change != RETURN:
            known_s = [time_s for time_s in under_s if time_s < next_s]
            if (last_s := max([event.time_s + _SURELY_UNRESPONSIVE_S, *known_s])) < end_s:
                template = "No return of response follows {text}, so that counts only until {time}."
                end_s, until = last_s, format_hms(last_s)
                notes.append(Message("no_return", template, text=event.text, time=until))
        yield Stretch(event.time_s + UNSURE_S, end_s, change == RETURN)


def values_before(time_s: Floats, values: Floats, at_s: Floats) -> Floats:
    """Look up the last known value at or before each moment; NaN if there is no fresh one."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(at_s), nan)
    latest = np.searchsorted(time_s[known], at_s + 1e-6, "right") - 1
    steps_s = usual_steps(time_s, np.zeros(len(time_s), bool))[known[latest]]
    fresh_s = np.clip(1.25 * steps_s, FRESH_S, _FRESH_AT_MOST_S)
    is_fresh = (latest >= 0) & (at_s - time_s[known[latest]] <= fresh_s)
    return np.where(is_fresh, values[known[latest]], nan)


@dataclass(frozen=True)
class Event:
    """One event of a case, with what the monitor showed just before it."""

    name: str
    time_s: float
    occurrence: int
    """1 for the first event of this name in the case."""
    change: Change
    values: dict[str, float]
    """Each indicator, not smoothed any further, and each concentration."""
    agent: str
    """The volatile agent of `et` and `ce`."""
    hypnotic: str
    """Propofol or that agent, whichever acts more. Empty if that is unknown, or a trace."""
    reason: Message
    """Why an indicator is blank."""

    @property
    def key(self) -> str:
        return _key(self.name, self.change)

    @property
    def level(self) -> float:
        """The effect site of the `hypnotic`."""
        return self.values["propofol_ce" if self.hypnotic == "propofol" else "ce"]


def read_events(
    clinical: Clinical, readings: Readings, results: Results, indicators: Iterable[str]
) -> list[Event]:
    """Give each event the readings from just before it, and the concentrations at its time."""
    at_s = np.array([event.time_s for event, _ in clinical.events])
    shown = {key: values_before(readings.time_s, readings.shown(key), at_s) for key in indicators}
    rows = values_before(readings.time_s, np.arange(len(readings), dtype=float), at_s)
    # The gas and the drugs go on where the EEG has a hole.
    gas = results.gas()
    levels = {key: values_before(gas.times, gas[key], at_s) for key in ("et", "ce")}
    levels["mac"] = values_before(readings.time_s, readings["mac"], at_s)
    levels |= results.drugs.columns(at_s)
    agents = {name: values_before(gas.times, gas[f"et {name}"], at_s) for name in results.agents}
    # Gas that is no longer measured may still act, so its last value counts here.
    known_s = np.append(-inf, gas.times[np.isfinite(np.fmax(gas["et"], gas["mac"]))])
    volatile = volatile_mac_at(results, known_s[np.searchsorted(known_s, at_s, "right") - 1])
    propofol_from_s = results.drugs.first_given_s("propofol")

    events, seen = [], Counter[str]()
    for place, (entry, change) in enumerate(clinical.events):
        seen[key := _key(entry.text, change)] += 1
        values = {name: column.item(place) for name, column in (shown | levels).items()}
        agent = next((name for name, et in agents.items() if et[place] == values["et"]), "")
        # An induction by propofol that cannot be modelled must not be put down to the gas.
        is_induction = change == LOSS and propofol_from_s <= entry.time_s
        propofol = values["propofol_ce"]
        propofol = (inf if is_induction else 0.0) if np.isnan(propofol) else propofol
        shares = {agent: volatile[place] / _WAKING_MAC, "propofol": propofol / _WAKING_UG_ML}
        hypnotic = max(shares, key=shares.__getitem__)
        level = values["propofol_ce" if hypnotic == "propofol" else "ce"]
        hypnotic = hypnotic if shares[hypnotic] > _TRACE and level > 0 else ""
        blank = [name for name in shown if np.isnan(values[name])]
        reason = _why_blank(readings, rows[place], blank) if blank else NO_REASON
        name, time_s = entry.text.strip(), entry.time_s
        events.append(Event(name, time_s, seen[key], change, values, agent, hypnotic, reason))
    return events


def _why_blank(readings: Readings, row: float, blank: Sequence[str]) -> Message:
    if np.isnan(row):
        return Message("no_fresh_reading", "no reading just before it")
    reasons = readings.index_reasons if blank == ["depth_index"] else readings.reasons
    return reasons[int(row)] or Message("no_fresh_value", "no value just before it")
