"""Cells and files of the CSV tables that we write."""

import io
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from apenmon.core.messages import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def text_cell(text: str) -> str:
    """Users' text, in a form that a spreadsheet will not run as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


def number_cell(value: float) -> str:
    return f"{value:.12g}" if math.isfinite(value) else ""


def refuse_to_overwrite(path: Path, inputs: Iterable[Path]) -> None:
    """An output must not replace an input, a recording or a config."""
    if not path.is_file():
        return
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")
    if path.suffix.lower() in (".xdf", ".edf", ".bdf", ".vital", ".toml", ".jsonl"):
        raise InputError(f"{path} is no table, and would be overwritten. Choose another name.")


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that is bound to fail, before any work is done for it."""
    refuse_to_overwrite(path, inputs)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"The folder of {path} does not exist. Create it, or choose another.")


@contextmanager
def open_table(path: Path | None, protect: Iterable[Path] = ()) -> Iterator[TextIO]:
    """A file for the csv module to write, or standard output for None or "-"."""
    if path is None or str(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(newline="", encoding="utf-8", errors="replace")
        yield sys.stdout
        sys.stdout.flush()
        return
    refuse_to_overwrite(path, protect)
    try:
        file = path.open("w", encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check that its folder exists and that no "
            "other program has it open."
        ) from None
    with file:
        yield file
