"""What the user has chosen to see, and what one frame is drawn from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from apenmon.case.results import ChannelResults, Results
from apenmon.case.table import Rows
from apenmon.core.streams import Kind
from apenmon.gui.appearance import MAX_OVERLAID
from apenmon.gui.preferences import Arrangement
from apenmon.pipeline.recorded import RECORDED, column_names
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
_SHARED_WITH_DRUGS = 1.4


@dataclass(frozen=True, eq=False)
class Layout:
    """Which panels a page has, and how they share its room."""

    name: str
    sizes: Mapping[str, float]
    """About how high or wide each panel is at 1366 × 768. Only the proportions count."""
    hidden: tuple[str, ...] = ()
    """The panels that are shown only once the user asks for them."""
    is_large: bool = False
    """Whether it has a few large numbers, and draws the concentrations beside ApEn."""
    has_anaesthetic: bool = True
    """Whether it has the depth index, the drugs, and the keys that enter them."""
    is_review: bool = False
    """Whether it shows a whole recording, which has no present moment."""


_ALWAYS = {"trace": 108, "plots": 520, "trends": 780, "side": 270, "extra": 90, "vitals": 125}
_SIGNALS = _ALWAYS | {"entropy": 160, "spectrogram": 170, "tachogram": 150}
_RESEARCH = _SIGNALS | {"entropy": 135, "spectrogram": 150, "index": 150, "drugs": 125}
_RESEARCH |= {"suppression": 65, "profile": 250, "dose_response": 250}
# The lowest chart has the time axis too.
_THEATRE = _SIGNALS | {"trace": 100, "index": 160, "spectrogram": 177}
LAYOUTS = {
    layout.name: layout
    for layout in (
        Layout("theatre", _THEATRE, hidden=("vitals",), is_large=True),
        Layout("research", _RESEARCH, hidden=("suppression",)),
        Layout("lab", _SIGNALS | {"entropy": 280, "profile": 250}, has_anaesthetic=False),
    )
}
BLINDED = Layout("blinded", _ALWAYS | {"trace": 200, "plots": 420, "drugs": 260}, is_large=True)
_REVIEWED = {name: _RESEARCH[name] for name in _SIGNALS if name != "trace"}
_ANAESTHETIC = {name: _RESEARCH[name] for name in ("index", "drugs", "suppression")}
REVIEW = Layout("review", _REVIEWED | _ANAESTHETIC, is_review=True)
PAGING = Layout("paging", {"signal": 420, "trends": 170, "entropy": 150}, is_review=True)
LAB_REVIEW = Layout("lab review", _REVIEWED, has_anaesthetic=False, is_review=True)
LAB_PAGING = replace(PAGING, has_anaesthetic=False)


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
    extra: str | None = None
    """The column of the results that the optional chart shows."""
    limits: dict[Kind, AlertSettings] = field(default_factory=dict)
    layout: Layout = LAYOUTS["research"]
    arrangement: Arrangement = field(default_factory=Arrangement)
    gain_uv: int = 100
    has_vital_signs: bool = False

    @property
    def is_crowded(self) -> bool:
        """Whether the vital signs take the room of the concentrations, which go beside ApEn."""
        shown = self.has_vital_signs and self.shows("vitals") and self.shows("entropy")
        return shown and "drugs" in self.layout.sizes

    @property
    def has_drugs_beside_apen(self) -> bool:
        return self.layout.is_large or (self.is_crowded and not self.shows("drugs"))

    def shows(self, panel: str) -> bool:
        usually = panel not in self.layout.hidden and not (panel == "drugs" and self.is_crowded)
        return panel in self.layout.sizes and self.arrangement.shown.get(panel, usually)

    def size_of(self, panel: str) -> float:
        """A panel's share of the room, or 0 if it is hidden."""
        if not self.shows(panel):
            return 0
        is_shared = panel == "entropy" and self.has_drugs_beside_apen and not self.layout.is_large
        usual = self.layout.sizes[panel] * (_SHARED_WITH_DRUGS if is_shared else 1)
        return self.arrangement.sizes.get(panel, usual)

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

    def results_of(self, channel: ChannelStatus) -> ChannelResults:
        is_shown = channel is self.channel
        return self.channel_results if is_shown else self.results.snapshot(channel.label)

    @cached_property
    def heart(self) -> ChannelStatus | None:
        """The channel that gives the heart rate."""
        channels = (self.channel, *self.status.channels)
        return next((channel for channel in channels if channel.kind != "eeg"), None)

    @cached_property
    def traced(self) -> list[ChannelStatus]:
        """The shown channel and, for EEG, its twin across the head or else another. Left first."""
        eeg = [channel for channel in self.status.channels if channel.kind == "eeg"]
        if self.channel not in eeg or len(eeg) < 2:
            return [self.channel]
        others = [channel for channel in eeg if channel is not self.channel]
        mirrored = _mirrored(self.channel.label.upper())
        if twins := [channel for channel in others if channel.label.upper() == mirrored]:
            # An odd number, or L, is the left side, and sorts before its twin.
            return sorted([self.channel, twins[0]], key=lambda each: (len(each.label), each.label))
        return sorted([self.channel, others[0]], key=eeg.index)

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

    @cached_property
    def monitors(self) -> Rows:
        """The other monitors' numbers, for each second."""
        return self.results.recorded()

    @cached_property
    def now_s(self) -> float:
        """How far the case has got. Live, the other monitors go on while the signal is lost."""
        later = self.monitors.times[-1:].tolist() if self.status.live else []
        return max([self.status.position_s, *later])

    def recorded(self, subject: str) -> list[str]:
        """Name the columns that another monitor gives, of "index" or of "vital sign"."""
        names = column_names([*self.monitors.columns, *self.channel_results.recorded])
        return [name for name in names if RECORDED[name].subject == subject]

    @property
    def drug_caveat(self) -> str:
        """What must be said beside modelled concentrations, if the layout shows any."""
        return self.results.drugs.caveat if self.view.layout.has_anaesthetic else ""

    @property
    def has_gas(self) -> bool:
        return not self.results.gas().columns.keys().isdisjoint({"et", "mac"})

    @property
    def leads_with_index(self) -> bool:
        latest = self.channel_results.latest
        applies = self.channel.kind == "eeg" and (latest is None or latest.has_index)
        return applies and self.view.layout.has_anaesthetic

    @property
    def has_index_chart(self) -> bool:
        """Whether there is an index to draw: ours, or another monitor's."""
        return self.leads_with_index or bool(self.recorded("index"))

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


def _mirrored(label: str) -> str:
    """Name the same lead on the other side of the head: FP1-F7 gives FP2-F8, and L1 gives R1."""
    sides = {"L": "R", "R": "L", "LEFT": "RIGHT", "RIGHT": "LEFT"}
    swapped = re.sub(r"[A-Z]+", lambda word: sides.get(word[0], word[0]), label)
    if swapped != label:
        return swapped

    def across(digits: re.Match[str]) -> str:
        number = int(digits[0])
        return str(number + 1 if number % 2 else number - 1)

    return re.sub(r"\d+", across, label)
