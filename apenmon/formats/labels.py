"""Works out what a channel or a column holds, from its source, its label and its unit.

Labels are matched by whole words, however those are joined. Besides EEG, ECG and RR intervals, a
label may mean a volatile agent, another monitor's number such as BIS, a pump, or nitrous oxide.
"""

import re
import unicodedata
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache
from typing import Literal, NamedTuple

from apenmon.core.streams import Channel, Role, Stream
from apenmon.core.units import (
    is_non_gas_unit,
    is_non_voltage_unit,
    is_time_unit,
    microvolts_per,
    stated_unit,
)
from apenmon.drugs.agents import AGENTS
from apenmon.pipeline.recorded import RECORDED, RECORDED_INDICES, RecordedChannel


def words(text: str) -> str:
    """Put text in lower case, with one space between runs of letters or digits."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", text).lower()))


def split_camel_case(text: str) -> str:
    """Split camel case with spaces: "inSEV" gives "in SEV"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text.replace("kPa", " kpa"))


def has_words(pattern: str, text: str) -> bool:
    """Whether the regular expression matches whole words of the text."""
    return re.search(rf"(?<![^ ])(?:{pattern})(?![^ ])", words(text[:500])) is not None


# Volatile agents


_SPELLINGS = {name: agent.spellings for name, agent in AGENTS.items()} | {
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
_PLACEHOLDER = (
    r"col(umn)?|ch|chan(nel)?|unnamed|data|samples?|signal|values?|reading|x|y|v|var"
    r"|\d+|vol|volpct|pct|percent|kpa"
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
    """Rank how surely a label means an end-tidal concentration. None if it cannot."""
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


def may_be_gas(label: str) -> bool:
    """Whether the label says gas, or says nothing, as "Column 2" does. "PEEP" says otherwise."""
    own = _normalise(_DEVICE.sub("", label))
    # "Level" and "total" say gas only beside a word such as "gas".
    known = f"{_PLACEHOLDER}|{_GENERIC}|{_FILLER}" if has_words(_GENERIC, own) else _PLACEHOLDER
    return bool(re.fullmatch(rf"(({known})( |$))*", own[:100])) or gas_rank(label) is not None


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
    """Find the volatile agent that the text names, which may be outside `AGENTS`."""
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


# Keywords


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
    ("time", r"^(t|times?) e[eck]g( [muμ]?s| sec)?$"),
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
    is_number = recorded_name(label) not in (None, "se", "re")
    return "other" if is_number or is_gas_related(label) else None


def is_electrode(label: str) -> bool:
    return _ELECTRODE.match(label.lower()) is not None


# Roles


_ROLES: dict[Meaning, Role] = {"eeg": "eeg", "ecg": "ecg", "rr": "rr", "gas": "gas", "mac": "gas"}
_IN_A_BANK = re.compile(r"(1-)?[A-H]\d\d?")
_FEWEST_IN_A_CAP = 8


def role_of(channel: Channel, stream: Stream) -> Role | None:
    """Tell what a channel holds. None when neither its source, label nor unit says."""
    if channel.bad:
        return "other"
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
    """Tell what a channel holds, never guessing from the name of the stream or file."""
    return role_of(channel, replace(stream, name=""))


def role_of_stream(name: str, content_type: str, rate: float) -> Role | None:
    """Tell what the unlabelled channels of such a stream hold."""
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


# Other monitors' numbers


def _pressures(prefix: str, site: str, *, is_needed: bool) -> dict[str, str]:
    parts = {
        "sbp": ("s|sys|systolic", "sbp|systolic|sysbp"),
        "map": ("m|mean", "map|mbp|meanbp|meanarterial"),
        "dbp": ("d|dia|dias|diastolic", "dbp|diastolic|diabp"),
    }
    before = f"({site})" if is_needed else f"({site})?"
    return {
        prefix + name: f"({site})({ending})|{before}({whole})(bp|(blood)?pressure)?"
        for name, (ending, whole) in parts.items()
    }


# For each column of `RECORDED`, its labels without device, unit, spaces and punctuation.
_RECORDED_LABELS = {
    "bis": r"bis(index|value|1)?|(nomeeg)?bispectral(index)?",
    "psi": r"psi|patientstateindex",
    "qcon": r"qcon",
    "se": r"(entropy)?se|stateentropy|eegentropy",
    "re": r"(entropy)?re|responseentropy|emgentropy",
    "narcotrend": r"narcotrend(index)?",
    "csi": r"csi|cerebralstateindex",
    "wavcns": r"wavcns",
    "sqi": r"(bis)?sqi1?|signalqualityindex|nomeegbissigqualindex",
    "sr": r"(bis|entropy)?b?sr1?|bsrentropy|(burst)?suppressionratio|nomeegratiosupprn",
    "hr": r"(ecg)?(hr|heartrate)|nomecgcardbeatrate|(?P<second>(pleth|spo2)(hr|pr)|pulserate)",
    **_pressures("", r"(art|abp|ibp)1?|bp(?![ms]$)|arterial|nompressbldart(abp)?", is_needed=False),
    **_pressures("nibp_", r"nibp|nbp|nompressbldnoninv", is_needed=True),
    "spo2": r"(pleth)?(spo2|sato2)|oxygensaturation|nompulsoximsato2",
    "etco2": r"(p?et|endtidal)co2(concentration)?(in)?(mmhg|kpa|percent|pct)?|co2et|nomawayco2et",
}
_MMHG_PER = {"mmhg": 1.0, "kpa": 7.50062, "%|percent|pct": 7.6}
INDEX_NAMES = tuple(RECORDED[name].label for name in RECORDED_INDICES)
_FASTEST_NUMBER_HZ = 10.0


@lru_cache(maxsize=8192)
def _match_recorded(label: str) -> tuple[str, bool] | None:
    """Find a label's column, and whether it is only a second choice for it."""
    own = re.sub(r"[(\[].*[)\]]", "", unicodedata.normalize("NFKC", label[:200]).casefold())
    bare = re.sub(r"[\s_.%-]", "", own.rpartition("/")[2])
    for name, pattern in _RECORDED_LABELS.items():
        if match := re.fullmatch(pattern, bare):
            return name, bool(match.groupdict().get("second"))
    return None


def recorded_name(label: str) -> str | None:
    """Give the column of `RECORDED` that a label stands for, if any."""
    return match[0] if (match := _match_recorded(label)) else None


def index_name(label: str) -> str | None:
    """Give the usual name of the index that a label stands for, such as "BIS", if any."""
    name = recorded_name(label)
    return RECORDED[name].label if name in RECORDED_INDICES else None


def recorded_channels(stream: Stream) -> tuple[RecordedChannel, ...]:
    """List the channels that hold another monitor's number."""
    # A table of gas has no rate, but may mix rates all the same.
    found, is_irregular = [], not stream.rate and stream.type != "Gas"
    for column, channel in enumerate(stream.channels):
        if channel.bad or not (match := _match_recorded(channel.label)):
            continue
        name, rank = match
        # At the rate of a waveform, RE is more likely an electrode, and a SpO2 in volts its pulse.
        is_voltage = microvolts_per(channel.unit) and RECORDED[name].subject == "vital sign"
        if stream.rate > _FASTEST_NUMBER_HZ and (name in ("se", "re") or is_voltage):
            continue
        scale: float | None = 1.0
        if RECORDED[name].unit == "mmHg":
            said = f"{channel.label} {channel.unit}".casefold()
            scales = (scale for unit, scale in _MMHG_PER.items() if re.search(unit, said))
            scale = next(scales, None if name == "etco2" else 1.0)
        rank = rank or scale not in (1.0, _MMHG_PER["kpa"])
        found.append(RecordedChannel(column, name, channel.label, scale, rank, is_irregular))
    return tuple(found)


# Pumps and nitrous oxide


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
_NOT_END_TIDAL_N2O = r"fi|in|insp?|inspir\w+|i|set|setting|flow|fresh|fgf?|consum\w+|mac|pressure"


class PumpChannel(NamedTuple):
    drug: str
    quantity: Quantity
    unit: str
    syringe: str
    """As "20 mg/ml", or empty."""


def pump_channel(channel: Channel) -> PumpChannel | None:
    if channel.bad:
        return None
    label = channel.label[:200].lower()
    bracketed = re.search(r"[(\[]([^\d)\]]+)[)\]]\s*$", label)
    unit = (channel.unit or (bracketed[1] if bracketed else "")).strip()
    for drug, (pattern, syringe_unit) in _PUMP_DRUGS.items():
        if not (named := pattern.search(label)):
            continue
        rest = pattern.sub(" ", label)
        if has_words("ct|target|set|cet|cpt", rest):
            return None
        found = [name for name, names in _QUANTITIES.items() if has_words(names, rest)]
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
    return bool(_N2O.search(label)) and not (
        channel.bad or is_flow or has_words(_NOT_END_TIDAL_N2O, _N2O.sub(" ", label))
    )
