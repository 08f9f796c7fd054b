"""Lists the heartbeats of a case, for the command `beats` and for Python."""

from collections import Counter
from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple

from apenmon.case.case import Case
from apenmon.core.messages import InputError, Message, Text
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import Waiting
from apenmon.pipeline.settings import Settings, override_settings


class BeatRow(NamedTuple):
    """A beat and the interval that it ends. `nn_ms` is the interval that was analysed, or NaN."""

    time_s: float
    rr_ms: float
    label: str
    nn_ms: float


def for_beats(settings: Settings) -> Settings:
    """Compute as few readings as possible, since none is shown."""
    heart = {"hop": 10_000_000, "whole_epoch": False}
    return override_settings(settings, {"measures": [], "heart": heart})


def list_beats(
    case: Case, notify: Callable[[Text], object], until_s: float = inf
) -> Iterator[BeatRow]:
    """Give the beats of the first heart lead. A case without one raises at once."""
    leads = [lead.label for plan in case.signals if plan.kind != "eeg" for lead in plan.leads]
    if not leads:
        template = "Beats need ECG or RR intervals. Give {--kind:ecg} or {--kind:rr}."
        raise InputError.of("no_heart", template).about(case.recording.name)
    if len(leads) > 1:
        template = "Listing the beats of {lead}, the first lead. Choose another with {--channel}."
        notify(Message("first_lead", template, lead=leads[0]))
    return _rows(case, leads[0], notify, until_s)


def _rows(
    case: Case, channel: str, notify: Callable[[Text], object], until_s: float
) -> Iterator[BeatRow]:
    label = ""
    labels: Counter[str] = Counter()
    silent_seconds: Counter[Message] = Counter()
    for output in case.outputs(until_s=until_s):
        if isinstance(output, Message):
            notify(output)
        elif isinstance(output, Beat) and output.channel == channel:
            # The rest of a split interval is normal only together with its first part.
            label = "merged" if (label, output.label) == ("extra", "normal") else output.label
            yield BeatRow(output.time_s, output.rr_ms, label, output.nn_ms)
            labels[label] += 1
        elif isinstance(output, Waiting) and output.channel == channel:
            silent_seconds[output.reason] += output.reason.code != "filling"
    for reason, seconds in (+silent_seconds).items():
        template = "For about {seconds} s, {reason}."
        notify(Message("no_beats", template, seconds=seconds, reason=reason))
    counts = ", ".join(f"{count} {label}" for label, count in labels.most_common())
    notify(f"{labels.total()} beats: {counts}." if labels else "No beats were found.")
