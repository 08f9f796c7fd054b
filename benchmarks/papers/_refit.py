"""Lu's and Chon's coefficients, fitted again on the bounded random process."""

import numpy as np
from numpy.random import Generator

from apenmon import select_r
from apenmon.entropy.rules import FORMULA_COEFFICIENTS
from benchmarks._common import table
from benchmarks.papers._lu_chon import LENGTHS
from benchmarks.papers._page import COLOURS, panels, picture, section, verdict
from benchmarks.papers._signals import bounded_walk

_WALKS = 100
_CLOSE = 0.02


def refit(random: Generator) -> str:
    walks = [bounded_walk(random, LENGTHS[-1], random.uniform(2, 20)) for _ in range(_WALKS)]
    series = [walk[:n] for walk in walks for n in LENGTHS]
    q = np.array([np.sqrt(np.diff(x).std() / x.std()) for x in series])
    k = np.array([(len(x) / 1000) ** 0.25 for x in series])
    terms = np.column_stack([1 / k, q / k])
    ends = np.array([q.min(), q.max()])
    figure, grid = panels(2, 3, 5)
    rows = []
    for axes, m in zip(grid, FORMULA_COEFFICIENTS["chon"], strict=True):
        best = np.array([select_r(x, m) for x in series])
        ours = np.linalg.lstsq(terms, best)[0]
        lines = {
            "lu": FORMULA_COEFFICIENTS["lu"].get(m),
            "chon": FORMULA_COEFFICIENTS["chon"][m],
            "refitted": tuple(ours),
        }
        axes.plot(q, best * k, ".", color="0.75", markersize=2, label="best r")
        for colour, (name, line) in zip(COLOURS, lines.items(), strict=False):
            if line:
                axes.plot(ends, line[0] + line[1] * ends, color=colour, label=name)
        axes.set(title=f"m = {m}", xlabel="q", ylabel="r · k")
        apart = np.abs(terms @ (ours - FORMULA_COEFFICIENTS["chon"][m])).mean()
        explained = 1 - np.var(best - terms @ ours) / np.var(best)
        cells = [f"{line[0]:.3f}, {line[1]:.2f}" if line else "" for line in lines.values()]
        rows.append([m, *cells, f"{explained:.2f}", f"{apart:.3f}: {verdict(apart <= _CLOSE)}"])
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return section(
        "Lu and Chon: the coefficients",
        f"r = (a + b·q) / k, by least squares on {_WALKS} bounded random walks with bounds from "
        "±2 to ±20, each cut to N = 200, 300 … 1000. The papers do not say what happens at a "
        "bound; we draw that step again. The last column is the mean distance in r between our "
        f"line and Chon's, and counts as agreement up to {_CLOSE}.",
        picture(figure, "refit", "The best r against q, with the published and refitted lines"),
        table(["m", "a, b: Lu", "Chon", "ours", "our R²", "from Chon's"], rows),
    )
