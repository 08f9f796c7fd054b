"""One case from consecutive files."""

import os

import numpy as np
import pytest
from scipy.signal import butter, lfilter, resample_poly

from apenmon.analysis.compare.measure import read_entries
from apenmon.case.case import open_case
from apenmon.core.messages import InputError
from apenmon.formats.open_recording import as_cases, main_file, open_recording
from tests.device import samples
from tests.formats.edf.files import read_all, stamps, write_edf, write_part
from tests.support import invoke, rows, settings


def told(recording):
    return " ".join(map(str, recording.notes))


def test_a_sedline_case_opens_whole_by_its_folder_or_any_file(tmp_path):
    annotations = [stamps(0)[0] + b"+4\x14incision\x14\0", *stamps(*range(1, 10))]
    files = [
        write_part(tmp_path, 0),
        write_part(tmp_path, 10, scale=2, annotations=annotations),
        write_part(tmp_path, 20, unit="mV"),
    ]
    for path in (tmp_path, *files):
        recording = open_recording(path)
        assert (main_file(path), recording.duration_s) == (files[0], 30)
    times, values = read_all(recording.tracks[0])
    np.testing.assert_allclose(times, np.arange(30 * 178) / 178)
    np.testing.assert_allclose(values, samples(0, 30 * 178, 178, 1), atol=0.11)
    assert [(marker.time_s, marker.text) for marker in recording.markers] == [(14, "incision")]
    assert as_cases(files, joins=True) == {files[0]: files}
    table = rows(invoke("analyze", *files).stdout)
    assert {row["quality"] for row in table} == {"ok"} and "file" not in table[0]


@pytest.mark.parametrize(("start_s", "resumed_s"), [(9, 10), (11, 10), (7, 11), (70, 70)])
def test_a_file_follows_at_once_or_by_its_clock(tmp_path, start_s, resumed_s):
    for first_s in (0, start_s):
        write_part(tmp_path, first_s)
    assert read_all(open_recording(tmp_path).tracks[0])[0][1780] == pytest.approx(resumed_s)


@pytest.mark.parametrize(
    "later", [{"first_s": 400}, {"first_s": 2}, {"first_s": 10, "patient": "P2 X X X"}]
)
def test_two_patients_are_never_joined(tmp_path, later):
    files = [write_part(tmp_path, 0), write_part(tmp_path, **later)]
    assert [open_recording(path).duration_s for path in files] == [10, 10]
    assert list(as_cases(files, joins=True)) == files
    with pytest.raises(InputError, match="2 recordings"):
        open_recording(tmp_path)


def test_of_two_monitors_at_one_time_each_file_follows_its_own(tmp_path):
    files = [write_part(tmp_path, first_s) for first_s in (0, 3, 10, 13, 60)]
    assert [main_file(path) for path in files] == [*files[:2], *files[:2], files[4]]


def test_each_rate_gives_the_readings_that_its_file_gives_alone(tmp_path):
    (alone := tmp_path / "alone").mkdir()
    write_part(tmp_path, 0)
    for folder in (tmp_path, alone):
        write_part(folder, 10, rate=89)
    cases = [open_case(folder, settings()) for folder in (tmp_path, alone)]
    joined, second = (case.readings_in(case.results()) for case in cases)
    later = joined.time_s > 10.5
    np.testing.assert_array_equal(joined["apen"][later], second["apen"])
    np.testing.assert_allclose(joined.time_s[later], second.time_s + 10)
    times, _ = read_all(cases[0].recording.tracks[0])
    np.testing.assert_allclose(times, np.arange(20 * 178) / 178)


def test_other_edf_files_are_joined_by_their_folder_and_count_once_in_a_study(tmp_path):
    files = [write_part(tmp_path, first_s, name=f"{10 - first_s}.edf") for first_s in (0, 10)]
    assert [open_recording(path).duration_s for path in (*files, tmp_path)] == [10, 10, 20]
    assert (list(as_cases(files)), as_cases(files, joins=True)) == (files, {tmp_path: files})
    assert "goes on in 0.edf" in told(open_recording(files[0]))
    next_patient = write_part(tmp_path, 100, name="next.edf", patient="P2")
    with pytest.raises(InputError, match="would count 2 times"):
        as_cases([*files, next_patient], joins=True)


def test_a_file_that_is_left_out_is_named(tmp_path):
    first, _ = write_part(tmp_path, 0), write_part(tmp_path, 400)
    (tmp_path / "EEG_210302_090010.edf").touch()
    assert "read: EEG_210302_090010.edf" in told(open_recording(first))
    assert "EEG_210302_090640.edf is close in time" in told(open_recording(first))


def test_a_later_file_with_edits_of_its_own_still_opens_alone(tmp_path):
    first, later = write_part(tmp_path, 0), write_part(tmp_path, 10)
    later.with_name(later.name + ".edits.jsonl").touch()
    assert (main_file(later), open_recording(later).duration_s) == (later, 10)
    assert "opened by itself" in told(open_recording(first))


def write_changed(path, change, label="EEG L1(Fp1)"):
    """Write an alpha rhythm on noise, whose middle 40 s went through `change`."""
    random = np.random.default_rng(0)
    alpha = lfilter(*butter(2, (8, 12), "band", fs=178), random.normal(0, 500, 178 * 200))
    eeg = alpha + lfilter([1], [1, -0.9], random.normal(0, 10, len(alpha)))
    parts = (eeg[: 178 * 40], change(eeg[178 * 80 :])[: 178 * 40], eeg[178 * 40 : 178 * 80])
    digital = np.concatenate(parts).round().reshape(-1, 178)
    return open_recording(write_edf(path, [{"label": label, "digital": digital}]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda eeg: eeg[::2], "sweep speed"),
        (lambda eeg: resample_poly(eeg, 2, 1), "sweep speed"),
        (lambda eeg: eeg / 5, "gain"),
    ],
)
def test_a_change_of_a_sedlines_screen_is_left_out_until_it_is_undone(tmp_path, change, cause):
    (span,) = write_changed(tmp_path / "a.edf", change).bad_spans
    assert (span.time_s, span.end_s) == pytest.approx((38, 82), abs=2) and cause in span.reason
    assert not write_changed(tmp_path / "b.edf", change, "EEG Fp1").bad_spans


def test_a_sudden_change_of_the_spectrums_shape_is_the_brains(tmp_path):
    assert not write_changed(tmp_path / "a.edf", lambda eeg: np.diff(eeg) / 2).bad_spans


def test_a_comparison_takes_the_files_of_a_case_for_one_recording(tmp_path):
    first, second, later = (write_part(tmp_path, first_s).name for first_s in (0, 10, 900))
    table, header = tmp_path / "table.csv", "subject,condition,file\n"
    table.write_text(f"{header}1,a,{first}\n1,a,{second}\n1,b,{later}\n")
    assert [entry.path.name for entry in read_entries(table)] == [first, later]
    table.write_text(f"{header}1,a,{first}\n1,b,{second}\n")
    with pytest.raises(InputError, match="files of one case"):
        read_entries(table)


@pytest.mark.parametrize(
    ("patient", "count"),
    [("X M X X", 2), ("X F 01-JAN-1960 Anonymous", 2), ("0 X X No_Name", 2), ("X X X Max", 1)],
)
def test_an_anonymised_patient_field_joins_nobody_in_a_study(tmp_path, patient, count):
    files = [write_part(tmp_path, at, name=f"{at}.edf", patient=patient) for at in (0, 200)]
    assert len(as_cases(files, joins=True)) == count


def test_anonymised_files_that_are_named_for_two_patients_are_not_joined(tmp_path):
    write_part(tmp_path, 0, name="patient1_part1.edf")
    write_part(tmp_path, 100, name="patient01_part2.edf")
    assert open_recording(tmp_path).duration_s == 110
    write_part(tmp_path, 200, name="patient2.edf")
    with pytest.raises(InputError, match="2 recordings"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("first", "second", "longest_s"),
    [
        ("P01", "P02", 1),
        ("anna_part1", "ben_part2", 1),
        ("anna", "ben", 60),
        ("eeg_001", "eeg_002", 60),
        ("part1", "part2", 300),
        ("case7_a", "case7_b", 300),
    ],
)
def test_the_names_of_anonymised_files_decide_how_long_a_gap_is_joined(
    tmp_path, first, second, longest_s
):
    write_part(tmp_path, 0, name=f"{first}.edf")
    write_part(tmp_path, 10 + longest_s, name=f"{second}.edf")
    assert open_recording(tmp_path).duration_s == pytest.approx(20 + longest_s, abs=1)
    later = write_part(tmp_path, 11 + longest_s, name=f"{second}.edf")
    os.utime(later, (0, 0))
    with pytest.raises(InputError, match=r"2 recordings.*case1_part2"):
        open_recording(tmp_path)


def test_anonymised_files_that_are_named_by_their_start_are_joined_as_a_sedlines_are(tmp_path):
    for first_s in (0, 200):
        path = write_part(tmp_path, first_s)
        path.rename(tmp_path / f"{open_recording(path).started:%Y-%m-%d %H.%M.%S}.edf")
    assert open_recording(tmp_path).duration_s == pytest.approx(210)
