"""How soon the review shows a case, and its frames and memory with a whole day in it.

python -m benchmarks.review [--only start|day] [--size 1920x1080] [--channels N] [--hours H]

To compute a day on eight channels takes a quarter of an hour. So the first channel is computed,
and the review is given its outputs under every label. `--every-channel` computes them all.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from math import sin
from pathlib import Path
from time import monotonic, process_time, thread_time
from typing import Any

import numpy as np
import psutil
from PyQt6.QtCore import QEventLoop, Qt, QTimer
from PyQt6.QtWidgets import QApplication

from apenmon.analysis.groups import only_lead
from apenmon.case.case import Case, open_case
from apenmon.gui.app import open_window, tuned_interpreter
from apenmon.gui.window import FRAME_MS, Window
from apenmon.pipeline.events import Output, Trace, Waiting
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.session.review import ReviewSession
from benchmarks._common import longest_case, machine, table

_LAG_SAMPLES = 77_777
# The command itself, which leaves as soon as a frame with readings has been painted.
_UNTIL_FIRST_PART = """
import os
from apenmon.cli.main import main
from apenmon.gui.window import Window

refresh = Window.refresh

def refresh_and_leave(window):
    refresh(window)
    if window.session and len(window.page.frame.channel_results.readings):
        window.repaint()
        os._exit(0)

Window.refresh = refresh_and_leave
main()
"""


def write_day(path: Path, channels: int, hours: float) -> None:
    """The longest case over and over, with each channel at another point of it."""
    import edfio

    eeg = edfio.read_edf(longest_case()).get_signal("EEG")
    count = round(3600 * hours) * round(eeg.sampling_frequency)
    signals = [
        edfio.EdfSignal(
            np.resize(np.roll(eeg.data, number * _LAG_SAMPLES), count).clip(*eeg.physical_range),
            eeg.sampling_frequency,
            label=f"EEG {number}",
            physical_dimension="uV",
            physical_range=eeg.physical_range,
        )
        for number in range(1, channels + 1)
    ]
    edfio.Edf(signals).write(path)


def with_copied_channels(case: Case) -> Case:
    labels = [lead.label for lead in case.signals[0].leads]
    first = only_lead(case, labels[0])

    def copies(outputs: Sequence[Output]) -> list[Output]:
        copied = list(outputs)
        for number, label in enumerate(labels[1:], 1):
            for one in outputs:
                if isinstance(one, Reading):
                    trend, index = one.trend + 0.03 * number, one.depth_index + number
                    copied.append(replace(one, channel=label, trend=trend, depth_index=index))
                elif isinstance(one, Trace | Waiting):
                    copied.append(replace(one, channel=label))
        return copied

    class CopyingPipeline(Pipeline):
        plans = property(lambda _: case.signals)  # type: ignore[assignment]

        def handle(self, event: Any) -> list[Output]:
            return copies(super().handle(event))

        def finish(self) -> list[Output]:
            return copies(super().finish())

    class Copied(Case):
        def pipeline(self, **options: Any) -> Pipeline:
            pipeline = first.pipeline(**options)
            pipeline.__class__ = CopyingPipeline
            return pipeline

    parts = {one.name: getattr(case, one.name) for one in fields(case)}
    return replace(Copied(**parts), events=first.events)


def run_frames(window: Window, each_frame: Callable[[], bool]) -> np.ndarray:
    """Wall and processor time of each frame, in ms, for as long as `each_frame` says."""
    times, loop, timer = [], QEventLoop(), QTimer()

    def frame() -> None:
        if not each_frame():
            loop.quit()
        begun, worked = monotonic(), thread_time()
        window.refresh()
        for _ in range(2):  # The scenes first mark what is dirty, and then it is painted.
            QApplication.sendPostedEvents()
        times.append((monotonic() - begun, thread_time() - worked))

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(frame)
    timer.start(FRAME_MS)
    loop.exec()
    timer.stop()
    return 1000 * np.array(times)


def frame_row(name: str, times: np.ndarray) -> list[str]:
    figures = (*np.percentile(times[:, 0], (50, 99)), np.percentile(times[:, 1], 99))
    return [name, str(len(times)), *(f"{figure:.1f}" for figure in figures)]


def measure_moves(window: Window, seconds: float) -> list[list[str]]:
    view = window.review.view
    labels = {channel.label for channel in window.review.frame.status.channels}

    def drag() -> None:
        view.span_s = view.length_s / 6
        view.scroll_to(view.length_s * (0.6 + 0.3 * sin(monotonic())))

    def zoom() -> None:
        span_s = view.length_s ** (0.5 + 0.5 * sin(monotonic()))
        view.span_s, view.end_s = span_s, (view.length_s + span_s) / 2

    def select() -> None:
        view.span_s = None
        view.select(0, view.length_s * (0.6 + 0.3 * sin(monotonic())))
        window.review.tabs.setCurrentWidget(window.review.range)

    rows = []
    scenes = [("Dragging a sixth of it", drag), ("Zooming from all to 1 s", zoom)]
    for name, move, overlaid in (
        *((name, move, set()) for name, move in scenes),
        *((f"{name}, {len(labels)} overlaid", move, labels) for name, move in scenes),
        ("Dragging out a range", select, set()),
    ):
        view.overlaid, end_s = overlaid, monotonic() + seconds

        def each_frame(move: Callable[[], None] = move, end_s: float = end_s) -> bool:
            move()
            return monotonic() < end_s

        rows.append(frame_row(name, run_frames(window, each_frame)))
    return rows


def measure_day(folder: Path, options: argparse.Namespace) -> None:
    path = folder / "day.edf"
    writer = multiprocessing.get_context("spawn").Process(
        target=write_day, args=(path, options.channels, options.hours)
    )
    writer.start()
    writer.join()
    window, process, held = open_window(), psutil.Process(), []
    window.timer.stop()
    window.showNormal()
    window.resize(*map(int, options.size.split("x")))
    window.refreshed.connect(lambda: held.append(process.memory_info().rss))
    with tuned_interpreter():
        begun = monotonic()
        case = open_case(path, settings := Settings(measures=()))
        case = case if options.every_channel else with_copied_channels(case)
        window.monitor_session(ReviewSession(case, settings))
        computing = run_frames(window, lambda: not window.review.is_settled())
        computed_s = monotonic() - begun
        rows = [frame_row("While computing", computing), *measure_moves(window, options.seconds)]
    faults = window.review.messages.warnings.label.text() or window.review.frame.status.message
    window.shut_down()
    if faults:
        sys.exit(str(faults))
    copied = "" if options.every_channel else ", all but the first of them copied,"
    print(f"\n{options.hours:g} h on {options.channels} channels{copied} took {computed_s:.0f} s.")
    print(f"The process held at most {max(held) / 1e6:.0f} MB; the limit is 500 MB.")
    print(f"At {options.size}, in ms; the limit is 33 at the 99th percentile:\n")
    print(table(("View", "Frames", "Median", "99th percentile", "99th, CPU time"), rows))


def measure_start(folder: Path, repeats: int) -> None:
    path, python = str(longest_case()), sys.executable
    review = ("review", path, "--headless", "--screenshot", str(folder / "review.png"))
    commands = {
        "`analyze`": (python, "-m", "apenmon", "analyze", path, "-o", str(folder / "table.csv")),
        "`review`, fully drawn": (python, "-m", "apenmon", *review),
        "`review`, its first part": (python, "-c", _UNTIL_FIRST_PART, *review),
    }
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            begun, before = monotonic(), os.times()
            subprocess.run(command, check=True, capture_output=True)
            work_s = sum(os.times()[2:4]) - sum(before[2:4])
            times[name].append((monotonic() - begun, work_s))
    least = {name: np.min(each, axis=0) for name, each in times.items()}
    rows = [
        (name, f"{wall_s:.2f}", f"{wall_s / least['`analyze`'][0]:.2f}", f"{work_s:.2f}")
        for name, (wall_s, work_s) in least.items()
    ]
    print(f"\n{longest_case().name}, from the start of the process; the best of {repeats}:\n")
    print(table(("Command", "Seconds", "Times `analyze`", "CPU time"), rows))
    window = open_window()
    window.timer.stop()
    with tuned_interpreter():
        begun, worked = monotonic(), process_time()
        window.monitor_session(ReviewSession(longest_case(), Settings()))
        run_frames(window, lambda: not len(window.review.frame.channel_results.readings))
        wall_s, work_s = monotonic() - begun, process_time() - worked
    window.shut_down()
    print(
        f"\nFrom Open on the start page, the first part took {wall_s:.2f} s (CPU {work_s:.2f} s)."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("start", "day"))
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=8.0, help="for each view")
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--channels", type=int, default=8)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--every-channel", action="store_true")
    options = parser.parse_args()
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["APENMON_HOME"] = folder
        if options.only != "day":
            measure_start(Path(folder), options.repeats)
        if options.only != "start":
            measure_day(Path(folder), options)
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
