"""A case that has already run for many hours, for the window's benchmark.

Computing a day on eight channels would take many minutes. So the earlier hours
repeat the readings of one simulated case, and a real session goes on from there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from apenmon.case.case import plan_case
from apenmon.case.results import Results
from apenmon.core.streams import Channel, Chunk, Marker, Track
from apenmon.drugs.gas import GasLevel
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import Output, Trace, Waiting
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.session.base import Session
from apenmon.session.replay import ReplaySession
from apenmon.session.status import Status
from apenmon.simulator.case import simulate_case

_LIVE_S = 600.0
_LAG_SAMPLES = 777


class LongCase:
    def __init__(self, channels: int, hours: float) -> None:
        self.labels = [f"E{number}" for number in range(1, channels + 1)]
        self.earlier_s = round(3600 * hours)
        self._settings = Settings(measures=())
        recording = simulate_case()
        eeg, gas = recording.tracks[0], recording.tracks[-1]
        self._period_s = int(recording.duration_s)
        single = plan_case(replace(recording, tracks=(eeg, gas)), self._settings)
        self._pattern = [
            replace(output, epoch=None) if isinstance(output, Reading) else output
            for output in single.outputs(details=True)
            if isinstance(output, Reading | GasLevel | Marker)
        ]
        stream = replace(eeg.stream, channels=tuple(Channel(x, "µV", "eeg") for x in self.labels))

        def read(columns: Sequence[int]) -> Iterator[Chunk]:
            for chunk in eeg.read([0]):
                for start in range(0, len(chunk.times), 4096):
                    rows = np.arange(start, min(start + 4096, len(chunk.times)))
                    lagged = rows[:, None] - _LAG_SAMPLES * np.array(columns)
                    yield Chunk(chunk.times[rows], chunk.samples[:, 0].take(lagged, mode="wrap"))

        recording = replace(recording, tracks=(Track(stream, read), gas), markers=())
        self._case = plan_case(recording, self._settings)
        times = [each.time_s for each in self._pattern if isinstance(each, Reading)]
        self.reading_times = np.repeat(times, channels) + self.earlier_s
        """Of every reading that the session will make, one for each channel."""

    def earlier(self) -> Iterator[list[Output]]:
        for start_s in range(0, self.earlier_s, self._period_s):
            for output in self._pattern:
                if (time_s := start_s + output.time_s) >= self.earlier_s:
                    continue
                if not isinstance(output, Reading):
                    yield [replace(output, time_s=time_s)]
                    continue
                yield [
                    replace(
                        output,
                        time_s=time_s,
                        channel=label,
                        trend=output.trend + 0.03 * n,
                    )
                    for n, label in enumerate(self.labels)
                ]

    def session(self) -> Session:
        earlier_s = self.earlier_s

        class Continued(ReplaySession):
            def status(self) -> Status:
                status = super().status()
                return replace(status, position_s=status.position_s + earlier_s, live=True)

        return Continued(
            "A day", lambda: self._case, self._settings, speed=1, until_s=_LIVE_S, hold_at_end=True
        )


class LongResults(Results):
    """Holds the earlier hours, and puts what the session sends after them."""

    def __init__(self, case: LongCase) -> None:
        super().__init__()
        self.case = case
        for outputs in case.earlier():
            super().write(outputs)

    def write(self, outputs: Sequence[Output]) -> None:
        super().write([self._later(output) for output in outputs])

    def _later(self, output: Output) -> Output:
        if isinstance(output, Trace):
            return replace(output, times=output.times + self.case.earlier_s)
        if isinstance(output, Reading | Beat | Waiting | GasLevel | Marker):
            return replace(output, time_s=output.time_s + self.case.earlier_s)
        return output
