"""What the window offers for a stream that cannot be taken at its word."""

from apenmon.gui.formatting import DASHES
from apenmon.live.session import LiveOptions, LiveSession
from tests.support import settings


def test_one_button_accepts_the_measured_rate_and_another_takes_a_namesake(user, device):
    first = device(header_rate=250, rate=125, speed=6, seconds=900)
    session = LiveSession(settings(), LiveOptions(record=False, wait_s=90))
    user.window.monitor_session(session)
    offer = user.page.messages.offer
    user.until(lambda: offer.button.text() == "Use 125 Hz")
    assert user.big.value == DASHES
    assert "125 Hz, not 250 Hz" in user.big.note
    user.click("Use 125 Hz")
    user.until(lambda: user.big.value != DASHES and offer.isHidden())
    first.kill()
    device(source_id="serial-2")
    user.until(lambda: offer.button.text() == "Use this sender")
    assert user.big.value == DASHES
    user.click("Use this sender")
    user.until(lambda: user.big.value != DASHES and offer.isHidden())


def test_the_start_page_offers_markers_and_a_stream_with_no_type(user, device):
    device(type="", labels=["1", "2"], channel_types=["eeg", "stim"])
    device(name="theatre", type="Markers", format="string", labels=[""], markers=[[1, "incision"]])
    page = user.window.start_page
    user.until(lambda: [row.text(1) for row in page.streams.rows()] == ["EEG", "Markers"])
    for row in page.streams.rows():
        user.click_item(page.streams, row)
    user.until(page.start.isEnabled)
    user.click("Start monitoring")
    user.until(lambda: user.window.session and user.page.frame.results.markers())
    assert [marker.text for marker in user.page.frame.results.markers()] == ["incision"]
