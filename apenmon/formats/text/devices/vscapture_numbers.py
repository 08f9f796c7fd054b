"""VSCapture's numbers, as its source code lays them out: one file, with a header for each run.

`split_run_on` and `NumberRows` take single lines, so they serve a file that is still growing too.
"""

import re
from itertools import chain

from apenmon.formats.text.cells.decimal_commas import UNREADABLE, DecimalCommaJoiner
from apenmon.formats.text.cells.lines import without_padding
from apenmon.formats.text.devices.source import Source

# Patterns, in lower case, for headings that only VSCapture's files of numbers have.
GE_HEADING = r"\baa[ _]et\b"
# A row from Dräger or Philips has only the values that arrived.
SHIFTING_HEADING = r"nom[ _]conc|flurane ?(pct|kpa)|expmac|endtidalco ?2"
_DATE = r"\d\d?[-/.]\d\d?[-/.]\d{4}"
_HEADER = re.compile(r"(Date,)?Time,[ A-Za-z]")
_LARGEST_NUMBERS_FILE = 2**26


def rewrite_numbers(source: Source) -> Source | None:
    # The gas may appear only in the header of a later run.
    headers = "".join(filter(is_header, source.first.split("\n"))).lower()
    if not re.search(f"{GE_HEADING}|{SHIFTING_HEADING}", headers):
        return None
    text, rest = "", chain([source.first], source.rest)
    while len(text) < _LARGEST_NUMBERS_FILE and (block := next(rest, None)) is not None:
        text += block
    broken = split_run_on(text)
    count = broken.count("\n") - text.count("\n")
    note = f"{count} row(s) ran on from the one before. Each is read, and counted, as a line."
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
        """The cells by heading. None if the row does not fit, so that its columns have shifted."""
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
