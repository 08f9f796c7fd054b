"""How a recording's time divides: by the depth index, and by the reason that it was left out."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.case_report.readings import CaseReadings
from apenmon.analysis.range_summary import ChannelReadings
from apenmon.pipeline.reading import SURGICAL_BAND
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import LeftOut

_NO_READING = "No reading: an epoch was filling, or there was no signal"
_QUALITIES = {
    "coarse": "Coarse: the beats are timed too roughly for the tolerance",
    "clipped": "Clipped at the recorder's limit",
    "artefact": "Artefact",
    "ectopic": "Ectopic: too many intervals are not normal",
    "flat": "Flat, or the lead was off",
    "gap": "A gap in the signal, or the refill after one",
}


class Durations:
    """All results are in seconds, by label."""

    def __init__(
        self, readings: CaseReadings, channel: ChannelReadings, record: CaseRecord, total_s: float
    ) -> None:
        self._readings, self._channel, self._total_s = readings, channel, total_s
        self._by_hand = defaultdict[str, float](float)
        self._kept: list[tuple[float, float]] = []
        reached_s = 0.0
        for one in record.of(LeftOut):
            start_s, end_s = max(one.time_s, reached_s), min(one.end_s, total_s)
            if start_s < end_s:
                self._by_hand[f"Left out by hand: {one.reason}"] += end_s - start_s
                self._kept.append((reached_s, start_s))
                reached_s = end_s
        self._kept.append((reached_s, total_s))

    def by_index(self) -> dict[str, float]:
        """They add up to the whole recording."""
        index, (low, high) = self._readings.column("depth_index"), SURGICAL_BAND
        found = {
            f"Index above {high:g}": self._sum(index > high),
            f"Index within {low:g} to {high:g}": self._sum((index >= low) & (index <= high)),
            f"Index below {low:g}": self._sum(index < low),
        }
        return found | {"No index": self._rest(found)}

    def in_suppression(self) -> dict[str, float]:
        """The integral of the suppression ratio, and the time for which the ratio is blank."""
        ratio = self._readings.column("bsr") / 100
        judged_s = self._sum(np.isfinite(ratio))
        return {
            "In suppression": judged_s * float(np.nanmean(ratio)),
            "Suppression not judged": max(0.0, self._total_s - judged_s),
        }

    def by_reason(self) -> dict[str, float]:
        """The usable time first, and then the longest. They add up to the whole recording."""
        epochs, reasons = self._readings.epochs, np.array(self._readings.reasons, dtype=object)
        left_out = dict(self._by_hand)
        for quality in np.unique(epochs.quality[~epochs.usable]).tolist():
            label, chosen = _QUALITIES.get(quality, quality), epochs.quality == quality
            if quality == "artefact" and len(reasons):
                for reason in sorted(set(reasons[chosen])):
                    left_out[f"{label}: {reason}"] = self._sum(chosen & (reasons == reason))
            else:
                left_out[label] = self._sum(chosen)
        usable = {"Usable": self._sum(epochs.usable)}
        left_out[_NO_READING] = self._rest(usable | left_out)
        longest = sorted(left_out.items(), key=lambda pair: -pair[1])
        return usable | {label: seconds for label, seconds in longest if seconds > 1e-3}

    def _sum(self, chosen: NDArray[np.bool_]) -> float:
        return sum(self._channel.seconds_where(chosen, *stretch) for stretch in self._kept)

    def _rest(self, parts: dict[str, float]) -> float:
        return max(0.0, self._total_s - sum(parts.values()))
