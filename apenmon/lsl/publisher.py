"""Sends readings out as an LSL stream."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from apenmon.formats.readings.numeric import NumericReadings
from apenmon.lsl.outlet import open_outlet
from apenmon.pipeline.outputs import Output
from apenmon.pipeline.reading import Reading

if TYPE_CHECKING:
    from pylsl import StreamOutlet


class ReadingsOutlet:
    """Each reading is stamped with the end of its epoch, on this machine's LSL clock."""

    def __init__(
        self, layout: NumericReadings, source_id: str, origin: Callable[[], float]
    ) -> None:
        self._layout = layout
        self._source_id = source_id
        self._origin = origin
        self._outlet: StreamOutlet | None = self._open()

    def write(self, outputs: Sequence[Output]) -> None:
        readings = [output for output in outputs if isinstance(output, Reading)]
        if not readings or self._outlet is None:
            return
        if self._layout.add_new_channels(readings):
            self._outlet = self._open()
        rows = self._layout.rows(readings)
        self._outlet.push_chunk(rows, (self._origin() + rows[:, 0]).tolist())

    def close(self) -> None:
        self._outlet = None

    def _open(self) -> "StreamOutlet":
        return open_outlet(self._layout.stream, self._source_id, self._layout.metadata())
