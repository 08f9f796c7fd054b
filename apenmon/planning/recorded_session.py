"""Repeats a recorded live session, arrival by arrival."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from apenmon.config.load import revise
from apenmon.config.settings import Settings
from apenmon.formats.xdf.arrivals import GAS_KEY
from apenmon.formats.xdf.recorded_session import Journal
from apenmon.pipeline.events import Retune, Samples, TypedGas
from apenmon.pipeline.outputs import Notice
from apenmon.planning.arrival_translator import Translator
from apenmon.planning.schedule import Timed


def repeat_journal(
    journal: Journal,
    settings: Settings,
    overrides: Mapping[str, Any],
    *,
    use_gas: bool,
) -> Iterator[Timed]:
    """Recorded changes of settings apply again, except to the keys in `overrides`."""
    translator = Translator(settings, use_gas=use_gas)
    reached_s = 0.0
    for arrival in journal.arrivals():
        for event in translator.translate(arrival):
            if isinstance(event, Notice) and not event.warning:
                continue
            if isinstance(event, TypedGas) and (not use_gas or settings.gas.source == "none"):
                continue
            if isinstance(event, Retune):
                tables = {"eeg": dict(event.settings.eeg), "heart": dict(event.settings.heart)}
                kept = {name: overrides[name] for name in tables.keys() & overrides.keys()}
                event = replace(event, settings=revise(revise(settings, tables), kept))
            if isinstance(event, Samples) and event.key != GAS_KEY:
                times = event.chunk.times + event.offset
                reached_s = float(np.max(times, initial=reached_s, where=np.isfinite(times)))
            yield reached_s, event
