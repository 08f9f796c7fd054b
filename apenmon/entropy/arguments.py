"""Validates the arguments of the ApEn functions. Each error gives the value and the limit."""

import math
import operator
import sys
import warnings
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from apenmon.entropy.limits import (
    DEFINITIONS,
    FORMULA_M_RANGES,
    LARGEST_DELAY,
    LARGEST_M,
    LARGEST_N,
    RULES,
    is_large_r,
)

_FLOAT64 = np.dtype(np.float64)


def check_integer(name: str, value: Any, lowest: int, highest: int) -> int:
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or not lowest <= number <= highest:
        raise ValueError(f"{name} = {value!r} must be a whole number from {lowest} to {highest:,}")
    return number


def check_m(m: object) -> int:
    return check_integer("m", m, 1, LARGEST_M)


def check_delay(delay: object) -> int:
    return check_integer("delay", delay, 1, LARGEST_DELAY)


def check_length(n: int, shortest: int, where: str = "") -> None:
    if not shortest <= n <= LARGEST_N:
        raise ValueError(f"x has {n:,} samples{where}; it needs from {shortest} to {LARGEST_N:,}")


def check_definition(definition: object) -> str:
    if not isinstance(definition, str) or definition not in DEFINITIONS:
        raise ValueError(f"definition = {definition!r} must be one of {', '.join(DEFINITIONS)}")
    return definition


def check_distance(name: str, value: Any) -> float:
    """Validate a fraction of the SD, or an absolute tolerance."""
    if type(value) is float and 0 <= value < math.inf:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value < math.inf:
        raise ValueError(f"{name} = {value!r} must be a finite number, 0 or above")
    return float(value)


def check_rule(name: str, rule: object, m: int | None) -> str:
    """Validate a rule's name, and that it covers `m` if that is given."""
    if not isinstance(rule, str) or rule not in RULES:
        other = "a fraction of the SD or " if name == "r" else ""
        raise ValueError(f"{name} = {rule!r} must be {other}one of {', '.join(RULES)}")
    covered = FORMULA_M_RANGES.get(rule)
    if covered and m is not None and m not in covered:
        raise ValueError(f"the rule {rule} needs m from {covered[0]} to {covered[-1]}, not {m}")
    return rule


def check_r_and_tolerance(r: object, tolerance: object, m: int) -> tuple[float | str, float | None]:
    """Validate both. An absolute `tolerance`, if given, takes the place of `r`."""
    absolute = None if tolerance is None else check_distance("tolerance", tolerance)
    if isinstance(r, str):
        return check_rule("r", r, m if absolute is None else None), absolute
    if r is None and absolute is not None:
        return 0.0, absolute
    return check_distance("r", r), absolute


def warn_of_large_r(r: float | str, calls_up: int = 1) -> None:
    """Warn the program that passed this r, if it is huge. The commands say so in a notice."""
    if not is_large_r(r):
        return
    if not sys._getframe(calls_up + 1).f_globals.get("__name__", "").startswith("apenmon."):
        warnings.warn(
            f"r = {r:g} means {r:g} times the SD, so nearly all templates match. For an absolute "
            f"distance, as other libraries take r, use tolerance={r:g} in apen or sampen.",
            stacklevel=calls_up + 2,
        )


def as_series(name: str, values: Any) -> NDArray[np.float64]:
    """Convert one number or a sequence of them to float64, copying only if that is needed."""
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype is _FLOAT64:
        return values
    if isinstance(values, float):
        return np.array((values,))
    array = as_array(name, values)
    if array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}; it must have one dimension")
    return array.astype(np.float64, copy=False)


def as_array(name: str, values: Any) -> NDArray:
    """Convert to an array of real numbers with one dimension or more, in their own type."""
    if hasattr(values, "get_data"):  # MNE's Epochs, Evoked or Raw
        values = values.get_data()
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has {np.ma.count_masked(values)} masked values; it may have none")
    try:
        array = np.asarray(values)
        if array.dtype == object and all(isinstance(item, Real) for item in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a sequence of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds values of type {array.dtype}; it needs real numbers")
    return np.atleast_1d(array)


def check_finite(name: str, values: NDArray[np.float64]) -> None:
    if not np.isfinite(values).all():
        refuse_non_finite(name, values)


def refuse_non_finite(name: str, values: NDArray[np.float64]) -> NoReturn:
    at = np.unravel_index(np.isfinite(values).argmin(), values.shape)
    place = ", ".join(map(str, at))
    raise ValueError(f"{name}[{place}] is {values[at]}; every sample must be finite")
