"""Finds the end-tidal tracks, and those whose agents were really given."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apenmon.plugin import Message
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
    """The end-tidal concentration of one agent in one track."""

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
        """How much of the agent was given, in MAC × seconds."""
        mac = self.values / _MAC[self.agent or "sevoflurane"]
        held = np.minimum(np.diff(self.times, append=self.times[-1] + 1), _LONGEST_HOLD_S)
        real = (mac > _TRACE_MAC) & (mac < 10)
        return float(np.sum(mac[real] * held[real]))


def find_gases(name: str, track: Any, texts: Mapping[str, Any]) -> list[Gas]:
    """Return a `Gas` for each agent in a numeric track, or none if it is not end-tidal."""
    written = "vol%" if "%" in track.unit else track.unit.strip()
    if named := _NAMED.fullmatch(track.name.lower()):
        unit = written or ("vol%" if named[3] in ("perc", "pct") else "kPa")
        return [Gas(name, _agent(named[1] or named[2]), unit, *read_numbers(track), named=True)]
    for pattern, namers in _NAMED_ELSEWHERE.items():
        if match := re.fullmatch(pattern, track.name.lower()):
            device = name.removesuffix(track.name)
            found = (texts.get(device + namer.format(match[1])) for namer in namers)
            return _split_by_agent(name, written or "vol%", track, next(filter(None, found), None))
    return []


def _split_by_agent(name: str, unit: str, track: Any, namer: Any) -> list[Gas]:
    """Give each value to the agent that `namer` named last before it, or else first after it."""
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


def choose_gases(gases: Sequence[Gas]) -> tuple[list[Gas], list[Message]]:
    """Choose a track for each agent that was given, and return notes too."""
    given = [gas for gas in gases if gas.exposure > 0]
    if not given:
        tracks = ", ".join(gas.track for gas in gases)
        note = Message(
            "no_agent", "No volatile agent was given: {tracks} stay at 0.", tracks=tracks
        )
        return [], [note] if gases else []
    known = [gas for gas in given if gas.agent] or given
    # Of two monitors that measure the same agent, the one that names it is the safer.
    safest_last = sorted(known, key=lambda gas: gas.exposure * (2 if gas.named else 1))
    return list({gas.agent: gas for gas in safest_last}.values()), []


def _agent(text: str) -> str | None:
    start = text.strip().lower()
    agents = (*_MAC, "halothane", "enflurane")
    return next((agent for agent in agents if start[:3] == agent[:3]), None)
