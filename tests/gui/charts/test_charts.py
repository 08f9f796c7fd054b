import threading

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QWidget

from apenmon import apen_profile, select_r
from apenmon.gui.charts import profile as profile_module
from apenmon.gui.charts.chart import Chart
from apenmon.gui.charts.items import without_level_points
from apenmon.simulator.case import simulated_course
from tests.gui.cases import GAP_S, analysed, eeg_case, simulated_case
from tests.gui.user import LEFT


def colour_at(user, chart, time_s, height):
    """The pixel on screen at a time and a share of the chart's height."""
    area = chart.area()
    x = round(chart.box.mapViewToScene(QPointF(time_s, 0)).x())
    image = chart.plot.grab().toImage()
    return image.pixelColor(x, round(area.bottom() - height * area.height()))


def test_the_trends_draw_the_readings_and_the_concentration(user):
    case = eeg_case(labels=("Fp1",))
    user.replay(case, at_s=36)
    readings, entropy = analysed(case, 36), user.trends.entropy
    assert not len(entropy.fixed.xData)
    assert not user.trends.extra.isVisible()
    user.press("E")
    user.press("R")
    lines = {
        "apen": entropy.epochs,
        "trend": entropy.trend,
        "apen_fixed": entropy.fixed,
        "r": user.trends.extra.values,
        "sef95": user.trends.spectrogram.edge,
    }
    for name, line in lines.items():
        assert line.yData[1:].tolist() == [getattr(reading, name) for reading in readings]
    gas = user.trends.drugs.lines
    assert set(gas.end_tidals[0].yData) == set(gas.gas_effect_sites[0].yData) == {3.3}
    assert user.time_axis() == (0, 60)


def test_gaps_stay_gaps_and_artefact_and_suppression_are_shaded(user):
    user.replay(eeg_case(labels=("Fp1",)), at_s=200)
    entropy, spectrogram, card = user.trends.entropy, user.trends.spectrogram, user.page.theme
    for line in (entropy.trend, entropy.epochs, spectrogram.edge):
        x, y = line.getData()
        joined = np.isfinite(y[:-1]) & np.isfinite(y[1:])
        assert not (joined & (x[1:] > GAP_S[0] + 1) & (x[:-1] < GAP_S[1])).any()
    plain, clipped, suppressed, hole = (
        colour_at(user, entropy, t, 0.97) for t in (17, 46, 83, 124)
    )
    assert plain == hole == card.colour("card")
    assert len({colour.name() for colour in (plain, clipped, suppressed)}) == 3
    assert colour_at(user, spectrogram, 124, 0.5) == card.colour("card")
    at_9_hz, at_30_hz = (colour_at(user, spectrogram, 170, hz / 47) for hz in (9, 30))
    assert at_9_hz.green() > at_30_hz.green() + 30


def test_spans_looking_back_and_one_click_to_now(user):
    user.replay(eeg_case(labels=("Fp1",)), at_s=700)
    assert user.time_axis() == pytest.approx((0, 700), abs=12)
    user.click("5 min")
    now = user.time_axis()
    assert now == pytest.approx((400, 700), abs=6)
    QTest.mousePress(user.trends, LEFT, pos=user.point_at(450))
    QTest.mouseMove(user.trends, user.point_at(650))
    QTest.mouseRelease(user.trends, LEFT)
    user.settle()
    assert user.time_axis() == pytest.approx((now[0] - 200, now[1] - 200), abs=2)
    user.click("Now ▸")
    assert user.time_axis() == now
    user.press("Left")
    assert user.time_axis() == pytest.approx((now[0] - 75, now[1] - 75), abs=1)
    user.press("End")
    assert user.time_axis() == now
    user.press("4")
    assert user.time_axis() == (0, 3600)


def test_the_wheel_zooms_in_on_the_time_under_the_pointer(user):
    user.replay(eeg_case(labels=("Fp1",)), at_s=700)
    at = user.point_at(350)
    plain = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase)
    turn = QWheelEvent(QPointF(at), QPointF(at), QPoint(), QPoint(0, 120), *plain, False)
    QApplication.sendEvent(user.trends, turn)
    user.settle()
    assert np.ptp(user.time_axis()) == pytest.approx(300)
    assert user.trends.time_at(at.x()) == pytest.approx(350, abs=2)


def test_the_cursor_reads_out_the_past(user):
    case = eeg_case(labels=("Fp1",))
    user.replay(case, at_s=160)

    def text_at(time_s):
        QTest.mouseMove(
            user.window.windowHandle(), user.trends.mapTo(user.window, user.point_at(time_s))
        )
        user.settle()
        assert user.trends.readout.isVisible()
        return user.trends.readout.text()

    reading = analysed(case, 27)[-1]
    text = text_at(reading.time_s - 1)
    assert f"ApEn trend: {reading.trend:.2f}" in text
    assert "End-tidal: 3.3 vol%" in text
    assert "Intubation" in text
    assert "Quality: clipped" in text_at(46)
    assert "No reading" in text_at(120)


def test_channels_are_switched_and_overlaid(user):
    case = eeg_case()
    user.replay(case, at_s=30)
    trends = {each.channel: each.trend for each in analysed(case, 30)}
    user.choose(user.page.channel_bar.channels, "Fp2")
    assert (user.big.name, user.big.value) == ("ApEn trend · Fp2", f"{trends['Fp2']:.2f}")
    user.page.channel_bar.overlays["Fp1"].trigger()
    user.settle()
    entropy = user.trends.entropy
    assert (entropy.trend.yData[-1], entropy.others[0].yData[-1]) == (trends["Fp2"], trends["Fp1"])
    assert [key.text for key in entropy.legend.keys[:2]] == ["Fp2", "Fp1"]
    user.press("O")
    user.press("C")
    assert not len(entropy.others[0].xData)
    assert entropy.trend.yData[-1] == trends["Fp1"]


def test_of_64_channels_eight_are_overlaid(user):
    user.replay(eeg_case(labels=[f"E{index}" for index in range(64)]), at_s=6)
    user.press("O")
    assert all(len(line.xData) for line in user.trends.entropy.others)
    assert not user.page.channel_bar.overlays["E40"].isEnabled()
    user.press("Shift+C")
    assert user.big.name.endswith("E63")


def test_the_apen_curve_is_that_of_the_latest_epoch_and_is_computed_elsewhere(user, monkeypatch):
    threads, compute = set(), profile_module.compute_curve
    monkeypatch.setattr(
        profile_module,
        "compute_curve",
        lambda *a: threads.add(threading.current_thread()) or compute(*a),
    )
    case = eeg_case(labels=("Fp1",), eeg={"epoch": 256, "m": 3, "definition": "bruhn"})
    user.replay(case, at_s=20)
    user.until(user.page.is_settled)
    last, chart = analysed(case, 20)[-1], user.page.profile
    assert (
        chart.curve.yData.tolist() == apen_profile(last.epoch, 3, definition="bruhn").apen.tolist()
    )
    (x,), (y,) = chart.selected.getData()
    assert (10**x, y) == pytest.approx((last.r, last.apen))
    (band,) = chart.band.boxes
    assert (10 ** band.left(), 10 ** band.right()) == pytest.approx((0.1, 0.25))
    for rule, dot in chart.formulas.items():
        assert 10 ** dot.getData()[0] == pytest.approx([select_r(last.epoch, 3, rule)])
    assert threads
    assert threading.main_thread() not in threads


def test_the_dose_response_curve_appears_once_the_case_identifies_it(user):
    session = user.replay(simulated_case("eeg", eeg={"hop": 625, "r": 0.2}), at_s=55)
    chart = user.page.dose_response
    user.until(user.page.is_settled)
    assert chart.caption.text().startswith("No fit: ")
    assert not len(chart.fitted.xData)
    user.seek(1500)
    user.until(user.page.is_settled)
    assert "C50" in chart.caption.text()
    assert chart.result.response.fit.ke0 == pytest.approx(simulated_course(0).patient.ke0, rel=0.1)

    def scatter():
        x, y = chart.points.getData()
        return np.std(y - np.interp(x, *chart.fitted.getData()))

    against_effect_site = scatter()
    user.click("Et")
    assert scatter() > 2 * against_effect_site
    session.change_settings("eeg", m=3)
    user.seek(1530)
    user.until(user.page.is_settled)
    assert chart.caption.text().startswith("No fit since 0:25:0")


def test_every_axis_has_a_unit(user):
    user.replay(simulated_case("eeg", "ecg"), at_s=20)
    user.press("R")
    charts = [chart for chart in user.page.findChildren(Chart) if chart.isVisible()]
    assert len(charts) == 8
    for chart in charts:
        assert chart.plot.getAxis("left").labelText
        bottom = chart.plot.getAxis("bottom")
        bare = [text for _, text in bottom.ticks if text and not text.endswith(" s")]
        assert "(" in bottom.labelText or not bare


def test_a_level_stretch_keeps_its_ends_and_its_gaps():
    y = np.array([1, 1, 1, 2, 2, 2, np.nan, 2, 2, 2, 2, 3])
    x, _ = without_level_points(np.arange(12.0), y)
    assert x.tolist() == [0, 2, 3, 5, 6, 7, 10, 11]


def test_each_axis_follows_its_chart(user):
    user.replay(eeg_case(), at_s=30)
    user.seek(100)
    for chart in (user.page.trace, *filter(QWidget.isVisible, user.trends.charts)):
        drawn = [chart.plot.getAxis(side).range for side in ("bottom", "left")]
        assert drawn == chart.box.viewRange()
