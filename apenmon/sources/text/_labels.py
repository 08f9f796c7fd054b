"""What a column's heading says that it holds."""

import re
import unicodedata
from typing import Literal

from apenmon.sources.text._layout import Column

Meaning = Literal[
    "time", "counter", "marker", "agent", "rr", "heart rate", "gas", "mac", "eeg", "ecg", "other"
]

AGENT_NAMES = {
    "DES": "des|desfl|desfluran[eo]?|suprane",
    "SEV": "sev|sevo|sevofl|sevofluran[eo]?",
    "ISO": "iso|isofl|isofluran[eo]?",
    "HAL": "hal|halo|haloth|halothane?",
    "ENF": "enf|enfl|enflurane?",
}
_AGENT = "|".join(AGENT_NAMES.values())
_VOLATILE = f"(et|fet?|exp|fi|insp?)?({_AGENT}|aa|agent|agt)(et|exp|fi|insp?)?"
_NOT_END_TIDAL = (
    f"(fi|insp?)({_AGENT}|aa|agent|agt)?|({_AGENT}|aa|agent|agt)(fi|insp?)|inspir\\w+|in|ce|effect"
    "|set|setting|dial|target|vap\\w*|consum\\w+|used|ml|(et|fi)?(co|o|n) 2( o)?"
)
_PATTERNS: tuple[tuple[Meaning, str], ...] = (
    ("marker", r"mark(er)?s?|events?|annotations?|comments?|notes?|elements|ereignis|kommentar"),
    ("other", r"trig(ger)?s?|status|stim|error|blocker|contact|quality|cq|hsi|valid\w*|flags?"),
    ("other", r"delta [a-z].*|theta|alpha|beta|gamma|entropy|bis|bsr|sef|rmssd|sdnn|pnn|resp\w*"),
    ("mac", r"(et|aa)?mac(sum|agesum)?"),
    ("rr", r"rri?s?|r r|ibis?|nni?|ppi|pp ?interval|(rr|nn)(interval+s?|ms)|inter ?beat\w*"),
    ("heart rate", r"hr|bpm|heart ?rate(?! variability)|pulse?|herzfrequenz"),
    ("ecg", r"ecg|ekg"),
    ("eeg", r"eeg"),
    (
        "time",
        r"\w*time(s|stamps?|ms|sec|min)?|time ?stamps?|stamp|date|datum|\w*zeit\w*|temps|tiempo"
        r"|tempo|tid|tijd|czas|heure|hora|elapsed|since ?start|clock|unix|utc"
        r"|^(t|ts)( [a-zμ]{1,3})?$",
    ),
    ("counter", r"index|idx|count(er)?|cnt|n?seq\w*|pack(et|age)|^(n|nr|no|id|row|beat|sample)$"),
    ("counter", r"^(sample|beat) ?(n|nr|no|num|number|id|index)$|^unnamed 0$"),
    ("rr", r"^(beat )?interval+s?( [a-z]{1,3})?$"),
    (
        "other",
        r"acc(el\w*)?[xyz]?|gyro\w*|mag[xyz]?|^[xyz] mg$|aux|analog|digital|not used|other|battery"
        r"|headband\w*|ambient|ppg|pleth|spo 2|temp\w*|[hv]?eog|emg|eda|gsr|(et)?co 2|impedance",
    ),
)


def words(text: str) -> str:
    """In lower case, with one space between runs of letters or digits."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", text).lower()))


def mentions(pattern: str, text: str) -> bool:
    """Whether whole words of the text match."""
    return re.search(rf"(?<![^ ])(?:{pattern})(?![^ ])", words(text[:500])) is not None


def agent_in(text: str) -> str | None:
    """The short name of the volatile agent that a heading or a cell names."""
    for agent, names in AGENT_NAMES.items():
        if mentions(f"(et|fet?|exp)?({names})(et|exp)?", text):
            return agent
    return None


def meaning_of(column: Column) -> Meaning | None:
    label = column.label
    if column.content == "stamp":
        return "time"
    if mentions(r"^(agent|agent aa|aa agent|agent (id|name|type)|gas type|drug)$", label) and (
        column.content != "number"
    ):
        return "agent"
    found = next((meaning for meaning, pattern in _PATTERNS if mentions(pattern, label)), None)
    is_gas = mentions(f"{_VOLATILE}|et|end ?tidal|conc(entration)?|gas|volatile", label)
    if is_gas and found in (None, "other"):
        return "other" if found or mentions(_NOT_END_TIDAL, label) else "gas"
    if column.unit == "bpm":
        return "other" if found == "rr" else "heart rate"
    return found
