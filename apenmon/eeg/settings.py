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
    """Centre that window, in a study only."""
    trend_usable_percent: float = Field(default=25.0, ge=0, le=100)
    """With fewer usable epochs, the trend is blank."""
    compensate: bool = True
    """Allow for suppression, blinks, tones, drift and ground checks. The index needs it."""
    bridge_s: float = Field(default=0.5, ge=0, le=0.5)
    """The longest hole that an epoch may span."""

    suppression_uv: float = Field(default=5.0, ge=0, le=100)
    """Suppression stays within this amplitude; 0 is off."""
    suppression_s: float = Field(default=0.5, ge=0.2, le=10)
    """Suppression lasts longer than this."""
    bsr_window_s: float = Field(default=63.0, ge=1, le=600)
    """The window of `bsr`."""

    clipped_percent: float = Field(default=0.2, ge=0, le=100)
    """With more clipped samples, an epoch is `clipped`."""
    flat_uv: float = Field(default=0.3, ge=0, le=10)
    """A smaller signal is `flat`; 0 is off."""
    artefact_uv: float = Field(default=500.0, ge=0, le=1_000_000)
    """A larger sample is an `artefact`; 0 is off."""
    movement_ratio: float = Field(default=4.0, ge=0, le=1000)
    """A signal this many times its usual RMS counts as movement; 0 is off."""
    cautery_ratio: float = Field(default=8.0, ge=0, le=1000)
    """The same for electrocautery, above 30 Hz."""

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
