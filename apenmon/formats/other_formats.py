"""Names the formats that apenmon does not read, with what opens each."""

import re
from pathlib import Path
from typing import NamedTuple


class _Format(NamedTuple):
    name: str
    advice: str
    signature: bytes = b""
    """A pattern for the first bytes."""
    suffixes: tuple[str, ...] = ()
    """They count only for a file that is not text."""


def _with_mne(reader: str) -> str:
    return f"Open it with MNE-Python (mne.io.{reader}) and export it as EDF"


_EXPORT = "Export the samples as EDF or CSV"
_FORMATS = (
    _Format("a spreadsheet or a ZIP archive", "Save it as CSV, or unpack it", rb"PK\x03\x04"),
    _Format("an Excel or Word file", "Save it as CSV", rb"\xd0\xcf\x11\xe0"),
    _Format("compressed with gzip", "Unpack it", rb"\x1f\x8b"),
    _Format("a PDF document", _EXPORT, rb"%PDF"),
    _Format("a picture", _EXPORT, rb"\x89PNG|\xff\xd8\xff"),
    _Format("a MATLAB file", _EXPORT, rb"MATLAB "),
    _Format("an HDF5 file", _EXPORT, rb"\x89HDF"),
    _Format("a NumPy file", _EXPORT, rb"\x93NUMPY"),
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
    _Format(
        "the raw EEG of a BIS monitor's export",
        "EDFbrowser converts it to EDF as raw binary data: 2 channels of 16 bits, at 128 Hz",
        suffixes=(".r2a",),
    ),
    _Format("a FIT file", "Export its RR intervals as text, as Kubios HRV can", rb".{8}\.FIT"),
    _Format("a DICOM file", "Export its waveform as CSV, as pydicom can", rb".{128}DICM"),
)


def name_other_format(path: Path, start: bytes, *, is_text: bool) -> str | None:
    """A message for the user, if the file's first bytes or its suffix are known."""
    for known in _FORMATS:
        is_signed = known.signature and re.match(known.signature, start, re.DOTALL)
        if is_signed or (not is_text and path.suffix.lower() in known.suffixes):
            return f"{path} is {known.name}. {known.advice}."
    return None
