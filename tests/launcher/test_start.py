"""run.py, in a copy of the checkout's top."""

import ast
import os
import shutil
import site
import subprocess
import sys
import venv
from hashlib import sha256

import pytest

from launcher.environment import _can_start, spell_paths_in_ascii
from launcher.project import python_of
from tests.support import ROOT

AS_PYTHON_3_9 = """
import runpy, sys
sys.version_info = (3, 9, 0)
runpy.run_path("run.py", run_name="__main__")
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "launcher", tmp_path / "launcher")
    for name in ("run.py", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "apenmon.py").write_text("import sys; print(sys.prefix, *sys.argv[1:])")
    return tmp_path.resolve()


def make_installed_environment(folder):
    venv.create(folder / ".venv", symlinks=os.name != "nt")
    stamp = sha256(os.fsencode(folder) + (folder / "pyproject.toml").read_bytes()).hexdigest()
    (folder / ".venv" / "installed").mkdir()
    (folder / ".venv" / "installed" / stamp).touch()


def start(folder, *arguments):
    """With no other Python on the path."""
    command = [sys.executable, *arguments]
    environment = os.environ | {"PATH": "", "PYTHONUTF8": "1"}
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )


@pytest.mark.parametrize("file", ["run.py", "launcher/console.py", "launcher/pythons.py"])
def test_what_gives_the_advice_has_no_newer_syntax(file):
    tree = ast.parse((ROOT / file).read_text("ascii"), feature_version=(3, 4))
    assert not any(isinstance(node, ast.JoinedStr | ast.Starred) for node in ast.walk(tree))
    assert not any(getattr(node, "returns", None) for node in ast.walk(tree))


def test_an_old_python_gets_a_sentence_or_hands_over_to_one_that_suits(copy):
    done = start(copy, "-c", AS_PYTHON_3_9, "demo")
    assert done.returncode == 1
    (sentence,) = done.stderr.splitlines()
    assert "too old for apenmon: install the 64-bit Python 3." in sentence
    make_installed_environment(copy)
    assert start(copy, "-c", AS_PYTHON_3_9, "demo").stdout.strip() == f"{copy / '.venv'} demo"


def test_an_earlier_environment_starts_even_if_it_cannot_be_updated(copy):
    make_installed_environment(copy)
    done = start(copy, "run.py", "info", "a b")
    assert (done.stdout.strip(), done.stderr) == (f"{copy / '.venv'} info a b", "")
    with (copy / "pyproject.toml").open("a") as file:
        file.write("# changed\n")
    done = start(copy, "run.py", "demo")
    assert (done.returncode, done.stdout.split()[-1]) == (0, "demo")
    assert "The update failed" in done.stderr


def test_a_version_unpacked_over_another_is_refused(copy):
    make_installed_environment(copy)
    (copy / "apenmon" / "pipeline" / "eeg").mkdir(parents=True)
    (copy / "apenmon" / "pipeline" / "eeg" / "__init__.py").touch()
    assert start(copy, "run.py", "demo").returncode == 0
    (copy / "apenmon" / "pipeline" / "eeg.py").touch()
    done = start(copy, "run.py", "demo")
    assert (done.returncode, done.stdout) == (1, "")
    assert f"Delete the folder {copy / 'apenmon'}," in done.stderr


def test_an_environment_whose_python_has_gone_is_known(copy):
    make_installed_environment(copy)
    environment = copy / ".venv"
    assert _can_start(environment)
    (environment / "pyvenv.cfg").write_text(f"home = {copy / 'gone'}\n")
    if os.name != "nt":
        python_of(environment).unlink()
        python_of(environment).symlink_to(copy / "gone" / "python3.11")
    assert not _can_start(environment)


def test_a_folder_outside_ascii_is_found_whatever_the_code_page(tmp_path, monkeypatch):
    (packages := tmp_path / "Зоя" / ".venv" / "Lib" / "site-packages").mkdir(parents=True)
    (file := packages / "_editable_impl_apenmon.pth").write_text(str(tmp_path / "Зоя"), "utf-8")
    spell_paths_in_ascii(packages)
    assert file.read_bytes().isascii()
    monkeypatch.setattr(sys, "path", list(sys.path))
    site.addsitedir(str(packages))
    assert sys.path[-1] == str(tmp_path / "Зоя")


def test_run_py_alone_says_to_unpack_the_rest(tmp_path):
    shutil.copy(ROOT / "run.py", tmp_path)
    assert "Unpack the whole zip file" in start(tmp_path, "-S", "-E", "run.py").stderr
