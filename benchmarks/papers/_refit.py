"""Lu's and Chon's coefficients, fitted again on the bounded random process.

r = (a + b·q) / k is fitted by least squares. The papers do not say what happens at a bound; we
draw that step again.
"""

import numpy as np
from numpy.random import Generator

from apenmon import select_r
from apenmon.entropy.rules import FORMULA_COEFFICIENTS
from benchmarks.papers._lu_chon import LENGTHS
from benchmarks.papers._page import COLOURS, panels, picture, print_table, section, verdict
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
    rows, distances = [], []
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
        distances.append(apart)
        explained = 1 - np.var(best - terms @ ours) / np.var(best)
        cells = [f"{line[0]:.3f}, {line[1]:.2f}" if line else "" for line in lines.values()]
        rows.append([m, *cells, f"{explained:.2f}", f"{apart:.3f}: {verdict(apart <= _CLOSE)}"])
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    print_table(
        "The coefficients", ["m", "a, b: Lu", "Chon", "ours", "our R²", "from Chon's"], rows
    )
    return section(
        "The coefficients",
        f"Refitted on {_WALKS} bounded random walks, our lines for m = 2 to 7 lie on average "
        f"{min(distances):.3f} to {max(distances):.3f} in r from Chon's, which "
        f"{verdict(max(distances) <= _CLOSE)}.",
        picture(figure, "refit", "Published and refitted lines"),
    )
