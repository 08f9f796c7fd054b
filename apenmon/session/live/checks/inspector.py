"""Runs the checks on one connection, and queues each change of verdict."""

from dataclasses import dataclass

from apenmon.core.streams import Chunk, Stream
from apenmon.formats.xdf.arrivals import Verdict, as_numbers
from apenmon.pipeline.outputs import Notice
from apenmon.pipeline.plan import SignalPlan
from apenmon.session.live.checks.intervals import IntervalCheck, interval_seconds
from apenmon.session.live.checks.stamp_units import StampUnit, is_counted, unit_by_signal
from apenmon.session.live.checks.stream_check import Fault, StreamCheck
from apenmon.session.live.checks.waveform import WaveformCheck

_SAME_RATE = 0.015
_REWORD_AFTER_S = 10.0


@dataclass(frozen=True)
class Expectation:
    """What a stream is taken for."""

    rate: float
    """In Hz, as it is analysed; 0 for RR intervals."""
    stated_rate: float
    column: int
    unit: str | None

    @classmethod
    def of(cls, stream: Stream, plan: SignalPlan, rate: float | None) -> "Expectation":
        """`plan` may be from an earlier connection. `rate` is the user's, if there is one."""
        labels, wanted = [one.label for one in stream.channels], plan.channels[0]
        column = labels.index(wanted.label) if wanted.label in labels else 0
        return cls(
            0 if plan.kind == "rr" else rate or stream.rate, stream.rate, column, wanted.unit
        )


class Inspector:
    def __init__(self, key: str, name: str, expected: Expectation, *, is_replay: bool) -> None:
        self._key = key
        self._name = name
        self._expected = expected
        self._is_replay = is_replay
        self._told_of_replay = False
        self.restart()

    def restart(self) -> None:
        """Forget all that was seen, as the pipeline does when a stream is opened again."""
        expected, is_replay = self._expected, self._is_replay
        self.fault: Fault | None = None
        self._queued_at = 0.0
        self._check: StreamCheck = (
            WaveformCheck(expected.rate, expected.column, is_replay=is_replay)
            if expected.rate
            else IntervalCheck(expected.column, expected.unit, is_replay=is_replay)
        )

    @property
    def stamps_are_wrong(self) -> bool:
        return self._check.stamps_are_wrong

    def stamp_unit(self, chunks: list[Chunk], now: float) -> StampUnit | None:
        """The unit of the first chunks' stamps, once it is known. `now` is the last's arrival."""
        expected = self._expected
        unit = unit_by_signal(chunks, self._length_s, expected.rate)
        stated, rate = expected.stated_rate, expected.rate
        if unit is None or not (rate and stated) or rate == stated:
            return unit
        if not is_counted(chunks, unit.per_second / stated):
            return unit
        per_second = unit.per_second * rate / stated
        zero = now - float(chunks[-1].times[-1]) / per_second
        return StampUnit(per_second, f"steps of 1/{stated:g} s for each sample", zero)

    def inspect(self, chunk: Chunk, arrival: float) -> list[Verdict | Notice]:
        check = self._check
        check.add(as_numbers(chunk), arrival)
        if check.fault != self.fault and self._is_news(check.fault, arrival):
            self.fault, self._queued_at = check.fault, arrival
            fault = check.fault or Fault("")
            return [Verdict(self._key, fault.reason, fault.rate_hz)]
        if check.replay_speed and not (check.fault or self._told_of_replay):
            self._told_of_replay = True
            text = (
                f"{self._name} comes about {check.replay_speed:.0f} times faster than real time, "
                "and is taken for a replay. If it is a device, its stated rate is wrong."
            )
            return [Notice(text, warning=True)]
        return []

    def _is_news(self, fault: Fault | None, now: float) -> bool:
        """A figure that only wavers is not worth a new verdict."""
        if fault is None or self.fault is None:
            return True
        if fault.rate_hz and self.fault.rate_hz:
            return abs(fault.rate_hz / self.fault.rate_hz - 1) > _SAME_RATE
        return bool(self.fault.rate_hz) or now - self._queued_at > _REWORD_AFTER_S

    def _length_s(self, chunk: Chunk) -> float:
        expected = self._expected
        if expected.rate:
            return len(chunk.times) / expected.rate
        return sum(interval_seconds(as_numbers(chunk), expected.column, expected.unit))
