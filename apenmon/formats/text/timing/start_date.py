"""Adds the time zone and possible dates of a recording's start, for aligning it with another."""

from dataclasses import dataclass
from datetime import date, timedelta

from apenmon.core.streams import Recording
from apenmon.formats.text.cells.timestamps import DAY_S, UNDATED
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.time_columns import Clock


@dataclass(frozen=True, eq=False)
class DatedRecording(Recording):
    zone: timedelta | None = None
    """How far `started` is ahead of UTC, if the file tells."""
    is_from_utc: bool = False
    """The file has UTC, so `started` is in this computer's zone."""
    possible_days: tuple[date, ...] = ()
    """Possible start dates for one like 01/02/2024. `started` is then on `UNDATED`."""


def with_start_details(recording: Recording, table: Table, clocks: list[Clock]) -> Recording:
    started = recording.started
    if started is None:
        return recording
    written = [table.columns[one.column].stamps for one in clocks if one.is_text]
    if started.year <= UNDATED.year:
        days = (column.stamps.possible_days for column in table.columns)
        return DatedRecording(**vars(recording), possible_days=next(filter(None, days), ()))
    is_unix = any(clock.started and clock.seconds_per != DAY_S for clock in clocks)
    if written and not (written[0].is_utc and started.year > 1970):
        zone_s = written[0].zone_s
        zone = None if zone_s is None else timedelta(seconds=zone_s)
        return DatedRecording(**vars(recording), zone=zone)
    if written or is_unix:
        zone = started.astimezone().utcoffset()
        return DatedRecording(**vars(recording), zone=zone, is_from_utc=True)
    return recording
