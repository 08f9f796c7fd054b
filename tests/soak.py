"""One simulated case through random faults of its sender, kills and resumes, with real processes.

The signal is stationary, so a reading outside the range of the clean signal is a wrong number.
"""

import json
import random
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from apenmon.lsl.discovery import find_streams
from tests.device import samples
from tests.session.live.recordings import load_quietly
from tests.support import APENMON, ROOT, rows, run, until

ALLOWANCE = 5
_RATE = 250
_ROUND_S = 30
_PLAIN = ("--measure", "none")
HONEST = {
    "clean": {},
    "clumps": {"clumped": True},
    "burst after a stall": {"stall": [[12, 4]]},
    "dropout": {"lose": [[12, 14]]},
    "2 % NaN": {"nan_every": 50},
    "stamps in ms": {"stamps_per_second": 1000},
    "twin": {},
}
LYING = {
    "half the rate": {"rate": 125.0, "header_rate": _RATE},
    "slower than stated": {"rate": 195.0, "header_rate": _RATE, "stamps": "push"},
    "twice the rate": {"rate": 500.0, "header_rate": _RATE, "stamps": "push"},
    "samples twice": {"repeat": "sample", "faulty": [12, 1e9]},
    "packets twice": {"repeat": "packet", "faulty": [12, 1e9]},
    "3 of 7 lost": {"drop": [3, 7], "stamps": "push", "faulty": [12, 1e9]},
}


@dataclass
class Round:
    """One sender, from its start to its end."""

    fault: str
    kills: int
    right: int = 0
    wrong: int = 0


def soak(folder, seed, rounds, speed):
    """Returns the rounds. Raises AssertionError at the first promise that is broken."""
    chance = random.Random(seed)
    honest, lying = (chance.sample(sorted(kind), len(kind)) for kind in (HONEST, LYING))
    plan = [
        Round((lying if n % 2 else honest)[n // 2 % len(lying if n % 2 else honest)], 0)
        for n in range(rounds)
    ]
    for one in chance.sample(plan, (rounds + 1) // 2):
        one.kills = 1
    low, high = _clean_range(folder)
    with ExitStack() as processes:
        case = _Case(folder, speed, processes)
        starts = [case.play(one, chance) for one in plan]
        table = case.finish()
    for one, start_s, end_s in zip(plan, starts, [*starts[1:], np.inf], strict=True):
        own = [row for row in table if start_s < float(row["time_s"]) <= end_s]
        values = [float(row["apen"]) for row in own if row["apen"]]
        one.right = sum(low <= value <= high for value in values)
        one.wrong = len(values) - one.right
        allowed = ALLOWANCE * (1 + one.kills) if one.fault in LYING else 0
        assert one.wrong <= allowed, f"{one}: outside {low:.2f} to {high:.2f} in {values}"
        assert one.right or one.fault in LYING, f"{one}: an honest sender was blanked"
    return plan


def _clean_range(folder):
    np.savetxt(folder / "clean.txt", samples(0, 300 * _RATE, _RATE, 1), fmt="%d")
    flags = ("--kind", "eeg", "--rate", _RATE, "--unit", "uV", *_PLAIN)
    values = [
        float(row["apen"]) for row in rows(run("analyze", folder / "clean.txt", *flags).stdout)
    ]
    return np.mean(values) - 5 * np.std(values), np.mean(values) + 5 * np.std(values)


class _Case:
    def __init__(self, folder, speed, processes):
        self._folder, self._speed, self._processes = folder, speed, processes
        self._recording, self._table = folder / "case.xdf", folder / "case.csv"
        self._monitor = None
        self._shown = []
        self._log = folder / "messages.txt"

    def play(self, one, chance):
        """Returns the time of the last reading before this round."""
        before_s = self._reached_s()
        options = (HONEST | LYING)[one.fault] | {"clock": chance.choice(["lsl", "unix", "own"])}
        sender = self._send(options)
        if self._monitor is None:
            self._start_monitor("--record")
        self._let_run(_ROUND_S)
        for _ in range(one.kills):
            time.sleep(chance.random())
            self._kill_and_resume()
            self._let_run(_ROUND_S / 2)
        twin = self._send({}) if one.fault == "twin" else None
        if twin:
            until(lambda: len(find_streams()) == 2)
        _end(sender)
        if twin:
            said = len(self._said())
            until(lambda: "lost" in self._said()[said:])
            size = len(self._rows())
            time.sleep(3 + 20 / self._speed)
            assert not any(row["apen"] for row in self._rows()[size + 3 :]), "the twin was taken"
            _end(twin)
        self._settle()
        return before_s

    def finish(self):
        self._monitor.terminate()
        assert self._monitor.wait(90) == 0 or sys.platform == "win32", self._said()
        replayed = rows(run("analyze", self._recording, *_PLAIN).stdout)
        for shown in self._shown:
            assert shown == replayed[: len(shown)], "the replay differs from what was shown"
        if sys.platform != "win32":
            assert self._rows() == replayed, "the table does not hold the whole case"
            load_quietly(self._recording)
        return replayed

    def _spawn(self, *command, **options):
        process = subprocess.Popen(list(map(str, command)), cwd=ROOT, **options)
        self._processes.callback(_end, process)
        return process

    def _send(self, options):
        fast = {"speed": self._speed, "declare_speed": True, "seconds": 3600, "rate": _RATE}
        return self._spawn(sys.executable, "-m", "tests.device", json.dumps(fast | options))

    def _start_monitor(self, flag):
        live = ("live", "--headless", "--wait", 120, *_PLAIN, "-o", self._table)
        with self._log.open("ab") as log:
            self._monitor = self._spawn(*APENMON, *live, flag, self._recording, stderr=log)

    def _kill_and_resume(self):
        self._shown.append(self._rows())
        time.sleep(1.0)
        _end(self._monitor)
        said = len(self._said())
        self._start_monitor("--resume")
        self._until(lambda: "Resumed the case" in self._said()[said:])

    def _let_run(self, signal_s):
        """A blanked sender may give no rows, so the recording tells how far it has come."""
        enough = self._size() + signal_s * _RATE * 13
        self._until(lambda: self._size() > enough)

    def _settle(self):
        """Wait until the monitor has lost its sender, and so has put out all its readings."""
        said = len(self._said())
        self._until(lambda: "amp: lost" in self._said()[said:])

    def _until(self, condition):
        until(lambda: self._monitor.poll() is not None or condition(), 150)
        assert self._monitor.poll() is None, self._said()[-2000:]

    def _size(self):
        return self._recording.stat().st_size if self._recording.exists() else 0

    def _said(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def _rows(self):
        text = self._table.read_text(encoding="utf-8") if self._table.exists() else ""
        return rows(text[: text.rfind("\n") + 1])

    def _reached_s(self):
        return max((float(row["time_s"]) for row in self._rows()), default=-3.0) + 2.0


def _end(process):
    process.kill()
    process.wait()
