"""The exact solution of three compartments and an effect site, for a rate that changes in steps."""

import copy
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.drugs.doses import total_given
from apenmon.drugs.models import MODELS, Parameters
from apenmon.drugs.patient import Patient, parse_sex
from apenmon.stats.arguments import as_number, as_series, check_exposure


class Concentrations(NamedTuple):
    """A drug in plasma and at the effect site: µg/ml for propofol, ng/ml for remifentanil."""

    cp: Floats
    ce: Floats


class Infusion:
    """One drug in one patient, from a drug-free start. A rate holds until the next.

    The plasma concentration is a sum of three exponential terms. The state is each term, and
    its share of the effect site, at every change of rate.
    """

    def __init__(self, parameters: Parameters, rates: Iterable[tuple[float, float]] = ()) -> None:
        v1, v2, v3, cl, q2, q3, self.ke0 = parameters
        flows = np.array([[cl + q2 + q3, -q2, -q3], [-q2, q2, 0], [-q3, 0, q3]])
        roots = np.sqrt([v1, v2, v3])
        self._decays, vectors = np.linalg.eigh(flows / np.outer(roots, roots))
        self._steady_per_rate = vectors[0] ** 2 / v1 / self._decays
        self._times: list[float] = []
        self._rates: list[float] = []
        self._states: list[Floats] = []
        """Each has three rows: the terms' steady state, their plasma, their effect site."""
        for time_s, rate in rates:
            self.set_rate(time_s, rate)

    def set_rate(self, time_s: float, rate: float) -> None:
        """Change the rate, in mg/min, or µg/min for remifentanil. Times must never fall."""
        state = np.zeros((3, 3))
        if self._times:
            state[1:] = self._advance(self._states[-1], np.array(time_s - self._times[-1]))
        state[0] = rate * self._steady_per_rate
        self._times.append(time_s)
        self._rates.append(rate)
        self._states.append(state)

    def at(self, time_s: Floats) -> Concentrations:
        if not self._times or not len(time_s):
            return Concentrations(np.zeros(len(time_s)), np.zeros(len(time_s)))
        first = max(bisect_right(self._times, float(time_s.min())) - 1, 0)
        last = max(bisect_right(self._times, float(time_s.max())), 1)
        changes_s = np.array(self._times[first:last])
        index = np.maximum(np.searchsorted(changes_s, time_s, "right") - 1, 0)
        states = np.array(self._states[first:last])[index].swapaxes(0, 1)
        terms = self._advance(states, np.maximum(time_s - changes_s[index], 0)[:, None])
        return Concentrations(*(np.maximum(term.sum(axis=1), 0) for term in terms))

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._times, twin._rates, twin._states = [*self._times], [*self._rates], [*self._states]
        return twin

    def total(self, time_s: float) -> float:
        """Add up what was given until then, in mg, or µg for remifentanil."""
        return total_given(list(zip(self._times, self._rates, strict=True)), time_s)

    def transitions(self, seconds: Floats) -> Floats:
        """For each span of time, make the matrix that takes a row of seven numbers to its end.

        The row is the three terms in plasma, the three at the effect site, and the rate. The
        product is the six terms at the end.
        """
        basis = np.zeros((3, 7, 3))
        basis[1, :3] = basis[2, 3:6] = np.eye(3)
        basis[0, 6] = self._steady_per_rate
        return np.concatenate(self._advance(basis, seconds[:, None, None]), axis=2)

    def _advance(self, state: Floats, seconds: Floats) -> tuple[Floats, Floats]:
        steady, plasma, effect = state
        minutes, decays, ke0 = seconds / 60, self._decays, self.ke0
        # (exp(-decay t) - exp(-ke0 t)) / (ke0 - decay), written to hold when the two are equal.
        apart = np.maximum(np.abs(ke0 - decays), 1e-100)
        lag = -np.expm1(-apart * minutes) / apart * np.exp(-np.minimum(decays, ke0) * minutes)
        return (
            plasma - (steady - plasma) * np.expm1(-decays * minutes),
            effect - (steady - effect) * np.expm1(-ke0 * minutes) - (steady - plasma) * ke0 * lag,
        )


def drug_concentration(
    time_s: ArrayLike,
    rate: ArrayLike,
    model: str,
    *,
    age: float,
    weight_kg: float,
    height_cm: float,
    sex: str,
) -> Concentrations:
    """Modelled plasma (`.cp`) and effect-site (`.ce`) concentrations. Not for dosing.

    The patient is drug-free at the first time. Each `rate` holds until the next time, and the
    solution is exact at any spacing. For propofol, `model` is "eleveld", "eleveld-opioid",
    "schnider", "marsh" or "marsh-fast": mg/min gives µg/ml. For remifentanil it is "minto":
    µg/min gives ng/ml. A patient outside the model's range raises `ValueError`. Unlike
    in a case, "eleveld" never gains the opioid terms by itself.

    >>> bolus = drug_concentration(
    ...     [0, 10, 120], [840, 0, 0], "schnider", age=40, weight_kg=70, height_cm=170, sex="M"
    ... )
    >>> bolus.ce.round(1).tolist()
    [0.0, 1.2, 7.8]
    """
    times, rates = as_series("time_s", time_s), as_series("rate", rate)
    check_exposure(times, rates, "rate")
    chosen = MODELS.get(str(model).strip().lower())
    if chosen is None:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
    try:
        patient = Patient(
            as_number("age", age, zero=True),
            as_number("weight_kg", weight_kg),
            as_number("height_cm", height_cm),
            parse_sex(sex),
        )
        parameters = chosen.parameters(patient)
    except InputError as error:
        raise ValueError(str(error)) from None
    changes = np.diff(rates, prepend=0.0) != 0
    return Infusion(parameters, zip(times[changes], rates[changes], strict=True)).at(times)
