"""Smooths every indicator as the monitor smooths its trend, and dates each smoothed value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.epochs import Epochs
from apenmon.config.settings import Settings
from apenmon.core.streams import Floats, Kind
from apenmon.pipeline.trend import TrailingMean


class Timing(NamedTuple):
    """The times of each smoothed value, in seconds. They are the same for every indicator."""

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
        mean = TrailingMean(self._window_s, least_usable=0.0)
        usable = np.where(self._usable, values, np.nan)
        means = np.array(list(map(mean.update, self._time_s.tolist(), usable.tolist())))
        return self.align(means)

    def align(self, smoothed: Floats) -> Floats:
        """Time and blank, as the trend is, a column that is smooth already."""
        return np.where(np.isfinite(self.trend), self._aligned(smoothed), np.nan)

    def _aligned(self, trailing: Floats) -> Floats:
        return np.where(self._complete, trailing[self._source], np.nan)
