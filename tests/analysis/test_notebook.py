import io
import json
from datetime import UTC, datetime

import edfio
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import butter, sosfilt

import apenmon
from apenmon.case.config import FLAGS
from apenmon.cli.main import apenmon as cli
from apenmon.simulator.case import simulate_case
from tests.analysis.compare.recordings import intervals, write_recordings
from tests.heart.tools import BEATS, ECG
from tests.support import write_edf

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
    # First, so that the command has no compiling to report.
    table = apenmon.analyze(edf, hop=250, delay=2, r="lu", mains=50)
    printed = command("analyze", edf, "--hop", 250, "--delay", 2, "-r", "lu", "--mains", 50)
    pd.testing.assert_frame_equal(
        table, pd.read_csv(io.StringIO(printed.stdout)), rtol=1e-10, check_dtype=False
    )
    assert table.attrs["notes"] == printed.stderr.replace("--age", "age=").splitlines()
    assert table.attrs["settings"]["eeg"]["delay"] == 2
    assert any("The rule lu was fitted at" in note for note in table.attrs["notes"])
    assert not np.allclose(table.apen, apenmon.analyze(edf, hop=250, r="lu", mains=50).apen)


@pytest.fixture(scope="module")
def anaesthesia():
    eeg = simulate_case().tracks[0]
    samples = np.concatenate([chunk.samples[:, 0] for chunk in eeg.read([0])])
    rate = round(eeg.stream.rate)
    return samples[780 * rate : 900 * rate], {"kind": "eeg", "rate": rate, "unit": "uV"}


def test_an_infants_index_is_withheld_from_the_table(anaesthesia):
    samples, keywords = anaesthesia
    adult, infant = (apenmon.analyze(samples, age=age, **keywords) for age in (40, 1))
    assert adult.depth_index.notna().mean() > 0.8 and infant.depth_index.isna().all()
    pd.testing.assert_series_equal(infant.trend, adult.trend)
    assert not any("depth index" in note for note in adult.attrs["notes"])


def test_an_index_that_is_mostly_blank_beside_a_trend_is_explained(anaesthesia):
    samples, keywords = anaesthesia
    narrow = sosfilt(butter(8, 20, fs=keywords["rate"], output="sos"), samples)
    table = apenmon.analyze(narrow, **keywords)
    assert table.depth_index.isna().mean() > 0.9 and table.trend.notna().mean() > 0.5
    assert table.attrs["notes"][-1] == (
        "Most have no depth index. A typical reason: the EEG seems filtered under 30 Hz."
    )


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
    rr = np.round(800 + 30 * np.random.default_rng(0).normal(size=320))
    np.savetxt(tmp_path / "rr.txt", rr, fmt="%d")
    expected = apenmon.analyze(tmp_path / "rr.txt", kind="rr")[SAME]
    pd.testing.assert_frame_equal(apenmon.analyze(list(rr), kind="rr")[SAME], expected)
    pd.testing.assert_frame_equal(apenmon.analyze(rr / 1000, kind="rr")[SAME], expected)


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
        ([800, 810], {"kind": "rr", "config": 5}, "a preset, a TOML file, or its tables"),
        ([800, 810], {"kind": "rr", "heart": {"hopp": 2}}, "Did you mean hop"),
        ([800, 810], {"kind": "rr", "ectopic_percent": 101}, "at most 100"),
        ([800, 810], {"kind": "rr", "rate_hz": 2}, "heart={'rate_hz': 2}"),
    ],
)
def test_bad_input_raises_with_the_cause(source, options, words):
    with pytest.raises(ValueError, match=words):
        apenmon.analyze(source, **options)


RR = intervals(0, 160).round()
ENDS_S = RR.cumsum() / 1000 + 600 * (np.arange(160) >= 80)
SPANS = pd.to_timedelta(ENDS_S, unit="s")
DATES = pd.Timestamp("2024-05-01 08:00") + SPANS


@pytest.mark.parametrize(
    "source",
    [
        pd.Series(RR, ENDS_S),
        pd.Series(RR / 1000, SPANS, name="value"),
        pd.Series(RR, DATES),
        pd.Series(RR, DATES.tz_localize("Europe/Berlin")),
        pd.Series(RR, (1000 * ENDS_S).round().astype(int)),
        pd.Series(pd.to_timedelta(RR, unit="ms"), DATES),
        pd.DataFrame({"time_s": ENDS_S, "rr_ms": RR}),
        pd.DataFrame({"when": DATES, "IBI": RR / 1000}),
        pd.DataFrame({"rr": RR}, index=DATES),
        pd.Series(RR, DATES.astype(str)),
        pd.Series(RR, DATES.time),
        pd.Series(RR, DATES.to_period("ms")),
        pd.DataFrame({"subject": 7, "at": ENDS_S, "rr": RR}).set_index(["subject", "at"]),
    ],
    ids=range(13),
)
@pytest.mark.parametrize("kind", ["rr", None])
def test_rr_with_its_times_keeps_a_hole_of_ten_minutes(source, kind):
    table = apenmon.analyze(source, kind=kind, epoch=50, measure="none")
    assert list(table.quality) == ["ok"] * 31 + ["gap"] + ["ok"] * 31
    assert table.time_s.iloc[-1] == pytest.approx(ENDS_S[-1], abs=0.01)
    assert table.apen.iloc[32] == pytest.approx(apenmon.apen(RR[80:130], r="max"))


@pytest.mark.parametrize("first_s", [0, 1_700_000_000])
@pytest.mark.parametrize("scale", [1, 1.5, 0.001])
def test_an_index_of_whole_seconds_keeps_the_hole(first_s, scale):
    ends_s = max(scale, 1) * RR.cumsum() / 1000 + 600 * (np.arange(160) >= 80)
    series = pd.Series(scale * RR, first_s + ends_s.astype(int))
    table = apenmon.analyze(series, kind="rr", epoch=50, measure="none")
    assert list(table.quality) == ["ok"] * 31 + ["gap"] + ["ok"] * 31


def test_a_signal_with_times_needs_no_rate_and_no_folder(edf, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(edf.parent / "absent"))
    samples, times = samples_of(edf)[:, 0], np.arange(30 * 125) / 125
    dates = pd.Timestamp("2024-05-01 08:00") + pd.to_timedelta(times, unit="s")
    expected = apenmon.analyze(samples, kind="eeg", rate=125, unit="uV")
    for source, keywords in (
        (pd.Series(samples, times), {"kind": "eeg"}),
        (pd.Series(samples, dates, name="Fp1"), {}),
        (pd.DataFrame({"when": dates, "Fp1": samples}), {"rate": 125}),
    ):
        found = apenmon.analyze(source, unit="uV", **keywords)
        np.testing.assert_array_equal(found[["apen", "sef95"]], expected[["apen", "sef95"]])


def test_an_array_of_epochs_is_sent_to_apen():
    with pytest.raises(ValueError, match=r"apenmon\.apen\("):
        apenmon.analyze(np.ones((9, 2, 500)), kind="eeg", rate=125)


def test_the_row_numbers_of_a_filtered_series_are_no_times():
    series = pd.Series(RR).drop(range(60, 90))
    assert set(apenmon.analyze(series, kind="rr", epoch=50).quality) == {"ok"}


def test_eeg_with_its_times_keeps_a_hole_too(edf):
    times = np.arange(30 * 125) / 125
    frame = pd.DataFrame({"Fp1": samples_of(edf)[:, 0]}, index=times + 600 * (times >= 15))
    table = apenmon.analyze(frame, rate=125, unit="uV")
    assert table.time_s[table.quality == "ok"].between(15.5, 623).sum() == 0
    assert table.time_s.iloc[-1] > 629


def test_any_key_of_a_config_is_a_keyword(tmp_path, edf):
    (tmp_path / "own.toml").write_text("[eeg]\nlow_hz = 2\ntrend_s = 9\nhop = 250", "utf-8")
    expected = apenmon.analyze(edf, config=tmp_path / "own.toml")
    assert not np.allclose(expected.apen, apenmon.analyze(edf, hop=250).apen)
    for keywords in (
        {"low_hz": np.float32(2), "trend_s": 9, "hop": 250},
        {"low_hz": 2, "eeg": {"trend_s": 9, "hop": 500}, "hop": 250},
        {"config": {"eeg": {"low_hz": 2, "trend_s": 1}}, "trend_s": 9, "hop": 250},
    ):
        pd.testing.assert_frame_equal(apenmon.analyze(edf, **keywords), expected)


@pytest.mark.parametrize("epoch", [50, "all"])
def test_the_settings_of_a_result_repeat_it(edf, epoch):
    eeg = {"kind": "eeg", "rate": 125, "unit": "uV", "channels": ["a", "b"], "high_hz": 40}
    heart = {"kind": "rr", "epoch": epoch, "series": "rate", "tolerance": 0.5, "measure": "none"}
    for source, keywords in ((edf, {"age": 60}), (samples_of(edf), eeg), (RR, heart)):
        table = apenmon.analyze(source, **keywords)
        settings = json.loads(json.dumps(table.attrs["settings"]))
        for again in ({"config": settings}, settings):
            repeated = apenmon.analyze(source, **again)
            pd.testing.assert_frame_equal(repeated, table)
            assert repeated.attrs["settings"] == settings


def test_beats_gives_the_table_and_the_notes_of_the_command(tmp_path):
    split = np.insert(RR, 40, 300)
    split[41] -= 300
    np.savetxt(tmp_path / "rr.txt", split, fmt="%d", header="RR (ms)", comments="")
    printed, table = command("beats", tmp_path / "rr.txt"), apenmon.beats(tmp_path / "rr.txt")
    pd.testing.assert_frame_equal(
        table, pd.read_csv(io.StringIO(printed.stdout)), check_dtype=False
    )
    assert table.attrs["notes"] == printed.stderr.splitlines()
    assert list(table.label[40:42]) == ["extra", "merged"]
    assert list(table.nn_ms.dropna()) == list(RR)
    pd.testing.assert_frame_equal(apenmon.beats(split), table)
    readings = apenmon.analyze(table, config=table.attrs["settings"], epoch=50)
    pd.testing.assert_frame_equal(readings[SAME], apenmon.analyze(split, kind="rr", epoch=50)[SAME])


@pytest.mark.parametrize("kind", ["rr", None])
@pytest.mark.parametrize("heading", ["onset", "seconds"])
def test_the_times_of_intervals_keep_their_gap_under_any_heading(heading, kind):
    times = RR.cumsum() / 1000 + 600 * (np.arange(len(RR)) >= 60)
    found, known = (
        apenmon.analyze(pd.DataFrame({name: times, "rr": RR}), kind=kind, epoch=50)
        for name in (heading, "time_s")
    )
    pd.testing.assert_frame_equal(found, known)
    assert "gap" in set(found.quality) and found.time_s.max() > 600


def test_an_r_that_is_refused_as_too_large_points_to_the_tolerance():
    with pytest.raises(ValueError, match="tolerance"):
        apenmon.analyze(RR, kind="rr", r=20)


def test_beats_finds_those_of_an_ecg_in_memory():
    found = apenmon.beats(ECG[: 30 * 130], rate=130)
    assert len(found) > 30
    assert np.abs(found.time_s.to_numpy()[:, None] - BEATS).min(axis=1).max() < 0.02
    frame = pd.DataFrame({"Fp1": ECG[::-1], "ECG": ECG})[: 30 * 130]
    pd.testing.assert_frame_equal(apenmon.beats(frame, rate=130), found)
    with pytest.raises(ValueError, match="Beats need ECG"):
        apenmon.beats(frame, rate=130, kind="eeg")


def test_compare_gives_the_tables_of_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [(f"s{subject}", name) for subject in range(3) for name in ("supine", "sitting")]
    series = {name: intervals(seed, 110 + 9 * seed) for seed, name in enumerate(names)}
    path = write_recordings(tmp_path, series | {("s3", "supine"): None})
    CliRunner().invoke(cli, ["compare", str(path), "-o", "r.html", "--measure", "none"])
    tables = apenmon.compare(path, measure="none")
    assert [name for name, table in tables.items() if table.empty] == ["omnibus"]
    assert isinstance(tables, dict) and tables["recordings"].attrs == tables.attrs
    with pytest.raises(KeyError, match="The tables are: recordings, conditions, differences"):
        tables["p_holm"]
    assert "s3-supine.txt" in tables["left-out"].reason.iloc[0]
    for name in tables.keys() - {"omnibus"}:
        found = tables[name].drop(columns=["simulated", "reason"], errors="ignore")
        written = pd.read_csv(f"r-{name}.csv")[found.columns]
        pd.testing.assert_frame_equal(found, written, check_dtype=False, rtol=1e-9)
    for frame in (pd.read_csv(path), pd.read_csv(path, index_col=["subject", "condition"])):
        again = apenmon.compare(frame, config=tables.attrs["settings"])
        pd.testing.assert_frame_equal(again["differences"], tables["differences"])


def test_a_misspelt_keyword_is_refused(edf):
    with pytest.raises(TypeError, match="hopp"):
        apenmon.analyze(edf, hopp=5)
