"""The beats of a heart recording: their labels, and each interval against the next."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from apenmon.analysis.case_report.blocks import Area, Block, Chart, Paragraph
from apenmon.analysis.report import drawing as draw
from apenmon.pipeline.outputs import Beat

_PLOT_IN = 1.3
_BIN_MS = 1000 / 128
"""The usual width for a histogram of RR intervals (Task Force, Circulation 93:1043, 1996)."""


def beat_blocks(beats: Sequence[Beat]) -> Iterator[Block]:
    labels = Counter(beat.label for beat in beats if beat.rr_ms > 0)
    if not labels:
        return
    counts = ", ".join(
        f"{count:,} {label} ({100 * count / labels.total():.1f} %)"
        for label, count in labels.most_common()
    )
    yield Paragraph("Beats", "heading")
    yield Paragraph(f"{labels.total():,} intervals: {counts}.")
    if labels["normal"] > 2:
        description = "The Poincaré plot, and the histogram of the normal intervals"
        yield Chart(description, _PLOT_IN + 0.55, partial(_draw, beats))


def _draw(beats: Sequence[Beat], area: Area) -> None:
    rr_ms = np.array([beat.rr_ms for beat in beats])
    is_normal = np.array([beat.label == "normal" for beat in beats])
    both_normal = is_normal[:-1] & is_normal[1:]
    pairs = area.axes(0.55, 0.22, _PLOT_IN, _PLOT_IN)
    for chosen, colour in ((~both_normal, draw.ALERT), (both_normal, draw.colour_of("trend"))):
        draw.dots(pairs, rr_ms[:-1][chosen], rr_ms[1:][chosen], colour, most=len(beats))
    pairs.set(title="Poincaré plot (red: not normal)", xlabel="RR (ms)", ylabel="Next RR (ms)")
    pairs.set_ylim(pairs.get_xlim())
    normal_ms = rr_ms[is_normal]
    edges = np.arange(normal_ms.min() // _BIN_MS, normal_ms.max() // _BIN_MS + 2) * _BIN_MS
    spread = area.axes(2.95, 0.22, 3.6, _PLOT_IN)
    spread.stairs(*np.histogram(normal_ms, edges), fill=True, color=draw.colour_of("trend"))
    spread.set(title="Normal intervals", xlabel="RR (ms)", ylabel="Count")
