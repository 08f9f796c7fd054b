"""Measures each indicator for each recording of a comparison."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf, isfinite, nan
from pathlib import Path
from statistics import fmean

import numpy as np

from apenmon.analysis.leads import first_lead, open_alike
from apenmon.case.case import Case
from apenmon.case.whole_epoch import NoEpochError, whole_outputs
from apenmon.core.messages import InputError, Message, Text
from apenmon.core.streams import USABLE_QUALITIES, Floats, Kind
from apenmon.entropy.apen import apen_profile
from apenmon.entropy.settings import EntropySection
from apenmon.formats.cohort_table import Row, locate, read_rows, same_name
from apenmon.heart.beats import Beat
from apenmon.heart.variability import VARIABILITY, beats_between, variability
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import COLUMNS, INDICATORS, Reading
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import LeftOut
from apenmon.record.ranges import names_event, resolve_bounds, resolve_range

# What is compared: the recordings of each subject and condition.


REQUIRED_COLUMNS = ("subject", "condition", "file")
OPTIONAL_COLUMNS = ("start_s", "end_s", "range")


@dataclass(frozen=True)
class Entry:
    """One row of the table. The bounds stay text, as they may name the recording's own events."""

    subject: str
    condition: str
    path: Path
    start: str = ""
    end: str = ""
    range: str = ""

    @property
    def name(self) -> str:
        return f"{self.subject}, {self.condition}"

    @property
    def named_range(self) -> str:
        """The range as it was written, if it names events or a range of the record."""
        text = self.range or f"{self.start or 'start'} to {self.end or 'end'}"
        return text if any(map(names_event, (self.range, self.start, self.end))) else ""

    def span(self, record: CaseRecord, origin: str) -> tuple[float, float]:
        """The start and the end in seconds."""
        if self.range:
            return resolve_range(record, self.range, origin)
        return resolve_bounds(record, self.start, self.end, origin)


def read_entries(table: Path, notify: Callable[[Text], object] = lambda _: None) -> list[Entry]:
    return entries_of(read_rows(table, REQUIRED_COLUMNS, OPTIONAL_COLUMNS, notify), table.parent)


def entries_of(rows: Sequence[Row], folder: Path) -> list[Entry]:
    """Names that differ only in letter case or spacing are one, in their commonest spelling."""
    subjects, conditions = (_spellings(rows, column) for column in ("subject", "condition"))
    origins: dict[tuple[str, str], str] = {}
    entries = []
    for origin, cells in rows:
        subject = subjects[same_name(cells["subject"])]
        condition = conditions[same_name(cells["condition"])]
        if earlier := origins.get((subject, condition)):
            raise InputError(
                f"{origin}: {subject} has the condition {condition} already, in {earlier}. Keep "
                "one of them, or give the repeat a condition of its own."
            )
        origins[subject, condition] = origin.rpartition(", ")[2]
        bounds = cells["start_s"], cells["end_s"], cells["range"]
        if cells["range"] and any(bounds[:2]):
            raise InputError(f"{origin} has both a range and a start or an end. Keep one.")
        entry = Entry(subject, condition, locate(cells["file"], folder), *bounds)
        if not any(map(names_event, bounds)):
            entry.span(CaseRecord(), origin)
        entries.append(entry)
    if len(conditions) < 2:
        found = f"only {entries[0].condition}" if entries else "no recording"
        raise InputError(f"A comparison needs two conditions or more, and the table has {found}.")
    return entries


def _spellings(rows: Sequence[Row], column: str) -> dict[str, str]:
    counts = Counter(" ".join(row.cells[column].split()) for row in rows)
    return {same_name(name): name for name, _ in reversed(counts.most_common())}


# One value of each indicator for one recording or range.


CURVE_R = np.arange(1, 61) / 50
"""Castiglioni's grid."""
OTHER_R = {"apen_r010": 0.1, "apen_r025": 0.25}
APEN_KEYS = ("apen", "apen_fixed", *OTHER_R)
_MOST_CURVES = 12


@dataclass(frozen=True, eq=False)
class Measurement:
    entry: Entry
    kind: Kind
    channel: str
    simulated: bool
    start_s: float
    end_s: float
    labels: dict[str, str]
    notes: list[str]
    values: dict[str, float] = field(default_factory=dict)
    """The indicators that it has, and for the heart the number of `beats`."""
    n: int = 0
    """The length of each epoch behind ApEn."""
    epochs: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    """The epochs that were not used, by their quality."""
    curve: Floats | None = None
    """ApEn at `CURVE_R`."""
    reason: str = ""
    """Why it has no ApEn, if it has none."""
    ranges_left_out: str = ""
    """Those of the case's record that fall in the range."""


def measure(entry: Entry, settings: Settings, most: int | None = None) -> Measurement:
    """The mean over the usable epochs in the range. A whole epoch is cut to `most` values."""
    case = open_alike(entry.path, settings, {"gas": {"source": "none"}})
    notes = list(case.description)
    case = first_lead(case, notes)
    plan = case.signals[0]
    section = case.settings.section_for(plan.kind)
    start_s, end_s = entry.span(case.record, entry.path.name)
    if start_s >= (duration_s := case.recording.duration_s):
        raise InputError(f"It lasts {duration_s:.6g} s, and its range starts at {start_s:g} s.")
    if duration_s + 1 < end_s < inf:
        notes.append(f"It ends at {duration_s:.6g} s, before its range does.")

    beats: list[Beat] = []
    if section.whole_epoch:
        outputs = whole_outputs(case, plan, start_s, end_s, most)
    else:
        outputs = case.outputs(until_s=end_s)
    epochs = _Epochs(case, section)
    reason = ""
    try:
        for reading in _readings(outputs, beats, notes):
            begins_s = (
                start_s if section.whole_epoch else reading.time_s - _length_s(reading, section)
            )
            if begins_s >= start_s - 1e-3:
                epochs.add(reading)
    except NoEpochError as error:
        reason = str(error).removeprefix(f"{case.recording.name}: ")
    if not epochs.count:
        reason = reason or case.explain_no_readings(min(end_s, duration_s) - start_s)

    values = epochs.means()
    # Rounded intervals spoil ApEn, but not the rate or the variability.
    if plan.kind != "eeg" and (values or "coarse" in epochs.left_out):
        last_s = epochs.last_s if section.whole_epoch else end_s
        used = beats_between(beats, start_s, last_s)
        values |= variability(used, clean=case.settings.heart.clean)
    if plan.kind != "eeg" and (odd := _odd_beats(beats, start_s, end_s)):
        notes.append(f"Intervals that are not normal: {odd}.")
        if "ectopic" in epochs.left_out and not values:
            reason = (
                f"{epochs.typical_reason()} {notes[-1]} Choose a cleaner range, or raise "
                f"heart.ectopic_percent from {case.settings.heart.ectopic_percent:g}."
            )
    return Measurement(
        *(entry, plan.kind, plan.leads[0].label, case.simulated),
        *(start_s, min(end_s, duration_s), indicator_labels(case), list(dict.fromkeys(notes))),
        values=values,
        n=epochs.n,
        epochs=epochs.count,
        left_out=epochs.left_out,
        curve=epochs.curve(),
        ranges_left_out=" and ".join(
            f"{one.time_s:g} s to {one.end_s:g} s ({one.reason})"
            for one in case.record.of(LeftOut)
            if one.time_s < end_s and one.end_s > start_s
        ),
        reason="" if "apen" in values else reason or epochs.typical_reason(),
    )


def chosen_r(section: EntropySection) -> str:
    """Name the r that the settings choose."""
    if section.tolerance is not None:
        return "given tolerance"
    return "best r" if section.r in ("max", "parabola") else "selected r"


def indicator_labels(case: Case) -> dict[str, str]:
    kind = case.signals[0].kind
    chosen = chosen_r(case.settings.section_for(kind))
    labels = {"apen": f"ApEn at the {chosen}", "apen_fixed": "ApEn at r = 0.2"}
    labels |= {"r": f"The {chosen} (SD)"} | {
        key: f"ApEn at r = {r:g}" for key, r in OTHER_R.items()
    }
    if kind != "eeg":
        return labels | VARIABILITY | case.measures
    for name in INDICATORS:
        # A trend and an index are smoothed over time, and say nothing more of a whole stretch.
        if name not in (*labels, "trend", "depth_index"):
            column = COLUMNS[name]
            labels[name] = column.label + f" ({column.unit})" * bool(column.unit)
    return labels | case.measures


class _Epochs:
    """Sums up the readings of a range, without keeping every epoch."""

    def __init__(self, case: Case, section: EntropySection) -> None:
        self._section = section
        labels = indicator_labels(case)
        self._columns = [name for name in labels if name in COLUMNS and name not in VARIABILITY]
        self._values: dict[str, list[float]] = defaultdict(list)
        self._reasons: dict[str, str] = {}
        self._sample: list[Floats] = []
        self._stride = 1
        self.left_out: Counter[str] = Counter()
        self.count = self.n = 0
        self.last_s = nan

    def add(self, reading: Reading) -> None:
        self.count, self.last_s = self.count + 1, reading.time_s
        epoch = reading.epoch
        self.n = self.n if epoch is None else len(epoch)
        if epoch is None or reading.quality not in USABLE_QUALITIES or not isfinite(reading.apen):
            self.left_out[reading.quality] += 1
            self._reasons[reading.quality] = str(reading.reason)
            return
        # Evenly spread over the range: the stride doubles whenever the sample is full.
        if len(self._values["apen"]) % self._stride == 0:
            self._sample.append(epoch.copy())
            if len(self._sample) == 2 * _MOST_CURVES:
                self._sample, self._stride = self._sample[::2], 2 * self._stride
        found = {name: getattr(reading, name) for name in self._columns} | dict(reading.extras)
        found |= zip(OTHER_R, self._profile(epoch, list(OTHER_R.values())).tolist(), strict=True)
        for name, value in found.items():
            if isfinite(value):
                self._values[name].append(value)

    def means(self) -> dict[str, float]:
        return {name: fmean(values) for name, values in self._values.items()}

    def curve(self) -> Floats | None:
        curves = [self._profile(epoch, CURVE_R) for epoch in self._sample]
        return np.mean(curves, axis=0) if curves else None

    def typical_reason(self) -> str:
        quality = self.left_out.most_common(1)[0][0]
        epochs = (
            "Its epoch is"
            if self.count == 1
            else f"None of its {self.count} epochs is usable, most being"
        )
        return f"{epochs} marked {quality}: {self._reasons[quality]}."

    def _profile(self, epoch: Floats, r: Floats | list[float]) -> Floats:
        section = self._section
        return apen_profile(epoch, int(section.m), r, **section.engine_options).apen


def _readings(outputs: Iterable[Output], beats: list[Beat], notes: list[str]) -> Iterator[Reading]:
    for output in outputs:
        if isinstance(output, Reading):
            yield output
        elif isinstance(output, Beat):
            beats.append(output)
        elif isinstance(output, Message):
            notes.append(str(output))


def _length_s(reading: Reading, section: EntropySection) -> float:
    """From the end of an epoch's first sample or beat to the end of its last."""
    if length_s := getattr(section, "epoch_s", None):
        return float(length_s)
    return 0.0 if reading.epoch is None else float(reading.epoch[1:].sum()) / 1000


def _odd_beats(beats: list[Beat], start_s: float, end_s: float) -> str:
    labels = Counter(beat.label for beat in beats if start_s < beat.time_s <= end_s)
    odd = [
        f"{count} {label}" for label, count in labels.items() if label not in ("normal", "first")
    ]
    return ", ".join(odd)
