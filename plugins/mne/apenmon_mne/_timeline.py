"""Puts back the gaps that MNE closes up or fills with zeros."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any, NamedTuple

from apenmon.plugin import BadSpan, Marker, Message

UNKNOWN_GAP_S = 1.0
_LONGEST_GAP_S = 60 * 86_400
_BOUNDARIES = ("new segment", "boundary", "bad boundary", "edge boundary")
_SKIP = "bad_acq_skip"


class Run(NamedTuple):
    """Samples that follow one another without a gap."""

    first: int
    stop: int
    delay_s: float
    """The total seconds that the file leaves out before them."""


class Timeline(NamedTuple):
    runs: list[Run]
    markers: tuple[Marker, ...]
    bad_spans: tuple[BadSpan, ...]
    notes: tuple[Message, ...]


def first_sample_from(onset_s: float, rate: float) -> int:
    """Return the first sample from an onset on. EEGLAB's lie between samples; FIF's are rounded."""
    return math.floor(onset_s * rate + 0.75)


def find_timeline(raw: Any, pauses: Mapping[int, float]) -> Timeline:
    """Find the runs and markers. `pauses` has known gaps in seconds, by the sample after each."""
    rate, length = float(raw.info["sfreq"]), int(raw.n_times)
    boundaries: set[int] = set()
    skips: dict[int, int] = {}
    events = []
    for annotation in raw.annotations:
        onset_s, text = float(annotation["onset"] - raw.first_time), str(annotation["description"])
        sample = first_sample_from(onset_s, rate)
        if text.lower() == _SKIP:
            skips[sample] = first_sample_from(onset_s + annotation["duration"], rate)
        elif text.lower().partition("/")[0] in _BOUNDARIES:
            boundaries.add(sample)
        else:
            end_s = onset_s + float(annotation["duration"])
            events.append((onset_s, end_s, text, annotation.get("ch_names", ())))

    runs: list[Run] = []
    first, delay_s, unknown = 0, 0.0, 0
    for sample in sorted({*boundaries, *skips}):
        if sample >= length:
            break
        if sample > first:
            runs.append(Run(first, sample, delay_s))
        first = max(first, sample, skips.get(sample, 0))
        if sample in boundaries and sample > 0:
            pause_s = pauses.get(sample, math.nan)
            known = 0.99 / rate <= pause_s <= _LONGEST_GAP_S
            delay_s += pause_s if known else UNKNOWN_GAP_S
            unknown += not known
    if first < length:
        runs.append(Run(first, length, delay_s))

    firsts = [run.first for run in runs]

    def delayed(stored_s: float) -> float:
        index = bisect_right(firsts, first_sample_from(stored_s, rate)) - 1
        return stored_s + (runs[max(0, index)].delay_s if runs else 0.0)

    markers = tuple(Marker(delayed(onset_s), text) for onset_s, _, text, _ in events)
    spans = [
        BadSpan.of_annotation(delayed(onset_s), delayed(end_s), text, map(str, names))
        for onset_s, end_s, text, names in events
    ]
    notes = []
    if len(runs) > 1:
        template = "The recording is in {count} pieces, with gaps between them."
        notes.append(Message("recording_in_pieces", template, count=len(runs)))
    if unknown:
        template = (
            "Gaps whose length the file does not give: {count}. Each is shown as {gap_s:g} s, "
            "so the times after it are not those of the clock."
        )
        notes.append(
            Message("gaps_of_unknown_length", template, count=unknown, gap_s=UNKNOWN_GAP_S)
        )
    return Timeline(runs, markers, tuple(filter(None, spans)), tuple(notes))
