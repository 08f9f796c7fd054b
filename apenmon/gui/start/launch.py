"""Turns the choices of the start page into a session."""

from collections.abc import Collection, Sequence
from pathlib import Path

from apenmon.gui.start.source import NO_GAS, Source, settings_for
from apenmon.gui.state.preferences import SourceOptions
from apenmon.lsl.discovery import StreamEntry
from apenmon.planning.channel_lookup import SourceChannel
from apenmon.session.base import Session
from apenmon.session.launch import replay_session

_GAS_FILE_SOURCE = "vscapture"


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
    for each in sorted(columns, key=lambda each: each.role != "gas"):
        if each.role not in ("eeg", "ecg", "rr"):
            choices[each.label] = f"Channel {each.label}"
    return choices


def launch(
    source: Source,
    columns: Sequence[SourceChannel],
    answers: SourceOptions,
    preset: str,
    age: str,
    *,
    record: bool,
    publish: bool,
) -> Session:
    if source.path is not None:
        settings = settings_for(source, answers, preset, age)
        return replay_session(source.path, settings, hold_at_end=True)
    from apenmon.session.live.session import LiveOptions, LiveSession

    gas_stream = None
    if answers.gas not in ("", NO_GAS, *(each.label for each in columns)):
        is_file = Path(answers.gas).is_absolute()
        gas_stream = f"{_GAS_FILE_SOURCE}:{answers.gas}" if is_file else answers.gas
        answers = answers.model_copy(update={"gas": ""})
    signals = [entry.uid for entry in source.streams if entry.role != "gas"]
    signals += [source.key] if source.folder or source.board else []
    gases = [entry.uid for entry in source.streams if entry.role == "gas"]
    gas_stream = gas_stream or next(iter(gases if signals else ()), None)
    options = LiveOptions(tuple(signals or gases), gas_stream, record, publish)
    return LiveSession(settings_for(source, answers, preset, age), options)
