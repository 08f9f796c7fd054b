"""A fact comes from a flag, else the record, else the header, else the config."""

import random
import shutil

import edfio
import numpy as np
import pytest

import apenmon
from apenmon.analysis.dose_response import main_agent
from apenmon.analysis.study.patient import study_subject
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.case.case import open_case, plan_case
from apenmon.case.config import load_settings, settings_from_flags
from apenmon.case.facts import settle_live
from apenmon.case.results import Results
from apenmon.core.messages import InputError
from apenmon.drugs.agents import AGENTS
from apenmon.pipeline.settings import override_settings
from apenmon.record.entries import DoseEntry, EventEntry, GasEntry, PatientEntry, SetupEntry
from apenmon.report.case import page
from apenmon.session.review import ReviewSession
from apenmon.simulator.case import simulate_case
from tests.live.recordings import AMP, record
from tests.record.editing import editor_of
from tests.support import invoke, rows, settings, until, write_edf

COLUMNS = ("et", "ce", "mac", "propofol_ce", "remifentanil_ce")
EPOCHS = "[eeg]\nepoch = 256\nhop = 125\nm = 2\n"
OTHER_CASES_CONFIG = """
[input]
channels = ["Fp1"]
unit = "mV"
[patient]
age = 25
weight_kg = 55
height_cm = 160
sex = "F"
[gas]
agent = "isoflurane"
[drugs]
propofol_model = "marsh"
"""


def config(folder, text):
    (path := folder / "config.toml").write_text(text)
    return str(path)


def test_a_flag_outranks_the_record_and_that_the_config(tmp_path):
    path = write_edf(tmp_path / "case.edf", labels=("EEG Fp1", "EEG Fp2"))
    editor = editor_of(open_case(path, settings()))
    editor.add(PatientEntry(age=80, weight_kg=120))
    editor.add(SetupEntry(channels=("Fp2",), propofol_model="schnider"))
    flags = {"config": config(tmp_path, OTHER_CASES_CONFIG), "weight": 100}
    case = open_case(path, settings_from_flags(flags))
    for same in (case, case.with_settings({"eeg": {"m": 3}})):
        assert str(same.facts.patient) == "80 years, 100 kg, 160 cm, F"
        assert same.settings.patient.as_patient() == same.facts.patient
        assert same.settings.drugs.propofol_model == "schnider"
        assert [lead.label for lead in same.signals[0].leads] == ["EEG Fp2"]
    flagged = open_case(path, settings_from_flags({"channel": ("Fp1",)}))
    assert [lead.label for lead in flagged.signals[0].leads] == ["EEG Fp1"]


def test_the_header_outranks_a_config_but_not_a_flag(tmp_path):
    path = write_edf(tmp_path / "case.edf", gas=np.full(30, 6.0))
    text = "[input]\nunit = 'mV'\nrate_hz = 250\n[gas]\nagent = 'isoflurane'\nunit = 'MAC'"
    case = open_case(path, load_settings(config(tmp_path, text)))
    assert (case.signals[0].channels[0].unit, case.signals[0].rate) == ("uV", 125)
    assert (case.gas.agent, case.gas.unit) == ("desflurane", "vol%")
    assert sum(note.code == "config_overruled" for note in case.notes) == 4
    flagged = open_case(path, settings_from_flags({"unit": "mV", "rate": 250}))
    assert (flagged.signals[0].channels[0].unit, flagged.signals[0].rate) == ("mV", 250)
    assert settle_live({"amp": AMP}, case.asked)[0].input.unit is None


def test_an_agent_is_used_exactly_when_the_notes_say_so(tmp_path):
    def macs(case):
        return case.readings_in(case.results())["mac"]

    record(path := tmp_path / "case.xdf", seconds=10)
    plain = open_case(path, load_settings(None, {"patient": {"age": 40}}))
    text = "[gas]\nagent = 'isoflurane'\n[patient]\nage = 40"
    overruled = open_case(path, load_settings(config(tmp_path, text)))
    assert "config_overruled" in {note.code for note in overruled.notes}
    assert overruled.facts.setup.agent is None
    np.testing.assert_array_equal(macs(overruled), macs(plain))
    editor_of(plain).add(SetupEntry(agent="sevoflurane"))
    stored = open_case(path, plain.asked)
    assert np.isfinite(macs(stored)[-1])
    assert "typed_agent_unknown" not in {note.code for note in stored.notes}


def test_a_tables_own_rate_and_unit_outrank_a_config_which_fills_in_for_others(tmp_path):
    def first(name, text):
        (plan,) = open_case(tmp_path / name, load_settings(config(tmp_path, text))).signals
        return plan

    values = np.random.default_rng(0).normal(0, 15, 1000).round(1)
    timed = "".join(f"{number / 125},{value}\n" for number, value in enumerate(values))
    (tmp_path / "timed.csv").write_text("time_s,EEG (uV)\n" + timed)
    (tmp_path / "bare.csv").write_text("EEG\n" + "\n".join(map(str, values)))
    plans = [
        first(name, "[input]\nrate_hz = 250\nunit = 'mV'") for name in ("timed.csv", "bare.csv")
    ]
    assert [(plan.rate, plan.channels[0].unit) for plan in plans] == [(125, "µV"), (250, "mV")]
    (tmp_path / "rr.csv").write_text("RR (ms)\n" + "800\n810\n" * 20)
    case = open_case(tmp_path / "rr.csv", load_settings(config(tmp_path, "[input]\nunit = 's'")))
    assert case.recording.duration_s == pytest.approx(32.2)
    assert case.signals[0].channels[0].unit == "ms"


def test_a_preset_for_eeg_does_not_turn_a_lead_of_the_ecg_into_eeg(tmp_path):
    path = write_edf(tmp_path / "case.edf", labels=("EEG Fp1", "ECG II"))
    with pytest.raises(InputError, match="config is for EEG"):
        open_case(path, settings_from_flags({"config": "eeg", "channel": ("ECG II",)}))


def test_a_preset_never_changes_the_model_that_a_case_was_recorded_with(tmp_path):
    record(path := tmp_path / "case.xdf")
    preset = load_settings(config(tmp_path, "[drugs]\npropofol_model = 'schnider'"))
    assert open_case(path, preset).settings.drugs.propofol_model == "eleveld"
    flagged = override_settings(preset, {"drugs": {"propofol_model": "marsh"}})
    assert open_case(path, flagged).settings.drugs.propofol_model == "marsh"


def test_a_corrected_rate_moves_the_files_events_and_not_those_entered(tmp_path):
    edf = edfio.read_edf(path := write_edf(tmp_path / "case.edf"), lazy_load_data=False)
    edf.set_annotations([edfio.EdfAnnotation(20, None, "own")])
    edf.write(path)
    editor = editor_of(open_case(path, settings()))
    editor.add(SetupEntry(rate_hz=250))
    editor.add(EventEntry(time_s=12, text="entered"))
    case = open_case(path, settings())
    assert case.recording.markers == case.record.markers
    assert [marker.time_s for marker in case.record.markers] == [10, 12]


@pytest.mark.parametrize("flag", ["epoch", "hop", "tolerance"])
def test_one_flag_never_sets_both_the_eeg_and_the_heart(flag, tmp_path):
    with pytest.raises(InputError, match=f"One {flag} cannot"):
        settings_from_flags({"kind": ("eeg", "ecg"), flag: 60})
    path = write_edf(tmp_path / "case.edf", labels=("EEG Fp1", "ECG II"))
    with pytest.raises(InputError, match=f"One {flag} cannot"):
        apenmon.analyze(path, channels=["Fp1", "ECG II"], **{flag: 60})
    own = config(tmp_path, f"[eeg]\n{flag} = 60\n[heart]\n{flag} = 60")
    assert open_case(path, settings_from_flags({"kind": ("eeg", "ecg"), "config": own}))
    assert open_case(path, settings_from_flags({flag: 60}))


def test_the_eeg_comes_first_and_whole_epochs_serve_both_kinds():
    flags = {"kind": ("ecg", "eeg"), "epoch": "all"}
    case = plan_case(simulate_case(), settings_from_flags(flags, whole_epochs=True))
    assert [plan.kind for plan in case.signals] == ["eeg", "ecg"]


def make_case(chance, folder, started):
    """Review a recording with random facts and edits, and return its path and concentrations."""
    facts = {
        "age": chance.randrange(30, 80),
        "weight_kg": chance.randrange(60, 100),
        "height_cm": chance.randrange(165, 190),
        "sex": chance.choice("FM"),
        "agent": chance.choice(list(AGENTS)),
    }
    if is_ours := chance.random() < 0.3:
        record(path := folder / "case.xdf", seconds=90)
    else:
        path = write_edf(folder / "case.edf", 90, ("EEG Fp1", "EEG Fp2"))
        facts["channels"] = [chance.choice(["Fp1", "Fp2"])]
        if chance.random() < 0.5:
            lines = (f"{second},{chance.uniform(1, 3):.1f}\n" for second in range(0, 90, 5))
            (folder / "gas.csv").write_text("time_s,EtAA (%)\n" + "".join(lines))
            facts["gas_source"] = str(folder / "gas.csv")
    model = chance.choice(["eleveld", "schnider"])
    preset = config(folder, f"{EPOCHS}[drugs]\npropofol_model = '{model}'")
    session, results = (
        ReviewSession(path, load_settings(preset, {"measures": []})),
        Results(exact=True),
    )
    before = {name: facts.pop(name) for name in list(facts) if chance.random() < 0.5}
    session.set_facts(**before)
    session.add_sink(results)
    started(session)
    until(lambda: session.is_up_to_date or session.error)
    session.set_facts(**facts)
    editor = session.record_editor
    for _ in range(chance.randrange(1, 4)):
        time_s, agent = chance.randrange(60), chance.choice([None, *AGENTS])
        editor.add(DoseEntry(time_s=time_s, drug="propofol", amount=time_s + 30, unit="mg"))
        editor.add(GasEntry(time_s=time_s, percent=2, agent=agent, steady=chance.random() < 0.5))
        editor.add(DoseEntry(time_s=time_s, drug="remifentanil", amount=9, unit="µg/min"))
        if chance.random() < 0.4:
            editor.undo()
    until(lambda: session.is_up_to_date or session.error)
    assert not session.error
    assert not session.unsaved()
    assert is_ours or str(folder) not in next(folder.glob("*.jsonl")).read_text()
    return path, concentrations(session.edited_case().readings_in(results))


def concentrations(readings):
    return np.array([readings[name] for name in COLUMNS])


@pytest.mark.parametrize("seed", range(5))
def test_a_case_has_the_same_concentrations_everywhere(seed, tmp_path, monkeypatch, started):
    chance = random.Random(seed)
    (first := tmp_path / "theatre").mkdir()
    monkeypatch.setenv("APENMON_HOME", str(first))
    path, expected = make_case(chance, first, started)
    assert np.isfinite(expected[[COLUMNS.index("et"), COLUMNS.index("propofol_ce")]]).any(1).all()

    second = shutil.move(first, tmp_path / "office")
    monkeypatch.setenv("APENMON_HOME", str(second))
    path = (second / path.name).rename(second / f"patient {seed}{path.suffix}")
    preset = config(second, EPOCHS + OTHER_CASES_CONFIG)
    chosen = load_settings(preset, {"measures": []})
    found = {}

    written = invoke("analyze", path, "--config", preset, "--measure", "none")
    found["analyze"] = [[row[name] or "nan" for row in rows(written.stdout)] for name in COLUMNS]

    session, results = ReviewSession(path, chosen), Results(exact=True)
    session.add_sink(results)
    started(session)
    until(lambda: session.is_up_to_date or session.error)
    case = session.edited_case()
    found["review"] = concentrations(case.readings_in(results))

    def compose(case, results, notices, real=page.compose):
        found["report"] = concentrations(case.readings_in(results))
        return real(case, results, notices)

    monkeypatch.setattr(page, "compose", compose)
    reported = invoke("report", path, "--config", preset, "-o", second / "case.html")
    assert reported.exit_code == 0, reported.output

    found["study"] = concentrations(study_subject(Subject(path), Protocol(chosen)).readings)
    # A study keeps the vol% of the main agent alone.
    is_other = case.readings_in(results).agents != main_agent(results.gas())
    assert not is_other.all()
    is_blank = is_other & np.isnan(found["study"][0])
    found["study"][:2, is_blank] = expected[:2, is_blank]

    assert len(found) == 4
    for command, values in found.items():
        np.testing.assert_allclose(np.array(values, float), expected, 1e-4, 1e-6, err_msg=command)
