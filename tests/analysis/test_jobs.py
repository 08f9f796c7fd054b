import multiprocessing
import time

import pytest

from apenmon.analysis.workers import CancelledError, RunControl, run_jobs


def test_progress_counts_the_jobs_and_a_cancelled_run_starts_no_more():
    seen, done = [], []
    control = RunControl(progress=lambda *step: seen.append(step), cancelled=lambda: len(done) == 2)
    with pytest.raises(CancelledError):
        run_jobs(done.append, "abc", control)
    assert (done, seen) == (["a", "b"], [(0, 3), (1, 3), (2, 3)])


def test_cancelling_ends_a_process_in_the_middle_of_its_job():
    done, before = [], set(multiprocessing.active_children())
    control = RunControl(cancelled=lambda: bool(done), in_background=True)
    with pytest.raises(CancelledError):
        run_jobs(time.sleep, [0, 3600], control, lambda item, _: done.append(item))
    assert set(multiprocessing.active_children()) <= before
