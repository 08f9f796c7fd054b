"""A case in the window up to a crash, run as a process: python -m tests.gui.record.story."""

import os
import signal

from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from apenmon.case.case import open_case
from apenmon.gui.app import open_window
from apenmon.gui.record.forms import DoseForm
from tests.gui.cases import PATIENT
from tests.gui.user import User
from tests.support import settings, until


class Waiter:
    """What `User` needs of pytest-qt."""

    wait = staticmethod(QTest.qWait)

    def waitUntil(self, condition, timeout):
        until(lambda: QTest.qWait(1) or condition())


def give(user, key, amount, time=None):
    user.press(key)
    QTest.keyClicks(user.dialog().amount, amount)
    user.answer({"Time": time} if time else {})


def main():
    user = User(Waiter(), open_window())
    streams = user.start_page.streams
    user.until(streams.rows)
    user.click_item(streams, streams.rows()[0])
    user.until(user.start_page.start.isEnabled)
    user.click("Start monitoring")
    user.until(lambda: user.page.isVisible() and user.status.position_s > 3)
    user.press("P")
    fields = ("Study code", "Age (years)", "Weight (kg)", "Height (cm)", "Sex")
    user.answer(dict(zip(fields, map(str, ("S-017", *PATIENT.values())), strict=True)))
    give(user, "B", "240")
    give(user, "D", "8")
    given_s = user.status.position_s
    user.until(lambda: user.status.position_s > given_s + 45)
    user.press("F3")
    user.press("Backspace")
    user.answer({"Time": "-40"})
    user.press("T")
    listed = user.dialog().fields[""]
    listed.view.setCurrentIndex(listed.model.index(1, 0))
    user.click("Change…")
    form = listed.findChild(DoseForm)
    QTest.keyClicks(form.amount, "140\r")
    user.until(lambda: open_case(user.status.recording, settings()).record.edits[5:])
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    application = QApplication([])
    main()
