"""Changes a case record, whether a session is running or not."""

import math
import threading
import uuid
from collections.abc import Callable, Iterable

from apenmon.core.streams import Marker
from apenmon.record.case_record import CaseRecord, event_of
from apenmon.record.edits import PATIENT_KEY, Edit
from apenmon.record.entries import Entry, PatientEntry


class RecordEditor:
    """`store` is given each edit. If it raises, nothing has changed."""

    def __init__(self, record: CaseRecord, store: Callable[[Edit], object]) -> None:
        self.record = record
        self._store = store
        self._lock = threading.RLock()

    def start_from(self, stored: CaseRecord) -> None:
        """Put a file's record before the edits that were made while it was being opened."""
        with self._lock:
            self.record = CaseRecord(stored.originals, (*stored.edits, *self.record.edits))

    def take_in(self, markers: Iterable[Marker]) -> None:
        """Add markers that a stream has sent. The recording stores them, so they are no edits."""
        with self._lock:
            timed = (marker for marker in markers if math.isfinite(marker.time_s))
            arrived = [*self.record.originals.values(), *map(event_of, timed)]
            self.record = CaseRecord.starting_with(arrived, self.record.edits)

    def add(self, entry: Entry) -> str:
        """Returns the new entry's key."""
        # A record has one patient, so a new one replaces the last.
        key = PATIENT_KEY if isinstance(entry, PatientEntry) else uuid.uuid4().hex[:12]
        self.change(key, entry)
        return key

    def change(self, key: str, entry: Entry | None) -> None:
        with self._lock:
            if entry != (was := self.record.entries.get(key)):
                self._apply(Edit(key=key, entry=entry, was=was))

    def delete(self, key: str) -> None:
        self.change(key, None)

    def undo(self) -> str:
        """Take back the latest edit. Returns what happened, in words."""
        with self._lock:
            if (edit := self.record.undo()) is None:
                return "There is nothing to undo."
            self._apply(edit)
        return f"Restored: {edit.entry}" if edit.entry else f"Taken back: {edit.was}"

    def _apply(self, edit: Edit) -> None:
        self._store(edit)
        self.record = self.record.after(edit)
