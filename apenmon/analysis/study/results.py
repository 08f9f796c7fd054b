"""The results of the study for one case."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.dose_response import FitDrug
from apenmon.analysis.study.protocol import Subject
from apenmon.core.messages import Message
from apenmon.core.streams import USABLE_QUALITIES, Floats, Kind
from apenmon.drugs.dose_response import DoseResponse
from apenmon.drugs.effect_site import Exposure
from apenmon.stats.intervals import NO_INTERVAL, Interval

BaselineSource = Literal["fitted", "awake", "given"]
DRUG_COLUMNS = ("et", "propofol_ce", "remifentanil_ce", "mac")


@dataclass(frozen=True)
class Score:
    """PK and its standard error, oriented so that 1 means always in the expected direction."""

    pk: float = nan
    se: float = nan
    points: int = 0
    reason: str = ""
    interval: Interval = NO_INTERVAL


@dataclass(frozen=True, eq=False)
class Response:
    """An indicator's values paired with the concentration, and the dose-response fit."""

    exposure: Exposure
    effect: Floats
    fitted: NDArray[np.bool_]
    """Which points enter the fit: those without burst suppression."""
    fit: DoseResponse
    baseline: float | None
    baseline_source: BaselineSource
    ke0: float
    """In 1/min: the fitted value, or else that of the literature."""

    @property
    def ce(self) -> Floats:
        return self.exposure.ce(self.ke0)

    @property
    def r2(self) -> float:
        return r_squared(self.fit, [self])


def r_squared(fit: DoseResponse, responses: Sequence[Response]) -> float:
    """The fraction of the variance of the effects that the fit explains."""
    if fit.reason:
        return nan
    effect = np.concatenate([one.effect[one.fitted] for one in responses])
    ce = np.concatenate([one.exposure.ce(fit.ke0)[one.fitted] for one in responses])
    return 1 - float(np.mean((fit.predict(ce) - effect) ** 2) / effect.var())


@dataclass(frozen=True, eq=False)
class Indicator:
    label: str
    values: Floats
    """Smoothed, one for each reading."""
    scores: dict[str, Score] = field(default_factory=dict)
    """By target: the effect site or the reference channel."""
    response: Response | None = None


@dataclass(frozen=True)
class SweepCell:
    epoch: int
    m: int
    r: str
    against: str


@dataclass(frozen=True, eq=False)
class CaseResult:
    subject: Subject
    simulated: bool
    kind: Kind
    channel: str
    drug: FitDrug | None
    """The one that the fits use. None without a usable concentration."""
    notes: list[str]
    duration_s: float
    time_s: Floats
    centre_s: Floats
    quality: NDArray[np.str_]
    r: Floats
    depth_index: Floats
    """As the monitor shows it, without the study's smoothing."""
    drug_columns: dict[str, Floats]
    """`et`, `mac` and each intravenous drug's effect site, as in the readings."""
    drug_labels: dict[str, str]
    """For each intravenous drug that is shown, how it was modelled."""
    driver: Floats
    """The concentration of `drug` that its effect site follows."""
    ce: Floats
    """Of `drug`, computed with the trend's ke0."""
    reference: Floats | None
    indicators: dict[str, Indicator]
    sweep: dict[SweepCell, Score]

    @property
    def name(self) -> str:
        return self.subject.name

    @property
    def agent(self) -> str | None:
        return self.drug.name if self.drug else None

    @property
    def et(self) -> Floats:
        return self.drug_columns["et"]

    @property
    def in_span(self) -> NDArray[np.bool_]:
        return self.subject.span.contains(self.time_s)

    @property
    def minutes(self) -> float:
        span = self.subject.span
        return (min(span.end_s, self.duration_s) - span.start_s) / 60

    @property
    def epochs(self) -> int:
        return int(self.in_span.sum())

    @property
    def left_out(self) -> dict[str, int]:
        """The number of epochs, by their quality."""
        qualities, counts = np.unique(self.quality[self.in_span], return_counts=True)
        found = zip(qualities.tolist(), counts.tolist(), strict=True)
        return {quality: count for quality, count in found if quality not in USABLE_QUALITIES}

    @property
    def left_out_percent(self) -> float:
        return 100 * sum(self.left_out.values()) / self.epochs

    @property
    def shown_percent(self) -> float:
        return 100 * float(np.isfinite(self.indicators["trend"].values[self.in_span]).mean())

    @property
    def median_r(self) -> float:
        chosen = self.r[
            self.in_span & np.isin(self.quality, USABLE_QUALITIES) & np.isfinite(self.r)
        ]
        return float(np.median(chosen)) if len(chosen) else nan


@dataclass(frozen=True)
class Failure:
    subject: Subject
    reason: Message
