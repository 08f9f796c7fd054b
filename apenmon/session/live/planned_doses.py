"""Enters a table of doses into a live case's record, where it is stored and can be mended."""

import math
from datetime import datetime
from pathlib import Path

from apenmon.core.errors import InputError
from apenmon.formats.doses.table import read_doses
from apenmon.pharma.patient import Patient
from apenmon.pipeline.outputs import Notice
from apenmon.record.case_record import CaseRecord, entry_of_dose
from apenmon.record.editor import RecordEditor

_KEY_PREFIX = "table-"


def check_table(path: Path, patient: Patient) -> None:
    """Raises `InputError` before the case begins, when the table can still be mended."""
    read_doses(path, patient, datetime.now(), math.inf)


def enter_table(
    path: Path, patient: Patient, started: datetime, editor: RecordEditor
) -> list[Notice]:
    """In a resumed case, the table replaces its earlier self. Edits to its unchanged rows hold."""
    record = editor.record
    try:
        doses, lines = read_doses(
            path, record.patient.patient.filled_from(patient), started, math.inf
        )
        rows = CaseRecord.starting_with(map(entry_of_dose, doses)).originals
        wanted = {_KEY_PREFIX + key: entry for key, entry in rows.items()}
        for key in record.entries:
            if key.startswith(_KEY_PREFIX) and key not in wanted:
                editor.delete(key)
        known = {edit.key for edit in record.edits}
        for key, entry in wanted.items():
            if key not in known:
                editor.change(key, entry)
    except InputError as error:
        return [Notice(f"The table of doses is not used. {error}", warning=True)]
    return [Notice(line, warning=line.endswith("?")) for line in lines]
