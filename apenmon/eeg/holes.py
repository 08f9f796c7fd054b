"""Bridges short holes in the EEG, and decides whether an epoch can bear them. Our own method.

A hole is filled by linear prediction, so that filters and detectors can run across it. A straight
line would do for the EEG itself, but it breaks mains hum, and the notch then rings. A prediction
fades to a flat line, which looks like suppression, so a hole that will be cut out of the epoch
also gets noise of the size that the model leaves unexplained.

`python -m benchmarks.holes` measures the bias within the limits that are set here.
"""

import numpy as np
import scipy  # Its parts load on first use, so a start does not wait for them.
from numpy.typing import NDArray

from apenmon.core.jit import allocating_kernel
from apenmon.core.messages import Message
from apenmon.core.streams import Floats
from apenmon.eeg.resampler import LARGEST_SAMPLE

_HISTORY_S = 2.0
_LONGEST_HISTORY = 1024
_ORDER = 32
_SAMPLES_PER_COEFFICIENT = 4
_NOISE = np.random.default_rng(0).standard_normal(1021)
_SD_PER_MEAN_DEVIATION = 1.253


class HoleFiller:
    """Fills each hole of up to `longest_s` in each channel. Longer ones stay as they are.

    Samples are held back from the start of a hole until it ends or proves too long. Holes of up
    to `noiseless` samples get no noise.
    """

    def __init__(self, rate: float, channels: int, longest_s: float, noiseless: int) -> None:
        self._noiseless = noiseless
        self._longest = round(longest_s * rate)
        self._history = min(round(_HISTORY_S * rate), _LONGEST_HISTORY)
        self._channels = channels
        self.restart()

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._past = np.full((1, self._channels), np.nan)
        self._held_times = np.empty(0)
        self._held = self._held_lengths = np.empty((0, self._channels))

    def process(
        self, times: Floats, samples: Floats, *, ended: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Return the times, the filled samples, and the length of the hole at each, or 0."""
        first = len(self._past)
        times = np.concatenate((self._held_times, times))
        lengths = np.concatenate((self._held_lengths, np.zeros(samples.shape)))
        values = np.concatenate((self._past, self._held, samples))
        ready = len(times)
        # Without a hole, the first start need not wait for this kernel.
        if not abs(values[first:]).max(initial=0) < LARGEST_SAMPLE:
            ready = _fill_holes(
                values, first, self._longest, self._noiseless, self._history, _NOISE, lengths
            )
        ready = len(times) if ended else ready
        stop = first + ready
        self._past = values[max(0, stop - self._history) : stop].copy()
        self._held_times, self._held = times[ready:].copy(), values[stop:].copy()
        self._held_lengths = lengths[ready:].copy()
        return times[:ready], values[first:stop], lengths[:ready]


@allocating_kernel
def _fill_holes(
    values: Floats,
    first: int,
    longest: int,
    noiseless: int,
    history: int,
    noise: Floats,
    lengths: Floats,
) -> int:
    """Fill the holes from row `first` on. Return how many rows precede any that is still open."""
    ready = len(values)
    for channel in range(values.shape[1]):
        column = values[:, channel]
        start = -1
        for row in range(first, len(column)):
            if not abs(column[row]) < LARGEST_SAMPLE:
                if abs(column[row - 1]) < LARGEST_SAMPLE:
                    start = row
            elif start >= 0:
                if row - start <= longest:
                    oldest = start - 1
                    while oldest > max(0, start - history):
                        if not abs(column[oldest - 1]) < LARGEST_SAMPLE:
                            break
                        oldest -= 1
                    gain = 1.0 if row - start > noiseless else 0.0
                    _predict(column[oldest : row + 1], start - oldest, noise, gain)
                    for filled in range(start, row):
                        lengths[filled - first, channel] = row - start
                start = -1
        if start >= 0 and len(column) - start <= longest:
            ready = min(ready, start)
    return ready - first


@allocating_kernel
def _predict(values: Floats, known: int, noise: Floats, noise_gain: float) -> None:
    """Replace `values[known:-1]` by what is expected from those before and the one after."""
    mean = 0.0
    for index in range(known):
        mean += values[index] - values[0]
    mean = values[0] + mean / known
    centred = np.zeros(len(values))
    for index in range(known):
        centred[index] = values[index] - mean
    model, error = _burg(centred[:known], min(_ORDER, known // _SAMPLES_PER_COEFFICIENT))
    steps = len(values) - known
    response = np.zeros(steps)
    response[0] = 1.0
    for step in range(steps):
        centred[known + step] = noise_gain * error * noise[(steps + step) % len(noise)]
        for lag in range(1, len(model)):
            centred[known + step] -= model[lag] * centred[known + step - lag]
            if lag <= step:
                response[step] -= model[lag] * response[step - lag]
    # The error at the sample after the hole is shared out by the errors' covariance with it.
    covariance = np.zeros(steps)
    for step in range(steps):
        for index in range(step + 1):
            covariance[step] += response[index] * response[index + steps - 1 - step]
    gain = (values[-1] - mean - centred[-1]) / covariance[-1]
    for step in range(steps - 1):
        values[known + step] = mean + centred[known + step] + gain * covariance[step]


@allocating_kernel
def _burg(values: Floats, order: int) -> tuple[Floats, float]:
    """Fit a stable autoregressive model by Burg's method. Also return its last errors' SD."""
    forward, backward = values.copy(), values.copy()
    model = np.zeros(order + 1)
    model[0] = 1.0
    for stage in range(1, order + 1):
        product = power = 0.0
        for index in range(len(values) - stage):
            product += forward[index + stage] * backward[index]
            power += forward[index + stage] ** 2 + backward[index] ** 2
        if power == 0:
            break
        reflection = -2 * product / power
        for index in range(len(values) - stage):
            ahead, behind = forward[index + stage], backward[index]
            forward[index + stage] = ahead + reflection * behind
            backward[index] = behind + reflection * ahead
        before = model.copy()
        for lag in range(1, stage + 1):
            model[lag] += reflection * before[stage - lag]
    recent = max(1, len(values) // 4)
    total = 0.0
    for index in range(len(values) - recent, len(values)):
        total += abs(forward[index])
    return model, _SD_PER_MEAN_DEVIATION * total / recent


LARGEST_MISSING_SHARE = 0.1
HUM_RINGS = Message("hum_rings", "samples are missing, and mains hum disturbs the EEG there")

# In samples at the analysis rate. Cutting out a hole this short raises ApEn by more than keeping
# its interpolated samples lowers it.
_LONGEST_KEPT = 3
_RINGING_S = 0.12
_RINGING_POWER = 3.0
# With hum, successive raw samples differ this many times more, in power, than filtered ones.
_HUM_POWER = 4.0
_MEDIAN_PER_MEAN_SQUARE = 0.455


def longest_kept(input_rate: float, rate: float) -> int:
    """The longest hole whose interpolated samples stay in the epoch, in input samples."""
    return int(_LONGEST_KEPT * input_rate / rate + 0.5)


class HoleTracker:
    """Delays the holes of each lead as the resampler and the band filter delay its samples."""

    def __init__(self, leads: int, input_rate: float, rate: float, delay_s: float) -> None:
        self._ratio = input_rate / rate
        self._longest_kept = longest_kept(input_rate, rate)
        self._delayed = np.zeros((max(0, round((delay_s + 2 / rate) * input_rate) - 1), leads))
        self._uncounted = np.zeros(leads)

    def process(self, lengths: Floats, rows: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """Make `EegBlock.missing` and `.cut` at `rows`, from the hole's length at each input."""
        if not (lengths.any() or self._delayed.any() or self._uncounted.any()):
            none = np.zeros((lengths.shape[1], len(rows)))
            return none, none
        joined = np.concatenate((self._delayed, lengths))
        lengths, self._delayed = joined[: len(lengths)], joined[len(lengths) :].copy()
        counts = self._uncounted + np.cumsum(lengths > 0, axis=0)
        self._uncounted = counts[-1] - (counts[rows[-1]] if len(rows) else 0)
        missing = np.diff(counts[rows], axis=0, prepend=0) / self._ratio
        return missing.T, (lengths[rows] > self._longest_kept).T.astype(float)


def hum_rings(missing: Floats, raw: Floats, wide: Floats, high: Floats, rate: float) -> bool:
    """Whether hum came back out of phase after the holes, as when their length is a guess."""
    if np.sum(np.diff(raw) ** 2) < _HUM_POWER * np.sum(np.diff(wide) ** 2):
        return False
    width = max(2, round(_RINGING_S * rate))
    near = (
        scipy.ndimage.maximum_filter1d(missing, width, origin=(width - 1) // 2, mode="constant") > 0
    )
    after = near & (missing == 0)
    if near.all() or not after.any():
        return bool(near.all())
    usual = np.median(high[~near] ** 2) / _MEDIAN_PER_MEAN_SQUARE
    return bool(np.mean(high[after] ** 2) > _RINGING_POWER * usual)
