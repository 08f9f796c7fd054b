"""The entries of a recording's event stream. They are part of the stored format."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from apenmon.core.streams import Stream

RECORDING_VERSION = 2
VERSION_TAG = "apenmon_format_version"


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
    stream: Stream


class Marked(_Entry):
    event: Literal["marker"] = "marker"
    time_s: float
    text: str


class GasEntered(_Entry):
    event: Literal["gas"] = "gas"
    time_s: float
    percent: float


class SettingsChanged(_Entry):
    event: Literal["settings"] = "settings"
    time_s: float
    settings: dict[str, Any]


class Noted(_Entry):
    event: Literal["note"] = "note"
    text: str


class Stopped(_Entry):
    """The monitor stopped at a set duration."""

    event: Literal["stopped"] = "stopped"
    time_s: float


Entry = Began | Connected | Marked | GasEntered | SettingsChanged | Noted | Stopped
ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="event")])
