"""The commands `analyze`, `beats` and `compare` for Python, with their tables as DataFrames."""

import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn, TextIO, cast

import numpy as np
import pandas as pd

from apenmon.analysis.batch import checked_readings
from apenmon.analysis.beats import BeatRow, for_beats, list_beats
from apenmon.case.case import Case, hints_from, open_case, plan_case
from apenmon.case.config import FLAGS, settings_from_flags
from apenmon.case.results import Results
from apenmon.core.messages import InputError, Message, Text, as_keyword, worded
from apenmon.core.progress import Progress
from apenmon.core.streams import Hints, Kind, Recording
from apenmon.core.time_format import format_clock, parse_stamp
from apenmon.formats.cohort_table import read_rows
from apenmon.formats.in_memory import array_recording, is_mne_raw, raw_recording
from apenmon.formats.labels import meaning_of_label, role_of_label
from apenmon.formats.marks import with_marks
from apenmon.formats.text.reader import read_open_text
from apenmon.formats.text.table import IN_MEMORY_BYTES
from apenmon.pipeline.reading import COLUMNS
from apenmon.pipeline.settings import Settings, override_settings

_Names = str | Sequence[str] | None
_Config = str | os.PathLike[str] | Mapping[str, Any] | None
_DEFAULTS = Settings().model_dump()


class Tables(dict[str, pd.DataFrame]):
    """A command's tables by name, with the `attrs` that each of them has."""

    attrs: dict[str, Any]

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"There is no table {name!r}. The tables are: {', '.join(self)}.")


def analyze(
    source: Any,
    *,
    kind: _Names = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: _Names = None,
    config: _Config = None,
    duration: float | None = None,
    **flags: Any,
) -> pd.DataFrame:
    """Return the readings that `apenmon analyze` writes, with a row for each epoch and channel.

    `source` is a path, an MNE Raw, a Series, a DataFrame or an array: samples, or samples by
    channels. Times in an index or a column keep their gaps. `channels` chooses among labelled
    channels, and names the columns of a bare array. `rate` is in Hz and `duration` in seconds.
    An array needs `kind`, `rate` unless it is RR, and `unit` for suppression to be judged.

    Any other flag of the command is a keyword with underscores, such as `hop=625`. So is any key
    or table of a config, such as `low_hz=1` or `heart={"rate_hz": 2}`. `config` is a preset, a
    TOML file, or its tables as a dict, such as an earlier result's `attrs["settings"]`.

    `attrs` holds the `settings`, the `notes` that the command prints, and whether the data is
    `simulated`. Bad input raises `ValueError`. Both name each setting by its keyword.
    """
    flags |= {"kind": kind, "rate": rate, "unit": unit, "config": config}
    notes: list[Text] = []
    with _errors_in_keywords():
        case = _open(source, _settings("analyze", channels, flags))
        results = Results(exact=True)
        for reading in checked_readings(case, Progress(notes.append), until_s=_until_s(duration)):
            # The results keep a withheld index for a later edit, and would give it out.
            is_withheld = not math.isnan(reading.withheld_index)
            results.write([reading.replace(withheld_index=math.nan) if is_withheld else reading])
        table = _as_frame(case, results)
    table.attrs = _attrs(case.settings, notes, simulated=case.simulated)
    return table


def beats(
    source: Any,
    *,
    kind: _Names = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: _Names = None,
    config: _Config = None,
    duration: float | None = None,
    **flags: Any,
) -> pd.DataFrame:
    """Return the heartbeats that `apenmon beats` lists: `time_s`, `rr_ms`, `label` and `nn_ms`.

    `rr_ms` is the interval that the beat ends, and `nn_ms` the one that goes into ApEn, or NaN.
    The arguments and `attrs` are those of `analyze`. Bare numbers are taken for an ECG if they
    have a `rate`, and otherwise for RR intervals.
    """
    flags |= {"kind": kind, "rate": rate, "unit": unit, "config": config}
    with _errors_in_keywords():
        settings = _settings("beats", channels, flags)
        case = _open(source, for_beats(settings), "ecg")
        notes: list[Text] = [*case.notes]
        rows = list(list_beats(case, notes.append, _until_s(duration)))
    table = pd.DataFrame(rows, columns=BeatRow._fields).assign(**_code_of(case))
    # Without the changes of `for_beats`, so that `analyze` can be given them.
    heart = {"hop": settings.heart.hop, "whole_epoch": settings.heart.whole_epoch}
    shown = override_settings(case.settings, {"measures": settings.measures, "heart": heart})
    table.attrs = _attrs(shown, notes, simulated=case.simulated)
    return table


def compare(
    table: str | os.PathLike[str] | pd.DataFrame,
    *,
    kind: _Names = None,
    channels: _Names = None,
    config: _Config = None,
    same_length: bool = False,
    jobs: int = 1,
    **flags: Any,
) -> Tables:
    """Return the tables that `apenmon compare` writes, as a dict of DataFrames.

    Each is named as its file ends: "recordings", "conditions", "differences" and so on.

    `table` has the columns `subject`, `condition` and `file`, and may have `start_s` and `end_s`,
    or `range`. It is a path, or a DataFrame whose files are found from the current folder. Each
    of several `channels` is compared. A recording that gives no value has its `reason` in
    "recordings". With `jobs` above 1, a script needs `if __name__ == "__main__"`.

    The other arguments, and the `attrs` of the dict and of each table, are those of `analyze`.
    """
    # Imported here, as scipy's statistics take a second that `analyze` need not wait for.
    from apenmon.analysis.compare import measure, run
    from apenmon.analysis.workers import Workers

    notes: list[Text] = []
    with _errors_in_keywords():
        settings = _settings("compare", channels, flags | {"kind": kind, "config": config})
        if isinstance(table, pd.DataFrame):
            with tempfile.TemporaryDirectory(prefix="apenmon-") as folder:
                table.to_csv(path := Path(folder, "table.csv"), index=any(table.index.names))
                columns = measure.REQUIRED_COLUMNS, measure.OPTIONAL_COLUMNS
                entries = measure.entries_of(read_rows(path, *columns, notes.append), Path())
        elif isinstance(table, str | os.PathLike):
            entries = measure.read_entries(Path(table).expanduser(), notes.append)
        else:
            raise InputError("The table must be a path or a DataFrame.")
        comparisons = run.run_comparisons(
            entries, settings, Workers(jobs), Progress(notes.append), same_length=same_length
        )
    attrs = _attrs(settings, notes, simulated=any(each.simulated for each in comparisons))
    if not {"epoch", "whole_epoch"} & settings.heart.model_fields_set:
        # Spelt out, the default would replace the windows of equal N.
        attrs["settings"]["heart"] |= {"epoch": None, "whole_epoch": None}
    frames = Tables()
    frames.attrs = attrs
    for name, (header, *rows) in run.tables_of(comparisons).items():
        frames[name] = pd.DataFrame([list(map(_cell, row)) for row in rows], columns=header)
        frames[name].attrs = attrs
    return frames


@contextmanager
def _errors_in_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(worded(error, as_keyword)) from None


def _until_s(duration: float | None) -> float:
    if duration is not None and not (isinstance(duration, Real) and duration > 0):
        raise InputError(f"duration = {duration!r} must be a number of seconds above 0.")
    return duration or math.inf


def _settings(function: str, channels: _Names, keywords: Mapping[str, Any]) -> Settings:
    """Build the settings from keywords, each of which is a flag, or a config's table or key."""
    flags: dict[str, Any] = {}
    keys: dict[str, Any] = {}
    for name, value in _plain(keywords).items():
        tables = [
            title for title, own in _DEFAULTS.items() if isinstance(own, dict) and name in own
        ]
        if name in FLAGS and not (name in _DEFAULTS and isinstance(value, Mapping)):
            flags[name] = value
        elif name in _DEFAULTS:
            keys[name] = keys.get(name, {}) | value if isinstance(value, dict) else value
        elif len(tables) == 1 or tables == ["eeg", "heart"]:
            keys |= {title: keys.get(title, {}) | {name: value} for title in tables}
        elif tables:
            choices = " or ".join(f"{title}={{{name!r}: {value!r}}}" for title in tables)
            raise InputError(f"Several tables have the key {name}. Give {choices}.")
        else:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    if not isinstance(flags.get("config"), str | dict | None):
        raise InputError("config must be a preset, a TOML file, or its tables as a dict.")
    flags["channel"] = _as_list(channels) or _as_list(flags.get("channel"))
    flags |= {name: _as_list(flags.get(name)) for name in ("kind", "measure")}
    return settings_from_flags(flags, whole_epochs=True, keys=keys)


def _attrs(settings: Settings, notes: Sequence[Text], *, simulated: bool) -> dict[str, Any]:
    tables = settings.model_dump(mode="json")
    if "propofol_model" not in settings.drugs.model_fields_set:
        # Spelt out, the default would replace a pump's own concentration.
        tables["drugs"]["propofol_model"] = None
    worded_notes = [worded(note, as_keyword) for note in notes]
    return {"settings": tables, "notes": worded_notes, "simulated": simulated}


def _open(source: Any, settings: Settings, default_kind: Kind | None = None) -> Case:
    """Open any source. It is taken for `default_kind` when neither it nor the settings say."""
    if isinstance(source, str | os.PathLike):
        return open_case(Path(source).expanduser(), settings, default_kind)
    if hasattr(source, "drop_log") or getattr(source, "ndim", 0) == 3:
        raise InputError(
            "Epochs are not a continuous recording. Pass MNE's Raw, or measure each epoch with "
            "apenmon.apen(epochs.get_data()), or likewise with sampen."
        )
    wanted = settings.input
    labels = [str(name) for name in source] if isinstance(source, pd.DataFrame) else []
    if default_kind and not wanted.kind:
        chosen: dict[str, str] = {"kind": default_kind if wanted.rate_hz else "rr"}
        if is_mne_raw(source) or "ecg" in map(meaning_of_label, labels):
            chosen = {"prefer": "heart"}
        settings = override_settings(settings, {"input": chosen})
    if is_mne_raw(source):
        recording = raw_recording(source)
    elif (timed := _with_times(source, settings)) is not None:
        recording = _read_as_text(timed, hints_from(settings))
    else:
        if wanted.rate_hz:  # an array has no header that could outrank a config's rate
            settings = override_settings(settings, {"input": {"rate_hz": wanted.rate_hz}})
        recording = array_recording(source, labels or wanted.channels, hints_from(settings))
        return plan_case(recording, settings)
    case = plan_case(recording, settings)
    case.notes.extend(case.record.describe())
    return case


def _with_times(source: Any, settings: Settings) -> pd.DataFrame | None:
    """Give a Series or a DataFrame with its times as a column, unless it has none that matter."""
    wanted = settings.input
    if isinstance(source, pd.Series):
        name = "ch1" if wanted.rate_hz or {"eeg", "ecg"} & {*wanted.kind} else "RR"
        if not wanted.kind and role_of_label(str(source.name)) in ("eeg", "ecg"):
            name = str(source.name)
        source = source.to_frame(wanted.channels[0] if wanted.channels else name)
    if not isinstance(source, pd.DataFrame) or len(source) < 2:
        return None
    frame = source.rename(columns=str)
    dates = frame.select_dtypes(["datetime", "datetimetz"])
    are_numbers = dates.empty and frame.select_dtypes("timedelta").empty
    times = [name for name in frame if meaning_of_label(name) == "time" or name in dates]
    for index in map(frame.index.get_level_values, range(frame.index.nlevels)):
        if not times and _holds_times(index, frame):
            frame, times = frame.assign(time=index)[["time", *frame]], ["time"]
    if are_numbers:
        if not times:
            # Intervals are one column, and the reader knows their times under any other heading.
            is_rr = "rr" in (wanted.kind or map(meaning_of_label, frame)) and not wanted.rate_hz
            return frame if is_rr and frame.shape[1] > 1 else None
        if wanted.rate_hz and wanted.kind != ("rr",) and frame[times[0]].dtype.kind in "fiumM":
            steps = frame[times[0]].diff()
            if steps.max() < 1.5 * steps.min():
                return None
    spans = {name: frame[name].dt.total_seconds() for name in frame.select_dtypes("timedelta")}
    return frame.assign(**spans).rename(columns={name: f"{name} (s)" for name in spans})


def _holds_times(index: pd.Index, frame: pd.DataFrame) -> bool:
    """Whether an index holds times, and not the numbers or the names of rows."""
    if index.dtype.kind in "fmM" or meaning_of_label(str(index.name)) == "time":
        return True
    if index.dtype.kind not in "iu":
        return parse_stamp(str(index[0])) is not None
    steps = np.diff(index)
    if np.median(steps) > 100:  # milliseconds, or finer
        return True
    # Whole seconds keep pace with a column of intervals, in s or in ms.
    in_run = (steps >= 0) & (steps <= 3)
    if not in_run.any() or (steps == 1).all():
        return False
    means = frame.select_dtypes("number").iloc[1:][in_run].mean().to_numpy(float, na_value=np.nan)
    return bool(np.isclose([means, means / 1000], steps[in_run].mean(), rtol=0.02).any())


def _read_as_text(frame: pd.DataFrame, hints: Hints) -> Recording:
    """Use the reader of text files, which finds lost beats and gaps from time stamps."""
    # Only a large table goes to disk, in a file that not even a crash leaves behind.
    with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, "w+", encoding="utf-8") as file:
        frame.to_csv(file, index=False, lineterminator="\n")
        file.seek(0)
        return with_marks(read_open_text(Path("The table"), cast(TextIO, file), hints))


def _as_frame(case: Case, results: Results) -> pd.DataFrame:
    """Lay the results out as the CSV is, in order of time."""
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
            **_code_of(case),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values("time_s", kind="stable", ignore_index=True)


def _code_of(case: Case) -> dict[str, str]:
    return {"code": code} if (code := case.record.patient.code) else {}


def _cell(value: object) -> object:
    return (worded(value, as_keyword) or math.nan) if isinstance(value, str | Message) else value


def _plain(value: Any) -> Any:
    """Turn numpy's numbers and paths into Python's. In a table, None means "not given"."""
    if isinstance(value, Mapping):
        return {name: _plain(given) for name, given in value.items() if given is not None}
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_list(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    return tuple(map(str, [value] if isinstance(value, str | int) else value))
