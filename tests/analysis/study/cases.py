"""Short simulated cases, as recordings and as files."""

import csv
from functools import cache

import edfio
import numpy as np

from apenmon.analysis.study.patient import study_case
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.simulator.case import simulate_case, simulated_course

SECONDS = 1500
QUICK = {"measures": [], "eeg": {"hop": 625, "r": 0.2}}


@cache
def signals(seed):
    """The two cycles before the suppression, with an index that falls with the effect site."""
    recording = simulate_case(seed)
    eeg = np.concatenate([chunk.samples[:, 0] for chunk in recording.tracks[0].read([0])])
    course = simulated_course(seed)
    return {
        "EEG": eeg[: 250 * SECONDS],
        "EtDES": course.end_tidal[:SECONDS],
        "BIS": 98 / (1 + (course.effect_site[:SECONDS] / 6) ** 2),
    }


def describe(label):
    return {"EEG": (250, "uV"), "EtDES": (1, "vol%"), "EtSEV": (1, "vol%")}.get(
        label.split()[0], (1, "")
    )


def recording_of(channels):
    tracks = []
    for label, values in channels.items():
        rate, unit = describe(label)
        stream = Stream(label, rate, (Channel(label, unit),), exact_times=True)
        tracks.append(Track.from_arrays(stream, np.arange(len(values)) / rate, values[:, None]))
    return Recording("case", tuple(tracks), SECONDS)


def studied(channels, *, overrides=QUICK, config=None, subject=None, **protocol):
    settings = load_settings(config, overrides)
    recording = channels if isinstance(channels, Recording) else recording_of(channels)
    subject = Subject(None, "case", **(subject or {}))
    return study_case(plan_case(recording, settings), subject, Protocol(settings, **protocol))


def write_edf(path, channels, *, simulated=True):
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(
        [
            edfio.EdfSignal(
                values,
                describe(label)[0],
                label=label,
                physical_dimension=describe(label)[1],
                physical_range=(-500, 500) if label.startswith("EEG") else (-1, 100),
            )
            for label, values in channels.items()
        ],
        recording=edfio.Recording(additional=("SIMULATED",) * simulated),
    ).write(path)
    return path


def table(report, name):
    path = report.with_name(f"{report.stem}-{name}.csv")
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
