"""Edits the record of a case, as the window does."""

from functools import partial

from apenmon.formats.record import store_edit
from apenmon.record.case_record import RecordEditor


def editor_of(case):
    return RecordEditor(case.record, partial(store_edit, case.recording))
