"""What the user is told, as values: errors, notices, and the reasons for blanks.

Code reads a message's `code`, `severity` and `values`, and never its sentence. The sentence is made
at the edge, because a setting is a flag in the terminal, a keyword in Python and a field in the
window.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from string import Formatter
from typing import Any, Literal, Self

Severity = Literal["note", "warning"]
Spelling = Callable[[str, str], str]
"""Names a setting for one kind of reader, given its flag and a value that may be empty."""

FIELD_BY_FLAG = {
    "--config": "Preset",
    "--channel": "Channels",
    "--epoch": "Epoch",
    "--kind": "Signal",
    "--unit": "Unit",
    "--rate": "Rate (Hz)",
    "--age": "Age (years)",
    "--gas": "Gas source",
    "--gas-stream": "Gas source",
    "--agent": "Agent",
    "--gas-unit": "Gas unit",
    "--stream": "Live streams",
    "--reference": "Reference",
    "--code": "Code of the next case",
    "--floor": "Fit a floor",
    "--fit-drug": "Fit to",
    "--hold-gas": "Gas values are settings",
    "--propofol-model": "Propofol model",
}
"""The settings that have a field on the start page or in its dialogs."""
FIELD_OF_CASE_BY_FLAG = {"--pump": "Pump's channels", "--doses": "Table of doses"}
"""Those that have one only among the facts of an open case."""

_SENTENCE_END = re.compile(r"(?<=\.) ")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def as_flag(flag: str, value: str) -> str:
    """Name a setting for the terminal: `--kind eeg`."""
    return f"{flag} {value}".rstrip()


def as_keyword(flag: str, value: str) -> str:
    """Name a setting for Python: `kind="eeg"`."""
    is_literal = not value or value.replace(".", "", 1).isdecimal()
    return flag.lstrip("-").replace("-", "_") + (f"={value}" if is_literal else f'="{value}"')


def as_field(flag: str, value: str) -> str:
    """Name a setting for the window or a report: “Signal: eeg”. Empty if it has no field."""
    name = FIELD_BY_FLAG.get(flag) or FIELD_OF_CASE_BY_FLAG.get(flag)
    return f"“{name}{f': {value}' if value else ''}”" if name else ""


@dataclass(frozen=True, init=False, slots=True, weakref_slot=True)
class Message:
    """A notice, or the reason for a blank.

    `template` is a literal, filled as by `str.format`. It names a setting as `{--rate}`, or with
    a value as `{--kind:eeg}`. Users' text goes into `values`, where it stays text. A value may
    be another message, or an `InputError`.
    """

    code: str
    severity: Severity
    values: Mapping[str, Any] = field(hash=False)
    template: str = field(compare=False)

    def __init__(
        self, code: str, template: str, /, *, severity: Severity = "note", **values: Any
    ) -> None:
        object.__setattr__(self, "code", code)
        object.__setattr__(self, "severity", severity)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "template", template)

    def __bool__(self) -> bool:
        return bool(self.code)

    def __str__(self) -> str:
        return worded(self)

    @property
    def is_warning(self) -> bool:
        return self.severity == "warning"

    def flags(self) -> Iterator[str]:
        """Yield the flag of each setting that it names."""
        yield from _flags_in(self.template)
        for value in self.values.values():
            if isinstance(value, Message | InputError):
                yield from as_message(value).flags()


NO_REASON = Message("", "")
"""It is false, and has no words."""

Text = str | Message
"""A `str` names no setting and is only ever shown, such as a plugin's note or a stored one."""


class Notes(list[Message]):
    """What a reader has to tell the user, in order."""

    def add(self, code: str, template: str, /, **values: Any) -> None:
        self.append(Message(code, template, **values))


class InputError(ValueError):
    """A mistake that the user can correct. The message says what was found and what to do."""

    subject = ""
    """The file or other input that it is about, which is named before the cause."""

    @classmethod
    def of(cls, code: str, template: str, /, **values: Any) -> Self:
        """Make an error that names a setting, wraps another, or must be told apart by its code."""
        return cls(Message(code, template, **values))

    @property
    def cause(self) -> Message:
        """The message without its subject."""
        is_value = len(self.args) == 1 and isinstance(self.args[0], Message)
        return self.args[0] if is_value else as_message(super().__str__())

    def about(self, subject: str) -> Self:
        """Name the input that this error is about, and return it."""
        self.args, self.subject = (as_message(self),), subject
        return self

    def __str__(self) -> str:
        return worded(self)


@contextmanager
def errors_about(subject: str) -> Iterator[None]:
    """Put the name of a file or another input before any `InputError` in the block."""
    try:
        yield
    except InputError as error:
        raise error.about(subject) from None


class SourceLostError(Exception):
    """A live source is gone or not there yet. The monitor reports it and tries again."""


def as_message(text: Text | InputError, severity: Severity = "note") -> Message:
    """Wrap plain text or an error as a message. A message is returned as it is."""
    if isinstance(text, InputError):
        return about(text.subject, text.cause) if text.subject else text.cause
    if isinstance(text, Message):
        return text
    return Message("text", "{text}", severity=severity, text=text) if text else NO_REASON


def about(subject: str, text: Text) -> Message:
    """Put the name of a file, a channel or a case before a message."""
    severity = as_message(text).severity
    return Message("about", "{subject}: {text}", severity=severity, subject=subject, text=text)


def joined(texts: Iterable[Text], separator: str = " ") -> Message:
    """Join those that are not empty into one message."""
    parts = {f"part{place}": text for place, text in enumerate(filter(None, texts))}
    if len(parts) < 2:
        return as_message(parts.get("part0", ""))
    return Message("joined", separator.join(f"{{{name}}}" for name in parts), **parts)  # type: ignore[arg-type]


def listed(
    names: Sequence[str], most: int = 12, *, separator: str = ", ", longest: int | None = 120
) -> str:
    """Join the first names, each cut to `longest`, and count the rest: "Fp1, Fp2 and 19 more"."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(name[:longest] for name in names[:most]) + more


def worded(text: Text | InputError, spelling: Spelling = as_flag) -> str:
    """Make the sentences, with each setting named as `spelling` names it.

    Advice that the reader cannot follow is left out: that is any sentence but the first that names
    a setting for which `spelling` has no name.
    """
    if isinstance(text, str):
        return text
    message = as_message(text)
    first, *rest = _SENTENCE_END.split(message.template)
    kept = (part for part in rest if all(spelling(flag, "") for flag in _flags_in(part)))
    return " ".join([first, *kept]).format_map(_Blanks(message.values, spelling))


def _flags_in(template: str) -> list[str]:
    return [name for _, name, _, _ in Formatter().parse(template) if name and name[0] == "-"]


def printable(text: str) -> str:
    """Replace control characters, so that a stream's name cannot recolour the terminal."""
    return _CONTROL.sub("?", text)


@dataclass(frozen=True)
class _Blanks:
    """What fills the blanks of a template."""

    values: Mapping[str, Any]
    spelling: Spelling

    def __getitem__(self, name: str) -> object:
        if name.startswith("-"):
            return _Setting(name, self.spelling)
        value = self.values[name]
        return worded(value, self.spelling) if isinstance(value, Message | InputError) else value


@dataclass(frozen=True)
class _Setting:
    flag: str
    spelling: Spelling

    def __format__(self, value: str) -> str:
        in_words = as_flag(self.flag.lstrip("-").replace("-", " "), value)
        return self.spelling(self.flag, value) or f"the setting “{in_words}”"
