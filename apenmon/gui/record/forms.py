"""The forms for a record's entries: events, scores, gas values, doses, ranges and the patient.

Each makes a new entry, or changes the one that its context names.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import cast

from PyQt6.QtWidgets import QCheckBox, QLineEdit, QWidget

from apenmon.case.results import Results
from apenmon.core.messages import InputError, Message
from apenmon.core.time_format import clock_at, format_hms, parse_clock, parse_duration
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.doses import (
    DRUGS,
    SITE_NAMES,
    Dose,
    Site,
    modelled_drug,
    n2o_percent,
    offered_units,
    parse_dose,
    query_slip,
)
from apenmon.drugs.formulary import FORMULARY
from apenmon.drugs.models import MODELS, PROPOFOL_MODELS
from apenmon.drugs.patient import Patient, parse_sex
from apenmon.gui.dialogs import FormDialog, pick_file
from apenmon.gui.formatting import sentence, typed_number
from apenmon.gui.widgets import AUTOMATIC, Choice, Combo, Label, column, line_edit, row
from apenmon.pipeline.settings import Settings, explicit_keys
from apenmon.record import entries
from apenmon.record.case_record import RecordEditor, time_of
from apenmon.record.entries import DoseEntry, Entry, EventEntry, GasEntry, ScoreEntry
from apenmon.session.base import Session

GAS_UNITS = ("vol%", "kPa", "MAC")
_ENTER = ("Enter", "Cancel")
_LONGEST_TEXT = 500
_PATIENT_NUMBERS = {"age": "Age (years)", "weight_kg": "Weight (kg)", "height_cm": "Height (cm)"}
_EARLIEST_S = -4 * 3600.0
_AGENTS = {name: sentence(name) for name in AGENTS}
_UNITS = {"uV": "µV", "mV": "mV", "V": "V", "nV": "nV", "counts": "Raw counts"}
_RR_UNITS = {"ms": "ms (RR)", "s": "s (RR)", "1/1024": "1/1024 s (RR)"}
FACT_CHOICES = {
    "agent": ("Agent", {"": "As the source says"} | _AGENTS),
    "propofol_model": (
        "Propofol model",
        AUTOMATIC | {name: sentence(name) for name in PROPOFOL_MODELS},
    ),
    "unit": ("Unit", AUTOMATIC | _UNITS | _RR_UNITS),
    "gas_unit": ("Gas unit", AUTOMATIC | {unit: unit for unit in GAS_UNITS}),
    "pump": (
        "Pump's channels",
        AUTOMATIC | {"effect-site": "Its effect site", "rate": "Its rate", "none": "None"},
    ),
}
"""The facts that are chosen from a list: each one's label, and the names of its values."""


@dataclass(frozen=True)
class RecordContext:
    """What a page tells the record's forms about its case.

    It is taken at a key press, so that an entry has that time however long the typing takes.
    """

    session: Session
    time_s: float
    """The time of a new entry: now in a monitor, or the chosen moment in a finished case."""
    stretch: tuple[float, float] | None
    """The range that a key marks: the last minute in a monitor, or the chosen range."""
    latest_s: Callable[[], float]
    """How far the case has got. No entry may be later."""
    results: Results
    settings: Settings
    agent: str
    key: str | None = None
    """The entry that is being changed, if any. `time_s` is then that entry's time."""

    @property
    def started(self) -> datetime | None:
        return self.results.started

    @property
    def editor(self) -> RecordEditor:
        return self.session.record_editor

    @property
    def patient(self) -> Patient:
        return self.editor.record.patient.patient.filled_from(self.settings.patient.as_patient())

    def save(self, entry: Entry) -> None:
        """Add the entry, or put it in the place of the one that is being changed."""
        if self.key is None:
            self.editor.add(entry)
        else:
            self.editor.change(self.key, entry)


class TimeField(QWidget):
    """Takes an entry's time from the start, as a shift, or by the clock. The last typed counts."""

    def __init__(self, context: RecordContext, time_s: float) -> None:
        super().__init__()
        self._context, self._first_s = context, time_s
        self.elapsed = QLineEdit(signed_hms(time_s))
        self.clock = QLineEdit(clock_text(context.started, time_s))
        self.elapsed.setAccessibleName("Time from the start")
        self.clock.setAccessibleName("Clock time")
        self._typed_in: QLineEdit | None = None
        self.elapsed.textEdited.connect(lambda: self._follow(self.elapsed))
        self.clock.textEdited.connect(lambda: self._follow(self.clock))
        fields = [(self.elapsed, 1), (Label("by the clock"), 0), (self.clock, 1)]
        hint = Label("To back-date, type -40 for 40 s earlier, or -2 min.", "small", "muted")
        self.setLayout(column(row(*fields[: 3 if context.started else 1]), hint, gap=2))
        QWidget.setFocusProxy(self, self.elapsed)

    def time_s(self) -> float:
        started, latest_s = self._context.started, self._context.latest_s()
        if self._typed_in is None:
            return self._first_s
        text = self._typed_in.text()
        # The hint about shifts stands under both fields.
        is_shift = text.lstrip().startswith(("-", "−", "+")) and ":" not in text
        if self._typed_in is self.clock and started and not is_shift:
            time_s = parse_clock(text, started, self._first_s)
        else:
            time_s = parse_elapsed(text, self._first_s)
        if time_s > latest_s:
            raise InputError(
                f"The case has reached only {format_hms(latest_s)}. The time cannot be later."
            )
        if time_s < _EARLIEST_S:
            raise InputError("That is over 4 h before the recording began. Check the time.")
        return round(time_s, 3)

    def _follow(self, typed_in: QLineEdit) -> None:
        self._typed_in = typed_in
        other, text = self.clock if typed_in is self.elapsed else self.elapsed, ""
        with suppress(InputError):
            time_s, started = self.time_s(), self._context.started
            text = clock_text(started, time_s) if other is self.clock else signed_hms(time_s)
        other.setText(text)


def signed_hms(time_s: float) -> str:
    """Write a time as h:mm:ss, with a minus if it is before the recording began."""
    return f"-{format_hms(-time_s)}" if time_s <= -1 else format_hms(time_s)


def clock_text(started: datetime | None, time_s: float) -> str:
    moment = clock_at(started, time_s)
    return f"{moment:%H:%M:%S}" if moment else ""


def parse_elapsed(text: str, shifted_from_s: float) -> float:
    """Read seconds from the start from "0:12:40", or from a shift such as "-40" or "+2 min"."""
    text, seconds = text.strip(), parse_duration(text)
    if seconds is not None and ":" in text:
        return seconds
    if seconds is not None and text[0] in "-−+":
        return shifted_from_s + seconds
    raise InputError(
        f"“{text}” is not a time. Type hours, minutes and seconds from the start, such as 0:12:40, "
        "or a shift, such as -40."
    )


class DoseForm(FormDialog):
    """Asks for a bolus or a new rate, with the unit and syringe of the last one filled in."""

    def __init__(
        self,
        parent: QWidget,
        context: RecordContext,
        drug: str,
        is_rate: bool,
        old: Dose | None = None,
    ) -> None:
        amount = QLineEdit(f"{old.amount:.10g}" if old else "")
        unit = Combo(min_chars=9, name="Unit")
        with_unit = QWidget()
        with_unit.setLayout(row((amount, 1), unit))
        with_unit.setFocusProxy(amount)
        drugs, syringe = Combo(FORMULARY), line_edit("such as 10 mg/ml")
        time = TimeField(context, context.time_s)
        name = "Rate" if is_rate else "Bolus"
        fields = {name: with_unit, "Drug": drugs, "Syringe": syringe, "Time": time}
        text = "It holds until this drug's next rate. Type 0 to stop." if is_rate else ""
        title = f"Change a {name.lower()}" if old else "New rate" if is_rate else "Bolus"
        super().__init__(parent, title, fields, self._save, text=text, buttons=_ENTER)
        self.amount, self.unit, self.drug, self.syringe = amount, unit, drugs, syringe
        self.time, self.summary = time, Label(wrap=True)
        self._context, self._is_rate, self._old = context, is_rate, old
        self.form.addRow(self.summary)
        drugs.setEditable(True)
        drugs.setInsertPolicy(Combo.InsertPolicy.NoInsert)
        drugs.setCurrentText(drug)
        drugs.currentTextChanged.connect(self._offer_units)
        for changed in (amount.textChanged, unit.currentTextChanged, syringe.textChanged):
            changed.connect(self._summarise)
        self._offer_units()
        amount.selectAll()

    def _offer_units(self) -> None:
        drug = self.drug.currentText().strip()
        with suppress(InputError):
            drug = modelled_drug(drug) or drug
        units = offered_units(drug, is_rate=self._is_rate)
        given = [*self._context.editor.record.doses, *filter(None, [self._old])]
        given = [dose for dose in given if dose.drug.casefold() == drug.casefold()]
        alike = (dose for dose in given if dose.is_rate == self._is_rate and not dose.is_target)
        last_unit = [dose.unit for dose in alike][-1:]
        self.unit.clear()
        self.unit.addItems(dict.fromkeys([*last_unit, *units]))
        strengths = [dose.syringe_mg_ml for dose in given if dose.syringe_mg_ml and dose.amount]
        self.syringe.setText(_syringe_text(strengths[-1]) if strengths else "")
        self._summarise()

    def _dose(self, time_s: float) -> Dose:
        drug, unit = self.drug.currentText(), self.unit.currentText()
        return parse_dose(time_s, drug, self.amount.text(), unit, self.syringe.text())

    def _summarise(self) -> None:
        self.form.setRowVisible(self.syringe, self.unit.currentText().startswith("ml"))
        self.withdraw_query()
        try:
            self.summary.set_text(_describe(self._dose(0.0), self._context.patient.weight_kg))
        except InputError:
            drug = sentence(self.drug.currentText())
            self.summary.set_text(f"{drug}, in {self.unit.currentText()}")
        # A summary that has grown to two lines would squeeze the fields.
        self.resize(self.width(), max(self.height(), self.heightForWidth(self.width())))

    def _save(self) -> None:
        dose = self._dose(self.time.time_s())
        self.amount.selectAll()
        self.query(query_slip(dose, self._context.patient), dose)
        self._context.save(DoseEntry.of(dose))


class TargetForm(FormDialog):
    """Asks for a pump's new target, with the model, mode and syringe of the last one filled in."""

    def __init__(
        self, parent: QWidget, context: RecordContext, drug: str, old: Dose | None = None
    ) -> None:
        record, self._context, self._drug = context.editor.record, context, drug
        targets = [dose for dose in record.doses if dose.drug == drug and dose.is_target]
        last = old or next(reversed(targets), Dose(0.0, drug, 0.0, ""))
        amount = QLineEdit(f"{old.amount:.10g}" if old else "")
        models = {name: model.title for name, model in MODELS.items() if model.drug == drug}
        chosen = record.setup.propofol_model or context.settings.drugs.propofol_model
        model = Choice(models, chosen if drug == "propofol" else next(iter(models)))
        modes = {str(site): sentence(name) for site, name in SITE_NAMES.items()}
        mode = Choice(modes, last.site or record.setup.tci or context.settings.drugs.tci)
        syringe = line_edit(_syringe_text(DRUGS[drug].usual_syringe_mg_ml))
        syringe.setText(_syringe_text(last.syringe_mg_ml) if last.syringe_mg_ml else "")
        time = TimeField(context, context.time_s)
        fields = {
            f"Target ({DRUGS[drug].unit})": amount,
            "Pump's model": model,
            "Mode": mode,
            "Syringe": syringe,
            "Time": time,
            "": (summary := Label(wrap=True)),
        }
        text = "It holds until the next target or rate. Type 0 to stop. Modelled, not for dosing."
        title = f"{'Change a' if old else 'New'} target of {drug}"
        super().__init__(parent, title, fields, self._save, text=text, buttons=_ENTER)
        self.amount, self.model, self.mode, self.syringe = amount, model, mode, syringe
        self.time, self.summary, self._first_model = time, summary, model.value()
        amount.textChanged.connect(self.withdraw_query)
        model.currentIndexChanged.connect(self._summarise)
        self._summarise()
        amount.selectAll()

    def _summarise(self) -> None:
        try:
            MODELS[self.model.value()].parameters(self._context.patient)
        except InputError as error:
            template = "The concentration will be blank: {reason}."
            self.summary.set_text(Message("drug_blank", template, reason=error.cause))
        else:
            self.summary.set_text(f"The model holds for the whole case ({self._context.patient}).")

    def _save(self) -> None:
        typed = self.amount.text(), DRUGS[self._drug].unit, self.syringe.text()
        target = parse_dose(self.time.time_s(), self._drug, *typed)
        target = replace(target, site=cast(Site, self.mode.value()))
        self.amount.selectAll()
        self.query(query_slip(target, self._context.patient), target)
        editor, model = self._context.editor, self.model.value()
        is_kept = model == self._first_model
        # Naming a model would turn a recorded pump's own effect site off.
        if self._drug == "propofol" and not (is_kept and self._context.results.drugs.sources.pumps):
            setup = editor.record.setup.model_copy(update={"propofol_model": model})
            editor.add(setup, is_implied=is_kept)
        self._context.save(DoseEntry.of(target))


def _describe(dose: Dose, weight_kg: float | None) -> str:
    """Say what will be recorded, and give the amount both whole and per kg."""
    text = sentence(str(dose))
    if n2o_percent(dose) is not None:
        return f"{text}. It adds to MAC until the next value."
    if not dose.is_modelled:
        return f"{text}. It is kept as an event, and not modelled."
    if weight_kg is None:
        return f"{text}. No concentration is modelled until the patient's data are entered."
    if not dose.amount:
        return text
    mass, total = DRUGS[dose.drug].mass_unit, dose.in_model_units(weight_kg)
    hourly = dose.is_rate and mass == "mg"
    total, per = total * (60 if hourly else 1), "/h" if hourly else "/min" * dose.is_rate
    other = f"{total:.4g} {mass}" if dose.needs_weight else f"{total / weight_kg:.3g} {mass}/kg"
    return f"{text} = {other}{per} for {weight_kg:g} kg"


def _syringe_text(mg_ml: float) -> str:
    return f"{mg_ml:g} mg/ml" if mg_ml >= 1 else f"{1000 * mg_ml:g} µg/ml"


def ask_change(parent: QWidget, context: RecordContext, key: str) -> None:
    """Open the form that suits the entry."""
    if (entry := context.editor.record.entries.get(key)) is None:
        return
    context = replace(context, key=key, time_s=time_of(entry))
    match entry:
        case EventEntry():
            ask_event(parent, context, entry)
        case ScoreEntry():
            ask_score(parent, context, entry)
        case GasEntry():
            ask_gas(parent, context, entry)
        case DoseEntry() if entry.dose.is_target:
            TargetForm(parent, context, entry.drug, entry.dose).open()
        case DoseEntry():
            DoseForm(parent, context, entry.drug, entry.dose.is_rate, entry.dose).open()
        case entries.NamedRange() | entries.LeftOut():
            ask_range(parent, context, entry)
        case entries.PatientEntry():
            ask_patient(parent, context)
        case entries.SetupEntry():
            ask_facts(parent, context)


def ask_event(parent: QWidget, context: RecordContext, old: EventEntry | None = None) -> None:
    text, time = _text_field(old.text if old else ""), TimeField(context, context.time_s)

    def apply() -> None:
        typed = _required(text, "Type what happened.")
        context.save(EventEntry(time_s=time.time_s(), text=typed))

    if old:
        # Most changes are to the time.
        FormDialog(parent, "Change an event", {"Time": time, "Text": text}, apply).open()
        time.elapsed.selectAll()
    else:
        fields = {"Text": text, "Time": time}
        FormDialog(parent, "Mark an event", fields, apply, buttons=("Mark", "Cancel")).open()


def ask_score(parent: QWidget, context: RecordContext, old: ScoreEntry | None = None) -> None:
    score, scale = QLineEdit(str(old.score) if old else ""), Combo(entries.SCALES)
    for earlier in [old] if old else context.editor.record.of(ScoreEntry)[-1:]:
        scale.setCurrentText(earlier.scale)
    time = TimeField(context, context.time_s)

    def apply() -> None:
        name = scale.currentText()
        lowest, highest = entries.SCALES[name]
        value = typed_number(score.text(), "The score")
        if value is None or value not in range(lowest, highest + 1):
            raise InputError(f"A {name} score is a whole number from {lowest} to {highest}.")
        context.save(ScoreEntry(time_s=time.time_s(), scale=name, score=int(value)))

    fields = {"Score": score, "Scale": scale, "Time": time}
    FormDialog(parent, "Sedation score", fields, apply, buttons=_ENTER).open()


def ask_gas(parent: QWidget, context: RecordContext, old: GasEntry | None = None) -> None:
    gas, time = context.settings.gas, TimeField(context, context.time_s)
    value, unit = QLineEdit(f"{old.as_typed[0]:.4g}" if old else ""), Combo(GAS_UNITS)
    unit.setCurrentText(old.as_typed[1] if old else gas.unit or "vol%")
    agent = Choice({"": "Not known"} | _AGENTS, (old.agent or "") if old else context.agent)
    steady = QCheckBox("It had been steady at this level for 15 min or more")
    steady.setToolTip("Otherwise the effect site washes in from 0.")
    steady.setChecked(bool(old and old.steady))

    def apply() -> None:
        level = typed_number(value.text(), "The concentration")
        if level is None:
            raise InputError("Type the concentration that the gas analyser shows.")
        typed = (time.time_s(), level, unit.currentText(), agent.value() or None)
        is_steady = steady.isChecked() and not steady.isHidden()
        context.save(GasEntry.typed(*typed, context.patient.age, gas.ambient_kpa, is_steady))

    def offer_steady() -> None:
        """Only an agent's first value says where its effect site starts."""
        earlier = (
            entry for entry in context.editor.record.of(GasEntry) if entry.time_s < context.time_s
        )
        is_first = all((entry.agent or context.agent) != agent.value() for entry in earlier)
        steady.setVisible(is_first or bool(old and old.steady))

    text = f"It holds until the next value, for up to {gas.typed_stale_s / 60:g} min."
    fields = {"Concentration": value, "Unit": unit, "Agent": agent, "Time": time, "": steady}
    dialog = FormDialog(parent, "End-tidal concentration", fields, apply, text=text, buttons=_ENTER)
    agent.currentIndexChanged.connect(offer_steady)
    offer_steady()
    dialog.open()


def ask_range(
    parent: QWidget, context: RecordContext, old: entries.NamedRange | entries.LeftOut
) -> None:
    """Ask for a range's name or reason, and its times. For a new one, `old` is its draft."""
    field = "name" if isinstance(old, entries.NamedRange) else "reason"
    text = _text_field(getattr(old, field))
    start, end = TimeField(context, old.time_s), TimeField(context, old.end_s)

    def apply() -> None:
        if end.time_s() <= start.time_s():
            raise InputError("The range must end after it starts.")
        typed = _required(text, f"Type the {field}.")
        changes = {field: typed, "time_s": start.time_s(), "end_s": end.time_s()}
        context.save(old.model_copy(update=changes))

    title = "Name a range" if field == "name" else "Leave a range out"
    FormDialog(parent, title, {field.title(): text, "From": start, "To": end}, apply).open()


def ask_patient(parent: QWidget, context: RecordContext) -> None:
    known = context.patient
    code, sex = _text_field(context.editor.record.patient.code), Combo(("", "F", "M"))
    sex.setCurrentText(known.sex or "")
    # A study's page changes a code, as it can check that the new one is free.
    code.setReadOnly(context.editor.record.protocol is not None)
    numbers = {
        label: QLineEdit("" if (value := getattr(known, name)) is None else f"{value:g}")
        for name, label in _PATIENT_NUMBERS.items()
    }

    def apply() -> None:
        age, weight_kg, height_cm = (
            typed_number(field.text(), label) for label, field in numbers.items()
        )
        chosen = parse_sex(sex.currentText()) if sex.currentText() else None
        patient = Patient(age, weight_kg, height_cm, chosen)
        dialog.query(patient.query(), patient)
        context.editor.add(entries.PatientEntry(code=code.text().strip(), **vars(patient)))

    text = "Stored with the case, and used by the drug models. Enter no name or date of birth."
    fields = {"Study code": code, **numbers, "Sex": sex}
    dialog = FormDialog(parent, "Patient", fields, apply, text=text, buttons=_ENTER)
    for field in numbers.values():
        field.textChanged.connect(dialog.withdraw_query)
    dialog.open()


def ask_facts(parent: QWidget, context: RecordContext) -> None:
    """Ask for corrections of the case's facts. A live case keeps the units that it began with."""
    settings, is_live = context.settings, context.session.status().live
    model = explicit_keys(settings).get("drugs.propofol_model")
    known = {"agent": settings.gas.agent, "propofol_model": model}
    if not is_live:
        known |= {"unit": settings.input.unit, "gas_unit": settings.gas.unit}
        known |= {"pump": settings.drugs.pump}
    stored = context.editor.record.setup.stated
    shown = {name: stored.get(name) or value or "" for name, value in known.items()}
    choices = {name: Choice(FACT_CHOICES[name][1], value) for name, value in shown.items()}
    table = line_edit("None", listed := settings.drugs.doses or "")

    def apply() -> None:
        chosen = {name: choice.value() for name, choice in choices.items()}
        if table.text() != listed:
            chosen["doses"] = table.text().strip().strip('"')
        context.session.set_facts(**dict(chosen.items() - shown.items()))

    def browse() -> None:
        title, filters = "Choose a table of doses", "Tables (*.csv *.tsv *.txt *.xlsx)"
        pick_file(form, title, "", filters, lambda path: table.setText(str(path)))

    text = "Stored with the case. A correction holds for the whole case, from its start."
    fields: dict[str, QWidget] = {FACT_CHOICES[name][0]: box for name, box in choices.items()}
    fields |= {} if is_live else {"Table of doses": table}
    form = FormDialog(parent, "Facts of the case", fields, apply, text=text)
    if not is_live:
        form.add_button("Choose a table…", browse)
    form.open()


def _text_field(text: str) -> QLineEdit:
    field = QLineEdit(text)
    field.setMaxLength(max(_LONGEST_TEXT, len(text)))
    return field


def _required(field: QLineEdit, advice: str) -> str:
    if not field.text().strip():
        raise InputError(advice)
    return field.text().strip()
