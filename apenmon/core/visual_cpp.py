"""Microsoft's Visual C++ runtime, which numba and liblsl need on Windows, and Python does not."""

import sys
import sysconfig
from importlib import import_module


def install_runtime() -> str:
    """The end of a sentence."""
    machine = "arm64" if sysconfig.get_platform() == "win-arm64" else "x64"
    return f"install it from https://aka.ms/vs/17/release/vc_redist.{machine}.exe and start again."


def runtime_problem() -> str | None:
    if sys.platform != "win32":
        return None
    from ctypes.util import find_library

    # Only looked for, as loading an old copy would stand in the way of a library's own.
    if find_library("msvcp140"):
        return None
    try:
        import_module("numba")
    except ModuleNotFoundError:
        return None
    except (ImportError, OSError):
        return f"Microsoft's Visual C++ runtime is missing: {install_runtime()}"
    return None
