"""Fits the model of the depth index: the grade, the signs of waking and the second opinion."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from apenmon.core.streams import Floats
from apenmon.eeg.depth_index import STEPS_IN_ONE, Model, Network
from apenmon.eeg.rhythms import SCALE_FREE
from benchmarks.depth.examples import examples
from benchmarks.depth.recordings import Recording, Scored

# The evidence of waking runs from 0 to 1 between these log odds.
_LOG_ODDS = (-1.0, 3.0)
# Without it the few awake recordings, which separate almost perfectly, would give a step.
_RIDGE = 0.001
# Volunteers with closed eyes are awake, but they are no patients in a theatre.
_FOLDER_WEIGHTS = {"anaesthesia": 1.0, "theatre": 1.0, "paired": 0.3}
_MOST_SUPPRESSION = 0.1
_WITH_BIS = "anaesthesia"
_DECIMALS = 3
# The readings of a piece that are used: after 8, 18 and 33 s.
_READINGS = (0, 2, 5)
# Each source weighs the same in each state, unless it has fewer rows than this.
_FULL_ROWS = 1300
# Waking EEG with few rhythms is like a loose lead's odder noises, so those weigh less.
_MADE_UP_WEIGHTS = {"noise": 4.0, "loose lead": 1.5}

_SILENT = Network(np.zeros((1, 1)), np.zeros(1), np.zeros(1), np.zeros(()))
_UNFITTED = Model([0.0] * 3, [0.0] * 3, _SILENT, _SILENT, _SILENT, _SILENT)
"""The terms are measured with this, so that no fit depends on an earlier one."""


class Example(NamedTuple):
    source: str
    person: str
    state: str
    features: tuple[float, ...]


class Measured(NamedTuple):
    """All that a fit needs."""

    cases: list[Scored]
    examples: list[Example]

    @classmethod
    def of(cls, recordings: list[Recording], pieces: Iterable[Recording] = ()) -> "Measured":
        """Measure the recordings, and these pieces or else the usual ones."""
        rows = []
        for piece in pieces or examples(recordings):
            for number, reading in enumerate(piece.readings(model=_UNFITTED)):
                terms = reading.index_terms
                is_plain = terms and terms.suppression < 2 * _MOST_SUPPRESSION
                if terms and is_plain and terms.opinion.features and number in _READINGS:
                    rows.append(
                        Example(piece.source, piece.name, piece.state, terms.opinion.features)
                    )
        plain = [recording for recording in recordings if recording.folder in _FOLDER_WEIGHTS]
        return cls([Scored.of(recording, _UNFITTED) for recording in plain], rows)

    def without(self, is_left_out: Callable[[str, str], bool]) -> "Measured":
        """Leave out by source and person."""
        return Measured(
            [c for c in self.cases if not is_left_out(c.recording.source, c.recording.name)],
            [row for row in self.examples if not is_left_out(row.source, row.person)],
        )


def fit(measured: Measured, graded_on: Measured | None = None) -> Model:
    """Fit the whole model. The grade needs BIS, so it can be `graded_on` other recordings."""
    rows, eeg = measured.examples, ("awake", "maintenance", "muscle", "cautery")
    return Model(
        fit_grade((graded_on or measured).cases),
        _rounded(_fit_signs(measured.cases)),
        noise=fit_network(rows, "noise", eeg, decay=3.5e-4, inputs=SCALE_FREE, units=11),
        bursts=fit_network(rows, "bursts", eeg, decay=1e-3, inputs=SCALE_FREE, units=5),
        waking=fit_network(rows, "awake", ("maintenance",), decay=2e-3, units=5),
        not_muscle=fit_network(rows, "awake", ("muscle",), decay=1.4e-3, units=8),
    )


def as_json(model: Model) -> str:
    """The text of the model's file, with a line for each part."""
    lines = (
        f'"{name}": {json.dumps(part, default=_in_steps, separators=(",", ":"))}'
        for name, part in model._asdict().items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _in_steps(values: Floats) -> object:
    return np.rint(values * STEPS_IN_ONE).astype(int).tolist()


def _as_stored(values: Floats) -> Floats:
    return np.array(np.rint(values * STEPS_IN_ONE) / STEPS_IN_ONE)


def fit_grade(cases: list[Scored]) -> list[float]:
    """Least squares on BIS, where there is neither suppression nor a sign of waking."""
    fast, blinks, offset = _fit_signs(cases)
    rows, bis = [], []
    for case in cases:
        signs = fast * case.term("apen_fast") + blinks * case.term("blinks") + offset
        apens = [case.term("apen_broad"), case.term("apen_upper"), np.ones(len(signs))]
        plain = (signs <= 0) & (case.term("suppression") < _MOST_SUPPRESSION)
        plain &= np.isfinite(apens[0] + case.bis)
        rows.append(np.column_stack(apens)[plain])
        bis.append(case.bis[plain])
    return _rounded(np.linalg.lstsq(np.vstack(rows), np.concatenate(bis))[0])


def _rounded(values: Iterable[float]) -> list[float]:
    return [round(float(value), _DECIMALS) for value in values]


def fit_network(
    rows: list[Example],
    state: str,
    others: tuple[str, ...],
    decay: float,
    inputs: int | None = None,
    units: int = 6,
) -> Network:
    """Fit the log odds of one state against the others, which weigh as much together."""
    rows = [row for row in rows if row.state == state or row.state in others]
    features = np.array([row.features[:inputs] for row in rows])
    is_state = np.array([row.state == state for row in rows])
    weight = _weights(rows, is_state)
    mean = weight @ features
    spread = np.sqrt(weight @ (features - mean) ** 2)
    scaled = np.column_stack([(features - mean) / spread, np.ones(len(rows))])
    size = scaled.shape[1] * units

    def loss_and_gradient(values: Floats) -> tuple[float, Floats]:
        first, outputs = values[:size].reshape(-1, units), values[size:-1]
        hidden = np.tanh(scaled @ first)
        odds = hidden @ outputs + values[-1]
        error = weight * (expit(odds) - is_state)
        of_first = scaled.T @ ((1 - hidden**2) * error[:, None]) * outputs
        loss = weight @ (np.logaddexp(0, odds) - is_state * odds) + decay / 2 * values @ values
        return loss, np.r_[of_first.ravel(), error @ hidden, error.sum()] + decay * values

    start = np.random.default_rng(0).normal(0, 0.1, size + units + 1)
    values = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", tol=1e-6).x
    first = values[:size].reshape(-1, units)
    weights = _as_stored(first[:-1] / spread[:, None])
    parts = weights, first[-1] - mean @ weights, values[size:-1], values[-1]
    return Network(*map(_as_stored, parts))


def _weights(rows: list[Example], is_state: NDArray[np.bool_]) -> Floats:
    counts = Counter((row.source, row.state) for row in rows)
    weight = np.array([1 / max(counts[row.source, row.state], _FULL_ROWS) for row in rows])
    weight *= [_MADE_UP_WEIGHTS.get(row.source, 1) for row in rows]
    for side in (is_state, ~is_state):
        weight[side] /= 2 * weight[side].sum()
    return weight


class HeldOut:
    """Gives each recording a model that never saw its source.

    Only one source has BIS, so its own grade is fitted on its other patients.
    """

    def __init__(self, measured: Measured) -> None:
        self.measured = measured
        self._models: dict[tuple[str, str], Model] = {}

    def model_for(self, recording: Recording) -> Model:
        source, person = recording.source, recording.name
        if (source, "") not in self._models:
            # Noise is made afresh for the scores, and there is no other source of it.
            others = self.measured.without(lambda other, _: other == source != "noise")
            self._models[source, ""] = fit(others, self.measured if source == _WITH_BIS else None)
        if source != _WITH_BIS:
            return self._models[source, ""]
        if (source, person) not in self._models:
            others = self.measured.without(lambda *who: who == (source, person))
            self._models[source, person] = self._models[source, ""]._replace(
                grade=fit_grade(others.cases)
            )
        return self._models[source, person]

    def score(self, recording: Recording) -> Scored:
        return Scored.of(recording, self.model_for(recording))


def _fit_signs(cases: list[Scored]) -> tuple[float, float, float]:
    """Logistic regression of the state on `apen_fast` and the blinks."""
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
