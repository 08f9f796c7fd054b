"""A study's folder: study.toml, its versions in amendments/, and the recordings in cases/.

All that is said of one case is in its own record, and no two of our files have the same name. So
two laptops' copies of a study can be merged by copying files.
"""

import os
import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product, starmap
from pathlib import Path

from apenmon.case.config import parse_config
from apenmon.case.protocol import ProtocolVersion, StudyProtocol, describe_differences, write_toml
from apenmon.case.study_case import (
    OWN_NAME,
    StudyCase,
    code_in_name,
    counted_twice,
    folded_code,
    is_own_recording,
    lasting_name,
    unused_code,
)
from apenmon.core.cache import Cache
from apenmon.core.messages import InputError, Message
from apenmon.core.output_file import companions
from apenmon.formats.edits_file import SUFFIX, EditedRecording, cannot_write
from apenmon.formats.folders import find_recordings, natural_order, visible_paths
from apenmon.formats.labels import stated_role
from apenmon.formats.open_recording import open_recording
from apenmon.formats.record import edits_beside, with_record
from apenmon.formats.xdf.chunks import Damage, Tag, read_chunks
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord, RecordEditor
from apenmon.record.entries import Edit, Entry, PatientEntry

PROTOCOL_NAME = "study.toml"
_BY_HAND = f"{PROTOCOL_NAME} was changed by hand"
_FIXED_TABLES = ("eeg", "heart", "record")
_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class StudyFolder:
    """A study as it was opened. Its cases and versions are read anew when they are asked for."""

    folder: Path
    protocol: StudyProtocol
    config_file: Path
    """Where the protocol was read: study.toml, or the amendment that has superseded it."""

    @property
    def title(self) -> str:
        return self.protocol.study.title or self.folder.name

    @property
    def protocol_file(self) -> Path:
        return self.folder / PROTOCOL_NAME

    @property
    def cases_folder(self) -> Path:
        return self.folder / "cases"

    @property
    def cache(self) -> Cache:
        return Cache(self.folder / ".cache")

    @property
    def report(self) -> Path:
        return self.folder / "results" / "study.html"

    def prepare_report(self) -> Path:
        """Make the folder of the report, and return the report's path."""
        try:
            self.report.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(self.folder, error) from None
        return self.report

    def state(self) -> object:
        """Return something that differs once a file of the study has changed."""
        return _state_of([self.protocol_file, *visible_paths(self.cases_folder)])

    def cases(self) -> list[StudyCase]:
        """List every case in the order of the codes, with those that are left out."""
        asked = set[str]()

        def is_case(table: Path) -> bool:
            asked.add(name := self._name(table))
            if (answer := self.cache.get(name, "labels", state := _state_of([table]))) is None:
                self.cache.put(name, "labels", state, answer := _names_a_signal(table))
            return bool(answer)

        found = find_recordings(self.cases_folder, is_case=is_case)
        cases = [self._case(path, parts) for path, parts in found.items()]
        tables = {os.path.normpath(table) for case in cases for table in case.tables}
        cases = [case for case in cases if str(case.path) not in tables]
        self.cache.keep_only([*asked, *(case.name for case in cases)])
        return sorted(cases, key=lambda case: natural_order(case.code))

    def included(self, cases: Sequence[StudyCase] | None = None) -> list[StudyCase]:
        """List the cases that are neither left out nor still running. Refuse any `Double`."""
        cases = self.cases() if cases is None else cases
        kept = [case for case in cases if not (case.record.exclusion or case.is_running)]
        for double in counted_twice(kept):
            raise InputError(double.refusal)
        return kept

    def other_files(self, cases: Sequence[StudyCase]) -> list[str]:
        """Name the files in cases/ that are not taken for a recording, or for a part of one."""
        paths = [path for case in cases for path in (case.path, *case.parts, *case.tables)]
        known = {*(Path(os.path.normpath(path)) for path in paths), *companions(paths)}
        return [
            self._name(path)
            for path in visible_paths(self.cases_folder)
            if path.is_file() and not known & {path, *path.parents}
            if not path.name.endswith((SUFFIX, ".lock"))
        ]

    def lost_edits(self, cases: Sequence[StudyCase]) -> list[str]:
        """Name the files of edits that no case has, as after a recording was moved without its."""
        lost = {path for path in visible_paths(self.cases_folder) if path.name.endswith(SUFFIX)}
        lost -= {*companions(case.path for case in cases)}
        for case in cases if lost else ():
            with suppress(InputError, OSError):  # A recording that was renamed finds its own.
                lost.discard(EditedRecording(case.path).find_edits().path)
        return sorted(map(self._name, lost))

    def versions(self, cases: Sequence[StudyCase]) -> list[ProtocolVersion]:
        """List the protocol's versions in order, with those that only a case has brought along."""
        versions = list(_kept_versions(self.folder).values())
        for entry in dict.fromkeys(filter(None, (case.record.protocol for case in cases))):
            stored = ProtocolVersion.stored_in(entry)
            if not any(is_same_version(stored, known) for known in versions):
                versions.append(stored)
        return sorted(versions, key=lambda version: version.number)

    def version(self, cases: Sequence[StudyCase]) -> ProtocolVersion:
        """Find which version study.toml is. One that is not known yet gets the next number."""
        versions = self.versions(cases)
        for known in reversed(versions):
            if known.protocol.keys == self.protocol.keys:
                return ProtocolVersion(known.number, self.protocol, known.reason)
        if not versions:
            return ProtocolVersion(0, self.protocol)
        return ProtocolVersion(versions[-1].number + 1, self.protocol, _BY_HAND)

    def keep_version(self, cases: Sequence[StudyCase]) -> ProtocolVersion:
        """Put the protocol on file, as it is about to be used. Any later change is an amendment."""
        version = self.version(cases)
        if not any(is_same_version(version, kept) for kept in self.versions(())):
            version.write(self._amendments)
        return version

    @property
    def has_begun(self) -> bool:
        return bool(self.versions(()) or find_recordings(self.cases_folder))

    def amend(self, protocol: StudyProtocol, reason: str) -> "StudyFolder":
        """Change the protocol. Once the study has begun, this makes the next amendment."""
        if open_study(self.folder).protocol.keys != self.protocol.keys:
            raise InputError(f"{PROTOCOL_NAME} has changed meanwhile. Close this and try again.")
        if protocol.check().keys == self.protocol.keys:
            return self
        if self.has_begun:
            if not reason.strip():
                raise InputError("The study has begun, so a change needs a reason.")
            self.keep_version(cases := self.cases())
            number = self.versions(cases)[-1].number + 1
            ProtocolVersion(number, protocol, reason.strip()).write(self._amendments)
        write_toml(self.protocol_file, protocol.table)
        return open_study(self.folder)

    def new_case(self, code: str, settings: Settings) -> tuple[Path, tuple[Entry, ...]]:
        """Return the file for a new case, and the entries that its record begins with.

        Its `settings` may differ from the protocol's in the case's own facts, but not the analysis.
        """
        changes = replace(self.protocol, settings=settings).keys.items()
        fixed = {key: value for key, value in changes if key.partition(".")[0] in _FIXED_TABLES}
        if differences := "; ".join(describe_differences(fixed, self.protocol.keys)):
            raise InputError(f"A study's case follows the protocol, but here {differences}.")
        code = unused_code(code, cases := self.cases())
        version = self.keep_version(cases)
        try:
            self.cases_folder.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(self.folder, error) from None
        # The random mark keeps a copy from replacing another laptop's case of the same code.
        path = self.cases_folder / f"{code}_id{secrets.token_hex(3)}.xdf"
        return path, (PatientEntry(code=code), version.entry)

    def check_holds(self, path: Path, code: str | None) -> None:
        """Refuse a file that is no case of this study, or not the one with this code."""
        codes = [folded_code(case.code) for case in self.cases() if case.path == path.resolve()]
        if not codes or (code and folded_code(code) not in codes):
            whose = code or "of a patient"
            raise InputError(f"{path} is not the case {whose} in {self.cases_folder}.")

    def recode(self, case: StudyCase, code: str, editor: RecordEditor) -> None:
        """Give a case another code, in its record and in the name of our own file."""
        code = unused_code(code, [other for other in self.cases() if other.path != case.path])
        editor.add(editor.record.patient.model_copy(update={"code": code}), is_implied=True)
        if named := OWN_NAME.fullmatch(case.path.name):
            path = case.path.rename(case.path.with_name(f"{code}_id{named['mark']}.xdf"))
            with suppress(FileNotFoundError):
                Path(f"{case.path}{SUFFIX}").replace(f"{path}{SUFFIX}")

    def merge(self, other: "StudyFolder") -> tuple["StudyFolder", list[Message]]:
        """Take over the cases and amendments of another copy, and say what was done.

        A file is replaced only by a longer one that begins with all of it.
        """
        if other.folder.samefile(self.folder):
            raise InputError("That is this study's own folder. Choose the other laptop's copy.")
        titles = {copy.protocol.study.title for copy in (self, other)}
        shared = product(self.versions(()), other.versions(()))
        if len(titles) > 1 and not any(starmap(is_same_version, shared)):
            raise InputError(
                f"“{other.title}” is another study, and no copy of this one. To take a recording "
                "from it all the same, copy that into the folder of cases."
            )
        own = {lasting_name(self._name(path)): path for path in visible_paths(self.cases_folder)}
        copied, clashes = set[Path](), list[str]()
        recordings = find_recordings(other.cases_folder, is_case=_names_a_signal)
        # Recordings first, so that another patient's doses and edits stay behind with them.
        files = sorted(visible_paths(other.cases_folder), key=lambda path: path not in recordings)
        for source in (path for path in files if path.is_file() and path.suffix != ".lock"):
            name = other._name(source)
            target = own.get(lasting_name(name), self.cases_folder / name)
            if any(name.startswith(f"{clash.partition('.')[0]}.") for clash in clashes):
                continue
            if target.exists() and _continues(target, source):
                continue
            if not target.exists() or _continues(source, target):
                _copy(source, target, self.cases_folder / name)
                edited = source.with_name(source.name.removesuffix(SUFFIX))
                copied |= {edited, *source.parents}.intersection(recordings)
            else:
                clashes.append(name)
        notes = [Message("merged", "Cases added or brought up to date: {n}.", n=len(copied))]
        if clashes:
            template = (
                "Not copied, as this study has a different file of that name: {names}. If it is "
                "another patient, rename it in the other copy. If it was edited on both laptops, "
                "repeat the other laptop's edits here."
            )
            notes.append(Message("clash", template, severity="warning", names=", ".join(clashes)))
        return self._merge_versions(other, notes), notes

    def _merge_versions(self, other: "StudyFolder", notes: list[Message]) -> "StudyFolder":
        """Take the other's amendments, and its protocol if that has only been amended further."""
        ours, theirs = self.keep_version(self.cases()), other.version(())
        history = other.versions(())
        for source in other._amendments.glob("[!.]*.toml"):
            if not (target := self._amendments / source.name).exists():
                _copy(source, target, target)
        if theirs.number > ours.number and any(is_same_version(ours, old) for old in history):
            _copy(other.protocol_file, self.protocol_file, self.protocol_file)
            notes.append(Message("adopted", "The protocol is now {version}.", version=str(theirs)))
        return open_study(self.folder)

    @property
    def _amendments(self) -> Path:
        return self.folder / "amendments"

    def _name(self, path: Path) -> str:
        return path.relative_to(self.cases_folder).as_posix()

    def _case(self, path: Path, parts: Sequence[Path]) -> StudyCase:
        # A file that cannot be read is listed too. The cause is given when it is checked.
        for read in (self._record, edits_beside):
            with suppress(InputError, OSError):
                return StudyCase(path, self._name(path), read(path), parts)
        return StudyCase(path, self._name(path), CaseRecord(), parts)

    def _record(self, path: Path) -> CaseRecord:
        if not (path.is_dir() or is_own_recording(path)):
            return edits_beside(path)
        # Reading one of our recordings takes seconds, and it changes only by growing.
        edits = sorted(path.parent.glob(f"*{SUFFIX}"))
        edits = [file for file in edits if not _is_of_another_case(file, path)]
        state = _state_of([path, *visible_paths(path), *edits])
        if (lines := self.cache.get(self._name(path), "edits", state)) is None:
            record = with_record(open_recording(path), path, ignore_edits=False).record
            lines = [edit.model_dump_json() for edit in record.edits]
            self.cache.put(self._name(path), "edits", state, lines)
        return CaseRecord(edits=tuple(map(Edit.model_validate_json, lines)))


def is_study(path: Path) -> bool:
    """Tell whether this is a study's folder, or its study.toml."""
    return (path / PROTOCOL_NAME).is_file() or (path.name == PROTOCOL_NAME and path.is_file())


def open_study(path: Path) -> StudyFolder:
    """Open a study by its folder, or by its study.toml."""
    if not is_study(path := path.expanduser()):
        # Notepad adds .txt, and Windows hides it.
        alike = [f" Rename {other.name}." for other in path.glob(f"{PROTOCOL_NAME}.*")][:1]
        cause = f"it holds no {PROTOCOL_NAME}" if path.exists() else "it does not exist"
        raise InputError(f"{path} is not a study's folder: {cause}.{''.join(alike)}")
    folder = (path if path.is_dir() else path.parent).resolve()
    table = parse_config(file := folder / PROTOCOL_NAME)
    protocol, kept = StudyProtocol.of(table, f"{PROTOCOL_NAME}: "), _kept_versions(folder)
    # Copying a folder over this one may have put back an earlier protocol, or an empty file.
    if kept and (not table or _is_superseded(protocol, [*kept.values()])):
        file, latest = [*kept.items()][-1]
        if latest.protocol.keys == protocol.keys:
            file = folder / PROTOCOL_NAME
        protocol = latest.protocol
    try:
        return StudyFolder(folder, protocol.check(), file)
    except InputError as error:
        raise error.about(file.name) from None


def _kept_versions(folder: Path) -> dict[Path, ProtocolVersion]:
    """Read the versions in a study's amendments/, in order."""
    paths = sorted(folder.glob("amendments/[!.]*.toml"), key=lambda path: natural_order(path.name))
    return {path: ProtocolVersion.read(path) for path in paths}


def _is_superseded(protocol: StudyProtocol, versions: Sequence[ProtocolVersion]) -> bool:
    """Tell whether a protocol has since been amended in the window, in one line of amendments.

    A change that was made by hand may be taken back by hand.
    """
    is_one_line = len({version.number for version in versions}) == len(versions)
    is_same = [version.protocol.keys == protocol.keys for version in versions]
    return is_one_line and any(is_same) and not is_same[-1] and versions[-1].reason != _BY_HAND


def create_study(folder: Path, protocol: StudyProtocol) -> StudyFolder:
    if is_study(folder):
        raise InputError(f"{folder} holds a study already. Open it, or choose another folder.")
    write_toml(folder / PROTOCOL_NAME, protocol.check().table)
    (folder / "cases").mkdir(exist_ok=True)
    return open_study(folder)


def is_same_version(first: ProtocolVersion, second: ProtocolVersion) -> bool:
    return first.number == second.number and first.protocol.keys == second.protocol.keys


def _names_a_signal(table: Path) -> bool:
    """Tell whether a table's header names an EEG or an ECG, as no table of doses or gas does."""
    with suppress(InputError):
        streams = [track.stream for track in open_recording(table).tracks]
        roles = {stated_role(channel, stream) for stream in streams for channel in stream.channels}
        return bool(roles & {"eeg", "ecg"})
    return False


def _is_of_another_case(edits: Path, recording: Path) -> bool:
    owner = edits.with_name(edits.name.removesuffix(SUFFIX))
    return owner != recording and bool(code_in_name(owner)) and owner.exists()


def _state_of(paths: Sequence[Path]) -> list[tuple[str, int, int]]:
    states = []
    for path in paths:
        with suppress(OSError):
            states.append((path.name, (state := path.stat()).st_size, state.st_mtime_ns))
    return states


def _continues(later: Path, earlier: Path) -> bool:
    """Tell whether a file begins with all of another. Our recordings' footers move to the end."""
    with later.open("rb") as long, earlier.open("rb") as short:
        size = earlier.stat().st_size
        if is_own_recording(earlier):
            chunks = read_chunks(short, Damage())
            size = max(short.tell() for tag, _ in chunks if tag != Tag.STREAM_FOOTER)
            short.seek(0)
        counts = (min(_BLOCK_BYTES, size - start) for start in range(0, size, _BLOCK_BYTES))
        return all(long.read(count) == short.read(count) for count in counts)


def _copy(source: Path, replaced: Path, target: Path) -> None:
    """Copy a file in the place of another, which is kept if that fails. The copy is private."""
    partial_copy = target.with_name(f".{target.name}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial_copy.touch(0o600)
        shutil.copyfile(source, partial_copy)
        partial_copy.replace(replaced)
        replaced.rename(target)
    except OSError as error:
        with suppress(OSError):
            partial_copy.unlink()
        raise InputError(f"Cannot copy {source.name}: {error.strerror}.") from None
