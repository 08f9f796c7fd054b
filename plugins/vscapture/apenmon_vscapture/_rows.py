"""Parses the header and rows of VSCapture's CSV file."""

import math
import re
from dataclasses import dataclass

_END_TIDAL = re.compile(r"(?<![a-z])aa[ _]?et(?![a-z])", re.IGNORECASE)
_AGENT = re.compile(r"agent[ _]?aa|aa[ _]?agent", re.IGNORECASE)
_AGENTS = ("DES", "SEV", "ISO", "HAL", "ENF")
_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d(?:\.\d+)?) ?([AP]M)?", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d{1,9}(\.\d+)?")


@dataclass(frozen=True)
class Row:
    clock_s: float
    """Since midnight on the monitor's clock; NaN if the row does not say."""
    end_tidal: float
    agent: str | None


@dataclass(frozen=True)
class Header:
    separator: str
    width: int
    end_tidal: int
    agent: int | None

    def parse(self, line: str) -> Row | None:
        """Parse a row of values. None for any other line."""
        cells = _cells(line, self.separator)
        if not cells[0][:1].isdigit():
            return None
        clocks = _CLOCK.findall(line)
        if len(clocks) > 1:
            # VSCapture died in the middle of a row, and went on in the same line.
            return None
        clock_s = _seconds(*clocks[0]) if clocks else math.nan
        if self.agent is not None and self.agent > self.end_tidal:
            # The name shows where the gas values end, however many commas they have.
            places = range(self.agent, min(len(cells), 2 * self.agent - self.end_tidal + 1))
            if (name := next((at for at in places if cells[at].isalpha()), None)) is not None:
                value = _first_value(cells[self.end_tidal : name], self.agent - self.end_tidal)
                return Row(clock_s, value, _agent(cells[name]))
        if len(cells) < self.width:
            return Row(clock_s, math.nan, None)
        value = _first_value(cells[self.end_tidal :], self.width - self.end_tidal)
        if len(cells) > self.width and (self.end_tidal > 1 or self.separator != ","):
            value = math.nan
        return Row(clock_s, value, None if self.agent is None else _agent(cells[self.agent]))


def parse_header(line: str) -> Header | None:
    if line[:1].isdigit() or not _END_TIDAL.search(line):
        return None
    separator = max(",;\t", key=line.count)
    cells = _cells(line, separator)
    end_tidal = next(index for index, cell in enumerate(cells) if _END_TIDAL.search(cell))
    agent = next((index for index, cell in enumerate(cells) if _AGENT.search(cell)), None)
    return Header(separator, len(cells), end_tidal, agent)


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line).rstrip().removesuffix(separator)
    return [cell.strip(' "') for cell in line.split(separator)]


def _first_value(cells: list[str], columns: int) -> float:
    """The first column's value, or NaN if ambiguous: a decimal comma makes two cells of 2.5."""
    candidates = set()
    if _can_fill(cells[1:], columns - 1):
        candidates.add(_number(cells[0]))
    if _is_split_number(cells[:2]) and _can_fill(cells[2:], columns - 1):
        candidates.add(_number(".".join(cells[:2])))
    return candidates.pop() if len(candidates) == 1 else math.nan


def _can_fill(cells: list[str], columns: int) -> bool:
    fewest = index = 0
    while index < len(cells):
        index += 2 if _is_split_number(cells[index : index + 2]) else 1
        fewest += 1
    return fewest <= columns <= len(cells)


def _is_split_number(pair: list[str]) -> bool:
    return re.fullmatch(r"-?\d+,\d+", ",".join(pair)) is not None and len(pair) == 2


def _number(cell: str) -> float:
    text = cell.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def _agent(cell: str) -> str | None:
    return name if (name := cell[:3].upper()) in _AGENTS else None


def _seconds(hours: str, minutes: str, seconds: str, half: str) -> float:
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(seconds)
