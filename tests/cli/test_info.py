"""What is understood of a file, and what is said when it cannot be used."""

import numpy as np
import pytest
from click.testing import CliRunner

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.case.overview import overview_of
from apenmon.cli.recording import info_command
from apenmon.core.messages import InputError
from apenmon.formats.labels import role_of_label
from apenmon.formats.readings import CsvSink
from apenmon.pipeline.reading import Reading
from tests.formats.text.tables import RR_MS, WAVE, table
from tests.formats.xdf.files import foreign_xdf
from tests.support import rows, settings, write_edf

ROWS = np.arange(len(WAVE))


def info(*arguments):
    result = CliRunner().invoke(info_command, list(map(str, arguments)))
    assert result.exception is None or isinstance(result.exception, InputError), result.exception
    return " ".join(f"{result.output} {result.exception or ''}".split())


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def test_channels_gaps_gas_events_and_assumptions_are_shown(tmp_path):
    times, events = ROWS / 125 + 16 * (ROWS // 500), np.where(ROWS == 250, "incision", "")
    text = table("time_s,left [uV],EtSEV,event", times, WAVE[:, 0], 1 + ROWS // 750, events)
    path = written(tmp_path / "case.csv", text)
    shown = info(path)
    assert "left unknown 125 Hz µV analysed as EEG" in shown
    assert "EEG is assumed from the unit" in shown
    assert "12 s of signal in 3 runs, the longest being 4 s. Gaps: 4.0 to 20.0 s, 24.0" in shown
    assert "sevoflurane in vol%" in shown and "from 1 to 2" in shown
    assert "Events: incision (2 s)" in shown
    assert "is assumed from" not in info(path, "--kind", "eeg")
    assert "12 s of signal in 3 runs" in str(
        open_case(path, load_settings(None)).explain_no_readings()
    )


def test_missing_values_and_dropouts_end_a_run(tmp_path):
    values = np.where((ROWS >= 250) & (ROWS < 375), np.nan, WAVE[:, 0])
    assert "Gaps: 2.0 to 3.0 s" in info(
        written(tmp_path / "a.csv", table("time_s,Fp1", ROWS / 125, values))
    )
    ends = RR_MS.cumsum() / 1000 + 60 * (np.arange(len(RR_MS)) // 50)
    shown = info(written(tmp_path / "b.csv", table("time_s,RR", ends, RR_MS)))
    assert "120 intervals in 3 runs, the longest being 50 intervals" in shown


def test_the_channels_are_listed_even_if_none_can_be_chosen(tmp_path):
    shown = info(written(tmp_path / "case.csv", table("time_s,a,b", ROWS / 125, *WAVE.T)))
    assert "a unknown 125 Hz no unit" in shown and "Use --kind" in shown


def test_every_electrode_of_a_numbered_cap_is_taken_and_others_are_named(tmp_path):
    cap = [f"{bank}{number}" for bank in "ABCD" for number in (1, 2, 3, 11)]
    assert "(16 channels)" in info(write_edf(tmp_path / "cap.edf", 2, cap))
    shown = info(write_edf(tmp_path / "ears.edf", 2, ["C3", "C4", "A1", "A2"]))
    assert "(uV): C3, C4 " in shown and "Not used: A1, A2." in shown


@pytest.mark.parametrize("label", ["EMGleft", "emgchin", "LEOG", "EOGr", "chinEMG", "EEG EMG2"])
def test_muscle_and_eye_channels_are_known_however_the_words_are_joined(label):
    assert role_of_label(label) == "other"


@pytest.mark.parametrize(("lost_s", "found"), [(0, "with no gap"), (3, "in 2 runs")])
def test_stamps_that_wander_make_no_gap_but_a_loss_does(tmp_path, lost_s, found):
    wander = np.repeat(np.random.default_rng(0).normal(0, 0.12, 200).cumsum(), 73)
    counts = np.arange(len(wander))
    stamps = 50 + counts / 130 + wander + lost_s * (counts >= 7300)
    (tmp_path / "strap.xdf").write_bytes(foreign_xdf(stamps, np.resize(WAVE, len(stamps))))
    shown = info(tmp_path / "strap.xdf")
    assert f"s of signal {found}" in shown and "wander both ways" in shown


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.gdf", b"GDF 2.20", "is a GDF file. Open it with MNE-Python"),
        ("a.EEG", b"EEG-1100A V01.00", "is a Nihon Kohden recording. Convert it to EDF"),
        ("a.adicht", b"\x01", "In LabChart, export it as text"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_what_opens_it(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(range(256)))
    assert words in info(tmp_path / name)


def test_a_config_that_is_nested_too_deeply_is_refused(tmp_path):
    config = written(tmp_path / "deep.toml", "a = " + "[" * 5000 + "]" * 5000)
    assert "nested too deeply" in info("any.edf", "--config", config)


def test_a_replay_writes_the_gap_that_begins_as_an_epoch_ends_and_no_row_twice(tmp_path):
    times = ROWS / 125 + 5 * (ROWS >= 128 + 64 * 10)
    path = written(tmp_path / "case.csv", table("time_s,Fp1 [uV]", times, WAVE[:, 0]))
    readings = [one for one in open_case(path, settings()).outputs() if isinstance(one, Reading)]
    assert len({one.time_s for one in readings}) < len(readings)
    sink = CsvSink(tmp_path / "out.csv")
    sink.write(readings)
    sink.write(readings)
    sink.close()
    found = rows((tmp_path / "out.csv").read_text(encoding="utf-8"))
    assert [row["quality"] for row in found] == [one.quality for one in readings]


def test_the_excerpt_is_the_chosen_lead_in_its_longest_run(tmp_path):
    times = ROWS / 125 + 20 * (ROWS >= 100)
    path = written(tmp_path / "case.csv", table("time_s,Fp1,Fp2", times, *WAVE.T))
    excerpt = overview_of(path, settings(input={"channels": ["Fp1-Fp2"]})).excerpt
    np.testing.assert_allclose(excerpt.values, (WAVE[:, 0] - WAVE[:, 1])[100:725])
