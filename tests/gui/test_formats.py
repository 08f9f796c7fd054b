"""Workbooks, arrays, the heart's files and BIDS open from the window."""

import numpy as np
import pytest
from PyQt6.QtWidgets import QLabel

from apenmon.gui.start.recordings import recording_filters
from apenmon.record.entries import EventEntry
from tests.formats.binary_files import fit, ishne, workbook
from tests.formats.text.tables import RR_MS, WAVE
from tests.support import write_edf


def set_up(user, path):
    assert f"*{path.suffix}" in recording_filters()
    user.click("Set up…")
    user.name_file(path)
    user.until(user.start_page.start.isEnabled)


def shows(user, text):
    user.until(lambda: text in user.start_page.preview.text.toPlainText())


def test_an_array_is_asked_only_for_its_rate(user, tmp_path):
    np.savez(tmp_path / "a.npz", eeg=WAVE[:, 0], unit="uV", bis=np.full(3, 43))
    page = user.start_page
    set_up(user, tmp_path / "a.npz")
    user.until(page.banner.isVisible)
    assert "Give it with “Rate (Hz)”" in page.banner.label.text()
    labels = page.setup.findChildren(QLabel)
    assert [label.text() for label in labels if label.property("tone") == "alarm"] == ["Rate (Hz)"]
    user.type(page.setup.rate, "125")
    user.click("Start the replay")
    user.until(lambda: user.page.isVisible() and user.status.channels)
    assert user.status.duration_s == pytest.approx(12, abs=0.1)


def test_a_workbook_and_the_hearts_files_are_understood(user, tmp_path):
    workbook(tmp_path / "a.xlsx", {"Notes": [["By Ann"]], "Beats": [["RR"], *RR_MS[:, None]]})
    (tmp_path / "a.ecg").write_bytes(ishne(WAVE))
    (tmp_path / "a.fit").write_bytes(fit(RR_MS))
    for name, text in {
        "a.xlsx": "The sheet Beats is read, and not: Notes.",
        "a.ecg": "ECG at 200 Hz (mV): ECG II",
        "a.fit": "RR intervals (ms)",
    }.items():
        set_up(user, tmp_path / name)
        shows(user, text)


def test_bids_opens_by_a_table_with_its_events_and_without_its_bad_channel(user, tmp_path):
    write_edf(tmp_path / "sub-01_eeg.edf", seconds=12, labels=("Fp1", "Fp2"))
    (tmp_path / "sub-01_channels.tsv").write_text("name\tstatus\nFp1\tbad\nFp2\tgood\n")
    (tmp_path / "sub-01_events.tsv").write_text("onset\tduration\ttrial_type\n3\t0\tincision\n")
    user.review(tmp_path / "sub-01_events.tsv")
    assert [channel.label for channel in user.status.channels] == ["Fp2"]
    events = user.window.session.record_editor.record.of(EventEntry)
    assert [(event.time_s, event.text) for event in events] == [(3, "incision")]
