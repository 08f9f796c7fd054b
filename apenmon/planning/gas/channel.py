"""Decides which channel holds the end-tidal concentration, of what, and in which unit."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from apenmon.config.settings import GasSettings
from apenmon.core.errors import InputError
from apenmon.core.streams import Stream
from apenmon.labels.gas import SUPPORTED_AGENTS, GasRank, agent_named_in, gas_rank, is_not_end_tidal
from apenmon.labels.quantities import is_non_gas_unit, stated_unit
from apenmon.labels.vocabulary import meaning_of_label
from apenmon.pipeline.plan import GasPlan
from apenmon.planning.channel_lookup import (
    SourceChannel,
    list_labels,
    list_source_channels,
    match_channel,
)
from apenmon.planning.drugs.n2o import find_n2o

_InUse = Callable[[SourceChannel], bool]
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
    channels = list_source_channels(streams)
    is_in_use = is_in_use or (lambda _: True)
    if label:
        found = [match_channel(channels, label)]
    else:
        found = _best(_candidates(channels, required), settings, is_in_use)
    try:
        if len(found) == 1:
            agent = _agent_of(found[0], channels, settings, is_in_use)
            plan, text = _plan(found[0], agent, settings)
            n2o = find_n2o((one for one in channels if one.key == plan.key), settings)
            return replace(plan, n2o=(n2o[0].index, n2o[1]) if n2o else None), text
        if found:
            raise InputError(
                f"Several channels may hold the concentration: {list_labels(found)}. "
                "Choose with --agent, or name one with --gas."
            )
    except InputError as error:
        if required or label:
            raise
        return None, f"Gas: none is shown. {error}"
    if required:
        raise InputError(
            f"No channel looks like an end-tidal concentration. The channels are: "
            f"{list_labels(channels)}. Give it a label such as EtDES, EtSEV or EtISO."
        )
    return None, ""


def _candidates(channels: list[SourceChannel], required: bool) -> list[SourceChannel]:
    found = [channel for channel in channels if channel.role == "gas"]
    if found or not required:
        return found
    # The user said that the gas is here, so accept any channel that is not ruled out.
    possible = [
        channel
        for channel in channels
        if channel.role not in ("eeg", "ecg", "rr")
        and not is_not_end_tidal(channel.info.label)
        and not is_non_gas_unit(stated_unit(channel.info))
    ]
    if len(channels) == 1:
        return possible
    return [one for one in possible if meaning_of_label(one.info.label) in (None, "gas", "mac")]


def _best(
    found: list[SourceChannel], settings: GasSettings, is_in_use: _InUse
) -> list[SourceChannel]:
    if settings.agent:
        found = [one for one in found if _agent_in_label(one) in (settings.agent, None)] or found
    labelled = [channel for channel in found if gas_rank(channel.info.label) is not None] or found
    found = [channel for channel in labelled if _unit_of(channel) != "MAC"] or labelled
    if len(found) > 1 and not settings.agent:
        # A machine writes a channel for every agent, and zeros in those not in use.
        found = list(filter(is_in_use, found)) or found
    best = min(map(_rank, found), default=None)
    return [channel for channel in found if _rank(channel) == best]


def _rank(channel: SourceChannel) -> tuple[bool, bool, int]:
    rank = gas_rank(channel.info.label)
    has_odd_unit = _unit_of(channel) is None and bool(stated_unit(channel.info))
    is_unsupported = _agent_in_label(channel) not in (None, *SUPPORTED_AGENTS)
    return has_odd_unit, is_unsupported, len(GasRank) if rank is None else rank


def _agent_in_label(channel: SourceChannel) -> str | None:
    return agent_named_in(channel.info.label)


def _unit_of(channel: SourceChannel) -> str | None:
    text = (stated_unit(channel.info) or channel.info.label).lower()
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, text)), None)


def _agent_of(
    channel: SourceChannel, channels: list[SourceChannel], settings: GasSettings, is_in_use: _InUse
) -> str | None:
    by_title = agent_named_in(channel.stream.name) if len(channels) == 1 else None
    agent = _agent_in_label(channel) or (by_title if by_title in SUPPORTED_AGENTS else None)
    agent = agent or settings.agent or _agent_of_neighbours(channel, channels, is_in_use)
    if agent not in (None, *SUPPORTED_AGENTS):
        raise InputError(
            f"{channel.label} holds {agent}, which is not desflurane, sevoflurane or isoflurane."
        )
    if settings.agent not in (None, agent):
        raise InputError(
            f"{channel.label} holds {agent}, but the agent is set to {settings.agent}. "
            f"Pass --agent {agent}, or name another channel with --gas."
        )
    return agent


def _agent_of_neighbours(
    channel: SourceChannel, channels: list[SourceChannel], is_in_use: _InUse
) -> str | None:
    """The agent that other channels name: a MAC beside inspired sevoflurane is sevoflurane's."""
    beside = [
        other
        for other in channels
        if _agent_in_label(other) and meaning_of_label(other.info.label) in ("gas", "mac", "other")
    ]
    agents = sorted({str(_agent_in_label(other)) for other in beside if is_in_use(other)})
    if len(agents) > 1:
        raise InputError(f"{channel.label} may hold {' or '.join(agents)}. Choose with --agent.")
    if agents:
        return agents[0]
    title = f"{channel.stream.name} {channel.stream.type}"
    agent = agent_named_in(title)
    return agent if agent in SUPPORTED_AGENTS or gas_rank(title) is not None else None


def _plan(channel: SourceChannel, agent: str | None, settings: GasSettings) -> tuple[GasPlan, str]:
    unit, stated = settings.unit or _unit_of(channel), stated_unit(channel.info)
    if unit is None and stated:
        raise InputError(
            f"{channel.label} is in {stated!r}, which is not vol%, kPa or MAC. "
            "Pass --gas-unit if it is one of them."
        )
    drug, in_unit = agent or "desflurane", unit or "vol%"
    plan = GasPlan(channel.key, channel.index, channel.label, drug, in_unit, channel.stream.rate)
    agent_text = agent or "desflurane (assumed; see --agent)"
    unit_text = unit or "vol% (assumed; see --gas-unit)"
    return plan, f"Gas: {channel.label}, {agent_text} in {unit_text}"
