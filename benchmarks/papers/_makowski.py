"""Makowski's table 1: how well each heuristic predicts the best r.

The paper's sixth kind of signal, a simulated EEG at a delay of 20, is left out. R² is that of a
linear regression of the best r on the rule's, over the m that the rule covers.

The paper does not say how it applied Chon's rule at each m; we use Chon's own coefficients for
each. NeuroKit2 0.3.0, the package that the paper points to, divides by 4 in place of the fourth
root, which may explain part of the difference.
"""

import math
from functools import partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

from apenmon import apen_profile, select_r
from apenmon.entropy.limits import FORMULA_M_RANGES
from benchmarks._common import table
from benchmarks.papers import _signals
from benchmarks.papers._page import COLOURS, panels, picture, print_table, section, verdict
from benchmarks.papers._signals import Floats

# The delays are those of the author's script; the paper does not state them.
_DELAYS: tuple[tuple[_signals.Maker, int], ...] = (
    (_signals.brownian_motion, 10),
    (partial(_signals.lorenz, sigma=10, beta=2.5, rho=28), 4),
    (partial(_signals.lorenz, sigma=20, beta=2, rho=30), 15),
    (partial(_signals.sines, hertz=(2, 5, 11, 18, 24, 42, 60, 63), sizes=(1,) * 8), 10),
    (partial(_signals.sines, hertz=(4, 8, 16, 32, 64), sizes=(2, 2, 1, 1, 0.5)), 5),
)
_LENGTHS = (500, 1000, 2000, 4000)
_NOISE_EXPONENTS = (-2, -1, 0, 1, 2)
_MOST_NOISE_SD = 3.0
_DRAWS = 2
_DIMENSIONS = range(1, 10)
_GRID = np.linspace(0.02, 2, 50)  # at large m the best r lies beyond 1
_STATED = {"makowski": 0.77, "scholzel": 0.68, "chon": 0.18, "lu": None, "0.2": 0.0}


def compare(random: Generator) -> str:
    series, delays = [], []
    for (make, delay), n, exponent, _ in product(
        _DELAYS, _LENGTHS, _NOISE_EXPONENTS, range(_DRAWS)
    ):
        clean, level = make(random, n), random.uniform(0, _MOST_NOISE_SD)
        series.append(clean / clean.std() + level * _signals.coloured_noise(random, n, exponent))
        delays.append(delay)
    best, undelayed = _best_r(series, delays), _best_r(series, [1] * len(series))
    guesses = {
        rule: np.array([[_guess(x, m, rule) for m in _DIMENSIONS] for x in series])
        for rule in _STATED
    }
    ours = {rule: _r_squared(guess, best) for rule, guess in guesses.items()}
    pooled = [
        [
            f"`{rule}`",
            "" if _STATED[rule] is None else f"{_STATED[rule]:.2f}",
            f"{ours[rule]:.2f}",
            f"{_r_squared(guess, undelayed):.2f}",
            f"{np.nanmean(np.abs(guess - best)):.3f}",
            f"{np.nanmean(np.abs(guess - undelayed)):.3f}",
        ]
        for rule, guess in guesses.items()
    ]
    within = [
        [f"`{rule}`", *(_cell(guess[:, m - 1], best[:, m - 1]) for m in _DIMENSIONS)]
        for rule, guess in guesses.items()
        if rule in ("makowski", "chon", "lu")
    ]
    claims = [
        ["`makowski` has an R² within 0.05 of 0.77", abs(ours["makowski"] - 0.77) <= 0.05],
        ["`makowski` beats `scholzel`, which beats 0.2", ours["makowski"] > ours["scholzel"] > 0],
        ["`makowski` beats `chon`", ours["makowski"] > ours["chon"]],
    ]
    header = ["rule", "R², paper", "ours", "at delay 1"]
    print_table("Makowski's table 1", [*header, "mean error in r", "at delay 1"], pooled)
    print_table("At a single m", ["R² at m =", *map(str, _DIMENSIONS)], within)
    print_table("His claims", ["claim", "ours"], [[text, verdict(bool(ok))] for text, ok in claims])
    return section(
        "Makowski: predicting the best r",
        f"We use {len(series)} signals of five of the paper's six kinds, at m = 1 to 9 and the "
        "delays of the author's script, 4 to 15. Much of a pooled R² comes from m alone: at "
        f"m = 2, `makowski` has {within[0][2]}. Our default delay of 1 is outside its fit.",
        table(header, [row[: len(header)] for row in pooled]),
        picture(_plot(best, guesses), "makowski", "The best r against m"),
    )


def _best_r(series: list[Floats], delays: list[int]) -> Floats:
    curves = [
        [apen_profile(x, m, _GRID, delay=delay).apen for m in _DIMENSIONS]
        for x, delay in zip(series, delays, strict=True)
    ]
    return _GRID[np.argmax(curves, axis=2)]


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
