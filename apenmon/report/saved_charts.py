"""The charts that a review saves for print: the time course in view, and those of one moment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from math import isfinite

import numpy as np
from matplotlib.axes import Axes

from apenmon.case.results import ChannelResults
from apenmon.core.messages import Message
from apenmon.core.output_file import Destination, as_output
from apenmon.core.streams import Floats, Marker
from apenmon.core.time_format import format_hms
from apenmon.report import drawing as draw
from apenmon.report.case import course as layout
from apenmon.report.case.course import LEFT_IN, PLOT_IN, SMALL, Panel, TimeCourse
from apenmon.report.drawing import Area
from apenmon.report.render import CHART_SUFFIXES, check_suffix, write_chart
from apenmon.report.wording import fixed, plain

_PNG_PPI = 381
_ALONE_IN, _LINE_IN = 1.9, 0.12
_EVENT_COLUMNS, _MOST_EVENTS = 3, 24
_SPANS = {"blink": ("Blink or eye movement", "#e69f00"), "suppression": ("Suppression", "#56b4e9")}


@dataclass(frozen=True)
class Drawing:
    """A chart that is still to be drawn."""

    title: str
    height_in: float
    paint: Callable[[Area], None]
    cautions: Sequence[str] = ()
    """They head its caption."""


def save_chart(
    drawing: Drawing, destination: Destination, caption: Sequence[str], *, simulated: bool
) -> Message:
    """Write a chart over the lines of its `caption`. Return a warning if letters lack a font."""
    output = as_output(destination)
    check_suffix(output.path, CHART_SUFFIXES)
    caption = [output.without_folders(line) for line in (*drawing.cautions, *caption)]

    def paint(area: Area) -> None:
        drawing.paint(area)
        for number, line in enumerate(caption, 1):
            text, y = draw.cut_to_width(line, PLOT_IN, SMALL), drawing.height_in + number * _LINE_IN
            area.text(LEFT_IN, y, text, SMALL, color=draw.SOFT)

    height_in = drawing.height_in + (len(caption) + 0.5) * _LINE_IN
    chart = draw.paper_chart(drawing.title, height_in, paint, simulated=simulated)
    return write_chart(chart, output, output.path.suffix.lower()[1:], _PNG_PPI)


def time_drawings(course: TimeCourse, extra: Mapping[str, str]) -> list[Drawing]:
    """Offer all the panels together, and each alone. `extra` has the titles of further columns."""
    panels = [*layout.choose_panels(course), *map(layout.column_panel, extra, extra.values())]
    return [
        _time_drawing("All the time charts", course, panels),
        *(
            _time_drawing(panel.name, course, [replace(panel, height_in=_ALONE_IN)])
            for panel in panels
        ),
    ]


def _time_drawing(title: str, course: TimeCourse, panels: Sequence[Panel]) -> Drawing:
    events = [
        marker for marker in course.markers if course.start_s <= marker.time_s <= course.end_s
    ]
    key, course_in = _event_key(events), layout.course_height_in(course, panels, events)
    rows, column_in = -(-len(key) // _EVENT_COLUMNS), PLOT_IN / _EVENT_COLUMNS

    def paint(area: Area) -> None:
        layout.draw_course(course, panels, events, area)
        for place, line in enumerate(key):
            column, row = divmod(place, rows)
            text = draw.cut_to_width(line, column_in - 0.1, SMALL)
            area.text(LEFT_IN + column * column_in, course_in + (row + 0.5) * _LINE_IN, text, SMALL)

    has_index = any(panel.shows_index for panel in panels)
    cautions = course.index_cautions if has_index else ()
    return Drawing(title, course_in + rows * _LINE_IN, paint, cautions)


def _event_key(events: Sequence[Marker]) -> list[str]:
    lines = [
        f"{number} · {format_hms(event.time_s)} · {event.text}"
        for number, event in enumerate(events, 1)
    ]
    if len(lines) > _MOST_EVENTS:
        lines[_MOST_EVENTS - 1 :] = [f"And {len(lines) - _MOST_EVENTS + 1:,} more"]
    return lines


def signal_drawing(title: str, signal: ChannelResults, start_s: float, end_s: float) -> Drawing:
    """Offer a stretch of EEG with its marks, of ECG with its beats, or of RR intervals."""

    def plot(axes: Axes) -> None:
        beats = signal.beats.around(start_s, end_s)
        if signal.kind == "rr":
            times, values, unit = beats.times, beats["rr_ms"], "ms"
        else:
            times, values = signal.waveform.times, signal.waveform["value"]
            unit = plain(signal.unit or "Raw units")
        axes.plot(times, values, color=draw.INK, linewidth=0.6)
        if len(times) and len(beats):
            heights, is_normal = np.interp(beats.times, times, values), beats["abnormal"] == 0
            for chosen, marker, colour, label in (
                (is_normal, ".", draw.colour_of("trend"), "Beat"),
                (~is_normal, "x", draw.ALERT, "Ectopic, missed or extra"),
            ):
                axes.plot(beats.times[chosen], heights[chosen], marker, color=colour, label=label)
        for kind, (label, colour) in _SPANS.items():
            spans = [span for span in signal.spans if span.kind == kind and span.end_s > start_s]
            for span in spans:
                named = label if span is spans[0] else None
                axes.axvspan(span.start_s, span.end_s, color=colour, alpha=0.25, lw=0, label=named)
        layout.time_axis(axes, start_s, end_s, None)
        axes.set_ylabel(unit, labelpad=0)

    return _alone(title, plot)


def series_drawing(title: str, values: Floats, unit: str) -> Drawing:
    """Offer the intervals, or the heart rate, that a heart's epoch holds."""

    def plot(axes: Axes) -> None:
        axes.plot(np.arange(1, len(values) + 1), values, color=draw.INK, linewidth=0.7)
        axes.set_xlabel("Place in the epoch")
        axes.set_ylabel(unit, labelpad=0)

    return _alone(title, plot)


def profile_drawing(
    title: str, r: Floats, apen: Floats, selected: tuple[float, float], choices: Mapping[str, float]
) -> Drawing:
    """Offer ApEn against r, with the `selected` r and ApEn, and the r of each formula by name."""

    def plot(axes: Axes) -> None:
        axes.axvspan(*draw.USUAL_R, color=draw.GREY, alpha=0.15, linewidth=0, label="0.1–0.25")
        axes.plot(r, apen, color=draw.colour_of("trend"))
        label = f"Selected {fixed(selected[0], 2)}"
        axes.plot(*selected, "o", color=draw.colour_of("trend"), label=label)
        for (name, chosen), (marker, colour) in zip(choices.items(), cycle(draw.MARKS)):
            height = np.interp(chosen, r, apen, left=np.nan, right=np.nan)
            shape, label = marker if isfinite(chosen) else " ", f"{name} {fixed(chosen, 2)}"
            axes.plot(chosen, height, shape, color=colour, mfc="none", label=label)
        axes.set(xscale="log", xlabel="r (× SD)", ylabel="ApEn (nats)")
        axes.xaxis.set_major_formatter("{x:g}")

    return _alone(title, plot)


def _alone(title: str, plot: Callable[[Axes], None]) -> Drawing:
    def paint(area: Area) -> None:
        axes = layout.titled_axes(area, title, _ALONE_IN)
        plot(axes)
        layout.add_legend(axes)

    return Drawing(title, layout.TITLE_IN + _ALONE_IN + layout.BELOW_IN, paint)
