"""What tests of the running product share."""

import csv
import io
import subprocess
import sys
import time
from pathlib import Path

import edfio
import numpy as np
from click.testing import CliRunner

from apenmon.case.config import load_settings
from apenmon.cli.main import apenmon
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.record.entries import EventEntry, GasEntry

ROOT = Path(__file__).resolve().parents[1]
APENMON = [sys.executable, "-m", "apenmon"]


def settings(**tables):
    """Short epochs keep real-time tests short; plugins may or may not be installed."""
    short = {"eeg": {"epoch": 128, "hop": 64, "trend_s": 2}, "measures": []}
    return load_settings(None, short | tables)


class Collector:
    def __init__(self):
        self.outputs = []

    def write(self, outputs):
        self.outputs += outputs

    def close(self):
        pass

    def of(self, kind):
        return [output for output in list(self.outputs) if isinstance(output, kind)]

    def good(self, after_s=-1.0):
        return [one for one in self.of(Reading) if one.quality == "ok" and one.time_s > after_s]


def add_marker(session, text):
    session.record_editor.add(EventEntry(time_s=session.now_s(), text=text))


def enter_gas(session, value, unit):
    entry = GasEntry.typed(
        session.now_s(), value, unit, session.status().agent or None, None, 101.325
    )
    session.record_editor.add(entry)


def until(condition, timeout=90):
    """Wait for a condition. The time-out only keeps a failure from hanging."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def table(outputs):
    """Readings in a form that compares NaN as equal."""
    return [
        (one.time_s, one.channel, one.quality, *(repr(getattr(one, n)) for n in COLUMNS))
        for one in outputs
        if isinstance(one, Reading)
    ]


def run(*arguments, **options):
    command = [*APENMON, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)


def invoke(*arguments):
    """As `run`, but in this process, which saves the seconds of a start."""
    return CliRunner().invoke(apenmon, list(map(str, arguments)))


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def write_edf(path, seconds=30, labels=("EEG Fp1-Ref", "EEG Fpz-Ref"), gas=None):
    random = np.random.default_rng(0)
    # Noise alone would be no EEG, and have no trend.
    alpha = 15 * np.sin(2 * np.pi * 10.3 * np.arange(125 * seconds) / 125)
    signals = [
        edfio.EdfSignal(
            alpha + random.normal(0, 15, 125 * seconds),
            125,
            label=label,
            physical_dimension="uV",
            physical_range=(-500, 500),
        )
        for label in labels
    ]
    if gas is not None:
        signals.append(
            edfio.EdfSignal(gas, 1, label="EtDES", physical_dimension="%", physical_range=(0, 20))
        )
    edfio.Edf(signals).write(path)
    return path
