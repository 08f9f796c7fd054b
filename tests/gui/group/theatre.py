"""The steps of a study's case in the window.

With the arguments STUDY CODE, it is a laptop that records until it is killed.
"""

import math
import sys
import time

from pytestqt.qt_compat import qt_api
from pytestqt.qtbot import QtBot

from apenmon.gui.app import open_window
from tests.gui.user import User

PATIENT = {"Age (years)": "50", "Weight (kg)": "70", "Height (cm)": "170", "Sex": "F"}
FROM_THE_EEG = ("apen", "r", "apen_fixed", "trend", "depth_index", "sef95", "bsr", "emg_uv")


def open_study(user, folder):
    user.click("Open a study…")
    user.name_file(folder)


def start_case(user, code):
    page = user.start_page
    user.until(page.streams.rows)
    if not page.streams.ticked:
        user.click_item(page.streams, page.streams.rows()[0])
    user.until(page.start.isEnabled)
    user.type(page.study_bar.code, code)
    user.click("Start the study's case")


def run_for(user, seconds):
    """Let a blinded case go on, and look at every frame for what it must not show."""
    user.until(lambda: user.window.session and user.status.state == "running")
    until_s = user.status.position_s + seconds

    def has_run():
        assert user.status.blinded and user.big.name.startswith("Signal quality")
        assert not (user.tiles() or user.page.trace.isVisible() or user.page.profile.isVisible())
        for channel in user.page.frame.results.snapshots():
            for reading in channel.all_readings():
                assert all(math.isnan(getattr(reading, name)) for name in FROM_THE_EEG)
        return user.status.position_s > until_s

    # Not by `until`, which would take a failed assertion for a reason to try again.
    deadline = time.monotonic() + 60
    while not has_run():
        assert time.monotonic() < deadline
        user.qtbot.wait(20)


def induce(user, target):
    run_for(user, 2)
    user.press("P")
    user.answer(PATIENT)
    user.press("F2")
    user.press("Ctrl+D")
    user.answer({"Target (µg/ml)": target})
    run_for(user, 2)


def end_case(user):
    session = user.window.session
    user.press("Ctrl+W")
    user.click("Stop", user.dialog())
    user.until(lambda: user.start_page.isVisible() and session.wait(0))


if __name__ == "__main__":
    qt_api.set_qt_api("pyqt6")
    laptop = User(QtBot(None), open_window())
    open_study(laptop, sys.argv[1])
    start_case(laptop, sys.argv[2])
    induce(laptop, "3")
    laptop.until(lambda: b'"kind":"dose"' in laptop.status.recording.read_bytes())
    print("recording", flush=True)
    run_for(laptop, 600)
