"""One job for each recording, in processes that end with the command."""

import multiprocessing
import subprocess
import sys
import threading
import time

import pytest

from apenmon.analysis.workers import JobFailure, Workers
from apenmon.core.messages import InputError, Message
from apenmon.core.progress import CancelledError, Progress

_PARENT = """
import time
from apenmon.analysis.workers import Workers
from apenmon.core.progress import Progress
with Workers(in_background=True).run(time.sleep, [0, 3600], Progress()) as outcomes:
    for _ in outcomes:
        print("working", flush=True)
"""


def test_progress_counts_the_jobs_and_a_cancelled_run_starts_no_more():
    progress, started, counts = Progress(), [], []

    def work(letter):
        started.append(letter)
        counts.append((progress.done, progress.total))
        if letter == "b":
            progress.cancel()

    with pytest.raises(CancelledError), Workers().run(work, "abc", progress) as outcomes:
        list(outcomes)
    assert (started, counts) == (["a", "b"], [(0, 3), (1, 3)])


def test_an_error_or_a_dead_process_fails_only_its_own_job_and_the_order_is_kept():
    jobs = ["__import__('time').sleep(0.3) or 1", "__import__('os')._exit(1)", "1 / 0", "4"]
    with Workers(2, in_background=True).run(eval, jobs, Progress()) as outcomes:
        slow, dead, wrong, last = outcomes
    assert (slow, last, dead.reason.code) == (1, 4, "process_died")
    assert "ZeroDivisionError" in str(wrong.reason)


def test_a_failure_keeps_its_message_as_a_value():
    def work(name):
        raise InputError.of("no_rate", "Give {--rate}.").about(name)

    with Workers().run(work, ["a.csv"], Progress()) as outcomes:
        (failure,) = outcomes
    assert isinstance(failure, JobFailure)
    assert failure.without_subject("a.csv") == Message("no_rate", "Give {--rate}.")
    assert str(failure.without_subject("b.csv")) == "a.csv: Give --rate."


def test_cancelling_ends_a_process_in_the_middle_of_its_job():
    progress, before = Progress(), set(multiprocessing.active_children())
    run = Workers(in_background=True).run(time.sleep, [0, 3600], progress)
    with pytest.raises(CancelledError), run as outcomes:
        for _ in outcomes:
            threading.Timer(0.2, progress.cancel).start()
    assert set(multiprocessing.active_children()) <= before


def test_an_interruption_does_not_wait_for_the_queued_jobs():
    before = set(multiprocessing.active_children())
    run = Workers(in_background=True).run(time.sleep, [0, 3600, 3600], Progress())
    with pytest.raises(KeyboardInterrupt), run as outcomes:
        next(outcomes)
        raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize("end", [subprocess.Popen.terminate, subprocess.Popen.kill])
def test_a_killed_command_leaves_no_process_that_holds_its_output_open(end):
    with subprocess.Popen([sys.executable, "-c", _PARENT], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline().strip() == b"working"
        end(parent)
        assert parent.communicate(timeout=60)[0] == b""
