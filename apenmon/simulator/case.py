"""A simulated case. It shows that the plumbing works, and nothing about patients."""

import numpy as np

from apenmon.core.streams import Channel, Floats, Recording, Role, Stream, Track
from apenmon.simulator.course import Course, Physiology, plan_course
from apenmon.simulator.eeg import EEG_RATE_HZ, simulate_eeg
from apenmon.simulator.heart import ECG_RATE_HZ, simulate_beats, simulate_ecg
from apenmon.simulator.intravenous import simulated_propofol

GAS_LABEL = "EtDES"


def simulate_case(seed: int = 0, drug: str = "desflurane") -> Recording:
    """48 minutes of EEG, ECG, RR intervals, and end-tidal desflurane or a pump's channels."""
    if drug == "propofol":
        truth = simulated_propofol(seed)
        course, levels = truth.course, truth.levels
        drug_tracks = [
            _track("Propofol Cp", "µg/ml", "other", 1.0, levels["propofol"].cp),
            _track("Propofol Ce", "µg/ml", "other", 1.0, levels["propofol"].ce),
            _track("Remifentanil Ce", "ng/ml", "other", 1.0, levels["remifentanil"].ce),
        ]
    else:
        course = simulated_course(seed)
        drug_tracks = [_track(GAS_LABEL, "vol%", "gas", 1.0, course.end_tidal)]
    eeg_random, beat_random, ecg_random = np.random.default_rng([seed, 1]).spawn(3)
    eeg = simulate_eeg(course, eeg_random)
    beats = simulate_beats(course, beat_random)
    ecg = simulate_ecg(course, beats, ecg_random)
    return Recording(
        name=f"Simulated {drug} case {seed}",
        tracks=(
            _track("EEG", "µV", "eeg", EEG_RATE_HZ, eeg),
            _track("ECG", "mV", "ecg", ECG_RATE_HZ, ecg),
            _track("RR", "ms", "rr", 0.0, 1000 * np.diff(beats), times=beats[1:]),
            *drug_tracks,
        ),
        duration_s=course.duration_s,
        markers=course.markers,
    )


def simulated_course(seed: int) -> Course:
    """The ground truth of `simulate_case(seed)`: the patient, and the effect-site concentration."""
    random = np.random.default_rng([seed, 0])
    return plan_course(Physiology.draw(random), random)


def _track(
    label: str, unit: str, role: Role, rate: float, values: Floats, times: Floats | None = None
) -> Track:
    stream = Stream(
        name=label,
        rate=rate,
        channels=(Channel(label, unit, role),),
        type="Gas" if role == "gas" else label,
        exact_times=True,
        simulated=True,
    )
    if times is None:
        times = np.arange(len(values), dtype=np.float64) / rate
    return Track.from_arrays(stream, times, values[:, None])
