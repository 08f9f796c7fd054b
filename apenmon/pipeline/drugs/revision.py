"""Finds the past readings whose concentrations an edit of the record changes."""

import numpy as np

from apenmon.core.streams import Floats
from apenmon.pipeline.drugs.course import DrugCourse
from apenmon.pipeline.drugs.gas_log import GasLog
from apenmon.pipeline.outputs import Revision
from apenmon.record.case_record import CaseRecord


def revise(
    gas: GasLog, record: CaseRecord, before: DrugCourse, after: DrugCourse, position_s: float
) -> list[Revision]:
    """Brings `gas` up to the record. Empty if the edit has no bearing on a concentration."""
    old_gas = gas.readings()
    levels = gas.revise(record, after.mac_age)
    if levels is None and before is after:
        return []
    times, et, ce = gas.readings()
    old, new = _columns(before, *old_gas), _columns(after, times, et, ce)
    differs = np.zeros(len(times), dtype=bool)
    for name, values in new.items():
        differs |= (values != old[name]) & ~(np.isnan(values) & np.isnan(old[name]))
    # With nothing changed so far, it starts just after the last reading.
    unchanged_s = times.max(initial=position_s) + 1e-6
    from_s = float(times[differs].min(initial=unchanged_s)) - 1e-7
    rows = np.flatnonzero(times >= from_s)
    rows = rows[np.argsort(times[rows], kind="stable")]
    return [Revision(from_s, times[rows], {name: new[name][rows] for name in new}, levels)]


def _columns(course: DrugCourse, times: Floats, et: Floats, ce: Floats) -> dict[str, Floats]:
    return {"et": et, "ce": ce, **course.columns(times, et)}
