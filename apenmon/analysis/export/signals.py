"""Puts a case's signals, and its monitors' numbers, on the even clock of a continuous EDF+ file.

Other programs cannot open an EDF with gaps, so a gap is filled and annotated. Labels and units are
chosen from lists here, and never copied.
"""

import math
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

import edfio
import numpy as np
import scipy  # Its parts load on first use, so a start does not wait for them.
from numpy.typing import NDArray

from apenmon.case.case import Case
from apenmon.case.schedule import recorded_at
from apenmon.core.plan import GasPlan, SignalPlan
from apenmon.core.progress import Progress
from apenmon.core.streams import Floats
from apenmon.core.units import microvolts_per
from apenmon.drugs.agents import N2O, N2O_NAME
from apenmon.drugs.course import DrugCourse, HeldSeries
from apenmon.drugs.doses import DRUGS
from apenmon.drugs.gas import measured_hold_s
from apenmon.drugs.settings import GasSettings
from apenmon.eeg.resampler import LARGEST_SAMPLE
from apenmon.formats.marks import MISSING_VALUES, NO_SAMPLES, NUMBERS_HZ
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.concentrations import N2O_HOLD_S
from apenmon.pipeline.events import AttachStream, Samples
from apenmon.pipeline.recorded import RECORDED
from apenmon.record.entries import GasEntry
from apenmon.timing.timeline import Segment, Timeline

NO_VALUE = -1.0
"""In a channel of a monitor's numbers. EDF has no NaN."""
_SHORT_GAP_S = 1.0
_LARGEST_VALUE = 1e6
"""EDF's header has eight characters for a limit."""
_SAME_GAS = 0.05
"""A smaller share of a concentration is too little to make the effect site unsure."""
_MARGIN_STEPS = 4
_COARSEST_STEP_SD = 0.02
_ELECTRODE = r"(fp|af|f|fc|ft|c|cp|t|tp|p|po|o|i|a|m|l|r|at)(z|10|[1-9])h?"
_LABELS = {
    "eeg": rf"(eeg ?)?{_ELECTRODE}( ?\({_ELECTRODE}\))?(-({_ELECTRODE}|ref|le|avg))?\.*"
    r"|(eeg|ch|(exg )?channel)[ _]?\d{0,3}|[a-h][1-9]\d?",
    "ecg": r"(e[ck]g ?)?(ml)?(i|ii|iii|av[rlf]|v[1-6]?)|e[ck]g ?\d?",
    "rr": "rr",
}


class Annotation(NamedTuple):
    """An event, in seconds of the exported file."""

    time_s: float
    duration_s: float
    text: str
    channel: str = ""


class FileChannel(NamedTuple):
    label: str
    type: str
    """As BIDS names it."""
    unit: str
    rate: float


class _Trace(NamedTuple):
    """A channel's values, with NaN where it has none, and the limits of its recorder."""

    values: Floats
    low: float
    high: float

    @property
    def present(self) -> Floats:
        return self.values[np.isfinite(self.values)]


class _Waveform:
    """The samples of one plan, in a temporary file, each with its place on the even clock."""

    def __init__(self, plan: SignalPlan, file: IO[bytes], until_s: float) -> None:
        self.plan, self._file, self._until_s = plan, file, until_s
        self.labels: list[str] = []
        self.count, self._end_s = 0, 0.0
        self.gaps: list[tuple[int, int]] = []
        self.shifts: list[tuple[float, float]] = []
        """Seconds of the recording, each with what brings it to the file's clock."""
        self._timeline, self._is_running = Timeline(plan.rate, exact=plan.exact_times), False

    def push(self, event: Samples) -> None:
        samples = np.asarray(event.chunk.samples[:, list(self.plan.columns)], dtype=np.float64)
        for segment in self._timeline.push(event.chunk.times, event.offset, samples):
            self._add(segment)

    def interrupt(self) -> None:
        for segment in self._timeline.flush():
            self._add(segment)
        self._is_running = False

    def trace(self, column: int, length: int) -> _Trace:
        """Read a channel, in µV if it has a unit, at a size that EDF's header can state."""
        self._file.flush()
        rows = np.memmap(self._file, np.float64, "r", shape=(self.count, len(self.plan.columns)))
        values = np.append(rows[:, column], np.full(length - self.count, np.nan))
        values[~(np.abs(values) < LARGEST_SAMPLE)] = np.nan
        channel, peak = self.plan.channels[column], np.fmax.reduce(np.abs(values), initial=0.0)
        scale = microvolts_per(channel.unit)
        if scale is None:
            fits = peak == 0 or 1 < peak < _LARGEST_VALUE
            scale = 1.0 if fits else 10.0 ** (4 - math.floor(math.log10(peak)))
        low, high = sorted(channel.limits or (-math.inf, math.inf))
        values = np.clip(values * scale, -_LARGEST_VALUE, _LARGEST_VALUE)
        return _Trace(values, low * scale, high * scale)

    def _add(self, segment: Segment) -> None:
        times, rate = segment.times[segment.times < self._until_s - 1e-6], self.plan.rate
        if not len(times):
            return
        if segment.after_gap or not self._is_running:
            gap_s = times[0] - self._end_s
            if self._is_running and gap_s < _SHORT_GAP_S:
                missing = max(1, round(segment.missing_s * rate))
            else:
                # A long gap takes up the drift of the amplifier's clock, and stays long.
                shortest = round(min(gap_s, _SHORT_GAP_S) * rate)
                missing = max(0, shortest, round(times[0] * rate) - self.count)
            self.gaps.append((self.count, self.count + missing))
            self._write(np.full((missing, len(self.plan.columns)), np.nan))
        self.shifts.append((times[0], self.count / rate - times[0]))
        self._write(segment.samples[: len(times)])
        self._end_s, self._is_running = times[-1] + 1 / rate, True
        self.shifts.append((self._end_s, self.count / rate - self._end_s))

    def _write(self, rows: Floats) -> None:
        self._file.write(rows.tobytes())
        self.count += len(rows)


class Signals:
    """All that a case's pipeline is given. Its temporary files last as long as `files`."""

    def __init__(self, case: Case, files: ExitStack, progress: Progress) -> None:
        self._case = case
        self._gas: defaultdict[tuple[str, str], list[Floats]] = defaultdict(list)
        """By label and unit, blocks of two rows: the times and the values."""
        self._n2o = HeldSeries(N2O_HOLD_S)
        self.intervals: list[tuple[float, float]] = []
        """The stamp and the value of each RR interval, if the source has those."""
        self.waveforms = [wave for wave in self._gather(files, progress) if wave.count]
        self.waveforms.sort(key=lambda wave: wave.plan.kind != "eeg")
        shifts = self.waveforms[0].shifts if self.waveforms else [(0.0, 0.0)]
        self._times, self._shifts = np.array(shifts).T
        self.labels: dict[str, str] = {}
        """The exported label of each channel and lead, by its own."""
        self.leads: list[str] = []
        for wave in self.waveforms:
            self._name(wave)

    def file_time(self, time_s: float) -> float:
        """Bring a second of the recording to the file's clock, which counts samples."""
        return round(time_s + float(np.interp(time_s, self._times, self._shifts)), 6)

    def write(
        self, path: Path, events: Sequence[Annotation], course: DrugCourse, readings_s: Floats
    ) -> tuple[Path, list[FileChannel], list[Annotation]]:
        """Write the file. Returns its path, its channels, and the annotations of what is missing.

        It becomes a BDF if 16 bits would change the readings, as after a large drift.
        """
        waves = self.waveforms
        rates = [Fraction(wave.plan.rate).limit_denominator(100) for wave in waves]
        record_s = math.lcm(*(rate.denominator for rate in rates))
        lengths_s = (wave.count / rate for wave, rate in zip(waves, rates, strict=True))
        seconds = math.ceil(max(lengths_s) / record_s) * record_s
        columns = [
            (wave, column, rate)
            for wave, rate in zip(waves, rates, strict=True)
            for column in range(len(wave.labels))
        ]
        is_wide = any(
            _needs_24_bits(wave.trace(column, wave.count), round(rate))
            for wave, column, rate in columns
        )
        channels, signals, holes = [], [], defaultdict(list)
        for wave, column, rate in columns:
            trace, label = wave.trace(column, int(seconds * rate)), wave.labels[column]
            gaps = [*wave.gaps, (wave.count, len(trace.values))]
            for span in _holes(trace.values, gaps, float(rate)):
                holes[span].append(label)
            unit = "uV" if microvolts_per(wave.plan.channels[column].unit) else ""
            channels.append(FileChannel(label, wave.plan.kind.upper(), unit, float(rate)))
            signals.append(_signal(channels[-1], *_digitise(trace, is_wide), is_wide))
        for label, unit, values in self._numbers(course, seconds, readings_s):
            channels.append(FileChannel(label, "MISC", unit, NUMBERS_HZ))
            signals.append(_signal(channels[-1], *_digitise_numbers(values), is_wide))
        missing = [
            span._replace(channel=label)
            for span, labels in holes.items()
            for label in ([""] if len(labels) == len(columns) else labels)
        ]
        annotations = [
            edfio.EdfAnnotation(time_s, duration_s or None, f"{text}@@{label}" if label else text)
            for time_s, duration_s, text, label in (*events, *missing)
            if 0 <= time_s <= seconds
        ]
        recording = edfio.Recording(additional=["SIMULATED"] if self._case.simulated else [])
        file_type: Any = edfio.Bdf if is_wide else edfio.Edf
        file = file_type(
            signals, recording=recording, data_record_duration=record_s, annotations=annotations
        )
        file.write(path := path.with_suffix(".bdf" if is_wide else ".edf"))
        return path, channels, missing

    def _gather(self, files: ExitStack, progress: Progress) -> list[_Waveform]:
        recording, waves = self._case.recording, dict[SignalPlan, _Waveform]()
        until_s = recording.until_s if isinstance(recording, RecordedSession) else math.inf
        attached: dict[str, AttachStream] = {}
        for _, event in self._case.events(self._case.batch_step_s):
            progress.check()
            if isinstance(event, AttachStream):
                attached[event.key] = event
                for wave in (wave for plan, wave in waves.items() if plan.key == event.key):
                    wave.interrupt()
            elif isinstance(event, Samples) and (stream := attached.get(event.key)):
                times = event.chunk.times + event.offset
                self._note_gas(stream.gas, times, event.chunk.samples)
                # A stream that could not be trusted gave no readings, and goes out as a gap.
                for plan in (plan for plan in stream.signals if not plan.problem):
                    if plan.kind == "rr":
                        values = event.chunk.samples[:, plan.columns[0]]
                        self.intervals += zip(times.tolist(), values.tolist(), strict=True)
                        continue
                    if plan not in waves:
                        file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                        waves[plan] = _Waveform(plan, file, until_s)
                    waves[plan].push(event)
        for wave in waves.values():
            wave.interrupt()
        return list(waves.values())

    def _note_gas(self, plan: GasPlan | None, times: Floats, rows: NDArray[np.generic]) -> None:
        for part in plan.parts if plan else ():
            phase = "Fi" if part.is_hint else "MAC" if part.unit == "MAC" else "Et"
            label = f"{phase} {part.agent or ('' if phase == 'MAC' else 'AA')}".strip()
            values = rows[:, part.column].astype(np.float64)
            if part.agent != N2O_NAME or not (plan and plan.n2o):
                self._gas[label, part.unit].append(np.vstack((times, values)))
        if plan and plan.n2o:
            percent = rows[:, plan.n2o[0]].astype(np.float64) * plan.n2o[1]
            self._n2o.extend(times, N2O.possible(percent))

    def _name(self, wave: _Waveform) -> None:
        plan, taken = wave.plan, {label.casefold() for label in self.labels.values()}
        for channel in plan.channels:
            own, prefix = channel.label, plan.kind.upper()
            first_word = re.sub(r"^e[eck]g ", "", own, flags=re.IGNORECASE).partition(" ")[0]
            numbered = (f"{prefix} {number}" for number in range(1, len(taken) + 2))
            label = next(
                name
                for name in (own, first_word, *numbered)
                if re.fullmatch(_LABELS[plan.kind], name, re.IGNORECASE | re.ASCII)
                and len(name) <= 16
                and name.casefold() not in taken
            )
            taken.add(label.casefold())
            wave.labels.append(label)
            self.labels.setdefault(own, label)
        for lead in plan.leads:
            columns = (column for column in (lead.column, lead.reference) if column is not None)
            self.leads.append("-".join(wave.labels[column] for column in columns))
            self.labels.setdefault(lead.label, self.leads[-1])

    def _numbers(
        self, course: DrugCourse, seconds: int, readings_s: Floats
    ) -> Iterator[tuple[str, str, Floats]]:
        """Yield the label, unit and values of the gas, of pumps and of other monitors."""
        grid = np.arange(seconds * NUMBERS_HZ) / NUMBERS_HZ
        times = grid - np.interp(grid, self._times + self._shifts, self._shifts)
        # A step in which a reading falls gets the values that the reading had.
        in_file = readings_s + np.interp(readings_s, self._times, self._shifts)
        steps = np.floor(in_file * NUMBERS_HZ + 1e-6).astype(int)
        times[np.clip(steps, 0, len(times) - 1)] = readings_s + 1e-7
        typed_s = [entry.time_s for entry in self._case.record.of(GasEntry)]
        for (label, unit), blocks in self._gas.items():
            held = _held_gas(np.hstack(blocks), typed_s, self._case.settings.gas)
            yield label, unit, held.at(times)
        if n2o := self._n2o or course.sources.n2o:
            yield f"Et {N2O_NAME}", "vol%", n2o.at(times)
        for drug, pump in course.sources.pumps.items():
            for site, series in (("Ce", pump.ce), ("Cp", pump.cp)):
                if series:
                    yield f"{drug} {site}", DRUGS[drug].unit.replace("µ", "u"), series.at(times)
        for name, values in recorded_at(self._case.all_tracks, times).items():
            yield name.upper(), RECORDED[name].unit, values


def _held_gas(measured: Floats, typed_s: Sequence[float], settings: GasSettings) -> HeldSeries:
    """Hold each value as the monitor does. `measured` has a row of times and one of values."""
    stamps, values = measured[:, np.isfinite(measured[0])]
    steps_s = np.diff(stamps)
    hold_s = measured_hold_s(settings, float(np.median(steps_s)) if len(steps_s) else 0.0)
    # Held into a gap in which the gas changed, a value would pass for measured, and the effect
    # site would be trusted too soon after it.
    is_changed = (steps_s > hold_s) & ~np.isclose(values[:-1], values[1:], rtol=_SAME_GAS)
    # A typed value too ends the measured one before it.
    ends_s = np.append(stamps[:-1][is_changed] + 1 / NUMBERS_HZ, typed_s)
    stamps, values = np.append(stamps, ends_s), np.append(values, np.full(len(ends_s), NO_VALUE))
    order, held = np.argsort(stamps, kind="stable"), HeldSeries(hold_s)
    held.extend(stamps[order], np.where(np.abs(values) <= 1000, values, NO_VALUE)[order])
    return held


def _holes(values: Floats, gaps: Sequence[tuple[int, int]], rate: float) -> Iterator[Annotation]:
    """Annotate a channel's gaps, and then the stretches in which only its values are missing."""
    is_missing = np.isnan(values)
    spans = [(start, stop, NO_SAMPLES) for start, stop in gaps if stop > start]
    for start, stop in gaps:
        is_missing[start:stop] = False
    edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False)).reshape(-1, 2)
    spans += [(start, stop, MISSING_VALUES) for start, stop in edges.tolist()]
    for start, stop, text in spans:
        yield Annotation(round(start / rate, 6), round((stop - start) / rate, 6), text)


class _Scale(NamedTuple):
    lowest: float
    step: float
    steps: int


def _own_scale(trace: _Trace) -> _Scale | None:
    """Find the steps of the recorder's own converter, so that nothing need be rounded."""
    levels = np.unique(trace.present)
    if len(levels) < 2:
        return _Scale(float(levels.sum()), 1.0, 0)
    differences = np.diff(levels)
    # The step of 16 bits between the recorder's limits, or else the smallest that occurs.
    for rough_step in ((trace.high - trace.low) / (2**16 - 1), differences.min()):
        if rough_step and 0 < (steps := np.round(differences / rough_step).sum()) < 2**24:
            step = (levels[-1] - levels[0]) / steps
            counts = (levels - levels[0]) / step
            # Values that are only near such steps are kept better by all 16 bits.
            if np.abs(counts - counts.round()).max() < min(0.05, steps / 2**17):
                return _Scale(levels[0], step, int(steps))
    return None


def _needs_24_bits(trace: _Trace, per_second: int) -> bool:
    present, scale = trace.present, _own_scale(trace)
    whole = len(present) // per_second * per_second
    if not whole or (scale and scale.steps < 2**16):
        return False
    seconds = present[:whole].reshape(-1, per_second)
    sizes = scipy.signal.detrend(seconds).std(axis=1)[np.ptp(seconds, axis=1) > 0]
    return bool(len(sizes) and np.ptp(present) / 2**16 > _COARSEST_STEP_SD * np.median(sizes))


_Digital = tuple[Floats, tuple[int, int], tuple[float, float]]
"""Whole numbers, their range, and what that range stands for."""


def _digitise(trace: _Trace, is_wide: bool) -> _Digital:
    """Scale a waveform to its own range. Only a clipped one reaches the file's limits."""
    values, present, half = trace.values, trace.present, 2 ** (23 if is_wide else 15)
    scale = _own_scale(trace)
    if scale is None or scale.steps >= 2 * half:
        steps = 2 * half - 1 - 2 * half // 1000
        scale = _Scale(present.min(), np.ptp(present) / steps, steps)
    margin = min(max(_MARGIN_STEPS, scale.steps // 2000), (2 * half - 1 - scale.steps) // 2)
    near = 1e-4 * scale.step * scale.steps
    at_rails = (present <= trace.low + near).any(), (present >= trace.high - near).any()
    below, above = (0 if is_clipped and scale.steps else margin for is_clipped in at_rails)
    counts = np.round((values - scale.lowest) / scale.step)
    counts[np.isnan(counts)] = np.round(np.nanmedian(counts)) if len(present) else 0
    total = below + scale.steps + above
    lowest = scale.lowest - below * scale.step
    return counts + below - half, (-half, total - half), (lowest, lowest + total * scale.step)


def _digitise_numbers(values: Floats) -> _Digital:
    """Scale by a power of ten, so that 0 and a monitor's decimals stay exact."""
    values = np.nan_to_num(values, nan=NO_VALUE)
    limit = 3 * 10.0 ** math.ceil(math.log10(max(np.abs(values).max(), 1.0) / 3))
    return np.round(values / limit * 30_000), (-30_000, 30_000), (-limit, limit)


def _signal(
    channel: FileChannel,
    counts: Floats,
    digital_range: tuple[int, int],
    physical_range: tuple[float, float],
    is_wide: bool,
) -> edfio.EdfSignal | edfio.BdfSignal:
    return (edfio.BdfSignal if is_wide else edfio.EdfSignal).from_digital(
        counts.astype(np.int32 if is_wide else np.int16),
        channel.rate,
        label=channel.label,
        physical_dimension=channel.unit,
        physical_range=physical_range,
        digital_range=digital_range,
    )
