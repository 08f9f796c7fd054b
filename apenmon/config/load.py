"""Settings from a preset or a TOML file, with overrides on top."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from apenmon.config.explain import explain
from apenmon.config.settings import FORMAT_VERSION, GasSettings, Settings
from apenmon.core.decoding import read_text
from apenmon.core.errors import InputError
from apenmon.pharma.agents import YOUNGEST_FOR_MAC
from apenmon.pharma.patient import LIMITS

_PACKAGE = Path(__file__).resolve().parents[1]
_LARGEST_CONFIG_BYTES = 1_000_000


def preset_names() -> list[str]:
    return sorted(path.stem for path in _presets_folder().glob("*.toml"))


def describe_preset(name: str) -> str:
    """The comment on the first line of the preset's file."""
    return read_text(_presets_folder() / f"{name}.toml").partition("\n")[0].strip("# \r")


def load_settings(name_or_path: str | None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Overrides beat the file, and the file beats the defaults."""
    settings = Settings()
    if name_or_path is not None:
        path = _locate(name_or_path)
        settings = settings_from_table(_parse(path), f"{path.name}: ")
        given = explicit_settings(settings)
        ages: dict[str, Any] = {name: given[name] for name in ("gas", "patient") if name in given}
        settings = override_settings(settings, ages)
        # A file with only one of these tables says which kind of signal it is for.
        purposes = {"eeg", "heart"} & settings.model_fields_set
        if len(purposes) == 1 and settings.input.prefer is None:
            settings = override_settings(settings, {"input": {"prefer": purposes.pop()}})
    return override_settings(settings, overrides or {})


def override_settings(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """A copy with some keys changed, given as nested tables."""
    table = explicit_settings(settings)
    for name, change in _with_one_age(overrides).items():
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
    return settings_from_table(table)


def _with_one_age(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The age may be given under [patient] or [gas]. Either serves for both."""
    patient, gas = tables.get("patient", {}), tables.get("gas", {})
    age = patient.get("age", gas.get("age"))
    with suppress(TypeError, ValueError):
        if YOUNGEST_FOR_MAC <= float(age) <= LIMITS["age"][1]:
            return {**tables, "patient": {**patient, "age": age}, "gas": {**gas, "age": age}}
    return tables


def explicit_settings(settings: Settings) -> dict[str, Any]:
    """The keys that were set explicitly, as nested tables, without the defaults."""
    return settings.model_dump(exclude_unset=True)


def settings_from_table(table: Mapping[str, Any], origin: str = "") -> Settings:
    version = table.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{origin}format_version = {version} is newer than this apenmon, which reads up to "
            f"{FORMAT_VERSION}. Update apenmon."
        )
    try:
        settings = Settings.model_validate(table)
    except ValidationError as error:
        raise InputError(origin + explain(error)) from None
    # A recording without [patient] stores the default age too, so only another one was given.
    if "patient" not in settings.model_fields_set and settings.gas.age != GasSettings().age:
        return override_settings(settings, {"gas": {"age": settings.gas.age}})
    return settings


def _presets_folder() -> Path:
    shipped = _PACKAGE / "_presets"
    return shipped if shipped.is_dir() else _PACKAGE.parent / "configs"


def _locate(name_or_path: str) -> Path:
    path = Path(name_or_path).expanduser()
    if path.is_file():
        return path
    name = name_or_path.lower().removesuffix(".toml")
    if name in preset_names():
        return _presets_folder() / f"{name}.toml"
    raise InputError(
        f"The config {name_or_path!r} is neither a file nor a preset. "
        f"The presets are: {', '.join(preset_names())}."
    )


def _parse(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_CONFIG_BYTES:
            raise InputError(f"{path.name} is over 1 MB, which is too large for a config.")
        return tomllib.loads(read_text(path))
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    except RecursionError:
        raise InputError(
            f"{path.name} is not a config: its brackets are nested too deeply."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Put text in straight quotes, write decimals "
            "with a point, and write Windows paths in single quotes."
        ) from None
