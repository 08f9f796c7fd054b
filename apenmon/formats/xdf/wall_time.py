"""Ties a session's clock, which starts again with the computer, to the calendar."""

from dataclasses import dataclass
from datetime import datetime
from xml.etree.ElementTree import Element


@dataclass(frozen=True)
class WallTime:
    """The session's clock read `stamp` at the Unix time `unix_s`."""

    stamp: float
    unix_s: float

    def local_time(self, stamp: float, created: datetime | None = None) -> datetime | None:
        """When the clock read `stamp`, in the time zone of `created`, or else this computer's."""
        try:
            when = datetime.fromtimestamp(
                self.unix_s + stamp - self.stamp, created.tzinfo if created else None
            )
        except (OverflowError, OSError, ValueError):
            return None
        return when.replace(tzinfo=None)


def creation_time(file_header: Element) -> datetime | None:
    try:
        return datetime.fromisoformat(file_header.findtext("datetime") or "")
    except ValueError:
        return None
