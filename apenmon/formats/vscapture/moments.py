"""The time of a row. Some monitors give no date, and some a date that reads in two ways."""

import math
import re
from dataclasses import dataclass
from datetime import date

from apenmon.formats.text.cells.timestamps import DAY_S, TimestampParser, nearest

_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d:\d\d(?!\d)")


@dataclass(frozen=True)
class Moment:
    clock_s: float
    """Since midnight."""
    days: tuple[date, ...] = ()
    """The dates that it may have. Empty if none is given."""

    @classmethod
    def parse(cls, text: str) -> "Moment | None":
        parser = TimestampParser()
        clock_s = parser.parse_one(text) if _CLOCK.search(text) else math.nan
        return cls(clock_s, parser.possible_days) if 0 <= clock_s < DAY_S else None

    def since(self, earlier: "Moment") -> float:
        """In seconds: the shortest time, forward or back, that the two allow."""
        step_s = self.clock_s - earlier.clock_s
        days = ((own - other).days for own in self.days for other in earlier.days)
        return min((step_s + DAY_S * count for count in days), key=abs, default=nearest(step_s))
