"""Shows the recorded signal a page at a time, with its channels one under another."""

from dataclasses import dataclass
from functools import partial
from math import floor

import numpy as np
from PyQt6.QtGui import QMouseEvent, QWheelEvent

from apenmon.case.spool import SignalSpool
from apenmon.case.table import Rows
from apenmon.core.messages import Text
from apenmon.core.streams import Floats
from apenmon.core.units import microvolts_per
from apenmon.gui.appearance import MAX_OVERLAID
from apenmon.gui.background import BackgroundJob
from apenmon.gui.charts.axes import Ticks, round_up
from apenmon.gui.charts.chart import Key
from apenmon.gui.charts.decimate import Grid
from apenmon.gui.charts.items import NO_POINTS, Boxes, extent
from apenmon.gui.charts.time_chart import MarkerRanks, TimeChart
from apenmon.gui.charts.trace import waveform_line
from apenmon.gui.formatting import unit_label
from apenmon.gui.layouts import preference_menu
from apenmon.gui.preferences import Preferences
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Wheel, command, signal
from apenmon.pipeline.events import Trace
from apenmon.session.status import ChannelStatus

_PAGES_S = (5, 10, 20, 30, 60)


@dataclass(frozen=True, eq=False)
class Page:
    start_s: float
    end_s: float
    is_raw: bool
    traces: dict[str, Trace]


def load_page(spool: SignalSpool, is_raw: dict[str, bool], start_s: float, end_s: float) -> Page:
    """Read the channels that `is_raw` names, each as recorded or as filtered."""
    traces = {label: spool.trace(label, start_s, end_s, raw=raw) for label, raw in is_raw.items()}
    return Page(start_s, end_s, all(is_raw.values()), traces)


class SignalPages(TimeChart):
    """The page that holds the chosen moment. EEG of a known unit has the user's gain."""

    chosen = signal(float)
    turned = signal(float)
    """The seconds to move by, which are one page forward or back."""

    def __init__(self, preferences: Preferences) -> None:
        super().__init__(left_margin=76)
        self.page: Page | None = None
        self.moment = self.add(Boxes("accent", alpha=200))
        self.lines = [self.line("text") for _ in range(MAX_OVERLAID)]
        self.markers.labelled = True
        self.filtered = command(self, "Show it filtered", self.redraw, checkable=True)
        lengths = {page_s: f"{page_s} s a page" for page_s in _PAGES_S}
        self.menu = preference_menu(self, "EEG page", preferences, "page_s", lengths, self.filtered)
        self._preferences, self._wheel, self._ranks = preferences, Wheel(), MarkerRanks()
        self._job = BackgroundJob(self, self._take, self._fail)
        self._wanted: tuple[object, ...] = ()
        self._loading: tuple[object, ...] = ()

    @property
    def is_settled(self) -> bool:
        return self.isHidden() or (self._loading == self._wanted and not self._job.busy)

    def turn(self, pages: int) -> None:
        self.turned.emit(pages * self._preferences.page_s)

    def follow(self, frame: Frame, spool: SignalSpool, moment_s: float) -> None:
        """Load the page of this moment in the background, and draw it once it is there."""
        page_s, status = self._preferences.page_s, frame.status
        # The very end of a case belongs to its last page.
        inside_s = min(moment_s, max(0.0, (status.duration_s or np.inf) - 1e-3))
        start_s = page_s * floor(inside_s / page_s)
        is_raw = {
            channel.label: channel.kind != "eeg" or not self.filtered.isChecked()
            for channel in _channels_near(frame)
        }
        reached_s = min(status.position_s, start_s + 2 * page_s)
        self._wanted = (spool, is_raw, start_s, page_s, reached_s)
        if self._loading != self._wanted and not self._job.busy:
            if self._loading[:1] != self._wanted[:1]:
                self.page = None  # Another recording's signal must not linger.
            self._loading = self._wanted
            self._job.start(partial(load_page, spool, is_raw, start_s, start_s + page_s))
        markers = frame.results.markers()
        page = self.page or Page(start_s, start_s + page_s, True, {})
        if self.is_new(self.page, moment_s, frame.view.gain_uv, markers, frame.results.record):
            grid = Grid(page.start_s, page.end_s, max(1, self.area().width()))
            near = self._ranks.within(frame, page.start_s, page.end_s)
            self.draw(frame, grid, near, lowest=True)
            pixel_s = page_s / grid.columns
            self.moment.draw([(moment_s, moment_s + pixel_s)], *self.box.viewRange()[1])

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        traces = self.page.traces if self.page else {}
        kinds = {channel.label: channel.kind for channel in frame.status.channels}
        ticks: Ticks = []
        scales: dict[str, list[str]] = {}
        for line in self.lines:
            line.draw(*NO_POINTS)
        for place, (line, (label, trace)) in enumerate(
            zip(self.lines, traces.items(), strict=False)
        ):
            x, y = waveform_line(Rows(trace.times, {"value": trace.values}), grid)
            ticks.append((-float(place), label[:12]))
            if (known := np.isfinite(trace.values)).any():
                # As recorded, a signal may lie far from 0.
                y = y - np.median(trace.values[known])
                height, unit = _row_height(trace, y, frame.view.gain_uv, kinds.get(label) == "eeg")
                line.draw(x, y / height - place)
                scales.setdefault(f"{height:g} {unit_label(unit)}", []).append(label)
        low = 0.5 - max(1, len(traces))
        if len(traces) == 1:
            ticks += [(-0.5, ""), (0.5, "")]
        self.set_y(low, self.top_with_labels(low, 0.5), "", ticks or [(0.0, "")])
        keys = [
            Key(
                f"{' and '.join(labels) if len(scales) > 1 else 'Each row'}: {scale} high",
                shape="heading",
            )
            for scale, labels in scales.items()
        ]
        is_raw = self.page is None or self.page.is_raw
        self.legend.set_content("Signal, as recorded" if is_raw else "Signal, filtered", keys)
        if self.page:
            is_reached = frame.status.position_s > grid.start_s or frame.status.state == "ended"
            blank = "No signal was recorded here" if is_reached else "Not read yet"
            self.message.show_text("" if scales else blank)

    def _take(self, page: Page) -> None:
        self.page = page

    def _fail(self, problem: Text) -> None:
        self.page = None
        self.message.show_text(problem)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and (time_s := self.time_at(event.position().x())) is not None:
            self.chosen.emit(time_s)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is not None and (notches := self._wheel.notches(event)):
            self.turn(-notches)


def _channels_near(frame: Frame) -> list[ChannelStatus]:
    """The channels that have a waveform. Of many, the group that holds the shown one."""
    channels = [channel for channel in frame.status.channels if channel.kind != "rr"]
    place = channels.index(frame.channel) if frame.channel in channels else 0
    return channels[place - place % MAX_OVERLAID :][:MAX_OVERLAID]


def _row_height(trace: Trace, centred: Floats, gain_uv: int, is_eeg: bool) -> tuple[float, str]:
    """How much signal a row holds, and in which unit. Without a gain, the signal is fitted."""
    if is_eeg and (per_unit := microvolts_per(trace.unit)):
        return 2 * gain_uv / per_unit, trace.unit or ""
    low, high = extent(centred) or (0.0, 0.0)
    return round_up(2 * max(-low, high) or 1.0), trace.unit or "raw units"
