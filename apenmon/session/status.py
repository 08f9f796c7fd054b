"""A snapshot of a running session, for whoever displays it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from apenmon.config.settings import Settings
from apenmon.core.streams import Kind, Marker

State = Literal["starting", "running", "paused", "seeking", "ended", "failed"]


@dataclass(frozen=True)
class ChannelStatus:
    label: str
    kind: Kind
    problem: str = ""
    """Why its last number must not be shown as current: "no signal for 6 s"."""


@dataclass(frozen=True)
class Link:
    """The connection to one live stream."""

    name: str
    is_gas: bool
    healthy: bool
    text: str
    """"connected", "no signal for 6 s", "lost; looking for it again" and so on."""


@dataclass(frozen=True)
class Status:
    state: State
    message: str
    """What a starting session is doing, or why a failed one stopped."""
    title: str
    live: bool
    simulated: bool
    settings: Settings
    position_s: float
    """The signal time reached."""
    channels: tuple[ChannelStatus, ...]
    measures: Mapping[str, str]
    """The label of each plugin measure, by column name."""
    agent: str
    et: float
    """Vol% now; NaN when missing or stale, and then `gas_problem` says why."""
    ce: float
    gas_problem: str
    links: tuple[Link, ...] = ()
    recording: Path | None = None
    recording_problem: str = ""
    warnings: tuple[str, ...] = ()
    """What is wrong now, beyond the above: "cannot keep up: 12 s behind"."""
    duration_s: float | None = None
    """Of a replay."""
    speed: float = 1.0
    annotations: tuple[Marker, ...] = ()
    """Every marker of a replayed file, reached or not."""
