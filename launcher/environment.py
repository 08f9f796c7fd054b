"""Makes the .venv, and keeps what is installed there up to date."""

import os
import re
import subprocess
import sys
import venv
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from launcher import pythons
from launcher.console import say
from launcher.pip import advice, lacks_wheels, last_lines, pip_install
from launcher.project import ENVIRONMENT, PYTHON, ROOT, WHEELS, python_of

Target = tuple[Path, str]
"""A folder with a pyproject.toml, and its extras."""

APENMON: Target = (ROOT, "")
_STAMPS = ENVIRONMENT / "installed"
_LSL_PROBLEM = "from apenmon.core.liblsl import lsl_problem; print(lsl_problem() or '', end='')"


def is_installed(*targets: Target) -> bool:
    return _can_start(ENVIRONMENT) and all(_stamp(target).exists() for target in targets)


def install(*targets: Target) -> None:
    """Install each, unless that was done since its pyproject.toml changed."""
    if is_installed(*targets):
        return
    is_first = not (_can_start(ENVIRONMENT) and any(_STAMPS.glob("*")))
    if is_first:
        _create()
    missing = [target for target in targets if not _stamp(target).exists()]
    say("Installing into .venv. This takes a few minutes, once.")
    # With no network, an update is tried at each start, so it must give up soon.
    is_update = not is_first and targets == (APENMON,)
    failure = pip_install(PYTHON, _editable(missing) + ["--retries", "0"] * is_update, WHEELS)
    spell_paths_in_ascii(ENVIRONMENT / "Lib" / "site-packages")
    if failure is None:
        for target in missing:
            _stamp(target).touch()
        if is_first and (problem := ask(_LSL_PROBLEM)):
            say(problem)
    elif is_update:
        # A laptop in theatre may be offline when it first starts a newer version.
        say(f"The update failed, so the libraries from before are used. {advice(failure, WHEELS)}")
    else:
        say(last_lines(failure) + "\n")
        if is_first and lacks_wheels(failure) and sys.version_info[:2] > pythons.newest():
            sys.exit(pythons.hand_over(advice(failure, WHEELS)))
        sys.exit(advice(failure, WHEELS))


def ask(program: str) -> str:
    """Run a Python program in the environment, and return what it prints."""
    command = [str(PYTHON), "-P", "-X", "utf8", "-c", program]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, encoding="utf-8", errors="replace", check=False
    )
    return done.stdout.strip()


def spell_paths_in_ascii(site_packages: Path) -> None:
    """Rewrite our .pth files with paths relative to site-packages, if they are not ASCII.

    hatchling writes them in UTF-8, and Python 3.11 reads them in Windows's code page, so a folder
    such as C:/Users/Zoë would not be found.
    """
    for file in site_packages.glob("*apenmon*.pth"):
        if not (content := file.read_bytes()).isascii():
            folders = content.decode("utf-8", "replace").splitlines()
            file.write_text("\n".join(os.path.relpath(path, site_packages) for path in folders))


def create_environment(folder: Path, *, clear: bool = False) -> None:
    try:
        venv.create(folder, clear=clear, with_pip=True, symlinks=os.name != "nt")
    except OSError as error:
        sys.exit(
            f"Cannot create {folder} ({error.strerror or error}): close apenmon if it is running, "
            "or move its folder to one of your own, such as Documents."
        )
    except (subprocess.CalledProcessError, SystemExit):
        sys.exit("This Python lacks pip: on Debian or Ubuntu, run `sudo apt install python3-venv`.")


def _create() -> None:
    # One that we did not make, or that is running this, is added to and never emptied.
    is_running = Path(sys.prefix).resolve() == ENVIRONMENT.resolve()
    if not is_running or not _STAMPS.is_dir():
        create_environment(ENVIRONMENT, clear=_STAMPS.is_dir() and not ENVIRONMENT.is_symlink())
    _STAMPS.mkdir(exist_ok=True)


def _can_start(environment: Path) -> bool:
    """Tell whether an environment still runs: its Python may be gone, or another computer's."""
    with suppress(OSError):
        if _looks_whole(environment):
            return True
    # It is about to be emptied, so the files' word is not enough.
    try:
        trial = [str(python_of(environment)), "-I", "-c", "import pip"]
        return subprocess.run(trial, capture_output=True, check=False).returncode == 0
    except OSError:
        return False


def _looks_whole(environment: Path) -> bool:
    settings = (environment / "pyvenv.cfg").read_text("utf-8", "replace")
    home = re.search(r"^home = (.+)$", settings, re.MULTILINE)
    if os.name == "nt":
        has_base = home is not None and Path(home[1], "python.exe").exists()
        return has_base and (environment / "Scripts/python.exe").exists()
    python = (environment / "bin/python").resolve()
    names_version = re.fullmatch(r"python3\.\d+", python.name)
    return python.exists() and (not names_version or (environment / "lib" / python.name).is_dir())


def _stamp(target: Target) -> Path:
    folder, extras = target
    content = os.fsencode(folder) + extras.encode() + (folder / "pyproject.toml").read_bytes()
    return _STAMPS / sha256(content).hexdigest()


def _editable(targets: Sequence[Target]) -> list[str]:
    names = (f"./{folder.relative_to(ROOT).as_posix()}{extras}" for folder, extras in targets)
    return [part for name in names for part in ("--editable", name)]
