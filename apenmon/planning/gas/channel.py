"""Decides which channel holds the end-tidal concentration, of what, and in which unit."""

import re
from collections.abc import Callable, Mapping

from apenmon.config.settings import GasSettings
from apenmon.core.errors import InputError
from apenmon.core.streams import Stream
from apenmon.labels.gas import (
    SUPPORTED_AGENTS,
    GasRank,
    agent_named_in,
    gas_rank,
    is_not_end_tidal,
)
from apenmon.labels.quantities import is_no_concentration, stated_unit
from apenmon.labels.vocabulary import meaning_of_label
from apenmon.pipeline.plan import GasPlan
from apenmon.planning.channel_lookup import Column, columns_of, find_column, listing

_InUse = Callable[[Column], bool]
_UNITS = {
    "kPa": r"kpa",
    "MAC": r"(?<![a-z])(x|et)?mac(?![a-z])",
    "vol%": r"%|percent|pct|(?<![a-z])vol(?![a-z])",
}


def plan_gas(
    streams: Mapping[str, Stream],
    settings: GasSettings,
    *,
    label: str | None = None,
    required: bool = False,
    is_in_use: _InUse | None = None,
) -> tuple[GasPlan | None, str]:
    """The plan, if there is a gas channel, and what to tell the user about it."""
    columns = columns_of(streams)
    is_in_use = is_in_use or (lambda _: True)
    if label:
        found = [find_column(columns, label)]
    else:
        found = _best(_candidates(columns, required), settings, is_in_use)
    try:
        if len(found) == 1:
            return _plan(found[0], _agent_of(found[0], columns, settings, is_in_use), settings)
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


def _candidates(columns: list[Column], required: bool) -> list[Column]:
    found = [column for column in columns if column.role == "gas"]
    if found or not required:
        return found
    # The user said that the gas is here, so it is enough that nothing speaks against it.
    possible = [
        column
        for column in columns
        if column.role not in ("eeg", "ecg", "rr")
        and not is_not_end_tidal(column.channel.label)
        and not is_no_concentration(stated_unit(column.channel))
    ]
    if len(columns) == 1:
        return possible
    return [one for one in possible if meaning_of_label(one.channel.label) in (None, "gas", "mac")]


def _best(found: list[Column], settings: GasSettings, is_in_use: _InUse) -> list[Column]:
    if settings.agent:
        found = [one for one in found if _named(one) in (settings.agent, None)] or found
    labelled = [column for column in found if gas_rank(column.channel.label) is not None] or found
    found = [column for column in labelled if _unit_of(column) != "MAC"] or labelled
    if len(found) > 1 and not settings.agent:
        # A machine writes a channel for every agent, and zeros in those not in use.
        found = list(filter(is_in_use, found)) or found
    best = min(map(_rank, found), default=None)
    return [column for column in found if _rank(column) == best]


def _rank(column: Column) -> tuple[bool, bool, int]:
    rank = gas_rank(column.channel.label)
    has_odd_unit = _unit_of(column) is None and bool(stated_unit(column.channel))
    is_unsupported = _named(column) not in (None, *SUPPORTED_AGENTS)
    return has_odd_unit, is_unsupported, len(GasRank) if rank is None else rank


def _named(column: Column) -> str | None:
    return agent_named_in(column.channel.label)


def _unit_of(column: Column) -> str | None:
    text = (stated_unit(column.channel) or column.channel.label).lower()
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, text)), None)


def _agent_of(
    column: Column, columns: list[Column], settings: GasSettings, is_in_use: _InUse
) -> str | None:
    by_title = agent_named_in(column.stream.name) if len(columns) == 1 else None
    agent = _named(column) or (by_title if by_title in SUPPORTED_AGENTS else None)
    agent = agent or settings.agent or _agent_around(column, columns, is_in_use)
    if agent not in (None, *SUPPORTED_AGENTS):
        raise InputError(
            f"{column.label} holds {agent}, which is not desflurane, sevoflurane or isoflurane."
        )
    if settings.agent not in (None, agent):
        raise InputError(
            f"{column.label} holds {agent}, but the agent is set to {settings.agent}. "
            f"Pass --agent {agent}, or name another channel with --gas."
        )
    return agent


def _agent_around(column: Column, columns: list[Column], is_in_use: _InUse) -> str | None:
    """A MAC beside an inspired sevoflurane is one of sevoflurane."""
    beside = [
        other
        for other in columns
        if _named(other) and meaning_of_label(other.channel.label) in ("gas", "mac", "other")
    ]
    agents = sorted({str(_named(other)) for other in beside if is_in_use(other)})
    if len(agents) > 1:
        raise InputError(f"{column.label} may hold {' or '.join(agents)}. Choose with --agent.")
    if agents:
        return agents[0]
    title = f"{column.stream.name} {column.stream.type}"
    agent = agent_named_in(title)
    return agent if agent in SUPPORTED_AGENTS or gas_rank(title) is not None else None


def _plan(column: Column, agent: str | None, settings: GasSettings) -> tuple[GasPlan, str]:
    unit, stated = settings.unit or _unit_of(column), stated_unit(column.channel)
    if unit is None and stated:
        raise InputError(
            f"{column.label} is in {stated!r}, which is not vol%, kPa or MAC. "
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
