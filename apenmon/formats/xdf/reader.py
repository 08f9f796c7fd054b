"""The reader for XDF."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from apenmon.core.errors import InputError
from apenmon.core.streams import Hints, Recording
from apenmon.formats.stream_xml import parse_header
from apenmon.formats.xdf.chunks import MAGIC, Damage, Tag, read_chunks
from apenmon.formats.xdf.event_log import RECORDING_VERSION, VERSION_TAG
from apenmon.formats.xdf.foreign_reader import open_with_pyxdf
from apenmon.formats.xdf.own_reader import open_recorded_session


class XdfReader:
    suffixes = (".xdf",)

    def open(self, path: Path, hints: Hints) -> Recording:
        header = _file_header(path)
        started = None
        with suppress(ValueError):
            started = datetime.fromisoformat(header.findtext("datetime") or "").replace(tzinfo=None)
        version = header.findtext(VERSION_TAG)
        if version is None:
            return open_with_pyxdf(path, started)
        if version not in map(str, range(1, RECORDING_VERSION + 1)):
            raise InputError(
                f"{path.name} has recording format {version[:20]}, and this apenmon reads formats "
                f"1 to {RECORDING_VERSION}. Update apenmon."
            )
        return open_recorded_session(path, started)


def _file_header(path: Path) -> Element:
    with path.open("rb") as file:
        if not MAGIC.startswith(file.read(len(MAGIC))):
            raise InputError(f"{path.name} does not start as an XDF file does. Check its format.")
        tag, content = next(read_chunks(file, Damage()), (None, b""))
    if tag == Tag.FILE_HEADER:
        with suppress(ValueError):
            return parse_header(content.decode("utf-8", "replace"))
    return Element("info")
