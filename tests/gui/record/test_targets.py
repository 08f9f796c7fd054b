import numpy as np
import pytest
from PyQt6.QtTest import QTest

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.patient import Patient
from apenmon.pipeline.reading import Reading
from apenmon.record.entries import DoseEntry, PatientEntry
from tests.gui.cases import eeg_case
from tests.gui.record.story import PATIENT


def ask(user, drug="propofol"):
    user.press("Ctrl+D" if drug == "propofol" else "Ctrl+Shift+D")
    return user.dialog()


def test_a_target_keeps_the_pump_s_model_and_mode_for_the_next(user):
    editor = user.replay(eeg_case(), at_s=30).record_editor
    assert "will be blank: age, weight, height and sex not given" in ask(user).summary.text()
    user.answer({"Target (µg/ml)": "40"})
    assert "not a target of propofol" in user.dialog().error.text()
    user.answer({"Target (µg/ml)": "10"})
    assert "the syringe's strength?" in user.dialog().error.text()
    assert not editor.record.edits
    user.answer({"Target (µg/ml)": "4", "Pump's model": "Marsh", "Mode": "Plasma"})
    QTest.keyClicks(ask(user).amount, "2,5\r")
    QTest.keyClicks(ask(user, "remifentanil").amount, "3\r")
    # In order of entry: a replay is computed again for a new model, and its time moves meanwhile.
    assert [str(edit.entry) for edit in editor.record.edits[1:]] == [
        "propofol target 4 µg/ml (plasma)",
        "propofol target 2.5 µg/ml (plasma)",
        "remifentanil target 3 ng/ml (effect site)",
    ]
    assert editor.record.setup.propofol_model == "marsh"
    user.press("Backspace")
    user.answer({"Target (ng/ml)": "5"})
    assert str(editor.record.edits[-1].entry) == "remifentanil target 5 ng/ml (effect site)"


def test_live_replay_and_analyze_agree_after_targets_are_edited(user, new_user, device):
    device(speed=12, declare_speed=True, seconds=3000)
    streams = user.start_page.streams
    user.until(streams.rows)
    user.click_item(streams, streams.rows()[0])
    user.until(user.start_page.start.isEnabled)
    user.click("Start monitoring")
    user.until(lambda: user.page.isVisible() and user.status.position_s > 3)
    session, history = user.window.session, user.page.frame.results
    editor = session.record_editor
    editor.add(PatientEntry(**PATIENT))
    for answers in ({"Pump's model": "Schnider", "Time": "-60"}, {}):
        ask(user)
        user.answer({"Target (µg/ml)": "6"} | answers)
    user.until(lambda: user.status.position_s > 25)
    (first_key, first), (second_key, _) = editor.record.by_key(DoseEntry).items()
    editor.change(first_key, first.model_copy(update={"amount": 3.0}))
    editor.delete(second_key)
    user.until(lambda: user.status.position_s > 40 and len(history.drugs.entered) == 1)
    path = user.status.recording
    session.stop()
    assert session.wait(60)

    shown = list(history.snapshots()[0].all_readings())
    times = np.array([reading.time_s for reading in shown])
    course = DrugCourse(
        entered=editor.record.doses, patient=Patient(**PATIENT), propofol_model="schnider"
    )
    expected = course.concentrations("propofol", times).ce
    assert expected[-1] == pytest.approx(3, rel=0.03)
    analysed = [
        row for row in open_case(path, load_settings(None)).outputs() if isinstance(row, Reading)
    ]
    for readings in (shown, analysed):
        assert [reading.propofol_ce for reading in readings] == pytest.approx(expected, rel=1e-6)
    user = new_user()
    user.replay(open_case(path, load_settings(None)), at_s=20)
    replayed = [row.propofol_ce for row in user.page.frame.results.snapshots()[0].all_readings()]
    assert len(replayed) > 5
    assert replayed == pytest.approx(expected[: len(replayed)], rel=1e-6)
