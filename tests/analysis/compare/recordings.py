"""Made-up RR files, and a table of them."""

import numpy as np
from scipy.signal import lfilter


def intervals(seed, count=150, mean=900):
    wander = lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(0, 14, count))
    return (mean + wander).round(2)


def write_recordings(folder, series):
    """`series` maps a subject and a condition to intervals, or to None for a missing file."""
    lines = ["subject,condition,file"]
    for (subject, condition), values in series.items():
        name = f"{subject}-{condition}.txt".replace("<", "")
        if values is not None:
            np.savetxt(folder / name, values, "%.2f", header="RR (ms)", comments="")
        lines.append(f"{subject},{condition},{name}")
    (folder / "table.csv").write_text("\n".join(lines), "utf-8")
    return folder / "table.csv"
