import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from openpyxl.styles import Font
from openpyxl.utils.datetime import MAC_EPOCH

from apenmon.core.messages import InputError
from apenmon.drugs.patient import Patient
from apenmon.formats.cohort_table import read_rows
from apenmon.formats.dose_table import read_doses
from tests.formats.binary_files import workbook
from tests.formats.text.tables import RR_MS, START, WAVE, read_file

HEAD = ["time", "drug", "amount", "unit"]
DOSES = [HEAD, [60, "propofol", 140, "mg"], [300, "propofol", 30, "mg"]]
GAS = [["time_s", "EtSEV"], [0, 1.5], [5, 2.125], [10, 2.5]]
EEG = [["time_s", "Fp1 [uV]"], *([row / 125, WAVE[row, 0]] for row in range(200))]
RR = [["RR"], *([interval] for interval in RR_MS)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def doses(path, code=""):
    found, notes = read_doses(path, Patient(weight_kg=70), START, 3600, code=code)
    return [(dose.time_s, dose.amount) for dose in found], "\n".join(map(str, notes))


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))


@pytest.mark.parametrize("is_1904", [False, True])
def test_dates_time_a_signal_that_stands_under_a_title(path, is_1904):
    def prepare(book):
        book.epoch = MAC_EPOCH if is_1904 else book.epoch
        book.active.merge_cells("B1:C1")

    moments = [(START + timedelta(seconds=row / 125), "dd/mm/yyyy hh:mm") for row in range(200)]
    rows = [
        [None, moment, (value, "0")] for moment, value in zip(moments, WAVE[:, 0], strict=False)
    ]
    top = [[None, "Theatre 3"], [], [None, "Time", "Fp1 [uV]"]]
    found = read_file(workbook(path, {"a": top + rows}, prepare))
    assert (found.stream.rate, found.recording.started) == (125, START)
    assert_allclose(found.samples[:, 0], WAVE[:200, 0])


def test_empty_cells_of_a_lone_column_are_time_that_passed(path):
    values = np.where(np.arange(200) // 50 == 1, np.nan, WAVE[:200, 0])
    rows = [["EEG"], *([None if np.isnan(value) else value] for value in values)]
    assert_allclose(read_file(workbook(path, {"a": rows}), rate=125).samples[:, 0], values)


@pytest.mark.parametrize(
    "cell",
    [
        lambda percent: (percent / 100, "0.0%"),
        lambda percent: (percent, '0.0"%"'),
        lambda percent: (percent, r"0.0\%"),
        lambda percent: str(percent).replace(".", ","),
    ],
)
def test_a_percentage_is_what_the_cell_shows(path, cell):
    rows = [GAS[0], *([time_s, cell(percent)] for time_s, percent in GAS[1:])]
    assert_allclose(
        read_file(workbook(path, {"a": rows}), role="gas").samples.T, [[1.5, 2.125, 2.5]]
    )


def test_times_of_day_run_over_midnight(path):
    rows = [["Time", "EtSEV"], *([((86_390 + 10 * row) / 86_400, "h:mm"), 2] for row in range(3))]
    assert_allclose(read_file(workbook(path, {"a": rows}), role="gas").times, [0, 10, 20])


@pytest.mark.parametrize(
    "cell",
    [
        lambda minute: time(9, minute),
        lambda minute: (time(9, minute), "h:mm AM/PM"),
        lambda minute: datetime(2024, 3, 21, 9, minute),
        lambda minute: timedelta(minutes=minute),
        lambda minute: (minute / 1440, "[h]:mm"),
        lambda minute: (minute / 1440, "mm:ss"),
        lambda minute: (minute, '0 "min"'),
    ],
)
def test_a_dose_is_timed_by_any_kind_of_cell(path, cell):
    rows = [HEAD, [cell(1), "propofol", 140, "mg"], [cell(5), "propofol", 1.125, "mg"]]
    assert doses(workbook(path, {"a": rows}))[0] == [(60, 140), (300, 1.125)]


def test_a_date_may_have_a_column_of_its_own(path):
    rows = [["date", *HEAD], [date(2024, 3, 21), time(9, 1), "propofol", 140, "mg"]]
    assert doses(workbook(path, {"a": rows}))[0] == [(60, 140)]


@pytest.mark.parametrize(("stored", "amount"), [(b"<v>140</v>", 140), (b"<v>0</v>", 0), (b"", 0)])
def test_a_formula_gives_its_result_unless_it_was_never_computed(path, stored, amount):
    workbook(path, {"a": [HEAD, [60, "propofol", "=2*70", "mg"]]})
    rewrite(path, b"</f>", b"</f>" + stored)
    if amount:
        assert doses(path)[0] == [(60, amount)]
    else:
        with pytest.raises(InputError, match="cell C2 has never been computed"):
            doses(path)


def test_a_merged_cell_counts_for_each_row_but_repeats_no_dose(path):
    def merge(book):
        for cells in ("B2:B5", "D2:D5", "A2:A3", "C2:C3", "A4:A5", "C4:C5"):
            book.active.merge_cells(cells)

    rows = [[*HEAD, "note"], DOSES[1], [None] * 4 + ["slowly"], [300, None, 30]]
    assert doses(workbook(path, {"a": rows}, merge))[0] == [(60, 140), (300, 30)]


def test_a_struck_out_dose_never_counts(path):
    def strike(book):
        for cell in book.active[3]:
            cell.font = Font(strike=True)

    with pytest.raises(InputError, match=r"line 3.*struck out"):
        doses(workbook(path, {"a": DOSES}, strike))


def test_a_cohort_keeps_its_codes_and_merged_subjects(path):
    rows = [["Study"], ["subject", "file", "age"], [(7, "000"), "a, 1.edf", 40.0], [None, "b.edf"]]
    workbook(
        path, {"Read me": [["By Ann"]], "Cases": rows}, lambda b: b["Cases"].merge_cells("A3:A4")
    )
    notes = []
    found = read_rows(path, ["file"], ["subject", "age"], notes.append)
    assert [list(row.cells.values()) for row in found] == [
        ["a, 1.edf", "007", "40"],
        ["b.edf", "007", ""],
    ]
    assert list(map(str, notes)) == ["book.xlsx: The sheet Cases is read, and not: Read me."]


def test_each_table_finds_its_own_sheet(path):
    summary = [["Mean RR", "EEG channels"], [950, 1]]
    workbook(path, {"Summary": summary, "Doses": DOSES, "Gas": GAS, "Heart": RR, "Brain": EEG})
    assert doses(path)[0] == [(60, 140), (300, 30)]
    assert read_file(path, role="gas").labels == ["EtSEV"]
    assert_allclose(read_file(path, role="rr").samples[:, 0], RR_MS)
    assert read_file(path, channels=("RR",)).labels == ["RR"]
    assert "The sheet Brain is read, and not: Summary, Doses, Gas, Heart." in read_file(path).notes


def test_of_several_patients_sheets_none_is_guessed(path):
    workbook(path, {"P01": DOSES, "P02": DOSES[:2], "Gas 1": GAS, "Gas 2": GAS})
    with pytest.raises(InputError, match="Several sheets hold such a table: P01, P02"):
        doses(path)
    with pytest.raises(InputError, match="Several sheets hold such a table: Gas 1, Gas 2"):
        read_file(path, role="gas")
    assert doses(path, code="p02")[0] == [(60, 140)]


def test_a_hidden_sheet_is_named_and_not_read(path):
    workbook(
        path, {"new": DOSES, "old": DOSES[:2]}, lambda b: setattr(b["old"], "sheet_state", "hidden")
    )
    found, notes = doses(path)
    assert len(found) == 2 and "and not: old (hidden)" in notes


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'<row r="4"', b'<row r="999999999"'),
        (b'<row r="4"><c r="A4"', b'<row r="1000000"><c r="XFD1000000"'),
        (b"<sheetData>", b"<sheetData>" + b" " * 2**26),
    ],
    ids=["rows", "cells", "bytes"],
)
def test_a_claim_of_a_huge_size_is_refused(path, old, new):
    rewrite(workbook(path, {"a": GAS}), old, new)
    with pytest.raises(InputError, match=r"may span|claims to unpack"):
        read_file(path, role="gas")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'ref="A1:B4"', b'ref="A1:A1"'),
        (b"</sheetData>", b'</sheetData><mergeCells><mergeCell ref="C1:XFD1048576"/></mergeCells>'),
    ],
)
def test_a_false_extent_changes_nothing(path, old, new):
    rewrite(workbook(path, {"a": GAS}), old, new)
    assert len(read_file(path, role="gas").samples) == 3


def test_an_old_or_locked_workbook_is_told_what_to_do(path):
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(InputError, match=r"or has a password\. Save it as CSV, or as \.xlsx"):
        doses(path)


def test_a_row_of_units_may_stand_under_merged_headings(path):
    rows = [
        HEAD[:3],
        [None, None, "mg"],
        [timedelta(minutes=-2), "propofol", 140],
        [60, "propofol", 9],
    ]
    workbook(
        path, {"a": rows}, lambda book: [book.active.merge_cells(at) for at in ("A1:A2", "B1:B2")]
    )
    assert doses(path)[0] == [(-120, 140), (60, 9)]


def test_a_cohort_may_have_a_row_of_units_and_a_total(path):
    rows = [
        ["file", "subject", "end_s"],
        [None, None, "(s)"],
        ["a.edf", "A", 5],
        ["Total", None, 5],
    ]
    [row] = read_rows(workbook(path, {"a": rows}), ["file", "subject"], ["end_s"])
    assert row.cells == {"file": "a.edf", "subject": "A", "end_s": "5"}


@pytest.mark.parametrize("cell", [lambda ms: ms, lambda ms: (ms / 86_400_000, "ss.000")])
def test_double_spaced_intervals_lose_no_time(path, cell):
    rows = [["RR"], *(row for interval in RR_MS for row in ([cell(interval)], []))]
    assert_allclose(read_file(workbook(path, {"a": rows})).times, RR_MS.cumsum() / 1000)
