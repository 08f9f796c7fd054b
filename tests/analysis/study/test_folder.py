import os
import shutil
import uuid

import pytest

from apenmon.analysis.study import run
from apenmon.analysis.study.folder import plan_analysis, protocol_notes
from apenmon.analysis.workers import Workers
from apenmon.case.case import open_case
from apenmon.case.study_folder import open_study
from apenmon.core.progress import Progress
from apenmon.record.entries import DoseEntry, EventEntry, ExclusionEntry, PatientEntry, SetupEntry
from tests.analysis.study.cases import table
from tests.case.studies import add_case, amended, new_study
from tests.support import invoke, rows, settings, write_edf

PATIENT = {"age": 50, "weight_kg": 70, "height_cm": 170, "sex": "F"}
INDUCTION = EventEntry(time_s=1, text="Induction")


pytestmark = pytest.mark.usefixtures("own_home")


@pytest.fixture
def study(tmp_path):
    return new_study(tmp_path / "study")


def no_figure(case, protocol):
    return case.name


def computed(study, monkeypatch):
    """Analyse the study, and name the cases that were computed and not taken from the cache."""
    names, compute = [], run.study_subject
    with monkeypatch.context() as patch:
        patch.setattr(
            run, "study_subject", lambda *given: names.append(given[0].name) or compute(*given)
        )
        subjects, protocol, cache = plan_analysis(study, study.protocol, Progress())
        cohort, drawn = run.run_study(subjects, protocol, Workers(), Progress(), no_figure, cache)
    assert [case.name for case in cohort.cases] == drawn == [one.name for one in subjects]
    return names


def test_only_what_has_changed_is_computed_again(study, monkeypatch, tmp_path):
    add_case(study, "A")
    path = write_edf(study.cases_folder / "B.edf", 4, labels=["EEG Fp1"])
    assert computed(study, monkeypatch) == ["A", "B"]
    assert computed(study, monkeypatch) == []

    study.cases()[0].editor().add(INDUCTION)
    assert computed(study, monkeypatch) == ["A"]
    (doses := study.folder / "doses.csv").write_text("time_s,drug,amount,unit\n1,propofol,90,mg\n")
    study.cases()[1].editor().add(SetupEntry(doses="./../doses.csv"))
    assert computed(study, monkeypatch) == ["B"]
    doses.write_text(doses.read_text().replace("90", "100"))
    assert computed(study, monkeypatch) == ["B"]
    state, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    assert computed(study, monkeypatch) == ["B"]

    study = amended(study, "a name", study={"title": "New", "primary": "trend"})
    assert computed(study, monkeypatch) == []
    study = amended(study, "finer", eeg={"hop": 32})
    assert computed(study, monkeypatch) == ["A", "B"]
    monkeypatch.setattr(run, "program_digest", lambda: "a later version")
    assert computed(study, monkeypatch) == ["A", "B"]
    monkeypatch.setenv("APENMON_HOME", str(tmp_path / "another user"))
    assert computed(study, monkeypatch) == ["A", "B"]

    for case in study.cases():
        case.path.unlink()
    assert study.cases() == list((study.folder / ".cache").iterdir()) == []


@pytest.mark.parametrize("name", ["L01011200.spa", "task-a_events.tsv"])
def test_a_file_that_is_named_for_no_case_may_still_change_one(study, monkeypatch, name):
    write_edf(study.cases_folder / "sub-1_task-a_eeg.edf", 4, labels=["EEG Fp1"])
    for text in ("onset\tduration\ttrial_type\n", "onset\tduration\ttrial_type\n1\t0\tLOC\n"):
        (study.cases_folder / name).write_text(text)
        assert "sub-1_task-a_eeg" in computed(study, monkeypatch)
    assert computed(study, monkeypatch) == []


def test_a_table_of_cases_may_name_one_by_its_code(study, tmp_path):
    add_case(study, "A1")
    (ages := tmp_path / "ages.csv").write_text("file,age\nA1,33\n")
    (subject,), _, _ = plan_analysis(study, study.protocol, Progress(), ages)
    assert (subject.name, subject.patient.age) == ("A1", 33)


def test_a_blinded_case_that_broke_off_waits_for_its_end_or_its_sign_off(tmp_path, monkeypatch):
    study = new_study(tmp_path / "study", blinding={"blind": True})
    add_case(study, "A")
    os.truncate(path := add_case(study, "B"), path.stat().st_size - 30)
    assert computed(study, monkeypatch) == ["A"]
    study.cases()[1].editor().sign_off("AB")
    assert computed(study, monkeypatch) == ["B"]


def test_cases_says_what_each_lacks_until_it_is_mended(tmp_path):
    design = {"required_events": ["induction"], "required_data": ["patient", "propofol"]}
    study = new_study(tmp_path / "study", study=design)
    path = add_case(study, "A1")
    os.truncate(path, path.stat().st_size - 30)
    write_edf(study.cases_folder / "a1.edf", 4, labels=["EEG Fp1"])
    (study.cases_folder / "=B.edf").write_text("no recording")
    bad, ours, other = rows(invoke("cases", study.folder).stdout)
    assert (bad["code"], bad["complete"]) == ("'=B", "no")
    assert "usable recording" in bad["missing"] and str(tmp_path) not in bad["missing"]
    assert ours["missing"] == (
        "a code of its own; its end (the recording broke off); induction; "
        "the patient's age, weight, height and sex; propofol"
    )
    assert (ours["amendment"], ours["review"], ours["simulated"]) == ("0", "not reviewed", "yes")
    assert (other["length_s"], other["amendment"]) == ("4", "")
    assert 75 < float(other["usable_percent"]) <= 100

    study.cases()[2].editor().add(ExclusionEntry(reason="a trial run"))
    editor = study.cases()[1].editor()
    bolus = DoseEntry(time_s=1, drug="propofol", amount=100, unit="mg")
    for entry in (INDUCTION, PatientEntry(code="A1", **PATIENT), bolus):
        editor.add(entry)
    editor.sign_off("AB")
    for _ in range(2):
        assert invoke("cases", study.folder, "-o", tmp_path / "cases.csv").exit_code == 0
    _, ours, other = rows((tmp_path / "cases.csv").read_text("utf-8"))
    assert (ours["complete"], ours["missing"], ours["review"]) == ("yes", "", "signed off")
    assert (ours["signed_off_by"], other["left_out"]) == ("AB", "a trial run")
    study.cases()[1].editor("CD", "late").add(EventEntry(time_s=2, text="incision"))
    assert rows(invoke("cases", study.folder).stdout)[1]["review"] == "edited after sign-off"


def test_a_recorded_index_will_do_and_a_score_may_be_the_reference(tmp_path):
    study = new_study(tmp_path / "study", study={"reference": "MOAA/S", "required_events": "LOC"})
    values = "".join(
        f"{second},{40 + second % 9 if second < 60 else ''},70\n" for second in range(121)
    )
    (study.cases_folder / "V1.csv").write_text(f"time_s,BIS,HR\n{values}")
    (row,) = rows(invoke("cases", study.folder).stdout)
    assert row["missing"] == "LOC; MOAA/S" and 45 < float(row["usable_percent"]) < 65
    for text in ("loss of response", "MOAA/S 2"):
        study.cases()[0].editor().add(EventEntry(time_s=5, text=text))
    assert rows(invoke("cases", study.folder).stdout)[0]["complete"] == "yes"


def test_two_laptops_amendments_of_one_number_are_told_apart(study, tmp_path):
    add_case(study, "A1")
    other = open_study(shutil.copytree(study.folder, tmp_path / "other"))
    add_case(study := amended(study, "ours", eeg={"m": 1}), "A2")
    shutil.copy(add_case(amended(other, "theirs", eeg={"m": 3}), "B1"), study.cases_folder)
    notes = [str(note).partition(". The ")[0] for note in protocol_notes(study, study.cases())]
    assert notes == [
        "Amendment 1 (ours): eeg.m is 1 instead of 2.",
        "Amendment 1 (its reason is in another copy of the study): eeg.m is 3 instead of 2.",
        "Copies of this study have 2 different versions of amendment 1.",
        "A1: recorded under the original protocol, in which eeg.m is 2 instead of 1",
        "B1: recorded under amendment 1, in which eeg.m is 3 instead of 1",
    ]


def test_a_folder_is_analysed_by_its_codes_and_says_where_cases_differ(tmp_path):
    study = new_study(tmp_path / "study", drugs={"propofol_model": "marsh"})
    write_edf(study.cases_folder / "2026-03-04.edf", 4, labels=["EEG Fp1"])
    study.cases()[0].editor().add(PatientEntry(code="B7"))
    study.cases()[0].editor().add(SetupEntry(propofol_model="schnider"))
    add_case(study, "C1")
    study.cases()[1].editor().add(ExclusionEntry(reason="consent withdrawn"))
    done = invoke("study", study.folder, "-m", 1)
    assert done.exit_code == 0, done.output
    report = study.folder / "results" / "study.html"
    assert table(report, "cases")[0]["case"] == "B7"
    assert {row["case"] for row in table(report, "series")} == {"B7"}
    for note in ("departs from the protocol: eeg.m is 1", "“schnider” instead of “marsh”"):
        assert note in done.output and note in report.read_text("utf-8")
    assert "consent withdrawn" in report.read_text("utf-8")


def test_a_live_case_is_recorded_in_the_study_under_its_protocol(study, device):
    name = uuid.uuid4().hex
    device(name=name, source_id=name, speed=10, declare_speed=True)
    live = ("live", "--study", study.folder, "--stream", name, "--headless", "--duration", 3)
    for flags, cause in (
        ((), "--code"),
        (("--code", "A1", "-m", 3), "eeg.m is 3 instead of 2"),
        (("--code", "A1", "--no-record"), "recorded in its folder"),
    ):
        refusal = invoke(*live, *flags).exception
        assert cause in str(refusal)
    assert invoke(*live, "--code", "A1", "--age", 50).exit_code == 0
    (case,) = study.cases()
    opened = open_case(case.path, settings())
    assert (case.path.name[:3], case.code, opened.facts.patient.age) == ("A1_", "A1", 50)
    assert (case.record.protocol.amendment, opened.recording.settings.eeg.epoch) == (0, 128)
    assert case.editor().undo() == "There is nothing to undo."
    assert "used already" in str(invoke(*live, "--code", "a1").exception)
    assert "not the case A2" in str(invoke(*live, "--code", "A2", "--resume", case.path).exception)
    case.editor().sign_off("AB")
    assert "signed off" in invoke(*live, "--code", "A1", "--resume", case.path).output
