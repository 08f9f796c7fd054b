"""Queries a dose that looks like a slip of ten or a thousand. The limits are ours."""

from difflib import get_close_matches

from apenmon.pharma.intravenous.doses import DRUGS, Dose
from apenmon.pharma.patient import Patient

# By drug and whether it is a rate, in the drug's mass unit per kg, and per minute for a rate.
_USUAL = {
    ("propofol", False): (0.1, 5.0),
    ("propofol", True): (1 / 60, 25 / 60),
    ("remifentanil", False): (0.1, 4.0),
    ("remifentanil", True): (0.015, 1.0),
}
_ADULT_KG = (40.0, 120.0)
# A higher rate passes if it lasts no longer than this, and adds up to a usual bolus.
_LONGEST_LOADING_S = 300.0
_FAR_OFF = 30.0


def query_slip(dose: Dose, patient: Patient, *, held_s: float | None = None) -> str:
    """A question to put to the user, or empty if the dose is usual.

    `held_s` is how long a rate ran, if that is known: a pump gives a bolus as a brief high rate.
    """
    if not dose.is_modelled:
        meant = get_close_matches(dose.drug.lower().partition(" ")[0], DRUGS, n=1, cutoff=0.86)
        return f"{dose.drug!r} is not modelled. Is it a slip for {meant[0]}?" if meant else ""
    if dose.amount == 0:
        stop = f"A bolus of {dose} does not stop an infusion. Is it a slip for a rate of 0?"
        return "" if dose.is_rate else stop
    light, heavy = (patient.weight_kg,) * 2 if patient.weight_kg else _ADULT_KG
    least, most = dose.in_model_units(heavy) / heavy, dose.in_model_units(light) / light
    lowest, highest = _USUAL[dose.drug, dose.is_rate]
    is_brief = dose.is_rate and held_s is not None and held_s <= _LONGEST_LOADING_S
    if is_brief and least * (held_s or 0.0) / 60 <= _USUAL[dose.drug, False][1]:
        highest = least
    if least > highest:
        excess, direction = least / highest, "more"
    elif most < lowest * (1 - 1e-9):
        excess, direction = lowest / most, "less"
    else:
        return ""
    slip = "a thousand, such as mg for µg" if excess > _FAR_OFF else "ten"
    if direction == "less":
        slip = slip.replace("mg for µg", "µg for mg")
    patient_text = f"{patient.weight_kg:g} kg" if patient.weight_kg else "an adult"
    return (
        f"{str(dose)[0].upper()}{str(dose)[1:]} is {direction} than is usual for {patient_text} "
        f"({_usual_range(dose)}). Is it a slip of {slip}?"
    )


def _usual_range(dose: Dose) -> str:
    lowest, highest = _USUAL[dose.drug, dose.is_rate]
    unit = DRUGS[dose.drug].rate_units[0] if dose.is_rate else DRUGS[dose.drug].bolus_units[1]
    scale = 60 if unit.endswith("/h") else 1
    return f"{lowest * scale:.3g} to {highest * scale:.3g} {unit}"
