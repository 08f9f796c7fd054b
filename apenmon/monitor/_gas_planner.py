"""Decides which channel holds the end-tidal concentration, of what, and in which unit."""

import re
from collections.abc import Mapping

from apenmon._errors import InputError
from apenmon._streams import Stream
from apenmon.config._settings import GasSettings
from apenmon.monitor._labels import Column, columns_of, find_column, listing
from apenmon.pipeline._plan import GasPlan
from apenmon.sources._roles import agent_named_in

_UNITS = {"kPa": r"kpa", "MAC": r"(?<![a-z])mac(?![a-z])", "vol%": r"%|percent|pct|vol"}


def plan_gas(
    streams: Mapping[str, Stream],
    settings: GasSettings,
    *,
    label: str | None = None,
    required: bool = False,
) -> tuple[GasPlan | None, str]:
    """The plan, if there is a gas channel, and what to tell the user about it."""
    columns = columns_of(streams)
    found = [find_column(columns, label)] if label else _candidates(columns, settings, required)
    try:
        if len(found) == 1:
            return _plan(found[0], settings)
        if found:
            raise InputError(
                f"Several channels may hold the concentration: {listing(found)}. "
                "Choose with --agent, or name one with --gas."
            )
    except InputError as error:
        if required or label:
            raise
        return None, f"Gas: none is shown. {error}"
    if required:
        raise InputError(
            f"No channel looks like an end-tidal concentration. The channels are: "
            f"{listing(columns)}. Give it a label such as EtDES, EtSEV or EtISO."
        )
    return None, ""


def _candidates(columns: list[Column], settings: GasSettings, required: bool) -> list[Column]:
    found = [column for column in columns if column.role == "gas"]
    if not found and required:
        return [column for column in columns if column.role is None] or columns[: len(columns) == 1]
    # A measured concentration beats a MAC, which the machine derived with an age of its own.
    found = [column for column in found if _unit_of(column) != "MAC"] or found
    named = [column for column in found if agent_named_in(column.label) == settings.agent]
    return named if named and settings.agent else found


def _unit_of(column: Column) -> str | None:
    text = (column.channel.unit or column.label).lower()
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, text)), None)


def _plan(column: Column, settings: GasSettings) -> tuple[GasPlan, str]:
    declared = agent_named_in(column.label) or agent_named_in(
        f"{column.stream.name} {column.stream.type}"
    )
    if declared and settings.agent and agent_named_in(column.label) not in (None, settings.agent):
        raise InputError(
            f"{column.label} holds {declared}, but the agent is set to {settings.agent}. "
            f"Pass --agent {declared}, or name another channel with --gas."
        )
    agent, unit = settings.agent or declared, settings.unit or _unit_of(column)
    if unit is None and column.channel.unit:
        raise InputError(
            f"{column.label} is in {column.channel.unit!r}, which is not vol%, kPa or MAC. "
            "Pass --gas-unit if it is one of them."
        )
    plan = GasPlan(
        column.key,
        column.index,
        column.label,
        agent or "desflurane",
        unit or "vol%",
        column.stream.rate,
    )
    agent_text = agent or "desflurane (assumed; see --agent)"
    unit_text = unit or "vol% (assumed; see --gas-unit)"
    return plan, f"Gas: {column.label}, {agent_text} in {unit_text}"
