"""Opens an LSL outlet with its channels and our metadata in its description."""

from collections.abc import Mapping
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

from apenmon.core.liblsl import load_pylsl
from apenmon.core.streams import Stream
from apenmon.formats.stream_xml import describe, xml_safe

if TYPE_CHECKING:
    from pylsl import StreamOutlet
    from pylsl.info import XMLElement


def open_outlet(
    stream: Stream, source_id: str, metadata: Mapping[str, str], channel_format: str = "double64"
) -> "StreamOutlet":
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(
        xml_safe(stream.name),
        stream.type,
        len(stream.channels),
        stream.rate,
        channel_format,
        xml_safe(source_id),
    )
    _copy(describe(stream, metadata), info.desc())
    return pylsl.StreamOutlet(info)


def _copy(source: Element, target: "XMLElement") -> None:
    for child in source:
        if child.text:
            target.append_child_value(child.tag, child.text)
        else:
            _copy(child, target.append_child(child.tag))
