"""The current values to display, or the reason why each is blank."""

from dataclasses import dataclass, replace
from math import isfinite, nan

import numpy as np

from apenmon.case.results import UNUSABLE, ChannelResults
from apenmon.core.messages import joined
from apenmon.drugs.agents import ASSUMED_AGE
from apenmon.drugs.patient import Patient
from apenmon.gui.formatting import number
from apenmon.gui.view import Frame
from apenmon.pipeline.reading import Reading
from apenmon.session.status import ChannelStatus, Status

# The current values to display, or the reason why each is blank.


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
_SAY_THEIR_QUALITY = {"flat"}
_MAX_BEAT_AGE_S = 6.0


@dataclass(frozen=True)
class Value:
    number: float = nan
    reason: str = ""


def outage_reason(status: Status, channel: ChannelStatus | None = None) -> str:
    """Why the session or the channel has no current values; empty if it has."""
    return _NO_NUMBERS.get(status.state) or (channel.problem if channel else "")


def latest_reading(
    status: Status, channel: ChannelStatus, snapshot: ChannelResults
) -> Reading | str:
    """The newest reading, whatever its quality, or why there is none that is current."""
    if reason := outage_reason(status, channel) or str(snapshot.waiting):
        return reason
    return snapshot.latest or "waiting for the first epoch"


def current_reading(
    status: Status, channel: ChannelStatus, snapshot: ChannelResults
) -> Reading | str:
    """The reading whose entropy and spectrum may be shown, or the reason for dashes."""
    found = latest_reading(status, channel, snapshot)
    return (
        quality_text(found) if isinstance(found, Reading) and found.quality in UNUSABLE else found
    )


def quality_text(reading: Reading) -> str:
    """The quality in a word or two, then the detailed reason."""
    word = _QUALITY_WORDS.get(reading.quality, "")
    if reading.reason.code in _SAY_THEIR_QUALITY:
        return str(reading.reason)
    return str(joined([word, reading.reason], ": "))


def heart_rate(frame: Frame) -> Value:
    """Beats per minute at the latest beat, so it shows before the first epoch is full."""
    if frame.heart is None:
        return Value(reason="no ECG")
    if reason := outage_reason(frame.status, frame.heart):
        return Value(reason=reason)
    beat = frame.history.snapshot(frame.heart.label).latest_beat
    if beat is None or frame.status.position_s - beat.time_s > _MAX_BEAT_AGE_S:
        return Value(reason="no heartbeat")
    return Value(beat.heart_rate, "" if isfinite(beat.heart_rate) else "too few beats")


def end_tidal(status: Status) -> Value:
    reason = outage_reason(status) or status.gas_problem
    if reason or not isfinite(status.et):
        return Value(reason=reason or "no gas source")
    return Value(status.et)


def breaches(frame: Frame) -> dict[str, str]:
    """The alert text by channel, for every index or trend beyond a limit, displayed or not."""
    found = {}
    for channel in frame.status.channels:
        limits = frame.limits_for(channel.kind)
        if all(limit is None for _, limit in limits):
            continue
        snapshot = frame.history.snapshot(channel.label)
        latest = latest_reading(frame.status, channel, snapshot)
        if isinstance(latest, str):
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


# The current drug concentrations and MAC, or the reason why each is blank.


def drug_effect_site(frame: Frame, drug: str) -> Value:
    course, status = frame.history.drugs, frame.status
    # Time stands still while no signal arrives, but the concentration does not.
    stalled = status.live and all(channel.problem for channel in status.channels)
    reason = outage_reason(status, frame.channel if stalled else None)
    if reason := reason or course.problem(drug, status.position_s):
        return Value(reason=reason)
    return Value(course.concentrations(drug, np.array([status.position_s])).ce.item())


def mac(frame: Frame) -> tuple[str, Value]:
    """The name says what the value allows for."""
    course, now = frame.history.drugs, np.array([frame.status.position_s])
    name, gas = "MAC", end_tidal(frame.status)
    if not course.is_gas_in_mac:
        has_n2o = course.n2o(now)[0] > 0
        if course.patient.age is None:
            course = replace(course, patient=Patient(ASSUMED_AGE))
            name = f"MAC{' + N2O' if has_n2o else ''} if aged {ASSUMED_AGE:g}"
        else:
            name = f"MAC{' + N2O' if has_n2o else ' at'} age {course.patient.age:g}"
    if not isfinite(gas.number):
        return name, Value()
    if reason := course.mac_problem(frame.status.position_s):
        return name, Value(reason=reason)
    return name, Value(course.mac(now, np.array([gas.number])).item())
