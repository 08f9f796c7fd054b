"""Edits know their recording by its content, and those of every version open."""

import errno
import os
import shutil
import sys
from datetime import date

import edfio
import pytest

from apenmon.case.case import open_case
from apenmon.core.messages import InputError
from apenmon.formats.record import store_edit
from apenmon.record.entries import Edit, EventEntry
from tests.make_fixture import ENTRIES, ENTRIES_FROM_VERSION_3
from tests.record.editing import editor_of
from tests.support import ROOT, settings, write_edf

FIXTURES = ROOT / "tests" / "fixtures"


def mark(path, text):
    editor_of(open_case(path, settings())).add(EventEntry(time_s=2, text=text))


def events(path):
    return [entry.text for entry in open_case(path, settings()).record.of(EventEntry)]


def codes(path):
    return {note.code for note in open_case(path, settings()).notes}


def change_a_sample(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def copy_fixture(name, folder):
    for file in FIXTURES.glob(f"{name}*"):
        shutil.copyfile(file, folder / file.name)
    return folder / name


@pytest.mark.parametrize(
    ("name", "entries"),
    [
        ("simulated-edits-v1.edf", ENTRIES),
        ("simulated-edits-v2.edf", ENTRIES | ENTRIES_FROM_VERSION_3),
    ],
)
def test_edits_of_every_version_open_whole_and_take_more(name, entries, tmp_path):
    path = copy_fixture(name, tmp_path)
    before = open_case(path, settings()).record
    assert before.entries == entries
    mark(path, "later")
    assert (
        open_case(path.rename(tmp_path / "new.edf"), settings()).record.edits[:-1] == before.edits
    )


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_recording_of_every_version_takes_an_edit_once(version, tmp_path):
    path = copy_fixture(f"simulated-v{version}.xdf", tmp_path)
    case = open_case(path, settings())
    edit = Edit(key="new", entry=EventEntry(time_s=1, text="new"), id="1")
    for _ in range(2):
        store_edit(case.recording, edit)
    assert open_case(path, settings()).record.edits == (*case.record.edits, edit)
    assert b"<apenmon_format_version>3<" in path.read_bytes()[:256]


def test_a_disk_that_fills_up_leaves_our_recording_as_it_was(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = copy_fixture("simulated-v3.xdf", tmp_path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        mark(path, "cough")
    assert path.read_bytes() == before


def test_another_patients_file_of_the_same_name_and_size_has_its_own_edits(tmp_path):
    path = write_edf(tmp_path / "case.edf")
    mark(path, "first patient")
    first = shutil.copyfile(path, tmp_path / "first.edf")
    assert events(first) == []
    change_a_sample(path)
    assert (events(path), "other_edits" in codes(path)) == ([], True)
    mark(path, "second patient")
    assert (events(path), events(first)) == (["second patient"], ["first patient"])
    mark(first, "more")
    assert (events(path), events(first)) == (["second patient"], ["first patient", "more"])


def test_an_anonymised_edf_keeps_its_edits(tmp_path):
    mark(path := write_edf(tmp_path / "case.edf"), "cough")
    edf = edfio.read_edf(path, lazy_load_data=False)
    edf.patient, edf.startdate = edfio.Patient(code="P7"), date(2000, 1, 1)
    edf.write(path)
    assert events(path) == ["cough"]


def test_the_way_back_that_the_warning_gives_works(tmp_path):
    mark(path := write_edf(tmp_path / "case.edf"), "cough")
    change_a_sample(path)
    (warning,) = (note for note in open_case(path, settings()).notes if note.is_warning)
    beside = tmp_path / warning.values["name"]
    beside.write_text("\n".join([warning.values["line"], *beside.read_text().splitlines()[1:]]))
    assert events(path) == ["cough"]


def test_edits_of_version_1_say_that_only_the_size_was_checked_until_the_next_edit(tmp_path):
    path = copy_fixture("simulated-edits-v1.edf", tmp_path)
    assert "edits_by_name" in codes(path)
    mark(path, "later")
    assert "edits_by_name" not in codes(path)


def test_recordings_that_swap_names_keep_their_edits(tmp_path):
    first, second = write_edf(tmp_path / "a.edf"), write_edf(tmp_path / "b.edf")
    change_a_sample(second)
    mark(first, "a")
    mark(second, "b")
    kept = first.rename(tmp_path / "c.edf")
    second.rename(first)
    kept.rename(second)
    assert (events(first), events(second)) == (["b"], ["a"])


def test_edits_of_version_1_are_never_given_to_a_file_on_a_guess(tmp_path):
    path = copy_fixture("simulated-edits-v1.edf", tmp_path)
    renamed = path.rename(tmp_path / "new.edf")
    assert (events(renamed), "loose_edits" in codes(renamed)) == ([], True)
    write_edf(path, seconds=40)
    assert (events(path), "other_edits" in codes(path)) == ([], True)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_record_of_several_files_is_known_by_its_samples(data, tmp_path):
    pytest.importorskip("apenmon_wfdb")
    for name in ("101.hea", "101.dat"):
        shutil.copyfile(data / "mitdb" / name, tmp_path / name)
    mark(tmp_path / "101.hea", "cough")
    (tmp_path / "101.dat").rename(tmp_path / "p7.dat")
    header = (tmp_path / "101.hea").rename(tmp_path / "p7.hea")
    header.write_text(header.read_text().replace("101.dat", "p7.dat").replace("101 ", "p7 ", 1))
    assert events(header) == ["cough"]
    change_a_sample(tmp_path / "p7.dat")
    assert events(header) == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_the_file_is_private_and_names_no_folder(tmp_path):
    mark(write_edf(tmp_path / "case.edf"), "cough")
    (beside,) = tmp_path.glob("*.jsonl*")
    assert beside.stat().st_mode & 0o777 == 0o600
    assert tmp_path.name not in beside.read_text()


def test_editing_a_copy_of_a_renamed_recording_leaves_that_its_edits(tmp_path):
    mark(path := write_edf(tmp_path / "s.edf"), "first")
    moved = path.rename(tmp_path / "moved.edf")
    mark(copy := shutil.copyfile(moved, tmp_path / "k.edf"), "copy")
    assert (events(moved), events(copy)) == (["first"], ["first", "copy"])
    mark(moved, "later")
    assert events(moved.rename(path)) == ["first", "later"]
