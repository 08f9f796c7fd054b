"""The speed that a user feels, against the release and the peers: python -m benchmarks.speed

It needs git, the `bench` extra and the complexity plugin. The contestants run on this Python and
take turns, with AVX-512 off, as most laptops lack it. Name any of `engine`, `case`, `peers`,
`epochs` and `live` to run only those.
"""

import csv
import json
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from apenmon import apen, multiscale_entropy, sampen
from apenmon.core.cores import core_count
from benchmarks._common import longest_case, machine, table
from benchmarks.engine import duration, instruction_sets, speed_up
from benchmarks.engine_peers import (
    at_each_scale,
    at_usual_r,
    pip_peers,
    real_eeg,
    sample_entropy_peers,
)
from benchmarks.engine_timing import N, from_scratch
from benchmarks.live import confined, wide_load

RELEASE = "57d2a08"
ROOT = Path(__file__).resolve().parents[1]
# Prints the seconds for each call, and a digest of every bit of the results. Each stretch counts
# with the least of its three runs.
_ENGINE = """
import hashlib, json, sys, time, numpy as np
from apenmon import SlidingApEn, apen
results, seconds = [], np.zeros((2, 3, 24))
for run in range(3):
    for place, stretch in enumerate(np.array_split(np.load(sys.argv[1]), 24)):
        sliding = SlidingApEn(r="max")
        results += [apen(stretch[:1024]), *sliding.update(stretch[:1024])]
        for work, (call, step) in enumerate([(apen, 1024), (sliding.update, 125)]):
            parts = np.split(stretch[1024 : 1024 + step * 50], 50)
            start = time.perf_counter()
            found = [call(part) for part in parts]
            seconds[work, run, place] = (time.perf_counter() - start) / 50
            results += np.ravel(found).tolist()
digest = hashlib.sha256(np.array(results)).hexdigest()
print(json.dumps([*seconds.min(axis=1).mean(axis=1), digest]))
"""
# Runs a command, and prints the processor time of all its threads.
_COMMAND = """
import atexit, runpy, time
atexit.register(lambda: print(time.process_time()))
runpy.run_module("apenmon", run_name="__main__", alter_sys=True)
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
        self.trees = folder / "release", ROOT

    def in_turns(self, measure: Callable[[Path], Any], rounds: int) -> list[list[Any]]:
        """The release's figures and ours."""
        pairs = [[measure(tree) for tree in self.trees] for _ in range(rounds)]
        return [list(column) for column in zip(*pairs, strict=True)]


def python(tree: Path, *arguments: object) -> str:
    """Run Python with this tree's package and its own version of the plugin."""
    paths = os.pathsep.join(map(str, (tree, tree / "plugins" / "complexity")))
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=tree,
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        encoding="utf-8",
        check=True,
    ).stdout


def engine(versions: Versions) -> Iterator[list[str]]:
    np.save(eeg := versions.folder / "eeg.npy", real_eeg())
    runs = versions.in_turns(lambda tree: json.loads(python(tree, "-c", _ENGINE, eeg)), 5)
    old, new = ([list(column) for column in zip(*rounds, strict=True)] for rounds in runs)
    if len({*old[2], *new[2]}) > 1:
        sys.exit("The release gives other results.")
    yield Figure("`apen`, N = 1024, against the release", old[0], new[0], 1.25, 2.5).row()
    yield Figure('`SlidingApEn(r="max")`, hop 125, the same', old[1], new[1], 1.25, 2).row()


def whole_case(versions: Versions) -> Iterator[list[str]]:
    def analyze(tree: Path, *flags: str) -> float:
        output = versions.folder / f"{time.time_ns()}.csv"
        printed = python(tree, "-c", _COMMAND, "analyze", longest_case(), "-o", output, *flags)
        with output.open(encoding="utf-8-sig") as rows:
            if not any(row.get("sample_entropy") for row in csv.DictReader(rows)):
                sys.exit("The complexity plugin is not installed.")
        return float(printed)

    versions.in_turns(lambda tree: analyze(tree, "--duration", "600"), 1)  # fills the caches
    old, new = versions.in_turns(analyze, 3)
    yield Figure("Processor time for 3.8 h with the complexity plugin", old, new, 1.6, 3).row()


def against_peers(_: Versions) -> Iterator[list[str]]:
    eeg, peers = real_eeg(), sample_entropy_peers()
    usual = {name: partial(at_usual_r, peer) for name, peer in peers.items()}
    scales = {name: partial(at_each_scale, peer) for name, peer in peers.items()}
    contests: list[tuple[str, Any, dict[str, Any], int, int, int, int]] = [
        ("`apen`, N = 1024", apen, pip_peers(), N, 15, 50, 200),
        ("`sampen`, N = 1024", sampen, usual, N, 15, 50, 150),
        ("`multiscale_entropy` of 20,000 samples", multiscale_entropy, scales, 20_000, 3, 35, 100),
    ]
    for work, own, rivals, n, rounds, least, aim in contests:
        for name, rival in rivals.items():
            # Its sample entropy has one more template of length m. It is timed all the same.
            allowed = 0.01 if name == "polars-ds" and own is not apen else 1e-10
            if not np.allclose(rival(eeg[:n]), own(eeg[:n]), rtol=0, atol=allowed):
                sys.exit(f"{work}: {name} gives {rival(eeg[:n])}, and apenmon {own(eeg[:n])}")
        ours = from_scratch(own, 100 if n == N else 5, n)
        jobs = {name: from_scratch(rival, 5 if n == N else 1, n) for name, rival in rivals.items()}
        for stretch in np.array_split(eeg, rounds):
            for job in (ours, *jobs.values()):
                job.run(stretch)
        name = min(jobs, key=lambda name: speed_up(jobs[name].rounds, ours.rounds))
        yield Figure(f"{work}, against {name}", jobs[name].rounds, ours.rounds, least, aim).row()


def many_epochs(_: Versions) -> Iterator[list[str]]:
    epochs = real_eeg()[: 2000 * N].reshape(-1, N)
    if apen(epochs).tolist() != [apen(epoch) for epoch in epochs]:
        sys.exit("The array gives other values than the loop.")

    def elapsed(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    pairs = [
        (elapsed(lambda: [apen(epoch) for epoch in epochs]), elapsed(lambda: apen(epochs)))
        for _ in range(21)
    ]
    looped, at_once = map(list, zip(*pairs, strict=True))
    work = f"2,000 epochs on {core_count()} cores, against a loop"
    yield Figure(work, looped, at_once, 1.7, 2).row()


def live(versions: Versions) -> Iterator[list[str]]:
    python(ROOT, "-m", "apenmon.pipeline.warm_up")
    percent = 100 * wide_load(versions.folder)
    measured = f"{percent:.1f} % of a core{' MISSED' * (percent > 10)}"
    yield ["64 channels at 1000 Hz, live", measured, "10 %", "4 %", ""]


def main(names: list[str]) -> None:
    runs = {
        "engine": engine,
        "case": whole_case,
        "peers": against_peers,
        "epochs": many_epochs,
        "live": live,
    }
    if unknown := set(names) - set(runs):
        sys.exit(f"There is no run {min(unknown)}. The runs are: {', '.join(runs)}.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # as users have it
    if "NUMBA_CPU_FEATURES" not in os.environ and (off := instruction_sets().get("AVX-512 off")):
        # numba has read its settings already, so a new process must do the work.
        again = [sys.executable, "-m", "benchmarks.speed", *names]
        sys.exit(subprocess.run(again, env=os.environ | off, check=False).returncode)
    with confined() as folder:
        versions = Versions(folder)
        rows = [row for name in names or runs for row in runs[name](versions)]
    print(machine(), table(("work", "measured", "at least", "aim", "times"), rows), sep="\n\n")


if __name__ == "__main__":
    main(sys.argv[1:])
