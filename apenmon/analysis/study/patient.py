"""Studies one case: fits and scores each indicator against the drug and the reference channel.

The sweep is that of Bruhn et al., Anesthesiology 92:715, 2000, but of all m, r and N combined.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from math import nan

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.dose_response import (
    FITTED_BASELINE,
    Baseline,
    Driver,
    FitDrug,
    Response,
    Series,
    Smoother,
    find_driver,
    main_agent,
    volatile_mac_at,
)
from apenmon.analysis.groups import first_lead, open_alike
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Span, Subject
from apenmon.case.case import Case, find_channel
from apenmon.case.readings import Readings, latest_values
from apenmon.case.results import Results
from apenmon.core.messages import InputError, Message, as_message
from apenmon.core.streams import USABLE_QUALITIES, Floats, Track
from apenmon.drugs.dose_response import CONSTANT_CONCENTRATION, FEWEST_POINTS, is_constant
from apenmon.entropy.apen import apen, apen_profile
from apenmon.entropy.settings import LARGEST_EPOCH
from apenmon.formats.labels import index_name
from apenmon.pipeline.reading import COLUMNS, INDICATORS, Reading
from apenmon.stats.intervals import NO_INTERVAL, Interval
from apenmon.stats.prediction_probability import prediction_probability

DIMENSIONS = (1, 2, 3)
_FRACTIONS = np.arange(10) / 10
TOLERANCES = (*(f"{fraction:g}" for fraction in _FRACTIONS), "max")
_EPOCH_FACTORS = (0.25, 0.5, 1, 2)
# Without overlap, an hour of beats would give only a dozen epochs.
_HEART_HOPS_PER_EPOCH = 10
_AWAKE_BELOW_MAC = 0.2
_AWAKE_BELOW_UG_ML = 0.5


@dataclass(frozen=True)
class Score:
    """PK and its standard error, oriented so that 1 means always in the expected direction."""

    pk: float = nan
    se: float = nan
    points: int = 0
    reason: str = ""
    interval: Interval = NO_INTERVAL


@dataclass(frozen=True, eq=False)
class Indicator:
    """An indicator in one case, with its scores and its fit."""

    label: str
    values: Floats
    """Smoothed, one for each reading."""
    scores: dict[str, Score] = field(default_factory=dict)
    """By target: the effect site or the reference channel."""
    response: Response | None = None


@dataclass(frozen=True)
class SweepCell:
    """One combination of the sweep's settings, and the target of its PK."""

    epoch: int
    m: int
    r: str
    against: str


@dataclass(frozen=True, eq=False)
class CaseResult:
    """What the study finds in one case. Each array has an item for each reading."""

    subject: Subject
    simulated: bool
    readings: Readings
    drug: FitDrug | None
    """The one that the fits use. None without a usable concentration."""
    notes: list[Message]
    duration_s: float
    centre_s: Floats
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
    def in_span(self) -> NDArray[np.bool_]:
        return self.subject.span.contains(self.readings.time_s)

    @property
    def minutes(self) -> float:
        span = self.subject.span
        return (min(span.end_s, self.duration_s) - span.start_s) / 60

    @property
    def epochs(self) -> int:
        return int(self.in_span.sum())

    @property
    def left_out(self) -> Counter[str]:
        """Count the epochs that were not usable, by their quality."""
        return Counter(sorted(self.readings.quality[self.in_span & ~self.readings.usable].tolist()))

    @property
    def left_out_percent(self) -> float:
        return 100 * self.left_out.total() / self.epochs

    @property
    def shown_percent(self) -> float:
        return 100 * float(np.isfinite(self.indicators["trend"].values[self.in_span]).mean())

    @property
    def median_r(self) -> float:
        r = self.readings["r"]
        chosen = r[self.in_span & self.readings.usable & np.isfinite(r)]
        return float(np.median(chosen)) if len(chosen) else nan


@dataclass(frozen=True)
class Failure:
    """A subject who is left out, and why."""

    subject: Subject
    reason: Message


def study_subject(subject: Subject, protocol: Protocol) -> CaseResult:
    """Open a subject's recording, with their own gas, doses and measurements, and study it."""
    own = {
        "gas": {"source": subject.gas},
        "drugs": {"doses": subject.doses},
        "patient": vars(subject.patient),
    }
    given = {
        name: {key: value for key, value in table.items() if value is not None}
        for name, table in own.items()
    }
    return study_case(open_alike(subject.path, protocol.settings, given), subject, protocol)


def study_case(case: Case, subject: Subject, protocol: Protocol) -> CaseResult:
    """Run the case's first usable lead, and score each of its indicators."""
    notes = list(case.notes)
    awake_span = subject.awake and subject.awake.resolved(case.record)
    subject = replace(subject, span=subject.span.resolved(case.record), awake=awake_span)
    case = first_lead(case, notes.append)
    reference, reference_name = None, None
    if protocol.reference:
        track, column = find_channel(case.recording, protocol.reference)
        reference_name = index_name(track.stream.channels[column].label)
        reference = partial(latest_values, *_read_channel(track, column))

    results = case.results()
    readings, drugs = _with_one_agent(case.readings_in(results), results), results.drugs
    _check_span(case, readings, subject.span)
    notes += dict.fromkeys(results.notices())
    driver = find_driver(
        results, readings, case.settings, notes, gas=case.gas, hold_gas=protocol.hold_gas
    )
    scorer = _Scorer(protocol, subject.span, driver, reference)
    smoother = Smoother(readings, case.settings)
    awake = _awake_epochs(readings, results, subject.awake, notes)
    time_s, depth_index = readings.time_s, readings["depth_index"]

    indicators = {}
    for key, label in _labels(case).items():
        if key == "depth_index" and not readings.has(key):
            notes.insert(0, as_message("The depth index is blank throughout, so it is not ranked."))
            continue
        clean = awake if key == "depth_index" else awake & (readings.quality == "ok")
        raw = readings["apen" if key == "trend" else key]
        baseline = _baseline(raw[clean], protocol.baselines.get(key))
        indicators[key] = scorer.score(label, smoother.series(key), baseline)
    for key, raw in readings.recorded.items():
        # Blank where we have no number, so that it is judged on the same moments as ours.
        values = np.where(np.isfinite(smoother.trend.values) | np.isfinite(depth_index), raw, nan)
        series = smoother.trend._replace(values=values, centre_s=time_s)
        baseline = _baseline(raw[awake], protocol.baselines.get(key))
        indicators[key] = scorer.score(key, series, baseline, is_reference=key == reference_name)

    response, exposure = indicators["trend"].response, driver and driver.at(time_s)
    return CaseResult(
        subject=subject,
        simulated=case.simulated,
        readings=replace(readings, beats=(), reasons=(), index_reasons=()),  # to save memory
        drug=driver.drug if driver else None,
        notes=notes,
        duration_s=max(case.recording.duration_s, float(time_s[-1])),
        centre_s=smoother.trend.centre_s,
        drug_labels={name: drugs.label(name) for name in drugs.drugs if not drugs.problem(name)},
        driver=exposure.et() if exposure and driver and driver.drug.label else readings["et"],
        ce=exposure.ce(response.ke0) if exposure and response else np.full(len(time_s), nan),
        reference=reference(time_s) if reference else None,
        indicators=indicators,
        sweep=_sweep(case, scorer) if protocol.sweep and (driver or reference) else {},
    )


def _read_channel(track: Track, column: int) -> tuple[Floats, Floats]:
    """Read the times and the values of a channel beside the signal, such as BIS."""
    parts = [np.column_stack((chunk.times, chunk.samples)) for chunk in track.read([column])]
    rows = np.concatenate([np.empty((0, 2)), *parts])
    # In a table that mixes rates, the empty cells between two values are not gaps.
    rows = rows[np.isfinite(rows).all(axis=1)]
    times, values = rows[np.argsort(rows[:, 0], kind="stable")].T
    if index_name(track.stream.channels[column].label):
        # A file's scaling can put 0 and 100 a hair outside.
        values[(values < -0.05) | (values > 100.05)] = nan
    return times, values


def _labels(case: Case) -> dict[str, str]:
    kind = case.signals[0].kind
    section = case.settings.section_for(kind)
    if section.tolerance is not None:
        selected = f"tolerance {section.tolerance:g}"
    else:
        selected = "the best r" if section.r == "max" else "the selected r"
    labels = {name: COLUMNS[name].label for name in INDICATORS if COLUMNS[name].applies_to(kind)}
    return labels | {"apen": f"ApEn at {selected}"} | case.measures


def _check_span(case: Case, readings: Readings, span: Span) -> None:
    if not np.any(readings.quality != "gap"):
        raise InputError(case.explain_no_readings())
    if not span.contains(readings.time_s).any():
        raise InputError(
            f"No epoch ends in the range from {span}: they run from {readings.time_s[0]:g} s to "
            f"{readings.time_s[-1]:g} s. Give the range in seconds from the start of the recording."
        )


def _with_one_agent(readings: Readings, results: Results) -> Readings:
    """Blank the vol% of all but the main agent, as a study has one agent for each case."""
    if len(results.agents) < 2:
        return readings
    is_own = (readings.agents == main_agent(results.gas())) | (readings["mac"] == 0)
    own = {key: np.where(is_own, readings[key], nan) for key in ("et", "ce")}
    return replace(readings, columns={**readings.columns, **own})


def _awake_epochs(
    readings: Readings, results: Results, awake: Span | None, notes: list[Message]
) -> NDArray[np.bool_]:
    """Choose the epochs that lie wholly in the awake stretch, unless there is a drug in it."""
    if awake is None:
        return np.zeros(len(readings), bool)
    starts_s = readings.time_s - readings.length_s + 1e-3
    chosen = awake.contains(readings.time_s) & awake.contains(starts_s)
    if not np.any(readings.quality[chosen] == "ok"):
        template = "No clean epoch lies wholly within {awake}, so ApEn has no awake baseline."
        notes.append(Message("no_awake_epoch", template, awake=str(awake)))
    volatile = volatile_mac_at(results, readings.time_s)
    for values, limit, level in (
        (
            volatile,
            _AWAKE_BELOW_MAC,
            f"{_AWAKE_BELOW_MAC:g} MAC of {' and '.join(results.agents) or 'gas'}",
        ),
        (readings["propofol_ce"], _AWAKE_BELOW_UG_ML, f"{_AWAKE_BELOW_UG_ML:g} µg/ml of propofol"),
    ):
        if np.any(values[chosen] > limit):
            template = (
                "There is over {level} within {awake}, so it is not used as an awake baseline."
            )
            notes.append(Message("not_awake", template, level=level, awake=str(awake)))
            chosen[:] = False
    return chosen


def _baseline(awake: Floats, given: float | None) -> Baseline:
    known = awake[np.isfinite(awake)]
    if len(known) and known.mean() > 0:
        return float(known.mean()), "awake"
    return FITTED_BASELINE if given is None else (given, "given")


@dataclass(frozen=True, eq=False)
class _Scorer:
    """Scores an indicator against the concentration and the reference channel of its case."""

    protocol: Protocol
    span: Span
    driver: Driver | None
    reference: Callable[[Floats], Floats] | None
    """Gives the reference's values at these times."""

    def score(
        self,
        label: str,
        series: Series,
        baseline: Baseline = FITTED_BASELINE,
        *,
        is_reference: bool = False,
    ) -> Indicator:
        """Fit and score the values within the span."""
        values = np.where(self.span.contains(series.time_s), series.values, nan)
        scores, response = {}, None
        if self.driver:
            in_span = series._replace(values=values)
            response = self.driver.fit(in_span, baseline, floor=self.protocol.floor)
            points = len(response.effect)
            if points >= FEWEST_POINTS and is_constant([response.exposure]):
                scores[EFFECT_SITE] = Score(points=points, reason=CONSTANT_CONCENTRATION)
            else:
                scores[EFFECT_SITE] = _score(-response.effect, response.ce, fixed=True)
        if self.reference and self.protocol.reference and not is_reference:
            # The reference has a delay of its own, so it is read at the end of the epoch.
            oriented = values if self.protocol.rising else -values
            scores[self.protocol.reference] = _score(oriented, self.reference(series.time_s))
        return Indicator(label, series.values, scores, response)


def _score(values: Floats, truth: Floats, *, fixed: bool = False) -> Score:
    known = np.isfinite(values + truth)
    points = int(known.sum())
    if points < FEWEST_POINTS:
        return Score(points=points, reason=f"only {points} points; {FEWEST_POINTS} are needed")
    if np.ptp(truth[known]) == 0:
        return Score(points=points, reason="the reference is constant")
    result = prediction_probability(values[known], truth[known], fixed_reference=fixed)
    return Score(result.pk, result.se, points, interval=result.interval)


def _sweep(case: Case, scorer: _Scorer) -> dict[SweepCell, Score]:
    """Score ApEn at each m, r and N. Each N has its own run, so that quality is judged at it."""
    kind = case.signals[0].kind
    section = case.settings.section_for(kind)

    def measure(reading: Reading) -> dict[str, float]:
        values: dict[str, float] = {}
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
        resized = case.with_settings({"eeg" if kind == "eeg" else "heart": change, "measures": []})
        readings = resized.readings_in(resized.results(measure=measure))
        if not readings.usable.any():
            continue
        smoother = Smoother(readings, resized.settings)
        for m, r in product(DIMENSIONS, TOLERANCES):
            for against, score in scorer.score("", smoother.series(f"{m} {r}")).scores.items():
                scores[SweepCell(size, m, r, against)] = score
    return scores
