"""The models of propofol and remifentanil: their parameters for a patient, and whom they cover.

A new model is its equations and one entry in `MODELS`, which the settings and the flags offer.
`apenmon --help` reads it, so this module loads no numpy. docs/methods/concentration.md gives the
models' origins. The ranges outside which a patient is refused are ours.
"""

from collections.abc import Callable
from math import exp
from typing import NamedTuple

from apenmon.core.messages import InputError
from apenmon.drugs.patient import Patient

_BMI_RANGE = (5.0, 100.0)


class Parameters(NamedTuple):
    """Volumes in L, clearances in L/min, and ke0 in 1/min."""

    v1: float
    v2: float
    v3: float
    cl: float
    q2: float
    q3: float
    ke0: float


class _Body(NamedTuple):
    age: float
    weight: float
    height: float
    male: bool


class Model(NamedTuple):
    """A published model of one drug, and the patients for whom it may be used."""

    drug: str
    title: str
    equations: Callable[[_Body], Parameters]
    ages: tuple[float, float]
    weights_kg: tuple[float, float]
    needs: tuple[str, ...] = ("age", "weight_kg", "height_cm", "sex")

    def parameters(self, patient: Patient) -> Parameters:
        """Compute the parameters. For a patient who is not covered, raise `InputError`."""
        if missing := patient.lacks(*self.needs):
            raise InputError(missing)
        assert patient.weight_kg is not None
        body = _Body(
            patient.age or 0.0, patient.weight_kg, patient.height_cm or 0.0, patient.sex == "M"
        )
        for value, (lowest, highest), unit in (
            (patient.age, self.ages, "years"),
            (body.weight, self.weights_kg, "kg"),
        ):
            if value is not None and not lowest <= value <= highest:
                covered = f"{lowest:g} to {highest:g} {unit}"
                raise InputError(f"{self.title} covers {covered}, not {value:g}")
        if "height_cm" in self.needs and not _BMI_RANGE[0] <= _bmi(body) <= _BMI_RANGE[1]:
            raise InputError(f"{body.weight:g} kg at {body.height:g} cm is not a possible build")
        parameters = self.equations(body)
        if min(parameters) <= 0:
            raise InputError(f"{self.title} gives a volume or clearance below 0 for {patient}")
        return parameters


def _marsh(body: _Body, ke0: float) -> Parameters:
    v1 = 0.228 * body.weight
    q2, q3 = 0.112 * v1, 0.0419 * v1
    return Parameters(v1, q2 / 0.055, q3 / 0.0033, 0.119 * v1, q2, q3, ke0)


def _schnider(body: _Body) -> Parameters:
    age, lean = body.age - 53, _james_lean_mass(body, "Schnider") - 59
    cl = 1.89 + 0.0456 * (body.weight - 77) - 0.0681 * lean + 0.0264 * (body.height - 177)
    return Parameters(4.27, 18.9 - 0.391 * age, 238.0, cl, 1.29 - 0.024 * age, 0.836, 0.456)


def _eleveld(body: _Body, *, opioid: bool) -> Parameters:
    reference = _Body(35.0, 70.0, 170.0, male=True)
    size, opioid_age = body.weight / 70, body.age if opioid else 0.0
    weeks, reference_weeks = 52 * body.age + 40, 52 * reference.age + 40
    cl_maturity = _sigmoid(weeks, 42.3, 9.06) / _sigmoid(reference_weeks, 42.3, 9.06)
    q_maturity = _sigmoid(weeks, 68.3)
    v2 = 25.5 * size * exp(-0.0156 * (body.age - 35))
    v3 = 273 * _fat_free_mass(body) / _fat_free_mass(reference) * exp(-0.0138 * opioid_age)
    return Parameters(
        v1=6.28 * _sigmoid(body.weight, 33.6) / _sigmoid(70, 33.6),
        v2=v2,
        v3=v3,
        cl=(1.79 if body.male else 2.10) * size**0.75 * cl_maturity * exp(-0.00286 * opioid_age),
        q2=1.75 * (v2 / 25.5) ** 0.75 * (1 + 1.30 * (1 - q_maturity)),
        q3=1.11 * (v3 / 273) ** 0.75 * q_maturity / _sigmoid(reference_weeks, 68.3),
        ke0=0.146 * size**-0.25,
    )


def _minto(body: _Body) -> Parameters:
    age, lean = body.age - 40, _james_lean_mass(body, "Minto") - 55
    return Parameters(
        v1=5.1 - 0.0201 * age + 0.072 * lean,
        v2=9.82 - 0.0811 * age + 0.108 * lean,
        v3=5.42,
        cl=2.6 - 0.0162 * age + 0.0191 * lean,
        q2=2.05 - 0.0301 * age,
        q3=0.076 - 0.00113 * age,
        ke0=0.595 - 0.007 * age,
    )


def _james_lean_mass(body: _Body, title: str) -> float:
    """James's lean body mass in kg. It falls with weight beyond its peak, so is refused there."""
    linear, square = (1.1, 128) if body.male else (1.07, 148)
    peak_kg = linear * body.height**2 / (2 * square)
    if body.weight > peak_kg:
        limit = f"{peak_kg:.0f} kg at {body.height:g} cm"
        raise InputError(f"{title}'s lean body mass fails above a weight of {limit}")
    return linear * body.weight - square * (body.weight / body.height) ** 2


def _fat_free_mass(body: _Body) -> float:
    """Al-Sallami's fat-free mass in kg."""
    if body.male:
        maturity, divisor = 0.88 + 0.12 * _sigmoid(body.age, 13.4, 12.7), 6680 + 216 * _bmi(body)
    else:
        maturity, divisor = 1.11 - 0.11 * _sigmoid(body.age, 7.1, 1.1), 8780 + 244 * _bmi(body)
    return maturity * 9270 * body.weight / divisor


def _bmi(body: _Body) -> float:
    return body.weight / (body.height / 100) ** 2


def _sigmoid(value: float, half: float, slope: float = 1.0) -> float:
    return float(value**slope / (value**slope + half**slope))


# Eleveld is computed for a birth at term. A lighter baby is preterm, and clears far less.
_ANY_AGE, _ANY_WEIGHT = (0.0, 110.0), (2.5, 250.0)
_ADULT = (16.0, 110.0)
MODELS = {
    "eleveld": Model(
        "propofol", "Eleveld", lambda body: _eleveld(body, opioid=False), _ANY_AGE, _ANY_WEIGHT
    ),
    "eleveld-opioid": Model(
        "propofol", "Eleveld with opioids", lambda body: _eleveld(body, opioid=True),
        _ANY_AGE, _ANY_WEIGHT,
    ),
    "schnider": Model("propofol", "Schnider", _schnider, _ADULT, (30.0, 250.0)),
    "marsh": Model(
        "propofol", "Marsh", lambda body: _marsh(body, 0.26),
        _ADULT, (30.0, 150.0), ("weight_kg",),
    ),
    "marsh-fast": Model(
        "propofol", "Marsh with fast ke0", lambda body: _marsh(body, 1.2),
        _ADULT, (30.0, 150.0), ("weight_kg",),
    ),
    "minto": Model("remifentanil", "Minto", _minto, (12.0, 110.0), (30.0, 250.0)),
}  # fmt: skip
PROPOFOL_MODELS = tuple(name for name, model in MODELS.items() if model.drug == "propofol")


def choose_model(drug: str, propofol_model: str, *, has_opioid: bool) -> Model:
    """Choose a case's model of a drug. Eleveld has a variant for a patient with an opioid."""
    if drug == "remifentanil":
        return MODELS["minto"]
    is_default = propofol_model == "eleveld"
    return MODELS["eleveld-opioid" if is_default and has_opioid else propofol_model]
