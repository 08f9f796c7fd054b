"""Reads VSCapture's numbers, as its source lays them out: a file with a header for each run."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from apenmon.core.messages import NO_REASON, InputError, Message
from apenmon.core.streams import Channel
from apenmon.formats.labels import (
    GasRank,
    agent_named_in,
    gas_rank,
    index_name,
    is_end_tidal_n2o,
    recorded_name,
)
from apenmon.formats.text.cells import (
    UNREADABLE,
    DecimalCommaJoiner,
    Source,
    without_padding,
)
from apenmon.formats.vscapture.files import Moment
from apenmon.formats.xdf.arrivals import RECORDED_KEYS
from apenmon.pipeline.recorded import RECORDED

# Patterns, in lower case, for headings that only VSCapture's files of numbers have.
GE_HEADING = r"\baa[ _]et\b"
# A row from Dräger or Philips has only the values that arrived.
SHIFTING_HEADING = r"nom[ _]conc|flurane ?(pct|kpa)|expmac|endtidalco ?2"
# Dräger's agents name their unit only if it is not kPa.
DRAEGER_KPA = r"^(endtidal|inspiratory)[ _][a-z]+[ _]concentration$"

_DATE = r"\d\d?[-/.]\d\d?[-/.]\d{4}"
_HEADER = re.compile(r"(Date,)?Time,[ A-Za-z]")
_LARGEST_NUMBERS_FILE = 2**26
_FILE_NAME = re.compile(r"(?i)(DataExport|ExportData)\.csv$")
# Dräger's targets have the headings of its measurements, so only the file's name tells.
_SETTINGS_NAME = re.compile(r"(?i)DeviceSettings")
_GE_GAS = re.compile(r"(?i)(?<![a-z])aa[ _]?et(?![a-z])")
_GE_AGENT = re.compile(r"(?i)agent[ _]?aa|aa[ _]?agent|aa")
_GE_CO2 = re.compile(r"ET[ _]CO2")
_DECIMAL_COMMAS = Message(
    "decimal_commas",
    "Rows have more cells than the header, so their gas and other numbers are blank. The usual "
    "cause is a decimal comma: in Windows's regional format, set the decimal symbol to a point, "
    "and restart VSCapture.",
    severity="warning",
)
_UNNAMED_PRESSURE = Message(
    "unnamed_pressure", "The pressure P1 is not used, as the file does not say that it is arterial."
)
_NUMBER = re.compile(r"-?\d{1,9}(\.\d+)?")


def rewrite_numbers(source: Source) -> Source | None:
    """Make one table of all the runs in a file of numbers, for the table reader."""
    if _SETTINGS_NAME.search(source.name):
        raise InputError(
            "It holds what was set on the machine, not what was measured. Use the file with "
            "Measured in its name."
        )
    # The gas may appear only in the header of a later run.
    headers = "".join(filter(is_header, source.first.split("\n"))).lower()
    if not re.search(f"{GE_HEADING}|{SHIFTING_HEADING}", headers):
        return None
    text, rest = "", chain([source.first], source.rest)
    while len(text) < _LARGEST_NUMBERS_FILE and (block := next(rest, None)) is not None:
        text += block
    broken = split_run_on(text)
    count = broken.count("\n") - text.count("\n")
    note = Message(
        "run_on_rows",
        "{count} row(s) ran on from the one before. Each is read, and counted, as a line.",
        count=count,
    )
    return Source(source.name, _under_one_header(broken), rest, None, [note] * bool(count))


def split_run_on(text: str) -> str:
    """Break the lines in which a row or a header follows another with no line end between."""
    first = re.search(rf"(?m)^{_DATE}(?=[ ,]\d\d?:)", text) or re.search(
        r"\d\d-\d\d-\d{4}(?=[ ,]\d\d?:)", text
    )
    if not first:
        return text
    shape = re.sub(r"\d", r"\\d", re.escape(first[0]))
    # A date of one-digit days would also match the end of one with two.
    after = r'[^\s",]' if len(first[0]) == len("dd-mm-yyyy") else r'[^\s",\d]'
    if not re.search(r"(?i)local\W?_?time", text):
        after = after.replace(",", "")
    text = re.sub(rf"(?<={after})(?={shape}[ ,]\d\d?:)|(?<=[\d-])(?=Time,[A-Z])", "\n", text)
    return text.replace(",\n", "\n")


def is_header(line: str) -> bool:
    return _HEADER.match(line.lstrip("\ufeff")) is not None


class NumberRows:
    """The rows under one header of a file of numbers."""

    def __init__(self, header: str) -> None:
        cells = without_padding(header.strip("\ufeff\r\n").split(","), 0)
        self.names = [cell.strip() for cell in cells]
        self._joiner = DecimalCommaJoiner(self.names)

    def parse(self, line: str) -> dict[str, str] | None:
        """Split a row by heading. None if it does not fit, so that its columns have shifted."""
        cells = self._joiner.rejoin(without_padding(line.rstrip().split(","), len(self.names)))
        if len(cells) != len(self.names) or cells[0] == UNREADABLE:
            return None
        return {name: cell.strip() for name, cell in zip(self.names, cells, strict=True)}


def _under_one_header(text: str) -> str:
    """Put the rows of runs with different headers under one that has all their columns."""
    lines = text.split("\n")
    runs = {line: NumberRows(line) for line in dict.fromkeys(filter(is_header, lines))}
    names = list(dict.fromkeys(name for run in runs.values() for name in run.names))
    if len(runs) < 2 or len(names) * len(lines) > 16 * len(text):
        return text
    run = None
    for index, line in enumerate(lines):
        if line in runs:
            run, lines[index] = runs[line], ",".join(names)
        elif run and line.strip():
            cells = run.parse(line)
            values = [cells.get(name, "-") for name in names] if cells else line.split(",")[:1]
            lines[index] = ",".join(values)
    return "\n".join(lines)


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
    """The agents, then N₂O if there is a column for it."""
    recorded: dict[str, Values]
    """The monitor's indices and vital signs, by their key in `RECORDED_KEYS`."""
    remark: Message = NO_REASON
    """Why one of its numbers that may be wanted is not used."""


def find_number_files(folder: Path) -> list[Path]:
    """List the files of measured numbers."""
    paths = (path for path in sorted(folder.iterdir()) if _FILE_NAME.search(path.name))
    return [path for path in paths if not _SETTINGS_NAME.search(path.name)]


class NumberFile:
    """Takes each end-tidal agent, the indices and the vital signs from a file of numbers."""

    def __init__(self) -> None:
        self._rows: NumberRows | None = None
        self._separator = ","
        self._gases: list[str] = []
        self._agent_column = self._agent = ""
        self._n2o: list[str] = []
        self._recorded: dict[str, dict[str, Channel]] = {}
        """By key, the channel under each heading."""

    def blank_row(self) -> NumberRow:
        """Make a row with no values, and the channels of the next unless the agent changes."""
        return NumberRow(None, None, False, self._gas_in({}), self._recorded_in({}))

    def parse(self, lines: Iterable[str], *, is_torn: bool = False) -> Iterator[NumberRow]:
        """Read rows. `is_torn` says that they had no line end, so a last cell may be cut."""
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
        gas, recorded = self._gas_in(cells), self._recorded_in(cells)
        return NumberRow(
            Moment.parse(stamp), computer, bool(cells), gas, recorded, self._remark(cells)
        )

    def _remark(self, cells: dict[str, str]) -> Message:
        wanted = chain(self._gases, *self._recorded.values())
        if any(cells.get(name) == UNREADABLE for name in wanted):
            return _DECIMAL_COMMAS
        return _UNNAMED_PRESSURE if _number(cells, "P1_Mean") > 0 else NO_REASON

    def _read_header(self, header: str) -> None:
        self._rows = NumberRows(header)
        names = self._rows.names
        ranks = {name: rank for name in names if (rank := gas_rank(name)) is not None}
        # A MAC is derived from the machine's own setting of the age, so it comes last.
        gases = [name for name in ranks if ranks[name] != GasRank.MAC] or list(ranks)
        surest: dict[str | None, str] = {}
        for name in sorted(gases, key=lambda name: (ranks[name], _is_in_kpa(name))):
            surest.setdefault(agent_named_in(name), name)
        self._gases = list(surest.values())
        self._agent_column = next(filter(_GE_AGENT.fullmatch, names), "")
        self._n2o = [name for name in names if is_end_tidal_n2o(Channel(name))][:1]
        self._recorded = {}
        for heading in names:
            if column := recorded_name(heading):
                unit = "mmHg" if _GE_CO2.fullmatch(heading) else None
                channel = Channel(index_name(heading) or heading, unit, "other")
                self._recorded.setdefault(_key_of(column), {})[heading] = channel

    def _gas_in(self, cells: dict[str, str]) -> Values | None:
        if not self._gases:
            return None
        if agent_named_in(agent := cells.get(self._agent_column, "")):
            self._agent = agent[:3].upper()
        ge_gas = Channel(f"AA_ET ({self._agent})" if self._agent else "AA_ET", "vol%", "gas")
        units = {name: "kPa" for name in self._gases if _is_in_kpa(name)}
        channels = (
            *(
                ge_gas if _GE_GAS.search(name) else Channel(name, units.get(name), "gas")
                for name in self._gases
            ),
            *(Channel(name, role="other") for name in self._n2o),
        )
        return Values(channels, tuple(_number(cells, name) for name in self._gases + self._n2o))

    def _recorded_in(self, cells: dict[str, str]) -> dict[str, Values]:
        return {
            key: Values(tuple(channels.values()), tuple(_number(cells, name) for name in channels))
            for key, channels in self._recorded.items()
        }


def _key_of(name: str) -> str:
    index, vital_signs, co2 = RECORDED_KEYS
    if name == "etco2":
        return co2
    return vital_signs if RECORDED[name].subject == "vital sign" else index


def _is_in_kpa(heading: str) -> bool:
    return re.search(f"kpa|{DRAEGER_KPA}", heading.lower()) is not None


def _number(cells: dict[str, str], name: str) -> float:
    cell = cells.get(name, "")
    return float(cell) if _NUMBER.fullmatch(cell) else math.nan
