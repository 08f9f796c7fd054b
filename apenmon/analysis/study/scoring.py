"""Smooths each indicator, and scores it against the concentration and the reference channel."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.epochs import Epochs, collect_epochs
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Span
from apenmon.analysis.study.results import BaselineSource, Indicator, Response, Score, SweepCell
from apenmon.case.case import Case, plan_case
from apenmon.core.streams import USABLE_QUALITIES, Floats, Kind, Recording, Track
from apenmon.drugs.dose_response import (
    CONSTANT_CONCENTRATION,
    FEWEST_POINTS,
    fit_exposures,
    is_constant,
)
from apenmon.drugs.effect_site import Exposure
from apenmon.eeg.depth import FITTED_SETTINGS
from apenmon.entropy.apen import apen, apen_profile
from apenmon.entropy.settings import LARGEST_EPOCH
from apenmon.formats.labels import index_columns, index_name
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.stats.prediction_probability import prediction_probability
from apenmon.stats.trailing import TrailingMean

# Smooths every indicator as the monitor smooths its trend, and dates each smoothed value.


class Timing(NamedTuple):
    """The times of each smoothed value, in seconds."""

    time_s: Floats
    centre_s: Floats
    """The centre of the smoothing window. A later time would bias ke0 downwards."""
    suppressed: NDArray[np.bool_]
    """Whether the window holds suppression: a second fall, which would bias the fitted ke0."""


class Smoother:
    """Needs the column `trend` in the epochs. Every result is NaN where the trend is."""

    def __init__(self, epochs: Epochs, settings: Settings, kind: Kind) -> None:
        self._time_s, self._usable = epochs.time_s, epochs.usable
        self._window_s = settings.section_for(kind).trend_s
        self._source = np.arange(len(epochs.time_s))
        self._complete = np.ones(len(epochs.time_s), bool)
        if kind == "eeg" and settings.eeg.trend_centred:
            # A centred mean is the trailing mean of half a window later.
            ahead_s = self._time_s + self._window_s / 2 - 1e-6
            self._source = np.maximum(np.searchsorted(self._time_s, ahead_s) - 1, self._source)
            hop_s = settings.eeg.hop / settings.eeg.rate_hz
            self._complete = ahead_s - self._time_s[self._source] <= hop_s
        self.trend = self._aligned(epochs.columns["trend"])
        suppressed = (epochs.quality == "suppressed") & settings.eeg.compensate
        self.timing = Timing(
            epochs.time_s,
            self.smooth(epochs.time_s - epochs.length_s / 2),
            self.smooth(suppressed.astype(np.float64)) > 0,
        )

    def smooth(self, values: Floats) -> Floats:
        means = _trailing(self._time_s, np.where(self._usable, values, np.nan), self._window_s)
        return np.where(np.isfinite(self.trend), self._aligned(means), np.nan)

    def _aligned(self, trailing: Floats) -> Floats:
        return np.where(self._complete, trailing[self._source], np.nan)


def index_timing(epochs: Epochs) -> Timing:
    """The depth index has a window of its own, and reads blinking epochs as well as clean ones."""
    read = epochs.usable | np.isfinite(epochs.columns["depth_index"])
    centre_s, suppressed = (
        _trailing(epochs.time_s, np.where(read, values, np.nan), FITTED_SETTINGS.trend_s)
        for values in (epochs.time_s - epochs.length_s / 2, epochs.quality == "suppressed")
    )
    return Timing(epochs.time_s, centre_s, suppressed > 0)


def _trailing(time_s: Floats, values: Floats, window_s: float) -> Floats:
    mean = TrailingMean(window_s, least_usable=0.0)
    return np.array(list(map(mean.update, time_s.tolist(), values.tolist())))


# Channels that another monitor recorded beside the signal, such as BIS.


_HOLD_INTERVALS = 2.5
_SHORTEST_HOLD_S = 5.0
_TIME_SLACK_S = 1e-6


@dataclass(frozen=True, eq=False)
class RecordedIndex:
    times: Floats
    values: Floats

    @classmethod
    def read(cls, track: Track, column: int) -> "RecordedIndex":
        times, values = [np.empty(0)], [np.empty(0)]
        for chunk in track.read([column]):
            times.append(chunk.times)
            values.append(chunk.samples[:, 0].astype(np.float64))
        all_times, all_values = np.concatenate(times), np.concatenate(values)
        # In a table that mixes rates, the empty cells between two values are not gaps.
        kept = np.isfinite(all_times) & np.isfinite(all_values)
        if index_name(track.stream.channels[column].label):
            # A file's scaling can put 0 and 100 a hair outside.
            all_values[(all_values < -0.05) | (all_values > 100.05)] = np.nan
        order = np.argsort(all_times[kept], kind="stable")
        return cls(all_times[kept][order], all_values[kept][order])

    def at(self, times_s: Floats) -> Floats:
        """The latest value at each moment, unless it is missing or stale."""
        if not len(self.times):
            return np.full(len(times_s), np.nan)
        steps = np.diff(np.unique(self.times))
        usual_s = float(np.median(steps)) if len(steps) else 0.0
        latest = np.searchsorted(self.times, times_s + _TIME_SLACK_S, "right") - 1
        fresh = times_s - self.times[latest] <= max(_SHORTEST_HOLD_S, _HOLD_INTERVALS * usual_s)
        return np.where((latest >= 0) & fresh, self.values[latest], np.nan)


def find_indices(recording: Recording) -> dict[str, RecordedIndex]:
    found: dict[str, RecordedIndex] = {}
    for track in recording.tracks:
        for column, name in index_columns(track.stream):
            index = RecordedIndex.read(track, column)
            if name not in found and np.isfinite(index.values).any():
                found[name] = index
    return found


# Scores an indicator against the concentration and the reference channel of its case.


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


# Bruhn's sweep: the PK of ApEn for each m, r and N.


DIMENSIONS = (1, 2, 3)
_FRACTIONS = np.arange(10) / 10
TOLERANCES = (*(f"{fraction:g}" for fraction in _FRACTIONS), "max")
_EPOCH_FACTORS = (0.25, 0.5, 1, 2)
# Without overlap, an hour of beats would give only a dozen epochs.
_HEART_HOPS_PER_EPOCH = 10


def sweep(case: Case, scorer: Scorer) -> dict[SweepCell, Score]:
    """Each N is a run of the pipeline of its own, so that quality is judged at that length."""
    kind = case.signals[0].kind
    section = case.settings.section_for(kind)

    def measure(reading: Reading) -> dict[str, float]:
        values = {"trend": reading.trend}
        if reading.quality in USABLE_QUALITIES and reading.epoch is not None:
            for m in DIMENSIONS:
                profile = apen_profile(reading.epoch, m, _FRACTIONS, **section.engine_options)
                best = apen(reading.epoch, m, "max", **section.engine_options)
                found = zip(TOLERANCES, [*profile.apen.tolist(), best], strict=True)
                values |= {f"{m} {r}": value for r, value in found}
        return values

    scores = {}
    shortest = max(max(DIMENSIONS) * section.delay + 2, section.shortest_epoch)
    for size in (round(factor * section.epoch) for factor in _EPOCH_FACTORS):
        if not shortest <= size <= LARGEST_EPOCH:
            continue
        hop = size if kind == "eeg" else size // _HEART_HOPS_PER_EPOCH
        change = {"epoch": size, "hop": hop, "m": 2, "r": 0.2}
        settings = override_settings(case.settings, {"eeg" if kind == "eeg" else "heart": change})
        epochs = collect_epochs(
            plan_case(case.recording, override_settings(settings, {"measures": []})), measure
        )
        if not epochs.usable.any():
            continue
        smoother = Smoother(epochs, settings, kind)
        for m, r in product(DIMENSIONS, TOLERANCES):
            values = smoother.smooth(epochs.columns[f"{m} {r}"])
            indicator = scorer.score("", values, smoother.timing)
            for against, score in indicator.scores.items():
                scores[SweepCell(size, m, r, against)] = score
    return scores
