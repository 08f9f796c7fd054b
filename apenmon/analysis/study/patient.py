"""Studies one case: fits and scores each indicator against the drug, the reference and the scores.

The sweep is that of Bruhn et al., Anesthesiology 92:715, 2000, but of all m, r and N combined.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import nan
from operator import itemgetter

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
from apenmon.analysis.groups import first_lead, made_alike, open_signal_or_index
from apenmon.analysis.study.events import (
    RESPONSIVE,
    Clinical,
    Event,
    Observed,
    read_events,
    scale_named,
)
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Span, Subject
from apenmon.case.case import Case, find_channel, plan_case
from apenmon.case.channels import read_column
from apenmon.case.readings import Readings, latest_values
from apenmon.case.results import Results
from apenmon.core.messages import NO_REASON, InputError, Message, as_message
from apenmon.core.streams import USABLE_QUALITIES, Floats
from apenmon.drugs.dose_response import CONSTANT_CONCENTRATION, FEWEST_POINTS, is_constant
from apenmon.drugs.patient import Patient
from apenmon.entropy.apen import apen, apen_profile
from apenmon.entropy.settings import LARGEST_EPOCH
from apenmon.formats.bis import with_trend
from apenmon.formats.labels import index_name, recorded_name
from apenmon.pipeline.reading import COLUMNS, INDICATORS, Reading
from apenmon.pipeline.recorded import RECORDED_INDICES
from apenmon.pipeline.settings import override_keys
from apenmon.record.entries import LeftOut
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
_FEWEST_SCORES, _ONE_SCORE = 2, "values at only one level"
_SPARSE_SCORES_S = 20.0
"""A channel of scores with rows this far apart holds assessments, and not a held value."""
TIME_FATES = ("outside_range_s", "by_hand_s", "no_reading_s", "poor_quality_s", "usable_s")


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
    """By target: the effect site, the reference channel, a scale, or the response."""
    response: Response | None = None
    observed: dict[str, Observed] = field(default_factory=dict)
    """By scale, and for the response: the points behind its score."""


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
    """Of `drug`, computed with the ke0 of the `main` indicator."""
    reference: Floats | None
    """None unless the reference is a channel."""
    indicators: dict[str, Indicator]
    sweep: dict[SweepCell, Score]
    patient: Patient
    clinical: Clinical
    events: list[Event]
    left_out_by_hand: list[LeftOut]

    @property
    def has_signal(self) -> bool:
        """False for a case that has only another monitor's index."""
        return "trend" in self.indicators

    @property
    def main(self) -> Indicator:
        """The trend, or without a signal the first recorded index."""
        return next(iter(self.indicators.values()))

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
        return 100 * float(np.isfinite(self.main.values[self.in_span]).mean())

    @property
    def median_r(self) -> float:
        r = self.readings["r"]
        chosen = r[self.in_span & self.readings.usable & np.isfinite(r)]
        return float(np.median(chosen)) if len(chosen) else nan

    @cached_property
    def seconds(self) -> dict[str, float]:
        """Account for each second of the recording, by the names in `TIME_FATES`."""
        start_s = self.subject.span.start_s
        end_s = start_s + 60 * self.minutes
        kept, from_s = [], start_s
        for left_out in self.left_out_by_hand:
            kept.append((from_s, float(np.clip(left_out.time_s, from_s, end_s))))
            from_s = float(np.clip(left_out.end_s, from_s, end_s))
        kept.append((from_s, end_s))
        kept_s, readings = sum(end - start for start, end in kept), self.readings
        poor = ~readings.usable & (readings.quality != "gap")
        usable_s, poor_s = (
            sum(readings.seconds_where(chosen, *part) for part in kept)
            for chosen in (readings.usable, poor)
        )
        outside_s, by_hand_s = self.duration_s - (end_s - start_s), end_s - start_s - kept_s
        seconds = outside_s, by_hand_s, kept_s - usable_s - poor_s, poor_s, usable_s
        return dict(zip(TIME_FATES, np.round(seconds, 3).clip(0).tolist(), strict=True))


@dataclass(frozen=True)
class Failure:
    """A subject who is left out, and why."""

    subject: Subject
    reason: Message


def study_subject(subject: Subject, protocol: Protocol) -> CaseResult:
    """Open a subject's recording, with their own gas, doses and measurements, and study it."""
    own = {"gas.source": subject.gas, "drugs.doses": subject.doses}
    own |= {f"patient.{name}": value for name, value in vars(subject.patient).items()}
    given = {key: value for key, value in own.items() if value is not None}
    case = open_signal_or_index(subject.path, override_keys(made_alike(protocol.settings), given))
    if protocol.bis_file:
        case = plan_case(with_trend(case.recording, protocol.bis_file), case.asked)
    return study_case(case, subject, protocol)


def study_case(case: Case, subject: Subject, protocol: Protocol) -> CaseResult:
    """Run the case's first usable lead, and score each of its indicators."""
    notes = list(case.notes)
    awake_span = subject.awake and subject.awake.resolved(case.record)
    subject = replace(subject, span=subject.span.resolved(case.record), awake=awake_span)
    case = first_lead(case, notes.append)
    clinical, reference = _targets(case, protocol.reference, notes)

    results = case.results()
    readings, drugs = _with_one_agent(case.readings_in(results), results), results.drugs
    by_hand = [span for span in case.record.of(LeftOut) if span.covers(readings.channel)]
    readings = _without_index_in(by_hand, readings)
    if not (has_signal := case.has_signal):
        readings = _judged_by_index(readings)
    _check_span(case, readings, subject.span)
    notes += dict.fromkeys(results.notices())
    driver = find_driver(
        results, readings, case.settings, notes, gas=case.gas, hold_gas=protocol.hold_gas
    )
    scorer = _Scorer(protocol, subject.span, driver, clinical, reference and reference(readings))
    smoother = Smoother(readings, case.settings)
    awake = _awake_epochs(readings, results, subject.awake, notes)
    time_s, no_index = readings.time_s, np.isnan(readings["depth_index"]) & has_signal

    indicators = {}
    for key, label in _labels(case).items() if has_signal else ():
        if key == "depth_index" and not readings.has(key):
            notes.insert(0, as_message("The depth index is blank throughout, so it is not ranked."))
            continue
        clean = awake if key == "depth_index" else awake & (readings.quality == "ok")
        raw = readings["apen" if key == "trend" else key]
        baseline = _baseline(raw[clean], protocol.baselines.get(key))
        indicators[key] = scorer.score(label, smoother.both(key), baseline)
    for key, raw in readings.recorded.items():
        # Blank where we have no number, so that it is judged on the same moments as ours.
        series = [
            Series(np.where(np.isnan(trend) & no_index, nan, raw), time_s, time_s, suppressed)
            for trend, _, _, suppressed in smoother.both("trend")
        ]
        baseline = _baseline(raw[awake], protocol.baselines.get(key))
        is_reference = key == index_name(protocol.reference or "")
        indicators[key] = scorer.score(key, series, baseline, is_reference=is_reference)

    response, exposure = next(iter(indicators.values())).response, driver and driver.at(time_s)
    has_target = has_signal and any(indicator.scores for indicator in indicators.values())
    return CaseResult(
        subject=subject,
        simulated=case.simulated,
        readings=replace(readings, beats=(), reasons=(), index_reasons=()),  # to save memory
        drug=driver.drug if driver else None,
        notes=notes,
        duration_s=max(case.recording.duration_s, float(time_s[-1])),
        centre_s=smoother.trend.centre_s if has_signal else time_s,
        drug_labels={name: drugs.label(name) for name in drugs.drugs if not drugs.problem(name)},
        driver=exposure.et() if exposure and driver and driver.drug.label else readings["et"],
        ce=exposure.ce(response.ke0) if exposure and response else np.full(len(time_s), nan),
        reference=scorer.reference,
        indicators=indicators,
        sweep=_sweep(case, scorer, reference) if protocol.sweep and has_target else {},
        patient=drugs.patient,
        clinical=clinical,
        events=read_events(clinical, readings, results, indicators),
        left_out_by_hand=by_hand,
    )


_Reference = Callable[[Readings], Floats]
"""Gives the channel that the indicators are ranked against, at each reading."""


def _targets(
    case: Case, wanted: str | None, notes: list[Message]
) -> tuple[Clinical, _Reference | None]:
    """Read the events and the scores, and the channel that is `wanted` unless it is among those."""
    clinical = Clinical.of(case.record, wanted, notes)
    if not wanted or wanted in (*clinical.scores, RESPONSIVE):
        return clinical, None
    if index_name(wanted) and (name := recorded_name(wanted)) in case.recorded:
        return clinical, itemgetter(name)
    try:
        times, values = read_column(*find_channel(case.recording, wanted))
    except InputError:
        if not scale_named(wanted):
            raise
        notes.append(Message("no_score", "It has no {scale} score.", scale=wanted))
        return clinical, None
    if scale_named(wanted) and (len(times) < 2 or np.median(np.diff(times)) >= _SPARSE_SCORES_S):
        return replace(clinical, scores=clinical.scores | {wanted: (times, values)}), None
    return clinical, lambda readings: latest_values(times, values, readings.time_s)


def _without_index_in(left_out: Sequence[LeftOut], readings: Readings) -> Readings:
    """Blank the recorded indices in the ranges that are left out for every channel."""
    is_out = np.zeros(len(readings), bool)
    for span in left_out:
        is_out |= Span(span.time_s, span.end_s).contains(readings.time_s) & (not span.channels)
    names = readings.columns.keys() & RECORDED_INDICES
    blanked = {name: np.where(is_out, nan, readings[name]) for name in names}
    return replace(readings, columns={**readings.columns, **blanked})


def _judged_by_index(readings: Readings) -> Readings:
    """Make the readings of a case without a signal usable wherever they have an index."""
    if not readings.recorded:
        raise InputError(f"It has no EEG, and its {readings.channel} holds no usable value.")
    quality = np.where(np.isfinite([*readings.recorded.values()]).any(axis=0), "ok", "gap")
    reasons = [NO_REASON] * len(readings)
    return replace(readings, quality=quality, reasons=reasons, length_s=np.zeros(len(readings)))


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
    gas = f"MAC of {' and '.join(results.agents) or 'gas'}"
    for values, limit, unit in (
        (volatile_mac_at(results, readings.time_s), _AWAKE_BELOW_MAC, gas),
        (readings["propofol_ce"], _AWAKE_BELOW_UG_ML, "µg/ml of propofol"),
    ):
        if np.any(values[chosen] > limit):
            text = f"There is over {limit:g} {unit} within {awake}"
            notes.append(as_message(f"{text}, so it is not used as an awake baseline."))
            chosen[:] = False
    return chosen


def _baseline(awake: Floats, given: float | None) -> Baseline:
    known = awake[np.isfinite(awake)]
    if len(known) and known.mean() > 0:
        return float(known.mean()), "awake"
    return FITTED_BASELINE if given is None else (given, "given")


@dataclass(frozen=True, eq=False)
class _Scorer:
    """Scores an indicator against every target that its case has."""

    protocol: Protocol
    span: Span
    driver: Driver | None
    clinical: Clinical
    reference: Floats | None
    """At each reading. It has a delay of its own, so it is read at the end of the epoch."""

    def score(
        self,
        label: str,
        smoothed: Sequence[Series],
        baseline: Baseline = FITTED_BASELINE,
        *,
        is_reference: bool = False,
    ) -> Indicator:
        """Fit and score `Smoother.both` within the span. The bedside's notes meet the trailing."""
        series, trailing = smoothed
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
        if self.reference is not None and self.protocol.reference and not is_reference:
            oriented = values if self.protocol.rises_with(self.protocol.reference) else -values
            scores[self.protocol.reference] = _score(oriented, self.reference)
        observed = {}
        for against, whole in self.clinical.observe(trailing).items():
            chosen = self.span.contains(whole.time_s)
            observed[against] = own = Observed(*(column[chosen] for column in whole))
            oriented = own.values if self.protocol.rises_with(against) else -own.values
            score = _score(oriented, own.truth, fewest=_FEWEST_SCORES, constant=_ONE_SCORE)
            # One patient has too few assessments for an interval.
            scores[against] = replace(score, interval=NO_INTERVAL)
        return Indicator(label, series.values, scores, response, observed)


def _score(
    values: Floats,
    truth: Floats,
    *,
    fixed: bool = False,
    fewest: int = FEWEST_POINTS,
    constant: str = "the reference is constant",
) -> Score:
    known = np.isfinite(values + truth)
    points = int(known.sum())
    if points < fewest:
        return Score(points=points, reason=f"only {points} points; {fewest} are needed")
    if np.ptp(truth[known]) == 0:
        return Score(points=points, reason=constant)
    result = prediction_probability(values[known], truth[known], fixed_reference=fixed)
    return Score(result.pk, result.se, points, interval=result.interval)


def _sweep(case: Case, scorer: _Scorer, reference: _Reference | None) -> dict[SweepCell, Score]:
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
        scorer = replace(scorer, reference=reference and reference(readings))
        for m, r in product(DIMENSIONS, TOLERANCES):
            for against, score in scorer.score("", smoother.both(f"{m} {r}")).scores.items():
                scores[SweepCell(size, m, r, against)] = score
    return scores
