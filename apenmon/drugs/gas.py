"""Tracks the end-tidal concentration and models the effect site, both in vol%."""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.plan import GasPlan
from apenmon.core.streams import Floats
from apenmon.drugs.agents import AGENTS, ASSUMED_AGE, DEFAULT_AGENT
from apenmon.drugs.effect_site import step_effect_site
from apenmon.drugs.settings import GasSettings

NO_GAS_SOURCE = Message("no_gas_source", "no gas source")

_SHORTEST_HOLD_S = 30.0
_HOLD_INTERVALS = 2.5
_PLOT_STEP_S = 5.0
_KEPT_S = 900.0
# Vol%. A file's scaling can put zero slightly below zero.
_ZERO_TOLERANCE = 0.01
_MAX_CE_ERROR_MAC = 0.05


@dataclass(frozen=True, slots=True)
class GasLevel:
    """End-tidal and effect-site concentration in vol%, NaN when missing."""

    time_s: float
    et: float
    ce: float
    origin: Literal["measured", "typed", ""] = field(default="", compare=False)
    """Empty for a point between two values, which repeats the earlier."""


class _Entry(NamedTuple):
    time_s: float
    stale_after_s: float
    et: float
    """NaN when missing."""
    held_et: float
    """The last known end-tidal value, which drives the effect site across a gap."""
    ce: float
    held_since_s: float
    """When `held_et` was given."""
    ce_valid_s: float
    """The time from which `ce` is reliable again after a gap."""


class GasTracker:
    """Follows the gas of one case, from past values only.

    A value holds until the next, or until it is stale. `age` turns MAC into vol%.
    """

    def __init__(self, settings: GasSettings, age: float = ASSUMED_AGE) -> None:
        self._settings, self.age = settings, age
        self.agent: str = settings.agent or DEFAULT_AGENT
        self._plan: GasPlan | None = None
        self._entries: list[_Entry] = []
        self._intervals: deque[float] = deque(maxlen=5)
        self._plotted_s = -math.inf

    def attach(self, plan: GasPlan) -> None:
        if plan.agent != self.agent:
            self._entries.clear()
        self._plan, self.agent = plan, plan.agent

    def measure(self, times: Floats, values: Floats) -> list[GasLevel]:
        """Add measured values, in the unit of the attached plan."""
        assert self._plan is not None
        settings, agent = self._settings, AGENTS[self.agent]
        scale = agent.percent_per(self._plan.unit, self.age, settings.ambient_kpa)
        levels = []
        for time_s, value in zip(times.tolist(), values.tolist(), strict=True):
            if not math.isfinite(time_s):
                continue
            # Rounded, so that a stamp which crossed a network equals the one in the file.
            time_s, percent = round(time_s, 3), float(f"{value * scale:.6g}")
            if self._entries and time_s > self._entries[-1].time_s:
                self._intervals.append(time_s - self._entries[-1].time_s)
            if -_ZERO_TOLERANCE < percent < 0:
                percent = 0.0
            elif not 0 <= percent <= agent.highest_percent:
                percent = math.nan
            levels += self._add(time_s, percent, self._hold_s(), "measured")
        return levels

    def enter(self, time_s: float, percent: float) -> list[GasLevel]:
        """Add a typed value, in vol%."""
        return self._add(time_s, percent, self._settings.typed_stale_s, "typed")

    def at(self, time_s: float) -> GasLevel:
        entry = self._entry_at(time_s)
        if entry is None or time_s > entry.stale_after_s or math.isnan(entry.et):
            return GasLevel(time_s, math.nan, math.nan)
        ce = self._effect_site(entry, time_s) if time_s >= entry.ce_valid_s else math.nan
        return GasLevel(time_s, entry.et, ce)

    def problem_at(self, time_s: float) -> Message:
        """Say why the end-tidal concentration is blank at that time."""
        entry = self._entry_at(time_s)
        if entry is None:
            return NO_GAS_SOURCE if self._plan is None else Message("no_gas_yet", "no value yet")
        if time_s > entry.stale_after_s:
            return Message("gas_stale", "no value for {age_s:.0f} s", age_s=time_s - entry.time_s)
        if math.isnan(entry.et):
            return Message("gas_missing", "missing or impossible value")
        return NO_REASON

    def advance(self, time_s: float) -> list[GasLevel]:
        """Points to plot between sparse values, up to `time_s` or the first stale point."""
        levels = []
        while self._entries and self._plotted_s <= self._entries[-1].stale_after_s:
            # An absurd stamp may be so large that a step does not change it.
            if not self._plotted_s < self._plotted_s + _PLOT_STEP_S < time_s:
                break
            self._plotted_s += _PLOT_STEP_S
            levels.append(self.at(self._plotted_s))
        return levels

    def forget_before(self, time_s: float) -> None:
        """Drop what no reading after `time_s` can need."""
        if self._entries and self._entries[0].time_s < time_s - 2 * _KEPT_S:
            del self._entries[: max(0, self._index_after(time_s - _KEPT_S) - 1)]

    def _add(
        self, time_s: float, percent: float, hold_s: float, origin: Literal["measured", "typed"]
    ) -> list[GasLevel]:
        last = self._entries[-1] if self._entries else None
        if last is not None:
            # A value that is merely missing must not wipe out one that was typed in.
            if math.isnan(percent) and last.stale_after_s > time_s + hold_s:
                return []
            time_s = max(time_s, last.time_s)
        levels = self.advance(time_s)
        if last is None or math.isnan(last.held_et):
            held_et = ce = percent
            held_since_s = ce_valid_s = time_s
        elif math.isnan(percent):
            held_et, ce = last.held_et, self._effect_site(last, time_s)
            held_since_s, ce_valid_s = last.held_since_s, last.ce_valid_s
        else:
            held_et, ce = percent, self._effect_site(last, time_s)
            held_since_s = time_s
            ce_valid_s = max(last.ce_valid_s, self._ce_valid_s(last, time_s, percent))
        entry = _Entry(time_s, time_s + hold_s, percent, held_et, ce, held_since_s, ce_valid_s)
        self._entries.append(entry)
        self._plotted_s = max(self._plotted_s, time_s)
        level = self.at(self._plotted_s)
        return [*levels, GasLevel(level.time_s, level.et, level.ce, origin)]

    def _hold_s(self) -> float:
        if self._settings.stale_s is not None:
            return self._settings.stale_s
        if self._plan is not None and self._plan.rate > 0:
            interval = 1 / self._plan.rate
        else:
            interval = median(self._intervals) if self._intervals else 0.0
        return max(_SHORTEST_HOLD_S, min(_HOLD_INTERVALS * interval, self._settings.typed_stale_s))

    def _ce_valid_s(self, last: _Entry, time_s: float, percent: float) -> float:
        """When `ce` is reliable again: a change across a gap may have come at any time in it."""
        if time_s <= last.stale_after_s and not math.isnan(last.et):
            return -math.inf
        error = step_effect_site(
            0.0, abs(percent - last.held_et), self._ke0, time_s - last.held_since_s
        )
        tolerated = _MAX_CE_ERROR_MAC * AGENTS[self.agent].mac_at_40
        return time_s + 60 / self._ke0 * math.log(max(error / tolerated, 1.0))

    @property
    def _ke0(self) -> float:
        return self._settings.ke0 or AGENTS[self.agent].ke0

    def _effect_site(self, entry: _Entry, time_s: float) -> float:
        return step_effect_site(entry.ce, entry.held_et, self._ke0, time_s - entry.time_s)

    def _index_after(self, time_s: float) -> int:
        return bisect_right(self._entries, time_s, key=lambda entry: entry.time_s)

    def _entry_at(self, time_s: float) -> _Entry | None:
        index = self._index_after(time_s)
        return self._entries[index - 1] if index else None
