"""What the record's forms share: their case, and the field for an entry's time."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from PyQt6.QtWidgets import QLineEdit, QWidget

from apenmon.core.messages import InputError
from apenmon.core.time_format import clock_at, format_hms
from apenmon.drugs.patient import Patient
from apenmon.gui.widgets import Label, column, row
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import RecordEditor
from apenmon.record.entries import Entry

# What a page tells the record's forms and list about its case.


@dataclass(frozen=True)
class RecordContext:
    """Taken at a key press, so that an entry has that time however long the typing takes."""

    editor: RecordEditor
    time_s: float
    """The time of a new entry: now in a monitor, or the chosen moment in a finished case."""
    latest_s: Callable[[], float]
    """How far the case has got. No entry may be later."""
    started: datetime | None
    settings: Settings
    agent: str

    @property
    def patient(self) -> Patient:
        return self.editor.record.patient.patient.filled_from(self.settings.patient.as_patient())

    def save(self, key: str | None, entry: Entry) -> None:
        """Add the entry, or put it in the place of the one with this key."""
        if key is None:
            self.editor.add(entry)
        else:
            self.editor.change(key, entry)


# The time of an entry, typed as time from the start, as a shift, or by the clock.


_DAY_S = 86_400
_EARLIEST_S = -4 * 3600.0


class TimeField(QWidget):
    """The time from the start and the clock follow each other. The one typed last counts."""

    def __init__(self, context: RecordContext, time_s: float) -> None:
        super().__init__()
        self._context, self._first_s = context, time_s
        self.elapsed, self.clock = QLineEdit(signed_hms(time_s)), QLineEdit()
        self.clock.setText(clock_text(context.started, time_s))
        self.elapsed.setAccessibleName("Time from the start")
        self.clock.setAccessibleName("Clock time")
        self._typed_in: QLineEdit | None = None
        self.elapsed.textEdited.connect(lambda: self._follow(self.elapsed))
        self.clock.textEdited.connect(lambda: self._follow(self.clock))
        fields = [(self.elapsed, 1), (Label("by the clock"), 0), (self.clock, 1)]
        hint = Label("To back-date, type -40 for 40 s earlier, or -2 min.", "small", "muted")
        self.setLayout(column(row(*fields[: 3 if context.started else 1]), hint, gap=2))
        QWidget.setFocusProxy(self, self.elapsed)

    def time_s(self) -> float:
        started, latest_s = self._context.started, self._context.latest_s()
        if self._typed_in is None:
            return self._first_s
        if self._typed_in is self.clock and started:
            time_s = parse_clock(self.clock.text(), started, self._first_s)
        else:
            time_s = parse_elapsed(self.elapsed.text(), self._first_s)
        if time_s > latest_s:
            raise InputError(
                f"The case has reached only {format_hms(latest_s)}. Give no later time."
            )
        if time_s < _EARLIEST_S:
            raise InputError("That is over 4 h before the recording began. Check the time.")
        return round(time_s, 3)

    def _follow(self, typed_in: QLineEdit) -> None:
        self._typed_in = typed_in
        other, text = self.clock if typed_in is self.elapsed else self.elapsed, ""
        with suppress(InputError):
            time_s, started = self.time_s(), self._context.started
            text = clock_text(started, time_s) if other is self.clock else signed_hms(time_s)
        other.setText(text)


def signed_hms(time_s: float) -> str:
    """A dose may have been given before the recording began."""
    return f"-{format_hms(-time_s)}" if time_s <= -1 else format_hms(time_s)


def clock_text(started: datetime | None, time_s: float) -> str:
    moment = clock_at(started, time_s)
    return f"{moment:%H:%M:%S}" if moment else ""


def parse_elapsed(text: str, shifted_from_s: float) -> float:
    """Seconds from "0:12:40", or from a shift such as "-40", "+5 s" or "-2 min"."""
    text = text.strip().lower().replace("−", "-").replace(",", ".")
    if whole := re.fullmatch(r"(-?)(\d{1,4}):([0-5]\d):([0-5]\d)", text):
        seconds = 3600 * int(whole[2]) + 60 * int(whole[3]) + int(whole[4])
        return -seconds if whole[1] else seconds
    if shift := re.fullmatch(r"([-+])\s*(\d+\.?\d*)\s*(s|sec|m|min|)", text):
        scale = 60 if shift[3].startswith("m") else 1
        return shifted_from_s + float(shift[1] + shift[2]) * scale
    raise InputError(
        f"“{text}” is no time. Type hours, minutes and seconds from the start, such as 0:12:40, "
        "or a shift, such as -40."
    )


def parse_clock(text: str, started: datetime, near_s: float) -> float:
    """Seconds from the start, on the day that puts the clock time nearest to `near_s`."""
    clock = re.fullmatch(r"([01]?\d|2[0-3])[:.]([0-5]\d)(?:[:.]([0-5]\d))?", text.strip())
    if clock is None:
        raise InputError(f"“{text.strip()}” is no clock time. Type one such as 14:05 or 14:05:30.")
    hour, minute, second = (int(part or 0) for part in clock.groups())
    moment = started.replace(hour=hour, minute=minute, second=second, microsecond=0)
    time_s = (moment - started).total_seconds()
    return time_s + _DAY_S * round((near_s - time_s) / _DAY_S)
