"""What the window says can be read, and acted on with no terminal."""

import pytest
from PyQt6.QtGui import QColor, QFont, QFontMetrics
from PyQt6.QtTest import QTest

from apenmon.gui.flag_names import GROUP_FIELDS, SETUP_FIELDS, with_case_controls
from apenmon.gui.monitor.tiles import _two_lines
from tests.gui.cases import eeg_case
from tests.gui.test_guides import names_in


def test_each_flag_stands_for_a_control_that_is_there(user):
    assert set(SETUP_FIELDS.values()) <= names_in(user.start_page)
    names = set()
    for button in ("Compare conditions…", "Study a cohort…"):
        user.click(button)
        names |= names_in(user.dialog())
        user.click("Close", user.dialog())
    assert set(GROUP_FIELDS.values()) <= names


@pytest.mark.parametrize(
    ("message", "added"),
    [
        ("No age is given (--age).", " On this page, --age is “Patient…”."),
        ("Pass --gas-unit.", " On the start page, --gas-unit is “Gas unit”."),
        ("Check --unit, or --unit uV.", " On the start page, --unit is “Unit”."),
        ("Cannot read s01--rate.csv; see --screenshot.", ""),
    ],
)
def test_a_flag_is_followed_by_its_control(message, added):
    assert with_case_controls(message) == message + added


def test_the_monitor_names_the_control_in_its_banner_and_its_list(user):
    user.replay(eeg_case(labels=("Fp1",)), at_s=12)
    messages = user.page.messages
    messages.warn("Check --rate.")
    assert messages.warnings.label.text().endswith("--rate is “Rate (Hz)”.")
    assert messages.log[-1].endswith("--rate is “Rate (Hz)”.")


def test_a_long_reason_in_a_tile_is_elided_to_two_lines(qapp):
    metrics = QFontMetrics(QFont())
    width = metrics.horizontalAdvance("age, weight, h")
    first, second = _two_lines("age, weight, height and sex not given", metrics, width).split("\n")
    assert first == "age, weight,"
    assert second.startswith("height") and second.endswith("…")
    assert _two_lines("no ECG", metrics, width) == "no ECG"


def test_the_chosen_line_of_an_open_list_is_lit(user):
    box = user.start_page.setup.kind
    box.showPopup()
    view = box.view()
    QTest.qWaitForWindowExposed(view.window())
    line = view.visualRect(view.currentIndex())
    picture = view.viewport().grab().toImage()
    box.hidePopup()
    behind = QColor(picture.pixel(line.right() - 8, line.center().y()))
    assert abs(behind.lightness() - view.palette().highlightedText().color().lightness()) > 80
