"""Bruhn's worked example, and his value for noise."""

import math

import numpy as np
from numpy.random import Generator

from apenmon import apen
from benchmarks._common import table
from benchmarks.papers._page import COLOURS, panels, picture, section, verdict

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
    return section(
        "Bruhn 2000: the appendix, and noise",
        f"The series {', '.join(map(str, _SERIES))} has the matches that the appendix lists, at "
        "r = 0. The paper's values are the sums of logarithms that it prints; its own series is "
        "missing from the text that we had. Noise is N = 1024, m = 2, "
        f"r = 0.2, mean ± SD of {_DRAWS} draws. The paper says only “random numbers”.",
        picture(figure, "bruhn", "ApEn of Gaussian and uniform noise, beside 1.7"),
        table(["case", "paper", "ours", ""], rows),
    )
