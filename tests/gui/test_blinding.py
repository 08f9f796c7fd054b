"""What the window gives away of a blinded case."""

from contextlib import closing

import pytest

import apenmon
from apenmon.analysis.groups import open_signal_or_index
from apenmon.case.case import open_case
from apenmon.case.study_case import is_still_blinded
from apenmon.core.messages import InputError
from apenmon.formats.xdf.reopen import reopen
from tests.case.studies import add_case, new_study
from tests.support import invoke, settings


@pytest.fixture
def study(tmp_path):
    return new_study(tmp_path / "study", blinding={"blind": True})


@pytest.fixture
def broken_off(study):
    with closing(reopen(path := add_case(study, "A01"))) as recording:
        recording.prepare()
    return path


def test_no_command_shows_a_case_that_broke_off_until_it_is_unblinded(broken_off, tmp_path):
    out = tmp_path / "out"
    for command, *rest in (
        ("analyze",),
        ("analyze", "--ignore-edits"),
        ("report", "-o", out.with_suffix(".html")),
        ("profile", "-o", out.with_suffix(".csv")),
        ("review",),
        ("review", "--screenshot", out.with_suffix(".png")),
        ("replay", "--headless"),
        ("play", "--wait", 0),
    ):
        assert "has not ended" in str(invoke(command, broken_off, *rest).exception), command
    with pytest.raises(InputError, match="has not ended"):
        apenmon.analyze(broken_off)
    with pytest.raises(InputError, match="has not ended"):
        open_signal_or_index(broken_off, settings())
    assert "Give the reason" in str(invoke("unblind", broken_off, " ").exception)
    assert not [*tmp_path.glob("out*")]
    invoke("unblind", broken_off, "it is over")
    assert open_case(broken_off, settings()).record.unblinding.text == "unblinded: it is over"
    assert "Nothing was changed" in str(invoke("unblind", broken_off, "once more").exception)


def test_a_review_from_the_command_line_asks_as_the_window_does(user, broken_off, monkeypatch):
    def in_this_window(session, **_):
        user.window.monitor_session(session)
        return []

    monkeypatch.delenv("QT_QPA_PLATFORM", raising=False)
    monkeypatch.setattr("apenmon.gui.display.display_problem", lambda: None)
    monkeypatch.setattr("apenmon.gui.app.run_window", in_this_window)
    invoke("review", broken_off)
    assert (user.dialog().windowTitle(), user.window.session) == ("Unblind A01?", None)
    user.type(user.dialog().fields["Reason"], "it is over")
    user.click("Unblind")
    user.until(lambda: user.window.session.status().state == "ended")
    assert not is_still_blinded(broken_off)


def test_a_case_that_broke_off_opens_only_with_a_reason_that_is_recorded(user, broken_off):
    path, page = broken_off, user.window.start_page
    page.choose_file(path)
    user.until(lambda: "Channels:" in page.preview.text.toPlainText())
    assert page.preview.trace.excerpt is None
    for open_it in (page.start.click, page.review.click, lambda: page.review_file(path)):
        open_it()
        user.answer({"Reason": "Enter alone is not enough"})
        assert (user.dialog(), user.window.session) == (None, None)
    page.review_file(path)
    user.click("Unblind")
    assert "reason" in user.dialog().error.text()
    user.type(user.dialog().fields["Reason"], "it is over")
    with closing(reopen(path)):
        user.click("Unblind")
    assert "Another process is writing" in user.dialog().error.text()
    assert is_still_blinded(path)
    user.click("Unblind")
    user.until(lambda: user.window.session.status().state == "ended")
    case = open_case(path, settings())
    assert case.record.unblinding.text == "unblinded: it is over"
    assert case.record.unblinding.time_s == pytest.approx(case.recording.duration_s)


def test_a_case_that_has_ended_is_reviewed_and_replayed_freely(user, study):
    path = add_case(study, "A01")
    user.window.start_page.study_page.reviewing.emit(path, study.protocol.settings)
    user.until(lambda: user.window.session.status().state == "ended")
    user.window.review.replaying.emit()
    user.until(lambda: user.window.page is user.window.monitor)
    assert not user.window.session.status().blinded
