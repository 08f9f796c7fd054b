"""The statistics of a comparison, who is left out of them, and what a reader must know.

The tests of the choice of r are those of Castiglioni and Di Rienzo, Computers in Cardiology, 2008.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise, product
from math import isfinite, nan
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np

from apenmon.analysis.compare.measure import (
    APEN_KEYS,
    CURVE_R,
    LENGTH,
    Entry,
    Measurement,
    chosen_r,
)
from apenmon.case.readings import quartiles
from apenmon.core.messages import NO_REASON, Message, Text, as_message, joined
from apenmon.core.streams import Floats, Kind
from apenmon.entropy.stage import FIXED_R
from apenmon.formats.cohort_table import same_name
from apenmon.heart.variability import VARIABILITY
from apenmon.pipeline.settings import Settings
from apenmon.stats import rank_tests as statistics
from apenmon.stats.intervals import (
    Estimate,
    mean_estimate,
    percent_between_groups,
    welch_difference,
)

_FEW_VALUES = 100
_UNEQUAL_SHARE = 0.02
_FEWEST_FOR_SIGNIFICANCE = 6


class Pair(NamedTuple):
    """Two conditions, and the subjects who stand for each. If `paired`, they are the same."""

    first: str
    second: str
    paired: bool
    first_subjects: tuple[str, ...]
    second_subjects: tuple[str, ...]


class Contrast(NamedTuple):
    """One indicator in the second condition against the first."""

    pair: Pair
    indicator: str
    counts: tuple[int, int]
    means: tuple[float, float]
    difference: Estimate
    percent: Estimate
    quartiles: tuple[Sequence[float], Sequence[float]]
    """Of each side: the median, and the first and the third quartile."""
    effect_size: float
    """The rank-biserial correlation, from −1 to 1."""
    p: float
    p_holm: float = nan


class Omnibus(NamedTuple):
    """The test of one indicator over all the conditions."""

    indicator: str
    test: str
    subjects: int
    p: float
    p_holm: float = nan


class ChoiceTest(NamedTuple):
    """One of Castiglioni's tests of whether the choice of r matters."""

    where: str
    question: str
    test: str
    subjects: int
    difference: Estimate
    p: float
    p_holm: float = nan
    is_percent: bool = False
    """Whether the difference is one of percent changes."""


_Test = TypeVar("_Test", Contrast, Omnibus, ChoiceTest)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One channel of the measured recordings, and its statistics, each computed when asked for."""

    settings: Settings
    entries: Sequence[Entry]
    measurements: Sequence[Measurement]
    failures: dict[Entry, Message]
    """The rows that could not be analysed at all, and why."""
    cut_to: int | None = None
    """The N to which all whole epochs were cut."""
    window: int | None = None
    """The N of the windows over which the heart's entropy was averaged."""
    other_channels: list["Comparison"] = field(default_factory=list)
    """Those that were compared too. Holm's correction covers them all."""

    @cached_property
    def channel(self) -> str:
        return " or ".join(dict.fromkeys(recording.channel for recording in self.measurements))

    @property
    def kind(self) -> Kind:
        return self.measurements[0].kind

    @cached_property
    def simulated(self) -> bool:
        return any(recording.simulated for recording in self.measurements)

    @cached_property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(entry.condition for entry in self.entries))

    @cached_property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(entry.subject for entry in self.entries))

    @cached_property
    def labels(self) -> dict[str, str]:
        """The indicators that any recording has."""
        labels = {key: label for found in self.measurements for key, label in found.labels.items()}
        present = {key for found in self.measurements for key in found.values}
        return {key: label for key, label in labels.items() if key in present}

    @cached_property
    def by_row(self) -> dict[tuple[str, str], Measurement]:
        return {(found.entry.subject, found.entry.condition): found for found in self.measurements}

    def values(self, key: str, condition: str, subjects: Sequence[str] | None = None) -> Floats:
        """Give an indicator's value for each subject, NaN where there is none."""
        chosen = self.subjects if subjects is None else subjects
        found = (self.by_row.get((subject, condition)) for subject in chosen)
        return np.array([row.value(key) if row else nan for row in found])

    @cached_property
    def pairs(self) -> list[Pair]:
        """Each two conditions, paired if the table has at least half the smaller group in both."""
        groups = defaultdict(list)
        for entry in self.entries:
            groups[entry.condition].append(entry.subject)
        pairs = []
        for (first, firsts), (second, seconds) in combinations(groups.items(), 2):
            shared = tuple(subject for subject in firsts if subject in seconds)
            is_paired = 2 * len(shared) >= min(len(firsts), len(seconds))
            subjects = (
                shared if is_paired else tuple(name for name in group if name not in shared)
                for group in (firsts, seconds)
            )
            pairs.append(Pair(first, second, is_paired, *subjects))
        return pairs

    def sides(self, pair: Pair, key: str) -> tuple[Floats, Floats]:
        """Give the values that enter the pair's test."""
        first = self.values(key, pair.first, pair.first_subjects)
        second = self.values(key, pair.second, pair.second_subjects)
        if pair.paired:
            both = np.isfinite(first + second)
            return first[both], second[both]
        return first[np.isfinite(first)], second[np.isfinite(second)]

    @cached_property
    def contrasts(self) -> list[Contrast]:
        return self._with_holm(lambda channel: channel._contrasts)

    @cached_property
    def omnibus(self) -> list[Omnibus]:
        """The tests over three conditions or more, if all are within subjects or all between."""
        return self._with_holm(lambda channel: list(enumerate(channel._omnibus)))

    @cached_property
    def choice_tests(self) -> list[ChoiceTest]:
        return self._with_holm(lambda channel: list(enumerate(channel._choice_tests)))

    def _with_holm(
        self, tests_of: Callable[["Comparison"], Sequence[tuple[Hashable, _Test]]]
    ) -> list[_Test]:
        """Correct the tests of all channels as one family. Those of one key count as one."""
        family = (self, *self.other_channels)
        p_values = {(each, key): test.p for each in family for key, test in tests_of(each)}
        corrected = statistics.holm(p_values)
        return [test._replace(p_holm=corrected[self, key]) for key, test in tests_of(self)]

    @cached_property
    def _contrasts(self) -> list[tuple[Hashable, Contrast]]:
        # With -r 0.2 two indicators coincide and r is constant. Neither is another test.
        return [
            ((pair, *(side.tobytes() for side in self.sides(pair, key))), self._contrast(pair, key))
            for pair, key in product(self.pairs, self.labels)
        ]

    def contrast(self, pair: Pair, key: str) -> Contrast | None:
        tests = (test for test in self.contrasts if (test.pair, test.indicator) == (pair, key))
        return next(tests, None)

    @cached_property
    def _omnibus(self) -> list[Omnibus]:
        designs = {pair.paired for pair in self.pairs}
        if len(self.conditions) < 3 or len(designs) > 1:
            return []
        test = "Friedman" if designs == {True} else "Kruskal-Wallis"
        results = {}
        for key in self.labels:
            table = np.column_stack([self.values(key, name) for name in self.conditions])
            if test == "Friedman":
                table = table[np.isfinite(table).all(axis=1)]
                results[key] = len(table), statistics.friedman_p(table) if len(table) > 1 else nan
                continue
            table = table[np.isfinite(table).sum(axis=1) == 1]
            groups = [column[np.isfinite(column)] for column in table.T]
            enough = min(map(len, groups)) > 1
            results[key] = len(table), statistics.kruskal_wallis_p(groups) if enough else nan
        return [Omnibus(key, test, *result) for key, result in results.items()]

    @cached_property
    def _choice_tests(self) -> list[ChoiceTest]:
        if not set(APEN_KEYS) <= self.labels.keys():
            return []
        chosen, tests = chosen_r(self.settings.section_for(self.kind)), []

        def ask(where: str, question: str, test: str, differences: Floats, percent: bool) -> None:
            known = differences[np.isfinite(differences)]
            if len(known) > 1 and np.round(known, 12).any():
                p = (statistics.sign_p if test == "sign" else statistics.wilcoxon_p)(known)
                mean = mean_estimate(known)
                tests.append(ChoiceTest(where, question, test, len(known), mean, p, nan, percent))

        for name in self.conditions:
            r, best, usual = (self.values(key, name) for key in ("r", "apen", "apen_fixed"))
            ask(name, f"The {chosen} less 0.2", "sign", r - FIXED_R, False)
            ask(name, f"ApEn at the {chosen} minus ApEn at 0.2", "Wilcoxon", best - usual, False)
        for pair in (pair for pair in self.pairs if pair.paired):
            best, usual, low, high = (
                _percent(*(self.values(key, name) for name in pair[:2])) for key in APEN_KEYS
            )
            for question, differences in (
                (f"Percent change at the {chosen} minus that at 0.2", best - usual),
                ("Percent change at r = 0.1 minus that at 0.25", low - high),
            ):
                ask(f"{pair.first} to {pair.second}", question, "Wilcoxon", differences, True)
        return tests

    def _contrast(self, pair: Pair, key: str) -> Contrast:
        first, second = self.sides(pair, key)
        counts = len(first), len(second)
        testable = min(counts) > 1 and np.ptp(np.append(first, second)) > 1e-12
        if pair.paired:
            difference = mean_estimate(second - first)
            changes = _percent(first, second)
            percent = mean_estimate(changes) if all(map(isfinite, changes)) else Estimate()
            p = statistics.wilcoxon_p(second - first) if testable else nan
            effect_size = statistics.paired_effect_size(second - first) if testable else nan
        else:
            difference = welch_difference(first, second)
            percent = percent_between_groups(first, second)
            p = statistics.mann_whitney_p(first, second) if testable else nan
            effect_size = statistics.group_effect_size(first, second) if testable else nan
        spreads = quartiles(first)[1:], quartiles(second)[1:]
        means = mean_estimate(first).value, mean_estimate(second).value
        return Contrast(pair, key, counts, means, difference, percent, spreads, effect_size, p)


def _percent(first: Floats, second: Floats) -> Floats:
    """Compute the percent change; NaN where the first value is not above 0."""
    return 100 * (second / np.where(first > 0, first, nan) - 1)


def mean_curve(comparison: Comparison, condition: str) -> Floats:
    """Give a condition's mean ApEn and its 95 % interval, in a row for each r."""
    curves = subject_curves(comparison, condition, comparison.subjects)
    return np.array([mean_estimate(column) for column in curves.T])


def difference_curve(comparison: Comparison, pair: Pair) -> Floats:
    """Give the second condition's curve less the first's, in the rows of `mean_curve`."""
    first = subject_curves(comparison, pair.first, pair.first_subjects)
    second = subject_curves(comparison, pair.second, pair.second_subjects)
    if pair.paired:
        return np.array([mean_estimate(column) for column in (second - first).T])
    first, second = (curves[np.isfinite(curves).all(axis=1)] for curves in (first, second))
    return np.array(list(map(welch_difference, first.T, second.T)))


def crossings(difference: Floats) -> list[float]:
    """Find the values of r at which the mean difference changes its sign."""
    points = [
        (r, mean) for r, mean in zip(CURVE_R, difference[:, 0], strict=True) if abs(mean) > 1e-9
    ]
    return [
        float(r + (next_r - r) * mean / (mean - next_mean))
        for (r, mean), (next_r, next_mean) in pairwise(points)
        if mean * next_mean < 0
    ]


def subject_curves(comparison: Comparison, condition: str, subjects: Sequence[str]) -> Floats:
    """Give each subject's ApEn at `CURVE_R` in a row, which is NaN where there is none."""
    curves = np.full((len(subjects), len(CURVE_R)), np.nan)
    for row, subject in zip(curves, subjects, strict=True):
        recording = comparison.by_row.get((subject, condition))
        if recording and recording.curve is not None:
            row[:] = recording.curve
    return curves


def left_out(comparison: Comparison) -> list[tuple[str, Message]]:
    """List a subject and a reason, for each way in which one is missing from a test."""
    found = []
    for entry in comparison.entries:
        recording = comparison.by_row.get((entry.subject, entry.condition))
        values = recording.values if recording else {}
        why = recording.reason if recording else comparison.failures[entry]
        if why:
            heart = (label for key, label in VARIABILITY.items() if key not in values)
            missing = ["ApEn", *heart] if values else ["values"]
        else:
            missing = [label for key, label in comparison.labels.items() if key not in values]
        if missing:
            what = f"No {', '.join(missing)} in {entry.condition} ({entry.path.name})."
            found.append((entry.subject, joined([what, why])))
    listed = {(entry.subject, entry.condition) for entry in comparison.entries}
    for pair, subject in product(comparison.pairs, comparison.subjects):
        absent = [name for name in pair[:2] if (subject, name) not in listed]
        if pair.paired and len(absent) == 1:
            found.append((subject, as_message(f"The table has no row for {absent[0]}.")))
        elif not pair.paired and not absent:
            text = f"Is in both {pair.first} and {pair.second}, whose subjects otherwise differ."
            found.append((subject, as_message(text)))
    return sorted(dict.fromkeys(found), key=lambda item: comparison.subjects.index(item[0]))


def cautions(comparison: Comparison) -> list[Message]:
    """List what a reader must know before trusting the comparison."""
    found: list[Text] = [_unequal_lengths(comparison, pair) for pair in comparison.pairs]
    measured = [recording for recording in comparison.measurements if "apen" in recording.values]
    names_by_stretch = defaultdict(list)
    for recording in comparison.measurements:
        entry = recording.entry
        stretch = entry.path.resolve(), recording.start_s, recording.end_s
        names_by_stretch[stretch].append(entry.name)
        if ranges := recording.ranges_left_out:
            found.append(f"{entry.name}: {ranges} was left out by hand.")
    if short := [recording.n for recording in measured if recording.n < _FEW_VALUES]:
        found.append(
            f"{len(short)} of {len(measured)} recordings have fewer than {_FEW_VALUES} values, "
            f"down to {min(short)}. ApEn of so few is biased low and depends much on N."
        )
    channels = dict.fromkeys(recording.channel for recording in measured if recording.kind == "eeg")
    if len(set(map(same_name, channels))) > 1:
        template = "The recordings are not all of one channel: {names}. Choose with {--channel}."
        found.append(Message("channels", template, severity="warning", names=", ".join(channels)))
    found += [
        f"The same stretch of {path.name} stands for {' and for '.join(names)}. Check the table."
        for (path, _, _), names in names_by_stretch.items()
        if len(names) > 1
    ]
    tested = (comparison.contrast(pair, "apen") for pair in comparison.pairs if pair.paired)
    if any(min(test.counts) < _FEWEST_FOR_SIGNIFICANCE for test in tested if test):
        found.append(
            f"At least {_FEWEST_FOR_SIGNIFICANCE} subjects are needed for a paired p below 0.05."
        )
    return [as_message(text, "warning") for text in found if text]


def _unequal_lengths(comparison: Comparison, pair: Pair) -> Message:
    first, second = comparison.sides(pair, LENGTH)
    if not len(first) or not len(second):
        return NO_REASON
    means = fmean(first), fmean(second)
    gap = fmean(np.abs(first - second)) if pair.paired else abs(means[0] - means[1])
    if gap <= _UNEQUAL_SHARE * fmean([*first, *second]):
        return NO_REASON
    template = (
        "N differs between the conditions: on average {means[0]:.0f} in {pair.first} and "
        "{means[1]:.0f} in {pair.second}. ApEn depends on N, so a difference in ApEn may come "
        "from that alone. Give {--epoch} a number, or leave it unset."
    )
    return Message("unequal_lengths", template, severity="warning", means=means, pair=pair)
