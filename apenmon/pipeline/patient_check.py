"""Checks the depth index against what the record knows of this patient.

The index was fitted on adults under propofol or a volatile agent. It is withheld from an infant,
and from a lead on which it did not read awake in the awake baseline. It carries a caution for a
child, and after a drug that changes the EEG in another way. The limits are ours.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from apenmon.core.messages import NO_REASON, Message, about, joined
from apenmon.core.streams import USABLE_QUALITIES
from apenmon.drugs.course import DrugCourse
from apenmon.pipeline.reading import Reading
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import NamedRange

BASELINE = "awake baseline"
"""The name of the range in which the patient is known to be awake."""
BASELINE_S = 60.0
"""The key marks this much, up to the moment when it is pressed."""

# Halfway from the top of the band for surgery, 60, to the 80 at which waking begins.
_AWAKE_FROM = 70.0
_FEWEST_READINGS = 3
_INFANT_UNDER, _CHILD_UNDER = 2.0, 18.0
_INFANT = Message("infant", "the index does not apply under 2 years of age")
_NOT_AWAKE = Message(
    "not_awake_in_baseline",
    "the index did not read awake in the awake baseline, so it does not fit this patient or lead",
)
_UNCHECKED = Message(
    "baseline_unusable",
    "The awake baseline has too little EEG to check the index. Mark it again.",
    severity="warning",
)
_CHILD = Message("child", "the index is less reliable in children")
_AFTER_DRUG = {
    "ketamine": Message("after_ketamine", "after ketamine, the index can read too high"),
    "dexmedetomidine": Message(
        "after_dexmedetomidine",
        "after dexmedetomidine, the index can be low in a patient who can be woken",
    ),
    "N2O": Message("after_n2o", "the index may not show the effect of N2O"),
}


@dataclass(frozen=True)
class IndexStanding:
    """How far the index can be believed. Each replaces the last, for past readings too."""

    is_infant: bool = False
    read_awake: Mapping[str, bool | None] = field(default_factory=dict)
    """By lead, once the baseline has passed. None if it had too little EEG to tell."""
    cautions: tuple[tuple[float, Message], ...] = ()
    """Each with the second from which it holds."""

    def why_withheld(self, channel: str) -> Message:
        """Say why this lead of EEG has no index in the whole case, if so."""
        if self.is_infant:
            return _INFANT
        return _NOT_AWAKE if self.read_awake.get(channel) is False else NO_REASON

    def caution_at(self, time_s: float) -> Message:
        """Return what must stand beside the index at this time, if anything."""
        return joined((caution for from_s, caution in self.cautions if from_s <= time_s), "; ")

    def apply(self, reading: Reading) -> Reading:
        """Return the reading with its index withheld, or with the caution beside it."""
        if reading.kind != "eeg":
            return reading
        if reason := self.why_withheld(reading.channel):
            return reading.replace(
                depth_index=math.nan,
                signal_quality=math.nan,
                index_reason=reason,
                withheld_index=reading.index_before_check,
            )
        caution = self.caution_at(reading.time_s) if self.cautions else NO_REASON
        is_same = caution is reading.index_caution
        return reading if is_same else reading.replace(index_caution=caution)

    def describe(self) -> list[Message]:
        """Make a notice of each reason, caution and outcome of the baseline."""
        warn = partial(Message, severity="warning")
        blank = "The depth index is blank: {reason}. ApEn is not affected."
        if self.is_infant:
            return [warn("index_withheld", blank, reason=_INFANT)]
        outcomes = {
            True: Message("baseline_passed", "The index read awake in the awake baseline."),
            False: warn("index_withheld", blank, reason=_NOT_AWAKE),
            None: _UNCHECKED,
        }
        notices = [about(lead, outcomes[awake]) for lead, awake in self.read_awake.items()]
        cautions = (caution for _, caution in self.cautions)
        return notices + [warn("index_caution", "Caution: {text}.", text=one) for one in cautions]


def baseline_of(record: CaseRecord) -> NamedRange | None:
    """Find the awake baseline. Of several, the latest counts: a lead may have been put right."""
    named = (one for one in record.of(NamedRange) if one.name.strip().casefold() == BASELINE)
    return max(named, key=lambda one: one.end_s, default=None)


class PatientCheck:
    """Keeps the `IndexStanding` up to date, and announces each change."""

    def __init__(self, record: CaseRecord, *, revisable: bool) -> None:
        """Only a `revisable` one keeps what it needs to judge a baseline that is marked later."""
        self.standing = IndexStanding()
        self._revisable = revisable
        self._baseline = baseline_of(record)
        self._read_awake: dict[str, bool | None] = {}
        self._reached_s: dict[str, float] = {}
        self._times: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._were_awake: dict[str, array[int]] = defaultdict(lambda: array("b"))
        self._announced: IndexStanding | None = None
        self._course: DrugCourse | None = None

    def foresee(self, standing: IndexStanding) -> None:
        """Take the outcome of the baseline from an earlier run, so that it holds from the start."""
        self._read_awake = dict(standing.read_awake)

    def set_record(self, record: CaseRecord) -> None:
        if (baseline := baseline_of(record)) != self._baseline:
            self._baseline, self._read_awake = baseline, {}

    def take(self, reading: Reading, course: DrugCourse) -> list[IndexStanding | Message]:
        """Remember whether a reading was awake, and `update` where it may have changed anything."""
        if not reading.has_index:
            return []
        self._reached_s[reading.channel] = reading.time_s
        is_wanted = self._revisable or (self._baseline and reading.time_s <= self._baseline.end_s)
        # A clean epoch that is refused an index is no reading of waking either.
        if is_wanted and (reading.quality in USABLE_QUALITIES or reading.depth_index >= 0):
            self._times[reading.channel].append(reading.time_s)
            self._were_awake[reading.channel].append(reading.depth_index >= _AWAKE_FROM)
        is_unjudged = self._baseline is not None and reading.channel not in self._read_awake
        # Measured N2O can begin at any time.
        if is_unjudged or course is not self._course or course.sources.n2o is not None:
            return self.update(course)
        return []

    def update(self, course: DrugCourse, *, ended: bool = False) -> list[IndexStanding | Message]:
        """Judge what can be judged by now. Returns the standing if it is new, with its notices."""
        self._course = course if self._reached_s else None
        if baseline := self._baseline:
            for lead, reached_s in self._reached_s.items():
                if lead not in self._read_awake and (ended or reached_s >= baseline.end_s):
                    self._read_awake[lead] = self._judge(lead, baseline)
        age = math.inf if course.patient.age is None else course.patient.age
        cautions = [(-math.inf, _CHILD)] if age < _CHILD_UNDER else []
        given = ((course.first_given_s(drug), caution) for drug, caution in _AFTER_DRUG.items())
        cautions += [(from_s, caution) for from_s, caution in given if from_s < math.inf]
        self.standing = IndexStanding(age < _INFANT_UNDER, dict(self._read_awake), tuple(cautions))
        if self.standing == self._announced or not self._reached_s:
            return []
        said = self._announced.describe() if self._announced else []
        self._announced = self.standing
        return [self.standing, *(one for one in self.standing.describe() if one not in said)]

    def _judge(self, lead: str, baseline: NamedRange) -> bool | None:
        times = np.array(self._times[lead])
        inside = (times > baseline.time_s) & (times <= baseline.end_s)
        were_awake = np.array(self._were_awake[lead])[inside]
        return bool(were_awake.mean() >= 0.5) if len(were_awake) >= _FEWEST_READINGS else None
