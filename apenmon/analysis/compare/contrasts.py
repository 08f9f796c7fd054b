"""The statistics of a comparison: each pair of conditions, all of them, and the choice of r."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from math import isfinite, nan
from typing import NamedTuple

import numpy as np

from apenmon.analysis.compare.measure import APEN_KEYS, CURVE_R, Entry, Measurement, chosen_r
from apenmon.core.messages import Message
from apenmon.core.streams import Floats, Kind
from apenmon.entropy.stage import FIXED_R
from apenmon.pipeline.settings import Settings
from apenmon.stats import rank_tests as statistics
from apenmon.stats.intervals import (
    Estimate,
    mean_estimate,
    percent_between_groups,
    welch_difference,
)

# The statistics of a comparison: each pair of conditions, all of them, and the choice of r.


class Pair(NamedTuple):
    """Two conditions, and the subjects who stand for each. If `paired`, they are the same."""

    first: str
    second: str
    paired: bool
    first_subjects: tuple[str, ...]
    second_subjects: tuple[str, ...]


@dataclass(frozen=True)
class Contrast:
    """One indicator in the second condition against the first."""

    pair: Pair
    indicator: str
    counts: tuple[int, int]
    means: tuple[float, float]
    difference: Estimate
    percent: Estimate
    p: float
    p_holm: float = nan


class Omnibus(NamedTuple):
    indicator: str
    test: str
    subjects: int
    p: float
    p_holm: float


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


@dataclass(frozen=True, eq=False)
class Comparison:
    settings: Settings
    entries: Sequence[Entry]
    measurements: Sequence[Measurement]
    failures: dict[Entry, Message]
    """The rows that could not be analysed at all, and why."""
    cut_to: int | None = None
    """The N to which all whole epochs were cut."""

    @property
    def kind(self) -> Kind:
        return self.measurements[0].kind

    @cached_property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(entry.condition for entry in self.entries))

    @cached_property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(entry.subject for entry in self.entries))

    @cached_property
    def labels(self) -> dict[str, str]:
        """The indicators that any recording has."""
        labels = {key: label for one in self.measurements for key, label in one.labels.items()}
        present = {key for one in self.measurements for key in one.values}
        return {key: label for key, label in labels.items() if key in present}

    @cached_property
    def by_row(self) -> dict[tuple[str, str], Measurement]:
        return {(one.entry.subject, one.entry.condition): one for one in self.measurements}

    def values(self, key: str, condition: str, subjects: Sequence[str] | None = None) -> Floats:
        """A value for each subject, NaN where there is none."""
        chosen = self.subjects if subjects is None else subjects
        found = (self.by_row.get((subject, condition)) for subject in chosen)
        return np.array([one.values.get(key, nan) if one else nan for one in found])

    @cached_property
    def pairs(self) -> list[Pair]:
        """Paired if at least half of the smaller group is in both. That follows the table alone."""
        pairs = []
        for names in combinations(self.conditions, 2):
            groups = [
                [one.subject for one in self.entries if one.condition == name] for name in names
            ]
            shared = tuple(subject for subject in groups[0] if subject in groups[1])
            if 2 * len(shared) >= min(map(len, groups)):
                pairs.append(Pair(*names, True, shared, shared))
            else:
                first, second = (
                    tuple(one for one in group if one not in shared) for group in groups
                )
                pairs.append(Pair(*names, False, first, second))
        return pairs

    def sides(self, pair: Pair, key: str) -> tuple[Floats, Floats]:
        """The values that enter the pair's test."""
        first = self.values(key, pair.first, pair.first_subjects)
        second = self.values(key, pair.second, pair.second_subjects)
        if pair.paired:
            both = np.isfinite(first + second)
            return first[both], second[both]
        return first[np.isfinite(first)], second[np.isfinite(second)]

    @cached_property
    def contrasts(self) -> list[Contrast]:
        found = [self._contrast(pair, key) for pair in self.pairs for key in self.labels]
        # With -r 0.2 two indicators coincide and r is constant. Neither is another test.
        keys = [
            (one.pair, *(side.tobytes() for side in self.sides(one.pair, one.indicator)))
            for one in found
        ]
        corrected = statistics.holm({key: one.p for key, one in zip(keys, found, strict=True)})
        return [replace(one, p_holm=corrected[key]) for key, one in zip(keys, found, strict=True)]

    def contrast(self, pair: Pair, key: str) -> Contrast | None:
        return next(
            (one for one in self.contrasts if (one.pair, one.indicator) == (pair, key)), None
        )

    @cached_property
    def omnibus(self) -> list[Omnibus]:
        """Over three conditions or more, if all are within subjects or all between."""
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
        corrected = statistics.holm({key: p for key, (_, p) in results.items()})
        return [Omnibus(key, test, *result, corrected[key]) for key, result in results.items()]

    @cached_property
    def choice_tests(self) -> list[ChoiceTest]:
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
            ask(name, f"ApEn at the {chosen} less ApEn at 0.2", "Wilcoxon", best - usual, False)
        for pair in (pair for pair in self.pairs if pair.paired):
            best, usual, low, high = (
                _percent(*(self.values(key, name) for name in pair[:2])) for key in APEN_KEYS
            )
            for question, differences in (
                (f"Percent change at the {chosen} less that at 0.2", best - usual),
                ("Percent change at r = 0.1 less that at 0.25", low - high),
            ):
                ask(f"{pair.first} to {pair.second}", question, "Wilcoxon", differences, True)
        corrected = statistics.holm({index: test.p for index, test in enumerate(tests)})
        return [test._replace(p_holm=corrected[index]) for index, test in enumerate(tests)]

    def _contrast(self, pair: Pair, key: str) -> Contrast:
        first, second = self.sides(pair, key)
        counts = len(first), len(second)
        testable = min(counts) > 1 and np.ptp(np.append(first, second)) > 1e-12
        if pair.paired:
            difference = mean_estimate(second - first)
            changes = _percent(first, second)
            percent = mean_estimate(changes) if all(map(isfinite, changes)) else Estimate()
            p = statistics.wilcoxon_p(second - first) if testable else nan
        else:
            difference = welch_difference(first, second)
            percent = percent_between_groups(first, second)
            p = statistics.mann_whitney_p(first, second) if testable else nan
        means = mean_estimate(first).value, mean_estimate(second).value
        return Contrast(pair, key, counts, means, difference, percent, p)


def _percent(first: Floats, second: Floats) -> Floats:
    """NaN where the first value is not above 0."""
    return 100 * (second / np.where(first > 0, first, nan) - 1)


# The mean ApEn(r) curve of each condition, their differences, and where they cross.


def mean_curve(comparison: Comparison, condition: str) -> Floats:
    """For each r a row: the mean and its 95 % interval."""
    return np.array([mean_estimate(column) for column in _curves(comparison, condition).T])


def difference_curve(comparison: Comparison, pair: Pair) -> Floats:
    """The same for the second condition less the first."""
    first = _curves(comparison, pair.first, pair.first_subjects)
    second = _curves(comparison, pair.second, pair.second_subjects)
    if pair.paired:
        return np.array([mean_estimate(column) for column in (second - first).T])
    first, second = (curves[np.isfinite(curves).all(axis=1)] for curves in (first, second))
    return np.array(list(map(welch_difference, first.T, second.T)))


def crossings(difference: Floats) -> list[float]:
    """The values of r at which the mean difference changes its sign."""
    points = [
        (r, mean) for r, mean in zip(CURVE_R, difference[:, 0], strict=True) if abs(mean) > 1e-9
    ]
    return [
        float(r + (next_r - r) * mean / (mean - next_mean))
        for (r, mean), (next_r, next_mean) in pairwise(points)
        if mean * next_mean < 0
    ]


def _curves(
    comparison: Comparison, condition: str, subjects: tuple[str, ...] | None = None
) -> Floats:
    chosen = comparison.subjects if subjects is None else subjects
    curves = np.full((len(chosen), len(CURVE_R)), np.nan)
    for row, subject in zip(curves, chosen, strict=True):
        one = comparison.by_row.get((subject, condition))
        if one and one.curve is not None:
            row[:] = one.curve
    return curves
