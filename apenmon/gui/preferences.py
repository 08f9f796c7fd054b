"""The choices that are remembered from one run to the next."""

from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from apenmon.core.system import preferences_folder

_MAX_SOURCES = 30
_MAX_RECENT = 10


class SourceOptions(BaseModel):
    """The set-up form's entries for one source. Empty means automatic.

    They are never applied to another source, where a rate or a unit would be
    wrong yet plausible.
    """

    model_config = ConfigDict(frozen=True)

    channels: tuple[str, ...] = ()
    pairs: str = ""
    epoch: str = ""
    kind: str = ""
    rate: str = ""
    unit: str = ""
    gas: str = ""
    agent: str = ""
    gas_unit: str = ""


class Preferences(BaseModel):
    format_version: Literal[1] = 1
    theme: Literal["dark", "light"] = "dark"
    preset: str = ""
    record: bool = True
    streams: list[str] = Field(default_factory=list)
    vscapture_folder: str = ""
    boards: dict[str, str] = Field(default_factory=dict)
    """The port or address of each board that was chosen, the latest last."""
    recent: list[str] = Field(default_factory=list)
    """The recordings that were opened, the newest first."""
    export_folder: str = ""
    resume_declined_unix_s: float = 0.0
    """Cases that broke off up to then are no longer offered."""
    answers: dict[str, SourceOptions] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _list_last_file(cls, stored: Any) -> Any:
        """Migrate the preferences of 0.1, which hold the newest recording apart, as "file"."""
        match stored:
            case {"file": str(last), "recent": list(recent)} if last:
                return {**stored, "recent": [last, *(path for path in recent if path != last)]}
        return stored

    def remember(self, source: str, answers: SourceOptions) -> None:
        self.answers.pop(source, None)
        self.answers = dict([*self.answers.items(), (source, answers)][-_MAX_SOURCES:])

    def note_opened(self, path: Path) -> None:
        self.recent = [*dict.fromkeys([str(path.absolute()), *self.recent])][:_MAX_RECENT]
        self.save()

    def save(self) -> None:
        """Write the file if that is possible: a read-only home is no reason to stop monitoring."""
        path = _path()
        with suppress(OSError, ValueError):
            path.parent.mkdir(parents=True, exist_ok=True)
            new = path.with_suffix(".new")
            new.write_text(self.model_dump_json(indent=2), encoding="utf-8")
            new.replace(path)


def load_preferences() -> Preferences:
    """Read the file, or give the defaults if it is missing, damaged or of another version."""
    try:
        return Preferences.model_validate_json(_path().read_bytes())
    except (OSError, ValueError):
        return Preferences()


def _path() -> Path:
    return preferences_folder() / "window.json"
