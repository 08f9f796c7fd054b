"""The text beside the cursor: the values of the trends at one time."""

import numpy as np

from apenmon.core.time_format import clock_at, format_hms
from apenmon.gui.appearance.formatting import number, unit_label
from apenmon.gui.charts.marker_lines import thin_markers
from apenmon.gui.state.view import Frame
from apenmon.pipeline.reading import COLUMNS, Reading

_MAX_GAS_AGE_S = 30.0
_MAX_INDEX_AGE_S = 12.0
_MAX_MARKERS = 3
_LONGEST_MARKER = 60


def readout(frame: Frame, time_s: float, reach_s: float) -> str:
    """The values at `time_s`, and the markers within `reach_s` seconds of it."""
    clock = clock_at(frame.history.started, time_s)
    lines = [format_hms(time_s) + (f" · {clock:%H:%M:%S}" if clock else "")]
    reading = frame.snapshot.reading_at(time_s)
    lines += _reading_lines(frame, reading) if reading else ["No reading"]
    for snapshot in frame.overlaid:
        if other := snapshot.reading_at(time_s):
            lines.append(f"{snapshot.label}: {number(other.trend)}")
    name, index = frame.history.monitor_index()
    near_index = index.part(slice(0, int(np.searchsorted(index.times, time_s, side="right"))))
    if len(near_index) and time_s <= near_index.times[-1] + _MAX_INDEX_AGE_S:
        lines.append(f"Monitor's {name}: {number(near_index['value'][-1], 0)}")
    gas = frame.history.gas()
    row = int(np.searchsorted(gas.times, time_s, side="right")) - 1
    recent = row >= 0 and time_s <= min(gas.times[row] + _MAX_GAS_AGE_S, frame.status.position_s)
    if recent and np.isfinite(gas["et"][row]):
        lines.append(f"End-tidal: {_with_unit('et', gas['et'][row])}")
        lines.append(f"Effect site: {_with_unit('ce', gas['ce'][row])}")
    course = frame.history.drugs
    for drug in course.drugs if time_s <= frame.status.position_s else ():
        if np.isfinite(ce := course.concentrations(drug, np.array([time_s])).ce.item()):
            lines.append(f"{drug.capitalize()} Ce: {_with_unit(f'{drug}_ce', ce)}")
            lines.append(f"  {course.label(drug)}")
    near = thin_markers(frame.history.markers(), time_s - reach_s, time_s + reach_s, 0.0)
    lines += [f"⚑ {marker.text[:_LONGEST_MARKER]}" for marker in near[:_MAX_MARKERS]]
    return "\n".join(lines)


def _reading_lines(frame: Frame, reading: Reading) -> list[str]:
    lines = [] if reading.quality == "ok" else [f"Quality: {reading.quality}"]
    if frame.leads_with_index:
        lines.append(f"Depth index: {number(reading.depth_index, 0)}")
    if reading.missing_percent > 0:
        lines.append(f"Missing: {_with_unit('missing_percent', reading.missing_percent)}")
    lines += [
        f"Trend: {number(reading.trend)}",
        f"Epoch: {number(reading.apen)} at r = {number(reading.r)}",
        f"At r = 0.2: {number(reading.apen_fixed)}",
    ]
    if reading.kind == "eeg":
        lines.append(f"SEF95: {_with_unit('sef95', reading.sef95)}")
        lines.append(f"Suppression: {_with_unit('bsr', reading.bsr)}")
        lines.append(f"Muscle: {_with_unit('emg_uv', reading.emg_uv)}")
    else:
        lines.append(f"Heart rate: {_with_unit('heart_rate', reading.heart_rate)}")
    return lines + [
        f"{label}: {number(reading.extras.get(name, np.nan), None)}"
        for name, label in frame.status.measures.items()
    ]


def _with_unit(name: str, value: float) -> str:
    return f"{number(value, COLUMNS[name].decimals)} {unit_label(COLUMNS[name].unit)}"
