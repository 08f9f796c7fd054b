"""A dose and its units, read from what people type, and the query of one that looks like a slip."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache, partial
from itertools import pairwise
from typing import Literal, NamedTuple

from apenmon.core.messages import NO_REASON, InputError, Message
from apenmon.core.numbers import parse_number
from apenmon.drugs.agents import N2O
from apenmon.drugs.formulary import (
    FORMULARY,
    OPIOIDS,
    Usual,
    modelled_drug,
    own_part,
    plain,
    substances_in,
)
from apenmon.drugs.patient import Patient

Site = Literal["effect", "plasma"]
SITE_NAMES: dict[Site, str] = {"effect": "effect site", "plasma": "plasma"}
"""What a target may aim at."""


class Drug(NamedTuple):
    """An intravenous drug that is modelled."""

    mass_unit: str
    """What its model counts in."""
    unit: str
    """Of its concentration in the body."""
    bolus_units: tuple[str, ...]
    rate_units: tuple[str, ...]
    """The units to offer in a form, the commonest first. Others are understood too."""
    usual_syringe_mg_ml: float
    """It limits a pump's rate where a target names no syringe."""
    usual_targets: tuple[float, float]
    """The lowest and highest that is not queried."""
    highest_target: float
    """More is refused, as no pump takes it."""


DRUGS = {
    "propofol": Drug(
        mass_unit="mg",
        unit="µg/ml",
        bolus_units=("mg", "mg/kg", "ml"),
        rate_units=("mg/kg/h", "µg/kg/min", "mg/h", "ml/h"),
        usual_syringe_mg_ml=10.0,
        usual_targets=(0.3, 9.0),
        highest_target=15.0,
    ),
    "remifentanil": Drug(
        mass_unit="µg",
        unit="ng/ml",
        bolus_units=("µg", "µg/kg", "ml"),
        rate_units=("µg/kg/min", "µg/min", "µg/h", "ml/h"),
        usual_syringe_mg_ml=0.05,
        usual_targets=(0.3, 15.0),
        highest_target=30.0,
    ),
}
# For a bolus and for a rate of a drug that is not modelled.
_OTHER_UNITS = {
    False: ("mg", "µg", "g", "ml", "IU", "%"),
    True: ("mg/h", "µg/kg/min", "µg/min", "ml/h"),
}

BOLUS_S = 10.0
"""A bolus runs in evenly over this time."""
_MG = {"g": 1e3, "mg": 1.0, "µg": 1e-3, "ng": 1e-6}
_MG_PER_ML_IN_PERCENT = 10.0
_MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
_UNIT = re.compile(r"(g|mg|µg|ng|ml)(/kg)?(?:/(s|min|h))?")
_SPELLINGS = {
    "µg": r"[uμ]g|mcg|mi[ck]rogram(me?)?s?",
    "mg": r"milligram(me?)?s?",
    "ml": r"mls|cc|millilit(re|er)s?",
    "IU": r"i\.?[ue]\.?|u|units?",
    "h": r"hrs?|hours?|std",
    "min": r"mins|minutes?",
    "s": r"secs?|seconds?",
}
_NUMBER = r"[.,]?\d(?:[\d.,]|\s(?=\d{3}))*(?:e[-+]?\d+)?"
_STRENGTH = re.compile(
    rf"({_NUMBER})\s*(?:%|([^\W\d]+)\s*(?:/|in\b|per\b)\s*({_NUMBER})?\s*(?:ml|cc)\b)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Dose:
    """A bolus, a rate or a pump's target. Make one with `parse_dose`.

    A rate or a target holds until this drug's next rate or target.
    """

    time_s: float
    drug: str
    """A key of `DRUGS`. Any other drug keeps its name and unit as typed, and is not modelled."""
    amount: float
    unit: str
    """As `parse_unit` spells it: "mg", "µg/kg/min", "ml/h". A target has its drug's `unit`."""
    syringe_mg_ml: float | None = None
    """Needed for "ml" and "ml/h". In mg/ml for every drug."""
    site: Site | None = None
    """What a target aims at, if it says."""

    @property
    def is_modelled(self) -> bool:
        return self.drug in DRUGS

    @property
    def is_only_event(self) -> bool:
        """True if the drug is logged but not modelled, and does not add to MAC."""
        return not self.is_modelled and n2o_percent(self) is None

    @property
    def substances(self) -> tuple[str, ...]:
        """The keys of `FORMULARY` that its name means."""
        is_steroid = re.match(r"dex\b", self.drug.lower()) and _respell(self.unit) == "mg"
        return ("dexamethasone",) if is_steroid else substances_in(self.drug)

    @property
    def is_rate(self) -> bool:
        """True for a target too, which is a rate that the pump chooses."""
        return self.is_target or is_rate_unit(self.unit)

    @property
    def is_target(self) -> bool:
        return self.is_modelled and self.unit == DRUGS[self.drug].unit

    @property
    def needs_weight(self) -> bool:
        return "/kg" in self.unit

    def in_model_units(self, weight_kg: float) -> float:
        """Convert the amount to the drug's `mass_unit`, per minute for a rate. NaN for a target."""
        mg = _in_mg(self.unit, weight_kg, self.syringe_mg_ml)
        return self.amount * mg / _MG[DRUGS[self.drug].mass_unit]

    def __str__(self) -> str:
        if self.is_rate and self.amount == 0:
            return f"{self.drug} stopped"
        if self.is_target:
            site = f" ({SITE_NAMES[self.site]})" if self.site else ""
            return f"{self.drug} target {self.amount:g} {self.unit}{site}"
        amount = "" if math.isnan(self.amount) else f" {self.amount:g}"
        text = f"{self.drug}{amount} {self.unit}".strip()
        if self.is_modelled and self.syringe_mg_ml and self.unit.startswith("ml"):
            mass = DRUGS[self.drug].mass_unit
            text += f" of {self.syringe_mg_ml / _MG[mass]:g} {mass}/ml"
        return text


def _in_mg(unit: str, weight_kg: float, syringe_mg_ml: float | None = None) -> float:
    """Convert one of a unit to mg, or to mg/min. NaN if it cannot be."""
    if not (match := _UNIT.fullmatch(_respell(unit))):
        return math.nan
    mass, per_kg, period = match.groups()
    mg = (syringe_mg_ml or math.nan) if mass == "ml" else _MG[mass]
    return mg * (weight_kg if per_kg else 1.0) / _MINUTES.get(period, 1.0)


def rate_steps(doses: Sequence[Dose], weight_kg: float) -> list[tuple[float, float]]:
    """The total rate from each time at which it changes: the infusion's, and any bolus's."""
    rates = {dose.time_s: dose.in_model_units(weight_kg) for dose in doses if dose.is_rate}
    changes: defaultdict[float, float] = defaultdict(float)
    for dose in doses:
        if not dose.is_rate:
            rate = dose.in_model_units(weight_kg) * 60 / BOLUS_S
            changes[dose.time_s] += rate
            changes[dose.time_s + BOLUS_S] -= rate
    steps, infusion, boluses = [], 0.0, 0.0
    for time_s in sorted(changes.keys() | rates.keys()):
        infusion = rates.get(time_s, infusion)
        # Rounding must not leave a trickle behind the last bolus.
        boluses = round(boluses + changes[time_s], 9)
        steps.append((time_s, infusion + max(boluses, 0.0)))
    return steps


def total_given(steps: Sequence[tuple[float, float]], until_s: float) -> float:
    """Add up rates per minute, each of which holds from its time until the next."""
    begun = [step for step in steps if step[0] < until_s]
    spans = pairwise([*begun, (until_s, 0.0)])
    return math.fsum(rate * (end_s - start_s) / 60 for (start_s, rate), (end_s, _) in spans)


def add_up(doses: Sequence[Dose], weight_kg: float | None, until_s: float) -> dict[str, float]:
    """Total the doses, in order of time, of a drug that is not modelled. NaN if that cannot be.

    Masses are given in the unit of the first. Any other unit, such as ml or IU, stays apart.
    """
    totals: defaultdict[str, float] = defaultdict(float)
    for place, dose in enumerate(doses):
        amount, (unit, *per) = dose.amount, _respell(dose.unit).split("/")
        if dose.is_rate:
            end_s = next((later.time_s for later in doses[place + 1 :] if later.is_rate), until_s)
            amount *= (end_s - dose.time_s) / 60 / _MINUTES[per.pop()]
        if per == ["kg"] and weight_kg:
            amount, per = amount * weight_kg, []
        if unit in _MG and not per:
            first = next((known for known in totals if known in _MG), unit)
            amount, unit = amount * _MG[unit] / _MG[first], first
        elif unit not in (*_MG, *_SPELLINGS):
            # As it was typed, since mU and MU differ.
            unit = dose.unit.strip()[: len(unit)]
        is_amount = per in ([], ["kg"]) and unit not in ("", "%")
        if amount:
            totals["/".join([unit, *per])] += amount if is_amount else math.nan
    # A drug that was only stopped had been running for an unknown time.
    return dict(totals) or {"": math.nan}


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
    if is_concentration_unit(unit):
        target = Dose(time_s, modelled, number, unit, one_strength([*strengths_in(name), syringe]))
        _check_target(target)
        return target
    if not unit.startswith("ml"):
        return Dose(time_s, modelled, number, unit)
    strength = one_strength([*strengths_in(name), syringe])
    if strength is None and number > 0:
        example = "10 mg/ml" if modelled == "propofol" else "50 µg/ml"
        raise InputError(
            f"{modelled.capitalize()} in {unit} needs the syringe's concentration, as {example}."
        )
    return Dose(time_s, modelled, number, unit, strength or 1.0)


def _check_target(dose: Dose) -> None:
    """Refuse a concentration that is no target, such as a syringe's."""
    drug = DRUGS[dose.drug]
    if not dose.is_target or dose.amount > drug.highest_target:
        raise InputError(
            f"{dose.amount:g} {dose.unit} is not a target of {dose.drug}, which is from 0 to "
            f"{drug.highest_target:g} {drug.unit}. Is it the syringe's strength?"
        )


def strengths_in(name: str) -> list[str]:
    """Find the drug's own strengths in a name: "1%" in "Propofol 1% with lidocaine 2%"."""
    return [match[0] for match in _STRENGTH.finditer(own_part(name))]


def one_strength(texts: Iterable[str]) -> float | None:
    """Read the mg/ml that these all state, if any does. They must agree."""
    stated = {text.strip(): parse_syringe(text) for text in texts if text.strip()}
    if stated and not math.isclose(min(stated.values()), max(stated.values()), rel_tol=0.01):
        raise InputError(
            f"The strengths {' and '.join(stated)} disagree. Give the syringe's alone."
        )
    return next(iter(stated.values()), None)


def n2o_percent(dose: Dose) -> float | None:
    """The end-tidal vol%, if the dose is one such as "N2O 50 %". It holds until the next."""
    is_n2o = re.fullmatch(r"(et ?)?n[2₂]o|nitrous( oxide)?|lachgas", dose.drug.lower())
    return dose.amount if is_n2o and dose.unit.replace(" ", "").lower() in ("%", "vol%") else None


def offered_units(name: str, *, is_rate: bool) -> tuple[str, ...]:
    """List the units to offer in a form for a drug as it is typed, with its usual one first."""
    key = next(iter(substances_in(name)), "")
    if key in DRUGS:
        return DRUGS[key].rate_units if is_rate else DRUGS[key].bolus_units
    first = ["%"] if key == "N2O" else []
    if usual := _usual(key, is_rate=is_rate):
        first = [usual.unit] if is_rate else [usual.unit.removesuffix("/kg"), usual.unit]
    return tuple(dict.fromkeys([*first, *_OTHER_UNITS[is_rate]]))


def is_rate_unit(unit: str) -> bool:
    return _respell(unit).rpartition("/")[2] in _MINUTES


def is_concentration_unit(unit: str) -> bool:
    return _respell(unit) in ("mg/ml", "µg/ml", "ng/ml")


def parse_unit(text: str) -> str:
    """Respell a unit in the one way: "MCG/KG/MIN" and "µg kg-1 min-1" give "µg/kg/min"."""
    unit = _respell(text)
    if not (_UNIT.fullmatch(unit) or is_concentration_unit(unit)):
        raise InputError(
            f"The unit {text.strip()!r} is not known. A bolus is in mg, µg, mg/kg, µg/kg or ml, "
            "a rate in one of these per h or per min, and a target in µg/ml or ng/ml."
        )
    return unit


def parse_syringe(text: str) -> float:
    """Read a syringe's concentration in mg/ml, from "50 mcg/ml", "2 %" or "2 mg in 40 ml"."""
    if match := _STRENGTH.fullmatch(unicodedata.normalize("NFKC", text).strip()):
        number, ml = (
            parse_number(part or "1", "The syringe's strength") for part in match.group(1, 3)
        )
        mg = number * (_MG.get(_respell(match[2]), 0.0) if match[2] else _MG_PER_ML_IN_PERCENT)
        if mg > 0 and ml > 0:
            return mg / ml
    raise InputError(
        f"The syringe's concentration {text.strip()!r} needs a number above 0 and a unit, as "
        "10 mg/ml, 50 µg/ml or 1 %."
    )


@lru_cache(maxsize=256)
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


_ADULT_KG = (40.0, 120.0)
# A higher rate passes if it lasts no longer than this, and adds up to a usual bolus.
_LONGEST_LOADING_S = 300.0
_FAR_OFF = 30.0
_MISSED_IF_MISSPELT = ("propofol", "ketamine", "dexmedetomidine", *OPIOIDS)
_query = partial(Message, severity="warning")


def query_slip(dose: Dose, patient: Patient, *, held_s: float | None = None) -> Message:
    """Make a question to put to the user, unless the dose is usual.

    `held_s` is how long a rate ran, if that is known: a pump gives a bolus as a brief high rate.
    """
    if not dose.substances:
        return _query_name(dose.drug)
    if dose.is_modelled and dose.amount == 0 and not dose.is_rate:
        template = "A bolus of {dose} does not stop an infusion. Did you mean a rate of 0?"
        return _query("slip_of_stop", template, dose=str(dose))
    if dose.is_target:
        return _query_target(dose)
    usual = _usual(dose.substances[0], is_rate=dose.is_rate)
    if usual is None or dose.amount == 0:
        return NO_REASON
    # In mg per kg, and per minute for a rate. A unit such as ampoules gives NaN, and no query.
    light, heavy = (patient.weight_kg,) * 2 if patient.weight_kg else _ADULT_KG
    least, most = (
        dose.amount * _in_mg(dose.unit, kg, dose.syringe_mg_ml) / kg for kg in (heavy, light)
    )
    lowest, highest = (limit * _in_mg(usual.unit, 1.0) for limit in usual[:2])
    bolus = _usual(dose.substances[0], is_rate=False)
    if bolus and dose.is_rate and held_s is not None and held_s <= _LONGEST_LOADING_S:
        is_loading = least * held_s / 60 <= bolus.highest * _in_mg(bolus.unit, 1.0)
        highest = least if is_loading else highest
    if least > highest * (1 + 1e-9):
        excess, direction, units = least / highest, "more", "mg for µg"
    elif most < lowest * (1 - 1e-9):
        excess, direction, units = lowest / most, "less", "µg for mg"
    else:
        return NO_REASON
    return _query(
        "slip_of_size",
        "{dose} is {direction} than is usual for {patient} ({usual}). "
        "Is it out by a factor of {slip}?",
        dose=str(dose).capitalize(),
        direction=direction,
        patient=f"{patient.weight_kg:g} kg" if patient.weight_kg else "an adult",
        usual="{:g} to {:g} {}".format(*usual),
        slip=f"a thousand, such as {units}" if excess > _FAR_OFF else "ten",
    )


def _query_target(dose: Dose) -> Message:
    lowest, highest = DRUGS[dose.drug].usual_targets
    if dose.amount == 0 or lowest <= dose.amount <= highest:
        return NO_REASON
    return _query(
        "slip_of_target",
        "{dose} is outside the usual {usual}. Is it mistyped, or the syringe's strength?",
        dose=str(dose).capitalize(),
        usual=f"{lowest:g} to {highest:g} {dose.unit}",
    )


def _query_name(name: str) -> Message:
    """Query a name that is nearly one of those that bear on a concentration or on the index."""
    meant = get_close_matches(plain(name).partition(" ")[0], _MISSED_IF_MISSPELT, n=1, cutoff=0.86)
    if not meant:
        return NO_REASON
    template = "{drug!r} is not a drug that we know. Did you mean {meant}?"
    return _query("slip_of_name", template, drug=name, meant=meant[0])


def _usual(substance: str, *, is_rate: bool) -> Usual | None:
    known = FORMULARY.get(substance)
    return known and (known.rate if is_rate else known.bolus)
