"""How fast the window draws with a day of results on eight channels.

python -m benchmarks.window [--seconds S] [--size 1920x1080] [--layout NAME] [--channels N]
                            [--hours H]
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import nan, sin
from pathlib import Path
from time import monotonic, sleep, thread_time

import numpy as np
import psutil
from PyQt6.QtCore import QEventLoop, Qt, QTimer
from PyQt6.QtWidgets import QApplication

from apenmon.gui.app import open_window, tuned_interpreter
from apenmon.gui.view import LAYOUTS
from apenmon.gui.window import FRAME_MS, Window
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import Reading
from benchmarks._common import machine, table
from benchmarks.window_day import LongCase, LongResults

_FROZEN_S = 10.0


class TimedResults(LongResults):
    """Notes when each reading of the first channel arrived."""

    def __init__(self, case: LongCase) -> None:
        super().__init__(case)
        self.arrivals: dict[float, float] = {}

    def write(self, outputs: Sequence[Output]) -> None:
        now = monotonic()
        for output in outputs:
            if isinstance(output, Reading) and output.channel == self.case.labels[0]:
                self.arrivals[output.time_s + self.case.earlier_s] = now
        super().write(outputs)


@dataclass
class Timings:
    frames_s: list[float] = field(default_factory=list)
    work_s: list[float] = field(default_factory=list)
    delays_s: list[float] = field(default_factory=list)


def watch(
    window: Window, results: TimedResults, seconds: float, each_frame: Callable[[], None]
) -> Timings:
    """Drive the frames at the window's own pace, timing each until its pixels are painted."""
    timings, loop, timer = Timings(), QEventLoop(), QTimer()
    results.arrivals.clear()

    def frame() -> None:
        each_frame()
        begun, worked = monotonic(), thread_time()
        window.refresh()
        for _ in range(2):  # The scenes first mark what is dirty, and then it is painted.
            QApplication.sendPostedEvents()
        done = monotonic()
        timings.frames_s.append(done - begun)
        timings.work_s.append(thread_time() - worked)
        shown = window.monitor.frame.channel_results.latest
        if shown is not None and (arrived := results.arrivals.pop(shown.time_s, None)):
            timings.delays_s.append(done - arrived)

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(frame)
    timer.start(FRAME_MS)
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()
    timer.stop()
    return timings


def measure_views(window: Window, results: TimedResults, seconds: float) -> list[list[str]]:
    view, now_s = window.monitor.frame.view, results.case.earlier_s
    everyone = set(results.case.labels)

    def drag() -> None:
        view.scroll_to(now_s * (0.6 + 0.3 * sin(monotonic())), now_s)

    scenes: dict[str, tuple[float | None, set[str], Callable[[], None]]] = {
        "Last 5 min": (300.0, set(), lambda: None),
        "Whole case": (None, set(), lambda: None),
        f"Whole case, {len(everyone)} overlaid": (None, everyone, lambda: None),
        f"Dragging 4 h, {len(everyone)} overlaid": (14_400.0, everyone, drag),
    }
    rows = []
    for name, (view.span_s, view.overlaid, each_frame) in scenes.items():
        watch(window, results, 1.0, each_frame)
        timed = watch(window, results, seconds, each_frame)
        figures = (
            *np.percentile(timed.frames_s, (50, 99, 100)),
            np.percentile(timed.work_s, 99),
            max(timed.delays_s, default=nan),
        )
        rows.append([name, str(len(timed.frames_s)), *(f"{1000 * x:.1f}" for x in figures)])
    return rows


def count_after_freeze(window: Window, results: TimedResults) -> tuple[int, int]:
    """The readings that the window has after its thread has slept, and those there should be."""
    before_s = window.monitor.frame.status.position_s - 1
    sleep(_FROZEN_S)
    window.refresh()
    after_s = window.monitor.frame.status.position_s - 1

    def between(times: np.ndarray) -> int:
        return int(((times > before_s) & (times <= after_s)).sum())

    kept = (snapshot.readings for snapshot in results.snapshots())
    have = sum(between(rows.times[np.isfinite(rows["quality"])]) for rows in kept)
    return have, between(results.case.reading_times)


def _megabytes() -> float:
    return float(psutil.Process().memory_info().rss / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="for each view")
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--layout", choices=LAYOUTS, default="research")
    parser.add_argument("--channels", type=int, default=8)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--screenshot", type=Path)
    options = parser.parse_args()
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory() as home:
        os.environ["APENMON_HOME"] = home
        case = LongCase(options.channels, options.hours)
        without_results = _megabytes()
        results = TimedResults(case)
        for_results = _megabytes() - without_results
        window = open_window()
        window.monitor.layouts.given = options.layout
        window.timer.stop()
        window.showNormal()
        window.resize(*map(int, options.size.split("x")))
        with tuned_interpreter():
            window.monitor_session(case.session(), results)
            # The session gives no reading until its first epoch is full.
            fits = options.layout == "research"
            has_reading = False
            while (fits and window.monitor.dose_response.result is None) or not has_reading:
                has_reading |= bool(watch(window, results, 1.0, lambda: None).delays_s)
                if window.monitor.frame.status.state == "failed":
                    sys.exit(str(window.monitor.frame.status.message))
            rows = measure_views(window, results, options.seconds)
            have, due = count_after_freeze(window, results)
        megabytes = _megabytes()
        if options.screenshot:
            window.monitor.span_bar.choose(None)
            watch(window, results, 1.0, lambda: None)
            window.grab().save(str(options.screenshot))
        faults = window.monitor.messages.warnings.label.text()
        window.shut_down()
    if faults:
        sys.exit(faults)
    header = ("View", "Frames", "Median", "99th percentile", "Slowest", "99th, CPU time")
    print(f"{machine()}; {options.size} on Qt's {QApplication.platformName()} platform.")
    print(f"{options.hours:g} h of results on {options.channels} channels.")
    print(f"The {options.layout} layout. Times are in ms.\n")
    print(table((*header, "Reading to screen, slowest"), rows))
    print(f"\nAfter a freeze of {_FROZEN_S:g} s, the window had {have} of the {due} readings due.")
    print(f"The process held {megabytes:.0f} MB, of which the results took {for_results:.0f} MB.")


if __name__ == "__main__":
    main()
