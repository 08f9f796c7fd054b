"""The entries of a recording's event stream. They are part of the stored format.

Each is one JSON object in the stream `apenmon events`, and `event` names its kind.

Version 2 lacks an edit's `id` and `is_implied`, the `set-up` entry, a typed gas value's `agent` and
`steady`, and the `channels` of a range that is left out. Version 1 also lacks the stream
`apenmon clock`, and `started`, `continued`, `sender`, `verdict` and `edit`.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from apenmon.core.streams import Stream
from apenmon.record.entries import Edit

RECORDING_VERSION = 3
VERSION_TAG = "apenmon_format_version"
SENDER_FIELDS = ("name", "type", "hostname", "source_id", "uid")


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Began(_Entry):
    event: Literal["began"] = "began"
    settings: dict[str, Any]
    """Every key, so that a later change of a default cannot alter a replay."""


class Connected(_Entry):
    event: Literal["connected"] = "connected"
    key: str
    stream_id: int
    """Of the XDF stream that holds its samples."""
    stream: Stream
    """As it was understood."""
    sender: dict[str, str] | None = None
    """The `SENDER_FIELDS` of an LSL stream. From version 2."""


class Continued(_Entry):
    """The samples of `key` go on without a break in another XDF stream."""

    event: Literal["continued"] = "continued"
    key: str
    stream_id: int


class Started(_Entry):
    """The monitor was started, or resumed, on these sources. A resume cancels `Stopped`."""

    event: Literal["started"] = "started"
    streams: tuple[str, ...]
    gas_stream: str | None
    version: str | None = None
    """Of apenmon, with its commit where that is known."""


class Marked(_Entry):
    event: Literal["marker"] = "marker"
    time_s: float
    text: str


class Edited(_Entry):
    """A step in the case record. From version 2."""

    event: Literal["edit"] = "edit"
    edit: Edit


class GasEntered(_Entry):
    """A typed gas value. It is only read: from version 2, an edit is stored instead."""

    event: Literal["gas"] = "gas"
    time_s: float
    percent: float


class SettingsChanged(_Entry):
    event: Literal["settings"] = "settings"
    time_s: float
    settings: dict[str, Any]


class Judged(_Entry):
    event: Literal["verdict"] = "verdict"
    key: str
    problem: str
    """What blanks the stream from here on. Empty if nothing does."""
    rate_hz: float | None
    """As measured, or as the user accepted it."""


class Noted(_Entry):
    event: Literal["note"] = "note"
    text: str


class Stopped(_Entry):
    """The monitor stopped at a set duration."""

    event: Literal["stopped"] = "stopped"
    time_s: float


Entry = (
    Began
    | Started
    | Connected
    | Judged
    | Continued
    | Marked
    | Edited
    | GasEntered
    | SettingsChanged
    | Noted
    | Stopped
)
ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="event")])
