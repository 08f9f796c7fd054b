"""The form for a bolus or a new rate: its key, the amount, and Enter."""

from contextlib import suppress

from PyQt6.QtWidgets import QFormLayout, QLineEdit, QWidget

from apenmon.core.errors import InputError
from apenmon.gui.appearance.formatting import sentence
from apenmon.gui.controls.dialog import FormDialog
from apenmon.gui.controls.widgets import Combo, Label, row
from apenmon.gui.record.context import RecordContext
from apenmon.gui.record.time_field import TimeField
from apenmon.pharma.intravenous.doses import DRUGS, Dose, modelled_drug, n2o_percent, parse_dose
from apenmon.pharma.intravenous.slips import query_slip
from apenmon.record.entries import DoseEntry

_OTHER_UNITS = {
    False: ("mg", "µg", "g", "ml", "IU", "%"),
    True: ("mg/h", "µg/kg/min", "µg/min", "ml/h"),
}


class DoseForm(FormDialog):
    """It starts with the unit and the syringe of the drug's last dose of the same kind."""

    def __init__(
        self,
        parent: QWidget,
        context: RecordContext,
        drug: str,
        *,
        is_rate: bool,
        key: str | None = None,
    ) -> None:
        entry = context.editor.record.entries.get(key or "")
        old = entry.dose if isinstance(entry, DoseEntry) else None
        amount, unit = QLineEdit(f"{old.amount:.10g}" if old else ""), Combo(min_chars=9)
        with_unit = QWidget()
        with_unit.setLayout(row((amount, 1), unit))
        with_unit.setFocusProxy(amount)
        drugs, syringe = Combo(DRUGS), QLineEdit()
        time = TimeField(context, old.time_s if old else context.time_s)
        name = "Rate" if is_rate else "Bolus"
        fields = {name: with_unit, "Drug": drugs, "Syringe": syringe, "Time": time}
        text = "It holds until this drug's next rate. Type 0 to stop." if is_rate else ""
        title = f"Change a {name.lower()}" if old else "New rate" if is_rate else "Bolus"
        super().__init__(parent, title, fields, self._save, text=text, buttons=("Record", "Cancel"))
        self.amount, self.unit, self.drug, self.syringe = amount, unit, drugs, syringe
        self.time, self.summary = time, Label(wrap=True)
        self._context, self._key, self._is_rate, self._old = context, key, is_rate, old
        self._queried: Dose | None = None
        (self._form,) = self.findChildren(QFormLayout)
        self._form.addRow(self.summary)
        unit.setAccessibleName("Unit")
        syringe.setPlaceholderText("such as 10 mg/ml")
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
        units = _OTHER_UNITS[self._is_rate]
        if drug in DRUGS:
            units = DRUGS[drug].rate_units if self._is_rate else DRUGS[drug].bolus_units
        given = [*self._context.editor.record.doses, *filter(None, [self._old])]
        given = [dose for dose in given if dose.drug == drug]
        last_unit = [dose.unit for dose in given if dose.is_rate == self._is_rate][-1:]
        self.unit.clear()
        self.unit.addItems(dict.fromkeys([*last_unit, *units]))
        strengths = [dose.syringe_mg_ml for dose in given if dose.syringe_mg_ml and dose.amount]
        self.syringe.setText(_syringe_text(strengths[-1]) if strengths else "")
        self._summarise()

    def _dose(self, time_s: float) -> Dose:
        drug, unit = self.drug.currentText(), self.unit.currentText()
        return parse_dose(time_s, drug, self.amount.text(), unit, self.syringe.text())

    def _summarise(self) -> None:
        self._form.setRowVisible(self.syringe, self.unit.currentText().startswith("ml"))
        self._queried = None
        self.confirm.setText("Record")
        self.confirm.setDefault(True)
        self.error.hide()
        try:
            self.summary.set_text(_describe(self._dose(0.0), self._context.patient.weight_kg))
        except InputError:
            drug = sentence(self.drug.currentText())
            self.summary.set_text(f"{drug}, in {self.unit.currentText()}")

    def _save(self) -> None:
        dose = self._dose(self.time.time_s())
        question = query_slip(dose, self._context.patient)
        if question and dose != self._queried:
            self._queried = dose
            self.confirm.setText("Record anyway")
            # Not the default button, so that a second Enter out of habit does not confirm a slip.
            self.confirm.setAutoDefault(False)
            self.confirm.setDefault(False)
            self.cancel.setAutoDefault(False)
            self.amount.selectAll()
            raise InputError(question)
        self._context.save(self._key, DoseEntry.of(dose))


def _describe(dose: Dose, weight_kg: float | None) -> str:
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
