"""Decides the rate of a sampled signal, and which columns give its times."""

import math
from dataclasses import dataclass

import numpy as np

from apenmon.core.errors import InputError
from apenmon.formats.text.cells.units import SECONDS_PER
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import SampleCounter, find_counter
from apenmon.formats.text.timing.period import Mask, Period, find_period, is_standard, standard_rate
from apenmon.formats.text.timing.time_columns import Clock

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


def find_sample_counter(table: Table, clocks: list[Clock]) -> SampleCounter | None:
    """The first column that counts rows. A column headed as time may be one too."""
    timed = {clock.column for clock in clocks if clock.seconds_per}
    for index, column in enumerate(table.columns):
        may_count = column.content == "number" and column.meaning in (None, "counter", "time")
        if may_count and index not in timed and (found := find_counter(index, table.head[index])):
            return found
    return None


def find_timing(
    table: Table,
    clocks: list[Clock],
    counter: SampleCounter | None,
    is_sample: Mask,
    given: tuple[float, str] | None,
    usual_rate: float | None,
) -> Timing | None:
    """Choose the rate. `given` is a rate in Hz and its source; `is_sample` masks `table.head`."""
    steps = is_sample.astype(np.float64)
    if counter:
        counts = table.head[counter.column]
        steps *= counter.sample_steps(counts[counter.order(counts)], math.nan)
    rows = steps > 0
    periods = [
        (period, clock)
        for clock in clocks
        if not (counter and counter.column == clock.column)
        and (period := find_period(table.head[clock.column][rows], np.cumsum(steps)[rows]))
    ]
    usual = f"The rate is taken to be {usual_rate or 0:g} Hz, as is usual for this device."
    if not periods and given:
        return Timing(given[0], f"The rate, {given[0]:g} Hz, is from {given[1]}.")
    if not periods:
        return Timing(usual_rate, usual) if usual_rate else None
    # A device's own clock is steadier than the times at which its packets arrived.
    period, clock = min(
        periods, key=lambda pair: (not pair[1].seconds_per, round(pair[0].jitter, 1))
    )
    name = table.name(clock.column)
    unit = None if clock.seconds_per else _guess_unit(period, given)
    seconds_per = clock.seconds_per or SECONDS_PER[unit or "s"]
    rate = standard_rate(period.length * seconds_per, period.uncertainty)
    tolerance = _USUAL_RATE_TOLERANCE + period.uncertainty
    if usual_rate and not given and abs(rate / usual_rate - 1) < tolerance:
        agreement = "" if rate == usual_rate else f" {name} implies about {rate:.3g} Hz."
        return Timing(usual_rate, usual + agreement, clock, seconds_per)
    if not given and unit not in (None, "s") and not is_standard(rate):
        raise InputError(
            f"{name} ({table.quote_first(clock.column)}) steps by {period.length:.4g} in a unit "
            "that is not given. If these are samples of EEG or ECG, pass --rate."
        )
    if not given and rate >= SLOWEST_HZ and period.uncertainty > _RATE_TOLERANCE:
        raise InputError(
            f"{name} is too uneven to give the rate, which may be near {rate:.0f} Hz. Pass --rate."
        )
    source = f"{name}, taken to be in {unit}" if unit else name
    if not given or (clock.seconds_per and rate < SLOWEST_HZ <= given[0] / 2):
        return Timing(rate, f"The rate, {rate:g} Hz, is from {source}.", clock, seconds_per)
    note = f"The rate, {given[0]:g} Hz, is from {given[1]}"
    if abs(rate / given[0] - 1) <= max(_RATE_TOLERANCE, period.uncertainty):
        return Timing(given[0], f"{note}.", clock, seconds_per)
    return Timing(given[0], f"{note}. {name} implies {rate:g} Hz instead, so it is not used.")


def _guess_unit(period: Period, given: tuple[float, str] | None) -> str:
    """The time unit that gives a waveform's rate. Those span a factor of 1000, so only one can."""
    middle_hz = given[0] if given else 0.99 * SLOWEST_HZ * math.sqrt(1000)
    return min(
        _GUESSED_UNITS,
        key=lambda unit: abs(math.log(period.length * SECONDS_PER[unit] * middle_hz)),
    )


def check_rate(timing: Timing) -> None:
    if timing.rate > FASTEST_HZ:
        raise InputError(f"{timing.note} The limit is {FASTEST_HZ:g} Hz. Pass the true --rate.")
