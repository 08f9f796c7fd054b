"""Rejoins numbers split at a decimal comma in comma-separated rows, as from VSCapture."""

import re
from collections.abc import Sequence
from itertools import pairwise

UNREADABLE = "(decimal commas)"


class DecimalCommaJoiner:
    """Joins cells until a row is as wide as its header. An ambiguous cell becomes `UNREADABLE`."""

    def __init__(self, header: Sequence[str]) -> None:
        names = [re.sub("[ _]", "", name.lower()) for name in header]
        self._width = len(names)
        self._gas = names.index("aaet") if "aaet" in names else 0
        self._agent = next((at for at, name in enumerate(names) if name in ("agentaa", "aa")), 0)

    @property
    def is_vscapture(self) -> bool:
        return 0 < self._gas < self._agent

    def rejoin(self, cells: list[str]) -> list[str]:
        """The joined row. VSCapture writes integers before the gas, and the agent's name after."""
        if self.is_vscapture:
            names = (at for at in range(self._agent, len(cells)) if cells[at].strip()[:1].isalpha())
            agent = next(names, None)
            if agent is not None and agent <= 2 * self._agent - self._gas:
                rest = cells[agent:]
                width = self._width - self._agent - 1
                return [
                    *cells[: self._gas],
                    *_rejoin(cells[self._gas : agent], self._agent - self._gas),
                    rest[0],
                    *(_rejoin(rest[1:], width) if len(rest) > width > 0 else [""] * width),
                ]
        return _rejoin(cells, self._width)


def _rejoin(cells: list[str], width: int) -> list[str]:
    """Join from the left and from the right: what both agree on is certain."""
    if len(cells) <= width:
        return cells
    if any(re.fullmatch(r"\s*-?\d*[.,]\d+\s*", cell) for cell in cells):
        return [UNREADABLE] * width
    joinable = [
        bool(re.fullmatch(r"\s*-?\d+", whole) and re.fullmatch(r"\d+\s*", fraction))
        for whole, fraction in pairwise(cells)
    ]
    early = _cell_starts(joinable, len(cells) - width)
    late = [len(cells) - start for start in _cell_starts(joinable[::-1], len(cells) - width)][::-1]
    if len(early) != width + 1:
        return [UNREADABLE] * width
    return [
        ".".join(cells[early[at] : early[at + 1]])
        if early[at : at + 2] == late[at : at + 2]
        else UNREADABLE
        for at in range(width)
    ]


def _cell_starts(joinable: list[bool], joins: int) -> list[int]:
    starts = [0]
    while starts[-1] <= len(joinable):
        is_joined = joins > 0 and starts[-1] < len(joinable) and joinable[starts[-1]]
        joins -= is_joined
        starts.append(starts[-1] + 1 + is_joined)
    return starts
