"""Readings as rows of numbers, for LSL and XDF."""

import json
import math
from collections.abc import Iterable, Sequence

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Channel, Floats, Stream
from apenmon.core.version import __version__
from apenmon.pipeline.reading import COLUMNS, QUALITIES, Reading


class NumericReadings:
    """The columns of the CSV, with the channel and the quality as indices into lists."""

    def __init__(
        self, labels: Iterable[str], measures: Iterable[str], settings: Settings, *, simulated: bool
    ) -> None:
        self._indices = {label: index for index, label in enumerate(labels)}
        self._measures = tuple(measures)
        self._settings = settings
        units = {"time_s": "s", "channel": "index", "quality": "code"}
        units |= {name: column.unit for name, column in COLUMNS.items()}
        units |= dict.fromkeys(self._measures, "")
        channels = tuple(Channel(name, unit or "dimensionless") for name, unit in units.items())
        self.stream = Stream("apenmon", 0.0, channels, "ApEn", simulated=simulated)

    def metadata(self) -> dict[str, str]:
        return {
            "version": __version__,
            "use": "Research use only. Not a medical device.",
            "channel_labels": json.dumps(list(self._indices)),
            "quality_codes": json.dumps(QUALITIES),
            "settings": self._settings.model_dump_json(),
        }

    def add_new_channels(self, readings: Sequence[Reading]) -> bool:
        """Index unseen channels. True if there were any: the stream then needs a new header."""
        known = len(self._indices)
        for reading in readings:
            self._indices.setdefault(reading.channel, len(self._indices))
        return len(self._indices) > known

    def rows(self, readings: Sequence[Reading]) -> Floats:
        return np.array([self._row(reading) for reading in readings], dtype=np.float64)

    def _row(self, reading: Reading) -> list[float]:
        return [
            reading.time_s,
            self._indices[reading.channel],
            QUALITIES.index(reading.quality),
            *(getattr(reading, name) for name in COLUMNS),
            *(reading.extras.get(name, math.nan) for name in self._measures),
        ]
