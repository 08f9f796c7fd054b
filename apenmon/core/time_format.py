"""Elapsed time as text."""


def format_hms(time_s: float, *, seconds: bool = True) -> str:
    """Seconds as h:mm:ss, or as h:mm, rounded down. A negative time counts as 0."""
    minutes, second = divmod(int(max(0.0, time_s)), 60)
    text = f"{minutes // 60}:{minutes % 60:02d}"
    return f"{text}:{second:02d}" if seconds else text
