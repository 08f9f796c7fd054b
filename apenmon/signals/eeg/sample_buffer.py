"""A buffer of the latest samples of several signals, addressed by sample number."""

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats


class SampleBuffer:
    """Rows of samples that keep at least `keep` of those before the latest append.

    Samples are never overwritten, so a window stays valid for as long as it is held.
    """

    def __init__(self, rows: int, keep: int) -> None:
        self.keep = keep
        self.count = 0
        """How many samples each row has been given."""
        self._buffer = np.empty((rows, 0))
        self._first = 0

    def __deepcopy__(self, memo: object) -> "SampleBuffer":
        """Leave behind what the next append would drop, which can be a whole large block."""
        copy = SampleBuffer(len(self._buffer), self.keep)
        copy.count, copy._first = self.count, self.oldest
        copy._buffer = self._buffer[:, self.oldest - self._first : self.count - self._first].copy()
        return copy

    @property
    def oldest(self) -> int:
        """The number of the oldest sample that is sure to be there after the next append."""
        return max(self._first, self.count - self.keep)

    def append(self, samples: Floats) -> None:
        used, added = self.count - self._first, samples.shape[1]
        if used + added > self._buffer.shape[1]:
            kept = min(used, self.keep)
            buffer = np.empty((len(self._buffer), kept + added + self.keep // 4))
            buffer[:, :kept] = self._buffer[:, used - kept : used]
            self._buffer, self._first, used = buffer, self.count - kept, kept
        self._buffer[:, used : used + added] = samples
        self.count += added

    def window(self, row: int | slice, end: int, length: int) -> Floats:
        """A view of the `length` samples before number `end`, or of as many as there are."""
        stop = end - self._first
        return self._buffer[row, max(0, stop - length) : stop]

    def locate(
        self, rows: NDArray[np.int64], ends: NDArray[np.int64], length: int
    ) -> tuple[Floats, NDArray[np.int64]]:
        """All rows as one series, and where in it each whole `window` starts."""
        starts = np.maximum(ends - self._first - length, 0)
        return self._buffer.reshape(-1), rows * self._buffer.shape[1] + starts
