"""Reads a table of doses. Each row is used, left out with a note, or refused by its line."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from apenmon.core.messages import InputError, Message, Notes, about, errors_about, joined
from apenmon.core.numbers import parse_cell, split_number
from apenmon.core.time_format import parse_duration
from apenmon.drugs.doses import (
    BOLUS_S,
    DRUGS,
    Dose,
    Site,
    is_concentration_unit,
    is_rate_unit,
    n2o_percent,
    one_strength,
    parse_dose,
    parse_unit,
    query_slip,
    strengths_in,
)
from apenmon.drugs.formulary import modelled_drug, names_no_drug, plain, substances_in
from apenmon.drugs.patient import Patient
from apenmon.formats.dose_rows import (
    AMOUNTS,
    GIVEN,
    MOST_LISTED,
    STOPPED,
    Column,
    Row,
    read_dose_rows,
)
from apenmon.formats.dose_times import DoseTimes, only_reading, settle_by_order, with_date
from apenmon.formats.labels import split_camel_case

_UNIT_WITH_SYRINGE = re.compile(
    r"(ml\S*) ?(?:[(\[@]|of |at )? ?([\d.,]+ ?[^)\]]+)[)\]]?", re.IGNORECASE
)
_INTRAVENOUS = r".*\b(i\.? ?v|ivp|intraven\w+|venous|cvc|picc)\b.*"
# A column headed so holds free text, such as the class of the drug.
_FREE_TEXT = re.compile(r"event$|type|kind|mode|tci|site", re.IGNORECASE)
_ABOUT_SYRINGE = r"[\d.,]+ ?%|.*(syringe|spritze|strength|propofol|remi|g ?/ ?ml).*"
_SITES: dict[Site, str] = {"effect": "effect( ?site)?|ce ?t?", "plasma": "plasma|cp ?t?"}
_NO_TARGET = re.compile(
    r"\b(measur\w*|gemessen|observed|sampl\w+|assay\w*|lab|serum|arterial|venous|predicted"
    r"|calculated|estimated|strength|dilut\w+)\b|^(blood )?(level|conc\w*|blood|syringe)$"
)
_ZERO = re.compile(r"0+([.,]0*)?")
_Amount = tuple[Column, str, list[str]]
"""A cell's number, with its column and every unit that is stated for it."""
_ROUNDING = 0.05
"""How far two figures for one dose may differ, as a share of it."""
_MINUTE_S = 60.0
"""How far two times for one moment may differ, as a chart may give only the minute."""


def read_doses(
    path: Path,
    patient: Patient,
    started: datetime | None,
    duration_s: float,
    *,
    code: str = "",
    propofol_model: str = "",
) -> tuple[list[Dose], list[Message]]:
    """Read the doses in order of time, and what to tell the user. A slip is a warning.

    `started` and `duration_s` are the recording's. The case's `code` picks its rows, if the table
    has several patients. A target that names a model other than `propofol_model` is refused.
    """
    table = _Table(path, patient, code, propofol_model)
    lined = table.doses(started, duration_s)
    doses = [dose for _, dose in lined]
    if doses[0].time_s > duration_s:
        raise InputError(
            f"{path.name} starts at second {doses[0].time_s:g}, after the recording has ended at "
            f"second {duration_s:g}. Give its times as seconds from the start of the recording."
        )
    count = Message("doses", "Doses: {count} from {name}.", count=len(doses), name=path.name)
    notes = Notes([joined([count, *table.time_notes])])
    if others := ", ".join(dict.fromkeys(dose.drug for dose in doses if dose.is_only_event)):
        notes.add("not_modelled", "Kept as events, and not modelled: {drugs}.", drugs=others)
    queries = [
        about(f"{path.name}, line {line}", query) for line, query in _queries(lined, patient)
    ]
    if (more := len(queries) - MOST_LISTED) > 0:
        queries[MOST_LISTED:] = [
            Message("more", "{more} more doses look like slips.", severity="warning", more=more)
        ]
    return doses, notes + table.notes + queries


class _Table:
    """The rows of one case that were given, and their reading as doses."""

    def __init__(self, path: Path, patient: Patient, code: str, propofol_model: str) -> None:
        self._columns, self._rows, self._decimal, self.notes = read_dose_rows(path, code)
        self.time_notes = Notes()
        self._name, self._weight_kg = path.name, patient.weight_kg
        self._propofol_model = propofol_model
        self._syringes: dict[tuple[str, bool], float] = {}
        """The last mg/ml by drug, for boluses and for rates. It holds until the next."""
        self._logged = {
            modelled_drug(row.text("drug"))
            for row in self._rows
            if _has_target(row) and any(map(_is_rate, filter(_is_not_zero, _amounts(row))))
        }
        """The drugs with a pump's log, whose rates tell what it gave for its targets."""
        self._running_targets: dict[str, float] = {}

    def doses(self, started: datetime | None, duration_s: float) -> list[tuple[int, Dose]]:
        """Make the doses, each with its line, in order of time."""
        starts = self._starts(started, duration_s)
        ends = self._ends(starts, started, duration_s)
        rates, others = [], []
        for row in sorted(self._rows, key=lambda row: starts[row.line]):
            with row.blamed():
                for dose in self._doses_in(row, starts[row.line], ends.get(row.line)):
                    if (dose.is_modelled and dose.is_rate) or n2o_percent(dose) is not None:
                        rates.append((row, dose))
                    else:
                        others.append((row.line, dose))
        return sorted([*others, *self._one_infusion(rates, ends)], key=lambda pair: pair[1].time_s)

    def _times(
        self, column: Column, started: datetime | None, duration_s: float, heading: str
    ) -> dict[int, list[float]]:
        """Read a column of times by line, in the way that `heading` says."""
        cells = {}
        for row in self._rows:
            cell = dict(row.cells.get(column.role, ())).get(column, "")
            is_clock = column.role == "time" and re.match(r"\d+:", cell)
            cells[row.line] = with_date(row.text("date"), cell) if is_clock else cell
        with errors_about(self._name):
            times = DoseTimes(heading, [*cells.values()], self._decimal, started, duration_s)
        found = {}
        for row in self._rows:
            if cells[row.line] or column.role == "time":
                with row.blamed():
                    found[row.line] = times.seconds(cells[row.line])
        self.time_notes += [note for note in times.notes.values() if note not in self.time_notes]
        return found

    @property
    def _time_columns(self) -> list[Column]:
        """Those that state their unit come first, as they need no clock."""
        columns = (column for column in self._columns if column.role == "time")
        return sorted(columns, key=lambda column: (not column.unit, column.heading))

    def _starts(self, started: datetime | None, duration_s: float) -> dict[int, float]:
        """Find each line's time. A second column of times must agree, if it can be read."""
        first, *others = self._time_columns
        readings = self._times(first, started, duration_s, first.heading)
        checks = {}
        for other in others:
            with suppress(InputError):
                checks[other.heading] = self._times(other, started, duration_s, other.heading)
        starts = {}
        for row, times in zip(self._rows, settle_by_order([*readings.values()]), strict=True):
            with row.blamed():
                starts[row.line] = time_s = only_reading(times, row.text("time"))
                for heading, check in checks.items():
                    if all(abs(other_s - time_s) > _MINUTE_S for other_s in check[row.line]):
                        raise InputError(
                            f"{first.heading!r} and {heading!r} give different times. Keep one."
                        )
        return starts

    def _ends(
        self, starts: dict[int, float], started: datetime | None, duration_s: float
    ) -> dict[int, float]:
        """Find the end of each line that gives one, or a duration."""
        readings, ends = {}, {}
        for column in self._columns:
            if column.role == "end":
                heading = column.heading if column.unit else self._time_columns[0].heading
                readings = self._times(column, started, duration_s, heading)
        for row in self._rows:
            start_s = starts[row.line]
            with row.blamed():
                found = readings.get(row.line)
                if not found and row.text("duration"):
                    found = [start_s + _duration_s(*row.cells["duration"][0])]
                if found and max(found) < start_s:
                    raise InputError("It ends before it starts.")
                if found:
                    later = [end_s for end_s in found if end_s >= start_s]
                    ends[row.line] = only_reading(later, row.text("end"))
        return ends

    def _doses_in(self, row: Row, time_s: float, end_s: float | None) -> list[Dose]:
        """Make a row's bolus, or rate, or both."""
        drug = modelled_drug(row.text("drug"))
        amounts = self._counted(row, drug)
        if substances_in(row.text("drug")):
            _check_words(row, "status", f"{GIVEN}|{STOPPED}", "Write given, stopped or cancelled.")
        if drug is None:
            if row.text("drug") and amounts and names_no_drug(row.text("drug")):
                raise InputError(f"{row.text('drug')!r} names no drug. Name it on every row.")
            stated = [(amount, "".join(units[:1])) for _, amount, units in amounts]
            return [self._other_dose(row, time_s, *pair) for pair in stated or [("", "")]]
        _check_words(row, "route", _INTRAVENOUS, f"Only IV {drug} is modelled.")
        is_stopped = row.says(STOPPED, "status") and end_s is None
        if not amounts and is_stopped:
            self._running_targets[drug] = 0.0
            return [parse_dose(time_s, drug, 0.0, "mg/h")]
        if not amounts:
            raise InputError("The amount is missing.")
        found = {
            column: self._modelled_dose(row, time_s, column, amount, units)
            for column, amount, units in amounts
        }
        doses = self._one_of_each_kind(found)
        if row.text("volume") and doses[-1].is_rate:
            raise InputError("Beside a rate, a volume may be a bolus or a total. Head it so.")
        for dose in doses:
            if is_stopped and dose.amount:
                raise InputError(
                    f"It says both {dose} and that it stopped. Give a stop a rate of 0."
                )
            if dose.is_rate == doses[-1].is_rate:
                _check_kind(row, dose, (end_s or time_s) - time_s)
            self._check_weight(row, dose)
        if (last := doses[-1]).is_rate:
            before = self._running_targets.get(drug, 0.0)
            if last.is_target and len(doses) > 1 and not 0 < last.amount <= before:
                raise InputError(
                    "Beside a target that starts, rises or stops, it is unclear whether a bolus "
                    "was given by hand. If it was, give it a row of its own, with no target."
                )
            self._running_targets[drug] = last.amount if last.is_target and not end_s else 0.0
        return doses

    def _counted(self, row: Row, drug: str | None) -> list[_Amount]:
        """List a row's amounts and its target, unless the pump's rates make that needless."""
        amounts = _amounts(row)
        if drug is None or drug in self._logged or not row.text("target"):
            return amounts or _targets(row, row.text("unit"))
        # Some fill every empty cell with 0. A rate of 0 may be a stop, so it stays.
        amounts = [amount for amount in amounts if _is_rate(amount) or _is_not_zero(amount)]
        may_stop = self._running_targets.get(drug) and not any(map(_is_rate, amounts))
        if amounts and not (_has_target(row) or may_stop):
            return amounts
        return amounts + _targets(row, "" if amounts else row.text("unit"))

    def _modelled_dose(
        self, row: Row, time_s: float, column: Column, amount: str, units: list[str]
    ) -> Dose:
        name = row.text("drug")
        if re.fullmatch(STOPPED, amount.lower()):
            return parse_dose(time_s, name, 0.0, "mg/h")
        number = parse_cell(amount, self._decimal)
        if number == 0 and column.role == "rate" and not units:
            return parse_dose(time_s, name, 0.0, "mg/h")
        combined = [_UNIT_WITH_SYRINGE.fullmatch(unit) for unit in units]
        plain_units = {parse_unit(_without_syringe(unit)) for unit in units}
        if len(plain_units) > 1:
            raise InputError(
                f"{amount} is in both {' and '.join(sorted(plain_units))}. Give one unit."
            )
        drug = str(modelled_drug(name))
        unit = "".join(plain_units) or (DRUGS[drug].unit if column.role == "target" else "")
        kind = (
            "target" if is_concentration_unit(unit) else "rate" if is_rate_unit(unit) else "bolus"
        )
        if unit and column.role not in ("amount", kind):
            raise InputError(
                f"{unit} is not a unit of a {column.role}, as under {column.heading!r}."
            )
        stated = [*strengths_in(name), *(both[2] for both in combined if both), _syringe(row)]
        notes = (note for note in row.texts("note") if re.fullmatch(_ABOUT_SYRINGE, plain(note)))
        stated += (strength for note in notes for strength in strengths_in(note))
        key = drug, kind != "bolus"
        mg_ml = one_strength(stated) if unit.startswith("ml") or kind == "target" else None
        if mg_ml:
            self._syringes[key] = mg_ml
        elif not re.search(r"\d", name):
            mg_ml = self._syringes.get(key) or self._syringes.get((key[0], not key[1]))
        syringe = f"{mg_ml:.12f} mg/ml" if mg_ml else ""
        dose = parse_dose(
            time_s, name, amount if math.isnan(number) else f"{number:.12f}", unit, syringe
        )
        return self._aimed(dose, row, column) if dose.is_target else dose

    def _aimed(self, target: Dose, row: Row, column: Column) -> Dose:
        """Give a target the site that its row names. Refuse one that may be something else."""
        remarks = [_words(cell) for cell in row.texts("note", "harmless")]
        labels = [_words(split_camel_case(column.heading))]
        labels += map(_words, row.texts("drug", "status"))
        if doubt := next(filter(_NO_TARGET.search, labels + remarks), None):
            raise InputError(
                f"{doubt!r} leaves it unclear whether {target.amount:g} {target.unit} is a pump's "
                "target. A table of doses takes no measured concentration, and a syringe's "
                "strength goes in a column headed syringe."
            )
        named = set(re.findall("marsh|schnider|eleveld", " ".join(labels + remarks)))
        model = self._propofol_model.partition("-")[0]
        if model and target.drug == "propofol" and named - {model}:
            raise InputError.of(
                "other_pump_model",
                "The target is for {named}, but the case's model is {model}. Choose the pump's "
                "with {--propofol-model}.",
                named=min(named - {model}).capitalize(),
                model=model.capitalize(),
            )
        sites = [
            site
            for site, words in _SITES.items()
            if any(re.search(rf"\b({words})\b", label) for label in labels)
            or any(re.search(rf"^({words})$|\b({words}) (targ|mode|tci)", text) for text in remarks)
        ]
        if len(sites) > 1:
            raise InputError("The target is said to be for both plasma and the effect site.")
        return replace(target, site=sites[0] if sites else None)

    def _other_dose(self, row: Row, time_s: float, amount: str, unit: str) -> Dose:
        name = row.text("drug")
        try:
            number = parse_cell(amount, self._decimal)
            return parse_dose(
                time_s, name, amount if math.isnan(number) else f"{number:.12f}", unit
            )
        except InputError:
            if not name or (unit == "%" and amount and not re.fullmatch(STOPPED, amount.lower())):
                raise
        is_stop = re.fullmatch(STOPPED, amount.lower()) or row.says(STOPPED, "status")
        if is_stop and substances_in(name) == ("N2O",):
            return Dose(time_s, name, 0.0, "%")
        # Another drug is only an event, so "one ampoule" or no amount at all will do.
        return Dose(time_s, f"{name} {amount}".strip(), math.nan, unit)

    def _one_of_each_kind(self, found: dict[Column, Dose]) -> list[Dose]:
        """Keep a row's bolus and its rate. Either may stand in two units, which must agree."""
        kinds: dict[bool, tuple[Column, Dose]] = {}
        for column, dose in sorted(
            found.items(), key=lambda item: (item[1].needs_weight, item[1].unit)
        ):
            first, same = kinds.setdefault(dose.is_rate, (column, dose))
            sizes = [each.in_model_units(self._weight_kg or math.nan) for each in (same, dose)]
            if same != dose and (same.is_target or dose.is_target):
                raise InputError(f"It gives both {same} and {dose}. Keep one.")
            if abs(sizes[0] - sizes[1]) > _ROUNDING * max(sizes):
                raise InputError(
                    f"{first.heading!r} and {column.heading!r} disagree: {same}, and {dose}."
                )
        if len(kinds) > 1 and kinds[False][0].role != "bolus":
            raise InputError(
                f"Beside a rate, {kinds[False][0].heading!r} may be a bolus or what the infusion "
                "came to. Head that column bolus or total."
            )
        return [kinds[is_rate][1] for is_rate in sorted(kinds)]

    def _check_weight(self, row: Row, dose: Dose) -> None:
        if dose.needs_weight and self._weight_kg and (cell := row.text("weight")):
            weight_kg = parse_cell(split_number(cell)[0], self._decimal)
            if not math.isclose(weight_kg, self._weight_kg, abs_tol=0.5, rel_tol=0.01):
                raise InputError(
                    f"The dose is per kg of {cell}, but the patient weighs {self._weight_kg:g} kg. "
                    "Correct one, or give the whole dose."
                )

    def _one_infusion(
        self, rates: list[tuple[Row, Dose]], ends: dict[int, float]
    ) -> list[tuple[int, Dose]]:
        """Join each drug's rates into one infusion, with a stop where a rate ends."""
        found: list[tuple[int, Dose]] = []
        for drug in dict.fromkeys(dose.drug for _, dose in rates):
            own = [(row, dose) for row, dose in rates if dose.drug == drug]
            # Where one pump takes over from another, the stop comes first.
            own.sort(
                key=lambda pair: (pair[1].time_s, bool(pair[0].text("pump") and pair[1].amount))
            )
            following = [(row, dose.time_s) for row, dose in own[1:]]
            for (row, dose), (later, next_s) in zip(
                own, [*following, (None, math.inf)], strict=True
            ):
                found.append((row.line, dose))
                end_s = ends.get(row.line)
                if not dose.amount:
                    continue
                if end_s is not None and end_s < next_s:
                    found.append((row.line, replace(dose, time_s=end_s, amount=0.0)))
                elif later and (
                    later.text("pump") != row.text("pump") if end_s is None else end_s > next_s
                ):
                    with later.blamed():
                        raise InputError(
                            f"The {drug} of line {row.line} is still running. Give their sum."
                        )
        return found


def _check_words(row: Row, role: str, known: str, advice: str) -> None:
    for column, cell in row.cells.get(role, ()):
        if not (re.fullmatch(known, plain(cell)) or _FREE_TEXT.search(column.heading)):
            raise InputError(f"{cell!r} under {column.heading!r} is not understood. {advice}")


def _check_kind(row: Row, dose: Dose, lasts_s: float) -> None:
    """Refuse an amount that ran in over a time, which would be taken for a bolus."""
    if not dose.is_rate and (
        lasts_s > BOLUS_S or row.says("rate.*|infusion.*|continuous", "status")
    ):
        raise InputError(
            f"A bolus runs in over {BOLUS_S:g} s, and {dose} took longer. Give it as a rate."
        )


def _amounts(row: Row) -> list[_Amount]:
    found = []
    for role in AMOUNTS:
        for column, cell in row.cells.get(role, ()):
            amount, attached = split_number(cell)
            units = [unit for unit in (attached, row.text(f"{role} unit"), column.unit) if unit]
            # Beside a rate, a bolus of 0 is a cell with nothing in it.
            if role == "rate" or not (_ZERO.fullmatch(amount) and row.text("rate")):
                found.append((column, amount, units))
    if shared := row.text("unit"):
        kind = "rate" if is_rate_unit(shared.split(" (")[0]) else "bolus"
        fitting = [units for column, _, units in found if column.role in ("amount", kind)]
        # The column of units serves the amounts that have none, and else must agree with theirs.
        for units in [units for units in fitting if not units] or fitting:
            units.insert(0, shared)
    return found


def _targets(row: Row, shared_unit: str = "") -> list[_Amount]:
    found = []
    for column, cell in row.cells.get("target", ()):
        amount, attached = split_number(cell)
        units = attached, row.text("target unit") or shared_unit, column.unit
        found.append((column, amount, list(filter(None, units))))
    return found


def _has_target(row: Row) -> bool:
    return any(map(_is_not_zero, _targets(row)))


def _is_not_zero(amount: _Amount) -> bool:
    return not _ZERO.fullmatch(amount[1])


def _is_rate(amount: _Amount) -> bool:
    column, _, units = amount
    return column.role == "rate" or any(map(is_rate_unit, map(_without_syringe, units)))


def _without_syringe(unit: str) -> str:
    return both[1] if (both := _UNIT_WITH_SYRINGE.fullmatch(unit)) else unit


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", plain(text)))


def _syringe(row: Row) -> str:
    for column, cell in row.cells.get("syringe", ()):
        is_bare = re.fullmatch(r"[\d.,]+", cell)
        return f"{cell} {row.text('syringe unit') or column.unit}" if is_bare else cell
    return ""


def _duration_s(column: Column, cell: str) -> float:
    """Read a duration, whose unit the cell or its heading must state."""
    is_bare = re.fullmatch(r"[\d.,]+", cell)
    seconds = parse_duration(f"{cell} {column.unit}" if is_bare else cell)
    if seconds is None or (is_bare and not column.unit):
        raise InputError(f"{cell!r} under {column.heading!r} needs a number and a unit, as 10 min.")
    return seconds


def _queries(lined: list[tuple[int, Dose]], patient: Patient) -> list[tuple[int, Message]]:
    """Find the doses that look like slips, each with its line."""
    found, seen = [], set()
    next_rate_s: dict[str, float] = {}
    for line, dose in reversed(lined):
        ends_s = next_rate_s.get(dose.drug) if dose.is_rate else None
        query = query_slip(dose, patient, held_s=None if ends_s is None else ends_s - dose.time_s)
        if dose in seen and dose.is_modelled and not dose.is_rate:
            query = Message(
                "bolus_twice",
                "The bolus of {dose} is listed twice, and counts twice. Was it given twice?",
                severity="warning",
                dose=dose,
            )
        elif dose.is_modelled and dose.amount and ends_s == dose.time_s:
            query = Message(
                "rate_replaced",
                "The rate of {dose} is replaced at the same moment. Is its time right?",
                severity="warning",
                dose=dose,
            )
        if query:
            found.append((line, query))
        seen.add(dose)
        next_rate_s |= {dose.drug: dose.time_s} if dose.is_rate else {}
    return sorted(found, key=lambda pair: pair[0])
