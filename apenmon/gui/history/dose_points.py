"""Pairs a channel's trend with the concentration, and fits the dose-response model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apenmon.analysis.range_summary import changes_of
from apenmon.config.settings import Settings
from apenmon.core.errors import InputError
from apenmon.core.streams import Floats, Kind, Marker
from apenmon.gui.history.channel import UNUSABLE, ChannelSnapshot, has_quality
from apenmon.gui.history.table import Rows
from apenmon.pharma.dose_response import DoseResponse, fit_exposures
from apenmon.pharma.exposure import Exposure
from apenmon.pipeline.drugs.course import DrugCourse
from apenmon.pipeline.drugs.fit_drug import (
    FitDrug,
    choose_fit_drug,
    driving_series,
    why_no_fit_drug,
)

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
    snapshot: ChannelSnapshot,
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


def _epoch_s(snapshot: ChannelSnapshot, settings: Settings) -> float:
    if length_s := settings.section_for(snapshot.kind).epoch_s:
        return length_s
    rates = snapshot.readings["heart_rate"]
    rates = rates[np.isfinite(rates)]
    return settings.heart.epoch * 60 / float(np.median(rates)) if len(rates) else 0.0
