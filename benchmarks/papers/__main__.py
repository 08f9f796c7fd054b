"""Writes docs/validation/papers.md and its plots."""

import numpy as np

from benchmarks.papers import _bruhn, _castiglioni, _lu_chon, _makowski, _refit
from benchmarks.papers._page import FOLDER

SEED = 2008

_OPENING = f"""# The papers, reproduced

`python -m benchmarks.papers` writes this page and its plots, from seed {SEED}. It needs the
`bench` extra and the MIT-BIH recordings. The methods are defined in
[entropy](../methods/entropy.md).

"Paper" is a number stated in the paper's text, or a curve drawn from its formula; the papers'
own plots are not reproduced. All signals are simulated, except the RR series in the last section.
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
