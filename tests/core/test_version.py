import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from apenmon import __version__

ROOT = Path(__file__).parents[2]
needs_git = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")


def copy_files(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)


def git(folder, *arguments):
    identity = ["-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *identity, *arguments], cwd=folder, text=True).strip()


def commit_all(folder):
    git(folder, "init", "--quiet")
    git(folder, "add", ".")
    git(folder, "commit", "--quiet", "--message", "First")
    return git(folder, "rev-parse", "HEAD")[:7]


def described(home, **environment):
    program = "import runpy, sys; print(runpy.run_path(sys.argv[1])['describe_version']())"
    command = [sys.executable, "-c", program, home / "apenmon/core/version.py"]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "Zoë's copy"
    copy_files(folder, "apenmon/core/version.py", "launcher/pythons.py", ".gitattributes")
    if "$Format:" not in (ROOT / "apenmon/core/version.py").read_text("utf-8"):
        pytest.skip("this copy is itself an archive")
    return folder


@needs_git
def test_a_checkout_names_its_commit_and_says_if_it_is_modified(checkout):
    commit = commit_all(checkout)
    (checkout / "readings.csv").touch()
    assert described(checkout) == f"{__version__} (commit {commit})"
    (checkout / "launcher/pythons.py").write_text("")
    assert described(checkout) == f"{__version__} (commit {commit}, modified)"


@needs_git
def test_a_checkout_without_git_or_without_a_commit_gives_the_version_alone(checkout):
    git(checkout, "init", "--quiet")
    assert described(checkout) == __version__
    commit_all(checkout)
    assert described(checkout, PATH=str(checkout)) == __version__


@needs_git
def test_an_archive_names_its_commit(checkout, tmp_path):
    commit = commit_all(checkout)
    git(checkout, "archive", "--output", tmp_path / "apenmon.zip", "HEAD")
    shutil.unpack_archive(tmp_path / "apenmon.zip", tmp_path / "unpacked")
    assert described(tmp_path / "unpacked") == f"{__version__} (commit {commit})"


@needs_git
@pytest.mark.parametrize("place", [".", ".venv/lib/site-packages"])
def test_the_commit_of_a_repository_that_only_holds_apenmon_is_not_given(checkout, tmp_path, place):
    study = tmp_path / "study"
    shutil.copytree(checkout / "apenmon", study / place / "apenmon")
    commit_all(study)
    assert described(study / place) == __version__


@pytest.mark.parametrize(
    ("origin", "ending"),
    [
        (json.dumps({"vcs_info": {"vcs": "git", "commit_id": "1a2b3c4d5e"}}), " (commit 1a2b3c4)"),
        (json.dumps({"dir_info": {}}), ""),
        ("damaged", ""),
    ],
)
def test_an_install_from_a_git_url_names_its_commit(checkout, origin, ending):
    (checkout / "apenmon-0.2.0.dist-info").mkdir()
    (checkout / "apenmon-0.2.0.dist-info/direct_url.json").write_text(origin)
    assert described(checkout) == __version__ + ending
