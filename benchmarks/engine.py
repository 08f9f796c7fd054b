"""The engine against its peers and its targets: python -m benchmarks.engine

Needs the `bench` extra. Each measurement runs in a process of its own, on one thread.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

import llvmlite.binding as llvm

from apenmon.entropy.limits import RULES
from benchmarks._common import data_folder, machine, table

Rounds = dict[str, list[float]]
PEERS = ("antropy", "NeuroKit2", "polars-ds")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_LARGE_SERIES = """
import threading, time, psutil
from apenmon import apen
from benchmarks.engine_peers import real_eeg
x = real_eeg()[:100_000].copy()
apen(x[:100])
process, done = psutil.Process(), threading.Event()
sizes = [process.memory_info().rss]
def watch():
    while not done.wait(0.005):
        sizes.append(process.memory_info().rss)
watcher = threading.Thread(target=watch)
watcher.start()
start = time.perf_counter()
apen(x)
seconds = time.perf_counter() - start
done.set()
watcher.join()
import tracemalloc
tracemalloc.start()
apen(x)
# Freed memory is reused without raising the resident size, so count allocations too.
print([seconds, max(max(sizes) - sizes[0], tracemalloc.get_traced_memory()[1])])
"""


def run(arguments: list[str], environment: dict[str, str]) -> str:
    return subprocess.run(
        [sys.executable, *arguments],
        env={**os.environ, **_ONE_THREAD, **environment},
        cwd=Path(__file__).resolve().parents[1],
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
    ).stdout


def instruction_sets() -> dict[str, dict[str, str]]:
    """The environments that compile with AVX-512 and without it, by name."""
    features = llvm.get_host_cpu_features()
    if not features.get("avx512f"):
        return {"native": {}}
    for name in features:
        if name.startswith(("avx512", "avx10", "evex512")):
            features[name] = False
    return {"AVX-512": {}, "AVX-512 off": {"NUMBA_CPU_FEATURES": features.flatten()}}


def speed_up(rival: list[float], ours: list[float]) -> float:
    return median(theirs / own for theirs, own in zip(rival, ours, strict=True))


def duration(rounds: float | list[float]) -> str:
    seconds = median(rounds) if isinstance(rounds, list) else rounds
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def against_targets(runs: dict[str, Rounds]) -> str:
    search, long_peers = ["NeuroKit2 search"], [f"long {peer}" for peer in PEERS]
    rows = []
    for work, ours, rivals, rival_name, target in (
        ("`apen(x)`", "apen", PEERS, "the fastest pip peer", 50),
        ("`update`, hop 1, r = 0.2", "hop 1", PEERS, "the same", 300),
        ("Exact `max` of 100 r", "max", search, "NeuroKit2's `maxApEn`", 600),
        ("Profile of 100 r", "profile", search, "the same", 200),
        ("`apen(x)`, N = 10,240", "long apen", long_peers, "the fastest pip peer", 30),
    ):
        row = [work, f"{target}× {rival_name}"]
        for seconds in runs.values():
            ratio = min(speed_up(seconds[rival], seconds[ours]) for rival in rivals)
            row.append(f"{duration(seconds[ours])}, {ratio:,.0f}×{' MISSED' * (ratio < target)}")
        rows.append(row)
    return table(["work", "target", *runs], rows)


def against_a_fresh_start(runs: dict[str, Rounds]) -> str:
    cases = [(125, r, f"hop 125 {r}") for r in ("0.2", *RULES)] + [(1, "max", "hop 1 max")]
    rows = []
    for hop, r, name in cases:
        row = [str(hop), f"`{r}`"]
        for seconds in runs.values():
            ratio = speed_up(seconds[f"afresh {r}"], seconds[name])
            row.append(f"{duration(seconds[name])}, {ratio:.2f}×")
        rows.append(row)
    return table(["hop", "r", *runs], rows)


def peers_alone(seconds: Rounds) -> str:
    rows = [
        [name, duration(seconds[name]), duration(seconds[f"long {name}"])]
        for name in (*PEERS, "double loop")
    ]
    rows.append(["NeuroKit2's `maxApEn`", duration(seconds["NeuroKit2 search"]), ""])
    return table(["peer", "N = 1024", "N = 10,240"], rows)


def main() -> None:
    data_folder()
    large_s, large_bytes = json.loads(run(["-c", _LARGE_SERIES], {}))
    runs = {
        name: json.loads(run(["-m", "benchmarks.engine_timing"], environment))
        for name, environment in instruction_sets().items()
    }
    native = next(iter(runs.values()))
    others = [
        ["`apen(x)`, N = 100,000", duration(large_s)],
        ["Its memory above the idle process (target: under 200 MB)", f"{large_bytes / 1e6:.0f} MB"],
        ["`select_m(x)`", duration(native["select_m"])],
    ]
    sections = (
        f"Measured on {machine()}.",
        "## Against the peers",
        against_targets(runs),
        peers_alone(native),
        "## `update` against `apen` on the same windows",
        against_a_fresh_start(runs),
        "## Size",
        table(["work", "cost"], others),
    )
    print("\n\n".join(sections))


if __name__ == "__main__":
    main()
