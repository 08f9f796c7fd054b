"""The demo: one simulated case, which is either replayed or sent to ourselves through LSL."""

import math
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from apenmon.case.case import SIMULATED, Case, plan_case
from apenmon.core.liblsl import confine_lsl
from apenmon.core.messages import InputError
from apenmon.drugs.doses import Dose
from apenmon.live.outlet import LslPlayer
from apenmon.live.session import LiveOptions, LiveSession
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.record.entries import DoseEntry
from apenmon.session.base import Session
from apenmon.session.replay import ReplaySession
from apenmon.simulator.anaesthetic import simulated_propofol
from apenmon.simulator.case import simulate_case


def demo_session(
    settings: Settings,
    drug: str = "desflurane",
    *,
    seed: int = 0,
    speed: float = 20.0,
    until_s: float = math.inf,
    through_lsl: bool = False,
) -> Session:
    """Make the demo's session, unstarted. Its doses enter the record as they fall due.

    `through_lsl` is only for a process that has not used LSL yet: after that, LSL can no longer be
    kept on loopback.
    """
    name, opener = f"Simulated {drug} case", partial(demo_case, settings, drug, seed)
    settings = _demo_settings(settings, drug, seed)
    session = (
        _SessionThroughLsl(name, opener, settings, speed=speed, until_s=until_s)
        if through_lsl
        else ReplaySession(name, opener, settings, speed=speed, until_s=until_s, hold_at_end=True)
    )
    if drug == "propofol":
        session.add_sink(_DoseGiver(session, simulated_propofol(seed).doses))
    return session


def demo_case(settings: Settings, drug: str = "desflurane", seed: int = 0) -> Case:
    """Simulate the demo's signals and gas."""
    return plan_case(simulate_case(seed, drug), _demo_settings(settings, drug, seed))


def _demo_settings(settings: Settings, drug: str, seed: int) -> Settings:
    """Put the simulated patient and agent in place of the user's, and take no other drugs."""
    patient = vars(simulated_propofol(seed).patient) if drug == "propofol" else {"age": 40}
    gas = {"source": None, "agent": None, "unit": None}
    drugs = {"doses": None, "pump": "none"}
    return override_settings(settings, {"gas": gas, "drugs": drugs, "patient": patient})


class _DoseGiver:
    """A sink that enters each dose into the record once the session has reached its time."""

    def __init__(self, session: Session, doses: Iterable[Dose]) -> None:
        self._session = session
        self._to_come = deque(doses)

    def write(self, outputs: Sequence[Output]) -> None:
        times = [output.time_s for output in outputs if isinstance(output, Reading)]
        reached_s = max([self._session.now_s(), *times])
        # A session that is being stopped takes no more entries.
        with suppress(InputError):
            while self._to_come and self._to_come[0].time_s <= reached_s:
                self._session.record_editor.add(DoseEntry.of(self._to_come.popleft()))

    def close(self) -> None:
        pass


class _SessionThroughLsl(LiveSession):
    """Plays a case as LSL streams on loopback, and monitors them."""

    def __init__(
        self,
        name: str,
        opener: Callable[[], Case],
        settings: Settings,
        *,
        speed: float,
        until_s: float,
    ) -> None:
        super().__init__(settings, LiveOptions(record=False, until_s=until_s))
        self._update(title=name, simulated=True, speed=speed)
        self._opener = opener
        self._player_thread: threading.Thread | None = None
        self._player_error: Exception | None = None

    def _run(self) -> None:
        confine_lsl()
        case = self._opener()
        self._warm_up(case.signals)
        name = f"SIMULATED case {uuid.uuid4().hex[:4]}"
        player = LslPlayer(case, name, self._status.speed)
        self._options = replace(self._options, streams=(name,))
        self._player_thread = threading.Thread(target=self._play, args=(player,), daemon=True)
        self._player_thread.start()
        self._cleanup.callback(player.close)
        self._cleanup.callback(self._player_thread.join, 0.5)
        self._cleanup.callback(self._stopping.set)
        self._emit([SIMULATED])
        super()._run()

    def _play(self, player: LslPlayer) -> None:
        try:
            player.wait_for_listener(math.inf, self._stopping)
            player.run(self._stopping)
        except Exception as error:
            self._player_error = error

    def _source_has_ended(self) -> bool:
        if self._player_error is not None:
            raise self._player_error
        return self._player_thread is not None and not self._player_thread.is_alive()
