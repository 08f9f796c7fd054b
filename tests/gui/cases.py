"""Made-up recordings, with something known at each time."""

from functools import cache

import edfio
import numpy as np

from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.core.streams import Channel, Marker, Recording, Stream, Track
from apenmon.pipeline.reading import Reading
from apenmon.simulator.case import simulate_case
from tests.eeg.tools import made_up_eeg

CLIPPED_S, SUPPRESSED_S, GAP_S = (40, 50), (70, 90), (110, 130)
LENGTH_S = 720
PATIENT = {"age": 45, "weight_kg": 70, "height_cm": 170, "sex": "F"}
ANNOTATIONS = (Marker(25.0, "Intubation"), Marker(150.0, "<b>Incision</b>"))


def short_settings(**tables):
    eeg = {"epoch": 256, "hop": 250, "trend_s": 8}
    return load_settings(None, {"eeg": eeg, "heart": {"epoch": 40}, "measures": []} | tables)


def eeg_case(labels=("Fp1", "Fp2"), gas=True, **tables):
    times = np.arange(125 * LENGTH_S) / 125
    samples = np.random.default_rng(0).normal(0, 10, (len(times), len(labels)))
    samples += np.outer(np.sin(2 * np.pi * 9 * times), 15 + 25 * np.arange(len(labels)) % 60)

    def during(stretch):
        return (times >= stretch[0]) & (times < stretch[1])

    samples[during(CLIPPED_S)] = (20 * samples[during(CLIPPED_S)]).clip(-300, 300)
    samples[during(SUPPRESSED_S)] /= 30
    channels = tuple(Channel(label, "uV", "eeg", (-300, 300)) for label in labels)
    kept = ~during(GAP_S)
    tracks = [
        Track.from_arrays(Stream("amp", 125, channels, "EEG", True), times[kept], samples[kept])
    ]
    if gas:
        stream = Stream("gas", 1, (Channel("EtDES", "%"),), exact_times=True)
        tracks.append(Track.from_arrays(stream, times[::125], np.full((LENGTH_S, 1), 3.3)))
    recording = Recording("made-up", tuple(tracks), LENGTH_S, ANNOTATIONS)
    return plan_case(recording, short_settings(**tables))


def theatre_case(labels=("Fp1",), monitor=None, markers=(), seconds=60, gap_s=(0, 0), **tables):
    """`monitor` gives the unit and the value of each channel of a patient monitor."""
    eeg = np.outer(made_up_eeg(seconds), 1 + np.arange(len(labels)) / 10)
    stream = Stream("amp", 125, tuple(Channel(label, "uV", "eeg") for label in labels), "EEG", True)
    times = np.arange(len(eeg)) / 125
    kept = (times < gap_s[0]) | (times >= gap_s[1])
    tracks = [Track.from_arrays(stream, times[kept], eeg[kept])]
    if monitor:
        channels = tuple(Channel(label, unit) for label, (unit, _) in monitor.items())
        values = np.tile([float(value) for _, value in monitor.values()], (seconds, 1))
        stream = Stream("monitor", 1, channels, exact_times=True)
        tracks.append(Track.from_arrays(stream, np.arange(float(seconds)), values))
    usual = {"measures": [], "patient": PATIENT, "input": {"channels": list(labels)}}
    recording = Recording("made-up", tuple(tracks), seconds, tuple(markers))
    return plan_case(recording, load_settings(None, usual | tables))


@cache
def _simulated():
    return simulate_case()


def simulated_case(*kinds, **tables):
    return plan_case(_simulated(), short_settings(input={"kind": kinds}, **tables))


def write_ecg(path):
    """A beat every 0.8 s or so."""
    times = np.arange(250 * 90) / 250
    beats = 0.5 + np.cumsum(0.8 + np.random.default_rng(0).normal(0, 0.02, 110))
    ecg = np.exp(-(((times[:, None] - beats) / 0.012) ** 2)).sum(axis=1)
    edfio.Edf([edfio.EdfSignal(ecg, 250, label="ECG", physical_dimension="mV")]).write(path)
    return beats


def analysed(case, until_s):
    """What `analyze` gives."""
    readings = []
    for output in case.outputs():
        if isinstance(output, Reading):
            if output.time_s > until_s + 130:
                break
            readings += [output] if output.time_s <= until_s else []
    return readings
