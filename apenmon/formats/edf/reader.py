"""Reads EDF, EDF+, BDF and BDF+ in blocks, so that memory does not grow with the file.

edfio reads the header. It would load all of a BDF file, and maps an EDF file so that
every page read stays resident; hence the data records are decoded here.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apenmon.core.errors import InputError
from apenmon.core.streams import Chunk, Hints, Recording, Stream, Track
from apenmon.formats.edf.annotations import Run, read_timing
from apenmon.formats.edf.channels import CalibratedChannel, describe_channels
from apenmon.formats.edf.header import Header, read_header

_BLOCK_BYTES = 2**22
_CHUNK_VALUES = 2**18


class EdfReader:
    suffixes = (".edf", ".bdf")

    def open(self, path: Path, hints: Hints) -> Recording:
        header = read_header(path)
        timing = read_timing(header)
        columns, notes = describe_channels(header)
        by_rate: dict[float, list[CalibratedChannel]] = {}
        for column in columns:
            by_rate.setdefault(column.signal.rate, []).append(column)
        tracks = []
        for rate, group in by_rate.items():
            stream = Stream(
                name=path.stem if len(by_rate) == 1 else f"{path.stem} {rate:.10g} Hz",
                rate=rate,
                channels=tuple(column.channel for column in group),
                exact_times=True,
                simulated=header.simulated,
            )
            tracks.append(Track(stream, partial(_read, header, timing.runs, group)))
        return Recording(
            name=path.name,
            tracks=tuple(tracks),
            duration_s=timing.duration_s,
            markers=timing.markers,
            notes=(*header.notes, *timing.notes, *notes),
            started=_add_seconds(header.started, timing.offset_s),
        )


def _add_seconds(moment: datetime | None, seconds: float) -> datetime | None:
    try:
        return moment and moment + timedelta(seconds=seconds)
    except OverflowError:
        return None


def _read(
    header: Header, runs: Sequence[Run], group: Sequence[CalibratedChannel], columns: Sequence[int]
) -> Iterator[Chunk]:
    wanted = [group[index] for index in columns]
    length, rate = group[0].signal.samples, group[0].signal.rate
    rows = max(1, _CHUNK_VALUES // max(1, len(wanted)))
    step = max(1, min(_BLOCK_BYTES // header.record_bytes, rows // length))
    for run, first, records in _blocks(header, runs, step):
        # This loops more than once only for a single record that is larger than a chunk.
        for start in range(0, length, rows):
            stop = min(start + rows, length)
            samples = np.empty((len(wanted), len(records) * (stop - start)))
            for values, column in zip(samples, wanted, strict=True):
                values[:] = _digital(records, column, start, stop, header.sample_bytes)
                values += column.offset
                values *= column.gain
            index = (first - run.first) * length + start + np.arange(samples.shape[1])
            yield Chunk(run.time_s + index / rate, np.ascontiguousarray(samples.T))


def _blocks(
    header: Header, runs: Sequence[Run], step: int
) -> Iterator[tuple[Run, int, NDArray[np.uint8]]]:
    """Up to `step` records at a time, one to a row, with their run and the number of the first."""
    for run in runs:
        for first in range(run.first, run.stop, step):
            size = min(step, run.stop - first) * header.record_bytes
            # Opened for each block, so that a reader left unfinished holds no file.
            try:
                with header.path.open("rb") as file:
                    file.seek(header.header_bytes + first * header.record_bytes)
                    raw = file.read(size)
            except OSError as error:
                raise InputError(
                    f"{header.path} can no longer be read: {error.strerror or error}."
                ) from error
            if len(raw) < size:
                raise InputError(f"{header.path} became shorter while it was being read.")
            yield run, first, np.frombuffer(raw, np.uint8).reshape(-1, header.record_bytes)


def _digital(
    records: NDArray[np.uint8], column: CalibratedChannel, start: int, stop: int, width: int
) -> NDArray[np.integer]:
    origin = column.signal.start
    raw = np.ascontiguousarray(records[:, origin + start * width : origin + stop * width])
    kind = "u" if column.unsigned else "i"
    if width == 2:
        return raw.reshape(-1).view(f"<{kind}2")
    parts = raw.reshape(-1).view([("low", "<u2"), ("high", f"{kind}1")])
    return parts["high"].astype(np.int32) << 16 | parts["low"]
