import subprocess
import sys

import numpy as np
from numba import typeof

from apenmon import SlidingApEn, apen, apen_profile, select_m
from apenmon.entropy.advance import append_samples, difference_sd
from apenmon.entropy.band import sum_band
from apenmon.entropy.dimension import false_neighbour_share
from apenmon.entropy.limits import RULES
from apenmon.entropy.measure import measure
from apenmon.entropy.rules import find_maximum
from apenmon.entropy.window import append_and_measure, search_kernels
from apenmon.pipeline.warm_up import warm_up
from tests.entropy.series import make


def test_no_use_compiles_anything_after_the_warm_up():
    kernels = (append_samples, difference_sd, measure, find_maximum, false_neighbour_share)
    kernels += (sum_band, append_and_measure)
    warm_up()
    for kernel, arguments in search_kernels().values():
        kernel.compile(tuple(map(typeof, arguments)))
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 2, 2, 1, 1, 1]

    x = make("noise", 400)[::2]
    x.flags.writeable = False
    for r in (*RULES, 1, np.float32(0.2)):
        sliding = SlidingApEn(np.int16(100), np.uint8(3), r, definition="castiglioni")
        sliding.update(x)
        sliding.update(1)
        sliding.apen_at(1)
    apen(x, tolerance=1)
    apen_profile(x, r=[1])
    select_m(x)
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 2, 2, 1, 1, 1]


def test_a_live_case_needs_no_new_kernel_for_a_hole_suppression_or_many_leads():
    script = """
import numpy as np
from apenmon.pipeline.settings import Settings
from apenmon.core.streams import Channel
from apenmon.core.plan import Lead, SignalPlan
from apenmon.pipeline.route import make_chain
from apenmon.live.session import LiveOptions, LiveSession
from numba.core.dispatcher import Dispatcher

channels, leads = zip(*((Channel(f"C{n}", "uV"), Lead(f"C{n}", n)) for n in range(24)))
plan = SignalPlan("eeg", "eeg", 250.0, tuple(range(24)), channels, leads)
LiveSession(Settings(), LiveOptions())._warm_up([plan])
Dispatcher.compile = None
samples = np.random.default_rng(0).normal(0, 10, (3500, 24))
samples[3000:3010, 3] = np.nan
samples[2200:3000, 5] /= 10
chain = make_chain(plan, Settings(), details=True)
for rows in np.array_split(np.arange(len(samples)), 50):
    chain.push(rows / plan.rate, samples[rows])
"""
    subprocess.run([sys.executable, "-c", script], check=True)
