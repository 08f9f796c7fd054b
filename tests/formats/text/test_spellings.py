"""However a table is saved, it gives the same values."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from apenmon.formats.text import cells as lines_module
from apenmon.formats.text import reader as reader_module
from apenmon.formats.text import table as spool_module
from tests.formats.text.tables import WAVE, read, table

VALUES = (WAVE[:300] * 40).round(2)
TIMES = np.arange(300) / 250
HEADER = "time,Fp1 [uV],Fp2 [uV]"
CLEAN = table(HEADER, [f"{time:.3f}" for time in TIMES], *VALUES.T)
BODY = CLEAN.removeprefix(HEADER + "\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_number(change, text=CLEAN):
    return re.sub(r"-?\d+\.\d+", lambda match: change(float(match[0])), text)


def grouped(mark, decimal):
    swap = str.maketrans({",": mark, ".": decimal})
    return each_number(lambda value: f"{value:,.3f}".translate(swap), CLEAN.replace(",", ";"))


SPELLINGS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "space after commas": CLEAN.replace(",", ", "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "decimal commas in quotes": each_number(lambda value: f'"{value}"'.replace(".", ",")),
    "decimal commas between commas": CLEAN.replace(".", ","),
    "thousands points": grouped(".", ","),
    "thousands commas": grouped(",", "."),
    "thousands spaces": grouped("\u202f", ","),
    "exponents": each_number(lambda value: f"{value:.8E}"),
    "typographic minus": CLEAN.replace("-", "−"),
    "brackets": each_number(lambda value: f"({-value})" if value < 0 else str(value)),
    "quotes": re.sub(r"[^,\n]+", lambda match: f'"{match[0]}"', CLEAN),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators on values": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "empty rows": CLEAN.replace("\n", "\n\n", 9) + " \n,,\n,,\n",
    "title": "Patient 12, left side\n\n" + CLEAN,
    "padded title": "Export,,\n2024-03-21,,\n,,\n" + CLEAN,
    "properties": "Subject,12\nDate,2024-03-21\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "groups above": "When,Signals,\n" + CLEAN,
    "row of units": "time,Fp1,Fp2\ns,uV,uV\n" + BODY,
    "row of dashes": HEADER + "\n-,-,-\n" + BODY,
    "commented header": "# " + CLEAN,
    "comments": CLEAN.replace("\n0.4", "\n# 5, 6, 7\n0.4"),
    "repeated header": CLEAN.replace("\n0.400", f"\n{HEADER}\n0.400"),
    "totals": CLEAN + "Total,1,2\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "zeros after a power cut": CLEAN + "\0" * 5000,
    "capitals": CLEAN.replace("time", "TIME").replace("uV", "UV"),
    "foreign heading": CLEAN.replace("time", "Время"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_table(tmp_path, spelling):
    found = read(tmp_path, SPELLINGS[spelling])
    assert_array_equal(found.samples, VALUES)
    assert_allclose(found.times, TIMES)
    assert (found.labels, found.stream.rate) == (["Fp1", "Fp2"], 250)
    assert {channel.unit for channel in found.stream.channels} == {"µV"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_the_encoding_does_not_matter(tmp_path, encoding):
    found = read(tmp_path, CLEAN.replace("uV", "µV"), encoding=encoding)
    assert_array_equal(found.samples, VALUES)
    assert found.stream.channels[0].unit == "µV"


@pytest.mark.parametrize("spelling", ["clean", "decimal commas", "totals", "empty rows"])
def test_blocks_and_the_temporary_file_leave_no_seams(tmp_path, monkeypatch, spelling):
    monkeypatch.setattr(lines_module, "BLOCK_CHARACTERS", 700)
    monkeypatch.setattr(spool_module, "IN_MEMORY_BYTES", 1000)
    found = read(tmp_path, SPELLINGS[spelling])
    assert_array_equal(found.samples, VALUES)
    assert_allclose(found.times, TIMES)


@pytest.mark.parametrize("row", [0, 150])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "-", "inf", "#DIV/0!", "about 3", "1_0", '"'])
def test_a_bad_cell_is_missing_and_keeps_its_place(tmp_path, row, cell):
    first = VALUES[:, 0].tolist()
    first[row] = cell
    found = read(tmp_path, table(HEADER, TIMES, first, VALUES[:, 1]))
    assert np.isnan(found.samples[row, 0])
    assert_array_equal(np.delete(found.samples, row, axis=0), np.delete(VALUES, row, axis=0))
    if cell in ("#DIV/0!", "about 3"):
        assert f"line {row + 2}: {cell!r}" in found.notes


def test_rows_that_ran_together_are_missing(tmp_path):
    found = read(tmp_path, CLEAN.replace("\n0.404", "0.404"))
    assert np.isnan(found.samples[100]).all()
    assert "too long for 3 column(s), the first on line 102" in found.notes


@pytest.mark.parametrize("cut", range(2, 16))
def test_a_cut_last_line_is_left_out(tmp_path, cut):
    text = each_number(lambda value: f"{value:.3f}")
    found = read(tmp_path, text[:-cut])
    assert_array_equal(found.samples, VALUES[:-1])
    assert "last line (301) is cut" in found.notes


def test_a_line_break_in_a_quoted_marker_makes_no_row(tmp_path):
    events = [""] * 300
    events[25] = '"eyes\nclosed, calm"'
    found = read(tmp_path, table(HEADER + ",event", TIMES, *VALUES.T, events))
    assert_array_equal(found.samples, VALUES)
    assert [(m.time_s, m.text) for m in found.recording.markers] == [(0.1, "eyes closed, calm")]


def test_thirds_beside_whole_numbers_are_not_thousands(tmp_path):
    found = read(tmp_path, "512\n512.333\n511.667\n513\n" * 5, rate=250)
    assert found.samples[:3, 0].tolist() == [512, 512.333, 511.667]


def test_whole_numbers_between_commas_are_columns(tmp_path):
    counts = np.random.default_rng(0).integers(100, 999, (100, 3))
    for width in (2, 3):
        found = read(tmp_path, table("", *counts.T[:width]), rate=250)
        assert_array_equal(found.samples, counts[:, :width])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        (HEADER + "\n", "no rows of numbers"),
        ("512,498\n510,499\n515,490\n", r"Line 1, '512,498', may be one number"),
        ("09:00:00,-0,12\n09:00:00,0,05\n", r"line 1, '-0,12' may be one number"),
        ("time,Fp1\n" + BODY, "Line 2 and most others have more cells"),
        (CLEAN + "time,Cz,Pz\n" + BODY, "Line 302 starts another table"),
        ("1," * 3000 + "\n" + "1," * 3000, "limit is 2048"),
        ("a\n" + "1" * 3_000_000, "Line 2 is longer than the limit"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_with_certainty_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, rate=250)


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(reader_module, "LARGEST_FILE_BYTES", 100)
    with pytest.raises(InputError, match="limit for text"):
        read(tmp_path, CLEAN)


def test_a_mark_that_nothing_settles_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"line 2, 1,200 may be 1.2 or 1200"):
        read(tmp_path, 'time_s,EtDES\n0,"1,200"\n5,"2,100"\n', role="gas")
    for text in ('time_s,EtDES\n0,"1,200"\n5,"0,900"\n', "time_s;EtDES\n0;1,200\n5;2,100\n"):
        assert read(tmp_path, text, role="gas").samples[0, 0] == 1.2
