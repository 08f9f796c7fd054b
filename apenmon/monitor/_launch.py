"""Makes sessions. Each is returned unstarted, and liblsl is loaded only for those that use it."""

import math
from collections.abc import Sequence
from pathlib import Path

from apenmon.config._settings import Settings
from apenmon.monitor._case import Case
from apenmon.monitor._replay import ReplaySession
from apenmon.monitor._session import Session


def replay_session(
    source: Path | Case,
    settings: Settings,
    *,
    speed: float = 1.0,
    duration_s: float | None = None,
    hold_at_end: bool = False,
) -> Session:
    """With `hold_at_end`, the session outlives its end so that the user can seek back."""
    return ReplaySession(
        source, settings, speed=speed, until_s=duration_s or math.inf, hold_at_end=hold_at_end
    )


def live_session(
    settings: Settings,
    *,
    streams: Sequence[str] = (),
    gas_stream: str | None = None,
    record: bool | Path = True,
    publish: bool = False,
    wait_s: float = 15.0,
    duration_s: float | None = None,
) -> Session:
    from apenmon.monitor._live import LiveOptions, LiveSession

    options = LiveOptions(streams, gas_stream, record, publish, wait_s, duration_s or math.inf)
    return LiveSession(settings, options)


def demo_session(
    settings: Settings, *, speed: float = 20.0, seed: int = 0, duration_s: float | None = None
) -> Session:
    from apenmon.monitor._demo import DemoSession
    from apenmon.monitor._live import LiveOptions

    options = LiveOptions(record=False, until_s=duration_s or math.inf)
    return DemoSession(settings, options, speed, seed)
