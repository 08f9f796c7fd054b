"""Agreement with a reference across patients. Each patient counts as one independent unit."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit, logit

from apenmon.core.streams import Floats
from apenmon.stats.intervals import Estimate, jackknife_margin, mean_estimate

_Z = 1.959963984540054
# Without its one erring patient a cohort's logit runs away, and an AUC of 0.997 would reach down
# to 0.2. This limit is ours; in simulated cohorts of 5 and 12 it costs no coverage.
_WIDEST_PER_DELTA = 1.5


class BlandAltman(NamedTuple):
    """The bias and the limits of agreement."""

    patients: int
    bias: Estimate
    lower_limit: Estimate
    upper_limit: Estimate
    absolute_error: Estimate
    """The mean over patients of each one's mean."""


def pooled_auc(patients: Sequence[tuple[Floats, Floats]]) -> Estimate:
    """Estimate the chance that a value of the first class is above one of the second.

    Each patient gives the values of both classes. The interval is by a jackknife over the
    patients, on the logit scale.
    """
    return _chance_of_order(*_count_pairs([one for one in patients if len(one[0]) or len(one[1])]))


def pooled_pk(patients: Sequence[tuple[Floats, Floats]]) -> Estimate:
    """Estimate PK with all patients on one scale, with an interval as for `pooled_auc`.

    Each patient gives an indicator's values, and the scores that they should rise with.
    """
    patients = [(values, scores) for values, scores in patients if len(values)]
    counts = np.zeros((2, len(patients), len(patients)))
    for level in {level for _, scores in patients for level in scores.tolist()}:
        counts += _count_pairs([(own[at == level], own[at < level]) for own, at in patients])
    return _chance_of_order(*counts)


def roc_curve(patients: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
    """Give the thresholds, from the highest, and the shares of both classes that reach each.

    Only the curve's corners are given, as a long study has a threshold for every reading.
    """
    high, low = (np.sort(np.concatenate(values)) for values in zip(*patients, strict=True))
    thresholds = np.union1d(high, low)[::-1]
    counts = np.array([len(one) - np.searchsorted(one, thresholds) for one in (high, low)])
    up, across = np.diff(counts, prepend=0)
    is_corner = np.append(up[:-1] * across[1:] != up[1:] * across[:-1], True)
    return thresholds[is_corner], counts[0, is_corner] / len(high), counts[1, is_corner] / len(low)


def _count_pairs(patients: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Count, for every two patients, the pairs that are in order, and all the pairs."""
    patients = [(high, np.sort(low)) for high, low in patients]
    pairs = np.outer([len(high) for high, _ in patients], [len(low) for _, low in patients])
    wins = [[_wins(high, low) for _, low in patients] for high, _ in patients]
    return np.reshape(wins, pairs.shape), pairs


def _chance_of_order(wins: Floats, pairs: Floats) -> Estimate:
    if not pairs.sum():
        return Estimate()
    auc = float(wins.sum() / pairs.sum())
    wins_left, pairs_left = (
        table.sum() - table.sum(axis=0) - table.sum(axis=1) + table.diagonal()
        for table in (wins, pairs)
    )
    # A few patients with a few scores may all give one value, which is no sign of certainty.
    if not (0 < auc < 1 and pairs_left.all() and np.ptp(wins_left / pairs_left)):
        return Estimate(auc)
    # Half a pair keeps the logit finite where one patient makes all the errors.
    margin = jackknife_margin(logit((wins_left + 0.5) / (pairs_left + 1)))
    by_delta_method = jackknife_margin(wins_left / pairs_left) / (auc * (1 - auc))
    margin = min(margin, _WIDEST_PER_DELTA * by_delta_method)
    return Estimate(auc, *expit(logit(auc) + np.array([-margin, margin])).tolist())


def bland_altman(differences: Sequence[Floats]) -> BlandAltman:
    """Estimate the bias and the 95 % limits of agreement, from each patient's repeated differences.

    The limits add the variances between and within patients, and their intervals are by MOVER
    (Zou, Stat Methods Med Res 22:630, 2013). Ours in one respect: successive readings are
    correlated, so the uncertainty of the variance within patients comes from its spread too.
    """
    patients = [one for one in differences if len(one)]
    count, means = len(patients), np.array([one.mean() for one in patients])
    bias = mean_estimate(means)
    error = mean_estimate(float(np.abs(one).mean()) for one in patients)
    if count < 2:
        return BlandAltman(count, bias, Estimate(), Estimate(), error)
    between, within = float(means.var(ddof=1)), mean_estimate(one.var() for one in patients)
    total = between + within.value
    low, high = between * (count - 1) / chdtri(count - 1, [0.025, 0.975])
    least = max(total - np.hypot(between - low, within.value - within.low), 0.0)
    most = total + np.hypot(high - between, within.high - within.value)
    outward = _Z * sqrt(between / count + (sqrt(most) - sqrt(total)) ** 2)
    inward = _Z * sqrt(between / count + (sqrt(total) - sqrt(least)) ** 2)
    lower, upper = bias.value - _Z * sqrt(total), bias.value + _Z * sqrt(total)
    limits = (
        Estimate(lower, lower - outward, lower + inward),
        Estimate(upper, upper - inward, upper + outward),
    )
    return BlandAltman(count, bias, *limits, error)


def _wins(high: Floats, sorted_low: Floats) -> float:
    below, not_above = (np.searchsorted(sorted_low, high, side) for side in ("left", "right"))
    return float((below + not_above).sum() / 2)
