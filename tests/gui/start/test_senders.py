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


def test_a_preset_for_eeg_starts_with_an_ecg_too_and_an_error_stays_until_it_is_read(
    user, device, tmp_path
):
    device(labels=["Fp1", "ECG II"], channel_types=["eeg", "ecg"], speed=5, declare_speed=True)
    page, setup = user.start_page, user.start_page.setup
    user.until(page.streams.rows)
    user.click_item(page.streams, page.streams.rows()[0])
    user.until(lambda: setup.channels.count() == 2)
    (preset := tmp_path / "mine.toml").write_text("[eeg]\nepoch = 256")
    setup.preset.choose(str(preset))
    for place in range(2):
        user.click_item(setup.channels, setup.channels.item(place))
    user.type(setup.pairs, "Cz-Pz")
    user.click("Start monitoring")
    user.until(lambda: page.isVisible() and "Cz-Pz" in page.banner.label.text())
    user.settle()
    assert setup.channels.ticked() == ("Fp1", "ECG II")
    setup.pairs.clear()
    page.streams.changed.emit()  # As when a stream comes or goes.
    assert page.banner.isVisible()
    user.until(lambda: setup.channels.count() == 2)
    for place in range(2):
        user.click_item(setup.channels, setup.channels.item(place))
    user.click("Start monitoring")
    user.until(lambda: [channel.kind for channel in user.status.channels] == ["eeg", "ecg"])
