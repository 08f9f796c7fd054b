"""A concentration that is filled in only every so many rows becomes a track of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from apenmon.core.streams import Chunk, Stream, Track


def split_sparse_gas(track: Track) -> list[Track]:
    """Give sparse gas its own track without the blank rows, which are not missing measurements."""
    channels = track.stream.channels
    gases = [index for index, channel in enumerate(channels) if channel.role == "gas"]
    sparse = [index for index in gases if _is_sparse(track, index)]
    if not sparse:
        return [track]
    kept = [index for index in range(len(channels)) if index not in sparse]
    rest = Track(
        replace(track.stream, channels=tuple(channels[index] for index in kept)),
        lambda columns: track.read([kept[column] for column in columns]),
    )
    return [rest] * bool(kept) + [_filled_rows(track, index) for index in sparse]


def _is_sparse(track: Track, column: int) -> bool:
    values = followed = 0
    for chunk in track.read([column]):
        filled = np.isfinite(chunk.samples[:, 0])
        values += int(filled.sum())
        followed += int(np.sum(filled[:-1] & ~filled[1:]))
    return 2 * followed > values > 1


def _filled_rows(track: Track, column: int) -> Track:
    def read(columns: Sequence[int]) -> Iterator[Chunk]:
        for chunk in track.read([column]):
            if (filled := np.isfinite(chunk.samples[:, 0])).any():
                yield Chunk(chunk.times[filled], chunk.samples[filled][:, list(columns)])

    channel = track.stream.channels[column]
    return Track(Stream(track.stream.name, 0.0, (channel,), "Gas"), read)
