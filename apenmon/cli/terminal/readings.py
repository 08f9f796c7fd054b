"""Prints a session's readings and notices in the terminal."""

import math
import time
from collections.abc import Callable, Sequence

from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.pipeline.drugs.course import DrugCourse
from apenmon.pipeline.outputs import Notice, Output, Waiting
from apenmon.pipeline.reading import COLUMNS, Reading

_LINE_EVERY_S = 0.9
_MAX_CHANNELS = 8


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
            if isinstance(output, Notice):
                self._print(f"Warning: {output.text}" if output.warning else output.text)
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
        if output.has_index and on_index not in output.reason:
            remarks.insert(0, on_index)
        for name in dict.fromkeys([*leading, *COLUMNS]):
            if not (pattern := COLUMNS[name].terminal):
                continue
            if not math.isnan(value := getattr(output, name)):
                parts.append(pattern.format(value))
            elif name in leading:
                parts.append(pattern.partition("{")[0] + "----")
        parts.append(output.quality)
    remark = "; ".join(filter(None, remarks))
    return "  ".join([*parts, f"({remark})"] if remark else parts)
