"""ApEn of the successive epochs of one channel."""

from math import isfinite, nan
from typing import NamedTuple

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Floats
from apenmon.entropy.dimension import select_m
from apenmon.entropy.limits import FORMULA_M_RANGES
from apenmon.entropy.settings import EntropySection
from apenmon.entropy.sliding import SlidingApEn

FIXED_R = 0.2


class EntropyResult(NamedTuple):
    """ApEn of one epoch. An undefined number is NaN, and `reason` says why."""

    apen: float = nan
    r: float = nan
    tolerance: float = nan
    apen_fixed: float = nan
    m: int = 0
    reason: Message = NO_REASON


class EntropyStage:
    """Feeds overlapping epochs to `SlidingApEn`, passing it only the new samples."""

    def __init__(self, section: EntropySection, channel: str) -> None:
        self._section = section
        self._channel = channel
        self._notices: list[Message] = []
        self._engine: SlidingApEn | None = None
        self._engine_is_filled = False
        self.m = 0
        """0 until `m = "auto"` has been chosen."""
        if section.m != "auto":
            self.set_m(section.m)

    def set_m(self, m: int) -> None:
        """Use this m from now on, as when another channel has chosen it."""
        section = self._section
        self.m = m
        self._engine_is_filled = False
        self._engine = SlidingApEn(
            section.epoch, m, section.r, tolerance=section.tolerance, **section.engine_options
        )

    def measure(self, epoch: Floats, new: int, *, usable: bool = True) -> EntropyResult:
        """Measure a finite epoch, whose last `new` samples the previous call did not have.

        An epoch that is not `usable` is measured, but never chooses m.
        """
        if self._engine is None and usable:
            self._choose_m(epoch)
        if self._engine is None:
            return EntropyResult(
                reason=Message("no_m_yet", "waiting for a clean epoch to choose m")
            )
        if new >= len(epoch) or not self._engine_is_filled:
            self._engine.reset()
            new = len(epoch)
        self._engine_is_filled = True
        result = self._engine.update(epoch[len(epoch) - new :])
        assert result is not None
        fixed = self._engine.apen_at(FIXED_R)
        if isfinite(result.apen):
            return EntropyResult(result.apen, result.r, result.tolerance, fixed, self.m)
        reason = Message("constant", "the signal is constant")
        if epoch.min() < epoch.max():
            reason = Message(
                "no_r", "the rule {rule} gives no r for this signal", rule=self._section.r
            )
        return EntropyResult(apen_fixed=fixed, m=self.m, reason=reason)

    def take_notices(self) -> list[Message]:
        notices, self._notices = self._notices, []
        return notices

    def _choose_m(self, epoch: Floats) -> None:
        if epoch.min() == epoch.max():
            return
        section = self._section
        m = found = select_m(epoch, delay=section.delay)
        covered = FORMULA_M_RANGES.get(str(section.r))
        if covered and section.tolerance is None:
            m = min(max(found, covered[0]), covered[-1])
        text = "m = {m}, chosen by false nearest neighbours on {channel}"
        if m != found:
            text += " (they gave {found}, which the rule {rule} does not cover)"
        self._notices.append(
            Message("m_chosen", text + ".", m=m, channel=self._channel, found=found, rule=section.r)
        )
        self.set_m(m)
