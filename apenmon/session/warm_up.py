"""Compiles the kernels that a session needs, by running a little signal through them."""

from collections.abc import Sequence

import numpy as np

from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.core.plan import SignalPlan
from apenmon.entropy.stage import EntropyStage
from apenmon.entropy.warm_up import warm_up as warm_up_engine
from apenmon.entropy.warm_up import warm_up_epochs
from apenmon.pipeline.route import make_chain
from apenmon.pipeline.settings import Settings
from apenmon.simulator.case import simulate_case

_NOISE_S = 10.0
_MAX_NOISE_SAMPLES = 50_000
_LONGEST_EPOCH = 256


def warm_up(plans: Sequence[SignalPlan], settings: Settings, *, in_full: bool = False) -> None:
    """What a first reading needs. Any other kernel takes a few seconds when it is first used.

    A device cannot wait for that, so `in_full` adds what a hole, many leads or a backlog need.
    """
    random = np.random.default_rng(0)
    for plan in plans:
        if plan.kind != "rr":
            count = min(round(_NOISE_S * plan.rate), _MAX_NOISE_SAMPLES)
            noise = random.normal(0, 10, (count, len(plan.channels)))
            if in_full:
                noise[count // 2] = np.nan
            chain = make_chain(plan, settings, details=True)
            chain.push(np.arange(count) / plan.rate, noise)
        section = settings.section_for(plan.kind)
        short = section.model_copy(update={"epoch": _LONGEST_EPOCH, "delay": 1})
        stage = EntropyStage(short, "")
        for new in (_LONGEST_EPOCH, section.hop):
            stage.measure(random.normal(size=_LONGEST_EPOCH), new)
    if in_full and any(plan.kind == "eeg" for plan in plans):
        warm_up_epochs()


def warm_up_everything() -> None:
    """Fill the cache with the kernels of EEG, ECG and the engine."""
    warm_up_engine()
    settings = load_settings(None, {"input": {"kind": ["eeg", "ecg"]}, "heart": {"epoch": 30}})
    case = plan_case(simulate_case(), settings)
    warm_up(case.signals, settings, in_full=True)
    list(case.outputs(details=True, until_s=60))
