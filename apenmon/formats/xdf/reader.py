"""The reader for XDF."""

from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

from apenmon.core.errors import InputError
from apenmon.core.streams import Hints, Recording
from apenmon.formats.stream_xml import parse_header
from apenmon.formats.xdf.chunks import MAGIC, Damage, Tag, read_chunks
from apenmon.formats.xdf.event_log import RECORDING_VERSION, VERSION_TAG
from apenmon.formats.xdf.foreign_reader import open_with_pyxdf
from apenmon.formats.xdf.own_reader import open_recorded_session
from apenmon.formats.xdf.wall_time import creation_time


class XdfReader:
    suffixes = (".xdf",)

    def open(self, path: Path, hints: Hints) -> Recording:
        header = read_file_header(path)
        created = creation_time(header)
        if recording_version(header, path) is None:
            return open_with_pyxdf(path, created and created.replace(tzinfo=None))
        return open_recorded_session(path, created)


def recording_version(header: Element, path: Path) -> int | None:
    """None for another recorder's file."""
    version = header.findtext(VERSION_TAG)
    if version is not None and version not in map(str, range(1, RECORDING_VERSION + 1)):
        raise InputError(
            f"{path.name} has recording format {version[:20]}, and this apenmon reads formats "
            f"1 to {RECORDING_VERSION}. Update apenmon."
        )
    return None if version is None else int(version)


def read_file_header(path: Path) -> Element:
    with path.open("rb") as file:
        if not MAGIC.startswith(file.read(len(MAGIC))):
            raise InputError(f"{path.name} does not start as an XDF file does. Check its format.")
        tag, content = next(read_chunks(file, Damage()), (None, b""))
    if tag == Tag.FILE_HEADER:
        with suppress(ValueError):
            return parse_header(content.decode("utf-8", "replace"))
    return Element("info")
