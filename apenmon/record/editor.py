"""Changes a case record, whether a session is running or not."""

import threading
from collections.abc import Callable

from apenmon.record.case_record import CaseRecord, new_edit
from apenmon.record.edits import Edit
from apenmon.record.entries import Entry


class RecordEditor:
    """`store` is given each edit and the record after it. If it raises, nothing has changed."""

    def __init__(self, record: CaseRecord, store: Callable[[Edit, CaseRecord], None]) -> None:
        self.record = record
        self._store = store
        self._lock = threading.RLock()

    def add(self, entry: Entry) -> str:
        """Returns the new entry's key."""
        edit = new_edit(entry)
        self.change(edit.key, entry)
        return edit.key

    def change(self, key: str, entry: Entry | None) -> None:
        with self._lock:
            if entry != self.record.entries.get(key):
                self._apply(Edit(key=key, entry=entry))

    def delete(self, key: str) -> None:
        self.change(key, None)

    def undo(self) -> str:
        """Take back the latest edit. Returns what happened, in words."""
        with self._lock:
            if (edit := self.record.undo()) is None:
                return "There is nothing to undo."
            was = self.record.entries.get(edit.key)
            self._apply(edit)
        return f"Restored: {edit.entry}" if edit.entry else f"Taken back: {was}"

    def _apply(self, edit: Edit) -> None:
        record = self.record.after(edit)
        self._store(edit, record)
        self.record = record
