"""The source chosen on the start page, and the session that its options make."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apenmon.case.case import hints_from
from apenmon.case.channels import SourceChannel, list_source_channels
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError, SourceLostError
from apenmon.core.streams import Stream
from apenmon.formats.open_recording import open_recording
from apenmon.formats.vscapture.waves import find_waves
from apenmon.gui.formatting import KIND_NAMES, number_or_word
from apenmon.gui.preferences import SourceOptions
from apenmon.live.discovery import StreamEntry, fetch_stream
from apenmon.pipeline.settings import Settings
from apenmon.registry import plugin_source

NO_GAS = "none"


@dataclass(frozen=True)
class Source:
    """A recording, one or more live streams, the folder that VSCapture is writing, or a board."""

    path: Path | None = None
    streams: tuple[StreamEntry, ...] = ()
    folder: Path | None = None
    board: str = ""
    """Its address, as --stream takes it."""

    @property
    def title(self) -> str:
        if self.folder:
            return f"VSCapture in {self.folder.name}"
        if self.board:
            return f"the board {self.board.partition(':')[2]}"
        return self.path.name if self.path else " + ".join(entry.name for entry in self.streams)

    @property
    def key(self) -> str:
        """The key under which its options are stored in the preferences."""
        if self.folder:
            return f"vscapture:{self.folder}"
        return self.board or str(self.path or "\n".join(map(identity, self.streams)))

    def columns(self, settings: Settings) -> list[SourceChannel]:
        """List its channels. This reads the file or asks the streams, so it takes time."""
        if self.folder:
            # VSCapture may be started later, so an empty folder is no error yet.
            tracks = open_recording(self.folder).tracks if find_waves(self.folder) else ()
            streams = [track.stream for track in tracks if track.stream.rate]
        elif self.board:
            streams = [_stream_of_board(self.board)]
        elif self.path is None:
            signals = [entry for entry in self.streams if not entry.holds_markers]
            streams = [fetch_stream(entry.uid) for entry in signals or self.streams]
        else:
            recording = open_recording(self.path, hints_from(settings))
            streams = [track.stream for track in recording.tracks]
        return list_source_channels({str(index): stream for index, stream in enumerate(streams)})


def _stream_of_board(address: str) -> Stream:
    found = plugin_source(address)
    assert found is not None
    source, rest = found
    try:
        with closing(source.connect(rest)) as connection:
            return connection.stream
    except SourceLostError as error:
        raise InputError(
            f"The board does not answer: {error}. Check that it is on, and its port or address."
        ) from None


def identity(entry: StreamEntry) -> str:
    """Name a stream by a key that survives its restart, but not a change of its layout or rate."""
    return f"{entry.name} ({entry.type}, {entry.channel_count} × {entry.rate:g} Hz, {entry.host})"


def settings_for(source: Source, answers: SourceOptions, preset: str) -> Settings:
    """Load the preset, overridden by the fields that are filled in."""
    facts = answers.facts()
    if not facts.keys() & {"kinds", "channels"} and len(source.streams) > 1:
        # Whoever ticks an EEG stream and an ECG stream means both.
        roles = {entry.role for entry in source.streams}
        facts["kinds"] = [kind for kind in KIND_NAMES if kind in roles]
    epoch = {"epoch": number_or_word(answers.epoch)}
    signal = {name: facts.get(name) for name in ("channels", "rate_hz", "unit")}
    return load_filled_in(
        preset,
        input={"kind": facts.get("kinds"), **signal},
        gas={"source": answers.gas, "agent": answers.agent, "unit": answers.gas_unit},
        drugs={"propofol_model": answers.propofol_model},
        patient={"age": facts.get("age")},
        eeg=epoch,
        heart=epoch,
    )


def load_filled_in(preset: str, **tables: Mapping[str, Any]) -> Settings:
    """Load the preset, overridden by the tables' values that are not empty."""
    overrides: dict[str, dict[str, Any]] = {}
    for name, table in tables.items():
        if given := {key: value for key, value in table.items() if value not in (None, "", [])}:
            overrides[name] = given
    return load_settings(preset or None, overrides)


def gas_choices(
    source: Source, columns: Sequence[SourceChannel], found: Collection[StreamEntry]
) -> dict[str, str]:
    """The possible sources of the concentration, as {value: display name}."""
    choices = {"": "Automatic", NO_GAS: "None, or typed in during the case"}
    names = [entry.name for entry in found]
    for entry in found if source.path is None else ():
        is_other = entry.role in ("eeg", "ecg", "rr") or entry.holds_markers
        if not is_other and entry not in source.streams:
            # A name survives a restart of the stream; an address separates streams of one name.
            value = entry.name if names.count(entry.name) == 1 else entry.uid
            choices[value] = f"Stream {entry.name} on {entry.host}"
    for channel in sorted(columns, key=lambda channel: channel.role != "gas"):
        if channel.role not in ("eeg", "ecg", "rr"):
            choices[channel.label] = f"Channel {channel.label}"
    return choices
