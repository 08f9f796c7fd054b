"""Compiles kernels, or loads them from the cache, by running a little noise through them.

`python -m apenmon.pipeline.warm_up` fills the cache with all of them.
"""

from collections.abc import Sequence

import numpy as np

from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel
from apenmon.eeg.suppression import DEAD_MARK, unsuppressed
from apenmon.entropy.dimension import select_m
from apenmon.entropy.sliding import SlidingApEn
from apenmon.entropy.stage import FIXED_R, EntropyStage
from apenmon.entropy.window import measure_epochs
from apenmon.pipeline.route import make_chain
from apenmon.pipeline.settings import Settings

_NOISE_S = 10.0
_MAX_NOISE_SAMPLES = 50_000
_SHORT_EPOCH = 256


def warm_up(
    plans: Sequence[SignalPlan] | None = None,
    settings: Settings | None = None,
    *,
    in_full: bool = False,
) -> None:
    """Compile what a first reading of these plans needs, or without plans, the whole engine.

    Any other kernel takes a few seconds when it is first used. A device cannot wait for that, so
    `in_full` adds what a hole, suppression, many leads or a backlog need.
    """
    random = np.random.default_rng(0)
    epoch = random.normal(size=_SHORT_EPOCH)
    if plans is None:
        # No setting and no data adds a signature to the engine after these.
        for r in ("max", "lu", FIXED_R):
            sliding = SlidingApEn(_SHORT_EPOCH, r=r)
            sliding.update(epoch)
            sliding.update(0.0)
        select_m(epoch)
    settings = settings or Settings()
    for plan in plans or ():
        if plan.kind != "rr":
            count = min(round(_NOISE_S * plan.rate), _MAX_NOISE_SAMPLES)
            noise = random.normal(0, 10, (count, len(plan.channels)))
            if in_full:
                noise[count // 2] = np.nan
            make_chain(plan, settings, details=True).push(np.arange(count) / plan.rate, noise)
        section = settings.section_for(plan.kind)
        stage = EntropyStage(section.model_copy(update={"epoch": _SHORT_EPOCH, "delay": 1}), "")
        for new in (_SHORT_EPOCH, section.hop):
            stage.measure(epoch, new)
        if in_full and plan.kind == "eeg":
            unsuppressed(np.full(1, float(DEAD_MARK)))
    if plans is None or (in_full and any(plan.kind == "eeg" for plan in plans)):
        measure_epochs(epoch, np.zeros(1, np.int64), _SHORT_EPOCH, 2, "max", FIXED_R)


def fill_cache() -> None:
    """Compile every kernel of the engine, of EEG and of ECG."""
    warm_up()
    channels, leads = (Channel("", "uV"),), (Lead("", 0),)
    for kind in ("eeg", "ecg"):
        warm_up([SignalPlan("", kind, 250.0, (0,), channels, leads)], in_full=True)


if __name__ == "__main__":
    fill_cache()
