import re

import edfio
import numpy as np
import pytest

from apenmon.analysis.case_report.run import write_report
from apenmon.planning.case import Case, open_case
from apenmon.record.entries import EventEntry, GasEntry, LeftOut
from apenmon.session.live.session import LiveOptions, LiveSession
from tests.gui.cases import short_settings
from tests.gui.review.test_review import write_ecg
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


def test_a_range_across_a_recorded_change_of_m_says_why_apen_is_blank(
    reviewer, user, device, tmp_path
):
    device()
    path = tmp_path / "case.xdf"
    live = LiveSession(settings(), LiveOptions(record=path, wait_s=90))
    user.window.monitor_session(live)

    def count(m):
        latest = user.window.monitor.frame.snapshot.latest
        return latest is not None and latest.m == m and np.isfinite(latest.apen)

    user.until(lambda: count(2))
    live.change_settings("eeg", m=3)
    user.until(lambda: count(3))
    live.stop()
    assert live.wait(60)
    reviewer.open(path, settings())
    reviewer.drag(0, user.status.duration_s + 1)
    assert user.page.range.summary.indicators["apen"].n == 0
    assert user.page.range.summary.indicators["sef95"].n > 0
    assert "(EEG: m = 3)" in user.page.range.caution.text()
    assert "(EEG: m = 3)" in reviewer.export("Ctrl+U", tmp_path / "ranges.csv").read_text()
    assert "on another scale" in words(click_report(reviewer, tmp_path / "case.html"))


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
