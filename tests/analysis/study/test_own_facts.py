"""Each case of a study keeps its own patient and its own signal."""

import numpy as np
import pytest

from apenmon.core.streams import Channel, Chunk, Stream
from apenmon.formats.readings import NumericReadings
from apenmon.formats.xdf.arrivals import ClockOffset, Received, StreamOpened
from apenmon.live.recorder import start_recorder
from apenmon.record.entries import PATIENT_KEY, DoseEntry, Edit, PatientEntry
from apenmon.simulator.case import simulate_case
from tests.analysis.study.cases import table
from tests.record.editing import store_beside
from tests.support import invoke, rows, settings, write_edf

USUAL = ["--age", 40, "--weight", 70, "--height", 175, "--sex", "M"]


def final_ce(found, **cells):
    return [row["propofol_ce"] for row in found if cells.items() <= row.items()][-1]


@pytest.mark.parametrize("way", ["config", "flags"])
def test_a_recorded_patient_outranks_the_one_given_for_all(tmp_path, way):
    old, unknown = (write_edf(tmp_path / name, labels=["EEG"]) for name in ("old.edf", "new.edf"))
    patient = PatientEntry(age=80, weight_kg=120, height_cm=170, sex="F")
    store_beside(old, Edit(key=PATIENT_KEY, entry=patient))
    for path in (old, unknown):
        dose = DoseEntry(time_s=1, drug="propofol", amount=140, unit="mg")
        store_beside(path, Edit(key="dose", entry=dose))
    config = tmp_path / "study.toml"
    config.write_text('[patient]\nage = 40\nweight_kg = 70\nheight_cm = 175\nsex = "M"\n')
    given = ["--config", config] if way == "config" else USUAL
    assert invoke("study", old, unknown, *given, "-o", tmp_path / "r.html").exit_code == 0
    together = rows(invoke("analyze", old, unknown, *given, "--jobs", 1).stdout)

    own = final_ce(rows(invoke("analyze", old).stdout))
    usual = final_ce(rows(invoke("analyze", unknown, *USUAL).stdout))
    assert float(own) < float(usual)
    for name, expected in (("old.edf", own), ("new.edf", usual)):
        assert final_ce(table(tmp_path / "r.html", "series"), case=name) == expected
        assert final_ce(together, file=name) == expected


def test_the_eeg_is_studied_although_the_ecg_was_recorded_first(tmp_path):
    began = settings(input={"kind": ["ecg", "eeg"]})
    layout = NumericReadings(["ECG", "EEG"], [], began, simulated=True)
    recorder, _ = start_recorder(tmp_path / "both.xdf", layout, began)
    eeg, ecg, *_ = simulate_case().tracks
    signals = {"ECG": (ecg, "mV"), "EEG": (eeg, "uV")}
    for name, (track, unit) in signals.items():
        stream = Stream(name, track.stream.rate, (Channel(name, unit),), name, simulated=True)
        recorder.record(StreamOpened(name, stream))
        recorder.record(ClockOffset(name, 0, 0))
    for second in range(30):
        for name, (track, _) in signals.items():
            rate = int(track.stream.rate)
            index = np.arange(second * rate, (second + 1) * rate)
            samples = next(track.read([0])).samples[index]
            recorder.record(Received(name, Chunk(index / rate, samples)))
    recorder.close()
    assert invoke("study", tmp_path / "both.xdf", "-o", tmp_path / "r.html").exit_code == 0
    assert [row["kind"] for row in table(tmp_path / "r.html", "cases")] == ["eeg"]
