import numpy as np
import pytest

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
