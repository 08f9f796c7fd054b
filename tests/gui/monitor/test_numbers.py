import re
from dataclasses import replace

import numpy as np
import pytest

from apenmon.case.case import plan_case
from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.eeg.suppression_ratio import TOO_QUIET
from apenmon.gui.charts.trends import readout
from apenmon.gui.current_values import Remark, quality_remark
from apenmon.gui.formatting import DASHES
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.record.entries import LeftOut
from tests.gui.cases import (
    LENGTH_S,
    analysed,
    eeg_case,
    short_settings,
    simulated_case,
    theatre_case,
)
from tests.plugin_packages import install, measure  # noqa: F401


def test_the_numbers_are_those_of_analyze(user):
    case = eeg_case(labels=("Fp1",), gas=True)
    user.replay(case, at_s=30)
    last = analysed(case, 30)[-1]
    assert user.big.value == f"{last.trend:.2f}"
    assert user.tiles() == {
        "Latest epoch": f"{last.apen:.2f}",
        "r (max)": f"{last.r:.2f} × SD",
        "ApEn at r = 0.2": f"{last.apen_fixed:.2f}",
        "Heart rate": f"{DASHES} no ECG",
        "SEF95": f"{last.sef95:.1f} Hz",
        "Suppression ratio": "0 %",
        "End-tidal": "3.3 vol%",
        "MAC": f"{DASHES} age not given",
        "Propofol Ce": f"{DASHES} none entered",
        "Remifentanil Ce": f"{DASHES} none entered",
    }


def test_every_tile_is_in_view_where_there_is_room(user):
    user.replay(eeg_case(), at_s=30)
    user.settle()
    shown = [tile for tile in user.page.numbers.tiles if tile.isVisible()]
    assert len(shown) == 10
    assert all(tile.visibleRegion().boundingRect() == tile.rect() for tile in shown)


def test_after_a_gap_the_window_says_how_much_signal_it_has_collected(user):
    user.replay(theatre_case(gap_s=(20, 25)), at_s=29.2)
    assert user.big.remark.headline == "Paused, collecting signal"
    assert re.fullmatch(
        r"the signal broke off; [345]\d % of an epoch so far", user.big.remark.details
    )


def test_a_value_that_cannot_be_trusted_turns_to_dashes_with_the_reason(user):
    user.replay(eeg_case(), at_s=1.5)
    for time_s, reason in (
        (1.5, r"\d+ % of an epoch so far"),
        (47, "clipping"),
        (116.2, "no signal for 6 s"),
    ):
        user.seek(time_s)
        assert user.big.value == DASHES
        assert re.search(reason, user.big.note)
        assert user.tiles()["SEF95"] == user.tiles()["Latest epoch"] == DASHES
        assert re.search(reason, user.page.profile.message.text().lower())
        assert not len(user.page.profile.curve.xData)
    assert not len(user.page.trace.eeg.xData)


def test_a_number_that_is_not_live_never_looks_it(user):
    session = user.replay(eeg_case(labels=("Fp1",)), at_s=20)
    assert (user.big.role, user.big.note) == ("muted", "Paused at 0:00:20")
    user.press("Space")
    user.until(lambda: user.status.state == "running")
    assert (user.big.role, user.big.note) == ("accent", "Signal OK")
    session.seek(LENGTH_S)
    user.until(lambda: user.status.state == "ended")
    assert user.big.value != DASHES
    assert user.big.note.startswith("Ended at 0:1")
    assert {tile.role for tile in (user.big, *user.page.numbers.tiles)} == {"muted"}


def test_an_error_on_the_sessions_thread_blanks_the_numbers_and_is_shown(new_user, tmp_path):
    class Faulty:
        def write(self, outputs):
            if is_broken:
                raise ZeroDivisionError("<i>unforeseen</i>")

        def close(self):
            pass

    is_broken, user = False, new_user()
    session = user.replay(eeg_case(), at_s=20)
    session.add_sink(Faulty())
    is_broken = True
    user.press("Space")
    user.until(lambda: user.status.state == "failed")
    assert (user.big.value, user.big.note) == (DASHES, "Stopped by an error")
    assert all(text.startswith(DASHES) for text in user.tiles().values())
    assert "<i>unforeseen</i>" in user.page.messages.problems.label.text()
    user.click("Start page")
    assert user.start_page.isVisible()


def test_an_error_in_drawing_blanks_the_numbers_and_is_logged_once(new_user, tmp_path, monkeypatch):
    user = new_user()
    user.replay(eeg_case(), at_s=20)
    monkeypatch.setattr(user.trends, "draw", lambda frame: 1 / 0)
    user.settle()
    log = tmp_path / "home" / "logs" / "apenmon.log"
    assert (user.big.value, user.big.note) == (DASHES, "The display has failed")
    assert str(log) in user.page.messages.warnings.label.text()
    assert log.read_text(encoding="utf-8").count("ZeroDivisionError") == 1


def test_ecg_shows_its_beats_and_heart_rate_while_the_first_epoch_fills(user):
    user.replay(simulated_case("ecg"), at_s=15)
    assert re.search(r"\d+ % of an epoch so far", user.big.note)
    assert 45 < int(user.tiles()["Heart rate"].split()[0]) < 110
    trace = user.page.trace
    _, heights = trace.beats.getData()
    assert len(heights) >= 6
    assert heights.min() > 0.7 * np.nanmax(trace.heart.yData)
    user.seek(90)
    assert float(user.big.value) > 0
    assert user.trends.tachogram.isVisible()
    assert not user.trends.spectrogram.isVisible()
    assert np.nanmedian(user.trends.tachogram.intervals.yData) == pytest.approx(850, abs=300)


def test_eeg_and_ecg_are_shown_together(user):
    user.replay(simulated_case("eeg", "ecg"), at_s=45)
    assert user.page.header.simulated.isVisible()
    assert len(user.page.trace.eeg.xData) > 1000
    assert len(user.page.heart_trace.beats.data) >= 2
    assert user.tiles()["Heart rate"].endswith("/min")
    assert user.tiles()["SEF95"].endswith("Hz")


def test_rr_intervals_stand_in_for_the_trace(user):
    user.replay(simulated_case("rr"), at_s=70)
    assert user.page.trace.plot.getAxis("left").labelText == "ms"
    assert len(user.page.trace.beats.data) > 40


def test_noise_sent_as_ecg_gives_no_heart_rate_and_a_reason(user):
    stream = Stream("amp", 250, (Channel("ECG", "mV"),), "ECG", exact_times=True)
    noise = np.random.default_rng(0).normal(size=(10_000, 1))
    recording = Recording("noise", (Track.from_arrays(stream, np.arange(10_000) / 250, noise),), 40)
    user.replay(plan_case(recording, short_settings()), at_s=30)
    assert user.tiles()["Heart rate"] == f"{DASHES} no heartbeat"
    assert user.big.value == DASHES
    assert user.big.remark == Remark("Paused, no heartbeat found", "noise")
    assert user.big.note == "Paused, no heartbeat found: noise"


@pytest.mark.parametrize(
    ("quality", "reason", "expected"),
    [
        ("flat", Message("flat", "no EEG: it is off"), Remark("flat signal", "no EEG: it is off")),
        ("suppressed", TOO_QUIET, Remark("too quiet to tell waking from suppression")),
        ("gap", NO_REASON, Remark("gap")),
    ],
)
def test_a_quality_is_named_once_before_its_reason(quality, reason, expected):
    assert quality_remark(Reading(1.0, "Fp1", "eeg", quality, reason=reason)) == expected


def test_a_range_that_is_left_out_gives_its_reason_in_small_print(user):
    user.replay(eeg_case(labels=("Fp1",)), at_s=12)
    user.window.session.record_editor.add(LeftOut(time_s=15, end_s=30, reason="lead: moved"))
    user.until(lambda: user.page.frame.results.record.ranges)
    user.seek(16)
    assert user.big.remark == Remark("Paused, left out", "lead: moved")


def test_a_declared_column_reaches_a_tile_the_readout_and_the_optional_chart(user, monkeypatch):
    monkeypatch.setitem(COLUMNS, "median_hz", replace(COLUMNS["median_hz"], tile=True))
    user.replay(eeg_case(labels=("Fp1",)), at_s=20)
    latest = user.page.frame.channel_results.latest
    assert user.tiles()["Median frequency"] == f"{latest.median_hz:.1f} Hz"
    lines = readout(user.page.frame, latest.time_s, 0)
    assert f"Median frequency: {latest.median_hz:.1f} Hz" in lines
    user.page.channel_bar.optional["median_hz"].trigger()
    user.settle()
    assert user.trends.extra.legend.title == "Median frequency"
    assert user.trends.extra.values.yData[-1] == latest.median_hz


def test_a_plugins_measure_gets_a_number_and_a_chart(user, install):  # noqa: F811
    install("measures", "length", measure("return len(epoch) / 100"))
    user.replay(eeg_case(measures=["length"]), at_s=20)
    assert user.tiles()["A measure"] == "2.56"
    next(a for a in user.page.channel_bar.show_menu.actions() if a.text() == "A measure").trigger()
    user.settle()
    assert user.trends.extra.legend.title == "A measure"
    assert np.nanmax(user.trends.extra.values.yData) == 2.56


def test_a_plugin_that_raises_is_reported_until_dismissed(new_user, install):  # noqa: F811
    install("measures", "broken", measure("raise RuntimeError('no good')"))
    user = new_user()
    user.replay(eeg_case(measures=["broken"]), at_s=20)
    assert "no good" in user.page.messages.warnings.label.text()
    assert user.tiles()["A measure"] == DASHES != user.big.value
    user.click("Dismiss")
    assert not user.page.messages.isVisible()
