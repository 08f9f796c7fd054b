"""Checks any output file before it is written, and opens and formats the CSV tables."""

import io
import math
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from apenmon.core.messages import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")
_STANDARD_OUTPUT = Path("-")
_PROTECTED_SUFFIXES = {
    **dict.fromkeys((".xdf", ".edf", ".bdf", ".vital"), "a recording"),
    ".toml": "a config",
    ".jsonl": "a case record",
}


def text_cell(text: str) -> str:
    """Escape users' text, so that a spreadsheet will not run it as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


def number_cell(value: float) -> str:
    """Format a number to 12 significant digits. One that is not finite is blank."""
    return f"{value:.12g}" if math.isfinite(value) else ""


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise `InputError` if an output cannot be written, or would replace what it must not.

    It changes no file, so it can be called before the work that leads to the output.
    """
    if path == _STANDARD_OUTPUT:
        return
    with _as_input_error(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if not path.absolute().parent.is_dir():
            raise InputError(
                f"Cannot write {path}: its folder does not exist. Create it, or choose another."
            )
        # Only files are tried: opening and closing a pipe would end it for its reader.
        if path.is_file():
            _refuse_to_overwrite(path, inputs)
            path.open("ab").close()
        elif not os.path.lexists(path):
            path.touch(exist_ok=False)
            path.unlink()


@contextmanager
def open_table(
    path: Path | None, protect: Iterable[Path] = (), *, all_or_nothing: bool = False
) -> Iterator[TextIO]:
    """Check an output and open it for the csv module. None or "-" is standard output.

    With `all_or_nothing`, the file gets its name only once it is whole, so a table that is cut
    short neither looks complete nor replaces an earlier one.
    """
    if path is None or path == _STANDARD_OUTPUT:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(newline="", encoding="utf-8", errors="replace")
        yield sys.stdout
        sys.stdout.flush()
        return
    check_writable(path, protect)
    written = path.with_name(f"{path.name}.partial") if all_or_nothing else path
    with _as_input_error(path):
        file = written.open("w", encoding="utf-8", errors="replace", newline="")
    if not all_or_nothing:
        with file:
            yield file
        return
    try:
        with _as_input_error(path):
            with file:
                yield file
            written.replace(path)
    finally:
        written.unlink(missing_ok=True)


def _refuse_to_overwrite(path: Path, inputs: Iterable[Path]) -> None:
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")
    if kind := _PROTECTED_SUFFIXES.get(path.suffix.lower()):
        raise InputError(f"Refusing to overwrite {path}: it is {kind}. Choose another name.")


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that there is room and that "
            "no other program has it open, or choose another name."
        ) from None
