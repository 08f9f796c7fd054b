"""Aligns the times of a gas file with those of the recording."""

from datetime import datetime, time, timedelta

from apenmon.core.errors import InputError
from apenmon.core.streams import Recording
from apenmon.formats.text.cells.timestamps import DAY_S, UNDATED
from apenmon.formats.text.timing.start_date import DatedRecording

_MIDNIGHT = datetime.combine(UNDATED, time())
_LATEST_ELAPSED_START_S = 3600


def align(table: Recording, first_s: float, recording: Recording) -> tuple[float, list[str]]:
    """The seconds to add to the table's times, which begin at `first_s`, and notes for the user."""

    def overlaps(shift_s: float) -> bool:
        return shift_s + first_s <= recording.duration_s and shift_s + table.duration_s >= 0

    if table.started is None:
        if not overlaps(0):
            raise InputError(
                f"{table.name} runs from second {first_s:g} to {table.duration_s:g}, and does not "
                f"overlap the recording, which ends at second {recording.duration_s:g}. Give its "
                "times as seconds from the start of the recording."
            )
        return 0.0, []
    shifts = sorted(filter(overlaps, _shifts_s(table, recording)), key=abs)
    if shifts:
        line = f"By the clock, {table.name} starts at second {shifts[0]:g} of the recording."
        return shifts[0], [line, *_time_zone_notes(table, recording)]
    elapsed_s = (table.started - _MIDNIGHT).total_seconds()
    if not _start_dates(table) and 0 <= elapsed_s < _LATEST_ELAPSED_START_S and overlaps(elapsed_s):
        return elapsed_s, [
            f"{table.name} starts at {_start_text(table)}, which is taken as the time since the "
            "start of the recording."
        ]
    if recording.started is None:
        return 0.0, [
            f"{recording.name} has no start time, so the first row of {table.name} is taken as "
            "its second 0."
        ]
    advice = "" if _start_dates(table) else " If they count from there, head the column Elapsed."
    raise InputError(
        f"{table.name} starts at {_start_text(table)}, and does not overlap the recording, which "
        f"starts at {_start_text(recording)}. Give its times as seconds from the start of the "
        f"recording.{advice}"
    )


def _start_dates(recording: Recording) -> list[datetime]:
    """Possible start dates, with the time. Empty if the recording has no date."""
    started = recording.started
    if started is None or started.year > UNDATED.year:
        return [started] if started else []
    days = recording.possible_days if isinstance(recording, DatedRecording) else ()
    return [started + (day - UNDATED) for day in days]


def _zone(recording: Recording) -> timedelta | None:
    return recording.zone if isinstance(recording, DatedRecording) else None


def _shifts_s(table: Recording, recording: Recording) -> list[float]:
    if table.started is None or recording.started is None:
        return []
    if not (_start_dates(table) and _start_dates(recording)):
        ahead_s = (table.started - recording.started).total_seconds() % DAY_S
        return [ahead_s, ahead_s - DAY_S]
    own, other = _zone(table), _zone(recording)
    zone_difference = timedelta() if own is None or other is None else own - other
    return [
        (start - origin - zone_difference).total_seconds()
        for start in _start_dates(table)
        for origin in _start_dates(recording)
    ]


def _time_zone_notes(*pair: Recording) -> list[str]:
    zoned = [one for one in pair if isinstance(one, DatedRecording) and one.zone is not None]
    if len(zoned) != 1:
        return []
    taken = "converted from UTC to this computer's" if zoned[0].is_from_utc else "kept in its own"
    return [f"Only {zoned[0].name} tells its time zone. Its times are {taken} zone."]


def _start_text(recording: Recording) -> str:
    dated = " or ".join(f"{start:%Y-%m-%d %H:%M:%S}" for start in _start_dates(recording))
    return dated or f"{recording.started:%H:%M:%S}"
