"""Fits the sigmoid Emax model of an effect that falls with a drug's concentration.

Where the record does not determine the parameters, the fit gives a reason and no numbers. The
criteria for that are ours, and are the constants below.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import fdtrc

from apenmon.core.streams import Floats
from apenmon.drugs.effect_site import Exposure
from apenmon.drugs.emax import (
    FLOOR,
    KE0,
    LABELS,
    PARAMETERS,
    Solution,
    effect_fraction,
    predict,
    solve,
)
from apenmon.stats.arguments import as_number, as_series, check_exposure, check_same_length
from apenmon.stats.intervals import Interval, correlation_length, jackknife_margin, t_margin

CONSTANT_CONCENTRATION = "the concentration is constant, or nearly so"
FEWEST_POINTS = 12
SMALLEST_CHANGE = 0.1
"""Of the concentration, as a share of its highest value."""
LEAST_EXPLAINED = 0.25
FEWEST_INDEPENDENT = 10
WIDEST_FACTOR = 2.0
"""A 95 % interval may reach from half the estimate to twice it."""
WIDEST_KE0_ALONE = 1.5
"""The same for a ke0 that is kept although another parameter is loose."""
LOWEST_FLOOR = 0.1
"""Of the largest effect. A lower floor hardly moves the other parameters."""
_FLOOR_P = 0.05
LEAST_NOISE = 0.01
"""Of the largest effect. Else noise-free data would seem to fix even the weakest parameter."""
_LOG_STEP = 1e-6
_NO_FLOOR = 1e-3  # times E0
Record = tuple[Exposure, Floats]
"""One patient's exposure, and the effect at its query times."""


def is_constant(exposures: Sequence[Exposure]) -> bool:
    """Tell whether the concentration changes too little to fit against."""
    # A fast effect site smooths the analyser's noise, which is no change of dose.
    levels = np.concatenate([exposure.ce(ke0=1.0) for exposure in exposures])
    low, high = np.percentile(levels, [1, 99])
    return bool(high - low <= SMALLEST_CHANGE * high)


def reason_not_to_fit(exposures: Sequence[Exposure], effect: Floats) -> str:
    if len(effect) < FEWEST_POINTS:
        count = len(effect)
        few = {0: "no point has", 1: "only 1 point has"}.get(count, f"only {count} points have")
        return f"{few} both an effect and a concentration; {FEWEST_POINTS} are needed"
    if is_constant(exposures):
        return CONSTANT_CONCENTRATION
    if np.ptp(effect) <= 1e-9 * np.abs(effect).max():
        return "the effect is constant"
    if effect.max() <= 0:
        return "the effect is never above 0, which the model needs"
    return ""


class Verdict(NamedTuple):
    """Whether a record determines the parameters."""

    reason: str
    """Why the model is not identified; empty if it is."""
    margins: Floats
    """Half the 95 % interval of the logarithm of each free parameter."""
    keeps_ke0: bool = False
    """Whether ke0 is well determined in spite of the reason."""


def judge(solution: Solution, *, check_widths: bool = True) -> Verdict:
    """Find the 95 % intervals, counting correlated residuals as fewer points, and check them."""
    count, free = solution.jacobian.shape
    unknown = np.full(free, np.nan)
    if solution.explained < LEAST_EXPLAINED:
        return Verdict("the effect does not clearly fall as the concentration rises", unknown)
    independent = _independent_points(solution)
    margins = reach = unknown
    if independent >= FEWEST_INDEPENDENT:
        noise = np.sqrt(np.mean(solution.residuals**2) * count / (independent - free))
        unit_se = _standard_errors(solution.jacobian)
        margins = t_margin(noise, independent - free) * unit_se
        least = t_margin(max(noise, LEAST_NOISE), independent - free)
        reach = least * unit_se
        for distance, extra_squares in solution.local_minima:
            if extra_squares < least**2:
                reach = np.maximum(reach, distance)

    # A floor near 0 has no bound as a ratio. A loose floor shows as a loose C50.
    wide = (reach > np.log(WIDEST_FACTOR)) & (solution.free != FLOOR)
    reason = ""
    if solution.at_bound.any():
        names = listed(solution.free[solution.at_bound])
        reason = f"{names} could not be estimated within any plausible range"
    elif check_widths and independent < FEWEST_INDEPENDENT:
        reason = "the case is too short: it holds too few independent readings"
    elif check_widths and wide.any():
        names = listed(solution.free[wide])
        reason = f"the confidence interval is too wide for {names}"
    keeps_ke0 = not solution.at_bound[KE0] and reach[KE0] <= np.log(WIDEST_KE0_ALONE)
    return Verdict(reason, margins, bool(keeps_ke0))


def levels_off(without: Solution, with_floor: Solution, largest_effect: float) -> bool:
    """Test whether a floor is large enough to matter, and fits better by an F test."""
    degrees = _independent_points(with_floor) - len(with_floor.free)
    if degrees < 2 or with_floor.parameters[FLOOR] < LOWEST_FLOOR * largest_effect:
        return False
    before, after = (float(np.mean(one.residuals**2)) for one in (without, with_floor))
    ratio = max(before - after, 0.0) * degrees / max(after, 1e-12)
    return bool(fdtrc(1, degrees, ratio) < _FLOOR_P)


def _standard_errors(jacobian: Floats) -> Floats:
    """Compute the SE of least-squares estimates, for independent residuals whose SD is 1."""
    _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    return np.sqrt(((axes / np.maximum(singular, 1e-100)[:, None]) ** 2).sum(axis=0))


def listed(parameters: Iterable[int]) -> str:
    names = [LABELS[index] for index in parameters]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _independent_points(solution: Solution) -> float:
    independent = len(solution.residuals) / correlation_length(solution.residuals)
    # The residuals of an exact fit are smooth, but that is no sign of a short record.
    return max(independent, FEWEST_INDEPENDENT) if solution.explained > 0.999 else independent


@dataclass(frozen=True)
class DoseResponse:
    """A fitted model. If the data cannot identify it, `reason` says why and the rest is NaN.

    A ke0 that is well determined is kept even then.
    """

    ke0: float = nan
    """In 1/min."""
    c50: float = nan
    """The concentration of half the fall from E0 to the floor, in the unit of the end-tidal."""
    gamma: float = nan
    e0: float = nan
    """The effect without drug."""
    reason: str = ""
    floor: float = 0.0
    """The effect at an endless concentration: 0 unless it was fitted."""
    intervals: Mapping[str, Interval] = field(default_factory=dict, compare=False)
    """The 95 % interval of each fitted parameter, by its name."""
    warning: str = ""
    """Empty, unless the effect levels off above zero and the floor was not fitted."""

    def predict(self, ce: ArrayLike) -> Floats:
        """Compute the effect at these effect-site concentrations."""
        share = effect_fraction(np.asarray(ce, dtype=np.float64), self.c50, self.gamma)
        return self.floor + (self.e0 - self.floor) * share


def fit_dose_response(
    time_s: ArrayLike,
    end_tidal: ArrayLike,
    effect: ArrayLike,
    *,
    e0: float | None = None,
    floor: bool = False,
) -> DoseResponse:
    """Fit E = E0 (1 - Ce^γ / (C50^γ + Ce^γ)) and the ke0 behind Ce, by least squares.

    Ce is that of `effect_site`. Give `e0` to fix it at an awake baseline. With `floor`, the
    effect falls to a fitted level instead of 0. The intervals allow for correlated residuals.
    The model is that of Bruhn et al., Anesthesiology 92:715, 2000.

    >>> fit_dose_response(range(60), [6.0] * 60, range(60)).reason
    'the concentration is constant, or nearly so'
    """
    record = as_record(time_s, as_series("end_tidal", end_tidal), as_series("effect", effect))
    return fit_exposures([record], None if e0 is None else as_number("e0", e0), floor=floor)


def as_record(time_s: ArrayLike, end_tidal: ArrayLike, effect: ArrayLike) -> Record:
    """Check a user's arrays, in which NaN marks a blank effect or missing gas."""
    times = as_series("time_s", time_s)
    levels = as_series("end_tidal", end_tidal, gaps=True)
    effects = as_series("effect", effect, gaps=True)
    check_same_length(time_s=times, end_tidal=levels, effect=effects)
    check_exposure(times, levels)
    return Exposure.at(times, times, levels), effects


def known_part(record: Record) -> Record:
    exposure, effect = record
    chosen = exposure.known & np.isfinite(effect)
    return exposure.select(chosen), effect[chosen]


def fit_exposures(
    cases: Sequence[Record], e0: float | None = None, *, floor: bool = False, vouched: bool = False
) -> DoseResponse:
    """Fit one pooled model. With several cases, the intervals are by a jackknife over them.

    `vouched` says that one case alone identifies the model. The widths of the intervals are then
    not checked, as they would measure how patients differ rather than uncertainty.
    """
    records = [record for record in map(known_part, cases) if len(record[1])]
    exposures = [exposure for exposure, _ in records]
    effects = np.concatenate([np.empty(0), *(effect for _, effect in records)])
    if reason := reason_not_to_fit(exposures, effects):
        return DoseResponse(reason=reason)
    solution = solve(exposures, effects, e0, floor=floor)
    reason, margins, keeps_ke0 = judge(solution, check_widths=not vouched)
    if len(records) > 1:
        margins = _margins_between_cases(solution, records)
    intervals = parameter_intervals(solution.parameters, solution.free, margins)
    ke0, c50, gamma, baseline, level = solution.parameters.tolist()
    level = reported_floor(level, baseline, intervals)
    if reason and not keeps_ke0:
        return DoseResponse(reason=reason)
    warning = ""
    if not floor:
        other = solve(exposures, effects, e0, floor=True, near=solution.parameters)
        if levels_off(solution, other, float(np.abs(effects).max())):
            warning = floor_warning(other.parameters[FLOOR])
    if reason:
        kept = {"ke0": intervals["ke0"]}
        return DoseResponse(ke0, reason=reason, intervals=kept, warning=warning)
    return DoseResponse(ke0, c50, gamma, e0 or baseline, "", level, intervals, warning)


def reported_floor(level: float, e0: float, intervals: Mapping[str, Interval]) -> float:
    """Report a floor near the limit of the search as 0, which logarithms cannot reach."""
    return 0.0 if intervals.get("floor", (0,))[0] == 0 and level < _NO_FLOOR * e0 else level


def floor_warning(level: float) -> str:
    return (
        f"the effect levels off near {level:.3g}, not at 0, so C50 comes out too high and γ too "
        "low unless the floor is fitted"
    )


def parameter_intervals(
    parameters: Floats, free: NDArray[np.intp], log_margins: Floats
) -> dict[str, Interval]:
    """Make intervals that are symmetric in the logarithm, but for the floor, which may be 0."""
    intervals = {}
    for index, margin in zip(free, log_margins, strict=True):
        factors = np.exp(np.clip([-margin, margin], -100, 100))
        if index == FLOOR:
            factors = np.maximum([1 - margin, 1 + margin], 0)
        low, high = (parameters[index] * factors).tolist()
        intervals[PARAMETERS[index]] = low, high
    return intervals


def _margins_between_cases(solution: Solution, records: Sequence[Record]) -> Floats:
    """Find the margins by a jackknife, in which one Newton step stands for each refit.

    Patients stray far from a pooled curve, so Gauss-Newton's curvature, which ignores the
    residuals, makes ke0's interval too wide. It serves only where the full one has no minimum.
    """
    free, shifts = solution.free, np.exp(_LOG_STEP * np.eye(len(PARAMETERS)))

    def gradient(record: Record, parameters: Floats) -> tuple[Floats, Floats]:
        predicted, jacobian = predict([record[0]], parameters)
        return (predicted - record[1]) @ jacobian[:, free], jacobian[:, free].T @ jacobian[:, free]

    slopes, rough = map(
        np.array, zip(*(gradient(one, solution.parameters) for one in records), strict=True)
    )
    moved = [
        [gradient(one, solution.parameters * shift)[0] for shift in shifts[free]] for one in records
    ]
    full = (np.array(moved) - slopes[:, None]) / _LOG_STEP
    steps = []
    for others in ~np.eye(len(records), dtype=bool):
        curvature = full[others].sum(axis=0)
        if np.linalg.eigvalsh(curvature)[0] <= 0:
            curvature = rough[others].sum(axis=0)
        steps.append(np.linalg.lstsq(curvature, slopes[others].sum(axis=0))[0])
    return np.array([jackknife_margin(column) for column in np.transpose(steps)])
