"""The entries of a case record, and the edits to them. Their fields are the stored format.

Times are seconds from the start of the recording.
"""

from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from apenmon.core.messages import InputError
from apenmon.drugs.agents import AGENTS, ASSUMED_AGE, YOUNGEST_FOR_MAC
from apenmon.drugs.doses import Dose, parse_unit
from apenmon.drugs.patient import Patient, Sex

SCALES = {"MOAA/S": (0, 5), "RASS": (-5, 4), "Ramsay": (1, 6)}
"""Sedation scales, with their lowest and highest scores."""


class StoredModel(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")


class TimedEntry(StoredModel):
    time_s: float


class EventEntry(TimedEntry):
    kind: Literal["event"] = "event"
    text: str

    def __str__(self) -> str:
        return self.text


class ScoreEntry(TimedEntry):
    kind: Literal["score"] = "score"
    scale: str
    score: int

    def __str__(self) -> str:
        return f"{self.scale} {self.score}"


class GasEntry(TimedEntry):
    """An end-tidal concentration that was typed in, in vol%."""

    kind: Literal["gas"] = "gas"
    percent: float = Field(ge=0, le=100)
    mac: float | None = Field(default=None, ge=0)
    """If it was typed in MAC. The vol% then follows the patient's age, which may come later."""

    @classmethod
    def typed(
        cls,
        time_s: float,
        value: float,
        unit: str,
        agent: str,
        age: float | None,
        ambient_kpa: float,
    ) -> "GasEntry":
        """From a value in vol%, kPa or MAC. An impossible one raises `InputError`."""
        if unit == "MAC" and age is not None and age < YOUNGEST_FOR_MAC:
            raise InputError("MAC is not known under 1 year of age. Use vol%.")
        scale = AGENTS[agent].percent_per(unit, age or ASSUMED_AGE, ambient_kpa)
        highest = AGENTS[agent].highest_percent
        if not 0 <= value * scale <= highest:
            raise InputError(
                f"{value:g} {unit} is not a possible concentration of {agent}. "
                f"Enter 0 to {highest / scale:.3g} {unit}."
            )
        return cls(time_s=time_s, percent=value * scale, mac=value if unit == "MAC" else None)

    @property
    def as_typed(self) -> tuple[float, str]:
        """The value and its unit. kPa is kept as vol%."""
        return (self.percent, "vol%") if self.mac is None else (self.mac, "MAC")

    def __str__(self) -> str:
        return "end-tidal {:.3g} {}".format(*self.as_typed)


class DoseEntry(TimedEntry):
    kind: Literal["dose"] = "dose"
    drug: str
    amount: float = Field(ge=0)
    unit: str
    syringe_mg_ml: float | None = Field(default=None, gt=0)

    @classmethod
    def of(cls, dose: Dose) -> "DoseEntry":
        return cls(**asdict(dose))

    @property
    def dose(self) -> Dose:
        return Dose(self.time_s, self.drug, self.amount, self.unit, self.syringe_mg_ml)

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.dose.is_modelled and parse_unit(self.unit) != self.unit:
            raise ValueError(f"the unit must be spelt {parse_unit(self.unit)}")
        return self

    def __str__(self) -> str:
        return str(self.dose)


class BeatEntry(TimedEntry):
    """A beat of an ECG lead that the detector missed, or that it should not have found."""

    kind: Literal["beat"] = "beat"
    channel: str
    change: Literal["added", "removed"]

    def __str__(self) -> str:
        return f"beat {self.change} in {self.channel}"


class RangeEntry(TimedEntry):
    """A range of time, from `time_s` to `end_s`."""

    end_s: float

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end_s <= self.time_s:
            raise ValueError("a range must end after it starts")
        return self


class NamedRange(RangeEntry):
    kind: Literal["range"] = "range"
    name: str

    def __str__(self) -> str:
        return self.name


class LeftOut(RangeEntry):
    """A range that is analysed as a gap in every signal."""

    kind: Literal["left out"] = "left out"
    reason: str

    def __str__(self) -> str:
        return f"left out: {self.reason}"


class PatientEntry(StoredModel):
    """The patient, with no name or date of birth. None stands for what is not known."""

    kind: Literal["patient"] = "patient"
    code: str = ""
    """The study's code for the case."""
    age: float | None = None
    weight_kg: float | None = None
    height_cm: float | None = None
    sex: Sex | None = None

    @property
    def patient(self) -> Patient:
        return Patient(self.age, self.weight_kg, self.height_cm, self.sex)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        _ = self.patient
        return self

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.code, str(self.patient)))) or "not known"


Entry = Annotated[
    EventEntry
    | ScoreEntry
    | GasEntry
    | DoseEntry
    | BeatEntry
    | NamedRange
    | LeftOut
    | PatientEntry,
    Field(discriminator="kind"),
]


PATIENT_KEY = "patient"


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class Edit(StoredModel):
    """Gives `key` a new entry. With no entry, it deletes the one that the key had."""

    key: str
    entry: Entry | None
    was: Entry | None = None
    """The entry that the key had, so that the log can be read without working through it."""
    is_undo: bool = False
    """It takes back the latest edit that is neither an undo nor undone."""
    during_case: bool = False
    made: str = Field(default_factory=_now)
    """When, in ISO 8601."""
