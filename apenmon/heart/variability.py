"""The heartbeats of a stretch of a recording, and their variability in the time domain."""

from collections.abc import Iterable, Sequence
from math import isnan, nan

import numpy as np

from apenmon.core.streams import Floats
from apenmon.heart.beats import Beat, LabelledBeat

VARIABILITY = {"heart_rate": "Heart rate (1/min)", "sdnn_ms": "SDNN (ms)", "rmssd_ms": "RMSSD (ms)"}
# A rhythm is judged in runs of about this many beats, as a pacemaker may change its rate.
_RUN_BEATS = 75
# No living heart varies by less than the first SD, in ms, and no timing jitter by over the second.
_LEAST_SD_MS, _MOST_JITTER_MS = 1.0, 10.0
# A fifth of a run, summed, ranges over less than this times what one interval does, plus this.
_SUMMED, _ROUNDING_MS = 1.5, 2.0
# A beat that is timed late shortens the next interval, so neighbours correlate by about -0.5.
_ALTERNATION = -0.2


def beats_between(beats: Iterable[Beat], start_s: float, end_s: float) -> list[LabelledBeat]:
    """The beats of one lead that fall in the stretch. An interval of NaN follows each gap."""
    found, carried_ms, last_s = [], 0.0, nan
    for beat in beats:
        # A short hole is no gap: its interval is never used, but its time has passed.
        rr_ms = 1000 * (beat.time_s - last_s) if beat.label == "hole" else beat.rr_ms
        clean_ms, last_s = round(rr_ms + carried_ms, 3), beat.time_s
        if not beat.rr_ms <= 0:
            carried_ms = clean_ms if beat.label == "extra" else 0.0
        if start_s < beat.time_s <= end_s + 1e-6:
            label = beat.label
            found.append(LabelledBeat(beat.time_s, rr_ms, label, clean_ms, beat.heart_rate))  # type: ignore[arg-type]
    return found


def count_gaps(beats: Sequence[LabelledBeat]) -> int:
    """Count the gaps that have intervals on both sides."""
    timed = np.array([not isnan(beat.rr_ms) for beat in beats], dtype=np.int8)
    return max(int((np.diff(timed, prepend=0) > 0).sum()) - 1, 0)


def variability(beats: Sequence[LabelledBeat], *, clean: bool) -> dict[str, float]:
    """Mean rate, SDNN (ddof = 1) and RMSSD, of the normal intervals or of all.

    RMSSD takes no difference across a gap or an interval that is left out.
    """
    kept = [beat for beat in beats if not (clean and beat.label == "extra")]
    series = np.array([beat.analysed_ms(clean=clean) for beat in kept])
    intervals, steps = (values[np.isfinite(values)] for values in (series, np.diff(series)))
    if len(steps) < 2:
        return {"beats": len(intervals)}
    return {
        "beats": len(intervals),
        "heart_rate": 60_000 / float(intervals.mean()),
        "sdnn_ms": float(intervals.std(ddof=1)),
        "rmssd_ms": float(np.sqrt(np.mean(steps**2))),
    }


def is_fixed_rhythm(intervals: Floats) -> bool:
    """Whether most of these intervals, in ms, differ only by the error in timing their beats.

    That error does not add up from beat to beat, whereas a heart's own changes do, however small.
    So a run of beats is fixed if its SD is under 1 ms, or under 10 ms with changes that cancel.
    The test is our own.
    """
    count = max(1, len(intervals) // _RUN_BEATS)
    length = len(intervals) // count
    if length < 2:
        return False
    runs = intervals[-count * length :].reshape(count, length)
    errors = runs - runs.mean(axis=1, keepdims=True)
    variances = (errors**2).mean(axis=1)
    if variances.min() > _MOST_JITTER_MS**2:
        return False
    span, times = max(1, length // 5), errors.cumsum(axis=1)
    summed = np.ptp(times[:, span:] - times[:, :-span], axis=1)
    keeps_time = summed < _SUMMED * np.ptp(runs, axis=1) + _ROUNDING_MS
    alternates = (errors[:, 1:] * errors[:, :-1]).mean(axis=1) < _ALTERNATION * variances
    # On a coarse clock, most intervals are the same, and now and then one is a tick longer.
    repeats = np.median(abs(np.diff(runs)), axis=1) < _LEAST_SD_MS
    jitters = keeps_time & (alternates | repeats) & (variances <= _MOST_JITTER_MS**2)
    return bool(2 * np.sum(jitters | (variances < _LEAST_SD_MS**2)) > count)
