"""What the user is told: errors, notices, and the reasons for blanks."""

import re
from dataclasses import dataclass

# The errors that reach users as a message instead of a traceback.


class InputError(ValueError):
    """A mistake that the user can correct. The message says what was found and what to do."""


class SourceLostError(Exception):
    """A live source is gone or not there yet. The monitor reports it and tries again."""


# Users' text, made safe to print.


_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A stream's name must not be able to move the cursor or recolour the terminal."""
    return _CONTROL.sub("?", text)


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the user should be told once, such as the m that was chosen."""

    text: str
    warning: bool = False
