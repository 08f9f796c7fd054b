"""Castiglioni's question on real RR series: where the best r falls, and what 0.2 loses.

A test counts as agreement at p < 0.05. The curves have steps because the intervals are multiples
of 2.8 ms.
"""

import numpy as np
import wfdb
from scipy import stats

from apenmon import apen, apen_profile, select_r
from benchmarks._common import data_folder
from benchmarks.papers._page import COLOURS, bullets, panels, picture, print_table, section, verdict
from benchmarks.papers._signals import Floats

_BEATS = 600
_MAX_DROPPED = 12
_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
_SINUS_SYMBOLS = list("NLR")
_GRID = np.arange(1, 61) / 50
_STATED = {
    "paper, supine": ("0.17 (0.16-0.18)", "1.39 (1.36-1.42)", "1.35 (1.34-1.40)", "about 3"),
    "paper, sitting": ("0.14 (0.13-0.15)", "1.30 (1.26-1.35)", "1.22 (1.18-1.28)", "about 7"),
}


def sinus_series() -> list[Floats]:
    """Each record's first 600 intervals between sinus beats that skip at most 2 % of others."""
    series = []
    for path in sorted((data_folder() / "mitdb").glob("*.atr")):
        notes = wfdb.rdann(str(path.with_suffix("")), "atr")
        symbols = np.array(notes.symbol)
        beats = np.isin(symbols, _BEAT_SYMBOLS)
        sinus = np.isin(symbols[beats], _SINUS_SYMBOLS)
        kept = np.flatnonzero(sinus[1:] & sinus[:-1])
        spans = kept[_BEATS - 1 :] - kept[: max(0, len(kept) - _BEATS + 1)] + 1
        starts = np.flatnonzero(spans <= _BEATS + _MAX_DROPPED)
        if len(starts):
            intervals = np.diff(notes.sample[beats]) * 1000 / notes.fs
            series.append(intervals[kept[starts[0] : starts[0] + _BEATS]])
    return series


def on_real_rr() -> str:
    series = sinus_series()
    figure, grid = panels(1, 2, 3.6)
    rows = [[name, *cells] for name, cells in _STATED.items()]
    findings = []
    for axes, definition in zip(grid, ("pincus", "castiglioni"), strict=True):
        best = np.array([select_r(x, rule="parabola", definition=definition) for x in series])
        top, usual = (
            np.array([apen(x, r=r, definition=definition) for x in series])
            for r in ("parabola", 0.2)
        )
        axes.axvspan(0.1, 0.25, color="0.92", label="the recommended r")
        for x in series:
            curve = apen_profile(x, r=_GRID, definition=definition).apen
            axes.plot(_GRID, curve, color=COLOURS[0], linewidth=0.6)
        axes.plot(best, top, "o", color=COLOURS[0], markersize=4, label="our maxima")
        axes.plot([0.17, 0.14], [1.39, 1.30], "D", color=COLOURS[1], label="the paper's medians")
        axes.set(title=f"{definition} definition", xlabel="r", ylabel="ApEn", xlim=(0, 0.8))
        inside = int(np.sum((best >= 0.1) & (best <= 0.25)))
        below = stats.binomtest(int(np.sum(best < 0.2)), len(best)).pvalue
        gap = 100 * (top - usual) / top
        # Coarse intervals can give the same ApEn at both r, which the test leaves out.
        differs = stats.wilcoxon((top - usual)[top != usual]).pvalue
        cells = [*map(_quartiles, (best, top, usual)), _quartiles(gap, 0)]
        rows.append([f"ours, `{definition}`", *cells])
        findings.append(
            [
                f"{verdict(inside == len(best))} ({inside} of {len(best)})",
                f"{verdict(below < 0.05 and np.median(best) < 0.2)} (p = {below:.2g})",
                f"{verdict(differs < 0.05 and np.median(gap) > 0)} (p = {differs:.2g})",
            ]
        )
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    claims = (
        "The best r always lies in 0.1 to 0.25",
        "It is below 0.2, by a sign test",
        "ApEn there is above that at 0.2, by Wilcoxon's test",
    )
    header = ["", "best r", "ApEn there", "ApEn at 0.2", "gap, %"]
    print_table("Castiglioni: median (quartiles), at m = 2 by `parabola`", header, rows)
    print_table(
        "His claims", ["claim", "pincus", "castiglioni"], zip(claims, *findings, strict=True)
    )
    medians = [f"{name}: {r.split()[0]} and {height.split()[0]}" for name, r, height, *_ in rows]
    return section(
        "Castiglioni 2008: real RR series",
        f"We take {_BEATS} sinus intervals from each of {len(series)} ambulatory patients of "
        "MIT-BIH (Moody and Mark); the paper had ten young volunteers at rest. The median best r "
        "and its ApEn are:",
        bullets(medians),
        "So few series give little power to test the paper's claims. With `pincus`:",
        bullets(f"{claim}: {found}." for claim, found in zip(claims, findings[0], strict=True)),
        picture(figure, "castiglioni", "Profiles of real RR series"),
    )


def _quartiles(values: Floats, digits: int = 2) -> str:
    low, median, high = np.percentile(values, [25, 50, 75])
    return f"{median:z.{digits}f} ({low:z.{digits}f}-{high:z.{digits}f})"
