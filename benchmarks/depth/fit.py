"""Fits the five constants of the depth index."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from apenmon.core.streams import Floats
from apenmon.eeg.depth_index import Constants, Terms, depth_index
from apenmon.pipeline.reading import Reading
from benchmarks.depth.recordings import Recording, column

# The evidence of waking runs from 0 to 1 between these log odds.
_LOG_ODDS = (-1.0, 3.0)
# Without it the few awake recordings, which separate almost perfectly, would give a step.
_RIDGE = 0.001
# Volunteers with closed eyes are awake, but they are no patients in a theatre.
_FOLDER_WEIGHTS = {"anaesthesia": 1.0, "theatre": 1.0, "paired": 0.3}
_MOST_SUPPRESSION = 0.1


@dataclass(frozen=True)
class Scored:
    """The readings of one recording, with its state at each."""

    recording: Recording
    readings: list[Reading]
    times: Floats
    terms: Floats
    """A row of `Terms` for each reading."""
    awake: NDArray[np.bool_]
    asleep: NDArray[np.bool_]
    bis: Floats

    @classmethod
    def of(cls, recording: Recording, readings: list[Reading]) -> "Scored":
        times = column(readings, "time_s")
        terms = np.array([row.index_terms or [np.nan] * len(Terms._fields) for row in readings])
        states = recording.awake_at(times), recording.asleep_at(times), recording.bis_at(times)
        return cls(recording, readings, times, terms, *states)

    def term(self, name: str) -> Floats:
        return self.terms[:, Terms._fields.index(name)]

    def index(self, constants: Constants) -> Floats:
        terms = (reading.index_terms for reading in self.readings)
        return np.array([depth_index(one, constants)[0] if one else np.nan for one in terms])


def fit(cases: list[Scored]) -> Constants:
    """Waking by logistic regression on the states; then the grade by least squares on BIS."""
    fast, blinks, offset = _fit_waking(cases)
    trend, bis = [], []
    for case in cases:
        waking = fast * case.term("apen_fast") + blinks * case.term("blinks") + offset
        plain = (waking <= 0) & (case.term("suppression") < _MOST_SUPPRESSION)
        plain &= np.isfinite(case.term("trend") + case.bis)
        trend += case.term("trend")[plain].tolist()
        bis += case.bis[plain].tolist()
    slope, intercept = np.polyfit(trend, bis, 1).tolist()
    return Constants(slope, intercept, fast, blinks, offset)


def without_each(cases: list[Scored]) -> dict[str, Constants]:
    """For each person, the constants fitted on all the others."""
    names = {case.recording.name for case in cases}
    return {name: fit([case for case in cases if case.recording.name != name]) for name in names}


def _fit_waking(cases: list[Scored]) -> tuple[float, float, float]:
    rows, groups, weights = [], [], []
    for case in cases:
        terms = np.column_stack([case.term("apen_fast"), case.term("blinks")])
        known = np.isfinite(terms).all(axis=1) & (case.term("suppression") < _MOST_SUPPRESSION)
        for is_awake, chosen in ((False, case.asleep & known), (True, case.awake & known)):
            if count := int(chosen.sum()):
                rows.append(np.column_stack([terms[chosen], np.ones(count)]))
                groups += [(is_awake, case.recording.folder)] * count
                # A long recording tells more than a short one, but far from in proportion.
                weights += [count**-0.5] * count
    inputs, weight = np.vstack(rows), np.array(weights)
    awake = np.array([is_awake for is_awake, _ in groups])
    folders = np.array([folder for _, folder in groups])
    for is_awake, folder in set(groups):
        group = (awake == is_awake) & (folders == folder)
        weight[group] *= _FOLDER_WEIGHTS[folder] / weight[group].sum()
    weight /= weight.sum()

    def loss_and_gradient(values: Floats) -> tuple[float, Floats]:
        log_odds, slopes = inputs @ values, values * (1, 1, 0)
        loss = weight @ (np.logaddexp(0, log_odds) - awake * log_odds)
        gradient = inputs.T @ (weight * (expit(log_odds) - awake))
        return loss + _RIDGE / 2 * slopes @ slopes, gradient + _RIDGE * slopes

    fast, blinks, offset = minimize(loss_and_gradient, np.zeros(3), jac=True, tol=1e-8).x.tolist()
    low, high = _LOG_ODDS
    return fast / (high - low), blinks / (high - low), (offset - low) / (high - low)
