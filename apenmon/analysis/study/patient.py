"""The analysis of one case."""

from dataclasses import replace
from math import nan

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.dose_response import FitDrug, choose_fit_drug, driving_series, why_no_fit_drug
from apenmon.analysis.epochs import Epochs, collect_epochs, numbers_of
from apenmon.analysis.leads import first_lead, open_alike
from apenmon.analysis.study.protocol import Protocol, Span, Subject
from apenmon.analysis.study.results import DRUG_COLUMNS, BaselineSource, CaseResult
from apenmon.analysis.study.scoring import (
    GasSeries,
    RecordedIndex,
    Scorer,
    Smoother,
    find_indices,
    index_timing,
    sweep,
)
from apenmon.case.case import Case, find_channel
from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.effect_site import LONGEST_INTERPOLATED_S, interpolate_gas
from apenmon.formats.labels import index_name
from apenmon.pipeline.reading import COLUMNS, INDICATORS

_AWAKE_BELOW_MAC = 0.2
_AWAKE_BELOW_UG_ML = 0.5
_SPARSE_GAS_S = 12.0


def study_subject(subject: Subject, protocol: Protocol) -> CaseResult:
    return study_case(_open(subject, protocol), subject, protocol)


def study_case(
    case: Case, subject: Subject, protocol: Protocol, epochs: Epochs | None = None
) -> CaseResult:
    """`epochs` are those of the case's one lead, if they are computed already."""
    notes = list(case.description)
    awake_span = subject.awake and subject.awake.resolved(case.record)
    subject = replace(subject, span=subject.span.resolved(case.record), awake=awake_span)
    case = first_lead(case, notes)
    plan = case.signals[0]
    reference, reference_name = None, None
    if protocol.reference:
        track, column = find_channel(case.recording, protocol.reference)
        reference = RecordedIndex.read(track, column)
        reference_name = index_name(track.stream.channels[column].label)

    epochs = epochs or collect_epochs(case, numbers_of)
    _check_span(case, epochs, subject.span)
    notes += epochs.notices
    drug, gas = _fit_drug(case, epochs, notes, hold=protocol.hold_gas)
    scorer = Scorer(protocol, subject.span, gas, reference)
    smoother = Smoother(epochs, case.settings, plan.kind)
    time_s, awake = epochs.time_s, _awake_epochs(epochs, subject.awake, notes)
    depth_index = epochs.columns["depth_index"]

    indicators = {}
    for key, label in _labels(case).items():
        raw = epochs.columns.get("apen" if key == "trend" else key, np.full(len(time_s), nan))
        given = protocol.baselines.get(key)
        if key != "depth_index":
            values = smoother.trend if key == "trend" else smoother.smooth(raw)
            baseline = _baseline(raw[awake & (epochs.quality == "ok")], given)
            indicators[key] = scorer.score(label, values, smoother.timing, baseline)
        elif np.isfinite(raw).any():
            baseline = _baseline(raw[awake], given)
            indicators[key] = scorer.score(label, raw, index_timing(epochs), baseline)
        else:
            notes.insert(0, "The depth index is blank throughout, so it is not ranked.")
    for key, index in find_indices(case.recording).items():
        raw = index.at(time_s)
        # Blank where we have no number, so that it is judged on the same moments as ours.
        values = np.where(np.isfinite(smoother.trend) | np.isfinite(depth_index), raw, nan)
        baseline = _baseline(raw[awake], protocol.baselines.get(key))
        timing = smoother.timing._replace(centre_s=time_s)
        indicators[key] = scorer.score(
            key, values, timing, baseline, is_reference=key == reference_name
        )

    response = indicators["trend"].response
    return CaseResult(
        subject=subject,
        simulated=case.simulated,
        kind=plan.kind,
        channel=plan.leads[0].label,
        drug=drug,
        notes=notes,
        duration_s=max(case.recording.duration_s, float(time_s[-1])),
        time_s=time_s,
        centre_s=smoother.timing.centre_s,
        quality=epochs.quality,
        r=epochs.columns["r"],
        depth_index=depth_index,
        drug_columns={name: epochs.columns[name] for name in DRUG_COLUMNS},
        drug_labels={
            name: epochs.drugs.label(name)
            for name in epochs.drugs.drugs
            if not epochs.drugs.problem(name)
        },
        driver=gas.at(time_s).et() if gas and drug and drug.label else epochs.columns["et"],
        ce=gas.at(time_s).ce(response.ke0) if gas and response else np.full(len(time_s), nan),
        reference=reference.at(time_s) if reference else None,
        indicators=indicators,
        sweep=sweep(case, scorer) if protocol.sweep and (gas or reference) else {},
    )


def _open(subject: Subject, protocol: Protocol) -> Case:
    own = {
        "gas": {"source": subject.gas},
        "drugs": {"doses": subject.doses},
        "patient": vars(subject.patient),
    }
    given = {
        name: {key: value for key, value in table.items() if value is not None}
        for name, table in own.items()
    }
    return open_alike(subject.path, protocol.settings, given)


def _labels(case: Case) -> dict[str, str]:
    kind = case.signals[0].kind
    section = case.settings.section_for(kind)
    if section.tolerance is not None:
        selected = f"tolerance {section.tolerance:g}"
    else:
        selected = "the best r" if section.r == "max" else "the selected r"
    labels = {name: COLUMNS[name].label for name in INDICATORS if COLUMNS[name].applies_to(kind)}
    return labels | {"apen": f"ApEn at {selected}"} | case.measures


def _check_span(case: Case, epochs: Epochs, span: Span) -> None:
    if not np.any(epochs.quality != "gap"):
        raise InputError(case.explain_no_readings())
    if not span.contains(epochs.time_s).any():
        raise InputError(
            f"No epoch ends in the range from {span}: they run from {epochs.time_s[0]:g} s to "
            f"{epochs.time_s[-1]:g} s. Give the range in seconds from the start of the recording."
        )


def _fit_drug(
    case: Case, epochs: Epochs, notes: list[str], *, hold: bool
) -> tuple[FitDrug | None, GasSeries | None]:
    if case.gas and not np.isfinite(epochs.end_tidal).any():
        notes.append(f"{case.gas.label} holds no possible value. Check --agent and --gas-unit.")
    until_s = float(epochs.time_s[-1])
    drug = choose_fit_drug(epochs.drugs, epochs.end_tidal, case.settings, until_s)
    if drug is None:
        if case.settings.drugs.fit or epochs.drugs.drugs:
            notes.append(
                f"Nothing is fitted, as there is {why_no_fit_drug(epochs.drugs, case.settings)}."
            )
        return None, None
    if drug.others:
        notes.append(f"The fits use {drug}. Choose with --fit-drug.")
    if not drug.is_volatile:
        return drug, GasSeries(*driving_series(epochs.drugs, drug, until_s), drug.ke0)
    measured = epochs.gas_origin == "measured"
    intervals = np.diff(epochs.gas_time_s[measured])
    if len(intervals) and (usual_s := float(np.median(intervals))) > _SPARSE_GAS_S:
        treatment = (
            "and each holds until the next. If the concentration changed between them, ke0 comes "
            "out too high."
            if hold or usual_s > LONGEST_INTERPOLATED_S
            else "and is interpolated between them. If they are settings, give --hold-gas."
        )
        notes.append(f"The gas has a value only every {usual_s:.0f} s, {treatment}")
    series = epochs.gas_time_s, epochs.end_tidal
    if not hold:
        series = interpolate_gas(*series, measured, epochs.gas_origin == "typed")
    return drug, GasSeries(*series, drug.ke0)


def _awake_epochs(epochs: Epochs, awake: Span | None, notes: list[str]) -> NDArray[np.bool_]:
    """The epochs that lie wholly in the awake stretch, unless there is a drug in it."""
    if awake is None:
        return np.zeros(len(epochs.time_s), bool)
    starts_s = epochs.time_s - epochs.length_s + 1e-3
    chosen = awake.contains(epochs.time_s) & awake.contains(starts_s)
    if not np.any(epochs.quality[chosen] == "ok"):
        notes.append(f"No clean epoch lies wholly within {awake}, so ApEn has no awake baseline.")
    agent = epochs.drugs.agent
    for column, limit, text in (
        ("ce", _AWAKE_BELOW_MAC * AGENTS[agent].mac(40), f"{_AWAKE_BELOW_MAC:g} MAC of {agent}"),
        ("propofol_ce", _AWAKE_BELOW_UG_ML, f"{_AWAKE_BELOW_UG_ML:g} µg/ml of propofol"),
    ):
        if np.any(epochs.columns[column][chosen] > limit):
            notes.append(
                f"There is over {text} within {awake}, so it is not used as an awake baseline."
            )
            chosen[:] = False
    return chosen


def _baseline(awake: Floats, given: float | None) -> tuple[float | None, BaselineSource]:
    known = awake[np.isfinite(awake)]
    if len(known) and known.mean() > 0:
        return float(known.mean()), "awake"
    return given, "fitted" if given is None else "given"
