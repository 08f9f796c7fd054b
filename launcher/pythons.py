"""Which Pythons apenmon runs on, and what to do about another. It must parse on any Python."""

import os
import platform
import signal
import subprocess
import sys

ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
OLDEST = (3, 11)
# The newest for which every library is known to have wheels. A newer one is still tried.
_NEWEST = (3, 15)
_NEWEST_ON_INTEL_MACS = (3, 13)


def newest():
    # type: () -> tuple[int, int]
    is_intel_mac = sys.platform == "darwin" and platform.machine() == "x86_64"
    return _NEWEST_ON_INTEL_MACS if is_intel_mac else _NEWEST


def too_old():
    # type: () -> str
    return "Python %s is too old for apenmon: %s" % (platform.python_version(), get_python())


def too_new():
    # type: () -> str
    return "Python %s is too new for a library that apenmon needs: %s" % (
        platform.python_version(),
        get_python(),
    )


def get_python():
    # type: () -> str
    """Say which Python to install, as the end of a sentence."""
    version = "%d.%d" % newest()
    place = "with your package manager or conda" if "linux" in sys.platform else "from python.org"
    return "install the 64-bit Python %s %s, and start run.py again." % (version, place)


def hand_over(advice):
    # type: (str) -> int
    """Start run.py again on a Python that suits. If there is none, exit with `advice`."""
    for python in _candidates():
        if _suits(python):
            return become(python + [os.path.join(ROOT, "run.py")] + sys.argv[1:])
    sys.exit(advice)


def become(command):
    # type: (list[str]) -> int
    """Run a command in place of this process, so that Ctrl-C reaches it and it can finish."""
    if os.name != "nt":
        os.execvp(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, lambda *_: None)
    return subprocess.call(command)


def _candidates():
    # type: () -> list[list[str]]
    versions = ["3.%d" % minor for minor in range(newest()[1], OLDEST[1] - 1, -1)]
    if os.name == "nt":
        own = os.path.join(ROOT, ".venv", "Scripts", "python.exe")
        others = [["py", "-" + version] for version in versions]
    else:
        own = os.path.join(ROOT, ".venv", "bin", "python")
        others = [["python" + version] for version in versions]
    return others + [[own]]


def _suits(python):
    # type: (list[str]) -> bool
    check = "import sys; sys.exit(not (%r <= sys.version_info[:2] <= %r and sys.maxsize > 2**32))"
    command = python + ["-c", check % (OLDEST, newest())]
    with open(os.devnull, "r+") as nothing:
        try:
            return subprocess.call(command, stdin=nothing, stdout=nothing, stderr=nothing) == 0
        except OSError:
            return False
