"""No command loses a file, and none gives away more than its recording does."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from apenmon.analysis import batch
from apenmon.analysis.compare.run import COMPARISON_TABLES
from apenmon.analysis.study.tables import STUDY_TABLES
from apenmon.core.messages import InputError
from apenmon.core.output_file import OutputFile
from apenmon.core.own_output import is_own_output, output_kind
from apenmon.formats.labels import INDEX_NAMES
from apenmon.formats.readings import CsvSink
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.record.entries import SETUP_KEY, Edit, SetupEntry
from tests.record.editing import store_beside
from tests.report.pages import sheets
from tests.support import invoke, rows, run, write_edf

COMMANDS = {
    "analyze a.edf -o out.csv": "out.csv",
    "analyze a.edf b.edf --jobs 1 -o out.csv": "out.csv",
    "beats rr.txt --kind rr -o out.csv": "out.csv",
    "events a.edf --originals -o out.csv": "out.csv",
    "profile a.edf -o out.csv": "out.png",
    **{f"report a.edf -o out.{kind}": f"out.{kind}" for kind in ("pdf", "html", "svg", "png")},
    "study a.edf b.edf -o out.html": "out-cases.csv",
    "compare table.csv -o out.html": "out-conditions.csv",
    "replay a.edf --headless --speed 1000 -o out.csv": "out.csv",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "Jo Smith").mkdir()
    monkeypatch.chdir(folder)
    shutil.copy(write_edf(folder / "a.edf", labels=["EEG"]), "b.edf")
    np.savetxt("rr.txt", np.random.default_rng(0).normal(800, 20, 60), fmt="%.0f")
    Path("table.csv").write_text("subject,condition,file\ns,rest,a.edf\ns,task,b.edf\n")
    for path in folder.iterdir():
        path.chmod(0o600)
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("command", "name"), COMMANDS.items())
def test_a_users_file_stops_a_command_which_with_force_leaves_its_own(folder, command, name):
    inputs = set(folder.iterdir())
    Path(name).write_text("my own notes")
    before = contents(folder)
    refusal = invoke(*command.split()).exception
    assert isinstance(refusal, InputError)
    assert refusal.cause.code == "not_our_output"
    assert contents(folder) == before

    assert invoke(*command.split(), "--force").exit_code == 0
    for path in set(folder.rglob("*")) - inputs:
        if path.is_dir():
            assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o700
            continue
        assert is_own_output(path), path
        assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600


def test_a_screenshot_is_guarded_and_known_again(folder):
    Path("view.png").write_text("my own notes")
    command = ["review", "a.edf", "--headless", "--screenshot", "view.png"]
    assert "--force" in str(invoke(*command).exception)
    assert run(*command, "--force").returncode == 0
    assert is_own_output(Path("view.png"))


def test_simulated_cases_can_be_written_twice(folder):
    command = ["simulate", "-o", "made.edf", "--drug", "propofol"]
    assert invoke(*command).exit_code == invoke(*command).exit_code == 0
    for force in ([], ["--force"]):
        refusal = str(invoke("simulate", "-o", "a.edf", *force).exception)
        assert refusal.endswith("it is a recording. Choose another name.")
    assert Path("a.edf").read_bytes() == Path("b.edf").read_bytes()


def test_only_the_whole_header_of_the_same_kind_is_replaced(folder):
    command, table = ["analyze", "a.edf", "-o", "t.csv"], Path("t.csv")
    for more in ([], ["b.edf", "--jobs", "1"], ["--measure", "none"], []):
        assert invoke(*command, *more).exit_code == 0
    header = table.read_text().partition("\n")[0]
    for text, arguments in [
        (f"{header},my_score", command),
        (header.replace(",clock", ",my_score,clock"), command),
        ("time_s,rr_ms,label", ["events", *command[1:]]),
        ("time_s,rr_ms,label", ["replay", "--headless", *command[1:]]),
    ]:
        table.write_bytes(f"{text}\n".encode())
        assert invoke(*arguments).exception.cause.code == "not_our_output"
        assert table.read_text() == f"{text}\n"
    table.write_bytes(f"{header.replace(',agent', '')}\n".encode())  # as 0.1.0 wrote it
    assert invoke(*command).exit_code == 0


@pytest.mark.parametrize("is_live", [False, True])
def test_a_full_disk_brings_the_earlier_table_back_or_leaves_whole_rows(tmp_path, is_live):
    resource, path = pytest.importorskip("resource"), tmp_path / "t.csv"
    CsvSink(path).close()
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    sink = CsvSink(OutputFile(path, is_live=is_live))
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large" if is_live else "the earlier table again"):
            sink.write([Reading(float(time_s), "A", "eeg", "ok") for time_s in range(99)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    sink.close()
    assert contents(tmp_path).keys() == before.keys()
    assert (contents(tmp_path) == before) != is_live
    assert path.read_bytes().endswith(b"\n")


def test_a_pattern_after_the_output_flag_destroys_no_recording(folder):
    shutil.copy("rr.txt", "other.txt")
    before = contents(folder)
    assert "Refusing" in str(
        invoke("analyze", "--kind", "rr", "-o", "other.txt", "rr.txt").exception
    )
    assert contents(folder) == before


@pytest.mark.parametrize("command", ["analyze", "study", "compare", "report"])
def test_no_output_holds_a_full_path(folder, command):
    paths = [folder / name for name in ("a.edf", "b.edf", "missing.edf")]
    lines = [f"s{number // 2},c{number % 2},{path}" for number, path in enumerate(paths)]
    Path("table.csv").write_text("\n".join(["subject,condition,file", *lines]))
    Path("gas.csv").write_text("time_s,EtSEV (%)\n0,1\n10,2\n20,2\n")
    Path("doses.csv").write_text("time_s,drug,amount,unit\n5,propofol,100,mg\n")
    tables = ["--gas", folder / "gas.csv", "--doses", folder / "doses.csv"]
    given = {"compare": [folder / "table.csv"], "report": [paths[0], *tables]}.get(command, paths)
    invoke(command, *given, "-o", "out.csv" if command == "analyze" else "out.html")
    texts = [*folder.glob("out*.csv"), *folder.glob("out.html"), *folder.glob("out-figures/*")]
    written = "".join(path.read_text("utf-8") for path in texts)
    written += "".join(sheet for path in folder.glob("out.pdf") for sheet in sheets(path))
    assert "a.edf" in written
    assert command not in ("study", "compare") or "missing.edf" in written
    assert "Smith" not in written


def test_an_unexpected_error_fails_only_its_own_file(folder, monkeypatch):
    open_case = batch.open_case
    monkeypatch.setattr(
        batch,
        "open_case",
        lambda path, settings: open_case(path, settings) if path.stem == "b" else 1 / 0,
    )
    result = invoke("analyze", "a.edf", "b.edf", "--jobs", 1)
    assert result.exit_code == 2
    assert {row["file"] for row in rows(result.stdout)} == {"b.edf"}


def test_a_live_table_keeps_the_earlier_one_until_it_has_a_reading_and_then_grows(tmp_path):
    path = tmp_path / "live.csv"

    def times():
        return [row["time_s"] for row in rows(path.read_text())]

    for written in (["1", "2"], [], ["3", "4"]):
        earlier, sink = times() if path.exists() else [], CsvSink(path)
        assert times() == earlier
        for count, time_s in enumerate(written, 1):
            sink.write([Reading(float(time_s), "A", "eeg", "ok")])
            assert times() == written[:count]
        sink.close()
        assert times() == (written or earlier)


def test_a_table_that_the_record_names_is_an_input(folder):
    Path("doses.csv").write_text("time_s,drug,amount,unit\n5,propofol,100,mg\n")
    store_beside(folder / "a.edf", Edit(key=SETUP_KEY, entry=SetupEntry(doses="./doses.csv")))
    assert "is an input" in str(invoke("analyze", "a.edf", "-o", "doses.csv", "--force").exception)


@pytest.mark.parametrize("kind", ["eeg", "ecg"])
def test_every_table_of_a_group_is_known_again(tmp_path, kind):
    labels = dict.fromkeys([*COLUMNS, *INDEX_NAMES, "sample_entropy"])
    group = SimpleNamespace(kind=kind, labels=labels, other_channels=[])
    for name, rows_of in (STUDY_TABLES | COMPARISON_TABLES).items():
        path = tmp_path / f"r-{name}.csv"
        path.write_bytes(f"{','.join(next(rows_of(group)))}\n".encode())
        assert output_kind(path) == {"events": "study events"}.get(name, name)
