"""Fits one case's dose-response, for the window, the case's report and the study alike.

The model is Bruhn's, in `drugs.dose_response`. Two steps before it are ours. Each smoothed value is
dated at the middle of the signal behind it, as its lag would pass for a slower ke0. And values that
are compensated for burst suppression are not fitted, as one sigmoid cannot follow their fall.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, nan
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.case.readings import Readings
from apenmon.case.results import GAS_ORIGINS, Results
from apenmon.case.table import Rows
from apenmon.core.messages import Message
from apenmon.core.plan import GasPlan
from apenmon.core.streams import Floats
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.dose_response import DoseResponse, Record, fit_exposures
from apenmon.drugs.doses import DRUGS
from apenmon.drugs.effect_site import LONGEST_INTERPOLATED_S, Exposure, interpolate_gas
from apenmon.drugs.gas import agents_in
from apenmon.eeg.depth import FITTED_SETTINGS
from apenmon.pipeline.settings import Settings, override_keys
from apenmon.stats.trailing import trailing_means

Baseline = tuple[float | None, Literal["fitted", "awake", "given"]]
"""E0, unless it is to be fitted, and where it comes from."""
FITTED_BASELINE: Baseline = (None, "fitted")
_TRACE_MAC = 0.2
_WASHED_OUT_MAC = 0.05
_STEP_S = 1.0
_SPARSE_GAS_S = 12.0
_LONGEST_LEAD_IN_S = 6 * 3600.0
_NO_DELAY_KE0 = 600.0


class Series(NamedTuple):
    """An indicator's smoothed values, one for each reading, with their times in seconds."""

    values: Floats
    time_s: Floats
    centre_s: Floats
    """The middle of the signal behind each value."""
    suppressed: NDArray[np.bool_]
    """Whether that signal holds suppression for which the value is compensated."""


class Smoother:
    """Smooths each indicator as the monitor smooths its trend. It is blank where the trend is."""

    def __init__(self, readings: Readings, settings: Settings, since_s: float = -inf) -> None:
        """Only the readings after `since_s` count."""
        self._readings, time_s = readings, readings.time_s
        self._settings, self._since_s = settings, since_s
        self._counted = time_s > since_s
        self._window_s = settings.section_for(readings.kind).trend_s
        self._source = np.arange(len(readings))
        self._complete = self._counted
        self._is_centred = readings.kind == "eeg" and settings.eeg.trend_centred
        if self._is_centred:
            # A centred mean is the trailing mean of half a window later.
            ahead_s = time_s + self._window_s / 2 - 1e-6
            self._source = np.maximum(np.searchsorted(time_s, ahead_s) - 1, self._source)
            hop_s = settings.eeg.hop / settings.eeg.rate_hz
            self._complete = self._counted & (ahead_s - time_s[self._source] <= hop_s)
        self._middle_s = time_s - readings.length_s / 2
        self._trend = self._aligned(readings["trend"])
        suppressed = (readings.quality == "suppressed") & settings.eeg.compensate
        self.trend = Series(
            self._trend, time_s, self._smooth(self._middle_s), self._smooth(suppressed) > 0
        )

    def series(self, key: str) -> Series:
        """Give the series of a column of the readings."""
        if key == "trend":
            return self.trend
        values = self._readings[key]
        if key != "depth_index":
            return self.trend._replace(values=self._smooth(values))
        # The index has a window of its own, and reads blinking epochs as well as clean ones.
        read = self._readings.usable | np.isfinite(values)
        centre_s, suppressed = (
            self._trailing(column, read, FITTED_SETTINGS.trend_s)
            for column in (self._middle_s, self._readings.quality == "suppressed")
        )
        return Series(values, self._readings.time_s, centre_s, suppressed > 0)

    def both(self, key: str) -> tuple[Series, Series]:
        """Give that series, and one whose means hold nothing from after their time."""
        usual = self.series(key)
        return usual, self._uncentred.series(key) if self._is_centred else usual

    @cached_property
    def _uncentred(self) -> "Smoother":
        settings = override_keys(self._settings, {"eeg.trend_centred": False})
        return Smoother(self._readings, settings, self._since_s)

    def _smooth(self, values: np.ndarray) -> Floats:
        means = self._trailing(values, self._readings.usable, self._window_s)
        return np.where(np.isfinite(self._trend), self._aligned(means), nan)

    def _trailing(self, values: np.ndarray, used: NDArray[np.bool_], window_s: float) -> Floats:
        counted = np.where(used & self._counted, values, nan)
        return trailing_means(self._readings.time_s, counted, window_s)

    def _aligned(self, trailing: Floats) -> Floats:
        return np.where(self._complete, trailing[self._source], nan)


@dataclass(frozen=True)
class FitDrug:
    """The drug that a fit is against."""

    name: str
    unit: str
    driver: str
    """The concentration that the effect site follows: "end-tidal" or "plasma"."""
    ke0: float
    """In 1/min: the literature's, for when the fit finds none."""
    label: str = ""
    """"modelled, Eleveld, not for dosing"; empty for a gas, which is measured."""
    others: tuple[str, ...] = field(default=(), compare=False)
    """The drugs that were given too, which the fit ignores."""

    @property
    def is_volatile(self) -> bool:
        return self.name in AGENTS

    @property
    def driver_axis(self) -> str:
        return f"{self.driver.capitalize()} ({self.unit})"

    def __str__(self) -> str:
        ignored = f", ignoring {' and '.join(self.others)}" if self.others else ""
        return f"{self.name} ({self.label}){ignored}" if self.label else self.name + ignored


@dataclass(frozen=True, eq=False)
class Response:
    """An indicator's values paired with the concentration, and the dose-response fit."""

    exposure: Exposure
    effect: Floats
    fitted: NDArray[np.bool_]
    """Which points enter the fit: those without burst suppression."""
    fit: DoseResponse
    baseline: float | None
    baseline_source: str
    ke0: float
    """In 1/min: the fitted value, or else that of the literature."""

    @property
    def ce(self) -> Floats:
        return self.exposure.ce(self.ke0)

    @property
    def record(self) -> Record:
        """The points that enter the fit."""
        return self.exposure.select(self.fitted), self.effect[self.fitted]

    @property
    def r2(self) -> float:
        return r_squared(self.fit, [self])

    @property
    def is_extrapolated(self) -> bool:
        return is_extrapolated(self.fit, [self])


def is_extrapolated(fit: DoseResponse, responses: Sequence[Response]) -> bool:
    """Tell whether C50 lies outside the effect-site concentrations that were fitted."""
    if fit.reason:
        return False
    ce = np.concatenate([response.record[0].ce(fit.ke0) for response in responses])
    return not ce.min() <= fit.c50 <= ce.max()


def r_squared(fit: DoseResponse, responses: Sequence[Response]) -> float:
    """Compute the fraction of the variance of the effects that the fit explains."""
    if fit.reason:
        return nan
    records = [response.record for response in responses]
    effect = np.concatenate([effect for _, effect in records])
    ce = np.concatenate([exposure.ce(fit.ke0) for exposure, _ in records])
    return 1 - float(np.mean((fit.predict(ce) - effect) ** 2) / effect.var())


@dataclass(frozen=True, eq=False)
class Driver:
    """What drives the effect site: a gas's end-tidal concentration, or a drug's in plasma."""

    drug: FitDrug
    time_s: Floats
    concentration: Floats
    left_out: tuple[Floats, NDArray[np.bool_]] | None = None
    """Times, and whether the effect from each until the next cannot be put down to this drug."""

    def at(self, times_s: Floats) -> Exposure:
        exposure = Exposure.at(times_s, self.time_s, self.concentration)
        if self.left_out is None:
            return exposure
        from_s, is_left_out = self.left_out
        rows = (np.searchsorted(from_s, times_s, "right") - 1).clip(0)
        return replace(exposure, known=exposure.known & ~is_left_out[rows])

    def fit(
        self, series: Series, baseline: Baseline = FITTED_BASELINE, *, floor: bool = False
    ) -> Response:
        """Pair an indicator's values with the concentration, and fit the model to them."""
        dated = np.isfinite(series.values + series.centre_s)
        exposure = self.at(series.centre_s[dated])
        known = exposure.known
        effect, fitted = series.values[dated][known], ~series.suppressed[dated][known]
        exposure = exposure.select(known)
        fit = fit_exposures([(exposure.select(fitted), effect[fitted])], baseline[0], floor=floor)
        ke0 = self.drug.ke0 if np.isnan(fit.ke0) else fit.ke0
        return Response(exposure, effect, fitted, fit, *baseline, ke0)


def find_driver(
    results: Results,
    readings: Readings,
    settings: Settings,
    notes: list[Message],
    *,
    gas: GasPlan | None = None,
    hold_gas: bool = False,
) -> Driver | None:
    """Choose the drug to fit against, and add to `notes` what a reader must know of that."""
    course, levels = results.drugs, results.gas()
    if gas and not {"et", "mac"} & levels.columns.keys():
        template = "{label} holds no possible value. Check {--agent} and {--gas-unit}."
        notes.append(Message("impossible_gas", template, label=gas.label))
    until_s = float(readings.time_s[-1]) if len(readings) else 0.0
    drug = _choose_fit_drug(course, levels, settings, until_s)
    if drug is None:
        if settings.drugs.fit or course.drugs or levels.columns.keys() & {"et", "mac"}:
            why = why_no_driver(results, settings)
            notes.append(Message("no_fit", "Nothing is fitted, as there is {why}.", why=why))
        return None
    if drug.others:
        template = "The fits use {drug}. Choose with {--fit-drug}."
        notes.append(Message("two_drugs", template, drug=str(drug)))
    if drug.is_volatile:
        series = _gas_series(levels, drug.name, notes, hold=hold_gas)
        return Driver(drug, *series, (levels.times, _not_alone(levels, drug.name, notes)))
    return Driver(drug, *_driving_series(course, drug, until_s))


def why_no_driver(results: Results, settings: Settings) -> Message:
    """Say what is missing, when `find_driver` finds nothing."""
    course, levels = results.drugs, results.gas()
    wanted = _wanted_drug(course, levels, settings)
    if wanted == "volatile":
        if "et" in levels.columns:
            return Message("no_agent", "no name for the volatile agent: see {--agent}")
        if "mac" in levels.columns:
            return Message("only_mac", "only MAC, and vol% needs both {--agent} and {--age}")
        return Message("no_gas", "no end-tidal concentration")
    why = course.problem(wanted)
    return Message("no_drug", "no {drug} concentration: {why}", drug=wanted, why=why)


def volatile_mac_at(results: Results, time_s: Floats) -> Floats:
    """Sum the agents' effect sites in MAC at 40. Where one is blank, its end-tidal stands in."""
    levels = results.gas()
    if not len(levels):
        return np.zeros(len(time_s))
    total = np.where(np.isnan(levels["et"]), np.nan_to_num(levels["mac"]), 0.0)
    for agent in agents_in(levels.columns):
        et, ce = _in_mac(levels, "et", agent), _in_mac(levels, "ce", agent)
        total += np.nan_to_num(np.where(np.isnan(ce), et, ce))
    return np.interp(time_s, levels.times, total, left=0.0)


def main_agent(levels: Rows) -> str:
    """Name the agent of which most was given, in MAC × time. Empty if none has a name."""
    held_s = np.diff(levels.times, append=levels.times[-1:])
    named = filter(None, agents_in(levels.columns))
    return max(named, key=lambda name: np.nansum(_in_mac(levels, "et", name) * held_s), default="")


def _in_mac(levels: Rows, column: str, agent: str) -> Floats:
    """Give an agent's "et" or "ce" in MAC at 40. An unnamed agent counts as the most potent."""
    possible = [AGENTS[agent]] if agent else AGENTS.values()
    return levels[f"{column} {agent}"] / min(one.mac_at_40 for one in possible)


def _agents_given(levels: Rows) -> list[str]:
    agents = agents_in(levels.columns)
    return [agent for agent in agents if np.any(_in_mac(levels, "et", agent) > _TRACE_MAC)]


def _wanted_drug(course: DrugCourse, levels: Rows, settings: Settings) -> str:
    """By default the volatile agent if more than a trace of one was given, else propofol."""
    is_intravenous = "propofol" in course.drugs and not _agents_given(levels)
    return settings.drugs.fit or ("propofol" if is_intravenous else "volatile")


def _choose_fit_drug(
    course: DrugCourse, levels: Rows, settings: Settings, until_s: float
) -> FitDrug | None:
    wanted = _wanted_drug(course, levels, settings)
    if wanted == "volatile":
        if not (agent := main_agent(levels)):
            return None
        ke0 = settings.gas.ke0 or AGENTS[agent].ke0
        return FitDrug(agent, "vol%", "end-tidal", ke0, others=tuple(course.drugs))
    gases = (agent or "a volatile agent" for agent in _agents_given(levels))
    others = tuple(name for name in (*gases, *course.drugs) if name != wanted)
    if course.problem(wanted):
        return None
    pump = course.sources.pumps.get(wanted)
    if pump is None:
        driver, ke0 = "plasma", course.ke0(wanted) or _NO_DELAY_KE0
    elif pump.cp is None:
        driver, ke0 = "pump's effect site", _NO_DELAY_KE0
    else:
        driver, ke0 = "plasma", _pump_ke0(course, wanted, until_s)
    return FitDrug(wanted, DRUGS[wanted].unit, driver, ke0, course.label(wanted), others)


def _not_alone(levels: Rows, agent: str, notes: list[Message]) -> NDArray[np.bool_]:
    """Mark the rows where another agent acts too, or this one's effect site is not yet known."""
    left_out = ~np.logical_or.accumulate(np.isfinite(levels[f"ce {agent}"]) | (levels["et"] == 0))
    for other in _agents_given(levels):
        if other != agent:
            acting = np.fmax(_in_mac(levels, "et", other), _in_mac(levels, "ce", other))
            left_out |= acting > _WASHED_OUT_MAC
            template = "The fits use {agent}, and leave out the time in which {other} acted."
            notes.append(Message("two_agents", template, agent=agent, other=other or "another"))
    return left_out


def _gas_series(
    levels: Rows, agent: str, notes: list[Message], *, hold: bool
) -> tuple[Floats, Floats]:
    """Give the end-tidal concentration, with sparse measured values joined unless they `hold`."""
    measured, typed = (levels["origin"] == GAS_ORIGINS.index(key) for key in ("measured", "typed"))
    intervals = np.diff(levels.times[measured])
    if len(intervals) and (usual_s := float(np.median(intervals))) > _SPARSE_GAS_S:
        template = "The gas has a value only every {usual_s:.0f} s, " + (
            "and each holds until the next. If the concentration changed between them, ke0 comes "
            "out too high."
            if hold or usual_s > LONGEST_INTERPOLATED_S
            else "and is interpolated between them. If they are settings, study the case with "
            "{--hold-gas}."
        )
        notes.append(Message("sparse_gas", template, usual_s=usual_s))
    times, own = levels.times, levels[f"et {agent}"]
    percent = np.where(np.isnan(own) & (levels["et"] == 0), 0.0, own)
    first = int(np.isfinite(percent).argmax())
    washes_in = levels[f"ce {agent}"][first] == 0 < percent[first]
    first_s = times[first]
    if not hold:
        times, percent = interpolate_gas(times, percent, measured, typed)
    if washes_in:
        # The model starts in equilibrium with its first value, so that must be 0.
        later = times >= first_s
        return np.append(first_s - 1e-3, times[later]), np.append(0.0, percent[later])
    return times, percent


def _driving_series(course: DrugCourse, drug: FitDrug, until_s: float) -> tuple[Floats, Floats]:
    """Sample an intravenous drug's `driver`, each value holding until the next time."""
    doses = (*course.sources.doses, *course.entered)
    first_s = min((dose.time_s for dose in doses if dose.drug == drug.name), default=0.0)
    start_s = np.floor(np.clip(first_s, -_LONGEST_LEAD_IN_S, 0.0)) - _STEP_S
    time_s = np.arange(start_s, max(until_s, 0.0) + _STEP_S, _STEP_S)
    levels = course.concentrations(drug.name, time_s + _STEP_S / 2)
    return time_s, levels.cp if drug.driver == "plasma" else levels.ce


def _pump_ke0(course: DrugCourse, drug: str, until_s: float) -> float:
    """Estimate a pump's ke0 from its Cp and Ce, over steps that outlast their rounding."""
    step_s = 30
    cp, ce = course.concentrations(drug, np.arange(max(until_s // step_s, 1) * step_s + 1.0))
    distance = (cp - ce)[:-1].reshape(-1, step_s).sum(axis=1) / 60
    rise = np.diff(ce[::step_s])
    known = np.isfinite(distance + rise)
    moved, driven = float(rise[known] @ distance[known]), float(distance[known] @ distance[known])
    return round(moved / driven, 3) if moved > 0 else _NO_DELAY_KE0
