import errno
import subprocess
import sys

import pytest

from apenmon.core import system
from apenmon.core.system import LockableFile

HOLDER = """
import sys
from apenmon.core import system
system._LOCKS_BAR_READERS = {beside}
file = system.LockableFile(sys.argv[1], "r+")
print(file.try_lock(), flush=True)
sys.stdin.read()
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs links and flock")


@pytest.fixture(params=sorted({sys.platform == "win32", True}), ids="beside={}".format)
def path(request, tmp_path, monkeypatch):
    """A file, locked in this system's way and in that of Windows."""
    monkeypatch.setattr(system, "_LOCKS_BAR_READERS", request.param)
    (tmp_path / "a.xdf").write_bytes(b"XDF:")
    return tmp_path / "a.xdf"


def is_free(path):
    with LockableFile(path, "r+") as file:
        return file.try_lock()


def test_it_keeps_out_a_writer_but_no_reader_until_its_holder_is_killed(path, spawn):
    script = HOLDER.format(beside=system._LOCKS_BAR_READERS)
    holder = spawn(
        sys.executable, "-c", script, path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert holder.stdout.readline().strip() == b"True"
    assert not is_free(path)
    assert path.read_bytes() == b"XDF:"
    holder.kill()
    holder.wait(60)
    assert is_free(path)


@posix_only
def test_it_holds_through_a_symbolic_link_until_the_file_is_closed(path):
    (link := path.with_name("link.xdf")).symlink_to(path)
    with LockableFile(path, "r+") as file:
        assert file.try_lock()
        assert not is_free(link)
    assert is_free(link)


@posix_only
def test_a_drive_with_no_locks_can_still_be_written(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert is_free(path)


def test_it_leaves_nothing_beside_the_file(tmp_path):
    with LockableFile(tmp_path / "a.xdf", "x+") as file:
        assert file.try_lock()
    assert [path.name for path in tmp_path.iterdir()] == ["a.xdf"]
