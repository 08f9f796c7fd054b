"""A dose and its units, read from what people type, and the query of one that looks like a slip.

The limits beyond which a dose is queried as a slip of ten or a thousand are ours.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from typing import NamedTuple

from apenmon.core.messages import NO_REASON, InputError, Message
from apenmon.core.numbers import parse_number, split_number
from apenmon.drugs.agents import N2O
from apenmon.drugs.patient import Patient


class Drug(NamedTuple):
    """An intravenous drug that is modelled."""

    mass_unit: str
    """What its model counts in."""
    unit: str
    """Of its concentration in the body."""
    bolus_units: tuple[str, ...]
    rate_units: tuple[str, ...]
    """The units to offer in a form, the commonest first. Others are understood too."""
    spellings: str
    """A regular expression for its names, in lower case."""


DRUGS = {
    "propofol": Drug(
        "mg", "µg/ml", ("mg", "mg/kg", "ml"), ("mg/kg/h", "µg/kg/min", "mg/h", "ml/h"),
        r"prop|ppf|propofolo?|diprivan|disoprivan|propoven|fresofol|propolipid",
    ),
    "remifentanil": Drug(
        "µg", "ng/ml", ("µg", "µg/kg", "ml"), ("µg/kg/min", "µg/min", "µg/h", "ml/h"),
        r"remi|rftn|r[eé]mifentan[iy]l[oe]?|ultiva",
    ),
}  # fmt: skip

BOLUS_S = 10.0
"""A bolus runs in evenly over this time."""
_MG = {"g": 1e3, "mg": 1.0, "µg": 1e-3, "ng": 1e-6}
_MG_PER_ML = {"%": 10.0} | {f"{mass}/ml": mg for mass, mg in _MG.items()}
_MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
_UNIT = re.compile(r"(g|mg|µg|ng|ml)(/kg)?(?:/(s|min|h))?")
_SPELLINGS = {
    "µg": r"[uμ]g|mcg|mi[ck]rogram(me?)?s?",
    "mg": r"milligram(me?)?s?",
    "ml": r"mls|cc|millilit(re|er)s?",
    "h": r"hrs?|hours?|std",
    "min": r"mins|minutes?",
    "s": r"secs?|seconds?",
}
_STRENGTH_IN_NAME = re.compile(r"[.,]?\d[\d.,]*(e[-+]?\d+)?\s*(%|[^\W\d]+\s*/\s*ml)", re.IGNORECASE)


@dataclass(frozen=True)
class Dose:
    """A bolus, or a rate that holds until this drug's next rate. Make one with `parse_dose`."""

    time_s: float
    drug: str
    """A key of `DRUGS`. Any other drug keeps its name and unit as typed, and is not modelled."""
    amount: float
    unit: str
    """As `parse_unit` spells it: "mg", "µg/kg/min", "ml/h"."""
    syringe_mg_ml: float | None = None
    """Needed for "ml" and "ml/h". In mg/ml for every drug."""

    @property
    def is_modelled(self) -> bool:
        return self.drug in DRUGS

    @property
    def is_only_event(self) -> bool:
        """True if the drug is logged but not modelled, and does not add to MAC."""
        return not self.is_modelled and n2o_percent(self) is None

    @property
    def is_rate(self) -> bool:
        return self.unit.rpartition("/")[2] in _MINUTES

    @property
    def needs_weight(self) -> bool:
        return "/kg" in self.unit

    def in_model_units(self, weight_kg: float) -> float:
        """Convert the amount to the drug's `mass_unit`, or to that per minute for a rate."""
        match = _UNIT.fullmatch(self.unit)
        assert match is not None
        mass, per_kg, period = match.groups()
        mg = (self.syringe_mg_ml or math.nan) if mass == "ml" else _MG[mass]
        scale = (weight_kg if per_kg else 1.0) / _MINUTES.get(period, 1.0)
        return self.amount * mg * scale / _MG[DRUGS[self.drug].mass_unit]

    def __str__(self) -> str:
        if self.is_rate and self.amount == 0:
            return f"{self.drug} stopped"
        amount = "" if math.isnan(self.amount) else f" {self.amount:g}"
        text = f"{self.drug}{amount} {self.unit}".strip()
        if self.is_modelled and self.syringe_mg_ml and self.unit.startswith("ml"):
            mass = DRUGS[self.drug].mass_unit
            text += f" of {self.syringe_mg_ml / _MG[mass]:g} {mass}/ml"
        return text


def rate_steps(doses: Sequence[Dose], weight_kg: float) -> list[tuple[float, float]]:
    """The total rate from each time at which it changes: the infusion's, and any bolus's."""
    rates = {dose.time_s: dose.in_model_units(weight_kg) for dose in doses if dose.is_rate}
    boluses = [(dose.time_s, dose.in_model_units(weight_kg)) for dose in doses if not dose.is_rate]
    edges = {start_s + offset for start_s, _ in boluses for offset in (0.0, BOLUS_S)}
    steps, infusion = [], 0.0
    for time_s in sorted(edges | rates.keys()):
        infusion = rates.get(time_s, infusion)
        running = sum(mass for start_s, mass in boluses if start_s <= time_s < start_s + BOLUS_S)
        steps.append((time_s, infusion + running * 60 / BOLUS_S))
    return steps


def parse_dose(time_s: float, drug: str, amount: str | float, unit: str, syringe: str = "") -> Dose:
    """Make a dose of what was typed. `syringe` is as "10 mg/ml" or "1 %", or in the drug's name."""
    name = " ".join(drug.split())
    if not name:
        raise InputError("The drug has no name.")
    number, modelled = parse_number(str(amount), "The amount"), modelled_drug(name)
    if number < 0:
        raise InputError(f"The amount must be a number of 0 or more, not {str(amount)!r}.")
    if modelled is None:
        dose = Dose(time_s, name, number, unit.strip())
        if (n2o_percent(dose) or 0.0) > N2O.highest_percent:
            raise InputError(f"N2O must be from 0 to {N2O.highest_percent:g} %, not {number:g}.")
        return dose
    unit = parse_unit(unit)
    if not unit.startswith("ml"):
        return Dose(time_s, modelled, number, unit)
    named = _STRENGTH_IN_NAME.search(name)
    strength = syringe.strip() or (named[0] if named else "")
    if not strength and number > 0:
        example = "10 mg/ml" if modelled == "propofol" else "50 µg/ml"
        raise InputError(
            f"{modelled.capitalize()} in {unit} needs the syringe's concentration, as {example}."
        )
    return Dose(time_s, modelled, number, unit, parse_syringe(strength) if strength else 1.0)


def modelled_drug(name: str) -> str | None:
    """The key of `DRUGS` that a name such as "Propofol 1 %" means, if any."""
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", name).lower())
    found = [
        key
        for key, drug in DRUGS.items()
        if any(re.fullmatch(drug.spellings, word) for word in words)
    ]
    if len(found) > 1:
        raise InputError(f"{name!r} names two drugs. Give each its own dose.")
    return found[0] if found else None


def n2o_percent(dose: Dose) -> float | None:
    """The end-tidal vol%, if the dose is one such as "N2O 50 %". It holds until the next."""
    is_n2o = re.fullmatch(r"(et ?)?n[2₂]o|nitrous( oxide)?", dose.drug.lower())
    return dose.amount if is_n2o and dose.unit.replace(" ", "").lower() in ("%", "vol%") else None


def parse_unit(text: str) -> str:
    """Respell a unit in the one way: "MCG/KG/MIN" and "µg kg-1 min-1" give "µg/kg/min"."""
    unit = _respell(text)
    if not _UNIT.fullmatch(unit):
        raise InputError(
            f"The unit {text.strip()!r} is not known. A bolus is in mg, µg, mg/kg, µg/kg or ml, "
            "and a rate in one of these per h or per min."
        )
    return unit


def parse_syringe(text: str) -> float:
    """Read a syringe's concentration in mg/ml, from "20 mg/ml", "50 mcg/ml" or "2 %"."""
    number, unit = split_number(text)
    scale = _MG_PER_ML.get(_respell(unit))
    if scale and (mg_ml := parse_number(number, "The syringe's concentration") * scale) > 0:
        return mg_ml
    raise InputError(
        f"The syringe's concentration {text.strip()!r} needs a number above 0 and a unit, as "
        "10 mg/ml, 50 µg/ml or 1 %."
    )


def _respell(unit: str) -> str:
    # The capital of µ looks like M, and lower() turns it into the Greek letter that NFKC gives.
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u2212", "-").strip()
    text = re.sub(r"[\s.·*]+(\w+?)\^?-1", r"/\1", text)
    parts = re.split(r"\s*/\s*|\s+per\s+", text)
    for spelling, pattern in _SPELLINGS.items():
        parts = [spelling if re.fullmatch(pattern, part) else part for part in parts]
    if len(parts) == 3 and parts[2] == "kg":
        parts[1:] = parts[:0:-1]
    return "/".join(parts)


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
_query = partial(Message, severity="warning")


def query_slip(dose: Dose, patient: Patient, *, held_s: float | None = None) -> Message:
    """Make a question to put to the user, unless the dose is usual.

    `held_s` is how long a rate ran, if that is known: a pump gives a bolus as a brief high rate.
    """
    if not dose.is_modelled:
        meant = get_close_matches(dose.drug.lower().partition(" ")[0], DRUGS, n=1, cutoff=0.86)
        template = "{drug!r} is not modelled. Is it a slip for {meant[0]}?"
        return _query("slip_of_name", template, drug=dose.drug, meant=meant) if meant else NO_REASON
    if dose.amount == 0:
        template = "A bolus of {dose} does not stop an infusion. Is it a slip for a rate of 0?"
        return NO_REASON if dose.is_rate else _query("slip_of_stop", template, dose=str(dose))
    light, heavy = (patient.weight_kg,) * 2 if patient.weight_kg else _ADULT_KG
    least, most = dose.in_model_units(heavy) / heavy, dose.in_model_units(light) / light
    lowest, highest = _USUAL[dose.drug, dose.is_rate]
    is_brief = dose.is_rate and held_s is not None and held_s <= _LONGEST_LOADING_S
    if is_brief and least * (held_s or 0.0) / 60 <= _USUAL[dose.drug, False][1]:
        highest = least
    if least > highest:
        excess, direction, units = least / highest, "more", "mg for µg"
    elif most < lowest * (1 - 1e-9):
        excess, direction, units = lowest / most, "less", "µg for mg"
    else:
        return NO_REASON
    return _query(
        "slip_of_size",
        "{dose} is {direction} than is usual for {patient} ({usual}). Is it a slip of {slip}?",
        dose=str(dose).capitalize(),
        direction=direction,
        patient=f"{patient.weight_kg:g} kg" if patient.weight_kg else "an adult",
        usual=_usual_range(dose),
        slip=f"a thousand, such as {units}" if excess > _FAR_OFF else "ten",
    )


def _usual_range(dose: Dose) -> str:
    lowest, highest = _USUAL[dose.drug, dose.is_rate]
    unit = DRUGS[dose.drug].rate_units[0] if dose.is_rate else DRUGS[dose.drug].bolus_units[1]
    scale = 60 if unit.endswith("/h") else 1
    return f"{lowest * scale:.3g} to {highest * scale:.3g} {unit}"
