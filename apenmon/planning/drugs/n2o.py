"""Finds the channel of end-tidal N2O, which adds to MAC."""

from collections.abc import Iterable

from apenmon.config.settings import GasSettings
from apenmon.labels.drugs import is_end_tidal_n2o
from apenmon.planning.channel_lookup import SourceChannel

_MMHG_PER_KPA = 7.50062


def find_n2o(
    channels: Iterable[SourceChannel], settings: GasSettings
) -> tuple[SourceChannel, float] | None:
    """The channel, and the vol% in one of its units."""
    for channel in channels:
        if is_end_tidal_n2o(channel.info):
            text = (channel.info.unit or channel.info.label).lower()
            if "kpa" in text:
                return channel, 100 / settings.ambient_kpa
            if "mmhg" in text:
                return channel, 100 / settings.ambient_kpa / _MMHG_PER_KPA
            return channel, 1.0
    return None
