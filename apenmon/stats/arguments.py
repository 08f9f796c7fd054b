"""Validates the arguments of the pharmacology functions."""

from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from apenmon.core.streams import Floats


def as_series(name: str, values: ArrayLike, *, gaps: bool = False) -> Floats:
    """Copy into a one-dimensional array. With `gaps`, NaN stands for whatever is not finite."""
    try:
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError(f"found {np.asarray(values).dtype}")
        series = np.ma.filled(np.ma.array(values, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if series.ndim != 1:
        raise ValueError(f"{name} must have 1 dimension, not shape {series.shape}")
    missing = ~np.isfinite(series)
    if missing.any() and not gaps:
        index = int(missing.argmax())
        raise ValueError(f"{name}[{index}] is {series[index]}; every value must be finite")
    series[missing] = np.nan
    return np.ascontiguousarray(series)


def as_number(name: str, value: float, *, zero: bool = False) -> float:
    """Check for a finite number above 0, or from 0 with `zero`."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not isfinite(number) or number < 0 or (number == 0 and not zero):
        limit = "of 0 or more" if zero else "above 0"
        raise ValueError(f"{name} must be a finite number {limit}, not {value!r}")
    return number


def check_same_length(**series: Floats) -> None:
    if len({len(values) for values in series.values()}) > 1:
        found = ", ".join(f"{name} has {len(values)}" for name, values in series.items())
        raise ValueError(f"the lengths must be equal, but {found}")


def check_exposure(time_s: Floats, values: Floats, name: str = "end_tidal") -> None:
    check_same_length(time_s=time_s, **{name: values})
    backward = np.flatnonzero(np.diff(time_s) < 0)
    if len(backward):
        index = int(backward[0]) + 1
        raise ValueError(
            f"time_s must never fall, but time_s[{index}] is {time_s[index]:g} "
            f"after {time_s[index - 1]:g}"
        )
    negative = np.flatnonzero(values < 0)
    if len(negative):
        index = int(negative[0])
        raise ValueError(f"{name}[{index}] is {values[index]:g}; it must be 0 or more")
