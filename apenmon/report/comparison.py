"""The page of a comparison: the differences, the subjects, the choice of r and the methods."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.analysis.compare.contrasts import (
    Comparison,
    Pair,
    cautions,
    crossings,
    difference_curve,
    left_out,
    mean_curve,
    subject_curves,
)
from apenmon.analysis.compare.measure import APEN_KEYS, CURVE_R, LENGTH
from apenmon.core.messages import about
from apenmon.core.streams import Floats
from apenmon.pipeline.settings import override_settings
from apenmon.report import drawing as draw
from apenmon.report.methods import describe_signal, methods_section
from apenmon.report.model import Block, Cell, Folded, Heading, Page, Paragraph, Row, Table
from apenmon.report.wording import BLANK, estimate, fixed, p_cells, places_for, sentences, shorten
from apenmon.stats.intervals import Estimate, mean_estimate

_DESIGN = "Castiglioni and Di Rienzo, Computers in Cardiology 35:561, 2008"
_OF_EACH_RECORDING = ("apen", "apen_fixed", "r", "heart_rate", "sdnn_ms", "rmssd_ms", "sef95")
# Okabe and Ito's, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LINES = ("-", "--", "-.", ":")
_SHORTEST_R_AXIS = 0.6


def compose(comparison: Comparison, tables: Sequence[Path]) -> Page:
    """Compose the page of a comparison and its other channels. It names the CSV `tables`."""
    settings, kind, count = comparison.settings, comparison.kind, len(comparison.subjects)
    channels = [comparison, *comparison.other_channels]
    lead = (
        f"{count} subject{'s' * (count > 1)} and {len(comparison.entries)} recordings: "
        f"{', '.join(comparison.conditions)}."
    )
    if cuts := " and ".join(dict.fromkeys(str(each.cut_to) for each in channels if each.cut_to)):
        lead += f" All are cut to N = {cuts}."
    if sizes := " and ".join(dict.fromkeys(str(each.window) for each in channels if each.window)):
        lead += f" Entropy is compared at N = {sizes}."
    if comparison.other_channels:
        labels = [label for each in channels for label in each.settings.input.channels]
        settings = override_settings(settings, {"input": {"channels": labels}})
    # A config that named a length would not repeat the choice of the window.
    omit = ("epoch", "whole_epoch") if comparison.window else ()
    methods = [*dict.fromkeys(map(_signal, channels))]
    for each in channels:
        methods.append(f"{each.channel}: " * (len(channels) > 1) + _values(each))
    methods.append(_tests(comparison))
    with draw.styled():
        blocks = [
            *_by_channel(_results, channels),
            *methods_section(methods, _DESIGN, tables, settings, kind, omit=omit),
            *_by_channel(_recordings, channels),
        ]
    title = f"Approximate entropy of the {'EEG' if kind == 'eeg' else 'heartbeat'}, by condition"
    return Page(title, blocks, any(each.simulated for each in channels), lead)


def _by_channel(
    section: Callable[[Comparison], Iterator[Block]], channels: Sequence[Comparison]
) -> Iterator[Block]:
    """Yield a section for each channel. With several, its headings and banners name it."""
    for number, each in enumerate(channels, 1):
        for block in section(each):
            if len(channels) > 1 and isinstance(block, Heading) and block.anchor:
                text, anchor = f"{each.channel}: {block.text}", f"{block.anchor}-{number}"
                yield replace(block, text=text, anchor=anchor)
            elif len(channels) > 1 and isinstance(block, Paragraph) and block.style == "banner":
                yield replace(block, lead=f"{each.channel}: {block.lead}".strip())
            else:
                yield block


def _results(comparison: Comparison) -> Iterator[Block]:
    yield from _banners(comparison)
    yield from _differences(comparison)
    yield from _subjects(comparison)
    if "apen" in comparison.labels:
        yield from _choice_of_r(comparison)


def _places(comparison: Comparison, key: str) -> int:
    """Return the decimal places of an indicator, which are the same all over the page."""
    if key in (*APEN_KEYS, "r"):
        return 3
    return places_for(mean_estimate(comparison.values(key, comparison.conditions[0])).value)


def _banners(comparison: Comparison) -> Iterator[Block]:
    yield from (Paragraph(caution, "banner") for caution in cautions(comparison))
    if missing := [about(subject, reason) for subject, reason in left_out(comparison)]:
        yield Paragraph("", "banner", "Left out of each test that needs the missing value", missing)


def _differences(comparison: Comparison) -> Iterator[Block]:
    yield Heading("Differences", anchor="differences")
    if comparison.omnibus:
        yield Heading(f"All conditions: the {comparison.omnibus[0].test} test", 2)
        rows: list[Row] = [
            [comparison.labels[test.indicator], str(test.subjects), *p_cells(test.p, test.p_holm)]
            for test in comparison.omnibus
        ]
        yield Table(["Indicator", "Subjects", "p", "After Holm"], rows)
    elif len(comparison.conditions) > 2:
        yield Paragraph(
            "Some conditions share their subjects and some do not, so no one test covers them all.",
            "note",
        )
    for pair in comparison.pairs:
        design = "different groups, by the Mann-Whitney test"
        if pair.paired:
            design = "within subjects, by Wilcoxon's test"
        yield Heading(f"{pair.second} against {pair.first}: {design}", 2)
        yield _contrast_table(comparison, pair)
        yield _median_table(comparison, pair)
    yield Paragraph(
        "A shaded p is below 0.05 after Holm's correction over all these rows"
        f"{', in all channels' * bool(comparison.other_channels)}. The intervals are "
        "of means and are not corrected, while the tests are of ranks, so the two can disagree. A "
        "test needs two subjects, and values that vary. The effect size is the rank-biserial "
        "correlation: 1 if all values are higher in the second column, and −1 if all are lower.",
        "note",
    )


def _contrast_table(comparison: Comparison, pair: Pair) -> Table:
    rows = []
    for contrast in (contrast for contrast in comparison.contrasts if contrast.pair == pair):
        places = _places(comparison, contrast.indicator)
        row: Row = [
            comparison.labels[contrast.indicator],
            " and ".join(map(str, contrast.counts[:1] if pair.paired else contrast.counts)),
            *(fixed(mean, places) for mean in contrast.means),
            estimate(contrast.difference, places),
            estimate(contrast.percent, 1),
            *p_cells(contrast.p, contrast.p_holm),
        ]
        rows.append(row)
    changes = ("Difference (95 % interval)", "Change, % (95 % interval)", "p", "After Holm")
    return Table(["Indicator", "Subjects", pair.first, pair.second, *changes], rows)


def _median_table(comparison: Comparison, pair: Pair) -> Table:
    rows: list[Row] = []
    for contrast in (contrast for contrast in comparison.contrasts if contrast.pair == pair):
        places = _places(comparison, contrast.indicator)
        medians = (estimate(Estimate(*side), places) for side in contrast.quartiles)
        label = comparison.labels[contrast.indicator]
        rows.append([label, *medians, fixed(contrast.effect_size, 2)])
    return Table(["Median (1st to 3rd quartile)", pair.first, pair.second, "Effect size"], rows)


def _subjects(comparison: Comparison) -> Iterator[Block]:
    conditions = comparison.conditions
    yield Heading("Subjects", anchor="subjects")
    yield draw.chart_of(
        _subjects_figure(comparison),
        "A dot is a recording, and a line joins those of one subject. In black, the mean and its "
        "95 % interval.",
        simulated=comparison.simulated,
    )
    sizes = (_extremes(comparison.values(LENGTH, name)) for name in conditions)
    rows: list[Row] = [["N, lowest to highest", *sizes]]
    for key, label in comparison.labels.items():
        means = (mean_estimate(comparison.values(key, name)) for name in conditions)
        rows.append([label, *(estimate(mean, _places(comparison, key)) for mean in means)])
    yield Table(["Mean (95 % interval), of all who have a value", *conditions], rows)


def _extremes(sizes: Floats) -> str:
    known = sizes[np.isfinite(sizes)].astype(int)
    return " to ".join(map(str, sorted({known.min(), known.max()}))) if len(known) else BLANK


def _choice_of_r(comparison: Comparison) -> Iterator[Block]:
    yield Heading("The choice of r", anchor="choice")
    yield draw.chart_of(
        _curves_figure(comparison),
        "ApEn against r, with 95 % intervals. Grey is the usual range of r, from 0.1 to 0.25. A "
        "ring marks where the means cross.",
        simulated=comparison.simulated,
    )
    yield draw.chart_of(
        _subject_curves_figure(comparison),
        "ApEn against r for each subject. A dot marks the highest point of a curve.",
        simulated=comparison.simulated,
    )
    keys = [key for key in APEN_KEYS if key in comparison.labels]
    rows: list[Row] = []
    for pair in comparison.pairs:
        crossed = _describe_crossings(crossings(difference_curve(comparison, pair)))
        yield Paragraph(crossed, lead=f"{pair.first} and {pair.second}:")
        contrasts = (comparison.contrast(pair, key) for key in keys)
        changes = (estimate(contrast.percent, 1) if contrast else BLANK for contrast in contrasts)
        rows.append([f"{pair.first} to {pair.second}", *changes])
    yield Table(["Change, % (95 % interval)", *(comparison.labels[key] for key in keys)], rows)
    if not comparison.choice_tests:
        return
    yield Heading("Castiglioni's tests", 2)
    rows = []
    for test in comparison.choice_tests:
        mean = estimate(test.difference, 1 if test.is_percent else 3)
        rows.append([test.where, test.question, mean, test.test, *p_cells(test.p, test.p_holm)])
    yield Table(
        ["Condition", "Quantity", "Mean (95 % interval)", "Test", "p", "After Holm"],
        rows,
        text_columns=(0, 1, 3),
        note="ApEn at its maximum cannot be below ApEn at 0.2, so read the size of that "
        "difference, not its p.",
    )


def _describe_crossings(tolerances: Sequence[float]) -> str:
    if not tolerances:
        return "the mean curves do not cross between r = 0.02 and 1.2."
    verdict = "Within the usual range their order is the same at every r."
    if any(draw.USUAL_R[0] <= r <= draw.USUAL_R[1] for r in tolerances):
        verdict = (
            "That is within the usual range, so the choice of r decides which mean is higher. "
            "Check in the figure whether the interval excludes 0 on either side."
        )
    return f"the mean curves cross at r = {', '.join(fixed(r, 2) for r in tolerances)}. {verdict}"


def _recordings(comparison: Comparison) -> Iterator[Block]:
    places = {
        key: _places(comparison, key) for key in _OF_EACH_RECORDING if key in comparison.labels
    }
    is_averaged = _is_averaged(comparison)
    rows, found = [], []
    for measured in comparison.measurements:
        entry, used = measured.entry, measured.epochs - measured.left_out.total()
        span = f"{fixed(measured.start_s, 0)} to {fixed(measured.end_s, 0)}"
        row: Row = [
            Cell(entry.subject, simulated=measured.simulated),
            entry.condition,
            Cell(span, beside=entry.named_range or ""),
            str(measured.n or BLANK),
            *([f"{used} of {measured.epochs}"] if is_averaged else []),
            *(fixed(measured.value(key), places[key]) for key in places),
        ]
        rows.append(row)
        notes = f"({entry.path.name}). {sentences(measured.notes)}"
        found.append(Paragraph(notes, "note", lead=entry.name))
    head = ["Subject", "Condition", "Range (s)", "N", *(["Epochs used"] if is_averaged else [])]
    yield Heading("Recordings", anchor="recordings")
    yield Table([*head, *(comparison.labels[key] for key in places)], rows, text_columns=(0, 1))
    yield Folded("What was found in each file", found)


def _subjects_figure(comparison: Comparison) -> Figure:
    """Draw a panel for each indicator, with a line for each subject."""
    conditions = comparison.conditions
    figure, stacks = draw.panels(len(comparison.labels), rows_each=1, row_in=1.9)
    places = np.arange(len(conditions))
    shifts = np.linspace(-0.07, 0.07, len(comparison.subjects))
    for (key, label), (axes,) in zip(comparison.labels.items(), stacks, strict=True):
        table = np.column_stack([comparison.values(key, name) for name in conditions])
        for row, shift in zip(table, shifts, strict=True):
            axes.plot(places + shift, row, color=draw.GREY, linewidth=0.8, alpha=0.7)
        for place, column in enumerate(table.T):
            axes.plot(place + shifts, column, "o", color=_colour(place), markersize=3.5, alpha=0.8)
            mean, low, high = mean_estimate(column)
            beside = place + (0.25 if place else -0.25)
            axes.plot([beside] * 2, [low, high], color=draw.INK, linewidth=1.3)
            axes.plot(beside, mean, "D", color=draw.INK, markersize=4)
        names = [shorten(name, 12) for name in conditions]
        tilt: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, names)) > 20 else {}
        axes.set_xticks(places, names, **tilt)
        axes.set(title=shorten(label), xlim=(-0.5, len(conditions) - 0.5))
        axes.grid(False, axis="x")
    return figure


def _curves_figure(comparison: Comparison) -> Figure:
    """Draw the mean curves, and each later condition's difference from the first."""
    figure = draw.new_figure(3.0, wspace=0.2)
    left, right = figure.subplots(1, 2, sharex=True)
    for place, condition in enumerate(comparison.conditions):
        _band(left, mean_curve(comparison, condition), place, shorten(condition))
    for pair in comparison.pairs[: len(comparison.conditions) - 1]:
        difference = difference_curve(comparison, pair)
        label = f"{shorten(pair.second, 18)} less {shorten(pair.first, 18)}"
        _band(right, difference, comparison.conditions.index(pair.second), label)
        for r in crossings(difference):
            right.plot(r, 0, "o", color=draw.INK, markerfacecolor="white", zorder=5)
    right.axhline(0, color=draw.INK, linewidth=0.8)
    for axes, title in ((left, "Mean ApEn"), (right, "Difference in ApEn")):
        _label_r_axes(axes, comparison, title)
        axes.legend()
    return figure


def _subject_curves_figure(comparison: Comparison) -> Figure:
    """Draw a panel for each condition, as in Castiglioni's figure 1."""
    figure, stacks = draw.panels(len(comparison.conditions), rows_each=1, row_in=2.2)
    for place, (condition, (axes,)) in enumerate(zip(comparison.conditions, stacks, strict=True)):
        curves = subject_curves(comparison, condition, comparison.subjects)
        curves, colour = curves[np.isfinite(curves).all(axis=1)], _colour(place)
        for curve in curves:
            axes.plot(CURVE_R, curve, color=colour, linewidth=0.8, alpha=0.7)
        axes.plot(CURVE_R[curves.argmax(axis=1)], curves.max(axis=1), ".", color=draw.INK)
        axes.sharey(stacks[0][0])
        _label_r_axes(axes, comparison, shorten(condition))
    return figure


def _label_r_axes(axes: Axes, comparison: Comparison, title: str) -> None:
    best = [measured.values.get("r", 0.0) for measured in comparison.measurements]
    highest = min(max(_SHORTEST_R_AXIS, 1.2 * max(best)), CURVE_R[-1])
    axes.axvspan(*draw.USUAL_R, color=draw.GREY, alpha=0.13, linewidth=0)
    axes.axvline(0.2, color=draw.GREY, linestyle=":")
    axes.set(title=title, xlabel="r (SD)", xlim=(0, highest))


def _band(axes: Axes, curve: Floats, place: int, label: str) -> None:
    colour, line = _colour(place), _LINES[place % len(_LINES)]
    axes.fill_between(CURVE_R, curve[:, 1], curve[:, 2], color=colour, alpha=0.16, linewidth=0)
    axes.plot(
        CURVE_R, curve[:, 0], line, color=colour, linewidth=1.6, label=draw.legend_label(label, 48)
    )


def _colour(place: int) -> str:
    return _COLOURS[place % len(_COLOURS)]


def _is_averaged(comparison: Comparison) -> bool:
    section = comparison.settings.section_for(comparison.kind)
    return bool(comparison.window) or not section.whole_epoch


def _signal(comparison: Comparison) -> str:
    settings, kind = comparison.settings, comparison.kind
    signal = describe_signal(settings, kind, window=comparison.window)
    beats = [] if kind == "eeg" else _beats(comparison)
    return " ".join([signal, "It was also computed at r = 0.1 and 0.25 SD.", *beats])


def _beats(comparison: Comparison) -> Iterator[str]:
    """Say how the beats were found and cleaned."""
    heart, kinds = comparison.settings.heart, {found.kind for found in comparison.measurements}
    if "ecg" in kinds:
        yield (
            "Beats were found by apenmon's own detector. It filtered the ECG with symmetric "
            "filters, scored each peak of the QRS envelope by its size, contrast and likeness to "
            "recent beats, chose the best run of peaks, and timed each R wave between samples."
        )
    if "rr" in kinds:
        yield "RR intervals that were recorded as such were taken as given."
    limit = f"{heart.deviation_percent:g}" + " to 30" * (heart.deviation_percent < 30)
    yield (
        "Each interval was compared with the median of the last 7 normal ones, within a limit of "
        f"{limit} % that followed the heart's own variability. Intervals outside "
        f"{heart.shortest_ms:g} to {heart.longest_ms:g} ms, those around an early or a doubtful "
        "beat, and those that were too long were not normal."
    )
    if heart.clean:
        held = "the last normal rate was held through them"
        yield (
            "An interval that an extra beat had split was made whole. The others were left out, "
            f"and {held if heart.series == 'rate' else 'none was interpolated'}."
        )
    yield f"An epoch with over {heart.ectopic_percent:g} % of such intervals was not used."


def _values(comparison: Comparison) -> str:
    measured = comparison.measurements
    sizes = [recording.n for recording in measured if "apen" in recording.values]
    said = []
    if comparison.window:
        said.append(
            f"As entropy depends on N, every epoch had {comparison.window} values: the length of "
            "the shortest recording that was not unusually short, up to 1,000. The fewest evenly "
            "spaced windows that covered a recording were its epochs, so they could overlap. A "
            "shorter recording gave no entropy."
        )
    if comparison.cut_to:
        said.append(f"Each recording was cut to its first {comparison.cut_to} values.")
    elif _is_averaged(comparison):
        dropped = sum((recording.left_out for recording in measured), Counter[str]()).total()
        epochs = sum(recording.epochs for recording in measured)
        said.append(
            "A recording's value was the mean over the usable epochs that lay wholly in its range; "
            f"{100 * dropped / max(epochs, 1):.1f} % of {epochs:,} epochs were left out. "
            "Its ApEn(r) curve was the mean of up to 23 evenly spread epochs."
        )
    elif sizes:
        said.append(f"N ranged from {min(sizes)} to {max(sizes)}.")
    if comparison.kind != "eeg":
        said.append(
            "Heart rate was 60,000 over the mean interval in ms, SDNN the sample SD of the "
            "intervals, and RMSSD the root mean square of the differences between adjacent ones."
        )
        if not comparison.cut_to:
            said.append("These three used the beats of the whole range, whatever the epochs.")
    return " ".join(said)


def _tests(comparison: Comparison) -> str:
    designs = {pair.paired for pair in comparison.pairs}
    said = []
    if True in designs:
        said.append(
            "Within subjects, conditions were compared by the two-sided Wilcoxon signed-rank test, "
            "in the subjects who had both. Differences and percent changes are means over "
            "subjects, with 95 % intervals by Student's t."
        )
    if False in designs:
        said.append(
            "Different groups were compared by the two-sided Mann-Whitney test. Their differences "
            "and percent changes are those of the group means, with Welch's 95 % intervals."
        )
    channels = ", all channels" * bool(comparison.other_channels)
    said.append(
        "Effect sizes are rank-biserial correlations. Holm's correction covered all "
        f"indicators{channels} and all pairs of conditions."
    )
    if comparison.omnibus:
        said.append(
            f"All conditions together were compared by the {comparison.omnibus[0].test} test, with "
            f"Holm's correction over the indicators{' and the channels' * bool(channels)}."
        )
    if comparison.choice_tests:
        said.append("The tests of the choice of r were corrected as a family of their own.")
    return " ".join(said)
