"""Fills the comparison's template, and writes its methods paragraphs."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from apenmon.analysis.compare.cautions import cautions, left_out, lengths
from apenmon.analysis.compare.contrasts import Comparison
from apenmon.analysis.compare.curves import crossings, difference_curve
from apenmon.analysis.compare.figures import curves_figure, subjects_figure
from apenmon.analysis.compare.measure import APEN_KEYS
from apenmon.analysis.report import drawing as draw
from apenmon.analysis.report.methods import describe_signal, settings_as_toml
from apenmon.analysis.report.page import fill_template, places_for
from apenmon.pharma.intervals import mean_estimate


def render_page(comparison: Comparison, tables: Sequence[Path]) -> str:
    simulated = any(one.simulated for one in comparison.measurements)
    with draw.styled():
        subjects = draw.embed(subjects_figure(comparison), simulated=simulated)
        has_apen = "apen" in comparison.labels
        curves = draw.embed(curves_figure(comparison), simulated=simulated) if has_apen else ""
    means = {
        key: [mean_estimate(comparison.values(key, name)) for name in comparison.conditions]
        for key in comparison.labels
    }
    return fill_template(
        __package__,
        "page.html",
        comparison=comparison,
        simulated=simulated,
        left_out=left_out(comparison),
        cautions=cautions(comparison),
        lengths={name: lengths(comparison, name) for name in comparison.conditions},
        means=means,
        places={
            key: 3 if key in (*APEN_KEYS, "r") else places_for(means[key][0].value) for key in means
        },
        crossings={
            pair: crossings(difference_curve(comparison, pair)) for pair in comparison.pairs
        },
        subjects_figure=subjects,
        curves_figure=curves,
        methods=describe_methods(comparison),
        settings=settings_as_toml(comparison.settings, comparison.kind),
        tables=[path.name for path in tables],
        APEN_KEYS=[key for key in APEN_KEYS if key in comparison.labels],
    )


def describe_methods(comparison: Comparison) -> list[str]:
    signal = describe_signal(comparison.settings, comparison.kind)
    return [
        f"{signal} It was also computed at r = 0.1 and 0.25 SD.",
        _values(comparison),
        _tests(comparison),
    ]


def _values(comparison: Comparison) -> str:
    measured = comparison.measurements
    sizes = [one.n for one in measured if "apen" in one.values]
    sentences = []
    if comparison.cut_to:
        sentences.append(f"Each recording was cut to its first {comparison.cut_to} values.")
    elif not comparison.settings.section_for(comparison.kind).whole_epoch:
        dropped = sum((one.left_out for one in measured), Counter[str]()).total()
        epochs = sum(one.epochs for one in measured)
        sentences.append(
            "A recording's value was the mean over the usable epochs that lay wholly in its range; "
            f"{100 * dropped / epochs:.1f} % of {epochs:,} epochs were left out. Its ApEn(r) curve "
            "was the mean of up to 23 evenly spread epochs."
        )
    elif sizes:
        sentences.append(f"N ranged from {min(sizes)} to {max(sizes)}.")
    if comparison.kind != "eeg":
        sentences.append(
            "Heart rate was 60,000 over the mean interval in ms, SDNN the sample SD of the "
            "intervals, and RMSSD the root mean square of the differences between adjacent ones."
        )
    return " ".join(sentences)


def _tests(comparison: Comparison) -> str:
    designs = {pair.paired for pair in comparison.pairs}
    sentences = []
    if True in designs:
        sentences.append(
            "Within subjects, conditions were compared by the two-sided Wilcoxon signed-rank test, "
            "in the subjects who had both. Differences and percent changes are means over "
            "subjects, with 95 % intervals by Student's t."
        )
    if False in designs:
        sentences.append(
            "Different groups were compared by the two-sided Mann-Whitney test. Their differences "
            "and percent changes are those of the group means, with Welch's 95 % intervals."
        )
    sentences.append("Holm's correction covered all indicators and all pairs of conditions.")
    if comparison.omnibus:
        sentences.append(
            f"All conditions together were compared by the {comparison.omnibus[0].test} test, with "
            "Holm's correction over the indicators."
        )
    if comparison.choice_tests:
        sentences.append("The tests of the choice of r were corrected as a family of their own.")
    return " ".join(sentences)
