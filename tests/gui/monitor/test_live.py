import re
import signal
import subprocess
import sys

import pytest
import pyxdf
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QImage
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QToolButton

from apenmon.core.messages import InputError
from apenmon.formats.open_recording import open_recording
from apenmon.gui.app import run_window
from apenmon.gui.formatting import DASHES
from apenmon.gui.window import Window
from apenmon.live.session import LiveOptions, LiveSession
from apenmon.session.replay import replay_session
from tests.gui.cases import eeg_case
from tests.support import APENMON, settings, until


def visible_window():
    widgets = QApplication.topLevelWidgets()
    return next(each for each in widgets if isinstance(each, Window) and each.isVisible())


def monitor_live(user, path):
    session = LiveSession(settings(), LiveOptions(streams=("amp",), record=path, wait_s=90))
    user.window.monitor_session(session)
    user.until(lambda: user.big.value != DASHES)
    return session


def test_a_lost_stream_turns_the_number_to_dashes_until_it_returns(user, device, tmp_path):
    amplifier, bar = device(), user.page.status_bar
    monitor_live(user, tmp_path / "case.xdf")
    assert bar.connection.text().startswith("● Connected")
    assert bar.recording.text() == "● Recording to case.xdf"
    amplifier.kill()
    user.until(lambda: re.search(r"no signal for \d+ s", user.big.note, re.IGNORECASE))
    assert user.big.value == user.tiles()["SEF95"] == DASHES
    assert bar.connection.text().startswith("✕ amp: ")
    assert not len(user.page.trace.eeg.xData)
    lost_s = user.status.position_s
    device()
    user.until(lambda: user.big.value != DASHES and user.status.position_s > lost_s + 1)
    in_the_hole = user.page.frame.channel_results.reading_at(lost_s + 0.3)
    assert in_the_hole is None or in_the_hole.quality == "gap"


@pytest.mark.parametrize(
    ("is_connected", "why"), [(False, "is still starting"), (True, "no signal has arrived yet")]
)
def test_a_key_before_the_signal_is_refused_with_its_time(user, device, is_connected, why):
    if is_connected:
        device(stall=[[0, 1000]])
    session = LiveSession(settings(), LiveOptions(streams=("amp",), record=False, wait_s=90))
    user.window.monitor_session(session)
    user.until(lambda: user.status.state == ("running" if is_connected else "starting"))
    user.press("F2")
    user.press("B")
    induction, bolus = (line for line in user.page.messages.log if "was not entered" in line)
    assert re.match(rf"“Mark induction” at \d\d:\d\d:\d\d was not entered, as .*{why}", induction)
    assert bolus in user.page.messages.warnings.label.text()
    assert user.dialog() is None and not session.record_editor.record.edits


def test_closing_during_a_recording_asks_first_and_the_file_has_what_was_done(
    user, device, tmp_path
):
    device()
    session = monitor_live(user, tmp_path / "case.xdf")
    user.press("M")
    user.press("A")
    user.answer({"m": "3"})
    user.until(lambda: len(user.page.frame.results.markers()) == 2)
    user.window.close()
    user.window.close()
    QTest.keyClick(user.dialog(), Qt.Key.Key_Return)
    user.settle()
    assert user.dialog() is None
    assert user.window.isVisible()
    assert session.status().state == "running"
    user.window.close()
    QTest.mouseClick(user.dialog().confirm, Qt.MouseButton.LeftButton)
    assert not user.window.isVisible()
    assert session.wait(60)
    assert "Mark 1" in [marker.text for marker in open_recording(tmp_path / "case.xdf").markers]


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize(("number", "sending"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
def test_a_signal_finishes_the_files_and_exits(spawn, device, tmp_path, number, sending):
    device(stall=[] if sending else [[0, 1000]])
    path, picture = tmp_path / "case.xdf", tmp_path / "window.png"
    options = ("--record", path, "--screenshot", picture, "--wait", 90, "--measure", "none")
    process = spawn(*APENMON, "live", *options, stderr=subprocess.PIPE, encoding="utf-8")
    until(lambda: path.exists() and path.stat().st_size > (6000 if sending else 0))
    process.send_signal(number)
    _, reason = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in reason) == (0, False)
    streams, _ = pyxdf.load_xdf(str(path), synchronize_clocks=False, dejitter_timestamps=False)
    assert all("footer" in stream for stream in streams)
    assert not QImage(str(picture)).isNull()


def test_a_screenshot_shows_the_last_numbers_as_ended_with_every_chart_drawn(qapp, tmp_path):
    case, seen = eeg_case(), {}

    def watch():
        page = visible_window().monitor
        page.layouts.given = "research"
        seen_now = lambda: (page.numbers.big.value, page.numbers.big.note, page.profile.result)  # noqa: E731
        page.window().closing.connect(lambda: seen.update(last=seen_now()))

    QTimer.singleShot(0, watch)
    session = replay_session(case, case.settings, speed=100, duration_s=20)
    run_window(session, screenshot=tmp_path / "end.png")
    value, note, curve = seen["last"]
    assert value == f"{curve.reading.trend:.2f}"
    assert note.startswith("Ended at 0:00:")
    assert QImage(str(tmp_path / "end.png")).width() == 1600


def test_a_screenshot_that_cannot_be_written_is_an_error(qapp, tmp_path):
    session = replay_session(tmp_path / "missing.edf", settings())
    with pytest.raises(InputError, match="Cannot write"):
        run_window(session, screenshot=tmp_path / "no folder" / "end.png")


def test_an_exception_in_a_slot_is_shown_and_logged_and_the_window_goes_on(qapp, tmp_path):
    shown = []

    def close():
        shown.append(visible_window().start_page.banner.label.text())
        visible_window().close()

    QTimer.singleShot(0, lambda: 1 / 0)
    QTimer.singleShot(0, close)
    run_window(None)
    assert "division by zero" in shown[0]
    assert "ZeroDivisionError" in (tmp_path / "home/logs/apenmon.log").read_text(encoding="utf-8")


def test_ctrl_c_closes_the_window_even_while_a_menu_is_open(qapp):
    def open_menu():
        QTimer.singleShot(0, lambda: signal.raise_signal(signal.SIGINT))
        buttons = visible_window().findChildren(QToolButton)
        next(button for button in buttons if button.text() == "Theatre ▾").showMenu()

    case, handler = eeg_case(), signal.getsignal(signal.SIGINT)
    session = replay_session(case, case.settings)
    QTimer.singleShot(0, open_menu)
    run_window(session)
    assert session.wait(60)
    assert signal.getsignal(signal.SIGINT) is handler
