"""Decides whether a table lists heartbeats, and in which column."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats, Hints
from apenmon.formats.labels import has_words
from apenmon.formats.text.cells.units import SECONDS_PER, VOLTAGES
from apenmon.formats.text.content.rr_or_waveform import looks_like_rr
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import find_counter
from apenmon.formats.text.timing.sampling_rate import SLOWEST_HZ
from apenmon.formats.text.timing.time_columns import Clock, rises

_NAMES_OF_BEATS = r"rri?|r r|ibi|nni?|hrv|hrm|tachogram|beats?|peaks?"
_NAMES_OF_WAVES = r"eeg|ecg|ekg|exg"
_INTERVAL_RANGE_S = (0.25, 2.5)
_HEART_RATE_RANGE = (25, 230)


@dataclass(frozen=True)
class BeatColumn:
    column: int
    holds_times: bool
    """The times of the beats, rather than the intervals between them."""
    is_guess: bool = False


def find_beat_column(
    path: Path, table: Table, clocks: list[Clock], meta: Metadata, hints: Hints
) -> BeatColumn | None:
    is_asked = hints.role == "rr"
    numeric = table.numeric_columns()
    meanings = {table.columns[index].meaning for index in numeric}
    fast = [clock for clock in clocks if len(table.columns) > 1 and _is_fast_clock(table, clock)]
    is_sampled = hints.rate or meta.rate or meta.usual_rate or fast
    has_waves = bool(meanings & {"eeg", "ecg"})
    if not is_asked and (hints.role or (has_waves and is_sampled)):
        return None
    for index in numeric:
        if table.columns[index].meaning == "rr" and not _is_respiratory_rate(table, index):
            values = table.finite_head(index)
            return BeatColumn(index, _are_beat_times(values) and not _are_intervals(values))
    if any(clock.seconds_per for clock in fast):
        return None
    title = f"{path.name} {' '.join((*table.layout.preamble[:3], *table.layout.header[:3]))}"
    is_wave = has_waves or is_sampled or _is_voltage(hints.unit or "")
    names_waves, names_beats = has_words(_NAMES_OF_WAVES, title), has_words(_NAMES_OF_BEATS, title)
    if not is_asked and (is_wave or (names_waves and not names_beats)):
        return None
    is_named = is_asked or (names_beats and not names_waves)
    return _find_by_values(table, clocks, numeric, is_asked=is_asked, is_named=is_named)


def _find_by_values(
    table: Table, clocks: list[Clock], numeric: list[int], *, is_asked: bool, is_named: bool
) -> BeatColumn | None:
    values = {index: table.finite_head(index) for index in numeric}
    counters = [index for index in numeric if find_counter(index, values[index])]
    candidates = [
        index
        for index in numeric
        if table.columns[index].unit not in VOLTAGES
        and (table.columns[index].meaning in (None, "time") or len(numeric) == 1)
        and index not in counters
        and len(values[index])
    ]
    likely = [index for index in candidates if _are_intervals(values[index])]
    timing = [index for index in candidates if index not in likely and rises(values[index])]
    others = [index for index in candidates if index not in timing]
    lone = others[0] if len(others) == 1 else None
    if len(likely) == 1 and (is_named or (lone is not None and looks_like_rr(values[lone]))):
        return BeatColumn(likely[0], holds_times=False, is_guess=not is_asked)
    # Beside columns of values, uneven times are more likely those of a slow logger.
    if set(numeric) <= {*timing, *counters}:
        written = [one.column for one in clocks if table.columns[one.column].content == "stamp"]
        for index in (*timing, *written):
            if _are_beat_times(table.finite_head(index)) or (is_asked and len(table.columns) == 1):
                return BeatColumn(index, holds_times=True, is_guess=not is_asked)
    if lone is not None and is_asked:
        return BeatColumn(lone, holds_times=False)
    if lone is not None and not table.layout.is_trend and _are_heart_rates(values[lone]):
        raise InputError(
            f"Its values ({table.quote_first(lone)}) look like a heart rate in bpm, which is "
            "averaged over several beats: export the RR intervals instead. If they are EEG or ECG, "
            "pass --rate and --kind."
        )
    if len(likely) > 1 and is_asked:
        raise InputError(
            f"{' and '.join(map(table.name, likely[:4]))} may each hold RR intervals "
            f"({table.quote_first(likely[0])}). Put the heading RR over the right one."
        )
    return None


def _is_voltage(unit: str) -> bool:
    return unit.lower().rstrip("s").endswith(("v", "volt", "count"))


def _is_fast_clock(table: Table, clock: Clock) -> bool:
    """Whether rows come faster than any heartbeat. Unitless steps of 2 to 50 may be in ms."""
    values = table.finite_head(clock.column)
    lag = max(1, len(values) // 4)
    step = np.median(values[lag:] - values[:-lag]) / lag if len(values) > 1 else 0
    if clock.seconds_per:
        return bool(0 < step * clock.seconds_per < 1 / SLOWEST_HZ)
    return bool(0 < step < 1 / SLOWEST_HZ or 1.9 < step < 1000 / SLOWEST_HZ)


def _is_respiratory_rate(table: Table, column: int) -> bool:
    """Whether a column headed RR is the respiratory rate, as on a patient monitor."""
    values = table.finite_head(column)
    is_bare = table.columns[column].unit not in SECONDS_PER and len(table.columns) > 2
    return not len(values) or (is_bare and not _are_intervals(values[values > 0], share=0.5))


def _are_intervals(values: Floats, share: float = 0.9) -> bool:
    low, high = _INTERVAL_RANGE_S
    return len(values) > 0 and any(
        np.mean((low * factor <= values) & (values <= high * factor)) >= share
        for factor in (1, 1000)
    )


def _are_beat_times(values: Floats) -> bool:
    steps = np.diff(values)
    return _are_intervals(steps) and bool(np.ptp(steps) > 1e-4 * np.median(steps))


def _are_heart_rates(values: Floats) -> bool:
    low, high = _HEART_RATE_RANGE
    return bool(np.mean((low <= values) & (values <= high)) >= 0.95)
