"""Decides which channels to monitor, as what, and at which rate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from apenmon.case.channels import (
    SourceChannel,
    find_lead,
    list_labels,
    list_source_channels,
    retimed,
)
from apenmon.core.messages import InputError, Message
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel, Kind, Recording, Stream, Track
from apenmon.core.units import microvolts_per
from apenmon.formats.labels import role_of, stated_role
from apenmon.pipeline.settings import HIGHEST_RATE_HZ, InputSettings
from apenmon.record.case_record import RecordingWithRecord

_Pair = tuple[SourceChannel, SourceChannel | None]
_NAMES = {"eeg": "EEG", "ecg": "ECG", "rr": "RR intervals"}
_SLOWEST_WAVEFORM_HZ = 20
_MAX_LEADS = 512
_LARGEST_ERROR = 0.1
_BLOCK_S = 4.0
_FEWEST_BLOCKS = 3


def kinds_by_preference(wanted: InputSettings) -> tuple[Kind, ...]:
    return ("ecg", "rr", "eeg") if wanted.prefer == "heart" else ("eeg", "ecg", "rr")


def plan_signals(streams: Mapping[str, Stream], wanted: InputSettings) -> tuple[SignalPlan, ...]:
    channels = list_source_channels(streams)
    if not channels:
        raise InputError("It holds no signal. Choose a recording with EEG, ECG or RR intervals.")
    is_numbers_only = all(
        one.role in ("gas", "other") and one.stream.rate < _SLOWEST_WAVEFORM_HZ for one in channels
    )
    if is_numbers_only and not wanted.channels and "rr" not in wanted.kind and len(channels) > 1:
        raise InputError(
            f"It has no waveform, but only a monitor's numbers: {list_labels(channels)}. "
            "Record the EEG or ECG wave too."
        )
    chosen: dict[Kind, list[_Pair]] = {}
    for label in wanted.channels:
        pair = find_lead(channels, label)
        pairs = chosen.setdefault(_kind_of(pair[0], wanted), [])
        if pair not in pairs:
            pairs.append(pair)
    if not wanted.kind and len({kind == "eeg" for kind in chosen}) == 1:
        # With channels of both kinds, the config serves one of them and is not ignored.
        _check_config_kind(next(iter(chosen)), wanted)
    for kind in wanted.kind or tuple(chosen) or (_default_kind(channels, wanted),):
        if kind not in chosen:
            chosen[kind] = [(one, None) for one in _default_channels(channels, kind, wanted)]
    if (count := sum(map(len, chosen.values()))) > _MAX_LEADS:
        template = "{count} channels are too many. Choose up to {most}: {--channel}."
        raise InputError.of("too_many_leads", template, count=count, most=_MAX_LEADS)
    rates = {pair[0].stream.rate for kind in chosen.keys() - {"rr"} for pair in chosen[kind]}
    if wanted.rate_hz and len(rates) > 1:
        raise InputError.of(
            "mixed_rates",
            "The channels are at {rates}, so one {--rate} cannot be right. Leave it out, or "
            "choose channels of one rate.",
            rates=" and ".join(f"{rate:g} Hz" for rate in sorted(rates)),
        )
    return tuple(
        _plan(kind, [pair for pair in pairs if pair[0].key == key], wanted, len(chosen) > 1)
        for kind, pairs in chosen.items()
        for key in dict.fromkeys(first.key for first, _ in pairs)
    )


def describe_signal(plan: SignalPlan) -> Message:
    units = dict.fromkeys(plan.unit_of(lead) or "unit not given" for lead in plan.leads)
    labels = [lead.label for lead in plan.leads]
    if len(labels) > 12:
        labels = [*labels[:3], f"... {labels[-1]} ({len(labels)} channels)"]
    rate = f" at {plan.rate:g} Hz" if plan.kind != "rr" else ""
    bare = Stream("", plan.rate, plan.channels)
    good = (channel for channel in plan.channels if not channel.bad)
    odd = [one.label for one in good if role_of(one, bare) not in (None, plan.kind)]
    note = f". Check {', '.join(odd)}: its label suggests another kind of signal" if odd else ""
    text = f"{_NAMES[plan.kind]}{rate} ({', '.join(units)}): {', '.join(labels)}{note}"
    return Message("signal", "{text}", text=text)


def _kind_of(channel: SourceChannel, wanted: InputSettings) -> Kind:
    if channel.info.bad:
        channel = replace(channel, role=role_of(replace(channel.info, bad=False), channel.stream))
    if channel.role in wanted.kind:
        return channel.role
    if not wanted.kind and channel.role in _NAMES:
        return cast(Kind, channel.role)
    if len(wanted.kind) == 1:
        return wanted.kind[0]
    if not wanted.kind and _is_assumed_eeg(channel, wanted):
        return "eeg"
    template = (
        "Nothing says that {label} is EEG, ECG or RR intervals. Use one of {--kind:eeg}, "
        "{--kind:ecg} and {--kind:rr}."
    )
    raise InputError.of("kind_unknown", template, label=channel.label)


def _check_config_kind(kind: Kind, wanted: InputSettings) -> Kind:
    """Return `kind`, but refuse a config for the other kind, which would be silently ignored."""
    if wanted.prefer and (kind == "eeg") != (wanted.prefer == "eeg"):
        raise InputError.of(
            "config_of_other_kind",
            "The config is for {meant}, but this is {found}. Choose another config, or use "
            "{--kind:{kind}}.",
            meant="EEG" if wanted.prefer == "eeg" else "ECG or RR",
            found=_NAMES[kind],
            kind=kind,
        )
    return kind


def _is_assumed_eeg(channel: SourceChannel, wanted: InputSettings) -> bool:
    in_microvolts = microvolts_per(wanted.unit or channel.info.unit) == 1
    meant = wanted.prefer == "eeg" or (in_microvolts and wanted.prefer is None)
    return channel.role is None and meant


def _default_kind(channels: list[SourceChannel], wanted: InputSettings) -> Kind:
    for kind in kinds_by_preference(wanted):
        if any(channel.role == kind for channel in channels):
            return _check_config_kind(kind, wanted)
    unknown = [channel for channel in channels if channel.role is None]
    if unknown and all(_is_assumed_eeg(channel, wanted) for channel in unknown):
        return "eeg"
    template = (
        "Nothing says which channel is EEG, ECG or RR intervals. The channels are: {labels}. Use "
        "{--kind:eeg}, ecg or rr, and {--channel} if there are several."
    )
    raise InputError.of("kinds_unknown", template, labels=list_labels(channels))


def _default_channels(
    channels: list[SourceChannel], kind: Kind, wanted: InputSettings
) -> list[SourceChannel]:
    """Choose every EEG channel, or the first heart channel: other leads hold the same beats."""
    known = [channel for channel in channels if channel.role == kind]
    found = known or [channel for channel in channels if channel.role is None]
    if not found and kind == "rr" and len(channels) == 1 and channels[0].stream.rate == 0:
        # RR bridges call their streams Markers.
        found = channels
    if not found or (not known and len(wanted.kind) > 1):
        raise InputError.of(
            "no_such_kind",
            "No channel looks like {kind}. The channels are: {labels}. Name one with {--channel}, "
            "or use another {--kind}.",
            kind=_NAMES[kind],
            labels=list_labels(channels),
        )
    if kind != "rr":
        found = [c for c in found if c.stream.rate >= _SLOWEST_WAVEFORM_HZ] or found
    return found if kind == "eeg" else found[:1]


def _plan(kind: Kind, pairs: list[_Pair], wanted: InputSettings, mixed: bool) -> SignalPlan:
    first = pairs[0][0]
    rate = 0.0 if kind == "rr" else wanted.rate_hz or first.stream.rate
    if kind != "rr" and not 0 < rate <= HIGHEST_RATE_HZ:
        found = f"a rate of {rate:g} Hz" if rate else "no sampling rate"
        raise InputError.of(
            "no_rate",
            "{label} has {found}, and {kind} needs one up to {highest} Hz. Use {--rate}, or "
            "{--kind:rr} if these are intervals.",
            label=first.label,
            found=found,
            kind=_NAMES[kind],
            highest=HIGHEST_RATE_HZ,
        )
    if kind == "rr" and first.role != "rr" and first.stream.rate >= _SLOWEST_WAVEFORM_HZ:
        template = (
            "{label} is a waveform at {rate:g} Hz, not a list of RR intervals. Use {--kind:ecg} "
            "or {--kind:eeg}."
        )
        raise InputError.of("not_intervals", template, label=first.label, rate=first.stream.rate)
    used = list(dict.fromkeys(channel for pair in pairs for channel in pair if channel))
    infos = tuple(_with_unit(channel.info, kind, wanted.unit, mixed) for channel in used)
    leads = []
    for channel, reference in pairs:
        index = used.index(channel)
        if reference is None:
            leads.append(Lead(channel.label, index))
        else:
            other = used.index(reference)
            scale = _scale_between(infos[index], infos[other])
            leads.append(Lead(f"{channel.label}-{reference.label}", index, other, scale))
    indices = tuple(channel.index for channel in used)
    # The ticks of a channel that is sampled evenly are not the times of its beats.
    exact_times = first.stream.exact_times and not (kind == "rr" and first.stream.rate)
    return SignalPlan(first.key, kind, rate, indices, infos, tuple(leads), exact_times)


def _with_unit(channel: Channel, kind: Kind, unit: str | None, mixed: bool) -> Channel:
    if unit is None:
        return channel
    is_voltage = microvolts_per(unit) is not None
    if mixed and is_voltage == (kind == "rr"):
        return channel
    if kind == "eeg" and not is_voltage and unit.lower() not in ("counts", "unknown"):
        template = "{unit!r} is not a unit of EEG. Use {--unit:uV}, mV, V, nV or counts."
        raise InputError.of("not_eeg_unit", template, unit=unit)
    return replace(channel, unit=unit)


def _scale_between(channel: Channel, reference: Channel) -> float:
    if channel.unit == reference.unit:
        return 1.0
    own, other = microvolts_per(channel.unit), microvolts_per(reference.unit)
    if own is None or other is None:
        raise InputError.of(
            "units_differ",
            "{first} is in {first_unit} and {second} in {second_unit}. Use {--unit} if they are "
            "really the same.",
            first=channel.label,
            first_unit=channel.unit or "no unit",
            second=reference.label,
            second_unit=reference.unit or "no unit",
        )
    return other / own


def choice_notes(
    streams: Mapping[str, Stream], plans: Sequence[SignalPlan], wanted: InputSettings
) -> list[Message]:
    """Say what was assumed or passed over, where channels were chosen without the user's word."""
    channels = list_source_channels(streams)
    notes = []
    for plan in plans:
        own = [one for one in channels if one.key == plan.key]
        used = [one for one in own if one.index in plan.columns]
        is_stated = any(stated_role(one.info, one.stream) for one in used)
        if not wanted.kind and not is_stated:
            clue = "the file's name" if used[0].role else "the unit or the config"
            template = "{kind} is assumed from {clue}. If it is not {kind}, use {--kind}."
            notes.append(Message("kind_assumed", template, kind=plan.kind.upper(), clue=clue))
        taken = {index for other in plans if other.key == plan.key for index in other.columns}
        left = [one for one in own if one.index not in taken and one.role in (None, plan.kind)]
        if left and not wanted.channels:
            template = "Not used: {labels}. To choose channels, use {--channel}."
            notes.append(Message("not_used", template, labels=list_labels(left)))
    return list(dict.fromkeys(notes))


def apply_rate_override(recording: Recording, plans: Sequence[SignalPlan]) -> Recording:
    """Rescale all times that were computed from the header's rate, if the user overrules it."""
    for plan in plans:
        stream = recording.tracks[int(plan.key)].stream
        if plan.rate and stream.rate and plan.rate != stream.rate:
            template = "The file says {rate:g} Hz, and {--rate} overrules it."
            note = Message("rate_overruled", template, rate=stream.rate)
            recording = replace(recording, notes=(*recording.notes, note))
            return _rescaled(recording, stream.rate / plan.rate) if plan.exact_times else recording
    return recording


def check_stamped_rate(track: Track, plan: SignalPlan) -> None:
    """Refuse a rate that the stamps contradict: it would give plausible but wrong readings."""
    if plan.exact_times or not plan.rate:
        return
    first = next(track.read(plan.columns[:1]), None)
    block = max(2, round(_BLOCK_S * plan.rate))
    with np.errstate(all="ignore"):
        spans = np.diff(first.times[::block]) if first else np.empty(0)
        spans = spans[spans > 0]
        if len(spans) < _FEWEST_BLOCKS:
            return
        # Gaps and bursts distort some blocks, so most must agree that the rate is off.
        slow, usual, fast = block / np.percentile(spans, (90, 50, 10))
    if slow > plan.rate * (1 + _LARGEST_ERROR) or fast < plan.rate * (1 - _LARGEST_ERROR):
        raise InputError.of(
            "rate_contradicted",
            "{label} claims {rate:g} Hz, but its stamps imply {usual:.4g} Hz. Give the true rate "
            "with {--rate}.",
            label=plan.leads[0].label,
            rate=plan.rate,
            usual=usual,
        )


def _rescaled(recording: Recording, factor: float) -> Recording:
    markers = tuple(replace(one, time_s=one.time_s * factor) for one in recording.markers)
    if isinstance(recording, RecordingWithRecord):
        # Edits were made on the corrected clock.
        record = recording.record.with_file_times_scaled(factor)
        recording, markers = replace(recording, record=record), record.markers
    return replace(
        recording,
        tracks=tuple(retimed(track, factor=factor) for track in recording.tracks),
        markers=markers,
        bad_spans=tuple(
            replace(span, time_s=span.time_s * factor, end_s=span.end_s * factor)
            for span in recording.bad_spans
        ),
        duration_s=recording.duration_s * factor,
    )
