"""Where apenmon keeps its files. APENMON_HOME moves them all under one folder."""

import os
from pathlib import Path

import platformdirs


def recordings_folder() -> Path:
    return _folder("recordings", platformdirs.user_documents_path() / "apenmon")


def practice_folder() -> Path:
    """Not among the recordings, or a study of their folder would take simulated cases too."""
    return _folder("practice", platformdirs.user_documents_path() / "apenmon practice")


def preferences_folder() -> Path:
    return _folder("preferences", platformdirs.user_config_path("apenmon", appauthor=False))


def log_folder() -> Path:
    return _folder("logs", platformdirs.user_log_path("apenmon", appauthor=False))


def _folder(name: str, usual: Path) -> Path:
    home = os.environ.get("APENMON_HOME")
    return Path(home) / name if home else usual
