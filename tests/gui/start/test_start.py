import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QLabel

from apenmon.case.case import open_case
from apenmon.core.system import preferences_folder
from apenmon.gui.formatting import DASHES
from apenmon.gui.preferences import Preferences, SourceOptions, load_preferences
from apenmon.gui.start.source import Source, settings_for
from apenmon.pipeline.settings import Settings
from tests.support import write_edf


def open_file(user, path):
    user.click("Set up…")
    user.name_file(path)
    user.until(user.start_page.start.isEnabled)


def tick_channel(user, text):
    channels = user.start_page.setup.channels
    user.click_item(channels, *channels.findItems(text, Qt.MatchFlag.MatchStartsWith))


def labels(user):
    user.until(lambda: user.page.isVisible() and user.status.channels)
    return [channel.label for channel in user.status.channels]


def test_a_recording_is_opened_with_the_chosen_channels_preset_and_gas(user, new_user, tmp_path):
    path = write_edf(tmp_path / "case.edf", labels=("Fp1", "Fp2", "Fpz"), gas=np.full(30, 3.0))
    setup = user.start_page.setup
    assert not user.start_page.start.isEnabled()
    open_file(user, path)
    tick_channel(user, "Fp2")
    user.type(setup.pairs, "Fp1-Fpz")
    user.choose(setup.preset, "bruhn2000")
    user.choose(setup.gas, "Channel EtDES")
    user.type(setup.age, "80")
    user.click("Start the replay")
    assert labels(user) == ["Fp2", "Fp1-Fpz"]
    assert user.status.settings.eeg.r == 0.2
    user.until(lambda: user.tiles()["MAC at age 80"] == "0.58 MAC")

    again = new_user()
    open_file(again, path)
    shown = SourceOptions(channels=["Fp2"], pairs="Fp1-Fpz", gas="EtDES", age="80")
    assert again.start_page.setup.answers() == shown
    again.click("Start the replay")
    assert labels(again) == ["Fp2", "Fp1-Fpz"]
    assert again.status.settings.eeg.r == 0.2
    assert again.status.settings.patient.age == 80
    stored = open_case(path, Settings()).settings
    assert (stored.input.channels, stored.patient.age) == (("Fp2", "Fp1-Fpz"), 80)
    assert "Fp" not in (preferences_folder() / "window.json").read_text(encoding="utf-8")
    again.click("End case")
    open_file(again, write_edf(tmp_path / "other.edf"))
    assert again.start_page.setup.answers() == SourceOptions(), "facts belong to one case"


def test_what_was_understood_of_a_recording_is_shown_and_follows_the_choices(user, tmp_path):
    open_file(user, write_edf(tmp_path / "case.edf", labels=("Fp1", "Fp2"), gas=np.full(30, 3.0)))
    preview = user.start_page.preview
    user.until(lambda: "Fp1 has 30 s of signal with no gap" in preview.text.toPlainText())
    assert "Gas: EtDES, desflurane" in preview.text.toPlainText()
    assert preview.trace.isVisible() and len(preview.trace.excerpt.values) == 5 * 125
    tick_channel(user, "Fp2")
    user.until(lambda: preview.trace.excerpt.label == "Fp2")
    assert not preview.grab().isNull()


def test_what_an_error_asks_for_can_be_answered_and_holds_for_that_file_only(user, tmp_path):
    bare = tmp_path / "bare.txt"
    np.savetxt(bare, np.random.default_rng(0).normal(0, 20, 5000), fmt="%.3f")
    page, setup = user.start_page, user.start_page.setup
    open_file(user, bare)
    user.click("Start the replay")
    user.until(lambda: page.isVisible() and page.banner.isVisible())
    assert "Give “Rate (Hz)” with “Signal" in page.banner.label.text()
    marked = [label for label in setup.findChildren(QLabel) if label.property("tone") == "alarm"]
    assert [label.text() for label in marked] == ["Signal", "Rate (Hz)"]
    user.choose(setup.kind, "EEG")
    user.choose(setup.unit, "µV")
    user.type(setup.rate, "fast")
    QTest.keyClick(setup.rate, Qt.Key.Key_Return)
    user.until(page.start.isEnabled)
    assert "must be a number" in page.banner.label.text()
    user.type(setup.rate, "250")
    user.click("Start the replay")
    assert len(labels(user)) == 1
    assert user.status.duration_s == pytest.approx(20, abs=0.1)
    user.click("End case")
    open_file(user, write_edf(tmp_path / "other.edf"))
    assert (setup.rate.text(), setup.kind.value(), setup.unit.value()) == ("", "", "")


def test_a_file_that_is_no_recording_is_explained(user, tmp_path):
    (tmp_path / "report.pdf").write_bytes(b"%PDF-1.7")
    open_file(user, tmp_path / "report.pdf")
    assert "is a PDF document" in user.start_page.banner.label.text()


def test_a_file_shorter_than_an_epoch_leads_back_with_the_reason(user, tmp_path):
    open_file(user, write_edf(tmp_path / "short.edf", seconds=3))
    user.click("Start the replay")
    user.until(lambda: user.start_page.isVisible() and user.start_page.banner.isVisible())
    assert "one epoch needs" in user.start_page.banner.label.text()
    user.type(user.start_page.setup.epoch, "100")
    user.click("Start the replay")
    user.until(lambda: user.big.value != DASHES)


def test_the_demo_runs_from_the_start_page(user):
    user.settle()
    assert user.start_page.demo_drug.currentText() == "Desflurane"
    user.click("Run the demo")
    user.until(lambda: user.big.value != DASHES)
    assert user.page.header.simulated.isVisible()
    assert user.page.replay_bar.isVisible()


def test_streams_come_and_go_by_themselves_and_the_last_is_ticked_again(user, new_user, device):
    streams = user.start_page.streams
    user.settle()
    assert streams.empty.isVisible()
    amplifier = device(name="<b>amp</b>", labels=["Counter", "Fp1", "Fp2"])
    device(name="EtSEV", type="Gas", labels=["EtSEV"], unit="%", rate=5, packet=1, constant=1.8)
    user.until(lambda: len(streams.rows()) == 2)
    assert [streams.rows()[0].text(n) for n in range(4)] == ["<b>amp</b>", "EEG", "250 Hz", "3"]
    user.click_item(streams, streams.rows()[0])
    user.until(user.start_page.start.isEnabled)
    tick_channel(user, "Fp2")
    gas = user.start_page.setup.gas
    user.choose(gas, gas.itemText(gas.findText("Stream EtSEV", Qt.MatchFlag.MatchStartsWith)))
    user.choose(user.start_page.setup.agent, "Sevoflurane")
    user.click("Start monitoring")
    assert labels(user) == ["Fp2"]
    user.until(lambda: user.tiles()["End-tidal"] == "1.8 vol%")
    recording = user.status.recording
    user.click("End case")
    user.click("Stop")
    assert str(recording) in user.start_page.review_offer.label.text()
    assert user.start_page.setup.answers() == SourceOptions()
    user.click("Review it")
    assert user.window.review.isVisible() and user.window.session.path == recording
    user.click("Close")

    again = new_user()
    again.until(again.start_page.start.isEnabled)
    assert again.start_page.setup.answers() == SourceOptions()
    again.click("Use it")
    assert again.start_page.setup.answers() == SourceOptions(channels=["Fp2"], gas="EtSEV")
    amplifier.kill()
    again.until(lambda: len(again.start_page.streams.rows()) == 1)
    assert not again.start_page.start.isEnabled()


@pytest.mark.parametrize(
    "content",
    [b"", b"\xff\x00", b"[]", b'{"theme": 3}', b'{"format_version": 2, "theme": "light"}'],
)
def test_preferences_that_cannot_be_used_give_the_defaults(content):
    preferences_folder().mkdir(parents=True)
    (preferences_folder() / "window.json").write_bytes(content)
    assert load_preferences() == Preferences()


def test_preferences_of_version_1_are_read():
    preferences_folder().mkdir(parents=True)
    text = '{"format_version": 1, "preset": "rr", "answers": {"a.txt": {"unit": "ms"}}}'
    (preferences_folder() / "window.json").write_text(text, encoding="utf-8")
    assert load_preferences().answers["a.txt"].unit == "ms"


def test_the_last_file_that_0_1_stored_apart_is_the_first_of_the_recent_ones(tmp_path):
    preferences_folder().mkdir(parents=True)
    text = '{"format_version": 1, "file": "b.edf", "recent": ["a.edf", "b.edf"]}'
    (preferences_folder() / "window.json").write_text(text, encoding="utf-8")
    preferences = load_preferences()
    assert preferences.recent == ["b.edf", "a.edf"]
    preferences.note_opened(tmp_path / "c.edf")
    assert load_preferences().recent == [str(tmp_path / "c.edf"), "b.edf", "a.edf"]


def test_a_typed_age_replaces_the_presets(tmp_path):
    (preset := tmp_path / "preset.toml").write_text("[patient]\nage = 30\n")
    settings = settings_for(Source(), SourceOptions(epoch="2 048", age="61,5"), str(preset))
    assert (settings.patient.age, settings.eeg.epoch) == (61.5, 2048)
