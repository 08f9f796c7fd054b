"""The XML that describes a stream, in LSL and in XDF."""

import math
import re
from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from apenmon.core.streams import Channel, Role, Stream
from apenmon.formats.labels import role_of_label

MOST_CHANNELS = 4096
_TYPES: dict[Role | None, str] = {
    "eeg": "EEG",
    "ecg": "ECG",
    "rr": "RR",
    "gas": "Concentration",
    "other": "Misc",
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# liblsl writes control characters as references, which XML 1.0 forbids.
_CONTROL_REFERENCE = re.compile(r"&#0*([0-8]|1[124-9]|2\d|3[01]);")


def xml_safe(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)


def content_type(role: Role | None) -> str:
    return _TYPES.get(role, "")


def parse_header(xml: str) -> Element:
    """Parse a stream's header. Raises ValueError unless it is plain, well-formed XML."""
    if "<!DOCTYPE" in xml or "<!ENTITY" in xml:
        raise ValueError("it declares entities")
    try:
        return ElementTree.fromstring(_CONTROL_REFERENCE.sub("\ufffd", xml_safe(xml)))
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from None


def stream_from_xml(info: Element) -> Stream:
    """The stream that `info` describes. Raises ValueError for an invalid rate or channel count."""
    count = int(info.findtext("channel_count") or 0)
    rate = float(info.findtext("nominal_srate") or 0)
    if not 1 <= count <= MOST_CHANNELS:
        raise ValueError(f"it claims {count} channels, and the limit is {MOST_CHANNELS}")
    if not 0 <= rate < math.inf:
        raise ValueError(f"it claims a rate of {rate} Hz")
    described = info.findall("desc/channels/channel")
    if len(described) != count:
        # A list of another length cannot be matched to the columns.
        described = [Element("channel")] * count
    return Stream(
        name=info.findtext("name") or "unnamed",
        rate=rate,
        channels=tuple(_channel(node, number) for number, node in enumerate(described, 1)),
        type=info.findtext("type") or "",
        simulated=info.findtext("desc/apenmon/simulated") == "true",
    )


def describe(stream: Stream, facts: Mapping[str, str] | None = None) -> Element:
    """The `desc` element for a stream that we write. `facts` go under `apenmon`."""
    desc = Element("desc")
    channels = SubElement(desc, "channels")
    for channel in stream.channels:
        fields = {"label": channel.label, "unit": channel.unit, "type": content_type(channel.role)}
        if channel.limits is not None:
            fields |= {"minimum": str(channel.limits[0]), "maximum": str(channel.limits[1])}
        add_text_elements(SubElement(channels, "channel"), fields)
    simulated = {"simulated": "true"} if stream.simulated else {}
    add_text_elements(SubElement(desc, "apenmon"), {**simulated, **(facts or {})})
    return desc


def add_text_elements(parent: Element, texts: Mapping[str, str | None]) -> Element:
    for tag, text in texts.items():
        if text:
            SubElement(parent, tag).text = xml_safe(text)
    return parent


def _channel(node: Element, number: int) -> Channel:
    label = (node.findtext("label") or node.findtext("name") or "").strip() or f"Ch{number}"
    unit = (node.findtext("unit") or "").strip()
    try:
        low, high = (float(node.findtext(tag) or "nan") for tag in ("minimum", "maximum"))
    except ValueError:
        low = high = math.nan
    return Channel(
        label,
        None if unit.lower() in ("", "none", "n/a", "na", "unknown") else unit,
        role_of_label(node.findtext("type") or ""),
        (low, high) if low < high else None,
    )
