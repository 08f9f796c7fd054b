"""Compiles the kernels that a session needs, by running a little noise through them."""

from collections.abc import Sequence

import numpy as np

from apenmon.config.settings import Settings
from apenmon.entropy.warm_up import warm_up as warm_up_engine
from apenmon.pipeline.plan import SignalPlan
from apenmon.pipeline.route import make_chain

_NOISE_S = 10.0
_MAX_NOISE_SAMPLES = 50_000


def warm_up(plans: Sequence[SignalPlan], settings: Settings) -> None:
    warm_up_engine()
    random = np.random.default_rng(0)
    for plan in plans:
        if plan.kind != "rr":
            count = min(round(_NOISE_S * plan.rate), _MAX_NOISE_SAMPLES)
            noise = random.normal(0, 10, (count, len(plan.channels)))
            chain = make_chain(plan, settings, details=True)
            chain.push(np.arange(count) / plan.rate, noise)
