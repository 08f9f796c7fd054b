"""The time course: charts that share one time axis, under the numbered events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from apenmon.analysis.case_report.blocks import WIDTH_IN, Area, Chart
from apenmon.analysis.case_report.lettering import width_in, wrap
from apenmon.analysis.report import drawing as draw
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import LeftOut, NamedRange

_LEFT_IN, _RIGHT_IN, _BELOW_IN = 0.42, 0.5, 0.38
_PLOT_IN = WIDTH_IN - _LEFT_IN - _RIGHT_IN
_TITLE_IN, _ROW_IN, _GAP_IN = 0.17, 0.15, 0.06
_MOST_PLOTS_IN = 4.9
_MOST_RANGE_ROWS, _MOST_LINES = 3, 30
_SMALL = 6.2
_LEGEND: Mapping[str, Any] = {
    "fontsize": _SMALL,
    "borderpad": 0,
    "borderaxespad": 0.3,
    "columnspacing": 1.0,
    "handlelength": 1.2,
    "handletextpad": 0.4,
}
_TICK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)


@dataclass(frozen=True)
class Panel:
    title: str
    height_in: float
    plot: Callable[[Axes], None]
    """Draws against seconds. Whatever it labels goes into the legend."""


def course_chart(
    panels: Sequence[Panel],
    events: Sequence[Marker],
    record: CaseRecord,
    total_s: float,
    scales: Sequence[float] = (1.0, 0.85, 0.7),
) -> Chart:
    """The events are numbered from 1. The first of the `scales` is that of the heights."""
    rows = _range_rows(record.of(NamedRange), total_s)
    top_in = _ROW_IN * (len(rows) + bool(events))
    scale = scales[0] * min(1.0, _MOST_PLOTS_IN / sum(panel.height_in for panel in panels))
    heights = [scale * panel.height_in for panel in panels]

    def x_in(time_s: float) -> float:
        return _LEFT_IN + _PLOT_IN * min(max(time_s / total_s, 0), 1)

    def paint(area: Area) -> None:
        for number, row in enumerate(rows):
            _draw_ranges(area.below(number * _ROW_IN), row, x_in, total_s)
        places = {n: x_in(one.time_s) for n, one in enumerate(events, 1) if one.time_s <= total_s}
        _draw_numbers(area.below(top_in - _ROW_IN), places)
        y = top_in
        for panel, height_in in zip(panels, heights, strict=True):
            area.text(_LEFT_IN, y + _TITLE_IN - 0.04, panel.title, 7, bold=True)
            axes = area.axes(_LEFT_IN, y + _TITLE_IN, _PLOT_IN, height_in)
            panel.plot(axes)
            _mark(axes, events, record.of(LeftOut), labelled=panel is panels[0])
            _time_axis(axes, total_s, labelled=panel is panels[-1])
            if axes.get_legend_handles_labels()[0]:
                axes.legend(ncols=6, loc="lower right", bbox_to_anchor=(1, 1), **_LEGEND)
            y += _TITLE_IN + height_in + _GAP_IN

    height_in = top_in + sum(heights) + len(panels) * (_TITLE_IN + _GAP_IN) + _BELOW_IN
    shorter = course_chart(panels, events, record, total_s, scales[1:]) if scales[1:] else None
    description = "The time course: " + "; ".join(panel.title for panel in panels)
    return Chart(description, height_in, paint, shorter)


def _time_axis(axes: Axes, total_s: float, *, labelled: bool) -> None:
    step_s = next((one for one in _TICK_STEPS_S if total_s / one <= 10), total_s / 10)
    has_seconds = step_s < 60
    axes.set_xlim(0, total_s)
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: format_hms(x, seconds=has_seconds)))
    axes.xaxis.grid(False)
    axes.tick_params(labelbottom=labelled)
    if labelled:
        axes.set_xlabel(f"From the start of the recording (h:mm{':ss' * has_seconds})")


def _mark(
    axes: Axes, events: Sequence[Marker], left_out: Sequence[LeftOut], *, labelled: bool
) -> None:
    for one in left_out:
        label = "Left out by hand" if labelled and one is left_out[0] else None
        axes.axvspan(one.time_s, one.end_s, color=draw.GREY, alpha=0.25, linewidth=0, label=label)
    # Any more lines would hide the curves, so only a tick is left of each.
    bottom = 0 if len(events) <= _MOST_LINES else 0.95
    times = [event.time_s for event in events]
    place = axes.get_xaxis_transform()
    axes.vlines(times, bottom, 1, transform=place, color=draw.GREY, linewidth=0.4, zorder=1)


def _draw_numbers(area: Area, places: Mapping[int, float]) -> None:
    """Numbers that would touch are joined, as in "3–5"."""
    groups: list[tuple[int, int]] = []

    def label(first: int, last: int) -> str:
        return f"{first}–{last}" if last > first else str(first)

    def left_in(first: int) -> float:
        return places[first] - width_in(str(first), _SMALL) / 2

    for number in places:
        first, last = groups[-1] if groups else (number, number)
        if (
            groups
            and left_in(number) < left_in(first) + width_in(label(first, last), _SMALL) + 0.05
        ):
            groups[-1] = first, number
        else:
            groups.append((number, number))
    for first, last in groups:
        area.text(left_in(first), _ROW_IN - 0.02, label(first, last), _SMALL)


def _range_rows(ranges: Sequence[NamedRange], total_s: float) -> list[list[NamedRange]]:
    """Ranges that overlap go in different rows. The table has those that find no row."""
    rows: list[list[NamedRange]] = []
    for one in (one for one in ranges if one.time_s < total_s and one.end_s > 0):
        if row := next((row for row in rows if row[-1].end_s <= one.time_s), None):
            row.append(one)
        else:
            rows.append([one])
    return rows[:_MOST_RANGE_ROWS]


def _draw_ranges(
    area: Area, row: Sequence[NamedRange], x_in: Callable[[float], float], total_s: float
) -> None:
    axes = area.axes(_LEFT_IN, 0, _PLOT_IN, _ROW_IN - 0.02)
    axes.set(xlim=(0, total_s), zorder=-1)
    axes.set_axis_off()
    for one in row:
        axes.axvspan(one.time_s, one.end_s, facecolor="#dcecf5", edgecolor="white")
        left_in, right_in = x_in(one.time_s), x_in(one.end_s)
        if right_in - left_in > 0.25:
            for name in wrap(one.name, right_in - left_in - 0.06, _SMALL, 1):
                area.text((left_in + right_in) / 2, 0.095, name, _SMALL, ha="center")
