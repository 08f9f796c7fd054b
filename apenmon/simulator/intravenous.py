"""A simulated propofol anaesthetic, in which the ApEn trend follows a known sigmoid."""

from dataclasses import dataclass

import numpy as np

from apenmon.core.streams import Marker
from apenmon.pharma.intravenous.compartments import Concentrations, Infusion
from apenmon.pharma.intravenous.doses import DRUGS, Dose, rate_steps
from apenmon.pharma.intravenous.models import MODELS
from apenmon.pharma.patient import Patient
from apenmon.simulator.course import DURATION_S, Course, Physiology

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
