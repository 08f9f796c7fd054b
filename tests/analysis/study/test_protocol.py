from pathlib import Path

import numpy as np
import pytest

from apenmon.analysis.study.protocol import Span, list_subjects, parse_baselines, parse_span
from apenmon.core.messages import InputError
from tests.formats.edf.files import write_edf


def listed(tmp_path, text, files=("a.edf", "b.edf")):
    table = tmp_path / "cases.csv"
    table.write_text(text, encoding="utf-8-sig")
    return list_subjects([Path(name) for name in files], table, Span(5, 50), None)


@pytest.mark.parametrize(
    ("text", "span"),
    [("60-120.5", Span(60, 120.5)), ("-90", Span(0, 90)), ("1:02:03-", Span(3723))],
)
def test_a_range_is_in_seconds_or_on_a_clock_and_may_be_open(text, span):
    assert parse_span(text, "--range") == span


@pytest.mark.parametrize("text", ["600", "9-3", "nan-5", "10:00-20:00", "1,200-", "1-2-3"])
def test_a_doubtful_range_is_refused(text):
    with pytest.raises(InputError, match="--range"):
        parse_span(text, "--range")


@pytest.mark.parametrize("text", ["1.3", "apen=", "apen=0", "apen=nan"])
def test_a_baseline_needs_a_name_and_a_positive_number(text):
    with pytest.raises(InputError, match=r"--e0|The E0 of apen"):
        parse_baselines([text])


def test_a_file_counts_once_and_namesakes_are_told_apart_by_folder():
    files = ["x/1/eeg.edf", "y/1/eeg.edf", "x/2/eeg.edf", "x/2/../2/eeg.edf", "x/other.edf"]
    subjects = list_subjects([Path(name) for name in files], None, Span(), None)
    assert [one.name for one in subjects] == [
        "x/1/eeg.edf",
        "y/1/eeg.edf",
        "2/eeg.edf",
        "other.edf",
    ]


def test_a_table_from_a_european_spreadsheet_beats_the_flags(tmp_path):
    (tmp_path / "gas.csv").touch()
    text = "File;start_s;end_s;awake_end_s;gas;age\nb;10,5;;60;gas.csv;71\n;;;;;\n"
    first, second = listed(tmp_path, text)
    assert (first.span, first.gas) == (Span(5, 50), None)
    assert (second.span, second.awake, second.patient.age) == (Span(10.5), Span(0, 60), 71)
    assert second.gas == str(tmp_path / "gas.csv")


def test_a_table_alone_lists_files_beside_it(tmp_path):
    (subject,) = listed(tmp_path, "file\nsub/c.edf\n", files=())
    assert subject.path == tmp_path / "sub" / "c.edf"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must name file"),
        ("file,start\na.edf,1", "file, start"),
        ("file\nc.edf", "row 2: c.edf is not one of the recordings"),
        ("file\na.edf\na", "row 3: a has a row already"),
        ("file,age\na.edf,old", "row 2: The age must be a number"),
        ("file,age\n,40", "names no file"),
        ("file,start_s\na.edf,10,5", "more cells"),
    ],
)
def test_a_mistake_in_the_table_is_placed(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        listed(tmp_path, text)


def test_the_files_of_a_sedline_case_are_one_patient(tmp_path):
    signal = {"label": "EEG L1(Fp1)", "unit": "uV", "digital": np.zeros((10, 178))}
    files = [
        write_edf(tmp_path / f"EEG_210302_0900{second}.edf", [signal], time=f"09.00.{second}")
        for second in (10, 20)
    ]
    assert len(list_subjects(files, None, Span(), None)) == 1
    (subject,) = listed(tmp_path, f"file,age\n{files[1].name},40\n", files)
    assert subject.patient.age == 40
    with pytest.raises(InputError, match="are one case, but their rows differ"):
        listed(tmp_path, f"file,age\n{files[0].name},30\n{files[1].name},40\n", files)
