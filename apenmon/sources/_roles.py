"""Works out what a channel holds, from what its source says and from its label."""

import re

from apenmon._streams import Channel, Role, Stream

_ELECTRODE = re.compile(r"(fp|af|f|fc|ft|c|cp|t|tp|p|po|o|i)(z|10|[1-9])h?")
_NEVER_A_SIGNAL = re.compile(
    r"count(er)?|cnt|index|idx|n?seq(uence)?|packet|package|trig(ger)?s?|trg|status|sti|stim"
    r"|mark(er)?s?|mrk|events?|time(stamp)?s?|ts|clock|battery|validation|interpolated"
    r"|acc(el(erometer)?)?[xyz]?|gyro(scope)?[xyz]?|mag[xyz]|impedance|quality|cq|sqi|rssi|apen"
)
_OTHER_SIGNAL = re.compile(
    r"aux|[hv]?eog|emg|resp(iration)?|temp(erature)?|spo|sao|pleth|ppg|gsr|eda|bis|sef|sr"
    r"|hr|bpm|pulse|fft|psd|bands?|power|alpha|beta|gamma|delta|theta|co|etco|art|abp|nibp|misc"
)
_ECG = re.compile(r"ecg|ekg|ml(i|ii|iii)|ii|iii|av[rlf]")
_RR = re.compile(r"rri?|ibi|nn|ppi")
_AGENTS = {
    "desflurane": re.compile(r"(et|fe|exp)?(des|desflurane?)"),
    "sevoflurane": re.compile(r"(et|fe|exp)?(sev|sevo|sevoflurane?)"),
    "isoflurane": re.compile(r"(et|fe|exp)?(iso|isoflurane?)"),
}
_GAS = re.compile(r"(et)?aa|agent|gas|concentration|mac|et|endtidal|tidal")
_NOT_END_TIDAL = re.compile(r"fi|ins?p|inspired|ce|effect|co|etco|o|n|set|vapou?ri[sz]er")


def role_of(channel: Channel, stream: Stream) -> Role | None:
    """None when nothing says what it is."""
    by_label = _role_in(channel.label)
    # Devices give the type of the whole stream to its counters and triggers too.
    if channel.role not in (None, "eeg") and by_label != "other":
        return channel.role
    return by_label or channel.role or role_of_stream(stream.name, stream.type, stream.rate)


def role_of_stream(name: str, content_type: str, rate: float) -> Role | None:
    """What the unlabelled channels of such a stream hold."""
    by_type, by_name = _role_in(content_type), _role_in(name)
    if rate == 0 and "rr" in (by_type, by_name):
        return "rr"
    if by_type == "eeg":
        is_spectrum = rate == 0 or _has(re.compile("fft|psd|spectrum"), _words(name))
        return "other" if is_spectrum else "eeg"
    if by_name == "gas" and by_type in (None, "other") and rate < 100:
        return "gas"
    if content_type.strip().lower() in ("", "misc"):
        return by_name if by_name in ("eeg", "ecg") and rate > 0 else None
    return by_type


def role_of_type(content_type: str) -> Role | None:
    """What a channel of this declared type holds."""
    return _role_in(content_type)


def agent_named_in(text: str) -> str | None:
    return next((agent for agent, word in _AGENTS.items() if _has(word, _words(text))), None)


def _role_in(label: str) -> Role | None:
    words = _words(label)
    tokens = re.findall(r"[a-z]+\d*h?", label.lower())
    if _has(_NEVER_A_SIGNAL, words):
        return "other"
    if _has(_ECG, words):
        return "ecg"
    if "eeg" in words and not _has(re.compile("[hv]?eog|emg"), words):
        return "eeg"
    if _has(_RR, words) or words[:2] == ["r", "r"]:
        return "rr"
    if agent_named_in(label) or _has(_GAS, words):
        return "other" if _has(_NOT_END_TIDAL, words) else "gas"
    if _has(_OTHER_SIGNAL, words):
        return "other"
    return "eeg" if _has(_ELECTRODE, tokens[:1]) else None


def _words(text: str) -> list[str]:
    """Letters only, both split at capitals and whole: "EtDES_2" gives et, des and etdes."""
    return re.findall(r"[a-z]+", f"{re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', text)} {text}".lower())


def _has(pattern: re.Pattern[str], words: list[str]) -> bool:
    return any(pattern.fullmatch(word) for word in words)
