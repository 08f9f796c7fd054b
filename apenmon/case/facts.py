"""Decides a case's facts, in one place for every command.

A fact comes from a flag given for this case, else from the record, else from the source's own
header, else from the config. Our own recordings count the settings that they began with as part of
the record, older than any edit.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from apenmon.case.channels import SourceChannel, list_source_channels, streams_of
from apenmon.case.signals import check_stamped_rate, plan_signals
from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Hints, Recording, Stream
from apenmon.core.units import stated_unit
from apenmon.drugs.patient import Patient
from apenmon.formats.labels import agent_named_in, stated_role
from apenmon.formats.open_recording import main_file, open_recording
from apenmon.formats.record import edits_beside, with_record
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.settings import (
    Settings,
    explicit_keys,
    explicit_settings,
    override_keys,
    override_settings,
    without_keys,
)
from apenmon.record.case_record import CaseRecord, Facts, record_of
from apenmon.record.entries import PatientEntry, SetupEntry

SETUP_KEYS = {
    "kinds": "input.kind",
    "channels": "input.channels",
    "rate_hz": "input.rate_hz",
    "unit": "input.unit",
    "gas_source": "gas.source",
    "agent": "gas.agent",
    "gas_unit": "gas.unit",
    "propofol_model": "drugs.propofol_model",
    "tci": "drugs.tci",
    "pump": "drugs.pump",
    "doses": "drugs.doses",
}
_PATIENT_KEYS = {name: f"patient.{name}" for name in vars(Patient())}
_KEYS = SETUP_KEYS | _PATIENT_KEYS
_GAS_MODEL_KEYS = ("gas.ke0", "gas.ambient_kpa", "gas.stale_s", "gas.typed_stale_s")
FACT_KEYS = frozenset({*_KEYS.values(), *_GAS_MODEL_KEYS})
_CHOICE_KEYS = frozenset({"input.kind", "input.channels"})
_FILE_FIELDS = ("gas_source", "doses")
_BESIDE = "./"


def settle(recording: Recording, asked: Settings) -> tuple[Settings, Facts, list[Message]]:
    """Decide a recording's facts, put them in the settings, and note what was overruled."""
    record, began, settings = record_of(recording), {}, asked
    if isinstance(recording, RecordedSession):
        began = _began_with(recording.settings)
        # Plugins that were there at the time may be missing now.
        settings = override_settings(recording.settings, {"measures": None})
        settings = override_settings(without_keys(settings, FACT_KEYS), explicit_settings(asked))
    flags = _flags_in(asked)
    if flags.keys() & _CHOICE_KEYS and isinstance(recording, RecordedSession):
        settings = override_keys(settings, {"input.prefer": asked.input.prefer})
    recorded = _over(_recorded(record, getattr(recording, "path", None)), began)
    settings = override_keys(settings, _with_flags(recorded, flags))
    configured = asked.configured - recorded.keys()
    stated = _stated_in_header(streams_of(recording), settings, configured)
    if "input.rate_hz" in stated and _stamps_contradict_header(recording, settings):
        del stated["input.rate_hz"]
    notes, dropped = _overruled(settings, stated), set(stated)
    if record.setup.agent and "gas.agent" not in flags:
        # It is the agent of the values that name none, so it contradicts no channel.
        named = _agents_named(_gas_channels(streams_of(recording), settings), only_gas=True)
        dropped |= {"gas.agent"} if named else set()
    facts = Facts(
        record,
        patient_in_settings=_patient(explicit_keys(asked) | began),
        patient_in_flags=_patient(flags),
        setup=SetupEntry(agent=None if "gas.agent" in stated else settings.gas.agent),
    )
    return without_keys(settings, dropped), facts, notes


def settle_live(streams: Mapping[str, Stream], asked: Settings) -> tuple[Settings, list[Message]]:
    """Drop from a config what the streams state, but for the rate, which no stamp confirms yet."""
    stated = _stated_in_header(streams, asked, asked.configured - {"input.rate_hz"})
    return without_keys(asked, stated), _overruled(asked, stated)


def hints_from(asked: Settings, record: CaseRecord | None = None) -> Hints:
    """Say what a reader needs to know, which the record may hold."""
    recorded = _recorded(record or CaseRecord(), None)
    settings = override_keys(asked, _with_flags(recorded, _flags_in(asked)))
    wanted = settings.input
    role = wanted.kind[0] if len(wanted.kind) == 1 else None
    keys = {"input.rate_hz": "rate", "input.unit": "unit"}
    configured = frozenset(keys[key] for key in settings.configured & keys.keys())
    return Hints(role, wanted.rate_hz, wanted.unit, configured=configured, channels=wanted.channels)


def stored_facts(path: Path) -> tuple[SetupEntry, PatientEntry]:
    """Return the set-up and the patient in a recording's record, with files named in full."""
    file = main_file(path)
    record = edits_beside(file)
    # A folder's case is known only once it is open, and our own recordings hold their record.
    if file.is_dir() or file.suffix.lower() == ".xdf":
        record = with_record(open_recording(file), file, ignore_edits=False).record
    return record.setup.model_copy(update=_files_in_full(record.setup.stated, file)), record.patient


def entries_for(
    record: CaseRecord, facts: Mapping[str, Any], path: Path | None
) -> list[SetupEntry | PatientEntry]:
    """Make the entries that change these facts, named as their fields. An empty one is cleared."""
    if unknown := facts.keys() - _KEYS.keys() - {"code"}:
        raise TypeError(f"These are not facts of a case: {', '.join(sorted(unknown))}")
    given = {name: value for name, value in facts.items() if value not in (None, "", (), [])}
    keys = {_KEYS[name]: value for name, value in given.items() if name in _KEYS}
    checked = explicit_keys(override_keys(Settings(), keys))
    given |= {name: checked[_KEYS[name]] for name in given.keys() & _KEYS.keys()}
    for name in _FILE_FIELDS:
        if path and name in given and (file := Path(given[name]).expanduser()).is_file():
            given[name] = _from_folder_of(path, file)
    changed: list[SetupEntry | PatientEntry] = []
    for old in (record.setup, record.patient):
        kept = {name: value for name, value in old if name not in facts}
        own = {name: given[name] for name in given.keys() & dict(old).keys()}
        if (new := type(old)(**kept, **own)) != old:
            changed.append(new)
    return changed


def without_corrected_flags(asked: Settings, before: CaseRecord, after: CaseRecord) -> Settings:
    """Drop the flags for the facts that an edit has changed since: it is the later word."""
    keys = {key for name, key in SETUP_KEYS.items() if name in after.setup.changes(before.setup)}
    keys |= _CHOICE_KEYS if keys & _CHOICE_KEYS else set()
    keys |= set(_PATIENT_KEYS.values()) if after.patient != before.patient else set()
    return without_keys(asked, keys - asked.configured) if keys else asked


def _flags_in(asked: Settings) -> dict[str, Any]:
    given = explicit_keys(asked)
    return {key: given[key] for key in given.keys() & FACT_KEYS - asked.configured}


def _began_with(stored: Settings) -> dict[str, Any]:
    """Return the facts in a recording's settings. Of the defaults, only the drugs' are facts."""
    given, usual = explicit_keys(stored), Settings().model_dump()
    return {
        key: given[key]
        for key in given.keys() & FACT_KEYS
        if given[key] != usual[key.split(".")[0]][key.split(".")[1]]
    } | {"drugs.propofol_model": stored.drugs.propofol_model, "drugs.tci": stored.drugs.tci}


def _recorded(record: CaseRecord, path: Path | None) -> dict[str, Any]:
    stated = record.setup.stated | _files_in_full(record.setup.stated, path)
    stated |= vars(record.patient.patient)
    return {_KEYS[name]: value for name, value in stated.items() if value is not None}


def _over(newer: Mapping[str, Any], older: Mapping[str, Any]) -> dict[str, Any]:
    """Merge facts. Kinds and channels are one choice: an ECG lead must not inherit the kind EEG."""
    chooser = next((facts for facts in (newer, older) if facts.keys() & _CHOICE_KEYS), None)
    choice = {key: chooser.get(key, ()) for key in _CHOICE_KEYS} if chooser else {}
    return {**older, **newer, **choice}


def _with_flags(recorded: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """Put the flags over the record. Flags that choose another signal replace its choice."""
    recorded = _over(recorded, {})
    if any(flags[key] != recorded.get(key) for key in flags.keys() & _CHOICE_KEYS):
        recorded = {key: value for key, value in recorded.items() if key not in _CHOICE_KEYS}
    return {**recorded, **flags}


def _patient(keys: Mapping[str, Any]) -> Patient:
    return Patient(**{name: keys.get(key) for name, key in _PATIENT_KEYS.items()})


def _stated_in_header(
    streams: Mapping[str, Stream], settings: Settings, keys: Iterable[str]
) -> dict[str, list[Any]]:
    """Of these keys, find those that the source states, with its values for each."""
    keys, stated = set(keys), dict[str, list[Any]]()
    # Whatever is wrong with the source is said when the case is planned.
    with suppress(InputError):
        if keys & {"input.unit", "input.rate_hz", "input.kind"}:
            plans = plan_signals(streams, settings.input)
            used = [(streams[plan.key], column) for plan in plans for column in plan.columns]
            units = [stream.channels[column].unit for stream, column in used]
            stated["input.unit"] = units if all(units) else []
            rates = [stream.rate for stream, _ in used]
            stated["input.rate_hz"] = rates if all(rates) else []
            roles = (stated_role(stream.channels[column], stream) for stream, column in used)
            others = {"eeg", "ecg", "rr"} - set(settings.input.kind)
            stated["input.kind"] = [role for role in roles if role in others]
    if keys & {"gas.unit", "gas.agent"}:
        channels = _gas_channels(streams, settings)
        gases = (channel.info for channel in channels if channel.role == "gas")
        stated["gas.unit"] = list(filter(None, map(stated_unit, gases)))
        agents = _agents_named(channels, only_gas=False)
        stated["gas.agent"] = [] if set(agents) == {settings.gas.agent} else agents
    return {key: values for key, values in stated.items() if values and key in keys}


def _stamps_contradict_header(recording: Recording, settings: Settings) -> bool:
    wanted = without_keys(settings, ["input.rate_hz"]).input
    try:
        for plan in plan_signals(streams_of(recording), wanted):
            check_stamped_rate(recording.tracks[int(plan.key)], plan)
    except InputError:
        return True
    return False


def _gas_channels(streams: Mapping[str, Stream], settings: Settings) -> list[SourceChannel]:
    """List the channels among which the gas is looked for."""
    if (file := Path(settings.gas.source or "").expanduser()).is_file():
        with suppress(InputError):
            streams = streams_of(open_recording(file, Hints("gas")))
    return list_source_channels(streams)


def _agents_named(channels: Iterable[SourceChannel], *, only_gas: bool) -> list[str]:
    """`only_gas` passes over a channel that merely hints at the agent, such as an inspired one."""
    labels = (channel.label for channel in channels if channel.role == "gas" or not only_gas)
    return list(filter(None, map(agent_named_in, labels)))


def _overruled(settings: Settings, stated: Mapping[str, list[Any]]) -> list[Message]:
    given = explicit_keys(settings)
    template = "The config's {key} is not used, as the source says {own}. A flag overrules both."
    return [
        Message("config_overruled", template, key=key, own=", ".join(map(str, dict.fromkeys(own))))
        for key, own in sorted(stated.items())
        if set(own) != {given.get(key)}
    ]


def _from_folder_of(recording: Path, file: Path) -> str:
    """Name a file from the recording's folder, so that the two can be moved together."""
    try:
        return _BESIDE + Path(os.path.relpath(file, recording.parent)).as_posix()
    except ValueError:
        raise InputError(f"Put {file.name} on the drive that holds {recording.name}.") from None


def _files_in_full(stated: Mapping[str, Any], recording: Path | None) -> dict[str, str]:
    return {
        name: os.path.normpath(recording.absolute().parent / stated[name])
        for name in _FILE_FIELDS
        if recording and stated.get(name, "").startswith(_BESIDE)
    }
