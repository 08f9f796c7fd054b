"""Ties apenmon into the desktop: its icon, its taskbar button, and shortcuts that start it.

pyshortcuts is not used. It cuts a command at the first space in its path, opens a console under
conda, and can give neither Windows the id of the taskbar button nor macOS the reason for using the
local network.
"""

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

Place = Literal["desktop", "menu"]

APPLICATION_ID = "apenmon"
"""The name by which a desktop knows that the window and a shortcut belong together."""
ICONS = Path(__file__).with_name("icons")
MENU_NAME = {"win32": "the Start menu", "darwin": "Applications"}.get(
    sys.platform, "the applications menu"
)
_DESCRIPTION = "Approximate entropy of EEG, ECG and RR intervals. For research use only."


def claim_taskbar_button() -> None:
    """Give the window its own button and icon on the taskbar of Windows, in place of Python's."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.shell32.SetCurrentProcessExplicitAppUserModelID(APPLICATION_ID)


def make_shortcut(place: Place) -> Path:
    """Make a shortcut that opens the window, in place of any earlier one, and return its path."""
    if place == "menu":
        folder = platformdirs.user_applications_path()
    elif not (folder := platformdirs.user_desktop_path()).is_dir():
        raise InputError(f"There is no desktop folder {folder}. Put it in {MENU_NAME} instead.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return _write_shortcut(folder, start_command())
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"No shortcut can be made in {folder}: {cause}.") from None


def run_script() -> Path | None:
    """Return the path of run.py, if it made this environment."""
    script = Path(sys.prefix).with_name("run.py")
    return script if script.exists() and Path(sys.prefix, "installed").is_dir() else None


def start_command() -> list[str]:
    """Return the command that opens the window, with no console.

    It goes through run.py if this is its environment, so that an update installs what it needs.
    """
    python = Path(sys.executable)
    if sys.platform == "win32" and python.with_name("pythonw.exe").exists():
        python = python.with_name("pythonw.exe")
    if script := run_script():
        return [str(python), str(script)]
    return [str(python), "-P", "-m", "apenmon"]


def write_desktop_entry(folder: Path, command: Sequence[str]) -> Path:
    """Write a launcher for Linux, by freedesktop.org's Desktop Entry Specification."""
    quoted = ('"' + re.sub(r'(["`$\\])', r"\\\1", part) + '"' for part in command)
    keys = {
        "Type": "Application",
        "Name": "apenmon",
        "Comment": _DESCRIPTION,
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
    """Write an application for macOS: a folder whose program is a shell script."""
    contents = folder / "apenmon.app" / "Contents"
    for part in ("MacOS", "Resources"):
        (contents / part).mkdir(parents=True, exist_ok=True)
    program = contents / "MacOS" / "apenmon"
    program.write_text(f"#!/bin/sh\nexec {shlex.join(command)}\n", "utf-8")
    program.chmod(0o755)
    shutil.copyfile(ICONS / "apenmon.icns", contents / "Resources" / "apenmon.icns")
    about = {
        "CFBundleName": "apenmon",
        "CFBundleIdentifier": f"local.{APPLICATION_ID}",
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

    def write_windows_link(folder: Path, command: Sequence[str]) -> Path:
        """Write a .lnk file through the shell itself, as hospitals often bar its script hosts."""
        import pythoncom
        from win32com.propsys import propsys, pscon
        from win32com.shell import shell

        path = folder / "apenmon.lnk"
        try:
            link = pythoncom.CoCreateInstance(
                shell.CLSID_ShellLink, None, pythoncom.CLSCTX_INPROC_SERVER, shell.IID_IShellLink
            )
            link.SetPath(command[0])
            link.SetArguments(subprocess.list2cmdline(command[1:]))
            link.SetWorkingDirectory(str(Path.home()))
            link.SetDescription(_DESCRIPTION)
            link.SetIconLocation(str(ICONS / "apenmon.ico"), 0)
            # With the window's own id, pinning the window to the taskbar pins this shortcut.
            store = link.QueryInterface(propsys.IID_IPropertyStore)
            store.SetValue(pscon.PKEY_AppUserModel_ID, propsys.PROPVARIANTType(APPLICATION_ID))
            store.Commit()
            link.QueryInterface(pythoncom.IID_IPersistFile).Save(str(path), True)
        except pythoncom.com_error as error:
            raise OSError(error.strerror.rstrip(".")) from error
        return path

    _write_shortcut = write_windows_link
elif sys.platform == "darwin":
    _write_shortcut = write_application_bundle
else:
    _write_shortcut = write_desktop_entry
