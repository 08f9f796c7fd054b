import io
import re
import subprocess
import sys
from datetime import UTC, datetime

import edfio
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import apenmon
from apenmon.case.config import FLAGS
from apenmon.cli.main import apenmon as cli
from tests.support import ROOT, write_edf

SAME = ["time_s", "quality", "apen", "r", "trend", "sef95", "bsr", "depth_index"]


def command(*arguments):
    result = CliRunner().invoke(cli, [*map(str, arguments)])
    if result.exception:
        raise result.exception
    return result


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "case.edf", gas=np.full(30, 4.0))


def samples_of(edf):
    return np.column_stack([signal.data for signal in edfio.read_edf(edf).signals[:2]])


def test_a_path_gives_the_table_and_the_notes_of_the_command(edf):
    printed = command("analyze", edf, "--hop", 250, "--delay", 2, "-r", "lu", "--mains", 50)
    table = apenmon.analyze(edf, hop=250, delay=2, r="lu", mains=50)
    pd.testing.assert_frame_equal(
        table, pd.read_csv(io.StringIO(printed.stdout)), rtol=1e-10, check_dtype=False
    )
    assert table.attrs["notes"] == printed.stderr.replace("--age", "age=").splitlines()
    assert table.attrs["settings"]["eeg"]["delay"] == 2
    assert any("The rule lu was fitted at" in note for note in table.attrs["notes"])
    assert not np.allclose(table.apen, apenmon.analyze(edf, hop=250, r="lu", mains=50).apen)


def test_numpy_numbers_serve_as_keywords(edf):
    table = apenmon.analyze(edf, hop=np.int64(250), delay=np.int8(2))
    pd.testing.assert_frame_equal(table, apenmon.analyze(edf, hop=250, delay=2))


def test_every_flag_of_the_command_is_a_keyword():
    options = {one.name for one in cli.get_command(None, "analyze").params}
    assert options - FLAGS <= {"files", "output", "jobs", "duration", "events", "force"}


def test_an_array_and_a_frame_give_the_readings_of_the_file(edf):
    expected, samples = apenmon.analyze(edf), samples_of(edf)
    table = apenmon.analyze(samples, kind="eeg", rate=125, unit="uV", channels=["left", "right"])
    pd.testing.assert_frame_equal(table[SAME], expected[SAME])
    assert list(table.channel[:2]) == ["left", "right"]
    frame = pd.DataFrame(samples, columns=["Fp1", "Fp2"])
    table = apenmon.analyze(frame, rate=125, unit="uV", channels="Fp2")
    assert list(table.apen) == list(expected.apen[1::2])


def test_rr_intervals_give_the_readings_of_their_file(tmp_path):
    intervals = np.round(800 + 30 * np.random.default_rng(0).normal(size=320))
    np.savetxt(tmp_path / "rr.txt", intervals, fmt="%d")
    expected = apenmon.analyze(tmp_path / "rr.txt", kind="rr")[SAME]
    pd.testing.assert_frame_equal(apenmon.analyze(list(intervals), kind="rr")[SAME], expected)
    pd.testing.assert_frame_equal(apenmon.analyze(intervals / 1000, kind="rr")[SAME], expected)


def test_a_raw_is_read_in_microvolts_without_its_bad_channels_or_across_its_joins(edf):
    mne = pytest.importorskip("mne")
    info = mne.create_info(["Fp1", "Fp2", "STI"], 125, ["eeg", "eeg", "stim"])
    info["bads"] = ["Fp2"]
    volts = np.vstack([samples_of(edf).T * 1e-6, np.zeros(30 * 125)])
    raw = mne.io.RawArray(volts, info, verbose="error")
    raw.set_meas_date(datetime(2024, 5, 1, 8, tzinfo=UTC))
    table, expected = apenmon.analyze(raw), apenmon.analyze(edf, channels="Fp1")
    pd.testing.assert_frame_equal(table[SAME], expected[SAME])
    assert table.clock[0] == "2024-05-01T08:00:08.192"
    joined = apenmon.analyze(mne.concatenate_raws([raw.copy(), raw.copy()], verbose="error"))
    assert set(joined.quality[joined.time_s.between(30.5, 38)]) == {"gap"}
    assert joined.quality.iloc[-1] == "ok"
    raw.annotations.append(raw.first_time + 5, 2, "BAD_blink")
    marked = apenmon.analyze(raw)
    assert "Left out: 5 s to 7 s (BAD_blink)." in marked.attrs["notes"]
    assert marked.time_s[marked.quality == "ok"].min() == pytest.approx(7 + 8.192)
    pd.testing.assert_frame_equal(apenmon.analyze(raw, keep_bad=True)[SAME], expected[SAME])
    assert set(apenmon.analyze(raw, channels="Fp2").channel) == {"Fp2"}


@pytest.mark.parametrize(("unit", "percent"), [("%", 2.0), ("kPa", 2 / 1.01325)])
def test_a_raw_gives_its_gas_and_pump_as_its_file_does(tmp_path, edf, unit, percent):
    mne, edfio = pytest.importorskip("mne"), pytest.importorskip("edfio")
    eeg = samples_of(edf)[:, 0]
    signals = [edfio.EdfSignal(eeg, 125, label="EEG Fp1", physical_dimension="uV")]
    for label, own, value in (("EtSEV", unit, 2.0), ("Propofol Ce", "ug/ml", 3.0)):
        header = {"label": label, "physical_dimension": own, "physical_range": (0, 10)}
        signals.append(edfio.EdfSignal(np.full(len(eeg), value), 125, **header))
    edfio.Edf(signals).write(path := tmp_path / "gas.edf")
    table = apenmon.analyze(mne.io.read_raw_edf(path, verbose="error"))
    columns = ["channel", "apen", "et", "propofol_ce"]
    pd.testing.assert_frame_equal(table[columns], apenmon.analyze(path)[columns])
    assert list(table[columns[2:]].iloc[-1]) == pytest.approx([percent, 3.0], abs=0.002)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("missing.edf", {}, "missing.edf"),
        (np.zeros((2, 5000)), {"kind": "eeg", "rate": 125}, "transpose"),
        (np.zeros(5000), {"kind": "eeg"}, "no sampling rate"),
        (np.zeros(5000), {"rate": 125}, "Nothing says"),
        (np.arange(500), {"kind": "eeg", "rate": 125}, "gives no reading"),
        (np.zeros(5000), {"kind": "eeg", "rate": 125, "delay": 600}, "at least 1202"),
        (np.zeros(5000), {"kind": "eeg", "rate": 125, "channels": ["a", "b"]}, "2 names"),
        (["a", "b"], {"kind": "rr"}, "real numbers"),
        ([800, 810], {"kind": "rr", "duration": -1}, "duration"),
        ([800, 810], {"kind": "rr", "config": {"heart": {}}}, "preset or a TOML file"),
    ],
)
def test_bad_input_raises_with_the_cause(source, options, words):
    with pytest.raises(ValueError, match=words):
        apenmon.analyze(source, **options)


def test_a_misspelt_keyword_is_refused(edf):
    with pytest.raises(TypeError, match="hopp"):
        apenmon.analyze(edf, hopp=5)


def test_the_example_goes_from_a_file_to_a_plot_and_a_fit(tmp_path):
    page = (ROOT / "docs" / "python-api.md").read_text("utf-8")
    (example,) = [code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "plt." in code]
    command("simulate", "-o", tmp_path / "case.edf")
    script = "import matplotlib; matplotlib.use('agg')\n" + example
    run = [sys.executable, "-X", "utf8", "-c", script]
    printed = subprocess.check_output(run, cwd=tmp_path, encoding="utf-8")
    assert "SIMULATED" in printed
    # Simulated patients are drawn around the ke0 of desflurane, 0.61 a minute.
    assert 0.3 < float(re.search(r"ke0 ([\d.]+)/min", printed)[1]) < 1.2
    assert (tmp_path / "case.png").stat().st_size > 5000
