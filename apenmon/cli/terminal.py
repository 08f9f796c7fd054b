"""Prints a session's readings, notices and warnings, and takes the user's answers."""

import math
import os
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from apenmon.core.messages import Message, Text, about, joined, worded
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.drugs.course import DrugCourse
from apenmon.pipeline.events import Output, Waiting
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.session.blinding import BLINDED

if TYPE_CHECKING:
    from apenmon.session.base import Session
    from apenmon.session.status import Offer, Status

_LINE_EVERY_S = 0.9
_MAX_CHANNELS = 8
_REPEAT_S = 5.0
_WORD = "accept"


class TerminalSink:
    """Prints notices, and with `readings` the newest of each channel about once a second."""

    def __init__(
        self, print_line: Callable[[str], None], *, readings: bool, simulated: Callable[[], bool]
    ) -> None:
        self._print = print_line
        self._readings = readings
        self._simulated = simulated
        self._newest: dict[str, Reading | Waiting] = {}
        self._printed_at = -math.inf
        self._caveat = ""

    def write(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            if isinstance(output, Message):
                self._print(f"Warning: {output}" if output.is_warning else str(output))
            elif isinstance(output, DrugCourse):
                self._caveat = output.caveat and f"  [{output.caveat}]"
            elif isinstance(output, Marker) and self._readings:
                self._print(f"{format_hms(output.time_s)}  marker: {output.text}")
            elif isinstance(output, Reading | Waiting) and self._readings:
                self._newest[output.channel] = output
        if time.monotonic() - self._printed_at >= _LINE_EVERY_S:
            self._print_newest()

    def close(self) -> None:
        self._print_newest()

    def _print_newest(self) -> None:
        if not self._newest:
            return
        label = "SIMULATED  " if self._simulated() else ""
        lines = [label + _line(output) + self._caveat for output in self._newest.values()]
        if len(lines) > _MAX_CHANNELS:
            lines[_MAX_CHANNELS:] = [f"... and {len(lines) - _MAX_CHANNELS} more channels"]
        self._print("\n".join(lines))
        self._newest, self._printed_at = {}, time.monotonic()


def _line(output: Reading | Waiting) -> str:
    parts = [format_hms(output.time_s), output.channel]
    remarks = [output.reason]
    if isinstance(output, Reading):
        leading = ["depth_index", "trend"] if output.has_index else ["trend"]
        on_index = output.index_reason or output.index_note
        if on_index == BLINDED:
            leading = []
        elif output.has_index and on_index != output.reason:
            remarks.insert(0, on_index)
        if output.index_caution and not math.isnan(output.depth_index):
            remarks.insert(0, about("caution", output.index_caution))
        for name in dict.fromkeys([*leading, *COLUMNS]):
            if not (pattern := COLUMNS[name].terminal):
                continue
            if not math.isnan(value := getattr(output, name)):
                parts.append(pattern.format(value))
            elif name in leading:
                parts.append(pattern.partition("{")[0] + "----")
        parts.append(output.quality)
    remark = joined(remarks, "; ")
    return "  ".join([*parts, f"({remark})"] if remark else parts)


class WarningLines:
    """Turns a session's status into lines. A warning is repeated every 5 s while it lasts."""

    def __init__(self) -> None:
        self._printed_at: dict[Hashable, float] = {}
        self._message: Text = ""
        self._unhealthy: set[tuple[str, bool]] = set()

    def due(self, status: "Status", now: float) -> list[str]:
        lines = []
        if status.state == "starting" and status.message != self._message:
            self._message = status.message
            lines.append(worded(status.message))
        unhealthy = {(link.name, link.is_gas): link for link in status.links if not link.healthy}
        if status.state == "running" and status.links:
            recovered = self._unhealthy - unhealthy.keys()
            lines += [f"{name}: receiving." for name, _ in sorted(recovered)]
        self._unhealthy = set(unhealthy)
        problems: list[Text] = [about(link.name, link.text) for link in unhealthy.values()]
        problems += status.warnings
        if status.recording_problem:
            problems.append(about("recording", status.recording_problem))
        current = {_without_numbers(problem): problem for problem in problems}
        printed = {key: when for key, when in self._printed_at.items() if now - when < _REPEAT_S}
        lines += [f"Warning: {problem}" for key, problem in current.items() if key not in printed]
        self._printed_at = {key: printed.get(key, now) for key in current}
        return lines


def _without_numbers(problem: Text) -> Hashable:
    """Identify a problem by its codes and names, which stay the same while its seconds count up."""
    if isinstance(problem, str):
        return problem
    # A plugin's own words may have a count in them.
    values = () if problem.code == "text" else problem.values.values()
    return problem.code, *(_without_numbers(value) for value in values if isinstance(value, Text))


class OfferPrompt:
    """Prints each offer once, and reads the answer. Until then, standard input is left alone."""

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
                answers = [line.strip().lower() for line in lines]
                if (offer := self._offer) and _WORD.encode() in answers:
                    self._session.accept(offer)


def _may_read() -> bool:
    """False for a job in a shell's background, which reading from its terminal would stop."""
    try:
        return not (hasattr(os, "tcgetpgrp") and os.isatty(0)) or os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False
