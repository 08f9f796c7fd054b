"""A study's protocol: a config with one more table, [study], and its numbered versions."""

import hashlib
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w
from pydantic import ValidationError, field_validator

from apenmon.case.config import config_from_table, parse_config
from apenmon.case.facts import FACT_KEYS, SETUP_KEYS
from apenmon.core.messages import InputError
from apenmon.core.section import Section
from apenmon.entropy.settings import WHOLE_EPOCH_REFUSAL
from apenmon.formats.labels import INDEX_NAMES
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import INDICATORS
from apenmon.pipeline.settings import (
    FORMAT_VERSION,
    Settings,
    explain_unknown,
    explicit_keys,
    explicit_settings,
)
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import ProtocolEntry, SetupEntry
from apenmon.record.ranges import names_event, resolve_range

RequiredData = Literal["patient", "propofol", "remifentanil", "gas"]


class StudySection(Section):
    """The table [study]."""

    title: str = ""
    primary: str | None = None
    required_events: tuple[str, ...] = ()
    required_data: tuple[RequiredData, ...] = ()
    reference: str | None = None
    range: str | None = None
    awake: str | None = None

    @field_validator("required_events", "required_data", mode="before")
    @classmethod
    def _accept_text(cls, value: object) -> object:
        """Take "induction, incision" for a list."""
        if isinstance(value, str):
            return tuple(filter(None, map(str.strip, value.split(","))))
        return value


@dataclass(frozen=True)
class StudyProtocol:
    """What is the same for every case of a study."""

    study: StudySection
    settings: Settings

    @classmethod
    def of(cls, table: Mapping[str, Any], origin: str = "") -> Self:
        """Read the tables of a protocol. `origin` begins each error."""
        for key in (key for key in table if key.lower() in StudySection.model_fields):
            raise InputError(f"{origin}Put a line with [study] above {key}.")
        settings = config_from_table(table, origin)
        own, *more = [value for name, value in table.items() if name.lower() == "study"] or [{}]
        if more or not isinstance(own, Mapping):
            raise InputError(f"{origin}study must be one table, written [study].")
        try:
            return cls(StudySection.model_validate(own), settings)
        except ValidationError as error:
            detail = error.errors()[0]
            name = "".join(map(str, detail["loc"][:1]))
            if detail["type"] == "extra_forbidden":
                cause = explain_unknown(f"study.{name}", name, [*StudySection.model_fields])
            else:
                reason = detail["msg"].replace("a valid string", "text in straight quotes")
                cause = f"study.{name} is not allowed: {reason.replace('Input should', 'it must')}."
            raise InputError(origin + cause) from None

    def check(self) -> Self:
        """Refuse now what would otherwise fail only at the analysis, after every case is done."""
        settings, study = self.settings, self.study
        check_analysis(settings, study.primary)
        if settings.drugs.doses:
            raise InputError("A table of doses is one patient's. Remove drugs.doses.")
        for name, text in (("The range", study.range), ("The awake range", study.awake)):
            if text and not names_event(text):
                resolve_range(CaseRecord(), text, name)
        return self

    @property
    def setup(self) -> SetupEntry:
        """The facts that it gives every case."""
        given = explicit_keys(self.settings)
        return SetupEntry(**{name: given[key] for name, key in SETUP_KEYS.items() if key in given})

    @property
    def table(self) -> dict[str, Any]:
        """The keys that were given, as nested tables."""
        tables = {"format_version": FORMAT_VERSION, "study": self.study.model_dump()}
        return _without_empty(tables | explicit_settings(self.settings))

    @cached_property
    def keys(self) -> dict[str, Any]:
        """Every value, defaults too, by keys such as "eeg.m"."""
        tables = {"study": self.study.model_dump(), **self.settings.model_dump()}
        flat = {name: value for name, value in tables.items() if not isinstance(value, dict)}
        for name in tables.keys() - flat.keys():
            flat |= {f"{name}.{key}": value for key, value in tables[name].items()}
        # A table [eeg] implies it, and EEG comes first anyway.
        flat["input.prefer"] = flat["input.prefer"] or "eeg"
        # A default is not a fact.
        flat |= dict.fromkeys(FACT_KEYS - self.settings.configured)
        # An empty text is not stored, so it must not look like a change.
        return {key: None if value == "" else value for key, value in sorted(flat.items())}

    def differences_from(self, other: "StudyProtocol") -> list[str]:
        return describe_differences(self.keys, other.keys)


@dataclass(frozen=True)
class ProtocolVersion:
    """The original protocol, which has the number 0, or an amendment."""

    number: int
    protocol: StudyProtocol
    reason: str = ""

    @classmethod
    def stored_in(cls, entry: ProtocolEntry) -> Self:
        return cls(entry.amendment, StudyProtocol.of(tomllib.loads(entry.toml)))

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a file that `write` made."""
        table: dict[str, Any] = {}
        with suppress(InputError):
            table = parse_config(path)
        match table:
            case {"amendment": {"number": int(number), "reason": str(reason)}}:
                return cls(number, StudyProtocol.of(table, f"{path.name}: "), reason)
        raise InputError(
            f"{path} is not a whole version of a protocol. Copy it again, or move it away."
        )

    @property
    def entry(self) -> ProtocolEntry:
        return ProtocolEntry(amendment=self.number, toml=tomli_w.dumps(self.protocol.table))

    def write(self, folder: Path) -> None:
        """Keep it, once. Two laptops' different amendments of one number get different names."""
        digest = hashlib.sha256(self.entry.toml.encode()).hexdigest()[:6]
        if not (path := folder / f"{self.number}-{digest}.toml").exists():
            about = {"number": self.number, "date": date.today(), "reason": self.reason}
            write_toml(path, self.protocol.table | {"amendment": about})

    def __str__(self) -> str:
        return str(self.entry)


def indicator_names(settings: Settings) -> list[str]:
    return [*INDICATORS, *INDEX_NAMES, *PluginMeasures(settings.measures).labels]


def check_analysis(settings: Settings, primary: str | None) -> None:
    """Refuse settings, or a primary indicator, with which no case can be studied."""
    if settings.eeg.whole_epoch or settings.heart.whole_epoch:
        raise InputError(WHOLE_EPOCH_REFUSAL)
    if primary and primary.casefold() not in map(str.casefold, known := indicator_names(settings)):
        raise InputError(f"The primary indicator {primary!r} must be one of: {', '.join(known)}.")


def write_toml(path: Path, table: Mapping[str, Any]) -> None:
    """Replace a file in one step."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        (new := path.with_suffix(".new")).write_text(tomli_w.dumps(table), encoding="utf-8")
        new.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def describe_differences(own: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """List the keys of `own` whose values differ: "eeg.m is 3 instead of 2"."""
    return [
        f"{key} is {_shown(value)} instead of {_shown(other[key])}"
        for key, value in own.items()
        if _shown(value) != _shown(other[key])
    ]


def _shown(value: object) -> str:
    if value in (None, "", ()):
        return "not set"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.10g}"
    return f"“{', '.join(value) if isinstance(value, tuple) else value}”"


def _without_empty(table: Mapping[str, Any]) -> dict[str, Any]:
    """Drop what TOML cannot write, and what says nothing."""
    tidied = {
        name: _without_empty(value) if isinstance(value, Mapping) else value
        for name, value in table.items()
    }
    return {name: value for name, value in tidied.items() if value not in (None, "", {})}
