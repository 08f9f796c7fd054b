"""Reads a user's file: text in its encoding, which chardet detects, or rows of binary numbers."""

import locale
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import InputError

LARGEST_SMALL_FILE = 16 * 2**20

_SAMPLE_BYTES = 2**16
_UNICODE = [
    f"utf-{form}" for form in ("8", "8-sig", "16", "16-le", "16-be", "32", "32-le", "32-be")
]
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1257)), "cp932", "cp949", "gb18030", "big5"]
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
    import chardet

    # On Windows, a file in a code page was most likely saved on this computer, or on one like it.
    own = locale.getencoding()
    pages = [own] if re.fullmatch(r"cp(874|9\d\d|125\d)", own) else _CODE_PAGES
    try:
        with path.open("rb") as file:
            found = chardet.detect(
                _sample(file), include_encodings=[*_UNICODE, *pages], compat_names=False
            )
        if found["encoding"] is None:
            raise InputError(
                f"{path} holds binary data, not text. If it is a spreadsheet, a document or an "
                "archive, unpack it, or save it as plain text."
            )
        return path.open(encoding=found["encoding"], errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _sample(file: BinaryIO) -> bytes:
    """Take the first block that is not all ASCII, as a long table's first µ may come late."""
    first = file.read(_SAMPLE_BYTES)
    rest = iter(partial(file.read, _SAMPLE_BYTES), b"")
    block = next((block for block in chain([first], rest) if not block.isascii()), first)
    block += file.read(4)  # The block may end within its only character that is not ASCII.
    # A power cut leaves zeros at the end of a text, and DOS an end-of-file mark.
    block = re.sub(rb"(\x00{4}){2,}|\x1a$", b"", block)
    # The two bytes of µV would pass for one East Asian character.
    block = re.sub(rb"(?<![\x80-\xff])(\xb5)[Vg]", rb"\1 ", block)
    # Rows of numbers would drown the few words that tell the language.
    return block.translate(_NUMBERS_AS_SPACES)


def read_binary_rows(
    path: Path, offset: int, number_type: str, width: int, starts: range
) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield each of `starts` with the rows from there to the next. Row 0 is at byte `offset`.

    The file is opened for each block, so that a reader that is left unfinished holds none.
    """
    row_bytes = width * np.dtype(number_type).itemsize
    for start in starts:
        count = min(starts.step, starts.stop - start) * width
        try:
            numbers = np.fromfile(path, number_type, count, offset=offset + start * row_bytes)
        except OSError as error:
            raise InputError(f"{path} can no longer be read: {error.strerror or error}.") from error
        if len(numbers) < count:
            raise InputError(f"{path} became shorter while it was being read.")
        yield start, numbers.reshape(-1, width)
