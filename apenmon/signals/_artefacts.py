"""Movement and electrocautery: half-seconds far larger than the EEG around them."""

from collections import deque
from math import inf
from statistics import median

import numpy as np

from apenmon._jit import kernel
from apenmon._streams import Floats

MOVEMENT = "movement or blinking"
CAUTERY = "electrocautery or a burst of muscle"
HUM = "hum swamps the signal: is the lead off?"

_BLOCK_S = 0.5
# The background is the median of epochs this far apart: about two minutes.
_BACKGROUND_STEP_S = 4.0
_BACKGROUND_EPOCHS = 30
# Induction enlarges the EEG and waking adds muscle, both for good. So that neither is taken
# for an artefact, the background counts as at least this large where the unit is known.
_LEAST_BACKGROUND_UV = 15.0
_LEAST_HIGH_BACKGROUND_UV = 2.0
# High frequencies below this share of the whole signal hardly move ApEn.
_HARMLESS_HIGH = 0.5
# No scalp gives this much above 30 Hz, however long it has gone on.
_LARGEST_HIGH_UV = 40.0
_LARGEST_HUM_RATIO = 100.0


class ArtefactScreen:
    """Judges the epochs of one lead. A limit of 0 turns its test off."""

    def __init__(
        self,
        rate: float,
        *,
        calibrated: bool,
        movement_ratio: float,
        cautery_ratio: float,
        largest_uv: float,
    ) -> None:
        self._block = _BLOCK_S * rate
        self._calibrated = calibrated
        self._movement_ratio = movement_ratio
        self._cautery_ratio = cautery_ratio
        self._largest_uv = largest_uv
        self._levels: deque[float] = deque(maxlen=_BACKGROUND_EPOCHS)
        self._high_levels: deque[float] = deque(maxlen=_BACKGROUND_EPOCHS)
        self._background = self._high_background = inf
        self._learnt_s = -inf

    def judge(
        self, time_s: float, epoch: Floats, high: Floats, raw: Floats, *, suppressed: bool
    ) -> str:
        """Name the artefact in a filtered epoch, or return "". `high` is its part above 30 Hz."""
        sizes = np.empty((2, max(1, round(len(epoch) / self._block))))
        peak, hum = _measure_blocks(epoch, high, raw, sizes)
        sizes.sort()
        level, high_level = sizes[:, sizes.shape[1] // 2].tolist()
        largest, largest_high = sizes[:, -1].tolist()
        if not suppressed and time_s >= self._learnt_s + _BACKGROUND_STEP_S:
            self._learn(time_s, level, high_level)

        if self._cautery_ratio:
            if self._calibrated and high_level > _LARGEST_HIGH_UV:
                return CAUTERY
            # Against suppression any burst is sudden, so there it is set against itself.
            harmless = _HARMLESS_HIGH * (largest if suppressed else min(level, self._background))
            usual = self._cautery_ratio * min(high_level, self._high_background)
            if largest_high > max(usual, harmless):
                return CAUTERY
        if self._calibrated and 0 < self._largest_uv < peak:
            return f"larger than {self._largest_uv:g} µV: movement, or a wrong unit"
        if suppressed:
            return ""
        if self._movement_ratio and largest > self._movement_ratio * min(level, self._background):
            return MOVEMENT
        return HUM if hum > _LARGEST_HUM_RATIO * level else ""

    def _learn(self, time_s: float, level: float, high_level: float) -> None:
        # Artefacts are learnt too: otherwise a lasting change would be refused for ever.
        self._learnt_s = time_s
        self._levels.append(level)
        self._high_levels.append(high_level)
        self._background = median(self._levels)
        self._high_background = median(self._high_levels)
        if self._calibrated:
            self._background = max(self._background, _LEAST_BACKGROUND_UV)
            self._high_background = max(self._high_background, _LEAST_HIGH_BACKGROUND_UV)


@kernel
def _measure_blocks(epoch: Floats, high: Floats, raw: Floats, sizes: Floats) -> tuple[float, float]:
    """Fill `sizes` with each block's RMS in the two bands; return the peak and the RMS of hum."""
    blocks = sizes.shape[1]
    peak = steps = 0.0
    for block in range(blocks):
        start, stop = block * len(epoch) // blocks, (block + 1) * len(epoch) // blocks
        power = high_power = 0.0
        for index in range(start, stop):
            power += epoch[index] ** 2
            high_power += high[index] ** 2
            peak = max(peak, abs(epoch[index]))
            steps += (raw[index] - raw[max(index - 1, 0)]) ** 2
        sizes[0, block] = np.sqrt(power / (stop - start))
        sizes[1, block] = np.sqrt(high_power / (stop - start))
    return peak, np.sqrt(steps / len(epoch)) / 2
