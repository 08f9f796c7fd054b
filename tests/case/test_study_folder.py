import os
import shutil
from contextlib import closing
from unittest.mock import Mock

import numpy as np
import pytest

from apenmon.case import study_folder
from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.case.protocol import StudyProtocol
from apenmon.case.results import export_csv
from apenmon.case.study_case import code_after
from apenmon.case.study_folder import create_study, open_study
from apenmon.core.messages import InputError, as_field, as_message, worded
from apenmon.formats.open_recording import open_recording
from apenmon.formats.xdf.reopen import reopen
from apenmon.record.entries import EventEntry, ExclusionEntry, SetupEntry
from tests.case.studies import add_case, amended, new_study
from tests.formats.edf.files import write_edf as write_part
from tests.record.editing import editor_of
from tests.support import ROOT, invoke, settings, write_edf

NOISE = np.random.default_rng(0).integers(-99, 99, (2, 125))
NOTE = EventEntry(time_s=1, text="note")


pytestmark = pytest.mark.usefixtures("own_home")


@pytest.fixture
def study(tmp_path):
    return new_study(tmp_path / "a")


def copy_of(study):
    return open_study(shutil.copytree(study.folder, study.folder.with_name("b")))


def codes(study):
    return [case.code for case in study.cases()]


@pytest.mark.parametrize("text", ["", "format_version = 1\n[EEG]\nm = 2\n[Study]\nTitle = ''"])
def test_a_protocol_written_by_hand_needs_no_key_and_is_a_config_too(tmp_path, text):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8-sig")
    study = open_study(tmp_path / "study.toml")
    assert (study.title, study.cases()) == (tmp_path.name, [])
    assert load_settings(str(study.protocol_file)) == study.protocol.settings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format_version = 2", "Update apenmon"),
        ("[study]\nrequired = ['incision']", "Unknown key study.required.*required_events"),
        ("[study]\nblind = true", r"belongs under \[blinding\]"),
        ("title = 'A'", r"\[study\] above title"),
        ("[study]\ntitle = 2027", "text in straight quotes"),
        ("[study]\n[Study]\nprimary = 'apen'", "must be one table"),
        ("[study]\nrequired_data = ['weight']", "study.required_data.*'patient'"),
        ("[study]\nprimary = 'depht'", "study.toml.*depht.*depth_index"),
        ("[study]\nrange = '600-60'", "The end must be later"),
        ("[drugs]\ndoses = 'doses.csv'", "one patient's"),
    ],
)
def test_a_mistake_in_the_protocol_is_named_before_any_case(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        open_study(tmp_path)


def test_a_list_may_be_one_text_and_an_empty_text_is_no_amendment(tmp_path):
    text = "[study]\nrequired_events = 'induction, incision'\nreference = ''"
    (tmp_path / "study.toml").write_text(text)
    study = open_study(tmp_path)
    assert study.protocol.study.required_events == ("induction", "incision")
    assert study.keep_version([]).number == study.version([]).number == 0


def test_a_misnamed_protocol_and_a_half_copied_version_are_named(study):
    add_case(study, "A1")
    (kept,) = study.folder.glob("amendments/*")
    kept.write_bytes(kept.read_bytes()[:30])
    with pytest.raises(InputError, match=f"{kept.name} is not a whole version"):
        open_study(study.folder)
    study.protocol_file.rename(study.folder / "study.toml.txt")
    assert "Rename study.toml.txt" in str(invoke("study", study.folder).exception)


@pytest.mark.parametrize("is_cut", [False, True])
def test_copying_an_older_folder_over_a_study_takes_no_amendment_back(study, is_cut):
    add_case(study, "A1")
    add_case(other := copy_of(study), "B1")
    amended(study, "the surgeon peeked", blinding={"blind": True})
    shutil.copytree(other.folder, study.folder, dirs_exist_ok=True)
    if is_cut:
        study.protocol_file.write_text("")
    study = open_study(study.folder)
    assert load_settings(str(study.config_file)).blinding.blind
    add_case(study, "A2")
    assert [case.record.protocol.amendment for case in study.cases()] == [0, 1, 0]
    study = amended(study, "as before", blinding={"blind": False})
    assert (study.version([]).number, study.config_file) == (2, study.protocol_file)
    assert not study.protocol.settings.blinding.blind


def test_copying_an_older_folder_over_a_study_loses_no_edit(study):
    path, other = add_case(study, "A1"), copy_of(study)
    (editor := study.cases()[0].editor()).add(NOTE)
    editor.sign_off("AB")
    shutil.copytree(other.folder, study.folder, dirs_exist_ok=True)
    (case,) = study.cases()
    assert (case.record.of(EventEntry), case.review_state) == ([NOTE], "signed off")
    case.editor("AB", "a later thought").add(later := EventEntry(time_s=2, text="later"))
    alone = open_case(shutil.copy(path, study.folder.parent / "alone.xdf"), settings())
    assert {NOTE, later} <= {*alone.record.of(EventEntry)}


def test_an_edit_of_one_case_has_no_other_read_again(study, monkeypatch):
    path, _ = add_case(study, "A1"), add_case(study, "A2")
    study.cases()[0].editor().add(NOTE)
    monkeypatch.setattr(study_folder, "open_recording", opening := Mock(wraps=open_recording))
    study.cases()
    opening.assert_called_once_with(path)


def test_a_case_with_a_new_code_is_merged_with_its_edits(study):
    add_case(study, "A1")
    study.cases()[0].editor().add(NOTE)
    (case,) = (other := copy_of(study)).cases()
    other.recode(case, "A2", case.editor())
    study, (merged,) = study.merge(other)
    assert (codes(study), merged.values["n"]) == (["A2"], 1)
    assert [path.name[:3] for path in study.cases_folder.iterdir()] == ["A2_"] * 2


def test_a_change_by_hand_can_be_taken_back_by_hand(study):
    add_case(study, "A1")
    original = study.protocol_file.read_text()
    study.protocol_file.write_text(original.replace("hop = 64", "hop = 32"))
    add_case(open_study(study.folder), "A2")
    study.protocol_file.write_text(original)
    assert open_study(study.folder).protocol.settings.eeg.hop == 64


def test_a_case_that_is_copied_back_under_its_old_code_does_not_count_twice(study):
    add_case(study, "A1")
    other, (case,) = copy_of(study), study.cases()
    study.recode(case, "A2", case.editor())
    shutil.copytree(other.folder, study.folder, dirs_exist_ok=True)
    with pytest.raises(InputError, match=r"A1_.* and A2_.* are copies of one case"):
        study.included()


def test_a_table_of_eeg_is_a_case_beside_other_recordings_and_our_own_table_never(study):
    samples = "".join(f"{at / 125},{value}\n" for at, value in enumerate(NOISE[0]))
    (study.cases_folder / "V1.csv").write_text(f"time_s,EEG Fp1 (uV)\n{samples}")
    export_csv(study.cases_folder / "V1-readings.csv", [], [])
    assert codes(study) == ["V1"]
    add_case(study, "A1")
    (study.cases_folder / "gas.csv").write_text("time_s,et_sevo,HR\n0,1,60\n5,2,60\n")
    assert codes(study) == ["A1", "V1"]
    assert study.other_files(study.cases()) == ["V1-readings.csv", "gas.csv"]


def test_a_study_of_version_1_opens_whole(tmp_path):
    study = open_study(shutil.copytree(ROOT / "tests/fixtures/study-v1", tmp_path / "study"))
    design, (ours, other) = study.protocol.study, study.cases()
    assert design.model_fields_set == set(type(design).model_fields)
    assert (study.title, design.required_data) == ("SIMULATED study", ("patient", "gas"))
    assert study.protocol.settings.blinding.blind
    original, amendment = study.versions([ours, other])
    assert study.version([ours, other]).reason == amendment.reason == "the trend was too rough"
    assert amendment.protocol.differences_from(original.protocol) == [
        "eeg.trend_s is 3 instead of 2"
    ]
    assert (ours.code, ours.record.protocol.amendment) == ("A01", 0)
    (sign_off,) = ours.record.sign_offs
    (later,) = ours.record.edits_after(sign_off)
    assert (sign_off.initials, later.initials, later.reason) == ("AB", "CD", "it was forgotten")
    assert (other.code, other.record.exclusion) == ("B01", "consent withdrawn")


def test_a_study_is_never_made_over_another(study):
    with pytest.raises(InputError, match="holds a study already"):
        create_study(study.folder, StudyProtocol.of({}))


@pytest.mark.parametrize(
    "code", ["", " ", "A/1", "A:1", "A?", "A1.", "../A1", "-1", "nul", "COM1", "A" * 33, "A\n1"]
)
def test_a_code_must_suit_a_file_on_windows(study, code):
    with pytest.raises(InputError, match="code"):
        study.new_case(code, study.protocol.settings)


def test_no_code_is_used_twice_in_any_spelling(study):
    add_case(study, "É01").rename(study.cases_folder / "renamed.xdf")
    write_edf(study.cases_folder / "P2.edf", seconds=2)
    study.cases()[0].editor().add(ExclusionEntry(reason="withdrew"))
    for code in ("é01", " E\u030101 ", "p2"):
        with pytest.raises(InputError, match="used already"):
            study.new_case(code, study.protocol.settings)
    assert code_after("P2", study.cases()) == "P3"
    assert code_after("É01", study.cases()) == "É02"


def test_two_laptops_cases_of_one_code_both_survive_until_one_gets_another(study):
    other = copy_of(study)
    add_case(study, "P01"), add_case(other, "p01")
    shutil.copytree(other.cases_folder, study.cases_folder, dirs_exist_ok=True)
    with pytest.raises(InputError, match=r"P01 is used by P01_.* and p01_"):
        study.included()
    second = study.cases()[1]
    study.recode(second, "P02", second.editor())
    study.merge(other)
    assert [case.path.name[:4] for case in study.included()] == ["P01_", "P02_"]


def test_recordings_made_elsewhere_are_cases_and_their_tables_are_not(study):
    write_edf(study.cases_folder / "P10.edf", seconds=2)
    (study.cases_folder / "laptop").mkdir()
    write_edf(study.cases_folder / "laptop" / "P9.EDF", seconds=2)
    for name in ("P11.vital", "P10-doses.csv", "._P10.edf"):
        (study.cases_folder / name).write_text("x")
    assert codes(study) == ["P9", "P10", "P11"]
    assert study.other_files(study.cases()) == ["P10-doses.csv"]
    study.cases()[2].editor().add(ExclusionEntry(reason="unreadable"))
    assert [case.code for case in study.included()] == ["P9", "P10"]


def test_a_table_is_a_case_if_it_has_entries_and_never_if_a_case_names_it(study):
    for name in ("V1.csv", "doses.csv"):
        (study.cases_folder / name).write_text("RR (ms)\n" + "800\n810\n" * 20)
    study.cases()[1].editor().add(SetupEntry(doses="./doses.csv"))
    assert codes(study) == ["V1"]
    add_case(study, "A1")
    assert (codes(study), study.other_files(study.cases())) == (["A1", "V1"], [])


def test_consecutive_files_are_one_case_only_in_a_folder_of_their_own(study):
    (own := study.cases_folder / "A01").mkdir()
    for folder in (own, study.cases_folder):
        for name, clock in (("P1.edf", "09.00.00"), ("P2.edf", "09.00.02")):
            write_part(folder / name, [{"label": "EEG Fp1", "digital": NOISE}], time=clock)
    assert codes(study) == ["A01", "P1", "P2"]
    assert study.other_files(study.cases()) == []
    with pytest.raises(InputError, match=r"P1.edf and P2.edf are consecutive files of one patient"):
        study.included()
    for case in study.cases()[1:]:
        study.recode(case, f"B{case.code}", case.editor())
    assert [case.code for case in study.included()] == ["A01", "BP1", "BP2"]

    write_part(own / "P3.edf", [{"label": "EEG Fp1", "digital": NOISE}], time="15.00.00")
    assert codes(study) == ["BP1", "BP2", "P1", "P2", "P3"]
    with pytest.raises(InputError, match=r"A01/P1.edf and A01/P2.edf are consecutive"):
        study.included()


def test_a_case_that_is_being_recorded_is_not_included(study):
    path = add_case(study, "P01")
    with closing(reopen(path)) as running:
        running.prepare()
        assert study.included() == []
    assert study.included()[0].broke_off


def test_a_change_is_an_amendment_once_the_study_has_begun(study):
    study = amended(study, "", eeg={"m": 3})
    add_case(study, "P01")
    with pytest.raises(InputError, match="needs a reason"):
        amended(study, " ", eeg={"m": 2})
    study = amended(study, "too slow", eeg={"m": 2})
    add_case(study, "P02")
    study.protocol_file.write_text(study.protocol_file.read_text().replace("m = 2", "m = 1"))
    add_case(study := open_study(study.folder), "P03")
    assert [case.record.protocol.amendment for case in study.cases()] == [0, 1, 2]
    reasons = [version.reason for version in study.versions(study.cases())]
    assert reasons == ["", "too slow", "study.toml was changed by hand"]


def test_a_merge_brings_new_cases_later_edits_and_a_later_amendment(study):
    add_case(study, "P01"), add_case(study, "P02")
    other = amended(copy_of(study), "too slow", eeg={"m": 3})
    add_case(other, "P03")
    other.cases()[0].editor().add(NOTE)
    study.cases()[1].editor().add(NOTE)
    study, notes = study.merge(other)
    assert [note.code for note in notes] == ["merged", "adopted"] and notes[0].values["n"] == 2
    assert [case.record.of(EventEntry) for case in study.cases()] == [[NOTE], [NOTE], []]
    assert study.protocol.settings.eeg.m == 3


def test_a_merge_refuses_another_study_but_not_a_copy_with_a_new_title(study):
    add_case(study, "A1")
    add_case(stranger := new_study(study.folder.with_name("c"), study={"title": "Other"}), "C1")
    with pytest.raises(InputError, match="another study"):
        study.merge(stranger)
    add_case(other := amended(copy_of(study), "a name", study={"title": "Other"}), "B1")
    assert codes(study.merge(other)[0]) == ["A1", "B1"]


def test_edits_that_lose_their_recording_are_named(study):
    path = write_edf(study.cases_folder / "P1.edf", seconds=2)
    study.cases()[0].editor().add(ExclusionEntry(reason="withdrew"))
    path = path.rename(path.with_name("Q1.edf"))
    assert study.included() == study.lost_edits(study.cases()) == []
    (study.cases_folder / "Q1").mkdir()
    path.rename(study.cases_folder / "Q1" / path.name)
    assert study.lost_edits(study.cases()) == ["P1.edf.edits.jsonl"]


def test_the_code_of_a_case_that_broke_off_says_how_to_resume_it(study):
    os.truncate(path := add_case(study, "A1"), path.stat().st_size - 30)
    with pytest.raises(InputError) as refusal:
        study.new_case("A1", study.protocol.settings)
    assert f'--resume "{path}"' in str(refusal.value)
    assert worded(as_message(refusal.value), as_field).endswith("resume it.")


def test_a_merge_replaces_nothing_that_differs(study):
    add_case(study, "P01")
    other = amended(copy_of(study), "theirs", eeg={"m": 3})
    study = amended(study, "ours", eeg={"m": 1})
    for copy, seconds in ((study, 2), (other, 3)):
        copy.cases()[0].editor().add(NOTE)
        write_edf(copy.cases_folder / "P02.edf", seconds=seconds)
    other.cases()[1].editor().add(NOTE)
    before = {path: path.read_bytes() for path in study.cases_folder.iterdir()}
    study, (_, clash) = study.merge(other)
    assert {path: path.read_bytes() for path in study.cases_folder.iterdir()} == before
    assert "P01_" in str(clash) and "P02.edf" in str(clash)
    assert [version.number for version in study.versions(())] == [0, 1, 1]
    assert study.protocol.settings.eeg.m == 1


@pytest.mark.parametrize("is_ours", [True, False])
def test_after_sign_off_every_edit_needs_initials_and_a_reason(study, is_ours):
    path = add_case(study, "P01") if is_ours else write_edf(study.cases_folder / "P01.edf", 2)
    key = study.cases()[0].editor().add(NOTE)
    opened_before = editor_of(open_case(path, settings()))
    study.cases()[0].editor().sign_off("AB")
    editor, before = study.cases()[0].editor(initials="CD"), study.cases()[0].record.edits
    for edit in (
        editor.undo,
        lambda: editor.delete(key),
        lambda: editor.delete("sign-off"),
        lambda: editor.add(NOTE, is_implied=True),
        lambda: opened_before.add(NOTE),
    ):
        with pytest.raises(InputError, match="signed off"):
            edit()
    assert study.cases()[0].record.edits == before
    editor.reason = "wrong patient's note"
    editor.delete(key)
    notes = map(str, open_case(path, settings()).notes)
    assert "Edited after sign-off, by CD: wrong patient's note" in notes
