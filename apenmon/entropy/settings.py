"""The settings of ApEn, which the tables for EEG and for the heart share."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from apenmon.core.messages import Message
from apenmon.core.section import Section
from apenmon.entropy.limits import (
    FORMULA_M_RANGES,
    LARGEST_DELAY,
    LARGEST_M,
    RULES,
    fewest_samples_to_choose_m,
    outside_its_fit,
)

SMALLEST_EPOCH = 20
LARGEST_EPOCH = 100_000
WHOLE_EPOCH_REFUSAL = Message(
    "needs_time_course",
    "{--epoch:all} makes one value of a finished recording, so it is for analyze, profile and "
    "compare. This needs a time course: give the epoch a number of samples or beats.",
)
LARGEST_R = 10


class EntropySection(Section):
    epoch: int = Field(default=1024, ge=SMALLEST_EPOCH, le=LARGEST_EPOCH)
    """N, in samples after resampling or in beats."""
    whole_epoch: bool = False
    """One epoch of everything; `epoch = "all"` sets it."""
    hop: int = Field(default=125, ge=1, le=10_000_000)
    """Samples or beats between readings."""
    m: int | Literal["auto"] = 2
    """The template length, or `auto`."""
    r: float | str = "max"
    """A rule, or a fraction of the SD."""
    tolerance: float | None = Field(default=None, ge=0)
    """Absolute, in place of `r`: µV, ms or beats a minute."""
    definition: Literal["pincus", "bruhn", "castiglioni"] = "pincus"
    """The formula."""
    delay: int = Field(default=1, ge=1, le=LARGEST_DELAY)
    """The embedding delay τ."""

    @property
    def engine_options(self) -> dict[str, Any]:
        """The keywords that every ApEn of these epochs is computed with."""
        return {"definition": self.definition, "delay": self.delay}

    @property
    def rule_warning(self) -> Message:
        """What to say if r comes from a formula that was not fitted on such epochs, or is huge."""
        rule = self.r if self.tolerance is None else None
        return outside_its_fit(rule, self.epoch, 2 if self.m == "auto" else self.m, self.delay)

    @property
    def shortest_epoch(self) -> int:
        needed = (
            fewest_samples_to_choose_m(self.delay) if self.m == "auto" else self.m * self.delay + 2
        )
        return max(SMALLEST_EPOCH, needed)

    @model_validator(mode="before")
    @classmethod
    def _read_epoch_all(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        rest = {
            key: value
            for key, value in table.items()
            if (str(key).lower(), str(value).strip().lower()) != ("epoch", "all")
        }
        return table if len(rest) == len(table) else rest | {"whole_epoch": True}

    @field_validator("m", mode="plain")
    @classmethod
    def _check_m(cls, value: object) -> int | str:
        text = str(value).strip().lower()
        if text == "auto":
            return text
        if text.isdecimal() and 1 <= int(text) <= LARGEST_M:
            return int(text)
        raise ValueError(f"it must be a whole number from 1 to {LARGEST_M}, or auto")

    @field_validator("r", mode="plain")
    @classmethod
    def _check_r(cls, value: object) -> float | str:
        text = str(value).strip().lower()
        if text in RULES:
            return text
        try:
            if 0 <= float(text) <= LARGEST_R:
                return float(text)
        except ValueError:
            pass
        raise ValueError(
            f"it must be a fraction of the SD from 0 to {LARGEST_R}, or one of {', '.join(RULES)}. "
            "For a distance in the signal's own unit, give the tolerance in its place"
        )

    @model_validator(mode="after")
    def _check_rule_covers_m(self) -> Self:
        covered = FORMULA_M_RANGES.get(str(self.r))
        if covered and self.tolerance is None and self.m != "auto" and self.m not in covered:
            raise ValueError(
                f"the rule {self.r} needs m from {covered[0]} to {covered[-1]}, not {self.m}"
            )
        return self

    @model_validator(mode="after")
    def _check_epoch_holds_templates(self) -> Self:
        if self.epoch < self.shortest_epoch and not self.whole_epoch:
            raise ValueError(
                f"m = {self.m} with delay = {self.delay} needs an epoch of at least "
                f"{self.shortest_epoch}, not {self.epoch}"
            )
        return self
