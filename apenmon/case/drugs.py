"""Gathers what a recording's pump and its table of doses say about the drugs."""

import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apenmon.case.channels import SourceChannel, list_source_channels, read_column, streams_of
from apenmon.case.gas import GasSource, find_n2o
from apenmon.core.messages import InputError, Message, as_message
from apenmon.core.streams import Floats, Marker, Recording
from apenmon.drugs.agents import N2O
from apenmon.drugs.compartments import Infusion
from apenmon.drugs.course import DrugSources, HeldSeries, PumpLevels
from apenmon.drugs.doses import (
    DRUGS,
    Dose,
    is_rate_unit,
    parse_dose,
    parse_syringe,
    rate_steps,
    strengths_in,
    total_given,
)
from apenmon.drugs.formulary import FORMULARY, substances_in
from apenmon.drugs.models import choose_model
from apenmon.drugs.settings import DrugSettings
from apenmon.formats.dose_table import read_doses
from apenmon.formats.labels import PumpChannel, has_words, pump_channel
from apenmon.formats.text.clocks import DatedRecording
from apenmon.formats.xdf.arrivals import RecordedSession, creation_time
from apenmon.formats.xdf.chunks import read_file_header
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord, RecordingWithRecord, record_of
from apenmon.record.entries import DoseEntry, GasEntry

_SHORTEST_HOLD_S = 60.0
_HOLD_INTERVALS = 5
_PRIMING_ML = 1.0
_CHARTED_WITHIN_S = 60.0
"""How far a table's time may be from the pump's, for the same dose."""
_ENTERED_WITHIN_S = 30.0
"""The same, from an entry's."""
_SAME_DOSE, _OTHER_DOSE = 0.1, 0.35
"""Two doses that differ by less than the first share are one, and by more than the second, two."""
_COMPARED_EVERY_S, _SAME_LEVEL = 10.0, 0.03
"""Two effect sites are the same if they never differ by this share of the peak."""
_STAND_IN_KG = 70.0
"""Only to compare two doses. No concentration is computed for it."""
# In the drug's unit. Anything more is a fault, or another unit.
_HIGHEST_LEVEL = 200.0
_BEGAN_EARLIER = Message("pump_began_earlier", "the pump began before its record")
_UNUSABLE = Message("pump_unusable", "the pump's record cannot be used")
_RATE_LOST = Message("pump_rate_lost", "the pump's rate was lost")


@dataclass(frozen=True, eq=False)
class Series:
    """The values of one channel that are 0 or more, in order of time."""

    channel: SourceChannel
    times: Floats
    values: Floats

    @classmethod
    def read(cls, recording: Recording, channel: SourceChannel) -> "Series":
        times, values = read_column(recording.tracks[int(channel.key)], channel.index)
        # A file's scaling can put zero slightly off zero.
        limits = channel.info.limits
        values[np.abs(values) < ((limits[1] - limits[0]) / 65_535 * 0.99 if limits else 0)] = 0
        return cls(channel, times[values >= 0], values[values >= 0])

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
    """Its rates. They are modelled only if there are no `levels`."""
    unknown_from: tuple[float, Message] | None = None
    notes: list[Message] = field(default_factory=list)

    @property
    def first_s(self) -> float:
        """When it first shows the drug. Infinite if it shows none that can be used."""
        first_rate_s = min((dose.time_s for dose in self.doses), default=math.inf)
        return self.levels.ce.first_above(0) if self.levels else first_rate_s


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
        record = PumpRecord(levels, notes=[note])
        with suppress(InputError):
            record.doses = _from_rate(*only["rate"], None).doses if "rate" in only else []
        return record
    except InputError as error:
        template = "The pump's {drug} is not shown. {error}"
        note = Message("pump_unusable", template, drug=drug, error=error)
        return PumpRecord(unknown_from=(-math.inf, _UNUSABLE), notes=[note])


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
    if not is_rate_unit(template.unit):
        raise InputError(f"{label} is in {unit!r}, which is not a rate.")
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
    """Join the table of doses and the pumps, so that each dose counts once."""
    patient = settings.patient.as_patient()
    weight_kg = patient.weight_kg or _STAND_IN_KG
    table: list[Dose] = []
    notes: list[Message] = []
    if path := settings.drugs.doses:
        started, code = _zoned_start(recording), record_of(recording).patient.code
        table, queries = read_doses(
            Path(path).expanduser(),
            patient,
            started,
            recording.duration_s,
            code=code,
            propofol_model=settings.drugs.propofol_model,
        )
        notes += map(as_message, queries)
        recording = _join_record(recording, table, weight_kg, notes)
    doses = [dose for dose in table if not dose.is_modelled]
    used: dict[str, PumpRecord] = {}
    # A live session does not read pumps, and its recording must repeat it.
    reads_pumps = settings.drugs.pump != "none" and not isinstance(recording, RecordedSession)
    for drug in DRUGS:
        listed = [dose for dose in table if dose.drug == drug]
        pump = read_pump(recording, drug, settings.drugs) if reads_pumps else PumpRecord()
        if not pump.notes:
            doses += listed
        elif _stands_in_for(pump, listed, weight_kg, recording.duration_s) or _reproduces(
            pump, listed, settings, recording.duration_s
        ):
            template = "The table has the {drug} infusion, so the pump's record is not used."
            notes.append(Message("pump_replaced", template, drug=drug))
            doses += listed
        else:
            used[drug] = pump
            notes += pump.notes
            doses += [] if pump.levels else pump.doses
            if settings.drugs.pump is None:
                _check_rates_repeat(listed, pump, weight_kg)
            doses += _by_hand(listed, pump, weight_kg, notes)
    n2o = _read_n2o(gas, settings, notes) if gas else None
    if gas and patient.age is None:
        template = "Without an age, {blank} blank. Give it with {--age}."
        blank = "Et and Ce are" if gas.plan.unit == "MAC" else "MAC is"
        notes.append(Message("no_age", template, blank=blank))
    agent = settings.gas.agent or record_of(recording).setup.agent
    is_named = agent or (gas and gas.plan.agent and not gas.plan.others)
    if not is_named and any(not one.agent for one in record_of(recording).of(GasEntry)):
        template = (
            "A typed gas value names no agent, so Ce and MAC are blank. Give it with {--agent}."
        )
        notes.append(Message("typed_agent_unknown", template))
    markers = [Marker(dose.time_s, str(dose)) for dose in table]
    sources = DrugSources(
        tuple(doses),
        {drug: pump.levels for drug, pump in used.items() if pump.levels},
        {drug: pump.unknown_from for drug, pump in used.items() if pump.unknown_from},
        n2o,
        pumped=frozenset(drug for drug, pump in used.items() if pump.first_s < math.inf),
        other_pumps=_other_pumps(recording) if reads_pumps else {},
    )
    return FoundDrugs(sources, markers, notes, recording)


def _zoned_start(recording: Recording) -> datetime | None:
    """Give the start its offset from UTC, if the file tells it."""
    zone: tzinfo | None = None
    if isinstance(recording, RecordedSession) and recording.path:
        created = creation_time(read_file_header(recording.path))
        zone = created.tzinfo if created else None
    elif isinstance(recording, DatedRecording) and recording.zone is not None:
        zone = timezone(recording.zone)
    return recording.started and recording.started.replace(tzinfo=zone)


def _stands_in_for(pump: PumpRecord, listed: list[Dose], weight_kg: float, end_s: float) -> bool:
    """Whether the pump's record is not whole, and the table has all that it shows, and rates."""
    lost_s = pump.unknown_from[0] if pump.unknown_from else math.inf
    rates_s = [dose.time_s for dose in listed if dose.is_rate and dose.amount]
    if lost_s >= end_s or not rates_s:
        return False
    if lost_s == -math.inf or any(dose.is_target for dose in listed):
        return rates_s[0] <= pump.first_s + _CHARTED_WITHIN_S
    in_table, pumped = (
        total_given(rate_steps(doses, weight_kg), lost_s) for doses in (listed, pump.doses)
    )
    return in_table >= (1 - _SAME_DOSE) * pumped


def _reproduces(pump: PumpRecord, listed: list[Dose], settings: Settings, end_s: float) -> bool:
    """Whether a table's boluses and rates give the pump's effect site, and so are the pump's own.

    With no rate from the pump, nothing else shows that the boluses were not given by hand.
    """
    patient, chosen = settings.patient.as_patient(), settings.drugs.propofol_model
    has_both = {dose.is_rate for dose in listed} == {True, False}
    has_both &= not any(dose.is_target for dose in listed)
    if not (has_both and pump.levels and patient.weight_kg) or pump.doses or settings.drugs.pump:
        return False
    times = np.arange(0.0, end_s, _COMPARED_EVERY_S)
    shown = pump.levels.ce.at(times)
    if np.isnan(shown[times >= min(dose.time_s for dose in listed)]).any():
        return False
    shown, steps = np.nan_to_num(shown), rate_steps(listed, patient.weight_kg)
    # Only the case's own models: another can give the same curve from a different bolus.
    models = {choose_model(listed[0].drug, chosen, has_opioid=given) for given in (False, True)}
    for model in models:
        with suppress(InputError):
            modelled = Infusion(model.parameters(patient), steps).at(times).ce
            if np.abs(modelled - shown).max() < _SAME_LEVEL * shown.max():
                return True
    return False


def _check_rates_repeat(listed: list[Dose], pump: PumpRecord, weight_kg: float) -> None:
    """Refuse a table's infusion that the pump's record contradicts, or may hold in part."""
    rates = [dose for dose in listed if dose.is_rate and not dose.is_target]
    if pump.doses:
        times, pumped = np.array([(-math.inf, 0.0), *rate_steps(pump.doses, weight_kg)]).T
        for dose in rates:
            around = [dose.time_s - _CHARTED_WITHIN_S, dose.time_s + _CHARTED_WITHIN_S]
            first, last = np.searchsorted(times, around, "right")
            near = pumped[first - 1 : last]
            if not np.isclose(near, dose.in_model_units(weight_kg), rtol=_SAME_DOSE).any():
                raise _table_or_pump(dose, "is not what the pump's record shows")
    elif rates:
        for dose in listed:
            if not dose.is_rate and abs(dose.time_s - rates[0].time_s) <= _CHARTED_WITHIN_S:
                raise _table_or_pump(dose, "may be in the pump's effect site already")


def _table_or_pump(dose: Dose, doubt: str) -> InputError:
    template = (
        "The table's {dose} at second {time_s:g} {doubt}. List only what was given by hand, or "
        "use the table alone, with {--pump:none}."
    )
    return InputError.of("table_or_pump", template, dose=str(dose), time_s=dose.time_s, doubt=doubt)


def _by_hand(
    listed: list[Dose], pump: PumpRecord, weight_kg: float, notes: list[Message]
) -> list[Dose]:
    """Keep the table's boluses, but for those that the pump shows as a burst of the same size."""
    boluses = [dose for dose in listed if not dose.is_rate]
    if boluses and pump.doses:
        drug = boluses[0].drug
        highest = FORMULARY[drug].rate
        assert highest is not None
        burst = Dose(0.0, drug, highest.highest, highest.unit).in_model_units(weight_kg)
        times, rates = np.array(rate_steps(pump.doses, weight_kg)).T
        given = np.cumsum([0.0, *(np.diff(times) / 60 * np.where(rates > burst, rates, 0)[:-1])])

        def is_the_pump_s(dose: Dose) -> bool:
            # A burst may begin a minute after the time that was charted, and then takes a while.
            around = [dose.time_s - _CHARTED_WITHIN_S, dose.time_s + 1.5 * _CHARTED_WITHIN_S]
            before, after = np.interp(around, times, given)
            sizes = after - before, dose.in_model_units(weight_kg)
            share = abs(sizes[0] - sizes[1]) / (max(sizes) or 1.0)
            if _SAME_DOSE < share < _OTHER_DOSE:
                raise _table_or_pump(dose, "may be the bolus that the pump gave then")
            return bool(share <= _SAME_DOSE)

        boluses = [dose for dose in boluses if not is_the_pump_s(dose)]
    if repeated := len(listed) - len(boluses):
        template = "Doses of {drug} in the table that repeat the pump's, and do not count: {count}."
        notes.append(
            Message(
                "doses_repeat_pump",
                template,
                severity="warning",
                drug=listed[0].drug,
                count=repeated,
            )
        )
    return boluses


def _other_pumps(recording: Recording) -> dict[str, float]:
    """Find when a pump first gave each drug that is not modelled, such as sufentanil."""
    first_s: dict[str, float] = {}
    for channel in list_source_channels(streams_of(recording)):
        label, unit = channel.info.label[:200], channel.info.unit or ""
        others = set(substances_in(label)) - {*DRUGS, "N2O"}
        if others and (is_rate_unit(unit) or has_words("rate|ce|cp|vol|volume|infusion", label)):
            series = Series.read(recording, channel)
            time_s = float(series.times[series.values > 0].min(initial=math.inf))
            for drug in others if time_s < math.inf else ():
                first_s[drug] = min(time_s, first_s.get(drug, math.inf))
    return first_s


def _join_record(
    recording: Recording, table: list[Dose], weight_kg: float, notes: list[Message]
) -> Recording:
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
    if repeated := _repeats_of(table, record, weight_kg):
        template = "Boluses both entered by hand and in the table, counted once: {count}."
        notes.append(Message("doses_in_both", template, severity="warning", count=len(repeated)))
        record = record.without_keys(repeated)
    modelled = {dose.drug for dose in table if dose.is_modelled}
    if added := sum(dose.drug in modelled for dose in record.doses):
        template = "Doses entered by hand that add to the table's: {count}."
        notes.append(Message("doses_added", template, count=added))
    others = (dose for dose in table if dose.is_only_event)
    joined = record.with_markers(Marker(dose.time_s, str(dose)) for dose in others)
    markers = record.markers if replaced or repeated else recording.markers
    return replace(recording, record=joined, markers=markers)


def _repeats_of(table: list[Dose], record: CaseRecord, weight_kg: float) -> set[str]:
    """Find the keys of the entered boluses that the table has too. A row matches only one."""
    unmatched = [dose for dose in table if dose.is_modelled and not dose.is_rate]
    keys = set()
    for key, entry in record.entries.items():
        if isinstance(entry, DoseEntry) and entry.dose.is_modelled and not entry.dose.is_rate:
            first, last = (
                bisect_left(unmatched, entry.time_s + shift_s, key=lambda dose: dose.time_s)
                for shift_s in (-_ENTERED_WITHIN_S, _ENTERED_WITHIN_S)
            )
            for dose in unmatched[first:last]:
                sizes = dose.in_model_units(weight_kg), entry.dose.in_model_units(weight_kg)
                if dose.drug == entry.drug and math.isclose(*sizes, rel_tol=_SAME_DOSE):
                    unmatched.remove(dose)
                    keys.add(key)
                    break
    return keys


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
