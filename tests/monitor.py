"""apenmon on a computer that can be put to sleep or lose its link: python -m tests.monitor FILE ...

Each line that is added to FILE is one such event. The other arguments are apenmon's.
"""

import sys
import threading
import time
from pathlib import Path

from apenmon.cli.main import main
from apenmon.core import system
from apenmon.live.inlet import LslConnection

SLEEP_S = 600


class Computer:
    def __init__(self, path):
        self._path = path
        self._events = path.read_text().splitlines()
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self):
        while True:
            time.sleep(0.05)
            self._events = self._path.read_text().splitlines()

    def take_over(self):
        unix_time, pull, has_samples = time.time, LslConnection.pull, LslConnection.has_samples
        time.time = lambda: unix_time() + SLEEP_S * self._events.count("sleep")
        elapsed_s = system._elapsed_s
        system._elapsed_s = lambda: elapsed_s() + SLEEP_S * self._events.count("sleep")
        LslConnection.has_samples = lambda one: self._hears(one) and has_samples(one)
        LslConnection.pull = lambda one, s: pull(one, s) if self._hears(one) else time.sleep(s)

    def _hears(self, inlet):
        """An inlet that was open when the link died stays silent, as when TCP has given up."""
        deaths = self._events.count("dead link")
        return vars(inlet).setdefault("deaths_before", deaths) == deaths


if __name__ == "__main__":
    Computer(Path(sys.argv.pop(1))).take_over()
    main()
