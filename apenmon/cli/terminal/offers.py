"""Lets the user of the terminal accept a measured rate, or another sender."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apenmon.session.base import Session
    from apenmon.session.status import Offer

_WORD = "accept"


class OfferPrompt:
    """Prints each offer once. Standard input is left alone until there is one."""

    def __init__(self, session: "Session", print_line: Callable[[str], None]) -> None:
        self._session = session
        self._print = print_line
        self._offer: Offer | None = None
        self._reader: threading.Thread | None = None

    def update(self) -> None:
        offer = self._session.status().offer
        if offer is not None and offer != self._offer:
            rate = f", or start with --rate {offer.rate_hz:g}" if offer.rate_hz else ""
            self._print(f"{offer.text} To do so, type {_WORD} and press Enter{rate}.")
        self._offer = offer
        if offer is not None and self._reader is None and _may_read():
            self._reader = threading.Thread(target=self._read, name="answers", daemon=True)
            self._reader.start()

    def _read(self) -> None:
        typed = b""
        # Unbuffered, as Python cannot shut down while a thread waits in `sys.stdin`.
        with suppress(OSError):
            while more := os.read(0, 1024):
                *lines, typed = (typed + more).split(b"\n")
                if (offer := self._offer) and _WORD.encode() in (
                    one.strip().lower() for one in lines
                ):
                    self._session.accept(offer)


def _may_read() -> bool:
    """A job in a shell's background would be stopped by reading from its terminal."""
    try:
        return not (hasattr(os, "tcgetpgrp") and os.isatty(0)) or os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False
