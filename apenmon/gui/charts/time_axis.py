"""The ticks and the title of a time axis, with the clock when the case has one."""

from datetime import datetime

from apenmon.core.time_format import clock_at
from apenmon.gui.charts.ticks import Ticks, time_ticks

_TICK_WIDTH = 70
_TICK_WIDTH_WITH_CLOCK = 125


def time_axis(
    start_s: float, end_s: float, width: float, started: datetime | None
) -> tuple[Ticks, str]:
    """`width` is in pixels at a scale of 1."""
    most = int(width // (_TICK_WIDTH_WITH_CLOCK if started else _TICK_WIDTH))
    ticks, unit = time_ticks(start_s, end_s, most)
    title = f"Time from the start ({unit})"
    if started is None or clock_at(started, end_s) is None:
        return ticks, title
    form = "%H:%M:%S" if end_s - start_s <= 3600 else "%H:%M"
    ticks = [(time_s, f"{text} · {clock_at(started, time_s):{form}}") for time_s, text in ticks]
    return ticks, f"{title} · clock"
