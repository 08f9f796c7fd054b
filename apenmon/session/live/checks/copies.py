"""Finds samples or packets that were sent twice. Our own method."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apenmon.core.streams import Floats

_LONGEST_PACKET = 512


def copied_share(values: Floats) -> tuple[float, int]:
    """The share of the samples that copy an earlier one, and how many samples earlier it is.

    A coarse, flat or periodic signal repeats its values too, but also at the next distance or at
    twice the distance, so that much is subtracted.
    """
    longest = min(_LONGEST_PACKET, len(values) // 4)
    if longest < 2:
        return 0.0, 0
    recent = values[2 * longest :]
    earlier = sliding_window_view(values, len(recent))[::-1]
    equal = np.count_nonzero(earlier == recent, axis=1) / len(recent)
    distances = np.arange(1, longest + 1)
    excess = equal[distances] - np.maximum(equal[distances + 1], equal[2 * distances])
    return float(excess.max()), int(distances[excess.argmax()])
