"""Computes the ApEn and spectra of coming epochs in bulk, while the stages take them in turn.

These depend on an epoch's samples alone, so other threads can do the work, with equal results.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import chain, repeat
from math import isfinite
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apenmon.config.eeg import EegSettings
from apenmon.entropy.epochs import can_measure_epochs, measure_epochs
from apenmon.pipeline.eeg.epochs import EpochStore
from apenmon.pipeline.eeg.spectrum import SpectrumResult, SpectrumStage
from apenmon.pipeline.entropy import FIXED_R, EntropyResult

# The stages do the first epochs themselves, so as not to wait for the first job.
_OWN_EPOCHS, _EPOCHS_PER_JOB = 8, 16


class Ahead(NamedTuple):
    """Of an epoch's last samples as they lie, so it holds only if none are cut out."""

    entropy: EntropyResult
    apen_fast: float
    spectrum: SpectrumResult


def can_look_ahead(settings: EegSettings, epochs: int) -> bool:
    is_possible = settings.tolerance is None and can_measure_epochs(settings.epoch, settings.r)
    return is_possible and epochs >= _OWN_EPOCHS + _EPOCHS_PER_JOB


def look_ahead(
    store: EpochStore,
    epochs: Sequence[tuple[int, int]],
    settings: EegSettings,
    m: int,
    spectrum: SpectrumStage,
    executor: Executor | None,
) -> Iterator[Ahead | None]:
    """One item for each lead and end in `epochs`; None where the stages must do the work."""
    n, r, options = settings.epoch, settings.r, settings.engine_options
    (filtered, starts), (fast, fast_starts) = store.locate(*np.array(epochs).T)
    windows = sliding_window_view(filtered, n)

    def measure(first: int) -> Iterator[Ahead | None]:
        part = slice(first, first + _EPOCHS_PER_JOB)
        rows = measure_epochs(filtered, starts[part], n, m, r, FIXED_R, **options)
        fast_rows = measure_epochs(fast, fast_starts[part], n, 2, FIXED_R, FIXED_R)
        # A row that reaches back over a gap may hold anything, and is not used.
        with np.errstate(all="ignore"):
            spectra = spectrum.measure(windows[starts[part]])
        results = zip(rows.tolist(), fast_rows[:, 0].tolist(), spectra, strict=True)
        return (
            Ahead(EntropyResult(apen, best_r, tolerance, fixed, m), apen_fast, one)
            if isfinite(apen + apen_fast)
            else None
            for (apen, best_r, tolerance, fixed), apen_fast, one in results
        )

    own = _OWN_EPOCHS if executor else 0
    firsts = range(own, len(epochs), _EPOCHS_PER_JOB)
    jobs = executor.map(measure, firsts) if executor else map(measure, firsts)
    return chain(repeat(None, own), chain.from_iterable(jobs))
