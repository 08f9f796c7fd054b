"""The drugs of a whole case: the concentrations at any time, and where they come from."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from apenmon.core.messages import NO_REASON, InputError, Message, Text, as_message
from apenmon.core.streams import Floats
from apenmon.drugs.agents import TRACE_OF_N2O
from apenmon.drugs.compartments import Concentrations, Infusion
from apenmon.drugs.doses import DRUGS, Dose, Site, n2o_percent, rate_steps, total_given
from apenmon.drugs.formulary import OPIOIDS, substances_in
from apenmon.drugs.models import Model, choose_model
from apenmon.drugs.patient import Patient
from apenmon.drugs.tci import TargetedInfusion


class HeldSeries:
    """A measured channel whose values hold until the next, or until they are stale.

    It only grows, so one thread may read it while another extends it.
    """

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._times, self._values = array("d"), array("d")
        self._peaks = array("d")
        """The highest value so far, which can be searched by halves."""

    def __len__(self) -> int:
        return len(self._times)

    def extend(self, times: Floats, values: Floats) -> None:
        """Append values, but for missing ones and those that are not later than the last."""
        present = np.isfinite(times) & np.isfinite(values)
        for time_s, value in zip(times[present].tolist(), values[present].tolist(), strict=True):
            if not self._times or round(time_s, 3) > self._times[-1]:
                self._values.append(value)
                self._times.append(round(time_s, 3))
                self._peaks.append(max([value, *self._peaks[-1:]]))

    def first_above(self, level: float) -> float:
        """Find the time of the first value above a level. Infinite if there is none."""
        count = len(self._peaks)
        index = bisect_right(self._peaks, level, hi=count)
        return self._times[index] if index < count else math.inf

    def at(self, time_s: Floats, *, stale_too: bool = False) -> Floats:
        """Look up the values: NaN before the first, and where the last one is stale."""
        last = bisect_right(self._times, time_s.max()) if len(time_s) else 0
        if not last:
            return np.full(len(time_s), np.nan)
        first = max(bisect_right(self._times, time_s.min()) - 1, 0)
        times, values = np.array(self._times[first:last]), np.array(self._values[first:last])
        index = np.searchsorted(times, time_s, "right") - 1
        is_fresh = stale_too | (time_s - times[index] <= self._hold_s)
        return np.where((index >= 0) & is_fresh, values[index], np.nan)


@dataclass(frozen=True, eq=False)
class PumpLevels:
    """The concentrations that a pump modelled itself."""

    ce: HeldSeries
    cp: HeldSeries | None = None


@dataclass(frozen=True, eq=False)
class DrugSources:
    """What a recording and its table of doses say about the drugs, before the first sample."""

    doses: tuple[Dose, ...] = ()
    """From the table, or from a pump's rate."""
    pumps: Mapping[str, PumpLevels] = field(default_factory=dict)
    unknown_from: Mapping[str, tuple[float, Text]] = field(default_factory=dict)
    """By drug, the second from which its doses are not all known, and why."""
    n2o: HeldSeries | None = None
    """End-tidal, in vol%."""
    pumped: frozenset[str] = frozenset()
    """The drugs whose infusion a pump recorded, as its levels or its rate."""
    other_pumps: Mapping[str, float] = field(default_factory=dict)
    """By key of `FORMULARY`, the second from which a pump's channel shows the drug."""

    def known_until_s(self, drug: str) -> float:
        return self.unknown_from[drug][0] if drug in self.unknown_from else math.inf


@dataclass(frozen=True, eq=False)
class DrugCourse:
    """The concentration of each drug at any time of a case, and why it is blank when it is.

    It is an output of the pipeline. Each replaces the last for the whole case, past readings too.
    """

    sources: DrugSources = field(default_factory=DrugSources)
    entered: Sequence[Dose] = ()
    """The doses of the case record."""
    patient: Patient = field(default_factory=Patient)
    propofol_model: str = "eleveld"
    tci: Site = "effect"
    """What a target aims at, where it does not say."""
    pump_model: str | None = None
    """The model by which the pump followed the `entered` targets of propofol, if it is known."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @cached_property
    def drugs(self) -> list[str]:
        """The intravenous drugs that were given."""
        return [drug for drug in DRUGS if self._doses[drug] or drug in self.sources.pumps]

    @property
    def doses(self) -> list[Dose]:
        """Every dose that counts, of any drug, in order of time."""
        others = [dose for dose in (*self.sources.doses, *self.entered) if not dose.is_modelled]
        return sorted(chain(others, *self._doses.values()), key=lambda dose: dose.time_s)

    def first_given_s(self, name: str) -> float:
        """Find when a drug, by any of its usual names, was first given. Infinite if never."""
        (substance,) = substances_in(name)
        first_s = self._first_doses_s.get(substance, math.inf)
        if substance == "N2O" and self.sources.n2o:
            return min(first_s, self.sources.n2o.first_above(TRACE_OF_N2O))
        return first_s

    def source(self, drug: str) -> str:
        """Name the model behind the drug's concentration."""
        if self._has_targets(drug):
            model, pump = self._model(drug), self._pump_model(drug)
            return f"{model.title} from targets" + (f" by {pump.title}" if pump != model else "")
        if drug not in self.sources.pumps:
            return self._model(drug).title
        is_added = isinstance(self._infusions[drug], Infusion)
        return (
            f"the pump's model plus {self._model(drug).title}" if is_added else "the pump's model"
        )

    def label(self, drug: str) -> str:
        """What must stand beside the drug's concentration, wherever it appears."""
        return _modelled_label(self.source(drug))

    @property
    def caveat(self) -> str:
        """What must stand beside all the concentrations; empty if there are none."""
        sources = "; ".join(dict.fromkeys(map(self.source, self.drugs)))
        return sources and f"Ce is modelled ({sources}), not for dosing."

    @cached_property
    def models(self) -> str:
        """The label for a table's rows. Empty if no drug has a concentration."""
        known = (self.source(drug) for drug in self.drugs if not self.problem(drug))
        sources = " and ".join(dict.fromkeys(known))
        return sources and _modelled_label(sources)

    def ke0(self, drug: str) -> float | None:
        """The model's ke0 in 1/min. None for a pump's own model, or a drug that is blank."""
        infusion = self._infusions[drug]
        if drug in self.sources.pumps or not isinstance(infusion, Infusion):
            return None
        return infusion.ke0

    def concentrations(self, drug: str, time_s: Floats) -> Concentrations:
        """Compute the drug's levels at these times, with NaN where they are unknown."""
        blank = np.full(len(time_s), math.nan)
        infusion = self._infusions[drug]
        levels = infusion.at(time_s) if isinstance(infusion, Infusion) else (blank, blank)
        if pump := self.sources.pumps.get(drug):
            # The models are linear, so what was given by hand adds to what the pump gave.
            cp, ce = (np.where(time_s > self._by_hand_s(drug), level, 0.0) for level in levels)
            return Concentrations(
                pump.cp.at(time_s) + cp if pump.cp else blank, pump.ce.at(time_s) + ce
            )
        known = time_s < self.sources.known_until_s(drug)
        return Concentrations(*(np.where(known, level, blank) for level in levels))

    def total_dose(self, drug: str, time_s: float) -> float:
        """Add up what was given until then, in the drug's `mass_unit`. NaN if it is not known.

        What a pump gave for a target is modelled. A pump's own effect site tells no dose.
        """
        doses, infusion = self._doses[drug], self._infusions[drug]
        if drug in self.sources.pumps or time_s > self.sources.known_until_s(drug):
            return math.nan
        if isinstance(infusion, Infusion):
            return infusion.total(time_s)
        if self._has_targets(drug):
            return math.nan
        return total_given(rate_steps(doses, self.patient.weight_kg or math.nan), time_s)

    def problem(self, drug: str, time_s: float | None = None) -> Message:
        """Say why the drug is blank at that time, or without one, throughout."""
        if pump := self.sources.pumps.get(drug):
            if time_s is not None and math.isnan(pump.ce.at(np.array([time_s]))[0]):
                return Message("pump_silent", "no value from the pump")
            if (time_s or 0.0) <= self._by_hand_s(drug):
                return NO_REASON
        elif (time_s or 0.0) >= self.sources.known_until_s(drug):
            return as_message(self.sources.unknown_from[drug][1])
        infusion = self._infusions[drug]
        return NO_REASON if isinstance(infusion, Infusion) else infusion

    def n2o(self, time_s: Floats) -> Floats:
        """N2O in vol%, measured or else typed. 0 if none is known to be given, NaN if lost."""
        typed = self._typed_n2o
        percent = np.nan_to_num(typed.at(time_s)) if typed else np.zeros(len(time_s))
        if measured := self.sources.n2o:
            now, last = measured.at(time_s), measured.at(time_s, stale_too=True)
            is_lost = (last > TRACE_OF_N2O) & (percent == 0)
            percent = np.where(np.isfinite(now), now, np.where(is_lost, math.nan, percent))
        return percent

    def columns(self, time_s: Floats) -> dict[str, Floats]:
        """The columns of the readings that follow from the course."""
        return {f"{drug}_ce": self.concentrations(drug, time_s).ce for drug in DRUGS}

    def describe(self) -> list[Message]:
        """Make a line for each drug, with its model or why it is blank, and query the patient."""
        lines = [
            line for drug in self.drugs for line in (self._describe(drug), *self._beside_pump(drug))
        ]
        return list(filter(None, [*lines, self.patient.query()]))

    def _describe(self, drug: str) -> Message:
        name = drug.capitalize()
        if reason := self.problem(drug):
            template = "{drug} is blank: {reason}."
            return Message("drug_blank", template, severity="warning", drug=name, reason=reason)
        is_ours = isinstance(self._infusions[drug], Infusion)
        model = self.label(drug) + (f" ({self.patient})" if is_ours else "")
        if any(dose.is_target and not dose.site for dose in self._doses[drug]):
            template = "{drug}: {model}. Its targets are read with {--tci} set to {site}."
            return Message("drug_model", template, drug=name, model=model, site=self.tci)
        return Message("drug_model", "{drug}: {model}", drug=name, model=model)

    def _beside_pump(self, drug: str) -> Iterator[Message]:
        """Say what became of the doses that a pump's record does not hold."""
        if drug not in self.sources.pumped:
            return
        if any(dose.drug == drug and dose.is_rate for dose in self.entered):
            template = (
                "The {drug} rates or targets that were entered repeat the pump's, and do not count."
            )
            yield Message("rates_repeat_pump", template, severity="warning", drug=drug)
        if (first_s := self._by_hand_s(drug)) == math.inf:
            return
        if isinstance(reason := self._infusions[drug], Infusion):
            template = "Boluses of {drug} add to the pump's. List none that the pump gave itself."
            yield Message("boluses_added", template, drug=drug)
        elif not self.problem(drug):
            template = "The {drug} is blank from its bolus at second {first_s:g}: {reason}."
            yield Message(
                "bolus_unmodelled",
                template,
                severity="warning",
                drug=drug,
                first_s=first_s,
                reason=reason,
            )

    def _by_hand_s(self, drug: str) -> float:
        boluses = (dose for dose in self._doses[drug] if dose.amount and not dose.is_rate)
        return next((dose.time_s for dose in boluses), math.inf)

    @cached_property
    def _doses(self) -> dict[str, list[Dose]]:
        """Each drug's doses that count, in order of time."""
        entered = (
            dose for dose in self.entered if not (dose.is_rate and dose.drug in self.sources.pumped)
        )
        doses = sorted((*self.sources.doses, *entered), key=lambda dose: dose.time_s)
        return {drug: [dose for dose in doses if dose.drug == drug] for drug in DRUGS}

    def _model(self, drug: str) -> Model:
        return choose_model(drug, self.propofol_model, has_opioid=self._has_opioid)

    def _has_targets(self, drug: str) -> bool:
        return any(dose.is_target for dose in self._doses[drug])

    def _pump_model(self, drug: str) -> Model:
        """Choose the pump's model. Trying another on the patient changes nothing that was given."""
        is_entered = any(dose.drug == drug and dose.is_target for dose in self.entered)
        name = self.pump_model if is_entered and self.pump_model else self.propofol_model
        return choose_model(drug, name, has_opioid=self._has_opioid)

    @cached_property
    def _has_opioid(self) -> bool:
        return any(opioid in self._first_doses_s for opioid in OPIOIDS)

    @cached_property
    def _first_doses_s(self) -> dict[str, float]:
        given = [(drug, pump.ce.first_above(0)) for drug, pump in self.sources.pumps.items()]
        given += self.sources.other_pumps.items()
        for dose in (*self.sources.doses, *self.entered):
            # A dose whose amount is not known, NaN, was given too.
            given += [(substance, dose.time_s) for substance in dose.substances if dose.amount != 0]
        return dict(sorted(given, key=lambda pair: -pair[1]))

    @cached_property
    def _infusions(self) -> dict[str, Infusion | Message]:
        """Each drug's solved model, or the reason why it has none."""
        return {drug: self._solve(drug) for drug in DRUGS}

    def _solve(self, drug: str) -> Infusion | Message:
        if not (doses := self._doses[drug]):
            return Message("no_dose", "no dose given")
        try:
            parameters = self._model(drug).parameters(self.patient)
            pump = self._pump_model(drug).parameters(self.patient)
        except InputError as error:
            return error.cause
        assert self.patient.weight_kg is not None
        if not self._has_targets(drug):
            return Infusion(parameters, rate_steps(doses, self.patient.weight_kg))
        aimed = [replace(dose, site=dose.site or self.tci) for dose in doses]
        return TargetedInfusion(parameters, aimed, self.patient.weight_kg, pump=pump)

    @cached_property
    def _typed_n2o(self) -> HeldSeries:
        doses = (*self.sources.doses, *self.entered)
        given = {dose.time_s: n2o_percent(dose) for dose in doses if n2o_percent(dose) is not None}
        series = HeldSeries(math.inf)
        series.extend(*np.array(sorted(given.items()), dtype=np.float64).reshape(-1, 2).T)
        return series


def _modelled_label(source: str) -> str:
    return f"modelled, {source}, not for dosing"
