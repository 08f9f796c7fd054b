"""Users' text, made safe to print."""

import re

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A stream's name must not be able to move the cursor or recolour the terminal."""
    return _CONTROL.sub("?", text)
