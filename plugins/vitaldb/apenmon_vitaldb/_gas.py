"""Finds the end-tidal tracks, and the one whose agent was really given."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apenmon_vitaldb._waves import read_numbers

# The vol% of one MAC, only to compare the agents with one another.
_MAC = {"desflurane": 6.6, "sevoflurane": 1.8, "isoflurane": 1.17}
_AGENT = r"(des|sev|iso)(?:o?fl(?:urane)?|o)?"
_NAMED = re.compile(rf"(?:(?:exp|et)[_ ]?{_AGENT}|{_AGENT}[_ ]?(?:exp|et))(?:_(perc|pct|kpa))?")
# Tracks of whichever agent is in use, and those that may name it. {} is the agent's number.
_NAMED_ELSEWHERE = {
    r"gas(\d)_expired": ("GAS{}_AGENT",),
    r"(?:exp|et)_agent(\d?)": ("AGENT{}_NAME", "GAS{}_AGENT"),
    r"agent(\d?)_et": ("AGENT{}_NAME",),
}
_TRACE_MAC = 0.05
_LONGEST_HOLD_S = 30.0


@dataclass(frozen=True, eq=False)
class Gas:
    track: str
    agent: str | None
    """None if the file does not say."""
    unit: str
    times: NDArray[np.float64]
    values: NDArray[np.float64]
    named: bool
    """True when the track is for this agent alone."""

    @property
    def exposure(self) -> float:
        """MAC × seconds."""
        mac = self.values / _MAC[self.agent or "sevoflurane"]
        held = np.minimum(np.diff(self.times, append=self.times[-1] + 1), _LONGEST_HOLD_S)
        real = (mac > _TRACE_MAC) & (mac < 10)
        return float(np.sum(mac[real] * held[real]))


def find_gases(name: str, track: Any, texts: Mapping[str, Any]) -> list[Gas]:
    """One for each agent that a numeric track holds. Empty unless it is end-tidal."""
    written = "vol%" if "%" in track.unit else track.unit.strip()
    if named := _NAMED.fullmatch(track.name.lower()):
        unit = written or ("vol%" if named[3] in ("perc", "pct") else "kPa")
        return [Gas(name, _agent(named[1] or named[2]), unit, *read_numbers(track), named=True)]
    for pattern, namers in _NAMED_ELSEWHERE.items():
        if match := re.fullmatch(pattern, track.name.lower()):
            device = name.removesuffix(track.name)
            found = (texts.get(device + namer.format(match[1])) for namer in namers)
            return _by_name(name, written or "vol%", track, next(filter(None, found), None))
    return []


def _by_name(name: str, unit: str, track: Any, namer: Any) -> list[Gas]:
    """A value is of the agent that was named last before it, or else first after it."""
    times, values = read_numbers(track)
    records = [record for record in getattr(namer, "recs", ()) if _agent(record["val"])]
    if not records:
        return [Gas(name, None, unit, times, values, named=False)]
    agents = np.array([_agent(record["val"]) for record in records])
    last = np.searchsorted([record["dt"] for record in records], times, side="right") - 1
    of_value = agents[np.maximum(last, 0)]
    return [
        Gas(name, agent, unit, times, np.where(of_value == agent, values, np.nan), named=False)
        for agent in dict.fromkeys(of_value.tolist())
        if agent in _MAC
    ]


def choose_gas(gases: Sequence[Gas], wanted: str | None) -> tuple[Gas | None, list[str]]:
    """The wanted agent, or else that of which most was given, and notes for the user."""
    given = [gas for gas in gases if gas.exposure > 0]
    if not given:
        note = f"No volatile agent was given: {', '.join(gas.track for gas in gases)} stay at 0."
        return None, [note] if gases else []
    known = [gas for gas in given if gas.agent]
    unnamed = [gas for gas in given if not gas.agent]
    if not known and not wanted:
        return None, [f"Nothing names the agent in {unnamed[0].track}. Pass --agent to show it."]
    fitting = [gas for gas in known if wanted in (None, gas.agent)] or ([] if known else unnamed)
    if not fitting:
        agents = " and ".join(sorted({str(gas.agent) for gas in known}))
        return None, [f"No {wanted} was given, but {agents}. Leave out --agent to show it."]
    most = max(fitting, key=lambda gas: gas.exposure)
    # Of two monitors that measure the same agent, the one that names it is the safer.
    same = (gas for gas in fitting if gas.agent == most.agent)
    chosen = max(same, key=lambda gas: gas.exposure * (2 if gas.named else 1))
    notes = [
        f"{str(gas.agent).capitalize()} was given too ({gas.track}). To show it instead of "
        f"{most.agent}, pass --agent {gas.agent}."
        for gas in known
        if gas.agent != most.agent and gas.exposure > 0.02 * most.exposure
    ]
    return chosen, notes


def _agent(text: str) -> str | None:
    start = text.strip().lower()
    return next((one for one in (*_MAC, "halothane", "enflurane") if start[:3] == one[:3]), None)
