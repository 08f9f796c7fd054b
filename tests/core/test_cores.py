import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from apenmon.core.cores import map_and_help, spare_cores


@pytest.mark.parametrize("cores", [1, 2, 4])
@pytest.mark.parametrize("count", [0, 1, 50])
def test_results_come_once_each_and_in_order(cores, count):
    with spare_cores(cores) as threads:
        assert list(map_and_help(threads, str, range(count))) == list(map(str, range(count)))


def test_the_caller_does_the_work_that_a_busy_thread_has_not_begun():
    free = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(free.wait)
        done = list(map_and_help(thread, lambda item: (item, threading.get_ident()), range(3)))
        free.set()
    assert done == [(item, threading.get_ident()) for item in range(3)]
