"""Channels that another monitor recorded beside the signal, such as BIS."""

from dataclasses import dataclass

import numpy as np

from apenmon.core.streams import Floats, Recording, Track
from apenmon.labels.indices import index_columns, index_name

_HOLD_INTERVALS = 2.5
_SHORTEST_HOLD_S = 5.0
_TIME_SLACK_S = 1e-6


@dataclass(frozen=True, eq=False)
class RecordedIndex:
    times: Floats
    values: Floats

    @classmethod
    def read(cls, track: Track, column: int) -> "RecordedIndex":
        times, values = [np.empty(0)], [np.empty(0)]
        for chunk in track.read([column]):
            times.append(chunk.times)
            values.append(chunk.samples[:, 0].astype(np.float64))
        all_times, all_values = np.concatenate(times), np.concatenate(values)
        # In a table that mixes rates, the empty cells between two values are not gaps.
        kept = np.isfinite(all_times) & np.isfinite(all_values)
        if index_name(track.stream.channels[column].label):
            # A file's scaling can put 0 and 100 a hair outside.
            all_values[(all_values < -0.05) | (all_values > 100.05)] = np.nan
        order = np.argsort(all_times[kept], kind="stable")
        return cls(all_times[kept][order], all_values[kept][order])

    def at(self, times_s: Floats) -> Floats:
        """The latest value at each moment, unless it is missing or stale."""
        if not len(self.times):
            return np.full(len(times_s), np.nan)
        steps = np.diff(np.unique(self.times))
        usual_s = float(np.median(steps)) if len(steps) else 0.0
        latest = np.searchsorted(self.times, times_s + _TIME_SLACK_S, "right") - 1
        fresh = times_s - self.times[latest] <= max(_SHORTEST_HOLD_S, _HOLD_INTERVALS * usual_s)
        return np.where((latest >= 0) & fresh, self.values[latest], np.nan)


def find_indices(recording: Recording) -> dict[str, RecordedIndex]:
    found: dict[str, RecordedIndex] = {}
    for track in recording.tracks:
        for column, name in index_columns(track.stream):
            index = RecordedIndex.read(track, column)
            if name not in found and np.isfinite(index.values).any():
                found[name] = index
    return found
