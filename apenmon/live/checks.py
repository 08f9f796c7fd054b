"""Checks that a stream comes at its stated rate, with nothing lost or sent twice.

An `Inspector` first works out the unit of a connection's stamps. It then runs a `WaveformCheck` on
EEG or ECG, or an `IntervalCheck` on RR intervals, and reports each change of verdict. The methods
for the unit and for finding copies are our own.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apenmon.core.messages import NO_REASON, InputError, Message
from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Chunk, Floats, Stream
from apenmon.formats.xdf.arrivals import RATE_TOLERANCE, Verdict, as_numbers, join_chunks
from apenmon.heart.rr_units import MILLISECONDS_PER, parse_rr_unit
from apenmon.live.pace import Fault, Pace, PaceLimits, StreamCheck

_LONGEST_CLUMP_S = 2.0


class WholeClumps:
    """Regroups chunks so that none ends within a clump of samples that share one stamp.

    Such a stamp dates the clump's last sample, so half a clump would look like a loss. The latest
    clump waits for the next stamp. A stream without clumps passes at once.
    """

    def __init__(self, rate: float) -> None:
        self._longest = _LONGEST_CLUMP_S * rate
        self._has_clumps = False
        self._held: list[tuple[Chunk, float]] = []

    def regroup(self, chunk: Chunk, arrival: float) -> list[tuple[Chunk, float]]:
        """The chunks that are now whole, each with the arrival of its last sample."""
        repeats = np.count_nonzero(chunk.times[1:] == chunk.times[:-1])
        self._has_clumps |= bool(repeats > len(chunk.times) / 2)
        if not self._has_clumps:
            return [(chunk, arrival)]
        whole, self._held = self._held, []
        if whole and whole[0][0].times[-1] == chunk.times[0]:
            start, _ = whole.pop()
            chunk = join_chunks([start, chunk])
        cut = int(np.flatnonzero(chunk.times != chunk.times[-1]).max(initial=-1)) + 1
        if not 0 < len(chunk.times) - cut <= self._longest:
            return [*whole, (chunk, arrival)]
        self._held = [(Chunk(chunk.times[cut:], chunk.samples[cut:]), arrival)]
        return whole + [(Chunk(chunk.times[:cut], chunk.samples[:cut]), arrival)] * (cut > 0)


_LONGEST_PACKET = 512


def copied_share(values: Floats) -> tuple[float, int]:
    """The share of the samples that copy an earlier one, and how many samples earlier it is.

    A coarse, flat or periodic signal repeats its values too, but also at the next distance or at
    twice the distance, so that much is subtracted.
    """
    longest = min(_LONGEST_PACKET, len(values) // 4)
    if longest < 2:
        return 0.0, 0
    recent = values[2 * longest :]
    earlier = sliding_window_view(values, len(recent))[::-1]
    equal = np.count_nonzero(earlier == recent, axis=1) / len(recent)
    distances = np.arange(1, longest + 1)
    excess = equal[distances] - np.maximum(equal[distances + 1], equal[2 * distances])
    return float(excess.max()), int(distances[excess.argmax()])


_LIMITS = PaceLimits(RATE_TOLERANCE, windows_s=(4.0, 8.0, 12.0, 24.0), least_drift_s=0.35)
# Loss that the stamps show is left to the pipeline, until there is too much of it for any epoch.
_SHOWN_LOSS_LIMITS = replace(_LIMITS, tolerance=0.15)
_COMMON_RATES_HZ = (50, 64, 100, 125, 128, 130, 160, 200, 250, 256, 300, 400, 500, 512, 600)
_GRID_PERIODS = 0.01
_CHUNKS_TO_BE_SURE = 5
_COPIES_SEARCHED_S = 4.0
_MOST_SEARCHED = 2048
_SEARCH_EVERY_S = 1.0
_MOST_COPIES = 0.25
_FEWEST_LEVELS = 16
_SEARCHES_TO_BE_SURE = 4
_CHANCE_COPIES = 0.07
_SAMPLES_TWICE = Message("samples_twice", "it sends samples twice")
_PACKETS_TWICE = Message("packets_twice", "it sends packets twice")


class WaveformCheck(StreamCheck):
    """Checks that EEG or ECG comes at `rate`, with no samples lost or sent twice."""

    def __init__(self, rate: float, column: int, *, is_replay: bool) -> None:
        super().__init__(_LIMITS, is_replay=is_replay)
        self._rate = rate
        self._column = column
        self._clumps = WholeClumps(rate)
        self._received = Pace(_SHOWN_LOSS_LIMITS)
        self._count = self._lost = self._chunks_on_grid = 0
        self._last_stamp = math.nan
        self._packets: deque[tuple[int, float, float]] = deque(maxlen=200)
        """The count, the stamp and the arrival at the end of each recent chunk."""
        self._values: Floats = np.empty(0)
        self._searched = min(_MOST_SEARCHED, round(_COPIES_SEARCHED_S * rate))
        self._searched_at = -math.inf, -math.inf
        self._searches_with_copies = 0
        self._cause = -math.inf, Fault(NO_REASON)

    def add(self, chunk: Chunk, arrival: float) -> None:
        for whole in self._clumps.regroup(chunk, arrival):
            super().add(*whole)

    def _take(self, chunk: Chunk, arrival: float) -> float:
        count, lost = len(chunk.times), self._count_lost(chunk)
        self._count, self._lost = self._count + count, self._lost + lost
        self._packets.append((self._count, self._last_stamp, arrival))
        self._received.add(self._count / self._rate, (self._count + self._lost) / self._rate)
        values = chunk.samples[-self._searched :, self._column]
        with np.errstate(invalid="ignore"):
            self._values = np.append(self._values, values.astype(float))[-self._searched :]
        return (count + lost) / self._rate

    def _count_lost(self, chunk: Chunk) -> int:
        """Count the samples missing in short holes, where stamps from a counter show them."""
        before, self._last_stamp = self._last_stamp, float(chunk.times[-1])
        periods = (self._last_stamp - before) * self._rate
        # Stamps of any other kind fall on the grid too, but only now and then.
        on_grid = math.isfinite(periods) and abs(periods - round(periods)) < _GRID_PERIODS
        self._chunks_on_grid = self._chunks_on_grid + 1 if on_grid else 0
        if self._chunks_on_grid < _CHUNKS_TO_BE_SURE or periods < len(chunk.times) + 0.5:
            return 0
        with np.errstate(all="ignore"):
            steps = np.round(np.diff(chunk.times, prepend=before) * self._rate)
        lost = np.sum(steps[(steps > 1) & (steps < self._rate)] - 1)
        return int(min(lost, round(periods) - len(chunk.times)))

    def _fault_in_values(self) -> Fault | None:
        if not self._is_replay and self._keeps_sending_copies():
            self._cause = self._signal_s, Fault(_PACKETS_TWICE)
            return self._cause[1]
        if self._lost:
            self._received.measure()
        speed = self._received.wrong_speed
        return self._explain(speed, by_stamps=True) if speed else None

    def _keeps_sending_copies(self) -> bool:
        """True once several searches in a row find copies. Hum on a few levels does not count."""
        signal_s, arrival = self._searched_at
        now = self._packets[-1][2]
        if self._signal_s - signal_s >= _SEARCH_EVERY_S and now - arrival >= _SEARCH_EVERY_S / 10:
            self._searched_at = self._signal_s, now
            is_full = len(self._values) == self._searched
            share, distance = copied_share(self._values) if is_full else (0.0, 0)
            # At the right rate, doubled samples are a slower signal held, which the filter smooths.
            found = share > _MOST_COPIES and distance > 2
            found = found and len(np.unique(self._values)) >= _FEWEST_LEVELS
            self._searches_with_copies = self._searches_with_copies + 1 if found else 0
        return self._searches_with_copies >= _SEARCHES_TO_BE_SURE

    def _explain(self, speed: float, *, by_stamps: bool) -> Fault:
        if cause := self._cause_other_than_rate(speed, by_stamps=by_stamps):
            self._cause = self._signal_s, Fault(cause)
        # The speed stays wrong for a window's length after its cause has gone.
        if self.fault or cause:
            found_s, fault = self._cause
            if self._signal_s - found_s < _LIMITS.windows_s[-1]:
                return fault
        rate = _rounded(self._rate * speed)
        template = "it sends at {rate:g} Hz, not {stated:g} Hz"
        return Fault(Message("wrong_rate", template, rate=rate, stated=self._rate), rate)

    def _cause_other_than_rate(self, speed: float, *, by_stamps: bool) -> Message:
        if speed > 1:
            share, distance = copied_share(self._values)
            if share > max(_CHANCE_COPIES, (1 - 1 / speed) / 3):
                return _SAMPLES_TWICE if distance == 1 else _PACKETS_TWICE
        elif self._is_loss(speed, by_stamps=by_stamps):
            template = "{percent} % of its samples are lost in transmission"
            return Message("samples_lost", template, percent=round(100 * (1 - speed)))
        return NO_REASON

    def _is_loss(self, speed: float, *, by_stamps: bool) -> bool:
        """True for a lossy link, where many packets come on time. A slow device's are all late."""
        with np.errstate(all="ignore"):
            counts, stamped, arrived = np.diff(np.array(self._packets), axis=0).T
            slowness = (stamped if by_stamps else arrived) * self._rate / counts
        margin = (1 / speed - 1) / 4
        on_time, late = (np.mean(np.abs(slowness - pace) < margin) for pace in (1, 1 / speed))
        return bool(on_time > max(0.3, 2 * late))


def _rounded(rate: float) -> float:
    common = [usual * times for usual in _COMMON_RATES_HZ for times in (1, 2, 4, 8)]
    nearest = min(common, key=lambda usual: abs(usual - rate))
    return float(nearest) if abs(nearest / rate - 1) < 0.012 else float(f"{rate:.3g}")


# Units of 1/1024 s that are read as ms are 2.4 % off, and change no ApEn.
_INTERVAL_LIMITS = PaceLimits(0.05, windows_s=(6.0, 12.0, 24.0, 48.0, 96.0), least_drift_s=2.0)
_LONGEST_S = 60.0
_LARGEST_IN_SECONDS = 20.0


def interval_seconds(chunk: Chunk, column: int, unit: str | None) -> list[float]:
    """Return a chunk's RR intervals in seconds, without zeros, blanks or codes for no value."""
    scale = None
    with suppress(InputError):
        scale = MILLISECONDS_PER[parse_rr_unit(unit)] / 1000 if unit else None
    values = map(float, filter(math.isfinite, chunk.samples[:, column].tolist()))
    seconds = (rr * (scale or (1 if rr < _LARGEST_IN_SECONDS else 0.001)) for rr in values)
    return [rr for rr in seconds if 0 < rr <= _LONGEST_S]


class IntervalCheck(StreamCheck):
    """Checks that RR intervals add up to the time that passes."""

    def __init__(self, column: int, unit: str | None, *, is_replay: bool) -> None:
        super().__init__(_INTERVAL_LIMITS, is_replay=is_replay)
        self._column = column
        self._unit = unit
        self._recent: deque[float] = deque(maxlen=20)

    def _take(self, chunk: Chunk, arrival: float) -> float:
        seconds = interval_seconds(chunk, self._column, self._unit)
        self._recent += seconds
        return sum(seconds)

    def _fault_in_values(self) -> Fault | None:
        # Stamps that are summed from the repeats make them look like a replay.
        speed = self.replay_speed
        return self._explain(speed, by_stamps=False) if speed and self._repeats(speed) else None

    def _explain(self, speed: float, *, by_stamps: bool) -> Fault:
        if speed > 1 and self._repeats(speed):
            template = "it repeats intervals, where each beat must be sent once"
            return Fault(Message("intervals_twice", template))
        cause = "beats are missing" if speed < 1 else "they are not one for each beat"
        template = "its intervals add up to {percent} % of the time, so {cause}"
        return Fault(Message("intervals_off", template, percent=round(100 * speed), cause=cause))

    def _repeats(self, speed: float) -> bool:
        same = sum(earlier == later for earlier, later in pairwise(self._recent))
        return same > 0.7 * (1 - 1 / speed) * (len(self._recent) - 1)


_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e7: "steps of 100 ns", 1e9: "nanoseconds"}
# The stated rate may be wrong too.
_LARGEST_MISMATCH = 4.5
_SECONDS_UP_TO = 8.0
_ENOUGH_FOR_SECONDS_S = 0.3
_ENOUGH_S = 1.0
_FEWEST_CHUNKS = 4
_SAME_CLOCK_S = 30.0


@dataclass(frozen=True)
class StampUnit:
    """What a stream's time stamps count."""

    per_second: float = 1.0
    name: str = ""
    """Empty for seconds."""
    zero: float = 0.0
    """Seconds to add after scaling."""

    def convert(self, chunk: Chunk) -> Chunk:
        """Return the chunk with its stamps in seconds."""
        if not self.name:
            return chunk
        return Chunk(chunk.times / self.per_second + self.zero, chunk.samples)


def unit_by_clock(stamp: float, clocks: Sequence[float]) -> StampUnit:
    """Find the unit in which a sparse stream's stamp shows the time of one of these clocks."""
    for per_second, name in {1.0: "", **_UNITS}.items():
        if any(abs(stamp / per_second - now) < _SAME_CLOCK_S for now in clocks):
            return StampUnit(per_second, name)
    return StampUnit()


def unit_by_signal(
    chunks: Sequence[Chunk], length_s: Callable[[Chunk], float], rate: float
) -> StampUnit | None:
    """Find the unit in which the stamps keep up with the signal; None until enough is seen."""
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff([chunk.times[-1] for chunk in chunks]))
    total_s = sum(map(length_s, chunks[1:]))
    if total_s < _ENOUGH_FOR_SECONDS_S:
        return None
    if abs(steps.sum()) < _SECONDS_UP_TO * total_s:
        return StampUnit()
    if total_s < _ENOUGH_S or len(chunks) < _FEWEST_CHUNKS:
        return None
    if steps.sum() - steps.max() < _SECONDS_UP_TO * total_s:
        # One leap is a gap, or a clock that was set.
        return StampUnit()
    if rate and is_counted(chunks, 1.0):
        return StampUnit(rate, "samples")
    mismatches = {unit: abs(math.log(steps.sum() / total_s / unit)) for unit in _UNITS}
    best = min(mismatches, key=mismatches.__getitem__)
    fits = mismatches[best] < math.log(_LARGEST_MISMATCH)
    return StampUnit(best, _UNITS[best]) if fits else StampUnit()


def is_counted(chunks: Sequence[Chunk], step: float) -> bool:
    """Whether the stamps come from a counter with this step, from chunk to chunk as well."""
    with np.errstate(invalid="ignore"):
        between = np.diff([chunk.times[-1] for chunk in chunks])
    per_sample = between / [len(chunk.times) for chunk in chunks[1:]]
    return bool(len(between) and np.mean(np.abs(per_sample / step - 1) < 1e-3) > 0.5)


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
        """Take it from a plan, perhaps of an earlier connection. `rate` is the user's, if any."""
        labels, wanted = [channel.label for channel in stream.channels], plan.channels[0]
        column = labels.index(wanted.label) if wanted.label in labels else 0
        return cls(
            0 if plan.kind == "rr" else rate or stream.rate, stream.rate, column, wanted.unit
        )


class Inspector:
    """Runs the checks on one connection."""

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

    def inspect(self, chunk: Chunk, arrival: float) -> list[Verdict | Message]:
        check = self._check
        check.add(as_numbers(chunk), arrival)
        if check.fault != self.fault and self._is_news(check.fault, arrival):
            self.fault, self._queued_at = check.fault, arrival
            fault = check.fault or Fault(NO_REASON)
            # Worded here, so that the pipeline gets the very verdict that the recording stores.
            return [Verdict(self._key, str(fault.reason), fault.rate_hz)]
        if (speed := check.replay_speed) and not (check.fault or self._told_of_replay):
            self._told_of_replay = True
            template = (
                "{name} comes about {speed:.0f} times faster than real time, and is taken for a "
                "replay. If it is a device, its stated rate is wrong."
            )
            return [Message("replay", template, severity="warning", name=self._name, speed=speed)]
        return []

    def _is_news(self, fault: Fault | None, now: float) -> bool:
        """True if the fault is worth a new verdict, which a figure that only wavers is not."""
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
