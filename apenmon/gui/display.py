"""Finds out whether a window can open.

Qt aborts the whole process when it cannot start, so it is tried in another one.
"""

import os
import subprocess
import sys

_TIMEOUT_S = 30

# Each library that Qt's wheel leaves to the system: its Debian package, then its Fedora one.
_QT_LIBRARIES = {
    "libEGL.so.1": ("libegl1", "mesa-libEGL"),
    "libGL.so.1": ("libgl1", "mesa-libGL"),
    "libX11.so.6": ("libx11-6", "libX11"),
    "libdbus-1.so.3": ("libdbus-1-3", "dbus-libs"),
    "libfontconfig.so.1": ("libfontconfig1", "fontconfig"),
    "libfreetype.so.6": ("libfreetype6", "freetype"),
    "libglib-2.0.so.0": ("libglib2.0-0", "glib2"),
    "libxkbcommon.so.0": ("libxkbcommon0", "libxkbcommon"),
}
_X11_LIBRARIES = {
    "libX11-xcb.so.1": ("libx11-xcb1", "libX11-xcb"),
    "libxcb-cursor.so.0": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm.so.4": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-image.so.0": ("libxcb-image0", "xcb-util-image"),
    "libxcb-keysyms.so.1": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-render-util.so.0": ("libxcb-render-util0", "xcb-util-renderutil"),
    "libxcb-util.so.1": ("libxcb-util1", "xcb-util"),
    "libxcb-xkb.so.1": ("libxcb-xkb1", "libxcb"),
    "libxkbcommon-x11.so.0": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
    "libxcb-randr.so.0": ("libxcb-randr0", "libxcb"),
    "libxcb-render.so.0": ("libxcb-render0", "libxcb"),
    "libxcb-shape.so.0": ("libxcb-shape0", "libxcb"),
    "libxcb-shm.so.0": ("libxcb-shm0", "libxcb"),
    "libxcb-sync.so.1": ("libxcb-sync1", "libxcb"),
    "libxcb-xfixes.so.0": ("libxcb-xfixes0", "libxcb"),
}

_START_QT = """
import os, sys

def leave_before_the_abort(kind, context, text):
    if kind == QtMsgType.QtFatalMsg:
        print(text.splitlines()[0], flush=True)
        os._exit(1)

try:
    from PyQt6.QtCore import QtMsgType, qInstallMessageHandler
    from PyQt6.QtWidgets import QApplication
except ImportError as error:
    print(error, flush=True)
    os._exit(1)
qInstallMessageHandler(leave_before_the_abort)
application = QApplication(["apenmon"])
os._exit(0)
"""

_LIST_MISSING = """
import ctypes, sys

for name in sys.argv[1:]:
    try:
        ctypes.CDLL(name)
    except OSError as error:
        if name in str(error):
            print(name)
"""


def display_problem() -> str | None:
    """Say why no window can open, in whole sentences; None if one can."""
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    needs_screen = sys.platform not in ("win32", "darwin") and (
        not platform or platform.startswith(("xcb", "wayland"))
    )
    if needs_screen and not screen:
        return "There is no display (neither DISPLAY nor WAYLAND_DISPLAY is set)."
    try:
        trial = _try(_START_QT)
        if trial.returncode == 0:
            return None
        missing = _missing_libraries(needs_screen) if sys.platform == "linux" else None
    except subprocess.TimeoutExpired:
        return f"The display did not answer within {_TIMEOUT_S} s."
    if missing:
        return missing
    reason = trial.stdout.strip().rstrip(".") or f"exit status {trial.returncode}"
    if needs_screen and "platform plugin" in reason:
        return f"The display {screen} cannot be reached."
    return f"Qt cannot start: {reason}."


def _missing_libraries(needs_screen: bool) -> str | None:
    packages = _QT_LIBRARIES | _X11_LIBRARIES if needs_screen else _QT_LIBRARIES
    missing = [name for name in _try(_LIST_MISSING, *packages).stdout.split() if name in packages]
    if not missing:
        return None
    debian, fedora = (
        " ".join(dict.fromkeys(packages[name][family] for name in missing)) for family in (0, 1)
    )
    return (
        f"The window needs {', '.join(missing)}, which this system lacks. "
        f"On Debian or Ubuntu run `sudo apt install {debian}`; "
        f"on Fedora, `sudo dnf install {fedora}`."
    )


def run_python(*arguments: str, timeout_s: float | None = None) -> subprocess.CompletedProcess[str]:
    """Run this Python in another process, and capture what it prints."""
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=timeout_s,
        check=False,
    )


def _try(program: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    # -P keeps the working folder, which may hold anything, off the import path.
    return run_python("-P", "-c", program, *arguments, timeout_s=_TIMEOUT_S)
