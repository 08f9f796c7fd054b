"""Settings for the case record."""

from typing import Annotated

from pydantic import Field, StringConstraints

from apenmon.config.section import Section

_EventName = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=60)]


class RecordSettings(Section):
    events: tuple[_EventName, ...] = Field(
        default=(
            "induction",
            "loss of response",
            "intubation",
            "incision",
            "end of surgery",
            "eyes open",
            "extubation",
        ),
        max_length=9,
    )
    """Up to nine usual events, for F2 to F10."""
    ignore_edits: bool = False
    """Take the record as first entered."""
