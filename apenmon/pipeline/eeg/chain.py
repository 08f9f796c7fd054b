"""The EEG chain: samples in, a reading for each epoch and lead out."""

from concurrent.futures import Executor
from itertools import chain
from math import ceil

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Floats
from apenmon.pipeline.eeg.epochs import EpochStore
from apenmon.pipeline.eeg.lead import LeadStages
from apenmon.pipeline.eeg.preprocessing import Block, FrontEnd
from apenmon.pipeline.outputs import Notice, Output, Trace, Waiting
from apenmon.pipeline.plan import SignalPlan
from apenmon.pipeline.reading import Reading

_BROKEN = "the signal broke off"
# With fewer readings than this to make, handing them to threads costs more than it saves.
_READINGS_WORTH_THREADS = 16
_LEADS_NAMED = 4


class EegChain:
    """A `Chain` for the leads of one EEG stream. All of them share one grid of epochs."""

    def __init__(
        self,
        plan: SignalPlan,
        settings: Settings,
        *,
        details: bool = False,
        executor: Executor | None = None,
    ) -> None:
        self._plan = plan
        self._settings = eeg = settings.eeg
        self._details = details
        self._executor = executor
        self._front = FrontEnd(plan, eeg)
        self._store = EpochStore(plan, eeg)
        self._readers = [
            LeadStages(lead.label, eeg, self._front.high_hz, calibrated=known, details=details)
            for lead, known in zip(plan.leads, self._front.calibrated, strict=True)
        ]
        self._notices = self._opening_notices()
        # These count samples at the analysis rate: the first that an epoch may hold, and the
        # end of the next epoch.
        self._start = 0
        self._due = eeg.epoch
        self._filling = True
        self._start_s: float | None = None
        self._broken_s: float | None = None

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        if not len(times):
            return []
        outputs, self._notices = self._notices, []
        if self._start_s is None:
            self._start_s = float(times[0])
            if self._broken_s is not None:
                self._store.skip(self._start_s - self._broken_s)
        block = self._front.process(times, samples)
        if block is None:
            return outputs
        first = self._store.count
        self._store.append(block)
        if self._details:
            outputs += self._traces(block, self._start_s)

        def time_of(end: int) -> float:
            return round(float(block.end_times[end - first - 1]), 6)

        if self._filling:
            for end in self._progress_points(first):
                text = f"filling {end - self._start}/{self._settings.epoch}"
                outputs += [Waiting(time_of(end), lead.label, text) for lead in self._plan.leads]
        ends = range(self._due, self._store.count + 1, self._settings.hop)
        if ends:
            self._filling = False
            self._due = ends[-1] + self._settings.hop
            outputs += self._read_all([(end, time_of(end)) for end in ends])
        return outputs

    def interrupt(self, time_s: float) -> list[Output]:
        if self._start_s is None:
            return []
        self._start_s, self._broken_s = None, time_s
        self._front.restart()
        self._start = self._store.count
        epoch = self._settings.epoch
        # The hops are so placed that one ends the first whole epoch after the break.
        self._due = self._start + (epoch if self._filling else (epoch - 1) % self._settings.hop + 1)
        outputs: list[Output] = []
        if self._details:
            hole = np.full((len(self._readers), 1), np.nan)
            outputs += self._draw(np.array([time_s]), hole)
        if not self._filling:
            # At a low input rate the last period of the input ends before that of the output.
            time_s = max(round(time_s, 6), self._store.last_time_s)
            outputs += [reader.blank(time_s, "gap", _BROKEN) for reader in self._readers]
        return outputs

    def finish(self) -> list[Output]:
        return []

    def retune(self, settings: Settings) -> list[Output]:
        old, new = self._settings, settings.eeg
        self._settings = new
        chosen = self._readers[0].entropy.m
        for reader in self._readers:
            reader.retune(new)
            if (
                chosen
                and old.m == new.m == "auto"
                and (old.r, old.tolerance) == (new.r, new.tolerance)
            ):
                reader.entropy.settle(chosen)
        self._start = max(self._start, self._store.oldest)
        self._store.resize(new.epoch)
        self._due = max(self._start + new.epoch, self._store.count + 1)
        self._filling = self._filling or self._due > self._store.count + 1
        return []

    def _read_all(self, moments: list[tuple[int, float]]) -> list[Output]:
        outputs: list[Output] = []
        done = 0
        while done < len(moments) and not self._readers[0].entropy.m:
            outputs += self._read_choosing_m(*moments[done])
            done += 1
        rest = moments[done:]

        def read_lead(lead: int) -> list[Reading]:
            return [self._read(lead, end, time_s) for end, time_s in rest]

        leads = range(len(self._readers))
        if self._executor and len(leads) > 1 and len(leads) * len(rest) >= _READINGS_WORTH_THREADS:
            by_lead = list(self._executor.map(read_lead, leads))
        else:
            by_lead = [read_lead(lead) for lead in leads]
        outputs += chain.from_iterable(zip(*by_lead, strict=True))
        return outputs

    def _read_choosing_m(self, end: int, time_s: float) -> list[Output]:
        """The first usable epoch, in the order of time and then of lead, chooses for all."""
        outputs: list[Output] = []
        for lead, reader in enumerate(self._readers):
            reading = self._read(lead, end, time_s)
            outputs += reader.entropy.take_notices()
            outputs.append(reading)
            for other in self._readers:
                if reading.m and not other.entropy.m:
                    other.entropy.settle(reading.m)
        return outputs

    def _read(self, lead: int, end: int, time_s: float) -> Reading:
        filled, epoch = end - self._start, self._settings.epoch
        if filled < epoch:
            return self._readers[lead].blank(time_s, "gap", f"{_BROKEN}; filling {filled}/{epoch}")
        return self._readers[lead].read(self._store.epoch(lead, end, time_s))

    def _progress_points(self, first: int) -> range:
        """Once a second of the samples after number `first`, until the first epoch is full."""
        step = ceil(self._settings.rate_hz)
        soonest = first + 1 + (self._start - first) % step
        return range(soonest, min(self._store.count + 1, self._due), step)

    def _traces(self, block: Block, start_s: float) -> list[Trace]:
        times = block.end_times - (1 / self._settings.rate_hz + self._front.delay_s)
        begun = int(times.searchsorted(start_s - 1e-9))
        return self._draw(times[begun:], block.filtered[:, begun:]) if begun < len(times) else []

    def _draw(self, times: Floats, values: Floats) -> list[Trace]:
        plan = self._plan
        return [
            Trace(lead.label, "eeg", times, row, "µV" if known else plan.unit_of(lead))
            for lead, known, row in zip(plan.leads, self._front.calibrated, values, strict=True)
        ]

    def _opening_notices(self) -> list[Output]:
        texts = []
        if self._front.high_hz < self._settings.high_hz:
            texts.append(
                f"At {self._plan.rate:g} Hz the band ends at {self._front.high_hz:.3g} Hz instead "
                f"of {self._settings.high_hz:g} Hz, which lowers ApEn."
            )
        leads = zip(self._plan.leads, self._front.calibrated, strict=True)
        unknown = [lead.label for lead, known in leads if not known]
        if unknown and self._settings.suppression_uv:
            names = ", ".join(unknown[:_LEADS_NAMED])
            if len(unknown) > _LEADS_NAMED:
                names += f" and {len(unknown) - _LEADS_NAMED} more"
            texts.append(
                f"The unit of {names} is unknown, so suppression cannot be judged: bsr is blank, "
                "and deep suppression can read as awake. Give the unit, as in --unit uV."
            )
        return [Notice(text, warning=True) for text in texts]
