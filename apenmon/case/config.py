"""Builds the settings from a preset or a TOML file, with the user's flags on top."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from apenmon.core.decoding import read_text
from apenmon.core.messages import InputError
from apenmon.entropy.settings import WHOLE_EPOCH_REFUSAL
from apenmon.pipeline.settings import (
    UNIT_BOUND_KEYS,
    Settings,
    explicit_keys,
    override_settings,
    settings_from_table,
)

_PACKAGE = Path(__file__).resolve().parents[1]
_SHIPPED = _PACKAGE / "_presets"
_PRESETS = _SHIPPED if _SHIPPED.is_dir() else _PACKAGE.parent / "configs"
_LARGEST_CONFIG_BYTES = 1_000_000
_STUDY_TABLES = ("study", "amendment")
_ENTROPY_FLAGS = {
    name: name for name in ("epoch", "hop", "m", "delay", "r", "tolerance", "definition")
}
KEY_BY_FLAG = {
    "input": {"kind": "kind", "channel": "channels", "rate": "rate_hz", "unit": "unit"},
    "eeg": _ENTROPY_FLAGS,
    "heart": _ENTROPY_FLAGS,
    "gas": {"gas": "source", "agent": "agent", "gas_unit": "unit"},
    "patient": {"age": "age", "weight": "weight_kg", "height": "height_cm", "sex": "sex"},
    "drugs": {
        "doses": "doses",
        "propofol_model": "propofol_model",
        "tci": "tci",
        "pump": "pump",
        "fit_drug": "fit",
    },
}
FLAGS = {flag for keys in KEY_BY_FLAG.values() for flag in keys}
FLAGS |= {"config", "mains", "no_clean", "ignore_edits", "keep_bad", "measure"}


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def describe_preset(name: str) -> str:
    """Return the comment on the first line of the preset's file."""
    return read_text(_PRESETS / f"{name}.toml").partition("\n")[0].strip("# \r")


def load_settings(
    config: str | Mapping[str, Any] | None,
    overrides: Mapping[str, Any] | None = None,
    keys: Mapping[str, Any] | None = None,
) -> Settings:
    """Load a preset, a file or its tables. `keys` beat it, and `overrides` those, as flags do."""
    settings = Settings()
    if isinstance(config, Mapping):
        settings = config_from_table(config)
    elif config is not None:
        path = _locate(config)
        settings = config_from_table(parse_config(path), f"{path.name}: ")
    settings, overrides = override_settings(settings, keys or {}), overrides or {}
    eeg, heart = overrides.get("eeg", {}), overrides.get("heart", {})
    shared = [key for key in UNIT_BOUND_KEYS if heart.get(key) == eeg.get(key) not in (None, "all")]
    both = (f"{table}.{key}" for table in ("eeg", "heart") for key in shared)
    settings = override_settings(settings, overrides).marked(both, "flag for both kinds")
    settings.check_kinds(settings.input.kind)
    return settings


def config_from_table(table: Mapping[str, Any], origin: str = "") -> Settings:
    """Read a config. A study's protocol is one too, apart from its own tables."""
    table = {name: value for name, value in table.items() if name.lower() not in _STUDY_TABLES}
    settings = settings_from_table(table, origin)
    # A file with only one of these tables says which kind of signal it is for.
    purposes = {"eeg", "heart"} & settings.model_fields_set
    if len(purposes) == 1 and settings.input.prefer is None:
        settings = override_settings(settings, {"input": {"prefer": purposes.pop()}})
    return settings.marked(explicit_keys(settings), "config")


def _locate(name_or_path: str) -> Path:
    path = Path(name_or_path).expanduser()
    if path.is_file():
        return path
    name = name_or_path.lower().removesuffix(".toml")
    if name in preset_names():
        return _PRESETS / f"{name}.toml"
    raise InputError(
        f"The config {name_or_path!r} is neither a file nor a preset. "
        f"The presets are: {', '.join(preset_names())}."
    )


def parse_config(path: Path) -> dict[str, Any]:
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


def settings_from_flags(
    flags: Mapping[str, Any], *, whole_epochs: bool = False, keys: Mapping[str, Any] | None = None
) -> Settings:
    """Build the settings: flags override the config, which overrides the defaults.

    `whole_epochs` says that the command can honour `--epoch all`. `keys` are any others of a
    config, in its tables.
    """
    given = {name: value for name, value in flags.items() if value is not None and value != ()}
    if given.get("epoch") == "all" and not whole_epochs:
        raise InputError(WHOLE_EPOCH_REFUSAL)
    if "r" in given and "tolerance" in given:
        raise InputError.of("r_and_tolerance", "Give either {-r} or {--tolerance}, not both.")
    overrides: dict[str, Any] = {
        table: {key: given[flag] for flag, key in keys.items() if flag in given}
        for table, keys in KEY_BY_FLAG.items()
    }
    if mains := given.get("mains"):
        overrides["eeg"]["mains_hz"] = mains
    if given.get("no_clean"):
        overrides["heart"]["clean"] = False
    overrides["record"] = {key: True for key in ("ignore_edits", "keep_bad") if given.get(key)}
    overrides["blinding"] = {"blind": True} if given.get("blind") else {}
    overrides = {table: keys for table, keys in overrides.items() if keys}
    if "measure" in given:
        overrides["measures"] = [name for name in given["measure"] if name != "none"]
    return load_settings(given.get("config"), overrides, keys)
