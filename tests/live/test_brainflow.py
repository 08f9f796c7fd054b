"""BrainFlow's playback board, which opens no device."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from apenmon.case.case import open_case
from apenmon.core.messages import Message
from apenmon.formats.open_recording import open_recording
from apenmon.pipeline.reading import Reading
from tests.live.sessions import finished, live
from tests.support import settings, until

pytest.importorskip("apenmon_brainflow")
brainflow = pytest.importorskip("brainflow")


def readings(outputs):
    return [
        (round(one.time_s, 2), one.quality, repr(one.apen), repr(one.trend), repr(one.depth_index))
        for one in outputs
        if isinstance(one, Reading)
    ]


def test_the_playback_of_a_real_eeg_gives_the_readings_of_the_file(data, tmp_path, started):
    track = open_recording(data / "anaesthesia" / "case01.edf").tracks[0]
    eeg = resample_poly(next(track.read([0])).samples[:, 0], 250, round(track.stream.rate))[:5000]
    rows = np.zeros((24, len(eeg)))
    rows[0], rows[22] = np.arange(len(eeg)) % 256, 1.7e9 + np.arange(len(eeg)) / 250
    rows[1:9] = eeg
    path = tmp_path / "cyton.csv"
    brainflow.DataFilter.write_file(rows, str(path), "w")
    address = f"brainflow:playback_file,master_board=cyton,file={path}"
    session = live(streams=[address], until_s=6)
    collector = started(session)
    finished(session)
    expected = list(open_case(path, settings()).outputs(until_s=6))
    assert len(collector.good()) > 2
    assert not session.status().simulated
    assert set(readings(collector.outputs)) == set(readings(expected))


def test_the_synthetic_board_is_announced_as_simulated(started):
    collector = started(live(streams=["brainflow:synthetic"]))
    assert until(lambda: [one for one in collector.of(Message) if "SIMULATED" in str(one)])
