"""The forms for events, scores, gas values, ranges and the patient.

Each makes a new entry, or changes the entry whose key it is given.
"""

from PyQt6.QtWidgets import QLineEdit, QWidget

from apenmon.core.errors import InputError
from apenmon.gui.appearance.formatting import parse_number
from apenmon.gui.controls.dialog import FormDialog
from apenmon.gui.controls.widgets import Combo
from apenmon.gui.record.context import RecordContext
from apenmon.gui.record.dose_form import DoseForm
from apenmon.gui.record.time_field import TimeField
from apenmon.pharma.agents import ASSUMED_AGE
from apenmon.pharma.patient import Patient, parse_sex
from apenmon.record import entries

GAS_UNITS = ("vol%", "kPa", "MAC")
_LONGEST_TEXT = 500
_PATIENT_NUMBERS = {"age": "Age (years)", "weight_kg": "Weight (kg)", "height_cm": "Height (cm)"}


def ask_change(parent: QWidget, context: RecordContext, key: str) -> None:
    """Open the form that suits the entry."""
    match entry := context.editor.record.entries.get(key):
        case entries.EventEntry():
            ask_event(parent, context, key, entry)
        case entries.ScoreEntry():
            ask_score(parent, context, key, entry)
        case entries.GasEntry():
            ask_gas(parent, context, key, entry)
        case entries.DoseEntry():
            DoseForm(parent, context, entry.drug, is_rate=entry.dose.is_rate, key=key).open()
        case entries.NamedRange() | entries.LeftOut():
            ask_range(parent, context, key, entry)
        case entries.PatientEntry():
            ask_patient(parent, context)


def ask_event(
    parent: QWidget,
    context: RecordContext,
    key: str | None = None,
    old: entries.EventEntry | None = None,
) -> None:
    text = _text_field(old.text if old else "")
    time = TimeField(context, old.time_s if old else context.time_s)

    def apply() -> None:
        typed = _required(text, "Type what happened.")
        context.save(key, entries.EventEntry(time_s=time.time_s(), text=typed))

    if old:
        # Most changes are to the time.
        FormDialog(parent, "Change an event", {"Time": time, "Text": text}, apply).open()
        time.elapsed.selectAll()
    else:
        fields = {"Text": text, "Time": time}
        FormDialog(parent, "Mark an event", fields, apply, buttons=("Mark", "Cancel")).open()


def ask_score(
    parent: QWidget,
    context: RecordContext,
    key: str | None = None,
    old: entries.ScoreEntry | None = None,
) -> None:
    score, scale = QLineEdit(str(old.score) if old else ""), Combo(entries.SCALES)
    for earlier in [old] if old else context.editor.record.of(entries.ScoreEntry)[-1:]:
        scale.setCurrentText(earlier.scale)
    time = TimeField(context, old.time_s if old else context.time_s)

    def apply() -> None:
        name = scale.currentText()
        lowest, highest = entries.SCALES[name]
        value = parse_number(score.text().replace("−", "-"), "The score")
        if value is None or value not in range(lowest, highest + 1):
            raise InputError(f"A {name} score is a whole number from {lowest} to {highest}.")
        context.save(key, entries.ScoreEntry(time_s=time.time_s(), scale=name, score=int(value)))

    fields = {"Score": score, "Scale": scale, "Time": time}
    FormDialog(parent, "Sedation score", fields, apply).open()


def ask_gas(
    parent: QWidget,
    context: RecordContext,
    key: str | None = None,
    old: entries.GasEntry | None = None,
) -> None:
    gas = context.settings.gas
    value, unit = QLineEdit(f"{old.as_typed[0]:.4g}" if old else ""), Combo(GAS_UNITS)
    unit.setCurrentText(old.as_typed[1] if old else gas.unit or "vol%")
    time = TimeField(context, old.time_s if old else context.time_s)

    def apply() -> None:
        level = parse_number(value.text(), "The concentration")
        if level is None:
            raise InputError("Type the concentration that the gas analyser shows.")
        age = context.patient.age
        entry = entries.GasEntry.typed(
            time.time_s(), level, unit.currentText(), context.agent, age, gas.ambient_kpa
        )
        context.save(key, entry)

    text = f"It holds until the next value, for up to {gas.typed_stale_s / 60:g} min."
    if context.patient.age is None:
        text += f" MAC is taken for an age of {ASSUMED_AGE:g} until the patient's is entered."
    if gas.agent is None and context.agent == "desflurane":
        text += (
            " If the agent is not desflurane, MAC is wrong: type the values all the same, and"
            " afterwards open the recording by “Set up…”, with “Agent” chosen."
        )
    fields = {"Concentration": value, "Unit": unit, "Time": time}
    FormDialog(parent, f"End-tidal {context.agent}", fields, apply, text=text).open()


def ask_range(
    parent: QWidget,
    context: RecordContext,
    key: str | None,
    old: entries.NamedRange | entries.LeftOut,
) -> None:
    """With no key, `old` is a draft that gives the kind and the times of a new range."""
    field = "name" if isinstance(old, entries.NamedRange) else "reason"
    text = _text_field(getattr(old, field))
    start, end = TimeField(context, old.time_s), TimeField(context, old.end_s)

    def apply() -> None:
        if end.time_s() <= start.time_s():
            raise InputError("The range must end after it starts.")
        typed = _required(text, f"Type the {field}.")
        changes = {field: typed, "time_s": start.time_s(), "end_s": end.time_s()}
        context.save(key, old.model_copy(update=changes))

    title = "Name a range" if field == "name" else "Leave a range out"
    FormDialog(parent, title, {field.title(): text, "From": start, "To": end}, apply).open()


def ask_patient(parent: QWidget, context: RecordContext) -> None:
    known = context.patient
    code, sex = _text_field(context.editor.record.patient.code), Combo(("", "F", "M"))
    sex.setCurrentText(known.sex or "")
    numbers = {
        label: QLineEdit("" if (value := getattr(known, name)) is None else f"{value:g}")
        for name, label in _PATIENT_NUMBERS.items()
    }

    def apply() -> None:
        age, weight_kg, height_cm = (
            parse_number(field.text(), label) for label, field in numbers.items()
        )
        chosen = parse_sex(sex.currentText()) if sex.currentText() else None
        patient = Patient(age, weight_kg, height_cm, chosen)
        context.editor.add(entries.PatientEntry(code=code.text().strip(), **vars(patient)))

    text = "Stored with the case, and used by the drug models. Enter no name or date of birth."
    fields = {"Study code": code, **numbers, "Sex": sex}
    FormDialog(parent, "Patient", fields, apply, text=text).open()


def _text_field(text: str) -> QLineEdit:
    field = QLineEdit(text)
    field.setMaxLength(max(_LONGEST_TEXT, len(text)))
    return field


def _required(field: QLineEdit, advice: str) -> str:
    if not field.text().strip():
        raise InputError(advice)
    return field.text().strip()
