"""Who is left out of a comparison and why, and what a reader must know before trusting it."""

from collections import Counter, defaultdict
from statistics import fmean

import numpy as np

from apenmon.analysis.compare.contrasts import Comparison, Pair
from apenmon.formats.cohort_table import same_name

_FEW_VALUES = 100
_UNEQUAL_SHARE = 0.02
_FEWEST_FOR_SIGNIFICANCE = 6


def left_out(comparison: Comparison) -> list[tuple[str, str]]:
    """A subject and a sentence, for each way in which one is missing from a test."""
    found = []
    listed = {(entry.subject, entry.condition) for entry in comparison.entries}
    for entry in comparison.entries:
        one = comparison.by_row.get((entry.subject, entry.condition))
        where = f"{entry.condition} ({entry.path.name})"
        if one is None:
            found.append((entry.subject, f"No values in {where}. {comparison.failures[entry]}"))
        elif one.reason:
            what = "ApEn" if one.values else "values"
            found.append((entry.subject, f"No {what} in {where}. {one.reason}"))
        elif missing := [
            label for key, label in comparison.labels.items() if key not in one.values
        ]:
            found.append((entry.subject, f"No {', '.join(missing)} in {where}."))
    for pair in comparison.pairs:
        for subject in comparison.subjects:
            absent = [name for name in pair[:2] if (subject, name) not in listed]
            if pair.paired and len(absent) == 1:
                found.append((subject, f"The table has no row for {absent[0]}."))
            elif not pair.paired and not absent:
                text = (
                    f"Is in both {pair.first} and {pair.second}, whose subjects otherwise differ."
                )
                found.append((subject, text))
    return sorted(dict.fromkeys(found), key=lambda item: comparison.subjects.index(item[0]))


def cautions(comparison: Comparison) -> list[str]:
    measured = [one for one in comparison.measurements if "apen" in one.values]
    found = [text for pair in comparison.pairs if (text := _unequal_lengths(comparison, pair))]
    for one in comparison.measurements:
        if ranges := one.ranges_left_out:
            found.append(f"{one.entry.name}: as its record asks, {ranges} is left out.")
    if short := [one for one in measured if one.n < _FEW_VALUES]:
        found.append(
            f"{len(short)} of {len(measured)} recordings have fewer than {_FEW_VALUES} values, "
            f"down "
            f"to {min(one.n for one in short)}. ApEn of so few is biased low and depends much on N."
        )
    channels = Counter(same_name(one.channel) for one in measured if one.kind == "eeg")
    if len(channels) > 1:
        names = ", ".join(dict.fromkeys(one.channel for one in measured))
        found.append(f"The recordings are not all of one channel: {names}. Choose with --channel.")
    rows = defaultdict(list)
    for one in comparison.measurements:
        rows[one.entry.path.resolve(), one.start_s, one.end_s].append(one.entry.name)
    found += [
        f"The same stretch of {path.name} stands for {' and for '.join(names)}. Check the table."
        for (path, _, _), names in rows.items()
        if len(names) > 1
    ]
    sizes = [
        min(one.counts)
        for one in comparison.contrasts
        if one.pair.paired and one.indicator == "apen"
    ]
    if sizes and min(sizes) < _FEWEST_FOR_SIGNIFICANCE:
        found.append(
            f"With fewer than {_FEWEST_FOR_SIGNIFICANCE} subjects, no paired p can be below 0.05."
        )
    return found


def lengths(
    comparison: Comparison, condition: str, subjects: tuple[str, ...] | None = None
) -> list[int]:
    """The N of each recording of a condition that has an ApEn."""
    found = (
        comparison.by_row.get((subject, condition)) for subject in subjects or comparison.subjects
    )
    return [one.n for one in found if one and "apen" in one.values]


def _unequal_lengths(comparison: Comparison, pair: Pair) -> str:
    subjects = pair.first_subjects, pair.second_subjects
    if pair.paired:
        both = sum(comparison.values("apen", name, pair.first_subjects) for name in pair[:2])
        subjects = (tuple(np.array(pair.first_subjects)[np.isfinite(both)].tolist()),) * 2
    if not all(subjects):
        return ""
    first, second = map(lengths, [comparison] * 2, pair[:2], subjects)
    if not first or not second:
        return ""
    gap = (
        fmean(np.abs(np.subtract(first, second)))
        if pair.paired
        else abs(fmean(first) - fmean(second))
    )
    if gap <= _UNEQUAL_SHARE * fmean(first + second):
        return ""
    return (
        f"N differs between the conditions: on average {fmean(first):.0f} in {pair.first} and "
        f"{fmean(second):.0f} in {pair.second}. ApEn depends on N, so a difference in ApEn may "
        "come from that alone. Cut all to the same length with --same-length."
    )
