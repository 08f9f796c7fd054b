"""Bruhn's worked example, and his value for noise.

The appendix's own series is missing from the text that we had. Ours has the matches that it lists,
at r = 0, and the paper's values are the sums of the logarithms that it prints.
"""

import math

import numpy as np
from numpy.random import Generator

from apenmon import apen
from benchmarks.papers._page import COLOURS, bullets, panels, picture, print_table, section, verdict

_SERIES = [1, 2, 3, 1, 2, 4, 2, 1, 4, 5]
_PRINTED_RATIOS = {
    1: (2 / 3, 1 / 3, 1 / 1, 2 / 3, 1 / 3, 1 / 2, 1 / 3, 1 / 3, 1 / 2),
    2: (1 / 2, 1 / 1, 1 / 1, 1 / 2, 1 / 1, 1 / 1, 1 / 1, 1 / 1),
}
_NOISE = 1.7
_DRAWS = 500


def check(random: Generator) -> str:
    rows = []
    for m, ratios in _PRINTED_RATIOS.items():
        printed = -sum(map(math.log, ratios)) / len(ratios)
        ours = apen(_SERIES, m, 0, definition="bruhn")
        same = verdict(math.isclose(printed, ours))
        rows.append([f"appendix, m = {m}", f"{printed:.10f}", f"{ours:.10f}", same])
    figure, (axes,) = panels(1, 1, 2.4)
    noises = {
        "Gaussian noise": random.normal(size=(_DRAWS, 1024)),
        "uniform noise": random.uniform(size=(_DRAWS, 1024)),
    }
    for colour, (name, draws) in zip(COLOURS, noises.items(), strict=False):
        values = np.array([apen(x, definition="bruhn") for x in draws])
        axes.hist(values, 25, color=colour, label=name)
        close = verdict(round(values.mean(), 1) == _NOISE)
        rows.append([name, f"about {_NOISE}", f"{values.mean():.3f} ± {values.std():.3f}", close])
    axes.axvline(_NOISE, color="k", linestyle=":", label="paper")
    axes.set(xlabel="ApEn", ylabel="draws")
    figure.legend(loc="outside right upper", frameon=False)
    print_table(
        f"Bruhn: noise is the mean ± SD of {_DRAWS} draws", ["case", "paper", "ours", ""], rows
    )
    found = [f"{case}: {value} ({close})" for case, _, value, close in rows]
    return section(
        "Bruhn 2000",
        f"The paper works an example in its appendix, and gives about {_NOISE} for “random "
        "numbers” at N = 1024, m = 2 and r = 0.2. We find:",
        bullets(found),
        picture(figure, "bruhn", "ApEn of noise"),
    )
