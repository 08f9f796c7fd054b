"""Gives each row of a sampled signal its time, from the table's clock and counter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from apenmon.core.streams import Chunk, Floats
from apenmon.formats.text.cells.timestamps import DAY_S, UNDATED
from apenmon.formats.text.content.markers import MarkerFinder
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import FARTHEST_SWAP, SampleCounter
from apenmon.formats.text.timing.sampling_rate import Timing
from apenmon.formats.text.timing.time_columns import Clock

_MOST_CELLS_FILLED = 2**18
# Stamps may jump back by seconds and lose nothing.
_RESTART_S = 10.0
_ROWS_TO_BE_SURE = 4


@dataclass(frozen=True, eq=False)
class Rows:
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
    table: Table
    timing: Timing
    counter: SampleCounter | None
    columns: list[int]

    def rows(self, columns: Sequence[int]) -> Iterator[Rows]:
        clock, rate = self.timing.clock, self.timing.rate
        wanted = [clock.column if clock else 0, self.counter.column if self.counter else 0]
        position, last_count, last_lag, shift_s = -1.0, math.nan, 0.0, 0.0
        for block, moved in self._in_order([*wanted, *columns]):
            steps = np.ones(block.shape[1])
            if self.counter:
                steps, last_count = self.counter.sample_steps(block[1], last_count), block[1, -1]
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

    def survey(self, markers: MarkerFinder) -> tuple[float, list[str]]:
        """Go through the rows once. Returns the duration, and notes on what the rows lack."""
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
        notes = [f"{moved:.0f} row(s) are put in the order of {counter}."] if moved else []
        if self.timing.clock and restarts:
            notes.append(
                f"{self.table.name(self.timing.clock.column)} goes back {restarts:.0f} time(s). "
                "What follows is put after a gap, whose true length is unknown."
            )
        if lost:
            notes.append(f"{counter} shows {lost:.0f} lost sample(s), in {losses:.0f} gap(s).")
        return float(end_s), notes

    def _in_order(self, columns: list[int]) -> Iterator[tuple[Floats, int]]:
        """Blocks sorted by the counter, and how many rows moved. The stamps keep their places."""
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
    """The seconds to add from each row on, where the clock goes back and stays back."""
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
