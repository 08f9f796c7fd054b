"""Finds what each column of a table of doses holds, and picks the rows that count.

A heading must be understood whole, or is refused. A row counts if it is the case's, and was given.
"""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from apenmon.core.messages import InputError, Notes, errors_about, listed
from apenmon.core.numbers import decimal_mark
from apenmon.core.time_format import seconds_per
from apenmon.drugs.doses import is_concentration_unit, is_rate_unit, parse_syringe, parse_unit
from apenmon.drugs.formulary import CANCELLED, plain, substances_in
from apenmon.formats.cohort_table import same_name
from apenmon.formats.labels import split_camel_case
from apenmon.formats.text.layout import read_named_table

# Columns

AMOUNTS = ("amount", "bolus", "rate")
_HOW_MUCH = (*AMOUNTS, "target")
_MAY_REPEAT = ("time", *AMOUNTS, "case", "trait", "status", "note", "harmless", "row", "target")
_WHO = "patient|pat|pt|subject|participant|case|study|encounter|visit|stay|record|fall|proband"
_NUMBER = "id|no|nr|num|number|code|name"
_UNIT = "(units?|uom|einheit|unite)"
_SITE = "(ce|cp|plasma|effect( site)?)"
# For a whole heading, in lower case and without its unit. The first that fits decides.
_ROLES = {
    "date": "(start )?(date|datum|day)",
    "time": "((start|date|dose|event|admin|administration|clock|elapsed|local) ?)*"
    "(time|timestamp|t|clock|elapsed|onset|start|started|(uhr)?zeit(punkt)?|heure|hora)"
    "( (stamp|given|administered|elapsed|of day|(since|from) (recording )?start( of recording)?))?",
    "end": "(end|stop|until|ende)( ?(date ?)?time)?",
    "duration": "duration|dauer|duree",
    "drug": "(drug|medi[ck]\\w+|agent|substan\\w+|wirkstoff|farmaco)( ?name)?",
    "name": "name",
    "amount": "(drug )?(amount|dos(e|is|age)|value|quantity|qty|menge)"
    "( given| amount| value| (or )?rate)?",
    "bolus": "((manual|hand|iv) )?bol(us|uses|i)( ?(dose|amount|size|volume))?|loading dose",
    "rate": "((infusion|inf|dose|flow|pump) ?)?(rate|laufrate|debit)|infusion|flow",
    "unit": f"((dose|amount) ?)?{_UNIT}",
    "bolus unit": f"bolus ?{_UNIT}",
    "rate unit": f"(infusion )?(rate|infusion) ?{_UNIT}",
    "target unit": f"target ?{_UNIT}",
    "syringe": "(drug )?(syringe|(syringe )?(conc\\w*|konz\\w*|strength|dilution))",
    "syringe unit": f"(syringe|conc\\w*|strength) {_UNIT}",
    "target": f"(tci )?({_SITE} )?target( {_SITE})?( conc\\w*| level| value)?|ce ?t|cp ?t|ct",
    "case": f"({_WHO})( ?({_NUMBER}))?|id|code|mrn|pid|file|recording",
    "trait": "age( years)?|sex|gender|height( cm)?|asa|bmi|dob|date of birth|initials"
    "|ward|room|bed|theatre",
    "volume": "vol|volume",
    "weight": "(patient |body |dosing )?(weight|gewicht)( kg)?",
    "status": "((order|dose|mar|event|entry) )?(status|state|action|type|kind)|event|mode"
    "|tci|(tci|target|targeting) (mode|site|type)",
    "cancelled": "(is )?(cancel+ed|deleted|void(ed)?|storniert|not given|error)",
    "given": "(is |was )?(given|administered|valid|gegeben)",
    "route": "route( of administration)?|applikation\\w*|voie",
    "pump": f"(pump|channel|module|device|line)( ?({_NUMBER}|serial))?",
    "row": f"#|no|nr|n|index|unnamed 0|(row|entry|order|event|dose)( ?({_NUMBER}))?",
    "note": "notes?|comments?|remarks?|text|description|reason|indication|(bemerk|anmerk)ung(en)?"
    "|kommentar|notiz|commentaire",
    "harmless": "(\\w+ )?by|user|operator|clinician|nurse|doctor|provider|ana?esthe\\w+ist|surgeon"
    "|signature|witness|(lot|batch)( \\w+)?|charge|expiry( date)?|manufacturer|site|source"
    "|(drug )?(class|category|group)|atc( code)?|drug (code|id)|location|phase|key|made|model"
    "|(time )?(entered|charted|documented|modified)( at| on| time)?|pressure( mm ?hg)?|battery"
    "|(total|cumulative|cum)( (dose|amount|volume|given|infused))*|(dose|amount|volume) total"
    "|(volume|vol) (infused|remaining)|infused volume|vtbi|ce|cp|(plasma|effect site) conc\\w*"
    "|target \\w+|(tci|pk|pump) model",
}
_TIME_FORMAT = r"hh?|mm?|ss|hhmm(ss)?|yyyy|yy|dd|utc|gmt|local|in"


class Column(NamedTuple):
    heading: str
    """As written."""
    role: str
    """A key of `_ROLES`, or empty if the heading is not understood."""
    unit: str = ""
    """What the heading states, if anything."""


@lru_cache(maxsize=1024)
def column_of(heading: str) -> Column:
    """Read a heading such as "Bolus (mg)", "rate_ml_h" or "Start time"."""
    text = plain(split_camel_case(heading[:200].replace("mL", "ml")))
    words = [word for word in re.findall(r"[^\W_]+|[%#]", text) if word not in ("per", "1")]
    for length in range(len(words)):
        name, rest = " ".join(words[:length]).removesuffix(" in"), words[length:]
        role = _role(name)
        is_timed = all(seconds_per(word) or re.fullmatch(_TIME_FORMAT, word) for word in rest)
        # Alone, HR and M are no units of time.
        is_unit_alone = not name and rest[0] not in ("hr", "m", "in", "local")
        if is_timed and (role in ("date", "time", "end", "duration") or is_unit_alone):
            return Column(heading, role or "time", next(filter(seconds_per, rest), ""))
        unit = "/".join(rest)
        if _is_strength_unit(unit) and (role in ("syringe", "target", "harmless") or not name):
            return Column(heading, role or "syringe", unit)
        if _is_strength_unit(unit) and role == "amount":
            return Column(heading, role, unit)
        if _is_dose_unit(unit) and (role in (*AMOUNTS, "volume", "harmless") or not name):
            is_rate = role in ("", "amount") and is_rate_unit(unit)
            return Column(heading, "rate" if is_rate else role or "amount", unit)
    return Column(heading, _role(" ".join(words)))


def _role(name: str) -> str:
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, name)), "")


def _required_name(heading: str) -> str | None:
    """Say roughly what a heading names, to find the row of headings even if one is refused."""
    first_word = re.split(r"[\W_]", split_camel_case(heading))[0]
    role = column_of(heading).role or column_of(first_word).role
    return "amount" if role in _HOW_MUCH else {"name": "drug"}.get(role, role) or None


def _find_columns(header: list[str], rows: list[list[str]], name: str) -> list[Column]:
    """Give each cell of the rows its column. Refuse a column that is filled and not understood."""
    columns, has_drug = [], any(column_of(heading).role == "drug" for heading in header)
    for index in range(max(len(header), *map(len, rows))):
        column = column_of("".join(header[index : index + 1]))
        cells = [row[index] for row in rows if any(row[index : index + 1])]
        if column.role == "name":
            column = column._replace(role="case" if has_drug else "drug")
        elif column.heading.lower() in ("id", "code") and _are_no_patients(cells, rows):
            column = column._replace(role="harmless")
        elif not column.heading and not any(re.match(r"[-.,]?\d", cell) for cell in cells):
            column = column._replace(role="note")
        elif not column.heading and not index:
            column = column._replace(role="row")
        # Numbers that repeat are not those of rows, and may be those of patients.
        if cells and (not column.role or (column.role == "row" and len(set(cells)) < len(cells))):
            called = repr(column.heading) if column.heading else f"{index + 1}, with no heading,"
            raise InputError(
                f"{name}: the column {called} is not understood, and may change what was given. "
                "Head it time_s, drug, amount, bolus, rate, unit, syringe, end, status or patient "
                "if it is one of these, and note if it does not matter."
            )
        columns.append(column)
    _check_roles(columns, name)
    return columns


def _are_no_patients(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether these are drugs' ATC codes, or count rows that are not each patient's one dose."""
    if all(re.fullmatch(r"[A-Z]\d\d[A-Z]{2}\d\d", cell) for cell in cells):
        return True
    wordings = {tuple(cell for cell in row if not re.search(r"\d", cell)) for row in rows}
    return len(wordings) > 1 and cells == [str(number + 1) for number in range(len(rows))]


def _check_roles(columns: list[Column], name: str) -> None:
    seen: dict[tuple[str, str], str] = {}
    for heading, role, unit in columns:
        # Amounts may stand in several columns if their units tell them apart.
        key = role, unit if role in AMOUNTS else ""
        if role and key in seen and (role in AMOUNTS or role not in _MAY_REPEAT):
            raise InputError(
                f"{name}: the columns {seen[key]!r} and {heading!r} both give the {role}. Keep "
                "one, or tell them apart, as with bolus_unit and rate_unit."
            )
        seen[key] = heading
    roles = {"amount" if role in _HOW_MUCH else role for role, _ in seen}
    if missing := [role for role in ("time", "drug", "amount") if role not in roles]:
        raise InputError(f"{name} has no column for the {missing[0]}.")


def _is_dose_unit(unit: str) -> bool:
    with suppress(InputError):
        return not is_concentration_unit(parse_unit(unit))
    return False


def _is_strength_unit(unit: str) -> bool:
    with suppress(InputError):
        return bool(parse_syringe(f"1 {unit}"))
    return False


# Rows

_USUAL_ORDER = ["time_s", "drug", "amount", "unit", "syringe"]
# A dose may be commented out. A spreadsheet's error, such as #N/A or ####, is no comment.
_COMMENT = re.compile(r"#(?!#+$|N/?[AV]$|[A-Z/\d]+[!?]$)")
MOST_LISTED = 10
_EMPTY = ("", "-", "–", "—", "na", "n/a", "nan", "null", "none")
_YES, _NO = "y|yes|true|1|x|j|ja|wahr|oui|✓|✔", "n|no|false|0|nein|falsch|non"
# What a row's status may say.
STOPPED = "stop(ped)?|off|paused?|end(ed)?|discontinued"
_NOT_GIVEN = "planned|ordered|scheduled|refused|missed|wasted?|replaced|purge|prim(e|ing)|error"
_DOUBT = re.compile(
    rf"^({_NOT_GIVEN})\W*$|\b(not (\w+ )?(used|given|injected|needed)|unused|held|retracted|removed"
    r"|wast\w+|discard\w+|drawn up|(entered|charted|listed) twice|duplicate\w*|mistake\w*|error"
    r"|wrong|ignore\w*|invalid|struck|verworfen|irrtum\w*)\b"
)
GIVEN = (
    "given|administered|done|ok|completed?|finished|confirmed|verified|signed|final|current|active"
    "|running|(re)?start(ed)?|resumed?|(rate )?changed?|new (bag|syringe|rate)|dose|drug|medication"
    "|(manual |iv )?bolus|push|rate|infusion( start(ed)?)?|continuous|manual|tci|induction"
    "|maintenance|gegeben|(new |set )?target( changed?| set)?"
)


class Row(NamedTuple):
    file_name: str
    line: int
    cells: dict[str, list[tuple[Column, str]]]
    """Those that are filled, by their column's role."""

    def texts(self, *roles: str) -> list[str]:
        return [cell for role in roles for _, cell in self.cells.get(role, ())]

    def text(self, role: str) -> str:
        return "".join(self.texts(role)[:1])

    def says(self, pattern: str, *roles: str) -> bool:
        return any(re.fullmatch(pattern, plain(cell)) for cell in self.texts(*roles))

    def blamed(self) -> AbstractContextManager[None]:
        """Put this row's file and line before any `InputError`."""
        return errors_about(f"{self.file_name}, line {self.line}")


class DoseRows(NamedTuple):
    columns: list[Column]
    rows: list[Row]
    decimal: str | None
    notes: Notes


def read_dose_rows(path: Path, code: str) -> DoseRows:
    """Read the rows that count, and note the others. `code` is the case's, or empty."""
    notes = Notes()
    separator, columns, rows = _read_rows(path, code, notes)
    begun = next((row.line for row in rows if row.texts(*_HOW_MUCH)), 0)
    rows = _without(rows, lambda row: _is_title(row, begun), "a title or a total", notes)
    rows = _of_case(rows, columns, code, notes)
    rows = _without(rows, lambda row: _is_cancelled(row, columns), "not given", notes)
    if not rows:
        raise InputError(f"{path.name} has no doses under its headings.")
    numbers = (cell for row in rows for cell in row.texts("time", "end", *_HOW_MUCH))
    cells = (cell for cell in numbers if ":" not in cell)
    return DoseRows(columns, rows, decimal_mark(cells, separator), notes)


def _read_rows(path: Path, code: str, notes: Notes) -> tuple[str | None, list[Column], list[Row]]:
    """Read the table's separator, columns and rows."""
    required = ("time", "drug", "amount")
    separator, header, lines = read_named_table(path, _required_name, required, notes.append, code)
    lines = [
        (number, [" ".join(cell.split()).strip("'").replace("−", "-") for cell in cells])
        for number, cells in lines
        if not _COMMENT.match(cells[0]) or (header and column_of(header[0]).role in ("row", "case"))
    ]
    if not lines:
        raise InputError(f"{path.name} has no doses under its headings.")
    first = lines[0][1]
    if not header:
        are_numbers = [bool(re.match(r"-?[.,]?\d", cell)) for cell in first[:4]]
        if len(first) > len(_USUAL_ORDER) or are_numbers != [True, False, True, False]:
            raise InputError(
                f"{path.name} is not a table of doses. It needs a row that names the columns "
                "time_s, drug, amount and unit."
            )
        header = _USUAL_ORDER
    elif len(lines) > 1 and _are_units(first):
        # A second row of headings, with the units.
        pairs = zip_longest(header, lines.pop(0)[1], fillvalue="")
        header = [f"{top} ({unit.strip('()[]')})" if unit else top for top, unit in pairs]
    for number, cells in lines:
        if any(cells[len(header) :]) and _is_split_number(cells, header):
            raise InputError(
                f"{path.name}, line {number} has more cells than there are columns. If a number "
                "has a decimal comma, put it in quotes or write a point."
            )
    columns = _find_columns(header, [cells for _, cells in lines], path.name)
    rows = [Row(path.name, number, {}) for number, _ in lines]
    for row, (_, cells) in zip(rows, lines, strict=True):
        for column, cell in zip(columns, cells, strict=False):
            # A missing time is kept, to be refused as it was written.
            if cell.lower() not in _EMPTY or (cell and column.role == "time"):
                row.cells.setdefault(column.role, []).append((column, cell))
    return separator, columns, rows


def _are_units(cells: list[str]) -> bool:
    has_unit = any(column_of(cell).unit or ":m" in cell for cell in cells)
    return has_unit and not any(re.match(r"-?\d", cell) or substances_in(cell) for cell in cells)


def _is_split_number(cells: list[str], header: list[str]) -> bool:
    pairs = zip(map(column_of, header), cells[1:], strict=False)
    return any(
        column.role in ("time", *_HOW_MUCH) and re.match(r"\d", after) for column, after in pairs
    )


def _is_cancelled(row: Row, columns: list[Column]) -> bool:
    """Whether a row says that it was not given. If that is unclear, it is refused."""
    if row.says(_YES, "cancelled") or row.says(_NO, "given") or row.says(_NOT_GIVEN, "status"):
        return True
    if any(
        CANCELLED.search(plain(cell))
        for cell in row.texts("status", "cancelled", "given", "drug", *_HOW_MUCH)
    ):
        return True
    if row.says(rf"\W*(?:{CANCELLED.pattern})\W*", "note"):
        return True
    remarks = row.texts("note", "status")
    unclear = [
        cell for cell in remarks if CANCELLED.search(plain(cell)) or _DOUBT.search(plain(cell))
    ]
    if not row.says(_NO, "cancelled"):
        unclear += row.texts("cancelled")
    if any(column.role == "given" for column in columns) and not row.says(
        f"{_YES}|{GIVEN}", "given"
    ):
        unclear.append(row.text("given"))
    if unclear:
        raise InputError(
            f"{unclear[0]!r} leaves it unclear whether this was given. Say given or cancelled in a "
            "column headed status, and nowhere else."
        )
    return False


def _is_title(row: Row, first_dose_line: int) -> bool:
    """Whether a row is a title, a total or another that tells of no dose."""
    if row.says(r"(totals?|sum(me)?|gesamt\w*)\b.*", "time", "date", "drug", "case", "row"):
        return True
    if (
        row.texts(*_HOW_MUCH)
        or (row.text("drug") and row.text("time"))
        or row.says(STOPPED, "status")
    ):
        return False
    if row.line > first_dose_line and row.says(r"(patient|case|subject)\W*\w+", *row.cells):
        raise InputError("Another patient begins here. Give each a table.")
    return True


def _without(
    rows: list[Row], is_left_out: Callable[[Row], bool], why: str, notes: Notes
) -> list[Row]:
    kept: list[Row] = []
    left_out: list[Row] = []
    for row in rows:
        with row.blamed():
            (left_out if is_left_out(row) else kept).append(row)
    if left_out:
        lines = listed([str(row.line) for row in left_out], MOST_LISTED)
        template = "{name}: no dose is read from line {lines} ({why})."
        notes.add("no_dose", template, name=rows[0].file_name, lines=lines, why=why)
    return kept


def _of_case(rows: list[Row], columns: list[Column], code: str, notes: Notes) -> list[Row]:
    """Keep the rows of one patient. No message repeats a cell, which may hold a name."""
    named = [row for row in rows if row.texts("case")]
    name = rows[0].file_name if rows else ""
    own = [row for row in named if same_name(code) in map(same_name, row.texts("case"))]
    if own and len(own) < len(named):
        if unnamed := [row.line for row in rows if not row.texts("case")]:
            raise InputError(f"{name} has several patients, and line {unnamed[0]} names none.")
        template = "{name} has several patients. The rows of {code} are used."
        notes.add("rows_of_case", template, name=name, code=code)
        rows = own
    # Ages or beds that differ show several patients too, as do dates beside times from the start.
    is_by_clock = any(":" in cell for row in rows for cell in row.texts("time"))
    roles = ("case", "trait", "weight", *(() if is_by_clock else ("date",)))
    cells = (pair for row in rows for role in roles for pair in row.cells.get(role, ()))
    cases = {(column, same_name(cell)) for column, cell in cells}
    for column in columns:
        if (count := sum(column == other for other, _ in cases)) > 1:
            raise InputError(
                f"{name} has {count} patients or cases in the column {column.heading!r}. Keep "
                "only this case's rows, or enter its study code as a column headed patient has it. "
                "If they are all one patient's, head the column note."
            )
    if code and named and not own:
        raise InputError(
            f"{name} names a patient other than {code}. If it is this case's table all the same, "
            "head that column note."
        )
    return rows
