import csv
import json
import os
import re
import socket
import subprocess
import sys
from contextlib import closing
from datetime import date, datetime, time
from pathlib import Path

import edfio
import numpy as np
import pytest

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.core.progress import Progress
from apenmon.core.streams import Channel, Chunk, Marker, Stream
from apenmon.formats.readings import NumericReadings
from apenmon.formats.xdf.arrivals import GAS_KEY, Received, StreamOpened
from apenmon.formats.xdf.reopen import reopen
from apenmon.live.recorder import start_recorder
from apenmon.pipeline.reading import COLUMNS
from apenmon.record import entries
from apenmon.record.entries import DoseEntry, EventEntry
from tests.case.studies import add_case, new_study
from tests.record.editing import editor_of
from tests.support import invoke, rows, settings

SECRET = "Zelda 14.03.1961"
SECONDS = 24
PATIENT = {"age": 94, "weight_kg": 70, "height_cm": 170, "sex": "F"}
ENTRIES = [
    entries.PatientEntry(code=SECRET, **PATIENT),
    EventEntry(time_s=1, text="Induction"),
    EventEntry(time_s=2, text=f"induction {SECRET}"),
    EventEntry(time_s=3, text="loss of response to Zelda calling"),
    EventEntry(time_s=3.1, text=f"loss of response to {SECRET}"),
    EventEntry(time_s=3.2, text="Pt responsive"),
    EventEntry(time_s=3.3, text="Opens eyes on Zelda calling"),
    EventEntry(time_s=4, text=f"MOAA/S 3 ({SECRET})"),
    EventEntry(time_s=4.5, text="19610314"),
    entries.ScoreEntry(time_s=5, scale="RASS", score=-2),
    entries.ScoreEntry(time_s=5, scale=SECRET, score=1),
    entries.NamedRange(time_s=1, end_s=3, name=SECRET),
    entries.NamedRange(time_s=6, end_s=9, name="maintenance"),
    entries.LeftOut(time_s=19.3, end_s=20.1, reason=SECRET),
    entries.LeftOut(time_s=3.3, end_s=4.1, reason=SECRET, channels=("Fp2", SECRET)),
    DoseEntry(time_s=-60, drug="propofol", amount=3, unit="µg/ml", site="plasma"),
    DoseEntry(time_s=2, drug=f"fentanyl for {SECRET}", amount=100, unit="mcg"),
    DoseEntry(time_s=3, drug="rocuronium", amount=1, unit=SECRET),
    DoseEntry(time_s=4, drug=SECRET, amount=5, unit="mg"),
]


def eeg(count, seed=0):
    alpha = 15 * np.sin(2 * np.pi * 10.3 * np.arange(count) / 125)
    return alpha + np.random.default_rng(seed).normal(0, 15, count)


def write_foreign(path):
    def signal(values, rate, label, unit, limits):
        texts = {"transducer_type": SECRET, "prefiltering": SECRET, "physical_dimension": unit}
        return edfio.EdfSignal(values, rate, label=label, physical_range=limits, **texts)

    clipped = np.clip(
        eeg(125 * SECONDS, 1) + 290 * (np.arange(125 * SECONDS) // 125 == 9), -300, 300
    )
    edfio.Edf(
        [
            signal(eeg(125 * SECONDS), 125, "EEG Zelda 1961", "uV", (-3000, 3000)),
            signal(clipped, 125, "Fp2", "uV", (-300, 300)),
            signal(np.linspace(0, 2, SECONDS), 1, "Zelda/EtSEV", "%", (0, 10)),
            signal(np.zeros(SECONDS), 1, "EtDES", "%", (0, 20)),
            signal(np.full(SECONDS, 50.0), 1, "EtN2O", "%", (0, 100)),
            signal(90.0 - np.arange(SECONDS), 1, "BIS (Zelda)", "Zelda", (0, 100)),
            signal(np.arange(SECONDS) / 10, 1, "Remi Ce Zelda", "ng/ml", (0, 20)),
            signal(np.ones(SECONDS), 1, SECRET, "Zelda", (0, 100)),
        ],
        patient=edfio.Patient(code="Zelda", birthdate=date(1961, 3, 14), name="Zelda"),
        recording=edfio.Recording(startdate=date(2024, 3, 14), equipment_code="Zelda"),
        starttime=time(14, 3, 19),
        annotations=[
            edfio.EdfAnnotation(7, None, SECRET),
            edfio.EdfAnnotation(12, 0.4, f"BAD {SECRET}"),
        ],
    ).write(path)


def write_live(path, *, blind=False, ended=True):
    """A short gap, a long one, a hole of NaN, and a clock that is 0.02 % fast."""
    began = settings(blinding={"blind": blind})
    recorder, _ = start_recorder(path, NumericReadings([], [], began, simulated=True), began)
    channels = (Channel(f"Fp1 {SECRET}", "microvolts"), Channel("Fp2", SECRET))
    recorder.record(StreamOpened("amp", Stream(SECRET, 125.0, channels, "EEG", simulated=True)))
    recorder.record(StreamOpened(GAS_KEY, Stream(SECRET, 1.0, (Channel("EtDES", "%"),), "Gas")))
    samples = np.column_stack([eeg(125 * SECONDS, seed) for seed in (2, 3)])
    samples[700:703, 0] = np.nan
    for second in (second for second in range(SECONDS) if second not in (13, 14)):
        index = np.arange(125 * second + 4 * (second == 9), 125 * (second + 1))
        gas = Chunk(np.array([500.0 + second]), np.array([[second / 4]]))
        recorder.record(Received(GAS_KEY, gas))
        recorder.record(Received("amp", Chunk(500 + index / 125.025, samples[index])))
    recorder.record(Marker(2.5, SECRET))
    recorder.close()
    if not ended:
        with closing(reopen(path)) as recording:
            recording.prepare()


def tsv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def export(*arguments):
    result = invoke("export", *arguments, "--measure", "none")
    assert result.exit_code == 0, result.exception
    return result.output


def readings(path, config):
    case = open_case(path, load_settings(str(config), {"measures": []}))
    return list(case.each_reading(Progress()))


def numbers(found, name):
    return np.array([getattr(reading, name) for reading in found])


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A study with the secret in every place that takes text, and its export."""
    home = tmp_path_factory.mktemp("Zelda-1961")
    design = {"title": SECRET, "required_events": [SECRET]}
    study = new_study(home / SECRET, study=design, record={"events": ["induction", f"{SECRET}!x"]})
    write_foreign(study.cases_folder / f"{SECRET}.edf")
    write_live(study.cases_folder / f"{SECRET}.xdf")
    for number, case in enumerate(study.cases()):
        editor = case.editor()
        for entry in (*ENTRIES, EventEntry(time_s=8, text=f"{SECRET}!x")):
            editor.add(entry)
        editor.add(entries.PatientEntry(code=f"Zelda1961-{number}", **PATIENT))
        editor.change(entries.UNBLINDED_KEY, EventEntry(time_s=9, text=f"unblinded: {SECRET}"))
        editor.sign_off("Zelda")
        case.editor("Zelda", SECRET).add(EventEntry(time_s=10, text="incision"))
    add_case(study, "OUT")
    study.cases()[0].editor().add(entries.ExclusionEntry(reason=SECRET))
    said = export(study.folder, "-o", home / "shared")
    key = rows((home / "shared-key.csv").read_text(encoding="utf-8"))
    return home / "shared", {Path(row["file"]).suffix: row for row in key}, said


def test_no_name_date_host_or_path_goes_out(exported):
    folder, key, said = exported
    today = datetime.now()
    host = rf"\b{re.escape(socket.gethostname())}\b"
    leak = re.compile(
        rf"(?i)zelda|14\W03|14-MAR|{today:%Y-%m|%d\.%m\.%y}|{host}|{re.escape(folder.parent.name)}"
    )
    for path in folder.rglob("*"):
        assert not leak.search(str(path.relative_to(folder)))
        assert path.stat().st_mtime < 1e9
        if path.suffix == ".edf":
            file = edfio.read_edf(path)
            text = path.read_bytes()[: file.bytes_in_header_record].decode() + str(file.annotations)
            assert b"zelda" not in path.read_bytes().lower()
            assert path.read_bytes()[168:184] == b"01.01.8500.00.00"
        else:
            text = path.read_text(encoding="utf-8") if path.is_file() else ""
        assert not leak.search(text), path
        assert not re.search(r"(?<![\w.])(1961|2024)", text), path
    assert {row["age"] for row in tsv(folder / "participants.tsv")} == {"89"}
    assert {row["code"] for row in key.values()} == {"Zelda1961-0", "Zelda1961-1"}
    assert "OUT (left out of the study)" in said
    assert f"induction {SECRET}" in said
    assert "Ages over 89: 2" in said


def test_known_events_scores_and_doses_go_out(exported):
    folder, key, _ = exported
    subject = key[".edf"]["participant_id"]
    (events,), (doses,) = (folder.rglob(f"{subject}*{name}*.tsv") for name in ("events", "doses"))
    assert [row["trial_type"] for row in tsv(events) if "BAD" not in row["trial_type"]] == [
        *("induction", "loss of response", "responsive", "eyes open", "RASS -2", "maintenance"),
        *("study event 2", "unblinded", "incision"),
    ]
    assert [(row["drug"], row["amount"], row["unit"], row["mode"]) for row in tsv(doses)] == [
        ("propofol", "3", "µg/ml", "plasma"),
        ("fentanyl", "100", "µg", "n/a"),
        ("rocuronium", "n/a", "n/a", "n/a"),
    ]
    for table in folder.rglob("*.tsv"):
        if "channels" not in table.name:
            assert list(json.loads(table.with_suffix(".json").read_text())) == list(tsv(table)[0])


@pytest.mark.parametrize(("suffix", "tolerance"), [(".edf", 1e-3), (".xdf", 0.03)])
def test_it_analyses_to_the_same_readings(exported, suffix, tolerance):
    folder, key, _ = exported
    subject, source = key[suffix]["participant_id"], Path(key[suffix]["file"])
    case = open_case(source, settings(patient={"age": 89}))
    before = list(case.each_reading(Progress()))
    after = readings(folder / subject, folder / "code" / f"{subject}.toml")
    (stored,) = map(tsv, folder.rglob(f"{subject}*readings*.tsv"))
    assert [reading.quality for reading in after] == [reading.quality for reading in before]
    assert {"ok", "gap"} <= {reading.quality for reading in after}
    assert [reading.channel for reading in after] == [row["channel"] for row in stored]
    assert numbers(after, "time_s") == pytest.approx(numbers(before, "time_s"), abs=0.01)
    for name in COLUMNS:
        expected = pytest.approx(numbers(before, name), rel=tolerance, abs=tolerance, nan_ok=True)
        # Where two values of r nearly tie, rounding may choose the other. ApEn is then the same.
        assert numbers(after, name) == expected or (name, suffix) == ("r", ".xdf"), name
        column = [float(row[name].replace("n/a", "nan")) for row in stored]
        assert column == pytest.approx(numbers(before, name), nan_ok=True), name
    assert min(after[-1].mac, after[-1].propofol_ce) > 0.3
    if suffix == ".edf":
        assert "clipped" in {reading.quality for reading in after}
        assert after[-1].recorded == pytest.approx(before[-1].recorded, abs=0.01)
        assert float(stored[-1]["bis"]) == pytest.approx(67, abs=0.01)


def test_the_official_validator_finds_no_error(exported):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    pytest.importorskip("bids_validator_deno")
    command = [validator, exported[0], "--json", "--recursive", "--max-rows", "-1"]
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    result = subprocess.run(command, capture_output=True, text=True, check=False, env=offline)
    report = json.loads(result.stdout)
    assert sorted(report["summary"]["subjects"]) == ["001", "002"]
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
    assert result.returncode == 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mne_bids_opens_it(exported):
    mne_bids = pytest.importorskip("mne_bids")
    folder, key, _ = exported
    subject = key[".xdf"]["participant_id"].removeprefix("sub-")
    path = mne_bids.BIDSPath(subject, task="anaesthesia", datatype="eeg", root=folder)
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert raw.get_channel_types() == ["eeg", "eeg", "misc"]
    assert raw.get_data("Fp1", stop=500)[0] * 1e6 == pytest.approx(
        eeg(125 * SECONDS, 2)[:500], abs=0.01
    )
    assert {"induction", "BAD_no_samples", "BAD_left_out"} <= set(raw.annotations.description)


def test_a_large_drift_gets_24_bits_and_an_odd_rate_is_kept(tmp_path):
    values = eeg(1737) + np.linspace(0, 9000, 1737) + 2e5 * (np.arange(1737) > 1600)
    np.savetxt(tmp_path / "a.csv", values, header="EEG L1(Fp1) (uV)", comments="")
    export(tmp_path / "a.csv", "--rate", 173.7, "-o", tmp_path / "out")
    (file,) = (tmp_path / "out").rglob("*.bdf")
    (signal,) = edfio.read_bdf(file).signals
    assert signal.label == "EEG L1(Fp1)"
    assert signal.sampling_frequency == pytest.approx(173.7)
    assert signal.data == pytest.approx(values, abs=0.2)


def test_typed_gas_takes_over_from_measured_and_a_change_of_settings_is_an_event(tmp_path):
    path = add_case(new_study(tmp_path / "study"), "A01")
    export(path, "-o", tmp_path / "out")
    after = readings(tmp_path / "out" / "sub-001", tmp_path / "out" / "code" / "sub-001.toml")
    assert [after[0].et, after[8].et, after[-1].et] == pytest.approx([2, 4, 7.5])
    (events,) = (tmp_path / "out").rglob("*events.tsv")
    assert [(row["onset"], row["trial_type"]) for row in tsv(events)] == [("4", "EEG: m = 3")]


@pytest.mark.parametrize("after", [3.1, 4.5])
def test_the_effect_site_returns_no_sooner_after_a_gap_in_the_gas(tmp_path, after):
    seconds = np.r_[:10, 50:130]
    gas = np.column_stack([seconds, np.where(seconds < 50, 3, after)])
    np.savetxt(tmp_path / "gas.csv", gas, "%g", ",", header="time_s,EtDES (%)", comments="")
    np.savetxt(tmp_path / "a.csv", eeg(125 * 130), header="Fp1 (uV)", comments="")
    export(tmp_path / "a.csv", "--rate", 125, "--gas", tmp_path / "gas.csv", "-o", tmp_path / "out")
    (stored,) = map(tsv, (tmp_path / "out").rglob("*readings*.tsv"))
    before = np.array([float(row["ce"].replace("n/a", "nan")) for row in stored])
    again = readings(tmp_path / "out" / "sub-001", tmp_path / "out" / "code" / "sub-001.toml")
    rows = numbers(again, "time_s") > (50 if after > 4 else 0)
    assert np.isnan(before[rows]).any() and np.isfinite(before[-1])
    assert numbers(again, "ce")[rows] == pytest.approx(before[rows], abs=0.01, nan_ok=True)


def test_values_that_are_only_near_a_converters_steps_are_not_moved_onto_them(tmp_path):
    values = eeg(1500).round() + 0.015 * np.sin(eeg(1500).round())
    np.savetxt(tmp_path / "a.csv", values, header="Fp1 (uV)", comments="")
    export(tmp_path / "a.csv", "--rate", 125, "-o", tmp_path / "out")
    (file,) = (tmp_path / "out").rglob("*.edf")
    assert edfio.read_edf(file).signals[0].data == pytest.approx(values, abs=0.003)


def test_rr_intervals_go_out_as_a_table(tmp_path):
    intervals = np.random.default_rng(0).normal(800, 20, 60).round()
    np.savetxt(tmp_path / "a.csv", intervals, header="RR (ms)", comments="")
    case = open_case(tmp_path / "a.csv", settings())
    span = entries.LeftOut(
        time_s=90, end_s=99, reason="cough", channels=(case.signals[0].leads[0].label,)
    )
    editor_of(case).add(span)
    export(tmp_path / "a.csv", "--epoch", 50, "-o", tmp_path / "out")
    (table,), (stored,) = (
        (tmp_path / "out").rglob(name) for name in ("*anaesthesia_beh.tsv", "*readings*.tsv")
    )
    assert [float(row["rr"]) for row in tsv(table)] == intervals.tolist()
    again = readings(table, tmp_path / "out" / "code" / "sub-001.toml")
    assert len(again) == 11
    assert [float(row["apen"]) for row in tsv(stored)] == pytest.approx(numbers(again, "apen"))
    (events,) = map(tsv, (tmp_path / "out").rglob("*events.tsv"))
    assert [(row["onset"], row["trial_type"]) for row in events] == [("90", "BAD_left_out")]


def test_a_blinded_case_goes_out_only_once_it_has_ended(tmp_path):
    write_live(tmp_path / "open.xdf", blind=True, ended=False)
    write_live(tmp_path / "ended.xdf", blind=True)
    refused = invoke("export", tmp_path / "open.xdf", "-o", tmp_path / "out")
    assert "open.xdf (blinded and not ended" in str(refused.exception)
    assert sorted(path.name for path in tmp_path.glob("*o*t*")) == []
    assert "blinded and not ended" in export(*tmp_path.glob("*.xdf"), "-o", tmp_path / "out")
    assert len(tsv(tmp_path / "out" / "participants.tsv")) == 1


def test_nothing_is_overwritten_or_left_half_done(tmp_path):
    study = new_study(tmp_path / "study")
    path, out = add_case(study, "A01"), tmp_path / "out"
    editor_of(open_case(path, settings())).add(EventEntry(time_s=1, text="incision"))
    (tmp_path / "broken.edf").write_text("no recording")
    assert "broken.edf" in str(invoke("export", path, tmp_path / "broken.edf", "-o", out).exception)
    assert not [*tmp_path.glob("out*"), *tmp_path.glob(".export*")]
    (tmp_path / "out-key.csv").write_text("an earlier key")
    out.mkdir()
    assert "out-key-2.csv" in export(path, study.folder, "-o", out)
    assert (tmp_path / "out-key.csv").read_text() == "an earlier key"
    assert len(tsv(out / "participants.tsv")) == 1
    for folder, reason in [
        (out, "not an empty folder"),
        (path, "not an empty folder"),
        (out / "more", "inside a data set"),
        (study.cases_folder / "out", "count as more cases"),
    ]:
        assert reason in str(invoke("export", path, "-o", folder).exception)


def test_vital_signs_are_exported_through_a_gap_in_the_eeg(tmp_path):
    lines = [
        f"{row / 125},{'' if 1250 <= row < 3750 else value},{'' if row % 125 else 60 + row // 125}"
        for row, value in enumerate(eeg(5000))
    ]
    (tmp_path / "case.csv").write_text("\n".join(["time_s,Fp1 (uV),HR", *lines]))
    assert invoke("export", tmp_path / "case.csv", "-o", tmp_path / "out").exit_code == 0
    rate = edfio.read_edf(next((tmp_path / "out").rglob("*.edf"))).get_signal("HR")
    assert rate.get_data_slice(20.5, 21)[0] == pytest.approx(80, abs=0.05)
