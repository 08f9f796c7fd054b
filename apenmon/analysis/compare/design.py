"""What is compared: the recordings of each subject and condition."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from apenmon.analysis.group.table import Row, locate, read_rows, same_name
from apenmon.core.errors import InputError
from apenmon.record.case_record import CaseRecord
from apenmon.record.ranges import names_event, resolve_bounds, resolve_range

REQUIRED_COLUMNS = ("subject", "condition", "file")
OPTIONAL_COLUMNS = ("start_s", "end_s", "range")


@dataclass(frozen=True)
class Entry:
    """One row of the table. The bounds stay text, as they may name the recording's own events."""

    subject: str
    condition: str
    path: Path
    start: str = ""
    end: str = ""
    range: str = ""

    @property
    def name(self) -> str:
        return f"{self.subject}, {self.condition}"

    @property
    def named_range(self) -> str:
        """The range as it was written, if it names events or a range of the record."""
        text = self.range or f"{self.start or 'start'} to {self.end or 'end'}"
        return text if any(map(names_event, (self.range, self.start, self.end))) else ""

    def span(self, record: CaseRecord, origin: str) -> tuple[float, float]:
        """The start and the end in seconds."""
        if self.range:
            return resolve_range(record, self.range, origin)
        return resolve_bounds(record, self.start, self.end, origin)


def read_entries(table: Path, notify: Callable[[str], object] = lambda _: None) -> list[Entry]:
    return entries_of(read_rows(table, REQUIRED_COLUMNS, OPTIONAL_COLUMNS, notify), table.parent)


def entries_of(rows: Iterable[Row], folder: Path) -> list[Entry]:
    """Names that differ only in letter case or spacing are one, spelt as they first appear."""
    spellings: dict[tuple[str, str], str] = {}
    origins: dict[tuple[str, str], str] = {}
    entries = []
    for origin, cells in rows:
        subject, condition = (
            spellings.setdefault(
                (column, same_name(cells[column])), " ".join(cells[column].split())
            )
            for column in ("subject", "condition")
        )
        if earlier := origins.get((subject, condition)):
            raise InputError(
                f"{origin}: {subject} has the condition {condition} already, in {earlier}. Keep "
                "one of them, or give the repeat a condition of its own."
            )
        origins[subject, condition] = origin.rpartition(", ")[2]
        bounds = cells["start_s"], cells["end_s"], cells["range"]
        if cells["range"] and any(bounds[:2]):
            raise InputError(f"{origin} has both a range and a start or an end. Keep one.")
        entry = Entry(subject, condition, locate(cells["file"], folder), *bounds)
        if not any(map(names_event, bounds)):
            entry.span(CaseRecord(), origin)
        entries.append(entry)
    conditions = list(dict.fromkeys(entry.condition for entry in entries))
    if len(conditions) < 2:
        found = f"only {conditions[0]}" if conditions else "no recording"
        raise InputError(f"A comparison needs two conditions or more, and the table has {found}.")
    return entries
