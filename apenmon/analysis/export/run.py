"""Writes cases, or a study, as a BIDS-EEG data set, with the key to its numbers beside it.

The data set is made in a hidden folder, and appears only once it is whole.
"""

import csv
import json
import os
import random
import tempfile
import tomllib
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from apenmon.analysis.export.entries import OLDEST, SharedEntries, share_entries, with_age_capped
from apenmon.analysis.export.signals import Annotation, FileChannel, Signals
from apenmon.analysis.groups import for_group, made_alike, open_signal_or_index
from apenmon.case.case import Case
from apenmon.case.study_case import StudyCase
from apenmon.case.study_folder import is_study, open_study
from apenmon.core.messages import InputError, listed
from apenmon.core.progress import Progress
from apenmon.core.version import __version__
from apenmon.drugs.patient import Patient
from apenmon.formats.csv_output import number_cell, text_cell
from apenmon.formats.edits_file import SUFFIX, EditedRecording, cannot_write
from apenmon.formats.open_recording import main_file
from apenmon.pipeline.events import SettingsMarker
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.pipeline.recorded import RECORDED
from apenmon.pipeline.settings import Settings, explicit_settings, override_settings
from apenmon.record.entries import Edit, TimedEntry

_TEMPLATE = Path(__file__).with_name("template.toml")
_TASK = "anaesthesia"
_DERIVATIVE = "derivatives/apenmon"
_FILE_TIME = 946_728_000
"""Noon on 1 January 2000, which every file system and ZIP can hold."""
_GAS_MODEL = {"ke0", "ambient_kpa", "typed_stale_s"}
_MOST_LISTED = 10
_ALWAYS_WITHHELD = (
    "Dates and clock times, those of the files too.",
    "The names of files, folders, computers, streams and devices, and the files' headers.",
    "Study codes and the protocol's text. The cases are numbered anew, in random order.",
    "Reasons, initials, and the history of edits.",
    "Channels that are neither analysed nor a monitor's numbers.",
)


class Export(NamedTuple):
    folder: Path
    key: Path
    cases: int
    withheld: list[str]
    """For the user alone, as it quotes what was withheld."""

    @property
    def summary(self) -> str:
        return (
            f"Cases exported to {self.folder}: {self.cases}. The key from their numbers to their "
            f"codes and files is {self.key}. Keep it, and do not hand it on."
        )


class _Source(NamedTuple):
    path: Path
    code: str
    settings: Settings


@dataclass
class _Withheld:
    """What was withheld beyond the usual, gathered over the cases."""

    cases: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)
    ages: int = 0

    def lines(self) -> list[str]:
        renamed = [f"{own} (now {new})" for own, new in self.renamed.items()]
        lists = {
            "Whole cases": self.cases,
            "Notes, events and drugs that are not on apenmon's lists": self.texts,
            "Names of channels and of the study's own events": renamed,
        }
        lines = [f"{name}: {_listed(items)}." for name, items in lists.items() if items]
        if self.ages:
            lines.append(
                f"Ages over {OLDEST:g}: {self.ages}. They are written as {OLDEST:g}, and MAC and "
                "the drugs are modelled for that age."
            )
        return [*lines, *_ALWAYS_WITHHELD]


def _listed(items: Sequence[str]) -> str:
    names = [" ".join(item.split()) for item in dict.fromkeys(items)]
    return listed(names, _MOST_LISTED, separator="; ")


def export_cases(
    paths: Sequence[Path], folder: Path, settings: Settings, progress: Progress
) -> Export:
    """Export recordings and studies. If one case fails, nothing is written."""
    folder, withheld = folder.expanduser().resolve(), _Withheld()
    _check_folder(folder)
    sources = _sources(paths, settings, withheld)
    # The order of the files is often that of the operations.
    random.SystemRandom().shuffle(sources)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder.parent) as draft:
            key_rows = _write_data_set(sources, Path(draft), withheld, progress)
            _check_folder(folder)
            key = _write_key(folder, key_rows)
            folder.mkdir(mode=0o700, exist_ok=True)
            for path in list(Path(draft).iterdir()):
                path.rename(folder / path.name)
        for path in (*folder.rglob("*"), folder):
            os.utime(path, (_FILE_TIME, _FILE_TIME))
    except OSError as error:
        raise cannot_write(folder.parent, error) from None
    return Export(folder, key, len(key_rows), withheld.lines())


def _check_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} is not an empty folder, and what it holds would be handed on with the "
            "export. Name a new folder."
        )
    if any(
        parent.name == "cases" and is_study(parent.parent) for parent in (folder, *folder.parents)
    ):
        raise InputError(
            "An export among a study's cases would count as more cases. Put it elsewhere."
        )
    if any((parent / "dataset_description.json").exists() for parent in folder.parents):
        raise InputError("That folder is inside a data set, which the key would then be too.")


def _sources(paths: Sequence[Path], settings: Settings, withheld: _Withheld) -> list[_Source]:
    found: dict[Path, _Source] = {}
    for path in paths:
        if not is_study(path):
            found.setdefault(main_file(path).resolve(), _Source(path, "", settings))
            continue
        study = open_study(path)
        included = study.included(cases := study.cases())
        protocol = override_settings(study.protocol.settings, explicit_settings(settings))
        for case in cases:
            if case in included:
                found[case.path.resolve()] = _Source(case.path, case.code, made_alike(protocol))
            else:
                why = "left out of the study" if case.record.exclusion else "still being recorded"
                withheld.cases.append(f"{case.code} ({why})")
    if settings.drugs.doses and len(found) > 1:
        raise InputError("A table of doses belongs to one case. Export that case alone.")
    return [
        source._replace(settings=for_group(source.settings, len(found)))
        for source in found.values()
    ]


def _why_withheld(case: Case, path: Path) -> str:
    state = StudyCase(path, path.name, case.record)
    if case.record.exclusion:
        return "left out of its study"
    if state.is_running:
        return "still being recorded"
    if state.is_still_blinded:
        return "blinded and not ended: resume it and end it, or sign it off"
    return ""


def _write_data_set(
    sources: Sequence[_Source], root: Path, withheld: _Withheld, progress: Progress
) -> list[tuple[str, ...]]:
    """Write every case, and what describes them all. Returns the rows of the key."""
    key_rows, patients, any_simulated = list[tuple[str, ...]](), dict[str, Patient](), False
    for done, source in enumerate(sources):
        progress.advance(done, len(sources))
        case = open_signal_or_index(source.path, source.settings, even_if_blinded=True)
        code = case.record.patient.code or source.code
        if why := _why_withheld(case, source.path):
            withheld.cases.append(f"{code or source.path.name} ({why})")
            continue
        subject, capped = f"sub-{len(key_rows) + 1:03}", with_age_capped(case)
        renamed = _write_case(capped, root, subject, withheld, progress)
        withheld.ages += capped is not case
        patients[subject], any_simulated = capped.facts.patient, any_simulated or case.simulated
        names = "; ".join(f"{new} = {own}" for own, new in renamed.items())
        key_rows.append((subject, code, str(source.path.absolute()), names))
    if not key_rows:
        listed = f" Withheld: {_listed(withheld.cases)}." if withheld.cases else ""
        raise InputError(f"There is no case to export.{listed}")
    _describe_data_set(root, patients, any_simulated)
    return key_rows


def _write_case(
    case: Case, root: Path, subject: str, withheld: _Withheld, progress: Progress
) -> dict[str, str]:
    """Write a case's signals, events, readings and doses. Returns what was renamed."""
    name, course = f"{subject}_task-{_TASK}", case.pipeline().drugs.course
    derived = root / _DERIVATIVE / subject / "beh"
    with ExitStack() as files:
        signals, readings_s = Signals(case, files, progress), array("d")
        shared = share_entries(case, course, signals)
        rows = _reading_rows(case, signals, shared, readings_s, progress)
        _write_table(derived / f"{name}_desc-readings_beh.tsv", _reading_columns(case), rows)
        events = shared.events
        folder = root / subject / ("eeg" if signals.waveforms else "beh")
        folder.mkdir(parents=True)
        if signals.waveforms:
            path, channels, missing = signals.write(
                folder / f"{name}_eeg", events, course, np.array(readings_s)
            )
            events = [*events, *missing]
            _describe_recording(case, path, channels, shared)
    if signals.intervals:
        rows = ((signals.file_time(time_s), value) for time_s, value in signals.intervals)
        _write_table(root / subject / "beh" / f"{name}_beh.tsv", _texts()["intervals"], rows)
    _write_table(folder / f"{name}_events.tsv", _texts()["events"], sorted(events))
    doses = (
        (dose.time_s, dose.drug, dose.amount, dose.unit, dose.syringe_mg_ml, dose.site)
        for dose in shared.doses
    )
    _write_table(derived / f"{name}_desc-doses_beh.tsv", _texts()["doses"], doses)
    keys: dict[str, Any] = {"eeg": True, "heart": True, "gas": _GAS_MODEL, "format_version": True}
    config = case.settings.model_dump(include=keys, exclude_none=True)
    _write_text(root / "code" / f"{subject}.toml", tomli_w.dumps(config))
    renamed = {own: new for own, new in signals.labels.items() if own != new} | shared.renamed
    withheld.renamed |= renamed
    withheld.texts += shared.withheld_texts
    return renamed


def _reading_columns(case: Case) -> dict[str, Any]:
    """Make the data dictionary of the readings, in the order of the columns."""
    declared = COLUMNS | {name: RECORDED[name] for name in case.recorded}
    numbers = {
        name: {"LongName": column.label, "Description": column.meaning}
        | ({"Units": column.unit} if column.unit else {})
        for name, column in declared.items()
    }
    measures = {name: {"Description": label} for name, label in case.measures.items()}
    return _texts()["readings"] | numbers | measures


def _reading_rows(
    case: Case, signals: Signals, shared: SharedEntries, times_s: "array[float]", progress: Progress
) -> Iterator[Sequence[object]]:
    """Yield the rows of `_reading_columns`. Note their times, and each change of the analysis."""
    drug_model = case.drug_model
    for reading in case.outputs():
        progress.check()
        if isinstance(reading, SettingsMarker):
            shared.events.append(Annotation(signals.file_time(reading.time_s), 0.0, reading.text))
        if not isinstance(reading, Reading):
            continue
        times_s.append(reading.time_s)
        yield (
            signals.file_time(reading.time_s),
            signals.labels.get(reading.channel, reading.kind.upper()),
            reading.quality,
            reading.agent,
            drug_model,
            *(getattr(reading, name) for name in COLUMNS),
            *(reading.recorded.get(name) for name in case.recorded),
            *(reading.extras.get(name) for name in case.measures),
        )


def _describe_recording(
    case: Case, path: Path, channels: Sequence[FileChannel], shared: SharedEntries
) -> None:
    mains, types = case.settings.eeg.mains_hz, Counter(channel.type for channel in channels)
    sidecar = _texts()["recording"] | {
        "TaskName": _TASK,
        "SamplingFrequency": channels[0].rate,
        "PowerLineFrequency": mains if isinstance(mains, int) else "n/a",
        **{f"{kind}ChannelCount": types[kind] for kind in ("EEG", "ECG", "MISC")},
    }
    _write_json(path.with_suffix(".json"), sidecar)
    table = path.with_name(path.stem.removesuffix("eeg") + "channels.tsv")
    _write_rows(table, ("name", "type", "units", "sampling_frequency"), channels)
    edits = [
        Edit(key=str(number) if isinstance(entry, TimedEntry) else entry.kind, entry=entry, made="")
        for number, entry in enumerate(shared.facts)
    ]
    EditedRecording(path).save_copy(path.parent, edits).chmod(path.stat().st_mode)


def _describe_data_set(root: Path, patients: Mapping[str, Patient], is_simulated: bool) -> None:
    texts, made_by = _texts(), {"GeneratedBy": [{"Name": "apenmon", "Version": __version__}]}
    for folder, kind in ((root, "raw"), (root / _DERIVATIVE, "derivative")):
        description = texts["data_set"] | made_by | {"DatasetType": kind}
        description["Name"] += " (with SIMULATED data)" if is_simulated else ""
        _write_json(folder / "dataset_description.json", description)
        _write_text(folder / "README", f"{description['Name']}\n\n{texts['readme']}")
    _write_text(root / ".bidsignore", f"*{SUFFIX}\n")
    rows = (
        (subject, patient.age, patient.sex, patient.weight_kg, patient.height_cm)
        for subject, patient in patients.items()
    )
    _write_table(root / "participants.tsv", texts["participants"], rows)


def _write_key(folder: Path, rows: Iterable[Sequence[str]]) -> Path:
    """Write the key beside the export. An earlier key is kept, as its export may be elsewhere."""
    names = (f"{folder.name}-key{f'-{number}' if number > 1 else ''}.csv" for number in count(1))
    path = next(path for path in map(folder.with_name, names) if not path.exists())
    path.touch(mode=0o600, exist_ok=False)
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(("participant_id", "code", "file", "renamed"))
        table.writerows(map(text_cell, row) for row in rows)
    return path


@cache
def _texts() -> dict[str, Any]:
    return tomllib.loads(_TEMPLATE.read_text(encoding="utf-8"))


def _write_table(path: Path, columns: Mapping[str, Any], rows: Iterable[Sequence[object]]) -> None:
    """Write a table, and beside it the dictionary of its columns."""
    _write_json(path.with_suffix(".json"), columns)
    _write_rows(path, columns, rows)


def _write_rows(path: Path, header: Iterable[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, delimiter="\t", lineterminator="\n")
        table.writerow(header)
        table.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    return (number_cell(value) if isinstance(value, int | float) else value) or "n/a"


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    _write_text(path, json.dumps(content, indent=2) + "\n")


def _write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")
