import os

from apenmon.case.results import Results
from apenmon.core.streams import Marker
from apenmon.gui.formatting import DASHES
from apenmon.live.recorder import note_running
from apenmon.live.session import LiveOptions, LiveSession
from tests.support import add_marker, settings


def test_the_start_page_offers_a_broken_off_case_and_it_goes_on(user, new_user, device, tmp_path):
    device()
    path = tmp_path / "case.xdf"
    first = LiveSession(settings(), LiveOptions(record=path, wait_s=90))
    user.window.monitor_session(first)
    user.until(lambda: user.big.value != DASHES)
    first.change_settings("eeg", m=3)
    changed_s = last_change(user)
    add_marker(first, "EEG: impedance = 5k")
    user.until(lambda: user.status.position_s > changed_s + 1)
    add_marker(first, "EEG: r = 0.5")
    user.window.shut_down()
    assert first.wait(60)
    os.truncate(path, path.stat().st_size - 30)
    note_running(path)

    declining, again = new_user(), new_user()
    for one in (declining, again):
        one.until(one.start_page.resume.isVisible)
    assert "case.xdf broke off" in again.start_page.resume.label.text()
    declining.click("Leave it")
    assert not declining.start_page.resume.isVisible()
    again.click("Resume the case")
    ended_s = first.status().position_s
    again.until(lambda: again.big.value != DASHES and again.status.position_s > ended_s + 2)
    history = again.page.frame.results
    assert again.status.recording == path
    assert history.snapshots()[0].readings.times[0] < 1.1
    assert "EEG: impedance = 5k" in [marker.text for marker in history.markers()]
    assert last_change(again) == changed_s


def last_change(user):
    def changed_s():
        return max((change.time_s for change in user.page.frame.results.changes("eeg")), default=0)

    user.until(changed_s)
    return changed_s()


def test_a_note_is_never_taken_for_a_change_of_settings():
    notes = [Marker(5.0, "EEG: impedance = 5k"), Marker(9.0, "EEG: tolerance off")]
    results = Results()
    results.write(notes)
    assert results.changes("eeg") == []
