import sys
from pathlib import Path

import pytest

from launcher import pip, pythons
from launcher.project import GATHERED_FOR
from tests.launcher.packages import write_source_release, write_wheel

pytest.importorskip("pip")
PYTHON = Path(sys.executable)
NO_NUMBA = "ERROR: No matching distribution found for numba>=0.61"


def install(name, folder):
    return pip.pip_install(PYTHON, ["--target", str(folder / "site"), name], folder / "my wheels")


def test_an_older_wheel_is_taken_and_a_source_release_is_never_run(index, tmp_path):
    write_wheel(index, "engine", "1.0")
    write_source_release(index, "engine", "2.0", f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert install("engine", tmp_path) is None
    assert (tmp_path / "site" / "engine-1.0.dist-info").exists()
    failure = install("engine>=2", tmp_path)
    assert pip.lacks_wheels(failure)
    assert not (tmp_path / "ran").exists()


def test_the_folder_of_wheels_comes_before_the_index(index, tmp_path):
    write_wheel(index, "engine", "1.0")
    (index / "engine").rename(tmp_path / "my wheels")
    write_wheel(index, "engine", "2.0")
    assert install("engine", tmp_path) is None
    assert [path.name for path in (tmp_path / "site").iterdir()] == ["engine-1.0.dist-info"]


def test_each_failure_has_its_sentence(tmp_path, monkeypatch):
    monkeypatch.setattr(pythons, "newest", lambda: (3, 99))
    assert pip.advice(NO_NUMBA, tmp_path).startswith("numba has no ready-made build for Python 3.")
    assert "disk is full" in pip.advice("[Errno 28] No space left on device", tmp_path)
    monkeypatch.setattr(pythons, "newest", lambda: (3, 10))
    assert "too new" in pip.advice(NO_NUMBA, tmp_path)
    assert "install the 64-bit Python 3.10" in pip.advice(NO_NUMBA, tmp_path)
    offline = f"WARNING: Retrying (Retry(total=1)) after connection broken\n{NO_NUMBA}"
    assert "connect to the internet, or run `python run.py wheels" in pip.advice(offline, tmp_path)
    (tmp_path / GATHERED_FOR).write_text("mac 3.12\n")
    assert "gathered for mac 3.12" in pip.advice(offline, tmp_path)
    monkeypatch.setattr(pip.sysconfig, "get_platform", lambda: "win-arm64")
    assert "install the x64 Python" in pip.advice(NO_NUMBA, tmp_path)
