import errno
import os
from pathlib import Path

import pytest

from apenmon.core.messages import InputError
from apenmon.formats.csv_output import check_writable, open_table


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("case.csv", "is an input"),
        ("other.EDF", "it is a recording"),
        ("missing/out.csv", "its folder does not exist"),
        ("", "is a folder"),
        ("x" * 300, "Cannot write"),
    ],
    ids=lambda text: text[:24],
)
def test_an_output_that_must_not_or_cannot_be_written_is_refused(tmp_path, name, cause):
    kept = [tmp_path / "case.csv", tmp_path / "other.EDF"]
    for path in kept:
        path.write_text("data")
    with pytest.raises(InputError, match=cause), open_table(tmp_path / name, kept[:1]):
        pass
    assert [path.read_text() for path in tmp_path.iterdir()] == ["data", "data"]


def test_the_check_changes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.csv").write_text("earlier")
    for name in ("old.csv", "new.csv", "-"):
        check_writable(Path(name))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.csv": "earlier"}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
@pytest.mark.timeout(20)
def test_the_check_does_not_open_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    check_writable(tmp_path / "pipe")  # with no reader, opening it would hang
    assert (tmp_path / "pipe").is_fifo()


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_all_or_nothing_keeps_the_earlier_table_if_the_new_one_is_cut_short(
    tmp_path, failure, raised
):
    path = tmp_path / "out.csv"
    with open_table(path, all_or_nothing=True) as table:
        table.write("whole")
    with pytest.raises(raised), open_table(path, all_or_nothing=True) as table:
        table.write("half")
        raise failure
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]
