"""What is compared: the recordings of each subject and condition."""

from collections import Counter
from collections.abc import Callable, Sequence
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


def entries_of(rows: Sequence[Row], folder: Path) -> list[Entry]:
    """Names that differ only in letter case or spacing are one, in their commonest spelling."""
    subjects, conditions = (_spellings(rows, column) for column in ("subject", "condition"))
    origins: dict[tuple[str, str], str] = {}
    entries = []
    for origin, cells in rows:
        subject = subjects[same_name(cells["subject"])]
        condition = conditions[same_name(cells["condition"])]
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
    if len(conditions) < 2:
        found = f"only {entries[0].condition}" if entries else "no recording"
        raise InputError(f"A comparison needs two conditions or more, and the table has {found}.")
    return entries


def _spellings(rows: Sequence[Row], column: str) -> dict[str, str]:
    counts = Counter(" ".join(row.cells[column].split()) for row in rows)
    return {same_name(name): name for name, _ in reversed(counts.most_common())}
