"""The EEG chain: samples in, a reading for each epoch and lead out."""

from concurrent.futures import Executor

import numpy as np

from apenmon._streams import Channel, Floats
from apenmon.config._settings import Settings
from apenmon.pipeline._eeg_front import FrontEnd
from apenmon.pipeline._entropy_stage import EntropyStage
from apenmon.pipeline._outputs import SPECTRUM_STEP_HZ, Output, Reading, Trace, Waiting
from apenmon.pipeline._plan import Lead, SignalPlan
from apenmon.pipeline._trend import Trend
from apenmon.signals._history import History
from apenmon.signals._spectrum import Spectrum


class EegChain:
    def __init__(
        self,
        plan: SignalPlan,
        settings: Settings,
        *,
        details: bool = False,
        executor: Executor | None = None,
    ) -> None:
        self._plan, self._details = plan, details
        self._front = FrontEnd(plan, settings.eeg)
        self._history = History(len(plan.leads), settings.eeg.epoch)
        self.retune(settings)

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        eeg = self._settings
        block = self._front.process(times, samples)
        first = self._history.count
        self._history.append(block.filtered)
        outputs: list[Output] = [*self._front.notices]
        self._front.notices.clear()
        if self._details:
            for index, lead in enumerate(self._plan.leads):
                outputs.append(
                    Trace(lead.label, "eeg", block.end_times, block.filtered[index], "µV")
                )
        while self._due <= self._history.count:
            time_s = round(float(block.end_times[self._due - first - 1]), 6)
            for index, lead in enumerate(self._plan.leads):
                epoch = self._history.window(index, self._due, eeg.epoch).copy()
                if not np.isfinite(epoch).all():
                    outputs.append(
                        Reading(time_s, lead.label, "eeg", "gap", reason="samples are missing")
                    )
                    continue
                entropy = self._stages[index].measure(epoch, eeg.epoch)
                power = self._spectrum.cumulative_power(epoch)
                median, edge = self._spectrum.median_and_edge(power)
                outputs.append(
                    Reading(
                        time_s,
                        lead.label,
                        "eeg",
                        "ok" if entropy.apen == entropy.apen else "flat",
                        entropy.apen,
                        entropy.r,
                        entropy.apen_fixed,
                        self._trends[index].update(time_s, entropy.apen),
                        edge,
                        median,
                        0.0,
                        m=entropy.m,
                        epoch=epoch,
                        spectrum=self._spectrum.density(power, SPECTRUM_STEP_HZ)
                        if self._details
                        else None,
                    )
                )
            self._due += eeg.hop
        if (
            self._due == self._start + eeg.epoch
            and len(times)
            and first // 125 != self._history.count // 125
        ):
            outputs += [
                Waiting(
                    float(times[-1]),
                    lead.label,
                    f"filling {self._history.count - self._start}/{eeg.epoch}",
                )
                for lead in self._plan.leads
            ]
        return outputs

    def interrupt(self, time_s: float) -> list[Output]:
        self._front.restart()
        self._start = self._history.count
        self._due = self._start + self._settings.epoch
        return [
            Reading(time_s, lead.label, "eeg", "gap", reason="the signal broke off")
            for lead in self._plan.leads
        ]

    def finish(self) -> list[Output]:
        return []

    def retune(self, settings: Settings) -> list[Output]:
        eeg = self._settings = settings.eeg
        self._history.keep = eeg.epoch
        self._start = self._history.count
        self._due = self._start + eeg.epoch
        self._stages = [EntropyStage(eeg, lead.label) for lead in self._plan.leads]
        self._trends = [Trend(eeg.trend_s) for _ in self._plan.leads]
        self._spectrum = Spectrum(eeg.epoch, eeg.rate_hz, eeg.low_hz, self._front.high_hz)
        return []


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before any data arrives."""
    plan = SignalPlan("", "eeg", 125.0, (0,), (Channel("EEG", "uV"),), (Lead("EEG", 0),))
    noise = np.random.default_rng(0).normal(0, 20, (1024, 1))
    EegChain(plan, Settings()).push(np.arange(1024) / 125, noise)
