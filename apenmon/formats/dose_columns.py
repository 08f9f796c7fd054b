"""What each column of a table of doses holds. A heading must be understood whole, or is refused."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from apenmon.core.messages import InputError
from apenmon.core.time_format import seconds_per
from apenmon.drugs.doses import is_concentration_unit, is_rate_unit, parse_syringe, parse_unit
from apenmon.drugs.formulary import plain
from apenmon.formats.labels import split_camel_case

AMOUNTS = ("amount", "bolus", "rate")
HOW_MUCH = (*AMOUNTS, "target")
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


def required_name(heading: str) -> str | None:
    """Say roughly what a heading names, to find the row of headings even if one is refused."""
    first_word = re.split(r"[\W_]", split_camel_case(heading))[0]
    role = column_of(heading).role or column_of(first_word).role
    return "amount" if role in HOW_MUCH else {"name": "drug"}.get(role, role) or None


def find_columns(header: list[str], rows: list[list[str]], name: str) -> list[Column]:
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
    roles = {"amount" if role in HOW_MUCH else role for role, _ in seen}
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
