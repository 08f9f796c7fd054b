"""Writes tables, and reads them back through the text reader."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from apenmon.core.streams import Hints, Recording, Stream
from apenmon.formats.text.reader import TextReader

START = datetime(2024, 3, 21, 9, 0, 0)
UNIX_START = START.timestamp()
WAVE = np.random.default_rng(0).normal(0, 30, (1500, 2)).round(2)
RR_MS = np.random.default_rng(1).normal(950, 60, 120).round()


class Read(NamedTuple):
    recording: Recording
    stream: Stream
    times: np.ndarray
    samples: np.ndarray
    """Of the channels that are not "other"."""
    labels: list[str]
    notes: str


def read(folder, text, *, name="table.csv", encoding="utf-8", **hints):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return read_file(path, **hints)


def read_file(path, **hints):
    recording = TextReader().open(path, Hints(**hints))
    track = recording.tracks[0]
    wanted = [at for at, channel in enumerate(track.stream.channels) if channel.role != "other"]
    chunks = list(track.read(wanted))
    return Read(
        recording,
        track.stream,
        np.concatenate([chunk.times for chunk in chunks]),
        np.concatenate([chunk.samples for chunk in chunks]),
        [track.stream.channels[index].label for index in wanted],
        "\n".join(map(str, recording.notes)),
    )


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows] if header else rows) + "\n"


def stamps(seconds, form="%Y-%m-%dT%H:%M:%S.%f", start=START):
    return [(start + timedelta(seconds=float(second))).strftime(form) for second in seconds]


def labchart(start_s=0, first_s=0.0, titles="Pulse\tECG", more="", timed=True):
    above = (
        f"Interval=\t0.005 s\nExcelDateTime=\t{45372.375 + start_s / 86400:.16e}\t03/21/24\n"
        f"TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\t{titles}\n"
        f"Range=\t10.000 V\t2.000 mV{more}"
    )
    times = [(first_s + np.arange(len(WAVE)) / 200).round(3)] * timed
    return table(above, *times, WAVE[:, 1], WAVE[:, 0], separator="\t")
