"""Writes a .lnk file through the shell's COM interfaces, as hospitals often bar PowerShell."""

import ctypes
import subprocess
import sys
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from apenmon.desktop.identity import APPLICATION_ID, DESCRIPTION, ICONS

assert sys.platform == "win32"

_SHELL_LINK = "00021401-0000-0000-C000-000000000046"
_I_SHELL_LINK = "000214F9-0000-0000-C000-000000000046"
_I_PERSIST_FILE = "0000010B-0000-0000-C000-000000000046"
_I_PROPERTY_STORE = "886D8EEB-8CF2-4446-8D02-CDBA1DBDCF99"
_APP_USER_MODEL_ID = ("9F4C2855-9F79-4B39-A8D0-E1D42DE1D5F3", 5)
# The place of each method in its interface's table.
_QUERY_INTERFACE, _RELEASE = 0, 2
_SET_DESCRIPTION, _SET_WORKING_DIRECTORY, _SET_ARGUMENTS, _SET_ICON, _SET_PATH = 7, 9, 11, 17, 20
_SAVE = 6
_SET_VALUE, _COMMIT = 6, 7
_IN_PROCESS = 1
_PROGRAMS_FOLDER = 2
_WIDE_STRING = 31


class _TextVariant(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_uint64),
        ("text", ctypes.c_wchar_p),
        ("unused", ctypes.c_void_p),
    )


def start_menu_folder() -> Path:
    path = ctypes.create_unicode_buffer(1024)
    ctypes.oledll.shell32.SHGetFolderPathW(None, _PROGRAMS_FOLDER, None, 0, path)
    return Path(path.value)


def write_link(folder: Path, command: Sequence[str]) -> Path:
    path, link = folder / "apenmon.lnk", ctypes.c_void_p()
    with ExitStack() as undo:
        # This fails where COM runs already in its other mode, which serves as well.
        if ctypes.windll.ole32.CoInitialize(None) >= 0:
            undo.callback(ctypes.windll.ole32.CoUninitialize)
        ctypes.oledll.ole32.CoCreateInstance(
            _guid(_SHELL_LINK), None, _IN_PROCESS, _guid(_I_SHELL_LINK), ctypes.byref(link)
        )
        undo.callback(_call, link, _RELEASE)
        _call(link, _SET_PATH, command[0])
        _call(link, _SET_ARGUMENTS, subprocess.list2cmdline(command[1:]))
        _call(link, _SET_WORKING_DIRECTORY, str(Path.home()))
        _call(link, _SET_DESCRIPTION, DESCRIPTION)
        _call(link, _SET_ICON, str(ICONS / "apenmon.ico"), 0)
        # With the window's own id, pinning the window to the taskbar pins this shortcut.
        with suppress(OSError):
            store = _interface(link, _I_PROPERTY_STORE, undo)
            key = _guid(_APP_USER_MODEL_ID[0]) + _APP_USER_MODEL_ID[1].to_bytes(4, "little")
            _call(store, _SET_VALUE, key, ctypes.byref(_TextVariant(_WIDE_STRING, APPLICATION_ID)))
            _call(store, _COMMIT)
        _call(_interface(link, _I_PERSIST_FILE, undo), _SAVE, str(path), 1)
    return path


def _interface(instance: ctypes.c_void_p, name: str, undo: ExitStack) -> ctypes.c_void_p:
    other = ctypes.c_void_p()
    _call(instance, _QUERY_INTERFACE, _guid(name), ctypes.byref(other))
    undo.callback(_call, other, _RELEASE)
    return other


def _call(instance: ctypes.c_void_p, method: int, *arguments: object) -> None:
    """Raises `OSError` if the method fails."""
    table = ctypes.cast(instance, ctypes.POINTER(ctypes.POINTER(ctypes.c_void_p)))[0]
    types = (ctypes.c_int if isinstance(one, int) else ctypes.c_void_p for one in arguments)
    ctypes.WINFUNCTYPE(ctypes.HRESULT, ctypes.c_void_p, *types)(table[method])(instance, *arguments)


def _guid(text: str) -> bytes:
    return uuid.UUID(text).bytes_le
