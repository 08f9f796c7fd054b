"""Makowski's table 1: how well each heuristic predicts the best r."""

import math
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

from apenmon import apen_profile, select_r
from apenmon.entropy.limits import FORMULA_M_RANGES
from benchmarks._common import table
from benchmarks.papers import _signals
from benchmarks.papers._page import COLOURS, panels, picture, section, verdict
from benchmarks.papers._signals import Floats

_KINDS = (
    _signals.brownian_motion,
    _signals.lorenz,
    _signals.oscillations,
    _signals.weierstrass,
    _signals.henon_map,
    _signals.crossed_chirp,
)
_LENGTHS = (250, 500, 1000, 2000)
_NOISE_EXPONENTS = (-2, -1, 0, 1, 2)
_NOISE_LEVELS = (0.01, 0.3, 1.0, 3.0)
_DIMENSIONS = range(1, 10)
_GRID = np.arange(1, 101) / 50  # at large m the best r lies beyond 1
_STATED = {"makowski": 0.77, "scholzel": 0.68, "chon": 0.18, "lu": None, "0.2": 0.0}


def compare(random: Generator) -> str:
    series = []
    for make, n, exponent, level in product(_KINDS, _LENGTHS, _NOISE_EXPONENTS, _NOISE_LEVELS):
        clean = make(random, n)
        series.append(clean / clean.std() + level * _signals.coloured_noise(random, n, exponent))
    best = np.array(
        [[_GRID[apen_profile(x, m, _GRID).apen.argmax()] for m in _DIMENSIONS] for x in series]
    )
    guesses = {
        rule: np.array([[_guess(x, m, rule) for m in _DIMENSIONS] for x in series])
        for rule in _STATED
    }
    shared = np.isfinite(guesses["chon"])
    ours = {rule: _r_squared(guess, best) for rule, guess in guesses.items()}
    pooled = [
        [
            f"`{rule}`",
            "" if _STATED[rule] is None else f"{_STATED[rule]:.2f}",
            f"{ours[rule]:.2f}",
            "" if rule == "lu" else f"{_r_squared(guess[shared], best[shared]):.2f}",
            f"{np.nanmean(np.abs(guess - best)):.3f}",
        ]
        for rule, guess in guesses.items()
    ]
    within = [
        [f"`{rule}`", *(_cell(guess[:, m - 1], best[:, m - 1]) for m in _DIMENSIONS)]
        for rule, guess in guesses.items()
        if rule in ("makowski", "chon", "lu")
    ]
    claims = [
        ["`makowski` beats `scholzel`, which beats 0.2", ours["makowski"] > ours["scholzel"] > 0],
        ["`makowski` beats `chon`", ours["makowski"] > ours["chon"]],
    ]
    return section(
        "Makowski: the heuristics against the best r",
        f"{len(series)} signals: a random walk, the Lorenz system, summed sines, a fractal curve, "
        "the Hénon map and a crossed chirp; N = 250 to 2000; with noise of five colours at 0.01 "
        "to 3 times their SD. The paper used 5760 of its own. The best r is the maximum over "
        "0.02, 0.04 … 2.00, for m = 1 … 9. R² is that of a linear regression of the best r on the "
        "rule's, over the m that the rule covers.",
        picture(_plot(best, guesses), "makowski", "The best r and each rule's r, against m"),
        table(["rule", "R², paper", "ours", "ours, m = 2 … 7", "mean error in r"], pooled),
        table(["the paper's claim", "ours"], [[text, verdict(bool(ok))] for text, ok in claims]),
        "The paper does not say how it applied Chon's rule at each m; we use Chon's own "
        "coefficients for each. NeuroKit2 0.3.0, the package that the paper points to, divides by "
        "4 in place of the fourth root, which may explain part of the difference. "
        "Much of a pooled R² comes from m alone. At a single m, "
        "`scholzel` and 0.2 are constants and explain nothing, and the others give:",
        table(["R² at m =", *map(str, _DIMENSIONS)], within),
    )


def _guess(x: Floats, m: int, rule: str) -> float:
    if rule == "0.2":
        return 0.2
    return select_r(x, m, rule) if m in FORMULA_M_RANGES.get(rule, _DIMENSIONS) else math.nan


def _r_squared(guess: Floats, best: Floats) -> float:
    known = np.isfinite(guess)
    if np.ptp(guess[known]) == 0:
        return 0.0
    return float(np.corrcoef(guess[known], best[known])[0, 1] ** 2)


def _cell(guess: Floats, best: Floats) -> str:
    return f"{_r_squared(guess, best):.2f}" if np.isfinite(guess).any() else ""


def _plot(best: Floats, guesses: dict[str, Floats]) -> Figure:
    figure, (axes,) = panels(1, 1, 3.6)
    for body in axes.violinplot(best, _DIMENSIONS, showextrema=False, widths=0.8)["bodies"]:
        body.set(facecolor="0.85", alpha=1)
    axes.fill_between([], [], color="0.85", label="best r")
    for colour, (rule, guess) in zip(COLOURS, guesses.items(), strict=False):
        medians = np.ma.median(np.ma.masked_invalid(guess), axis=0)
        axes.plot(_DIMENSIONS, medians, "o-", color=colour, label=f"{rule}, median")
    axes.set(xlabel="m", ylabel="r", xticks=_DIMENSIONS)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
