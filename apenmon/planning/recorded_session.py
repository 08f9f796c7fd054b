"""Repeats a recorded live session, arrival by arrival."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from apenmon.config._load import revise
from apenmon.config._settings import Settings
from apenmon.monitor._schedule import Timed
from apenmon.monitor._translator import Translator
from apenmon.pipeline._events import Retune, Samples, TypedGas
from apenmon.pipeline._outputs import Notice
from apenmon.sources._arrivals import GAS_KEY
from apenmon.sources._journal import Journal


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
