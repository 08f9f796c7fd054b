"""The folders and files of the checkout."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PLUGINS = sorted(path.parent.name for path in ROOT.glob("plugins/*/pyproject.toml"))
ENVIRONMENT = ROOT / ".venv"
WHEELS = ROOT / "wheels"
GATHERED_FOR = "gathered-for.txt"
"""In a folder of wheels, it has a line for each platform and Python."""


def python_of(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


PYTHON = python_of(ENVIRONMENT)
