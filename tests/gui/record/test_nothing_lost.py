from threading import Event

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from apenmon.case.case import open_case
from apenmon.core.messages import InputError
from apenmon.record.entries import DoseEntry, EventEntry
from apenmon.session.review import ReviewSession
from tests.gui.cases import eeg_case, short_settings
from tests.support import write_edf


def entered(user, kind):
    return [
        (entry.time_s, str(entry)) for entry in user.window.session.record_editor.record.of(kind)
    ]


def test_an_event_key_works_while_a_dose_is_typed_and_each_keeps_its_time(user):
    user.replay(eeg_case(), at_s=30)
    user.press("B")
    form = user.dialog()
    QTest.keyClicks(form.amount, "120")
    user.seek(40)
    QTest.keyClick(form.amount, Qt.Key.Key_F3)
    user.seek(50)
    QTest.keyClick(form.amount, Qt.Key.Key_Return)
    assert entered(user, DoseEntry) == [(30, "propofol 120 mg")]
    assert entered(user, EventEntry).count((40, "loss of response")) == 1


@pytest.mark.parametrize("opening", ["T", "F1", "A", "Ctrl+S", "menu", "drop-down list"])
def test_event_keys_work_whatever_is_open(user, opening):
    user.replay(eeg_case(), at_s=30)
    if opening == "menu":
        user.page.view_menu.popup(user.window.pos())
    elif opening == "drop-down list":
        user.page.channel_bar.channels.showPopup()
    else:
        user.press(opening)
    user.settle()
    covering = QApplication.activePopupWidget() or user.dialog()
    QTest.keyClick(covering.focusWidget() or covering, Qt.Key.Key_F4)
    QTest.keyClick(covering.focusWidget() or covering, "m", Qt.KeyboardModifier.ControlModifier)
    assert entered(user, EventEntry)[1:-1] == [(30, "intubation"), (30, "Mark 1")]
    assert covering.isVisible()


def test_a_page_that_was_left_under_a_dialog_takes_no_keys_from_the_next(user):
    case = eeg_case(labels=("Fp1",))
    first = user.replay(case, at_s=3).record_editor
    user.press("F1")
    user.dialog().close()
    user.window.monitor_session(review := ReviewSession(case, case.settings))
    user.until(lambda: user.window.review.frame.status.state != "starting")
    user.press("M")
    assert "Mark 1" in [entry.text for entry in review.record_editor.record.of(EventEntry)]
    assert "Mark 1" not in [entry.text for entry in first.record.of(EventEntry)]


def test_a_letter_marks_in_a_list_but_is_typed_in_a_field(user):
    user.replay(eeg_case(), at_s=30)
    user.press("T")
    QTest.keyClick(user.dialog().focusWidget(), "m")
    user.click("Close")
    user.press("N")
    user.answer({"Text": "moves, swallows"})
    assert entered(user, EventEntry)[1:-1] == [(30, "Mark 1"), (30, "moves, swallows")]


def test_closing_asks_about_a_form_that_is_typed_in(user):
    user.replay(eeg_case(), at_s=30)
    user.press("B")
    form = user.dialog()
    QTest.keyClicks(form.amount, "120")
    assert not user.window.close()
    user.click("Back to the form")
    QTest.keyClick(form.amount, Qt.Key.Key_Return)
    assert entered(user, DoseEntry) == [(30, "propofol 120 mg")]
    user.press("B")
    assert user.window.close()


@pytest.mark.parametrize("way_out", ["Try again", "Save elsewhere…", "Leave anyway"])
def test_leaving_asks_about_an_edit_that_is_not_stored(user, tmp_path, way_out):
    user.review(path := write_edf(tmp_path / "case.edf"))
    (obstacle := tmp_path / "case.edf.edits.jsonl").mkdir()
    user.press("F2")
    for leave in (user.window.close, lambda: user.press("Y"), lambda: user.press("Ctrl+W")):
        if user.dialog():
            user.click("Stay")
        leave()
        user.settle()
        assert user.page.isVisible() and "not stored: 1" in user.dialog().intro.text()
    if way_out == "Try again":
        user.click(way_out)
        assert "failed again" in user.dialog().error.text()
        obstacle.rmdir()
    question = user.dialog()
    user.click(way_out)
    if way_out == "Save elsewhere…":
        (elsewhere := tmp_path / "elsewhere").mkdir()
        user.name_file(elsewhere)
        assert "induction" in next(elsewhere.iterdir()).read_text(encoding="utf-8")
        user.click("Leave", question)
    assert user.start_page.isVisible()
    assert bool(user.window.unsaved) == (way_out == "Leave anyway")
    if way_out == "Try again":
        assert [marker.text for marker in open_case(path, short_settings()).record.markers] == [
            "induction"
        ]


@pytest.mark.parametrize("fails", [False, True])
def test_closing_waits_for_an_export_and_stays_if_it_fails(user, tmp_path, fails):
    user.review(write_edf(tmp_path / "case.edf"))
    may_end = Event()

    def slow_export():
        may_end.wait(60)
        if fails:
            raise InputError("The disk is full.")
        return tmp_path

    user.page.exports.job.start(slow_export)
    assert not user.window.close()
    assert user.dialog().windowTitle() == "Finishing the export"
    may_end.set()
    user.until(lambda: not user.dialog())
    assert user.window.isVisible() == fails
    assert ("The disk is full." in user.page.messages.log) == fails


def test_an_export_that_ends_just_after_the_user_chose_to_stay_closes_nothing(user, tmp_path):
    user.review(write_edf(tmp_path / "case.edf"))
    user.page.exports.job.start(lambda: tmp_path)
    assert not user.window.close()
    user.dialog().reject()
    user.page.exports.job.wait(60)
    assert user.window.isVisible() and user.page.status_bar.message.text().startswith("Saved")


def test_the_dialogs_question_lets_an_export_replace_a_table_but_no_recording(user, tmp_path):
    (recording := tmp_path / "rr.csv").write_text(text := "RR (ms)\n" + "800\n830\n790\n" * 200)
    (table := tmp_path / "mine.csv").write_text("name,remark\nmine,own\n")
    user.review(recording)
    user.press("Y")
    user.page = user.window.monitor
    user.until(lambda: user.status.state == "running")
    others = [tmp_path / "rr.txt", tmp_path / "eeg.txt"]
    for other, content in zip(others, (text, "12.5\n-3.25\n7.0\n" * 900), strict=True):
        other.write_text(content)
    for path in (*others, recording, table):
        user.press("Ctrl+E")
        # As the dialog does once its question is answered.
        user.dialog().fileSelected.emit(str(path))
        user.dialog().close()
    user.until(lambda: "time_s" in table.read_text(encoding="utf-8"))
    assert recording.read_text() == text
    assert not any("time_s" in other.read_text() for other in others)
    assert "is an input" in user.page.messages.warnings.label.text()
