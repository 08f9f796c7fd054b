"""Finds the waves that VSCapture is writing now, and makes the sources that follow them."""

import math
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from apenmon.core.errors import InputError
from apenmon.formats.vscapture.numbers import find_number_files
from apenmon.formats.vscapture.waves import WaveFile, describe_waves, find_waves
from apenmon.session.live.vscapture.numbers import NumbersSource, Quantity
from apenmon.session.live.vscapture.waves import WaveSource

SCHEME = "vscapture"
# Every wave is written at least once a second.
_SETTLE_S = 1.5
_POLL_S = 0.2


class FollowedFolder:
    """`address` is the folder, or one wave's file in it."""

    def __init__(self, address: str, notify: Callable[[str], None], *, catches_up: bool) -> None:
        if not address:
            raise InputError(f"Name VSCapture's folder, as in --stream {SCHEME}:FOLDER")
        self._place = Path(address).expanduser()
        self._notify = notify
        self._catches_up = catches_up
        self._offsets: dict[str, float] = {}
        self._monitor = ""

    @property
    def path(self) -> Path:
        return self._place if self._place.is_dir() else self._place.parent

    def wait_for_waves(
        self, kinds: Collection[str], deadline: float, stopping: threading.Event
    ) -> list[WaveSource]:
        """Those that grow, once the wanted kinds are among them. The rest are of other days."""
        sizes: dict[Path, int] = {}
        growing: set[WaveFile] = set()
        files: list[WaveFile] = []
        began, ready_at = time.monotonic(), math.inf
        while time.monotonic() < ready_at and not stopping.wait(_POLL_S if sizes else 0.02):
            with suppress(OSError):
                files = find_waves(self._place)
                for file in files:
                    size = file.path.stat().st_size
                    if size > sizes.setdefault(file.path, size):
                        growing.add(file)
            if growing and {"eeg", "ecg"} & set(kinds) <= {file.kind for file in growing}:
                ready_at = min(ready_at, time.monotonic() + _SETTLE_S)
            elif time.monotonic() > max(deadline, began + _SETTLE_S):
                raise InputError(self._explain(files, growing, kinds))
        return [] if stopping.is_set() else self._follow([one for one in files if one in growing])

    def numbers(self, quantity: Quantity, agent: str | None) -> NumbersSource:
        return NumbersSource(
            quantity,
            agent=agent,
            wave_offset=lambda: self._offsets.get(self._monitor, math.nan),
            catches_up=self._catches_up,
            notify=self._notify,
        )

    def _follow(self, files: list[WaveFile]) -> list[WaveSource]:
        problems = []
        for file in list(files):
            try:
                file.stream(is_calibrated=True)
            except InputError as error:
                problems.append(str(error))
                files.remove(file)
        if not files:
            raise InputError(" ".join(problems))
        for text in (describe_waves(files), *problems):
            self._notify(text)
        self._monitor = files[0].wave.monitor
        return [
            WaveSource(file, self._offsets, self._notify, catches_up=self._catches_up)
            for file in files
        ]

    def _explain(
        self, files: list[WaveFile], growing: set[WaveFile], kinds: Collection[str]
    ) -> str:
        if not self._place.exists():
            return f"{self._place} does not exist. Name the folder that VSCapture runs in."
        if files and not growing:
            return (
                f"No wave in {self._place} is growing. Start VSCapture; or, for a finished case, "
                "open the folder as a recording, as with analyze or replay."
            )
        wanted = " and ".join(kinds).upper() or "EEG or ECG"
        if not files and self._place.is_dir() and find_number_files(self._place):
            return (
                f"{self._place} has VSCapture's numbers, but no {wanted}. Choose a waveform set "
                "that has the wave. For the gas alone, as from a Dräger, choose another signal, "
                "and give the file as its gas source (--gas-stream)."
            )
        return (
            f"VSCapture is writing no {wanted} to {self._place}. Start it in that folder, and "
            "choose a waveform set that has the wave."
        )
