"""A simulated desflurane case. It shows that the plumbing works, and nothing about patients."""

import numpy as np

from apenmon.core.streams import Channel, Floats, Recording, Role, Stream, Track
from apenmon.simulator.course import Course, Patient, plan_course
from apenmon.simulator.eeg import EEG_RATE_HZ, simulate_eeg
from apenmon.simulator.heart import ECG_RATE_HZ, simulate_beats, simulate_ecg

GAS_LABEL = "EtDES"


def simulate_case(seed: int = 0) -> Recording:
    """48 minutes of EEG, ECG, RR intervals and end-tidal desflurane, in that order."""
    course = simulated_course(seed)
    eeg_random, beat_random, ecg_random = np.random.default_rng([seed, 1]).spawn(3)
    eeg = simulate_eeg(course, eeg_random)
    beats = simulate_beats(course, beat_random)
    ecg = simulate_ecg(course, beats, ecg_random)
    return Recording(
        name=f"Simulated desflurane case {seed}",
        tracks=(
            _track("EEG", "µV", "eeg", EEG_RATE_HZ, eeg),
            _track("ECG", "mV", "ecg", ECG_RATE_HZ, ecg),
            _track("RR", "ms", "rr", 0.0, 1000 * np.diff(beats), times=beats[1:]),
            _track(GAS_LABEL, "vol%", "gas", 1.0, course.end_tidal),
        ),
        duration_s=course.duration_s,
        markers=course.markers,
    )


def simulated_course(seed: int) -> Course:
    """The ground truth of `simulate_case(seed)`: the patient, and the effect-site concentration."""
    random = np.random.default_rng([seed, 0])
    return plan_course(Patient.draw(random), random)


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
