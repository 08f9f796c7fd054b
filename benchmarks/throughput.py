"""The speed of the whole EEG pipeline: python -m benchmarks.throughput."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import redirect_stderr
from functools import partial
from io import StringIO
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

from apenmon.cli.analyze import command as analyze
from apenmon.config.settings import Settings
from apenmon.core.streams import Channel, Floats
from apenmon.pipeline.eeg.chain import EegChain
from apenmon.pipeline.plan import Lead, SignalPlan
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.session.warm_up import warm_up
from benchmarks._common import data_folder, machine, table

CHANNELS, RATE = 64, 1000
# Long enough that the first 8 s, which make no reading, flatter nothing by more than 5 %.
SECONDS = 160
PUSH = 20
REPEATS = 3
_NO_PLUGINS = "--measure=none"


def many_channels(eeg: Floats) -> Floats:
    """Different stretches of one real EEG, raised to 1000 Hz, with a little noise and hum."""
    length = SECONDS * 125
    starts = np.linspace(0, len(eeg) - length, CHANNELS).astype(int)
    stretches = np.column_stack([eeg[start : start + length] for start in starts])
    samples = resample_poly(stretches, RATE // 125, 1)
    samples += np.random.default_rng(0).normal(0, 1, samples.shape)
    samples += 10 * np.sin(2 * np.pi * 50 * np.arange(len(samples)) / RATE)[:, None]
    return np.ascontiguousarray(samples)


def run_analyze(path: Path, output: Path, *options: str) -> None:
    with redirect_stderr(StringIO()):
        analyze([str(path), "-o", str(output), *options], standalone_mode=False)


def wide_plan() -> SignalPlan:
    channels = tuple(Channel(f"EEG {number}", "uV") for number in range(CHANNELS))
    leads = tuple(Lead(channel.label, number) for number, channel in enumerate(channels))
    return SignalPlan("eeg", "eeg", RATE, tuple(range(CHANNELS)), channels, leads)


def run_live(samples: Floats, executor: Executor | None, details: bool = False) -> None:
    chain = EegChain(wide_plan(), Settings(), details=details, executor=executor)
    times = np.arange(len(samples)) / RATE
    for start in range(0, len(samples), PUSH):
        chain.push(times[start : start + PUSH], samples[start : start + PUSH])


def best_times(jobs: dict[str, Callable[[], None]]) -> dict[str, tuple[float, float]]:
    """The least processor time and the least elapsed time of each, taking turns."""
    seconds: dict[str, list[tuple[float, float]]] = {name: [] for name in jobs}
    for _ in range(REPEATS):
        for name, job in jobs.items():
            processor, clock = time.process_time(), time.perf_counter()
            job()
            seconds[name].append((time.process_time() - processor, time.perf_counter() - clock))
    return {name: tuple(np.min(runs, axis=0)) for name, runs in seconds.items()}


def main() -> None:
    case = data_folder() / "anaesthesia" / "case01.edf"
    recording = edfio.read_edf(case)
    samples = many_channels(recording.get_signal("EEG").data)
    warm_up([wide_plan()], Settings())
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as threads:
        wide, output = Path(folder, "wide.edf"), Path(folder, "readings.csv")
        signals = [
            edfio.EdfSignal(
                column,
                RATE,
                label=f"EEG {number}",
                physical_dimension="uV",
                physical_range=(-1000, 1000),
            )
            for number, column in enumerate(samples.T)
        ]
        edfio.Edf(signals).write(wide)
        times = best_times(
            {
                "one": partial(run_analyze, case, output, _NO_PLUGINS),
                "plugins": partial(run_analyze, case, output),
                "wide": partial(run_analyze, wide, output, _NO_PLUGINS),
                "wide threads": partial(run_analyze, wide, output, "--jobs=2", _NO_PLUGINS),
                "live": partial(run_live, samples, None),
                "drawn": partial(run_live, samples, None, details=True),
                "live threads": partial(run_live, samples, threads),
            }
        )

    def speed(name: str, signal_s: float) -> str:
        return f"{signal_s / times[name][0]:,.0f}× real time for each channel and core"

    def load(name: str) -> str:
        return f"{100 * times[name][0] / SECONDS:.1f} % of one core"

    def gain(name: str) -> str:
        return f"{times[name][1] / times[f'{name} threads'][1]:.2f}× as fast as on one"

    plugins = ", ".join(PluginMeasures(None).labels) or "none installed"
    many = f"{CHANNELS} channels at {RATE} Hz"
    rows = [
        ["`analyze`, one channel at 125 Hz", speed("one", recording.duration), "700×"],
        [
            f"The same with the measures of plugins ({plugins})",
            speed("plugins", recording.duration),
            "",
        ],
        [f"`analyze`, {many}", speed("wide", CHANNELS * SECONDS), "700×"],
        ["The same on two threads", gain("wide"), ""],
        [f"{many}, pushed every {PUSH} ms", load("live"), "Under 15 %"],
        ["The same with traces and spectra for the window", load("drawn"), ""],
        ["The same without them, on two threads", f"{load('live threads')}, {gain('live')}", ""],
    ]
    print(table(["work", "measured", "target"], rows))
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
