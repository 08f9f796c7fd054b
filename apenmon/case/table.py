"""Columns of numbers that grow along a time axis."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import prod
from mmap import mmap

import numpy as np

from apenmon.core.streams import Floats

_FIRST_CAPACITY = 256
# Little room to spare, as a day of many channels must fit in memory.
_SPARE_SHARE = 1 / 32
_OWN_PAGES_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class Rows:
    """A table as it was at one moment. Nothing that is added or dropped later shows here."""

    times: Floats
    columns: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, name: str) -> Floats:
        """Return a column, which is all NaN if it never held a number."""
        if name in self.columns:
            return self.columns[name]
        return np.broadcast_to(np.nan, len(self.times))

    def part(self, rows: slice) -> "Rows":
        return Rows(self.times[rows], {name: data[rows] for name, data in self.columns.items()})

    def around(self, start_s: float, end_s: float) -> "Rows":
        """Take the rows in a stretch and one to either side, so that lines reach its edges."""
        first, last = np.searchsorted(self.times, (start_s, end_s))
        return self.part(slice(max(0, first - 1), last + 1))


NO_ROWS = Rows(np.empty(0), {})


class Table:
    """A growing table indexed by time in seconds. A column is allocated at its first number.

    A written row is never written again: growing and dropping both move to new
    arrays. So `rows()` needs no copy, and stays valid on another thread.
    """

    def __init__(self, codes: Collection[str] = ()) -> None:
        """`codes` are columns of small whole numbers."""
        self._codes, self._count = codes, 0
        self._times = np.empty(_FIRST_CAPACITY)
        self._columns: dict[str, Floats] = {}
        self._is_exact = True

    def __len__(self) -> int:
        return self._count

    @property
    def last_time(self) -> float:
        return float(self._times[self._count - 1]) if self._count else -np.inf

    @property
    def exact_bytes(self) -> int:
        """Its size in double precision."""
        return 8 * self._count * (1 + len(self._columns))

    def shrink(self) -> None:
        """Keep every column but the times in single precision, from now on."""
        if self._is_exact:
            self._is_exact = False
            self._move(slice(0, self._count))

    def append(self, time_s: float, values: Mapping[str, float]) -> None:
        row = self._count
        if row == len(self._times):
            self._move(slice(0, row))
        # Drawing bisects the times, so they must not go back.
        self._times[row] = max(time_s, self.last_time)
        for name, value in values.items():
            if name not in self._columns and value == value:
                self._columns[name] = self._copy_of(name)
        for name, column in self._columns.items():
            column[row] = values.get(name, np.nan)
        self._count += 1

    def drop_after(self, time_s: float) -> None:
        kept = int(np.searchsorted(self._times[: self._count], time_s, side="right"))
        if kept < self._count:
            self._move(slice(0, kept))

    def revise(self, times: Floats, columns: Mapping[str, Floats]) -> None:
        """Give new values to the rows at these times, which are in order."""
        own = self._times[: self._count]
        sources = np.searchsorted(times, own).clip(0, len(times) - 1)
        rows = np.flatnonzero(times[sources] == own) if len(times) else sources[:0]
        for name, values in columns.items():
            if name in self._columns or np.isfinite(values).any():
                new = self._copy_of(name)
                new[rows] = values[sources[rows]]
                self._columns[name] = new

    def rows(self) -> Rows:
        return Rows(self._times, self._columns).part(slice(0, self._count))

    def _precision(self, name: str) -> type[np.floating]:
        return np.float64 if self._is_exact else np.float16 if name in self._codes else np.float32

    def _copy_of(self, name: str) -> Floats:
        return reallocated(self.rows()[name], slice(None), len(self._times), self._precision(name))

    def _move(self, kept: slice) -> None:
        self._count = kept.stop
        capacity = self._count + max(_FIRST_CAPACITY, int(_SPARE_SHARE * self._count))
        self._times = reallocated(self._times, kept, capacity)
        self._columns = {
            name: reallocated(column, kept, capacity, self._precision(name))
            for name, column in self._columns.items()
        }


def reallocated(
    old: np.ndarray,
    rows: slice | np.ndarray,
    capacity: int,
    precision: type[np.floating] | None = None,
) -> np.ndarray:
    """Make a new array of `capacity` rows that starts with `old[rows]`."""
    kept, shape, dtype = old[rows], (capacity, *old.shape[1:]), np.dtype(precision or old.dtype)
    size = prod(shape) * dtype.itemsize
    # Pages of its own go back to the system with it. On the heap, growing arrays leave holes.
    new = np.ndarray(shape, dtype, mmap(-1, size) if size >= _OWN_PAGES_BYTES else None)
    new[: len(kept)] = kept
    return new
