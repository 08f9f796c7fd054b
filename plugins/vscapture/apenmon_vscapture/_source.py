"""The live source: `apenmon live --gas-stream vscapture:PATH`."""

import time
from pathlib import Path

import numpy as np

from apenmon.plugin import Channel, Chunk, InputError, SourceLostError, Stream
from apenmon_vscapture._rows import Header, Row, parse_header
from apenmon_vscapture._stamper import Stamper
from apenmon_vscapture._tail import Tail

_USUAL_NAME = "S5DataExport.csv"
_SUPPORTED_AGENTS = (None, "DES", "SEV", "ISO")
_POLL_S = 0.1
_LINES_ABOVE_A_HEADER = 5


class VsCaptureSource:
    def connect(self, address: str) -> "_Connection":
        if not address:
            raise InputError(f"Name VSCapture's file, as in --gas-stream vscapture:{_USUAL_NAME}")
        path = Path(address).expanduser()
        path = path / _USUAL_NAME if path.is_dir() else path
        tail = Tail(path)
        lines = tail.start()
        # Each run of VSCapture appends a header of its own.
        header = next(filter(None, map(parse_header, reversed(lines))), None)
        if header is None and len(lines) > _LINES_ABOVE_A_HEADER:
            raise InputError(f"{path} has no column AA_ET. Name VSCapture's {_USUAL_NAME}.")
        if header is None:
            raise SourceLostError(f"{path.name} has no header with AA_ET yet")
        newest = header.parse(lines[-1])
        agent = newest.agent if newest else None
        if agent not in _SUPPORTED_AGENTS:
            raise SourceLostError(
                f"the agent is {agent}, not desflurane, sevoflurane or isoflurane"
            )
        return _Connection(tail, header, agent)


class _Connection:
    def __init__(self, tail: Tail, header: Header, agent: str | None) -> None:
        label = f"AA_ET ({agent})" if agent else "AA_ET"
        self.stream = Stream("VSCapture", 0.0, (Channel(label, "vol%", "gas"),), "Gas")
        self._tail = tail
        self._header = header
        self._agent = agent
        self._next_agent: str | None = None
        self._stamper = Stamper(time.time())

    def pull(self, timeout: float) -> Chunk | None:
        deadline = time.monotonic() + timeout
        while not (rows := self._new_rows()):
            if (left := deadline - time.monotonic()) <= 0:
                return None
            time.sleep(min(_POLL_S, left))
        times = self._stamper.stamp([row.clock_s for row in rows], time.time())
        return Chunk(np.array(times), np.array([[row.end_tidal] for row in rows]))

    def close(self) -> None:
        """Nothing is held open."""

    def _new_rows(self) -> list[Row]:
        """The new rows up to a change of agent, which ends the connection at the next call."""
        rows = []
        for line in [] if self._next_agent else self._tail.new_lines():
            self._header = parse_header(line) or self._header
            row = self._header.parse(line)
            if row and row.agent not in (None, self._agent):
                self._next_agent = row.agent
                break
            rows += [row] if row else []
        if self._next_agent and not rows:
            raise SourceLostError(f"the agent changed to {self._next_agent}")
        return rows
