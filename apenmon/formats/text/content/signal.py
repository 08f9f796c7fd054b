"""Makes a recording of a table that holds a regularly sampled signal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from apenmon.core.errors import InputError
from apenmon.core.streams import Channel, Chunk, Floats, Hints, Recording, Stream, Track
from apenmon.formats.text.content.markers import MarkerFinder
from apenmon.formats.text.content.signal_channels import describe_channels
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import SampleCounter
from apenmon.formats.text.timing.period import Mask
from apenmon.formats.text.timing.sampling_rate import (
    SLOWEST_HZ,
    Timing,
    check_rate,
    find_sample_counter,
    find_timing,
)
from apenmon.formats.text.timing.time_columns import Clock, start_time
from apenmon.labels.words import has_words, words

_MOST_CELLS_FILLED = 2**18


@dataclass(frozen=True, eq=False)
class _Rows:
    times: Floats
    values: Floats
    """A row for each column that was asked for."""
    is_sample: Mask
    lost: Floats
    """The number of samples that are missing before each row."""


@dataclass(frozen=True, eq=False)
class _SampleReader:
    table: Table
    timing: Timing
    counter: SampleCounter | None
    columns: list[int]
    event_check: list[int]
    """The event column, then signal columns, for `_is_sample`. Empty without an event column."""

    def rows(self, columns: Sequence[int]) -> Iterator[_Rows]:
        clock, rate = self.timing.clock, self.timing.rate
        wanted = [clock.column if clock else 0, self.counter.column if self.counter else 0]
        position, last_count, last_lag = -1.0, math.nan, 0.0
        for block in self.table.blocks([*wanted, *self.event_check, *columns]):
            is_sample = _is_sample(block[2 : 2 + len(self.event_check)])
            steps = is_sample.astype(np.float64)
            if self.counter and is_sample.any():
                steps[is_sample] = self.counter.sample_steps(block[1][is_sample], last_count)
                last_count = block[1][is_sample][-1]
            positions = position + np.cumsum(steps)
            position = positions[-1]
            times = positions / rate
            if clock:
                stamps = (clock.mask_outliers(block[0]) - clock.first) * self.timing.seconds_per
                # A row without a stamp follows on from the one before.
                lags = np.concatenate(([last_lag], stamps - times))
                lags = lags[np.maximum.accumulate(np.isfinite(lags) * np.arange(len(lags)))]
                times, last_lag = np.where(np.isfinite(stamps), stamps, times + lags[1:]), lags[-1]
            values = block[2 + len(self.event_check) :]
            yield _Rows(times, values, is_sample, np.maximum(steps - 1, 0))

    def read(self, channels: Sequence[int]) -> Iterator[Chunk]:
        before = 0.0
        for rows in self.rows([self.columns[channel] for channel in channels]):
            chunk = Chunk(rows.times[rows.is_sample], rows.values.T[rows.is_sample])
            if self.timing.clock and rows.lost.any():
                chunk = _fill_losses(chunk, rows.lost[rows.is_sample], before, self.timing.rate)
            if len(chunk.times):
                before = chunk.times[-1]
                yield chunk


def read_signal(
    name: str, table: Table, clocks: list[Clock], meta: Metadata, hints: Hints
) -> Recording:
    counter = find_sample_counter(table, clocks)
    channels, notes = describe_channels(table, clocks, counter, meta, hints)
    if not channels:
        raise InputError("It has times, but no column of samples. Export the signal with them.")
    events = [at for at, one in enumerate(table.columns) if words(one.column.label) == "elements"]
    signals = [index for index, channel in channels.items() if channel.role != "other"]
    event_check = [events[-1], *signals[:2], next(iter(channels))] if events and signals else []
    given = (hints.rate, "--rate") if hints.rate else meta.rate and (meta.rate, "the header")
    timing = find_timing(table, clocks, counter, _is_sample(table.head[event_check]), given or None)
    timing = _require_waveform(timing, table, channels)
    samples = _SampleReader(table, timing, counter, list(channels), event_check)

    finder = MarkerFinder(table)
    end_s = lost = losses = 0.0
    for rows in samples.rows(finder.columns):
        finder.push(rows.times, rows.values)
        end_s = max(end_s, min(rows.times[-1], np.median(rows.times[-3:]) + 1))
        lost, losses = lost + rows.lost.sum(), losses + np.count_nonzero(rows.lost)
    if counter and lost:
        notes.append(
            f"{table.name(counter.column)} shows {lost:.0f} lost sample(s), in {losses:.0f} gap(s)."
        )
    stream = Stream(name, timing.rate, tuple(channels.values()), exact_times=timing.clock is None)
    started = start_time(clocks, timing.clock or clocks[0]) if clocks else None
    used = [clock.column for clock in clocks] + (signals or list(channels))
    return Recording(
        name,
        (Track(stream, samples.read),),
        float(end_s) + 1 / timing.rate,
        finder.markers,
        (timing.note, *notes, *table.unreadable_notes(used), *finder.notes),
        started or meta.started,
    )


def _is_sample(event_check: Floats) -> Mask:
    """False for Mind Monitor's event rows, which have no numbers but the time."""
    if not len(event_check):
        return np.ones(event_check.shape[1], bool)
    return np.isnan(event_check[0]) | np.isfinite(event_check[1:]).any(axis=0)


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


def _require_waveform(timing: Timing | None, table: Table, channels: dict[int, Channel]) -> Timing:
    meanings = {table.columns[index].meaning: index for index in reversed(channels)}
    signals = [at for at, channel in channels.items() if channel.role in (None, "eeg", "ecg")]
    is_trend = not signals and bool({"gas", "heart rate"} & meanings.keys())
    if timing is not None and timing.rate >= SLOWEST_HZ and not is_trend:
        check_rate(timing)
        return timing
    if "gas" in meanings and not {"eeg", "ecg"} & meanings.keys():
        raise InputError(
            f"It holds a gas concentration ({table.name(meanings['gas'])}), but no EEG, ECG or RR "
            "intervals. Name the recording, and pass this file with --gas."
        )
    if "heart rate" in meanings and not signals:
        raise InputError(
            f"{table.name(meanings['heart rate'])} is a heart rate in bpm, which is averaged over "
            "several beats. Export the RR intervals or the ECG instead."
        )
    if timing is None:
        where = table.quote_first([*signals, *channels][0])
        raise InputError(
            f"It has no times and states no sampling rate ({where}). "
            "Pass --rate HZ with --kind eeg or ecg, or --kind rr if these are RR intervals."
        )
    is_muse = any(has_words("raw tp 9", channel.label) for channel in channels.values())
    advice = "Export every raw sample instead."
    if is_muse:
        advice = 'In Mind Monitor, set Recording Interval to "Constant".'
    raise InputError(
        f"It has {timing.rate:.2g} row(s) a second, which is too slow to be EEG or ECG: a waveform "
        f"needs a rate of at least {SLOWEST_HZ:g} Hz. {advice}"
    )
