"""Classifies the label of a channel or a column by keywords."""

import re
from functools import lru_cache
from typing import Literal

from apenmon.labels.gas import gas_rank, is_gas_related, is_mac
from apenmon.labels.words import has_words, split_camel_case

Meaning = Literal[
    "time", "counter", "marker", "agent", "rr", "heart rate", "gas", "mac", "eeg", "ecg", "other"
]

# The first that fits decides.
_PATTERNS: tuple[tuple[Meaning, str], ...] = (
    ("marker", r"mark(er)?s?|mrk|events?|annotations?|comments?|notes?|elements"),
    ("marker", r"ereignis|kommentar"),
    ("other", r"trig(ger)?s?|trg|status|stim?|error|blocker|quality|cq|sqi|hsi|valid\w*|flags?"),
    ("other", r"(?<!eeg )contact(?! \d)|battery|interpolated|impedance|rssi"),
    ("other", r"delta (?!t\b|time|rr)[a-z].*|theta|alpha|beta|gamma|(entropy|bis)(?! eeg| sensor)"),
    ("other", r"apen|bsr|sef|rmssd|sdnn|pnn|resp\w*"),
    ("time", r"time ?stamps?"),
    ("counter", r"(?<!time )(index|idx|count(er)?|cnt)"),
    ("rr", r"rri?s?|r r|ibis?|nni?|ppi|pp ?interval|inter ?beat\w*"),
    ("rr", r"(rr|nn)(interval+s?|ms|data|values?)"),
    ("heart rate", r"hr|bpm|heart ?rate(?! variability)|pulse?|beat rate|herzfrequenz"),
    ("time", r"e[eck]g ?(times?|clock|ts)( [a-zμ]{1,3})?$"),
    ("ecg", r"e[ck]g\w*|ml(i|ii|iii)|ii|iii|av[rlf]"),
    ("other", r"[a-z]?e[om]g\w*|\w+e[om]g"),
    ("other", r"eeg (n?seq\w*|pack(et|age)|acc[xyz]?|gyro[xyz]?)"),
    ("eeg", r"eeg"),
    (
        "time",
        r"\w*time(s|stamps?|ms|sec|min)?|stamp|date|datum|\w*zeit\w*|temps|tiempo|tempo|tid|tijd"
        r"|czas|heure|hora|elapsed|since ?start|clock|unix|utc|ts|^t( [a-zμ]{1,3})?$",
    ),
    ("counter", r"n?seq\w*|pack(et|age)|^(n|nr|no|id|row|beat|sample)$"),
    ("counter", r"^(sample|beat) ?(n|nr|no|num|number|id)$|^unnamed 0$"),
    ("rr", r"^(beat )?interval+s?( [a-z]{1,3})?$"),
    (
        "other",
        r"acc(el\w*)?[xyz]?|gyro\w*|mag[xyz]?|^[xyz] mg$|aux|analog channel|digital|not used|other"
        r"|headband\w*|ambient|ppg|pleth|s[pa]o|temp(eratur[ea]?)?|eda|gsr|(et)?co|art|abp|nibp"
        r"|sr|fft|psd|bands?|power|delta|misc",
    ),
)
_ELECTRODE = re.compile(r"[\W\d_]*(fp|af|f|fc|ft|c|cp|t|tp|p|po|o|i)(z|10|[1-9])h?(?![a-z\d])")


@lru_cache(maxsize=8192)
def meaning_of_label(label: str) -> Meaning | None:
    if gas_rank(label) is not None:
        return "mac" if is_mac(label) else "gas"
    spellings = {label, split_camel_case(label)}
    for meaning, pattern in _PATTERNS:
        if any(has_words(pattern, spelling) for spelling in spellings):
            return meaning
    return "other" if is_gas_related(label) else None


def is_electrode(label: str) -> bool:
    return _ELECTRODE.match(label.lower()) is not None
