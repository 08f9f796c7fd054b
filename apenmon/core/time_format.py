"""Elapsed time and clock time as text."""

from datetime import datetime, timedelta


def format_hms(time_s: float, *, seconds: bool = True) -> str:
    """Seconds as h:mm:ss, or as h:mm, rounded down. A negative time counts as 0."""
    minutes, second = divmod(int(max(0.0, time_s)), 60)
    text = f"{minutes // 60}:{minutes % 60:02d}"
    return f"{text}:{second:02d}" if seconds else text


def format_clock(started: datetime | None, time_s: float) -> str:
    """The local time `time_s` after the start, in ISO 8601. Empty when the start is not known."""
    moment = clock_at(started, time_s)
    return moment.isoformat(timespec="milliseconds") if moment else ""


def clock_at(started: datetime | None, time_s: float) -> datetime | None:
    if started is None:
        return None
    try:
        return started + timedelta(seconds=round(time_s, 3))
    except (OverflowError, ValueError):
        return None
