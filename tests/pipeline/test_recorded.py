import csv
from dataclasses import replace
from math import nan

import numpy as np
import pytest

from apenmon.case.case import open_case, plan_case
from apenmon.case.results import Results, export_csv
from apenmon.case.schedule import recorded_at
from apenmon.core.own_output import is_own_output
from apenmon.core.streams import Channel, Chunk, Recording, Stream, Track
from apenmon.formats.labels import recorded_channels, recorded_name
from apenmon.formats.readings import CsvSink
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import RECORDED, RecordedValues
from tests.device import samples
from tests.support import settings, write_edf


def track(label, times, values, rate=0.0, unit=None):
    stream = Stream(label, rate, (Channel(label, unit),))
    return Track.from_arrays(stream, np.array(times, float), np.array(values, float)[:, None])


def found(name, at_s, *tracks):
    return pytest.approx(recorded_at(tracks, np.array(at_s, float))[name].tolist(), nan_ok=True)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("bis", ["BIS/BIS", "NOM_EEG_BISPECTRAL_INDEX"]),
        ("sqi", ["BIS/SQI", "BIS_SQI", "NOM_EEG_BIS_SIG_QUAL_INDEX"]),
        ("sr", ["BIS/SR", "BIS_BSR", "NOM_EEG_RATIO_SUPPRN"]),
        ("hr", ["Solar8000/HR", "ECG_HR", "Heart rate (1/min)", "NOM_ECG_CARD_BEAT_RATE"]),
        ("map", ["MAP", "Solar8000/ART_MBP", "ABP-M", "NOM_PRESS_BLD_ART_ABP_MEAN"]),
        ("nibp_sbp", ["Solar8000/NIBP_SBP", "NIBP_Systolic", "NOM_PRESS_BLD_NONINV_SYS"]),
        ("spo2", ["SpO₂ (%)", "Solar8000/PLETH_SPO2", "NOM_PULS_OXIM_SAT_O2"]),
        ("etco2", ["Primus/ETCO2", "ET_CO2", "EndTidalCO2kPa", "NOM_AWAY_CO2_ET"]),
        (None, ["SNUADC/ART", "Primus/CO2", "Primus/INCO2", "Solar8000/PA_MBP", "P1_Mean", "BPM"]),
    ],
)
def test_a_number_is_known_by_its_label(name, labels):
    assert {recorded_name(label) for label in labels} == {name}


def test_a_value_holds_only_until_it_is_stale():
    bis = track("BIS", [10, 15, 20, 25, 100], [41, 42, -1, 44, 45])
    assert found("bis", [9, 10, 19, 21, 37, 38, 100], bis) == [nan, 41, 42, nan, 44, nan, 45]
    assert found("bis", [660, 670], track("BIS", [0, 600], [40, 50])) == [50, nan]
    cuff = track("NIBP_Mean", [0, 300], [80, 70])
    assert found("nibp_map", [299, 899, 901], cuff) == [80, 70, nan]


def test_an_empty_cell_is_no_value_unless_the_table_mixes_rates():
    every_row = track("BIS", range(6), [40, 41, nan, nan, 44, 45], rate=1)
    assert found("bis", [1, 2, 3, 4], every_row) == [41, nan, nan, 44]
    sparse = track("BIS", range(6), [40, nan, 42, nan, 44, nan], rate=1)
    assert found("bis", [1, 3, 5], sparse) == [40, 42, 44]


def test_a_poor_signal_or_a_bare_zero_is_no_bis():
    bis, seconds = track("BIS", range(4), [45, 45, 0, 0]), range(4)
    sqi, ratio = track("SQI", seconds, [50, 49, 90, 90]), track("SR", seconds, [0, 0, 0, 100])
    assert found("bis", seconds, bis, sqi, ratio) == [45, nan, nan, 0]
    assert found("bis", seconds, bis) == [45, 45, nan, nan]
    assert not recorded_at([sqi, ratio], np.zeros(1))
    assert found("bis", [0], track("Vigilance/SQI", [0], [1]), track("BIS/BIS", [0], [45])) == [45]


def test_co2_is_in_mmhg_or_blank():
    assert found("etco2", [0], track("EtCO2", [0], [5], unit="kPa")) == [37.5031]
    assert found("etco2", [0, 1, 2], track("EtCO2", range(3), [5, 35, 5])) == [nan, 35, 5]


def test_the_pulse_stands_in_only_for_a_missing_heart_rate():
    pulse, ecg = track("PLETH_HR", [0, 1], [61, 62]), track("HR", [0, 1], [70, 0])
    assert found("hr", [0, 1], pulse, ecg) == [70, 62]


def test_chunks_and_forgetting_change_no_value():
    random = np.random.default_rng(0)
    times = np.cumsum(random.choice([0, 0.01, 0.3, 2, 40], 600))
    values = np.where(random.random(600) < 0.3, nan, random.uniform(-20, 100, 600))
    whole = track("BIS", times, values, rate=1)
    stage, at_s, got = RecordedValues(), [], []
    stage.attach("", recorded_channels(whole.stream))
    for rows in np.array_split(np.arange(600), 170):
        stage.push("", Chunk(times[rows], values[rows, None]))
        stage.forget_before(times[rows[-1]])
        at_s.append(times[rows[-1]] - 7)
        got.append(stage.at(at_s[-1])["bis"])
    assert got == found("bis", at_s, whole)


def test_a_case_has_the_same_columns_at_any_step_and_in_its_export(tmp_path):
    eeg = Stream("EEG", 125, (Channel("Fp1", "uV"),), exact_times=True)
    tracks = (
        Track.from_arrays(eeg, np.arange(2500) / 125, samples(0, 2500, 125, 1)),
        track("HR", range(20), np.arange(60, 80), rate=1),
        track("BIS", range(20), np.arange(40, 60), rate=1),
    )
    case = plan_case(Recording("case", tracks, 20), settings(measures=[]))
    assert case.recorded == ("bis", "hr")
    for step_s in (0.1, 1, 120):
        outputs = [output for step in case.run(case.pipeline(), step_s) for output in step]
        readings = [one for one in outputs if isinstance(one, Reading) and one.time_s < 20]
        assert {one.recorded["bis"] - int(one.time_s + 1e-6) for one in readings} == {40}
    export_csv(tmp_path / "a.csv", case.results().snapshots(), [])
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert (rows[-1]["bis"], rows[-1]["hr"]) == ("59", "79")


def test_a_value_at_the_very_end_of_a_step_comes_before_its_reading():
    eeg = Stream("EEG", 125, (Channel("Fp1", "uV"),), exact_times=True)
    tracks = (
        Track.from_arrays(eeg, np.arange(3750) / 125, samples(0, 3750, 125, 1)),
        track("BIS", range(30), np.arange(40, 70), rate=1),
        track("EtSev", range(30), 1 + np.arange(30) / 30, rate=1, unit="%"),
    )
    case = plan_case(Recording("case", tracks, 30), settings(measures=[], eeg={"epoch": 1000}))

    def numbers(step_s):
        outputs = [output for step in case.run(case.pipeline(), step_s) for output in step]
        return [(one.recorded["bis"], one.et) for one in outputs if isinstance(one, Reading)]

    # The multiples of these steps are rounded, some up and some down.
    assert numbers(0.1) == numbers(0.2) == numbers(0.7) == numbers(4 / 3) == numbers(240)


def test_a_monitor_that_comes_late_adds_its_columns_to_the_table(tmp_path):
    first, sink = Reading(1.0, "Fp1", "eeg", "ok", recorded={"hr": 60}), CsvSink(tmp_path / "a.csv")
    sink.write([first])
    sink.write([replace(first, time_s=2.0, recorded=dict.fromkeys(RECORDED, 50))])
    sink.close()
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["bis"], row["hr"]) for row in rows] == [("", "60"), ("50", "50")]
    assert is_own_output(tmp_path / "a.csv")


def test_a_file_of_gas_brings_its_other_numbers(tmp_path):
    (gas := tmp_path / "gas.csv").write_text("time_s,EtSEV,NIBP_Mean\n0,2,80\n1,2,\n2,2,\n3,2,\n")
    case = open_case(write_edf(tmp_path / "a.edf", 4), settings(gas={"source": str(gas)}))
    assert case.recorded == ("nibp_map",)
    assert set(case.readings_in(case.results())["nibp_map"]) == {80}


def test_the_rows_equal_the_values_at_each_second_and_skip_a_long_silence():
    times = np.append(np.arange(0.5, 40, 2), 1e9 + np.arange(3))
    whole, stage, rows = track("HR", times, 60 + np.arange(23)), RecordedValues(), []
    stage.attach("", recorded_channels(whole.stream))
    stage.push("", next(whole.read([0])))
    for time_s in (0.2, 7, 7.5, 60, 5e8, 1e9 + 2):
        rows += stage.rows_until(time_s)
    seconds = [row.time_s for row in rows]
    assert seconds == [*range(1, 45), 1e9, 1e9 + 1, 1e9 + 2]
    assert [row.values["hr"] for row in rows] == found("hr", seconds, whole)
    assert np.isnan(rows[43].values["hr"])


def test_a_row_s_bis_of_zero_stands_only_while_our_own_suppression_is_recent():
    whole, stage = track("BIS", range(60), np.zeros(60), rate=1), RecordedValues()
    stage.attach("", recorded_channels(whole.stream))
    stage.push("", next(whole.read([0])))
    rows = [*stage.rows_until(5, own_bsr=100), *stage.rows_until(59)]
    assert [row.time_s for row in rows if row.values["bis"] == 0] == [*range(18)]


@pytest.mark.parametrize("step_s", [0.1, 120])
def test_the_monitors_go_on_through_a_gap_in_the_eeg_and_after_its_end(step_s):
    times = np.append(np.arange(1250), np.arange(5000, 6250)) / 125
    eeg = Stream("EEG", 125, (Channel("Fp1", "uV"),), exact_times=True)
    tracks = (
        Track.from_arrays(eeg, times, samples(0, 2500, 125, 1)),
        track("BIS", range(60), np.arange(30, 90), rate=1),
    )
    case, results = plan_case(Recording("case", tracks, 60), settings(measures=[])), Results()
    for outputs in case.run(case.pipeline(), step_s):
        results.write(outputs)
    assert results.recorded().times.tolist() == [*range(60)]
    assert results.recorded()["bis"].tolist() == [*range(30, 90)]
    assert results.snapshot("Fp1").reading_at(25) is None
