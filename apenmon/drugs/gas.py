"""Tracks each volatile agent's end-tidal concentration, models its effect site, and sums MAC.

The rules for a first value, for gaps and for a change of agent are ours.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.plan import GasPlan
from apenmon.core.streams import Floats
from apenmon.drugs.agents import (
    AGENT_CODES,
    AGENTS,
    HIGHEST_PERCENT,
    N2O,
    N2O_NAME,
    TRACE_OF_N2O,
    YOUNGEST_FOR_MAC,
    percent_per,
)
from apenmon.drugs.effect_site import step_effect_site
from apenmon.drugs.patient import Patient
from apenmon.drugs.settings import GasSettings

NO_GAS_SOURCE = Message("no_gas_source", "no gas source")
AGENT_UNKNOWN = Message("agent_unknown", "agent not known")
N2O_LOST = Message("n2o_lost", "no value for N2O")
_NO_VALUE_YET = Message("no_gas_yet", "no value yet")
_N2O_IN_MAC = Message("n2o_in_mac", "only MAC is given, and it includes N2O")
_MISSING = Message("gas_missing", "missing or impossible value")

_SHORTEST_HOLD_S = 30.0
_HOLD_INTERVALS = 2.5
_PLOT_STEP_S = 5.0
_KEPT_S = 900.0
_REPEAT_S = 0.2
"""A file may repeat a value at the rate of its waveform. It is taken again only after this."""
# Vol%. A file's scaling can put zero slightly below zero.
_ZERO_TOLERANCE = 0.01
_MAX_CE_ERROR_MAC = 0.05
_HIGHEST_MAC = 6.0
# Vol%, which is about 0.1 MAC of halothane.
_TRACE_OF_OTHER = 0.08
_SAME_MOMENT_S = 60.0
"""Two agents typed this close are given together, and gas this early was there at the start."""

Origin = Literal["measured", "typed", ""]


class AgentLevel(NamedTuple):
    agent: str
    et: float
    ce: float


@dataclass(frozen=True, slots=True)
class GasLevel:
    """The gas at one moment. `et` and `ce` are in vol% of `agent`, and NaN when unknown."""

    time_s: float
    et: float
    ce: float
    origin: Origin = ""
    """Empty for a point between two values, which repeats the earlier."""
    agent: str = ""
    """The one with the largest share of MAC. Empty if it is not known."""
    others: tuple[AgentLevel, ...] = ()
    mac: float = math.nan
    """The sum over the agents, at the patient's age."""
    has_n2o: bool = False
    """`mac` allows for N2O already, as a machine's own MAC does."""
    problem: Message = NO_REASON
    """Why `et` is blank."""
    mac_problem: Message = NO_REASON

    def columns(self) -> dict[str, float]:
        """Its numbers by name, with each agent's own as "et sevoflurane" and so on."""
        found = {"et": self.et, "ce": self.ce, "mac": self.mac}
        for agent, et, ce in ((self.agent, self.et, self.ce), *self.others):
            found[f"et {agent}"], found[f"ce {agent}"] = et, ce
        return found


def agents_in(columns: Mapping[str, Floats]) -> list[str]:
    """List the agents that were given, in order of first use, from a table of `GasLevel.columns`.

    If none was, an agent that was measured alone is listed with its zeros.
    """
    above_zero = {
        name: columns[key] > 0 for name in AGENT_CODES if (key := f"et {name}") in columns
    }
    given = [agent for agent, rows in above_zero.items() if rows.any()]
    return sorted(given, key=lambda agent: above_zero[agent].argmax()) or [*above_zero][:1]


def age_for_mac(patient: Patient) -> tuple[float, Message]:
    """Return the age in years, or NaN and the reason why MAC cannot be had from it."""
    if patient.age is None:
        return math.nan, patient.lacks("age")
    if patient.age < YOUNGEST_FOR_MAC:
        return math.nan, Message("too_young_for_mac", "not known under 1 year")
    return patient.age, NO_REASON


def measured_hold_s(settings: GasSettings, interval_s: float) -> float:
    """How long a measured value holds, from a source with this usual interval."""
    usual_s = max(_SHORTEST_HOLD_S, min(_HOLD_INTERVALS * interval_s, settings.typed_stale_s))
    return settings.stale_s or usual_s


def n2o_in_mac(percent: Floats, patient: Patient) -> Floats:
    """Turn vol% of N2O into MAC. Only 0 needs no age."""
    return np.where(percent == 0, 0.0, percent / N2O.mac(age_for_mac(patient)[0]))


class _Value(NamedTuple):
    """A value in both scales. One is NaN if the agent or the age is not known."""

    et: float
    mac: float
    has_n2o: bool = False

    @property
    def is_missing(self) -> bool:
        return math.isnan(self.et) and math.isnan(self.mac)

    @property
    def is_positive(self) -> bool:
        return self.et > 0 or self.mac > 0


_NO_VALUE = _Value(math.nan, math.nan)
_ZERO = _Value(0.0, 0.0)


class _Entry(NamedTuple):
    time_s: float
    stale_after_s: float
    """Infinite once another agent has taken this one's place."""
    value: _Value
    held: _Value
    """The last value that was not missing, which drives the effect site across a gap."""
    held_since_s: float
    ce: float
    ce_valid_s: float
    """The time from which `ce` is reliable again after a gap."""

    def holds_at(self, time_s: float) -> bool:
        return time_s <= self.stale_after_s and not self.value.is_missing


_Start = Literal["zero", "steady", "unknown"]
"""What the effect site holds when its first value comes."""


class _EffectSite:
    """One agent's values, and its effect site. That of an unnamed agent is NaN."""

    def __init__(self, agent: str, ke0: float | None) -> None:
        self.agent = agent
        self.entries: list[_Entry] = []
        known = AGENTS.get(agent)
        self._ke0 = (ke0 or known.ke0) if known else math.nan
        # Without a name it only has to be ranked among the others.
        self._mac_at_40 = known.mac_at_40 if known else 1.0

    def add(self, time_s: float, value: _Value, hold_s: float, start: _Start | None) -> bool:
        """Add a value, and say whether it counts. `start` sets the effect site anew."""
        last = self.entries[-1] if self.entries else None
        stale_after_s = time_s + hold_s
        if last is None:
            last = _Entry(time_s, time_s, _NO_VALUE, _NO_VALUE, time_s, math.nan, time_s)
        elif value.is_missing and last.stale_after_s > stale_after_s:
            return False  # A value that is merely missing must not wipe out a typed one.
        ce, valid_s = self._ce(last, time_s), last.ce_valid_s
        if value.is_missing:
            entry = last._replace(time_s=time_s, stale_after_s=stale_after_s, value=value, ce=ce)
        else:
            if start is not None:
                ce = 0.0 if start == "zero" else value.et
                valid_s = self._settled_s(time_s, value.et) if start == "unknown" else time_s
            elif not last.holds_at(time_s):
                # The change may have come at any time in the gap.
                change, gap_s = abs(value.et - last.held.et), time_s - last.held_since_s
                error = step_effect_site(0.0, change, self._ke0, gap_s)
                valid_s = max(valid_s, self._settled_s(time_s, error))
            entry = _Entry(time_s, stale_after_s, value, value, time_s, ce, valid_s)
        self.entries.append(entry)
        return True

    @property
    def has_begun(self) -> bool:
        return bool(self.entries) and not math.isnan(self.entries[-1].held.et)

    @property
    def is_given(self) -> bool:
        return bool(self.entries) and self.entries[-1].held.is_positive

    def level(self, entry: _Entry, time_s: float) -> AgentLevel:
        et = entry.value.et if entry.holds_at(time_s) else math.nan
        is_valid = time_s >= entry.ce_valid_s and not math.isnan(et)
        return AgentLevel(self.agent, et, self._ce(entry, time_s) if is_valid else math.nan)

    def rank(self, entry: _Entry, time_s: float) -> tuple[float, bool, bool, float]:
        """Order the agents by their share of MAC, and at 0 by what is left in the effect site."""
        share = entry.held.mac if math.isnan(entry.held.et) else entry.held.et / self._mac_at_40
        left = self._ce(entry, time_s) / self._mac_at_40
        is_current = entry.stale_after_s < math.inf
        return max(0.0, share), is_current, entry.holds_at(time_s), max(0.0, left)

    def index_after(self, time_s: float) -> int:
        return bisect_right(self.entries, time_s, key=lambda entry: entry.time_s)

    def _ce(self, entry: _Entry, time_s: float) -> float:
        return step_effect_site(entry.ce, entry.held.et, self._ke0, time_s - entry.time_s)

    def _settled_s(self, time_s: float, error: float) -> float:
        """When an error of so many vol% in the effect site has washed out."""
        excess = error / (_MAX_CE_ERROR_MAC * self._mac_at_40)
        return time_s + 60 / self._ke0 * math.log(excess) if excess > 1 else time_s


class GasTracker:
    """Follows the gas of one case, from past values only.

    A value holds until the next, or until it is stale. The case's `agent` names the values that
    name none themselves. Without it, a typed value is of the source's agent, if it has just one.
    """

    def __init__(self, settings: GasSettings, agent: str | None, patient: Patient) -> None:
        self._settings, self.agent = settings, agent or ""
        self._age, self._age_problem = age_for_mac(patient)
        self.needs_agent = False
        """Some gas has been given whose agent nobody has named."""
        self._has_lost_track = False
        """Some gas has been given that no effect site could follow."""
        self._plan: GasPlan | None = None
        self._sites: dict[str, _EffectSite] = {}
        self._given: set[str] = set()
        self._hinted = ""
        """The latest agent to have a value in a column that is a hint."""
        self._last_row: list[float] = []
        self._intervals: deque[float] = deque(maxlen=5)
        self._last_s = self._plotted_s = self._stale_after_s = -math.inf

    def attach(self, plan: GasPlan) -> None:
        self._plan, self._last_row = plan, []

    def measure(self, times: Floats, rows: Floats) -> list[GasLevel]:
        """Add measured values. `rows` has a column for each part of the attached plan."""
        assert self._plan is not None
        parts = self._plan.parts
        levels = []
        for time_s, row in zip(times.tolist(), rows.tolist(), strict=True):
            if not math.isfinite(time_s):
                continue
            # Rounded, so that a stamp which crossed a network equals the one in the file.
            time_s = max(round(time_s, 3), self._last_s)
            if row == self._last_row and time_s < self._last_s + _REPEAT_S:
                continue
            self._last_row = row
            if time_s > self._last_s > -math.inf:
                self._intervals.append(time_s - self._last_s)
            levels += self._add(time_s, self._read(parts, row), self._hold_s(), "measured")
        return levels

    def enter(
        self, time_s: float, number: float, unit: str, agent: str | None, *, steady: bool = False
    ) -> list[GasLevel]:
        """Add a typed value. With `steady`, the effect site has reached it already."""
        agent = agent or self.agent or self._only_agent()
        values = {agent: self._convert(number, unit, agent)}
        time_s = max(time_s, self._last_s)
        return self._add(time_s, values, self._settings.typed_stale_s, "typed", steady=steady)

    def at(self, time_s: float, origin: Origin = "") -> GasLevel:
        states = [
            (site, site.entries[index - 1])
            for site in self._sites.values()
            if (index := site.index_after(time_s))
        ]
        if not states:
            why = NO_GAS_SOURCE if self._plan is None else _NO_VALUE_YET
            return GasLevel(time_s, math.nan, math.nan, origin, problem=why, mac_problem=why)
        if len(states) > 1:
            states.sort(key=lambda state: state[0].rank(state[1], time_s), reverse=True)
        (agent, et, ce), *others = (site.level(entry, time_s) for site, entry in states)
        if others and et == ce == 0:
            # Of several channels at 0, none says which agent the case will have.
            agent, others = "", [AgentLevel(agent, et, ce), *(one for one in others if one.agent)]
        problem = self._why_blank(*states[0], time_s) if math.isnan(et) else NO_REASON
        mac, mac_problem = 0.0, NO_REASON
        for site, entry in (states[0], *(one for one in states[1:] if one[1].held.is_positive)):
            mac += entry.value.mac if entry.holds_at(time_s) else math.nan
            if math.isnan(mac):
                mac_problem = self._why_blank(site, entry, time_s)
                break
        has_n2o = states[0][1].value.has_n2o
        return GasLevel(
            time_s, et, ce, origin, agent, tuple(others), mac, has_n2o, problem, mac_problem
        )

    def advance(self, time_s: float) -> list[GasLevel]:
        """Points to plot between sparse values, up to `time_s` or the first stale point."""
        levels = []
        # An absurd stamp may be so large that a step does not change it.
        while self._plotted_s <= self._stale_after_s and (
            self._plotted_s < self._plotted_s + _PLOT_STEP_S < time_s
        ):
            self._plotted_s += _PLOT_STEP_S
            levels.append(self.at(self._plotted_s))
        return levels

    def forget_before(self, time_s: float) -> None:
        """Drop what no reading after `time_s` can need."""
        for site in self._sites.values():
            if site.entries[0].time_s < time_s - 2 * _KEPT_S:
                del site.entries[: max(0, site.index_after(time_s - _KEPT_S) - 1)]

    def _only_agent(self) -> str:
        """Return the source's agent, unless it has measured none of it, or another was given."""
        named = {part.agent for part in self._plan.parts} if self._plan else set()
        unmeasured = named - {agent for agent, site in self._sites.items() if site.has_begun}
        agents = (self._given or unmeasured) - {N2O_NAME}
        return next((agent for agent in AGENTS if agents == {agent} and agent in named), "")

    def _read(self, parts: tuple[GasPlan, ...], row: list[float]) -> dict[str, _Value]:
        """Give each agent its value in a row, which has a cell for each part."""
        cells = list(zip(parts, row, strict=True))
        hinted = {part.agent for part, number in cells if part.is_hint and number > _TRACE_OF_OTHER}
        if len(hinted) == 1:
            self._hinted = hinted.pop() or ""
        columns = [
            (part.agent or self._hinted or self.agent, part.unit, number)
            for part, number in cells
            if not part.is_hint
        ]
        values = {}
        for agent, unit, number in columns:
            if agent in AGENT_CODES:
                # Beside another agent's value, an empty cell only says nothing of its own agent.
                if not math.isnan(number):
                    values[agent] = self._convert(number, unit, agent, has_n2o=unit == "MAC")
            elif agent == N2O_NAME:
                if number > TRACE_OF_N2O:
                    values = {name: value._replace(et=math.nan) for name, value in values.items()}
            elif number > _TRACE_OF_OTHER:
                values = {}  # Without this agent's share, the sum would be too low.
        if len(hinted) > 1:
            # The value may be either agent's. Only a machine's own MAC counts both.
            values = {
                name: one._replace(et=math.nan) for name, one in values.items() if one.has_n2o
            }
        known = [agent for agent, _, _ in columns if agent in AGENT_CODES]
        return values or dict.fromkeys(known or self._sites, _NO_VALUE)

    def _convert(self, number: float, unit: str, agent: str, *, has_n2o: bool = False) -> _Value:
        known = AGENTS.get(agent)
        one_mac = known.mac(self._age) if known else math.nan
        number = 0.0 if -_ZERO_TOLERANCE < number < 0 else number
        scale = one_mac if unit == "MAC" else percent_per(unit, self._settings.ambient_kpa)
        percent = float(f"{number * scale:.6g}")
        highest = known.highest_percent if known else HIGHEST_PERCENT
        if number < 0 or percent > highest or (unit == "MAC" and number > _HIGHEST_MAC):
            return _NO_VALUE
        return _Value(percent, number if unit == "MAC" else percent / one_mac, has_n2o)

    def _add(
        self,
        time_s: float,
        values: Mapping[str, _Value],
        hold_s: float,
        origin: Origin,
        *,
        steady: bool = False,
    ) -> list[GasLevel]:
        levels = self.advance(time_s)
        start = "steady" if steady else self._first_start(time_s, hold_s, origin)
        if len(self._sites.keys() | values.keys()) > 1:
            self._end_replaced(time_s, values, origin)
        counts = False
        for agent, value in values.items():
            if (site := self._sites.get(agent)) is None:
                site = self._sites[agent] = _EffectSite(agent, self._settings.ke0)
            counts |= site.add(
                time_s, value, hold_s, start if steady or not site.has_begun else None
            )
            if value.is_positive:
                self._given.add(agent)
                self.needs_agent |= not agent
                self._has_lost_track |= not agent or math.isnan(value.et)
        if not counts:
            return []
        self._last_s, self._stale_after_s = time_s, time_s + hold_s
        self._plotted_s = max(self._plotted_s, time_s)
        return [*levels, self.at(self._plotted_s, origin)]

    def _first_start(self, time_s: float, hold_s: float, origin: Origin) -> _Start:
        """Decide what is in the effect site of an agent whose first value comes now."""
        if self._has_lost_track:
            return "unknown"
        if origin == "typed" or any(
            site.entries[-1].holds_at(time_s) for site in self._sites.values()
        ):
            return "zero"
        # An analyser that joins later in the case has missed when the agent began.
        return "steady" if time_s <= max(hold_s, _SAME_MOMENT_S) else "unknown"

    def _end_replaced(self, time_s: float, values: Mapping[str, _Value], origin: Origin) -> None:
        """Set to 0 each agent that is no longer reported, while another is."""
        given = [agent for agent, value in values.items() if value.is_positive]
        is_new = any(agent not in self._sites or not self._sites[agent].is_given for agent in given)
        for agent, site in self._sites.items():
            if not given or agent in values or not site.is_given:
                continue
            last = site.entries[-1]
            if origin == "typed":
                # A value without a name is most likely of the same agent, and must not count twice.
                is_over = time_s - last.held_since_s > _SAME_MOMENT_S or "" in (agent, *given)
            else:
                is_over = is_new or not last.holds_at(time_s)
            if is_over:
                site.add(time_s, _ZERO, math.inf, None)

    def _why_blank(self, site: _EffectSite, entry: _Entry, time_s: float) -> Message:
        if time_s > entry.stale_after_s:
            return Message("gas_stale", "no value for {age_s:.0f} s", age_s=time_s - entry.time_s)
        if entry.value.is_missing:
            return _MISSING
        return (self._age_problem or _N2O_IN_MAC) if site.agent else AGENT_UNKNOWN

    def _hold_s(self) -> float:
        if self._plan is not None and self._plan.rate > 0:
            interval = 1 / self._plan.rate
        else:
            interval = median(self._intervals) if self._intervals else 0.0
        return measured_hold_s(self._settings, interval)
