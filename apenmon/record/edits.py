"""One step in the log of a case record. It is part of the stored format."""

from datetime import datetime

from pydantic import Field

from apenmon.record.entries import Entry, StoredModel

PATIENT_KEY = "patient"


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class Edit(StoredModel):
    """Gives `key` a new entry. With no entry, it deletes the one that the key had."""

    key: str
    entry: Entry | None
    was: Entry | None = None
    """The entry that the key had, so that the log can be read without working through it."""
    is_undo: bool = False
    """It takes back the latest edit that is neither an undo nor undone."""
    during_case: bool = False
    made: str = Field(default_factory=_now)
    """When, in ISO 8601."""
