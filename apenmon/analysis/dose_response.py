"""Fits one case's dose-response, for the window, the report and the study alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from apenmon.analysis.range_summary import changes_of
from apenmon.case.results import UNUSABLE, ChannelResults, has_quality
from apenmon.case.table import Rows
from apenmon.core.messages import InputError
from apenmon.core.streams import Floats, Kind, Marker
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.dose_response import DoseResponse, fit_exposures
from apenmon.drugs.doses import DRUGS
from apenmon.drugs.effect_site import Exposure
from apenmon.pipeline.settings import Settings

# Chooses the drug that a dose-response fit uses, for the window and the study alike.


_TRACE_MAC = 0.2
_STEP_S = 1.0
_LONGEST_LEAD_IN_S = 6 * 3600.0
_NO_DELAY_KE0 = 600.0


@dataclass(frozen=True)
class FitDrug:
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


def choose_fit_drug(
    course: DrugCourse, end_tidal: Floats, settings: Settings, until_s: float
) -> FitDrug | None:
    """The volatile agent if more than a trace of it was given, else propofol. None if neither."""
    agent, wanted = course.agent, settings.drugs.fit
    has_gas = bool(np.isfinite(end_tidal).any())
    gas_given = bool(np.any(end_tidal > _TRACE_MAC * AGENTS[agent].mac_at_40))
    if wanted is None:
        wanted = "propofol" if "propofol" in course.drugs and not gas_given else "volatile"
    given = [*([agent] if gas_given else []), *course.drugs]
    others = tuple(name for name in given if name != (agent if wanted == "volatile" else wanted))
    if wanted == "volatile":
        ke0 = settings.gas.ke0 or AGENTS[agent].ke0
        return FitDrug(agent, "vol%", "end-tidal", ke0, others=others) if has_gas else None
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


def why_no_fit_drug(course: DrugCourse, settings: Settings) -> str:
    """The reason, when `choose_fit_drug` finds none."""
    wanted = settings.drugs.fit or ("propofol" if course.drugs else "volatile")
    if wanted == "volatile":
        return "no end-tidal concentration"
    return f"no {wanted} concentration: {course.problem(wanted)}"


def driving_series(course: DrugCourse, drug: FitDrug, until_s: float) -> tuple[Floats, Floats]:
    """Times and an intravenous drug's `driver`, each value holding until the next time."""
    doses = (*course.sources.doses, *course.entered)
    first_s = min((dose.time_s for dose in doses if dose.drug == drug.name), default=0.0)
    start_s = np.floor(np.clip(first_s, -_LONGEST_LEAD_IN_S, 0.0)) - _STEP_S
    time_s = np.arange(start_s, max(until_s, 0.0) + _STEP_S, _STEP_S)
    levels = course.concentrations(drug.name, time_s + _STEP_S / 2)
    return time_s, levels.cp if drug.driver == "plasma" else levels.ce


def _pump_ke0(course: DrugCourse, drug: str, until_s: float) -> float:
    """From dCe/dt = ke0 (Cp - Ce), by least squares over steps that outlast the rounding."""
    step_s = 30
    cp, ce = course.concentrations(drug, np.arange(max(until_s // step_s, 1) * step_s + 1.0))
    distance = (cp - ce)[:-1].reshape(-1, step_s).sum(axis=1) / 60
    rise = np.diff(ce[::step_s])
    known = np.isfinite(distance + rise)
    moved, driven = float(rise[known] @ distance[known]), float(distance[known] @ distance[known])
    return round(moved / driven, 3) if moved > 0 else _NO_DELAY_KE0


# Pairs a channel's trend with the concentration, and fits the dose-response model.


_MAX_POINTS = 3000


@dataclass(frozen=True, eq=False)
class DosePoints:
    drug: FitDrug
    et: Floats
    """The drug's `driver`: end-tidal, or in plasma."""
    ce: Floats
    """With the fitted ke0 if there is one, so that the points match the curve."""
    effect: Floats
    fit: DoseResponse
    since_s: float


def last_change_s(markers: Sequence[Marker], kind: Kind) -> float:
    """When the analysis was last changed. Earlier values are on another scale."""
    return max((change.time_s for change in changes_of(markers, kind)), default=0.0)


def dose_points(
    snapshot: ChannelResults,
    gas: Rows,
    markers: Sequence[Marker],
    settings: Settings,
    course: DrugCourse,
) -> DosePoints:
    since_s = last_change_s(markers, snapshot.kind)
    rows = snapshot.readings
    until_s = float(rows.times[-1]) if len(rows) else 0.0
    drug = choose_fit_drug(course, gas["et"], settings, until_s)
    if drug is None:
        raise InputError(why_no_fit_drug(course, settings))
    driver = (
        (gas.times, np.array(gas["et"]))
        if drug.is_volatile
        else driving_series(course, drug, until_s)
    )
    usable = np.isfinite(rows["trend"]) & ~has_quality(rows, *UNUSABLE) & (rows.times > since_s)
    chosen = np.flatnonzero(usable)
    chosen = chosen[:: 1 + len(chosen) // _MAX_POINTS]
    times = rows.times[chosen]
    trend_s = settings.section_for(snapshot.kind).trend_s
    # The trend lags by half its window and epoch, which the fit would count as drug delay.
    lag_s = (trend_s + _epoch_s(snapshot, settings)) / 2
    exposure = Exposure.at(times - lag_s, *driver)
    effect = rows["trend"][chosen].astype(np.float64)
    # Compensation bends the curve away from the model, which would lower ke0.
    compensated = rows.times[has_quality(rows, "suppressed") & settings.eeg.compensate]
    fitted = np.searchsorted(compensated, times - trend_s) == np.searchsorted(
        compensated, times, side="right"
    )
    fit = fit_exposures([(exposure.select(fitted), effect[fitted])])
    ce = exposure.ce(drug.ke0 if np.isnan(fit.ke0) else fit.ke0)
    return DosePoints(drug, exposure.et(), ce, effect, fit, since_s)


def _epoch_s(snapshot: ChannelResults, settings: Settings) -> float:
    if length_s := settings.section_for(snapshot.kind).epoch_s:
        return length_s
    rates = snapshot.readings["heart_rate"]
    rates = rates[np.isfinite(rates)]
    return settings.heart.epoch * 60 / float(np.median(rates)) if len(rates) else 0.0
