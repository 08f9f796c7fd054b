"""What a page tells the record's forms and list about its case."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from apenmon.config.settings import Settings
from apenmon.pharma.patient import Patient
from apenmon.record.editor import RecordEditor
from apenmon.record.entries import Entry


@dataclass(frozen=True)
class RecordContext:
    """Taken at a key press, so that an entry has that time however long the typing takes."""

    editor: RecordEditor
    time_s: float
    """The time of a new entry: now in a monitor, or the chosen moment in a finished case."""
    latest_s: Callable[[], float]
    """How far the case has got. No entry may be later."""
    started: datetime | None
    settings: Settings
    agent: str

    @property
    def patient(self) -> Patient:
        return self.editor.record.patient.patient.filled_from(self.settings.patient.as_patient())

    def save(self, key: str | None, entry: Entry) -> None:
        """Add the entry, or put it in the place of the one with this key."""
        if key is None:
            self.editor.add(entry)
        else:
            self.editor.change(key, entry)
