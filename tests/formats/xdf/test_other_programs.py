"""A resumed case, as pyxdf, MNELAB and EEGLAB see it. The manual's own lines are run."""

import re
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from apenmon.core.streams import Marker
from apenmon.formats.open_recording import open_recording
from apenmon.formats.readings import NumericReadings
from apenmon.formats.xdf.arrivals import ClockOffset, StreamOpened
from apenmon.formats.xdf.reopen import reopen
from apenmon.live.recorder import Recorder, ResilientFile
from apenmon.pipeline.reading import Reading
from tests.live.recordings import AMP, load_quietly, record, second
from tests.support import ROOT, settings

PAGE = (ROOT / "docs/formats/recordings.md").read_text(encoding="utf-8")
WITH_PYXDF, WITH_MNELAB = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def resume(path, first, label="Fp1"):
    """Add 8 s from the second `first` on, under other settings."""
    changed, reopened = settings(eeg={"m": 3}), reopen(path)
    layout = NumericReadings([label], [], changed, simulated=True)
    reopened.prepare()
    recorder = Recorder(ResilientFile(path, reopened.file), reopened.encoder, layout)
    recorder.record(StreamOpened("amp", AMP))
    recorder.record(ClockOffset("amp", 500 + first, 1000))
    for number in range(first, first + 8):
        recorder.record(second(number))
    recorder.record(Marker(first + 2, "closing"))
    recorder.write([Reading(first + 8.0, label, "eeg", "ok")])
    recorder.close()


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record(path := tmp_path / "case.xdf")
    resume(path, 14)
    return path


def test_pyxdf_keeps_the_outage(case):
    exec(WITH_PYXDF, found := {})
    assert found["times"] == pytest.approx(1500 + np.r_[:1000, 1750:2750] / 125)


def test_it_has_what_mnelab_and_eeglab_rely_on(case):
    streams = {one["info"]["name"][0]: one["info"] for one in pyxdf.load_xdf(case)[0]}
    assert streams[AMP.name]["effective_srate"] == pytest.approx(125)
    assert b"can_drop_samples" not in case.read_bytes()
    events = [name for name, info in streams.items() if info["type"][0] in ("Markers", "Events")]
    assert events == ["apenmon markers"]
    (created,) = pyxdf.load_xdf(case)[1]["info"]["datetime"]
    assert datetime.fromisoformat(f"{created[:-2]}:{created[-2:]}").tzinfo


def test_no_two_streams_have_one_name(case):
    resume(case, 30, label="Fp2")
    names = [one["info"]["name"][0] for one in load_quietly(case)]
    assert len(set(names)) == len(names)
    assert [name for name in names if re.fullmatch(r"apenmon( \d)?", name)] == [
        "apenmon",
        "apenmon 2",
    ]


def test_mnelab_has_the_rate_the_gap_and_the_events(case):
    pytest.importorskip("mnextend", reason="MNELAB's reader needs Python 3.12 and onnx")
    exec(WITH_MNELAB, found := {})
    raw = found["raw"]
    assert raw.info["sfreq"] == 125
    assert raw.times[np.isnan(raw.get_data()[0])][[0, -1]] == pytest.approx([8, 14], abs=0.02)
    (onset,) = raw.annotations.onset[raw.annotations.description == "closing"]
    assert onset == pytest.approx(16)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_recording_of_any_version_goes_on_in_its_own_log(tmp_path, version):
    path = Path(shutil.copy(ROOT / f"tests/fixtures/simulated-v{version}.xdf", tmp_path))
    before = open_recording(path)
    resume(path, 100)
    after = open_recording(path)
    assert {*before.markers, Marker(102, "closing")} == set(after.markers)
    names = [one["info"]["name"][0] for one in load_quietly(path)]
    assert names.count("apenmon events") == names.count("apenmon markers") == 1
