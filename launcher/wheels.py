"""Gathers the wheels for another computer, which then installs with no network.

pip reads markers such as `sys_platform == "win32"` for the computer that it runs on, even with
--platform. So uv chooses the versions, and pip only downloads them.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

from launcher import pythons
from launcher.console import say
from launcher.environment import create_environment
from launcher.pip import last_lines, run_pip
from launcher.project import GATHERED_FOR, PLUGINS, ROOT, WHEELS, python_of

_OLDEST_MACOS = 12
_OLDEST_GLIBC = 35


def _linux(machine: str) -> tuple[str, list[str]]:
    tags = [f"manylinux_2_{minor}_{machine}" for minor in range(_OLDEST_GLIBC, 4, -1)]
    return f"{machine}-manylinux_2_{_OLDEST_GLIBC}", [*tags, f"manylinux2014_{machine}"]


PLATFORMS = {
    "windows": ("x86_64-pc-windows-msvc", ["win_amd64"]),
    "mac": ("aarch64-apple-darwin", [f"macosx_{_OLDEST_MACOS}_0_arm64"]),
    "mac-intel": ("x86_64-apple-darwin", [f"macosx_{_OLDEST_MACOS}_0_x86_64"]),
    "linux": _linux("x86_64"),
    "linux-arm": _linux("aarch64"),
}
"""Each one's name in uv, and its tags in pip."""


def gather_command(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="run.py wheels",
        description="Gather what apenmon and its plugins need, for a computer with no network.",
    )
    parser.add_argument("platform", choices=PLATFORMS)
    parser.add_argument("python", type=_version, help="that computer's Python, such as 3.13")
    parser.add_argument("-o", "--output", type=Path, default=WHEELS, metavar="FOLDER")
    parser.add_argument("--tests", action="store_true", help="also what `run.py test` needs")
    parser.add_argument(
        "--also", action="append", default=[], metavar="REQUIREMENT", help='such as "PyQt6<6.9"'
    )
    asked = parser.parse_args(arguments)
    folder = asked.output.resolve()
    say(f"Gathering the wheels for {asked.platform} and Python {asked.python}.")
    with tempfile.TemporaryDirectory(prefix="apenmon-", ignore_cleanup_errors=True) as scratch:
        create_environment(Path(scratch))
        python = python_of(Path(scratch))
        if failure := run_pip(python, "install", "uv>=0.9"):
            sys.exit(f"{last_lines(failure)}\n\nGathering needs a connection to the internet.")
        wanted = requirements(["test"] if asked.tests else []) + asked.also
        count = gather(python, wanted, asked.platform, asked.python, folder)
    copied = f"{ROOT} without .venv" if folder == WHEELS else "it beside run.py, named wheels,"
    say(f"{count} wheels are in {folder}. Copy {copied} to that computer, and start run.py there.")
    return 0


def requirements(extras: Sequence[str]) -> list[str]:
    """List what apenmon and every plugin need, and what pip needs to install their folders."""
    # hatchling asks for this only once it makes an editable install.
    wanted = ["editables~=0.3"]
    for folder in (ROOT, *(ROOT / "plugins" / name for name in PLUGINS)):
        tables = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))
        wanted += tables["build-system"]["requires"] + tables["project"]["dependencies"]
        for extra in extras:
            wanted += tables["project"].get("optional-dependencies", {}).get(extra, [])
    return wanted


def gather(python: Path, wanted: Sequence[str], platform: str, version: str, folder: Path) -> int:
    """Download a platform's wheels into `folder`, and count them. `python` has pip and uv."""
    uv_name, tags = PLATFORMS[platform]
    pins = _resolve(python, wanted, uv_name, version)
    target = ["--python-version", version, *(f"--platform={tag}" for tag in tags)]
    if failure := run_pip(python, "download", "--no-deps", "--dest", str(folder), *target, *pins):
        sys.exit(f"{last_lines(failure)}\n\nThe download failed: run the same command to go on.")
    note = folder / GATHERED_FOR
    earlier = note.read_text("utf-8").splitlines() if note.exists() else []
    note.write_text("\n".join(sorted({*earlier, f"{platform} {version}"})) + "\n", "utf-8")
    return len(pins)


def _resolve(python: Path, wanted: Sequence[str], uv_name: str, version: str) -> list[str]:
    settings = {
        "MACOSX_DEPLOYMENT_TARGET": f"{_OLDEST_MACOS}.0",
        # A hospital's proxy has its certificate in the system's store. uv has renamed this.
        "UV_SYSTEM_CERTS": "1",
        "UV_NATIVE_TLS": "1",
        **_index_of_pip(python),
    }
    done = subprocess.run(
        [
            *(str(python), "-m", "uv", "pip", "compile", "-", "--quiet", "--no-cache"),
            *("--no-header", "--no-annotate", "--only-binary", ":all:", "--prerelease", "disallow"),
            *("--python", str(python), "--python-platform", uv_name, "--python-version", version),
        ],
        input="\n".join(wanted),
        env=os.environ | settings,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if done.returncode:
        no_solution = "No solution" in done.stderr
        remedy = "name an older Python" if no_solution else "check the connection"
        sys.exit(f"{last_lines(done.stderr)}\n\nNo full set of wheels was found: {remedy}.")
    return done.stdout.split()


def _index_of_pip(python: Path) -> dict[str, str]:
    """Return the variable that gives uv the mirror in pip's settings, which uv does not read."""
    command = [str(python), "-m", "pip", "config", "list"]
    listed = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    # Sorted, so that the environment's setting comes first.
    found = re.search(r"^[^=]*\.index-url='(.+)'$", listed, re.MULTILINE)
    return {"UV_DEFAULT_INDEX": found[1]} if found else {}


def _version(text: str) -> str:
    found = re.fullmatch(r"3\.(\d+)(\.\d+)?", text)
    if not found or int(found[1]) < pythons.OLDEST[1]:
        raise argparse.ArgumentTypeError(f"{text} is no version from 3.{pythons.OLDEST[1]} on")
    return f"3.{found[1]}"
