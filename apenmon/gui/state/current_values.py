"""Decides which numbers may be shown as those of the present, and otherwise why not."""

from dataclasses import dataclass
from math import isfinite, nan

from apenmon.gui.appearance.formatting import number
from apenmon.gui.history.channel import UNUSABLE, Past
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
_OLDEST_BEAT_S = 6.0


@dataclass(frozen=True)
class Value:
    number: float = nan
    reason: str = ""


def interruption(status: Status, channel: ChannelStatus | None = None) -> str:
    """Why nothing is current, in the whole session or in one channel."""
    return _NO_NUMBERS.get(status.state) or (channel.problem if channel else "")


def current_reading(status: Status, channel: ChannelStatus, past: Past) -> Reading | str:
    """The reading to show, or the reason for dashes."""
    if reason := interruption(status, channel) or past.waiting:
        return reason
    if past.latest is None:
        return "waiting for the first epoch"
    if past.latest.quality in UNUSABLE:
        return remark(past.latest)
    return past.latest


def remark(reading: Reading) -> str:
    """A word that can be read from afar, then the particulars."""
    word = _QUALITY_WORDS.get(reading.quality, "")
    return reading.reason if word in reading.reason else f"{word}: {reading.reason}".rstrip(": ")


def heart_rate(frame: Frame) -> Value:
    """It follows the beats, so it shows long before the first epoch is full."""
    if frame.heart is None:
        return Value(reason="no ECG")
    if reason := interruption(frame.status, frame.heart):
        return Value(reason=reason)
    beat = frame.history.past(frame.heart.label).latest_beat
    if beat is None or frame.status.position_s - beat.time_s > _OLDEST_BEAT_S:
        return Value(reason="no heartbeat")
    return Value(beat.heart_rate, "" if isfinite(beat.heart_rate) else "too few beats")


def end_tidal(status: Status) -> Value:
    reason = interruption(status) or status.gas_problem
    if reason or not isfinite(status.et):
        return Value(reason=reason or "no gas source")
    return Value(status.et)


def breaches(frame: Frame) -> dict[str, str]:
    """What to say of each channel whose trend is beyond a limit, shown or not."""
    found = {}
    for channel in frame.status.channels:
        limits = frame.limits_for(channel.kind)
        if limits.lower is None and limits.upper is None:
            continue
        reading = current_reading(frame.status, channel, frame.history.past(channel.label))
        if isinstance(reading, str):
            continue
        if limits.lower is not None and reading.trend < limits.lower:
            found[channel.label] = f"▼ below {number(limits.lower)}"
        elif limits.upper is not None and reading.trend > limits.upper:
            found[channel.label] = f"▲ above {number(limits.upper)}"
    return found
