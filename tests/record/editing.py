"""Edits the record of a case, as the window does."""

from functools import partial

from apenmon.case.case import open_with_record
from apenmon.case.config import load_settings
from apenmon.formats.record import store_edit
from apenmon.record.case_record import RecordEditor


def editor_of(case):
    return RecordEditor(case.record, partial(store_edit, case.recording))


def store_beside(path, edit):
    """Store an edit of a recording that is not open."""
    store_edit(open_with_record(path, load_settings(None)), edit)
