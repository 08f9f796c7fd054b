"""Finds the end-tidal concentration that goes with a signal, and aligns its clock."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import chain
from pathlib import Path

import numpy as np

from apenmon.case.channels import (
    SourceChannel,
    list_labels,
    list_source_channels,
    match_channel,
    streams_of,
)
from apenmon.case.schedule import TimedEvent, slice_into_steps
from apenmon.core.messages import NO_REASON, InputError, Message, Text
from apenmon.core.plan import GasPlan
from apenmon.core.streams import Chunk, Hints, Recording, Stream, Track
from apenmon.core.time_format import DAY_S, UNDATED
from apenmon.core.units import is_non_gas_unit, stated_unit
from apenmon.drugs.agents import AGENT_NAMES, AGENTS, DEFAULT_AGENT
from apenmon.drugs.settings import GasSettings
from apenmon.formats.labels import (
    GasRank,
    agent_named_in,
    gas_rank,
    is_end_tidal_n2o,
    is_not_end_tidal,
    meaning_of_label,
)
from apenmon.formats.open_recording import open_recording
from apenmon.formats.text.clocks import DatedRecording
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.events import AttachStream

_MMHG_PER_KPA = 7.50062


_LIKE_A_FILE = re.compile(r"\.[a-z][a-z\d]{1,4}$|\\|^[.~]*/", re.IGNORECASE)
_InUse = Callable[[SourceChannel], bool]
_UNITS = {
    "kPa": r"kpa",
    "MAC": r"(?<![a-z])(x|et)?mac(?![a-z])",
    "vol%": r"%|percent|pct|(?<![a-z])vol(?![a-z])",
}
_MIDNIGHT = datetime.combine(UNDATED, time())
_LATEST_ELAPSED_START_S = 3600


@dataclass(frozen=True, eq=False)
class GasSource:
    recording: Recording
    """The one that holds `track`."""
    track: Track
    plan: GasPlan
    is_separate_file: bool = False
    shift_s: float = 0.0

    def chunks(self) -> Iterator[Chunk]:
        """Read the concentration channel alone, with times on the recording's clock."""
        for chunk in self.track.read([self.plan.column]):
            yield Chunk(chunk.times + self.shift_s, chunk.samples)

    def events(self, step_s: float) -> Iterator[TimedEvent]:
        key = "concentration"
        attach = AttachStream(key, gas=replace(self.plan, key=key, column=0, n2o=None))
        # A step early, so that a reading at the very end of a step finds its value too.
        steps = slice_into_steps(key, self.chunks(), step_s)
        return chain([(-math.inf, attach)], ((due - step_s, event) for due, event in steps))


def find_gas(recording: Recording, settings: GasSettings) -> tuple[GasSource | None, list[Text]]:
    """Find the gas in one of the recording's channels or in another file, and say which."""
    wanted = settings.source
    if wanted == "none":
        return None, []
    if wanted is not None and Path(wanted).expanduser().is_file():
        return _from_file(Path(wanted).expanduser(), recording, settings)
    is_stored = isinstance(recording, RecordedSession) and wanted == recording.settings.gas.source
    if is_stored and not _LIKE_A_FILE.search(wanted or ""):
        # The gas stream that it names may never have connected.
        wanted = None
    if wanted is not None:
        _refuse_missing_file(wanted, recording)
    source, text = _from_tracks(recording, settings, label=wanted, required=False)
    return source, [text] if text else []


def _refuse_missing_file(wanted: str, recording: Recording) -> None:
    """Raise for a path that is no file, unless it is a label: those have dots and slashes too."""
    try:
        match_channel(list_source_channels(streams_of(recording)), wanted)
    except InputError:
        if Path(wanted).expanduser().is_dir():
            raise InputError(f"{wanted} is a folder. Name a gas file in it.") from None
        if _LIKE_A_FILE.search(wanted):
            raise InputError(
                f"The gas file {wanted} does not exist. Check its name and folder."
            ) from None


def _from_tracks(
    recording: Recording, settings: GasSettings, *, label: str | None, required: bool
) -> tuple[GasSource | None, Message]:
    def is_in_use(channel: SourceChannel) -> bool:
        if isinstance(recording, RecordedSession):
            return True  # A session is repeated as it was planned live, when no values were known.
        chunks = recording.tracks[int(channel.key)].read([channel.index])
        return any(np.any(np.greater(chunk.samples, 0)) for chunk in chunks)

    plan, text = plan_gas(
        streams_of(recording), settings, label=label, required=required, is_in_use=is_in_use
    )
    if plan is None:
        return None, text
    track = recording.tracks[int(plan.key)]
    if plan.rate == 0 and not isinstance(recording, RecordedSession):
        # The usual spacing of the values says when one has become stale.
        first = next(track.read([plan.column]), None)
        spacing = np.diff(first.times) if first is not None else np.empty(0)
        if np.any(spacing > 0):
            plan = replace(plan, rate=1 / float(np.median(spacing[spacing > 0])))
    return GasSource(recording, track, plan), text


def _from_file(
    path: Path, recording: Recording, settings: GasSettings
) -> tuple[GasSource, list[Text]]:
    table = open_recording(path, Hints("gas", unit=settings.unit, agent=settings.agent))
    try:
        source, text = _from_tracks(table, settings, label=None, required=True)
    except InputError as error:
        raise error.about(path.name) from None
    assert source is not None
    lines = [Message("gas", "{gas}, from {name}", gas=text, name=path.name), *table.notes]
    first = next(source.chunks(), None)
    shift_s, remarks = align(table, float(first.times[0]) if first else 0.0, recording)
    return replace(source, is_separate_file=True, shift_s=shift_s), lines + remarks


def plan_gas(
    streams: Mapping[str, Stream],
    settings: GasSettings,
    *,
    label: str | None = None,
    required: bool = False,
    is_in_use: _InUse = lambda _: True,
) -> tuple[GasPlan | None, Message]:
    """Choose the gas channel, if there is one, and say what was chosen."""
    channels = list_source_channels(streams)
    if label:
        found = [match_channel(channels, label)]
    else:
        found = _best(_candidates(channels, required), settings, is_in_use)
    try:
        if len(found) == 1:
            agent = _agent_of(found[0], channels, settings, is_in_use)
            plan, text = _plan(found[0], agent, settings)
            n2o = find_n2o((one for one in channels if one.key == plan.key), settings)
            return replace(plan, n2o=(n2o[0].index, n2o[1]) if n2o else None), text
        if found:
            raise InputError.of(
                "several_gases",
                "Several channels may hold the concentration: {labels}. Choose with {--agent}, or "
                "name one with {--gas}.",
                labels=list_labels(found),
            )
    except InputError as error:
        if required or label:
            raise
        return None, Message("gas", "Gas: none is shown. {error}", error=error)
    if required:
        raise InputError(
            f"No channel looks like an end-tidal concentration. The channels are: "
            f"{list_labels(channels)}. Give it a label such as EtDES, EtSEV or EtISO."
        )
    return None, NO_REASON


def _candidates(channels: list[SourceChannel], required: bool) -> list[SourceChannel]:
    found = [channel for channel in channels if channel.role == "gas"]
    if found or not required:
        return found
    # The user said that the gas is here, so accept any channel that is not ruled out.
    possible = [
        channel
        for channel in channels
        if channel.role not in ("eeg", "ecg", "rr")
        and not is_not_end_tidal(channel.info.label)
        and not is_non_gas_unit(stated_unit(channel.info))
    ]
    if len(channels) == 1:
        return possible
    return [one for one in possible if meaning_of_label(one.info.label) in (None, "gas", "mac")]


def _best(
    found: list[SourceChannel], settings: GasSettings, is_in_use: _InUse
) -> list[SourceChannel]:
    if settings.agent:
        found = [one for one in found if _agent_in_label(one) in (settings.agent, None)] or found
    labelled = [channel for channel in found if gas_rank(channel.info.label) is not None] or found
    found = [channel for channel in labelled if _unit_of(channel) != "MAC"] or labelled
    if len(found) > 1 and not settings.agent:
        # A machine writes a channel for every agent, and zeros in those not in use.
        found = list(filter(is_in_use, found)) or found
    best = min(map(_rank, found), default=None)
    return [channel for channel in found if _rank(channel) == best]


def _rank(channel: SourceChannel) -> tuple[bool, bool, int]:
    rank = gas_rank(channel.info.label)
    has_odd_unit = _unit_of(channel) is None and bool(stated_unit(channel.info))
    is_unsupported = _agent_in_label(channel) not in (None, *AGENTS)
    return has_odd_unit, is_unsupported, len(GasRank) if rank is None else rank


def _agent_in_label(channel: SourceChannel) -> str | None:
    return agent_named_in(channel.info.label)


def _unit_of(channel: SourceChannel) -> str | None:
    text = (stated_unit(channel.info) or channel.info.label).lower()
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, text)), None)


def _agent_of(
    channel: SourceChannel, channels: list[SourceChannel], settings: GasSettings, is_in_use: _InUse
) -> str | None:
    by_title = agent_named_in(channel.stream.name) if len(channels) == 1 else None
    agent = _agent_in_label(channel) or (by_title if by_title in AGENTS else None)
    agent = agent or settings.agent or _agent_of_neighbours(channel, channels, is_in_use)
    if agent not in (None, *AGENTS):
        raise InputError(f"{channel.label} holds {agent}, which is not {AGENT_NAMES}.")
    if settings.agent not in (None, agent):
        raise InputError.of(
            "agent_differs",
            "{label} holds {agent}, but the agent is set to {wanted}. Use {--agent:{agent}}, or "
            "name another channel with {--gas}.",
            label=channel.label,
            agent=agent,
            wanted=settings.agent,
        )
    return agent


def _agent_of_neighbours(
    channel: SourceChannel, channels: list[SourceChannel], is_in_use: _InUse
) -> str | None:
    """Take the agent from other channels: a MAC beside inspired sevoflurane is sevoflurane's."""
    beside = [
        other
        for other in channels
        if _agent_in_label(other) and meaning_of_label(other.info.label) in ("gas", "mac", "other")
    ]
    agents = sorted({str(_agent_in_label(other)) for other in beside if is_in_use(other)})
    if len(agents) > 1:
        template = "{label} may hold {agents}. Choose with {--agent}."
        raise InputError.of(
            "agent_unclear", template, label=channel.label, agents=" or ".join(agents)
        )
    if agents:
        return agents[0]
    title = f"{channel.stream.name} {channel.stream.type}"
    agent = agent_named_in(title)
    return agent if agent in AGENTS or gas_rank(title) is not None else None


def _plan(
    channel: SourceChannel, agent: str | None, settings: GasSettings
) -> tuple[GasPlan, Message]:
    unit, stated = settings.unit or _unit_of(channel), stated_unit(channel.info)
    if unit is None and stated:
        raise InputError.of(
            "gas_unit_unknown",
            "{label} is in {stated!r}, which is not vol%, kPa or MAC. Use {--gas-unit} if it is "
            "one of them.",
            label=channel.label,
            stated=stated,
        )
    drug, in_unit = agent or DEFAULT_AGENT, unit or "vol%"
    plan = GasPlan(channel.key, channel.index, channel.label, drug, in_unit, channel.stream.rate)
    agent_text = agent or Message("assumed", "{value} (assumed; see {--agent})", value=drug)
    unit_text = unit or Message("assumed", "vol% (assumed; see {--gas-unit})")
    template = "Gas: {label}, {agent} in {unit}"
    return plan, Message("gas", template, label=channel.label, agent=agent_text, unit=unit_text)


def find_n2o(
    channels: Iterable[SourceChannel], settings: GasSettings
) -> tuple[SourceChannel, float] | None:
    """Find the channel of end-tidal N2O, and the vol% in one of its units."""
    for channel in channels:
        if is_end_tidal_n2o(channel.info):
            text = (channel.info.unit or channel.info.label).lower()
            if "kpa" in text:
                return channel, 100 / settings.ambient_kpa
            if "mmhg" in text:
                return channel, 100 / settings.ambient_kpa / _MMHG_PER_KPA
            return channel, 1.0
    return None


def align(table: Recording, first_s: float, recording: Recording) -> tuple[float, list[Message]]:
    """Find the seconds to add to a gas table's times, which begin at `first_s`, and say how."""

    def overlaps(shift_s: float) -> bool:
        return shift_s + first_s <= recording.duration_s and shift_s + table.duration_s >= 0

    if table.started is None:
        if not overlaps(0):
            raise InputError(
                f"{table.name} runs from second {first_s:g} to {table.duration_s:g}, and does not "
                f"overlap the recording, which ends at second {recording.duration_s:g}. Give its "
                "times as seconds from the start of the recording."
            )
        return 0.0, []
    shifts = sorted(filter(overlaps, _shifts_s(table, recording)), key=abs)
    if shifts:
        template = "By the clock, {name} starts at second {start_s:g} of the recording."
        line = Message("gas_aligned", template, name=table.name, start_s=shifts[0])
        return shifts[0], [line, *_time_zone_notes(table, recording)]
    elapsed_s = (table.started - _MIDNIGHT).total_seconds()
    if not _start_dates(table) and 0 <= elapsed_s < _LATEST_ELAPSED_START_S and overlaps(elapsed_s):
        template = (
            "{name} starts at {start}, which is taken as the time since the start of the recording."
        )
        line = Message("gas_elapsed", template, name=table.name, start=_start_text(table))
        return elapsed_s, [line]
    if recording.started is None:
        template = "{name} has no start time, so the first row of {table} is taken as its second 0."
        return 0.0, [Message("gas_unaligned", template, name=recording.name, table=table.name)]
    advice = "" if _start_dates(table) else " If they count from there, head the column Elapsed."
    raise InputError(
        f"{table.name} starts at {_start_text(table)}, and does not overlap the recording, which "
        f"starts at {_start_text(recording)}. Give its times as seconds from the start of the "
        f"recording.{advice}"
    )


def _start_dates(recording: Recording) -> list[datetime]:
    """List the possible dates and times of the start. Empty if the recording has no date."""
    started = recording.started
    if started is None or started.year > UNDATED.year:
        return [started] if started else []
    days = recording.possible_days if isinstance(recording, DatedRecording) else ()
    return [started + (day - UNDATED) for day in days]


def _shifts_s(table: Recording, recording: Recording) -> list[float]:
    if table.started is None or recording.started is None:
        return []
    if not (_start_dates(table) and _start_dates(recording)):
        ahead_s = (table.started - recording.started).total_seconds() % DAY_S
        return [ahead_s, ahead_s - DAY_S]
    own, other = (
        one.zone if isinstance(one, DatedRecording) else None for one in (table, recording)
    )
    zone_difference = timedelta() if own is None or other is None else own - other
    return [
        (start - origin - zone_difference).total_seconds()
        for start in _start_dates(table)
        for origin in _start_dates(recording)
    ]


def _time_zone_notes(*pair: Recording) -> list[Message]:
    zoned = [one for one in pair if isinstance(one, DatedRecording) and one.zone is not None]
    if len(zoned) != 1:
        return []
    taken = "converted from UTC to this computer's" if zoned[0].is_from_utc else "kept in its own"
    template = "Only {name} tells its time zone. Its times are {taken} zone."
    return [Message("one_time_zone", template, name=zoned[0].name, taken=taken)]


def _start_text(recording: Recording) -> str:
    dated = " or ".join(f"{start:%Y-%m-%d %H:%M:%S}" for start in _start_dates(recording))
    return dated or f"{recording.started:%H:%M:%S}"
