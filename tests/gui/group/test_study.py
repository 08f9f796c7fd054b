import os
import re
import shutil
import subprocess
import sys

from apenmon.analysis.workers import Workers
from apenmon.case.study_folder import open_study as read_study
from apenmon.gui.group import dialog
from apenmon.record.entries import DoseEntry, EventEntry
from tests.analysis.study.cases import table
from tests.case.studies import add_case, new_study
from tests.gui.group import theatre
from tests.support import ROOT


def open_page(user):
    user.click("Cases…")
    return listed(user)


def listed(user):
    """The study's page, as {code: (review, missing)}, once it has checked every case."""
    page = user.start_page.study_page
    user.until(lambda: page.isVisible() and page.is_settled)
    user.settle()
    items = map(page.table.topLevelItem, range(page.table.topLevelItemCount()))
    return {item.text(0): (item.text(4), item.text(5)) for item in items}


def choose_case(user, place):
    cases = user.start_page.study_page.table
    user.click_item(cases, cases.topLevelItem(place))


def review_case(user, place):
    choose_case(user, place)
    user.click("Review")
    user.page = user.window.review
    user.until(lambda: user.page.isVisible() and user.page.is_settled())


def test_a_blinded_study_from_its_protocol_to_its_export(
    user, new_user, device, spawn, tmp_path, monkeypatch
):
    device(speed=5, declare_speed=True, seconds=2000)
    here, there = tmp_path / "study", tmp_path / "copy"
    user.click("New study…")
    form = user.dialog()
    for box in (form.events[0][1], form.events[1][1], form.data["patient"], form.data["propofol"]):
        box.click()
    user.answer({"Title": "TCI", "Epoch": "256", "Propofol model": "Schnider", "Folder": str(here)})
    shutil.copytree(here, there)

    theatre.start_case(user, "A01")
    theatre.induce(user, "3")
    assert "A01" in user.window.windowTitle() and "A01" in user.page.header.title.text()
    user.press("F3")
    theatre.end_case(user)
    user.until(lambda: user.start_page.study_bar.code.text() == "A02")
    theatre.start_case(user, "a01")
    assert "A01 is used already" in user.start_page.banner.label.text()

    with monkeypatch.context() as other_laptop:
        other_laptop.setenv("APENMON_HOME", str(tmp_path / "other home"))
        laptop = spawn(sys.executable, "-m", theatre.__name__, there, "B01", stdout=subprocess.PIPE)
        assert laptop.stdout.readline().strip() == b"recording"
        laptop.kill()
        laptop.wait()
        again = new_user()
        again.until(again.start_page.resume.isVisible)
        assert "The case B01 broke off" in again.start_page.resume.label.text()
        again.click("Resume the case")
        theatre.run_for(again, 3)
        assert "B01" in again.window.windowTitle()
        theatre.end_case(again)
        again.window.shut_down()

    open_page(user)
    user.click("Add cases…")
    user.name_file(there)
    assert listed(user) == {
        "A01": ("Not reviewed", "Nothing"),
        "B01": ("Not reviewed", "loss of response"),
    }
    review_case(user, 1)
    user.press("F3")
    user.press("Ctrl+W")
    user.until(lambda: listed(user)["B01"][1] == "Nothing")
    user.click("Sign off…")
    user.answer({"Initials": "AB"})
    assert listed(user)["B01"] == ("Signed off", "Nothing")
    for case in read_study(here).cases():
        (dose,) = case.record.of(DoseEntry)
        assert dose.dose.is_target and not case.broke_off

    runner = user.start_page.study_page.runner
    monkeypatch.setattr(dialog, "Workers", lambda *_, **__: Workers())  # Spares a process's start.
    user.click("Analyse")
    user.qtbot.waitUntil(runner.run.isVisible, timeout=200_000)
    assert runner.open_report.isVisible(), user.start_page.study_page.banner.label.text()
    series = table(here / "results" / "study.html", "series")
    assert {row["case"] for row in series if row["apen"] and row["propofol_ce"]} == {"A01", "B01"}

    user.click("Export…")
    export = user.dialog()
    user.answer({"Folder": str(tmp_path / "shared")})
    user.until(lambda: export.done_export)
    assert len(list((tmp_path / "shared").glob("sub-*/eeg/*.edf"))) == 2
    assert "B01" in (tmp_path / "shared-key.csv").read_text("utf-8-sig")


def test_the_form_amends_only_what_is_changed_in_it(user, tmp_path):
    page = (ROOT / "docs/configuration.md").read_text("utf-8")
    example = re.search(r"(?s)## A study's protocol.*?```toml\n(.*?)```", page)
    text = example[1] + "[eeg]\nlow_hz = 1\ntolerance = 2\n[input]\nchannels = ['Fp1-Fpz']\n"
    text += "[record]\nevents = ['induction', 'loss of response', 'incision']\n"
    (tmp_path / "study.toml").write_text(text)
    add_case(read_study(tmp_path), "A01")
    theatre.open_study(user, tmp_path)
    open_page(user)
    user.click("Protocol…")
    user.answer({})
    assert (user.dialog(), (tmp_path / "study.toml").read_text()) == (None, text)
    user.click("Protocol…")
    user.answer({"r": "0,2"})
    assert "needs a reason" in user.dialog().error.text()
    user.answer({"Reason": "as Bruhn"})
    listed(user)
    assert user.start_page.study_page.notes.toPlainText().startswith(
        "Amendment 1 (as Bruhn): eeg.r is 0.2 instead of “max”; eeg.tolerance is not set instead "
        "of 2.\nA01: recorded under the original protocol"
    )


def test_a_signed_off_case_is_edited_and_left_out_only_with_initials_and_a_reason(user, tmp_path):
    study = new_study(tmp_path / "study")
    path = add_case(study, "A01")
    study.cases()[0].editor().sign_off("AB")
    signed = path.read_bytes()
    user.start_page.choose_file(path)
    user.until(user.start_page.review.isEnabled)
    user.type(user.start_page.setup.age, "50")
    user.click("Review")
    user.until(lambda: "signed off" in user.start_page.banner.label.text())

    theatre.open_study(user, study.folder)
    open_page(user)
    review_case(user, 0)
    for key in ("F2", "Ctrl+Z"):
        user.press(key)
        assert "signed off" in user.page.messages.warnings.label.text()
        user.click("Dismiss")
    assert path.read_bytes() == signed
    user.click("Edit after sign-off…")
    user.answer({"Initials": "CD"})
    assert user.dialog().error.text() == "Type the reason."
    user.answer({"Reason": "forgotten"})
    user.press("F2")
    user.press("Ctrl+W")
    user.until(lambda: listed(user)["A01"][0] == "Edited after sign-off")
    edit = study.cases()[0].record.edits[-1]
    assert (type(edit.entry), edit.initials, edit.reason) == (EventEntry, "CD", "forgotten")

    user.click("Leave out…")
    user.answer({"Reason": "withdrew", "Initials": "CD"})
    assert listed(user)["A01"][0] == "Left out"
    user.click("Change the code…")
    user.answer({"Code": "A10", "Reason": "mistyped", "Initials": "CD"})
    assert [*listed(user)] == ["A10"]
    choose_case(user, 0)
    user.click("Take back in…")
    user.answer({"Reason": "a mistake", "Initials": "CD"})
    assert listed(user)["A10"][0] == "Edited after sign-off"


def test_a_blinded_case_that_broke_off_is_ended_on_the_page(user, tmp_path):
    study = new_study(tmp_path / "study", blinding={"blind": True})
    os.truncate(path := add_case(study, "A01"), path.stat().st_size - 30)
    theatre.open_study(user, study.folder)
    assert "so it is not analysed" in open_page(user)["A01"][1]
    choose_case(user, 0)
    user.click("End the case…")
    user.click("It is over")
    assert listed(user)["A01"] == ("Not reviewed", "Nothing")
    (case,) = study.cases()
    assert not (case.is_still_blinded or user.start_page.study_page.end.isVisible())


def test_a_study_that_has_gone_is_not_closed_in_silence(user, new_user, tmp_path):
    theatre.open_study(user, new_study(tmp_path / "stick").folder)
    assert new_user().start_page.study_bar.title.text() == "stick"
    (tmp_path / "stick").rename(tmp_path / "elsewhere")
    assert "would not belong to it" in new_user().start_page.banner.label.text()
