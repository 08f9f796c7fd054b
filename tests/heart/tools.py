"""A simulated rhythm, and the means to run it through the heart's chain."""

from dataclasses import astuple

import numpy as np

from apenmon.case.config import load_settings
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel
from apenmon.heart.beats import Beat
from apenmon.pipeline.heart import HeartChain
from apenmon.pipeline.reading import Reading
from benchmarks.beats_material import simulate, sinus_beats

RR = np.round(1000 * np.diff(sinus_beats(560)))
BEATS = sinus_beats(120)
TIMES = np.arange(120 * 130) / 130
ECG = simulate(BEATS, 130, 120) + np.random.default_rng(0).normal(0, 0.01, len(TIMES))


def chain_for(
    kind, *, rate=130, unit=None, leads=1, preset=None, details=False, exact=False, **heart
):
    plan = SignalPlan(
        "key",
        kind,
        rate if kind == "ecg" else 0,
        tuple(range(leads)),
        tuple(Channel(f"lead {index}", unit) for index in range(leads)),
        tuple(Lead(f"lead {index}", index) for index in range(leads)),
        exact_times=exact,
    )
    return HeartChain(plan, load_settings(preset, {"heart": heart}), details=details)


def run(chain, times, values, step=10**9):
    samples = np.reshape(values, (len(times), -1))
    outputs = []
    for start in range(0, len(times), step):
        outputs += chain.push(times[start : start + step], samples[start : start + step])
    return outputs + chain.finish()


def run_rr(values, step=10**9, **options):
    return run(chain_for("rr", **options), np.zeros(len(values)), values, step)


def only(kind, outputs):
    return [output for output in outputs if isinstance(output, kind)]


def exactly(outputs):
    return [repr(astuple(output)) for output in outputs if isinstance(output, Reading | Beat)]
