"""Turns a page into a file: a web page through Jinja, and PDF, SVG or PNG through Typst.

Both templates read the same plain data, so no text of a page is ever parsed as markup. Typst runs
in this process, fetches nothing, and falls back on the system's fonts for any letter that ours
lacks.
"""

import base64
import json
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import date
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import typst
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.ft2font import FT2Font

from apenmon.core.messages import NO_REASON, InputError, Message, Text
from apenmon.core.output_file import Destination, OutputFile, as_output
from apenmon.core.version import describe_version
from apenmon.report.drawing import FOREIGN_ID, OWN_FONTS, foreign_letters
from apenmon.report.model import Block, Cell, Chart, Folded, Page, Paragraph, Row, Table
from apenmon.report.wording import plain

PAGE_SUFFIXES = (".pdf", ".html", ".svg", ".png")
CHART_SUFFIXES = (".svg", ".pdf", ".png")

_MOST_SHEETS = 2
_PAGE_PPI = 200
_MOST_LETTERS_NAMED = 12
_WORDED_FIELDS = {"text", "lead", "note", "description"}
_Data = dict[str, Any]


def write_page(page: Page, destination: Destination) -> Message:
    """Write a page in the format that the suffix names. Return a warning if letters lack a font.

    A PDF has A4 sheets. An SVG or a PNG is one long sheet.
    """
    output = as_output(destination)
    if (file_format := output.path.suffix.lower()[1:]) in ("html", "htm"):
        output.write(web_page(page, output.without_folders).encode("utf-8", "replace"))
        return NO_REASON
    layout = "a4" if file_format == "pdf" else "long"
    return _typeset(page, layout, output, file_format, _PAGE_PPI)


def write_chart(chart: Chart, destination: Destination, file_format: str, ppi: float) -> Message:
    """Write a chart alone as "svg", "pdf" or "png". Return a warning if letters lack a font."""
    output = as_output(destination)
    if file_format == "svg":
        output.write(chart.svg.encode("utf-8", "replace"))
        return NO_REASON
    return _typeset(Page(chart.description, [chart], False), "chart", output, file_format, ppi)


def check_suffix(path: Path, suffixes: Sequence[str]) -> None:
    """Raise `InputError` unless the file's name ends in one of the `suffixes`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}.")


def web_page(page: Page, redact: Callable[[str], str] = str) -> str:
    """Return a page as one HTML file, which loads nothing and runs nothing."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda svg: base64.b64encode(svg.encode()).decode("ascii")
    return environment.get_template("page.html").render(_redacted(_page_data(page), redact))


def _redacted(data: Any, redact: Callable[[str], str]) -> Any:
    """Apply `redact` to every text of a page's data."""
    if isinstance(data, dict):
        return {key: one if key == "svg" else _redacted(one, redact) for key, one in data.items()}
    if isinstance(data, list):
        return [_redacted(item, redact) for item in data]
    return redact(data) if isinstance(data, str) else data


def _page_data(page: Page) -> _Data:
    """Return a page as what JSON can hold, with every text worded and on one line."""
    return {
        "title": plain(page.title),
        "lead": plain(page.lead),
        "simulated": page.simulated,
        "made_by": f"apenmon {describe_version()} · {date.today()}",
        "blocks": [_block_data(block) for block in page.blocks],
    }


def _block_data(block: Block) -> _Data:
    data: _Data = vars(block) | {"kind": type(block).__name__.lower(), "shorter": None}
    data |= {name: plain(data[name]) for name in _WORDED_FIELDS & data.keys()}
    match block:
        case Paragraph():
            data["bullets"] = [plain(bullet) for bullet in block.bullets]
        case Table():
            data["head"] = _row_data(block.head, block)
            data["rows"] = [_row_data(row, block) for row in block.rows]
            data["text_columns"] = list(block.text_columns)
            data["growing_columns"] = list(block.growing_columns)
        case Chart():
            data["foreign_labels"] = [asdict(label) for label in block.foreign_labels]
        case Folded():
            data["blocks"] = [_block_data(inner) for inner in block.blocks]
    return data


def _row_data(row: Row, table: Table) -> list[_Data]:
    cells, column = [], 0
    for given in row:
        cell = Cell(given) if isinstance(given, Text) else given
        words = {
            "text": plain(cell.text),
            "beside": plain(cell.beside),
            "below": [plain(line) for line in cell.below.splitlines() if line],
        }
        cells.append(vars(cell) | words | {"is_text": column in table.text_columns})
        column += cell.span
    return cells


class _Typesetter:
    """Typst, with our template and our font in a folder of its own."""

    def __init__(self, folder: Path, redact: Callable[[str], str]) -> None:
        self._redact = redact
        self._template = folder / "page.typ"
        self._template.write_bytes((files(__package__) / "templates" / "page.typ").read_bytes())
        # Typst takes whole folders, and matplotlib's has a font that draws every letter as a box.
        for font in OWN_FONTS:
            shutil.copy(font, folder)
        self._fonts = typst.Fonts(include_embedded_fonts=False, font_paths=[folder])

    def compiler(self, page: Page, layout: str) -> typst.Compiler:
        data = _redacted(_page_data(page), self._redact) | {"layout": layout}
        inputs = {"page": json.dumps(data), "foreign_id": FOREIGN_ID}
        return typst.Compiler(self._template, font_paths=self._fonts, sys_inputs=inputs)

    def count_sheets(self, page: Page) -> int:
        return int(self.compiler(page, "a4").query("<sheets>", field="value", one=True))

    def lacking_letters(self, page: Page) -> set[str]:
        """Find the letters of a page that no installed font has."""
        lacking = foreign_letters(json.dumps(_page_data(page), ensure_ascii=False))
        for font in self._fonts.fonts() if lacking else ():
            # A font may be damaged, or hold only coloured bitmaps.
            with suppress(OSError, RuntimeError):
                face = FT2Font(str(font.path), face_index=font.index)
                lacking = {letter for letter in lacking if not face.get_char_index(ord(letter))}
            if not lacking:
                break
        return lacking


def _typeset(page: Page, layout: str, output: OutputFile, file_format: Any, ppi: float) -> Message:
    """Write a page as "a4", "long" or one "chart". Return a warning if letters lack a font."""
    with TemporaryDirectory(prefix="apenmon-", ignore_cleanup_errors=True) as folder:
        typesetter = _Typesetter(Path(folder), output.without_folders)
        if layout == "a4" and any(getattr(block, "shorter", None) for block in page.blocks):
            page = _on_fewest_sheets(page, typesetter)
        content = typesetter.compiler(page, layout).compile(format=file_format, ppi=ppi)
        assert isinstance(content, bytes), "an SVG or a PNG is one sheet"
        output.write(content)
        letters = "".join(sorted(typesetter.lacking_letters(page))[:_MOST_LETTERS_NAMED])
    if not letters:
        return NO_REASON
    template = (
        "No installed font has {letters}, so boxes stand for such letters. Install one, or {way}."
    )
    way = "save the chart as .svg" if layout == "chart" else "write the report as .html"
    return Message("no_font", template, severity="warning", letters=letters, way=way)


def _on_fewest_sheets(page: Page, typesetter: _Typesetter) -> Page:
    """Lower the charts where that saves a sheet, and cut lists only to keep to two sheets."""
    sheets, steps = _best_chart_step(page, typesetter)
    if sheets > _MOST_SHEETS:
        blocks = [
            (block.shorter or block) if isinstance(block, Table) else block for block in page.blocks
        ]
        shortened = replace(page, blocks=blocks)
        if (found := _best_chart_step(shortened, typesetter))[0] < sheets:
            page, steps = shortened, found[1]
    return replace(page, blocks=[_lowered(block, steps, is_drawn=True) for block in page.blocks])


def _best_chart_step(page: Page, typesetter: _Typesetter) -> tuple[int, int]:
    """Return the fewest sheets, and how many steps the charts must be lowered to reach them."""
    charts = [block for block in page.blocks if isinstance(block, Chart)]
    tried = []
    for steps in range(1 + max((len(chart.shorter) for chart in charts), default=0)):
        draft = replace(page, blocks=[_lowered(block, steps) for block in page.blocks])
        tried.append((typesetter.count_sheets(draft), steps))
    return min(tried)


def _lowered(block: Block, steps: int, *, is_drawn: bool = False) -> Block:
    """Take a chart `steps` heights lower. Drawing is slow, so a draft only keeps its place."""
    if not isinstance(block, Chart):
        return block
    height_in = min(sorted([block.height_in, *block.shorter], reverse=True)[: steps + 1])
    if not is_drawn:
        return replace(block, svg="", height_in=height_in)
    return block.shorter[height_in]() if height_in in block.shorter else block
