"""The tables of one case end in its code, if it has one."""

import pytest

import apenmon
from apenmon.case.case import open_case
from apenmon.case.readings import export_summaries
from apenmon.case.results import export_csv
from apenmon.core.own_output import is_own_output
from apenmon.formats.readings import CsvSink
from apenmon.pipeline.reading import Reading
from apenmon.record.case_record import CaseRecord, RecordEditor
from apenmon.record.entries import PatientEntry
from tests.record.editing import editor_of
from tests.support import invoke, rows, settings, write_edf

CODE, CELL = "=A1", "'=A1"


def give_code(path):
    editor_of(open_case(path, settings())).add(PatientEntry(code=CODE))
    return path


def written(path):
    assert is_own_output(path)
    return rows(path.read_text("utf-8"))


@pytest.mark.parametrize(
    "command", [["analyze"], ["beats"], ["profile"], ["replay", "--headless", "--speed", 1000]]
)
def test_a_command_adds_the_code_and_changes_nothing_else(command, tmp_path):
    path, table = tmp_path / "rr.csv", tmp_path / "out.csv"
    path.write_text("rr_ms\n" + "".join(f"{800 + beat * 37 % 50}\n" for beat in range(70)))
    flags = [] if command == ["beats"] else ["--epoch", 50]
    assert invoke(*command, path, *flags, "-o", table).exit_code == 0
    plain = written(table)
    assert "code" not in plain[0]
    assert invoke(*command, give_code(path), *flags, "-o", table).exit_code == 0
    assert [[*row.items()] for row in written(table)] == [
        [*row.items(), ("code", CELL)] for row in plain
    ]
    assert {*apenmon.beats(path).code} == {*apenmon.analyze(path, epoch=50).code} == {CODE}


def test_exports_and_a_table_of_several_files_have_the_code(tmp_path):
    paths = [write_edf(tmp_path / f"{name}.edf", 10, ["EEG Fp1"]) for name in "ab"]
    case, table = open_case(give_code(paths[1]), settings()), tmp_path / "all.csv"
    assert invoke("analyze", *paths, "-o", table).exit_code == 0
    endings = {(*row.values(),)[-2:] for row in written(table)}
    assert endings == {("", "a.edf"), (CELL, "b.edf")}
    results = case.results()
    summaries = [case.readings_in(results).summarize("all", 0, 10)]
    for table in (
        export_csv(tmp_path / "readings.csv", results.snapshots(), [], code=CODE),
        export_summaries(tmp_path / "ranges.csv", summaries, CODE),
    ):
        assert {row["code"] for row in written(table)} == {CELL}


def test_a_growing_table_follows_a_code_that_is_given_corrected_and_removed(tmp_path):
    sink, editor = CsvSink(tmp_path / "live.csv"), RecordEditor(CaseRecord(), lambda _: None)
    for second, code in enumerate(("", "A1", "A2", "A2", "")):
        editor.add(PatientEntry(code=code))
        recorded = {"bis": 40.0} if second == 3 else {}
        sink.write([editor.record, Reading(second, "Fp1", "eeg", "ok", recorded=recorded)])
        table = written(tmp_path / "live.csv")
        assert [row.get("code") for row in table] == [code or None] * (second + 1)
    assert [row["bis"] for row in table] == ["", "", "", "40", ""]
    sink.close()
