import numpy as np
from numba import typeof

from apenmon import SlidingApEn, apen, apen_profile, select_m
from apenmon.entropy.advance import append_samples, difference_sd
from apenmon.entropy.band import sum_band
from apenmon.entropy.dimension import false_neighbour_share
from apenmon.entropy.limits import RULES
from apenmon.entropy.measure import measure
from apenmon.entropy.rules import find_maximum
from apenmon.entropy.warm_up import engine_kernels, warm_up
from apenmon.entropy.window import append_and_measure
from tests.entropy.series import make


def test_no_use_compiles_anything_after_the_warm_up():
    kernels = (append_samples, difference_sd, measure, find_maximum, false_neighbour_share)
    kernels += (sum_band, append_and_measure)
    warm_up()
    for kernel, arguments in engine_kernels().values():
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
