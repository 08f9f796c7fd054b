"""The [heart] table, for ECG and RR intervals."""

from typing import Literal

from pydantic import Field

from apenmon.entropy.settings import LARGEST_EPOCH, SMALLEST_EPOCH, EntropySection


class HeartSettings(EntropySection):
    epoch: int = Field(default=300, ge=SMALLEST_EPOCH, le=LARGEST_EPOCH)
    hop: int = Field(default=1, ge=1, le=10_000_000)
    series: Literal["rr", "rate"] = "rr"
    """Intervals, or the instantaneous heart rate."""
    rate_hz: float = Field(default=4.0, ge=0.5, le=20)
    """The sampling rate of `rate`."""
    clean: bool = True
    """Leave out abnormal intervals."""
    deviation_percent: float = Field(default=15.0, ge=1, le=100)
    """A smaller change is always normal. Raise it for deep breathing."""
    ectopic_percent: float = Field(default=5.0, ge=0, le=100)
    """With more abnormal intervals, an epoch is `ectopic`."""
    shortest_ms: float = Field(default=200.0, ge=20, le=1000)
    """A shorter interval is `impossible`."""
    longest_ms: float = Field(default=3000.0, ge=1500, le=30_000)
    """A longer one is a gap."""
    trend_s: float = Field(default=57.0, ge=0, le=3600)
    """The trend's window."""

    @property
    def epoch_s(self) -> float | None:
        """The epoch's length in seconds. None for one of beats, which follows the heart rate."""
        return self.epoch / self.rate_hz if self.series == "rate" else None
