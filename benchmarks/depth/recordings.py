"""The public recordings with what is known of their state, and their readings."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import edfio
import numpy as np
from numpy.typing import NDArray

from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel, Floats
from apenmon.eeg.depth_index import Model, fitted_model
from apenmon.eeg.settings import EegSettings
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings

HOP = 625
AWAKE_LABELS = ("awake", "eye", "before-induction")
DEPTH_LABELS = ("before-induction", "maintenance")
AWAKE_BIS, ASLEEP_BIS = 80, 60
_STATE_S = 30.0
_BIS_STEP_S = 5.0
# Spans drawn by hand leave slivers between them.
_WHOLLY = 0.97
# The one induction from a SedLine, as read from its trace.
_INDUCTION = [(0.0, 170.0, "awake"), (300.0, 1e4, "maintenance")]
_LABELS = {"awake": "awake", "general": "maintenance", "deep": "maintenance"}


@dataclass(frozen=True)
class Recording:
    name: str
    folder: str
    samples: Floats
    rate: float
    limits: tuple[float, float] | None
    spans: list[tuple[float, float, str]]
    bis: Floats
    state: str = ""
    """The label of all of it, if it has one."""

    @property
    def source(self) -> str:
        """The device and study. `paired` and `rest` are two parts of one."""
        return "rest" if self.folder == "paired" else self.folder

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def part(self, start_s: float, seconds: float, state: str = "") -> "Recording":
        first = round(start_s * self.rate)
        samples = self.samples[first : first + round(seconds * self.rate)]
        return replace(self, samples=samples, spans=[], bis=np.empty(0), state=state)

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
        return labelled | (self.bis_at(times) >= AWAKE_BIS) | (self.state == "awake")

    def asleep_at(self, times: Floats) -> NDArray[np.bool_]:
        labelled = self.share(("maintenance",), times, _STATE_S) > _WHOLLY
        return labelled | (self.bis_at(times) <= ASLEEP_BIS) | (self.state == "maintenance")

    def readings(self, hop: int = HOP, model: Model | None = None) -> list[Reading]:
        """Run the product's own chain, with this model in place of the one that it ships."""
        channel = Channel("EEG", "uV", limits=self.limits)
        plan = SignalPlan("eeg", "eeg", self.rate, (0,), (channel,), (Lead("EEG", 0),))
        used = model or fitted_model()
        with (
            patch("apenmon.eeg.depth.fitted_model", lambda: used),
            patch("apenmon.eeg.second_opinion.fitted_model", lambda: used),
        ):
            chain = EegChain(plan, Settings(eeg=EegSettings(hop=hop)))
        outputs = chain.push(np.arange(len(self.samples)) / self.rate, self.samples[:, None])
        return [output for output in outputs if isinstance(output, Reading)]


@dataclass(frozen=True)
class Scored:
    """The readings of one recording, with its state at each."""

    recording: Recording
    readings: list[Reading]
    times: Floats
    index: Floats
    awake: NDArray[np.bool_]
    asleep: NDArray[np.bool_]
    bis: Floats

    @classmethod
    def of(cls, recording: Recording, model: Model | None = None) -> "Scored":
        readings = recording.readings(model=model)
        times = column(readings, "time_s")
        states = recording.awake_at(times), recording.asleep_at(times), recording.bis_at(times)
        return cls(recording, readings, times, column(readings, "depth_index"), *states)

    def term(self, name: str) -> Floats:
        return np.array([getattr(row.index_terms, name, np.nan) for row in self.readings])


def load(path: Path) -> Recording:
    edf = edfio.read_edf(path)
    eeg, labels = edf.signals[0], path.with_suffix(".labels.csv")
    rows = list(csv.reader(labels.read_text("utf-8").splitlines()))[1:] if labels.exists() else []
    spans = [(float(start_s), float(end_s), label) for start_s, end_s, label in rows]
    bis = np.round(edf.get_signal("BIS").data, 1) if "BIS" in edf.labels else np.empty(0)
    low, high = eeg.physical_range
    # Each person in paired/ has two files, which must be left out of a fit together.
    name, folder = path.stem.split("-")[0], path.parent.name
    state = "awake" if folder == "paired" else ""
    return Recording(name, folder, eeg.data, eeg.sampling_frequency, (low, high), spans, bis, state)


def load_all(data: Path) -> list[Recording]:
    folders = ("anaesthesia", "theatre", "paired")
    found = [load(path) for folder in folders for path in sorted((data / folder).glob("*.edf"))]
    listing = (data / "monitors" / "recordings.csv").read_text("utf-8")
    for row in csv.DictReader(listing.splitlines()):
        spans = _INDUCTION if row["state"] == "induction" else []
        recording = load(data / "monitors" / row["file"])
        found.append(replace(recording, spans=spans, state=_LABELS.get(row["state"], "")))
    return found


def column(readings: list[Reading], name: str) -> Floats:
    return np.array([getattr(reading, name) for reading in readings], float)
