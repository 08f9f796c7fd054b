"""Writes every output: tables, pages, pictures and simulated cases.

An output replaces only an empty file or an earlier output, and never anything that the run reads.
It gets its name once it is whole, and is readable only by those who can read all of its inputs.
"""

import os
import re
import secrets
import stat
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO, Self, TextIO

from apenmon.core.messages import InputError
from apenmon.core.own_output import marked, output_kind
from apenmon.core.system import before_termination, log_folder

STANDARD_OUTPUT = Path("-")
_OPEN_DESCRIPTOR = re.compile(r"/dev/(stdout$|stderr$|fd/)|/proc/")
_PROTECTED_SUFFIXES = {
    **dict.fromkeys((".xdf", ".edf", ".bdf", ".fif", ".vital"), "a recording"),
    **dict.fromkeys((".r2a", ".r4a", ".spa", ".ecg", ".fit"), "a recording"),
    ".toml": "a config",
    ".jsonl": "a case's entries",
}
_DOCUMENT_SUFFIXES = (".csv", ".tsv", ".txt", ".html", ".htm", ".pdf", ".svg", ".png")
_HEADER_SUFFIXES, _HEADER_BYTES = (".hea", ".vhdr", ".set"), 2**16


@dataclass(frozen=True)
class OutputFile:
    """A file to write, with the files and folders that it is made from."""

    path: Path
    inputs: Sequence[Path] = ()
    force: bool | None = None
    """Whether it may replace a file that is not ours. None where the user has no such option."""
    is_live: bool = False
    """If so it is as private as a recording of ours, whether or not one is made."""
    is_simulated_case: bool = False
    """If so it is nobody's data, and it may take the place of a simulated EDF."""
    kind: str | None = None
    """As `output_kind` names it. Without it, another kind is refused only after the work."""

    def __str__(self) -> str:
        return str(self.path)

    def beside(self, name: str) -> Self:
        """Return another output of the same run, in the same folder."""
        return replace(self, path=self.path.with_name(name))

    def check(self) -> Self:
        """Raise `InputError` if it cannot be written, or would replace what it must not.

        No file is changed, so call it before the work that leads to the output.
        """
        if self.path == STANDARD_OUTPUT:
            return self
        with self._as_input_error():
            if self.path.is_dir():
                raise InputError(f"{self.path} is a folder. Give the name of a file to write.")
            if self._target.name.lower().endswith(".edits.jsonl"):
                raise InputError(f"{self.path} is a name for a case's edits. Choose another.")
            self._refuse_to_replace(self.kind)
            # Opening and closing a pipe would end it for its reader.
            if self.is_stream:
                return self
            if not self._target.parent.is_dir():
                raise InputError(
                    f"Cannot write {self.path}: its folder does not exist. Create it, or choose "
                    "another."
                )
            if self._target.exists():
                # It may be read-only, or open in a spreadsheet.
                self._target.open("ab").close()
            trial = self._temporary_name() if self._target.exists() else self._target
            trial.touch(exist_ok=False)
            trial.unlink()
        return self

    @contextmanager
    def open(self, aside: Path | None = None) -> Iterator[BinaryIO]:
        """Open it under a temporary name, which becomes its own if the block ends well.

        The file that had the name is then moved to `aside`, if that is given.
        """
        self.check()
        with self._as_input_error():
            if self.is_stream:
                with self.path.open("ab") as stream:
                    yield stream
                return
            temporary = self._temporary_name()
            discard = partial(temporary.unlink, missing_ok=True)
            try:
                with before_termination(discard), self._create(temporary) as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                # Something else may have been saved under the name meanwhile.
                self._refuse_to_replace(output_kind(temporary))
                if aside and self._target.exists():
                    self._target.replace(aside)
                temporary.replace(self._target)
            finally:
                discard()

    @contextmanager
    def grow(self, header: str) -> Iterator[TextIO]:
        """Open a table that can be read while it grows.

        If writing fails, the earlier table comes back. A live case cannot be repeated, so it
        keeps its whole rows instead, as does a table that had no earlier one.
        """
        earlier = self._temporary_name()
        with self.open(None if self.is_live else earlier) as file:
            file.write(header.encode("utf-8", "replace"))
        try:
            # Opened anew, as Windows cannot rename a file that is open.
            with self.path.open("r+", encoding="utf-8", errors="replace", newline="") as table:
                table.seek(0, os.SEEK_END)
                yield table
        except OSError as error:
            if not earlier.exists():
                os.truncate(self.path, self.path.read_bytes().rfind(b"\n") + 1)
                raise
            earlier.replace(self._target)
            cause = f"{error.strerror}. {self.path.name} is the earlier table again."
            raise OSError(error.errno, cause) from None
        finally:
            earlier.unlink(missing_ok=True)

    def write(self, content: bytes) -> None:
        with self.open() as file:
            file.write(marked(content))

    @property
    def is_stream(self) -> bool:
        """True for a pipe, a device or what a shell has opened, which is written as it is."""
        if self.path == STANDARD_OUTPUT or _OPEN_DESCRIPTOR.match(self.path.absolute().as_posix()):
            return True
        return self.path.exists() and not self.path.is_file()

    def without_folders(self, text: str) -> str:
        """Reduce the paths in a text to names, as folders may tell of a user or a patient."""
        return self._folders.sub("", text) if "/" in text or "\\" in text else text

    @cached_property
    def _folders(self) -> re.Pattern[str]:
        paths = [*self.inputs, self.path, log_folder() / "log"]
        spellings = {full for path in paths for full in (path.absolute(), _real(path))}
        folders = {folder for path in spellings for folder in path.parents if folder.name}
        patterns = [_spellings_of(folder) for folder in folders]
        # A folder stays where it is all that tells two recordings apart.
        uses = Counter(path.name for path in set(map(_real, self.inputs)))
        patterns += [
            f"{_spellings_of(path.parent)}(?={re.escape(path.name)})"
            for path in self.inputs
            if path.parent.parts and uses[path.name] < 2
        ]
        return re.compile(rf"(?<![\w./\\])(?:{'|'.join(sorted(patterns, key=len, reverse=True))})")

    @property
    def _target(self) -> Path:
        """The file that a link leads to is replaced, and the link stays."""
        return _real(self.path)

    def _temporary_name(self) -> Path:
        return self._target.with_name(f".apenmon-{secrets.token_hex(4)}.partial")

    def _refuse_to_replace(self, kind: str | None) -> None:
        path, target = self.path, self._target
        folders = [_real(source) for source in self.inputs if source.is_dir()]
        if any(target.parent.is_dir() and target.parent.samefile(folder) for folder in folders):
            raise InputError(f"{path} is inside a folder that is being read. Choose another.")
        if not path.is_file():
            return
        if _is_among(path, self.inputs):
            raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")
        if self.is_stream or not path.stat().st_size:
            return
        found = output_kind(path)
        is_inside = any(map(target.is_relative_to, folders))
        if not found and (is_inside or _is_among(path, companions(self.inputs))):
            raise InputError(f"{path} is part of a recording that is read. Choose another name.")
        what = _PROTECTED_SUFFIXES.get(target.suffix.lower())
        if what and not (self.is_simulated_case and found):
            raise InputError(f"Refusing to overwrite {path}: it is {what}. Choose another name.")
        if not (self.force or (found and kind in (None, found))):
            template = "Refusing to overwrite {path}: it is not an earlier output of this kind. "
            template += "Choose another name." + " Or use {--force}." * (self.force is not None)
            raise InputError.of("not_our_output", template, path=path)

    def _create(self, temporary: Path) -> BinaryIO:
        sources = [*filter(Path.exists, self.inputs), *companions(self.inputs)]
        folders = [Path(folder) for source in sources for folder, _, _ in os.walk(source)]
        sources += [path for folder in folders for path in _files_in(folder)]
        mode = 0o666 if (sources and not self.is_live) or self.is_simulated_case else 0o600
        groups = set()
        for source in filter(Path.exists, [*sources, self._target]):
            allowed = _access_to(_real(source), self._target)
            mode &= allowed | 0o600
            if not allowed & stat.S_IROTH:
                groups.add(source.stat().st_gid)
        file = open(temporary, "xb", opener=partial(os.open, mode=mode))  # noqa: SIM115
        if groups - {(created := os.fstat(file.fileno())).st_gid}:
            # Its group is not the one that was let in. Some drives keep no permissions.
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(created.st_mode) & ~stat.S_IRWXG)
        return file

    @contextmanager
    def _as_input_error(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            if error.filename and Path(error.filename) in self.inputs:
                raise
            raise InputError(
                f"Cannot write {self.path}: {error.strerror or error}. Check that there is room "
                "and that no other program has it open, or choose another name."
            ) from None


Destination = Path | OutputFile
"""A bare path stands for an output that names no inputs, and so is private."""


def as_output(destination: Destination, *inputs: Path) -> OutputFile:
    """Return the output, with any further `inputs`."""
    output = OutputFile(destination) if isinstance(destination, Path) else destination
    return replace(output, inputs=[*output.inputs, *inputs]) if inputs else output


def replace_whole(path: Path, content: bytes, mode: int = 0o600) -> None:
    """Replace a file that apenmon keeps, in one step. It is private until it has its `mode`."""
    handle, name = tempfile.mkstemp(".part", path.name, path.parent)
    temporary = Path(name)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # Some drives keep no permissions.
            temporary.chmod(mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Name each file, with as many of its folders as it takes to tell them apart."""
    parts = [Path(os.path.abspath(path)).parts for path in paths]  # noqa: PTH100
    names = [path.name or str(path) for path in paths]
    for depth in range(2, max(map(len, parts)) + 1):
        uses = Counter(name for name, _ in set(zip(names, parts, strict=True)))
        names = [
            "/".join(own[-depth:]) if uses[name] > 1 else name
            for name, own in zip(names, parts, strict=True)
        ]
    return names


def _real(path: Path) -> Path:
    # Unlike `resolve` before Python 3.13, this raises nothing for a loop of links.
    return Path(os.path.realpath(path))


def _spellings_of(folder: Path) -> str:
    """Make a pattern for a folder, with either slash. TOML and Python double a backslash."""
    return "".join(rf"{re.escape(part)}[/\\]+" for part in folder.as_posix().split("/"))


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return any(other.exists() and path.samefile(other) for other in others)


def _files_in(folder: Path) -> list[Path]:
    with suppress(OSError):
        return [Path(entry) for entry in os.scandir(folder) if entry.is_file()]
    return []


def companions(inputs: Iterable[Path]) -> Iterator[Path]:
    """Yield the files beside the inputs that are read with them, such as samples and edits."""
    families: dict[Path, set[str]] = defaultdict(set)
    for path in {spelling for source in inputs for spelling in (source, _real(source))}:
        families[path.parent].add(_family(path))
    for folder, wanted in families.items():
        files = _files_in(folder)
        for member in (path for path in files if _family(path) in wanted):
            suffix, is_of_set = member.suffix.lower(), _family(member).endswith("*")
            if suffix not in _DOCUMENT_SUFFIXES or (is_of_set and suffix in (".csv", ".tsv")):
                yield member
            if suffix in _HEADER_SUFFIXES:
                with suppress(OSError), member.open("rb") as file:
                    header = file.read(_HEADER_BYTES)
                    # A WFDB header names its segments without a suffix, each at a line's start.
                    segments = set(map(os.fsdecode, re.findall(rb"^\S+", header, re.MULTILINE)))
                    for path in files:
                        is_segment = path.stem in segments and path.suffix in (".hea", ".dat")
                        if is_segment or os.fsencode(path.name) in header:
                            yield path


def _family(path: Path) -> str:
    """Return what the names of one recording's files share. A set of tables ends in *."""
    if re.search(r"(?i)((Data|Wave)Export|ExportData)\.csv$", path.name):
        return "VSCapture*"
    if subject := re.match(r"sub-[^\W_]+_", path.name):
        return f"{subject[0]}*"  # BIDS
    return path.name.partition(".")[0].lower()


def _access_to(source: Path, output: Path) -> int:
    """Return a file's permissions, less those that a folder takes from it but not from `output`."""
    mode = source.stat().st_mode
    for folder in set(source.parents) - set(output.parents):
        entry = folder.stat().st_mode
        if not entry & stat.S_IXOTH:
            mode &= ~stat.S_IRWXO if entry & stat.S_IXGRP else stat.S_IRWXU
    return mode
