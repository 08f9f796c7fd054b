"""Works out what a channel holds, from what its source says, its label and its unit."""

import re
from dataclasses import replace
from functools import lru_cache

from apenmon.core.streams import Channel, Role, Stream
from apenmon.labels.quantities import (
    is_non_gas_unit,
    is_non_voltage_unit,
    is_time_unit,
    stated_unit,
)
from apenmon.labels.vocabulary import Meaning, is_electrode, meaning_of_label
from apenmon.labels.words import has_words, split_camel_case, words

_ROLES: dict[Meaning, Role] = {"eeg": "eeg", "ecg": "ecg", "rr": "rr", "gas": "gas", "mac": "gas"}
_IN_A_BANK = re.compile(r"(1-)?[A-H]\d\d?")
_FEWEST_IN_A_CAP = 8


def role_of(channel: Channel, stream: Stream) -> Role | None:
    """What a channel holds, or None when neither its source, label nor unit says."""
    by_label = role_of_label(channel.label)
    if len(stream.channels) == 1 and words(channel.label) == "sample":
        by_label = None  # On its own, it is the signal and no counter.
    if _IN_A_BANK.fullmatch(channel.label) and _is_numbered_cap(tuple(stream.channels)):
        by_label = "eeg"
    role: Role | None
    # Devices give the type of the whole stream to its counters and triggers too.
    if channel.role not in (None, "eeg") and by_label != "other":
        role = channel.role
    else:
        role = by_label or channel.role or role_of_stream(stream.name, stream.type, stream.rate)
    return "other" if _rules_out(stated_unit(channel), role) else role


def stated_role(channel: Channel, stream: Stream) -> Role | None:
    """As `role_of`, but never guessed from the name of the stream or file."""
    return role_of(channel, replace(stream, name=""))


def role_of_stream(name: str, content_type: str, rate: float) -> Role | None:
    """What the unlabelled channels of such a stream hold."""
    by_type, by_name = role_of_label(content_type), role_of_label(name)
    if meaning_of_label(name) is None and not name.isalnum():
        # A file called c3.csv is a third case, not an electrode.
        by_name = None
    if rate == 0 and "rr" in (by_type, by_name):
        return "rr"
    if by_type == "eeg":
        is_spectrum = rate == 0 or has_words("fft|psd|spectrum", split_camel_case(name))
        return "other" if is_spectrum else "eeg"
    if by_name == "gas" and by_type in (None, "other") and rate < 100:
        return "gas"
    if content_type.strip().lower() in ("", "misc"):
        return by_name if by_name in ("eeg", "ecg") and rate > 0 else None
    return by_type


def role_of_label(label: str) -> Role | None:
    """The role that a label, a stream's name or a declared content type implies."""
    if meaning := meaning_of_label(label):
        return _ROLES.get(meaning, "other")
    return "eeg" if is_electrode(label) else None


@lru_cache(maxsize=16)
def _is_numbered_cap(channels: tuple[Channel, ...]) -> bool:
    """Whether electrodes are numbered in banks, as BioSemi's are. C3 is then just one of them."""
    labels = [channel.label for channel in channels if _IN_A_BANK.fullmatch(channel.label)]
    return sum(not is_electrode(label) for label in labels) >= _FEWEST_IN_A_CAP


def _rules_out(unit: str | None, role: Role | None) -> bool:
    if role == "gas":
        return is_non_gas_unit(unit)
    may_be_intervals = role == "rr" or (role is None and is_time_unit(unit))
    return is_non_voltage_unit(unit) and not may_be_intervals
