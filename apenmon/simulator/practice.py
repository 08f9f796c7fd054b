"""Simulated cases on which to follow the guides with no device and no terminal."""

from pathlib import Path

from apenmon.simulator.edf_export import write_cohort

# The fewest with which a signed-rank test can reach p < 0.05.
PATIENTS = 6
# The ends of the first steps to 0.5 and 1.6 MAC, which are each up to 20 s early or late.
_CONDITIONS = {"light": ("0:10:30", "0:12:30"), "deep": ("0:16:30", "0:18:30")}


def write_practice_cases(folder: Path) -> None:
    """Write what is missing. What is there stays, as it may have been edited."""
    rows = ["subject,condition,file,start_s,end_s"]
    for seed in range(PATIENTS):
        case = folder / f"simulated-{seed + 1:02}.edf"
        if not case.exists():
            write_cohort(case, seed, 1)
        for condition, (start, end) in _CONDITIONS.items():
            rows.append(f"s{seed + 1:02},{condition},{case.name},{start},{end}")
    if not (table := folder / "conditions.csv").exists():
        table.write_text("\n".join(rows) + "\n", "utf-8")
