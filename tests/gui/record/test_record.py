import os
import signal
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import pyxdf
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from apenmon import drug_concentration
from apenmon.analysis.batch import analyze_files
from apenmon.case.case import open_case, plan_case
from apenmon.case.config import load_settings
from apenmon.core.progress import Progress
from apenmon.core.system import recordings_folder
from apenmon.gui.record.lists import RecordList
from apenmon.record.entries import DoseEntry, EventEntry, ScoreEntry
from tests.gui.cases import eeg_case
from tests.gui.record.story import PATIENT, give
from tests.support import rows, settings, until


def record(user):
    return user.window.session.record_editor.record


def analysed(path, table):
    analyze_files([path], load_settings(None), table, Progress(), jobs=1, until_s=float("inf"))
    return table.read_text(encoding="utf-8")


def numbers(table, name):
    return np.array([float(row[name] or "nan") for row in table])


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_a_case_with_mended_entries_outlasts_a_kill_and_analyze_agrees(
    new_user, device, spawn, tmp_path
):
    device(speed=12, declare_speed=True, seconds=3000)
    story = spawn(sys.executable, "-m", "tests.gui.record.story", env=os.environ)
    assert story.wait(180) == -signal.SIGKILL
    (path,) = recordings_folder().glob("*.xdf")
    before = open_case(path, settings()).record
    bolus, infusion = before.doses
    assert (str(bolus), str(infusion)) == ("propofol 140 mg", "propofol 8 mg/kg/h")
    first, moved = (v.entry for v in before.versions() if isinstance(v.entry, EventEntry))
    assert (moved.text, moved.time_s) == ("loss of response", pytest.approx(first.time_s - 40))

    user = new_user()
    user.until(user.start_page.resume.isVisible)
    user.click("Resume the case")
    session = user.window.session
    user.until(lambda: user.status.state == "running" and user.status.position_s > first.time_s)
    assert record(user).entries == before.entries
    reached_s = user.status.position_s
    user.until(lambda: user.status.position_s > reached_s + 25)
    give(user, "D", "0", "-20")
    user.press("G")
    user.answer({"Concentration": "3", "Agent": "Desflurane", "Time": "-15"})
    user.press("F7")
    history = user.page.frame.results
    user.click("End case")
    user.click("Stop")
    assert session.wait(60)

    text = analysed(path, tmp_path / "analysed.csv")
    table = rows(text)
    assert table[-1]["drug_model"] == "modelled, Eleveld, not for dosing"
    for name in ("time_s", "et", "mac", "propofol_ce"):
        shown = [getattr(one, name) for one in history.snapshots()[0].all_readings()]
        assert shown == pytest.approx(numbers(table, name), rel=1e-6, nan_ok=True)
    assert table[0]["clock"] and table[-1]["et"] == "3" and table[-1]["mac"]
    times, stop_s = numbers(table, "time_s"), session.record_editor.record.doses[-1].time_s
    grid = np.unique([0, bolus.time_s, bolus.time_s + 10, infusion.time_s, stop_s, *times])
    rate = 840.0 * ((grid >= bolus.time_s) & (grid < bolus.time_s + 10))
    rate += 8 * 70 / 60 * ((grid >= infusion.time_s) & (grid < stop_s))
    expected = drug_concentration(grid, rate, "eleveld", **PATIENT).ce[grid.searchsorted(times)]
    assert expected.max() > 1
    assert numbers(table, "propofol_ce") == pytest.approx(expected, rel=1e-6, abs=1e-9)

    user.click("Review it")
    user.page = user.window.review
    user.until(lambda: user.window.session.is_up_to_date)
    user.settle()
    assert {marker.text for marker in user.page.frame.results.markers()} == {
        *("propofol 140 mg", "propofol 8 mg/kg/h", "propofol stopped"),
        *("loss of response", "eyes open"),
    }
    assert record(user).patient.code == "S-017"
    user.press("Ctrl+S")
    user.name_file(tmp_path / "window.csv")
    until((tmp_path / "window.csv").exists)
    assert (tmp_path / "window.csv").read_text(encoding="utf-8") == text
    streams, _ = pyxdf.load_xdf(str(path))
    (marks,) = (s["time_series"] for s in streams if s["info"]["name"] == ["apenmon markers"])
    assert ["withdrawn: propofol 240 mg"] in marks


def test_an_entry_has_the_time_of_the_key_press(user):
    session = user.replay(eeg_case(), at_s=30)
    user.press("N")
    session.seek(60)
    user.until(lambda: user.status.position_s == 60)
    user.answer({"Text": "<b>cough</b>"})
    user.press("S")
    user.answer({"Score": "7"})
    assert "from 0 to 5" in user.dialog().error.text()
    user.answer({"Score": "3", "Time": "0:00:45"})
    assert EventEntry(time_s=30, text="<b>cough</b>") in record(user).entries.values()
    assert record(user).of(ScoreEntry) == [ScoreEntry(time_s=45, scale="MOAA/S", score=3)]


def test_a_slip_is_kept_only_by_a_click_and_a_future_time_is_refused(user):
    user.replay(eeg_case(), at_s=30)
    give(user, "B", "1400")
    assert "factor of ten" in user.dialog().error.text()
    user.answer({})
    assert not record(user).doses
    user.click("Enter anyway")
    assert record(user).of(DoseEntry) == [
        DoseEntry(time_s=30, drug="propofol", amount=1400, unit="mg")
    ]
    give(user, "Shift+D", "0,2", "1:00:00")
    assert "reached only" in user.dialog().error.text()
    user.answer({"Time": "-2 min"})
    assert (record(user).doses[0].time_s, str(record(user).doses[0])) == (
        -90,
        "remifentanil 0.2 µg/kg/min",
    )


def test_the_list_deletes_a_files_own_event_and_shows_and_restores_it(user, tmp_path):
    user.replay(eeg_case(record={"events": ["tone on"]}), at_s=200)
    history = user.page.frame.results
    user.click("F2 tone on")
    user.press("T")
    listed = user.dialog().findChild(RecordList)
    listed.view.setCurrentIndex(listed.model.index(0, 0))
    QTest.keyClick(listed.view, Qt.Key.Key_Delete)
    user.until(lambda: [one.text for one in history.markers()] == ["<b>Incision</b>", "tone on"])
    listed.originals.click()
    assert [listed.model.index(0, n).data() for n in (0, 3, 4)] == [
        "0:00:25",
        "Intubation",
        "deleted",
    ]
    listed.view.setCurrentIndex(listed.model.index(0, 0))
    user.click("Restore")
    user.click("Close")
    user.press("Ctrl+E")
    user.name_file(tmp_path / "events.csv")
    user.until(lambda: user.page.status_bar.message.text().startswith("Saved"))
    exported = rows((tmp_path / "events.csv").read_text(encoding="utf-8"))
    assert [row["time_s"] for row in exported] == ["25", "150", "200"]


def test_a_shift_may_be_typed_in_place_of_the_clock_time(user):
    case = eeg_case()
    recording = replace(case.recording, started=datetime(2024, 3, 5, 9, tzinfo=UTC))
    user.replay(plan_case(recording, case.settings), at_s=90)
    user.press("B")
    time = user.dialog().time
    assert time.clock.isVisible()
    time.clock.selectAll()
    QTest.keyClicks(time.clock, "-40")
    assert (time.time_s(), time.elapsed.text()) == (50, "0:00:50")
    user.dialog().reject()
