"""The simulated patient, under desflurane or under propofol.

Under propofol, the trend of ApEn follows a known sigmoid.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from apenmon.core.streams import Floats, Marker
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.compartments import Concentrations, Infusion
from apenmon.drugs.doses import DRUGS, Dose, rate_steps
from apenmon.drugs.effect_site import step_effect_site
from apenmon.drugs.models import MODELS
from apenmon.drugs.patient import Patient

_DESFLURANE = AGENTS["desflurane"]
DURATION_S = 48 * 60
_WASH_IN_S = 30.0
# The minute at which the vaporiser is turned, the MAC aimed at, and the marker.
_PHASES = (
    (0.0, 0.0, "Awake"),
    (1.0, 1.6, "Induction"),
    (7.0, 0.5, "Down to 0.5 MAC"),
    (13.0, 1.6, "Up to 1.6 MAC"),
    (19.0, 0.5, "Down to 0.5 MAC"),
    (24.5, 1.6, "Up to 1.6 MAC"),
    (28.5, 2.2, "Burst suppression"),
    (34.0, 0.8, "Down to 0.8 MAC"),
    (39.5, 0.0, "Emergence"),
)


@dataclass(frozen=True)
class Physiology:
    """How one simulated patient differs from another."""

    ke0: float
    sensitivity: float
    """Multiplies the concentration that the brain and heart respond to."""
    voltage: float
    alpha_hz: float
    heart_rate: float
    breath_hz: float

    @classmethod
    def draw(cls, random: np.random.Generator) -> "Physiology":
        return cls(
            ke0=_DESFLURANE.ke0 * float(np.exp(random.uniform(-0.3, 0.3))),
            sensitivity=random.uniform(0.9, 1.1),
            voltage=random.uniform(0.85, 1.2),
            alpha_hz=random.uniform(9.6, 11.0),
            heart_rate=random.uniform(60, 76),
            breath_hz=random.uniform(0.19, 0.25),
        )


@dataclass(frozen=True, eq=False)
class Course:
    """Concentrations, one for each second."""

    patient: Physiology
    end_tidal: Floats
    effect_site: Floats
    depth: Floats
    """What the brain and heart respond to, in MAC or its equivalent."""
    markers: tuple[Marker, ...]

    @property
    def duration_s(self) -> float:
        return float(len(self.end_tidal))

    def at_depth(self, depths: tuple[float, ...], values: tuple[float, ...]) -> Floats:
        """For each second, `values` interpolated at the depth in MAC."""
        return np.interp(self.depth, depths, values)

    def upsample(self, each_second: Floats, rate: float) -> Floats:
        """Interpolate to one value for each sample at `rate`."""
        times = np.arange(round(self.duration_s * rate)) / rate
        return np.interp(times, np.arange(len(each_second)), each_second)


def plan_course(patient: Physiology, random: np.random.Generator) -> Course:
    """Simulate the desflurane that this patient is given."""
    target = np.zeros(DURATION_S)
    markers = []
    for index, (minute, mac, text) in enumerate(_PHASES):
        second = round(60 * minute + (random.uniform(-20, 20) if index > 1 else 0))
        # Beyond the cycles, the dose is whatever suppresses this patient.
        target[second:] = _DESFLURANE.mac_at_40 * (mac / patient.sensitivity if mac > 2 else mac)
        markers.append(Marker(float(second), text))

    fraction = -np.expm1(-1 / _WASH_IN_S)
    ripple = _leaky_sum(0.0015 * random.standard_normal(DURATION_S), 0.9)
    end_tidal = np.round(_leaky_sum(fraction * target, 1 - fraction) * (1 + ripple), 2)
    effect_site = [0.0]
    for level in end_tidal[:-1].tolist():
        effect_site.append(step_effect_site(effect_site[-1], level, patient.ke0, 1.0))
    depth = np.array(effect_site) * patient.sensitivity / _DESFLURANE.mac_at_40
    return Course(patient, end_tidal, np.array(effect_site), depth, tuple(markers))


def _leaky_sum(values: Floats, kept: float) -> Floats:
    return np.array(list(accumulate(values.tolist(), lambda total, value: kept * total + value)))


TYPICAL_C50, GAMMA = 5.0, 2.0
"""Of the trend. C50 is in µg/ml, and is divided by the patient's sensitivity."""
_MODELS = {"propofol": "eleveld-opioid", "remifentanil": "minto"}
# The mean ApEn, at the default settings, of the simulated EEG at each depth in MAC.
_DEPTHS = (0.0, 0.125, 0.25, 0.375, 0.5, 0.75, 1.0, 1.3, 1.6)
_APEN = (1.551, 1.508, 1.452, 1.391, 1.310, 1.190, 1.067, 0.949, 0.840)
_PEAK_OF_C50 = 0.9
# The minute, and the dose. Propofol's are scaled to bring each patient to the same peak.
_SCHEME = (
    (1.0, "remifentanil", 0.25, "µg/kg/min"),
    (1.5, "propofol", 2.0, "mg/kg"),
    (2.0, "propofol", 8.0, "mg/kg/h"),
    (7.0, "remifentanil", 0.1, "µg/kg/min"),
    (8.0, "propofol", 0.0, "mg/kg/h"),
    (19.0, "remifentanil", 0.2, "µg/kg/min"),
    (20.0, "propofol", 1.2, "mg/kg"),
    (20.5, "propofol", 9.0, "mg/kg/h"),
    (27.0, "propofol", 4.0, "mg/kg/h"),
    (32.0, "propofol", 0.0, "mg/kg/h"),
    (34.0, "remifentanil", 0.0, "µg/kg/min"),
)
_MARKERS = (Marker(0.0, "Awake"), Marker(90.0, "Induction"), Marker(1920.0, "Emergence"))


@dataclass(frozen=True, eq=False)
class IntravenousCourse:
    course: Course
    patient: Patient
    doses: tuple[Dose, ...]
    levels: dict[str, Concentrations]
    """By drug, one value for each second."""
    c50: float


def simulated_propofol(seed: int) -> IntravenousCourse:
    """The ground truth of `simulate_case(seed, "propofol")`. Remifentanil has no effect in it."""
    random = np.random.default_rng([seed, 0])
    physiology = Physiology.draw(random)
    height_cm = round(random.uniform(158, 188))
    patient = Patient(
        age=round(random.uniform(25, 70)),
        weight_kg=round(random.uniform(21, 29) * (height_cm / 100) ** 2),
        height_cm=height_cm,
        sex="M" if height_cm > 172 else "F",
    )
    c50 = TYPICAL_C50 / physiology.sensitivity
    scale = _PEAK_OF_C50 * c50 / _levels("propofol", _doses(1.0), patient).ce.max()
    doses = _doses(float(scale))
    levels = {drug: _levels(drug, doses, patient) for drug in DRUGS}
    ce = levels["propofol"].ce
    depth = np.interp(-_APEN[0] / (1 + (ce / c50) ** GAMMA), np.negative(_APEN), _DEPTHS)
    course = Course(physiology, np.zeros(DURATION_S), ce, depth, _MARKERS)
    return IntravenousCourse(course, patient, doses, levels, c50)


def _doses(scale: float) -> tuple[Dose, ...]:
    return tuple(
        Dose(60 * minute, drug, round(amount * scale, 1) if drug == "propofol" else amount, unit)
        for minute, drug, amount, unit in _SCHEME
    )


def _levels(drug: str, doses: tuple[Dose, ...], patient: Patient) -> Concentrations:
    assert patient.weight_kg is not None
    steps = rate_steps([dose for dose in doses if dose.drug == drug], patient.weight_kg)
    infusion = Infusion(MODELS[_MODELS[drug]].parameters(patient), steps)
    return infusion.at(np.arange(DURATION_S, dtype=np.float64))
