"""The moments that the keys step through."""

import numpy as np

from apenmon.core.streams import Floats
from apenmon.gui.history.channel import UNUSABLE, has_quality
from apenmon.gui.state.view import Frame

_SAME_S = 1e-6


def epoch_times(frame: Frame) -> Floats:
    rows = frame.snapshot.readings
    return rows.times[np.isfinite(rows["quality"])]


def event_times(frame: Frame) -> Floats:
    starts = [one.time_s for one in frame.history.record.ranges]
    times = np.array([*(marker.time_s for marker in frame.history.markers()), *starts])
    return np.sort(times[(times >= 0) & (times <= (frame.status.duration_s or 0.0))])


def artefact_times(frame: Frame) -> Floats:
    """The first epoch of each run that cannot be used, and each beat that is not normal."""
    rows, beats = frame.snapshot.readings, frame.snapshot.beats
    real = np.isfinite(rows["quality"])
    unusable = has_quality(rows, *UNUSABLE)[real].astype(int)
    starts = rows.times[real][np.diff(unusable, prepend=0) > 0]
    return np.union1d(starts, beats.times[beats["abnormal"] == 1])


def step_from(times: Floats, time_s: float, direction: int) -> float | None:
    """The next of `times`, or with a direction of -1 the one before."""
    index = int(np.searchsorted(times, time_s + direction * _SAME_S)) - (direction < 0)
    return float(times[index]) if 0 <= index < len(times) else None
