"""The memory of the window's history, after a day of 64 channels with every column in use.

The readings have a volatile agent, propofol, remifentanil and two plugins' measures.

python -m benchmarks.history [--channels N] [--hours H] [--filled N]

`--filled` gives readings to only so many of the channels, and scales the memory up to all.
"""

import argparse
import sys
from typing import Any

import numpy as np
import psutil

from apenmon.case.results import Results
from apenmon.core.messages import NO_REASON
from apenmon.drugs.gas import GasLevel
from apenmon.pipeline.events import Waiting
from apenmon.pipeline.reading import COLUMNS, Reading
from benchmarks._common import machine

LIMIT_MB = 500
# The spectra have a fixed budget, which one in every ten seconds already fills.
_SPECTRUM_EVERY_S = 10


def measure_megabytes(channels: int, filled: int, hours: float) -> float:
    """The most that the process grew by. A number takes the same room whatever its value."""
    history, process = Results(), psutil.Process()
    labels = [f"E{number}" for number in range(1, channels + 1)]
    history.write([Waiting(0.0, label, NO_REASON) for label in labels])
    numbers: dict[str, Any] = {name: 1.0 for name, one in COLUMNS.items() if one.subject != "heart"}
    numbers["extras"] = {"first": 1.0, "second": 1.0}
    numbers["recorded"] = {"bis": 50.0}
    empty = process.memory_info().rss
    seconds = range(1, round(3600 * hours) + 1)
    for second in seconds:
        history.write([GasLevel(second, 1.0, 1.0)])
    before = most = process.memory_info().rss
    for second in seconds:
        spectrum = None if second % _SPECTRUM_EVERY_S else np.ones(126)
        history.write(
            [
                Reading(second, label, "eeg", "ok", spectrum=spectrum, **numbers)
                for label in labels[:filled]
            ]
        )
        if second % 60 == 0:
            most = max(most, process.memory_info().rss)
    return float(before - empty + (most - before) * channels / filled) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=64)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--filled", type=int)
    options = parser.parse_args()
    filled = min(options.filled or options.channels, options.channels)
    megabytes = measure_megabytes(options.channels, filled, options.hours)
    scaled = f", scaled up from {filled}," * (filled < options.channels)
    print(
        f"The history of {options.hours:g} h on {options.channels} channels{scaled} took at most "
        f"{megabytes:.0f} MB; the limit is {LIMIT_MB} MB.\n\n{machine()}"
    )
    sys.exit(megabytes > LIMIT_MB)


if __name__ == "__main__":
    main()
