"""Exports of a BIS monitor."""

import shutil
from datetime import timedelta

import numpy as np
import pytest

from apenmon.analysis.study.patient import study_subject
from apenmon.analysis.study.protocol import Protocol, Subject, check_protocol
from apenmon.case.case import open_case
from apenmon.case.schedule import recorded_at
from apenmon.core.messages import InputError
from apenmon.core.streams import Marker
from apenmon.formats.open_recording import as_cases, main_file, open_recording
from tests.device import samples
from tests.formats.bis_exports import START, STEM, write_export, write_trend
from tests.formats.edf.files import read_all, write_edf
from tests.support import ROOT, settings


def values(recording, times, name="bis"):
    return pytest.approx(recorded_at(recording.tracks, np.array(times))[name].tolist(), nan_ok=True)


def told(recording):
    return " ".join(map(str, recording.notes))


@pytest.mark.parametrize("channels", [2, 4])
def test_an_export_opens_by_any_of_its_folders_and_files(tmp_path, channels):
    raw = write_export(tmp_path / "M-AB12-03050900" / "DH03050900", channels)
    places = [tmp_path, *raw.parents[:2], *raw.parent.iterdir()]
    assert {main_file(place) for place in places} == {raw}
    assert as_cases(places) == {tmp_path: places}
    recording = open_recording(tmp_path)
    assert (recording.started, recording.duration_s, recording.notes) == (START, 20, ())
    assert recording.markers == (Marker(7, "EVENT"),)
    expected = samples(0, 20 * 128, 128, channels)
    np.testing.assert_allclose(read_all(recording.tracks[0])[1], expected, atol=0.026)


def test_the_readings_have_the_combined_bis_with_its_sqi_and_suppression_ratio(tmp_path):
    case = open_case(write_export(tmp_path), settings())
    readings = case.readings_in(case.results())
    seconds = np.floor(readings.time_s + 1e-6).clip(max=19)
    expected = np.where(np.isin(seconds, (5, 8)), np.nan, 40 + seconds)
    np.testing.assert_array_equal(readings["bis"], expected)
    assert (readings["sqi"].min(), np.nanmax(readings["sr"])) == (30, 3)


def test_a_bilateral_sensor_gives_one_side_and_names_the_other(tmp_path):
    recording = open_recording(write_export(tmp_path, 4, blocks=("Ch 1", "Ch. 3")))
    assert values(recording, [1]) == [90]
    assert "That of Ch3 is not" in told(recording)


def test_the_trend_is_placed_by_its_own_stamps_which_may_repeat(tmp_path):
    recording = open_recording(write_export(tmp_path, seconds=[3, 4, 4, 6]))
    assert values(recording, [2, 3, 4, 5, 6]) == [np.nan, 40, 41, 41, 43]


@pytest.mark.parametrize(("resumed", "duration_s"), [(range(70, 80), 80), (range(16, 20), 20)])
def test_a_pause_is_a_gap_unless_the_eeg_ran_on(tmp_path, resumed, duration_s):
    recording = open_recording(write_export(tmp_path, seconds=[*range(10), *resumed]))
    assert recording.duration_s == duration_s
    assert read_all(recording.tracks[0])[0][1280] == duration_s - 10


def test_the_raw_eeg_alone_opens_with_what_was_assumed(tmp_path):
    raw = shutil.move(write_export(tmp_path / "all"), tmp_path / "alone.R2A")
    recording = open_recording(raw)
    assert (recording.started, recording.duration_s) == (None, 20)
    assert "0.0511 µV" in told(recording) and "no BIS" in told(recording)


def test_a_folder_with_two_exports_is_refused(tmp_path):
    for name in ("M-A-1/DH1", "M-B-2/DH2"):
        write_export(tmp_path / name)
    with pytest.raises(InputError, match="2 recordings"):
        open_recording(tmp_path)


def test_a_trend_is_the_bis_of_the_only_eeg_beside_it_or_of_its_namesake(tmp_path):
    eeg = write_edf(tmp_path / "a.edf")
    start = open_recording(eeg).started
    write_trend(trend := tmp_path / f"{STEM}.spa", start=start - timedelta(seconds=10))
    assert values(open_recording(trend), [0]) == [40]
    assert values(open_recording(eeg), [0, 1]) == [50, 51]
    other = write_edf(tmp_path / "b.edf")
    assert "rename it to a.spa" in told(open_recording(eeg))
    trend.rename(tmp_path / "b.spa")
    assert [len(open_recording(path).tracks) for path in (eeg, other)] == [1, 2]
    write_trend(tmp_path / "b.spa")
    assert "does not overlap" in told(open_recording(other))


def test_a_trend_serves_our_own_recording_too(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/simulated-v3.xdf", tmp_path / "case.xdf")
    write_trend(tmp_path / "case.spa", start=open_recording(path).started)
    case = open_case(path, settings())
    assert 40 < case.readings_in(case.results(until_s=4))["bis"][0] < 44


@pytest.mark.parametrize("suffix", [".r2a", ".h_a", ".t_a", ".m_a", ".spa"])
def test_a_damaged_file_gives_samples_or_a_refusal(tmp_path, suffix):
    random, raw = (
        np.random.default_rng(0),
        write_export(tmp_path, seconds=[*range(9), *range(50, 61)]),
    )
    whole = np.fromfile(path := raw.with_suffix(suffix), np.uint8)
    for _ in range(40):
        damaged = whole[: random.choice([len(whole), random.integers(len(whole))])].copy()
        places = random.random(len(damaged)) < random.choice([0.005, 0.2])
        damaged[places] = random.choice([*b"0123456789|\0\xff"], places.sum())
        damaged.tofile(path)
        try:
            recording = open_recording(raw)
        except InputError:
            assert suffix == ".r2a"
            continue
        times, microvolts = read_all(recording.tracks[0])
        assert np.all(np.diff(times) > 0) and np.abs(microvolts).max() < 6000
        assert len(times) == raw.stat().st_size // 4


def test_a_trend_can_be_named_as_the_reference_of_one_case(tmp_path):
    raw = write_export(tmp_path / "case")
    write_trend(trend := tmp_path / "other.spa", blocks=("Ch 1", "Ch 2"))
    protocol, subjects = Protocol(settings(), str(trend)), [Subject(raw)]
    assert set(study_subject(subjects[0], protocol).reference) == {90}
    with pytest.raises(InputError, match="one patient's"):
        check_protocol(subjects * 2, protocol)
