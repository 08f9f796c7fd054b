"""Finds the end-tidal concentration that goes with a signal, and aligns its clock."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time
from itertools import product
from pathlib import Path

import numpy as np

from apenmon.case.channels import (
    SourceChannel,
    list_labels,
    list_source_channels,
    match_channel,
    retimed,
    streams_of,
)
from apenmon.case.schedule import TimedEvent, number_events
from apenmon.core.messages import NO_REASON, InputError, Message, Text
from apenmon.core.plan import GasPlan
from apenmon.core.streams import Chunk, Hints, Recording, Stream, Track
from apenmon.core.time_format import DAY_S, UNDATED, seconds_between
from apenmon.core.units import is_non_gas_unit, stated_unit
from apenmon.drugs.agents import AGENT_NAMES, AGENTS, N2O_NAME
from apenmon.drugs.settings import GasSettings
from apenmon.formats.labels import (
    GasRank,
    agent_named_in,
    gas_rank,
    is_end_tidal_n2o,
    may_be_gas,
    meaning_of_label,
)
from apenmon.formats.open_recording import open_recording
from apenmon.formats.text.clocks import DatedRecording
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.events import AttachStream

_MMHG_PER_KPA = 7.50062
_LIKE_A_FILE = re.compile(r"\.[a-z][a-z\d]{1,4}$|\\|^[.~]*/", re.IGNORECASE)
_InUse = Callable[[SourceChannel], bool]
_Peak = Callable[[SourceChannel], float]
_UNITS = {
    "kPa": r"kpa",
    "MAC": r"(?<![a-z])(x|et)?mac(?![a-z])",
    "vol%": r"%|percent|pct|(?<![a-z])vol(?![a-z])",
}
_MIDNIGHT = datetime.combine(UNDATED, time())
_LATEST_ELAPSED_START_S = 3600
_LONGEST_JOINED_S = 30.0
_HIGHEST_FRACTION = 0.1
_KPA_AS_PERCENT = 0.05
"""Within this share of 100 kPa, a concentration reads nearly the same in kPa as in vol%."""


@dataclass(frozen=True, eq=False)
class GasSource:
    recording: Recording
    plan: GasPlan
    """The key of each part is the number of a track in `recording`."""
    is_separate_file: bool = False
    shift_s: float = 0.0

    @property
    def track(self) -> Track:
        return self.recording.tracks[int(self.plan.key)]

    @property
    def separate_tracks(self) -> tuple[Track, ...]:
        """The tracks of its own file, if it has one, on the recording's clock."""
        tracks = self.recording.tracks if self.is_separate_file else ()
        return tuple(retimed(track, shift_s=self.shift_s) for track in tracks)

    def chunks(self) -> Iterator[Chunk]:
        """Read a column for each agent, with times on the recording's clock."""
        parts, tracks = self.plan.parts, self.separate_tracks or self.recording.tracks
        if all(part.key == self.plan.key for part in parts):
            return tracks[int(self.plan.key)].read([part.column for part in parts])
        return _side_by_side([tracks[int(part.key)].read([part.column]) for part in parts])

    def events(self, step_s: float) -> Iterator[TimedEvent]:
        key = "concentration"
        first, *others = (
            replace(part, key=key, column=column, n2o=None)
            for column, part in enumerate(self.plan.parts)
        )
        attach = AttachStream(key, gas=replace(first, others=tuple(others)))
        return number_events(attach, self.chunks(), step_s)


def _side_by_side(columns: list[Iterator[Chunk]]) -> Iterator[Chunk]:
    """Join columns that have times of their own. A value holds only if another soon follows."""
    series = [
        (np.concatenate([one.times for one in chunks]), np.vstack([one.samples for one in chunks]))
        for chunks in map(list, columns)
    ]
    times = np.unique(np.concatenate([own for own, _ in series]))
    samples = np.full((len(times), len(series)), np.nan)
    for column, (own, values) in enumerate(series):
        latest = np.searchsorted(own, times, "right") - 1
        is_followed = np.diff(own, append=np.inf) <= _LONGEST_JOINED_S
        holds = (latest >= 0) & (is_followed[latest] | (own[latest] == times))
        samples[holds, column] = values[latest[holds], 0]
    yield Chunk(times, samples)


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
    def highest(channel: SourceChannel) -> float:
        chunks = recording.tracks[int(channel.key)].read([channel.index])
        return max((np.fmax.reduce(chunk.samples[:, 0], initial=0) for chunk in chunks), default=0)

    # A session is repeated as it was planned live, when no values were known.
    peak = None if isinstance(recording, RecordedSession) else highest
    plan, text = plan_gas(
        streams_of(recording), settings, label=label, required=required, peak=peak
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
    return GasSource(recording, plan), text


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
    has_begun: bool = False,
    peak: _Peak | None = None,
) -> tuple[GasPlan | None, Message]:
    """Choose a channel for each agent, if there is one, and say what was chosen.

    `peak` gives a channel's highest value, which is known only in a file. An agent that
    contradicts the source is refused only where that stops the case, so that no gas is dropped.
    """

    def is_in_use(channel: SourceChannel) -> bool:
        return peak is None or peak(channel) > 0

    channels = list_source_channels(streams)
    if label:
        found = [match_channel(channels, label)]
    else:
        found = _best(_candidates(channels, required), is_in_use)
    try:
        # Live, only the columns of one stream arrive together.
        is_apart = peak is None and len({channel.key for channel in found}) > 1
        if is_apart or len(set(map(_agent_in_label, found))) < len(found):
            template = (
                "Several channels may hold the concentration: {labels}. Name one with {--gas}."
            )
            raise InputError.of("several_gases", template, labels=list_labels(found))
        if found:
            first, *others = parts = [
                GasPlan(
                    channel.key,
                    channel.index,
                    channel.label,
                    _agent_of(channel, channels, settings, is_in_use),
                    _settle_unit(channel, settings, peak),
                    channel.stream.rate,
                )
                for channel in found
            ]
            if (required or label) and not has_begun:
                _refuse_other_agent(parts, settings.agent)
            beside = [one for one in channels if one.key == first.key]
            n2o = find_n2o(beside, settings)
            others += _unmodelled(beside, first, is_in_use)
            if first.agent is None:
                others += _hints(channels if peak else beside, is_in_use)
            plan = replace(first, others=tuple(others), n2o=n2o and (n2o[0].index, n2o[1]))
            return plan, _describe(plan, settings.agent)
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
    """List the channels that something calls gas. A label of another meaning outranks all else."""
    found = [
        channel
        for channel in channels
        if channel.role == "gas" and (channel.info.role == "gas" or may_be_gas(channel.info.label))
    ]
    if found or not required:
        return found
    # The user said that the gas is here.
    return [
        channel
        for channel in channels
        if channel.role not in ("eeg", "ecg", "rr")
        and may_be_gas(channel.info.label)
        and not (channel.info.bad or is_non_gas_unit(stated_unit(channel.info)))
    ]


def _best(found: list[SourceChannel], is_in_use: _InUse) -> list[SourceChannel]:
    """Keep the surest channels of each agent. Those that name none count only if they are surer."""
    labelled = [channel for channel in found if gas_rank(channel.info.label) is not None] or found
    found = [channel for channel in labelled if _unit_of(channel) != "MAC"] or labelled
    if len(found) > 1:
        # A machine writes a channel for every agent, and zeros in those not in use.
        found = list(filter(is_in_use, found)) or found
    surest = _surest(found)
    if not any(_agent_in_label(channel) in AGENTS for channel in surest):
        return surest
    of_each = ([one for one in found if _agent_in_label(one) == agent] for agent in AGENTS)
    chosen = [channel for own in of_each for channel in _surest(own)]
    return [channel for channel in found if channel in chosen]


def _surest(channels: list[SourceChannel]) -> list[SourceChannel]:
    best = min(map(_rank, channels), default=None)
    return [channel for channel in channels if _rank(channel) == best]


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
    if agent is None:
        hinted = {hint.agent for hint in _hints(channels, is_in_use)}
        if len(hinted) == 1:
            (agent,) = hinted
        elif not hinted and settings.agent is None:
            agent = _agent_in_title(channel.stream)
    if agent not in (None, *AGENTS):
        raise InputError(f"{channel.label} holds {agent}, which is not {AGENT_NAMES}.")
    return agent


def _unmodelled(channels: list[SourceChannel], plan: GasPlan, is_in_use: _InUse) -> list[GasPlan]:
    """Plan the gases that blank a number while they are given: halothane, or N2O within a MAC."""
    found = []
    for channel in channels:
        agent = _agent_in_label(channel)
        if plan.unit == "MAC" and is_end_tidal_n2o(channel.info):
            agent = N2O_NAME
        elif agent in (None, *AGENTS) or gas_rank(channel.info.label) is None:
            continue
        if is_in_use(channel):
            found.append(GasPlan(channel.key, channel.index, channel.label, agent, "vol%"))
    return found


def _refuse_other_agent(parts: list[GasPlan], wanted: str | None) -> None:
    if wanted and all(part.agent not in (None, wanted) for part in parts):
        raise InputError.of(
            "agent_differs",
            "{label} holds {agent}, but the agent is set to {wanted}. Use {--agent:{agent}}, or "
            "name another channel with {--gas}.",
            label=parts[0].label,
            agent=parts[0].agent,
            wanted=wanted,
        )


def _hints(channels: list[SourceChannel], is_in_use: _InUse) -> list[GasPlan]:
    """Plan the channels that tell the agent: a MAC beside inspired sevoflurane is sevoflurane's."""
    return [
        GasPlan(channel.key, channel.index, channel.label, agent, "vol%", is_hint=True)
        for channel in channels
        if (agent := _agent_in_label(channel))
        and meaning_of_label(channel.info.label) in ("gas", "mac", "other")
        and is_in_use(channel)
    ]


def _agent_in_title(stream: Stream) -> str | None:
    title = f"{stream.name} {stream.type}"
    agent = agent_named_in(title)
    return agent if agent in AGENTS or gas_rank(title) is not None else None


def _settle_unit(channel: SourceChannel, settings: GasSettings, peak: _Peak | None) -> str:
    """Return the unit. With none stated it is vol%, unless another would read differently."""
    if unit := settings.unit or _unit_of(channel):
        return unit
    if stated := stated_unit(channel.info):
        template = (
            "{label} is in {stated!r}, which is not vol%, kPa or MAC. Use {--gas-unit} if it is "
            "one of them."
        )
    elif abs(settings.ambient_kpa / 100 - 1) > _KPA_AS_PERCENT:
        template = (
            "{label} has no unit, and vol% and kPa differ at this ambient pressure. Say which it "
            "is with {--gas-unit}."
        )
    elif peak is not None and 0 < peak(channel) < _HIGHEST_FRACTION:
        template = (
            "{label} has no unit, and is so low that it may be a fraction of 1. Multiply it by "
            "100, or use {--gas-unit:vol%} if it is only a trace."
        )
    else:
        return "vol%"
    raise InputError.of("gas_unit_unknown", template, label=channel.label, stated=stated)


def _describe(plan: GasPlan, case_agent: str | None) -> Message:
    if hints := [part.label for part in plan.parts if part.is_hint]:
        template = "Gas: {label} in {unit}, whose agent is told by {hints}"
        return Message("gas", template, label=plan.label, unit=plan.unit, hints=", ".join(hints))
    modelled = [part for part in plan.parts if part.agent in (None, *AGENTS)]
    if others := [part.label for part in plan.parts if part not in modelled]:
        template = "{gas}. Et is blank while there is a value in {others}, which is not modelled."
        gas = _describe(replace(plan, others=tuple(modelled[1:])), case_agent)
        return Message("gas", template, gas=gas, others=" or ".join(others))
    if plan.agent or case_agent:
        parts = (f"{one.label}, {one.agent or case_agent} in {one.unit}" for one in modelled)
        template = "Gas: {parts}"
        if case_agent and all(one.agent not in (None, case_agent) for one in modelled):
            template = "Gas: {parts} ({--agent} applies only to values that name no agent)"
        return Message("gas", template, parts="; ".join(parts))
    template = "Gas: {label} in {unit}. Its agent is not known, so {blank} blank (see {--agent})"
    blank = "Et and Ce are" if plan.unit == "MAC" else "Ce and MAC are"
    return Message("gas", template, label=plan.label, unit=plan.unit, blank=blank)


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
    pairs = product(_start_dates(recording), _start_dates(table))
    if own is None or other is None:
        return [seconds_between(origin, start) for origin, start in pairs]
    return [(start - origin - (own - other)).total_seconds() for origin, start in pairs]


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
