"""Settings for the patient and the intravenous drugs."""

from typing import Literal

from pydantic import Field, field_validator

from apenmon.config.section import Section
from apenmon.core.errors import InputError
from apenmon.pharma.patient import LIMITS, Patient, parse_sex


def _measurement(key: str) -> float | None:
    return Field(default=None, ge=LIMITS[key][0], le=LIMITS[key][1])


class PatientSettings(Section):
    """What is left out is unknown: nothing is assumed in its place."""

    age: float | None = _measurement("age")
    weight_kg: float | None = _measurement("weight_kg")
    height_cm: float | None = _measurement("height_cm")
    sex: Literal["F", "M"] | None = None

    @field_validator("sex", mode="before")
    @classmethod
    def _accept_words(cls, value: object) -> object:
        try:
            return parse_sex(value)
        except InputError:
            return value

    def as_patient(self) -> Patient:
        return Patient(**dict(self))


class DrugSettings(Section):
    doses: str | None = None
    """A table of doses, for one case."""
    propofol_model: Literal["eleveld", "eleveld-opioid", "schnider", "marsh", "marsh-fast"] = (
        "eleveld"
    )
    pump: Literal["effect-site", "rate", "none"] | None = None
    """Which pump channel; by default its effect site, unless a model is named."""
    fit: Literal["volatile", "propofol", "remifentanil"] | None = None
    """The drug of a dose-response fit."""
