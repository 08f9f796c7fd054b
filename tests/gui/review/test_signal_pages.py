import numpy as np
import pytest
from PyQt6.QtCore import QPoint
from PyQt6.QtTest import QTest

from apenmon.gui.formatting import unit_label
from tests.gui.cases import analysed, eeg_case


def test_the_recorded_signal_is_paged_through_at_full_width(reviewer):
    case, user, pages = eeg_case(), reviewer.user, reviewer.page.pages
    (chunk,) = case.recording.tracks[0].read([0, 1])
    reviewer.open(case)
    reviewer.page.choose(23)
    reviewer.press("F")
    assert pages.width() > 0.95 * user.window.width()
    assert [marker.text for marker in pages.markers.markers] == ["Intubation"]
    reviewer.press("PgDown")
    assert pages.box.viewRange()[0] == [30, 40]
    assert pages.legend.keys[0].text == "Each row: 100 µV high"
    for place, line in enumerate(pages.lines[:2]):
        recorded = chunk.samples[np.searchsorted(chunk.times, line.xData - 1e-6), place]
        assert len(recorded) >= 1250
        assert 100 * (line.yData + place) == pytest.approx(recorded - np.median(recorded), abs=0.01)
    reviewer.page.choose(135)
    reviewer.press("PgUp")
    assert pages.box.viewRange()[0] == [120, 130]
    assert not np.isfinite(pages.lines[0].yData[:-1]).any()
    user.click("30 s a page")
    reviewer.page.choose(720)
    reviewer.press("PgDown")
    assert pages.box.viewRange()[0] == [690, 720]
    reviewer.page.choose(30)
    reviewer.press("F")
    table, reading = reviewer.page.epoch.numbers.values, reviewer.page.epoch.moment.reading
    assert reading.apen == next(one.apen for one in analysed(case, 32) if one.time_s >= 30)
    assert (table["This epoch"], table["SEF95"]) == (
        f"{reading.apen:.2f}",
        f"{reading.sef95:.1f} Hz",
    )
    assert not pages.isVisible()


def test_the_values_beside_the_pointer_are_whole_over_a_low_chart(reviewer):
    user, trends = reviewer.user, reviewer.page.trends
    user.window.resize(1366, 697)
    reviewer.open(eeg_case())
    reviewer.press("F")
    pointer = trends.area_of(trends.entropy).topLeft() + QPoint(20, 10)
    QTest.mouseMove(user.window.windowHandle(), trends.mapTo(user.window, pointer))
    user.settle()
    assert trends.readout.height() > trends.height()
    assert trends.readout.visibleRegion().boundingRect().size() == trends.readout.size()
    trends.hide()
    assert not trends.readout.isVisible()


@pytest.mark.parametrize(
    ("unit", "shown"), [("millivolts", "mV"), ("-3", "mV"), ("uV", "µV"), ("counts", "counts")]
)
def test_a_device_s_unit_is_shown_by_its_symbol(unit, shown):
    assert unit_label(unit) == shown
