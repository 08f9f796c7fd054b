"""Scores an indicator against the concentration and the reference channel of its case."""

from dataclasses import dataclass

import numpy as np

from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Span
from apenmon.analysis.study.recorded_indices import RecordedIndex
from apenmon.analysis.study.results import BaselineSource, Indicator, Response, Score
from apenmon.analysis.study.smoothing import Timing
from apenmon.core.streams import Floats
from apenmon.pharma.dose_response import fit_exposures
from apenmon.pharma.exposure import Exposure
from apenmon.pharma.identifiability import CONSTANT_CONCENTRATION, FEWEST_POINTS, is_constant
from apenmon.pharma.prediction_probability import prediction_probability


@dataclass(frozen=True, eq=False)
class GasSeries:
    """What drives the effect site: a gas's end-tidal concentration, or a drug's in plasma."""

    time_s: Floats
    end_tidal: Floats
    ke0: float
    """In 1/min, for an indicator whose own fit fails."""

    def at(self, times: Floats) -> Exposure:
        return Exposure.at(times, self.time_s, self.end_tidal)


@dataclass(frozen=True, eq=False)
class Scorer:
    protocol: Protocol
    span: Span
    gas: GasSeries | None
    reference: RecordedIndex | None

    def score(
        self,
        label: str,
        values: Floats,
        timing: Timing,
        baseline: tuple[float | None, BaselineSource] = (None, "fitted"),
        *,
        is_reference: bool = False,
    ) -> Indicator:
        """Compare with the concentration at the centre of the smoothing window.

        The reference has a delay of its own, so it is read at the end of the epoch.
        """
        time_s, centre_s, suppressed = timing
        chosen = self.span.contains(time_s) & np.isfinite(values)
        scores, response = {}, None
        if self.gas is not None:
            dated = chosen & np.isfinite(centre_s)
            exposure, effect = self.gas.at(centre_s[dated]), values[dated]
            fitted = ~suppressed[dated][exposure.known]
            exposure, effect = exposure.select(exposure.known), effect[exposure.known]
            fit = fit_exposures(
                [(exposure.select(fitted), effect[fitted])], baseline[0], floor=self.protocol.floor
            )
            ke0 = self.gas.ke0 if np.isnan(fit.ke0) else fit.ke0
            response = Response(exposure, effect, fitted, fit, *baseline, ke0)
            if len(effect) >= FEWEST_POINTS and is_constant([exposure]):
                scores[EFFECT_SITE] = Score(points=len(effect), reason=CONSTANT_CONCENTRATION)
            else:
                scores[EFFECT_SITE] = _score(-effect, response.ce, fixed=True)
        if self.reference is not None and self.protocol.reference and not is_reference:
            sign = 1 if self.protocol.rising else -1
            truth = self.reference.at(time_s[chosen])
            scores[self.protocol.reference] = _score(sign * values[chosen], truth)
        return Indicator(label, values, scores, response)


def _score(values: Floats, truth: Floats, *, fixed: bool = False) -> Score:
    known = np.isfinite(truth)
    points = int(known.sum())
    if points < FEWEST_POINTS:
        return Score(points=points, reason=f"only {points} points; {FEWEST_POINTS} are needed")
    if np.ptp(truth[known]) == 0:
        return Score(points=points, reason="the reference is constant")
    result = prediction_probability(values[known], truth[known], fixed_reference=fixed)
    return Score(result.pk, result.se, points, interval=result.interval)
