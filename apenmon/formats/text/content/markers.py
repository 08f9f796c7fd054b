"""Markers from a table's columns of events."""

import numpy as np

from apenmon.core.streams import Floats, Marker
from apenmon.formats.text.cells.numbers import parse_number
from apenmon.formats.text.parsing.table import Table

MOST_MARKERS = 10_000


class MarkerFinder:
    """Makes a marker where an event column changes to something other than blank or 0."""

    def __init__(self, table: Table) -> None:
        self.columns = [at for at, one in enumerate(table.columns) if one.meaning == "marker"]
        self._texts = [table.columns[index].texts for index in self.columns]
        self._is_event = [
            np.array([parse_number(text, ".") != 0 for text in texts] + [False])
            for texts in self._texts
        ]
        self._last = [-1] * len(self.columns)
        self._found: list[Marker] = []
        self._count = 0
        self._has_more = any(table.columns[index].has_more_texts for index in self.columns)

    def push(self, times: Floats, codes: Floats) -> None:
        """Scan a block. `times` is in seconds, and `codes` has a row for each of `columns`."""
        for place, found in enumerate(np.nan_to_num(codes, nan=-1).astype(np.intp)):
            changes = np.diff(found, prepend=self._last[place]) != 0
            rows = np.flatnonzero(changes & self._is_event[place][found] & np.isfinite(times))
            self._last[place] = found[-1] if len(found) else self._last[place]
            self._count += len(rows)
            self._found += [
                Marker(max(0.0, float(times[row])), self._texts[place][found[row]])
                for row in rows[: MOST_MARKERS - len(self._found)]
            ]

    @property
    def markers(self) -> tuple[Marker, ...]:
        return tuple(sorted(self._found, key=lambda marker: marker.time_s))

    @property
    def notes(self) -> list[str]:
        is_full = self._count > MOST_MARKERS or self._has_more
        return [f"Only the first {MOST_MARKERS} markers are kept."] * is_full
