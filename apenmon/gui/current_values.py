"""Works out the current values to display, or the reason why each is blank."""

from dataclasses import dataclass, replace
from math import isfinite, nan
from typing import Self

import numpy as np

from apenmon.case.results import GAS_ORIGINS, UNUSABLE
from apenmon.core.messages import Message, Text, as_message
from apenmon.gui.formatting import in_case, number
from apenmon.gui.view import Frame
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import AlertSettings
from apenmon.session.status import ChannelStatus, Status

_NO_LIMITS = AlertSettings()
_NO_NUMBERS = {"starting": "starting", "seeking": "seeking", "failed": "stopped by an error"}
_QUALITY_WORDS = {
    "suppressed": "suppression",
    "coarse": "coarse data",
    "clipped": "clipping",
    "artefact": "artefact",
    "ectopic": "ectopic beats",
    "flat": "flat signal",
    "gap": "gap",
}
# These reasons end in the word "suppression", so it is not put before them too.
_SAY_THEIR_QUALITY = {"too_quiet", "recently_hidden"}
_MAX_BEAT_AGE_S, _MAX_ROW_AGE_S = 6.0, 2.0
TRACE_OF_GAS = 0.15
"""Above what an analyser shows with no agent in the circuit, in vol% and in MAC alike."""


@dataclass(frozen=True)
class Value:
    """A number, or the reason why it is blank."""

    number: float = nan
    reason: Text = ""


@dataclass(frozen=True)
class Remark:
    """What is said of a number: a few words, and any details, which a tile gives in small print."""

    headline: str
    details: str = ""

    @classmethod
    def of(cls, reason: Text) -> Self:
        message = as_message(reason)
        if message.code == "no_heartbeat":
            return cls("no heartbeat found", in_case(message.values["cause"]))
        if message.code == "left_out":
            return cls("left out", message.values["range"].reason)
        if message.code == "filling":
            return cls("collecting signal", _how_full(message))
        if "filling" in message.values:
            filled = _how_full(message.values["filling"])
            return cls("collecting signal", f"{message.values['broke']}; {filled}")
        return cls(in_case(message))

    def after(self, words: str | None) -> Self:
        """Put any `words` before the headline."""
        return replace(self, headline=f"{words}, {self.headline}") if words else self

    def __bool__(self) -> bool:
        return bool(self.headline)

    def __str__(self) -> str:
        return f"{self.headline}: {self.details}" if self.details else self.headline


def _how_full(filling: Message) -> str:
    return f"{100 * filling.values['count'] // filling.values['needed']} % of an epoch so far"


def outage_reason(status: Status, channel: ChannelStatus | None = None) -> Text:
    """Why the session or the channel has no current values; empty if it has."""
    return _NO_NUMBERS.get(status.state) or (channel.problem if channel else "")


def latest_reading(frame: Frame, channel: ChannelStatus) -> Reading | Remark:
    """The newest reading, whatever its quality, or why there is none that is current."""
    results = frame.results_of(channel)
    if reason := outage_reason(frame.status, channel) or results.waiting:
        return Remark.of(reason)
    return results.latest or Remark("waiting for the first epoch")


def current_reading(frame: Frame) -> Reading | Remark:
    """The reading whose entropy and spectrum may be shown, or the reason for dashes."""
    found = latest_reading(frame, frame.channel)
    if isinstance(found, Reading) and found.quality in UNUSABLE:
        return quality_remark(found)
    return found


def quality_remark(reading: Reading) -> Remark:
    """The quality in a word or two, with the detailed reason."""
    reason = reading.reason
    if reading.quality == "ok" or reason.code in _SAY_THEIR_QUALITY or "filling" in reason.values:
        return Remark.of(reason)
    return Remark(_QUALITY_WORDS[reading.quality], in_case(reason))


def recorded_at(frame: Frame, name: str, time_s: float) -> float:
    """Another monitor's number at a moment, or NaN if it had none."""
    row = int(np.searchsorted(frame.monitors.times, time_s, side="right")) - 1
    is_covered = row >= 0 and time_s < frame.monitors.times[row] + _MAX_ROW_AGE_S
    return float(frame.monitors[name][row]) if is_covered else nan


def recorded_now(frame: Frame, name: str) -> float:
    """Another monitor's present number, which is blank while the session lags behind it."""
    lags = any(as_message(warning).code == "behind" for warning in frame.status.warnings)
    return nan if lags or outage_reason(frame.status) else recorded_at(frame, name, frame.now_s)


def heart_rate(frame: Frame) -> Value:
    """Beats per minute at the latest beat, or with no ECG those of another monitor."""
    if frame.heart is None:
        has_monitor = "hr" in frame.recorded("vital sign")
        return Value(recorded_now(frame, "hr"), "no present value" if has_monitor else "no ECG")
    if reason := outage_reason(frame.status, frame.heart):
        return Value(reason=reason)
    beat = frame.results_of(frame.heart).latest_beat
    if beat is None or frame.status.position_s - beat.time_s > _MAX_BEAT_AGE_S:
        return Value(reason="no heartbeat")
    return Value(beat.heart_rate, "" if isfinite(beat.heart_rate) else "too few beats")


def end_tidal(status: Status) -> Value:
    reason = outage_reason(status) or status.gas_problem
    if reason or not isfinite(status.et):
        return Value(reason=reason or "no gas source")
    return Value(status.et)


def gas_typed_s(frame: Frame) -> float:
    """When the present end-tidal value was typed; NaN if it was measured, or there is none."""
    gas = frame.results.gas()
    # Rows with no origin only repeat the value before them, so the search back is short.
    for row in reversed(range(int(np.searchsorted(gas.times, frame.status.position_s, "right")))):
        if origin := GAS_ORIGINS[int(gas["origin"][row])]:
            return float(gas.times[row]) if origin == "typed" else nan
        if not isfinite(gas["et"][row]) and not isfinite(gas["mac"][row]):
            break
    return nan


def is_gas_given(frame: Frame) -> bool:
    """Whether the latest known end-tidal value is more than a trace, however old it is."""
    gas = frame.results.gas()
    levels = gas["et"] if "et" in gas.columns else gas["mac"]
    known = levels[-1:] if np.isfinite(levels[-1:]).all() else levels[np.isfinite(levels)]
    return bool(len(known) and known[-1] > TRACE_OF_GAS)


def breaches(frame: Frame) -> dict[str, str]:
    """The alert text by channel, for every index or trend beyond a limit, displayed or not."""
    found, kinds = {}, {channel.kind for channel in frame.status.channels}
    limited = {kind for kind in kinds if frame.limits_for(kind) != _NO_LIMITS}
    for channel in (channel for channel in frame.status.channels if channel.kind in limited):
        limits = frame.limits_for(channel.kind)
        latest = latest_reading(frame, channel)
        if isinstance(latest, Remark):
            continue
        is_shown = latest.quality not in UNUSABLE or isfinite(latest.depth_index)
        trend = latest.trend if is_shown else nan
        on_trend = _breach(trend, limits.lower, limits.upper, 2)
        if on_trend and latest.has_index:
            on_trend = f"ApEn {on_trend}"
        on_index = _breach(latest.depth_index, limits.index_lower, limits.index_upper, 0)
        if on_index or on_trend:
            found[channel.label] = on_index or on_trend
    return found


def _breach(value: float, lower: float | None, upper: float | None, decimals: int) -> str:
    # A number that is shown as 60 is not above 60.
    value = round(value, decimals)
    if lower is not None and value < lower:
        return f"▼ below {number(lower, decimals)}"
    return f"▲ above {number(upper, decimals)}" if upper is not None and value > upper else ""


def drug_effect_site(frame: Frame, drug: str) -> Value:
    course, status = frame.results.drugs, frame.status
    # Time stands still while no signal arrives, but the concentration does not.
    stalled = status.live and all(channel.problem for channel in status.channels)
    reason = outage_reason(status, frame.channel if stalled else None)
    if reason := reason or course.problem(drug, status.position_s):
        return Value(reason=reason)
    return Value(course.concentrations(drug, np.array([status.position_s])).ce.item())


def mac(frame: Frame) -> tuple[str, Value]:
    """The present MAC, after a name that says which age and whether N2O it allows for."""
    course, status = frame.results.drugs, frame.status
    name, age = "MAC", course.patient.age
    if age is not None:
        has_n2o = course.n2o(np.array([status.position_s]))[0] > 0
        name = f"MAC{' + N2O' if has_n2o else ' at'} age {age:g}"
    if isfinite(status.mac) and not outage_reason(status):
        return name, Value(status.mac)
    # If the end-tidal value is blank too, its own reason says why.
    return name, Value(reason=status.mac_problem) if isfinite(end_tidal(status).number) else Value()
