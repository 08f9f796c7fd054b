"""Decides the rate of a sampled signal, and which columns give its times."""

import math
from dataclasses import dataclass

import numpy as np

from apenmon.core.messages import InputError
from apenmon.formats.text.cells.units import SECONDS_PER
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import SampleCounter, find_counter
from apenmon.formats.text.timing.time_columns import Clock
from apenmon.timing.period import Period, find_period, is_standard, standard_rate

SLOWEST_HZ = 20.0
FASTEST_HZ = 100_000.0

_RATE_TOLERANCE = 0.03
_USUAL_RATE_TOLERANCE = 0.1
_GUESSED_UNITS = ("s", "ms", "µs", "ns")


@dataclass(frozen=True)
class Timing:
    rate: float
    note: str
    clock: Clock | None = None
    """With None, times come from the count of samples."""
    seconds_per: float = 1.0


def find_sample_counter(
    table: Table, clocks: list[Clock]
) -> tuple[SampleCounter | None, list[str]]:
    """The first column that counts rows, unless the times contradict it; and the note on that."""
    timed = [clock.column for clock in clocks if clock.seconds_per]
    for index, column in enumerate(table.columns):
        may_count = column.content == "number" and column.meaning in (None, "counter", "time")
        if may_count and index not in timed and (found := find_counter(index, table.head[index])):
            if timed and found.is_contradicted(table.head[index], table.head[timed[0]]):
                name = table.name(index)
                return None, [f"{name} jumps where the times show no loss, so it is not used."]
            return found, []
    return None, []


def find_timing(
    table: Table,
    clocks: list[Clock],
    counter: SampleCounter | None,
    meta: Metadata,
    asked_rate: float | None,
) -> Timing | None:
    """The rate is the user's, or else the header's, the device's usual one, or the clock's."""
    given = asked_rate or meta.rate
    stated = f"The rate, {given or 0:g} Hz, is from {'--rate' if asked_rate else 'the header'}."
    usual = f"The rate is taken to be {meta.usual_rate or 0:g} Hz, as is usual for this device."
    steadiest = _steadiest_clock(table, clocks, counter)
    if steadiest is None:
        rate = given or meta.usual_rate
        return Timing(rate, stated if given else usual) if rate else None
    period, clock = steadiest
    name = table.name(clock.column)
    unit = None if clock.seconds_per else _guess_unit(period, given)
    seconds_per = clock.seconds_per or SECONDS_PER[unit or "s"]
    rate = standard_rate(period.length * seconds_per, period.uncertainty)
    source = f"{name}, taken to be in {unit}" if unit else name
    measured = Timing(rate, f"The rate, {rate:g} Hz, is from {source}.", clock, seconds_per)

    if given:
        if clock.seconds_per and rate < SLOWEST_HZ <= given / 2:
            return measured  # The rows are a summary of the signal, which the caller refuses.
        if abs(rate / given - 1) <= max(_RATE_TOLERANCE, period.uncertainty):
            return Timing(given, stated, clock, seconds_per)
        return Timing(given, f"{stated} {name} implies {rate:g} Hz instead, so it is not used.")
    tolerance = _USUAL_RATE_TOLERANCE + period.uncertainty
    if meta.usual_rate and abs(rate / meta.usual_rate - 1) < tolerance:
        agreement = "" if rate == meta.usual_rate else f" {name} implies about {rate:.3g} Hz."
        return Timing(meta.usual_rate, usual + agreement, clock, seconds_per)
    if unit not in (None, "s") and not is_standard(rate):
        raise InputError(
            f"{name} ({table.quote_first(clock.column)}) steps by {period.length:.4g} in a unit "
            "that is not given. If these are samples of EEG or ECG, pass --rate."
        )
    if rate >= SLOWEST_HZ and period.uncertainty > _RATE_TOLERANCE:
        raise InputError(
            f"{name} is too uneven to give the rate, which may be near {rate:.0f} Hz. Pass --rate."
        )
    return measured


def _steadiest_clock(
    table: Table, clocks: list[Clock], counter: SampleCounter | None
) -> tuple[Period, Clock] | None:
    """A device's own clock is steadier than the times at which its packets arrived."""
    steps = np.ones(table.head.shape[1])
    if counter:
        counts = table.head[counter.column]
        steps = counter.sample_steps(counts[counter.order(counts)], math.nan)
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
    """The time unit that gives a waveform's rate. Those span a factor of 1000, so only one can."""
    middle_hz = given or 0.99 * SLOWEST_HZ * math.sqrt(1000)
    return min(
        _GUESSED_UNITS,
        key=lambda unit: abs(math.log(period.length * SECONDS_PER[unit] * middle_hz)),
    )
