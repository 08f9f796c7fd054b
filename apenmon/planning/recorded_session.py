"""Turns a recorded live session into the events that its pipeline received."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from apenmon.config.load import override_settings
from apenmon.config.settings import Settings
from apenmon.core.streams import Marker
from apenmon.formats.xdf.arrivals import SPARSE_KEYS
from apenmon.formats.xdf.recorded_session import RecordedSession
from apenmon.pipeline.events import Samples, SettingsChange, TypedGas
from apenmon.pipeline.outputs import Notice
from apenmon.planning.arrival_translator import ArrivalTranslator
from apenmon.planning.schedule import TimedEvent, merge_by_time


def replay_recorded_session(
    session: RecordedSession, settings: Settings, overrides: Mapping[str, Any], *, use_gas: bool
) -> Iterator[TimedEvent]:
    """Recorded changes of settings apply again, except to the keys in `overrides`."""
    markers = ((marker.time_s, marker) for marker in session.markers)
    return merge_by_time(_arrived(session, settings, overrides, use_gas), markers)


def _arrived(
    session: RecordedSession, settings: Settings, overrides: Mapping[str, Any], use_gas: bool
) -> Iterator[TimedEvent]:
    """All but the markers, which the record gives as they were edited."""
    translator = ArrivalTranslator(settings, use_gas=use_gas)
    reached_s = 0.0
    for arrival in session.arrivals():
        for event in translator.translate(arrival):
            if isinstance(event, Notice) and not event.warning:
                continue
            if isinstance(event, Marker):
                continue
            if isinstance(event, TypedGas) and (not use_gas or settings.gas.source == "none"):
                continue
            if isinstance(event, SettingsChange):
                tables = {"eeg": dict(event.settings.eeg), "heart": dict(event.settings.heart)}
                kept = {name: overrides[name] for name in tables.keys() & overrides.keys()}
                event = replace(
                    event, settings=override_settings(override_settings(settings, tables), kept)
                )
            if isinstance(event, Samples) and event.key not in SPARSE_KEYS:
                times = event.chunk.times + event.offset
                reached_s = float(np.max(times, initial=reached_s, where=np.isfinite(times)))
            yield reached_s, event
