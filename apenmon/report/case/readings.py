"""One pass over a case, which keeps what its report needs of one channel."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.epochs import Epochs, collect_epochs, numbers_of
from apenmon.analysis.workers import RunControl
from apenmon.case.case import Case
from apenmon.core.streams import Floats, Marker
from apenmon.eeg.spectrum import SPECTRUM_STEP_HZ
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import Reading

SPECTROGRAM_COLUMNS = 900


@dataclass(frozen=True, eq=False)
class CaseReadings:
    epochs: Epochs
    beats: Sequence[Beat] = ()
    decibels: Callable[[Floats], NDArray[np.floating]] | None = None
    """Gives the spectrum nearest to each time, one to a row."""
    step_hz: float = SPECTRUM_STEP_HZ
    markers: Sequence[Marker] = ()
    """Those that the pipeline put out. The record's own need not be among them."""
    reasons: Sequence[str] = ()
    """The `reason` of each reading, or none."""
    why_no_index: str = ""
    """The commonest reason for a blank index."""

    def column(self, name: str) -> Floats:
        return self.epochs.columns.get(name, np.full(len(self.epochs.time_s), np.nan))

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.column(name)).any())


def read_case(
    case: Case, control: RunControl, outputs: Iterable[Output] | None = None
) -> CaseReadings:
    """The readings of the first lead. Progress is in seconds of the recording.

    `outputs` are the case's, with their details, if they are computed already.
    """
    label, total_s = case.signals[0].leads[0].label, ceil(case.recording.duration_s)
    beats, markers, reasons, index_reasons = [], [], [], Counter[str]()
    spectra = _MeanSpectra(max(total_s, 1) / SPECTROGRAM_COLUMNS)

    def watched() -> Iterator[Output]:
        done_s = 0
        control.progress(done_s, total_s)
        for output in case.outputs(details=True) if outputs is None else outputs:
            control.check()
            if isinstance(output, Marker):
                markers.append(output)
            elif isinstance(output, Beat) and output.channel == label:
                beats.append(output)
            elif isinstance(output, Reading) and output.channel == label:
                reasons.append(str(output.reason))
                index_reasons.update(filter(None, [str(output.index_reason)]))
                spectra.add(output)
                if done_s < (reached_s := min(int(output.time_s), total_s)):
                    control.progress(done_s := reached_s, total_s)
            yield output

    epochs = collect_epochs(case, numbers_of, watched())
    return CaseReadings(
        epochs,
        beats,
        spectra.near if spectra.sums else None,
        markers=markers,
        reasons=reasons,
        why_no_index=max(index_reasons, key=index_reasons.__getitem__, default=""),
    )


class _MeanSpectra:
    """The mean spectrum in dB of each column of the spectrogram."""

    def __init__(self, column_s: float) -> None:
        self._column_s = column_s
        self.sums: dict[int, tuple[Floats, int]] = {}

    def add(self, reading: Reading) -> None:
        if reading.spectrum is not None:
            column = int(reading.time_s // self._column_s)
            total, count = self.sums.get(column, (0.0, 0))
            self.sums[column] = total + 10 * np.log10(np.fmax(reading.spectrum, 1e-30)), count + 1

    def near(self, times: Floats) -> Floats:
        columns = sorted(self.sums)
        means = np.array([total / count for total, count in map(self.sums.__getitem__, columns)])
        rows = np.interp(times / self._column_s - 0.5, columns, np.arange(len(columns)))
        return means[rows.round().astype(int)]
