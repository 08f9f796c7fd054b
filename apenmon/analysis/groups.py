"""What a study and a comparison share: recordings made alike, and the rows of tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import mode
from typing import TypeVar

from apenmon.case.case import Case, open_case, open_without_signal
from apenmon.core.messages import InputError, Message, Text
from apenmon.core.progress import Progress
from apenmon.core.streams import USABLE_QUALITIES, Kind
from apenmon.pipeline.settings import Settings, explicit_keys, override_settings

_Key = TypeVar("_Key")
Rows = Iterator[Sequence[object]]
"""The header, and then the rows."""
_LEAD_CHECK_S = 120.0


def made_alike(settings: Settings) -> Settings:
    """Spell the analysis out in full, so that a recording's own settings cannot split the group."""
    return override_settings(settings, settings.model_dump(include={"eeg", "heart"}))


def open_signal_or_index(path: Path, settings: Settings, *, even_if_blinded: bool = False) -> Case:
    """Open a recording. One of another monitor's index needs no signal."""
    try:
        return open_case(path, settings, even_if_blinded=even_if_blinded)
    except InputError:
        if case := open_without_signal(path, settings):
            return case
        raise


def for_group(settings: Settings, count: int) -> Settings:
    """Let each recorded patient outrank flags that describe one patient for `count` cases."""
    keys = [key for key in explicit_keys(settings) if key.partition(".")[0] == "patient"]
    return settings.marked(keys, "config") if count > 1 else settings


def first_lead(case: Case, notify: Callable[[Message], object]) -> Case:
    """Keep the first lead that is usable in the first 120 s, so that a subject counts once."""
    if sum(len(plan.leads) for plan in case.signals) == 1:
        return case
    readings = case.with_sliding_epochs().each_reading(Progress(), until_s=_LEAD_CHECK_S)
    usable = {reading.channel for reading in readings if reading.quality in USABLE_QUALITIES}
    kind = case.signals[0].kind
    labels = [lead.label for plan in case.signals if plan.kind == kind for lead in plan.leads]
    label = next(filter(usable.__contains__, labels), labels[0])
    template = "Only {label} is studied. Choose another with {--channel}."
    notify(Message("one_lead", template, label=label))
    return only_lead(case, label)


def only_lead(case: Case, label: str) -> Case:
    """Narrow a case to the lead with this label."""
    kinds = [plan.kind for plan in case.signals for lead in plan.leads if lead.label == label]
    if not kinds:
        raise InputError(f"{label} is not among the channels that are analysed.")
    if sum(len(plan.leads) for plan in case.signals) == 1:
        return case
    return case.with_settings({"input": {"kind": kinds[:1], "channels": [label]}})


def of_other_signal(kinds: Mapping[_Key, Kind]) -> dict[_Key, Message]:
    """Give the recordings to leave out, with the reason: EEG and heart ApEn must not mix."""
    signals = {key: "EEG" if kind == "eeg" else "heartbeats" for key, kind in kinds.items()}
    usual = mode(signals.values()) if signals else ""
    template = "It holds {signal}, and the study is of {usual}. Choose with {--kind}."
    return {
        key: Message("other_signal", template, signal=signal, usual=usual)
        for key, signal in signals.items()
        if signal != usual
    }


def left_out_notice(name: str, reason: Text) -> Message:
    return Message("left_out", "{name} is left out: {reason}", name=name, reason=reason)


def with_interval(name: str) -> tuple[str, str, str]:
    """Name the columns of an estimate and its 95 % interval."""
    return name, f"{name}_low", f"{name}_high"
