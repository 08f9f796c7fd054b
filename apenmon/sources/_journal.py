"""A recording that can repeat a live session exactly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from apenmon._streams import Recording
from apenmon.config._settings import Settings
from apenmon.sources._arrivals import Arrival


@dataclass(frozen=True, eq=False, kw_only=True)
class Journal(Recording):
    settings: Settings
    """Those in force when it began."""
    arrivals: Callable[[], Iterator[Arrival]]
    """Everything that reached the monitor, in the order in which it did."""
