"""`apenmon.analyze`: the command's readings as a DataFrame."""

import math
import os
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from apenmon.analysis.batch import checked_readings
from apenmon.case.case import hints_from, open_case, plan_case
from apenmon.case.config import FLAGS, settings_from_flags
from apenmon.core.messages import InputError
from apenmon.core.time_format import format_clock
from apenmon.formats.in_memory import array_recording, is_mne_raw, raw_recording
from apenmon.formats.readings import TEXT_COLUMNS
from apenmon.pipeline.reading import COLUMNS

if TYPE_CHECKING:
    import pandas


def analyze(
    source: Any,
    *,
    kind: str | Sequence[str] | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | Sequence[str] | None = None,
    config: str | os.PathLike[str] | None = None,
    duration: float | None = None,
    **flags: Any,
) -> "pandas.DataFrame":
    """The readings that `apenmon analyze` writes, with one row for each epoch and channel.

    `source` is a path, an MNE Raw, a DataFrame or an array: samples, or samples by channels.
    `channels` chooses among labelled channels, and names the columns of a bare array. `rate` is
    in Hz and `duration` in seconds. Any other flag of the command is a keyword with underscores,
    such as `hop=625` or `gas_unit="kPa"`.

    `attrs` holds the `settings`, the `notes` that the command prints, and whether the data is
    `simulated`. Bad input raises `ValueError` in the command's own words.
    """
    import pandas

    if unknown := sorted(flags.keys() - FLAGS):
        raise TypeError(f"analyze() got an unexpected keyword argument {unknown[0]!r}")
    if duration is not None and not (isinstance(duration, Real) and duration > 0):
        raise InputError(f"duration = {duration!r} must be a number of seconds above 0.")
    if not isinstance(config, str | os.PathLike | None):
        raise InputError("config must name a preset or a TOML file. Give settings as keywords.")
    labels = _as_list(channels) or _as_list(flags.get("channel"))
    flags |= {"kind": _as_list(kind), "rate": rate, "unit": unit, "config": config}
    flags |= {"channel": labels, "measure": _as_list(flags.get("measure"))}
    flags = {name: _plain(value) for name, value in flags.items()}
    settings = settings_from_flags(flags, whole_epochs=True)
    if isinstance(source, str | os.PathLike):
        case = open_case(Path(source).expanduser(), settings)
    elif is_mne_raw(source):
        case = plan_case(raw_recording(source), settings)
    else:
        own = [str(name) for name in source] if isinstance(source, pandas.DataFrame) else labels
        case = plan_case(array_recording(source, own, hints_from(settings)), settings)

    notes, started = list(case.description), case.recording.started
    drug_model = case.drug_model or math.nan
    rows = [
        (
            reading.time_s,
            reading.channel,
            reading.quality,
            *(getattr(reading, name) for name in COLUMNS),
            format_clock(started, reading.time_s) or math.nan,
            drug_model,
            *(reading.extras.get(name, math.nan) for name in case.measures),
        )
        for reading in checked_readings(case, duration or math.inf, notes.append)
    ]
    names = ["time_s", "channel", "quality", *COLUMNS, *TEXT_COLUMNS, *case.measures]
    table = pandas.DataFrame(rows, columns=names)
    table.attrs = {
        "settings": case.settings.model_dump(mode="json"),
        "notes": notes,
        "simulated": case.simulated,
    }
    return table


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_list(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    return tuple(map(str, [value] if isinstance(value, str | int) else value))
