"""Bruhn's sweep: the PK of ApEn for each m, r and N."""

from itertools import product

import numpy as np

from apenmon.analysis.epochs import collect_epochs
from apenmon.analysis.study.results import Score, SweepCell
from apenmon.analysis.study.scoring import Scorer
from apenmon.analysis.study.smoothing import Smoother
from apenmon.config.load import override_settings
from apenmon.config.section import LARGEST_EPOCH
from apenmon.entropy.apen import apen, apen_profile
from apenmon.pipeline.reading import USABLE_QUALITIES, Reading
from apenmon.planning.case import Case, plan_case

DIMENSIONS = (1, 2, 3)
_FRACTIONS = np.arange(10) / 10
TOLERANCES = (*(f"{fraction:g}" for fraction in _FRACTIONS), "max")
_EPOCH_FACTORS = (0.25, 0.5, 1, 2)
# Without overlap, an hour of beats would give only a dozen epochs.
_HEART_HOPS_PER_EPOCH = 10


def sweep(case: Case, scorer: Scorer) -> dict[SweepCell, Score]:
    """Each N is a run of the pipeline of its own, so that quality is judged at that length."""
    kind = case.signals[0].kind
    section = case.settings.section_for(kind)

    def measure(reading: Reading) -> dict[str, float]:
        values = {"trend": reading.trend}
        if reading.quality in USABLE_QUALITIES and reading.epoch is not None:
            for m in DIMENSIONS:
                profile = apen_profile(reading.epoch, m, _FRACTIONS, **section.engine_options)
                best = apen(reading.epoch, m, "max", **section.engine_options)
                found = zip(TOLERANCES, [*profile.apen.tolist(), best], strict=True)
                values |= {f"{m} {r}": value for r, value in found}
        return values

    scores = {}
    shortest = max(max(DIMENSIONS) * section.delay + 2, section.shortest_epoch)
    for size in (round(factor * section.epoch) for factor in _EPOCH_FACTORS):
        if not shortest <= size <= LARGEST_EPOCH:
            continue
        hop = size if kind == "eeg" else size // _HEART_HOPS_PER_EPOCH
        change = {"epoch": size, "hop": hop, "m": 2, "r": 0.2}
        settings = override_settings(case.settings, {"eeg" if kind == "eeg" else "heart": change})
        epochs = collect_epochs(
            plan_case(case.recording, override_settings(settings, {"measures": []})), measure
        )
        if not epochs.usable.any():
            continue
        smoother = Smoother(epochs, settings, kind)
        for m, r in product(DIMENSIONS, TOLERANCES):
            values = smoother.smooth(epochs.columns[f"{m} {r}"])
            indicator = scorer.score("", values, smoother.timing)
            for against, score in indicator.scores.items():
                scores[SweepCell(size, m, r, against)] = score
    return scores
