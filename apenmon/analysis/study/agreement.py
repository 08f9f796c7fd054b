"""How the indicators agree with a recorded depth index, with all patients on one scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from apenmon.analysis.study.results import CaseResult
from apenmon.core.streams import Floats
from apenmon.pharma.agreement import pooled_auc
from apenmon.pharma.intervals import Estimate

AWAKE_FROM, ANAESTHETISED_TO = 80, 60


class Separation(NamedTuple):
    """How well an indicator tells the reference's awake readings from its anaesthetised ones."""

    auc: Estimate
    patients: int
    awake: int
    anaesthetised: int


def separation(cases: Sequence[CaseResult], key: str, *, rising: bool) -> Separation:
    classes = []
    for case in cases:
        if key in case.indicators and case.reference is not None:
            values = case.indicators[key].values * (1 if rising else -1)
            # A file's scaling can put a whole number a hair beside itself.
            known, reference = case.in_span & np.isfinite(values), case.reference.round(1)
            awake, asleep = reference >= AWAKE_FROM, reference <= ANAESTHETISED_TO
            classes.append((values[known & awake], values[known & asleep]))
    sizes = np.array([[len(one) for one in pair] for pair in classes]).reshape(-1, 2)
    return Separation(
        pooled_auc(classes), int(sizes.any(axis=1).sum()), *sizes.sum(axis=0).tolist()
    )


def index_and_reference(case: CaseResult) -> tuple[Floats, Floats]:
    """The depth index as the monitor shows it, and the reference, where both are known."""
    assert case.reference is not None
    known = case.in_span & np.isfinite(case.depth_index + case.reference)
    return case.depth_index[known], case.reference[known]
