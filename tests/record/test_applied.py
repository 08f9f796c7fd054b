"""What the commands and the pipeline make of a record."""

import random
import shutil
import tomllib
from dataclasses import replace
from datetime import date, time
from functools import partial

import edfio
import numpy as np
import pytest
import pyxdf
from click.testing import CliRunner

from apenmon.analysis.study.patient import study_subject
from apenmon.analysis.study.protocol import Protocol, Span, Subject, parse_span
from apenmon.case.case import open_case, plan_case
from apenmon.case.config import load_settings
from apenmon.cli.main import apenmon
from apenmon.core.messages import InputError
from apenmon.core.streams import Marker
from apenmon.formats.readings import CsvSink, write_header, write_rows
from apenmon.formats.record import with_record
from apenmon.heart.beats import Beat
from apenmon.pipeline.reading import Reading
from apenmon.record.case_record import RecordEditor
from apenmon.record.entries import (
    BeatEntry,
    DoseEntry,
    EventEntry,
    GasEntry,
    LeftOut,
    PatientEntry,
)
from apenmon.record.ranges import resolve_range
from apenmon.session.replay import replay_session
from apenmon.simulator.case import simulate_case
from tests.record.editing import editor_of
from tests.support import ROOT, rows, run, settings, table, until, write_edf

IGNORING = {"record": {"ignore_edits": True}}
ADULT = PatientEntry(age=50, weight_kg=80, height_cm=180, sex="M")


def csv_of(case, path):
    with path.open("w", encoding="utf-8", newline="") as file:
        write_header(file, ())
        readings = (one for one in case.outputs() if isinstance(one, Reading))
        write_rows(file, readings, (), started=case.recording.started, drug_model=case.drug_model)
    return path.read_text(encoding="utf-8")


def test_edits_go_beside_a_foreign_file_and_the_commands_say_so(tmp_path):
    path = write_edf(tmp_path / "case.edf", labels=("EEG Fp1",))
    edf = edfio.read_edf(path, lazy_load_data=False)
    edf.startdate, edf.starttime = date(2026, 3, 1), time(23, 59, 50)
    edf.write(path)
    original = path.read_bytes()
    editor = editor_of(open_case(path, settings()))
    key = editor.add(EventEntry(time_s=20, text="=cough"))
    editor.change(key, EventEntry(time_s=12, text="=cough"))
    editor.add(LeftOut(time_s=10, end_s=15, reason="diathermy"))
    assert path.read_bytes() == original
    listed = run("events", path, "--originals")
    assert "case.edf.edits.jsonl: 3, applied" in listed.stderr
    assert "Left out: 10 s to 15 s (diathermy)" in listed.stderr
    assert [(row["time_s"], row["text"], row["state"]) for row in rows(listed.stdout)] == [
        ("10", "left out: diathermy", "current"),
        ("20", "'=cough", "replaced"),
        ("12", "'=cough", "current"),
    ]
    assert rows(listed.stdout)[2]["clock"] == "2026-03-02T00:00:02.000"
    ignored = run("events", path, "--ignore-edits")
    assert (rows(ignored.stdout), "are ignored" in ignored.stderr) == ([], True)


def test_an_edit_that_was_cut_short_loses_no_other_and_a_newer_format_is_refused(tmp_path):
    path = write_edf(tmp_path / "case.edf")
    editor, beside = editor_of(open_case(path, settings())), tmp_path / "case.edf.edits.jsonl"
    editor.add(EventEntry(time_s=1, text="kept"))
    editor.add(EventEntry(time_s=2, text="torn"))
    beside.write_bytes(beside.read_bytes()[:-30])
    case = open_case(path, settings())
    assert any("cut short" in str(note) for note in case.notes)
    editor_of(case).add(EventEntry(time_s=3, text="later"))
    assert open_case(path, settings()).recording.markers == (Marker(1, "kept"), Marker(3, "later"))
    beside.write_bytes(beside.read_bytes().replace(b'version":2', b'version":3'))
    with pytest.raises(InputError, match="has format 3"):
        open_case(path, settings())


def test_a_recording_of_version_1_takes_edits_and_keeps_its_original(tmp_path, caplog):
    shutil.copy(ROOT / "tests/fixtures/simulated-v1.xdf", tmp_path)
    path = tmp_path / "simulated-v1.xdf"
    case = open_case(path, settings())
    before, editor = table(case.outputs()), editor_of(case)
    ((key, typed),) = (pair for pair in case.record.entries.items() if pair[1].kind == "gas")
    editor.change(key, GasEntry(time_s=typed.time_s - 3, percent=2))
    assert table(open_case(path, settings()).outputs()) != before
    assert table(open_case(path, settings(**IGNORING)).outputs()) == before
    editor_of(open_case(path, settings())).undo()
    assert table(open_case(path, settings()).outputs()) == before
    streams, _ = pyxdf.load_xdf(str(path))
    assert all(
        int(s["footer"]["info"]["sample_count"][0]) == len(s["time_stamps"]) for s in streams
    )
    assert not [entry for entry in caplog.records if entry.levelname == "ERROR"]


@pytest.mark.parametrize("seed", range(2))
def test_a_replays_table_ends_as_if_the_record_had_been_known(seed, tmp_path, started):
    chance = random.Random(seed)
    gas = np.linspace(1, 6, 200) if seed % 2 else None
    path = write_edf(tmp_path / "case.edf", 200, ("EEG Fp1", "EEG Fp2"), gas)
    session = replay_session(path, settings(), hold_at_end=True)
    session.add_sink(CsvSink(tmp_path / "live.csv"))
    session.pause(True)
    started(session)
    editor, keys = session.record_editor, []
    for _ in range(12):
        session.seek(now_s := chance.randrange(10, 190))
        until(lambda: (session.status().state, session.status().position_s) == ("paused", now_s))
        time_s = round(chance.uniform(0, now_s), 1)
        entry = chance.choice(
            [
                GasEntry(time_s=time_s, percent=chance.randrange(9)),
                DoseEntry(time_s=time_s, drug="propofol", amount=50, unit="mg"),
                DoseEntry(time_s=time_s, drug="remifentanil", amount=9, unit="µg/min"),
                LeftOut(time_s=time_s, end_s=time_s + 3, reason="noise"),
            ]
        )
        if len(keys) == 3 and editor.record.patient != ADULT:
            editor.add(ADULT)
        if keys and chance.random() < 0.3:
            editor.change(chance.choice(keys), chance.choice([entry, None]))
        else:
            keys.append(editor.add(entry))
    session.seek(200)
    until(lambda: session.status().state == "ended")
    session.stop()
    assert session.wait(60)
    expected = csv_of(open_case(path, settings()), tmp_path / "batch.csv")
    assert any(row["propofol_ce"] or row["remifentanil_ce"] for row in rows(expected))
    assert rows((tmp_path / "live.csv").read_text(encoding="utf-8")) == rows(expected)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_record_of_several_files_has_its_edits_by_any_of_their_names(data, tmp_path):
    pytest.importorskip("apenmon_wfdb")
    for name in ("101.hea", "101.dat"):
        shutil.copyfile(data / "mitdb" / name, tmp_path / name)
    editor_of(open_case(tmp_path / "101.dat", settings())).add(EventEntry(time_s=5, text="cough"))
    for name in ("101.hea", "101"):
        assert Marker(5, "cough") in open_case(tmp_path / name, settings()).recording.markers


def test_a_flag_outranks_the_records_patient(tmp_path):
    path = write_edf(tmp_path / "case.edf")
    editor = editor_of(open_case(path, settings()))
    editor.add(ADULT)
    editor.add(DoseEntry(time_s=1, drug="propofol", amount=100, unit="mg"))

    def last_ce(**tables):
        outputs = open_case(path, settings(**tables)).outputs()
        return [one for one in outputs if isinstance(one, Reading)][-1].propofol_ce

    assert last_ce(patient={"weight_kg": 50}) > 1.2 * last_ce()


def test_a_study_takes_each_cases_range_from_its_events_and_says_what_is_left_out(tmp_path):
    path = write_edf(tmp_path / "case.edf", 120, ("EEG Fp1",))
    editor = editor_of(open_case(path, settings()))
    editor.add(EventEntry(time_s=20, text="induction"))
    editor.add(EventEntry(time_s=100, text="incision"))
    editor.add(LeftOut(time_s=40, end_s=60, reason="diathermy"))
    subject = Subject(path, span=parse_span("induction to incision", "--range"))
    result = study_subject(subject, Protocol(settings()))
    assert result.subject.span == Span(20, 100)
    assert "Left out: 40 s to 60 s (diathermy)." in map(str, result.notes)
    time_s, quality = result.readings.time_s, result.readings.quality
    assert not np.any((time_s > 40.01) & (time_s < 61) & (quality == "ok"))


def edited(recording, kind, tmp_path, *entries):
    recording = with_record(recording, tmp_path / "none", ignore_edits=False)
    editor = RecordEditor(recording.record, lambda edit: None)
    for entry in entries:
        editor.add(entry)
    chosen = settings(input={"kind": kind}, heart={"epoch": 20})
    return list(plan_case(replace(recording, record=editor.record), chosen).outputs(until_s=120))


@pytest.mark.parametrize("kind", ["eeg", "ecg"])
def test_no_epoch_reaches_into_a_range_that_is_left_out(kind, tmp_path):
    recording, cut = simulate_case(), LeftOut(time_s=50, end_s=60, reason="diathermy")
    whole, parted = (
        [one for one in edited(recording, kind, tmp_path, *entries) if isinstance(one, Reading)]
        for entries in ([], [cut])
    )
    assert table(one for one in parted if one.time_s < 48) == table(
        one for one in whole if one.time_s < 48
    )
    measured = [one.time_s for one in parted if one.time_s > 50.001 and one.apen == one.apen]
    assert 60 + (1 if kind == "eeg" else 12) <= min(measured) < 90


def test_a_removed_beat_joins_two_intervals_and_an_added_one_splits_one(tmp_path):
    def beats(*entries):
        return [
            one for one in edited(recording, "ecg", tmp_path, *entries) if isinstance(one, Beat)
        ]

    recording = simulate_case()
    found = beats()
    wrong, lead = found[40], found[0].channel
    removal = BeatEntry(time_s=wrong.time_s + 0.02, channel=lead, change="removed")
    fewer = beats(removal)
    assert [one.time_s for one in fewer] == [one.time_s for one in found if one is not wrong]
    assert fewer[40].rr_ms == pytest.approx(wrong.rr_ms + found[41].rr_ms, abs=0.01)
    assert fewer[40].label != "normal"
    again = beats(removal, BeatEntry(time_s=wrong.time_s, channel=lead, change="added"))
    assert [one.label for one in again] == [one.label for one in found]
    assert [one.rr_ms for one in again[1:]] == pytest.approx([b.rr_ms for b in found[1:]], abs=0.01)


def test_profile_and_compare_take_events_as_bounds(tmp_path):
    path = write_edf(tmp_path / "case.edf", 60, ("EEG Fp1",))
    editor = editor_of(open_case(path, settings()))
    editor.add(EventEntry(time_s=20, text="loss of response"))
    editor.add(EventEntry(time_s=32, text="incision"))
    (tmp_path / "doses.csv").write_text("time_s,drug,amount,unit\n25,rocuronium,50,mg\n")
    case = open_case(path, settings(drugs={"doses": str(tmp_path / "doses.csv")}))
    assert resolve_range(case.record, "rocuronium 50 mg to incision", "") == (25, 32)

    def invoke(*arguments):
        done = CliRunner().invoke(apenmon, [*map(str, arguments), "--measure", "none"])
        assert done.exit_code == 0, done.output
        return done.stdout

    profile = partial(invoke, "profile", path, "--screenshot", tmp_path / "profile.png")
    by_name = profile("--start", "Loss of response", "--end", "incision")
    assert by_name == profile("--start", 20, "--duration", 12) != profile("--duration", 12)
    lines = ["subject,condition,file,start_s,end_s", "1,named,case.edf,loss of response,incision"]
    (tmp_path / "table.csv").write_text("\n".join([*lines, "1,timed,case.edf,20,32"]))
    invoke("compare", tmp_path / "table.csv", "-o", tmp_path / "report.html")
    named, timed = rows((tmp_path / "report-recordings.csv").read_text(encoding="utf-8"))
    assert named["apen"] == timed["apen"] != ""


def test_a_config_of_version_1_keeps_every_key_and_its_age_is_the_patients():
    path = ROOT / "tests/fixtures/config-v1.toml"
    loaded = load_settings(str(path)).model_dump(mode="json")
    for name, stored in tomllib.loads(path.read_text("utf-8")).items():
        if name == "gas":
            assert loaded["patient"]["age"] == stored.pop("age")
        assert loaded[name] == (loaded[name] | stored if isinstance(stored, dict) else stored)
    assert loaded["patient"]["age"] == 65
