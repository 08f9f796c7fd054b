"""Cuts a file into blocks of whole lines, and a line into cells."""

import csv
import re
from collections.abc import Iterator
from typing import TextIO

from apenmon.core.messages import InputError
from apenmon.formats.text.cells.numbers import is_spreadsheet_error

LONGEST_LINE = 2**20
BLOCK_CHARACTERS = 2**20
COMMENT_STARTS = ("#", "%", "//", "```")
SPACES = " "
"""As a separator, it stands for any run of white space."""

_INVISIBLE = ("\x00", "\x1a", "\ufeff")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+(?:[ \t][(\[][^ \t]*[)\]])?)')


def blocks(file: TextIO) -> Iterator[str]:
    """Yield the text in blocks of whole lines. The last block is never a short remainder."""
    line = 1
    block = ""
    while more := file.read(BLOCK_CHARACTERS):
        if not more.endswith("\n"):
            more += file.readline(LONGEST_LINE + 1)
        if len(more) - more.rfind("\n", 0, -1) - 1 > LONGEST_LINE and more.strip("\x00"):
            number = line + more.count("\n", 0, -1)
            raise InputError(f"Line {number} is longer than the limit, {LONGEST_LINE} characters.")
        line += more.count("\n")
        for character in _INVISIBLE:
            more = more.replace(character, "")
        if block.endswith("\n") and len(more) >= BLOCK_CHARACTERS // 2:
            yield block
            block = ""
        block += more
    yield block


def is_comment(line: str) -> bool:
    """Whether the line is a comment. A spreadsheet error (#N/A) is not: it stands for a value."""
    text = line.lstrip()
    return text.startswith(COMMENT_STARTS) and not is_spreadsheet_error(text)


def split(line: str, separator: str | None) -> list[str]:
    """The cells, without their quotes. With no separator, the line is one cell."""
    if separator is None:
        return [line.strip().strip('"')]
    if separator == SPACES:
        return [quoted or plain for quoted, plain in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.replace('"', "").split(separator)


def without_padding(cells: list[str], width: int) -> list[str]:
    """Drop the empty cells that a trailing separator leaves beyond the last column."""
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    return cells


def join_broken_quotes(lines: list[str], separator: str | None) -> list[str]:
    """Join a quoted cell that spans lines. Empty lines are left, to keep the line numbers."""
    mark = re.escape(separator or SPACES)
    opens = re.compile(rf'(?:^|{mark}) ?"[^"]*$')
    closes = re.compile(rf'[^"]*"\s*(?:{mark}|$)')
    lines = list(lines)
    for index, line in enumerate(lines):
        if line.count('"') % 2 and opens.search(line):
            following = range(index + 1, min(index + 4, len(lines)))
            last = next((other for other in following if '"' in lines[other]), None)
            if last is not None and lines[last].count('"') % 2 and closes.match(lines[last]):
                joined = " ".join(lines[index : last + 1])
                lines[index : last + 1] = [joined] + [""] * (last - index)
    return lines
