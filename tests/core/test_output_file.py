import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from apenmon.core.messages import InputError
from apenmon.core.output_file import OutputFile, distinct_names
from apenmon.formats.csv_output import open_table

BEATS = b"time_s,rr_ms,label\n1,800,normal\n"
NEW = b"time_s,rr_ms,label\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permissions")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def made(path, content=b"data", mode=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    if mode is not None:
        path.chmod(mode)
    return path


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("case.csv", "is an input"),
        ("other.EDF", "it is a recording"),
        ("bis.spa", "it is a recording"),
        ("missing/out.csv", "its folder does not exist"),
        ("case.csv.edits.jsonl", "a case's edits"),
        ("", "is a folder"),
        ("x" * 300, "Cannot write"),
    ],
    ids=lambda text: text[:24],
)
def test_an_output_that_must_not_or_cannot_be_written_is_refused(tmp_path, name, cause):
    source, _ = made(tmp_path / "case.csv", BEATS), made(tmp_path / "other.EDF")
    made(tmp_path / "bis.spa")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        OutputFile(tmp_path / name, [source], force=True).write(NEW)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("source", "other"),
    [
        ("122.hea", "122.dat"),
        ("122", "122.atr"),
        ("122.dat", "122.hea"),
        ("122.hea", "samples.bin"),
        ("122.hea", "part_1.dat"),
        ("a.vhdr", "a.VMRK"),
        ("a.set", "a.fdt"),
        ("a.edf", "a.edf.edits.jsonl"),
        ("sub-01_task-a_eeg.edf", "sub-01_task-a_events.tsv"),
        ("sub-01_task-a_eeg.edf", "sub-01_task-a_eeg.json"),
        ("EEG1WaveExport.csv", "S5DataExport.csv"),
        (".", "notes.txt"),
        (".", "sub-01/eeg/notes.txt"),
    ],
)
def test_not_even_force_replaces_a_part_of_the_recording(tmp_path, source, other):
    made(tmp_path / "122.hea", b"122 1 360\nsamples.bin 212\npart_1 900\n")
    for name in {source, other} - {".", "122", "122.hea"}:
        made(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"read|a case's edits"):
        OutputFile(tmp_path / other, [tmp_path / source], force=True).write(NEW)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "content",
    [
        b"800\n810\n",
        b"time_s,rr_ms\n1,800\n",
        BEATS.replace(b"\n", b"\r\n"),
        b"time_s,channel,quality,apen,r,apen_fixed,trend,sef95,my notes\r\n",
        b"time_s,rr_ms,label,my_score\n1,800,normal,5\n",
        b"time_s,channel,quality,m,rule,r,apen,shortfall\n",  # ours, but of another kind
        b"subject,reason\ns1,moved\n",
        b"<!DOCTYPE html><p>Made with apenmon 0.1.0</p>",
        b"%PDF-1.4 /Creator (Matplotlib v3) /Title (Figure 1)",
    ],
)
def test_a_users_file_is_replaced_only_by_force(tmp_path, content):
    path, source = made(tmp_path / "a-left-out.csv", content), made(tmp_path / "a-left-out.edf")
    with pytest.raises(InputError, match="use --force"):
        OutputFile(path, [source], force=False).write(NEW)
    with pytest.raises(InputError, match=r"another name\.$"):
        OutputFile(path, [source]).write(NEW)
    assert path.read_bytes() == content
    OutputFile(path, [source], force=True).write(NEW)
    assert path.read_bytes() == NEW


@pytest.mark.parametrize(
    "content",
    [
        b"",
        BEATS,
        # The marks that version 0.1.0 left.
        b'<!DOCTYPE html>\n<html lang="en">\n<p class="eyebrow">apenmon 0.1.0 ',
        b"%PDF-1.4" + bytes(10**5) + b"/Creator (Matplotlib v3.11.2)\n/Title (Case report: a.edf)",
        b"%PDF-1.4\n/Creator (\xfe\xff" + "apenmon".encode("utf-16-be") + b")",
        b'<?xml version="1.0"?>\n<svg>\n <title>SIMULATED: Case report: a.edf</title>',
        b"\x89PNG\r\n\x1a\n" + bytes(90) + b"tEXtTitle\0Case report: a.edf",
    ],
    ids=range(7),
)
def test_an_empty_file_or_an_earlier_output_is_replaced(tmp_path, content):
    new = NEW if content == BEATS else b"%PDF /Author (apenmon)"
    OutputFile(made(tmp_path / "out", content)).write(new)
    assert contents(tmp_path) == {tmp_path / "out": new}


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    with pytest.raises(InputError, match="not an earlier output"), open_table(tmp_path / "a.csv"):
        made(tmp_path / "a.csv")
    assert contents(tmp_path) == {tmp_path / "a.csv": b"data"}


def test_the_check_changes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made(Path("old.csv"), BEATS)
    for name in ("old.csv", "new.csv", "-"):
        OutputFile(Path(name)).check()
    assert contents(tmp_path) == {tmp_path / "old.csv": BEATS}


@posix
@pytest.mark.timeout(20)
def test_a_pipe_is_not_opened_by_the_check_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    output = OutputFile(pipe).check()  # with no reader, opening it would hang
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        output.write(NEW)
        assert reader.read() == NEW
    assert pipe.is_fifo()


@posix
def test_a_file_that_the_shell_has_opened_is_added_to(tmp_path):
    with made(tmp_path / "log").open("ab") as log:
        OutputFile(Path(f"/dev/fd/{log.fileno()}")).write(NEW)
    assert contents(tmp_path) == {tmp_path / "log": b"data" + NEW}


@posix
def test_a_link_is_followed_both_to_refuse_and_to_write(tmp_path):
    target, link = made(tmp_path / "far" / "a.csv", BEATS), tmp_path / "link.csv"
    link.symlink_to(target)
    (tmp_path / "hard.csv").hardlink_to(target)
    for path in (link, tmp_path / "hard.csv"):
        with pytest.raises(InputError, match="is an input"):
            OutputFile(path, [target], force=True).check()
    OutputFile(link).write(NEW)
    assert link.is_symlink()
    assert target.read_bytes() == NEW


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_the_earlier_table_stays_if_the_new_one_is_cut_short(tmp_path, failure, raised):
    path = made(tmp_path / "out.csv", BEATS)
    with pytest.raises(raised), open_table(path) as table:
        table.write("half")
        raise failure
    assert contents(tmp_path) == {path: BEATS}


@posix
@pytest.mark.parametrize(
    ("failure", "status"),
    [
        ("os.kill(os.getpid(), signal.SIGTERM)", -signal.SIGTERM),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)); file.write(bytes(200))", 1),
    ],
)
def test_termination_or_a_full_disk_leaves_no_cut_file(tmp_path, failure, status):
    path = made(tmp_path / "out.csv", BEATS)
    script = f"""
import os, pathlib, resource, signal
from apenmon.core.output_file import OutputFile
output = OutputFile(pathlib.Path({str(path)!r}))
with output.open() as file, output.beside("other.csv").open():
    {failure}; file.flush()
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == status
    assert contents(tmp_path) == {path: BEATS}


@posix
@pytest.mark.parametrize(
    ("modes", "expected"),
    [
        ({}, 0o644),
        ({"in/a.hea": 0o444}, 0o644),
        ({"in/a.hea": 0o640}, 0o640),
        ({"in/a.dat": 0o600}, 0o600),
        ({"doses.csv": 0o600}, 0o600),
        ({"in": 0o700}, 0o600),
        ({"out.csv": 0o600}, 0o600),
    ],
)
def test_an_output_is_as_private_as_the_most_private_input(tmp_path, modes, expected):
    before = os.umask(0o022)
    try:
        for name in ("in/a.hea", "in/a.dat", "doses.csv", "out.csv"):
            made(tmp_path / name, BEATS)
        for name, mode in modes.items():
            (tmp_path / name).chmod(mode)
        OutputFile(tmp_path / "out.csv", [tmp_path / "in/a.hea", tmp_path / "doses.csv"]).write(NEW)
        OutputFile(tmp_path / "live.csv", [tmp_path / "doses.csv"], is_live=True).write(NEW)
    finally:
        os.umask(before)
    assert (tmp_path / "out.csv").stat().st_mode & 0o777 == expected
    assert (tmp_path / "live.csv").stat().st_mode & 0o777 == 0o600


@posix
def test_an_output_is_as_private_as_a_recording_deep_in_its_folder(tmp_path):
    made(tmp_path / "usb/DH03050900/a.r2a", mode=0o600)
    OutputFile(tmp_path / "out.csv", [tmp_path / "usb"]).write(NEW)
    assert (tmp_path / "out.csv").stat().st_mode & 0o777 == 0o600


def test_paths_become_names_and_other_slashes_stay(tmp_path):
    inputs = [tmp_path / "Jo Smith" / "a.edf", Path("../ward/b.edf"), Path("x/c"), Path("y/c")]
    text = f"{inputs[0]} ({inputs[0]}.edits.jsonl), {inputs[1]}, {inputs[2]}: 5 mg/kg/h, 1/2"
    redacted = OutputFile(Path("r.html"), inputs).without_folders(text)
    assert redacted == f"a.edf (a.edf.edits.jsonl), b.edf, {inputs[2]}: 5 mg/kg/h, 1/2"
    quoted = inputs[0].as_posix().replace("/", "\\\\")
    assert (
        OutputFile(Path("r.html"), inputs).without_folders(f'gas = "{quoted}"') == 'gas = "a.edf"'
    )


def test_files_get_only_the_folders_that_tell_them_apart(tmp_path):
    paths = [tmp_path / name for name in ("x/a.edf", "y/a.edf", "y/b.edf", "y/b.edf")]
    assert distinct_names(paths) == ["x/a.edf", "y/a.edf", "b.edf", "b.edf"]
