import numpy as np
import pytest
from PyQt6.QtCore import QPoint
from PyQt6.QtTest import QTest

from apenmon.session.review import ReviewSession
from tests.gui.user import LEFT


class Reviewer:
    """What a user does on the review's page."""

    def __init__(self, user):
        self.user, self.page = user, user.window.review
        user.page, user.trends = self.page, self.page.trends

    def open(self, source, settings=None):
        self.user.window.monitor_session(ReviewSession(source, settings or source.settings))
        self.wait()

    def wait(self):
        for _ in range(2):
            self.user.settle()
            self.user.until(self.page.is_settled)

    def press(self, keys):
        self.user.press(keys)
        self.wait()

    def click_at(self, time_s):
        QTest.mouseClick(self.page.trends, LEFT, pos=self.user.point_at(time_s))
        self.wait()
        return self.page.epoch.moment

    def drag(self, start_s, end_s):
        QTest.mousePress(self.page.trends, LEFT, pos=self.user.point_at(start_s))
        QTest.mouseRelease(self.page.trends, LEFT, pos=self.user.point_at(end_s))
        self.wait()

    def double_click_ecg(self, time_s):
        chart, moment = self.page.epoch.raw, self.page.epoch.moment
        area = chart.area()
        x = np.interp(time_s, (moment.start_s, moment.end_s), (area.left(), area.right()))
        QTest.mouseDClick(chart, LEFT, pos=QPoint(round(x), chart.height() // 2))
        self.wait()

    def export(self, keys, path):
        self.user.press(keys)
        return self.save_as(path)

    def save_as(self, path):
        self.user.name_file(path)
        self.user.until(lambda: self.page.status_bar.message.text() == f"Saved {path}")
        self.wait()
        return path


@pytest.fixture
def reviewer(user):
    return Reviewer(user)
