"""The drugs of a whole case: the concentrations at any time, where they come from, and MAC."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.drugs.agents import AGENTS, ASSUMED_AGE, N2O, YOUNGEST_FOR_MAC
from apenmon.drugs.compartments import Concentrations, Infusion
from apenmon.drugs.doses import DRUGS, Dose, n2o_percent, rate_steps
from apenmon.drugs.models import MODELS, Model, modelled_label
from apenmon.drugs.patient import Patient

# A measured channel whose values hold until the next, or until they are stale.


class HeldSeries:
    """It only grows, so one thread may read it while another extends it."""

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._times, self._values = array("d"), array("d")

    def __len__(self) -> int:
        return len(self._times)

    def extend(self, times: Floats, values: Floats) -> None:
        """Missing values, and those that are not later than the last, are left out."""
        present = np.isfinite(times) & np.isfinite(values)
        for time_s, value in zip(times[present].tolist(), values[present].tolist(), strict=True):
            if not self._times or round(time_s, 3) > self._times[-1]:
                self._values.append(value)
                self._times.append(round(time_s, 3))

    def at(self, time_s: Floats, *, stale_too: bool = False) -> Floats:
        """NaN before the first value, and where the last one is stale."""
        last = bisect_right(self._times, time_s.max()) if len(time_s) else 0
        if not last:
            return np.full(len(time_s), np.nan)
        first = max(bisect_right(self._times, time_s.min()) - 1, 0)
        times, values = np.array(self._times[first:last]), np.array(self._values[first:last])
        index = np.searchsorted(times, time_s, "right") - 1
        is_fresh = stale_too | (time_s - times[index] <= self._hold_s)
        return np.where((index >= 0) & is_fresh, values[index], np.nan)


# What a recording and its table of doses say about the drugs, known before the first sample.


@dataclass(frozen=True, eq=False)
class PumpLevels:
    """The concentrations that a pump modelled itself."""

    ce: HeldSeries
    cp: HeldSeries | None = None


@dataclass(frozen=True, eq=False)
class DrugSources:
    doses: tuple[Dose, ...] = ()
    """From the table, or from a pump's rate."""
    pumps: Mapping[str, PumpLevels] = field(default_factory=dict)
    unknown_from: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    """By drug, the second from which its doses are not all known, and why."""
    n2o: HeldSeries | None = None
    """End-tidal, in vol%."""

    def known_until_s(self, drug: str) -> float:
        return self.unknown_from[drug][0] if drug in self.unknown_from else math.inf


# Models propofol and remifentanil from the whole list of doses, which may change at any moment.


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


# The drugs of a whole case: the concentrations at any time, where they come from, and MAC.


_TRACE_OF_N2O = 2.0
"""Vol%: 0.02 MAC. When the analyser falls silent after less than this, N2O counts as off."""


@dataclass(frozen=True, eq=False)
class DrugCourse:
    """An output of the pipeline. Each replaces the last for the whole case, past readings too."""

    sources: DrugSources = field(default_factory=DrugSources)
    entered: Sequence[Dose] = ()
    """The doses of the case record."""
    patient: Patient = field(default_factory=Patient)
    propofol_model: str = "eleveld"
    agent: str = "desflurane"
    is_gas_in_mac: bool = False
    """The gas channel is the machine's own MAC, which allows for age and N2O already."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @cached_property
    def drugs(self) -> list[str]:
        """The intravenous drugs that were given."""
        return [drug for drug in DRUGS if drug in (*self._tracker.drugs, *self.sources.pumps)]

    def source(self, drug: str) -> str:
        """The name of the model."""
        return "the pump's model" if drug in self.sources.pumps else self._tracker.model(drug).title

    def label(self, drug: str) -> str:
        return modelled_label(self.source(drug))

    @property
    def caveat(self) -> str:
        """What must stand beside all the concentrations; empty if there are none."""
        sources = " and ".join(dict.fromkeys(map(self.source, self.drugs)))
        return sources and f"Ce is {modelled_label(sources)}."

    @cached_property
    def models(self) -> str:
        """The label for a table's rows. Empty if no drug has a concentration."""
        known = (self.source(drug) for drug in self.drugs if not self.problem(drug))
        sources = " and ".join(dict.fromkeys(known))
        return sources and modelled_label(sources)

    @property
    def mac_age(self) -> float:
        """The age for which MAC and vol% are turned into each other."""
        age = self.patient.age
        return ASSUMED_AGE if age is None or age < YOUNGEST_FOR_MAC else age

    def ke0(self, drug: str) -> float | None:
        """In 1/min. None for a pump's own model."""
        return None if drug in self.sources.pumps else self._tracker.ke0(drug)

    def concentrations(self, drug: str, time_s: Floats) -> Concentrations:
        if pump := self.sources.pumps.get(drug):
            cp = pump.cp.at(time_s) if pump.cp else np.full(len(time_s), math.nan)
            return Concentrations(cp, pump.ce.at(time_s))
        known = time_s < self.sources.known_until_s(drug)
        levels = self._tracker.concentrations(drug, time_s)
        return Concentrations(*(np.where(known, level, math.nan) for level in levels))

    def problem(self, drug: str, time_s: float | None = None) -> str:
        """Why the drug is blank at that time, or without one, throughout; empty if it is not."""
        if pump := self.sources.pumps.get(drug):
            is_blank = time_s is not None and math.isnan(pump.ce.at(np.array([time_s]))[0])
            return "no value from the pump" if is_blank else ""
        if (time_s or 0.0) >= self.sources.known_until_s(drug):
            return self.sources.unknown_from[drug][1]
        return self._tracker.problem(drug)

    def mac(self, time_s: Floats, end_tidal: Floats) -> Floats:
        """End-tidal vol% of the agent as a multiple of MAC at the patient's age, plus N2O's."""
        if self.mac_problem():
            return np.full(len(time_s), math.nan)
        agent = end_tidal / AGENTS[self.agent].mac(self.mac_age)
        return agent if self.is_gas_in_mac else agent + self.n2o(time_s) / N2O.mac(self.mac_age)

    def mac_problem(self, time_s: float | None = None) -> str:
        """Why MAC is blank although the end-tidal concentration is known."""
        if self.is_gas_in_mac:
            return ""
        if self.patient.age is None:
            return "age not given"
        if self.patient.age < YOUNGEST_FOR_MAC:
            return "not known under 1 year"
        is_lost = time_s is not None and math.isnan(self.n2o(np.array([time_s]))[0])
        return "no value for N2O" if is_lost else ""

    def n2o(self, time_s: Floats) -> Floats:
        """Vol%, measured or else typed. 0 if none is known to be given, NaN if it is lost."""
        typed = self._typed_n2o
        percent = np.nan_to_num(typed.at(time_s)) if typed else np.zeros(len(time_s))
        if measured := self.sources.n2o:
            now, last = measured.at(time_s), measured.at(time_s, stale_too=True)
            is_lost = (last > _TRACE_OF_N2O) & (percent == 0)
            percent = np.where(np.isfinite(now), now, np.where(is_lost, math.nan, percent))
        return percent

    def columns(self, time_s: Floats, end_tidal: Floats) -> dict[str, Floats]:
        """The columns of the readings that follow from the course."""
        found = {f"{drug}_ce": self.concentrations(drug, time_s).ce for drug in DRUGS}
        return found | {"mac": self.mac(time_s, end_tidal)}

    def describe(self) -> list[str]:
        """A line for each drug: its model, or why it is blank."""
        lines = []
        for drug in self.drugs:
            if problem := self.problem(drug):
                lines.append(f"{drug.capitalize()} is blank: {problem}.")
            else:
                patient = "" if drug in self.sources.pumps else f" ({self.patient})"
                lines.append(f"{drug.capitalize()}: {self.label(drug)}{patient}")
        return lines

    @cached_property
    def _tracker(self) -> DoseTracker:
        doses = [*self.sources.doses, *self.entered]
        has_opioid = "remifentanil" in self.sources.pumps and self.propofol_model == "eleveld"
        tracker = DoseTracker("eleveld-opioid" if has_opioid else self.propofol_model)
        tracker.update(doses, self.patient)
        return tracker

    @cached_property
    def _typed_n2o(self) -> HeldSeries:
        given = {dose.time_s: n2o_percent(dose) for dose in (*self.sources.doses, *self.entered)
                 if n2o_percent(dose) is not None}  # fmt: skip
        series = HeldSeries(math.inf)
        series.extend(*np.array(sorted(given.items()), dtype=np.float64).reshape(-1, 2).T)
        return series
