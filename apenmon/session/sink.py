"""What a session writes its outputs to."""

from collections.abc import Sequence
from typing import Protocol

from apenmon.pipeline.outputs import Output


class Sink(Protocol):
    """Called on the session's own thread, so it must not wait for anything slow."""

    def write(self, outputs: Sequence[Output]) -> None: ...

    def close(self) -> None: ...
