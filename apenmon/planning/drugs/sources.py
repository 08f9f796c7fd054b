"""Gathers what a recording and its table of doses say about the drugs."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from apenmon.config.settings import Settings
from apenmon.core.streams import Marker, Recording
from apenmon.formats.doses.table import read_doses
from apenmon.formats.xdf.recorded_session import RecordedSession
from apenmon.pharma.agents import N2O, YOUNGEST_FOR_MAC
from apenmon.pharma.intravenous.doses import DRUGS, Dose
from apenmon.pipeline.drugs.held import HeldSeries
from apenmon.pipeline.drugs.sources import DrugSources, PumpLevels
from apenmon.planning.channel_lookup import list_source_channels, streams_of
from apenmon.planning.drugs.n2o import find_n2o
from apenmon.planning.drugs.pumps import Series, read_pump
from apenmon.planning.gas.source import GasSource
from apenmon.record.case_record import RecordingWithRecord, record_of
from apenmon.record.entries import DoseEntry, GasEntry


class FoundDrugs(NamedTuple):
    sources: DrugSources
    markers: list[Marker]
    """One for each row of the table, in order of time."""
    lines: list[str]
    recording: Recording
    """With its record joined to the table."""


def find_drugs(recording: Recording, settings: Settings, gas: GasSource | None) -> FoundDrugs:
    """A drug that the table names is taken from there, and any other from its pump."""
    patient = settings.patient.as_patient().filled_from(record_of(recording).patient.patient)
    table: list[Dose] = []
    lines: list[str] = []
    if path := settings.drugs.doses:
        table, lines = read_doses(
            Path(path).expanduser(), patient, recording.started, recording.duration_s
        )
        recording = _join_record(recording, table, lines)
    doses = list(table)
    pumps: dict[str, PumpLevels] = {}
    unknown_from: dict[str, tuple[float, str]] = {}
    # A live session does not read pumps, and its recording must repeat it.
    reads_pumps = settings.drugs.pump != "none" and not isinstance(recording, RecordedSession)
    for drug in DRUGS if reads_pumps else ():
        if all(dose.drug != drug for dose in table):
            pump = read_pump(recording, drug, settings.drugs)
            doses += pump.doses
            lines += pump.lines
            pumps |= {drug: pump.levels} if pump.levels else {}
            unknown_from |= {drug: pump.unknown_from} if pump.unknown_from else {}
    n2o = _read_n2o(gas, settings, lines) if gas else None
    if gas and gas.plan.unit == "MAC" and (patient.age or 0.0) < YOUNGEST_FOR_MAC:
        lines.append(f"{gas.plan.label} is turned into vol% for an age of 40 (assumed; see --age).")
    elif gas and patient.age is None:
        lines.append("The column mac is blank until the age is given (--age).")
    if patient.age is None and any(one.mac for one in record_of(recording).of(GasEntry)):
        lines.append("Typed MAC is turned into vol% for an age of 40 (assumed; see --age).")
    markers = [Marker(dose.time_s, str(dose)) for dose in table]
    sources = DrugSources(tuple(doses), pumps, unknown_from, n2o)
    return FoundDrugs(sources, markers, lines, recording)


def _join_record(recording: Recording, table: list[Dose], lines: list[str]) -> Recording:
    """A table's boluses of a drug replace those entered during the case, and so do its rates.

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
        lines.append(f"Doses entered during the case that the table replaces: {len(replaced)}.")
    record = record.without_keys(replaced)
    modelled = {dose.drug for dose in table if dose.is_modelled}
    if added := sum(dose.drug in modelled for dose in record.doses):
        lines.append(f"Doses in the record that add to the table's: {added}.")
    others = (dose for dose in table if dose.is_only_event)
    joined = record.with_markers(Marker(dose.time_s, str(dose)) for dose in others)
    markers = record.markers if replaced else recording.markers
    return replace(recording, record=joined, markers=markers)


def _read_n2o(gas: GasSource, settings: Settings, lines: list[str]) -> HeldSeries | None:
    """From the file that holds the gas. In a recorded session it arrives with the gas instead."""
    found = find_n2o(list_source_channels(streams_of(gas.recording)), settings.gas)
    if found is None or gas.plan.unit == "MAC" or isinstance(gas.recording, RecordedSession):
        return None
    channel, scale = found
    series = Series.read(gas.recording, channel)
    if not series.values.any():
        return None
    lines.append(f"N2O: {channel.label}, added to MAC")
    return series.held(scale, N2O.highest_percent, gas.shift_s)
