"""Turns a session's status into warning lines, repeated every 5 s while a problem lasts."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apenmon.session.status import Status

_REPEAT_S = 5.0
_NUMBER = re.compile(r"\d+")


class WarningLines:
    def __init__(self) -> None:
        self._printed_at: dict[str, float] = {}
        self._message = ""
        self._unhealthy: set[tuple[str, bool]] = set()

    def due(self, status: "Status", now: float) -> list[str]:
        lines = []
        if status.state == "starting" and status.message != self._message:
            self._message = status.message
            lines.append(status.message)
        unhealthy = {(link.name, link.is_gas): link for link in status.links if not link.healthy}
        if status.state == "running" and status.links:
            recovered = self._unhealthy - unhealthy.keys()
            lines += [f"{name}: receiving." for name, _ in sorted(recovered)]
        self._unhealthy = set(unhealthy)
        problems = [f"{link.name}: {link.text}" for link in unhealthy.values()]
        problems += status.warnings
        if status.recording_problem:
            problems.append(f"recording: {status.recording_problem}")
        # Without its numbers, a problem stays the same one while its seconds count up.
        current = {_NUMBER.sub("", problem): problem for problem in problems}
        printed = {key: when for key, when in self._printed_at.items() if now - when < _REPEAT_S}
        lines += [f"Warning: {problem}" for key, problem in current.items() if key not in printed]
        self._printed_at = {key: printed.get(key, now) for key in current}
        return lines
