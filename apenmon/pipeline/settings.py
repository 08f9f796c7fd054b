"""All settings, with their defaults and ranges, and the errors for values that are not allowed."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    PrivateAttr,
    StringConstraints,
    ValidationError,
    field_validator,
    model_validator,
)

from apenmon.core.messages import InputError
from apenmon.core.section import Section
from apenmon.drugs.settings import DrugSettings, GasSettings, PatientSettings
from apenmon.eeg.settings import EegSettings
from apenmon.heart.settings import HeartSettings

_EventName = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=60)]
Origin = Literal["config", "flag for both kinds"]
FORMAT_VERSION = 1
UNIT_BOUND_KEYS = ("epoch", "hop", "tolerance")
"""They are in samples or µV for EEG, and in beats or ms for the heart."""
HIGHEST_RATE_HZ = 100_000
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_WANTED = {"int": "a whole number", "float": "a number", "finite": "a finite number"}
_OLD_DEFAULT_AGE = 40.0
"""Earlier versions stored this when no age was given."""


class RecordSettings(Section):
    events: tuple[_EventName, ...] = Field(
        default=(
            "induction",
            "loss of response",
            "intubation",
            "incision",
            "end of surgery",
            "eyes open",
            "extubation",
        ),
        max_length=9,
    )
    """Up to nine usual events, for F2 to F10."""
    ignore_edits: bool = False
    """Take the entries as they were first made."""
    keep_bad: bool = False
    """Analyse the stretches that the file marks as bad."""

    def is_clinical(self, text: str) -> bool:
        """Whether a text names one of these events or of the usual ones, and so is no mere note."""
        names = (*self.events, *RecordSettings.model_fields["events"].default)
        return text.casefold().split() in (name.casefold().split() for name in names)


class InputSettings(Section):
    """What to monitor. Whatever is left out is worked out from the source."""

    kind: tuple[Literal["eeg", "ecg", "rr"], ...] = ()
    """The signal, or a list of them."""
    prefer: Literal["eeg", "heart"] | None = None
    """Which signal to take if `kind` is not given; by default the one that the config sets up."""
    channels: tuple[str, ...] = ()
    """Labels or bipolar pairs; up to 512."""
    rate_hz: float | None = Field(default=None, gt=0, le=HIGHEST_RATE_HZ)
    """The true sampling rate, if the source's is missing or wrong."""
    unit: str | None = None
    """uV, mV, V, nV or counts; for RR, ms, s or 1/1024s."""

    @field_validator("kind", "channels", mode="before")
    @classmethod
    def _accept_one(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value


class AlertSettings(Section):
    """Limits on the trend and on the depth index, shown in the window."""

    lower: float | None = Field(default=None, ge=-1, le=10)
    """The lower limit on the trend."""
    upper: float | None = Field(default=None, ge=-1, le=10)
    index_lower: float | None = Field(default=None, ge=0, le=100)
    """The lower limit on the index."""
    index_upper: float | None = Field(default=None, ge=0, le=100)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for of in ("", "index_"):
            lower, upper = getattr(self, f"{of}lower"), getattr(self, f"{of}upper")
            if lower is not None and upper is not None and lower >= upper:
                raise ValueError(f"{of}lower = {lower:g} must be below {of}upper = {upper:g}")
        return self


class BlindingSettings(Section):
    """What a live case or a replay hides. A review and the reports hide nothing."""

    blind: bool = False
    """Show nothing that is derived from the EEG."""
    show_trace: bool = False
    """Show a blinded case's raw EEG."""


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
    blinding: BlindingSettings = Field(default_factory=BlindingSettings)
    _origins: dict[str, Origin] = PrivateAttr(default_factory=dict)
    """By key, as in "patient.age". A key that is set and not here is a flag of its own."""

    @model_validator(mode="before")
    @classmethod
    def _move_age_to_patient(cls, table: object) -> object:
        """A config may give the age under [gas]."""
        if not isinstance(table, dict):
            return table
        tables = {str(name).lower(): keys for name, keys in table.items()}
        gas, patient = tables.get("gas"), tables.get("patient", {})
        if len(tables) < len(table) or not (isinstance(gas, dict) and isinstance(patient, dict)):
            return table
        if not (ages := [key for key in gas if str(key).lower() == "age"]):
            return table
        if all(str(key).lower() != "age" for key in patient):
            patient = {**patient, "age": gas[ages[0]]}
        return tables | {
            "gas": {key: gas[key] for key in gas if key != ages[0]},
            "patient": patient,
        }

    @property
    def input_files(self) -> list[Path]:
        """The tables of gas and doses that are named, which no output may replace."""
        return [Path(name).expanduser() for name in (self.gas.source, self.drugs.doses) if name]

    @property
    def configured(self) -> frozenset[str]:
        """The keys that come from a config, which a case's own facts outrank."""
        return frozenset(key for key, origin in self._origins.items() if origin == "config")

    def marked(self, keys: Iterable[str], origin: Origin) -> Self:
        """Copy the settings, with a note of where these keys come from."""
        copy = self.model_copy()
        copy._origins = self._origins | dict.fromkeys(keys, origin)
        return copy

    def check_kinds(self, kinds: Iterable[str]) -> None:
        """Refuse one flag for EEG and the heart at once, where it cannot mean the same for both."""
        if len({kind == "eeg" for kind in kinds}) < 2:
            return
        for name in UNIT_BOUND_KEYS:
            origins = {self._origins.get(f"{table}.{name}") for table in ("eeg", "heart")}
            if origins == {"flag for both kinds"}:
                raise InputError.of(
                    "flag_for_both_kinds",
                    "One {name} cannot serve EEG and the heart at once, as their units differ. "
                    "Choose one with {--kind}, or give each its own {name} in a config, under "
                    "[eeg] and [heart].",
                    name=name,
                )

    def section_for(self, kind: str) -> EegSettings | HeartSettings:
        return self.eeg if kind == "eeg" else self.heart


_TABLES = {
    name: field.annotation
    for name, field in Settings.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
}


def explain(error: ValidationError) -> str:
    # One flag sets the same key in [eeg] and in [heart]; its mistake is told once.
    by_mistake: dict[str, str] = {}
    for detail in error.errors():
        names = [part for part in detail["loc"] if isinstance(part, str)]
        mistake, text = f"{names[-1:]}{detail['input']}", _explain_one(names, detail)
        by_mistake[mistake] = text.removeprefix("heart.") if mistake in by_mistake else text
    return "\n".join(by_mistake.values())


def _explain_one(names: list[str], detail: Mapping[str, Any]) -> str:
    key = ".".join(names)
    model = _TABLES[names[0]] if len(names) > 1 else Settings
    if detail["type"] == "extra_forbidden":
        return explain_unknown(key, names[-1], list(model.model_fields))
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if key in _TABLES:
        is_table = isinstance(detail["input"], Mapping)
        return f"[{key}]: {reason}." if is_table else f"{key} must be a table, written [{key}]."
    bounds = [
        f"{word} {getattr(constraint, bound):g}"
        for constraint in model.model_fields[names[min(1, len(names) - 1)]].metadata
        for bound, word in _BOUNDS.items()
        if hasattr(constraint, bound)
    ]
    if bounds:
        wanted = _WANTED.get(detail["type"].split("_")[0])
        reason = f"it must be {wanted + ', ' if wanted else ''}{' and '.join(sorted(bounds))}"
    return f"{key} = {detail['input']!r} is not allowed: {reason}."


def explain_unknown(key: str, name: str, allowed: list[str]) -> str:
    if owners := [f"[{title}]" for title, table in _TABLES.items() if name in table.model_fields]:
        return f"Unknown key {key}. It belongs under {' or '.join(owners)}."
    close = get_close_matches(name.lower(), allowed, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return f"Unknown key {key}.{hint} The keys here are: {', '.join(allowed)}."


def override_settings(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """Copy the settings with some keys changed, given as nested tables."""
    table = explicit_settings(settings)
    for name, change in overrides.items():
        if isinstance(change, Mapping):
            section = table.setdefault(name, {})
            # An absolute tolerance would otherwise silently beat the r that was just chosen.
            if "r" in change:
                section.pop("tolerance", None)
            if "epoch" in change:
                section.pop("whole_epoch", None)
            section.update(change)
        else:
            table[name] = change
    return _derived(settings, table, changed=_flattened(overrides))


def override_keys(settings: Settings, keys: Mapping[str, Any]) -> Settings:
    """Copy the settings with some keys changed, given as in "patient.age"."""
    tables: dict[str, dict[str, Any]] = {}
    for key, value in keys.items():
        table, name = key.split(".")
        tables.setdefault(table, {})[name] = value
    return override_settings(settings, tables) if tables else settings


def without_keys(settings: Settings, keys: Collection[str]) -> Settings:
    """Copy the settings, as if these keys had not been given."""
    tables = explicit_settings(settings)
    for table, name in (key.split(".") for key in keys):
        tables.get(table, {}).pop(name, None)
    return _derived(settings, tables, changed=keys) if keys else settings


def _derived(earlier: Settings, table: Mapping[str, Any], changed: Collection[str]) -> Settings:
    settings = settings_from_table(table)
    settings._origins = {key: kept for key, kept in earlier._origins.items() if key not in changed}
    return settings


def explicit_keys(settings: Settings) -> dict[str, Any]:
    """Return the values that were set explicitly in a table, by keys such as "patient.age"."""
    return _flattened(explicit_settings(settings))


def _flattened(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {
        f"{table}.{name}": value
        for table, values in tables.items()
        if isinstance(values, Mapping)
        for name, value in values.items()
    }


def explicit_settings(settings: Settings) -> dict[str, Any]:
    """Return the keys that were set explicitly, as nested tables, without the defaults."""
    return settings.model_dump(exclude_unset=True)


def settings_from_table(table: Mapping[str, Any], origin: str = "") -> Settings:
    version = table.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{origin}format_version = {version} is newer than this apenmon, which reads up to "
            f"{FORMAT_VERSION}. Update apenmon."
        )
    try:
        return Settings.model_validate(table)
    except ValidationError as error:
        raise InputError(origin + explain(error)) from None


def stored_settings(table: Mapping[str, Any], origin: str = "") -> Settings:
    """Read the settings that a recording stores.

    Older ones hold an age under [gas] even if none was given: it is then the default of 40.
    """
    gas = table.get("gas")
    if isinstance(gas, dict) and ("patient" in table or gas.get("age") == _OLD_DEFAULT_AGE):
        table = {**table, "gas": {key: value for key, value in gas.items() if key != "age"}}
    return settings_from_table(table, origin)
