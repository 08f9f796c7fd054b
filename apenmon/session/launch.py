"""Makes the sessions that need no liblsl. Each is returned unstarted."""

import math
from functools import partial
from pathlib import Path

from apenmon.config.load import override_settings
from apenmon.config.settings import Settings
from apenmon.planning.case import Case, plan_case
from apenmon.session.base import Session
from apenmon.session.replay.session import ReplaySession, open_for_replay
from apenmon.simulator.case import simulate_case
from apenmon.simulator.intravenous import simulated_propofol

DEMO_SPEED = 20.0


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


def demo_settings(settings: Settings, seed: int = 0, drug: str = "desflurane") -> Settings:
    """With the simulated patient, and no gas or doses from elsewhere."""
    patient = vars(simulated_propofol(seed).patient) if drug == "propofol" else {"age": 40}
    own = {"gas": {"source": None}, "drugs": {"doses": None, "pump": None}, "patient": patient}
    return override_settings(settings, own)


def demo_case(settings: Settings, seed: int = 0, drug: str = "desflurane") -> Case:
    return plan_case(simulate_case(seed, drug), demo_settings(settings, seed, drug))


def replayed_demo(
    settings: Settings,
    drug: str = "desflurane",
    *,
    seed: int = 0,
    speed: float = DEMO_SPEED,
    until_s: float = math.inf,
    hold_at_end: bool = True,
) -> Session:
    """The demo without LSL, which may be missing, or past keeping on loopback after discovery."""
    opener = partial(demo_case, settings, seed, drug)
    name = f"Simulated {drug} case"
    return ReplaySession(
        name, opener, settings, speed=speed, until_s=until_s, hold_at_end=hold_at_end
    )
