"""The charts that a review saves for print: the time course in view, and those of one moment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from math import ceil, isfinite
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from apenmon.case.results import ChannelResults
from apenmon.core.messages import InputError, Message
from apenmon.core.output_file import Destination, as_output
from apenmon.core.streams import Floats, Marker
from apenmon.core.time_format import format_hms
from apenmon.record.entries import NamedRange
from apenmon.report import drawing as draw
from apenmon.report.case import course as layout
from apenmon.report.case.course import LEFT_IN, LINE_IN, SMALL, Panel, TimeCourse
from apenmon.report.drawing import Area
from apenmon.report.render import CHART_SUFFIXES, check_suffix, write_chart
from apenmon.report.wording import fixed, plain

WIDTHS_MM, TALLEST_MM = (80, 400), 400
_MM_PER_IN = 25.4
_PNG_PPI = 381
_ALONE_IN, _LOWEST_SCALE = 1.9, 0.5
_KEY_COLUMN_IN, _MOST_EVENTS = 2.0, 60
_SPANS = {"blink": ("Blink or eye movement", "#e69f00"), "suppression": ("Suppression", "#56b4e9")}


@dataclass(frozen=True)
class Drawing:
    """A chart that is still to be drawn."""

    title: str
    paint: Callable[[Area, float], Area]
    """Draws with its plots at a share of their usual height, and returns the area below."""
    cautions: Sequence[str] = ()
    """They head its caption."""


def check_size(width_mm: float, height_mm: float | None) -> None:
    if not WIDTHS_MM[0] <= width_mm <= WIDTHS_MM[1]:
        raise InputError(f"The width must be {WIDTHS_MM[0]} to {WIDTHS_MM[1]} mm.")
    if height_mm is not None and not 0 < height_mm <= TALLEST_MM:
        raise InputError(f"The height must be above 0, and at most {TALLEST_MM} mm.")


def save_chart(
    drawing: Drawing,
    destination: Destination,
    caption: Sequence[str],
    *,
    simulated: bool,
    width_mm: float = 180,
    height_mm: float | None = None,
) -> Message:
    """Write a chart over the lines of its `caption`. Return a warning if letters lack a font.

    The print keeps its size, and only the plots stretch. All but a spectrogram is vectors.
    """
    output = as_output(destination)
    check_suffix(output.path, CHART_SUFFIXES)
    check_size(width_mm, height_mm)
    caption = [output.without_folders(line) for line in (*drawing.cautions, *caption)]

    def paint(area: Area, scale: float) -> Area:
        area = drawing.paint(area, scale)
        for line in area.figure.findobj(Line2D):
            line.set_rasterized(False)
        below = _write_lines(area, LEFT_IN, layout.plot_width_in(area), caption, color=draw.SOFT)
        return below.below(LINE_IN / 2)

    width_in, stamp_in = width_mm / _MM_PER_IN, draw.stamp_room_in(simulated)
    height_in, scale = draw.height_taken_in(partial(paint, scale=1.0), width_in), 1.0
    if height_mm is not None:
        usual_in, height_in = height_in, height_mm / _MM_PER_IN - stamp_in
        lowest_in = draw.height_taken_in(partial(paint, scale=_LOWEST_SCALE), width_in)
        if height_in < lowest_in:
            needed_mm = ceil((lowest_in + stamp_in) * _MM_PER_IN)
            raise InputError(f"At that width, this chart needs a height of {needed_mm} mm or more.")
        scale += (1 - _LOWEST_SCALE) * (height_in - usual_in) / (usual_in - lowest_in)
    painter = partial(paint, scale=scale)
    chart = draw.paper_chart(
        drawing.title, height_in, painter, simulated=simulated, width_in=width_in
    )
    return write_chart(chart, output, output.path.suffix.lower()[1:], _PNG_PPI)


def _write_lines(area: Area, x: float, room_in: float, texts: Sequence[str], **style: Any) -> Area:
    """Write each text whole, on as many lines as it takes. Returns the area below them."""
    for line in (line for text in texts for line in draw.wrapped(text, room_in, SMALL)):
        area = area.below(LINE_IN)
        area.text(x, 0, line, SMALL, **style)
    return area


def time_drawings(course: TimeCourse, extra: Mapping[str, str]) -> list[Drawing]:
    """Offer all the panels together, and each alone. `extra` has the titles of further columns."""
    panels = [*layout.choose_panels(course), *layout.vital_sign_panels(course)]
    panels += map(layout.column_panel, extra, extra.values())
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
    key = _key(course, events)

    def paint(area: Area, scale: float) -> Area:
        area = layout.draw_course(course, panels, events, area, scale).below(-LINE_IN / 2)
        columns = max(1, int(layout.plot_width_in(area) / _KEY_COLUMN_IN))
        rows, step_in = ceil(len(key) / columns), layout.plot_width_in(area) / columns
        ends = (
            _write_lines(area, LEFT_IN + at * step_in, step_in - 0.1, key[at * rows :][:rows])
            for at in range(columns)
        )
        return max(ends, key=lambda end: end.top_in).below(LINE_IN / 2)

    has_index = any(panel.shows_index for panel in panels)
    return Drawing(title, paint, course.index_cautions if has_index else ())


def _key(course: TimeCourse, events: Sequence[Marker]) -> list[str]:
    """List the numbered events, and the named ranges, whose bars may be too short for a name."""
    lines = [
        f"{number} · {format_hms(event.time_s)} · {event.text}"
        for number, event in enumerate(events, 1)
    ]
    if len(lines) > _MOST_EVENTS:
        lines[_MOST_EVENTS - 1 :] = [f"And {len(lines) - _MOST_EVENTS + 1:,} more"]
    return lines + [
        f"{format_hms(named.time_s)} to {format_hms(named.end_s)} · {named.name}"
        for named in course.record.of(NamedRange)
        if named.time_s < course.end_s and named.end_s > course.start_s
    ]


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
    def paint(area: Area, scale: float) -> Area:
        return layout.draw_panel(area, title, scale * _ALONE_IN, plot).below(layout.BELOW_IN)

    return Drawing(title, paint)
