"""Appends a few samples and measures in one call: at a short hop, each call costs a tenth."""

import numpy as np

from apenmon.core.jit import kernel
from apenmon.entropy.advance import append_samples
from apenmon.entropy.measure import measure
from apenmon.entropy.workspace import Floats, Integers, Ranks


@kernel
def append_and_measure(
    samples: Floats,
    ranks: Ranks,
    table: Integers,
    slots: Integers,
    states: Floats,
    weights: Integers,
    unit: float,
    n: int,
    m: int,
    delay: int,
    definition: int,
    short_hop: int,
    plan: Integers,
    slot: int,
    r: float,
    hop: int,
) -> tuple[float, float]:
    """The SD as `append_samples` gives it for a full window, and ApEn at `r` if that is above 0."""
    sd = append_samples(samples, ranks, table, states, plan, n, n, hop)
    if not sd > 0:
        return sd, np.nan
    work = (samples, ranks, table, slots, states, weights, unit, n, m, delay, definition, short_hop)
    return sd, measure(*work, slot, r * sd)[0]
