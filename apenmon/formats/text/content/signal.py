"""Makes a recording of a table that holds a regularly sampled signal."""

import numpy as np

from apenmon.core.errors import InputError
from apenmon.core.streams import Channel, Hints, Recording, Stream, Track
from apenmon.formats.text.content.markers import MarkerFinder
from apenmon.formats.text.content.samples import SampleReader, is_sample_row
from apenmon.formats.text.content.signal_channels import describe_channels
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.sampling_rate import (
    SLOWEST_HZ,
    Timing,
    check_rate,
    find_sample_counter,
    find_timing,
)
from apenmon.formats.text.timing.time_columns import Clock, start_time
from apenmon.labels.words import has_words, words


def read_signal(
    name: str, table: Table, clocks: list[Clock], meta: Metadata, hints: Hints
) -> Recording:
    counter = find_sample_counter(table, clocks)
    channels, notes = describe_channels(table, clocks, meta, hints)
    if not channels:
        raise InputError("It has times, but no column of samples. Export the signal with them.")
    stamps = [table.head[clock.column] for clock in clocks if clock.seconds_per][:1]
    if counter and stamps and counter.is_contradicted(table.head[counter.column], stamps[0]):
        notes.append(
            f"{table.name(counter.column)} jumps where the times show no loss, so it is not used."
        )
        counter = None
    events = [at for at, one in enumerate(table.columns) if words(one.column.label) == "elements"]
    signals = [index for index, channel in channels.items() if channel.role != "other"]
    event_check = [events[-1], *signals[:2], next(iter(channels))] if events and signals else []
    given = (hints.rate, "--rate") if hints.rate else meta.rate and (meta.rate, "the header")
    is_sample = is_sample_row(table.head[event_check])
    timing = find_timing(table, clocks, counter, is_sample, given or None, meta.usual_rate)
    timing = _require_waveform(timing, table, channels)
    samples = SampleReader(table, timing, counter, list(channels), event_check)

    finder = MarkerFinder(table)
    end_s = lost = losses = moved = restarts = 0.0
    for rows in samples.rows(finder.columns):
        finder.push(rows.times, rows.values)
        last_s = min(rows.times[-1], np.median(rows.times[-3:]) + 1)
        # The samples of a packet share the stamp of its first.
        in_packet = int(np.count_nonzero(rows.times[rows.is_sample] == last_s))
        end_s = max(end_s, last_s + max(0, in_packet - 1) / timing.rate)
        lost, losses = lost + rows.lost.sum(), losses + np.count_nonzero(rows.lost)
        moved, restarts = moved + rows.moved, restarts + rows.restarts
    if counter and moved:
        notes.append(f"{moved:.0f} row(s) are put in the order of {table.name(counter.column)}.")
    if timing.clock and restarts:
        notes.append(
            f"{table.name(timing.clock.column)} goes back {restarts:.0f} time(s). What follows is "
            "put after a gap, whose true length is unknown."
        )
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


def _require_waveform(timing: Timing | None, table: Table, channels: dict[int, Channel]) -> Timing:
    meanings = {table.columns[index].meaning: index for index in reversed(channels)}
    signals = [at for at, channel in channels.items() if channel.role in (None, "eeg", "ecg")]
    is_trend = not signals and bool({"gas", "heart rate"} & meanings.keys())
    if timing is not None and timing.rate >= SLOWEST_HZ and not is_trend:
        check_rate(timing)
        return timing
    if "gas" in meanings and (table.layout.is_trend or not {"eeg", "ecg"} & meanings.keys()):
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
