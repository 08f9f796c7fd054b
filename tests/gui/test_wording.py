"""What the window says can be read, and acted on with no terminal."""

import pytest
from PyQt6.QtGui import QColor, QFont, QFontMetrics
from PyQt6.QtTest import QTest

from apenmon.core.messages import FIELD_BY_FLAG, Message
from apenmon.gui.formatting import in_case
from apenmon.gui.monitor.tiles import _two_lines
from tests.gui.cases import eeg_case
from tests.gui.user import names_in


def test_each_flag_stands_for_a_control_that_is_there(user):
    names = names_in(user.start_page)
    for button in ("Compare conditions…", "Study a cohort…"):
        user.click(button)
        names |= names_in(user.dialog())
        user.click("Close", user.dialog())
    assert set(FIELD_BY_FLAG.values()) <= names


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("Give the age with {--age}.", "Give the age with “Case ▸ Patient…”."),
        (
            "Use {--unit:uV}.",
            "Use “Unit: uV” in “Case ▸ Facts…” (for a live case, on the start page).",
        ),
        ("It is left out. Use {--keep-bad}. Or wait.", "It is left out. Or wait."),
        ("It follows {--tci:plasma}.", "It follows the setting “tci plasma”."),
        ("Give {--doses}.", "Give “Table of doses” in “Case ▸ Facts…”."),
        ("Cannot read {name}.", "Cannot read s01 --rate.csv."),
    ],
)
def test_a_case_says_where_the_field_of_a_setting_is(template, expected):
    assert in_case(Message("test", template, name="s01 --rate.csv")) == expected


def test_the_monitor_names_the_control_in_its_banner_and_its_list(user):
    user.replay(eeg_case(labels=("Fp1",)), at_s=12)
    messages = user.page.messages
    messages.warn(Message("test", "Check {--rate}."))
    assert messages.warnings.label.text() == "Check “Rate (Hz)” on the start page."
    assert messages.log[-1] == "Check “Rate (Hz)” on the start page."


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
