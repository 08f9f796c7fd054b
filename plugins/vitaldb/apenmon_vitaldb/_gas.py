"""Finds the end-tidal tracks, and the one whose agent was really given."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# The vol% of one MAC, only to compare the agents with one another.
_MAC = {"desflurane": 6.6, "sevoflurane": 1.8, "isoflurane": 1.17}
_AGENT = r"(des|sev|iso)(?:o|o?flurane)?"
_NAMED = re.compile(rf"(?:exp|et)[_ ]?{_AGENT}|{_AGENT}[_ ]?(?:exp|et)")
_ANY_AGENT = re.compile(r"gas\d_expired")
_TRACE_MAC = 0.05
_LONGEST_HOLD_S = 30.0


@dataclass(frozen=True)
class Gas:
    agent: str
    unit: str
    exposure: float
    """MAC × seconds."""
    named: bool
    """True when the track is for this agent alone."""


def find_gases(numbers: Mapping[str, Any], texts: Mapping[str, Any]) -> dict[str, Gas]:
    """The end-tidal tracks among the numeric ones, by their full names."""
    gases = {}
    for name, track in numbers.items():
        if named := _NAMED.fullmatch(track.name.lower()):
            agents = _agents(named[1] or named[2])
        elif _ANY_AGENT.fullmatch(track.name.lower()):
            # This kind of monitor names the agent in a track of its own.
            names = texts.get(f"{name[: -len('EXPIRED')]}AGENT")
            agents = set().union(*(_agents(record["val"]) for record in getattr(names, "recs", ())))
        else:
            continue
        if len(agents) == 1:
            agent = agents.pop()
            written = track.unit.strip()
            unit = "vol%" if "%" in written else written or ("kPa" if named else "vol%")
            gases[name] = Gas(agent, unit, _exposure(track, agent), named is not None)
    return gases


def choose_gas(gases: Mapping[str, Gas]) -> tuple[str | None, list[str]]:
    """The name of the track to use, and notes for the user."""
    given = {name: gas for name, gas in gases.items() if gas.exposure > 0}
    if not given:
        note = f"No volatile agent was given: {', '.join(gases)} stay at 0."
        return None, [note] if gases else []
    most = max(given.values(), key=lambda gas: gas.exposure)
    # Of two monitors that measure the same agent, the one that names it is the safer.
    chosen = max(
        (name for name, gas in given.items() if gas.agent == most.agent),
        key=lambda name: given[name].exposure * (2 if given[name].named else 1),
    )
    notes = [
        f"{gas.agent.capitalize()} was given too ({name}). Only {most.agent}, of which "
        "more was given, is shown."
        for name, gas in given.items()
        if gas.agent != most.agent and gas.exposure > 0.02 * most.exposure
    ]
    return chosen, notes


def _agents(text: str) -> set[str]:
    return {agent for agent in _MAC if text.strip().lower().startswith(agent[:3])}


def _exposure(track: Any, agent: str) -> float:
    times = np.array([record["dt"] for record in track.recs])
    mac = np.array([record["val"] for record in track.recs]) / _MAC[agent]
    held = np.minimum(np.diff(times, append=times[-1] + 1), _LONGEST_HOLD_S)
    real = (mac > _TRACE_MAC) & (mac < 10)
    return float(np.sum(mac[real] * held[real]))
