import re
import shutil
from pathlib import Path

import edfio
import numpy as np
import pytest
from PyQt6.QtWidgets import QFileDialog

from apenmon.case.case import Case, open_case
from apenmon.record.entries import EventEntry, GasEntry, LeftOut
from apenmon.report.case import page
from apenmon.report.case.page import write_report
from tests.gui.cases import eeg_case, short_settings, write_ecg
from tests.support import settings, write_edf


def words(path):
    return re.sub(r'base64,[^"]+', "", path.read_text("utf-8"))


def click_report(reviewer, path):
    reviewer.user.click("Report…")
    return reviewer.save_as(path)


@pytest.mark.parametrize("kind", ["eeg", "ecg"])
def test_the_button_gives_the_commands_report_and_computes_nothing_again(
    reviewer, user, tmp_path, monkeypatch, kind
):
    path = tmp_path / "case.edf"
    write_ecg(path) if kind == "ecg" else write_edf(path, 90, labels=("Fp1",))
    reviewer.open(path, short_settings())
    editor = user.window.session.record_editor
    editor.add(LeftOut(time_s=5, end_s=9, reason="cautery"))
    reviewer.wait()
    editor.add(EventEntry(time_s=50, text="incision"))
    editor.add(GasEntry(time_s=20, percent=4))
    reviewer.wait()
    with monkeypatch.context() as patch:
        patch.delattr(Case, "outputs")
        clicked = click_report(reviewer, tmp_path / "button.html")
    write_report(open_case(path, short_settings()), tmp_path / "command.html")
    assert words(clicked) == words(tmp_path / "command.html")
    assert "cautery" in words(clicked) and "4.0" in words(clicked)


def test_the_button_names_the_letters_that_have_no_font(reviewer, user, tmp_path):
    reviewer.open(write_edf(tmp_path / "case.edf", 10, labels=("Fp1",)), short_settings())
    user.window.session.record_editor.add(EventEntry(time_s=5, text="a \U00013000\U00018b00"))
    reviewer.wait()
    click_report(reviewer, tmp_path / "case.pdf")
    assert "No installed font has" in user.page.messages.warnings.label.text()


def test_apen_is_blank_across_a_recorded_change_of_m_until_the_case_is_computed_alike(
    reviewer, user, tmp_path
):
    recorded = Path(__file__).parents[2] / "fixtures" / "simulated-v2.xdf"
    reviewer.open(Path(shutil.copy(recorded, tmp_path)), settings())
    reviewer.wait()
    reviewer.drag(0, 29)
    assert user.page.range.summary.indicators["apen"].n == 0
    assert user.page.range.summary.indicators["sef95"].n > 0
    assert "(EEG: m = 3)" in user.page.range.caution.text()
    assert "(EEG: m = 3)" in reviewer.export("Ctrl+U", tmp_path / "ranges.csv").read_text()
    assert "not comparable" in words(click_report(reviewer, tmp_path / "case.html"))
    user.press("A")
    user.answer({"m": "2"})
    reviewer.wait()
    assert user.page.range.summary.indicators["apen"].n > 0
    assert not user.page.range.caution.isVisible()


def test_a_range_of_a_long_case_is_dragged_out_in_whole_seconds(reviewer, user):
    reviewer.open(eeg_case(labels=("Fp1",)))
    reviewer.drag(200, 500)
    assert user.page.view.selection == (200, 500)


def test_a_pair_is_of_the_kind_of_its_electrodes_whatever_is_shown(reviewer, user, tmp_path):
    noise = np.random.default_rng(0).normal(0, 20, (3, 2500))
    signals = [
        edfio.EdfSignal(samples, 250, label=label, physical_dimension="uV")
        for samples, label in zip(noise, ("Fp1", "Fpz", "ECG"), strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "case.edf")
    reviewer.open(tmp_path / "case.edf", short_settings(input={"kind": ["ecg"]}))
    user.press("H")
    user.answer({"Bipolar pairs": "Fp1-Fpz"})
    reviewer.wait()
    assert {one.label: one.kind for one in user.status.channels} == {"Fp1-Fpz": "eeg", "ECG": "ecg"}


def test_a_report_is_whole_even_if_the_case_is_closed_while_it_is_made(
    reviewer, user, tmp_path, monkeypatch
):
    path = tmp_path / "case.edf"
    write_ecg(path)
    reviewer.open(path, short_settings())
    spool, compose = user.window.session.spool, page.compose
    monkeypatch.setattr(page, "compose", lambda *given: spool.close() or compose(*given))
    assert "109 intervals" in words(click_report(reviewer, tmp_path / "case.html"))


def test_a_report_computes_its_own_table_if_an_edit_changes_the_reviews(
    reviewer, user, tmp_path, monkeypatch
):
    reviewer.open(write_edf(tmp_path / "case.edf", 30, labels=("Fp1",)), short_settings())
    editor, compose, given_results = user.window.session.record_editor, page.compose, []

    def compose_during_an_edit(case, results, notices):
        if not given_results:
            editor.add(LeftOut(time_s=5, end_s=9, reason="cautery"))
        given_results.append(results)
        return compose(case, results, notices)

    monkeypatch.setattr(page, "compose", compose_during_an_edit)
    assert "Length" in words(click_report(reviewer, tmp_path / "case.html"))
    assert given_results[0] is user.page.frame.results is not given_results[1]


def test_no_export_replaces_the_recording(reviewer, user, tmp_path):
    path, text = tmp_path / "rr.csv", "RR\n" + "800\n820\n790\n" * 30
    path.write_text(text)
    reviewer.open(path, short_settings())
    for keys in ("Ctrl+S", "Ctrl+E", "Ctrl+U"):
        user.press(keys)
        user.dialog().setOption(QFileDialog.Option.DontConfirmOverwrite)
        user.name_file(path)
        reviewer.wait()
    assert "is an input" in user.page.messages.warnings.label.text()
    assert path.read_text() == text
