"""What the trends held at one moment, as text."""

import numpy as np

from apenmon.gui.appearance.formatting import clock, number
from apenmon.gui.charts.marker_lines import spaced
from apenmon.gui.state.view import Frame
from apenmon.pipeline.reading import Reading

_OLDEST_GAS_S = 30.0
_MOST_MARKERS = 3
_LONGEST_MARKER = 60


def readout(frame: Frame, time_s: float, reach_s: float) -> str:
    """`reach_s` is how near a marker must be."""
    lines = [clock(time_s)]
    reading = frame.past.reading_at(time_s)
    lines += _reading_lines(frame, reading) if reading else ["No reading"]
    for past in frame.overlaid:
        if other := past.reading_at(time_s):
            lines.append(f"{past.label}: {number(other.trend)}")
    gas = frame.history.gas()
    row = int(np.searchsorted(gas.times, time_s, side="right")) - 1
    recent = row >= 0 and time_s <= min(gas.times[row] + _OLDEST_GAS_S, frame.status.position_s)
    if recent and np.isfinite(gas["et"][row]):
        lines.append(f"End-tidal: {number(gas['et'][row], 1)} vol%")
        lines.append(f"Effect site: {number(gas['ce'][row], 1)} vol%")
    near = spaced(frame.history.markers(), time_s - reach_s, time_s + reach_s, 0.0)
    lines += [f"⚑ {marker.text[:_LONGEST_MARKER]}" for marker in near[:_MOST_MARKERS]]
    return "\n".join(lines)


def _reading_lines(frame: Frame, reading: Reading) -> list[str]:
    lines = [] if reading.quality == "ok" else [f"Quality: {reading.quality}"]
    lines += [
        f"Trend: {number(reading.trend)}",
        f"Epoch: {number(reading.apen)} at r = {number(reading.r)}",
        f"At r = 0.2: {number(reading.apen_fixed)}",
    ]
    if reading.kind == "eeg":
        lines.append(f"SEF95: {number(reading.sef95, 1)} Hz")
        lines.append(f"Suppression: {number(reading.bsr, 0)} %")
    else:
        lines.append(f"Heart rate: {number(reading.heart_rate, 0)} /min")
    return lines + [
        f"{label}: {number(reading.extras.get(name, np.nan), None)}"
        for name, label in frame.status.measures.items()
    ]
