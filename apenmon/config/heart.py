"""The [heart] table, for ECG and RR intervals."""

from typing import Literal

from pydantic import Field

from apenmon.config.section import LARGEST_EPOCH, EntropySection


class HeartSettings(EntropySection):
    epoch: int = Field(default=300, ge=20, le=LARGEST_EPOCH)
    hop: int = Field(default=1, ge=1, le=10_000_000)
    series: Literal["rr", "rate"] = "rr"
    """The intervals themselves, or the instantaneous heart rate sampled at `rate_hz`."""
    rate_hz: float = Field(default=4.0, ge=0.5, le=20)
    clean: bool = True
    """Leave out the intervals that are not normal. They are labelled either way."""
    deviation_percent: float = Field(default=15.0, ge=1, le=100)
    """An interval this close to the recent ones is always normal."""
    ectopic_percent: float = Field(default=5.0, ge=0, le=100)
    """An epoch in which more of the intervals are not normal is marked `ectopic`."""
    shortest_ms: float = Field(default=200.0, ge=20, le=1000)
    longest_ms: float = Field(default=3000.0, ge=1500, le=30_000)
    """A longer interval is a gap."""
    trend_s: float = Field(default=57.0, ge=0, le=3600)

    @property
    def epoch_s(self) -> float | None:
        """None for an epoch of beats, whose length depends on the heart rate."""
        return self.epoch / self.rate_hz if self.series == "rate" else None
