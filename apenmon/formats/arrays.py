"""Opens the arrays in a MATLAB or NumPy file. Nothing is ever unpickled.

Arrays of one length are the columns of one table, which is then understood as a table of text is.
Variables with names such as `fs`, `labels` and `unit` describe it.
"""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import InputError, Message, as_message, errors_about, joined, listed
from apenmon.core.streams import Hints, Recording
from apenmon.formats import matlab
from apenmon.formats.labels import meaning_of_label, role_of_label, split_camel_case, words
from apenmon.formats.text.cells import known_unit, split_heading
from apenmon.formats.text.layout import MOST_COLUMNS, Column, Layout
from apenmon.formats.text.reader import Part, best_parts, interpret
from apenmon.formats.text.table import Table
from apenmon.formats.text.workbook import open_archive, refusing_damage

_Arrays = dict[str, NDArray[Any]]
_MOST_BYTES = 2**32
_MOST_VARIABLES = 5000
_RATE = r"f ?s|s ?rate|s ?freq|f ?sample|(sampl(e|ing) ?)?rate|sampl(e|ing) ?freq(uency)?"
_LABELS = r"(ch(an|annel)? ?)?(labels?|names)|channels|electrodes"
_UNITS = r"units?"
_SIGNALS = ("eeg", "ecg", "rr", None)


class ArrayReader:
    suffixes = (".mat", ".npy", ".npz")

    def open(self, path: Path, hints: Hints) -> Recording:
        with errors_about(path.name):
            return _recording_of(path, _load(path), hints)


def _load(path: Path) -> _Arrays:
    with path.open("rb") as file:
        if (start := file.read(2)) in (b"PK", b"\x93N"):
            with refusing_damage("a NumPy file", "Save plain arrays of numbers, with numpy.savez."):
                if start == b"PK":
                    return _load_archive(file)
                # Mapping checks the size that the header claims, and refuses Python objects.
                return dict(_fields("", np.load(path, mmap_mode="r", allow_pickle=False)))
    advice = "Save it again, or export it as CSV."
    with refusing_damage("a MATLAB file", advice), tempfile.TemporaryFile() as archive:
        matlab.convert(path, archive)
        return _load_archive(archive)


def _load_archive(file: IO[bytes]) -> _Arrays:
    archive = open_archive(file, _MOST_BYTES)
    arrays: _Arrays = {}
    if len(archive.namelist()) > _MOST_VARIABLES:
        raise InputError(f"It has over {_MOST_VARIABLES} variables. Save the signal on its own.")
    for name in archive.namelist():
        with archive.open(name) as member:
            # Python objects could be had only by unpickling them.
            has_objects = b"'|O'" in member.readline(2**16)
            member.seek(0)
            array = matlab.UNREADABLE if has_objects else np.lib.format.read_array(member)
        arrays.update(_fields(name.removesuffix(".npy"), array))
    return arrays


def _fields(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if not array.itemsize or not array.size:
        return
    for field in array.dtype.names or ():
        yield from _fields(f"{name}.{field}".lstrip("."), array[field])
    if not array.dtype.names:
        yield name, array.squeeze()


def _recording_of(path: Path, arrays: _Arrays, hints: Hints) -> Recording:
    if "datastart" in arrays:
        raise InputError("LabChart has put all channels in one row. Export it as text instead.")
    groups = _groups(arrays)
    sizeable = [
        name
        for name, array in arrays.items()
        if array.dtype.kind == "S" or (array.size > 1 and array.dtype.kind != "U")
    ]
    if not groups:
        found = [f"{name or 'an array'} {arrays[name].shape or ''}".strip() for name in sizeable]
        raise InputError(
            f"It has no vector or matrix of real numbers (found: {listed(found) or 'nothing'}). "
            "Save the samples as one, with a row or a column for each channel."
        )
    parts = {_part(names, arrays): names for names in groups}
    part = best_parts(list(parts), hints)[0]
    names = parts[part]
    rate, source = _rate(names, arrays, [other for other in parts if other != part])
    layout = Layout.of_columns(_columns(names, arrays), rate=rate, rate_source=source)
    samples = [channel for name in names for channel in _by_channel(arrays[name])]
    notes = []
    if unused := [name for name in sizeable if name not in names]:
        template = "Of its variables, these are read: {used}. Not read: {unused}."
        notes = [Message("unused_variables", template, used=listed(names), unused=listed(unused))]
    try:
        recording = interpret(path, Table.of_numbers(layout, samples), hints)
    except InputError as error:
        raise InputError(joined([as_message(error), *notes])) from None
    return replace(recording, notes=(*notes, *recording.notes))


def _groups(arrays: _Arrays) -> list[list[str]]:
    """Group the vectors and matrices by their struct, cell and length, the longest first."""
    groups: dict[tuple[int, str, str], list[str]] = {}
    for name, array in arrays.items():
        is_numeric = array.dtype.kind in "fiub" and array.ndim in (1, 2)
        if is_numeric and len(_by_channel(array)) <= MOST_COLUMNS:
            key = max(array.shape), name.rpartition(".")[0], "".join(re.findall(r"{\d+}", name))
            groups.setdefault(key, []).append(name)
    return [groups[key] for key in sorted(groups, key=lambda key: -key[0])]


def _by_channel(array: NDArray[Any]) -> NDArray[Any]:
    """Give each channel a row. Time runs along the longer side."""
    return np.atleast_2d(array.T if array.shape[0] > array.shape[-1] else array)


def _part(names: list[str], arrays: _Arrays) -> Part:
    labels = tuple(column.label for column in _columns(names, arrays))
    return Part(_main(names), labels, max(arrays[names[0]].shape))


def _main(names: list[str]) -> str:
    """Find the variable that a plain `unit` or `labels` describes."""
    by_kind = (name for kind in _SIGNALS for name in names if role_of_label(name) == kind)
    return next(by_kind, names[0])


def _columns(names: list[str], arrays: _Arrays) -> list[Column]:
    columns, main = [], _main(names)
    own_labels = _texts(_LABELS, main, arrays, len(_by_channel(arrays[main])))
    for name in names:
        count = len(_by_channel(arrays[name]))
        # Beside labelled channels, a field such as EEG.icaact is no EEG for its struct's sake.
        title = name.rpartition(".")[2] if own_labels and name != main else name
        labels = [f"{title} {at + 1}" if title and count > 1 else title for at in range(count)]
        # EEGLAB's samples are in µV.
        is_eeglab = name.endswith("data") and f"{name[:-4]}chanlocs.labels" in arrays
        units = ["µV" if is_eeglab else ""] * count
        if name == main:
            labels = own_labels or labels
            shared = _texts(_UNITS, name, arrays, 1) * count
            units = _texts(_UNITS, name, arrays, count) or shared or units
        for label, unit in zip(labels, units, strict=True):
            label, in_label = split_heading("".join(filter(str.isprintable, label[:80])))
            meaning = None if meaning_of_label(label) else meaning_of_label(title)
            columns.append(Column(label, in_label or known_unit(unit), "number", meaning=meaning))
    if len(columns) > MOST_COLUMNS:
        raise InputError(f"It has {len(columns)} channels, and the limit is {MOST_COLUMNS}.")
    return columns


def _texts(pattern: str, name: str, arrays: _Arrays, count: int) -> list[str]:
    """Find the `count` texts that describe a variable. Empty if there are none, or several."""
    texts = {key: one for key, one in arrays.items() if one.dtype.kind == "U" and one.size == count}
    found = _describing(pattern, name, texts)
    return [text.strip() for text in texts[found[0]].ravel().tolist()] if len(found) == 1 else []


def _describing(pattern: str, name: str, arrays: _Arrays) -> list[str]:
    """Find the variables that describe `name`: as `fs_eeg` does, else `fs` beside it, else any."""
    ranks = {}
    for key in arrays:
        struct, _, field = key.rpartition(".")
        text = words(split_camel_case(field))
        rest, found = re.subn(rf"\b({pattern})\b( hz)?", "", text, count=1)
        if found and set(rest.split()) <= set(words(split_camel_case(name)).split()):
            is_beside = struct == name.rpartition(".")[0]
            ranks[key] = bool(rest.strip()), is_beside
    return [key for key, rank in ranks.items() if rank == max(ranks.values())]


def _rate(names: list[str], arrays: _Arrays, others: list[Part]) -> tuple[float | None, str]:
    """Find the rate and its variable. None if it may as well be that of another signal."""
    main, length = _main(names), max(arrays[names[0]].shape)
    numbers = {key: one for key, one in arrays.items() if one.dtype.kind in "fiu" and not one.ndim}
    if "isi" in numbers and str(arrays.get("isi_units")) == "ms" and numbers["isi"] > 0:
        return 1000 / float(numbers["isi"]), "isi"  # As Biopac writes it.
    found = _describing(_RATE, main, numbers)
    rivals = [
        other
        for other in others
        if role_of_label(other.name) in {"eeg", "ecg"} - {role_of_label(main)}
        and length / 100 < other.rows != length
        and _describing(_RATE, other.name, numbers) == found
    ]
    rates = {float(numbers[key]) for key in found}
    if len(rates) != 1 or rivals or not 0 < min(rates) < np.inf:
        return None, ""
    return rates.pop(), f"the variable {found[0]}"
