"""Opens BrainVision, EEGLAB and FIF files with MNE, and reads them in blocks."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from apenmon.plugin import Channel, Chunk, Hints, InputError, Message, Recording, Stream, Track
from apenmon_mne import _brainvision
from apenmon_mne._timeline import Run, find_timeline, first_sample_from

_BLOCK_VALUES = 2**19
_BRAIN_TYPES = ("eeg", "ecog", "seeg", "dbs")
_GREEK_MICROVOLTS = "\N{GREEK SMALL LETTER MU}V"
_VOLTAGES = ("V", "mV", "µV", _GREEK_MICROVOLTS, "uV", "nV")
# MNE logs to standard output, where the readings go.
_QUIET = "error"


class _RawFile(NamedTuple):
    raw: Any
    units: list[str | None]
    scales: list[float]
    """Factors from MNE's values to `units`."""
    pauses: dict[int, float]
    notes: tuple[Message, ...] = ()


class MneReader:
    suffixes = (".vhdr", ".set", ".fif", ".fif.gz")

    def open(self, path: Path, hints: Hints) -> Recording:
        opener = {".vhdr": _open_brainvision, ".set": _open_eeglab}.get(path.suffix.lower())
        if opener and not path.suffix.islower():
            name = path.stem + path.suffix.lower()
            raise InputError(f"MNE needs the suffix in lower case. Rename the file to {name}.")
        opened = (opener or _open_fif)(path)
        raw = opened.raw
        runs, markers, bad_spans, notes = find_timeline(raw, opened.pauses)
        if not runs:
            raise InputError("It holds no samples.")
        types = raw.get_channel_types()
        has_eeg = any(kind in _BRAIN_TYPES for kind in types)
        stream = Stream(
            name=path.name.partition(".")[0] or path.name,
            rate=float(raw.info["sfreq"]),
            channels=tuple(
                _channel(opened, index, kind, has_eeg) for index, kind in enumerate(types)
            ),
            type="EEG" if has_eeg else "",
            exact_times=True,
        )
        return Recording(
            name=path.name,
            tracks=(Track(stream, partial(_read, opened, runs)),),
            duration_s=raw.n_times / stream.rate + runs[-1].delay_s,
            markers=markers,
            notes=opened.notes + notes,
            started=_started(raw),
            bad_spans=bad_spans,
            pauses=tuple(
                (run.first / stream.rate, run.delay_s - before.delay_s)
                for before, run in pairwise(runs)
            ),
        )


def _open_brainvision(path: Path) -> _RawFile:
    import mne

    moved = _brainvision.moved_data_file(path)
    overrides = {"data_fname": moved.name} if moved else None
    raw = mne.io.read_raw_brainvision(path, overrides=overrides, verbose=_QUIET)
    # MNE brings some units to SI by a channel's range, and leaves others as they are.
    scales = [1 / channel["range"] for channel in raw.info["chs"]]
    template = "The header names a missing data file, so {name} is read."
    notes = (Message("data_file_renamed", template, name=moved.name),) if moved else ()
    units: list[str | None] = [*_brainvision.units(path, len(scales))]
    _name_channels(raw, _brainvision.marked_channels(path))
    return _RawFile(raw, units, scales, _brainvision.pauses(path, raw.info["sfreq"]), notes)


def _name_channels(raw: Any, marked: dict[tuple[str, int], set[int]]) -> None:
    """Give each annotation the channels that its markers are for, which MNE drops."""
    annotations, labels = raw.annotations, dict(enumerate(raw.ch_names, 1))
    for index, (text, onset_s) in enumerate(
        zip(annotations.description, annotations.onset, strict=True)
    ):
        numbers = marked.get((str(text), round(onset_s * raw.info["sfreq"])), set())
        if numbers <= labels.keys():
            annotations.ch_names[index] = tuple(labels[number] for number in sorted(numbers))


def _open_eeglab(path: Path) -> _RawFile:
    import mne

    try:
        raw = mne.io.read_raw_eeglab(path, verbose=_QUIET)
    except (NotImplementedError, TypeError) as error:
        if "v7.3" in str(error):
            raise InputError("A MATLAB 7.3 file needs `pip install pymatreader`.") from error
        if "number of trials" in str(error):
            raise InputError("It is cut into epochs. Open the continuous recording.") from error
        raise
    rate = raw.info["sfreq"]
    pauses: dict[int, float] = defaultdict(float)
    if "boundary" in raw.annotations.description:
        # A boundary lasts as long as what was cut out, but in `raw` it ends with the data.
        with mne.use_log_level(_QUIET):
            for event in mne.read_annotations(path):
                if event["description"] == "boundary":
                    pauses[first_sample_from(event["onset"], rate)] += event["duration"]
    return _from_si(raw, pauses)


def _open_fif(path: Path) -> _RawFile:
    import mne

    # Each block of a compressed file would be unpacked from the start of the file.
    compressed = path.suffix.lower() == ".gz"
    raw = mne.io.read_raw_fif(path, allow_maxshield="yes", preload=compressed, verbose=_QUIET)
    return _from_si(raw, {})


def _from_si(raw: Any, pauses: dict[int, float]) -> _RawFile:
    from mne.io.constants import FIFF

    known = {FIFF.FIFF_UNIT_V: "µV", FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m"}
    units = [
        None if kind == "stim" else known.get(channel["unit"])
        for channel, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    ]
    return _RawFile(raw, units, [1e6 if unit == "µV" else 1.0 for unit in units], pauses)


def _role(label: str, kind: str, unit: str | None, has_eeg: bool) -> Literal["ecg", "other"] | None:
    # MNE calls a channel EEG whenever the file is silent, so there the label must decide.
    if kind in _BRAIN_TYPES:
        return None
    if kind == "ecg" or (kind in ("misc", "bio") and re.match(r"e[ck]g", label.lower())):
        return "ecg"
    # It calls EEG "misc" when the file gives it no position, or spells µ with a Greek letter.
    if kind == "misc" and unit in _VOLTAGES and (not has_eeg or unit == _GREEK_MICROVOLTS):
        return None
    return "other"


def _channel(opened: _RawFile, index: int, kind: str, has_eeg: bool) -> Channel:
    raw, unit = opened.raw, opened.units[index]
    label = raw.ch_names[index]
    role = _role(label, kind, unit, has_eeg)
    limits = None
    if raw.orig_format == "short":
        header = raw.info["chs"][index]
        step = abs(header["cal"] * header["range"] * opened.scales[index])
        limits = (-32767 * step, 32767 * step)
    return Channel(label, unit, role, limits, bad=label in raw.info["bads"])


def _read(opened: _RawFile, runs: Sequence[Run], columns: Sequence[int]) -> Iterator[Chunk]:
    raw = opened.raw
    picks, order = np.unique(np.array(columns, dtype=int), return_inverse=True)
    scales = np.array(opened.scales)[list(columns)]
    step = max(1, _BLOCK_VALUES // len(raw.ch_names))
    for run in runs:
        for start in range(run.first, run.stop, step):
            stop = min(start + step, run.stop)
            values = raw.get_data(picks, start, stop, verbose=_QUIET)
            times = run.delay_s + np.arange(start, stop) / raw.info["sfreq"]
            yield Chunk(times, np.ascontiguousarray(values[order].T) * scales)


def _started(raw: Any) -> datetime | None:
    """Return the clock time as the file has it. MNE labels it UTC whether it is or not."""
    measured: datetime | None = raw.info["meas_date"]
    return measured and measured.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
