"""Writes docs/validation/papers.md and its plots, and prints the full tables."""

import numpy as np

from benchmarks.papers import _bruhn, _castiglioni, _lu_chon, _makowski, _refit
from benchmarks.papers._page import FOLDER

SEED = 2008

_OPENING = f"""# The papers, reproduced

`python -m benchmarks.papers` writes this page from seed {SEED}, and prints the full tables.
It needs the `bench` extra and MIT-BIH. Its modules say what we chose where a paper is silent.
The signals are simulated, except in the last section.
"""


def main() -> None:
    parts = (_lu_chon.profiles, _lu_chon.errors, _refit.refit, _makowski.compare, _bruhn.check)
    randoms = np.random.default_rng(SEED).spawn(len(parts))
    sections = [part(random) for part, random in zip(parts, randoms, strict=True)]
    page = FOLDER / "papers.md"
    text = "\n".join([_OPENING, *sections, _castiglioni.on_real_rr()])
    page.write_text(text, encoding="utf-8", newline="\n")
    print(f"Wrote {page}")


if __name__ == "__main__":
    main()
