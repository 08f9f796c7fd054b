"""Makes the sessions that need no liblsl. Each is returned unstarted."""

import math
from pathlib import Path

from apenmon.case.case import Case
from apenmon.pipeline.settings import Settings
from apenmon.session.base import Session
from apenmon.session.replay import ReplaySession, open_for_replay


def replay_session(
    source: Path | Case,
    settings: Settings,
    *,
    speed: float = 1.0,
    duration_s: float | None = None,
    hold_at_end: bool = False,
) -> Session:
    """With `hold_at_end`, the session stays open at its end so that the user can seek back."""

    def opener() -> Case:
        return open_for_replay(source, settings) if isinstance(source, Path) else source

    name = source.name if isinstance(source, Path) else source.recording.name
    until_s = duration_s or math.inf
    return ReplaySession(
        name, opener, settings, speed=speed, until_s=until_s, hold_at_end=hold_at_end
    )
