"""Reads a table of doses, and queries the rows that look like slips."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from apenmon.core.decoding import read_text
from apenmon.core.messages import InputError
from apenmon.drugs.doses import Dose, modelled_drug, parse_dose, query_slip
from apenmon.drugs.patient import Patient

# Splits a table of doses into rows, and finds which column holds what.


_SEPARATORS = (",", ";", "\t", "|", " ")
_USUAL_ORDER = ("time", "drug", "amount", "unit", "syringe")
# A spreadsheet's error, such as #N/A or ####, is no comment.
_COMMENT = re.compile(r"//|#(?!\s*time|#+$|N/?[AV]$|[A-Z/\d]+[!?]$)")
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


class Row(NamedTuple):
    line: int
    time: str = ""
    drug: str = ""
    amount: str = ""
    unit: str = ""
    syringe: str = ""
    date: str = ""
    end: str = ""


class Layout(NamedTuple):
    rows: list[Row]
    headings: dict[str, str]
    """As written, by the field of `Row` that each one heads."""
    separator: str
    skipped: list[int]
    """The lines that are no dose, such as a total."""


def split_table(text: str, name: str) -> Layout:
    splits = {separator: list(_lines(text, separator)) for separator in _SEPARATORS}
    for separator, lines in splits.items():
        for index, (_, cells) in enumerate(lines):
            columns = _columns(cells, name)
            if {"time", "drug", "amount"} <= columns.keys():
                return _layout(lines[index + 1 :], columns, cells, separator, name)
    for separator, lines in splits.items():
        if lines and 4 <= len(cells := lines[0][1]) <= 5 and _is_headless(cells):
            return _layout(
                lines, dict(zip(_USUAL_ORDER, range(5), strict=True)), [], separator, name
            )
    raise InputError(
        f"{name} is no table of doses. It needs a row that names the columns time_s, drug, amount "
        "and unit."
    )


def _lines(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            tidied = [_tidy(cell) for cell in cells]
            if any(tidied) and not _COMMENT.match(tidied[0]):
                yield reader.line_num, tidied
    except csv.Error as error:
        raise InputError(
            f"The table of doses cannot be read at line {reader.line_num}: {error}."
        ) from None


def _tidy(cell: str) -> str:
    """Without invisible characters, and the marks by which a spreadsheet keeps text as text."""
    cell = " ".join(re.sub("[\u200b-\u200f\ufeff\x00\x1a]", "", cell).split())
    return re.sub(r'^="(.*)"$', r"\1", cell).strip("'").replace("\u2212", "-")


def _columns(cells: list[str], name: str) -> dict[str, int]:
    found: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()))
        field = next((key for key, start in _HEADINGS.items() if re.match(start, words)), None)
        if field is not None:
            found.setdefault(field, []).append(index)
    if {"time", "drug", "amount"} <= found.keys() and len(found["amount"]) > 1:
        both = " and ".join(cells[index] for index in found["amount"])
        raise InputError(f"{name} has amounts under {both}. Put them in one column.")
    return {field: indices[0] for field, indices in found.items()}


def _is_headless(cells: list[str]) -> bool:
    return [bool(re.match(r"-?[.,]?\d", cell)) for cell in cells[:4]] == [True, False, True, False]


def _layout(
    lines: list[tuple[int, list[str]]],
    columns: dict[str, int],
    header: list[str],
    separator: str,
    name: str,
) -> Layout:
    rows, skipped = [], []
    if header and lines and not re.search(r"\d", "".join(lines[0][1])):
        # A second row of headings, with the units.
        header = [
            f"{top} ({unit.strip('()[]')})" if unit else top
            for top, unit in zip_longest(header, lines[0][1], fillvalue="")
        ]
        skipped, lines = [lines[0][0]], lines[1:]
    for number, cells in lines:
        if any(cells[len(header) or len(_USUAL_ORDER) :]) and _is_split_number(cells, columns):
            raise InputError(
                f"{name}, line {number} has more cells than there are columns. If a number has a "
                "decimal comma, put it in quotes or write a point."
            )
        row = Row(number, **{key: "".join(cells[at : at + 1]) for key, at in columns.items()})
        is_total = re.match(r"total|sum", row.time or row.drug, re.IGNORECASE)
        if is_total or not (row.amount or (row.drug and re.match(r"-?\d", row.time))):
            skipped.append(number)
        elif cells != header:
            rows.append(row)
    headings = {key: header[at] for key, at in columns.items()} if header else {"time": "time_s"}
    return Layout(rows, headings, separator, skipped)


def _is_split_number(cells: list[str], columns: dict[str, int]) -> bool:
    after = (cells[columns[key] + 1 : columns[key] + 2] for key in ("time", "amount"))
    return any(re.match(r"\d", "".join(cell)) for cell in after)


# Reads the numbers of one table, in which "1,200" may be 1.2 or 1200.


_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"-?(?:\d*|\d{1,3}(?:[., ']\d{3})+)([.,])\d+")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class NumberStyle:
    """The other numbers in the table say which mark is the decimal one."""

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        plain = (_DECIMAL.fullmatch(cell) for cell in cells if not _AMBIGUOUS.fullmatch(cell))
        self._marks = {match[1] for match in plain if match}
        self._separator = separator

    def plain(self, cell: str) -> str:
        """The number with a decimal point and no grouping. Anything else is left as it is."""
        if ambiguous := _AMBIGUOUS.fullmatch(cell):
            mark = ambiguous[1]
            if self._marks == {mark} or (not self._marks and (mark, self._separator) == (".", ",")):
                return cell.replace(",", ".")
            if len(self._marks) != 1:
                small, large = float(cell.replace(",", ".")), cell.replace(mark, "")
                raise InputError(f"{cell} may be {small:g} or {large}. Write one of those.")
        if grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return cell.replace(",", ".") if _DECIMAL.fullmatch(cell) else cell


# Turns the times of a table of doses into seconds from the start of the recording.


_DAY_S = 86_400
_LEAD_IN_S = 6 * 3600
"""How long before the recording a dose by the clock may be."""
_LIVE_DURATION_S = 3600.0
"""Stands in for the unknown length of a live case, to choose the day of a clock time."""
_UNKNOWN_UNTIL_YEAR = 1985
"""EDF writes 1 January 1985 for a date that it does not know."""
_SECONDS = {"ms": 1e-3, r"s|secs?|seconds?": 1.0, r"mins?|minutes?": 60.0, r"h|hrs?|hours?": 3600.0}
_NUMBER = re.compile(r"([-+]?[\d.,' ]*\d(?:e[-+]?\d+)?) ?([a-z]*)")
_CLOCK = re.compile(
    r"(?:(?P<date>.*?\d),?[ t]+)??(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|[+-]\d\d:?\d\d)?"
)
_DATE_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%b %d %Y")
_SUMMER_TIME = (
    "In this computer's time zone the clocks change during the case, and the table's are taken "
    "not to. If they did, its later times are an hour off: give seconds from the start."
)


class DoseTimes:
    """`started` is the local time of second 0, when that is known."""

    def __init__(
        self, heading: str, style: NumberStyle, started: datetime | None, duration_s: float
    ) -> None:
        self.notes: dict[str, None] = {}
        self._heading = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading).lower()
        self._style, self._started = style, started
        self._latest_s = duration_s + _LEAD_IN_S
        self._duration_s = duration_s if math.isfinite(duration_s) else _LIVE_DURATION_S
        self._is_elapsed = bool(re.search(r"elapsed|since|\bmm?:ss", self._heading)) and not (
            re.search(r"clock|^time\W+hh", self._heading)
        )
        self._last_s = -_LEAD_IN_S

    def prepare(self, cells: Sequence[str]) -> None:
        """Times such as 0:10:00 count from the start, if they fit that way and not by the clock."""
        clocks = [match for cell in cells if (match := _CLOCK.fullmatch(cell.lower()))]
        if self._is_elapsed or not clocks:
            return
        if any(one["date"] or one["half"] or not one["second"] for one in clocks):
            return
        first_s = min(map(_seconds_of_day, clocks))
        by_clock = self._started and 0 <= self._by_clock(first_s) <= self._duration_s
        if not by_clock and first_s < min(3600, self._duration_s) and "clock" not in self._heading:
            self._is_elapsed = True
            self.notes["Its times are taken as the time since the start of the recording."] = None

    def seconds(self, cell: str) -> float:
        text = cell.lower()
        if clock := _CLOCK.fullmatch(text):
            return self._elapsed(clock) if self._is_elapsed else self._clock(clock)
        if (number := _NUMBER.fullmatch(text)) and (scale := self._scale(number[2])):
            plain = self._style.plain(number[1])
            with suppress(ValueError):
                if abs(seconds := float(plain) * scale) < 100 * _DAY_S:
                    return seconds
        raise InputError(
            f"{cell!r} is no time. Give seconds from the start of the recording, such as 600, or a "
            "clock time, such as 08:15:00."
        )

    def _scale(self, unit: str) -> float | None:
        for pattern, scale in _SECONDS.items():
            if re.search(rf"\b({pattern})\b", unit or self._heading):
                return scale
        if unit or re.search(r"clock|uhr|hh", self._heading):
            return None
        self.notes["Its times are taken as seconds. For minutes, head them time_min."] = None
        return 1.0

    def _elapsed(self, clock: re.Match[str]) -> float:
        if clock["second"] or re.search(r"\bhh?:mm", self._heading):
            return _seconds_of_day(clock)
        if re.search(r"\bmm?:ss", self._heading):
            return _seconds_of_day(clock) / 60
        raise InputError(f"{clock[0]} may be hours or minutes. Write h:mm:ss, such as 0:10:00.")

    def _clock(self, clock: re.Match[str]) -> float:
        if self._started is None:
            raise InputError(
                f"{clock[0]} is a clock time, but the recording has no start time. Give seconds "
                "from its start."
            )
        of_day_s = _seconds_of_day(clock)
        if clock["date"] and self._started.year > _UNKNOWN_UNTIL_YEAR:
            moments = (_moment(day, of_day_s, clock["zone"]) for day in _dates(clock["date"]))
            seconds = min(((one - self._started).total_seconds() for one in moments), key=abs)
        elif clock["zone"]:
            raise InputError(f"{clock[0]} has a time zone but no date to go by. Give local time.")
        else:
            seconds = self._by_clock(of_day_s)
            # In a recording of over a day, the order of the rows tells the days apart.
            while seconds < self._last_s - _DAY_S / 2 and seconds + _DAY_S <= self._duration_s:
                seconds += _DAY_S
        if not -_LEAD_IN_S <= seconds <= self._latest_s:
            raise InputError(
                f"{clock[0]} is far from the recording, which starts at "
                f"{self._started:%Y-%m-%d %H:%M:%S}. Check the date and the clock."
            )
        self._last_s = round(seconds)
        if _changes_summer_time(self._started, seconds):
            self.notes[_SUMMER_TIME] = None
        self.notes[f"By the clock, the recording starts at {self._started:%H:%M:%S}."] = None
        return seconds

    def _by_clock(self, of_day_s: float) -> float:
        """On whichever day puts it nearest to the recording."""
        assert self._started is not None
        midnight = datetime.combine(self._started.date(), time())
        seconds = (of_day_s - (self._started - midnight).total_seconds()) % _DAY_S
        return seconds - _DAY_S if seconds > (_DAY_S + self._duration_s) / 2 else seconds


def _seconds_of_day(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = float((clock["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(clock["minute"]) + seconds


def _changes_summer_time(started: datetime, seconds: float) -> bool:
    if started.year <= _UNKNOWN_UNTIL_YEAR:
        return False
    moments = started, started + timedelta(seconds=seconds)
    # A clock time in the hour that is repeated may be meant either way.
    folds = (one.replace(fold=fold) for one in moments for fold in (0, 1))
    return len({one.astimezone().utcoffset() for one in folds}) > 1


def _dates(text: str) -> list[date]:
    """Each way to read the date. The one nearest to the recording is meant."""
    found = []
    for layout in _DATE_FORMATS:
        with suppress(ValueError):
            found.append(datetime.strptime(" ".join(re.findall(r"\w+", text)), layout).date())
    if not found:
        raise InputError(f"{text!r} is no date. Write it as 2024-03-31.")
    return found


def _moment(day: date, of_day_s: float, zone: str | None) -> datetime:
    """In this computer's zone, as a recording's start is."""
    moment = datetime.combine(day, time()) + timedelta(seconds=of_day_s)
    if zone:
        zoned = datetime.fromisoformat(moment.isoformat() + zone.upper())
        return zoned.astimezone().replace(tzinfo=None)
    return moment


# Reads a table of doses, and queries the rows that look like slips.


_MOST_QUERIES = 10
_AMOUNT = re.compile(r"([-+]?[\d.,'’ ]*\d(?:[eE][-+]?\d+)?) ?(.*)")
_UNIT_WITH_SYRINGE = re.compile(
    r"(ml\S*) ?(?:[(\[@]|of |at )? ?([\d.,]+ ?[^)\]]+)[)\]]?", re.IGNORECASE
)
_BRACKETED = re.compile(r"[(\[](.+)[)\]]|(?:^|[_ ])([a-zµμ]+g)[_/ ](?:per[_ ])?ml$", re.IGNORECASE)
_STOPS = ("stop", "stopped", "off")


def read_doses(
    path: Path, patient: Patient, started: datetime | None, duration_s: float
) -> tuple[list[Dose], list[str]]:
    """The doses in order of time, and what to tell the user. The last two are the recording's."""
    layout = split_table(read_text(path), path.name)
    if not layout.rows:
        raise InputError(f"{path.name} has no doses under its headings.")
    amounts = (_split_amount(row.amount)[0] for row in layout.rows)
    style = NumberStyle([*amounts, *(row.time for row in layout.rows)], layout.separator)
    times = DoseTimes(layout.headings["time"], style, started, duration_s)
    times.prepare([row.time for row in layout.rows])
    syringes: dict[str, float] = {}
    by_line: dict[int, Dose] = {}
    for row in layout.rows:
        try:
            time_s = times.seconds(
                f"{row.date} {row.time}".strip() if ":" in row.time else row.time
            )
            by_line[row.line] = _dose(row, time_s, layout, style, syringes)
        except InputError as error:
            raise InputError(f"{path.name}, line {row.line}: {error}") from None
    by_line = dict(sorted(by_line.items(), key=lambda item: item[1].time_s))
    doses = list(by_line.values())
    if doses[0].time_s > duration_s:
        raise InputError(
            f"{path.name} starts at second {doses[0].time_s:g}, after the recording has ended at "
            f"second {duration_s:g}. Give its times as seconds from the start of the recording."
        )
    lines = [" ".join([f"Doses: {len(doses)} from {path.name}.", *times.notes])]
    if others := dict.fromkeys(dose.drug for dose in doses if dose.is_only_event):
        lines.append(f"Kept as events, and not modelled: {', '.join(others)}.")
    if layout.skipped:
        numbers = ", ".join(map(str, layout.skipped[:_MOST_QUERIES]))
        lines.append(f"{path.name}: no dose is read from line {numbers}.")
    queries = [f"{path.name}, line {line}: {text}" for line, text in _queries(by_line, patient)]
    if len(queries) > _MOST_QUERIES:
        queries[_MOST_QUERIES:] = [f"{len(queries) - _MOST_QUERIES} more doses look like slips."]
    return doses, lines + queries


def _dose(
    row: Row, time_s: float, layout: Layout, style: NumberStyle, syringes: dict[str, float]
) -> Dose:
    """`syringes` has each drug's last syringe in mg/ml, which holds until another is named."""
    drug = modelled_drug(row.drug)
    if drug and row.end:
        raise InputError(
            f"The column {layout.headings['end']} is not read. A rate holds until the next: end "
            "it with a row that has a rate of 0."
        )
    if drug and row.amount.lower() in _STOPS:
        return parse_dose(time_s, drug, 0.0, "mg/h")
    amount, attached = _split_amount(row.amount)
    if drug and attached and row.unit and attached.lower() != row.unit.lower():
        raise InputError(f"{row.amount!r} is in {row.unit!r}. Give one unit.")
    unit, syringe = row.unit or attached or _unit_in(layout.headings.get("amount", "")), row.syringe
    if combined := _UNIT_WITH_SYRINGE.fullmatch(unit):
        unit, syringe = combined.groups()
    elif re.fullmatch(r"[\d.,]+", syringe):
        syringe = f"{syringe} {_unit_in(layout.headings.get('syringe', ''))}"
    if drug and not syringe and drug in syringes and not re.search(r"\d", row.drug):
        syringe = f"{syringes[drug]} mg/ml"
    try:
        dose = parse_dose(time_s, row.drug, style.plain(amount), unit, syringe)
    except InputError:
        if drug or not row.drug or row.unit == "%":
            raise
        # Another drug is only an event, so "1 ampoule" or no amount at all will do.
        return Dose(time_s, f"{row.drug} {row.amount}".strip(), float("nan"), row.unit)
    if dose.syringe_mg_ml and dose.amount:
        syringes[dose.drug] = dose.syringe_mg_ml
    return replace(dose, time_s=round(time_s, 3))


def _split_amount(cell: str) -> tuple[str, str]:
    match = _AMOUNT.fullmatch(cell)
    return (match[1].removeprefix("+"), match[2]) if match else (cell, "")


def _unit_in(heading: str) -> str:
    """The unit in a heading such as "Dose (mg)" or "syringe_mg_ml"."""
    match = _BRACKETED.search(heading)
    return (match[1] or f"{match[2]}/ml") if match else ""


def _queries(by_line: dict[int, Dose], patient: Patient) -> list[tuple[int, str]]:
    found, seen = [], set()
    next_rate_s: dict[str, float] = {}
    for line, dose in reversed(by_line.items()):
        ends_s = next_rate_s.get(dose.drug) if dose.is_rate else None
        text = query_slip(dose, patient, held_s=None if ends_s is None else ends_s - dose.time_s)
        if dose in seen and dose.is_modelled and not dose.is_rate:
            text = f"The bolus of {dose} is listed twice, and counts twice. Was it given twice?"
        elif dose.is_modelled and ends_s == dose.time_s:
            text = f"The rate of {dose} is replaced at the same moment. Is its time right?"
        found += [(line, text)] if text else []
        seen.add(dose)
        next_rate_s |= {dose.drug: dose.time_s} if dose.is_rate else {}
    return sorted(found)
