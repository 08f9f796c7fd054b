"""Declares the devices whose exports leave out names, units or the rate, or are no plain table.

A new export takes one `Profile` in `PROFILES`, at the end of this module. Where patterns do not
suffice, it takes a function in `as_plain_table` or `describe_table`.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np

from apenmon.core.messages import InputError, Message, Notes
from apenmon.core.numbers import parse_cell
from apenmon.core.streams import Floats
from apenmon.core.time_format import SECONDS_PER, parse_datetime
from apenmon.formats.labels import has_words, may_be_gas, meaning_of_label, role_of_label, words
from apenmon.formats.text.cells import TOP, VOLTAGES, Source, known_unit
from apenmon.formats.text.clocks import find_counter, unix_unit
from apenmon.formats.text.labchart import rewrite_labchart
from apenmon.formats.text.layout import Layout
from apenmon.formats.vscapture.numbers import (
    DRAEGER_KPA,
    GE_HEADING,
    SHIFTING_HEADING,
    rewrite_numbers,
)
from apenmon.formats.vscapture.waves import describe_wave, rewrite_wave

_RATE = re.compile(
    r"(?:sampl\w{1,3}[ _]?(?:rate|freq\w*)|\bfs\b|\bs(?:rate|freq)\b|(?:abtast|mess)rate"
    r"|(?:down|re)-?sampled to)(?: ?[(\[](k?hz)[)\]])?(?:\.*[:=])?[\s\"':=,;]{0,9}(?<!\w)"
    r"(\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?) ?([a-zµμ]*)",
    re.IGNORECASE,
)
_STATED_UNIT = re.compile(r"(?<![a-z])(?:units?|in)[\s:=,;\"]{1,5}([^\s,;\"]{1,12})", re.I)
# The unit of an amplifier's setting need not be that of the values.
_SETTING = re.compile(r"(range|limits?|offset|resolution|sensitivity|threshold)\W+(in|unit)", re.I)
# A nominal rate and a measured one differ by less.
_SAME_RATE_RATIO = 1.01
# What a rate or a unit may be stated for, other than the EEG or ECG in the table.
_OTHER_SIGNALS = (
    r"acc(el\w*)?|gyro\w*|imu|motion|ppg|pleth|spo2|e[om]g|aux|eda|gsr|temp(erature)?|resp(ir\w+)?"
    r"|mems|(battery|supply)( level| voltage)?|band ?powers?|trigger|marker|video|audio|original"
)
_KINDS: dict[Literal["eeg", "ecg"], str] = {
    "eeg": r"eeg|electroencephalogra\w+",
    "ecg": r"e[ck]g|electrocardiogra\w+|lead i{1,3}",
}
_HRM_INTERVALS = "238"
_NUMBERS_IN_A_LIST = 16
_WATCH = re.compile(r"Watch\d+\W\d|(?s:hertz.*\n\W?(lead|ableitung)\W.*\bI\b)", re.IGNORECASE)
_BIOPAC = re.compile(
    r"(?m)^\W*(?P<interval>\d+(?:[.,]\d+)?) msec/sample.*\n\W*\d+ channels?\b.*\n"
    r"(?P<channels>(?:.*\n.*\n)+?)"
    r'(?P<time>"?\w+"?[\t,;])??"?CH\d+"?(?P<separator>[\t,;]?).*\n'
)


@dataclass(frozen=True)
class Profile:
    """How a device's export is known, and what it leaves out. A stated unit or rate wins.

    Patterns match lower-case words, as `labels.words` gives them: "Fp1" is "fp 1".
    """

    name: str
    title: str = ""
    """The export is known by this above the table,"""
    header: str = ""
    """or by this in its headings, joined by commas."""
    labels: Callable[[Layout], Sequence[str]] | None = None
    """Gives the headings of a table that has no header."""
    signals: str = ""
    """The headings of the columns that are in `unit`."""
    unit: str = "µV"
    rate: float | None = None
    kind: Literal["eeg", "ecg"] | None = None
    samples_in_a_row: bool = False
    """The `signals` are numbered, and are successive samples of one channel."""
    fills_every_cell: bool = False
    advice_if_slow: str = ""

    def complete(self, layout: Layout) -> Layout | None:
        """Add what the device leaves out. None if the table is not from this device."""
        header = ",".join(words(column.label) for column in layout.columns)
        is_titled = self.title and has_words(self.title, layout.title)
        if not (is_titled or (self.header and re.search(self.header, header))):
            return None
        if self.labels and not layout.header:
            layout = layout.with_labels(self.labels(layout))
        labels = [column.label for column in layout.columns]
        signals = [
            at for at, label in enumerate(labels) if self.signals and has_words(self.signals, label)
        ]
        notes = Notes()
        if bare := {at: {"unit": self.unit} for at in signals if not layout.columns[at].unit}:
            layout = layout.with_columns(bare)
            template = "The unit is taken to be {unit}, as {device} exports have it."
            notes.add("unit_assumed", template, unit=self.unit, device=self.name)
        if self.samples_in_a_row and signals:
            signals.sort(key=lambda at: int(words(labels[at]).split()[-1]))
            layout = replace(
                layout.with_columns({signals[0]: {"label": "EEG"}}), packed=tuple(signals)
            )
            template = "Each row is taken as {count} samples of one channel."
            notes.add("packed_rows", template, count=len(signals))
        return replace(
            layout,
            usual_rate=self.rate,
            kind=self.kind or layout.kind,
            fills_every_cell=self.fills_every_cell,
            advice_if_slow=self.advice_if_slow,
            notes=tuple(notes),
        )


def as_plain_table(source: Source) -> Source:
    """Rewrite an export that is no plain table, keeping its line numbers. Other text stays."""
    rewriters = (_polar_hrm, _list, _empatica, _watch, rewrite_labchart, _biopac)
    rewritten = (rewrite(source) for rewrite in (*rewriters, rewrite_wave, rewrite_numbers))
    return next(filter(None, rewritten), source)


def describe_table(file_name: str, layout: Layout) -> Layout:
    """Complete a layout from the lines above the table, and then by the first device that fits."""
    layout = _read_title(layout)
    return (
        _opensignals(layout)
        or describe_wave(file_name, layout)
        or next(filter(None, (profile.complete(layout) for profile in PROFILES)), None)
        or _brainflow(layout)
        or layout
    )


def _read_title(layout: Layout) -> Layout:
    """Take the rate, the unit and the kind of signal from the lines above the table."""
    meanings = [_meaning_or_role(column.label) for column in layout.columns]
    units = {meaning: _stated_unit(layout.title, meaning, meanings) for meaning in set(meanings)}
    bare = (at for at, column in enumerate(layout.columns) if not column.unit)
    layout = layout.with_columns({at: {"unit": units[meanings[at]]} for at in bare})
    titles = [words(line[:500]) for line in layout.preamble[-100 : -1 if layout.header else None]]
    kinds = [kind for kind, names in _KINDS.items() if any(has_words(names, t) for t in titles)]
    layout = replace(layout, kind=kinds[0] if len(kinds) == 1 else None)
    rates = tuple(dict.fromkeys(_stated_rates(layout.title, meanings)))
    if rates and max(rates) > _SAME_RATE_RATIO * min(rates):
        return replace(layout, rival_rates=rates)
    return replace(layout, rate=rates[0] if rates else None)


def _meaning_or_role(label: str) -> str | None:
    return "time" if meaning_of_label(label) == "time" else role_of_label(label)


def _stated_unit(title: str, meaning: str | None, meanings: list[str | None]) -> str | None:
    """Find the one unit that is stated for the columns of this meaning, among all `meanings`."""

    def fits(subject: str, unit: str) -> bool:
        if len(meanings) == 1 or meaning not in ("gas", "time"):
            return unit in VOLTAGES or (len(meanings) == 1 and meaning not in _KINDS)
        if meanings.count(meaning) > 1:
            return False
        if meaning == "gas":
            return unit in ("vol%", "%", "kPa", "mmHg", "MAC") and may_be_gas(subject)
        return unit in SECONDS_PER and words(subject) in ("time", "times", "zeit")

    units = {
        unit
        for subject, match in _statements(_STATED_UNIT, _SETTING.sub("", title), [meaning])
        if (unit := known_unit(match[1])) and fits(subject, unit)
    }
    units = units & {*VOLTAGES} or units
    return units.pop() if len(units) == 1 else None


def _stated_rates(title: str, meanings: list[str | None]) -> Iterator[float]:
    """Yield each rate that is stated above the table for its signals, in Hz."""
    for _, match in _statements(_RATE, title, meanings):
        in_heading, number, unit = (part.lower() for part in match.groups(""))
        factor = 1000 if re.match("khz|ks", in_heading or unit) else 1
        # A rate of 1,024 Hz is over a thousand, but 511,844 has a decimal comma.
        has_thousands = factor == 1 and re.fullmatch(r"\d,\d{3}|\d\d,000", number)
        mark = "," if "," in number and not has_thousands else "."
        is_interval = re.fullmatch("[muµμ]s(ec)?", unit)
        if not is_interval and (rate := parse_cell(number, mark) * factor) > 0:
            yield rate


def _statements(
    pattern: re.Pattern[str], text: str, meanings: list[str | None]
) -> Iterator[tuple[str, re.Match[str]]]:
    """Yield each match after its subject, unless that is another signal: for EEG, "ECG in mV"."""
    kinds = {kind for kind in _KINDS if kind in meanings} or {*_KINDS}
    own = "|".join(_KINDS[kind] for kind in kinds)
    others = "|".join([_OTHER_SIGNALS, *(_KINDS[kind] for kind in _KINDS.keys() - kinds)])
    start = 0
    for match in pattern.finditer(text):
        subject = re.split(r"[\n\t;]|,(?! )", text[start : match.start()][-80:])[-1]
        start = match.end()
        is_of_another = re.search(rf"(?i)(?<![a-z])({others})[ _]?$", subject)
        if not is_of_another or has_words(own, subject):
            yield subject, match


def _polar_hrm(source: Source) -> Source | None:
    """Take the intervals and the start from the sections of Polar's .hrm file."""
    section = re.search(r"^\[HRData\]", source.first, re.MULTILINE | re.IGNORECASE)
    if not section:
        return None
    above, below = source.first[: section.start()], source.first[section.end() :]
    lines = (line.partition("=") for line in above.split("\n"))
    fields = {key.strip().lower(): value.strip() for key, _, value in lines}
    if fields.get("interval", _HRM_INTERVALS) != _HRM_INTERVALS:
        raise InputError(
            f"It holds a heart rate in bpm (Interval={fields['interval'][:9]}), not RR intervals "
            f"(Interval={_HRM_INTERVALS}). Record again with the watch set to R-R."
        )
    day = fields.get("date", "")
    started = parse_datetime(f"{day[:4]}-{day[4:6]}-{day[6:]} {fields.get('starttime')}")
    # Blank lines would count against the limit on what may stand above a table.
    table = "\n" * min(above.count("\n"), 900) + "RR [ms]" + below.partition("\n[")[0]
    return source._replace(first=table, started=started)


def _list(source: Source) -> Source | None:
    """Put numbers that stand on one line each on its own."""
    line = source.first.strip()
    if "\n" in line or not re.fullmatch(r"\[?[\d.,;\s]+\]?", line):
        return None
    line = line.strip("[],; ")
    numbers = re.split(r"\s*;\s*|\s+" if ";" in line else r",?\s+", line)
    # Between spaces, 0,812 and 812,5 are one number, but 812,790 is two.
    are_spaced = all(re.fullmatch(r"[\d.]*|\d,\d+|\d+,\d\d?", number) for number in numbers)
    if ";" not in line and not are_spaced:
        numbers = re.split(r"\s*,\s*|\s+", line)
    if len(numbers) <= _NUMBERS_IN_A_LIST:
        return None
    return source._replace(first="".join((number or '""') + "\n" for number in numbers))


def _empatica(source: Source) -> Source | None:
    """Take the start from the E4's heading, which is the moment from which its seconds count."""
    header = re.search(r'(?m)^\W*(\d.{8,30}?)[ "]*([,;\t])[^\w\n]*IBI\b.*', source.first[:TOP])
    if not header:
        return None
    started = parse_datetime(header[1])
    # A spreadsheet may have rounded the moment to 1.7E+09.
    if len(re.findall(r"\d", header[1].upper().partition("E")[0])) >= 10:
        for seconds in (parse_cell(header[1], mark) for mark in ".,"):
            if unix_unit(np.array([seconds])) == 1:
                started = datetime.fromtimestamp(seconds)
    if started is None:
        return None
    table = source.first.replace(header[0], f"time_s{header[2]}IBI [s]", 1)
    return source._replace(first=table, started=started)


def _watch(source: Source) -> Source | None:
    """Make a table of Apple's ECG: properties in the owner's language, then one value to a line."""
    value = re.search(r'(?m)^[,;\t]*"?[-−]?\d+([.,]\d+)?"?[,;\t ]*$', source.first[:TOP])
    above = source.first[: value.start()] if value else ""
    rates = re.findall(r'(?m)(?:^|[,;\t]) ?"?(\d{3}(?:[.,]\d+)?)\s?[^\W\d]', above)
    if not (rates and _WATCH.search(above)):
        return None
    cells = [cell.strip('" ') for cell in re.split(r"[,;\t\n]", above)]
    unit = next((unit for unit in map(known_unit, cells) if unit in VOLTAGES), "µV")
    top = f"Sample rate = {rates[-1].replace(',', '.')} Hz" + "\n" * (above.count("\n") - 1)

    def values(block: str) -> str:
        return re.sub(r'(?m)"|^[,;\t]+|[,;\t]+$', "", block).replace(",", ".")

    table = f"{top}ECG [{unit}]\n{values(source.first[len(above) :])}"
    started = next(filter(None, map(parse_datetime, cells)), None)
    return Source(source.name, table, map(values, source.rest), started)


def _biopac(source: Source) -> Source | None:
    """Head AcqKnowledge's columns with the names and units that it lists above them."""
    found = _BIOPAC.search(source.first[:TOP])
    interval_ms = float(found["interval"].replace(",", ".")) if found else 0
    if not (found and interval_ms):
        return None
    separator = found["separator"] or (found["time"] or "\t")[-1]
    lines = [line.replace('"', "").strip("\t,; ") for line in found["channels"].splitlines()]
    header = separator.join(
        f'"{name} [{unit}]"' for name, unit in zip(lines[::2], lines[1::2], strict=False)
    )
    # Under the headings, each channel has its number of samples.
    counts = rf"\A{separator}.*" if found["time"] else rf"\A(\d+)({separator}\1)*{separator}?$"
    rows = re.sub(counts, "", source.first[found.end() :], flags=re.MULTILINE)

    def values(block: str) -> str:
        """Drop the times, whose six digits soon fail to tell the samples apart."""
        return re.sub(rf"(?m)^[^{separator}\n]*{separator}", "", block) if found["time"] else block

    blanks = "\n" * (source.first.count("\n", 0, found.end()) - 1)
    table = f"Sample rate = {1000 / interval_ms:.6f} Hz{blanks}{header}\n{values(rows)}"
    return source._replace(first=table, rest=map(values, source.rest))


def _old_openbci_labels(layout: Layout) -> list[str]:
    stated = re.search(r"number of channels\D{1,5}(\d{1,3})", layout.title, re.IGNORECASE)
    numbers = sum(column.content == "number" for column in layout.columns)
    count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n < numbers), default=1)
    names = ["Sample Index", *(f"EXG Channel {number}" for number in range(count))]
    return names + [f"Accel Channel {number}" for number in range(3)]


def _opensignals(layout: Layout) -> Layout | None:
    """Name OpenSignals' columns from the line of JSON above its table."""
    if "opensignals" not in layout.title[:200].lower():
        return None
    text = next((line for line in layout.preamble if "{" in line), "")
    try:
        devices = json.loads(text[text.find("{") : text.rfind("}") + 1]).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        described = [column for device in devices for column in _opensignals_columns(device)]
        first = devices[0]
        rate = float(first["sampling rate"])
        started = parse_datetime(f"{first.get('date')} {first.get('time')}")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        return None
    changes = {
        at: {"label": label, "limits": limits, "unit": None}
        for at, (label, limits) in enumerate(described)
    }
    return replace(
        layout.with_columns(changes), rate=rate if rate > 0 else None, started=started, kind=None
    )


def _opensignals_columns(device: dict[str, Any]) -> list[tuple[str, tuple[float, float] | None]]:
    """List each column's label and limits. Sensors come last, in raw counts unless converted."""
    names, sensors = list(device["column"]), list(device["sensor"])
    before = len(names) - len(sensors)
    bits = list(device.get("resolution", []))[-len(sensors) :]
    columns: list[tuple[str, tuple[float, float] | None]] = [
        ("nSeq" if name == "nSeq" else f"Digital {name}", None) for name in names[:before]
    ]
    for index, (name, sensor) in enumerate(zip(names[before:], sensors, strict=True)):
        is_raw = len(bits) == len(sensors) and not device.get("convertedValues")
        kind = re.sub("BIT(REV)?$", "", str(sensor))
        label = name if kind == "RAW" or kind.startswith("CUSTOM") else f"{kind} {name}"
        columns.append((str(label)[:80], (0.0, 2.0 ** bits[index] - 1) if is_raw else None))
    return columns


# The columns of the packet counter and of the channels, by the number of columns, as
# `BoardShim.get_board_descr` gives them.
_BOARDS = {
    7: (0, range(1, 5)),  # Muse 2016
    8: (0, range(1, 5)),  # Muse 2 and S
    15: (0, range(1, 5)),  # Ganglion
    19: (15, range(8)),  # Unicorn
    24: (0, range(1, 9)),  # Cyton
    29: (0, range(9, 25)),  # Galea
    32: (0, range(1, 17)),  # Cyton with Daisy
}
_ANOTHER_BOARD = (0, range(0))
# A known width is evidence too, so a poor radio link may then upset more of the counts.
_SHARE_ON_A_BOARD = 0.4


def _brainflow(layout: Layout) -> Layout | None:
    """Name BrainFlow's columns. It has no header, but a packet counter, and Unix time last."""
    numeric = (at + 1 for at, column in enumerate(layout.columns) if column.content == "number")
    width = max(numeric, default=0)
    if layout.header or width < min(_BOARDS):
        return None
    stamps = [at for at in (width - 2, width - 1) if unix_unit(_first_values(layout, at))]
    counter, channels = _BOARDS.get(width, _ANOTHER_BOARD)
    if not (channels and _counts_packets(_first_values(layout, counter), _SHARE_ON_A_BOARD)):
        counter, channels = _ANOTHER_BOARD
    if not stamps or not (channels or _counts_packets(_first_values(layout, counter))):
        return None
    meanings = {counter: "counter", stamps[0]: "time"}
    changes, names = {}, {}
    for at in range(width):
        name = f"EXG Channel {at - (counter == 0)}"
        if at in channels:
            changes[at] = {"label": name, "unit": "µV"}
        elif at in meanings or channels:
            changes[at] = {"meaning": meanings.get(at, "other")}
        else:
            names[at] = name
    note = Message(
        "device", "Taken as a BrainFlow file: it has a packet counter, and Unix time last."
    )
    return replace(layout.with_columns(changes), kind="eeg", notes=(note,), possible_leads=names)


def _first_values(layout: Layout, column: int) -> Floats:
    cells = (row[column] for row in layout.first_rows if column < len(row))
    values = np.array([parse_cell(cell, layout.decimal or ".") for cell in cells])
    return values[np.isfinite(values)]


def _counts_packets(values: Floats, share: float = 0.8) -> bool:
    # Boards with several samples in a packet repeat its number, and the Daisy skips one.
    rises = len(values) > 2 and np.mean(np.isin(np.diff(values), (0, 1, 2))) > share
    return bool(rises or find_counter(0, values))


PROFILES = (
    Profile(
        "OpenBCI",
        title=r"open ?bci",
        labels=_old_openbci_labels,
        signals=r"^e[xe]g channel \d+$",
        kind="eeg",
    ),
    Profile(
        "Muse",
        header=r"^(?!.*\b[cf]z\b)(?=.*tp 9)(?=.*af 7)(?=.*af 8)(?=.*tp 10)",
        signals=r"^(raw )?(tp|af) \d+$",
        advice_if_slow='In Mind Monitor, set Recording Interval to "Constant".',
    ),
    Profile(
        "Unicorn",
        title=r"unicorn\w*|device un \d+",
        header=r"eeg 8,accelerometer x.*battery level,counter",
        signals=r"^(eeg \d|[a-z]{1,2}z|[a-z]{1,2} \d)$",
        rate=250,
    ),
    Profile(
        "Emotiv",
        header=r"(^|,)eeg counter,eeg interpolated,",
        signals=r"^eeg [a-z]{1,2}(z| \d+)$",
    ),
    Profile("VitalDB", header=r"(^|,)bis eeg \d wav(,|$)", signals=r"^bis eeg \d wav$"),
    Profile(
        "BIS",
        header=r"^(?=(.*,)?ch(,|$))(?=(.*,)?time(,|$))(?=(.*,)?ch 7(,|$))",
        signals=r"^ch \d+$",
        rate=128,
        kind="eeg",
        samples_in_a_row=True,
    ),
    Profile("VSCapture", header=GE_HEADING, signals=r"^aa (et|fi)$", unit="vol%"),
    Profile(
        "Dräger",
        header=r"endtidal \w+ concentration percent",
        signals=DRAEGER_KPA,
        unit="kPa",
        fills_every_cell=True,
    ),
    Profile(
        "VSCapture", header=SHIFTING_HEADING, signals=r"pct$", unit="vol%", fills_every_cell=True
    ),
)
"""The first that fits decides."""
