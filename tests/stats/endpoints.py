"""SIMULATED cohorts with scores and changes of response, for the coverage of their intervals."""

import numpy as np
from scipy.stats import norm

from apenmon import prediction_probability
from apenmon.stats.agreement import pooled_auc, pooled_pk
from apenmon.stats.intervals import geometric_mean, summarize_chances

_CE50, _LEVEL_SD = 2.4, 0.7


def scored_patient(random, noise):
    """Give 5 to 15 values and scores. Each patient has a slope and a level of their own."""
    scores = random.permutation([0, 5, *random.integers(0, 6, random.integers(3, 14))])
    level = random.normal(0, _LEVEL_SD * noise) + scores * random.lognormal(0, 0.2)
    return level + random.normal(0, noise, len(scores)), scores


def own_pk(values, scores):
    order = np.sign(scores[:, None] - scores)
    return (1 + (np.sign(values[:, None] - values) * order).sum() / np.abs(order).sum()) / 2


def responding_patient(random, noise):
    """Give a few responsive readings and many unresponsive ones, as means of 20 that overlap."""
    count = random.integers(100, 400)
    wander = np.convolve(random.normal(0, noise, count + 19), np.ones(20) / 20**0.5, "valid")
    values = random.normal(0, _LEVEL_SD * noise) + wander
    return values[: count // 5] + 2.5, values[count // 5 :]


def trials(random, count, patients, noise, known_from=5000):
    """Yield a name, the truth and an interval. The truth is that of `known_from` patients."""
    many = [scored_patient(random, noise) for _ in range(known_from)]
    values, scores = map(np.concatenate, zip(*many, strict=True))
    mean_pk = np.mean([own_pk(*patient) for patient in many])
    pk, auc = (prediction_probability(values, truth).pk for truth in (scores, 1 * (scores >= 3)))
    responding = norm.cdf(2.5 / noise / np.sqrt(2 + 2 * _LEVEL_SD**2))
    for _ in range(count):
        cohort = [scored_patient(random, noise) for _ in range(patients)]
        yield "mean PK", mean_pk, summarize_chances(own_pk(*one) for one in cohort).interval
        yield "pooled PK", pk, pooled_pk(cohort)[1:]
        yield "AUC", auc, pooled_auc([(own[at >= 3], own[at < 3]) for own, at in cohort])[1:]
        classes = [responding_patient(random, noise) for _ in range(patients)]
        yield "AUC for response", responding, pooled_auc(classes)[1:]
        # Not log-normal, and the response is tested only at steps of the concentration.
        levels = _CE50 * np.exp(random.logistic(0, 0.15, patients))
        yield "Ce50", _CE50, geometric_mean(np.round(levels / 0.1).clip(1) * 0.1)[1:]
