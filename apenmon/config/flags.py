"""The setting that each flag of the commands, and each keyword of `analyze`, stands for."""

from collections.abc import Mapping
from typing import Any

from apenmon.config.load import load_settings
from apenmon.config.section import WHOLE_EPOCH_REFUSAL
from apenmon.config.settings import Settings
from apenmon.core.errors import InputError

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
        "pump": "pump",
        "fit_drug": "fit",
    },
}
FLAGS = {flag for keys in KEY_BY_FLAG.values() for flag in keys}
FLAGS |= {"config", "mains", "no_clean", "ignore_edits", "measure"}


def settings_from_flags(flags: Mapping[str, Any], *, whole_epochs: bool = False) -> Settings:
    """Build the settings: flags override the config, which overrides the defaults.

    `whole_epochs` says that the command can honour `--epoch all`.
    """
    given = {name: value for name, value in flags.items() if value is not None and value != ()}
    if given.get("epoch") == "all" and not whole_epochs:
        raise InputError(WHOLE_EPOCH_REFUSAL)
    if "r" in given and "tolerance" in given:
        raise InputError("Give either -r or --tolerance, not both.")
    overrides: dict[str, Any] = {
        table: {key: given[flag] for flag, key in keys.items() if flag in given}
        for table, keys in KEY_BY_FLAG.items()
    }
    if mains := given.get("mains"):
        overrides["eeg"]["mains_hz"] = mains
    if given.get("no_clean"):
        overrides["heart"]["clean"] = False
    if given.get("ignore_edits"):
        overrides["record"] = {"ignore_edits": True}
    overrides = {table: keys for table, keys in overrides.items() if keys}
    if "measure" in given:
        overrides["measures"] = [name for name in given["measure"] if name != "none"]
    return load_settings(given.get("config"), overrides)
