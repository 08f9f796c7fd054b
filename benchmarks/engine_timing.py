"""Timings in this process, for `benchmarks.engine`. Prints the seconds of each round as JSON."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from apenmon import SlidingApEn, apen, apen_profile, select_m, select_r
from apenmon.entropy.limits import RULES
from apenmon.entropy.rules import GRIDS
from benchmarks.engine_peers import Floats, double_loop, neurokit_search, pip_peers, real_eeg

ROUNDS = 15
N = 1024
LONG_N = 10_240
# Processor time leaves out other programs, but Windows counts it in steps of 16 ms.
_clock = time.perf_counter if sys.platform == "win32" else time.process_time


@dataclass
class Job:
    """`prepare` takes a stretch of EEG and gives the calls to time, each on other samples."""

    prepare: Callable[[Floats], Iterator[Callable[[], object]]]
    calls: int
    rounds: list[float] = field(default_factory=list)

    def run(self, eeg: Floats) -> None:
        calls = list(islice(self.prepare(eeg), self.calls))
        start = _clock()
        for call in calls:
            call()
        self.rounds.append((_clock() - start) / len(calls))


def from_scratch(function: Callable[[Floats], object], calls: int, n: int = N, hop: int = 0) -> Job:
    def prepare(eeg: Floats) -> Iterator[Callable[[], object]]:
        if calls > 1:
            function(eeg[:n])  # as filling the window does for `sliding`
        step = hop or n
        for start in range(step, len(eeg) - n, step):
            yield partial(function, eeg[start : start + n])

    return Job(prepare, calls)


def sliding(r: float | str, hop: int, calls: int) -> Job:
    def prepare(eeg: Floats) -> Iterator[Callable[[], object]]:
        engine = SlidingApEn(N, r=r)
        engine.update(eeg[:N])
        for start in range(N, len(eeg) - hop, hop):
            yield partial(engine.update, eeg[start : start + hop])

    return Job(prepare, calls)


def check_agreement(peers: dict[str, Callable[[Floats], float]], epoch: Floats) -> None:
    for name, peer in peers.items():
        if not math.isclose(peer(epoch), apen(epoch), abs_tol=1e-10):
            sys.exit(f"{name} gives {peer(epoch)}, and apenmon {apen(epoch)}")
    if neurokit_search(epoch) != select_r(epoch):
        sys.exit(f"NeuroKit2 chooses r = {neurokit_search(epoch)}, and apenmon {select_r(epoch)}")


def main() -> None:
    eeg = real_eeg()
    peers = pip_peers()
    check_agreement({**peers, "double loop": double_loop}, eeg[:N])
    jobs = {
        **{name: from_scratch(peer, 5) for name, peer in peers.items()},
        "double loop": from_scratch(double_loop, 20),
        "apen": from_scratch(apen, 500, hop=125),
        "hop 1": sliding(0.2, 1, 2000),
        "max": from_scratch(partial(apen, r="max"), 30),
        "profile": from_scratch(apen_profile, 10),
        "select_m": from_scratch(select_m, 1),
        "NeuroKit2 search": from_scratch(neurokit_search, 1),
        **{f"long {name}": from_scratch(peer, 1, LONG_N) for name, peer in peers.items()},
        "long double loop": from_scratch(double_loop, 1, LONG_N),
        "long apen": from_scratch(apen, 8, LONG_N),
    }
    close_pairs = {"hop 1 max": sliding("max", 1, 60)}
    for r in ("max", 0.2, *RULES[1:]):
        calls = 20 if r in GRIDS else 100
        close_pairs[f"afresh {r}"] = from_scratch(partial(apen, r=r), calls, hop=125)
        close_pairs[f"hop 125 {r}"] = sliding(r, 125, calls)
    # The contestants take turns on each stretch, so that a busy moment slows them alike.
    for group, rounds in ((jobs, ROUNDS), (close_pairs, 6 * ROUNDS)):
        for stretch in np.array_split(eeg, rounds):
            for job in group.values():
                job.run(stretch)
    print(json.dumps({name: job.rounds for name, job in (jobs | close_pairs).items()}))


if __name__ == "__main__":
    main()
