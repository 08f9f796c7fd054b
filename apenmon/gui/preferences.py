"""The choices that are remembered from one run to the next. A case's facts are in its record."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator

from apenmon.core.system import preferences_folder
from apenmon.gui.formatting import typed_number

GAINS_UV = (25, 50, 75, 100, 200, 500)
"""The EEG's axis reaches one of these to either side of 0."""
_MAX_SOURCES = 30
_MAX_RECENT = 10
# The fields of the form that hold facts, with their names in the record.
_FACTS = {
    "channels": "channels",
    "pairs": "channels",
    "kind": "kinds",
    "rate": "rate_hz",
    "unit": "unit",
    "gas": "gas_source",
    "agent": "agent",
    "gas_unit": "gas_unit",
    "propofol_model": "propofol_model",
    "age": "age",
}


class SourceOptions(BaseModel):
    """The set-up form's entries for one source. Empty means automatic."""

    model_config = ConfigDict(frozen=True)

    channels: tuple[str, ...] = ()
    pairs: str = ""
    epoch: str = ""
    kind: str = ""
    rate: str = ""
    unit: str = ""
    gas: str = ""
    agent: str = ""
    gas_unit: str = ""
    propofol_model: str = ""
    age: str = ""

    @classmethod
    def of(cls, facts: Mapping[str, Any]) -> Self:
        """Write out a record's facts as the form shows them."""
        shown = {field: facts.get(fact) for field, fact in _FACTS.items() if field != "pairs"}
        shown["kind"] = " ".join(shown["kind"] or ())
        shown |= {
            field: f"{shown[field]:.10g}" for field in ("rate", "age") if shown[field] is not None
        }
        return cls(**{field: value for field, value in shown.items() if value})

    def facts(self) -> dict[str, Any]:
        """Read the facts that are filled in, by their names in the record."""
        typed = {fact: getattr(self, field) for field, fact in _FACTS.items()} | {
            "channels": (*self.channels, *split_pairs(self.pairs)),
            "kinds": tuple(self.kind.split()),
            "rate_hz": typed_number(self.rate, "The sampling rate"),
            "age": typed_number(self.age, "The age"),
        }
        return {fact: value for fact, value in typed.items() if value not in (None, "", ())}

    def without(self, *facts: str) -> Self:
        dropped = {field for field, fact in _FACTS.items() if fact in facts}
        return type(self)(**self.model_dump(exclude=dropped))

    def describe(self) -> str:
        """List the facts that are filled in, such as "channels Fp1 + Fp2, unit uV"."""
        filled = self.model_dump(include=set(_FACTS), exclude_defaults=True)
        filled |= {"channels": " + ".join(self.channels)} if self.channels else {}
        return ", ".join(f"{field.replace('_', ' ')} {value}" for field, value in filled.items())


def split_pairs(text: str) -> list[str]:
    return [pair.strip() for pair in text.replace(";", ",").split(",") if pair.strip()]


class Arrangement(BaseModel):
    """How the user has changed a layout's panels, by their names."""

    shown: dict[str, bool] = Field(default_factory=dict)
    sizes: dict[str, PositiveFloat] = Field(default_factory=dict)


class Preferences(BaseModel):
    format_version: Literal[1] = 1
    theme: Literal["dark", "light"] = "dark"
    layouts: dict[str, str] = Field(default_factory=dict)
    """The layout that was chosen for "eeg", and for "heart"."""
    arrangements: dict[str, Arrangement] = Field(default_factory=dict)
    gain_uv: PositiveInt = 50
    sweep_s: PositiveInt = 10
    """The seconds of EEG across the monitor's trace."""
    page_s: PositiveInt = 10
    """The seconds on a page of signal in the review."""
    preset: str = ""
    record: bool = True
    streams: list[str] = Field(default_factory=list)
    vscapture_folder: str = ""
    boards: dict[str, str] = Field(default_factory=dict)
    """The port or address of each board that was chosen, the latest last."""
    recent: list[str] = Field(default_factory=list)
    """The recordings that were opened, the newest first."""
    export_folder: str = ""
    study: str = ""
    """The folder of the study that is open."""
    last_codes: dict[str, str] = Field(default_factory=dict)
    """For each study's folder, the last code that was given on this computer."""
    resume_declined_unix_s: float = 0.0
    """Cases that broke off up to then are no longer offered."""
    answers: dict[str, SourceOptions] = Field(default_factory=dict)
    """What version 0.1 kept for each source. It is only offered, and nothing is added to it."""
    last_used: dict[str, SourceOptions] = Field(default_factory=dict)
    """Each source's epoch, and how a live one was connected, which is only offered."""

    @model_validator(mode="before")
    @classmethod
    def _list_last_file(cls, stored: Any) -> Any:
        """Migrate the preferences of 0.1, which hold the newest recording apart, as "file"."""
        match stored:
            case {"file": str(last), "recent": list(recent)} if last:
                return {**stored, "recent": [last, *(path for path in recent if path != last)]}
        return stored

    def remember(self, source: str, answers: SourceOptions, *, live: bool) -> None:
        kept = answers.without(*("agent", "propofol_model", "age") if live else _FACTS.values())
        self.last_used.pop(source, None)
        self.last_used = dict([*self.last_used.items(), (source, kept)][-_MAX_SOURCES:])

    def set(self, field: str, value: object) -> None:
        """Change one choice, and save it."""
        setattr(self, field, value)
        self.save()

    def epoch_for(self, source: str) -> str:
        return (self.answers | self.last_used).get(source, SourceOptions()).epoch

    def forget(self, source: str) -> None:
        self.answers.pop(source, None)
        self.last_used.pop(source, None)
        self.save()

    def note_opened(self, path: Path) -> None:
        self.set("recent", [*dict.fromkeys([str(path.absolute()), *self.recent])][:_MAX_RECENT])

    def save(self) -> None:
        """Write the file if that is possible: a read-only home is no reason to stop monitoring."""
        path = _path()
        with suppress(OSError, ValueError):
            path.parent.mkdir(parents=True, exist_ok=True)
            new = path.with_suffix(".new")
            new.write_text(self.model_dump_json(indent=2), encoding="utf-8")
            new.replace(path)


def load_preferences() -> Preferences:
    """Read the file, or give the defaults if it is missing, damaged or of another version."""
    try:
        return Preferences.model_validate_json(_path().read_bytes())
    except (OSError, ValueError):
        return Preferences()


def _path() -> Path:
    return preferences_folder() / "window.json"
