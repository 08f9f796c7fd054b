"""Marks the awake baseline. A wrong one blanks the index, so a doubtful one is asked about."""

import math
from collections.abc import Callable

from PyQt6.QtWidgets import QWidget

from apenmon.case.results import Results
from apenmon.core.messages import InputError
from apenmon.gui.current_values import TRACE_OF_GAS
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.record.forms import RecordContext, signed_hms
from apenmon.pipeline.patient_check import BASELINE, baseline_of
from apenmon.record.entries import NamedRange

_HYPNOTICS = ("propofol", "thiopental", "etomidate", "ketamine", "remimazolam")
_EVENTS = ("induction", "loss of response")
_PURPOSE = (
    "A baseline checks that the depth index reads high while this patient is awake. "
    "If it read low in this stretch, it will be left blank for the whole case."
)


def mark_baseline(parent: QWidget, context: RecordContext, report: Callable[[str], object]) -> None:
    """Mark the context's stretch as the awake baseline, and `report` what was marked."""
    if context.stretch is None:
        text = "Drag over the charts where the patient was awake, and press W again."
        return FormDialog(parent, "Awake baseline", {}, text=text).open()
    start_s, end_s = context.stretch
    if end_s <= start_s:
        raise InputError("There is no signal yet to mark as the awake baseline.")
    times = f"{signed_hms(start_s)} to {signed_hms(end_s)}"

    def mark() -> None:
        context.editor.add(NamedRange(time_s=start_s, end_s=end_s, name=BASELINE))
        report(f"Marked the {BASELINE}, {times}. Ctrl+Z takes it back.")

    doubts = []
    if earlier := baseline_of(context.editor.record):
        ends = signed_hms(earlier.end_s)
        doubts.append(f"There is already a baseline, which ends at {ends}. The later one is used.")
    if (began_s := _anaesthesia_began_s(context.results)) < end_s:
        doubts.append(f"Anaesthesia seems to have begun at {signed_hms(began_s)}.")
    if not doubts:
        return mark()
    text = " ".join([*doubts, _PURPOSE])
    title, buttons = f"Was the patient awake from {times}?", ("Mark it", "Cancel")
    FormDialog(parent, title, {}, mark, text=text, buttons=buttons, is_risky=True).open()


def _anaesthesia_began_s(results: Results) -> float:
    """Find the first hypnotic, gas or event of induction. Infinite if there is none."""
    times = [results.drugs.first_given_s(drug) for drug in _HYPNOTICS]
    times += [marker.time_s for marker in results.markers() if marker.text.casefold() in _EVENTS]
    gas = results.gas()
    times += [*gas.times[(gas["et"] > TRACE_OF_GAS) | (gas["mac"] > TRACE_OF_GAS)][:1]]
    return float(min(times, default=math.inf))
