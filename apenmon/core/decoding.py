"""Opens a user's text file, detecting its encoding."""

import codecs
import io
import locale
import re
from pathlib import Path
from typing import TextIO

from apenmon.core.messages import InputError

LARGEST_SMALL_FILE = 16 * 2**20

_HEAD_BYTES = 2**16
_STRAY_BYTES = "apenmon-stray-bytes"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"]
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_ARCHIVES = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
}


def read_text(path: Path) -> str:
    """The whole of a small file, with every line ending as a line feed."""
    with open_text(path) as file:
        text = file.read(LARGEST_SMALL_FILE + 1)
    if len(text) > LARGEST_SMALL_FILE:
        raise InputError(
            f"{path} is larger than {LARGEST_SMALL_FILE >> 20} MB: is it the right file?"
        )
    return text


def open_text(path: Path) -> TextIO:
    """Open a file of any size. Bytes that do not fit its encoding never raise."""
    try:
        file = path.open("rb", buffering=_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    try:
        encoding = _encoding_of(file.peek(_HEAD_BYTES), path)  # type: ignore[attr-defined]
    except BaseException:
        file.close()
        raise
    errors = _STRAY_BYTES if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(file, encoding, errors)


def _encoding_of(head: bytes, path: Path) -> str:
    for signature, content in _ARCHIVES.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {content}, not text. Unpack it, or save it as plain text.")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    encoding = marked or _wide_encoding(head) or _narrow_encoding(head)
    # A power cut can leave a run of zeros at the end of a text file.
    text = head.decode(encoding, "replace").rstrip("\x00")
    if len(_CONTROL.findall(text)) > 2 + len(text) // 50:
        raise InputError(f"{path} holds binary data, not text.")
    return encoding


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes fall."""
    columns = [head[column::4] for column in range(4)]
    zeros = tuple(2 * column.count(0) > len(column) for column in columns)
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get(zeros)  # type: ignore[arg-type]


def _narrow_encoding(head: bytes) -> str:
    """A code page, or UTF-8, which reads stray bytes as Western Windows."""
    text = head.decode("utf-8", "surrogateescape")[:-3]
    strays = len(re.findall("[\udc80-\udcff]", text))
    if 4 * strays <= len(re.findall("[^\x00-\x7f]", text)):
        return "utf-8"
    # A file in a code page was most likely saved on this computer, or on one like it.
    own = codecs.lookup(locale.getencoding()).name
    if own.startswith(("cp", "gbk")) and "\ufffd" not in head.decode(own, "replace")[:-1]:
        return own
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "utf-8"
    from charset_normalizer import from_bytes

    lines = [line for line in head.splitlines() if not line.isascii()]
    match = from_bytes(b"\n".join(lines[:200]), cp_isolation=_OTHER_SCRIPTS).best()
    return match.encoding if match else "utf-8"


def _as_western_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western_windows)
