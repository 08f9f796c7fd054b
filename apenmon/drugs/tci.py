"""Target-controlled infusion: the rates that a pump would give for its targets. Not for dosing.

For a plasma target, the pump gives the rate that reaches it by the end of a step. For an
effect-site target, it gives the largest rate after which Ce, with the pump then off, would not
pass the target (Shafer and Gregg, J Pharmacokinet Biopharm 20:147, 1992). Alone, that rule
oscillates at the target, so pumps change to plasma control near it. Our way of changing is our own:
as soon as two steps can bring both Cp and Ce to the target, the pump takes them. On the way down,
it starts again just early enough for its fastest rate to keep Ce from dipping under the target.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from apenmon.core.streams import Floats
from apenmon.drugs.compartments import Concentrations, Infusion
from apenmon.drugs.doses import DRUGS, Dose, rate_steps
from apenmon.drugs.models import Parameters

STEP_S = 10.0
"""A pump sets its rate anew this often."""
_FASTEST_ML_H = 1200.0
_AT_TARGET = 1.005
_AHEAD_S = np.append(0.0, np.geomspace(1.0, 1800.0, 200))
"""The times after a step at which the peak of Ce is looked for."""
_RUN_AHEAD_S = 300.0


class Pump:
    """A pump's model of the patient, whose state holds only what the pump itself gave.

    The state is the six terms of `Infusion.transitions`.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._model = Infusion(parameters)
        (self._step,) = self._model.transitions(np.array([STEP_S]))
        coast, pushed = self._step[:6], self._step[6]
        to_levels = np.repeat(np.eye(2), 3, axis=0)
        ahead = self._model.transitions(_AHEAD_S)[:, :, 3:].sum(axis=2).T
        self._ce_of_later_rate = ahead[6]
        # Each pair is what follows from the state, and what a unit of rate adds to that.
        self._cp = coast @ to_levels[:, 0], pushed @ to_levels[:, 0]
        self._later_ce = coast @ ahead[:6], pushed @ ahead[:6]
        self._after_two_steps = coast @ coast @ to_levels
        self._two_rates = np.linalg.inv([pushed @ coast @ to_levels, pushed @ to_levels])

    def rate_for(self, state: Floats, target: Dose) -> float:
        """Choose the next step's rate, in the model's mass per minute."""
        syringe = target.syringe_mg_ml or DRUGS[target.drug].usual_syringe_mg_ml
        fastest = Dose(0.0, target.drug, _FASTEST_ML_H, "ml/h", syringe).in_model_units(math.nan)
        if target.site == "plasma":
            rate = (target.amount - state @ self._cp[0]) / self._cp[1]
        else:
            rate = self._rate_for_effect_site(state, target.amount, fastest)
        return min(max(float(rate), 0.0), fastest)

    def _rate_for_effect_site(self, state: Floats, target: float, fastest: float) -> float:
        coasting, added = self._later_ce
        shortfall = target - state @ coasting
        rate, then = (target - state @ self._after_two_steps) @ self._two_rates
        if min(rate, then) < 0:
            rate = (shortfall / added).min()
        if state[3:].sum() > _AT_TARGET * target:
            rate = max(rate, ((shortfall - fastest * self._ce_of_later_rate) / added).max())
        return float(rate)

    def state_after(self, state: Floats, rate: float, seconds: float) -> Floats:
        step = self._step if seconds == STEP_S else self._model.transitions(np.array([seconds]))[0]
        return np.append(state, rate) @ step


class _Run(NamedTuple):
    """What a pump has given so far. It is never changed, as several threads read a course."""

    given: Infusion
    state: Floats
    order: int
    """The index of the rate or target that is running."""
    reached_s: float


class TargetedInfusion(Infusion):
    """One drug in one patient, from its targets, rates and boluses, in order of time.

    The last target holds for ever, so the pump is run only as far as it is asked for. Its steps
    count from each target, and so do not depend on what was asked before. Every target must say
    its `site`.
    """

    def __init__(
        self, parameters: Parameters, doses: Sequence[Dose], weight_kg: float, *, pump: Parameters
    ) -> None:
        boluses = [dose for dose in doses if not dose.is_rate]
        super().__init__(parameters, rate_steps(boluses, weight_kg))
        self._pump, self._weight_kg = Pump(pump), weight_kg
        # A pump's log repeats the target on every row.
        alike = groupby((dose for dose in doses if dose.is_rate), partial(replace, time_s=0.0))
        self._orders = [next(repeats) for _, repeats in alike]
        self._run = _Run(Infusion(parameters), np.zeros(6), 0, self._orders[0].time_s)

    def at(self, time_s: Floats) -> Concentrations:
        pumped = self._pumped_past(float(time_s.max()) if len(time_s) else -math.inf)
        return Concentrations(*np.add(pumped.at(time_s), super().at(time_s)))

    def total(self, time_s: float) -> float:
        return self._pumped_past(time_s).total(time_s) + super().total(time_s)

    def _pumped_past(self, time_s: float) -> Infusion:
        given, state, index, reached_s = self._run
        if reached_s > time_s:
            return given
        given = given.copy()
        while reached_s <= time_s + _RUN_AHEAD_S:
            order, *later = self._orders[index : index + 2]
            end_s = next_s = later[0].time_s if later else math.inf
            if order.is_target and order.amount:
                rate, end_s = self._pump.rate_for(state, order), min(next_s, reached_s + STEP_S)
            else:
                rate = 0.0 if order.is_target else order.in_model_units(self._weight_kg)
            given.set_rate(reached_s, rate)
            if end_s < math.inf:
                state = self._pump.state_after(state, rate, round(end_s - reached_s, 9))
            index, reached_s = index + (end_s == next_s), end_s
        self._run = _Run(given, state, index, reached_s)
        return given
