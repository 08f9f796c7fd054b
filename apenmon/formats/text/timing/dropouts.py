"""Finds lost beats: stamps that gain for good on the sum of the RR intervals. Our own method."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.formats.text.cells.units import SECONDS_PER
from apenmon.formats.text.timing.time_columns import Clock

_BEATS_PER_BURST = 10
_SLOWEST_PACE = 0.75
_CLEAR_ADVANTAGE = 0.2


def find_dropouts(
    name: str, clock: Clock, stamps: Floats, rr_s: Floats
) -> tuple[Floats, float, list[str]]:
    """The seconds lost up to each beat, those from the first beat to the first stamp, and notes."""
    delays, lead_s = np.zeros(len(rr_s)), float(rr_s[0])
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 3:
        return delays, lead_s, []
    stamps, summed = stamps[known] - stamps[known[0]], np.cumsum(rr_s)[known]
    seconds_per = _seconds_per_unit(name, clock, stamps, summed, rr_s)
    if seconds_per is None:
        return delays, lead_s, [f"{name} does not keep pace with the intervals, so it is not used."]
    offsets, notes = stamps * seconds_per - summed, []
    at_starts = offsets + rr_s[known]
    # The wrong end of the intervals adds their changes to the scatter of the stamps.
    advantage = np.abs(np.diff(offsets)).sum() - np.abs(np.diff(at_starts)).sum()
    if advantage > _CLEAR_ADVANTAGE * np.abs(np.diff(rr_s[known])).sum() > 0:
        offsets, lead_s = at_starts, 0.0
        notes.append(f"{name} is taken to mark the start of each interval.")
    gains = _lasting_gains(offsets, np.diff(stamps) * seconds_per, np.diff(summed))
    delays[known[1:]] = gains
    if count := np.count_nonzero(gains):
        notes.append(f"{name} shows {count} dropout(s), {gains.sum():.1f} s in all.")
    return np.cumsum(delays), lead_s, notes


def _seconds_per_unit(
    name: str, clock: Clock, stamps: Floats, summed: Floats, rr_s: Floats
) -> float | None:
    """None if the stamps keep pace with the intervals in no unit."""
    units = [clock.seconds_per] if clock.seconds_per else list(SECONDS_PER.values())
    # Long stretches see through bursts, and short ones fit between frequent dropouts.
    for lag in (200, _BEATS_PER_BURST, 1):
        lag = max(1, min(len(stamps) // 4, lag))
        ratio = float(np.median(stamps[lag:] - stamps[:-lag]))
        ratio /= max(float(np.median(summed[lag:] - summed[:-lag])), 1e-9)
        unit = min(units, key=lambda unit: abs(math.log(max(ratio * unit, 1e-30))))
        if 0 < ratio * unit < _SLOWEST_PACE and clock.seconds_per:
            break
        if _SLOWEST_PACE <= ratio * unit <= (math.inf if clock.seconds_per else 2):
            return unit
    if 0 < ratio * unit < _SLOWEST_PACE and np.mean(np.diff(rr_s) == 0) > 0.3:
        raise InputError(
            f"Its intervals add up to more time than {name} covers, and many are repeats, so a "
            "row is not one beat. Export each interval once."
        )
    return None


def _lasting_gains(offsets: Floats, steps_s: Floats, intervals_s: Floats) -> Floats:
    median_s = float(np.median(intervals_s))
    # Stamps that several beats share tick more slowly than the heart.
    is_bunched = np.mean(steps_s < intervals_s / 2) > 0.05 and np.any(steps_s > 0)
    tick_s = float(np.median(steps_s[steps_s > 0])) if is_bunched else 0.0
    window = min(max(_BEATS_PER_BURST, round(2 * tick_s / max(median_s, 0.1))), 300)
    # A late packet is soon caught up with, so only the least offset of the next beats counts.
    floor = sliding_window_view(np.pad(offsets, (0, window - 1), "edge"), window).min(axis=1)
    jitter_s = max(float(np.percentile(np.abs(np.diff(offsets - floor)), 90)), tick_s - median_s)
    gains: Floats = np.diff(floor)
    gains[gains <= max(0.6 * median_s, 2 * jitter_s)] = 0
    return gains
