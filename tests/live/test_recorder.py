import os
import shutil
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError
from apenmon.core.version import describe_version
from apenmon.formats.open_recording import open_recording
from apenmon.formats.xdf.arrivals import StreamOpened
from apenmon.live.recorder import check_recordable, create_recording
from apenmon.pipeline.reading import Reading
from tests.device import samples
from tests.live.recordings import AMP, MARKER, record, recorder_for, second
from tests.support import table, until

FIXTURES = Path(__file__).parents[1] / "fixtures"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX file semantics")


def streams_in(path):
    return {one["info"]["name"][0]: one for one in pyxdf.load_xdf(path)[0]}


def recorded_samples(path):
    return np.concatenate([chunk.samples for chunk in open_recording(path).tracks[0].read([0])])


def test_pyxdf_finds_the_raw_streams_the_markers_and_the_readings(tmp_path):
    readings = [one for one in record(tmp_path / "a.xdf") if isinstance(one, Reading)]
    streams = streams_in(tmp_path / "a.xdf")
    amp = streams[AMP.name]
    assert np.array_equal(amp["time_series"], samples(0, 1000, 125, 1))
    assert amp["time_stamps"] == pytest.approx(1500 + np.arange(1000) / 125)
    assert amp["footer"]["info"]["sample_count"] == ["1000"]
    assert streams["apenmon markers"]["time_series"] == [[MARKER.text]]
    assert streams["apenmon markers"]["time_stamps"].tolist() == [1502.5]
    apen = streams["apenmon"]["time_series"][:, 3]
    np.testing.assert_array_equal(apen, [reading.apen for reading in readings])


def test_the_header_names_the_version_of_apenmon_and_of_the_format(tmp_path):
    record(tmp_path / "a.xdf", seconds=1)
    header = pyxdf.load_xdf(tmp_path / "a.xdf")[1]["info"]
    assert header["apenmon_version"] == [describe_version()]
    assert header["apenmon_format_version"] == ["3"]


def test_a_replay_repeats_the_settings_their_changes_and_the_typed_gas(tmp_path):
    live = record(tmp_path / "a.xdf")
    replayed = list(open_case(tmp_path / "a.xdf", load_settings(None)).outputs())
    assert table(replayed) == table(live)
    assert MARKER in replayed
    last = [one for one in replayed if isinstance(one, Reading)][-1]
    assert (last.m, last.et) == (3, 7.5)


def test_flags_overrule_the_stored_settings(tmp_path):
    record(tmp_path / "a.xdf")
    outputs = open_case(tmp_path / "a.xdf", load_settings(None, {"eeg": {"m": 1}})).outputs()
    assert {one.m for one in outputs if isinstance(one, Reading)} == {1}


def test_the_version_1_recording_and_config_open_whole():
    path = FIXTURES / "simulated-v1.xdf"
    case = open_case(path, load_settings(None))
    outputs = list(case.outputs())
    stored = streams_in(path)["apenmon"]["time_series"]
    readings = [one for one in outputs if isinstance(one, Reading)]
    assert np.array_equal(recorded_samples(path), samples(0, 1000, 125, 1))
    assert [(one.time_s, one.apen, one.r, one.et) for one in readings] == [
        pytest.approx(tuple(row), nan_ok=True) for row in stored[:, [0, 3, 4, 11]]
    ]
    assert case.simulated
    assert case.recording.notes == ()
    assert MARKER in outputs
    config = load_settings(str(FIXTURES / "config-v1.toml"))
    assert (config.eeg.hop, config.heart.r, config.gas.agent) == (250, "parabola", "sevoflurane")


@posix_only
def test_only_the_owner_can_read_a_recording(tmp_path):
    record(tmp_path / "a.xdf", seconds=1)
    assert stat.S_IMODE((tmp_path / "a.xdf").stat().st_mode) == 0o600


def test_a_recording_never_overwrites(tmp_path):
    made = [create_recording(tmp_path) for _ in range(3)]
    for _, file in made:
        file.close()
    assert len({path for path, _ in made}) == 3
    for attempt in (check_recordable, recorder_for):
        with pytest.raises(InputError, match="exists"):
            attempt(made[0][0])


@posix_only
def test_a_vanished_folder_is_reported_and_the_whole_recording_rescued(tmp_path):
    (tmp_path / "stick").mkdir()
    recorder = recorder_for(tmp_path / "stick" / "a.xdf")
    empty = recorder.path.stat().st_size
    recorder.record(StreamOpened("amp", AMP))
    recorder.record(second(0))
    until(lambda: recorder.path.stat().st_size > empty)
    shutil.rmtree(tmp_path / "stick")
    recorder.record(second(1))
    until(lambda: "vanished" in str(recorder.problem))
    recorder.close()
    assert np.array_equal(recorded_samples(recorder.path), samples(0, 250, 125, 1))


@posix_only
def test_a_full_disk_is_reported_and_nothing_is_lost_once_there_is_room(spawn, tmp_path):
    """In a process of its own, as the limit on file size would hit pytest's files too."""
    writer = spawn(sys.executable, "-m", "tests.live.test_recorder", tmp_path / "a.xdf")
    assert writer.wait(120) == os.EX_OK
    assert np.array_equal(recorded_samples(tmp_path / "a.xdf"), samples(0, 1250, 125, 1))
    assert open_recording(tmp_path / "a.xdf").notes == ()


def _record_on_a_disk_that_fills(path):
    import resource

    recorder = recorder_for(path)
    _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, most))
    recorder.record(StreamOpened("amp", AMP))
    for number in range(10):
        recorder.record(second(number))
    until(lambda: "cannot write" in str(recorder.problem))
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    until(lambda: not recorder.problem)
    recorder.close()


if __name__ == "__main__":
    _record_on_a_disk_that_fills(Path(sys.argv[1]))
