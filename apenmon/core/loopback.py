"""Keeps LSL discovery on this machine."""

import configparser
import os

from apenmon.core.errors import InputError
from apenmon.core.liblsl import load_pylsl, lsl_problem

_LOOPBACK = "127.0.0.1"


def loopback_config(session: str | None = None) -> str:
    """The text of an LSL config. It has no comments, as liblsl would then use its defaults."""
    only_here = "{" + _LOOPBACK + "}"
    tables = {
        "multicast": {
            "ResolveScope": "machine",
            "ListenAddress": _LOOPBACK,
            "TTLOverride": "0",
            **dict.fromkeys(("AddressesOverride", "MachineAddresses", "Interfaces"), only_here),
        },
        "lab": {"KnownPeers": only_here, **({"SessionID": session} if session else {})},
        "ports": {"IPv6": "disable"},
        "log": {"level": "-3"},
    }
    return "".join(
        f"[{table}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
        for table, keys in tables.items()
    )


def confine_lsl() -> None:
    """Keep this process on loopback. It takes effect only before the first LSL call."""
    if lsl_problem():
        return
    try:
        load_pylsl().set_config_content(loopback_config(_configured_session()))
    except NotImplementedError:
        raise InputError(
            "This liblsl is too old to be kept on this machine: that needs 1.17.7 or later."
        ) from None


def _configured_session() -> str | None:
    """Streams are visible only within one session, so the one in LSLAPICFG is kept."""
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        parser.read(os.environ.get("LSLAPICFG", ""), encoding="utf-8")
    except (configparser.Error, UnicodeError):
        return None
    return parser.get("lab", "SessionID", fallback=None)
