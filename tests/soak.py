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
from itertools import cycle

import numpy as np

from apenmon.formats.open_recording import open_recording
from apenmon.live.discovery import find_streams
from tests.device import intervals_ms, samples
from tests.live.recordings import load_quietly
from tests.monitor import SLEEP_S
from tests.support import ROOT, invoke, rows, until

ALLOWANCE = 5
_RATE = 250
_ROUND_READINGS = 24
_PLAIN = ("--measure", "none")
_BESIDE_THE_SENDER = {"twin": {}, "sleep": {}, "dead link": {}, "markers": {}}
_HONEST_EEG = _BESIDE_THE_SENDER | {
    "clumps": {"clumped": True},
    "burst after a stall": {"stall": [[12, 4]]},
    "dropout": {"lose": [[12, 14]]},
    "2 % NaN": {"nan_every": 50},
    "stamps in ms": {"stamps_per_second": 1000},
}
# Only the pace of arrival shows what counted stamps hide.
_COUNTED = {"stamps": "counted", "speed": 1, "declare_speed": False}
_LYING_EEG = {
    "half the rate": {"rate": 125.0, "header_rate": _RATE},
    "slower than stated": {"rate": 195.0, "header_rate": _RATE, "stamps": "push"},
    "twice the rate": {"rate": 500.0, "header_rate": _RATE, "stamps": "push"},
    "stamps counted at a wrong rate": {"rate": 500.0, "header_rate": _RATE, **_COUNTED},
    "samples twice": {"repeat": "sample", "faulty": [12, 1e9]},
    "packets twice": {"repeat": "packet", "faulty": [12, 1e9]},
    "3 of 7 lost": {"drop": [3, 7], "stamps": "push", "faulty": [12, 1e9]},
}


@dataclass(frozen=True)
class Device:
    """What stays the same through a case, and the faults that it may have."""

    options: dict
    honest: dict
    lying: dict
    flags: tuple = _PLAIN


DEVICES = {
    "EEG": Device({}, _HONEST_EEG, _LYING_EEG),
    "EEG with no type": Device(
        {"type": "", "labels": ["001"], "channel_types": ["eeg"]}, _HONEST_EEG, _LYING_EEG
    ),
    "RR": Device(
        {"type": "RR", "labels": ["RR"], "unit": "ms", "rr": "all"},
        _BESIDE_THE_SENDER | {"dropout": {"lose": [[12, 18]]}},
        {"beats left out": {"rr": "first"}, "beats repeated": {"rr": "repeated"}},
        (*_PLAIN, "--epoch", 100),
    ),
}


@dataclass
class Round:
    """One sender, from its start to its end."""

    fault: str
    kills: int = 0
    right: int = 0
    wrong: int = 0


def soak(folder, device, seed, rounds, speed):
    """Returns the rounds. Raises AssertionError at the first promise that is broken."""
    chance, faults = random.Random(seed), (device.honest, device.lying)
    turns = [cycle(chance.sample(sorted(kind), len(kind))) for kind in faults]
    plan = [Round(next(turns[number % 2])) for number in range(rounds)]
    for one in chance.sample(plan, (rounds + 1) // 2):
        one.kills = 1
    low, high = _clean_range(folder, device)
    with ExitStack() as processes:
        case = _Case(folder, device, speed, processes)
        starts = [case.play(one, chance) for one in plan]
        table = case.finish()
    for one, start_s, end_s in zip(plan, starts, [*starts[1:], np.inf], strict=True):
        own = [row for row in table if start_s < float(row["time_s"]) <= end_s]
        values = [float(row["apen"]) for row in own if row["apen"]]
        lies = one.fault in device.lying
        if not lies or "faulty" in device.lying[one.fault]:
            one.right = sum(low <= value <= high for value in values)
        one.wrong = len(values) - one.right
        allowed = ALLOWANCE * (1 + one.kills) if lies else 0
        assert one.wrong <= allowed, f"{one}: outside {low:.2f} to {high:.2f} in {values}"
        assert lies or one.right > len(own) / 2, f"{one}: an honest sender was blanked in {own}"
    return plan


def _clean_range(folder, device):
    if "rr" in device.options:
        clean, flags = intervals_ms(1000), ("--kind", "rr")
    else:
        clean = samples(0, 300 * _RATE, _RATE, 1)
        flags = ("--kind", "eeg", "--rate", _RATE, "--unit", "uV")
    np.savetxt(folder / "clean.txt", clean, fmt="%d")
    table = rows(invoke("analyze", folder / "clean.txt", *flags, *device.flags).stdout)
    values = [float(row["apen"]) for row in table]
    return np.mean(values) - 5 * np.std(values), np.mean(values) + 5 * np.std(values)


class _Case:
    def __init__(self, folder, device, speed, processes):
        self._device, self._speed, self._processes = device, speed, processes
        self._recording, self._table = folder / "case.xdf", folder / "case.csv"
        self._monitor = None
        self._shown = []
        self._log = folder / "messages.txt"
        self._events = folder / "events.txt"
        self._events.touch()
        self._markers = []

    def play(self, one, chance):
        """Returns the time of the last reading before this round."""
        before_s = self._reached_s()
        options = (self._device.honest | self._device.lying)[one.fault]
        sender = self._send(options | {"clock": chance.choice(["lsl", "unix", "own"])})
        if self._monitor is None:
            self._start_monitor("--record")
        self._let_run(_ROUND_READINGS)
        if one.fault in ("sleep", "dead link"):
            self._interrupt(one.fault)
        elif one.fault == "markers":
            self._mark(f"step {len(self._markers) + 1}")
        for _ in range(one.kills):
            time.sleep(chance.random())
            self._kill_and_resume()
            self._let_run(_ROUND_READINGS / 2)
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
        replayed = rows(invoke("analyze", self._recording, *_PLAIN).stdout)
        assert [one.text for one in open_recording(self._recording).markers] == self._markers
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
        options = fast | self._device.options | options
        return self._spawn(sys.executable, "-m", "tests.device", json.dumps(options))

    def _interrupt(self, event):
        said, before_s = len(self._said()), self._reached_s()
        with self._events.open("a") as events:
            print(event, file=events)
        self._until(lambda: "Connected again" in self._said()[said:])
        self._let_run(_ROUND_READINGS / 2)
        # A fast replay that follows another is placed only to within a minute.
        gap_s = self._reached_s() - before_s
        assert event != "sleep" or gap_s > SLEEP_S - 60, "the sleep left no gap"

    def _mark(self, text):
        stream = {"name": "theatre", "type": "Markers", "format": "string", "labels": [""]}
        sender = self._send(stream | {"channel_types": None, "markers": [[1, text]]})
        self._until(lambda: f"marker: {text}" in self._said())
        self._markers.append(text)
        _end(sender)

    def _start_monitor(self, flag):
        monitor = (sys.executable, "-m", "tests.monitor", self._events)
        live = ("live", "--headless", "--wait", 120, *self._device.flags, "-o", self._table)
        with self._log.open("ab") as log:
            self._monitor = self._spawn(*monitor, *live, flag, self._recording, stderr=log)

    def _kill_and_resume(self):
        self._shown.append(self._rows())
        time.sleep(1.0)
        _end(self._monitor)
        said = len(self._said())
        self._start_monitor("--resume")
        self._until(lambda: "Resumed the case" in self._said()[said:])
        self._until(lambda: len(self._rows()) >= len(self._shown[-1]))

    def _let_run(self, readings):
        enough = len(self._rows()) + readings
        self._until(lambda: len(self._rows()) >= enough)

    def _settle(self):
        """Wait until the monitor has lost its sender, and so has put out all its readings."""
        said = len(self._said())
        # Wine may not tell an inlet that its killed sender has gone.
        word = "no signal for" if sys.platform == "win32" else "amp: lost"
        self._until(lambda: word in self._said()[said:])
        count = -1
        while count < (count := len(self._rows())):
            time.sleep(0.7)

    def _until(self, condition):
        until(lambda: time.sleep(0.1) or self._monitor.poll() is not None or condition(), 150)
        assert self._monitor.poll() is None, self._said()[-2000:]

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
