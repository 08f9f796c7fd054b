"""Lu's and Chon's figures 1 and 4: three profiles, and the error of each rule."""

import numpy as np
from numpy.random import Generator

from apenmon import apen, apen_profile
from benchmarks._common import table
from benchmarks.papers import _signals
from benchmarks.papers._page import COLOURS, panels, picture, section, verdict

LENGTHS = range(200, 1001, 100)
_DRAWS = 10
_STATED = {  # the maximum of ApEn, and ApEn at the formula's r
    "white noise": (_signals.white_noise, 1.163, 1.157),
    "crossed chirp": (_signals.crossed_chirp, 0.659, 0.637),
    "sine": (_signals.sine, 0.061, 0.015),
}
_PROCESSES = {
    "white noise": _signals.white_noise,
    "Brownian motion": _signals.brownian_motion,
    "logistic map": _signals.logistic_map,
    "Hénon map": _signals.henon_map,
}
_RULES: tuple[str | float, ...] = ("lu", "chon", "parabola", "makowski", "scholzel", 0.15)


def profiles(random: Generator) -> str:
    figure, (axes,) = panels(1, 1, 3.6)
    axes.axvspan(0.1, 0.2, color="0.92", label="the usual r")
    rows, curves = [], []
    for colour, (name, (make, top, estimate)) in zip(COLOURS, _STATED.items(), strict=False):
        draws = [make(random, 1000) for _ in range(_DRAWS)]
        found = [apen_profile(x, 3) for x in draws]
        tops = [profile.apen.max() for profile in found]
        by_formula = np.mean([apen(x, 3, "lu") for x in draws])
        curves.append(np.mean([profile.apen for profile in found], axis=0))
        axes.plot(found[0].r, curves[-1], color=colour, label=name)
        axes.axhline(top, color=colour, linestyle=":")
        ours = f"{np.mean(tops):.3f} ± {np.std(tops):.3f}"
        close = verdict(abs(np.mean(tops) - top) <= 0.05 * top)
        rows.append([name, top, ours, close, estimate, f"{by_formula:.3f}"])
    axes.plot([], [], "k:", label="the paper's maxima")
    axes.set(xlabel="r", ylabel="ApEn, m = 3", xlim=(0, 1))
    figure.legend(loc="outside right upper", frameon=False)
    noise, crossed, sine = curves
    misled = [r for r in range(10, 21) if crossed[r - 1] > noise[r - 1]]
    where = f"r = {misled[0] / 100} to {misled[-1] / 100}" if misled else "no such r"
    header = ["signal", "maximum, paper", "ours", "within 5 %", "at `lu`, paper", "ours"]
    claims = [
        ["The maxima rank noise, chirp, sine", verdict(noise.max() > crossed.max() > sine.max())],
        ["Within 0.1 to 0.2 the chirp can outrank noise", f"{verdict(bool(misled))}: {where}"],
    ]
    return section(
        "Lu 2008 and Chon 2009: three profiles",
        f"N = 1000, m = 3, mean ± SD of {_DRAWS} draws. The papers do not give the frequencies of "
        "their chirp and sine, so only the noise is like for like. Our chirps cross between 0.01 "
        "and 0.1 cycles a sample; our sine has 0.05.",
        picture(figure, "profiles", "ApEn against r for noise, a crossed chirp and a sine"),
        table(header, rows),
        table(["the papers' claim", "ours"], claims),
    )


def errors(random: Generator) -> str:
    figure, grid = panels(1, len(_PROCESSES), 3.4)
    rows = []
    for axes, (name, make) in zip(grid, _PROCESSES.items(), strict=True):
        draws = [make(random, LENGTHS[-1]) for _ in range(_DRAWS)]
        values = np.array(
            [[[apen(x[:n], r=r) for r in ("max", *_RULES)] for n in LENGTHS] for x in draws]
        )
        error = np.abs(values[..., 1:] - values[..., :1])
        for column, rule in enumerate(_RULES):
            axes.plot(
                LENGTHS, error[..., column].mean(axis=0), ".-", color=COLOURS[column], label=rule
            )
        axes.set(title=name, xlabel="N", ylim=(0, None))
        means, spreads = error.mean(axis=(0, 1)), error.std(axis=(0, 1))
        cells = [f"{mean:.3f} ± {spread:.3f}" for mean, spread in zip(means, spreads, strict=True)]
        if name.endswith("map"):
            claim = f"smaller SD: {verdict(spreads[0] < spreads[-1])}"
        else:
            claim = f"smaller error: {verdict(means[0] < means[-1])}"
        rows.append([name, *cells, claim])
    grid[0].set_ylabel("error in ApEn")
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    return section(
        "Lu and Chon: the error of each rule",
        "The distance from ApEn at a rule's r to the maximum over 0.01 … 1.00, at m = 2: mean ± SD "
        f"over {_DRAWS} draws and N = 200, 300 … 1000. The papers give this as a plot only. They "
        "claim that their formula has a smaller error than r = 0.15 on the random signals, and a "
        "smaller SD on the maps.",
        picture(figure, "errors", "The error of each rule against N, for four signals"),
        table(["signal", *(f"`{rule}`" for rule in _RULES), "`lu` against 0.15"], rows),
    )
