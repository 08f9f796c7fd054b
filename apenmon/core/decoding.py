"""Opens a user's text file in its encoding, which chardet detects."""

import codecs
import locale
import re
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO, TextIO

from apenmon.core.messages import InputError

LARGEST_SMALL_FILE = 16 * 2**20

_SAMPLE_BYTES = 2**16
_UNICODE = [
    f"utf-{form}" for form in ("8", "8-sig", "16", "16-le", "16-be", "32", "32-le", "32-be")
]
_LATIN = ["cp1252", "cp1250", "cp1254"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"]
# A word or two of a Western language may fit another page a little better by chance.
_CLEARLY_BETTER = 1.6
_AS_WESTERN = "apenmon-as-western"
_NUMBERS_AS_SPACES = bytes.maketrans(b"0123456789.,;:-\t\r\n", b" " * 18)


def read_text(path: Path) -> str:
    """Read the whole of a small file, with every line ending as a line feed."""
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
        with path.open("rb") as file:
            encoding = _encoding_of(_sample(file))
        if encoding is None:
            raise InputError(
                f"{path} holds binary data, not text. If it is a spreadsheet, a document or an "
                "archive, unpack it, or save it as plain text."
            )
        errors = _AS_WESTERN if encoding.startswith("utf-8") else "replace"
        return path.open(encoding=encoding, errors=errors)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _encoding_of(sample: bytes) -> str | None:
    """Name the encoding, or None for binary data. "utf-8" covers Western Windows, and a mixture."""
    import chardet

    # On Windows, a file in a code page was most likely saved on this computer, or on one like it.
    own = locale.getencoding()
    # It takes a whole word to suggest another script, in which à is a letter and µV may be one.
    others = _LATIN + _OTHER_SCRIPTS if re.search(rb"[\x80-\xff]{3}", sample) else _LATIN
    pages = [own] if re.fullmatch(r"cp(874|9\d\d|125\d)", own) else others
    ranked = chardet.detect_all(
        sample,
        ignore_threshold=True,
        include_encodings=[*_UNICODE, *pages],
        no_match_encoding=pages[0],
        compat_names=False,
    )
    best = ranked[0]
    if best["encoding"] in (None, *_UNICODE):
        return best["encoding"]
    western = sum(found["confidence"] for found in ranked if found["encoding"] == "cp1252")
    is_western = best["confidence"] < _CLEARLY_BETTER * western
    foreign = re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", "replace"))
    is_mostly_utf_8 = 4 * foreign.count("\ufffd") <= len(foreign)
    return "utf-8" if is_western or is_mostly_utf_8 else best["encoding"]


def _sample(file: BinaryIO) -> bytes:
    """Take the first block that is not all ASCII, as a long table's first µ may come late."""
    first = file.read(_SAMPLE_BYTES)
    rest = iter(partial(file.read, _SAMPLE_BYTES), b"")
    block = next((block for block in chain([first], rest) if not block.isascii()), first)
    block += file.read(4)  # The block may end within its only character that is not ASCII.
    # A power cut leaves zeros at the end of a text, and DOS an end-of-file mark.
    block = re.sub(rb"(\x00{4}){2,}|\x1a$", b"", block)
    # Rows of numbers would drown the few words that tell the language.
    return block.translate(_NUMBERS_AS_SPACES)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read the bytes that are not UTF-8 as Western Windows."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WESTERN, _as_western)
