"""The entries of a case record, and the edits to them. Their fields are the stored format.

Times are seconds from the start of the recording.
"""

from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from apenmon.core.messages import InputError
from apenmon.drugs.agents import AGENT_NAMES, AGENTS, HIGHEST_PERCENT, YOUNGEST_FOR_MAC, percent_per
from apenmon.drugs.doses import Dose, Site, is_concentration_unit, parse_unit
from apenmon.drugs.patient import Patient, Sex

SCALES = {"MOAA/S": (0, 5), "RASS": (-5, 4), "Ramsay": (1, 6)}
"""Sedation scales, with their lowest and highest scores."""


def _check_agent(name: str) -> str:
    if name not in AGENTS:
        raise ValueError(f"the agent must be {AGENT_NAMES}")
    return name


_Agent = Annotated[str, AfterValidator(_check_agent)]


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
    agent: _Agent | None = None
    """None if nobody said which, as in older formats."""
    steady: bool | None = None
    """Of a first value: whether it had held for long, and so did not wash in from 0."""

    @classmethod
    def typed(
        cls,
        time_s: float,
        value: float,
        unit: str,
        agent: str | None,
        age: float | None,
        ambient_kpa: float,
        steady: bool = False,
    ) -> "GasEntry":
        """From a value in vol%, kPa or MAC. An impossible one raises `InputError`."""
        if unit == "MAC" and age is not None and age < YOUNGEST_FOR_MAC:
            raise InputError("MAC is not known under 1 year of age. Use vol%.")
        if unit != "MAC":
            scale = percent_per(unit, ambient_kpa)
        elif agent is None:
            raise InputError("Choose the agent, or use vol%: each agent has its own MAC.")
        else:
            # Without an age this only sets the limit: the vol% is worked out from `mac`.
            scale = AGENTS[agent].mac_at_40 if age is None else AGENTS[agent].mac(age)
        highest = AGENTS[agent].highest_percent if agent else HIGHEST_PERCENT
        if not 0 <= value * scale <= highest:
            raise InputError(
                f"{value:g} {unit} is not a possible concentration of {agent or 'any agent'}. "
                f"Enter 0 to {highest / scale:.3g} {unit}."
            )
        mac = value if unit == "MAC" else None
        return cls(time_s=time_s, percent=value * scale, mac=mac, agent=agent, steady=steady)

    def of_agent(self, agent: str) -> Self:
        """Return the value as it was typed, for another agent."""
        percent = self.percent if self.mac is None else self.mac * AGENTS[agent].mac_at_40
        return self.model_copy(update={"agent": agent, "percent": percent})

    @property
    def as_typed(self) -> tuple[float, str]:
        """The value and its unit. kPa is kept as vol%."""
        return (self.percent, "vol%") if self.mac is None else (self.mac, "MAC")

    def __str__(self) -> str:
        value, unit = self.as_typed
        agent = f" {self.agent}" if self.agent else ""
        return f"end-tidal{agent} {value:.3g} {unit}{', steady' if self.steady else ''}"


class DoseEntry(TimedEntry):
    kind: Literal["dose"] = "dose"
    drug: str
    amount: float = Field(ge=0)
    unit: str
    syringe_mg_ml: float | None = Field(default=None, gt=0)
    site: Site | None = None

    @classmethod
    def of(cls, dose: Dose) -> "DoseEntry":
        return cls(**asdict(dose))

    @property
    def dose(self) -> Dose:
        return Dose(self.time_s, self.drug, self.amount, self.unit, self.syringe_mg_ml, self.site)

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.dose.is_modelled and parse_unit(self.unit) != self.unit:
            raise ValueError(f"the unit must be spelt {parse_unit(self.unit)}")
        if self.dose.is_modelled and is_concentration_unit(self.unit) and not self.dose.is_target:
            raise ValueError(f"{self.unit} is not a unit for a target of {self.drug}")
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
    """A range that is analysed as a gap."""

    kind: Literal["left out"] = "left out"
    reason: str
    channels: tuple[str, ...] = ()
    """The labels of the source's channels that it applies to. With none, it applies to all."""

    def covers(self, lead: str) -> bool:
        """Whether it applies to the lead with this label, which may be a difference of two."""
        parts = f"-{lead.replace('/', '-')}-"
        return not self.channels or any(f"-{name}-" in parts for name in self.channels)

    @property
    def where(self) -> str:
        return f" in {', '.join(self.channels)}" if self.channels else ""

    def __str__(self) -> str:
        return f"left out{self.where}: {self.reason}"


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


class SetupEntry(StoredModel):
    """How the recording is read, and which drug models apply. What is empty has not been said."""

    kind: Literal["set-up"] = "set-up"
    kinds: tuple[Literal["eeg", "ecg", "rr"], ...] = ()
    channels: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    gas_source: str | None = None
    """A channel, "none", or a file. A file's path starts with "./", at the recording's folder."""
    agent: _Agent | None = None
    gas_unit: str | None = None
    propofol_model: str | None = None
    tci: Site | None = None
    pump: str | None = None
    doses: str | None = None
    """A table of doses, with a path like that of the gas."""

    @property
    def stated(self) -> dict[str, Any]:
        """The fields that are not empty."""
        return {name: value for name, value in self if value and name != "kind"}

    @property
    def shown(self) -> list[tuple[str, str | float]]:
        """Each field that is stated and each of its values, with a file by its name alone."""
        return [
            (name, value.rpartition("/")[2] if str(value).startswith("./") else value)
            for name, values in self.stated.items()
            for value in (values if isinstance(values, tuple) else [values])
        ]

    def changes(self, earlier: "SetupEntry") -> dict[str, Any]:
        return {name: value for name, value in self if value != getattr(earlier, name)}

    def __str__(self) -> str:
        parts = (f"{name.replace('_', ' ')} {value}" for name, value in self.shown)
        return ", ".join(parts) or "automatic"


class ProtocolEntry(StoredModel):
    """The version of a study's protocol that a case was recorded under."""

    kind: Literal["protocol"] = "protocol"
    amendment: int = Field(ge=0)
    """0 is the original."""
    toml: str

    def __str__(self) -> str:
        return f"amendment {self.amendment}" if self.amendment else "the original protocol"


class SignOffEntry(StoredModel):
    """Says that the case has been reviewed. Its edit holds the initials."""

    kind: Literal["sign-off"] = "sign-off"

    def __str__(self) -> str:
        return "signed off"


class ExclusionEntry(StoredModel):
    """Leaves the whole case out of its study."""

    kind: Literal["exclusion"] = "exclusion"
    reason: str

    def __str__(self) -> str:
        return f"left out of the study: {self.reason}"


Entry = Annotated[
    EventEntry
    | ScoreEntry
    | GasEntry
    | DoseEntry
    | BeatEntry
    | NamedRange
    | LeftOut
    | PatientEntry
    | SetupEntry
    | ProtocolEntry
    | SignOffEntry
    | ExclusionEntry,
    Field(discriminator="kind"),
]


PATIENT_KEY = "patient"
SETUP_KEY = "set-up"
EXCLUSION_KEY = "exclusion"
UNBLINDED_KEY = "unblinded"
"""Of the event that says when and why a case was unblinded."""


def unblinding_event(time_s: float, reason: str, what: str = "unblinded") -> EventEntry:
    if not reason.strip():
        raise InputError("Give the reason for unblinding.")
    return EventEntry(time_s=time_s, text=f"{what}: {reason.strip()}")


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
    is_implied: bool = False
    """It keeps a choice that the user did not make as an edit, so undo passes over it."""
    during_case: bool = False
    made: str = Field(default_factory=_now)
    """When, in ISO 8601."""
    id: str = ""
    """Unique, so that an edit which is tried again is stored once. Empty in older formats."""
    initials: str = ""
    """Who made it. A sign-off has them, and so has every edit after one."""
    reason: str = ""
    """Why a case was edited after its sign-off."""
