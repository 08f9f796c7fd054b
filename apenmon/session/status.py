"""A snapshot of a running session, for whoever displays it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from pathlib import Path
from typing import Literal

from apenmon.core.messages import Message, Text
from apenmon.core.streams import Kind, Marker
from apenmon.drugs.gas import NO_GAS_SOURCE
from apenmon.pipeline.settings import Settings

State = Literal["starting", "running", "paused", "seeking", "ended", "failed"]
# After this long without samples, a waveform or an RR stream counts as stalled.
STALL_S = 1.5
RR_STALL_S = 4.0
# A write that takes this long is reported. At the end, the files get this long to be finished.
DISK_STALL_S = 2.0
SAVE_TIMEOUT_S = 30.0


def no_signal(silent_s: float) -> Message:
    """Make the problem of a stream or a channel that has stalled."""
    return Message("no_signal", "no signal for {silent_s:.0f} s", silent_s=silent_s)


@dataclass(frozen=True)
class ChannelStatus:
    label: str
    kind: Kind
    problem: Text = ""
    """Why its last number must not be shown as current: "no signal for 6 s"."""


@dataclass(frozen=True)
class Offer:
    """A way to mend a stream that the user must confirm, with `Session.accept`."""

    key: str
    text: Text
    action: Text
    """A few words for a button: "Use 125 Hz"."""
    rate_hz: float | None = None
    sender: str | None = None
    """The id of another sender with the same name."""


@dataclass(frozen=True)
class ConnectionStatus:
    """The connection to one live stream."""

    name: str
    is_gas: bool
    healthy: bool
    state: Text
    """In a few words, such as "connected" or "no signal for 6 s"."""
    offer: Offer | None = None
    cause: Text = ""
    """Why there is no connection."""

    @property
    def text(self) -> Text:
        """The state, with its cause if there is one."""
        if not self.cause:
            return self.state
        return Message("link", "{state} ({cause})", state=self.state, cause=self.cause)


@dataclass(frozen=True, kw_only=True)
class Status:
    state: State = "starting"
    message: Text = ""
    """What a starting session is doing, or why a failed one stopped."""
    title: str
    live: bool
    simulated: bool = False
    blinded: bool = False
    """Nothing that is derived from the EEG reaches a sink."""
    settings: Settings
    position_s: float = 0.0
    """Seconds from the start of the recording."""
    channels: tuple[ChannelStatus, ...] = ()
    measures: Mapping[str, str] = field(default_factory=dict)
    """The label of each plugin measure, by column name."""
    agent: str = ""
    """Whose `et` and `ce` these are. Empty if it is not known."""
    needs_agent: bool = False
    """Gas has been given whose agent nobody has named, so the user should be asked."""
    et: float = nan
    """End-tidal vol% now; NaN when missing or stale, and then `gas_problem` says why."""
    ce: float = nan
    gas_problem: Text = NO_GAS_SOURCE
    mac: float = nan
    """Of all the agents and N2O; when NaN, `mac_problem` says why."""
    mac_problem: Text = NO_GAS_SOURCE
    links: tuple[ConnectionStatus, ...] = ()
    recording: Path | None = None
    recording_problem: Text = ""
    warnings: tuple[Text, ...] = ()
    """What is wrong now, beyond the above: "cannot keep up: 12 s behind"."""
    duration_s: float | None = None
    """Of a replay."""
    speed: float = 1.0
    annotations: tuple[Marker, ...] = ()
    """Every marker of a replayed file, reached or not."""

    @property
    def offer(self) -> Offer | None:
        """The first thing that waits for the user to confirm it."""
        return next(filter(None, (link.offer for link in self.links)), None)
