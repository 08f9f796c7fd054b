"""The heartbeats of a stretch of a recording, and their variability in the time domain."""

from collections.abc import Iterable, Sequence
from math import isnan, nan

import numpy as np

from apenmon.heart.beats import Beat, LabelledBeat

VARIABILITY = {"heart_rate": "Heart rate (1/min)", "sdnn_ms": "SDNN (ms)", "rmssd_ms": "RMSSD (ms)"}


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
    if clean:
        kept = [beat for beat in beats if beat.label != "extra"]
        series = np.array([beat.clean_ms if beat.label == "normal" else nan for beat in kept])
    else:
        series = np.array(
            [beat.rr_ms if beat.rr_ms > 0 and beat.label != "hole" else nan for beat in beats]
        )
    intervals, steps = (values[np.isfinite(values)] for values in (series, np.diff(series)))
    if len(steps) < 2:
        return {"beats": len(intervals)}
    return {
        "beats": len(intervals),
        "heart_rate": 60_000 / float(intervals.mean()),
        "sdnn_ms": float(intervals.std(ddof=1)),
        "rmssd_ms": float(np.sqrt(np.mean(steps**2))),
    }
