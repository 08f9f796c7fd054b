import csv
import io

import numpy as np
import pytest
from click.testing import CliRunner

from apenmon.cli.recording import beats_command
from apenmon.core.messages import InputError
from benchmarks.beats_material import simulate, sinus_beats

BEATS = sinus_beats(30)


def beats(*arguments):
    result = CliRunner().invoke(beats_command, list(map(str, arguments)), catch_exceptions=False)
    return list(csv.reader(io.StringIO(result.stdout))), result.stderr


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.5f", ",", header=header, comments="")
    return path


def test_the_first_of_several_leads_is_listed_and_named(tmp_path):
    leads = simulate(BEATS, 250, 30), simulate(BEATS + 0.2, 250, 30)
    rows, messages = beats(write(tmp_path / "two.csv", "ECG I,ECG II", *leads), "--rate", 250)
    assert rows[0] == ["time_s", "rr_ms", "label", "nn_ms"]
    assert rows[1][1:] == ["", "first", ""]
    assert [float(row[0]) for row in rows[1:]] == pytest.approx(BEATS, abs=0.003)
    assert [float(row[1]) for row in rows[2:]] == pytest.approx(1000 * np.diff(BEATS), abs=0.2)
    assert "ECG I" in messages


def test_an_rr_list_gets_one_labelled_row_for_each_value(tmp_path):
    path = write(tmp_path / "rr.csv", "RR", [800] * 12 + [550, 1050, 800, 1600, 800])
    _, messages = beats(path, "-o", tmp_path / "beats.csv")
    rows = (tmp_path / "beats.csv").read_text(encoding="utf-8").splitlines()
    assert rows[13:] == [
        "10.15,550,ectopic,",
        "11.2,1050,post-ectopic,",
        "12,800,normal,800",
        "13.6,1600,missed,",
        "14.4,800,normal,800",
    ]
    assert "17 beats: 14 normal" in messages


def test_a_split_interval_is_listed_whole_and_its_parts_are_not_normal(tmp_path):
    rows, _ = beats(write(tmp_path / "rr.csv", "RR", [800] * 12 + [300, 510, 800]))
    assert [row[1:] for row in rows[-3:]] == [
        ["300", "extra", ""],
        ["510", "merged", "810"],
        ["800", "normal", "800"],
    ]


def test_noise_gives_no_row_and_says_why(tmp_path):
    path = write(tmp_path / "noise.csv", "ECG", np.random.default_rng(0).normal(size=5000))
    rows, messages = beats(path, "--rate", 250)
    assert len(rows) == 1
    assert "no heartbeat found: noise" in messages


def test_eeg_is_refused(tmp_path):
    path = write(tmp_path / "eeg.csv", "Fp1", np.random.default_rng(0).normal(size=5000))
    with pytest.raises(InputError, match="ECG or RR"):
        beats(path, "--rate", 250, "--kind", "eeg")


def test_raw_counts_from_a_real_device_give_a_clean_rhythm(data):
    rows, _ = beats(data / "text" / "opensignals-ecg.txt")
    assert [row[2] for row in rows[1:]] == ["first"] + ["normal"] * 24
