"""What a study and a comparison share: recordings made alike, and tables as CSV."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TypeVar

from apenmon.core.messages import InputError, Message, Text
from apenmon.formats.csv_output import number_cell, open_table, refuse_to_overwrite, text_cell

_Found = TypeVar("_Found")
Rows = Iterator[Sequence[object]]
"""The header, and then the rows."""


def left_out_notice(name: str, reason: Text) -> Message:
    return Message("left_out", "{name} is left out: {reason}", name=name, reason=reason)


def _table_path(report: Path, name: str) -> Path:
    return report.with_name(f"{report.stem}-{name}.csv")


def with_interval(name: str) -> tuple[str, str, str]:
    """Name the columns of an estimate and its 95 % interval."""
    return name, f"{name}_low", f"{name}_high"


def check_outputs(report: Path, tables: Iterable[str], inputs: Sequence[Path]) -> None:
    """Check that the outputs can be written before the analysis, so that a mistake fails early."""
    if report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {report} must end in .html.")
    for path in (report, *(_table_path(report, name) for name in tables)):
        check_can_write(path, inputs)


def check_can_write(path: Path, inputs: Sequence[Path]) -> None:
    """Raise unless `path` is writable and is none of the inputs."""
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Make it, or choose another.")
    refuse_to_overwrite(path, inputs)
    existed = path.exists()
    try:
        path.open("ab").close()
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close it if it is open in another "
            "program, or choose another name."
        ) from None
    if not existed:
        path.unlink()


def write_tables(
    tables: Mapping[str, Callable[[_Found], Rows]], found: _Found, report: Path
) -> list[Path]:
    """Write the tables that have rows beside the report. One from an earlier run is emptied."""
    written = []
    for name, rows_of in tables.items():
        rows = rows_of(found)
        path, header, first = _table_path(report, name), next(rows), next(rows, None)
        if first is not None or path.exists():
            with open_table(path) as file:
                lines = chain([header], [first] if first else [], rows)
                csv.writer(file, lineterminator="\n").writerows(map(_cells, lines))
        if first is not None:
            written.append(path)
    return written


def _cells(row: Iterable[object]) -> list[str]:
    return [
        number_cell(float(cell)) if isinstance(cell, int | float) else text_cell(str(cell))
        for cell in row
    ]
