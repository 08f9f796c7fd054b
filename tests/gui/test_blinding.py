"""What the window gives away of a blinded case."""

from contextlib import closing

import pytest

from apenmon.case.case import open_case
from apenmon.case.study_case import is_still_blinded
from apenmon.formats.xdf.reopen import reopen
from tests.case.studies import add_case, new_study
from tests.support import settings


@pytest.fixture
def study(tmp_path):
    return new_study(tmp_path / "study", blinding={"blind": True})


def test_a_case_that_broke_off_opens_only_with_a_reason_that_is_recorded(user, study):
    path, page = add_case(study, "A01"), user.window.start_page
    with closing(reopen(path)) as recording:
        recording.prepare()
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
