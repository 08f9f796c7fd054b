"""Which labels mean the end-tidal concentration of a volatile agent, and of which."""

import re
from enum import IntEnum

from apenmon.labels.words import has_words, split_camel_case, words

SUPPORTED_AGENTS = ("desflurane", "sevoflurane", "isoflurane")

_SPELLINGS = {
    "desflurane": "des|desfl|desfluran[eo]?|suprane",
    "sevoflurane": "sev|sevo|sevofl|sevofluran[eo]?",
    "isoflurane": "iso|isofl|isofluran[eo]?",
    "halothane": "hal|halo|haloth|halothane?",
    "enflurane": "enf|enfl|enflurane?",
}
_AGENT = "|".join(_SPELLINGS.values())
_ANY_AGENT = "aa|agent|agt|volatile|an(?:a|ae|e)sthetic"
_PHASE = "et|fet?|exp?|fi|in|insp?"
_JOINED = re.compile(rf"({_PHASE}|i|e)?({_AGENT}|aa|agent|agt|mac)({_PHASE}|sum|agesum|pct|kpa)?")
_END_TIDAL = r"et|fet?|end ?tidal|exp?|expir\w+|exhaled|out"
_GENERIC = r"gas(es)?|conc(entration)?s?"
_FILLER = (
    r"\d+|vol|volpct|pct|percent|kpa|mmhg|x|value|level|fraction|measured|mean|of|an(a|ae|e)sthesia"
    r"|monitor|analy[sz]er|module|stream|nom|away|sum|total|age(sum)?|adj(usted)?|corrected"
)
_NOT_END_TIDAL = (
    r"fi|in|insp?|inspir\w+|inhaled|ce|cp|effect|brain|plasma|blood|set|setting|dial|target|vap\w*"
    r"|deliver\w+|fresh|fgf?|flow|volume|(?<!end )tidal|pressure|consum\w+|used|usage|uptake|ml"
    r"|alarm|limit|id|code|type|name|units?|time\w*|status|flags?|quality|valid\w*"
    r"|(et|fi)?(co|o|n) 2( o)?|oxygen|nitrous|xenon|propofol|\w*fentan[iy]l"
)
_UNIT_PHRASE = re.compile(r"(?<![a-z])in[\s_]*(?=vol|%|kpa|mmhg|percent|pct)", re.IGNORECASE)
_DEVICE = re.compile(r"^[^/(\[]+/(?=[a-z])(?!(vol|kpa|mmhg|pct|percent|min|ml)\b)", re.IGNORECASE)


class GasRank(IntEnum):
    """How surely a label means the end-tidal agent. The lowest is the surest."""

    END_TIDAL_AGENT = 0
    AGENT = 1
    END_TIDAL = 2
    GENERIC = 3
    MAC = 4
    """The anaesthesia machine derived it, from its own setting of the patient's age."""


def gas_rank(label: str) -> GasRank | None:
    """None unless the label may mean an end-tidal concentration."""
    text = _normalise(label)
    if is_not_end_tidal(label):
        return None
    own = _normalise(_DEVICE.sub("", label))
    known = rf"(({_AGENT}|{_ANY_AGENT}|{_END_TIDAL}|{_GENERIC}|{_FILLER}|mac)( |$))+"
    # "Gas", "concentration" and "ISO" are parts of many other labels.
    is_whole = len(own) < 100 and re.fullmatch(known, own) is not None
    is_end_tidal = has_words(_END_TIDAL, text)
    is_named = agent_named_in(label) is not None
    is_sure = is_end_tidal and (is_named or has_words(_ANY_AGENT, text))
    if not (is_whole or is_sure or has_words(r"\w+fluran[eo]?", own)):
        return None
    if is_mac(label):
        return GasRank.MAC
    if is_named:
        return GasRank.END_TIDAL_AGENT if is_end_tidal else GasRank.AGENT
    is_generic = has_words(f"{_ANY_AGENT}|{_GENERIC}", text)
    if has_words("et|end ?tidal", text) or (is_end_tidal and is_generic):
        return GasRank.END_TIDAL
    return GasRank.GENERIC if is_generic else None


def is_mac(label: str) -> bool:
    return has_words("mac", _normalise(label))


def is_not_end_tidal(label: str) -> bool:
    """Whether the label says inspired, set or modelled, or names another quantity."""
    return has_words(_NOT_END_TIDAL, _normalise(label))


def is_gas_related(label: str) -> bool:
    others = r"(et|fi) ?(o|n) 2|tidal|flow|volume|propofol|\w*fentan[iy]l"
    text = _normalise(label)
    is_agent = agent_named_in(label) is not None and is_not_end_tidal(label)
    return is_agent or has_words(f"{_ANY_AGENT}|{_GENERIC}|mac|end ?tidal|et|{others}", text)


def agent_named_in(text: str) -> str | None:
    """The volatile agent that the text names, which may be outside `SUPPORTED_AGENTS`."""
    normalised = _normalise(text)
    return next(
        (agent for agent, names in _SPELLINGS.items() if has_words(names, normalised)), None
    )


def _normalise(label: str) -> str:
    """Split a label into lower-case words: "ETDES in %" gives "et des", "iSEV" "in sev"."""
    found: list[str] = []
    for word in words(split_camel_case(_UNIT_PHRASE.sub(" ", label[:200]))).split():
        match = _JOINED.fullmatch(word)
        found += filter(None, match.groups()) if match else [word]
    text = re.sub(rf"\bi (?={_AGENT})", "in ", " ".join(found))
    return re.sub(rf"\be (?={_AGENT})", "et ", text)
