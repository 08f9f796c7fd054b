"""Smooths every indicator as the monitor smooths its trend, and dates each smoothed value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.epochs import Epochs
from apenmon.config.settings import Settings
from apenmon.core.streams import Floats, Kind
from apenmon.pipeline.eeg.depth import FITTED_SETTINGS
from apenmon.pipeline.trend import TrailingMean


class Timing(NamedTuple):
    """The times of each smoothed value, in seconds."""

    time_s: Floats
    centre_s: Floats
    """The centre of the smoothing window. A later time would bias ke0 downwards."""
    suppressed: NDArray[np.bool_]
    """Whether the window holds suppression: a second fall, which would bias the fitted ke0."""


class Smoother:
    """Needs the column `trend` in the epochs. Every result is NaN where the trend is."""

    def __init__(self, epochs: Epochs, settings: Settings, kind: Kind) -> None:
        self._time_s, self._usable = epochs.time_s, epochs.usable
        self._window_s = settings.section_for(kind).trend_s
        self._source = np.arange(len(epochs.time_s))
        self._complete = np.ones(len(epochs.time_s), bool)
        if kind == "eeg" and settings.eeg.trend_centred:
            # A centred mean is the trailing mean of half a window later.
            ahead_s = self._time_s + self._window_s / 2 - 1e-6
            self._source = np.maximum(np.searchsorted(self._time_s, ahead_s) - 1, self._source)
            hop_s = settings.eeg.hop / settings.eeg.rate_hz
            self._complete = ahead_s - self._time_s[self._source] <= hop_s
        self.trend = self._aligned(epochs.columns["trend"])
        suppressed = (epochs.quality == "suppressed") & settings.eeg.compensate
        self.timing = Timing(
            epochs.time_s,
            self.smooth(epochs.time_s - epochs.length_s / 2),
            self.smooth(suppressed.astype(np.float64)) > 0,
        )

    def smooth(self, values: Floats) -> Floats:
        means = _trailing(self._time_s, np.where(self._usable, values, np.nan), self._window_s)
        return np.where(np.isfinite(self.trend), self._aligned(means), np.nan)

    def _aligned(self, trailing: Floats) -> Floats:
        return np.where(self._complete, trailing[self._source], np.nan)


def index_timing(epochs: Epochs) -> Timing:
    """The depth index has a window of its own, and reads blinking epochs as well as clean ones."""
    read = epochs.usable | np.isfinite(epochs.columns["depth_index"])
    centre_s, suppressed = (
        _trailing(epochs.time_s, np.where(read, values, np.nan), FITTED_SETTINGS.trend_s)
        for values in (epochs.time_s - epochs.length_s / 2, epochs.quality == "suppressed")
    )
    return Timing(epochs.time_s, centre_s, suppressed > 0)


def _trailing(time_s: Floats, values: Floats, window_s: float) -> Floats:
    mean = TrailingMean(window_s, least_usable=0.0)
    return np.array(list(map(mean.update, time_s.tolist(), values.tolist())))
