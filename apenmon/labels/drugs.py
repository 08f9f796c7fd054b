"""Which labels mean a pump's channel, and which end-tidal N2O."""

import re
from typing import Literal, NamedTuple

from apenmon.core.streams import Channel

Quantity = Literal["ce", "cp", "rate", "volume"]

# VitalDB puts the syringe in the name: PPF20 is 20 mg/ml, and RFTN50 is 50 µg/ml.
_PUMP_DRUGS = {
    "propofol": (re.compile(r"propofol|(?<![a-z])(?:prop|ppf(\d+)?)(?![a-z])"), "mg/ml"),
    "remifentanil": (
        re.compile(r"remifentan[iy]l|(?<![a-z])(?:remi|rftn(\d+)?)(?![a-z])"),
        "µg/ml",
    ),
}
_QUANTITIES: dict[Quantity, str] = {
    "ce": "ce|eff|effect",
    "cp": "cp|plasma",
    "volume": "vol|volume|infused",
    "rate": "rate|flow|inf|infusion",
}
_N2O = re.compile(r"n[2₂]o|nitrous")
_NOT_END_TIDAL = r"fi|in|insp?|inspir\w+|i|set|setting|flow|fresh|fgf?|consum\w+|mac|pressure"


class PumpChannel(NamedTuple):
    drug: str
    quantity: Quantity
    unit: str
    syringe: str
    """As "20 mg/ml", or empty."""


def pump_channel(channel: Channel) -> PumpChannel | None:
    label = channel.label[:200].lower()
    bracketed = re.search(r"[(\[]([^\d)\]]+)[)\]]\s*$", label)
    unit = (channel.unit or (bracketed[1] if bracketed else "")).strip()
    for drug, (pattern, syringe_unit) in _PUMP_DRUGS.items():
        if not (named := pattern.search(label)):
            continue
        rest = pattern.sub(" ", label)
        if _has("ct|target|set|cet|cpt", rest):
            return None
        found = [name for name, words in _QUANTITIES.items() if _has(words, rest)]
        if not found and re.search(r"/\s*(hr?|min)$", unit.lower()):
            found = ["rate"]
        if found:
            return PumpChannel(
                drug, found[0], unit, f"{named[1]} {syringe_unit}" if named[1] else ""
            )
    return None


def is_end_tidal_n2o(channel: Channel) -> bool:
    label = channel.label[:200].lower()
    is_flow = "min" in (channel.unit or "").lower()
    return bool(_N2O.search(label)) and not (is_flow or _has(_NOT_END_TIDAL, _N2O.sub(" ", label)))


def _has(words: str, text: str) -> bool:
    return re.search(rf"(?<![a-z])({words})(?![a-z])", text) is not None
