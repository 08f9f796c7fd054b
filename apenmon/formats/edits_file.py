"""The file of edits beside a recording: a header, and then a line of JSON for each edit.

The header holds digests of the recording's bytes. So another patient's file of the same name gets
none of the edits, and a recording that was renamed, or has grown since, still finds them. The
other patient's own edits go into `FILE~2.edits.jsonl`.

`_Header` and `Edit` give the fields of the lines. Version 1 knows its recording only by name and
size, and becomes version 2 at the next edit.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from apenmon.core.messages import InputError, Message, Notes
from apenmon.core.output_file import replace_whole
from apenmon.core.time_format import UNDATED
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import Edit

EDITS_VERSION = 2
SUFFIX = ".edits.jsonl"
_ADOPTING_HEADER = f'{{"apenmon_edits_version": {EDITS_VERSION}}}'
_BLOCK_BYTES = 2**20
_PRIVATE = 0o600
_EDF_IDENTITY_BYTES = 256
"""They hold the patient and the date, which anonymising rewrites."""
_BOM = b"\xef\xbb\xbf"


class _Digest(BaseModel):
    """Of one of the recording's files, from byte `start` up to `size`."""

    start: int = 0
    size: int
    sha256: str


class _Header(BaseModel):
    apenmon_edits_version: int
    recording_bytes: int | None = None
    """All that version 1 knew of its recording."""
    content: list[_Digest] | None = None
    started: datetime | None = None

    @property
    def knows_recording(self) -> bool:
        return bool(self.content or self.started)


class Found(NamedTuple):
    path: Path
    """Where the recording's edits are, or where its first would go."""
    notes: list[Message]


@dataclass(frozen=True)
class EditedRecording:
    """A recording, as far as its edits need to know it."""

    path: Path
    """Its file, its header, or VSCapture's folder."""
    started: datetime | None = None
    """None if it has no start, or has not been opened yet."""
    is_ours: bool = False
    """Edits change our own recordings, which are therefore known by their start alone."""

    @property
    def name(self) -> str:
        """A folder's last case is named by its start, as the next patient has the same folder."""
        if self.started is None or not self.path.is_dir():
            return self.path.name
        day = f"{self.started:%Y-%m-%d}-" if self.started.year > UNDATED.year else ""
        return f"{self.path.name}.{day}{self.started:%H%M%S}"

    def find_edits(self) -> Found:
        """Look for its edits under its own name, and then among those that have lost their file."""
        notes = Notes()
        for path in self._own_names(self.path.parent):
            if not path.exists():
                break
            if (header := _read_header(path)) is None:
                return Found(path, notes)
            if self._fits(header):
                return Found(path, notes if header.knows_recording else [*notes, _unsure(path)])
            template = (
                "{name} was made for another recording than {own}, and is not applied. If you "
                "have only anonymised or exported this one again, replace the first line of "
                "{name} with {line}"
            )
            notes.add(
                "other_edits",
                template,
                severity="warning",
                name=path.name,
                own=self.name,
                line=_ADOPTING_HEADER,
            )
        orphans = dict(self._orphans())
        known = [orphan for orphan, header in orphans.items() if header.knows_recording]
        if len(known) == 1:
            return Found(known[0], notes)
        if orphans:
            template = "Not applied: {names}. If one holds this case's edits, rename it to {own}."
            names = ", ".join(orphan.name for orphan in orphans)
            notes.add("loose_edits", template, severity="warning", names=names, own=path.name)
        return Found(path, notes)

    def append(self, edit: Edit) -> Path:
        """Store an edit once, and return the file. A failure leaves the earlier edits whole."""
        path = self.find_edits().path
        header, stored = _read_header(path), read_edits(path)[0]
        if edit.id and any(earlier.id == edit.id for earlier in stored):
            return path
        # It may have been signed off in another window since this one opened it.
        CaseRecord(edits=tuple(stored)).check_signed(edit)
        # Those whom the user has let in keep their access, while they can read the recording.
        shared = path.stat().st_mode & self.path.stat().st_mode & 0o066 if header else 0
        if header is not None and _owner_of(path, header) != self.path:
            # A copy that nothing needs would go stale, and be found after the next renaming.
            own = self._free_name(self.path.parent)
            path = own if self._twin_uses(path, header) else path.rename(own)
        _write(path, self._header(), [*stored, edit], _PRIVATE | shared)
        return path

    def save_copy(self, folder: Path, edits: Sequence[Edit]) -> Path:
        """Write a new file of edits in another folder, even if the recording has gone."""
        try:
            header = self._header()
        except OSError:
            header = _Header(apenmon_edits_version=EDITS_VERSION, started=self.started)
        # Edits without an id are older ones, which our own recording holds already.
        edits = [edit for edit in edits if edit.id or not self.is_ours]
        try:
            _write(path := self._free_name(folder), header, edits)
        except OSError as error:
            raise cannot_write(folder, error) from None
        return path

    def _own_names(self, folder: Path) -> Iterator[Path]:
        for number in count(1):
            yield folder / f"{self.name}{f'~{number}' if number > 1 else ''}{SUFFIX}"

    def _free_name(self, folder: Path) -> Path:
        return next(path for path in self._own_names(folder) if not path.exists())

    def _header(self) -> _Header:
        files = [] if self.is_ours else _sample_files(self.path)
        start = _EDF_IDENTITY_BYTES if self.path.suffix.lower() in (".edf", ".bdf") else 0
        content = [_digest(file, start, file.stat().st_size) for file in files]
        return _Header(apenmon_edits_version=EDITS_VERSION, content=content, started=self.started)

    def _fits(self, header: _Header) -> bool:
        is_same_start = None in (self.started, header.started) or self.started == header.started
        if not header.content:
            size = self.path.stat().st_size if self.path.is_file() else None
            return is_same_start and header.recording_bytes in (None, size)
        sizes = {file: file.stat().st_size for file in _sample_files(self.path)}
        # A file that has grown may have gone on to the next patient.
        return all(
            any(
                (size == part.size or (size > part.size and is_same_start))
                and _digest(file, part.start, part.size) == part
                for file, size in sizes.items()
            )
            for part in header.content
        )

    def _orphans(self) -> Iterator[tuple[Path, _Header]]:
        """Yield the files of edits that fit, unless a twin of this recording has their name."""
        for path in sorted(self.path.parent.glob(f"*{SUFFIX}")):
            with suppress(InputError, OSError):
                header = _read_header(path)
                if header is None or not self._may_be_renamed(header):
                    continue
                owner = EditedRecording(_owner_of(path, header), self.started)
                is_twins = owner.path != self.path and owner.path.exists() and owner._fits(header)
                if not is_twins and self._fits(header):
                    yield path, header

    def _twin_uses(self, orphan: Path, header: _Header) -> bool:
        """Tell whether a copy of this recording in its folder has these edits too."""
        for path in self.path.parent.iterdir():
            if path != self.path and path.suffix.lower() == self.path.suffix.lower():
                with suppress(InputError, OSError):
                    twin = EditedRecording(path, self.started)
                    if twin._may_be_renamed(header) and twin.find_edits().path == orphan:
                        return True
        return False

    def _may_be_renamed(self, header: _Header) -> bool:
        """A start or a size must agree, so that a cohort's files are not hashed for each other."""
        if self.is_ours or self.path.is_dir():
            return self.started is not None and header.started == self.started
        sizes = [part.size for part in header.content or ()] or [header.recording_bytes or 0]
        return sizes == [file.stat().st_size for file in _sample_files(self.path)]


def _unsure(edits: Path) -> Message:
    template = (
        "{name} knows its recording only by name and size, not by content. Check that its entries "
        "are this patient's. The next edit ties it to this recording."
    )
    return Message("edits_by_name", template, name=edits.name)


def cannot_write(folder: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write in {folder.absolute()}: {error.strerror or error}.")


def _owner_of(edits: Path, header: _Header) -> Path:
    """Return the recording after which a file of edits is named."""
    owner = edits.with_name(re.sub(r"~\d+$", "", edits.name.removesuffix(SUFFIX)) or edits.name)
    return owner.with_suffix("") if header.started and owner.with_suffix("").is_dir() else owner


def _sample_files(path: Path) -> list[Path]:
    """List the files that hold the samples. A header is left out, as renaming rewrites it."""
    if path.is_dir():
        from apenmon.formats.vscapture.waves import find_waves

        return [wave.path for wave in find_waves(path)]
    names = []
    if path.suffix.lower() == ".hea":
        # The first word of a line is a file of samples, or a segment, which has one of its name.
        words = re.findall(r"^[^#\s/]+", path.read_text("latin-1"), re.MULTILINE)[1:]
        names = [word if "." in word else f"{word}.dat" for word in words]
    elif path.suffix.lower() == ".vhdr":
        names = re.findall(r"^DataFile=([^\r\n/]+)", path.read_text("utf-8", "replace"), re.M)
        names = [name for name in names if (path.parent / name).is_file()] or [f"{path.stem}.eeg"]
    elif path.suffix.lower() == ".set":
        names = [f"{path.stem}.fdt"]
    files = (path.parent / name for name in dict.fromkeys(names))
    return [file for file in files if file.is_file()] or [path]


def _digest(file: Path, start: int, size: int) -> _Digest:
    state = file.stat()
    return _cached_digest(file, start, size, (state.st_ino, state.st_mtime_ns, state.st_ctime_ns))


@lru_cache(maxsize=32)
def _cached_digest(file: Path, start: int, size: int, _state: object) -> _Digest:
    digest = hashlib.sha256()
    with file.open("rb") as opened:
        for position in range(opened.seek(start), size, _BLOCK_BYTES):
            digest.update(opened.read(min(_BLOCK_BYTES, size - position)))
    return _Digest(start=start, size=size, sha256=digest.hexdigest())


def read_edits(path: Path) -> tuple[list[Edit], list[Message]]:
    """Read a file of edits, with what the user should be told about it."""
    if _read_header(path) is None:
        return [], []
    _, *lines = path.read_bytes().split(b"\n")
    edits, notes = [], []
    for number, line in enumerate(lines, 2):
        try:
            edits += [Edit.model_validate_json(line)] if line.strip() else []
        except ValueError:
            is_whole = line.rstrip().endswith(b"}") and line.count(b"{") == line.count(b"}")
            if is_whole or number <= len(lines):
                template = (
                    "{name}, line {line} cannot be read by this apenmon. Mend or remove "
                    "the line. Or give {--ignore-edits}."
                )
                raise InputError.of("bad_edit", template, name=path.name, line=number) from None
            template = "The last edit in {name} was cut short, and is left out."
            notes.append(Message("edit_cut", template, name=path.name))
    return edits, notes


def _read_header(path: Path) -> _Header | None:
    """None if there is no file, or if its writing was cut short within the header."""
    try:
        with path.open("rb") as file:
            line = file.readline().removeprefix(_BOM)
        header = _Header.model_validate_json(line)
    except FileNotFoundError:
        return None
    except OSError as error:
        template = "Cannot read {name}: {cause}. See {--ignore-edits}."
        cause = error.strerror
        raise InputError.of("edits_unreadable", template, name=path.name, cause=cause) from None
    except ValueError:
        if not line.endswith(b"\n") and line[:1] in (b"", b"{"):
            return None
        template = (
            "{name} does not start as a file of edits does. Move it. Or give {--ignore-edits}."
        )
        raise InputError.of("no_edits_file", template, name=path.name) from None
    if (found := header.apenmon_edits_version) > EDITS_VERSION:
        template = (
            "{name} has format {found}, and this apenmon reads format {known}. Update apenmon. Or "
            "give {--ignore-edits}."
        )
        raise InputError.of(
            "edits_version", template, name=path.name, found=found, known=EDITS_VERSION
        )
    return header


def _write(path: Path, header: _Header, edits: Sequence[Edit], mode: int = _PRIVATE) -> None:
    lines = [header.model_dump_json(exclude_none=True), *(edit.model_dump_json() for edit in edits)]
    replace_whole(path, "".join(f"{line}\n" for line in lines).encode(), mode)
