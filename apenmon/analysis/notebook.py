"""`apenmon.analyze`: the command's readings as a DataFrame."""

import math
import os
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from apenmon.analysis.batch import checked_readings
from apenmon.case.case import Case, hints_from, open_case, plan_case
from apenmon.case.config import FLAGS, settings_from_flags
from apenmon.case.results import Results
from apenmon.core.messages import InputError, Message, as_keyword, worded
from apenmon.core.progress import Progress
from apenmon.core.time_format import format_clock
from apenmon.formats.in_memory import array_recording, is_mne_raw, raw_recording
from apenmon.pipeline.reading import COLUMNS
from apenmon.pipeline.settings import Settings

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
    """Return the readings that `apenmon analyze` writes, with a row for each epoch and channel.

    `source` is a path, an MNE Raw, a DataFrame or an array: samples, or samples by channels.
    `channels` chooses among labelled channels, and names the columns of a bare array. `rate` is
    in Hz and `duration` in seconds. Any other flag of the command is a keyword with underscores,
    such as `hop=625` or `gas_unit="kPa"`.

    `attrs` holds the `settings`, the `notes` that the command prints, and whether the data is
    `simulated`. Bad input raises `ValueError`. Both name each setting by its keyword.
    """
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
    notes: list[Message] = []
    try:
        case = _open(source, labels, settings_from_flags(flags, whole_epochs=True))
        results = Results(exact=True)
        for reading in checked_readings(case, Progress(notes.append), until_s=duration or math.inf):
            results.write([reading])
    except InputError as error:
        raise InputError(worded(error, as_keyword)) from None
    table = _as_frame(case, results)
    table.attrs = {
        "settings": case.settings.model_dump(mode="json"),
        "notes": [worded(note, as_keyword) for note in notes],
        "simulated": case.simulated,
    }
    return table


def _open(source: Any, labels: Sequence[str], settings: Settings) -> Case:
    import pandas

    if isinstance(source, str | os.PathLike):
        return open_case(Path(source).expanduser(), settings)
    if hasattr(source, "get_data") and hasattr(source, "drop_log"):
        raise InputError(
            "MNE's Epochs are no continuous recording. Pass the Raw, or measure each epoch with "
            "apenmon.apen(epochs.get_data()), or likewise with sampen."
        )
    if is_mne_raw(source):
        case = plan_case(raw_recording(source), settings)
        case.notes.extend(case.record.describe())
        return case
    own = [str(name) for name in source] if isinstance(source, pandas.DataFrame) else labels
    return plan_case(array_recording(source, own, hints_from(settings)), settings)


def _as_frame(case: Case, results: Results) -> "pandas.DataFrame":
    """Lay the results out as the CSV is, in order of time."""
    import pandas

    parts = []
    for channel in results.snapshots():
        readings = results.readings(channel.label, case.settings)
        clock = [
            format_clock(case.recording.started, time_s) for time_s in readings.time_s.tolist()
        ]
        columns = {
            "time_s": readings.time_s,
            "channel": readings.channel,
            "quality": readings.quality.tolist(),
            **{name: readings[name] for name in COLUMNS},
            "clock": [text or math.nan for text in clock],
            "drug_model": case.drug_model or math.nan,
            "agent": [agent or math.nan for agent in readings.agents],
            **{name: readings[name] for name in (*case.measures, *case.recorded)},
        }
        parts.append(pandas.DataFrame(columns))
    return pandas.concat(parts).sort_values("time_s", kind="stable", ignore_index=True)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_list(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    return tuple(map(str, [value] if isinstance(value, str | int) else value))
