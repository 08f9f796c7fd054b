import json
import subprocess
import sys

import pytest

from tests.support import ROOT, Collector


@pytest.fixture
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("APENMON_HOME", str(tmp_path / "home"))


@pytest.fixture
def spawn():
    """Starts processes, and ends those that are left when the test is over."""
    processes = []

    def start(*command, **options):
        processes.append(subprocess.Popen(list(map(str, command)), cwd=ROOT, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def device(spawn):
    """Starts a real LSL outlet in another process. See tests/device.py for the options."""
    return lambda **options: spawn(sys.executable, "-m", "tests.device", json.dumps(options))


@pytest.fixture
def started():
    """Starts a session, and returns what it puts out."""
    sessions = []

    def start(session, details=False):
        collector = Collector()
        session.add_sink(collector, details)
        sessions.append(session)
        session.start()
        return collector

    yield start
    for session in sessions:
        session.stop()
        session.wait(60)
