"""Moved to `apenmon.live.recorder`."""

from apenmon.live.recorder import find_unfinished, note_running

__all__ = ["find_unfinished", "note_running"]
