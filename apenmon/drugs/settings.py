"""The tables of a config for the gas, the patient and the intravenous drugs."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field, field_validator

from apenmon.core.messages import InputError
from apenmon.core.section import Section
from apenmon.drugs.agents import AGENTS, SEA_LEVEL_KPA
from apenmon.drugs.doses import Site
from apenmon.drugs.models import PROPOFOL_MODELS
from apenmon.drugs.patient import LIMITS, Patient, Sex, parse_sex

# pydantic checks a name against the declarations, and mypy knows it as text.
if TYPE_CHECKING:
    AgentName = str
    PropofolModelName = str
else:
    AgentName = Literal[*AGENTS]
    PropofolModelName = Literal[*PROPOFOL_MODELS]


def _measurement(key: str) -> float | None:
    return Field(default=None, ge=LIMITS[key][0], le=LIMITS[key][1])


class PatientSettings(Section):
    """The patient. What is left out is unknown: nothing is assumed in its place."""

    age: float | None = _measurement("age")
    weight_kg: float | None = _measurement("weight_kg")
    height_cm: float | None = _measurement("height_cm")
    sex: Sex | None = None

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
    propofol_model: PropofolModelName = "eleveld"
    tci: Site = "effect"
    """What a target aims at, where its entry does not say."""
    pump: Literal["effect-site", "rate", "none"] | None = None
    """The pump's channel to use; by default its effect site, unless a model is named."""
    fit: Literal["volatile", "propofol", "remifentanil"] | None = None
    """The drug of a dose-response fit."""


class GasSettings(Section):
    source: str | None = None
    """A file, a channel, or `none`."""
    agent: AgentName | None = None
    unit: Literal["vol%", "kPa", "MAC"] | None = None
    ke0: float | None = Field(default=None, gt=0, le=10)
    """In 1/min; by default the agent's."""
    ambient_kpa: float = Field(default=SEA_LEVEL_KPA, ge=50, le=120)
    """Turns kPa into vol%."""
    stale_s: float | None = Field(default=None, gt=0, le=86_400)
    """How long a measured value holds; by default, by the source's pace."""
    typed_stale_s: float = Field(default=900.0, gt=0, le=86_400)
    """How long a typed one holds."""
