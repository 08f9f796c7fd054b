"""Models propofol and remifentanil from the whole list of doses, which may change at any moment."""

import math
from collections.abc import Iterable

import numpy as np

from apenmon.core.errors import InputError
from apenmon.core.streams import Floats
from apenmon.pharma.intravenous.compartments import Concentrations, Infusion
from apenmon.pharma.intravenous.doses import DRUGS, Dose, rate_steps
from apenmon.pharma.intravenous.models import MODELS, Model
from apenmon.pharma.patient import Patient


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
            self._infusions[drug] = Infusion(parameters, rate_steps(given, patient.weight_kg))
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
