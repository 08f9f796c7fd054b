"""The interface of a chain: the stages that turn EEG, ECG or RR samples into readings."""

from typing import Protocol

from apenmon.config.settings import Settings
from apenmon.core.streams import Floats
from apenmon.pipeline.outputs import Output


class Chain(Protocol):
    """Turns the samples of one `SignalPlan` into readings.

    How the samples are cut into calls never changes the readings or the beats.
    A chain can be copied with `copy.deepcopy`, which is how a replay seeks.
    """

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        """Process samples that follow the last without a gap. They may be NaN or infinite.

        `samples` has a column for each channel of the plan. In a regular stream
        `times` rise evenly; for RR intervals they are the source's own stamps.
        """

    def interrupt(self, time_s: float) -> list[Output]:
        """Report a gap in the signal from `time_s`. No epoch may span it."""

    def finish(self) -> list[Output]:
        """End the signal, and return any outputs that are still buffered."""

    def apply_settings(self, settings: Settings) -> list[Output]:
        """Change the epoch, hop, m, r, tolerance or definition, and restart the trend."""
