import time

import numpy as np
import pytest
from PyQt6.QtCore import QPoint
from PyQt6.QtGui import QAction, QImage
from PyQt6.QtTest import QTest

from apenmon.formats.readings import CsvSink
from apenmon.gui.formatting import DASHES
from tests.gui.cases import LENGTH_S, analysed, eeg_case, simulated_case
from tests.gui.user import LEFT
from tests.support import table, until


def events(user):
    model = user.page.events.model
    return [model.index(row).data() for row in range(model.rowCount())]


def marked(user):
    return [marker.text for marker in user.trends.entropy.markers.markers]


def test_events_are_marked_by_one_key_or_with_text(user):
    user.replay(eeg_case(), at_s=10)
    user.press("M")
    user.seek(20)
    user.press("N")
    user.answer({"Text": ""})
    assert user.dialog().error.text() == "Type what happened."
    user.answer({"Text": "<b>gamma</b> 2 mg"})
    user.until(lambda: marked(user) == ["Mark 1", "<b>gamma</b> 2 mg"])
    assert events(user)[:2] == ["0:00:10  Mark 1", "0:00:20  <b>gamma</b> 2 mg"]
    assert user.dialog() is None


def test_a_concentration_can_be_typed_in(user):
    user.replay(eeg_case(gas=False), at_s=10)
    assert user.tiles()["End-tidal"] == f"{DASHES} no gas source"
    assert user.trends.drugs.message.text() == "No drug or gas yet"
    user.press("G")
    for typed, complaint in (("sixty", "must be a number"), ("60", "not a possible")):
        user.answer({"Concentration": typed})
        assert complaint in user.dialog().error.text()
    user.answer({"Concentration": "1,5", "Unit": "MAC"})
    assert "Choose the agent" in user.dialog().error.text()
    user.answer({"Agent": "Desflurane"})
    user.until(lambda: user.tiles()["MAC"] == "1.50 MAC, typed")
    assert user.tiles()["End-tidal"] == f"{DASHES} age not given"
    assert 1.5 in user.trends.drugs.lines.end_tidals[0].yData
    user.press("P")
    user.answer({"Age (years)": "80"})
    user.until(lambda: user.tiles()["End-tidal"] == "7.7 vol%, typed")
    assert user.tiles()["MAC at age 80"] == "1.50 MAC, typed"


def test_a_change_of_analysis_is_checked_applied_and_marked(user):
    user.replay(eeg_case(), at_s=10)
    user.click("Analysis…")
    user.answer({"Rule, or r (× SD)": "lu", "m": "9"})
    assert "m from 2 to 4" in user.dialog().error.text()
    user.answer({"Rule, or r (× SD)": "0,25", "m": "3", "Epoch (samples)": "300"})
    user.until(lambda: user.status.settings.eeg.m == 3)
    user.seek(22)
    latest = user.page.frame.channel_results.latest
    assert (latest.m, len(latest.epoch)) == (3, 300)
    assert user.tiles()["r (fixed)"] == "0.25 × SD"
    assert marked(user) == ["EEG: epoch = 300, m = 3, r = 0.25"]


def test_a_trend_beyond_a_limit_raises_a_visible_alert_for_any_channel(user):
    user.replay(eeg_case(), at_s=160)
    trends = [user.page.frame.results.snapshot(label).latest.trend for label in ("Fp1", "Fp2")]
    assert trends[0] > trends[1] + 0.1
    user.press("L")
    user.answer({"ApEn trend, lower": "2", "ApEn trend, upper": "1"})
    assert "must be below" in user.dialog().error.text()
    user.answer({"ApEn trend, lower": f"{np.mean(trends):.2f}", "ApEn trend, upper": ""})
    user.press("Space")
    user.until(user.page.header.alert.isVisible)
    assert user.page.header.alert.text() == f"Fp2 ▼ below {np.mean(trends):.2f}"
    assert not user.big.alerting
    user.press("C")
    assert user.big.grab().toImage().pixelColor(5, 60) == user.page.theme.colour("alarm")
    user.press("L")
    user.answer({"ApEn trend, lower": ""})
    assert not user.page.header.alert.isVisible()


def test_the_configured_limits_for_eeg_do_not_judge_the_heart(user):
    user.replay(simulated_case("eeg", "ecg", alerts={"upper": 0.01}), at_s=70)
    user.press("Space")
    user.until(lambda: user.big.alerting)
    assert user.page.header.alert.text() == "EEG ▲ above 0.01"
    user.press("C")
    assert user.big.value != DASHES
    assert not user.big.alerting


def test_the_exported_table_is_that_of_analyze(user, tmp_path):
    case = eeg_case()
    user.replay(case, at_s=160)
    user.press("Ctrl+S")
    user.name_file(tmp_path / "shown")
    user.until(lambda: user.page.status_bar.message.text().startswith("Saved"))
    sink = CsvSink(tmp_path / "analysed.csv")
    sink.write(analysed(case, 160))
    sink.close()
    assert (tmp_path / "shown.csv").read_bytes() == (tmp_path / "analysed.csv").read_bytes()


def test_the_window_is_exported_as_a_picture(user, tmp_path):
    user.replay(eeg_case(), at_s=10)
    user.press("Ctrl+P")
    user.name_file(tmp_path / "window.png")
    assert QImage(str(tmp_path / "window.png")).size() == user.window.size()


def test_an_export_that_cannot_be_written_says_so(user, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    user.replay(eeg_case(), at_s=10)
    monkeypatch.setattr("os.fsync", full_disk)
    user.press("Ctrl+S")
    user.name_file(tmp_path / "table.csv")
    user.until(lambda: "Cannot write" in user.page.messages.warnings.label.text())
    assert not (tmp_path / "table.csv").exists()


def test_a_replay_pauses_and_changes_speed(user):
    user.replay(eeg_case())
    user.click("Pause")
    user.until(lambda: user.status.state == "paused")
    user.choose(user.page.replay_bar.speed, "20 ×")
    user.press("+")
    assert user.status.speed == 60
    user.click("Play")
    user.until(lambda: user.status.position_s > 20)
    assert user.page.status_bar.connection.text() == "▸ Replay, not live"


def test_seeking_shows_the_same_readings_as_playing_through(user):
    case = eeg_case(labels=("Fp1",))
    user.replay(case, at_s=400)
    bar = user.page.replay_bar.seek_bar
    QTest.mouseClick(bar, LEFT, pos=QPoint(bar.width() // 4, bar.height() // 2))
    user.until(lambda: user.status.state == "paused" and user.status.position_s < 300)
    back_s = user.status.position_s
    assert back_s == pytest.approx(LENGTH_S / 4, abs=5)
    user.press("PgDown")
    user.until(lambda: (user.status.state, user.status.position_s) == ("paused", back_s + 60))
    played = analysed(case, back_s + 60)
    assert table(user.page.frame.channel_results.all_readings()) == table(played)
    assert user.big.value == f"{played[-1].trend:.2f}"


def test_the_files_annotations_are_listed_from_the_start_and_lead_to_their_moment(user):
    user.replay(eeg_case(), at_s=5)
    assert events(user) == ["0:00:25  Intubation", "0:02:30  <b>Incision</b>"]
    view = user.page.events.list
    QTest.mouseClick(view.viewport(), LEFT, pos=view.visualRect(view.model().index(1)).center())
    user.until(lambda: (user.status.state, user.status.position_s) == ("paused", 150))
    user.settle()
    assert marked(user) == ["Intubation", "<b>Incision</b>"]
    assert len(events(user)) == 2


def test_a_frozen_window_loses_no_reading(user):
    case = eeg_case(labels=("Fp1",))
    session = user.replay(case, speed=5000)
    until(lambda: time.sleep(0.1) or session.status().state == "ended")
    user.settle()
    assert table(user.page.frame.channel_results.all_readings()) == table(analysed(case, LENGTH_S))


def test_full_screen_and_back(user):
    user.replay(eeg_case(), at_s=5)
    user.press("F11")
    assert user.window.isFullScreen()
    user.press("Esc")
    assert not user.window.isFullScreen()


def test_the_keys_are_listed_and_none_has_two_meanings(user):
    user.replay(eeg_case(), at_s=5)
    actions = [*user.page.findChildren(QAction), *user.window.actions()]
    keys = [key.toString() for action in actions for key in action.shortcuts()]
    assert len(keys) == len(set(keys)) > 25
    user.press("F1")
    assert "M\tMark an event" in user.dialog().fields[""].toPlainText()


def test_what_was_inferred_can_be_read_later(user):
    user.replay(eeg_case(), at_s=5)
    user.press("I")
    assert "EEG at 125 Hz" in user.dialog().fields[""].toPlainText()
