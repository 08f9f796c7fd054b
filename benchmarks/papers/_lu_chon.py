"""Lu's and Chon's figures 1 and 4: three profiles, and the error of each rule."""

import numpy as np
from numpy.random import Generator

from apenmon import apen, apen_profile
from benchmarks.papers import _signals
from benchmarks.papers._page import COLOURS, bullets, panels, picture, print_table, section, verdict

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
    """The papers give no frequencies for their chirp and sine, so those of `_signals` are ours."""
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
    print_table(f"Profiles: mean ± SD of {_DRAWS} draws", header, rows)
    maxima = [f"{name}: {ours} against {top} ({close})" for name, top, ours, close, *_ in rows]
    ranked = verdict(noise.max() > crossed.max() > sine.max())
    return section(
        "Lu 2008 and Chon 2009: profiles",
        "The highest ApEn at N = 1000 and m = 3, ours against the papers':",
        bullets(maxima),
        "Only the noise is comparable, as they give no frequencies. "
        f"The ranking {ranked}. Their claim that the chirp can outrank noise "
        f"{verdict(bool(misled))} ({where}).",
        picture(figure, "profiles", "Three profiles"),
    )


def errors(random: Generator) -> str:
    """The distance from ApEn at a rule's r to the maximum, at m = 2. The papers only plot it."""
    figure, grid = panels(1, len(_PROCESSES), 3.4)
    rows, findings = [], []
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
            what, by_lu, fixed = "SD", spreads[0], spreads[-1]
        else:
            what, by_lu, fixed = "mean", means[0], means[-1]
        findings.append(
            f"{name}: {what} {by_lu:.3f} against {fixed:.3f} ({verdict(by_lu < fixed)})"
        )
        rows.append([name, *cells])
    grid[0].set_ylabel("error in ApEn")
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    title = f"The error of each rule: mean ± SD over {_DRAWS} draws and N = 200, 300 … 1000"
    print_table(title, ["signal", *map(str, _RULES)], rows)
    return section(
        "The error of each rule",
        "They claim that `lu` misses the maximum by less than r = 0.15 does: in the mean for "
        "random signals, and in the SD for maps.",
        bullets(findings),
        picture(figure, "errors", "Errors against N"),
    )
