"""The speed that a user feels, against the released version: python -m benchmarks.speed

It needs git and the `bench` extra. Both versions run on this Python, and take turns.
Name any of `start`, `long`, `sliding`, `first`, `peer` and `live` to run only those.
"""

import json
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import engine_timing
from benchmarks._common import longest_case, machine, table
from benchmarks.engine import duration, instruction_sets, speed_up
from benchmarks.engine_peers import pip_peers, real_eeg
from benchmarks.live import confined, wide_load

RELEASE = "d23dd42"
ROOT = Path(__file__).resolve().parents[1]
# Prints the seconds for each update, and a digest of every bit of the results.
_SLIDING = """
import hashlib, json, sys, time, numpy as np
from apenmon import SlidingApEn
results, seconds = [], 0.0
for stretch in np.array_split(np.load(sys.argv[1]), 48):
    sliding = SlidingApEn(r="max")
    sliding.update(stretch[:1024])
    hops = np.split(stretch[1024 : 1024 + 125 * 100], 100)
    start = time.perf_counter()
    results += [sliding.update(hop) for hop in hops]
    seconds += time.perf_counter() - start
print(json.dumps([seconds / len(results), hashlib.sha256(np.array(results)).hexdigest()]))
"""


class Figure(NamedTuple):
    work: str
    rival: list[float]
    ours: list[float]
    least: float
    aim: float

    def row(self) -> list[str]:
        ratio = speed_up(self.rival, self.ours)
        times = f"{duration(self.ours)} against {duration(self.rival)}"
        measured = f"{ratio:.3g} ×{' MISSED' * (ratio < self.least)}"
        return [self.work, measured, f"{self.least:g} ×", f"{self.aim:g} ×", times]


class Versions:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        archive = folder / "release.zip"
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder / "release")

    def in_turns(self, measure: Callable[[Path], float], rounds: int) -> list[list[float]]:
        """The release's figures and ours, after a round that fills the caches."""
        pairs = [
            [measure(tree) for tree in (self.folder / "release", ROOT)] for _ in range(rounds + 1)
        ]
        return [list(column) for column in zip(*pairs[1:], strict=True)]


def python(tree: Path, *arguments: object, **environment: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=tree,
        env={**os.environ, "PYTHONPATH": str(tree), **environment},
        capture_output=True,
        encoding="utf-8",
        check=True,
    )


def analyze(tree: Path, *flags: str, **environment: str) -> float:
    """Elapsed seconds of the whole process."""
    start = time.perf_counter()
    command = ("-m", "apenmon", "analyze", longest_case(), "--measure", "none", *flags)
    done = python(tree, *command, **environment)
    if "NUMBA_CACHE_DIR" in environment and tree == ROOT and "Preparing" not in done.stderr:
        sys.exit("The first start showed no progress.")
    return time.perf_counter() - start


def warm_start(versions: Versions) -> Iterator[list[str]]:
    old, new = versions.in_turns(lambda tree: analyze(tree, "--duration", "20"), 7)
    yield Figure("Warm start: `analyze` of 20 s", old, new, 1.3, 3).row()


def long_case(versions: Versions) -> Iterator[list[str]]:
    old, new = versions.in_turns(analyze, 5)
    yield Figure("`analyze` of 3.8 h", old, new, 1.4, 3).row()


def sliding(versions: Versions) -> Iterator[list[str]]:
    eeg, digests = versions.folder / "eeg.npy", set()
    np.save(eeg, real_eeg())

    def measure(environment: dict[str, str], tree: Path) -> float:
        seconds, digest = json.loads(python(tree, "-c", _SLIDING, eeg, **environment).stdout)
        digests.add(digest)
        return float(seconds)

    for name, environment in instruction_sets().items():
        old, new = versions.in_turns(partial(measure, environment), 5)
        yield Figure(f'`SlidingApEn(r="max")`, hop 125, {name}', old, new, 1.4, 3).row()
    if len(digests) > 1:
        sys.exit("The versions or the instruction sets give different results.")


def first_start(versions: Versions) -> Iterator[list[str]]:
    def measure(tree: Path) -> float:
        empty = versions.folder / f"cache {time.time_ns()}"
        return analyze(tree, "--duration", "9", NUMBA_CACHE_DIR=str(empty))

    old, new = versions.in_turns(measure, 3)
    yield Figure("First start, to the first reading", old, new, 1.5, 4).row()


def against_peers(_: Versions) -> Iterator[list[str]]:
    ours = engine_timing.sliding(0.2, 1, 2000)
    peers = {name: engine_timing.from_scratch(peer, 5) for name, peer in pip_peers().items()}
    for stretch in np.array_split(real_eeg(), engine_timing.ROUNDS):
        for job in (ours, *peers.values()):
            job.run(stretch)
    name = min(peers, key=lambda name: speed_up(peers[name].rounds, ours.rounds))
    yield Figure(f"Hop 1, against {name}", peers[name].rounds, ours.rounds, 300, 1000).row()


def live(versions: Versions) -> Iterator[list[str]]:
    percent = 100 * wide_load(versions.folder)
    measured = f"{percent:.1f} % of a core{' MISSED' * (percent > 10)}"
    yield ["64 channels at 1000 Hz, live", measured, "10 %", "4 %", ""]


def main(names: list[str]) -> None:
    runs = {
        "start": warm_start,
        "long": long_case,
        "sliding": sliding,
        "first": first_start,
        "peer": against_peers,
        "live": live,
    }
    if unknown := set(names) - set(runs):
        sys.exit(f"There is no run {min(unknown)}. The runs are: {', '.join(runs)}.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # as users have it
    python(ROOT, "-m", "apenmon.pipeline.warm_up")
    with confined() as folder:
        versions = Versions(folder)
        rows = [row for name in names or runs for row in runs[name](versions)]
    print(machine(), table(("work", "measured", "at least", "aim", "times"), rows), sep="\n\n")


if __name__ == "__main__":
    main(sys.argv[1:])
