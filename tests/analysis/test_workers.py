"""The processes for many files end with the command."""

import multiprocessing
import subprocess
import sys
import time

import pytest

from apenmon.analysis.workers import worker_processes

_KILLED_PARENT = """
import os, time
from apenmon.analysis.workers import worker_processes
with worker_processes(1) as pool:
    pool.submit(int).result()
    pool.submit(time.sleep, 100)
    os._exit(0)
"""


def test_an_interruption_does_not_wait_for_the_queued_jobs():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), worker_processes(1) as pool:
        jobs = [pool.submit(time.sleep, 30) for _ in range(2)]
        while not jobs[0].running():
            time.sleep(0.01)
        raise KeyboardInterrupt
    assert jobs[0].exception() is not None
    assert set(multiprocessing.active_children()) <= before


def test_a_killed_command_leaves_no_process_that_holds_its_output_open():
    subprocess.run(
        [sys.executable, "-c", _KILLED_PARENT], capture_output=True, check=True, timeout=60
    )
