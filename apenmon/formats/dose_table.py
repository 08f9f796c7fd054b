"""Reads a table of doses, and queries the rows that look like slips."""

import math
import re
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from apenmon.core.messages import InputError, Message, about, joined
from apenmon.core.numbers import decimal_mark, parse_cell, split_number
from apenmon.core.time_format import (
    DAY_S,
    Stamp,
    hours_or_minutes,
    local_time,
    names_minutes_first,
    parse_stamp,
    seconds_by_clock,
    seconds_per,
)
from apenmon.drugs.doses import Dose, parse_dose, query_slip
from apenmon.drugs.formulary import modelled_drug
from apenmon.drugs.patient import Patient
from apenmon.formats.labels import split_camel_case, words
from apenmon.formats.text.cells import Notes
from apenmon.formats.text.layout import read_named_table

_USUAL_ORDER = ("time", "drug", "amount", "unit", "syringe")
# A dose may be commented out. A spreadsheet's error, such as #N/A or ####, is no comment.
_COMMENT = re.compile(r"#(?!#+$|N/?[AV]$|[A-Z/\d]+[!?]$)")
# A heading must start with one of these, and the first that fits decides.
_HEADINGS = {
    "syringe": r"syringe|conc|konz|strength|dilution|(m|u|µ|mc)g (per )?ml$",
    "unit": r"((dose|amount|rate) )?(units?|uom|einheit|unit[eé])\b",
    "end": r"(end|stop|until)( time\w*)?( s| min)?$|duration|dauer",
    "date": r"(date|datum|day)$",
    "time": r"(start |date ?)?time|t\b|clock|elapsed|onset|start\b|sec|min|(uhr)?zeit|heure",
    "amount": r"(drug )?(amount|dos(e|is|age)|value|quantity|qty|rate|menge)\b",
    "drug": r"drug|medi[ck]|agent|substan|name$",
}
_LEAD_IN_S = 6 * 3600
"""How long before the recording a dose by the clock may be."""
_LIVE_DURATION_S = 3600.0
"""Stands in for the unknown length of a live case, to choose the day of a clock time."""
_UNKNOWN_UNTIL_YEAR = 1985
"""EDF writes 1 January 1985 for a date that it does not know."""
_MOST_QUERIES = 10
_UNIT_WITH_SYRINGE = re.compile(
    r"(ml\S*) ?(?:[(\[@]|of |at )? ?([\d.,]+ ?[^)\]]+)[)\]]?", re.IGNORECASE
)
_BRACKETED = re.compile(r"[(\[](.+)[)\]]|(?:^|[_ ])([a-zµμ]+g)[_/ ](?:per[_ ])?ml$", re.IGNORECASE)
_STOPS = ("stop", "stopped", "off")


class _Row(NamedTuple):
    line: int
    time: str = ""
    drug: str = ""
    amount: str = ""
    unit: str = ""
    syringe: str = ""
    date: str = ""
    end: str = ""


class _DoseRows(NamedTuple):
    rows: list[_Row]
    headings: dict[str, str]
    """As written, by the field of `_Row` that each one heads."""
    decimal: str | None
    skipped: list[int]
    """The lines that are no dose, such as a total."""


def read_doses(
    path: Path, patient: Patient, started: datetime | None, duration_s: float
) -> tuple[list[Dose], list[Message]]:
    """Read the doses in order of time, and what to tell the user. A slip is a warning.

    `started` and `duration_s` are the recording's.
    """
    table = _read_rows(path)
    times = _DoseTimes(table, started, duration_s)
    syringes: dict[str, float] = {}
    by_line: dict[int, Dose] = {}
    for row in table.rows:
        try:
            by_line[row.line] = _dose(row, times.seconds(row), table, syringes)
        except InputError as error:
            raise error.about(f"{path.name}, line {row.line}") from None
    by_line = dict(sorted(by_line.items(), key=lambda item: item[1].time_s))
    doses = list(by_line.values())
    if doses[0].time_s > duration_s:
        raise InputError(
            f"{path.name} starts at second {doses[0].time_s:g}, after the recording has ended at "
            f"second {duration_s:g}. Give its times as seconds from the start of the recording."
        )
    count = Message("doses", "Doses: {count} from {name}.", count=len(doses), name=path.name)
    notes = Notes([joined([count, *dict.fromkeys(times.notes)])])
    if others := ", ".join(dict.fromkeys(dose.drug for dose in doses if dose.is_only_event)):
        notes.add("not_modelled", "Kept as events, and not modelled: {drugs}.", drugs=others)
    if skipped := ", ".join(map(str, table.skipped[:_MOST_QUERIES])):
        notes.add(
            "no_dose", "{name}: no dose is read from line {lines}.", name=path.name, lines=skipped
        )
    queries = [
        about(f"{path.name}, line {line}", query) for line, query in _queries(by_line, patient)
    ]
    if (more := len(queries) - _MOST_QUERIES) > 0:
        queries[_MOST_QUERIES:] = [
            Message("more", "{more} more doses look like slips.", severity="warning", more=more)
        ]
    return doses, notes + queries


def _read_rows(path: Path) -> _DoseRows:
    """Read the table, and find which column holds what."""
    separator, header, lines = read_named_table(path, _field_of, ("time", "drug", "amount"))
    lines = [
        (number, [" ".join(cell.split()).strip("'").replace("−", "-") for cell in cells])
        for number, cells in lines
        if not _COMMENT.match(cells[0])
    ]
    columns = _columns(header, lines[0][1] if lines else [], path.name)
    rows, skipped = [], []
    if header and lines and not re.search(r"\d", "".join(lines[0][1])):
        # A second row of headings, with the units.
        number, units = lines.pop(0)
        header = [
            f"{top} ({unit.strip('()[]')})" if unit else top
            for top, unit in zip_longest(header, units, fillvalue="")
        ]
        skipped.append(number)
    for number, cells in lines:
        if any(cells[len(header) or len(_USUAL_ORDER) :]) and _is_split_number(cells, columns):
            raise InputError(
                f"{path.name}, line {number} has more cells than there are columns. If a number "
                "has a decimal comma, put it in quotes or write a point."
            )
        row = _Row(number, **{key: "".join(cells[at : at + 1]) for key, at in columns.items()})
        is_total = re.match(r"total|sum", row.time or row.drug, re.IGNORECASE)
        if is_total or not (row.amount or (row.drug and re.match(r"-?\d", row.time))):
            skipped.append(number)
        else:
            rows.append(row)
    if not rows:
        raise InputError(f"{path.name} has no doses under its headings.")
    headings = {key: header[at] for key, at in columns.items()} if header else {"time": "time_s"}
    numbers = [row.amount for row in rows] + [row.time for row in rows if ":" not in row.time]
    return _DoseRows(rows, headings, decimal_mark(numbers, separator), skipped)


def _field_of(heading: str) -> str | None:
    text = " ".join(re.findall(r"[^\W_]+", split_camel_case(heading).lower()))
    return next((key for key, start in _HEADINGS.items() if re.match(start, text)), None)


def _columns(header: list[str], first_row: list[str], name: str) -> dict[str, int]:
    """Find each field's column. Without a header, the columns must be in the usual order."""
    if not header:
        are_numbers = [bool(re.match(r"-?[.,]?\d", cell)) for cell in first_row[:4]]
        if len(first_row) > len(_USUAL_ORDER) or are_numbers != [True, False, True, False]:
            raise InputError(
                f"{name} is no table of doses. It needs a row that names the columns time_s, "
                "drug, amount and unit."
            )
        return {key: at for at, key in enumerate(_USUAL_ORDER)}
    fields = list(map(_field_of, header))
    if fields.count("amount") > 1:
        both = " and ".join(cell for cell in header if _field_of(cell) == "amount")
        raise InputError(f"{name} has amounts under {both}. Put them in one column.")
    return {key: fields.index(key) for key in fields if key}


def _is_split_number(cells: list[str], columns: dict[str, int]) -> bool:
    after = (cells[columns[key] + 1 : columns[key] + 2] for key in ("time", "amount"))
    return any(re.match(r"\d", "".join(cell)) for cell in after)


def _dose(row: _Row, time_s: float, table: _DoseRows, syringes: dict[str, float]) -> Dose:
    """Make a row's dose. `syringes` has each drug's last mg/ml, which holds until the next."""
    drug = modelled_drug(row.drug)
    if drug and row.end:
        raise InputError(
            f"The column {table.headings['end']} is not read. A rate holds until the next: end "
            "it with a row that has a rate of 0."
        )
    if drug and row.amount.lower() in _STOPS:
        return parse_dose(time_s, drug, 0.0, "mg/h")
    amount, attached = split_number(row.amount)
    if drug and attached and row.unit and attached.casefold() != row.unit.casefold():
        raise InputError(f"{row.amount!r} is in {row.unit!r}. Give one unit.")
    unit, syringe = row.unit or attached or _unit_in(table.headings.get("amount", "")), row.syringe
    if combined := _UNIT_WITH_SYRINGE.fullmatch(unit):
        unit, syringe = combined.groups()
    elif re.fullmatch(r"[\d.,]+", syringe):
        syringe = f"{syringe} {_unit_in(table.headings.get('syringe', ''))}"
    if drug and not syringe and drug in syringes and not re.search(r"\d", row.drug):
        syringe = f"{syringes[drug]} mg/ml"
    try:
        number = parse_cell(amount, table.decimal)
        dose = parse_dose(time_s, row.drug, amount if math.isnan(number) else number, unit, syringe)
    except InputError:
        if drug or not row.drug or row.unit == "%":
            raise
        # Another drug is only an event, so "1 ampoule" or no amount at all will do.
        return Dose(time_s, f"{row.drug} {row.amount}".strip(), float("nan"), row.unit)
    if dose.syringe_mg_ml and dose.amount:
        syringes[dose.drug] = dose.syringe_mg_ml
    return replace(dose, time_s=round(time_s, 3))


def _unit_in(heading: str) -> str:
    """Find the unit in a heading such as "Dose (mg)" or "syringe_mg_ml"."""
    match = _BRACKETED.search(heading)
    return (match[1] or f"{match[2]}/ml") if match else ""


def _queries(by_line: dict[int, Dose], patient: Patient) -> list[tuple[int, Message]]:
    """Find the doses that look like slips, each with its line."""
    found, seen = {}, set()
    next_rate_s: dict[str, float] = {}
    for line, dose in reversed(by_line.items()):
        ends_s = next_rate_s.get(dose.drug) if dose.is_rate else None
        query = query_slip(dose, patient, held_s=None if ends_s is None else ends_s - dose.time_s)
        if dose in seen and dose.is_modelled and not dose.is_rate:
            query = Message(
                "bolus_twice",
                "The bolus of {dose} is listed twice, and counts twice. Was it given twice?",
                severity="warning",
                dose=dose,
            )
        elif dose.is_modelled and ends_s == dose.time_s:
            query = Message(
                "rate_replaced",
                "The rate of {dose} is replaced at the same moment. Is its time right?",
                severity="warning",
                dose=dose,
            )
        if query:
            found[line] = query
        seen.add(dose)
        next_rate_s |= {dose.drug: dose.time_s} if dose.is_rate else {}
    return sorted(found.items())


class _DoseTimes:
    """Turns a table's times into seconds from the start of the recording.

    `started` is the local time of second 0, when that is known.
    """

    def __init__(self, table: _DoseRows, started: datetime | None, duration_s: float) -> None:
        self.notes = Notes()
        """With repeats."""
        self._heading = heading = split_camel_case(table.headings["time"]).replace("_", " ").lower()
        self._decimal, self._started = table.decimal, started
        self._latest_s = duration_s + _LEAD_IN_S
        self._duration_s = duration_s if math.isfinite(duration_s) else _LIVE_DURATION_S
        self._last_s = -_LEAD_IN_S
        self._is_elapsed = bool(re.search(r"elapsed|since|\bmm?:ss", heading)) and not (
            re.search(r"clock|^time\W+hh", heading)
        )
        if not self._is_elapsed and self._fit_as_elapsed([row.time for row in table.rows]):
            self._is_elapsed = True
            self.notes.add(
                "time_unit", "Its times are taken as the time since the start of the recording."
            )

    def seconds(self, row: _Row) -> float:
        cell = f"{row.date} {row.time}".strip() if ":" in row.time else row.time
        stamp = parse_stamp(cell, minutes_first=names_minutes_first(self._heading))
        if stamp and stamp.clock_s is not None:
            if self._is_elapsed:
                if not stamp.has_seconds and not re.search(r"\bhh?:mm", self._heading):
                    raise hours_or_minutes(cell)
                return stamp.clock_s
            if _is_time_of_day(cell, stamp):
                return self._clock(cell, stamp, stamp.clock_s)
        number, unit = split_number(cell)
        if abs(seconds := parse_cell(number, self._decimal) * self._unit_s(unit)) < 100 * DAY_S:
            return seconds
        raise InputError(
            f"{cell!r} is no time. Give seconds from the start of the recording, such as 600, or a "
            "clock time, such as 08:15:00 or 2024-03-31 08:15:00."
        )

    def _fit_as_elapsed(self, cells: list[str]) -> bool:
        """Whether times such as 0:10:00 fit the recording from its start, and not by the clock."""
        stamps = {cell: stamp for cell in cells if ":" in cell and (stamp := parse_stamp(cell))}
        if not stamps or "clock" in self._heading:
            return False
        if not all(cell.count(":") > 1 and stamp.may_be_elapsed for cell, stamp in stamps.items()):
            return False
        first_s = min(stamp.clock_s or 0.0 for stamp in stamps.values())
        by_clock = self._started and 0 <= self._by_clock(first_s, self._started) <= self._duration_s
        return not by_clock and first_s < min(3600, self._duration_s)

    def _unit_s(self, unit: str) -> float:
        """Find the seconds in the unit beside a number, or else in the heading. NaN for none."""
        if stated := list(filter(None, map(seconds_per, words(unit or self._heading).split()))):
            return min(stated) if not unit or seconds_per(unit) else math.nan
        if unit or re.search(r"clock|uhr|hh", self._heading):
            return math.nan
        self.notes.add(
            "time_unit", "Its times are taken as seconds. For minutes, head them time_min."
        )
        return 1.0

    def _clock(self, cell: str, stamp: Stamp, clock_s: float) -> float:
        if (started := self._started) is None:
            raise InputError(
                f"{cell} is a clock time, but the recording has no start time. Give seconds from "
                "its start."
            )
        if stamp.dates and started.year > _UNKNOWN_UNTIL_YEAR:
            # Of the ways to read a date, the one nearest to the recording is meant.
            utc_s, is_zoned = clock_s - (stamp.zone_s or 0), stamp.zone_s is not None
            moments = (local_time(day, utc_s, is_utc=is_zoned) for day in stamp.dates.values())
            seconds = min(((moment - started).total_seconds() for moment in moments), key=abs)
        elif stamp.zone_s is not None:
            raise InputError(f"{cell} has a time zone but no date to go by. Give local time.")
        else:
            seconds = self._by_clock(clock_s, started)
            # In a recording of over a day, the order of the rows tells the days apart.
            while seconds < self._last_s - DAY_S / 2 and seconds + DAY_S <= self._duration_s:
                seconds += DAY_S
        if not -_LEAD_IN_S <= seconds <= self._latest_s:
            raise InputError(
                f"{cell} is far from the recording, which starts at {started:%Y-%m-%d %H:%M:%S}. "
                "Check the date and the clock."
            )
        self._last_s = round(seconds)
        if _changes_summer_time(started, seconds):
            self.notes.add(
                "summer_time",
                "In this computer's time zone the clocks change during the case, and the table's "
                "are taken not to. If they did, its later times are an hour off: give seconds from "
                "the start.",
            )
        self.notes.add(
            "by_clock", "By the clock, the recording starts at {started:%H:%M:%S}.", started=started
        )
        return seconds

    def _by_clock(self, clock_s: float, started: datetime) -> float:
        """Place a time of day on whichever day puts it nearest to the recording's first."""
        return seconds_by_clock(clock_s, started, min(self._duration_s, DAY_S) / 2)


def _is_time_of_day(cell: str, stamp: Stamp) -> bool:
    """Whether a stamp has its hour. A spreadsheet may show 08:15:30 as 15:30.0."""
    lacks_hour = stamp.has_seconds and cell.count(":") == 1
    return not lacks_hour and (stamp.clock_s or 0.0) < 2 * DAY_S


def _changes_summer_time(started: datetime, seconds: float) -> bool:
    if started.year <= _UNKNOWN_UNTIL_YEAR:
        return False
    moments = started, started + timedelta(seconds=seconds)
    # A clock time in the hour that is repeated may be meant either way.
    folds = (one.replace(fold=fold) for one in moments for fold in (0, 1))
    return len({one.astimezone().utcoffset() for one in folds}) > 1
