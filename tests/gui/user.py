"""Works the window as a person does: by keys, clicks and what is on screen."""

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import (
    QAbstractButton,
    QComboBox,
    QDialog,
    QLabel,
    QLineEdit,
    QMenu,
    QMenuBar,
    QTableWidget,
    QTabWidget,
    QToolButton,
)

from apenmon.session.replay import replay_session

LEFT = Qt.MouseButton.LeftButton


def names_in(window):
    named = window.findChildren((QAbstractButton, QLabel, QAction))
    names = {one.text().rstrip(" ▾") for one in named}
    for box in window.findChildren(QComboBox):
        names |= set(map(box.itemText, range(box.count())))
    for tabs in window.findChildren(QTabWidget):
        names |= set(map(tabs.tabText, range(tabs.count())))
    for grid in window.findChildren(QTableWidget):
        names |= {grid.horizontalHeaderItem(at).text() for at in range(grid.columnCount())}
    return names


class User:
    def __init__(self, qtbot, window):
        self.qtbot, self.window = qtbot, window
        self.page, self.start_page = window.monitor, window.start_page
        self.big, self.trends = self.page.numbers.big, self.page.trends

    @property
    def status(self):
        """As of the last frame."""
        return self.page.frame.status

    def until(self, condition):
        """The time-out only keeps a failure from hanging."""
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=40_000)

    def settle(self):
        """Let the layout settle and a frame be drawn in it."""
        for _ in range(2):
            self.qtbot.wait(1)
            self.window.refresh()

    def replay(self, case, at_s=None, speed=1.0):
        """With `at_s`, paused there."""
        session = replay_session(case, case.settings, speed=speed, hold_at_end=True)
        session.pause(at_s is not None)
        self.window.monitor_session(session)
        if at_s is None:
            self.until(lambda: self.status.state != "starting")
        else:
            self.seek(at_s)
        return session

    def review(self, path):
        self.window.start_page.review_file(path)
        self.page = self.window.review
        self.settle()
        self.until(self.page.is_settled)

    def seek(self, time_s):
        self.window.session.seek(time_s)
        self.until(lambda: (self.status.state, self.status.position_s) == ("paused", time_s))
        self.settle()

    def press(self, keys):
        self.window.activateWindow()
        self.until(self.window.isActiveWindow)
        QTest.keySequence(self.window, QKeySequence(keys))
        self.settle()

    def click(self, text, within=None):
        """Press a button, or else choose a command from the menus in sight."""
        buttons = (within or self.window).findChildren(QAbstractButton)
        if found := [each for each in buttons if each.text() == text and each.isVisible()]:
            (button,) = found
            QTest.mouseClick(button, LEFT)
        else:
            (action,) = {each for each in self.menu_commands() if each.text() == text}
            action.trigger()
        self.settle()

    def menu_commands(self):
        buttons = [each for each in self.window.findChildren(QToolButton) if each.isVisible()]
        menus = [each for each in self.window.findChildren(QMenuBar) if each.isVisible()]
        menus += filter(None, (button.menu() for button in buttons))
        while menus:
            if isinstance(menu := menus.pop(), QMenu):
                menu.aboutToShow.emit()
            for action in menu.actions():
                if action.isVisible() and action.isEnabled():
                    menus += filter(None, [action.menu()])
                    yield action

    def click_item(self, view, item):
        QTest.mouseClick(view.viewport(), LEFT, pos=view.visualItemRect(item).center())
        self.settle()

    def choose(self, box, text):
        QTest.keyClick(box, Qt.Key.Key_Home)
        for _ in range(box.findText(text)):
            QTest.keyClick(box, Qt.Key.Key_Down)
        assert box.currentText() == text
        self.settle()

    def type(self, field, text):
        if isinstance(field, QComboBox) and not field.isEditable():
            return self.choose(field, text)
        line = field if isinstance(field, QLineEdit) else field.findChild(QLineEdit)
        line.clear()
        QTest.keyClicks(line, text)

    def dialog(self):
        """The topmost one."""
        shown = [each for each in self.window.findChildren(QDialog) if each.isVisible()]
        return shown[-1] if shown else None

    def answer(self, answers):
        """Fill in the open dialog and press Enter."""
        dialog = self.dialog()
        for name, text in answers.items():
            self.type(dialog.fields[name], text)
        QTest.keyClick(dialog, Qt.Key.Key_Return)
        self.settle()

    def name_file(self, path):
        dialog = self.dialog()
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()
        self.settle()

    def tiles(self):
        shown = (tile for tile in self.page.numbers.tiles if tile.isVisible())
        return {tile.name: f"{tile.value} {tile.note}".strip() for tile in shown}

    def point_at(self, time_s):
        """Where a time is on the trends."""
        x = min(range(self.trends.width()), key=lambda x: abs(self.trends.time_at(x) - time_s))
        return QPoint(x, self.trends.height() // 4)

    def time_axis(self):
        ranges = {
            tuple(chart.box.viewRange()[0]) for chart in self.trends.charts if chart.isVisible()
        }
        assert len(ranges) == 1, "the trends share one axis"
        return ranges.pop()
