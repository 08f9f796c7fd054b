"""Computes the ApEn, spectra and rhythms of coming epochs in bulk, for the stages to take.

These depend on an epoch's samples alone, so other threads can do the work, with equal results.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apenmon.core.cores import map_and_help
from apenmon.core.streams import Floats
from apenmon.eeg.epochs import EpochStore
from apenmon.eeg.second_opinion import OpinionStage
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.spectrum import SpectrumResult, SpectrumStage
from apenmon.entropy.stage import FIXED_R, EntropyResult
from apenmon.entropy.window import can_measure_epochs, measure_epochs

_FEWEST_EPOCHS = 24
# Larger jobs contend less for the GIL, and smaller ones are shared more evenly.
_EPOCHS_PER_JOB = 120


class Ahead(NamedTuple):
    """An epoch's results, computed in advance. They hold only if no sample is cut out of it."""

    entropy: EntropyResult
    apen_fast: float
    spectrum: SpectrumResult
    rhythms: Floats | None
    """The second opinion's measures, if they are due."""


def can_look_ahead(settings: EegSettings, epochs: int) -> bool:
    is_possible = settings.tolerance is None and can_measure_epochs(settings.epoch, settings.r)
    return is_possible and epochs >= _FEWEST_EPOCHS


def look_ahead(
    store: EpochStore,
    epochs: Sequence[tuple[int, int]],
    settings: EegSettings,
    m: int,
    spectrum: SpectrumStage,
    second: OpinionStage,
    executor: Executor | None,
) -> Iterator[Ahead | None]:
    """Measure each lead and end in `epochs`. Yields None where the stages must do the work."""
    n, r, options = settings.epoch, settings.r, settings.engine_options
    leads, ends = np.array(epochs).T
    (filtered, starts), (fast, fast_starts), (wide, wide_starts) = store.locate(leads, ends)
    windows, wide_windows = sliding_window_view(filtered, n), sliding_window_view(wide, n)
    is_due = np.array([second.is_due(end, end - settings.hop) for _, end in epochs])

    def measure(part: slice) -> Iterator[Ahead | None]:
        rows = measure_epochs(filtered, starts[part], n, m, r, FIXED_R, **options)
        fast_rows = measure_epochs(fast, fast_starts[part], n, 2, FIXED_R, FIXED_R)[:, 0]
        # A row that reaches back over a gap may hold anything, and is not used.
        is_whole = np.isfinite(rows[:, 0] + fast_rows)
        with np.errstate(all="ignore"):
            spectra = spectrum.measure(windows[starts[part]])
        rhythms: list[Floats | None] = [None] * len(rows)
        if second.meter and (due := np.flatnonzero(is_due[part] & is_whole).tolist()):
            measures = second.meter.measure(wide_windows[wide_starts[part][due]])
            for row, measured in zip(due, measures, strict=True):
                rhythms[row] = measured
        entropies = map(EntropyResult, *rows.T.tolist(), repeat(m))
        aheads = map(Ahead, entropies, fast_rows.tolist(), spectra, rhythms)
        return (
            one if whole else None for one, whole in zip(aheads, is_whole.tolist(), strict=True)
        )

    parts = [slice(at, at + _EPOCHS_PER_JOB) for at in range(0, len(epochs), _EPOCHS_PER_JOB)]
    return chain.from_iterable(map_and_help(executor, measure, parts))
