"""All settings, with their defaults and ranges."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from apenmon.config.drugs import DrugSettings, PatientSettings
from apenmon.config.eeg import EegSettings
from apenmon.config.heart import HeartSettings
from apenmon.config.record import RecordSettings
from apenmon.config.section import Section

FORMAT_VERSION = 1
HIGHEST_RATE_HZ = 100_000


class InputSettings(Section):
    """What to monitor. Whatever is left out is worked out from the source."""

    kind: tuple[Literal["eeg", "ecg", "rr"], ...] = ()
    """One, or a list."""
    prefer: Literal["eeg", "heart"] | None = None
    """Without `kind`. A config with only one of those tables implies it."""
    channels: tuple[str, ...] = ()
    """Labels or bipolar pairs; up to 512."""
    rate_hz: float | None = Field(default=None, gt=0, le=HIGHEST_RATE_HZ)
    """Needed if stamps and header differ by over 10 %."""
    unit: str | None = None
    """uV, mV, V, nV or counts; for RR, ms, s or 1/1024s."""

    @field_validator("kind", "channels", mode="before")
    @classmethod
    def _accept_one(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value


class GasSettings(Section):
    source: str | None = None
    """A file, a channel, or `none`."""
    agent: Literal["desflurane", "sevoflurane", "isoflurane"] | None = None
    unit: Literal["vol%", "kPa", "MAC"] | None = None
    age: float = Field(default=40.0, ge=1, le=120)
    """The same as `patient.age`."""
    ke0: float | None = Field(default=None, gt=0, le=10)
    """In 1/min; by default the agent's."""
    ambient_kpa: float = Field(default=101.325, ge=50, le=120)
    """Turns kPa into vol%."""
    stale_s: float | None = Field(default=None, gt=0, le=86_400)
    """How long a measured value holds; by default, by the source's pace."""
    typed_stale_s: float = Field(default=900.0, gt=0, le=86_400)
    """How long a typed one holds."""


class AlertSettings(Section):
    """Limits on the trend and on the depth index, shown in the window."""

    lower: float | None = Field(default=None, ge=-1, le=10)
    """A limit on the trend."""
    upper: float | None = Field(default=None, ge=-1, le=10)
    index_lower: float | None = Field(default=None, ge=0, le=100)
    """A limit on the index."""
    index_upper: float | None = Field(default=None, ge=0, le=100)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for of in ("", "index_"):
            lower, upper = getattr(self, f"{of}lower"), getattr(self, f"{of}upper")
            if lower is not None and upper is not None and lower >= upper:
                raise ValueError(f"{of}lower = {lower:g} must be below {of}upper = {upper:g}")
        return self


class Settings(Section):
    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    measures: tuple[str, ...] | None = None
    """The plugins' measures; by default all."""
    input: InputSettings = Field(default_factory=InputSettings)
    eeg: EegSettings = Field(default_factory=EegSettings)
    heart: HeartSettings = Field(default_factory=HeartSettings)
    gas: GasSettings = Field(default_factory=GasSettings)
    patient: PatientSettings = Field(default_factory=PatientSettings)
    drugs: DrugSettings = Field(default_factory=DrugSettings)
    record: RecordSettings = Field(default_factory=RecordSettings)
    alerts: AlertSettings = Field(default_factory=AlertSettings)

    def section_for(self, kind: str) -> EegSettings | HeartSettings:
        return self.eeg if kind == "eeg" else self.heart
