"""What the header of an EDF signal says: its label, role, unit and calibration."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import edfio

from apenmon.core.streams import Channel, Role
from apenmon.formats.edf.header import Header, Signal

# The types of the EDF+ standard, and names that clinical systems put after "EEG ".
_OTHER = re.compile(
    r"(eog|erg|emg|meg|mcg|ep|temp|resp|sao|spo|light|sound|event|status|trig|trigger|marker"
    r"|loc|roc|photic)(?![a-z])"
)
_ECG = re.compile(r"e[ck]g(?![a-z])")
_EEG = re.compile(r"eeg(?![a-z])")
# Monitors export what they derive from a signal under its prefix, as in "ECG HR".
_DERIVED_UNITS = {"%", "hz", "bpm", "/min", "1/min", "db", "ohm", "kohm", "uv^2", "uv2", "boolean"}
# µV as Shift JIS and the DOS code page spell it.
_MICROVOLTS = ("\x83\xcaV", "\xe6V")


@dataclass(frozen=True)
class CalibratedChannel:
    """A channel with its calibration: physical value = (digital + offset) * gain."""

    channel: Channel
    signal: Signal
    gain: float = 1.0
    offset: float = 0.0
    unsigned: bool = False


def describe_channels(header: Header) -> tuple[list[CalibratedChannel], list[str]]:
    """A calibrated channel for each signal, and notes for the user."""
    labels = _unique([_decode(signal.fields.label).strip(". ") for signal in header.signals])
    columns: list[CalibratedChannel] = []
    uncalibrated: list[str] = []
    for label, signal in zip(labels, header.signals, strict=True):
        dimension = signal.fields.physical_dimension.strip()
        unit = "µV" if dimension in _MICROVOLTS else _decode(dimension)
        role = _role(label.lower(), _decode(signal.fields.transducer_type).lower(), unit.lower())
        ranges = _ranges(signal.fields)
        if ranges is None:
            uncalibrated.append(label)
            columns.append(CalibratedChannel(Channel(label, None, role), signal))
        else:
            channel = Channel(label, unit or None, role)
            columns.append(_calibrated(channel, signal, ranges, header.sample_bytes))
    notes = []
    if uncalibrated:
        notes.append(
            f"The header has no usable range for {', '.join(uncalibrated)}: "
            "the values are raw counts of unknown unit."
        )
    if unsigned := [column.channel.label for column in columns if column.unsigned]:
        notes.append(f"{', '.join(unsigned)}: read as unsigned, as the digital range demands.")
    return columns, notes


def decode_text(raw: bytes) -> str:
    """One line of text. The standard asks for ASCII or UTF-8; many devices write Latin-1."""
    try:
        text = raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def _decode(field: str) -> str:
    return decode_text(field.encode("latin-1"))


def _unique(labels: Sequence[str]) -> list[str]:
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


def _ranges(fields: edfio.EdfSignal) -> tuple[float, float, int, int] | None:
    try:
        low, high = fields.physical_range
        lowest, highest = fields.digital_range
    except ValueError:
        return None
    if lowest == highest or not 1e-30 < math.fabs(high - low) < 1e30:
        return None
    return low, high, lowest, highest


def _calibrated(
    channel: Channel, signal: Signal, ranges: tuple[float, float, int, int], sample_bytes: int
) -> CalibratedChannel:
    low, high, lowest, highest = ranges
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
    channel = Channel(channel.label, channel.unit, channel.role, limits)
    return CalibratedChannel(channel, signal, gain, offset, unsigned)
