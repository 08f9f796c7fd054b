"""The ApEn(r) curve of a segment, and how near each rule comes to its maximum."""

import csv
import math
from dataclasses import dataclass
from typing import TextIO

from apenmon.analysis.profile.segment import Segment
from apenmon.config.section import EntropySection
from apenmon.entropy.apen import Profile, apen, apen_profile, select_r
from apenmon.entropy.dimension import select_m
from apenmon.entropy.limits import FORMULA_M_RANGES, RULES, outside_its_fit
from apenmon.formats.csv_output import number_cell, text_cell

_USUAL_R = 0.2
_COLUMNS = ("time_s", "channel", "quality", "m", "rule", "r", "apen", "shortfall")


@dataclass(frozen=True)
class Choice:
    rule: str
    r: float = math.nan
    apen: float = math.nan
    why_blank: str = ""


@dataclass(frozen=True, eq=False)
class Comparison:
    segment: Segment
    m: int
    delay: int
    definition: str
    curve: Profile
    choices: list[Choice]

    @property
    def maximum(self) -> float:
        return float(self.curve.apen.max())

    def describe(self) -> str:
        segment, delay = self.segment, f"delay {self.delay}, " if self.delay > 1 else ""
        return (
            f"{segment.channel}: {len(segment.values):,} values ending at {segment.end_s:.1f} s, "
            f"m = {self.m}, {delay}{self.definition} definition"
        )

    def caution(self) -> str:
        segment = self.segment
        return "" if segment.quality == "ok" else f"Quality is {segment.quality}: {segment.reason}."


def compare_rules(segment: Segment, section: EntropySection) -> Comparison:
    """Every rule, the usual 0.2, and the user's own fraction or tolerance."""
    x, options = segment.values, section.engine_options
    m = select_m(x, delay=section.delay) if section.m == "auto" else section.m
    choices = []
    for rule in RULES:
        covered = FORMULA_M_RANGES.get(rule)
        if covered and m not in covered:
            choices.append(Choice(rule, why_blank=f"needs m from {covered[0]} to {covered[-1]}"))
        elif math.isnan(r := select_r(x, m, rule, **options)):
            choices.append(Choice(rule, why_blank="gives no r for so smooth a signal"))
        else:
            choices.append(Choice(rule, r, apen(x, m, r, **options)))
    own = [] if isinstance(section.r, str) or section.r == _USUAL_R else [section.r]
    choices += [Choice("fixed", r, apen(x, m, r, **options)) for r in (_USUAL_R, *own)]
    if section.tolerance is not None:
        value = apen(x, m, tolerance=section.tolerance, **options)
        choices.append(Choice("tolerance", section.tolerance / float(x.std()), value))
    return Comparison(
        segment, m, section.delay, section.definition, apen_profile(x, m, **options), choices
    )


def write_table(comparison: Comparison, table: TextIO) -> None:
    """A row for each rule, then one for each point of the curve, whose `rule` is empty."""
    segment, curve = comparison.segment, comparison.curve
    shared = (number_cell(segment.end_s), text_cell(segment.channel), segment.quality, comparison.m)
    points = [Choice("", r, value) for r, value in zip(curve.r, curve.apen, strict=True)]
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for row in comparison.choices + points:
        numbers = (row.r, row.apen, comparison.maximum - row.apen)
        writer.writerow([*shared, row.rule, *map(number_cell, numbers)])


def summary(comparison: Comparison) -> list[str]:
    """The rules' rows, aligned for a terminal."""
    n, m, delay = len(comparison.segment.values), comparison.m, comparison.delay
    warnings = [
        outside_its_fit(one.rule, n, m, delay) for one in comparison.choices if not one.why_blank
    ]
    lines = [f"{'rule':<10}{'r':>7}{'ApEn':>8}{'shortfall':>11}"]
    for choice in comparison.choices:
        numbers = f"{choice.r:7.3f}{choice.apen:8.3f}{comparison.maximum - choice.apen:z11.3f}"
        lines.append(f"{choice.rule:<10}{'  ' + choice.why_blank if choice.why_blank else numbers}")
    return lines + [text for text in warnings if text]
