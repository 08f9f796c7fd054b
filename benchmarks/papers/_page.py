"""The pieces of the page."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from benchmarks._common import table

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "validation"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def panels(rows: int, columns: int, height_in: float) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(10, height_in), dpi=90, layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def picture(figure: Figure, name: str, caption: str) -> str:
    """Save with a palette, which keeps the file small, and return its Markdown."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
    FOLDER.mkdir(parents=True, exist_ok=True)
    small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(FOLDER / f"papers-{name}.png", optimize=True)
    return f"![{caption}](papers-{name}.png)"


def section(title: str, *blocks: str) -> str:
    filled = [
        block if block[0] in "|!-" else textwrap.fill(block, 100, break_on_hyphens=False)
        for block in blocks
    ]
    return "\n\n".join([f"## {title}", *filled]) + "\n"


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(title, table(header, rows), sep="\n\n", end="\n\n")


def verdict(holds: bool) -> str:
    return "agrees" if holds else "**disagrees**"
