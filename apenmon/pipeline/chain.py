"""What the EEG and heart stages have in common."""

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
        """Take samples that follow the last without a hole. They may be NaN or infinite.

        `samples` has a column for each channel of the plan. In a regular stream
        `times` rise evenly; for RR intervals they are the source's own stamps.
        """

    def interrupt(self, time_s: float) -> list[Output]:
        """The signal broke off at `time_s`. No epoch may span the break."""

    def finish(self) -> list[Output]:
        """The signal has ended: give up whatever was held back."""

    def retune(self, settings: Settings) -> list[Output]:
        """Go on with another epoch, hop, m, r, tolerance or definition, and a fresh trend."""
