"""Finds a table's column of RR intervals or beat times, and makes a recording of it.

Two methods here are our own: the heuristics that tell intervals from a waveform's raw counts in the
same range, and finding lost beats from the stamps beside the intervals.
"""

import math
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apenmon.core.messages import InputError, Message, Notes, errors_about, joined
from apenmon.core.streams import Channel, Floats, Hints, Recording, Stream, Track
from apenmon.core.time_format import SECONDS_PER
from apenmon.formats.labels import has_words, split_camel_case
from apenmon.formats.text.cells import VOLTAGES
from apenmon.formats.text.clocks import Clock, find_counter, rises, start_time, value_columns
from apenmon.formats.text.signal import SLOWEST_HZ
from apenmon.formats.text.table import MarkerFinder, Table
from apenmon.heart.rr_units import MILLISECONDS_PER, guess_unit, parse_rr_unit

MOST_BEATS = 2_000_000

_FEWEST_VALUES = 11
_ADC_MID_SCALES = np.array([256, 512, 1024, 2048])
_BLOCKS = 12
_SHORTEST_BLOCK, _LONGEST_BLOCK = 80, 500
_HUM_LAGS = range(300, 325)
# Fractions of the median value.
_SMALL_STEP = 0.012
_LARGE_STEP = 0.02
_BEYOND_HUM = 0.1
_NAMES_OF_BEATS = r"rri?|r r|ibi|nni?|hrv|hrm|tachogram|beats?|peaks?"
_NAMES_OF_COUNTS = r"samples?|idx|index|indices"
_NAMES_OF_WAVES = r"eeg|ecg|ekg|exg"
_INTERVAL_RANGE_S = (0.25, 2.5)
_HEART_RATE_RANGE = (25, 230)
_BEATS_PER_BURST = 10
_SLOWEST_PACE = 0.75
_CLEAR_ADVANTAGE = 0.2
_LONGEST_INTERVAL_S = 3600
_IF_A_WAVEFORM = Message("if_a_waveform", "If it is EEG or ECG, give {--rate} and {--kind}.")
# An artefact; and WFDB's blocked P wave, artefact, change of noise and change of rhythm.
_NO_BEAT = ("X", "x", "|", "~", "+")
# A beat with a bundle branch block still comes from the sinus node.
_NORMAL = ("N", "L", "R", "B")
_MOST_OTHER_CELLS = 2**23


@dataclass(frozen=True)
class BeatColumn:
    """The column that lists the heartbeats."""

    column: int
    holds_times: bool
    """The times of the beats, rather than the intervals between them."""
    is_guess: bool = False


def find_beat_column(
    path: Path, table: Table, clocks: list[Clock], hints: Hints
) -> BeatColumn | None:
    """Find the column of heartbeats, by its heading or its values. None if there is none."""
    is_asked = hints.role == "rr"
    numeric = table.numeric_columns()
    meanings = {table.columns[index].meaning for index in numeric}
    fast = [clock for clock in clocks if len(table.columns) > 1 and _is_fast_clock(table, clock)]
    layout = table.layout
    is_sampled = hints.rate or layout.rate or layout.rival_rates or layout.usual_rate or fast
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
        written = [
            clock.column for clock in clocks if table.columns[clock.column].content == "stamp"
        ]
        for index in (*timing, *written):
            if _are_beat_times(table.finite_head(index)) or (is_asked and len(table.columns) == 1):
                return BeatColumn(index, holds_times=True, is_guess=not is_asked)
    if lone is not None and is_asked:
        return BeatColumn(lone, holds_times=False)
    if lone is not None and not table.layout.is_trend and _are_heart_rates(values[lone]):
        raise InputError.of(
            "heart_rate",
            "Its values ({first}) look like a heart rate in bpm, which is averaged over several "
            "beats: export the RR intervals instead. {advice}",
            first=table.quote_first(lone),
            advice=_IF_A_WAVEFORM,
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


def looks_like_rr(values: Floats) -> bool:
    """Whether the values vary as RR intervals do. False in doubt, so that the user is asked."""
    if len(values) < _FEWEST_VALUES:
        return True
    steps, median = np.diff(values), float(np.median(values))
    if np.mean(steps == 0) >= 0.3 or _autocorrelation(steps, 1) > 0.75:
        return False
    step = float(np.median(np.abs(steps))) / median
    if step < _BEYOND_HUM and _has_mains_hum(steps):
        return False
    if step < _LARGE_STEP and _has_qrs_complexes(steps):
        return False
    is_mid_scale = np.min(np.abs(median / _ADC_MID_SCALES - 1)) < 0.02
    if step < _SMALL_STEP and (is_mid_scale or _autocorrelation(steps, 1) > -0.3):
        return False
    # A paced or fibrillating heart keeps its level too, but one beat tells little of the next.
    limit = 0.75 if step >= 2 * _LARGE_STEP else 0.5
    is_erratic = step >= _LARGE_STEP and _autocorrelation(values - values.mean(), 1) < limit
    return bool(is_erratic and not is_mid_scale) or not _has_steady_baseline(values)


def _autocorrelation(series: Floats, lag: int) -> float:
    return float(series[lag:] @ series[:-lag] / (series @ series))


def _has_mains_hum(steps: Floats) -> bool:
    """Detect mains hum, which keeps its phase for hundreds of samples, unlike breathing."""
    is_long = len(steps) > 10 * _HUM_LAGS[-1]
    return is_long and max(_autocorrelation(steps, lag) for lag in _HUM_LAGS) > 0.4


def _has_qrs_complexes(steps: Floats) -> bool:
    """Detect bursts of steep steps. An ectopic beat has some too, but they alternate in sign."""
    squares = np.sort(steps**2)
    is_bursty = squares[-len(squares) // 10 :].sum() > 0.75 * squares.sum()
    return bool(is_bursty) and _autocorrelation(steps, 1) > -0.2


def _has_steady_baseline(values: Floats) -> bool:
    """Whether the baseline is level or drifts linearly, as an amplifier's does. RR wanders."""
    length = min(len(values) // _BLOCKS, _LONGEST_BLOCK)
    if length < _SHORTEST_BLOCK:
        return False
    blocks = values[: len(values) // length * length].reshape(-1, length)
    low, levels, high = np.percentile(blocks, [25, 50, 75], axis=1)
    order = np.arange(len(levels))
    wander = levels - np.polyval(np.polyfit(order, levels, 1), order)
    return bool(np.ptp(np.percentile(wander, [10, 90])) < 0.45 * np.median(high - low))


def read_beats(
    name: str, table: Table, found: BeatColumn, clocks: list[Clock], hints: Hints
) -> Recording:
    """Make a recording of the intervals in ms, each at the time of the beat that ends it."""
    if table.rows > MOST_BEATS:
        raise InputError(f"It has {table.rows} rows, and the limit for beats is {MOST_BEATS}.")
    if table.columns[found.column].unit and "unit" in hints.configured:
        hints = replace(hints, unit=None)
    notes = Notes()
    is_beat, is_normal = _classes(table, notes)
    beats = np.flatnonzero(is_beat) if found.holds_times else np.arange(table.rows)
    values = table.read([found.column])[0][beats]
    own_clock = next((clock for clock in clocks if clock.column == found.column), None)
    clocks = [clock for clock in clocks if clock is not own_clock]
    rows, values = _intervals(values, found.holds_times)
    rows = beats[rows]
    if not np.any(values > 0):
        raise InputError(f"It has no RR intervals ({table.quote_first(found.column)}).")
    ms_per = _unit(table, found, values, own_clock, hints, notes)
    if ms_per == 1 and table.columns[found.column].described.is_whole:
        # Among whole milliseconds, 1.632 has a thousands point. Then so has 1.000.
        is_small = (values >= 1) & (values < 10)
        values = np.where(is_small & np.any(values[is_small] % 1), 1000 * values, values)
    rr_ms = np.round(values * ms_per, 3)
    median_ms = np.median(rr_ms[rr_ms > 0]) if np.any(rr_ms > 0) else 0.0
    lengths_s = np.where(rr_ms > 0, rr_ms, np.where(np.isnan(rr_ms), median_ms, 0)) / 1000
    times = np.cumsum(lengths_s)

    started = own_clock.started if own_clock and found.holds_times else None
    if not found.holds_times and clocks:
        clock = max(clocks, key=lambda clock: clock.started is not None)
        stamps = clock.mask_outliers(table.read([clock.column])[0][rows])
        delays, lead_s = _find_dropouts(table.name(clock.column), clock, stamps, lengths_s, notes)
        times += delays
        if (first := start_time(clocks, clock)) is not None:
            started = first - timedelta(seconds=min(lead_s, _LONGEST_INTERVAL_S))
        elif table.layout.started and clock.seconds_per:
            # The stamps count from the stated start, and the first beat may come long after it.
            times += max(0.0, clock.first * clock.seconds_per - lead_s)
    times = np.round(times, 6)

    # --unit is applied to the channel later, so then the values must be in that unit.
    unit = parse_rr_unit(hints.unit) if hints.unit else "ms"
    is_headed = table.columns[found.column].meaning == "rr" and not found.holds_times
    opening = [0.0] if found.holds_times and not is_normal[beats[beats < rows[0]][-1]] else []
    ectopic_s = (*opening, *times[~is_normal[rows]].tolist())
    label = table.name(found.column) if is_headed else "RR"
    channel = Channel(label, unit, "rr", ectopic_s=ectopic_s)
    samples = rr_ms / MILLISECONDS_PER[unit]
    stream = Stream(name, 0.0, (channel,), "RR", exact_times=True)
    tracks = [Track.from_arrays(stream, times, samples[:, None])]
    tracks += _other_columns(table, found, clocks, rows, times)
    finder = MarkerFinder(table)
    finder.push(times, table.read(finder.columns)[:, rows])
    notes += table.unreadable_notes([found.column])
    markers = finder.finish(notes)
    return Recording(name, tuple(tracks), float(times[-1]), markers, tuple(notes), started)


def _classes(table: Table, notes: Notes) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Tell which rows are beats, and which are normal ones, by a Holter's column of classes."""
    for index, column in enumerate(table.columns):
        is_yes_or_no = "Y" in column.texts or set(column.texts) == {"J", "N"}
        if "N" in column.texts and max(map(len, column.texts)) == 1 and not is_yes_or_no:
            # A row without a class is left to its timing.
            codes = np.nan_to_num(table.read([index])[0], nan=column.texts.index("N"))
            classes = np.array(column.texts)[codes.astype(np.intp)]
            is_normal = np.isin(classes, _NORMAL)
            if not is_normal.all():
                template = "By the classes in {name}, {count} row(s) are not normal beats."
                notes.add("classes", template, name=table.name(index), count=int(sum(~is_normal)))
            return ~np.isin(classes, _NO_BEAT), is_normal
    return np.ones(table.rows, bool), np.ones(table.rows, bool)


def _intervals(values: Floats, holds_times: bool) -> tuple[NDArray[np.intp], Floats]:
    """Return the rows that end an interval, and those intervals."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return known, values[known]
    # A column beside a faster signal is filled only where there is a beat.
    is_sparse = 2 * len(known) < known[-1] - known[0]
    rows = known if is_sparse else np.arange(known[0] if holds_times else 0, known[-1] + 1)
    if holds_times:
        return rows[1:], np.diff(values[rows])
    # The first beat has no interval, and some programs write 0 for it.
    rows = rows[1:] if values[rows[0]] == 0 else rows
    return rows, values[rows]


def _unit(
    table: Table, found: BeatColumn, values: Floats, clock: Clock | None, hints: Hints, notes: Notes
) -> float:
    """Find the milliseconds in one unit of the column, and note what was guessed."""
    name, stated = table.name(found.column), table.columns[found.column].unit
    where = f"{name} ({table.quote_first(found.column)})"
    typical = float(np.median(values[values > 0]))
    what = "the times of beats" if found.holds_times else "RR intervals"
    advice = _IF_A_WAVEFORM if found.is_guess else ""
    if found.holds_times and clock and clock.seconds_per:
        note = Message("beat_column", "{name} is taken as {what}.", name=name, what=what)
        notes.append(joined([note, advice]))
        return 1000 * clock.seconds_per
    if hints.unit:
        return MILLISECONDS_PER[parse_rr_unit(hints.unit)]
    with errors_about(where):
        rate = _rate_of_counts(table, found, values, hints)
    if rate:
        template = "{name} is taken as {what}, in sample numbers at {rate:g} Hz."
        notes.add("beat_column", template, name=name, what=what, rate=rate)
        return 1000 / rate
    if table.columns[found.column].meaning == "heart rate" and typical < 230:
        stated = "bpm"
    with errors_about(where):
        unit = parse_rr_unit(stated) if stated else guess_unit([typical])
    if not 100 <= typical * MILLISECONDS_PER[unit] <= 10_000:
        raise InputError.of(
            "wrong_rr_unit",
            "{where} is headed as {unit}, but no heart beats every {typical:g} {unit}. Give the "
            "true unit with {--unit:s} or {--unit:ms}.",
            where=where,
            unit=unit,
            typical=typical,
        )
    if not stated or found.holds_times or found.is_guess:
        note = Message(
            "beat_column", "{name} is taken as {what}, in {unit}.", name=name, what=what, unit=unit
        )
        notes.append(joined([note, advice]))
    return MILLISECONDS_PER[unit]


def _rate_of_counts(table: Table, found: BeatColumn, values: Floats, hints: Hints) -> float | None:
    """Find the rate in Hz, if the beats are counted in samples and not in a unit of time."""
    column, stated = table.columns[found.column], table.layout.rate
    if found.holds_times and hints.rate:
        return hints.rate
    if column.unit or np.any(values % 1 > 0):
        return None
    is_of_beats = found.holds_times or column.meaning == "rr"
    is_headed = is_of_beats and has_words(_NAMES_OF_COUNTS, split_camel_case(column.label))
    if is_headed and (rate := hints.rate or stated):
        return rate
    if is_headed or (found.holds_times and stated not in (None, 1000)):
        raise InputError.of(
            "samples_or_ms",
            "Its values may be counts of samples, or milliseconds. For samples, give their "
            "{--rate}. Otherwise give {--unit:ms}.",
        )
    return None


def _other_columns(
    table: Table, found: BeatColumn, clocks: list[Clock], rows: NDArray[np.intp], times: Floats
) -> list[Track]:
    """Make a track of the other columns, such as a concentration, at the time of each beat."""
    numeric = value_columns(table, clocks)
    channels = {
        at: Channel(table.name(at), column.unit, "gas" if column.meaning == "gas" else "other")
        for at, column in enumerate(table.columns)
        if at != found.column and at in numeric
    }
    if not channels or len(channels) * table.rows > _MOST_OTHER_CELLS:
        return []
    stream = Stream("Other columns", 0.0, tuple(channels.values()))
    return [Track.from_arrays(stream, times, table.read(list(channels)).T[rows])]


def _find_dropouts(
    name: str, clock: Clock, stamps: Floats, rr_s: Floats, notes: Notes
) -> tuple[Floats, float]:
    """Find lost beats, where the stamps gain for good on the sum of the intervals.

    Returns the seconds lost up to each beat, and those from the first beat to the first stamp.
    """
    delays, lead_s = np.zeros(len(rr_s)), float(rr_s[0])
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 3:
        return delays, lead_s
    stamps, summed = stamps[known] - stamps[known[0]], np.cumsum(rr_s)[known]
    seconds_per = _seconds_per_unit(name, clock, stamps, summed, rr_s)
    if seconds_per is None:
        template = "{name} does not keep pace with the intervals, so it is not used."
        notes.add("stamps_unused", template, name=name)
        return delays, lead_s
    offsets = stamps * seconds_per - summed
    at_starts = offsets + rr_s[known]
    # The wrong end of the intervals adds their changes to the scatter of the stamps.
    advantage = np.abs(np.diff(offsets)).sum() - np.abs(np.diff(at_starts)).sum()
    if advantage > _CLEAR_ADVANTAGE * np.abs(np.diff(rr_s[known])).sum() > 0:
        offsets, lead_s = at_starts, 0.0
        notes.add("stamps_lead", "{name} is taken to mark the start of each interval.", name=name)
    gains = _lasting_gains(offsets, np.diff(stamps) * seconds_per, np.diff(summed))
    delays[known[1:]] = gains
    if count := np.count_nonzero(gains):
        template = "{name} shows {count} dropout(s), {lost_s:.1f} s in all."
        notes.add("dropouts", template, name=name, count=int(count), lost_s=float(gains.sum()))
    return np.cumsum(delays), lead_s


def _seconds_per_unit(
    name: str, clock: Clock, stamps: Floats, summed: Floats, rr_s: Floats
) -> float | None:
    """Find the unit in which the stamps keep pace with the intervals. None if there is none."""
    units = [clock.seconds_per] if clock.seconds_per else list(SECONDS_PER.values())
    # Long stretches see through bursts, and short ones fit between frequent dropouts.
    for lag in (200, _BEATS_PER_BURST, 1):
        lag = max(1, min(len(stamps) // 4, lag))
        ratio = float(np.median(stamps[lag:] - stamps[:-lag]))
        ratio /= max(float(np.median(summed[lag:] - summed[:-lag])), 1e-9)
        unit = min(units, key=lambda unit: abs(math.log(max(ratio * unit, 1e-30))))
        if 0 < ratio * unit < _SLOWEST_PACE and clock.seconds_per:
            break
        if _SLOWEST_PACE <= ratio * unit <= (math.inf if clock.seconds_per else 2):
            return unit
    if 0 < ratio * unit < _SLOWEST_PACE and np.mean(np.diff(rr_s) == 0) > 0.3:
        raise InputError(
            f"Its intervals add up to more time than {name} covers, and many are repeats, so a "
            "row is not one beat. Export each interval once."
        )
    return None


def _lasting_gains(offsets: Floats, steps_s: Floats, intervals_s: Floats) -> Floats:
    median_s = float(np.median(intervals_s))
    # Stamps that several beats share tick more slowly than the heart.
    is_bunched = np.mean(steps_s < intervals_s / 2) > 0.05 and np.any(steps_s > 0)
    tick_s = float(np.median(steps_s[steps_s > 0])) if is_bunched else 0.0
    window = min(max(_BEATS_PER_BURST, round(2 * tick_s / max(median_s, 0.1))), 300)
    # A late packet is soon caught up with, so only the least offset of the next beats counts.
    floor = sliding_window_view(np.pad(offsets, (0, window - 1), "edge"), window).min(axis=1)
    jitter_s = max(float(np.percentile(np.abs(np.diff(offsets - floor)), 90)), tick_s - median_s)
    gains: Floats = np.diff(floor)
    gains[gains <= max(0.6 * median_s, 2 * jitter_s)] = 0
    if np.allclose(steps_s, steps_s.round(), rtol=0, atol=1e-4):
        # Near 60 bpm, stamps in whole seconds lag ever more, and then catch up by almost one.
        gains[gains < 1] = 0
    return gains
