"""The [eeg] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from apenmon.config.section import EntropySection


class EegSettings(EntropySection):
    rate_hz: float = Field(default=125.0, ge=20, le=5000)
    """The analysis rate, to which the input is resampled."""
    low_hz: float = Field(default=0.5, ge=0.05, le=1000)
    high_hz: float = Field(default=47.0, ge=1, le=2400)
    mains_hz: Literal[50, 60, "both", "off"] = "both"
    trend_s: float = Field(default=57.0, ge=0, le=3600)
    trend_centred: bool = False
    """Honoured by the study alone: a monitor cannot use the future."""
    trend_usable_percent: float = Field(default=25.0, ge=0, le=100)
    """The trend is blank when fewer of the epochs in its window are usable."""
    compensate: bool = True
    bridge_s: float = Field(default=0.5, ge=0, le=0.5)
    """The longest hole that an epoch may span; 0 for none."""

    suppression_uv: float = Field(default=5.0, ge=0, le=100)
    """0 turns suppression off."""
    suppression_s: float = Field(default=0.5, ge=0.2, le=10)
    bsr_window_s: float = Field(default=63.0, ge=1, le=600)

    clipped_percent: float = Field(default=0.2, ge=0, le=100)
    # 0 turns each of these off.
    flat_uv: float = Field(default=0.3, ge=0, le=10)
    artefact_uv: float = Field(default=500.0, ge=0, le=1_000_000)
    movement_ratio: float = Field(default=4.0, ge=0, le=1000)
    cautery_ratio: float = Field(default=8.0, ge=0, le=1000)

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
