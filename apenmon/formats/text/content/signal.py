"""Makes a recording of a table that holds a regularly sampled signal."""

from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Hints, Recording, Stream, Track
from apenmon.formats.text.content.markers import MarkerFinder
from apenmon.formats.text.content.samples import SampleReader
from apenmon.formats.text.content.signal_channels import describe_channels
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.sampling_rate import (
    FASTEST_HZ,
    SLOWEST_HZ,
    Timing,
    find_sample_counter,
    find_timing,
)
from apenmon.formats.text.timing.time_columns import Clock, start_time


def read_signal(
    name: str, table: Table, clocks: list[Clock], meta: Metadata, hints: Hints
) -> Recording:
    channels, channel_notes = describe_channels(table, clocks, meta, hints)
    if not channels:
        raise InputError("It has times, but no column of samples. Export the signal with them.")
    counter, counter_notes = find_sample_counter(table, clocks)
    timing = _require_waveform(
        find_timing(table, clocks, counter, meta, hints.rate), table, channels, meta
    )
    samples = SampleReader(table, timing, counter, list(channels))
    finder = MarkerFinder(table)
    duration_s, row_notes = samples.survey(finder)
    stream = Stream(name, timing.rate, tuple(channels.values()), exact_times=timing.clock is None)
    started = start_time(clocks, timing.clock or clocks[0]) if clocks else None
    signals = [index for index, channel in channels.items() if channel.role != "other"]
    used = [clock.column for clock in clocks] + (signals or list(channels))
    notes = [timing.note, *channel_notes, *counter_notes, *row_notes]
    notes += table.unreadable_notes(used) + finder.notes
    tracks = (Track(stream, samples.read),)
    return Recording(
        name, tracks, duration_s, finder.markers, tuple(notes), started or meta.started
    )


def _require_waveform(
    timing: Timing | None, table: Table, channels: dict[int, Channel], meta: Metadata
) -> Timing:
    """The timing, if it is that of a waveform. Otherwise, says what the table holds instead."""
    meanings = {table.columns[index].meaning: index for index in reversed(channels)}
    signals = [at for at, channel in channels.items() if channel.role in (None, "eeg", "ecg")]
    is_trend = not signals and bool({"gas", "heart rate"} & meanings.keys())
    if timing is not None and timing.rate >= SLOWEST_HZ and not is_trend:
        if timing.rate > FASTEST_HZ:
            raise InputError(f"{timing.note} The limit is {FASTEST_HZ:g} Hz. Pass the true --rate.")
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
    raise InputError(
        f"It has {timing.rate:.2g} row(s) a second, which is too slow to be EEG or ECG: a waveform "
        f"needs a rate of at least {SLOWEST_HZ:g} Hz. {meta.advice_if_slow}"
    )
