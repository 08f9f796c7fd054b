"""Gathers what a recording's pump and its table of doses say about the drugs."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apenmon.case.channels import SourceChannel, list_source_channels, streams_of
from apenmon.case.gas import GasSource, find_n2o
from apenmon.core.messages import InputError, Message, as_message
from apenmon.core.streams import Floats, Marker, Recording
from apenmon.drugs.agents import N2O
from apenmon.drugs.course import DrugSources, HeldSeries, PumpLevels
from apenmon.drugs.doses import DRUGS, Dose, parse_dose, parse_syringe, strengths_in
from apenmon.drugs.settings import DrugSettings
from apenmon.formats.dose_table import read_doses
from apenmon.formats.labels import PumpChannel, pump_channel
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import RecordingWithRecord, record_of
from apenmon.record.entries import DoseEntry, GasEntry

_SHORTEST_HOLD_S = 60.0
_HOLD_INTERVALS = 5
_PRIMING_ML = 1.0
# In the drug's unit. Anything more is a fault, or another unit.
_HIGHEST_LEVEL = 200.0
_BEGAN_EARLIER = Message("pump_began_earlier", "the pump began before its record")
_RATE_LOST = Message("pump_rate_lost", "the pump's rate was lost")


@dataclass(frozen=True, eq=False)
class Series:
    """The values of one channel that are 0 or more, in order of time."""

    channel: SourceChannel
    times: Floats
    values: Floats

    @classmethod
    def read(cls, recording: Recording, channel: SourceChannel) -> "Series":
        chunks = list(recording.tracks[int(channel.key)].read([channel.index]))
        times = np.concatenate([np.empty(0), *(chunk.times for chunk in chunks)])
        columns = (chunk.samples[:, 0].astype(np.float64) for chunk in chunks)
        values = np.concatenate([np.empty(0), *columns])
        # A file's scaling can put zero slightly off zero.
        limits = channel.info.limits
        values[np.abs(values) < ((limits[1] - limits[0]) / 65_535 * 0.99 if limits else 0)] = 0
        kept = np.flatnonzero(np.isfinite(times + values) & (values >= 0))
        kept = kept[np.argsort(times[kept], kind="stable")]
        return cls(channel, times[kept], values[kept])

    @property
    def hold_s(self) -> float:
        spacing = float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0
        return max(_SHORTEST_HOLD_S, _HOLD_INTERVALS * spacing)

    def held(self, scale: float, highest: float, shift_s: float = 0.0) -> HeldSeries:
        series, values = HeldSeries(self.hold_s), self.values * scale
        series.extend(self.times + shift_s, np.where(values <= highest, values, math.nan))
        return series


@dataclass
class PumpRecord:
    """What the pump says of one drug."""

    levels: PumpLevels | None = None
    doses: list[Dose] = field(default_factory=list)
    unknown_from: tuple[float, Message] | None = None
    notes: list[Message] = field(default_factory=list)


def read_pump(recording: Recording, drug: str, settings: DrugSettings) -> PumpRecord:
    found: dict[str, list[tuple[PumpChannel, Series]]] = {}
    for channel in list_source_channels(streams_of(recording)):
        if (meaning := pump_channel(channel.info)) and meaning.drug == drug:
            series = Series.read(recording, channel)
            if series.values.any():
                found.setdefault(meaning.quantity, []).append((meaning, series))
    names_model = drug == "propofol" and "propofol_model" in settings.model_fields_set
    prefers_rate = settings.pump == "rate" or (names_model and settings.pump is None)
    order = ("rate", "ce") if prefers_rate else ("ce", "rate")
    chosen = next((quantity for quantity in order if quantity in found), None)
    if chosen is None:
        return PumpRecord()
    try:
        if len(found[chosen]) > 1:
            labels = " and ".join(series.channel.label for _, series in found[chosen])
            template = "{labels} are both in use. Give the doses with {--doses}."
            raise InputError.of("two_pumps", template, labels=labels)
        only = {quantity: pairs[0] for quantity, pairs in found.items() if len(pairs) == 1}
        if chosen == "rate":
            return _from_rate(*only["rate"], only["volume"][1] if "volume" in only else None)
        levels = PumpLevels(_levels(*only["ce"]), _levels(*only["cp"]) if "cp" in only else None)
        note = _taken_from_pump("effect site", drug, only["ce"][1].channel.label)
        return PumpRecord(levels, notes=[note])
    except InputError as error:
        template = "The pump's {drug} is not shown. {error}"
        return PumpRecord(notes=[Message("pump_unusable", template, drug=drug, error=error)])


def _taken_from_pump(quantity: str, drug: str, label: str) -> Message:
    template = "{drug}: the pump's {quantity}, {label}"
    return Message("pump", template, drug=drug.capitalize(), quantity=quantity, label=label)


def _levels(meaning: PumpChannel, series: Series) -> HeldSeries:
    unit = DRUGS[meaning.drug].unit
    try:
        scale = parse_syringe(f"1 {meaning.unit or unit}") / parse_syringe(f"1 {unit}")
    except InputError:
        raise InputError(f"{series.channel.label} is in {meaning.unit!r}, not {unit}.") from None
    return series.held(scale, _HIGHEST_LEVEL)


def _from_rate(meaning: PumpChannel, rate: Series, volume: Series | None) -> PumpRecord:
    label, times, values = rate.channel.label, rate.times, rate.values
    unit = meaning.unit or ("ml/h" if meaning.syringe else "")
    if not unit:
        raise InputError(f"{label} does not state its unit.")
    # The label may name the syringe, as in "Propofol 2% rate".
    name = " ".join([meaning.drug, *strengths_in(label)])
    template = parse_dose(0.0, name, 1.0, unit, "" if strengths_in(label) else meaning.syringe)
    if not template.is_rate:
        raise InputError(f"{label} is in {unit!r}, which is no rate.")
    changes = np.flatnonzero(np.diff(values, prepend=0.0))
    record = PumpRecord(
        doses=[replace(template, time_s=times.item(i), amount=values.item(i)) for i in changes],
        notes=[_taken_from_pump("rate", meaning.drug, label)],
    )
    lost = np.flatnonzero((np.diff(times, append=math.inf) > rate.hold_s) & (values > 0))
    if volume is not None and volume.values[0] > _PRIMING_ML:
        record.unknown_from = (-math.inf, _BEGAN_EARLIER)
    elif len(lost):
        record.unknown_from = (times[lost[0]] + rate.hold_s, _RATE_LOST)
    if values[0] > 0 and volume is None:
        caution = (
            "{label} is above 0 from its first value. If the pump ran before that, the "
            "concentration comes out too low."
        )
        record.notes.append(Message("pump_was_running", caution, label=label))
    return record


class FoundDrugs(NamedTuple):
    sources: DrugSources
    markers: list[Marker]
    """One for each row of the table, in order of time."""
    notes: list[Message]
    recording: Recording
    """With its record joined to the table."""


def find_drugs(recording: Recording, settings: Settings, gas: GasSource | None) -> FoundDrugs:
    """Take each drug from the table of doses if that names it, and else from its pump."""
    patient = settings.patient.as_patient().filled_from(record_of(recording).patient.patient)
    table: list[Dose] = []
    notes: list[Message] = []
    if path := settings.drugs.doses:
        table, queries = read_doses(
            Path(path).expanduser(), patient, recording.started, recording.duration_s
        )
        notes += map(as_message, queries)
        recording = _join_record(recording, table, notes)
    doses = list(table)
    pumps: dict[str, PumpLevels] = {}
    unknown_from: dict[str, tuple[float, Message]] = {}
    # A live session does not read pumps, and its recording must repeat it.
    reads_pumps = settings.drugs.pump != "none" and not isinstance(recording, RecordedSession)
    for drug in DRUGS if reads_pumps else ():
        if all(dose.drug != drug for dose in table):
            pump = read_pump(recording, drug, settings.drugs)
            doses += pump.doses
            notes += pump.notes
            pumps |= {drug: pump.levels} if pump.levels else {}
            unknown_from |= {drug: pump.unknown_from} if pump.unknown_from else {}
    n2o = _read_n2o(gas, settings, notes) if gas else None
    if gas and patient.age is None:
        template = "Without an age, {blank} blank. Give it with {--age}."
        blank = "Et and Ce are" if gas.plan.unit == "MAC" else "MAC is"
        notes.append(Message("no_age", template, blank=blank))
    if not settings.gas.agent and any(not one.agent for one in record_of(recording).of(GasEntry)):
        template = "A typed gas value names no agent, so its Ce and MAC wait for {--agent}."
        notes.append(Message("typed_agent_unknown", template))
    markers = [Marker(dose.time_s, str(dose)) for dose in table]
    sources = DrugSources(tuple(doses), pumps, unknown_from, n2o)
    return FoundDrugs(sources, markers, notes, recording)


def _join_record(recording: Recording, table: list[Dose], notes: list[Message]) -> Recording:
    """Let a table's boluses of a drug replace those entered during the case, and its rates too.

    Both tell of the same doses, which must not count twice. Other drugs become events.
    """
    if not isinstance(recording, RecordingWithRecord):
        return recording
    record, listed = recording.record, {(dose.drug, dose.is_rate) for dose in table}
    during_case = {edit.key for edit in record.edits if edit.during_case}
    replaced = {
        key
        for key, entry in record.entries.items()
        if isinstance(entry, DoseEntry) and (entry.drug, entry.dose.is_rate) in listed
    } & during_case
    if replaced:
        template = "Doses entered during the case that the table replaces: {count}."
        notes.append(Message("doses_replaced", template, count=len(replaced)))
    record = record.without_keys(replaced)
    modelled = {dose.drug for dose in table if dose.is_modelled}
    if added := sum(dose.drug in modelled for dose in record.doses):
        template = "Doses in the record that add to the table's: {count}."
        notes.append(Message("doses_added", template, count=added))
    others = (dose for dose in table if dose.is_only_event)
    joined = record.with_markers(Marker(dose.time_s, str(dose)) for dose in others)
    markers = record.markers if replaced else recording.markers
    return replace(recording, record=joined, markers=markers)


def _read_n2o(gas: GasSource, settings: Settings, notes: list[Message]) -> HeldSeries | None:
    """Read N2O from the file of the gas. In a recorded session it arrives with the gas instead."""
    found = find_n2o(list_source_channels(streams_of(gas.recording)), settings.gas)
    if found is None or gas.plan.unit == "MAC" or isinstance(gas.recording, RecordedSession):
        return None
    channel, scale = found
    series = Series.read(gas.recording, channel)
    if not series.values.any():
        return None
    notes.append(Message("n2o", "N2O: {label}, added to MAC", label=channel.label))
    return series.held(scale, N2O.highest_percent, gas.shift_s)
