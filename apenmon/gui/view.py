"""What the user has chosen to see, and what one frame is drawn from."""

from dataclasses import dataclass, field
from functools import cached_property

from apenmon.case.results import ChannelResults, Results
from apenmon.core.streams import Kind
from apenmon.gui.appearance import MAX_OVERLAID
from apenmon.pipeline.settings import AlertSettings
from apenmon.session.status import ChannelStatus, Status

SPANS = {
    "5 min": 300.0,
    "15 min": 900.0,
    "30 min": 1800.0,
    "1 h": 3600.0,
    "4 h": 14_400.0,
    "Whole case": None,
}
_SHORTEST_S = 60.0
_HEADROOM = 0.015
_FAST_SPEED = 2.0


@dataclass
class View:
    """What the user has chosen to see."""

    channel: str | None = None
    """The label of the displayed channel; None for the first."""
    overlaid: set[str] = field(default_factory=set)
    span_s: float | None = None
    """None for the whole case."""
    end_s: float | None = None
    """The end of the time axis while scrolled back. None follows the present."""
    show_fixed: bool = False
    show_suppression: bool = False
    extra: str | None = None
    """The column of the results that the optional chart shows."""
    limits: dict[Kind, AlertSettings] = field(default_factory=dict)

    def time_range(self, now_s: float) -> tuple[float, float]:
        """The start and end of the time axis, in seconds."""
        if self.span_s is None:
            return 0.0, max(_SHORTEST_S, now_s * (1 + _HEADROOM))
        end_s = now_s + _HEADROOM * self.span_s
        end_s = max(self.span_s, end_s if self.end_s is None else min(end_s, self.end_s))
        return end_s - self.span_s, end_s

    def scroll_to(self, end_s: float, now_s: float) -> None:
        if self.span_s is None or max(end_s, self.span_s) >= now_s:
            self.end_s = None
        else:
            self.end_s = max(end_s, self.span_s)


@dataclass(frozen=True)
class Frame:
    """What one frame is drawn from. Each channel's results are read once, when first needed."""

    status: Status
    results: Results
    view: View
    rewinds: int = field(init=False)
    """Read before any results, so that old ones never pass for revised ones."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rewinds", self.results.rewinds)

    @cached_property
    def channel(self) -> ChannelStatus:
        """The channel whose numbers are shown."""
        channels = self.status.channels or (ChannelStatus("", "eeg"),)
        chosen = (channel for channel in channels if channel.label == self.view.channel)
        return next(chosen, channels[0])

    @cached_property
    def channel_results(self) -> ChannelResults:
        return self.results.snapshot(self.channel.label)

    @cached_property
    def heart(self) -> ChannelStatus | None:
        """The channel that gives the heart rate."""
        channels = (self.channel, *self.status.channels)
        return next((channel for channel in channels if channel.kind != "eeg"), None)

    @cached_property
    def overlaid(self) -> list[ChannelResults]:
        labels = [
            channel.label
            for channel in self.status.channels
            if channel.label in self.view.overlaid and channel is not self.channel
        ]
        return [self.results.snapshot(label) for label in labels[: MAX_OVERLAID - 1]]

    @cached_property
    def agents(self) -> list[str]:
        """The volatile agents so far. An empty name is one that is not known."""
        return self.results.agents

    @property
    def has_gas(self) -> bool:
        return not self.results.gas().columns.keys().isdisjoint({"et", "mac"})

    @property
    def leads_with_index(self) -> bool:
        latest = self.channel_results.latest
        return self.channel.kind == "eeg" and (latest is None or latest.has_index)

    @property
    def is_fast_forward(self) -> bool:
        """Whether the session is seeking, or running at over twice real time."""
        state = self.status.state
        return state == "seeking" or (state == "running" and self.status.speed > _FAST_SPEED)

    def limits_for(self, kind: Kind) -> AlertSettings:
        """The alert limits. Those of the config apply to the first kind only: scales differ."""
        if kind in self.view.limits:
            return self.view.limits[kind]
        first = next((channel.kind for channel in self.status.channels), kind)
        return self.status.settings.alerts if kind == first else AlertSettings()
