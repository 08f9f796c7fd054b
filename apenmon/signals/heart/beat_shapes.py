"""Matches a peak with templates of recent beats, to time its R wave and score its similarity."""

import math
from typing import NamedTuple

import numpy as np

from apenmon.core.jit import inner_kernel, kernel
from apenmon.core.streams import Floats
from apenmon.signals.heart.ecg_bands import BROAD, RATE, SHAPE
from apenmon.signals.heart.qrs_peaks import Peak

_TEMPLATES = 12
_SEARCH = round(0.07 * RATE)
_HALF_SHAPE = round(0.1 * RATE)
_LENGTH = 2 * _HALF_SHAPE + 1
_ALIKE = 0.8
_INVERSION_BEATS = 3


class Candidate(NamedTuple):
    """A peak compared with recent beats. Two must agree with it, as one may be false."""

    peak: Peak
    time_s: float
    """The time of the R wave, interpolated between samples."""
    similarity: float
    """1 for the same shape and size."""
    correlation: float
    """1 for the same shape at any size."""
    inversion: float
    """1 for the shape of one of the last few beats, upside down."""


class BeatShapes:
    def __init__(self) -> None:
        self._templates = np.zeros((_TEMPLATES, _LENGTH))
        self._shape = np.zeros(_LENGTH)

    def compare(self, rows: Floats, first_row: int, peak: Peak) -> Candidate:
        row, fraction, similarity, correlation, inversion = _locate_r_wave(
            rows, peak.row - first_row, self._templates, self._shape
        )
        time_s = (row + first_row + fraction) / RATE
        return Candidate(peak, time_s, similarity, correlation, inversion)

    def remember(self, rows: Floats, first_row: int, peak: Peak) -> None:
        self.compare(rows, first_row, peak)
        self._templates[1:] = self._templates[:-1]
        self._templates[0] = self._shape


@kernel
def _locate_r_wave(
    rows: Floats, row: int, templates: Floats, shape: Floats
) -> tuple[int, float, float, float, float]:
    """Find the R wave near a peak of the envelope, and leave the beat's samples in `shape`.

    Of the turning points nearby, the one is taken that makes the beat most like the known
    ones, so that a complex whose R and S are equally tall is always timed by the same one.
    A beat like no other is timed by its largest wave.
    """
    chosen, fraction, best = row, 0.0, -1.0
    similarity = correlation = inversion = 0.0
    for turn in range(max(1, row - _SEARCH), min(len(rows) - 1, row + _SEARCH + 1)):
        left, here, right = rows[turn - 1, SHAPE], rows[turn, SHAPE], rows[turn + 1, SHAPE]
        if not (left < here >= right or left > here <= right):
            continue
        _copy_shape(rows, turn, shape)
        votes = most_alike = most_correlated = 0.0
        for beat in range(len(templates)):
            product = own = other = 0.0
            for index in range(_LENGTH):
                product += shape[index] * templates[beat, index]
                own += shape[index] * shape[index]
                other += templates[beat, index] * templates[beat, index]
            if product == 0:
                continue
            alike = 2 * product / (own + other)
            correlated = product / (math.sqrt(own) * math.sqrt(other))
            similarity = max(similarity, min(most_alike, alike))
            correlation = max(correlation, min(most_correlated, correlated))
            most_alike, most_correlated = max(most_alike, alike), max(most_correlated, correlated)
            if beat < _INVERSION_BEATS:
                inversion = max(inversion, -correlated)
            votes += max(0.0, correlated - _ALIKE)
        score = 1 + votes if votes > 0 else abs(here) / (abs(here) + rows[row, BROAD])
        if score > best:
            chosen, best = turn, score
            fraction = 0.5 * (left - right) / (left - 2 * here + right)
    _copy_shape(rows, chosen, shape)
    return chosen, fraction, similarity, correlation, inversion


@inner_kernel
def _copy_shape(rows: Floats, centre: int, shape: Floats) -> None:
    for index in range(_LENGTH):
        shape[index] = rows[min(max(centre - _HALF_SHAPE + index, 0), len(rows) - 1), SHAPE]
