"""Reads a table of recordings, however a person or a spreadsheet saved it."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from apenmon.core.messages import InputError, Message, errors_about, listed
from apenmon.core.numbers import decimal_mark
from apenmon.formats.text.cells import is_number, is_unit, number_in
from apenmon.formats.text.layout import read_named_table

_OTHER_NAMES = {
    "file": ("filename", "files", "path", "filepath", "recording"),
    "subject": ("subjects", "subjectid", "participant", "participantid", "patient", "patientid"),
    "condition": ("conditions",),
    "start_s": ("startsec", "startseconds"),
    "age": ("ageyears",),
    "weight": ("weightkg",),
    "height": ("heightcm",),
    "end_s": ("endsec", "endseconds"),
}
_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "-", "–", "—"}
_TOTAL = re.compile(r"(grand )?total:?|sum(me)?:?|mean:?|average:?", re.IGNORECASE)
_REMARK_COLUMNS = {"note", "notes", "comment", "comments", "remark", "remarks"}


@dataclass
class Row:
    origin: str
    """Where it stands, for messages: "cases.csv, row 3"."""
    cells: dict[str, str]
    """Every known column, empty where the table has none."""
    number: int


def read_rows(
    table: Path,
    required: Sequence[str],
    optional: Sequence[str],
    notify: Callable[[Message], object] = lambda _: None,
) -> list[Row]:
    """Read the rows, without titles, comments and empty ones. `notify` hears of unused columns."""
    known = [*required, *optional]
    name_of = partial(_column_name, known=known)
    separator, header, lines = read_named_table(table, name_of, required, notify)
    if not header and not lines:
        raise InputError(f"{table.name} is empty. Its header must name {', '.join(required)}.")
    # The line that comes nearest to a header shows the user what is wrong with it.
    header = header or max(
        (cells for _, cells in lines), key=lambda cells: len({*map(name_of, cells)} - {None})
    )
    names = [name_of(cell) or cell for cell in header]
    if unused := listed(_check_header(table, names, required, optional)):
        template = "{table}: these columns are not used: {names}."
        notify(Message("unused_columns", template, table=table.name, names=unused))
    rows: list[Row] = []
    for number, cells in lines:
        origin = f"{table.name}, row {number}"
        if any(cells[len(names) :]):
            raise InputError(
                f"{origin} has more cells than the header has names. Put a cell that holds the "
                "separator in quotes."
            )
        written = dict(zip(names, cells, strict=False))
        if missing := [name for name in required if not written.get(name)]:
            filled = list(filter(None, cells))
            if _TOTAL.fullmatch(filled[0]) or (not rows and all(map(is_unit, filled))):
                continue
            raise InputError(f"{origin} names no {missing[0]}. Fill it in, or delete the row.")
        blank = {name: "" for name in optional if written.get(name, "").casefold() in _NO_VALUE}
        rows.append(Row(origin, {name: written.get(name, "") for name in known} | blank, number))
        if unknown := [name for name in blank if _is_needed_time(name, rows[-1].cells)]:
            raise InputError(
                f"{origin}: {unknown[0]} is {written[unknown[0]]!r}, which is not a time. Give "
                "it, or leave the cell empty for the recording's own start or end."
            )
    numbers = (cell for row in rows for name in optional if is_number(cell := row.cells[name]))
    mark = decimal_mark(numbers, separator)
    for row in rows:
        with errors_about(row.origin):
            for name in (name for name in known if name.endswith("_s")):
                row.cells[name] = _plain_seconds(row.cells[name], mark)
    return rows


def locate(text: str, folder: Path) -> Path:
    """Find the file that a cell names, relative to `folder`, though written on another system."""
    exact = folder / os.path.expanduser(text)  # noqa: PTH111
    if os.path.exists(exact):  # noqa: PTH110
        return exact
    found = folder
    for part in Path(text.replace("\\", "/")).parts:
        found = found / part
        if not os.path.exists(found) and os.path.isdir(found.parent):  # noqa: PTH110, PTH112
            alike = [
                path for path in found.parent.iterdir() if same_name(path.name) == same_name(part)
            ]
            found = alike[0] if len(alike) == 1 else found
    return found


def same_name(text: str) -> str:
    """Make a key under which names that differ only in case, spacing or a full stop are equal."""
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold().removesuffix(".")


def _is_needed_time(name: str, cells: dict[str, str]) -> bool:
    """Whether an empty cell would be taken for the start or the end of the recording."""
    if name in ("awake_start_s", "awake_end_s"):
        return bool(cells["awake_start_s"] or cells["awake_end_s"])
    return name in ("start_s", "end_s") and not cells.get("range")


def _plain_seconds(cell: str, decimal: str | None) -> str:
    """Write a number of seconds with a point and no unit. Other text, such as an event, stays."""
    seconds = number_in(cell, decimal, "s")
    return f"{seconds:.15g}" if math.isfinite(seconds) else cell


def _column_name(cell: str, known: Sequence[str]) -> str | None:
    bare = re.sub(r"[\W_]", "", cell.casefold())
    spellings = {name: (name.replace("_", ""), *_OTHER_NAMES.get(name, ())) for name in known}
    return next((name for name in known if bare in spellings[name]), None)


def _check_header(
    table: Path, names: Sequence[str], required: Sequence[str], optional: Sequence[str]
) -> list[str]:
    """List the unused columns. One that looks like a misspelling is refused instead."""
    named = list(filter(None, names))
    used = [name for name in named if name in (*required, *optional)]
    unused = [name for name in named if name not in used and name.lower() not in _REMARK_COLUMNS]
    absent = [name for name in optional if name not in used]
    misspelt = any(
        get_close_matches(name.lower(), absent, cutoff=0.75)
        or re.match(r"(start|end|stop|begin|from|to|awake)(\b|_|time)", name, re.IGNORECASE)
        for name in unused
    )
    if set(required) - set(used) or len(set(used)) < len(used) or misspelt:
        raise InputError(
            f"{table.name} has the columns {listed(named, 20)}. Its header must name "
            f"{', '.join(required)}, and may name {', '.join(optional)}, each once."
        )
    return unused
