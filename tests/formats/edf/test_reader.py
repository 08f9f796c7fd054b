import tracemalloc
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apenmon.core.messages import InputError
from apenmon.formats.edf import reader as reader_module
from apenmon.formats.open_recording import open_recording
from tests.formats.edf.files import RAMP, read_all, write_edf


def assert_equals_edfio(path):
    reference = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path.read_bytes())
    recording = open_recording(path)
    assert recording.duration_s == pytest.approx(reference.duration)
    assert sum(len(track.stream.channels) for track in recording.tracks) == len(reference.signals)
    for track in recording.tracks:
        rate = pytest.approx(track.stream.rate, rel=1e-12)
        signals = [signal for signal in reference.signals if signal.sampling_frequency == rate]
        times, samples = read_all(track)
        np.testing.assert_array_equal(samples.T, [signal.data for signal in signals])
        np.testing.assert_array_equal(times, np.arange(len(times)) / track.stream.rate)
        assert track.stream.exact_times
    expected = [(annotation.onset, annotation.text) for annotation in reference.annotations]
    assert [(marker.time_s, marker.text) for marker in recording.markers] == expected


@pytest.mark.parametrize(
    "name",
    [
        "edf/sleep-mixed-rates.edf",
        "edf/generator-mixed-rates.bdf",
        "edf/duplicate-labels.edf",
        "edf/biosemi-status.bdf",
        "anaesthesia/case01.edf",
    ],
)
def test_public_recordings_read_as_in_edfio(data, name):
    assert_equals_edfio(data / name)


@settings(max_examples=40)
@given(
    width=st.sampled_from([2, 3]),
    lengths=st.lists(st.sampled_from([1, 7, 25]), min_size=1, max_size=4),
    records=st.integers(1, 9),
    duration=st.sampled_from(["1", "0.1", "30"]),
    physical=st.sampled_from([("-200", "200"), ("8711", "-8711"), ("0.5", "3")]),
    chunk_values=st.integers(1, 200),
)
def test_any_layout_in_blocks_of_any_size_reads_as_in_edfio(
    tmp_path_factory, width, lengths, records, duration, physical, chunk_values
):
    half, rng = 2 ** (8 * width - 1), np.random.default_rng(1)
    ranges = {"lowest": -half, "highest": half - 1, "low": physical[0], "high": physical[1]}
    signals = [{"digital": rng.integers(-half, half, (records, n)), **ranges} for n in lengths]
    path = tmp_path_factory.getbasetemp() / ("layout.edf" if width == 2 else "layout.bdf")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader_module, "_CHUNK_VALUES", chunk_values)
        assert_equals_edfio(write_edf(path, signals, width=width, duration=duration))


@pytest.mark.parametrize(
    ("file", "signal", "name"),
    [(edfio.Edf, edfio.EdfSignal, "a.edf"), (edfio.Bdf, edfio.BdfSignal, "a.bdf")],
)
def test_what_edfio_writes_keeps_its_annotations_and_start(tmp_path, file, signal, name):
    file(
        [signal(np.random.default_rng(1).normal(size=1000), 100, label="EEG Cz")],
        recording=edfio.Recording(startdate=date(2020, 5, 6), additional=["SIMULATED"]),
        starttime=time(7, 8, 9, 250_000),
        annotations=[edfio.EdfAnnotation(1.5, 2, "Intubación"), edfio.EdfAnnotation(9, None, "b")],
    ).write(tmp_path / name)
    assert_equals_edfio(tmp_path / name)
    recording = open_recording(tmp_path / name)
    assert recording.started == datetime(2020, 5, 6, 7, 8, 9, 250_000)
    assert recording.tracks[0].stream.simulated
    assert recording.notes == ()


def test_columns_come_in_the_order_asked_and_a_track_can_be_read_twice(tmp_path):
    signals = [{"digital": RAMP + 1000 * number} for number in range(3)]
    [track] = open_recording(write_edf(tmp_path / "a.edf", signals)).tracks
    assert not track.stream.simulated
    for _ in range(2):
        assert read_all(track, [2, 0, 2])[1][0] == pytest.approx([200, 0, 200])


def test_a_record_of_a_tenth_of_a_second_gives_a_round_rate(tmp_path):
    path = write_edf(tmp_path / "a.edf", [{"digital": np.zeros((3, 33))}], duration="0.11")
    assert open_recording(path).tracks[0].stream.rate == 300


@pytest.mark.parametrize("width", [2, 3])
def test_memory_does_not_grow_with_the_file(tmp_path, width):
    path = write_edf(
        tmp_path / "a.edf", [{"digital": np.zeros((1, 256))}] * 32, width=width, records=-1
    )
    with path.open("r+b") as file:
        file.truncate(256 * 33 + 4000 * 32 * 256 * width)
    tracemalloc.start()
    try:
        rows = sum(len(chunk.times) for chunk in open_recording(path).tracks[0].read(range(32)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == 4000 * 256
    assert peak < 12e6 < path.stat().st_size / 5


def test_a_file_that_shrinks_or_vanishes_while_it_is_read_gives_a_message(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    [track] = open_recording(path).tracks
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(InputError, match="became shorter"):
        read_all(track)
    path.unlink()
    with pytest.raises(InputError, match="no longer be read"):
        read_all(track)


def test_an_inter_burst_interval_is_no_heart_signal(tmp_path):
    signals = [{}, {"label": "IBI", "unit": "sec", "digital": RAMP[:, :1]}]
    recording = open_recording(write_edf(tmp_path / "natus.edf", signals))
    assert [track.stream.channels[0].role for track in recording.tracks] == ["eeg", "other"]


@pytest.mark.parametrize(
    ("starts", "pauses"), [([0], []), ([0, 200], [2.0]), ([0, 170], [1.7]), (range(0, 400, 60), [])]
)
def test_biosemis_status_shows_a_pause(tmp_path, starts, pauses):
    status = 0x100000 + RAMP.ravel() % 2
    for start in starts:
        status[start : start + 50] += 0x10000
    signals = [{}, {"label": "Status", "unit": "Boolean", "digital": status.reshape(RAMP.shape)}]
    recording = open_recording(write_edf(tmp_path / "paused.bdf", signals, width=3))
    assert [span.time_s for span in recording.bad_spans] == pauses
