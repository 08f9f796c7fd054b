"""Opens and formats the CSV tables that apenmon writes."""

import io
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from apenmon.core.output_file import STANDARD_OUTPUT, Destination, as_output

_FORMULA_STARTS = ("=", "+", "-", "@")


def text_cell(text: str) -> str:
    """Escape users' text, so that a spreadsheet will not run it as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


def number_cell(value: float) -> str:
    """Format a number to 12 significant digits. One that is not finite is blank."""
    return f"{value:.12g}" if math.isfinite(value) else ""


def code_column(code: str) -> dict[str, str]:
    """Give the name and the cell of the column that ends the tables of a case with a code."""
    return {"code": text_cell(code)} if code else {}


@contextmanager
def open_table(destination: Destination) -> Iterator[TextIO]:
    """Open an output for the csv module. A file gets its name only once it is whole."""
    output = as_output(destination)
    if output.path == STANDARD_OUTPUT:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(newline="", encoding="utf-8", errors="replace")
        yield sys.stdout
        sys.stdout.flush()
        return
    with output.open() as file:
        table = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        yield table
        table.detach()
