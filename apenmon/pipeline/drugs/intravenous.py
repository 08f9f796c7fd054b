"""Models propofol and remifentanil from the whole list of doses, which may change at any moment."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from apenmon.core.errors import InputError
from apenmon.core.streams import Floats
from apenmon.pharma.intravenous.compartments import Concentrations, Infusion
from apenmon.pharma.intravenous.doses import DRUGS, Dose
from apenmon.pharma.intravenous.models import MODELS, Model
from apenmon.pharma.patient import Patient

BOLUS_S = 10.0
"""A bolus runs in evenly over this time."""


class DoseTracker:
    """Gives concentrations at any time, past ones too. A drug that has no dose is blank."""

    def __init__(self, propofol_model: str = "eleveld") -> None:
        self._propofol_model = propofol_model
        self.update((), Patient())

    def update(self, doses: Iterable[Dose], patient: Patient) -> None:
        """Replace the doses, which may come in any order, and the patient."""
        self.doses = sorted((dose for dose in doses if dose.is_modelled), key=lambda d: d.time_s)
        self.patient = patient
        self._infusions: dict[str, Infusion] = {}
        self._problems = dict.fromkeys(DRUGS, "no dose given")
        for drug in self.drugs:
            try:
                parameters = self.model(drug).parameters(patient)
            except InputError as error:
                self._problems[drug] = str(error)
                continue
            assert patient.weight_kg is not None
            given = [dose for dose in self.doses if dose.drug == drug]
            self._infusions[drug] = Infusion(parameters, _rate_steps(given, patient.weight_kg))
            self._problems[drug] = ""

    @property
    def drugs(self) -> list[str]:
        """Those that have a dose."""
        return [drug for drug in DRUGS if any(dose.drug == drug for dose in self.doses)]

    def model(self, drug: str) -> Model:
        if drug == "remifentanil":
            return MODELS["minto"]
        opioid = any(dose.drug == "remifentanil" and dose.amount for dose in self.doses)
        is_default = self._propofol_model == "eleveld"
        return MODELS["eleveld-opioid" if is_default and opioid else self._propofol_model]

    def ke0(self, drug: str) -> float | None:
        return self._infusions[drug].ke0 if drug in self._infusions else None

    def problem(self, drug: str) -> str:
        """Why the drug is blank, in a few words; or empty."""
        return self._problems[drug]

    def concentrations(self, drug: str, time_s: Floats) -> Concentrations:
        if drug in self._infusions:
            return self._infusions[drug].at(time_s)
        return Concentrations(np.full(len(time_s), math.nan), np.full(len(time_s), math.nan))


def _rate_steps(doses: Sequence[Dose], weight_kg: float) -> list[tuple[float, float]]:
    """The total rate from each time at which it changes: the infusion's, and any bolus's."""
    rates = {dose.time_s: dose.in_model_units(weight_kg) for dose in doses if dose.is_rate}
    boluses = [(dose.time_s, dose.in_model_units(weight_kg)) for dose in doses if not dose.is_rate]
    edges = {start_s + offset for start_s, _ in boluses for offset in (0.0, BOLUS_S)}
    steps, infusion = [], 0.0
    for time_s in sorted(edges | rates.keys()):
        infusion = rates.get(time_s, infusion)
        running = sum(mass for start_s, mass in boluses if start_s <= time_s < start_s + BOLUS_S)
        steps.append((time_s, infusion + running * 60 / BOLUS_S))
    return steps
