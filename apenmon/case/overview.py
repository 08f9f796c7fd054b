"""What was understood of a recording, before anything is computed."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apenmon.case.case import Case, open_with_record, plan_case
from apenmon.case.channels import SourceChannel, list_source_channels, streams_of
from apenmon.case.gas import GasSource
from apenmon.case.runs import Run, describe_runs, find_runs
from apenmon.core.messages import NO_REASON, InputError, Message, Text, about, as_message, listed
from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Floats, Recording
from apenmon.formats.labels import recorded_channels, stated_role
from apenmon.pipeline.settings import Settings

_KINDS = {"eeg": "EEG", "ecg": "ECG", "rr": "RR", "gas": "gas", "other": "other", None: "unknown"}
_MOST_LISTED = 5
_EXCERPT_S = 5.0
_EXCERPT_BEATS = 60


class ChannelRow(NamedTuple):
    label: str
    kind: str
    rate: str
    unit: str
    use: str


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The start of the first lead's longest run, unfiltered."""

    label: str
    unit: str
    times: Floats
    values: Floats

    @property
    def finite(self) -> Floats:
        return self.values[np.isfinite(self.values)]


@dataclass(frozen=True, eq=False)
class Overview:
    title: str
    channels: list[ChannelRow]
    facts: list[Text]
    """The signals, their gaps, the gas and the events."""
    notes: list[Text]
    """What was assumed, chosen or left out."""
    excerpt: Excerpt | None = None
    problem: Message = NO_REASON
    """Why it cannot be analysed with these settings."""


def overview_of(path: Path, settings: Settings) -> Overview:
    """Describe a recording. Raises `InputError` only if the file cannot be opened at all."""
    recording: Recording = open_with_record(path, settings)
    try:
        case = plan_case(recording, settings)
    except InputError as error:
        title, rows = _title(recording), _channel_rows(recording, None)
        problem = about(path.name, as_message(error))
        return Overview(title, rows, [_events(recording)], [*recording.notes], problem=problem)
    recording = case.recording
    facts: list[Text] = [note for note in case.notes if note.code in ("simulated", "signal", "gas")]
    notes: list[Text] = [note for note in case.notes if note not in facts]
    runs = [find_runs(recording.tracks[int(plan.key)], plan) for plan in case.signals]
    facts += _gas_values(case)
    facts += [_gaps(plan, found) for plan, found in zip(case.signals, runs, strict=True) if found]
    facts.append(_events(recording))
    excerpt = _excerpt(recording, case.signals[0], runs[0])
    return Overview(_title(recording), _channel_rows(recording, case), facts, notes, excerpt)


def _title(recording: Recording) -> str:
    started = recording.started
    form = "%H:%M:%S" if started and started.year <= 1900 else "%Y-%m-%d %H:%M:%S"
    start = f"from {started:{form}}" if started else "with no start time"
    return f"{recording.name}: {round(recording.duration_s, 1):g} s, {start}"


def _channel_rows(recording: Recording, case: Case | None) -> list[ChannelRow]:
    def row(channel: SourceChannel) -> ChannelRow:
        is_stated = stated_role(channel.info, channel.stream)
        kind = _KINDS[channel.role] + (" (assumed)" if channel.role and not is_stated else "")
        rate = f"{channel.stream.rate:g} Hz" if channel.stream.rate else "irregular"
        uses = [
            f"analysed as {_KINDS[plan.kind]}"
            for plan in (case.signals if case else ())
            if plan.key == channel.key and channel.index in plan.columns
        ]
        gas = case.gas_source if case else None
        parts = gas.plan.parts if gas and not gas.is_separate_file else ()
        if any((part.key, part.column) == (channel.key, channel.index) for part in parts):
            uses.append("shown as the gas")
        uses += [
            f"the column {found.name}"
            for found in recorded_channels(channel.stream)
            if case and found.column == channel.index and found.name in case.recorded
        ]
        uses += ["simulated"] * channel.stream.simulated
        return ChannelRow(
            channel.label, kind, rate, channel.info.unit or "no unit", ", ".join(uses)
        )

    return [row(channel) for channel in list_source_channels(streams_of(recording))]


def _gaps(plan: SignalPlan, runs: list[Run]) -> str:
    text = f"{plan.leads[0].label} has {describe_runs(runs, plan.kind)}."
    gaps = [f"{before.end_s:.1f} to {after.start_s:.1f} s" for before, after in pairwise(runs)]
    return f"{text} Gaps: {listed(gaps, _MOST_LISTED)}." if gaps else text


def _gas_values(case: Case) -> list[str]:
    if case.gas_source is None:
        return [] if any(note.code == "gas" for note in case.notes) else ["Gas: none."]
    gas, parts = case.gas_source, case.gas_source.plan.parts
    names = [part.label for part in parts] if gas.plan.others else ["The gas"]
    return [_agent_values(gas, column, name) for column, name in enumerate(names)]


def _agent_values(gas: GasSource, column: int, name: str) -> str:
    count, low, high, first_s, last_s = 0, np.inf, -np.inf, np.inf, -np.inf
    for chunk in gas.chunks():
        values = chunk.samples[:, column].astype(np.float64)
        if (known := np.isfinite(values)).any():
            count += int(known.sum())
            low, high = min(low, values[known].min()), max(high, values[known].max())
            first_s, last_s = min(first_s, chunk.times[known][0]), chunk.times[known][-1]
    span = f", from {low:.3g} to {high:.3g}, between seconds {first_s:z.0f} and {last_s:z.0f}"
    return f"{name} has {count} value(s){span if count else ''}."


def _events(recording: Recording) -> str:
    markers = sorted(recording.markers, key=lambda marker: marker.time_s)
    events = [f"{one.text[:40]} ({one.time_s:.0f} s)" for one in markers]
    return f"Events: {listed(events, _MOST_LISTED) or 'none'}."


def _excerpt(recording: Recording, plan: SignalPlan, runs: list[Run]) -> Excerpt | None:
    lead = plan.leads[0]
    start_s = max(runs, key=lambda run: run.length_s).start_s if runs else -np.inf
    length = _EXCERPT_BEATS if plan.kind == "rr" else round(_EXCERPT_S * plan.rate)
    times, values = np.empty(0), np.empty(0)
    for chunk in recording.tracks[int(plan.key)].read(plan.columns):
        rows = np.flatnonzero(chunk.times >= start_s)[: length - len(times)]
        leads = plan.derive_leads(chunk.samples[rows].astype(np.float64))
        times = np.concatenate((times, chunk.times[rows]))
        values = np.concatenate((values, leads[:, 0]))
        if len(times) >= length:
            break
    if np.isfinite(values).sum() < 2:
        return None
    if plan.rate:
        times = times[0] + np.arange(len(times)) / plan.rate
    return Excerpt(lead.label, plan.unit_of(lead) or "", times, values)
