"""The current values to display, or the reason why each is blank."""

from dataclasses import dataclass
from math import isfinite, nan

from apenmon.gui.appearance.formatting import number
from apenmon.gui.history.channel import UNUSABLE, ChannelSnapshot
from apenmon.gui.state.view import Frame
from apenmon.pipeline.reading import Reading
from apenmon.session.status import ChannelStatus, Status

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
_MAX_BEAT_AGE_S = 6.0


@dataclass(frozen=True)
class Value:
    number: float = nan
    reason: str = ""


def outage_reason(status: Status, channel: ChannelStatus | None = None) -> str:
    """Why the session or the channel has no current values; empty if it has."""
    return _NO_NUMBERS.get(status.state) or (channel.problem if channel else "")


def current_reading(
    status: Status, channel: ChannelStatus, snapshot: ChannelSnapshot
) -> Reading | str:
    """The reading to show, or the reason for dashes."""
    if reason := outage_reason(status, channel) or snapshot.waiting:
        return reason
    if snapshot.latest is None:
        return "waiting for the first epoch"
    if snapshot.latest.quality in UNUSABLE:
        return quality_text(snapshot.latest)
    return snapshot.latest


def quality_text(reading: Reading) -> str:
    """The quality in a word or two, then the detailed reason."""
    word = _QUALITY_WORDS.get(reading.quality, "")
    return reading.reason if word in reading.reason else f"{word}: {reading.reason}".rstrip(": ")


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
    """The alert text by channel, for every trend beyond a limit, displayed or not."""
    found = {}
    for channel in frame.status.channels:
        limits = frame.limits_for(channel.kind)
        if limits.lower is None and limits.upper is None:
            continue
        reading = current_reading(frame.status, channel, frame.history.snapshot(channel.label))
        if isinstance(reading, str):
            continue
        if limits.lower is not None and reading.trend < limits.lower:
            found[channel.label] = f"▼ below {number(limits.lower)}"
        elif limits.upper is not None and reading.trend > limits.upper:
            found[channel.label] = f"▲ above {number(limits.upper)}"
    return found
