"""Estimates with their 95 % confidence intervals."""

from collections.abc import Iterable
from math import isfinite, nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import expit, logit, stdtrit

from apenmon.core.streams import Floats

Interval = tuple[float, float]
NO_INTERVAL: Interval = (nan, nan)


class Estimate(NamedTuple):
    value: float = nan
    low: float = nan
    high: float = nan


class Summary(NamedTuple):
    """The mean of a value over the patients who have it, with its SE and 95 % interval."""

    patients: int
    mean: float = nan
    sd: float = nan
    se: float = nan
    interval: Interval = NO_INTERVAL


def t_margin(se: float, degrees: float) -> float:
    """Compute half the width of a 95 % interval, by Student's t."""
    return float(stdtrit(degrees, 0.975) * se) if degrees > 0 else nan


def summarize(values: Iterable[float]) -> Summary:
    """Summarise the finite values, which are taken as independent."""
    known = np.array([value for value in values if isfinite(value)])
    if len(known) < 2:
        return Summary(len(known), *known.tolist())
    mean, sd = float(known.mean()), float(known.std(ddof=1))
    se = sd / sqrt(len(known))
    margin = t_margin(se, len(known) - 1)
    return Summary(len(known), mean, sd, se, (mean - margin, mean + margin))


def summarize_chances(values: Iterable[float]) -> Summary:
    """Summarise values from 0 to 1, with the mean's interval on the logit scale.

    Near 1 they are so skewed that Student's interval covered as little as 79 % in simulation.
    """
    found = summarize(values)
    if not found.se > 0:
        return found._replace(interval=NO_INTERVAL)
    margin = t_margin(found.se, found.patients - 1) / (found.mean * (1 - found.mean))
    low, high = expit(logit(found.mean) + np.array([-margin, margin])).tolist()
    return found._replace(interval=(low, high))


def geometric_mean(values: ArrayLike) -> Estimate:
    """Estimate the geometric mean of values above 0, by Student's t on their logarithms."""
    return Estimate(*np.exp(mean_estimate(np.log(values).tolist())).tolist())


def mean_estimate(values: Iterable[float]) -> Estimate:
    summary = summarize(values)
    return Estimate(summary.mean, *summary.interval)


def jackknife_margin(left_out: ArrayLike) -> float:
    """Compute half a 95 % interval, from estimates that each leave out one independent group."""
    values = np.asarray(left_out, dtype=np.float64)
    if len(values) < 2 or not np.isfinite(values).all():
        return nan
    return t_margin(sqrt((len(values) - 1) * values.var()), len(values) - 1)


def correlation_length(*residuals: Floats) -> float:
    """Estimate how many neighbouring points are worth one independent point."""
    covariance = np.zeros(max(map(len, residuals)))
    for one in residuals:
        size = next_fast_len(2 * len(one))
        covariance[: len(one)] += irfft(np.abs(rfft(one, size)) ** 2, size)[: len(one)]
    if covariance[0] <= 0:
        return 1.0
    first_negative = int(np.argmax(np.append(covariance, -1) < 0))
    return float(2 * covariance[:first_negative].sum() / covariance[0] - 1)


def welch_difference(first: Floats, second: Floats) -> Estimate:
    """Estimate the mean of `second` less that of `first`, for independent groups."""
    if not len(first) or not len(second):
        return Estimate()
    difference = float(second.mean() - first.mean())
    if min(len(first), len(second)) < 2:
        return Estimate(difference)
    variances = np.array([group.var(ddof=1) / len(group) for group in (first, second)])
    if not variances.any():
        return Estimate(difference, difference, difference)
    degrees = variances.sum() ** 2 / np.sum(variances**2 / [len(first) - 1, len(second) - 1])
    margin = t_margin(sqrt(variances.sum()), degrees)
    return Estimate(difference, difference - margin, difference + margin)


def percent_between_groups(first: Floats, second: Floats) -> Estimate:
    """Estimate by how many % the mean of `second` is higher, by Welch on the log of the ratio."""
    if not (len(first) and len(second) and first.mean() > 0 and second.mean() > 0):
        return Estimate()
    relative = welch_difference(first / first.mean(), second / second.mean())
    ratios = second.mean() / first.mean() * np.exp(relative)
    return Estimate(*(100 * (ratios - 1)).tolist())
