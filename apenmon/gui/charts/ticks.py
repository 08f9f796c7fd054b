"""Round numbers for axes."""

from math import ceil, floor, log10

from apenmon.core.time_format import format_hms

Ticks = list[tuple[float, str]]
_TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800]
_TIME_STEPS_S += [3600 * hours for hours in (1, 2, 3, 6, 12)]


def round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20 …"""
    power = 10.0 ** floor(log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value * (1 - 1e-9))


def round_range(low: float, high: float) -> tuple[float, float]:
    """Widen a range a little, to ends that seldom move as values come in."""
    step = round_up(max(high - low, 0.01 * abs(high), 1e-12) / 10)
    start = floor(low / step) * step
    return start, max(start + step, ceil(high / step + 0.2) * step)


def value_ticks(low: float, high: float, most: int) -> Ticks:
    step = round_up((high - low) / max(2, most))
    while len(counts := range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)) < 2:
        step = round_up(step / 2.5)
    return [(count * step, f"{count * step:.6g}".replace("-", "−")) for count in counts]


def time_ticks(start_s: float, end_s: float, most: int) -> tuple[Ticks, str]:
    """The ticks, and their unit."""
    least = (end_s - start_s) / max(2, most)
    step = next((step for step in _TIME_STEPS_S if step >= least), 86_400 * ceil(least / 86_400))
    times = range(ceil(start_s / step) * step, floor(end_s) + 1, step)
    ticks = [(float(time_s), format_hms(time_s, seconds=step < 60)) for time_s in times]
    return ticks, "h:min:s" if step < 60 else "h:min"
