"""The simulated patient, and the desflurane that the patient is given."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from apenmon.core.streams import Floats, Marker
from apenmon.pharma.agents import AGENTS
from apenmon.pharma.effect_site import step_effect_site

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
