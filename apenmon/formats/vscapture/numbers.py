"""Takes the end-tidal agent and the monitor's own index from the rows of a file of numbers."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from apenmon.core.streams import Channel
from apenmon.formats.labels import (
    INDEX_NAMES,
    GasRank,
    agent_named_in,
    gas_rank,
    index_name,
    is_end_tidal_n2o,
)
from apenmon.formats.text.devices.vscapture_numbers import NumberRows, is_header, split_run_on
from apenmon.formats.vscapture.moments import Moment

_FILE_NAME = re.compile(r"(?i)(DataExport|ExportData)\.csv$")
_GE_GAS = re.compile(r"(?i)(?<![a-z])aa[ _]?et(?![a-z])")
_GE_AGENT = re.compile(r"(?i)agent[ _]?aa|aa[ _]?agent|aa")
_NUMBER = re.compile(r"-?\d{1,9}(\.\d+)?")


@dataclass(frozen=True)
class Values:
    channels: tuple[Channel, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class NumberRow:
    moment: Moment | None
    computer_moment: Moment | None
    """By the computer's clock, where a row gives that as well as the monitor's."""
    fits: bool
    """False if its columns have shifted. Then its values are NaN."""
    gas: Values | None
    """The agent, then N₂O if there is a column for it."""
    index: Values | None


def find_number_files(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if _FILE_NAME.search(path.name)]


class NumberFile:
    """The gas is the agent in use, and stays so until another is measured in its place."""

    def __init__(self, agent: str | None = None) -> None:
        """`agent` is the one to take where there is a column for each."""
        self._wanted = agent
        self._rows: NumberRows | None = None
        self._separator = ","
        self._gases: list[str] = []
        self._gas = self._agent_column = self._agent = ""
        self._n2o: list[str] = []
        self._indices: dict[str, str] = {}

    @property
    def has_header(self) -> bool:
        return self._rows is not None

    def blank_row(self) -> NumberRow:
        """Says which channels the next row will have, unless the agent changes."""
        return NumberRow(None, None, False, self._gas_in({}), self._index_in({}))

    def parse(self, lines: Iterable[str], *, is_torn: bool = False) -> Iterator[NumberRow]:
        """`is_torn` says that the lines had no line end, so that a last cell may be cut short."""
        for line in lines:
            # The header says whether a second time in a row is its own.
            header = ",".join(self._rows.names[:3] if self._rows else ())
            pieces = split_run_on(f"{header}\n{line}").split("\n")[1:]
            for number, piece in enumerate(pieces, 1):
                if is_torn or number < len(pieces):
                    row = self._parse_line(re.sub(r"(?<=,)[-\d. ]+$", "-", piece))
                    yield from [row] if row and row.fits else []
                elif row := self._parse_line(piece):
                    yield row

    def _parse_line(self, line: str) -> NumberRow | None:
        if not line[:1].isdigit():
            separator = max(",;\t", key=line.count)
            header = line.replace('"', "").replace(separator, ",")
            if is_header(header) or _GE_GAS.search(header):
                self._separator = separator
                self._read_header(header)
            return None
        if self._rows is None:
            return None
        line = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line).replace('"', "")
        if self._separator != ",":
            line = line.replace(",", ".").replace(self._separator, ",")
        cells = self._rows.parse(line) or {}
        stamp = " ".join(line.split(",")[: 2 if self._rows.names[0] == "Date" else 1])
        computer = Moment.parse(cells.get("SystemLocalTime", ""))
        gas, index = self._gas_in(cells), self._index_in(cells)
        return NumberRow(Moment.parse(stamp), computer, bool(cells), gas, index)

    def _read_header(self, header: str) -> None:
        self._rows = NumberRows(header)
        names = self._rows.names
        ranks = {name: rank for name in names if (rank := gas_rank(name)) is not None}
        # A MAC is derived from the machine's own setting of the age, so it comes last.
        gases = [name for name in ranks if ranks[name] != GasRank.MAC] or list(ranks)
        if self._wanted:
            gases = [name for name in gases if agent_named_in(name) == self._wanted] or gases
        self._gases = sorted(gases, key=lambda name: (ranks[name], "kpa" in name.lower()))
        if self._gas not in self._gases:
            self._gas = next(iter(self._gases), "")
        self._agent_column = next(filter(_GE_AGENT.fullmatch, names), "")
        self._n2o = [name for name in names if is_end_tidal_n2o(Channel(name))][:1]
        found = {index_name(name): name for name in names}
        self._indices = {index: found[index] for index in INDEX_NAMES if index in found}

    def _gas_in(self, cells: dict[str, str]) -> Values | None:
        if not self._gases:
            return None
        in_use = [name for name in self._gases if _number(cells, name) > 0]
        if in_use and not _number(cells, self._gas) > 0:
            self._gas = in_use[0]
        channel = Channel(self._gas, role="gas")
        if _GE_GAS.search(self._gas):
            if agent_named_in(agent := cells.get(self._agent_column, "")):
                self._agent = agent[:3].upper()
            channel = Channel(f"AA_ET ({self._agent})" if self._agent else "AA_ET", "vol%", "gas")
        channels = (channel, *(Channel(name, role="other") for name in self._n2o))
        return Values(channels, tuple(_number(cells, name) for name in (self._gas, *self._n2o)))

    def _index_in(self, cells: dict[str, str]) -> Values | None:
        channels = tuple(Channel(index, role="other") for index in self._indices)
        values = (_number(cells, name) for name in self._indices.values())
        possible = tuple(value if 0 <= value <= 100 else math.nan for value in values)
        return Values(channels, possible) if channels else None


def _number(cells: dict[str, str], name: str) -> float:
    cell = cells.get(name, "")
    return float(cell) if _NUMBER.fullmatch(cell) else math.nan
