"""Fits a row to the columns of its table. A row that does not fit gives no value."""

from collections import Counter

from apenmon.formats.text.cells.decimal_commas import UNREADABLE, DecimalCommaJoiner
from apenmon.formats.text.cells.lines import SPACES, without_padding
from apenmon.formats.text.cells.numbers import is_missing, is_number
from apenmon.formats.text.layout.columns import Layout
from apenmon.formats.text.layout.header import content_of
from apenmon.labels.roles import role_of_label
from apenmon.labels.vocabulary import meaning_of_label
from apenmon.labels.words import has_words

_REMARKS = r"remarks?|bemerkung\w*|notiz\w*|info|text|description|label|phase|stage"


class RowFitter:
    def __init__(self, layout: Layout) -> None:
        self.misfits: Counter[str] = Counter()
        """The number of rows that were too "long" or too "short"."""
        self.first_misfit: dict[str, int] = {}
        self.width = len(layout.columns)
        self.fewest_cells = _fewest_cells(layout)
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
        last = "".join(fitted[self.fewest_cells - 1 : self.fewest_cells]).strip()
        # Padding, or a remark, may stand where a monitor's last number should.
        has_shifted = self._is_strict and (not last or content_of(last) == "text")
        if len(fitted) < self.fewest_cells or (has_shifted and last != UNREADABLE):
            return self._without_values(cells, "short", line)
        return fitted + [""] * (self.width - len(fitted))

    def _without_values(self, cells: list[str], fault: str, line: int) -> list[str]:
        """Nothing shows which cell is missing or added, so any of them may have shifted."""
        self.misfits[fault] += 1
        self.first_misfit.setdefault(fault, line)
        kept = cells[:1] if self._keeps_time and self.width > 1 else []
        return kept + [""] * (self.width - len(kept))


def _fewest_cells(layout: Layout) -> int:
    """Remarks, and slow values after a signal, are often written only where there is one."""
    columns = layout.columns
    roles = [role_of_label(column.label) for column in columns]
    numeric = [at for at, column in enumerate(columns) if column.content == "number"]
    has_signal = any(roles[at] in ("eeg", "ecg", "rr") for at in numeric)
    if layout.is_trend:
        needed = [
            at
            for at, column in enumerate(columns)
            if column.label
            and column.content != "text"
            and meaning_of_label(column.label) != "marker"
            and not has_words(_REMARKS, column.label)
        ]
    else:
        needed = [at for at in numeric if not has_signal or roles[at] not in ("gas", "other")]
    return max(needed, default=0) + 1
