"""Sets apenmon up in a .venv beside this file, and runs it. It needs only Python 3.11 or later.

python run.py demo                   any apenmon command, or none for the start page
python run.py test                   the tests; further arguments go to pytest
python run.py check                  ruff, mypy and the direction of imports
python run.py plugins NAME           install plugins from the plugins folder
python run.py wheels windows 3.13    gather what a laptop with no network needs

This file and the two modules that it imports first must parse on any Python, 2.7 included.
"""

import sys

try:
    from launcher import console, pythons
except ImportError:
    # Windows unpacks only this file when it is double-clicked inside a zip file.
    sys.stderr.write("Unpack the whole zip file, and start run.py in the folder that it makes.\n")
    if sys.platform == "win32" and sys.stdin.isatty():
        sys.stdin.readline()
    sys.exit(1)


def main():
    # type: () -> int
    if sys.version_info[:2] < pythons.OLDEST:
        return pythons.hand_over(pythons.too_old())
    from launcher.commands import run_command

    return run_command(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(console.run_and_hold(main))
