"""The demo, which monitors a simulated case."""

import math
import threading
import uuid
from collections import deque
from dataclasses import replace
from functools import partial

from apenmon.case.case import Case, plan_case
from apenmon.core.liblsl import confine_lsl
from apenmon.live.outlet import LslPlayer
from apenmon.live.session import LiveOptions, LiveSession
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.record.entries import DoseEntry
from apenmon.session.base import Session
from apenmon.session.replay import ReplaySession
from apenmon.simulator.anaesthetic import simulated_propofol
from apenmon.simulator.case import simulate_case

DEMO_SPEED = 20.0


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


# Monitors a simulated case, which it sends to itself through LSL on loopback.


class DemoSession(LiveSession):
    def __init__(
        self,
        settings: Settings,
        speed: float,
        seed: int,
        until_s: float | None,
        drug: str = "desflurane",
    ) -> None:
        settings = demo_settings(settings, seed, drug)
        super().__init__(settings, LiveOptions(record=False, until_s=until_s or math.inf))
        self._update(title=f"Simulated {drug} case", simulated=True, speed=speed)
        self._seed, self._drug = seed, drug
        self._doses_to_come = deque(simulated_propofol(seed).doses if drug == "propofol" else ())
        self._player_thread: threading.Thread | None = None
        self._player_error: Exception | None = None

    def _run(self) -> None:
        confine_lsl()
        case = demo_case(self._status.settings, self._seed, self._drug)
        self._warm_up(case.signals)
        name = f"SIMULATED case {uuid.uuid4().hex[:4]}"
        player = LslPlayer(case, name, self._status.speed)
        self._options = replace(self._options, streams=(name,))
        self._player_thread = threading.Thread(target=self._play, args=(player,), daemon=True)
        self._player_thread.start()
        self._cleanup.callback(player.close)
        self._cleanup.callback(self._player_thread.join, 0.5)
        self._cleanup.callback(self._stopping.set)
        self._emit_notices([case.description[0]])
        super()._run()

    def _play(self, player: LslPlayer) -> None:
        try:
            player.wait_for_listener(math.inf, self._stopping)
            player.run(self._stopping)
        except Exception as error:
            self._player_error = error

    def _update_status(self, pipeline: Pipeline, position_s: float) -> None:
        super()._update_status(pipeline, position_s)
        while self._doses_to_come and self._doses_to_come[0].time_s <= position_s:
            self.record_editor.add(DoseEntry.of(self._doses_to_come.popleft()))

    def _source_has_ended(self) -> bool:
        if self._player_error is not None:
            raise self._player_error
        return self._player_thread is not None and not self._player_thread.is_alive()
