"""Opens a Holter's ECG in the ISHNE format, and the RR intervals in a sports watch's FIT file."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apenmon.core.decoding import read_binary_rows
from apenmon.core.messages import InputError, Message, errors_about
from apenmon.core.streams import Channel, Chunk, Hints, Recording, Stream, Track
from apenmon.core.time_format import DAY_S, UNDATED
from apenmon.formats.text.layout import Column, Layout
from apenmon.formats.text.reader import interpret
from apenmon.formats.text.table import Table
from apenmon.formats.text.workbook import refusing_damage

# The count of samples, their offset, the date, the time, the number of leads, and for 12 leads
# their codes and nV a count; then the rate. The patient's name and number are passed over.
_ISHNE_HEADER = struct.Struct("<14xi4xi112x6s6x6sh24s24x24s42xh248x")
_LEADS = ("", "", "X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF")
_LEADS_BY_CODE = dict(enumerate((*_LEADS, "V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI")))
_MOST_LEADS = 12
_LEAD_FAULT = -32768
_LONGEST_CLAIM_S = 60 * DAY_S
_BLOCK_FRAMES = 2**15
_LARGEST_FIT_BYTES = 2**26
_FIT_EPOCH_S = 631_065_600
# A smaller stamp counts from when the watch was switched on.
_FIRST_FIT_DATE = 0x10000000


class IshneReader:
    suffixes = (".ecg",)

    def open(self, path: Path, hints: Hints) -> Recording:
        with path.open("rb") as file:
            header = file.read(_ISHNE_HEADER.size).ljust(_ISHNE_HEADER.size, b"\0")
        claimed, offset, day, clock, leads, codes, steps, rate = _ISHNE_HEADER.unpack(header)
        size = path.stat().st_size
        is_sound = 0 < leads <= _MOST_LEADS and len(header) <= offset <= size - 2 * leads
        if not (is_sound and rate > 0 and claimed <= rate * _LONGEST_CLAIM_S):
            raise InputError(
                f"{path.name} is damaged: its ISHNE header claims {claimed} samples of {leads} "
                f"lead(s) at {rate} Hz from byte {offset}, and it has {size} bytes. Copy it again."
            )
        # Writers count the samples of one lead, or of all, or wrongly, so the size decides.
        frames = (size - offset) // (2 * leads)
        notes = []
        if claimed not in (frames, frames * leads):
            template = "Its header counts {claimed} samples, and it holds {frames}, which are read."
            notes.append(Message("ishne_count", template, claimed=claimed, frames=frames))
        nanovolts = np.frombuffer(steps, "<i2", leads)
        scales = np.where(nanovolts > 0, nanovolts / 1e6, 1.0)
        channels = tuple(
            Channel(
                f"ECG {_LEADS_BY_CODE.get(code) or index + 1}",
                "mV" if nanovolts[index] > 0 else None,
                "ecg",
            )
            for index, code in enumerate(np.frombuffer(codes, "<i2", leads).tolist())
        )

        def read(columns: Sequence[int]) -> Iterator[Chunk]:
            starts = range(0, frames, _BLOCK_FRAMES)
            for first, rows in read_binary_rows(path, offset, "<i2", leads, starts):
                block = rows[:, columns]
                values = np.where(block == _LEAD_FAULT, np.nan, block * scales[list(columns)])
                yield Chunk((first + np.arange(len(block))) / rate, values)

        track = Track(Stream(path.name, float(rate), channels, "ECG", exact_times=True), read)
        started = _ishne_start(day, clock)
        return Recording(path.name, (track,), frames / rate, notes=tuple(notes), started=started)


def _ishne_start(day: bytes, clock: bytes) -> datetime | None:
    """Read the start. What is not known is written as -9."""
    for date in (struct.unpack("<3h", day)[::-1], (UNDATED.year, UNDATED.month, UNDATED.day)):
        with suppress(ValueError):
            started = datetime(*date, *struct.unpack("<3h", clock))
            if UNDATED.year <= started.year < 2200:
                return started
    return None


class FitReader:
    suffixes = (".fit",)

    def open(self, path: Path, hints: Hints) -> Recording:
        with errors_about(path.name):
            with refusing_damage("a FIT file", "Copy it from the device again."):
                beats, notes = _fit_beats(path)
                stamps, intervals = np.array(beats, np.float64).reshape(-1, 2).T
            if not beats:
                raise InputError(
                    "It has no RR intervals, and a heart rate is averaged over several beats. "
                    "Record with a chest strap, and switch on the device's Log HRV."
                )
            # As in a table, the stamps beside the intervals show where beats were lost.
            columns = [Column("Timestamp", "s", "number"), Column("RR", "ms", "number")]
            table = Table.of_numbers(Layout.of_columns(columns), [stamps, intervals])
            recording = interpret(path, table, replace(hints, role="rr", rate=None))
        return replace(recording, tracks=recording.tracks[:1], notes=(*notes, *recording.notes))


def _fit_beats(path: Path) -> tuple[list[tuple[float, float]], list[Message]]:
    """List each interval in ms, after the latest time that the file gave before it."""
    import fitdecode

    found: dict[str, list[tuple[float, float]]] = {"hrv": [], "beat_intervals": []}
    stamp, notes = math.nan, []
    with fitdecode.FitReader(path, processor=None, check_crc=fitdecode.CrcCheck.RAISE) as frames:
        try:
            for frame in frames:
                if isinstance(frame, fitdecode.FitHeader) and frame.body_size > _LARGEST_FIT_BYTES:
                    raise InputError(
                        f"Its header claims {frame.body_size >> 20} MB, and the limit for FIT is "
                        f"{_LARGEST_FIT_BYTES >> 20} MB."
                    )
                if not isinstance(frame, fitdecode.FitDataMessage):
                    continue
                seconds = frame.get_raw_value("timestamp", fallback=None)
                if seconds and frame.name in ("record", "event", "beat_intervals"):
                    stamp = seconds + _FIT_EPOCH_S * (seconds >= _FIRST_FIT_DATE)
                if frame.name in found:
                    values = np.ravel(frame.get_raw_value("time", fallback=None))
                    found[frame.name] += [(stamp, value) for value in values if value]
        except fitdecode.FitEOFError:
            if not any(found.values()):
                raise
            notes.append(Message("fit_cut", "It is cut short, and is read as far as it goes."))
    return found["hrv"] or found["beat_intervals"], notes
