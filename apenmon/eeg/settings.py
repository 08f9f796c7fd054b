"""The [eeg] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from apenmon.entropy.settings import EntropySection


class EegSettings(EntropySection):
    rate_hz: float = Field(default=125.0, ge=20, le=5000)
    """The analysis rate."""
    low_hz: float = Field(default=0.5, ge=0.05, le=1000)
    """The band's lower edge."""
    high_hz: float = Field(default=47.0, ge=1, le=2400)
    """Its upper edge, under half of `rate_hz`."""
    mains_hz: Literal[50, 60, "both", "off"] = "both"
    """The hum to remove."""
    trend_s: float = Field(default=57.0, ge=0, le=3600)
    """The trend's window."""
    trend_centred: bool = False
    """Centre it, in a study only."""
    trend_usable_percent: float = Field(default=25.0, ge=0, le=100)
    """Its least usable share."""
    compensate: bool = True
    """Allow for suppression, blinks, tones, drift and ground checks. The index needs it."""
    bridge_s: float = Field(default=0.5, ge=0, le=0.5)
    """The longest hole that an epoch may span."""

    suppression_uv: float = Field(default=5.0, ge=0, le=100)
    """The limit of a quiet stretch; 0 is off."""
    suppression_s: float = Field(default=0.5, ge=0.2, le=10)
    """It must last longer than this."""
    bsr_window_s: float = Field(default=63.0, ge=1, le=600)
    """The window of `bsr`."""

    clipped_percent: float = Field(default=0.2, ge=0, le=100)
    """The share allowed at a rail."""
    flat_uv: float = Field(default=0.3, ge=0, le=10)
    """A smaller lead is dead; 0 is off."""
    artefact_uv: float = Field(default=500.0, ge=0, le=1_000_000)
    """The largest sample; 0 is off."""
    movement_ratio: float = Field(default=4.0, ge=0, le=1000)
    """Times the usual size; 0 is off."""
    cautery_ratio: float = Field(default=8.0, ge=0, le=1000)
    """The same, above 30 Hz."""

    @property
    def epoch_s(self) -> float:
        return self.epoch / self.rate_hz

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if not self.low_hz < self.high_hz < self.rate_hz / 2:
            raise ValueError(
                f"high_hz = {self.high_hz:g} must lie above low_hz ({self.low_hz:g}) "
                f"and below half of rate_hz ({self.rate_hz / 2:g})"
            )
        return self
