"""Runs a comparison over its recordings, and gives its tables.

ApEn depends on N, so the heart's entropy is the mean over windows of one length. The rule that
chooses that length is ours.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import nan
from statistics import median_high

from apenmon.analysis.compare.contrasts import (
    Comparison,
    cautions,
    left_out,
    mean_curve,
)
from apenmon.analysis.compare.measure import (
    CURVE_R,
    OTHER_R,
    Entry,
    Measurement,
    measure,
    measure_or_count,
)
from apenmon.analysis.groups import Rows, left_out_notice, of_other_signal, with_interval
from apenmon.analysis.workers import JobFailure, Workers
from apenmon.case.readings import quartiles
from apenmon.core.messages import InputError, Message, about
from apenmon.core.progress import Progress
from apenmon.heart.variability import VARIABILITY
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.stats.intervals import summarize

_QUARTILES = ("median", "q1", "q3")
_LONGEST_WINDOW = 1000
# A recording may set the window if it has this many values, or this share of the usual number.
_AMPLE_VALUES, _SHARE_OF_USUAL = 200, 0.6


def run_comparisons(
    entries: Sequence[Entry],
    settings: Settings,
    workers: Workers,
    progress: Progress,
    *,
    same_length: bool = False,
) -> list[Comparison]:
    """Compare each of the channels that the settings name, or else the first that works."""
    run = partial(run_comparison, entries, workers=workers, same_length=same_length)
    labels = dict.fromkeys(settings.input.channels)
    if len(labels) < 2:
        return [run(settings, progress=progress)]
    comparisons = []
    for label in labels:
        progress.notify(f"Comparing {label}.")
        try:
            own = override_settings(settings, {"input": {"channels": [label]}})
            comparisons.append(run(own, progress=progress))
        except InputError as error:
            raise error.about(label) from None
        if (comparisons[-1].kind == "eeg") != (comparisons[0].kind == "eeg"):
            template = "A comparison is of one kind of signal. Give {--channel} EEG or ECG leads."
            raise InputError.of("two_kinds", template)
    channels = [replace(comparison, other_channels=[]) for comparison in comparisons]
    for channel in channels:
        channel.other_channels.extend(other for other in channels if other is not channel)
    return channels


def run_comparison(
    entries: Sequence[Entry],
    settings: Settings,
    workers: Workers,
    progress: Progress,
    *,
    same_length: bool = False,
) -> Comparison:
    """Measure one channel of each recording, and compare. Raises if none gives a value."""
    _check_comparable(settings)
    has_length = bool({"epoch", "whole_epoch"} & settings.heart.model_fields_set)
    if not has_length:
        settings = override_settings(settings, {"heart": {"epoch": "all"}})
    measured: dict[Entry, Measurement] = {}
    failures: dict[Entry, Message] = {}
    lengths: dict[Entry, int] = {}

    def run(job: Callable[..., Measurement | int], chosen: Sequence[Entry]) -> None:
        with workers.run(partial(job, settings=settings), chosen, progress) as found:
            for entry, outcome in zip(chosen, found, strict=True):
                if isinstance(outcome, JobFailure):
                    failures[entry] = outcome.without_subject(entry.path.name)
                    measured.pop(entry, None)
                elif isinstance(outcome, int):
                    lengths[entry] = outcome
                else:
                    for note in () if entry in measured else outcome.notes:
                        progress.notify(about(entry.name, note))
                    measured[entry] = outcome

    run(measure if has_length or same_length else measure_or_count, entries)
    window = None
    if lengths:
        window = common_window(lengths, settings.heart.shortest_epoch)
        run(partial(measure, window=window), list(lengths))
    failures |= of_other_signal({entry: found.kind for entry, found in measured.items()})
    measured = {entry: measured[entry] for entry in entries if entry not in failures}
    cut_to, usable = None, [found for found in measured.values() if "apen" in found.values]
    if same_length and usable and settings.section_for(usable[0].kind).whole_epoch:
        shortest = min(usable, key=lambda recording: recording.n)
        cut_to = shortest.n
        progress.notify(f"Cutting all to {cut_to} values, the length of {shortest.entry.name}.")
        longer = [entry for entry, found in measured.items() if found.n > cut_to]
        run(partial(measure, most=cut_to), longer)
    if not usable or usable[0].kind == "eeg":
        window = None
    elif window:
        progress.notify(f"Entropy is compared at N = {window}, as the mean over windows.")

    comparison = Comparison(settings, entries, list(measured.values()), failures, cut_to, window)
    for subject, reason in left_out(comparison):
        progress.notify(left_out_notice(subject, reason))
    if not comparison.labels:
        reason = left_out(comparison)[0][1]
        raise InputError.of("no_values", "No recording gives a value. {reason}", reason=reason)
    for caution in cautions(comparison):
        progress.notify(Message("caution", "Warning: {text}", severity="warning", text=caution))
    progress.check()
    return comparison


def common_window(lengths: Mapping[Entry, int], least: int) -> int:
    """Choose N: the length of the shortest recording that is not unusually short.

    The usual length is the median of the condition with the shortest recordings, so that a
    condition is never lost for being brief.
    """
    by_condition = defaultdict(list)
    for entry, length in lengths.items():
        if length >= least:
            by_condition[entry.condition].append(length)
    usual = min(map(median_high, by_condition.values()), default=least)
    enough = max(least, min(_AMPLE_VALUES, _SHARE_OF_USUAL * usual))
    shortest = min((length for length in lengths.values() if length >= enough), default=least)
    return min(shortest, max(least, _LONGEST_WINDOW))


def _check_comparable(settings: Settings) -> None:
    if "auto" in (settings.eeg.m, settings.heart.m):
        raise InputError.of(
            "auto_m",
            "With {-m:auto} each recording would choose its own m, and ApEn at different m cannot "
            "be compared. Give a number. {-m:auto} on one recording suggests one.",
        )
    if len(settings.input.kind) > 1:
        template = "A comparison is of one kind of signal. Give {--kind} once."
        raise InputError.of("two_kinds", template)


def _recordings(comparison: Comparison) -> Rows:
    heart = () if comparison.kind == "eeg" else ("beats", *VARIABILITY)
    # Every channel must give the same columns.
    family = sorted([comparison, *comparison.other_channels], key=lambda each: [*each.labels])
    own = (key for each in family for key in each.labels)
    keys = list(dict.fromkeys(["r", "apen", "apen_fixed", *OTHER_R, *heart, *own]))
    facts = ["simulated", "channel", "start_s", "end_s", "n", "epochs", "epochs_left_out"]
    yield ["subject", "condition", "file", *facts, *keys, "reason"]
    for entry in comparison.entries:
        names = entry.subject, entry.condition, entry.path.name
        found = comparison.by_row.get(names[:2])
        if found is None:
            blanks = [""] * (len(facts) - 2 + len(keys))
            channel = comparison.channel if comparison.other_channels else ""
            yield [*names, "", channel, *blanks, comparison.failures[entry]]
            continue
        yield [
            *(*names, found.simulated, found.channel),
            *(found.start_s, found.end_s, found.n or nan, found.epochs, found.left_out.total()),
            *(found.value(key) for key in keys),
            found.reason,
        ]


def _conditions(comparison: Comparison) -> Rows:
    summary = ["subjects", *with_interval("mean"), "sd", *_QUARTILES]
    yield ["indicator", "condition", "simulated", *summary]
    for key in comparison.labels:
        for condition in comparison.conditions:
            count, mean, sd, _, interval = summarize(values := comparison.values(key, condition))
            spread = (sd, *quartiles(values)[1:])
            yield [key, condition, comparison.simulated, count, mean, *interval, *spread]


def _differences(comparison: Comparison) -> Rows:
    yield [
        *("indicator", "first", "second", "simulated", "test"),
        *("subjects_first", "subjects_second", "mean_first", "mean_second"),
        *(*with_interval("difference"), *with_interval("percent"), "p", "p_holm"),
        *(f"{name}_{side}" for side in ("first", "second") for name in _QUARTILES),
        "effect_size",
    ]
    for contrast in comparison.contrasts:
        pair = contrast.pair
        yield [
            *(contrast.indicator, pair.first, pair.second, comparison.simulated),
            *("Wilcoxon" if pair.paired else "Mann-Whitney", *contrast.counts, *contrast.means),
            *(*contrast.difference, *contrast.percent, contrast.p, contrast.p_holm),
            *(*contrast.quartiles[0], *contrast.quartiles[1], contrast.effect_size),
        ]


def _omnibus(comparison: Comparison) -> Rows:
    yield ["indicator", "test", "subjects", "p", "p_holm", "simulated"]
    yield from ([*test, comparison.simulated] for test in comparison.omnibus)


def _choice_of_r(comparison: Comparison) -> Rows:
    results = [*with_interval("difference"), "p", "p_holm"]
    yield ["where", "question", "test", "subjects", *results, "simulated"]
    for test in comparison.choice_tests:
        yield [*test[:4], *test.difference, test.p, test.p_holm, comparison.simulated]


def _curves(comparison: Comparison) -> Rows:
    yield ["condition", "simulated", "r", *with_interval("apen")]
    for condition in comparison.conditions:
        for r, row in zip(CURVE_R, mean_curve(comparison, condition), strict=True):
            yield [condition, comparison.simulated, r, *row]


def _subject_curves(comparison: Comparison) -> Rows:
    yield ["subject", "condition", "simulated", "r", "apen"]
    for found in comparison.measurements:
        for r, apen in () if found.curve is None else zip(CURVE_R, found.curve, strict=True):
            yield [found.entry.subject, found.entry.condition, found.simulated, r, apen]


def _left_out(comparison: Comparison) -> Rows:
    yield ["subject", "reason"]
    yield from left_out(comparison)


COMPARISON_TABLES: dict[str, Callable[[Comparison], Rows]] = {
    "recordings": _recordings,
    "conditions": _conditions,
    "differences": _differences,
    "omnibus": _omnibus,
    "choice-of-r": _choice_of_r,
    "curves": _curves,
    "subject-curves": _subject_curves,
    "left-out": _left_out,
}


def tables_of(comparisons: Sequence[Comparison]) -> dict[str, Rows]:
    """Give each table by its name, with the rows of every channel."""
    return {name: _stacked(rows_of, comparisons) for name, rows_of in COMPARISON_TABLES.items()}


def _stacked(rows_of: Callable[[Comparison], Rows], comparisons: Sequence[Comparison]) -> Rows:
    """With several channels, a table that has no column `channel` gets it as its last."""
    for comparison in comparisons:
        header, *rows = rows_of(comparison)
        is_added = len(comparisons) > 1 and "channel" not in header
        if comparison is comparisons[0]:
            yield [*header, *["channel"] * is_added]
        yield from ([*row, *[comparison.channel] * is_added] for row in rows)
