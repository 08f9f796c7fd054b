"""ApEn of the newest samples of a stream."""

import threading
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from apenmon.entropy import arguments
from apenmon.entropy.limits import LARGEST_N
from apenmon.entropy.rules import GRIDS
from apenmon.entropy.window import Window
from apenmon.entropy.workspace import QUERY_SLOT


class Result(NamedTuple):
    """ApEn of one window. What is undefined is NaN."""

    apen: float
    r: float
    """As a fraction of the window's SD."""
    tolerance: float
    """The same, in the samples' unit."""


class SlidingApEn:
    """ApEn of the newest `n` samples, with r following each window's own SD.

    The other arguments are those of `apen`, and each result equals `apen` of that window to
    the last bit. After a short hop the match counts are updated; after a long one they are
    counted again on the kept order.

    >>> sliding = SlidingApEn(n=51, tolerance=3)
    >>> sliding.update([85, 80, 89] * 16) is None
    True
    >>> round(sliding.update([85, 80, 89]).apen, 9)
    -1.0997e-05
    """

    def __init__(
        self,
        n: int = 1024,
        m: int = 2,
        r: float | str = "max",
        *,
        tolerance: float | None = None,
        definition: str = "pincus",
        delay: int = 1,
    ) -> None:
        m, delay = arguments.check_m(m), arguments.check_delay(delay)
        n = arguments.check_integer("n", n, m * delay + 2, LARGEST_N)
        self._r, self._tolerance = arguments.check_r_and_tolerance(r, tolerance, m)
        if tolerance is None:
            arguments.warn_of_large_r(self._r)
        grid = GRIDS.get(str(self._r), ()) if tolerance is None else ()
        definition = arguments.check_definition(definition)
        self._window = Window(n, m, definition, delay=delay, grid_points=len(grid))
        self._result: Result | None = None
        is_fixed = tolerance is None and not isinstance(self._r, str)
        self._short_hop = self._window.work.short_hop if is_fixed else 0
        # The kernels run without the GIL, and two at once would overrun the arrays.
        self._lock = threading.Lock()

    def update(self, samples: ArrayLike) -> Result | None:
        """Take any number of new samples. Returns None until `n` have come.

        A call that raises `ValueError` changes nothing.
        """
        new = arguments.as_series("samples", samples)
        window = self._window
        with self._lock:
            if 0 < len(new) <= self._short_hop and self._result is not None:
                values = window.slide("samples", new, self._r)  # type: ignore[arg-type]
                # `Result(...)` would add a twentieth to the time.
                self._result = tuple.__new__(Result, values)
                return self._result
            if len(new):
                window.push("samples", new)
                self._result = None
            if self._result is None and window.filled == window.n:
                self._result = Result(*window.evaluate(self._r, self._tolerance))
            return self._result

    def apen_at(self, r: float) -> float:
        """ApEn of the current window at another fraction of its SD; NaN until it is full."""
        r = arguments.check_distance("r", r)
        arguments.warn_of_large_r(r)
        with self._lock:
            tolerance = r * self._window.sd
            if self._result is not None and tolerance == self._result.tolerance:
                return self._result.apen
            return self._window.apen_within(tolerance, QUERY_SLOT)

    def reset(self) -> None:
        """Forget all samples, as after a gap in the signal."""
        with self._lock:
            self._window.clear()
            self._result = None

    def __getstate__(self) -> dict[str, Any]:
        # Results depend on the window's samples alone, so a copy needs nothing else.
        window = self._window
        with self._lock:
            samples = window.contents()
        return {
            "n": window.n,
            "m": window.m,
            "r": self._r,
            "tolerance": self._tolerance,
            "definition": window.definition,
            "delay": window.delay,
            "samples": samples,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        options = dict(state)
        samples = options.pop("samples")
        SlidingApEn.__init__(self, **options)
        if len(samples):
            self._window.push("samples", samples)
