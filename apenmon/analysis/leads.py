"""Makes the recordings of a group alike: one lead each, the same settings, one kind of signal."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from apenmon.case.case import Case, open_case, plan_case
from apenmon.case.whole_epoch import with_sliding_epochs
from apenmon.core.messages import NO_REASON, InputError, Message
from apenmon.core.streams import USABLE_QUALITIES, Kind
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings, override_settings

_LEAD_CHECK_S = 120.0


def open_alike(path: Path, settings: Settings, own: Mapping[str, Any]) -> Case:
    """`own` are this recording's changes to the settings, as nested tables."""
    # Spelt out in full, so that the settings stored in a recording cannot split the group.
    shared = {"eeg": settings.eeg.model_dump(), "heart": settings.heart.model_dump()}
    return open_case(path, override_settings(override_settings(settings, shared), own))


def first_lead(case: Case, notes: list[Any]) -> Case:
    """Keep the first lead that is usable in the first 120 s, so that a subject counts once."""
    if sum(len(plan.leads) for plan in case.signals) == 1:
        return case
    plan = case.signals[0]
    outputs = with_sliding_epochs(case).outputs(until_s=_LEAD_CHECK_S)
    readings = (one for one in outputs if isinstance(one, Reading))
    usable = {reading.channel for reading in readings if reading.quality in USABLE_QUALITIES}
    labels = [lead.label for one in case.signals if one.kind == plan.kind for lead in one.leads]
    label = next(filter(usable.__contains__, labels), labels[0])
    notes.append(f"Only {label} is studied. Choose another with --channel.")
    return only_lead(case, label)


def only_lead(case: Case, label: str) -> Case:
    """`label` is that of one of the case's leads."""
    kinds = [plan.kind for plan in case.signals for lead in plan.leads if lead.label == label]
    if not kinds:
        raise InputError(f"{label} is not among the channels that are analysed.")
    if sum(len(plan.leads) for plan in case.signals) == 1:
        return case
    narrowed = {"input": {"kind": kinds[:1], "channels": [label]}}
    return plan_case(case.recording, override_settings(case.settings, narrowed))


def reasons_of_other_signal(kinds: Iterable[Kind]) -> list[Message]:
    """For each recording, why it is left out if it is: EEG and heart ApEn must not be mixed."""
    signals = ["EEG" if kind == "eeg" else "heartbeats" for kind in kinds]
    usual = Counter(signals).most_common(1)[0][0] if signals else ""
    template = "It holds {signal}, and the study is of {usual}. Choose with {--kind}."
    return [
        Message("other_signal", template, signal=signal, usual=usual)
        if signal != usual
        else NO_REASON
        for signal in signals
    ]
