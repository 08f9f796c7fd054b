"""Reads a table of recordings, however a person or a spreadsheet saved it."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from apenmon.core.decoding import read_text
from apenmon.core.messages import InputError

_DELIMITERS = ",;\t|"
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
_REMARK_COLUMNS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u202a-\u202e\x00\x1a]")


class Row(NamedTuple):
    origin: str
    """Where it stands, for messages: "cases.csv, row 3"."""
    cells: dict[str, str]
    """Every known column, empty where the table has none."""


def read_rows(
    table: Path,
    required: Sequence[str],
    optional: Sequence[str],
    notify: Callable[[str], object] = lambda _: None,
) -> list[Row]:
    """Titles, comments and empty rows are skipped. `notify` is told of unused columns."""
    known = [*required, *optional]
    text = _INVISIBLE.sub("", read_text(table))
    delimiter, lines, first = _split(text, table, required, known)
    names = [_column_name(cell, known) for cell in lines[first][1]]
    unused = _check_header(table, names, required, optional)
    if unused:
        notify(f"{table.name}: these columns are not used: {', '.join(unused)[:200]}.")
    rows = []
    for number, cells in lines[first + 1 :]:
        origin, filled = f"{table.name}, row {number}", list(filter(None, cells))
        row = dict.fromkeys(known, "")
        row |= {name: cell for name, cell in zip(names, cells, strict=False) if name in known}
        is_comment = bool(filled) and re.match(r"#(\s|$)|##|//|```", filled[0])
        is_header = [_column_name(cell, known) for cell in cells] == names
        if not filled or is_comment or is_header:
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{origin} has more cells than the header has names. Put a cell that holds the "
                "separator in quotes."
            )
        if missing := [name for name in required if not row[name]]:
            raise InputError(f"{origin} names no {missing[0]}. Fill it in, or delete the row.")
        row |= {name: "" for name in optional if row[name].casefold() in _NO_VALUE}
        times = [name for name in known if name.endswith("_s")]
        row |= {name: _plain_seconds(row[name], delimiter, origin) for name in times}
        rows.append(Row(origin, row))
    return rows


def locate(text: str, folder: Path) -> Path:
    """The file that a cell names, relative to `folder`, although written on another system."""
    exact = folder / os.path.expanduser(text)  # noqa: PTH111
    if os.path.exists(exact):  # noqa: PTH110
        return exact
    found = folder
    for part in Path(text.replace("\\", "/")).parts:
        found = found / part
        if not os.path.exists(found) and os.path.isdir(found.parent):  # noqa: PTH110, PTH112
            alike = [
                one for one in found.parent.iterdir() if same_name(one.name) == same_name(part)
            ]
            found = alike[0] if len(alike) == 1 else found
    return found


def same_name(text: str) -> str:
    """A key under which names that differ only in case, spacing or a full stop are equal."""
    return unicodedata.normalize("NFKC", " ".join(text.split())).casefold().removesuffix(".")


def _split(
    text: str, table: Path, required: Sequence[str], known: Sequence[str]
) -> tuple[str, list[tuple[int, list[str]]], int]:
    """The separator that shows the most known names, the numbered rows, and the header's place."""
    best: tuple[int, str, list[tuple[int, list[str]]], int] = (-1, "", [], 0)
    problem = "it is empty"
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [_tidy(cell) for cell in line]) for line in reader]
        except csv.Error as error:
            problem = str(error)
            continue
        for index, (_, cells) in enumerate(lines[:100]):
            score = len({_column_name(cell, known) for cell in cells} & set(known))
            if any(cells) and score > best[0]:
                best = score, delimiter, lines, index
    if best[0] < 0:
        raise InputError(
            f"Cannot read the table {table}: {problem}. Its header must name {', '.join(required)}."
        )
    return best[1:]


def _plain_seconds(cell: str, delimiter: str, origin: str) -> str:
    """A number of seconds without a unit, an exponent or grouping. Other text is left as it is."""
    text = unicodedata.normalize("NFKC", cell)
    # Spreadsheets save with semicolons where a point may stand between thousands.
    if delimiter == ";" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise InputError(
            f"{origin}: {cell!r} could have a decimal point or one between thousands. Write "
            f"{text.replace('.', '')}, or {text}0."
        )
    text = re.sub(r"(?<=\d) ?(s|sec)$", "", text)
    if re.fullmatch(r"\d{1,3}([ '’]\d{3})+([.,]\d+)?", text):
        text = re.sub(r"[ '’]", "", text)
    if re.fullmatch(r"\d{1,3}(,\d{3})+\.\d+", text):
        return text.replace(",", "")
    if re.fullmatch(r"\d+([.,]\d+)?[eE][+-]?\d\d?|\d+,\d{4,}", text):
        return f"{float(text.replace(',', '.')):f}"
    return text if re.fullmatch(r"[\d.,:]+", text) else cell


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.replace("\xa0", " ")).strip()
    # ="01" and '01 keep a spreadsheet from changing the text. "Copy as path" adds quotes.
    quoted = re.fullmatch(r"""=?"(.*)"|'(.*)'|[“„](.*)[”“]|'([\d=+@-].*)""", cell)
    return "".join(quoted.groups("")).strip() if quoted else cell


def _column_name(cell: str, known: Sequence[str]) -> str:
    bare = re.sub(r"[\W_]", "", cell.casefold())
    for name in known:
        if bare == name.replace("_", "") or bare in _OTHER_NAMES.get(name, ()):
            return name
    return cell


def _check_header(
    table: Path, names: Sequence[str], required: Sequence[str], optional: Sequence[str]
) -> list[str]:
    """Returns the unused columns. One that looks like a misspelling is refused instead."""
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
            f"{table.name} has the columns {', '.join(named)[:200]}. Its header must name "
            f"{', '.join(required)}, and may name {', '.join(optional)}, each once."
        )
    return unused
