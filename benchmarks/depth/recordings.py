"""The public recordings with what is known of their state, and their readings."""

import csv
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from apenmon.case.config import load_settings
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel, Floats
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import Reading

HOP = 625
AWAKE_LABELS = ("awake", "eye", "before-induction")
DEPTH_LABELS = ("before-induction", "maintenance")
AWAKE_BIS, ASLEEP_BIS = 80, 60
_STATE_S = 30.0
_BIS_STEP_S = 5.0
# Spans drawn by hand leave slivers between them.
_WHOLLY = 0.97


@dataclass(frozen=True)
class Recording:
    name: str
    folder: str
    samples: Floats
    rate: float
    limits: tuple[float, float] | None
    spans: list[tuple[float, float, str]]
    bis: Floats

    def share(self, labels: tuple[str, ...], ends_s: Floats, seconds: float) -> Floats:
        """How much of the `seconds` before each of `ends_s` has one of these labels."""
        tenths = np.zeros(int(10 * len(self.samples) / self.rate) + 10)
        for start_s, end_s, label in self.spans:
            if label in labels:
                tenths[round(10 * start_s) : round(10 * end_s)] = 1
        total, ends = np.cumsum(np.r_[0, tenths]), (10 * ends_s).astype(int)
        return (total[ends] - total[np.maximum(0, ends - round(10 * seconds))]) / (10 * seconds)

    def is_drawn(self, ends_s: Floats, seconds: float) -> NDArray[np.bool_]:
        """Whether people labelled all of the `seconds` before each of `ends_s`."""
        drawn = tuple({label for *_, label in self.spans} - set(DEPTH_LABELS))
        return self.share(drawn, ends_s, seconds) > _WHOLLY

    def bis_at(self, times: Floats) -> Floats:
        if not len(self.bis):
            return np.full(len(times), np.nan)
        bis = self.bis[np.minimum(times / _BIS_STEP_S, len(self.bis) - 1).astype(int)]
        return np.where(bis >= 0, bis, np.nan)

    def awake_at(self, times: Floats) -> NDArray[np.bool_]:
        labelled = self.share(AWAKE_LABELS, times, _STATE_S) > _WHOLLY
        return labelled | (self.bis_at(times) >= AWAKE_BIS) | (self.folder == "paired")

    def asleep_at(self, times: Floats) -> NDArray[np.bool_]:
        labelled = self.share(("maintenance",), times, _STATE_S) > _WHOLLY
        return labelled | (self.bis_at(times) <= ASLEEP_BIS)

    def readings(self, hop: int = HOP) -> list[Reading]:
        channel = Channel("EEG", "uV", limits=self.limits)
        plan = SignalPlan("eeg", "eeg", self.rate, (0,), (channel,), (Lead("EEG", 0),))
        chain = EegChain(plan, load_settings(None, {"eeg": {"hop": hop}}))
        outputs = chain.push(np.arange(len(self.samples)) / self.rate, self.samples[:, None])
        return [output for output in outputs if isinstance(output, Reading)]


def load(path: Path) -> Recording:
    edf = edfio.read_edf(path)
    eeg, labels = edf.signals[0], path.with_suffix(".labels.csv")
    rows = list(csv.reader(labels.read_text("utf-8").splitlines()))[1:] if labels.exists() else []
    spans = [(float(start_s), float(end_s), label) for start_s, end_s, label in rows]
    bis = np.round(edf.get_signal("BIS").data, 1) if "BIS" in edf.labels else np.empty(0)
    low, high = eeg.physical_range
    # Each person in paired/ has two files, which must be left out of a fit together.
    name = path.stem.split("-")[0]
    return Recording(
        name, path.parent.name, eeg.data, eeg.sampling_frequency, (low, high), spans, bis
    )


def load_all(data: Path) -> list[Recording]:
    folders = ("anaesthesia", "theatre", "paired")
    return [load(path) for folder in folders for path in sorted((data / folder).glob("*.edf"))]


def column(readings: list[Reading], name: str) -> Floats:
    return np.array([getattr(reading, name) for reading in readings], float)
