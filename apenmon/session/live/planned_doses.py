"""Enters a table of doses into a live case's record, where it is stored and can be mended."""

import math
from pathlib import Path

from apenmon.config.settings import Settings
from apenmon.formats.doses.table import read_doses
from apenmon.record.entries import DoseEntry, Entry, EventEntry


def entries_from_table(settings: Settings) -> tuple[list[Entry], list[str]]:
    """The entries, and what to tell the user. Clock times are refused: second 0 is yet to come."""
    if not settings.drugs.doses:
        return [], []
    path = Path(settings.drugs.doses).expanduser()
    doses, lines = read_doses(path, settings.patient.as_patient(), None, math.inf)
    return [
        EventEntry(time_s=dose.time_s, text=str(dose))
        if math.isnan(dose.amount)
        else DoseEntry.of(dose)
        for dose in doses
    ], lines
