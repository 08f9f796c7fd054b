"""Fits a row to the columns of its table. A row that does not fit gives no value."""

from collections import Counter

from apenmon.core.messages import InputError
from apenmon.formats.labels import has_words, meaning_of_label, role_of_label
from apenmon.formats.text.cells.decimal_commas import UNREADABLE, DecimalCommaJoiner
from apenmon.formats.text.cells.lines import SPACES, without_padding
from apenmon.formats.text.cells.numbers import is_missing, is_number
from apenmon.formats.text.layout.columns import Layout
from apenmon.formats.text.layout.header import content_of

_REMARKS = r"remarks?|bemerkung\w*|notiz\w*|info|text|description|label|phase|stage"


class RowFitter:
    def __init__(self, layout: Layout) -> None:
        self.width = len(layout.columns)
        needed = _needed_columns(layout)
        self.fewest_cells = max(needed, default=0) + 1
        self._misfits: Counter[str] = Counter()
        self._first_misfit: dict[str, int] = {}
        self._is_trend = layout.is_trend
        self._filled = [at for at in needed if layout.columns[at].content == "number"]
        self._is_strict = layout.fills_every_cell
        header = without_padding(list(layout.header), 0 if self._is_strict else self.width)
        self._most_cells = len(header) if self._is_strict else self.width
        self._joiner = DecimalCommaJoiner(header) if layout.separator == "," and header else None
        self.checks_every_row = self._is_strict or bool(self._joiner and self._joiner.is_vscapture)
        # Between runs of spaces, even the first cell may be the missing one.
        self._keeps_time = layout.separator != SPACES and (
            layout.columns[0].content == "stamp"
            or meaning_of_label(layout.columns[0].label) == "time"
        )

    def fit(self, cells: list[str], line: int) -> list[str]:
        most = self._most_cells
        cells = without_padding(cells, 0 if self._is_strict else most)
        fitted = self._joiner.rejoin(cells) if self._joiner else cells
        if len(fitted) > most or set(fitted) == {UNREADABLE}:
            extra = "".join(cells[most : most + 1]).strip()
            if self._is_strict or is_number(extra) or (extra and is_missing(extra)):
                return self._without_values(cells, "long", line)
            fitted = cells[:most]  # A remark beside the table, or one with a comma in it.
        if len(fitted) < self.fewest_cells or (self._is_strict and self._is_padded(fitted)):
            return self._without_values(cells, "short", line)
        return fitted + [""] * (self.width - len(fitted))

    def report(self, rows: int) -> list[str]:
        """Notes on the rows that did not fit, out of `rows`. Raises if they are too many."""
        counts, lines = self._misfits, self._first_misfit
        # A monitor's rows change as its modules come and go, so those that fit are of use.
        if counts["long"] > (rows - 1 if self._is_trend else rows / 2):
            raise InputError(
                f"Line {lines['long']} and most others have more cells than the {self.width} at "
                "the top. Give every column a heading; with decimal commas, separate the cells "
                "with semicolons."
            )
        if counts and counts.total() >= rows:
            raise InputError(
                f"Line {min(lines.values())} and all the others do not have the {self.width} "
                "cells at the top, so their columns may have shifted. Make the header name just "
                "the columns that the rows have."
            )
        return [
            f"{count} row(s) are too {fault} for {self.width} column(s), the first on line "
            f"{lines[fault]}. Their columns may have shifted, so they give no value."
            for fault, count in counts.items()
        ]

    def _is_padded(self, cells: list[str]) -> bool:
        """Whether an empty cell, or at the end a remark, stands where a number should."""
        last = cells[self.fewest_cells - 1].strip()
        is_remark = last != UNREADABLE and content_of(last) == "text"
        return is_remark or not last or not all(cells[at].strip() for at in self._filled)

    def _without_values(self, cells: list[str], fault: str, line: int) -> list[str]:
        """Nothing shows which cell is missing or added, so any of them may have shifted."""
        self._misfits[fault] += 1
        self._first_misfit.setdefault(fault, line)
        kept = cells[:1] if self._keeps_time and self.width > 1 else []
        return kept + [""] * (self.width - len(kept))


def _needed_columns(layout: Layout) -> list[int]:
    """Remarks, and slow values after a signal, are often written only where there is one."""
    columns = layout.columns
    if layout.is_trend:
        return [
            at
            for at, column in enumerate(columns)
            if column.label
            and column.content != "text"
            and meaning_of_label(column.label) != "marker"
            and not has_words(_REMARKS, column.label)
        ]
    roles = [role_of_label(column.label) for column in columns]
    numeric = [at for at, column in enumerate(columns) if column.content == "number"]
    has_signal = any(roles[at] in ("eeg", "ecg", "rr") for at in numeric)
    return [at for at in numeric if not has_signal or roles[at] not in ("gas", "other")]
