"""Makes a shortcut that opens the window, on the desktop or in the system's menu of programs."""

import plistlib
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import platformdirs

from apenmon.core.messages import InputError
from apenmon.core.version import __version__
from apenmon.desktop.identity import APPLICATION_ID, DESCRIPTION, ICONS

Place = Literal["desktop", "menu"]

MENU_NAME = {"win32": "the Start menu", "darwin": "Applications"}.get(
    sys.platform, "the applications menu"
)
_BUNDLE_ID = "local.apenmon"


def make_shortcut(place: Place) -> Path:
    """It replaces an earlier one. Returns its path."""
    folder = platformdirs.user_desktop_path() if place == "desktop" else _menu_folder()
    if place == "desktop" and not folder.is_dir():
        raise InputError(f"There is no desktop folder {folder}. Put it in {MENU_NAME} instead.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return _write(folder, start_command())
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"No shortcut can be made in {folder}: {cause}.") from None


def run_script() -> Path | None:
    """run.py, if it made this environment."""
    script = Path(sys.prefix).with_name("run.py")
    return script if script.exists() and Path(sys.prefix, "installed").is_dir() else None


def start_command() -> list[str]:
    """Through run.py if this is its environment, so that an update installs what it needs."""
    python = Path(sys.executable)
    if sys.platform == "win32" and python.with_name("pythonw.exe").exists():
        python = python.with_name("pythonw.exe")
    if script := run_script():
        return [str(python), str(script)]
    return [str(python), "-P", "-m", "apenmon"]


def write_desktop_entry(folder: Path, command: Sequence[str]) -> Path:
    """As freedesktop.org's Desktop Entry Specification has it."""
    quoted = ('"' + re.sub(r'(["`$\\])', r"\\\1", part) + '"' for part in command)
    keys = {
        "Type": "Application",
        "Name": "apenmon",
        "Comment": DESCRIPTION,
        "Exec": " ".join(quoted).replace("%", "%%"),
        "Icon": str(ICONS / "apenmon.svg"),
        "Terminal": "false",
        "Categories": "Science;",
        "StartupWMClass": APPLICATION_ID,
    }
    lines = (
        f"{key}={text}".replace("\\", "\\\\").replace("\n", "\\n") for key, text in keys.items()
    )
    path = folder / f"{APPLICATION_ID}.desktop"
    path.write_text("\n".join(["[Desktop Entry]", *lines, ""]), "utf-8")
    path.chmod(0o755)
    # GNOME starts a file on the desktop only once it is marked so.
    with suppress(OSError, subprocess.TimeoutExpired):
        trust = ["gio", "set", str(path), "metadata::trusted", "true"]
        subprocess.run(trust, capture_output=True, timeout=2, check=False)
    return path


def write_application_bundle(folder: Path, command: Sequence[str]) -> Path:
    """For macOS: a folder with a shell script for its program."""
    contents = folder / "apenmon.app" / "Contents"
    for part in ("MacOS", "Resources"):
        (contents / part).mkdir(parents=True, exist_ok=True)
    program = contents / "MacOS" / "apenmon"
    program.write_text(f"#!/bin/sh\nexec {shlex.join(command)}\n", "utf-8")
    program.chmod(0o755)
    shutil.copyfile(ICONS / "apenmon.icns", contents / "Resources" / "apenmon.icns")
    about = {
        "CFBundleName": "apenmon",
        "CFBundleIdentifier": _BUNDLE_ID,
        "CFBundleExecutable": program.name,
        "CFBundleIconFile": "apenmon.icns",
        "CFBundlePackageType": "APPL",
        "CFBundleShortVersionString": __version__,
        # A script has no architecture of its own, and would be started under Rosetta.
        "LSArchitecturePriority": ["arm64", "x86_64"],
        "NSHighResolutionCapable": True,
        "NSLocalNetworkUsageDescription": "apenmon looks for the LSL streams of your devices.",
    }
    (contents / "Info.plist").write_bytes(plistlib.dumps(about))
    return contents.parent


if sys.platform == "win32":
    from apenmon.desktop.windows_link import start_menu_folder as _menu_folder
    from apenmon.desktop.windows_link import write_link as _write
elif sys.platform == "darwin":
    _write = write_application_bundle

    def _menu_folder() -> Path:
        return Path.home() / "Applications"

else:
    _write = write_desktop_entry

    def _menu_folder() -> Path:
        return platformdirs.user_data_path() / "applications"
