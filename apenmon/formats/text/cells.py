"""Cuts a table's text into lines and cells, and tells what a cell or a heading holds."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple, TextIO

from apenmon.core.messages import InputError, Message
from apenmon.core.numbers import parse_cell, split_number
from apenmon.core.time_format import TIME_UNIT_SPELLINGS, parse_stamp

VOLTAGES = ("nV", "µV", "mV", "V")
Content = Literal["number", "stamp", "text"]
LONGEST_LINE = 2**20
BLOCK_CHARACTERS = 2**20
COMMENT_STARTS = ("#", "%", "//", "```")
SPACES = " "
"""As a separator, it stands for any run of white space."""
UNREADABLE = "(decimal commas)"
TOP = 4000
"""An export is known by this many characters at its start."""

_SPELLINGS = {
    **TIME_UNIT_SPELLINGS,
    "1/1024 s": "1/1024s?",
    "nV": "nv|nanovolts?",
    "µV": "[uµμ]v|microvolts?",
    "mV": "mv|millivolts?",
    "V": "v|volts?",
    "vol%": "vol-?%|%vol|volpct|%v/v",
    "%": "%|percent|pct",
    "kPa": "kpa",
    "mmHg": "mmhg",
    "MAC": "x?mac",
    "bpm": "bpm|1?/min|beats/min",
}
_UNITS = {unit: re.compile(spelling) for unit, spelling in _SPELLINGS.items()}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_ENDING = re.compile(r"(?:.*[_\s/,]|.*[a-z](?=[A-Z][a-z])|)(vol ?%|[^_\s/,]+)|.*(%)")
_MISSING = frozenset({"", "-", "--", "---", "–", "—", ".", "?", "nan", "na", "n/a", "null", "none"})
_FORMATTING = re.compile("[\u200b\u200e\u200f\u202a-\u202e]")
_INVISIBLE = ("\x00", "\x1a", "\ufeff")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+(?:[ \t][(\[][^ \t]*[)\]])?)')


class Source(NamedTuple):
    """A file's text, on its way to becoming a plain table."""

    name: str
    first: str
    """The first block of lines."""
    rest: Iterator[str]
    started: datetime | None = None
    notes: Sequence[Message] = ()
    """Complete once `rest` has been read."""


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
    """Split a line into cells, without their quotes. With no separator, it is one cell."""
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


def join_broken_quotes(lines: list[str], separator: str | None, longest: int = 4) -> list[str]:
    """Join the lines of each quoted cell. Empty lines are left, to keep the numbering.

    Beyond `longest` lines, the quotes may be stray ones, so no line between may look like a row.
    """
    mark = re.escape(separator or SPACES)
    opens = re.compile(rf'(?:^|{mark}) ?"(?:[^"]|"")*$')
    closes = re.compile(rf'(?:[^"]|"")*"\s*(?:{mark}|$)')
    lines = list(lines)
    for index, line in enumerate(lines):
        if line.count('"') % 2 and opens.search(line):
            following = range(index + 1, len(lines))
            last = next((other for other in following if lines[other].count('"') % 2), None)
            if last is not None and closes.match(lines[last]):
                joined = " ".join(lines[index : last + 1])
                widths = (len(split(inner, separator)) for inner in lines[index + 1 : last])
                if last - index < longest or max(widths) < len(split(joined, separator)):
                    lines[index : last + 1] = [joined] + [""] * (last - index)
    return lines


def tidy(cell: str) -> str:
    """Remove invisible characters, and the marks by which a spreadsheet keeps text as text."""
    cell = unicodedata.normalize("NFC", _FORMATTING.sub("", cell).replace("\xa0", " ")).strip()
    # ="01" and '01 keep a spreadsheet from changing the text. "Copy as path" adds quotes.
    quoted = re.fullmatch(r"""=?"(.*)"|'(.*)'|[“„](.*)[”“]|'([\d=+@-].*)""", cell)
    return "".join(quoted.groups("")).strip() if quoted else cell


def content_of(cell: str) -> Content | None:
    """Tell what a cell holds. None if its value is missing."""
    if is_missing(cell) or is_spreadsheet_error(cell):
        return None
    return "number" if is_number(cell) else "stamp" if parse_stamp(cell) else "text"


def known_unit(text: str) -> str | None:
    """Give a unit its one spelling: "uV" is "µV". None if it is not known."""
    bare = re.sub(r"[\s.]", "", text.lower()).strip("()[]'")
    return next((unit for unit, spelling in _UNITS.items() if spelling.fullmatch(bare)), None)


def is_unit(text: str) -> bool:
    """Whether a cell holds only a unit, of a signal or of a dose."""
    of_a_dose = r"[(\[]?(mc|[mnuµμ])?[gl](/\w+)*[)\]]?"
    return bool(known_unit(text) or re.fullmatch(of_a_dose, text.lower()))


def split_heading(heading: str) -> tuple[str, str | None]:
    """Split a heading into label and unit: ("ecg", "µV") for "ecg [uV]". "rr_ms" stays whole."""
    if (match := _BRACKETED.fullmatch(heading)) and (unit := known_unit(match[2])):
        return match[1] or heading, unit
    if heading.lower().endswith(("kpa", "pct")):
        return heading, known_unit(heading[-7:]) or known_unit(heading[-3:])
    match = _ENDING.fullmatch(heading)
    unit = known_unit(match[1]) if match and match[1] else None
    if unit in ("V", "h") and "_" not in heading[-2:]:
        # Lead V and channel H are names.
        return heading, None
    return heading, unit or ("%" if heading.endswith("%") else None)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_spreadsheet_error(cell: str) -> bool:
    return re.match(r"#(N/?[AV]\b|[A-Z/0]+[!?])", cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number, alone or with a unit."""
    return not math.isnan(number_in(cell, ".", unit_in(cell)))


def unit_in(cell: str) -> str | None:
    """Find the unit typed beside a number, as in "647 ms"."""
    suffix = split_number(cell)[1]
    return known_unit(suffix) if suffix else None


def number_in(cell: str, decimal: str | None, unit: str | None) -> float:
    """Read a number that stands alone or is followed by `unit`. NaN for anything else."""
    return parse_cell(split_number(cell)[0] if unit and unit_in(cell) == unit else cell, decimal)


class DecimalCommaJoiner:
    """Rejoins numbers that were split at a decimal comma, until a row is as wide as its header.

    A cell that could be joined in two ways becomes `UNREADABLE`.
    """

    def __init__(self, header: Sequence[str]) -> None:
        names = [re.sub("[ _]", "", name.lower()) for name in header]
        self._width = len(names)
        self._gas = names.index("aaet") if "aaet" in names else 0
        self._agent = next((at for at, name in enumerate(names) if name in ("agentaa", "aa")), 0)

    @property
    def is_vscapture(self) -> bool:
        return 0 < self._gas < self._agent

    def rejoin(self, cells: list[str]) -> list[str]:
        """Join one row. VSCapture writes integers before the gas, and the agent's name after."""
        if self.is_vscapture:
            names = (at for at in range(self._agent, len(cells)) if cells[at].strip()[:1].isalpha())
            agent = next(names, None)
            if agent is not None and agent <= 2 * self._agent - self._gas:
                rest = cells[agent:]
                width = self._width - self._agent - 1
                return [
                    *cells[: self._gas],
                    *_rejoin(cells[self._gas : agent], self._agent - self._gas),
                    rest[0],
                    *(_rejoin(rest[1:], width) if len(rest) > width > 0 else [""] * width),
                ]
        return _rejoin(cells, self._width)


def _rejoin(cells: list[str], width: int) -> list[str]:
    """Join from the left and from the right: what both agree on is certain."""
    if len(cells) <= width:
        return cells
    if any(re.fullmatch(r"\s*-?\d*[.,]\d+\s*", cell) for cell in cells):
        return [UNREADABLE] * width
    joinable = [
        bool(re.fullmatch(r"\s*-?\d+", whole) and re.fullmatch(r"\d+\s*", fraction))
        for whole, fraction in pairwise(cells)
    ]
    early = _cell_starts(joinable, len(cells) - width)
    late = [len(cells) - start for start in _cell_starts(joinable[::-1], len(cells) - width)][::-1]
    if len(early) != width + 1:
        return [UNREADABLE] * width
    return [
        ".".join(cells[early[at] : early[at + 1]])
        if early[at : at + 2] == late[at : at + 2]
        else UNREADABLE
        for at in range(width)
    ]


def _cell_starts(joinable: list[bool], joins: int) -> list[int]:
    starts = [0]
    while starts[-1] <= len(joinable):
        is_joined = joins > 0 and starts[-1] < len(joinable) and joinable[starts[-1]]
        joins -= is_joined
        starts.append(starts[-1] + 1 + is_joined)
    return starts
