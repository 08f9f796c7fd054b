"""What lost samples do to the trend of real EEG: python -m benchmarks.holes."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from numpy.typing import NDArray

from apenmon.case.config import load_settings
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel, Chunk, Floats
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.route import SignalRunner
from benchmarks._common import data_folder, table

HOP = 625
SECONDS = 900

Loss = Callable[[Floats], NDArray[np.bool_]]
"""Tells from the samples' times which of them are lost."""


class Cost(NamedTuple):
    shown: float
    """The share of the intact recordings' trend readings that are still shown."""
    bias: float
    error: float
    """The mean absolute difference of the trend."""
    error_95: float
    bsr_error: float


def regular(hole_s: float, every_s: float) -> Loss:
    return lambda times: (times + 1e-6) % every_s >= every_s - hole_s


def random_packets(packet_s: float, share: float) -> Loss:
    def lost(times: Floats) -> NDArray[np.bool_]:
        packets = (times / packet_s + 1e-6).astype(int)
        return (np.random.default_rng(0).random(packets[-1] + 1) < share)[packets]

    return lost


TARGET_LOSS = regular(0.18, 6)
LOSSES = {
    "0.18 s every 6 s": TARGET_LOSS,
    "0.48 s every 10 s": regular(0.48, 10),
    "2 % of packets of 8 ms": random_packets(0.008, 0.02),
    "2 % of packets of 47 ms": random_packets(0.047, 0.02),
    "2 % of packets of 0.2 s": random_packets(0.2, 0.02),
    "16 ms every 0.18 s (9 %)": regular(0.016, 0.18),
    "40 ms every 0.45 s (9 %)": regular(0.04, 0.45),
    "3 packets of every 7": regular(3 * 0.047, 7 * 0.047),
}


def trend_and_bsr(times: Floats, samples: Floats, rate: float) -> dict[float, tuple[float, float]]:
    plan = SignalPlan("eeg", "eeg", rate, (0,), (Channel("EEG", "uV"),), (Lead("EEG", 0),), True)
    settings = load_settings(None, {"eeg": {"hop": HOP}})
    runner = SignalRunner(plan, settings, details=False, executor=None)
    outputs = runner.push(Chunk(times, samples[:, None]), 0.0) + runner.finish()
    readings = [output for output in outputs if isinstance(output, Reading)]
    return {round(row.time_s, 2): (row.trend, row.bsr) for row in readings}


def cost_of(loss: Loss, paths: list[Path], seconds: float = SECONDS) -> Cost:
    """Compare the start of each recording with itself after the lost rows are taken out."""
    pairs = []
    for path in paths:
        signal = edfio.read_edf(path).signals[0]
        rate = signal.sampling_frequency
        samples = signal.data[: round(seconds * rate)]
        times = np.arange(len(samples)) / rate
        kept = ~loss(times)
        damaged = trend_and_bsr(times[kept], samples[kept], rate)
        for time_s, intact in trend_and_bsr(times, samples, rate).items():
            if np.isfinite(intact[0]):
                pairs.append(np.subtract(damaged.get(time_s, (np.nan, np.nan)), intact))
    trend, bsr = (values[np.isfinite(values)] for values in np.array(pairs).T)
    if not len(trend):
        return Cost(0.0, np.nan, np.nan, np.nan, np.nan)
    errors = np.abs(trend)
    error_95 = float(np.percentile(errors, 95))
    return Cost(len(trend) / len(pairs), trend.mean(), errors.mean(), error_95, np.abs(bsr).mean())


def recordings() -> list[Path]:
    folders = ("anaesthesia", "theatre")
    return [path for folder in folders for path in sorted((data_folder() / folder).glob("*.edf"))]


def main() -> None:
    rows = []
    for name, loss in LOSSES.items():
        cost = cost_of(loss, recordings())
        errors = (f"{cost.bias:+.3f}", f"{cost.error:.3f}", f"{cost.error_95:.3f}")
        figures = (*errors, f"{cost.bsr_error:.1f}") if cost.shown else ("",) * 4
        rows.append((name, f"{100 * cost.shown:.0f} %", *figures))
    print(table(("lost", "trend shown", "bias", "mean error", "95th centile", "`bsr` error"), rows))


if __name__ == "__main__":
    main()
