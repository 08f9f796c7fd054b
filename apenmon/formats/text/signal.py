"""Makes a recording of a table that holds a regularly sampled signal.

It decides which columns are signals and what the rate is, and then gives each row its time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from apenmon.core.messages import InputError, Message, Notes, Text, joined, listed
from apenmon.core.streams import Channel, Chunk, Floats, Hints, Recording, Role, Stream, Track
from apenmon.core.time_format import DAY_S, SECONDS_PER, UNDATED
from apenmon.formats.labels import has_words, role_of_label, words
from apenmon.formats.text.clocks import (
    FARTHEST_SWAP,
    Clock,
    SampleCounter,
    find_counter,
    rises,
    start_time,
    value_columns,
)
from apenmon.formats.text.table import MarkerFinder, Table
from apenmon.timing.period import Period, find_period, is_standard, standard_rate

SLOWEST_HZ = 20.0
FASTEST_HZ = 100_000.0

_ROLES: dict[str, Role] = {"eeg": "eeg", "ecg": "ecg", "gas": "gas", "mac": "gas"}
_FEWEST_LEVELS = 9
_LARGEST_ACCELERATION_G = 4
_RATE_TOLERANCE = 0.03
_USUAL_RATE_TOLERANCE = 0.1
_GUESSED_UNITS = ("s", "ms", "µs", "ns")
_MOST_CELLS_FILLED = 2**18
# Stamps may jump back by seconds and lose nothing.
_RESTART_S = 10.0
_ROWS_TO_BE_SURE = 4


@dataclass(frozen=True)
class Timing:
    """The rate of a signal, where it is from, and the clock that times its rows."""

    rate: float
    note: Message
    clock: Clock | None = None
    """With None, times come from the count of samples."""
    seconds_per: float = 1.0


@dataclass(frozen=True)
class EmptyRows:
    """Counts a table's empty rows as time that passed, where only a row's place gives its time."""

    column: int
    spacing: float
    """The empty rows after every row of a double-spaced table, which stand for nothing."""
    samples_in_a_row: int

    @classmethod
    def of(cls, table: Table, clocks: list[Clock]) -> "EmptyRows | None":
        if any(np.isfinite(table.head[clock.column]).mean() > 0.5 for clock in clocks):
            return None
        samples = max(1, len(table.layout.packed))
        between = np.diff(table.head[table.empty_column, ::samples])
        spacing = np.floor(np.median(between)) if len(between) else 0
        return cls(table.empty_column, float(spacing), samples)

    def sample_steps(self, counts: Floats, before: float) -> Floats:
        """Count the samples from the previous row to each row: 1 where none is missing."""
        return 1 + np.diff(counts, prepend=before) // (self.spacing + 1) * self.samples_in_a_row


def read_signal(name: str, table: Table, clocks: list[Clock], hints: Hints) -> Recording:
    """Make a recording of the table's samples, or say what it holds instead."""
    notes = Notes()
    channels = _describe_channels(table, clocks, hints, notes)
    if not channels:
        raise InputError("It has times, but no column of samples. Export the signal with them.")
    counter = _find_sample_counter(table, clocks, notes)
    states_rate = table.layout.rate or any(clock.seconds_per for clock in clocks)
    asked_rate = None if states_rate and "rate" in hints.configured else hints.rate
    if not asked_rate:
        _refuse_two_rates(table, clocks, channels)
    timing = _require_waveform(_find_timing(table, clocks, counter, asked_rate), table, channels)
    empty = None if counter else EmptyRows.of(table, clocks)
    samples = SampleReader(table, timing, counter, empty, list(channels))
    finder = MarkerFinder(table)
    duration_s = samples.survey(finder, notes)
    stream = Stream(name, timing.rate, tuple(channels.values()), exact_times=timing.clock is None)
    started = start_time(clocks, timing.clock or clocks[0]) if clocks else None
    signals = [index for index, channel in channels.items() if channel.role != "other"]
    used = [clock.column for clock in clocks] + (signals or list(channels))
    notes += table.unreadable_notes(used)
    tracks, markers = (Track(stream, samples.read),), finder.finish(notes)
    return Recording(name, tracks, duration_s, markers, (timing.note, *notes), started)


def _refuse_two_rates(table: Table, clocks: list[Clock], channels: dict[int, Channel]) -> None:
    """Refuse a table in which each signal follows its own times, and these differ in rate."""
    signals = [index for index, channel in channels.items() if channel.role != "other"]
    rates, rows = {}, np.arange(table.head.shape[1], dtype=np.float64)
    own_clocks = [clock for clock in clocks if clock.column + 1 in signals]
    for clock in own_clocks if len(own_clocks) > 1 else ():
        period = find_period(table.head[clock.column], rows)
        if period and period.uncertainty < _RATE_TOLERANCE:
            seconds_per = clock.seconds_per or SECONDS_PER[_guess_unit(period, None)]
            rates[clock.column + 1] = 1 / (period.length * seconds_per)
    if rates and max(rates.values()) > (1 + _USUAL_RATE_TOLERANCE) * min(rates.values()):
        raise InputError.of(
            "two_rates",
            "Its signals have times of their own, at different rates: {rates}. Give each a file. "
            "Or choose one with {--channel}, and give its {--rate}.",
            rates=listed([f"{table.name(at)} at {rate:.4g} Hz" for at, rate in rates.items()]),
        )


def _require_waveform(timing: Timing | None, table: Table, channels: dict[int, Channel]) -> Timing:
    """Return the timing if it is that of a waveform. Otherwise, say what the table holds."""
    meanings = {table.columns[index].meaning: index for index in reversed(channels)}
    signals = [at for at, channel in channels.items() if channel.role in (None, "eeg", "ecg")]
    is_trend = not signals and bool({"gas", "heart rate"} & meanings.keys())
    if timing is not None and timing.rate >= SLOWEST_HZ and not is_trend:
        if timing.rate > FASTEST_HZ:
            raise InputError.of(
                "too_fast",
                "{note} The limit is {limit:g} Hz. Give the true rate with {--rate}.",
                note=timing.note,
                limit=FASTEST_HZ,
            )
        return timing
    if "gas" in meanings and (table.layout.is_trend or not {"eeg", "ecg"} & meanings.keys()):
        raise InputError.of(
            "only_gas",
            "It holds a gas concentration ({name}), but no EEG, ECG or RR intervals. Open the "
            "recording, and give this file with {--gas}.",
            name=table.name(meanings["gas"]),
        )
    if "heart rate" in meanings and not signals:
        raise InputError(
            f"{table.name(meanings['heart rate'])} is a heart rate in bpm, which is averaged over "
            "several beats. Export the RR intervals or the ECG instead."
        )
    if timing is None and (rivals := table.layout.rival_rates):
        template = "It has no times and states several rates: {rates} Hz. Give one with {--rate}."
        raise InputError.of("no_rate", template, rates=listed([f"{rate:g}" for rate in rivals]))
    if timing is None and any(channels[at].role for at in signals):
        template = "It has no times and states no sampling rate. Give it with {--rate}."
        raise InputError.of("no_rate", template)
    if timing is None:
        raise InputError.of(
            "no_rate",
            "It has no times and states no sampling rate ({first}). Give {--rate} with "
            "{--kind:eeg} or {--kind:ecg}, or use {--kind:rr} if these are RR intervals.",
            first=table.quote_first([*signals, *channels][0]),
        )
    advice = table.layout.advice_if_slow or "Export every raw sample instead."
    raise InputError(
        f"It has {timing.rate:.2g} row(s) a second, which is too slow to be EEG or ECG: a waveform "
        f"needs a rate of at least {SLOWEST_HZ:g} Hz. {advice}"
    )


def _describe_channels(
    table: Table, clocks: list[Clock], hints: Hints, notes: Notes
) -> dict[int, Channel]:
    """Make a channel of each column of values, by its heading or else by how it behaves."""
    channels = {}
    for index in value_columns(table, clocks):
        column = table.columns[index]
        role = column.meaning and _ROLES.get(column.meaning, "other")
        # A column headed Sample may hold the samples, or count them.
        role = None if words(column.label) == "sample" else role
        name, unit = table.name(index), column.unit
        if column.described.is_raw_if_whole and not np.any(table.finite_head(index) % 1):
            unit = None
            notes.add(
                "raw_counts", "{name} is in raw counts, so it has no unit after all.", name=name
            )
        if (step := column.doubtful_step) and role != "other":
            template = (
                "{name} may count steps of {size:g} {unit}, or be in {unit}, so its unit is "
                "unknown. Give the plain unit with {--unit}, or convert the values to it."
            )
            notes.add("doubtful_step", template, name=name, size=step.size, unit=step.unit)
        channels[index] = Channel(name, unit, role, column.described.limits)
    unknown = [index for index, channel in channels.items() if channel.role is None]
    for index in _non_signal_columns(table, unknown):
        channels[index] = replace(channels[index], role="other")
    possible = table.layout.possible_leads
    leads = [at for at in possible if at in channels and channels[at].role is None]
    # No EEG stays under 1 µV, and BrainFlow passes on ANT Neuro's volts as they are.
    is_in_volts = bool(leads) and all(np.all(np.abs(table.finite_head(at)) < 1) for at in leads)
    channels |= {at: Channel(possible[at], "V" if is_in_volts else "µV") for at in leads}
    if is_in_volts:
        notes.add("unit_assumed", "Its values are all under 1, so they are taken as volts.")
    if table.layout.kind:
        _give_kind(channels, table.layout.kind, hints.role, notes)
    return channels


def _give_kind(channels: dict[int, Channel], kind: Role, asked: Role | None, notes: Notes) -> None:
    """Give the file's kind to the channels that have none."""
    unknown = [index for index, channel in channels.items() if channel.role is None]
    amplified = [index for index in unknown if has_words("exg", channels[index].label)]
    is_told = any(role_of_label(channel.label) in ("eeg", "ecg") for channel in channels.values())
    chosen = amplified or ([] if is_told or asked else unknown)
    for index in chosen:
        channels[index] = replace(channels[index], role="ecg" if asked == "ecg" else kind)
    if chosen and not asked:
        what = "The EXG channels are" if amplified else "By the lines above the table, it is"
        if kind == "ecg":
            notes.add("kind_assumed", "{what} taken as ECG.", what=what)
        else:
            notes.add("kind_assumed", "{what} taken as EEG; use {--kind:ecg} for ECG.", what=what)


def _non_signal_columns(table: Table, columns: list[int]) -> list[int]:
    values = {index: table.finite_head(index) for index in columns}
    timing = [at for at in columns if _is_time_or_counter(at, values[at])]
    left = [index for index in columns if index not in timing]
    # A heading is trusted: a dead electrode is still an electrode, and is shown as flat.
    unnamed = [index for index in left if table.name(index).startswith("Column ")]
    varying = [index for index in left if index not in unnamed or _is_varying(values[index])]
    sizes = {
        index: np.percentile(np.abs(values[index]), 99) for index in varying if index in unnamed
    }
    is_large = max(sizes.values(), default=0) > 10 * _LARGEST_ACCELERATION_G
    small = [at for at, size in sizes.items() if is_large and size < _LARGEST_ACCELERATION_G]
    signals = [index for index in varying if index not in small] or left[: len(left) == 1]
    return [index for index in columns if index not in signals]


def _is_time_or_counter(column: int, values: Floats) -> bool:
    return len(values) > _FEWEST_LEVELS and (rises(values) or bool(find_counter(column, values)))


def _is_varying(values: Floats) -> bool:
    """Whether values vary as a signal does, unlike a trigger or a slower sensor that is held."""
    if len(np.unique(values)) < max(2, min(_FEWEST_LEVELS, len(values) // 4)):
        return False
    return bool(np.mean(np.diff(values) == 0) < 0.75)


def _find_sample_counter(table: Table, clocks: list[Clock], notes: Notes) -> SampleCounter | None:
    """Find the first column that counts rows, unless the times contradict it."""
    timed = [clock.column for clock in clocks if clock.seconds_per]
    for index, column in enumerate(table.columns):
        may_count = column.content == "number" and column.meaning in (None, "counter", "time")
        if may_count and index not in timed and (found := find_counter(index, table.head[index])):
            if timed and found.is_contradicted(table.head[index], table.head[timed[0]]):
                template = "{name} jumps where the times show no loss, so it is not used."
                notes.add("counter_unused", template, name=table.name(index))
                return None
            return found
    return None


def _find_timing(
    table: Table, clocks: list[Clock], counter: SampleCounter | None, asked_rate: float | None
) -> Timing | None:
    """Decide the rate: the user's, or else the header's, the device's usual one, or the clock's."""
    given, usual_rate = asked_rate or table.layout.rate, table.layout.usual_rate
    origin = Message("option", "{--rate}") if asked_rate else table.layout.rate_source
    stated = _rate_note(given, origin)
    usual = Message(
        "rate", "The rate is taken to be {rate:g} Hz, as is usual for this device.", rate=usual_rate
    )
    steadiest = _steadiest_clock(table, clocks, counter)
    if steadiest is None:
        rate = given or usual_rate
        return Timing(rate, stated if given else usual) if rate else None
    period, clock = steadiest
    name = table.name(clock.column)
    unit = None if clock.seconds_per else _guess_unit(period, given)
    seconds_per = clock.seconds_per or SECONDS_PER[unit or "s"]
    rate = standard_rate(period.length * seconds_per, period.uncertainty)
    source = f"{name}, taken to be in {unit}" if unit else name
    measured = Timing(rate, _rate_note(rate, source), clock, seconds_per)

    if given:
        if clock.seconds_per and rate < SLOWEST_HZ <= given / 2:
            return measured  # The rows are a summary of the signal, which the caller refuses.
        if abs(rate / given - 1) <= max(_RATE_TOLERANCE, period.uncertainty):
            return Timing(given, stated, clock, seconds_per)
        if not asked_rate and _may_be_resampled(given, rate, is_unit_sure=unit in (None, "s")):
            template = "{stated} But {name} implies {rate:g} Hz. Give the true one with {--rate}."
            raise InputError.of("two_rates", template, stated=stated, name=name, rate=rate)
        other = Message(
            "rate", "{name} implies {rate:g} Hz instead, so it is not used.", name=name, rate=rate
        )
        return Timing(given, joined([stated, other]))
    tolerance = _USUAL_RATE_TOLERANCE + period.uncertainty
    if usual_rate and abs(rate / usual_rate - 1) < tolerance:
        if rate != usual_rate:
            other = Message("rate", "{name} implies about {rate:.3g} Hz.", name=name, rate=rate)
            usual = joined([usual, other])
        return Timing(usual_rate, usual, clock, seconds_per)
    own_rates = table.layout.own_rates
    if own_rates and all(abs(rate / own - 1) > tolerance for own in own_rates):
        raise InputError.of(
            "foreign_rate",
            "{name} implies {rate:.4g} Hz, which is not a rate of this device, so rows may be "
            "missing or doubled. If it is right, give it with {--rate}.",
            name=name,
            rate=rate,
        )
    if unit not in (None, "s") and not is_standard(rate):
        raise InputError.of(
            "no_time_unit",
            "{name} ({first}) steps by {step:.4g} in a unit that is not given. If these are "
            "samples of EEG or ECG, give their rate with {--rate}.",
            name=name,
            first=table.quote_first(clock.column),
            step=period.length,
        )
    if rate >= SLOWEST_HZ and period.uncertainty > _RATE_TOLERANCE:
        raise InputError.of(
            "uneven_times",
            "{name} is too uneven to give the rate, which may be near {rate:.0f} Hz. Give it with "
            "{--rate}.",
            name=name,
            rate=rate,
        )
    return measured


def _may_be_resampled(stated: float, rate: float, *, is_unit_sure: bool) -> bool:
    """Whether times that give `rate` may be right, in a file that has kept its old header.

    A small difference is the times' fault, as when a logger adds 8 ms for each sample at 130 Hz.
    """
    is_thinned = any(abs(rate * factor / stated - 1) < 0.005 for factor in range(2, 9))
    is_far = abs(rate / stated - 1) > _USUAL_RATE_TOLERANCE
    return is_thinned or (is_far and is_unit_sure and is_standard(rate))


def _rate_note(rate: float | None, source: Text) -> Message:
    return Message("rate", "The rate, {rate:g} Hz, is from {source}.", rate=rate, source=source)


def _steadiest_clock(
    table: Table, clocks: list[Clock], counter: SampleCounter | None
) -> tuple[Period, Clock] | None:
    """Fit each clock, and take the steadiest: a device's own, rather than its packets' arrival."""
    steps = np.ones(table.head.shape[1])
    if counter:
        counts = table.head[counter.column]
        steps = counter.sample_steps(counts[counter.order(counts)], math.nan)
    elif empty := EmptyRows.of(table, clocks):
        steps = empty.sample_steps(table.head[empty.column], 0)
    periods = [
        (period, clock)
        for clock in clocks
        if not (counter and counter.column == clock.column)
        and (period := find_period(table.head[clock.column], np.cumsum(steps)))
    ]
    return min(
        periods, key=lambda pair: (not pair[1].seconds_per, round(pair[0].jitter, 1)), default=None
    )


def _guess_unit(period: Period, given: float | None) -> str:
    """Find the unit of time that gives a waveform's rate. They differ by 1000, so only one can."""
    middle_hz = given or 0.99 * SLOWEST_HZ * math.sqrt(1000)
    return min(
        _GUESSED_UNITS,
        key=lambda unit: abs(math.log(period.length * SECONDS_PER[unit] * middle_hz)),
    )


@dataclass(frozen=True, eq=False)
class Rows:
    """A block of rows, each with its time in seconds."""

    times: Floats
    values: Floats
    """A row for each column that was asked for."""
    lost: Floats
    """The number of samples that are missing before each row."""
    moved: int
    """How many rows were out of order."""
    restarts: int
    """How often the clock started again."""


@dataclass(frozen=True, eq=False)
class SampleReader:
    """Gives each row of a sampled signal its time, from the table's clock and counter."""

    table: Table
    timing: Timing
    counter: SampleCounter | None
    empty: EmptyRows | None
    columns: list[int]

    def rows(self, columns: Sequence[int]) -> Iterator[Rows]:
        clock, rate = self.timing.clock, self.timing.rate
        counter = self.counter or self.empty
        wanted = [clock.column if clock else 0, counter.column if counter else 0]
        position, last_lag, shift_s = -1.0, 0.0, 0.0
        # Empty rows at the top delay the signal, unless a clock says when it starts.
        last_count = math.nan if self.counter else self.table.head[wanted[1], 0] if clock else 0.0
        for block, moved in self._in_order([*wanted, *columns]):
            steps = np.ones(block.shape[1])
            if counter:
                steps, last_count = counter.sample_steps(block[1], last_count), block[1, -1]
            positions = position + np.cumsum(steps)
            position = positions[-1]
            times, restarts = positions / rate, 0
            if clock:
                stamps = (clock.mask_outliers(block[0]) - clock.first) * self.timing.seconds_per
                # A row without a stamp follows on from the one before.
                lags = np.concatenate(([last_lag], stamps - times))
                lags = lags[np.maximum.accumulate(np.isfinite(lags) * np.arange(len(lags)))]
                times, last_lag = np.where(np.isfinite(stamps), stamps, times + lags[1:]), lags[-1]
                pauses = _pauses_at_restarts(lags, clock)
                times = times + shift_s + np.cumsum(pauses)
                shift_s, restarts = shift_s + pauses.sum(), int(np.count_nonzero(pauses))
            yield Rows(times, block[2:], steps - 1, moved, restarts)

    def read(self, channels: Sequence[int]) -> Iterator[Chunk]:
        before = 0.0
        for rows in self.rows([self.columns[channel] for channel in channels]):
            chunk = Chunk(rows.times, np.ascontiguousarray(rows.values.T))
            if self.timing.clock and rows.lost.any():
                chunk = _fill_losses(chunk, rows.lost, before, self.timing.rate)
            before = chunk.times[-1]
            yield chunk

    def survey(self, markers: MarkerFinder, notes: Notes) -> float:
        """Go through the rows once, and note what they lack. Returns the duration."""
        end_s = lost = losses = moved = restarts = 0.0
        for rows in self.rows(markers.columns):
            markers.push(rows.times, rows.values)
            last_s = min(rows.times[-1], np.median(rows.times[-3:]) + 1)
            # The samples of a packet share the stamp of its first.
            in_packet = max(1, int(np.count_nonzero(rows.times == last_s)))
            end_s = max(end_s, last_s + in_packet / self.timing.rate)
            lost, losses = lost + rows.lost.sum(), losses + np.count_nonzero(rows.lost)
            moved, restarts = moved + rows.moved, restarts + rows.restarts
        counter = self.table.name(self.counter.column) if self.counter else ""
        if moved:
            template = "{moved:.0f} row(s) are put in the order of {counter}."
            notes.add("rows_sorted", template, moved=moved, counter=counter)
        if self.timing.clock and restarts:
            notes.add(
                "clock_restarts",
                "{name} goes back {restarts:.0f} time(s). What follows is put after a gap, "
                "whose true length is unknown.",
                name=self.table.name(self.timing.clock.column),
                restarts=restarts,
            )
        if lost and self.empty:
            template = "Empty rows are taken as {lost:.0f} missing sample(s), in {gaps:.0f} gap(s)."
            notes.add("empty_rows", template, lost=lost, gaps=losses)
        elif lost:
            template = "{counter} shows {lost:.0f} lost sample(s), in {gaps:.0f} gap(s)."
            notes.add("lost_samples", template, counter=counter, lost=lost, gaps=losses)
        return float(end_s)

    def _in_order(self, columns: list[int]) -> Iterator[tuple[Floats, int]]:
        """Yield blocks sorted by the counter, and how many rows moved. Stamps keep their places."""
        held = np.empty((len(columns), 0))
        for block, following in pairwise(chain(self.table.blocks(columns), [None])):
            assert block is not None
            if not self.counter:
                yield block, 0
                continue
            block = np.concatenate((held, block), axis=1)
            order = self.counter.order(block[1])
            block[1:] = block[1:, order]
            # The next block may have rows that belong among the last of this one.
            end = len(order) if following is None else max(1, len(order) - 2 * FARTHEST_SWAP)
            held = block[:, end:]
            yield block[:, :end], int(np.count_nonzero(order != np.arange(len(order))))


def _pauses_at_restarts(lags: Floats, clock: Clock) -> Floats:
    """Find the seconds to add from each row on, where the clock goes back and stays back."""
    steps = np.diff(lags)
    pauses = np.zeros(len(steps))
    is_time_of_day = clock.started is not None and clock.started.date() == UNDATED
    for row in np.flatnonzero(steps < -_RESTART_S):
        before = lags[max(0, row - _ROWS_TO_BE_SURE) : row + 1]
        if lags[row + 1 : row + 1 + _ROWS_TO_BE_SURE].max() < before.min() - _RESTART_S:
            # A step of an hour or less is a clock that was set. A longer one is another day.
            is_next_day = is_time_of_day and steps[row] < -3600 - _RESTART_S
            pauses[row] = DAY_S if is_next_day else _RESTART_S - steps[row]
    return pauses


def _fill_losses(chunk: Chunk, lost: Floats, before: float, rate: float) -> Chunk:
    """Insert rows of NaN for lost samples, since timestamp jitter would hide a short loss."""
    most = max(1, _MOST_CELLS_FILLED // (np.count_nonzero(lost) * (chunk.samples.shape[1] + 1)))
    counts = np.minimum(lost, most).astype(np.intp)
    places = np.repeat(np.arange(len(counts)), counts)
    ordinal = np.arange(len(places)) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    earlier = np.concatenate(([before], chunk.times))[places]
    times = np.minimum(earlier + ordinal / rate, np.maximum(earlier, chunk.times[places]))
    return Chunk(
        np.insert(chunk.times, places, times), np.insert(chunk.samples, places, np.nan, axis=0)
    )
