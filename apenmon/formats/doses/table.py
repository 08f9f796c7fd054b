"""Reads a table of doses, and queries the rows that look like slips."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from apenmon.core.decoding import read_text
from apenmon.core.messages import InputError
from apenmon.drugs.doses import Dose, modelled_drug, parse_dose, query_slip
from apenmon.drugs.patient import Patient
from apenmon.formats.doses.layout import Layout, Row, split_table
from apenmon.formats.doses.numbers import NumberStyle
from apenmon.formats.doses.times import DoseTimes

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
