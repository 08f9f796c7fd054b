"""Reads the header of an EDF or BDF file: each signal's label, role, unit and calibration.

The header is checked against our limits, and common faults are repaired before edfio parses it.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from fractions import Fraction
from pathlib import Path

import edfio

from apenmon.core.messages import InputError, Message, Notes
from apenmon.core.streams import Channel, Role
from apenmon.pipeline.settings import HIGHEST_RATE_HZ

MOST_SIGNALS = 2048
LARGEST_RECORD_BYTES = 64_000_000
LONGEST_DAYS = 60
LONGEST_S = LONGEST_DAYS * 86_400

_BLOCK_BYTES = 256
# Where the fields of one signal start, in a header of one signal.
_LABEL, _PHYSICAL_MIN, _DIGITAL_MIN, _PREFILTER, _SAMPLES = 0, 104, 120, 136, 216
_ANNOTATION_LABELS = (b"edf annotations", b"bdf annotations")

# The types of the EDF+ standard, and names that clinical systems put after "EEG ".
# A sampled IBI is no list of heartbeats, but a cerebral function monitor's inter-burst interval.
_OTHER = re.compile(
    r"(eog|erg|emg|meg|mcg|ep|temp|resp|sao|spo|light|sound|event|status|trig|trigger|marker"
    r"|loc|roc|photic|ibi)(?![a-z])"
)
_ECG = re.compile(r"e[ck]g(?![a-z])")
_EEG = re.compile(r"eeg(?![a-z])")
# Monitors export what they derive from a signal under its prefix, as in "ECG HR".
_DERIVED_UNITS = {"%", "hz", "bpm", "/min", "1/min", "db", "ohm", "kohm", "uv^2", "uv2", "boolean"}
# µV as Shift JIS and the DOS code page spell it.
_MICROVOLTS = ("\x83\xcaV", "\xe6V")


@dataclass(frozen=True)
class Signal:
    """One signal, which fills bytes `start` to `stop` of each data record. `rate` is in Hz."""

    fields: edfio.EdfSignal
    """Its header alone. Text is decoded as Latin-1, which keeps every byte."""
    start: int
    stop: int
    samples: int
    rate: float


@dataclass(frozen=True)
class Header:
    """Where the data records of a file lie, and what they hold."""

    path: Path
    header_bytes: int
    sample_bytes: int
    record_bytes: int
    record_s: float
    records: int
    """The whole records that are really in the file."""
    signals: tuple[Signal, ...]
    annotations: tuple[Signal, ...]
    discontinuous: bool
    simulated: bool
    started: datetime | None
    patient: str
    notes: tuple[Message, ...]


class _DamagedError(Exception):
    """A fault in a header. Its text completes the sentence "The header of FILE …"."""


def read_header(path: Path) -> Header:
    """Read a file's header, or raise `InputError` with what is wrong in it."""
    try:
        return _read_header(path)
    except _DamagedError as error:
        raise InputError(
            f"The header of {path} {error}. The file is probably damaged: copy or export it again."
        ) from None


def _read_header(path: Path) -> Header:
    with path.open("rb") as file:
        general = file.read(_BLOCK_BYTES).replace(b"\0", b" ")
        _check_format(path, general)
        count = _integer(general[252:256], "number of signals", 1, MOST_SIGNALS)
        table = bytearray(file.read(_BLOCK_BYTES * count).replace(b"\0", b" "))
    if len(table) < _BLOCK_BYTES * count:
        raise _DamagedError(f"is cut short: it names {count} signals but ends before they do")
    labels = [table[field].strip().lower() for field in _field_slices(_LABEL, 16, count)]
    if all(label in _ANNOTATION_LABELS for label in labels):
        raise InputError(f"{path} holds annotations but no signal. Open the file with the signals.")

    is_bdf = b"BIOSEMI" in general[:8] or general[192:].startswith((b"24BIT", b"BDF+"))
    width = 3 if is_bdf else 2
    samples = [
        _integer(table[field], "number of samples in a record", 0, LARGEST_RECORD_BYTES // width)
        for field in _field_slices(_SAMPLES, 8, count)
    ]
    record_s = _number(general[244:252], "duration of a record")
    record_bytes = width * sum(samples)
    _check_record(record_s, record_bytes)
    header_bytes, records, notes = _count_records(path, general, count, record_bytes, record_s)

    parsed = _parse_with_edfio(general, table, samples)
    signals: list[Signal] = []
    annotations: list[Signal] = []
    stop = 0
    for fields, label, length in zip(parsed.signals, labels, samples, strict=True):
        start, stop = stop, stop + width * length
        # 0.1 s as a fraction, so that 25 samples in it make exactly 250 Hz.
        rate = length / Fraction(str(record_s))
        if length and label in _ANNOTATION_LABELS:
            annotations.append(Signal(fields, start, stop, length, 0.0))
        elif rate > HIGHEST_RATE_HZ:
            raise _DamagedError(
                f"claims {length} samples in {record_s:g} s, and the limit is {HIGHEST_RATE_HZ} Hz"
            )
        elif length:
            signals.append(Signal(fields, start, stop, length, float(rate)))
    if not signals:
        raise _DamagedError("gives no samples to any signal")
    return Header(
        path=path,
        header_bytes=header_bytes,
        sample_bytes=width,
        record_bytes=record_bytes,
        record_s=record_s,
        records=records,
        signals=tuple(signals),
        annotations=tuple(annotations),
        discontinuous=general[195:197].upper() == b"+D",
        simulated=b"SIMULATED" in general[88:168].upper(),
        started=_started(parsed),
        patient=decode_text(general[8:88]),
        notes=notes,
    )


def _check_format(path: Path, general: bytes) -> None:
    if general.startswith(b"SR_RESEARCH"):
        raise InputError(f"{path} is an EyeLink file, which shares only its suffix with EDF.")
    version = general[:8].strip()
    if not (version == b"0" or b"BIOSEMI" in version):
        raise InputError(
            f"{path} is not an EDF or BDF file: it starts with {general[:12].decode('latin-1')!r}. "
            "If it holds text, rename it to end in .csv; otherwise export it again."
        )
    if len(general) < _BLOCK_BYTES:
        raise _DamagedError(f"is cut short after {len(general)} bytes")


def _check_record(record_s: float, record_bytes: int) -> None:
    if not 0 < record_s <= LONGEST_S:
        raise _DamagedError(
            f"claims records of {record_s:g} s, but they must last above 0 s "
            f"and at most {LONGEST_DAYS} days"
        )
    if not 0 < record_bytes <= LARGEST_RECORD_BYTES:
        raise _DamagedError(
            f"claims records of {record_bytes} bytes, but they must hold "
            f"from 1 byte to {LARGEST_RECORD_BYTES // 10**6} MB"
        )


def _count_records(
    path: Path, general: bytes, count: int, record_bytes: int, record_s: float
) -> tuple[int, int, tuple[Message, ...]]:
    """Return the size of the header in bytes, the number of records to read, and notes."""
    size = path.stat().st_size
    claimed = _integer(general[236:244], "number of records", -1, 99_999_999)
    header_bytes = _BLOCK_BYTES * (count + 1)
    stated = _integer(general[184:192], "size of the header", 0, 99_999_999)
    if stated != header_bytes:
        # Starting at a wrong byte would mix the channels, so the file's size must settle it.
        start = size - claimed * record_bytes
        if start < header_bytes or start not in (stated, header_bytes) or claimed <= 0:
            raise _DamagedError(f"claims {stated} bytes, but {count} signals take {header_bytes}")
        header_bytes = start
    present, spare = divmod(size - header_bytes, record_bytes)
    if (seconds := max(claimed, present) * record_s) > LONGEST_S:
        raise _DamagedError(
            f"claims {seconds / 86_400:.0f} days of signal, and the limit is {LONGEST_DAYS}"
        )
    if present == 0:
        raise InputError(f"{path} ends before its first whole data record, so it has no samples.")
    if present < claimed:
        code = "edf_cut_short"
        template = (
            "The file is cut short: it holds {held_s:.10g} s of {announced_s:.10g} s, "
            "so {missing_s:.10g} s are missing."
        )
    elif claimed <= 0 and spare:
        code = "edf_ends_within_record"
        template = (
            "The file ends within a record: up to {record_s:g} s after {held_s:.10g} s are missing."
        )
    elif claimed > 0 and spare:
        code, present = "edf_extra_bytes", claimed
        template = (
            "The {extra_bytes} bytes after the {announced_s:.10g} s that the header announces "
            "are not read."
        )
    elif 0 < claimed < present:
        code = "edf_longer_than_announced"
        template = (
            "The header announces {announced_s:.10g} s, but the file holds {held_s:.10g} s. "
            "All of it is read."
        )
    else:
        return header_bytes, present, ()
    note = Message(
        code,
        template,
        held_s=present * record_s,
        announced_s=claimed * record_s,
        missing_s=(claimed - present) * record_s,
        record_s=record_s,
        extra_bytes=size - header_bytes - claimed * record_bytes,
    )
    return header_bytes, present, (note,)


def _parse_with_edfio(general: bytes, table: bytearray, samples: list[int]) -> edfio.Edf:
    """Parse the header alone, rewritten as that of an empty, standard EDF file."""
    count = len(samples)
    for field in _field_slices(_LABEL, 16, count):
        # In lower case, edfio lists an annotation signal in its place among the others.
        table[field] = table[field].replace(b"EDF Annotations", b"edf annotations")
    ranges = slice(_PHYSICAL_MIN * count, _PREFILTER * count)
    table[ranges] = table[ranges].replace(b",", b".")
    for field in _field_slices(_DIGITAL_MIN, 8, count, fields=2):
        table[field] = re.sub(rb"\.0* *$", b"", table[field]).ljust(8)
    for field, length in zip(_field_slices(_SAMPLES, 8, count), samples, strict=True):
        table[field] = b"%-8d" % length
    sizes = b"%-8d%-44s%-8d%-8d%-4d" % (_BLOCK_BYTES * (count + 1), b"", 0, 1, count)
    return edfio.read_edf(general[:184] + sizes + bytes(table), header_encoding="latin-1")


def _started(parsed: edfio.Edf) -> datetime | None:
    try:
        try:
            day = parsed.recording.startdate
        except edfio.AnonymizedDateError:
            return None
        except (ValueError, IndexError, OverflowError):
            parsed.local_recording_identification = ""
            day = parsed.startdate
        # The earliest date of the format is what anonymisers write.
        return None if day == date(1985, 1, 1) else datetime.combine(day, parsed.starttime)
    except ValueError:
        return None


def _field_slices(start: int, width: int, count: int, fields: int = 1) -> list[slice]:
    first = start * count
    return [slice(at, at + width) for at in range(first, first + width * count * fields, width)]


def _number(field: bytes | bytearray, meaning: str) -> float:
    text = field.decode("latin-1").strip()
    try:
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise _DamagedError(f"has {text!r} for the {meaning}")


def _integer(field: bytes | bytearray, meaning: str, lowest: int, highest: int) -> int:
    value = _number(field, meaning)
    if not (value.is_integer() and lowest <= value <= highest):
        raise _DamagedError(
            f"has {value:.10g} for the {meaning}, "
            f"which must be a whole number from {lowest} to {highest}"
        )
    return int(value)


@dataclass(frozen=True)
class CalibratedChannel:
    """A channel with its calibration: physical value = (digital + offset) * gain."""

    channel: Channel
    signal: Signal
    gain: float = 1.0
    offset: float = 0.0
    unsigned: bool = False


def describe_channels(header: Header, notes: Notes) -> list[CalibratedChannel]:
    """Return a calibrated channel for each signal. What is assumed is added to `notes`."""
    labels = _unique([_decode(signal.fields.label).strip(". ") for signal in header.signals])
    columns: list[CalibratedChannel] = []
    uncalibrated: list[str] = []
    for label, signal in zip(labels, header.signals, strict=True):
        dimension = signal.fields.physical_dimension.strip()
        unit = "µV" if dimension in _MICROVOLTS else _decode(dimension)
        role = _role(label.lower(), _decode(signal.fields.transducer_type).lower(), unit.lower())
        column = _calibrated(Channel(label, unit or None, role), signal, header.sample_bytes)
        if column is None:
            uncalibrated.append(label)
        columns.append(column or CalibratedChannel(Channel(label, None, role), signal))
    if uncalibrated:
        template = (
            "The header has no usable range for {labels}: "
            "the values are raw counts of unknown unit."
        )
        notes.add("edf_uncalibrated", template, labels=", ".join(uncalibrated))
    if unsigned := [column.channel.label for column in columns if column.unsigned]:
        template = "{labels}: read as unsigned, as the digital range demands."
        notes.add("edf_unsigned", template, labels=", ".join(unsigned))
    return columns


def decode_text(raw: bytes) -> str:
    """Decode one line of text. The standard asks for ASCII or UTF-8; many devices write Latin-1."""
    try:
        text = raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def _decode(field: str) -> str:
    return decode_text(field.encode("latin-1"))


def _unique(labels: Sequence[str]) -> list[str]:
    """Name the signals that have no label, and number those whose label is repeated."""
    reserved = {label.casefold() for label in labels}
    chosen: dict[str, str] = {}
    for position, written in enumerate(labels, start=1):
        label = base = written or f"Signal {position}"
        copy = 1
        while label.casefold() in chosen or (label != written and label.casefold() in reserved):
            copy += 1
            label = f"{base} ({copy})"
        chosen[label.casefold()] = label
    return list(chosen.values())


def _role(label: str, transducer: str, unit: str) -> Role | None:
    if unit in _DERIVED_UNITS and (_EEG.match(label) or _ECG.match(label)):
        return "other"
    # Some systems write "EEG" before every label, as in "EEG EKG1-REF".
    name = re.sub(r"^eeg[\s_:-]*", "", label)
    if _ECG.match(name):
        return "ecg"
    if _OTHER.match(name):
        return "other"
    if _EEG.match(label):
        return "eeg"
    words = set(re.findall(r"[a-z]+", transducer.replace("ekg", "ecg")))
    named = words & {"eeg", "ecg", "eog", "emg"}
    if len(named) != 1 or unit in _DERIVED_UNITS:
        return None
    return "eeg" if "eeg" in named else "ecg" if "ecg" in named else "other"


def _calibrated(channel: Channel, signal: Signal, sample_bytes: int) -> CalibratedChannel | None:
    """Calibrate a channel by the ranges in its header. None if they are unusable."""
    try:
        low, high = signal.fields.physical_range
        lowest, highest = signal.fields.digital_range
    except ValueError:
        return None
    if lowest == highest or not 1e-30 < math.fabs(high - low) < 1e30:
        return None
    gain = (high - low) / (highest - lowest)
    offset = high / gain - highest
    half = 2 ** (8 * sample_bytes - 1)
    unsigned = lowest >= 0 and half < highest <= 2 * half
    floor, ceiling = (0, 2 * half - 1) if unsigned else (-half, half - 1)
    # A range wider than the samples can hold is never reached: they clip before it.
    first, second = sorted(
        value
        if floor <= digital <= ceiling
        else (min(max(digital, floor), ceiling) + offset) * gain
        for value, digital in ((low, lowest), (high, highest))
    )
    limits = (first, second) if first < second else None
    return CalibratedChannel(replace(channel, limits=limits), signal, gain, offset, unsigned)
