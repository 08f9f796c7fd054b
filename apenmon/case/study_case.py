"""One case of a study: its state, its blinding and its code, which no other case may share."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from apenmon.core.messages import InputError
from apenmon.core.system import LockableFile
from apenmon.formats.edf.series import consecutive_files
from apenmon.formats.edits_file import SUFFIX, EditedRecording, cannot_write
from apenmon.formats.open_recording import open_recording
from apenmon.formats.record import edits_beside, store_edit, with_record
from apenmon.formats.xdf.chunks import has_footer, read_file_header
from apenmon.formats.xdf.own_reader import began_blinded, recording_version
from apenmon.formats.xdf.reopen import reopen
from apenmon.record.case_record import CaseRecord, RecordEditor
from apenmon.record.entries import UNBLINDED_KEY, Edit, unblinding_event

_LONGEST_CODE = 32
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[\d¹²³]", re.IGNORECASE)
OWN_NAME = re.compile(r"(?P<code>.+)_id(?P<mark>[0-9a-f]{6})\.xdf")


@dataclass(frozen=True, eq=False)
class StudyCase:
    """A recording in a study's folder."""

    path: Path
    name: str
    """Its path within cases/."""
    record: CaseRecord
    """The edits alone, without the file's own annotations."""
    parts: Sequence[Path] = ()
    """The files that open it. There are several if its recorder begins a new one now and then."""

    @property
    def code(self) -> str:
        """The code in its record, or else the name of its file."""
        return self.record.patient.code or code_in_name(self.path) or self.path.stem

    @property
    def tables(self) -> list[Path]:
        """The files of gas and doses that its record names."""
        names = filter(None, (self.record.setup.gas_source, self.record.setup.doses))
        return [path for name in names if (path := self.path.parent / name).is_file()]

    @property
    def review_state(self) -> str:
        """Say whether it is signed off as it stands now."""
        if not (sign_offs := self.record.sign_offs):
            return "not reviewed"
        return "edited after sign-off" if self.record.edits_after(sign_offs[-1]) else "signed off"

    @property
    def broke_off(self) -> bool:
        """True for one of our recordings that was not ended, or is not yet."""
        return is_own_recording(self.path) and not has_footer(self.path)

    @property
    def lacks_its_end(self) -> bool:
        """True if it broke off, and nobody has ended it or signed it off as it is."""
        return self.broke_off and not self.record.sign_offs

    @property
    def is_running(self) -> bool:
        with suppress(OSError), LockableFile(self.path, "r+") as file:
            return self.broke_off and not file.try_lock()
        return False

    @property
    def is_still_blinded(self) -> bool:
        """True if it broke off while blinded, and so may still be going on, until a sign-off."""
        is_settled = self.record.unblinding or self.record.sign_offs
        with suppress(InputError):  # Settings that cannot be read give no readings either.
            return not is_settled and self.broke_off and began_blinded(self.path)
        return False

    def end(self) -> None:
        """End a recording that broke off. Any blinding ends with it."""
        try:
            with closing(reopen(self.path)) as recording:
                recording.end()
        except OSError as error:
            raise cannot_write(self.path.parent, error) from None

    def editor(self, initials: str = "", reason: str = "") -> RecordEditor:
        """Open its record, to store each edit at once. This reads the file, so it takes time."""
        try:
            recording = with_record(open_recording(self.path), self.path, ignore_edits=False)
            editor = RecordEditor(recording.record, partial(store_edit, recording))
        except InputError:
            # A file that cannot be read can still be left out.
            editor = RecordEditor(edits_beside(self.path), self._store_beside)
        editor.initials, editor.reason = initials, reason
        return editor

    def _store_beside(self, edit: Edit) -> None:
        try:
            EditedRecording(self.path).append(edit)
        except OSError as error:
            raise cannot_write(self.path.parent, error) from None


def is_still_blinded(path: Path) -> bool:
    """Tell whether any recording is of a blinded case that has not ended."""
    case = StudyCase(path, path.name, CaseRecord())
    # The record takes time to read, and seldom matters.
    return case.is_still_blinded and replace(case, record=case.editor().record).is_still_blinded


def unblind(path: Path, reason: str) -> None:
    """Record that a case which broke off is unblinded, at the second where it did."""
    recording = with_record(open_recording(path), path, ignore_edits=False)
    editor = RecordEditor(recording.record, partial(store_edit, recording))
    editor.change(UNBLINDED_KEY, unblinding_event(recording.duration_s, reason), is_implied=True)


def is_own_recording(path: Path) -> bool:
    with suppress(OSError, InputError, ValueError):
        if path.suffix.lower() == ".xdf":
            return recording_version(read_file_header(path), path) is not None
    return False


def unused_code(typed: str, cases: Sequence[StudyCase]) -> str:
    """Check a new case's code, which must suit a file's name on every system."""
    code = unicodedata.normalize("NFC", typed.strip())
    if not code:
        raise InputError.of("no_code", "Give the case a code, such as A01, with {--code}.")
    if not re.fullmatch(rf"[^\W_][\w-]{{0,{_LONGEST_CODE - 1}}}", code):
        raise InputError(
            f"“{code}” cannot be a code, as it becomes part of a file's name. Use up to "
            f"{_LONGEST_CODE} letters, digits, - and _, and begin with a letter or a digit."
        )
    if _WINDOWS_DEVICE.fullmatch(code):
        raise InputError(f"“{code}” cannot be a code: Windows allows no file of that name.")
    for case in cases:
        if folded_code(case.code) == folded_code(code):
            template = "The code {used} is used already, by {name}. Give this case another."
            if case.lacks_its_end:
                template += ' If that case broke off just now, resume it. Add {--resume} "{path}".'
            raise InputError.of(
                "code_used", template, used=case.code, name=case.name, path=case.path
            )
    return code


def code_in_name(path: Path) -> str:
    """Read the code in the name that a study gives its recordings. Empty for any other name."""
    return named["code"] if (named := OWN_NAME.fullmatch(path.name)) else ""


def code_after(last: str, cases: Sequence[StudyCase]) -> str:
    """Count on from a code to the first that is free: A09 gives A10. Empty if it has no number."""
    if not (parts := re.fullmatch(r"(.*?)(\d+)", last)):
        return ""
    used, number = {folded_code(case.code) for case in cases}, int(parts[2])
    while folded_code(code := f"{parts[1]}{number:0{len(parts[2])}}") in used:
        number += 1
    return code


def folded_code(code: str) -> str:
    """Return the form in which codes are compared."""
    return unicodedata.normalize("NFKC", code).strip().casefold()


def lasting_name(name: str) -> str:
    """Return what a file keeps in every copy of the study, even if its case gets another code."""
    named = OWN_NAME.fullmatch(name.removesuffix(SUFFIX))
    return name[named.start("mark") :] if named else folded_code(name)


class Double(NamedTuple):
    """Cases that cannot all be analysed, as a code or a patient would count twice."""

    cases: Sequence[StudyCase]
    lacked: str
    """What each of them is missing."""
    refusal: str


def counted_twice(cases: Sequence[StudyCase]) -> Iterator[Double]:
    by_code, by_mark = defaultdict(list), defaultdict(list)
    for case in cases:
        by_code[folded_code(case.code)].append(case)
        if code_in_name(case.path):
            by_mark[lasting_name(case.path.name)].append(case)
    for twins in (twins for twins in by_mark.values() if len(twins) > 1):
        cause = f"{_names(twins)} are copies of one case. Take the older one out of the folder."
        yield Double(twins, "a recording of its own (another case is its copy)", cause)
    for twins in (twins for twins in by_code.values() if len(twins) > 1):
        cause = (
            f"The code {twins[0].code} is used by {_names(twins)}. "
            "On the study's page, give one of them another code, or leave it out."
        )
        yield Double(twins, "a code of its own", cause)
    # Files that were given different codes are known to be different patients.
    by_path = {case.path: case for case in cases}
    for run in consecutive_files(by_path):
        parts = [by_path[path] for path in run]
        if not all(part.record.patient.code for part in parts):
            lacked = f"a folder of its own, to join {run[0].name} to {run[-1].name}"
            cause = (
                f"{_names(parts)} are consecutive files of one patient. Put them in a folder of "
                "their own, named by the code. If they are different patients, give each a code "
                "on the study's page."
            )
            yield Double(parts, lacked, cause)


def _names(cases: Sequence[StudyCase]) -> str:
    return " and ".join(case.name for case in cases)
