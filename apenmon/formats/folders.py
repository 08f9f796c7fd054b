"""Finds the recordings in a folder, and which of its files belong together."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from apenmon.core.output_file import companions
from apenmon.core.own_output import is_own_output
from apenmon.formats.edf.series import consecutive_files, fills_its_folder
from apenmon.formats.edits_file import SUFFIX
from apenmon.formats.open_recording import (
    TABLE_SUFFIXES,
    as_cases,
    main_or_itself,
    offered_suffixes,
)
from apenmon.formats.vscapture.waves import find_waves


def natural_order(name: str) -> tuple[str, str]:
    """Make a key by which 2 precedes 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name


def find_recordings(
    folder: Path, depth: int = 9, is_case: Callable[[Path], bool] = lambda _: False
) -> dict[Path, list[Path]]:
    """Find the recordings in a folder and below it, each with the files that open it.

    A folder of VSCapture's is one, and so is a folder below that holds one patient's consecutive
    files. Beside recordings of another format, a table is one only if it has entries or
    `is_case` says so. A table that apenmon wrote is none.
    """
    suffixes, found = offered_suffixes(), set[Path]()
    for path in (folder, *visible_paths(folder, depth)):
        if found & {*path.parents}:
            continue
        if path.is_file() and path.name.lower().endswith(suffixes):
            found.add(path)
        with suppress(OSError):
            found |= {path} if path.is_dir() and find_waves(path) else set()
    texts = {path for path in found if path.suffix.lower() in TABLE_SUFFIXES}
    others = found - texts
    taken = {*companions(others), *(path.with_suffix(".csv") for path in others)}
    paths = [*others]
    for table in texts:
        with suppress(OSError):
            is_likely = not is_own_output(table) and (
                not others or (table not in taken and is_case(table))
            )
            paths += [table] if is_likely or table.with_name(table.name + SUFFIX).exists() else []
    runs = consecutive_files(paths := sorted(paths))
    joined = {
        path for run in runs if run[0].parent != folder and fills_its_folder(run) for path in run
    }
    groups = as_cases(path for path in paths if path not in joined)
    groups |= as_cases(sorted(joined), joins=True)
    return {_opened_by(name, parts): parts for name, parts in sorted(groups.items())}


def _opened_by(name: Path, parts: Sequence[Path]) -> Path:
    """Return a recording's main file or its folder, by a path that follows no link."""
    if name not in parts:
        return parts[0].parent
    return name if name.is_dir() else main_or_itself(name)


def visible_paths(folder: Path, depth: int = 9) -> Iterator[Path]:
    """Yield the files and folders in a folder and below it, but for hidden ones."""
    for path in sorted(folder.glob("[!.]*")) if folder.is_dir() and depth else ():
        yield path
        yield from visible_paths(path, depth - 1)
