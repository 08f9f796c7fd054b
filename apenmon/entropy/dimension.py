"""Chooses m by false nearest neighbours (Kennel et al.). The stopping thresholds are ours."""

import numpy as np
from numpy.typing import ArrayLike

from apenmon.core.jit import kernel
from apenmon.entropy.arguments import as_series, check_delay, check_finite, check_length
from apenmon.entropy.limits import LARGEST_AUTO_M, fewest_samples_to_choose_m
from apenmon.entropy.workspace import Floats

_FAR_RATIO = 10.0
"""A neighbour is false if the next samples lie this many times further apart than the templates,"""
_FAR = 2.0
"""or if the longer templates lie this many SD apart."""
_ROUNDING = 1e-9
_NEGLIGIBLE_SHARE = 0.02
_MOST_TEMPLATES = 1024


def select_m(x: ArrayLike, *, delay: int = 1) -> int:
    """The template length, from 1 to 9, at which false nearest neighbours vanish or level off.

    A template's nearest neighbour is false when one more sample pulls the two apart (after
    Kennel, Brown and Abarbanel). The choice is the first m with at most 2 % false neighbours.
    Noise never gets there, so it is also the first m that m + 1 betters by under 2 points.

    >>> select_m(np.sin(0.3 * np.arange(1000)))
    2
    """
    series = as_series("x", x)
    delay = check_delay(delay)
    check_length(len(series), fewest_samples_to_choose_m(delay))
    check_finite("x", series)
    if series.min() == series.max():
        return 1
    series = np.ldexp(series, -np.frexp(np.abs(series).max())[1])  # so that squares cannot overflow
    series = (series - series.mean()) / series.std()
    scratch = np.empty(len(series))
    last = np.inf
    for m in range(1, LARGEST_AUTO_M + 1):
        share = false_neighbour_share(series, m, delay, scratch)
        if share <= _NEGLIGIBLE_SHARE:
            return m
        if last - share < _NEGLIGIBLE_SHARE:
            return m - 1
        last = share
    return LARGEST_AUTO_M


@kernel
def false_neighbour_share(series: Floats, m: int, delay: int, squares: Floats) -> float:
    """The share of false nearest neighbours in a series with an SD of 1."""
    templates = len(series) - m * delay
    # Templates close in time are alike for that reason alone.
    theiler_window = min(10, templates // 10)
    tested = min(templates, _MOST_TEMPLATES)
    share = 0.0
    for test in range(tested):
        i = test * templates // tested
        for j in range(templates):
            squares[j] = 0.0
        for k in range(0, m * delay, delay):
            own, others = series[i + k], series[k:]
            for j in range(templates):
                squares[j] += (others[j] - own) * (others[j] - own)
        for j in range(max(0, i - theiler_window), min(templates, i + theiler_window + 1)):
            squares[j] = np.inf
        # Coarse data has many equally near neighbours. They share the template's one vote.
        nearest = tied = np.inf
        found = false = 0
        for j in range(templates):
            if squares[j] > tied or squares[j] == np.inf:
                continue
            distance = np.sqrt(squares[j])
            if distance < nearest - _ROUNDING:
                nearest, tied = distance, (distance + _ROUNDING) * (distance + _ROUNDING)
                found = false = 0
            step = abs(series[i + m * delay] - series[j + m * delay])
            found += 1
            false += step > _FAR_RATIO * distance + _ROUNDING or squares[j] + step * step > _FAR**2
        share += false / found
    return share / tested
