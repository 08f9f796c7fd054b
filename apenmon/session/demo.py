"""Monitors a simulated case, which it sends to itself through LSL on loopback."""

import math
import threading
import uuid
from collections import deque
from dataclasses import replace

from apenmon.config.settings import Settings
from apenmon.core.loopback import confine_lsl
from apenmon.pipeline.pipeline import Pipeline
from apenmon.record.entries import DoseEntry
from apenmon.session.launch import demo_case, demo_settings
from apenmon.session.live.session import LiveOptions, LiveSession
from apenmon.session.player import LslPlayer
from apenmon.simulator.intravenous import simulated_propofol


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
