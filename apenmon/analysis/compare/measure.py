"""Reads a comparison's table, and measures each indicator in each of its recordings."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite, nan
from pathlib import Path
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.groups import first_lead, made_alike
from apenmon.case.case import Case, open_case
from apenmon.case.readings import Readings
from apenmon.case.whole_epoch import series_length
from apenmon.core.messages import NO_REASON, InputError, Message, Text, as_message, joined
from apenmon.core.progress import Progress
from apenmon.core.streams import USABLE_QUALITIES, Floats, Kind
from apenmon.entropy.apen import apen_profile
from apenmon.entropy.settings import SMALLEST_EPOCH, EntropySection
from apenmon.formats.cohort_table import Row, locate, read_rows, same_name
from apenmon.formats.open_recording import as_cases
from apenmon.heart.beats import Beat, LabelledBeat
from apenmon.heart.settings import HeartSettings
from apenmon.heart.variability import VARIABILITY, beats_between, variability
from apenmon.pipeline.reading import COLUMNS, INDICATORS, Reading
from apenmon.pipeline.settings import Settings, override_keys
from apenmon.pipeline.whole_heart import NoEpochError, Stretch
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import LeftOut
from apenmon.record.ranges import names_event, resolve_bounds, resolve_range

REQUIRED_COLUMNS = ("subject", "condition", "file")
OPTIONAL_COLUMNS = ("start_s", "end_s", "range")
CURVE_R = np.arange(1, 61) / 50
"""Castiglioni's grid."""
OTHER_R = {"apen_r010": 0.1, "apen_r025": 0.25}
APEN_KEYS = ("apen", "apen_fixed", *OTHER_R)
_MOST_CURVES = 12
# A column that is added to the readings. No measure's name has a space.
LENGTH = "epoch length"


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
        """Find the start and the end in seconds. `origin` begins each error."""
        if self.range:
            return resolve_range(record, self.range, origin)
        return resolve_bounds(record, self.start, self.end, origin)


def read_entries(table: Path, notify: Callable[[Text], object] = lambda _: None) -> list[Entry]:
    return entries_of(read_rows(table, REQUIRED_COLUMNS, OPTIONAL_COLUMNS, notify), table.parent)


def entries_of(rows: Sequence[Row], folder: Path) -> list[Entry]:
    """Check the rows. Names that differ only in case or spacing take their commonest spelling."""
    subjects, conditions = (_spellings(rows, column) for column in ("subject", "condition"))
    repeats: dict[tuple[str, str], list[tuple[Row, Entry]]] = {}
    for row in rows:
        origin, cells = row.origin, row.cells
        subject = subjects[same_name(cells["subject"])]
        condition = conditions[same_name(cells["condition"])]
        bounds = cells["start_s"], cells["end_s"], cells["range"]
        if cells["range"] and any(bounds[:2]):
            raise InputError(f"{origin} has both a range and a start or an end. Keep one.")
        entry = Entry(subject, condition, locate(cells["file"], folder), *bounds)
        if not any(map(names_event, bounds)):
            entry.span(CaseRecord(), origin)
        repeats.setdefault((subject, condition), []).append((row, entry))
    entries = list(map(_one_entry, repeats.values()))
    whole = (entry.path for entry in entries if not (entry.start or entry.end or entry.range))
    for first, *others in as_cases(whole).values():
        if parts := [path.name for path in others if path.resolve() != first.resolve()]:
            raise InputError(
                f"{first.name} and {parts[0]} are files of one case, and each opens all of it. "
                "Give each row a start_s and an end_s, in seconds from the start of the case."
            )
    if len(conditions) < 2:
        found = f"only {entries[0].condition}" if entries else "no recording"
        raise InputError(f"A comparison needs two conditions or more, and the table has {found}.")
    return entries


def _one_entry(repeats: Sequence[tuple[Row, Entry]]) -> Entry:
    """Take a subject's one row for a condition, or the rows that list the files of one case."""
    (first, entry), *others = repeats
    paths = [one.path for _, one in repeats]
    cases = as_cases(paths, joins=True)
    is_alike = all(replace(other, path=entry.path) == entry for _, other in others)
    if not (is_alike and len(cases) == 1 and len(set(paths)) == len(paths)):
        raise InputError(
            f"{others[0][0].origin}: {entry.subject} has the condition {entry.condition} already, "
            f"in row {first.number}. Keep one of them, or give the repeat a condition of its own."
        )
    return replace(entry, path=next(iter(cases)))


def _spellings(rows: Sequence[Row], column: str) -> dict[str, str]:
    counts = Counter(" ".join(row.cells[column].split()) for row in rows)
    return {same_name(name): name for name, _ in reversed(counts.most_common())}


@dataclass(frozen=True, eq=False)
class Measurement:
    """One value of each indicator for one recording or range."""

    entry: Entry
    kind: Kind
    channel: str
    simulated: bool
    start_s: float
    end_s: float
    labels: dict[str, str]
    notes: list[Message]
    values: dict[str, float] = field(default_factory=dict)
    """The indicators that it has, and for the heart the number of `beats`."""
    n: int = 0
    """The length of each epoch behind ApEn."""
    epochs: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    """The epochs that were not used, by their quality."""
    curve: Floats | None = None
    """ApEn at `CURVE_R`."""
    reason: Message = NO_REASON
    """Why it has no ApEn, if it has none."""
    ranges_left_out: str = ""
    """Those of the case's record that fall in the range."""

    def value(self, key: str) -> float:
        """Give an indicator's value, or NaN. That of `LENGTH` is the N behind its ApEn."""
        return self.n if key == LENGTH and "apen" in self.values else self.values.get(key, nan)


def measure(
    entry: Entry, settings: Settings, most: int | None = None, window: int | None = None
) -> Measurement:
    """Average over the usable epochs in the range.

    A whole epoch is cut to `most` values, or for the heart gives way to windows of `window`.
    """
    case, stretch, notes = _open(entry, settings)
    return _measure(entry, case, stretch._replace(most=most, window=window), notes)


def measure_or_count(entry: Entry, settings: Settings) -> Measurement | int:
    """Measure an EEG. Of a heart, only count the values, as its window depends on the others'."""
    case, stretch, notes = _open(entry, settings)
    if case.signals[0].kind == "eeg":
        return _measure(entry, case, stretch, notes)
    return series_length(case, stretch)


def _open(entry: Entry, settings: Settings) -> tuple[Case, Stretch, list[Message]]:
    case = open_case(entry.path, override_keys(made_alike(settings), {"gas.source": "none"}))
    notes = list(case.notes)
    case = first_lead(case, notes.append)
    start_s, end_s = entry.span(case.record, entry.path.name)
    if start_s >= (duration_s := case.recording.duration_s):
        raise InputError(f"It lasts {duration_s:.6g} s, and its range starts at {start_s:g} s.")
    if duration_s + 1 < end_s < inf:
        notes.append(as_message(f"It ends at {duration_s:.6g} s, before its range does."))
    return case, Stretch(start_s, end_s), notes


def _measure(entry: Entry, case: Case, stretch: Stretch, notes: list[Message]) -> Measurement:
    section, labels = case.settings.section_for(case.signals[0].kind), _indicator_labels(case)
    start_s, end_s, duration_s = stretch.start_s, stretch.end_s, case.recording.duration_s
    profiles, reason = _Profiles(section, start_s), NO_REASON
    try:
        results = case.results(Progress(notes.append), profiles.add, whole=stretch)
    except NoEpochError as error:
        # None of these readings is counted, but the beats may show why there is no epoch.
        reason, results = error.cause, case.with_sliding_epochs().results(until_s=end_s)
    readings = case.readings_in(results)
    counted = np.isfinite(readings[LENGTH])
    used = counted & readings.usable & np.isfinite(readings["apen"])
    left_out = Counter(readings.quality[counted & ~used].tolist())
    known = {key: used & np.isfinite(readings[key]) for key in labels if key not in VARIABILITY}
    values = {key: fmean(readings[key][rows]) for key, rows in known.items() if rows.any()}
    if not counted.any():
        reason = reason or as_message(case.explain_no_readings(min(end_s, duration_s) - start_s))
    elif not used.any():
        reason = _why_unusable(readings, counted, left_out)

    if readings.kind != "eeg":
        is_cut = stretch.most and counted.any()
        beats = beats_between(readings.beats, start_s, readings.time_s[-1] if is_cut else end_s)
        heart = case.settings.heart
        if odd := _odd_beats(readings.beats, start_s, end_s):
            notes.append(odd)
        if "ectopic" in left_out and not values:
            limit = heart.ectopic_percent
            advice = f"Choose a cleaner range, or raise heart.ectopic_percent from {limit:g}."
            reason = joined([reason, odd, advice])
        values |= _rate_and_variability(
            beats, heart, is_trusted=bool(values) or "coarse" in left_out
        )
    return Measurement(
        entry=entry,
        kind=readings.kind,
        channel=readings.channel,
        simulated=case.simulated,
        start_s=start_s,
        end_s=min(end_s, duration_s),
        labels=labels,
        notes=list(dict.fromkeys(notes)),
        values=values,
        n=int(readings[LENGTH][counted].max(initial=0)),
        epochs=int(counted.sum()),
        left_out=left_out,
        curve=profiles.mean_curve(),
        reason=reason,
        ranges_left_out=" and ".join(
            f"{span.time_s:g} s to {span.end_s:g} s ({span.reason})"
            for span in case.record.of(LeftOut)
            if span.time_s < end_s and span.end_s > start_s and span.covers(readings.channel)
        ),
    )


def _rate_and_variability(
    beats: Sequence[LabelledBeat], heart: HeartSettings, *, is_trusted: bool
) -> dict[str, float]:
    """Give the rate always, and the variability if an epoch or the labels vouch for the beats."""
    found = variability(beats, clean=heart.clean)
    if "heart_rate" not in found:
        return {}
    abnormal = sum(beat.label not in ("normal", "first", "hole") for beat in beats)
    is_regular = 100 * abnormal <= heart.ectopic_percent * len(beats)
    if is_trusted or (is_regular and found["beats"] >= SMALLEST_EPOCH):
        return found
    return {key: found[key] for key in ("beats", "heart_rate")}


def chosen_r(section: EntropySection) -> str:
    """Name the r that the settings choose."""
    if section.tolerance is not None:
        return "given tolerance"
    return "best r" if section.r in ("max", "parabola") else "selected r"


def _indicator_labels(case: Case) -> dict[str, str]:
    kind = case.signals[0].kind
    chosen = chosen_r(case.settings.section_for(kind))
    labels = {"apen": f"ApEn at the {chosen}", "apen_fixed": "ApEn at r = 0.2"}
    labels["r"] = f"The {chosen} (SD)"
    labels |= {key: f"ApEn at r = {r:g}" for key, r in OTHER_R.items()}
    for name in INDICATORS:
        column = COLUMNS[name]
        # A trend and an index are smoothed over time, and say nothing more of a whole stretch.
        if name not in (*labels, "trend", "depth_index") and column.applies_to(kind):
            labels[name] = column.label + f" ({column.unit})" * bool(column.unit)
    return labels | ({} if kind == "eeg" else VARIABILITY) | case.measures


class _Profiles:
    """Computes ApEn at other r for the epochs in a range, and keeps a few for the whole curve."""

    def __init__(self, section: EntropySection, start_s: float) -> None:
        self._section, self._start_s = section, start_s
        self._sample: list[Floats] = []
        self._count, self._stride = 0, 1

    def add(self, reading: Reading) -> dict[str, float]:
        """Return a reading's further columns. It has none if its epoch begins before the range."""
        epoch = reading.epoch
        if not self._section.whole_epoch and self._begins_s(reading) < self._start_s - 1e-3:
            return {}
        columns = {LENGTH: 0.0 if epoch is None else len(epoch)}
        if epoch is None or reading.quality not in USABLE_QUALITIES or not isfinite(reading.apen):
            return columns
        # Evenly spread over the range: the stride doubles whenever the sample is full.
        if self._count % self._stride == 0:
            self._sample.append(epoch.copy())
            if len(self._sample) == 2 * _MOST_CURVES:
                self._sample, self._stride = self._sample[::2], 2 * self._stride
        self._count += 1
        return columns | dict(zip(OTHER_R, self._apen(epoch, list(OTHER_R.values())), strict=True))

    def mean_curve(self) -> Floats | None:
        curves = [self._apen(epoch, CURVE_R) for epoch in self._sample]
        return np.mean(curves, axis=0) if curves else None

    def _begins_s(self, reading: Reading) -> float:
        """Find the end of an epoch's first sample or beat."""
        beats_s = 0.0 if reading.epoch is None else float(reading.epoch[1:].sum()) / 1000
        even_s = getattr(self._section, "epoch_s", None)
        # Intervals are joined across what was lost. An even series of an ECG goes on through it.
        is_joined = reading.missing_percent > 0 and (reading.kind == "rr" or not even_s)
        kept = 1 - reading.missing_percent / 100 if is_joined else 1
        return reading.time_s - (even_s or beats_s) / kept

    def _apen(self, epoch: Floats, r: Floats | list[float]) -> Floats:
        return apen_profile(epoch, int(self._section.m), r, **self._section.engine_options).apen


def _why_unusable(
    readings: Readings, counted: NDArray[np.bool_], left_out: Counter[str]
) -> Message:
    template = (
        "Its epoch is marked {quality}: {why}."
        if left_out.total() == 1
        else "None of its {count} epochs is usable, most being marked {quality}: {why}."
    )
    quality, why = left_out.most_common(1)[0][0], readings.typical_reason(counted)
    return Message("no_usable_epoch", template, count=left_out.total(), quality=quality, why=why)


def _odd_beats(beats: Sequence[Beat], start_s: float, end_s: float) -> Message:
    labels = Counter(beat.label for beat in beats if start_s < beat.time_s <= end_s)
    odd = ", ".join(
        f"{count} {label}" for label, count in labels.items() if label not in ("normal", "first")
    )
    template = "Intervals that are not normal: {odd}."
    return Message("odd_beats", template, odd=odd) if odd else NO_REASON
