"""The commands for files, run as a user runs them."""

import sys

import numpy as np
import pytest

from tests.support import rows, run, write_edf

COLUMNS = (
    "time_s,channel,quality,apen,r,apen_fixed,trend,sef95,median_hz,bsr,heart_rate,et,ce,"
    "depth_index,apen_fast,emg_uv,missing_percent,propofol_ce,remifentanil_ce,mac,clock,"
    "drug_model,agent"
)


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "un été.edf", gas=np.full(30, 6.0))


def refusal(*arguments):
    result = run(*arguments)
    assert result.returncode == 2
    assert result.stdout == ""
    assert result.stderr.count("Error:") == 1
    assert "Traceback" not in result.stderr
    return result.stderr


def test_analyze_writes_the_table_to_standard_output_and_its_choices_beside_it(edf):
    result = run("analyze", edf, "--channel", "Fp1-Fpz", "--measure", "none", "-r", "0.2")
    table = rows(result.stdout)
    assert result.stdout.splitlines()[0] == COLUMNS
    assert [float(row["time_s"]) for row in table] == pytest.approx(8.192 + np.arange(22))
    assert all(row["apen"] == row["apen_fixed"] and row["heart_rate"] == "" for row in table)
    assert float(table[-1]["ce"]) == pytest.approx(6, abs=0.001)
    assert "125 Hz" in result.stderr
    assert "EtDES, desflurane in vol%" in result.stderr


@pytest.mark.parametrize("command", [["analyze"], ["replay", "--headless"]])
def test_mistakes_with_a_file_get_one_message_each(edf, tmp_path, command):
    assert "nothing.edf" in refusal(*command, tmp_path / "nothing.edf")
    assert "EEG Fp1-Ref, EEG Fpz-Ref" in refusal(*command, edf, "--channel", "Oz")
    short = refusal(*command, write_edf(tmp_path / "short.edf", seconds=5))
    assert all(words in short for words in ("5 s", "8.19 s", "--epoch"))


def test_a_mistake_leaves_the_input_and_an_earlier_table_as_they_were(edf, tmp_path):
    before = edf.read_bytes()
    assert "overwritten" in refusal("analyze", edf, "-o", edf)
    assert edf.read_bytes() == before
    (tmp_path / "old.csv").write_text("kept")
    refusal("analyze", edf, "--epoch", 5000, "--force", "-o", tmp_path / "old.csv")
    assert (tmp_path / "old.csv").read_text() == "kept"


def test_many_files_make_one_table_and_a_bad_one_does_not_stop_the_rest(edf, tmp_path):
    (tmp_path / "bad.edf").write_bytes(b"0       rubbish")
    other = write_edf(tmp_path / "other.edf", labels=["=cmd|EEG"])
    result = run("analyze", edf, tmp_path / "bad.edf", other, "--jobs", 2)
    table = rows(result.stdout)
    assert result.returncode == 2
    assert "bad.edf" in result.stderr
    assert [row["file"] for row in table] == [edf.name] * 44 + [other.name] * 22
    assert table[-1]["channel"] == "'=cmd|EEG"


def test_a_table_without_a_trend_says_why(edf):
    told = run("analyze", edf, "--unit", "V").stderr
    assert "44 readings: 44 artefact" in told
    assert "--unit" in told.splitlines()[-1]


def test_a_gas_table_is_joined_to_the_recording(edf, tmp_path):
    (tmp_path / "gas.csv").write_text("time_s;EtSEV (%)\n0;1,5\n20;2,5\n", encoding="utf-8")
    table = rows(run("analyze", edf, "--gas", tmp_path / "gas.csv", "--channel", "Fp1").stdout)
    assert [row["et"] for row in table] == ["1.5"] * 12 + ["2.5"] * 10


def test_help_and_the_library_load_nothing_heavy(spawn):
    script = (
        "import sys, apenmon; from apenmon.cli.main import apenmon as cli\n"
        "cli(['--help'], standalone_mode=False)\n"
        "assert not {'numpy', 'numba', 'pydantic'} & set(sys.modules)\n"
        "apenmon.apen([1, 2, 3, 4, 2, 1])\n"
        "assert not {'PyQt6', 'pylsl'} & set(sys.modules)"
    )
    assert spawn(sys.executable, "-c", script).wait(200) == 0
