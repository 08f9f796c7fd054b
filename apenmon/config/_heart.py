"""The [heart] table, for ECG and RR intervals."""

from typing import Literal

from pydantic import Field

from apenmon.config._section import LARGEST_EPOCH, EntropySection


class HeartSettings(EntropySection):
    epoch: int = Field(default=300, ge=20, le=LARGEST_EPOCH)
    hop: int = Field(default=1, ge=1, le=10_000_000)
    series: Literal["rr", "rate"] = "rr"
    """The intervals themselves, or the instantaneous heart rate sampled at `rate_hz`."""
    rate_hz: float = Field(default=4.0, ge=0.5, le=20)
    clean: bool = True
    trend_s: float = Field(default=57.0, ge=0, le=3600)
