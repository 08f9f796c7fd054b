"""Opens a recording with the reader that its content or its suffix calls for.

A format that no reader knows is named where possible, with advice on how to convert it.
"""

import codecs
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, cast

from apenmon.core.messages import InputError, Text, joined
from apenmon.core.streams import Hints, Recording
from apenmon.formats import bis
from apenmon.formats.bids import data_file_in, data_file_of, only_recording, with_sidecars
from apenmon.formats.edf import series
from apenmon.formats.edf.sedline import with_screen_changes
from apenmon.formats.marks import with_marks
from apenmon.formats.plugin_reader import PluginReader
from apenmon.plugin import Reader
from apenmon.registry import (
    BUNDLED_PLUGINS,
    READERS,
    LoadedPlugins,
    install_advice,
    load_plugins,
    missing_plugin,
)


class _Format(NamedTuple):
    """A format that apenmon does not read, and how to convert it."""

    name: str
    advice: str
    signature: bytes = b""
    """A pattern for the first bytes."""
    suffixes: tuple[str, ...] = ()
    """They count only for a file that is not text."""


def _with_mne(reader: str) -> str:
    return f"Open it with MNE-Python (mne.io.{reader}) and export it as EDF"


_EXPORT = "Export the samples as EDF or CSV"
_OTHER_FORMATS = (
    _Format("compressed with gzip", "Unpack it", rb"\x1f\x8b"),
    _Format("a PDF document", _EXPORT, rb"%PDF"),
    _Format("a picture", _EXPORT, rb"\x89PNG|\xff\xd8\xff"),
    _Format("an HDF5 file", _EXPORT, rb"\x89HDF"),
    _Format("a GDF file", _with_mne("read_raw_gdf"), rb"GDF \d\.\d", (".gdf",)),
    _Format(
        "a Nihon Kohden recording",
        "Convert it to EDF with EDFbrowser, or with MNE-Python (mne.io.read_raw_nihon)",
        rb"(EEG-\d{4}[A-Z]?|QI-403A|DAE-2100D) +V\d",
    ),
    _Format("a Neuroscan recording", _with_mne("read_raw_cnt"), rb"Version 3\.0\x00"),
    _Format("an ANT Neuro recording", _with_mne("read_raw_ant"), rb"(RIFF|RF64).{4,8}CNT "),
    _Format("a Persyst recording", _with_mne("read_raw_persyst"), rb"\[FileInfo\]"),
    _Format("a Curry recording", _with_mne("read_raw_curry"), suffixes=(".cdt",)),
    _Format("a Micromed recording", "Export it as EDF from SystemPlus", rb"\* MICROMED", (".trc",)),
    _Format("a LabChart document", "In LabChart, export it as text", b"", (".adicht", ".adidat")),
    _Format("a BIOPAC recording", "In AcqKnowledge, save it as EDF or text", b"", (".acq",)),
    _Format("a Spike2 recording", "In Spike2, export it as text", b"", (".smr", ".smrx")),
    _Format("HL7 aECG, which apenmon does not read", _EXPORT, rb".*<(\w+:)?AnnotatedECG"),
    _Format("an XML document, which apenmon does not read", _EXPORT, rb"(\xef\xbb\xbf)?<\?xml"),
    _Format("an ISHNE list of beats", "Open its .ecg, or export the beats as text", rb"ANN  1"),
    _Format("a DICOM file", "Export its waveform as CSV, as pydicom can", rb".{128}DICM"),
)
_BUILT_IN = {
    "edf": ("apenmon.formats.edf.reader", "EdfReader"),
    "xdf": ("apenmon.formats.xdf.reader", "XdfReader"),
    "text": ("apenmon.formats.text.reader", "TextReader"),
    "bis": ("apenmon.formats.bis", "BisReader"),
    "arrays": ("apenmon.formats.arrays", "ArrayReader"),
    "ishne": ("apenmon.formats.heart_files", "IshneReader"),
    "fit": ("apenmon.formats.heart_files", "FitReader"),
}
_WORKBOOKS = (".xlsx", ".xlsm")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *_WORKBOOKS, bis.TREND_SUFFIX)
"""Such a file may hold the gas, the doses or the BIS of a recording, as well as be one."""
_BINARY_SUFFIXES = {".edf": "edf", ".bdf": "edf", ".xdf": "xdf"}
_SIGNATURES = {
    "xdf": re.compile(rb"XDF:"),
    # A padded table may start like EDF, so the date, time and sizes must be there too.
    "edf": re.compile(rb"\xffBIOSEMI|0 {7}[^\n\r]{176}\d{3,8} *[^\n\r]{44}[-\d]", re.DOTALL),
}
# A plugin that claims the file's suffix comes before these.
_LATER_SIGNATURES = {
    "arrays": re.compile(rb"MATLAB \d\.\d MAT|\x93NUMPY"),
    "ishne": re.compile(rb"ISHNE1\.0"),
    "fit": re.compile(rb"[\x0c\x0e].{7}\.FIT", re.DOTALL),
    "text": re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
}
_ANNOTATORS = (".atr", ".ecg", ".qrsc", ".qrs", ".ari", ".gqrs", ".wqrs", ".xqrs")
_PLUGIN_SUFFIXES = {
    ".hea": "wfdb",
    ".vital": "vitaldb",
    ".vhdr": "mne",
    ".set": "mne",
    ".fif": "mne",
    ".fif.gz": "mne",
}
# These files mean nothing without the header of the same name, which is opened instead.
_HEADER_SUFFIXES = {
    ".dat": (".hea", ".vhdr"),
    ".eeg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    **dict.fromkeys((".mat", *_ANNOTATORS), (".hea",)),
}


def open_recording(path: Path, hints: Hints = Hints()) -> Recording:  # noqa: B008
    """Open any recording, or raise `InputError` with the cause."""
    try:
        path = _locate(Path(path))
        recording = with_marks(with_screen_changes(_open(path, hints)))
        return recording if hints.role == "gas" else _with_trend_beside(recording, path)
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read: {error.strerror or error}. "
            "Check that you may read it and that no other program has locked it."
        ) from error


def _open(path: Path, hints: Hints) -> Recording:
    if path.is_dir():
        from apenmon.formats.vscapture.reader import open_folder
        from apenmon.formats.vscapture.waves import find_waves

        is_edf = series.edf_files_in(path) and not find_waves(path)
        return series.open_series(path) if is_edf else open_folder(path)
    if series.is_sedline_file(path):
        return series.open_series(path)
    reader, main = _choose_reader(path)
    # A PhysioNet record may have several files of beats, so the one that was named counts.
    path = path if path.suffix in _ANNOTATORS else main
    recording = with_sidecars(reader.open(path, hints), path)
    return series.with_neighbours_named(recording, path) if hints.role != "gas" else recording


def _with_trend_beside(recording: Recording, path: Path) -> Recording:
    def is_alone() -> bool:
        own = series.files_of_case(path) if series.is_sedline_file(path) else [path]
        return path.is_dir() or len([*path.parent.glob(f"*{path.suffix}")]) == len(own)

    is_own = path.suffix.lower() in bis.BisReader.suffixes
    return recording if is_own else bis.with_trend_beside(recording, path, is_alone)


def as_cases(paths: Iterable[Path], *, joins: bool = False) -> dict[Path, list[Path]]:
    """Group the paths that open one recording, under the path by which to open it.

    With `joins`, EDF files that are plainly one patient's go under their folder.
    """
    mains = {
        path: Path(os.path.realpath(path if path.suffix in _ANNOTATORS else main_or_itself(path)))
        for path in paths
    }
    edf_files = {main for main in mains.values() if main.suffix.lower() in (".edf", ".bdf")}
    parts = series.parts_of_folders(sorted(edf_files)) if joins else set()
    names: dict[Path, Path] = {}
    cases: dict[Path, list[Path]] = {}
    for path, main in mains.items():
        name = main.parent if main in parts else names.setdefault(main, path)
        cases.setdefault(name, []).append(path)
    return cases


def main_or_itself(path: Path) -> Path:
    with suppress(InputError, OSError):  # Why it cannot be read is said when it is opened.
        return main_file(path)
    return path


def main_file(path: Path) -> Path:
    """Return the file itself, or the header of a recording that is made of several files."""
    path = _locate(Path(path))
    return path.resolve() if path.is_dir() else _choose_reader(path)[1]


def known_suffixes() -> tuple[str, ...]:
    """List the suffixes of the built-in readers and of the working plugins, sorted."""
    readers = [*map(_built_in, _BUILT_IN), *load_plugins(READERS).working.values()]
    return tuple(
        sorted({suffix.lower() for reader in readers for suffix in cast(Reader, reader).suffixes})
    )


def offered_suffixes() -> tuple[str, ...]:
    """List what a file dialog shows: any file of a recording, even if its plugin is missing."""
    return tuple(sorted({*known_suffixes(), *_PLUGIN_SUFFIXES, *_HEADER_SUFFIXES, *bis.SUFFIXES}))


def _locate(path: Path) -> Path:
    """Return the file or folder that the user means, or suggest names like the one given."""
    if path.is_file():
        if path.suffix.lower() in bis.SUFFIXES:
            return bis.main_part(path)
        if series.is_sedline_file(path):
            return series.files_of_case(path)[0]
        return data_file_of(path) or path
    # PhysioNet names a record without a suffix.
    if path.name and (header := _find_sibling(path, path.name, [".hea"])):
        return header
    if path.is_dir():
        return data_file_in(path) or _recording_in(path)
    if path.exists():
        raise InputError(f"{path} is a pipe or a device. Save the data to a file and name that.")
    # Windows hides suffixes, so they get left out or typed twice.
    alike = sorted(
        other.name
        for other in (path.parent.iterdir() if path.parent.is_dir() else ())
        if {path.name.lower(), path.stem.lower()} & {other.name.lower(), other.stem.lower()}
    )
    advice = f"Did you mean {' or '.join(alike[:3])}?" if alike else "Check the name and folder."
    raise InputError(f"{path} does not exist. {advice}")


def _recording_in(folder: Path) -> Path:
    """Return a folder's one recording. VSCapture's files, or joined EDF files, are the folder."""
    from apenmon.formats.vscapture.waves import find_waves

    exports = bis.exports_in(folder)
    with_eeg = [export for export in exports if export.suffix.lower() in bis.RAW_SUFFIXES]
    if not with_eeg and find_waves(folder):
        return folder
    if not with_eeg and len(series.edf_files_in(folder)) > 1:
        files = series.files_of_case(folder)
        return files[0] if all(map(series.is_sedline_file, files)) else folder
    paths = sorted(folder.glob("[!.]*"))
    found = with_eeg or _recordings_among(paths) or exports or _with_suffix(paths, _WORKBOOKS)
    if not found and len(paths) == 1 and paths[0].is_dir():
        return _locate(paths[0])
    return only_recording(folder, found) or folder


def _recordings_among(paths: list[Path]) -> list[Path]:
    """List the main files, but no table: it may as well be of doses, or VSCapture's numbers."""
    files = _with_suffix(paths, {*offered_suffixes()} - {*TABLE_SUFFIXES, *bis.SUFFIXES})
    found = sorted({*map(main_or_itself, files)})
    if not (edf_files := _with_suffix(found, (".edf", ".bdf"))):
        return found
    # Beside an EDF file, one of its name is a conversion, and an array may hold its results.
    rivals = _with_suffix(found, (*_PLUGIN_SUFFIXES, ".xdf", ".ecg", ".fit"))
    return [*edf_files, *(file for file in rivals if file.stem != edf_files[0].stem)]


def _with_suffix(paths: list[Path], suffixes: Iterable[str]) -> list[Path]:
    return [path for path in paths if path.name.lower().endswith((*suffixes,)) and path.is_file()]


def _choose_reader(path: Path) -> tuple[Reader, Path]:
    """Return the reader for a file, and the file to give it, which may be a header."""
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise InputError(f"{path} is empty (0 bytes). Copy or export it again.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if path.suffix.lower() in bis.BisReader.suffixes:
        return _built_in("bis"), path
    for name, signature in _SIGNATURES.items():
        if signature.match(start):
            return _built_in(name), path
    later = next((name for name, sign in _LATER_SIGNATURES.items() if sign.match(start)), None)
    headers = () if later == "ishne" else _HEADER_SUFFIXES.get(path.suffix.lower(), ())
    if header := _find_sibling(path, path.stem, headers):
        return _choose_reader(header)
    if suffix := _longest_suffix(path, _BINARY_SUFFIXES):
        return _built_in(_BINARY_SUFFIXES[suffix]), path
    loaded = load_plugins(READERS)
    reader = _plugin_for(path, loaded)
    # A .dat without its header is not a PhysioNet record, but may be text or another plugin's.
    if reader and not (headers and reader.name in BUNDLED_PLUGINS):
        return reader, path
    # NumPy's archive starts as a workbook does, and MATLAB's oldest format has no signature.
    if path.suffix.lower() in (".npz", ".mat") and not _is_text(start):
        later = "arrays"
    if later:
        return _built_in(later), path
    if reason := _why_not_text(path, start, loaded):
        raise InputError(reason)
    return _built_in("text"), path


def _why_not_text(path: Path, start: bytes, loaded: LoadedPlugins) -> Text | None:
    """Say why a file that no other reader takes cannot be read as a table, if it cannot."""
    is_text = _is_text(start)
    for known in _OTHER_FORMATS:
        is_signed = known.signature and re.match(known.signature, start, re.DOTALL)
        if is_signed or (not is_text and path.suffix.lower() in known.suffixes):
            return joined([f"{path} is {known.name}. {known.advice}.", *loaded.problems])
    headers = _HEADER_SUFFIXES.get(path.suffix.lower())
    if headers and (not is_text or path.suffix.lower() == ".vmrk"):
        names = " or ".join(path.stem + suffix for suffix in headers)
        return f"{path} cannot be read without its header. Put {names} beside it."
    if loaded.problems and not is_text:
        return joined([f"No working reader knows {path}.", *loaded.problems])
    return None


def _plugin_for(path: Path, loaded: LoadedPlugins) -> PluginReader | None:
    """Return the plugin that claims the file's suffix. A user's own comes before a bundled one."""
    claims: dict[str, PluginReader] = {}
    for name, reader in sorted(loaded.working.items(), key=lambda item: item[0] in BUNDLED_PLUGINS):
        for claimed in cast(Reader, reader).suffixes:
            claims.setdefault(claimed.lower(), PluginReader(name, cast(Reader, reader)))
    suffix = _longest_suffix(path, claims)
    if suffix and suffix not in (".csv", ".tsv", ".txt"):
        return claims[suffix]
    if suffix := _longest_suffix(path, _PLUGIN_SUFFIXES):
        name = _PLUGIN_SUFFIXES[suffix]
        if name not in loaded.failed:
            raise missing_plugin(str(path), name)
        need = f"{path} needs the {name} plugin."
        raise InputError(joined([need, loaded.failed[name], install_advice(name)]))
    return None


def _built_in(name: str) -> Reader:
    module, reader = _BUILT_IN[name]
    return cast(Reader, getattr(import_module(module), reader)())


def _longest_suffix(path: Path, suffixes: Iterable[str]) -> str | None:
    return max(filter(path.name.lower().endswith, suffixes), key=len, default=None)


def _find_sibling(path: Path, stem: str, suffixes: Iterable[str]) -> Path | None:
    names = (stem + spelling for suffix in suffixes for spelling in (suffix, suffix.upper()))
    return next((other for other in map(path.with_name, names) if other.is_file()), None)


def _is_text(start: bytes) -> bool:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        start = start.decode("utf-16", "ignore").encode()
    return not re.search(rb"[\x00-\x08\x0e-\x19]", start)
