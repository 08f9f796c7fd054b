"""Sets a report on A4 pages as PDF, or on one long sheet as SVG or PNG."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from apenmon.core.version import __version__
from apenmon.report.drawing import ALERT, GREY, INK, SOFT
from apenmon.report.lettering import plain, width_in, wrap
from apenmon.report.model import WIDTH_IN, Area, Block, Chart, Paragraph, Report, Table

_PAGE_IN = (8.27, 11.69)
_SIDE_IN, _ABOVE_IN, _BELOW_IN = 0.6, 1.0, 0.7
_DPI = 200
_SIZES = {"heading": 10.0, "plain": 7.5, "banner": 8.0, "note": 6.8}
_CELL_SIZE, _SECONDARY_SIZE = 7.2, 6.2
_CELL_LINE_IN, _CELL_PAD_IN, _COLUMN_GAP_IN = 0.125, 0.045, 0.11
_MOST_CELL_LINES, _MOST_LINES, _UNSPLIT_ROWS = 2, 30, 8
_RULE, _BANNER = "#dfe4e9", "#fcefee"
_SIMULATED = "SIMULATED data: it shows that the software runs, and says nothing about patients."


@dataclass(frozen=True)
class _Strip:
    """As wide as the text, and never split between pages."""

    height_in: float
    draw: Callable[[Area], None] = lambda _area: None
    keep_with_next: bool = False
    head: "_Strip | None" = None
    """To repeat above it, if it begins a page."""


def print_report(report: Report, file_format: str) -> bytes:
    """Call it within `drawing.styled`. The format is "pdf", "svg" or "png"."""
    buffer = io.BytesIO()
    if file_format == "pdf":
        pages = _fewest_pages(report.blocks)
        if len(pages) > 2:
            pages = min(pages, _fewest_pages(_shortened(report.blocks, Table)), key=len)
        with PdfPages(buffer, metadata={"Title": _title(report)}) as pdf:
            for number, page in enumerate(pages, 1):
                label = f"Page {number} of {len(pages)}"
                pdf.savefig(_draw_page(report, page, _PAGE_IN[1], label), dpi=_DPI)
    else:
        strips = list(_strips(report.blocks))
        height_in = _ABOVE_IN + sum(strip.height_in for strip in strips) + _BELOW_IN
        sheet = _draw_page(report, strips, height_in, "")
        sheet.savefig(buffer, format=file_format, dpi=_DPI, metadata={"Title": _title(report)})
    return buffer.getvalue()


def _title(report: Report) -> str:
    return "SIMULATED: " * report.simulated + plain(report.title)


def _fewest_pages(blocks: Sequence[Block]) -> list[list[_Strip]]:
    """Charts give up height only where that saves a page."""
    pages = _paginate(list(_strips(blocks)))
    shorter = _shortened(blocks, Chart)
    return pages if shorter == list(blocks) else min(pages, _fewest_pages(shorter), key=len)


def _shortened(blocks: Sequence[Block], kind: type[Chart] | type[Table]) -> list[Block]:
    return [(block.shorter or block) if isinstance(block, kind) else block for block in blocks]


def _paginate(strips: Sequence[_Strip]) -> list[list[_Strip]]:
    pages: list[list[_Strip]] = [[]]
    group: list[_Strip] = []
    for strip in strips:
        group.append(strip)
        if strip.keep_with_next and strip is not strips[-1]:
            continue
        needed_in = sum(one.height_in for one in (*pages[-1], *group))
        if pages[-1] and needed_in > _PAGE_IN[1] - _ABOVE_IN - _BELOW_IN:
            pages.append([group[0].head] if group[0].head else [])
        pages[-1] += group
        group = []
    return pages


def _draw_page(report: Report, strips: Sequence[_Strip], height_in: float, label: str) -> Figure:
    page = Area(Figure(figsize=(_PAGE_IN[0], height_in)), _SIDE_IN, 0)
    room_in = WIDTH_IN - (1.5 if report.simulated else 0)
    for title in wrap(report.title, room_in, 15, 1, bold=True):
        page.text(0, 0.72, title, 15, bold=True)
    _box(page, 0.84, 0.012, INK)
    foot = page.below(height_in - 0.45)
    notice = "For research use only: this is not a medical device."
    foot.text(0, 0, f"apenmon {__version__} · {date.today()} · {notice}", 6.8, color=SOFT)
    foot.text(WIDTH_IN, 0, label, 6.8, color=SOFT, ha="right")
    if report.simulated:
        page.text(WIDTH_IN, 0.72, "SIMULATED", 15, bold=True, color=ALERT, ha="right")
        foot.text(0, -0.13, _SIMULATED, 6.8, color=ALERT)
    area = page.below(_ABOVE_IN)
    for strip in strips:
        strip.draw(area)
        area = area.below(strip.height_in)
    return page.figure


def _box(area: Area, y: float, height_in: float, colour: str) -> None:
    (left, bottom), (right, top) = area.place(0, y + height_in), area.place(WIDTH_IN, y)
    box = Rectangle((left, bottom), right - left, top - bottom, color=colour, linewidth=0, zorder=0)
    area.figure.add_artist(box)


def _strips(blocks: Sequence[Block]) -> Iterator[_Strip]:
    for block in blocks:
        match block:
            case Paragraph():
                yield _paragraph(block)
            case Table():
                yield from _table(block)
                if block.note:
                    yield _paragraph(Paragraph(block.note, "note"))
            case Chart():
                yield _Strip(block.height_in, block.draw)


def _paragraph(paragraph: Paragraph) -> _Strip:
    style, size = paragraph.style, _SIZES[paragraph.style]
    is_heading, pad_in = style == "heading", 0.08 if style == "banner" else 0
    lines = wrap(paragraph.text, WIDTH_IN - 2 * pad_in, size, _MOST_LINES, is_heading)
    line_in = 1.35 * size / 72
    above_in = {"heading": 0.13, "banner": 0.12}.get(style, 0.03)
    colour = {"note": SOFT, "banner": ALERT}.get(style, INK)

    def draw(area: Area) -> None:
        if pad_in:
            _box(area, above_in - 0.05, len(lines) * line_in + 0.1, _BANNER)
        for number, line in enumerate(lines):
            y = above_in + (number + 0.75) * line_in
            area.text(pad_in, y, line, size, bold=is_heading, color=colour)

    return _Strip(above_in + len(lines) * line_in + 0.02 + pad_in, draw, is_heading)


def _table(table: Table) -> Iterator[_Strip]:
    widths = _column_widths(table)
    head = _row(table, table.head, widths, is_head=True) if table.head else None
    if head:
        yield head
    for number, cells in enumerate(table.rows):
        row = _row(table, cells, widths, is_head=False)
        # Neither the first row nor the last stands alone on a page.
        after = len(table.rows) - 1 - number
        is_kept = after > 0 and (number == 0 or after == 1 or len(table.rows) <= _UNSPLIT_ROWS)
        yield _Strip(row.height_in + 0.03 * (not after), row.draw, is_kept, head)


def _column_widths(table: Table) -> list[float]:
    """Each column's own width. If those are too much, the widest of the texts share the rest."""
    columns = zip(*filter(None, (table.head, *table.rows)), strict=True)
    widths = [max(map(_cell_width_in, column)) for column in columns]
    spare_in = WIDTH_IN - sum(widths) - _COLUMN_GAP_IN * (len(widths) - 1)
    if spare_in >= 0:
        growing = table.growing_columns or range(len(widths))
        return [one + spare_in / len(growing) * (at in growing) for at, one in enumerate(widths)]
    texts = sorted(table.text_columns, key=widths.__getitem__)
    room_in = spare_in + sum(widths[column] for column in texts)
    for done, column in enumerate(texts):
        widths[column] = min(widths[column], room_in / (len(texts) - done))
        room_in -= widths[column]
    return widths


def _cell_width_in(cell: str) -> float:
    first, _, second = cell.partition("\n")
    return max(width_in(plain(first)[:150], _CELL_SIZE), width_in(second, _SECONDARY_SIZE))


def _row(table: Table, cells: Sequence[str], widths: list[float], *, is_head: bool) -> _Strip:
    writes, left_in, count = [], 0.0, 1
    for column, (cell, room_in) in enumerate(zip(cells, widths, strict=True)):
        first, _, second = cell.partition("\n")
        lines = [
            (line, _CELL_SIZE, SOFT if is_head else INK)
            for line in wrap(first, room_in, _CELL_SIZE, _MOST_CELL_LINES)
        ]
        lines += [(second, _SECONDARY_SIZE, SOFT)] if second else []
        x, side = (
            (left_in, "left") if column in table.text_columns else (left_in + room_in, "right")
        )
        for number, (line, size, colour) in enumerate(lines):
            y = _CELL_PAD_IN / 2 + (number + 0.78) * _CELL_LINE_IN
            writes.append(partial(Area.text, x=x, y=y, text=line, size=size, color=colour, ha=side))
        left_in, count = left_in + room_in + _COLUMN_GAP_IN, max(count, len(lines))
    height_in = count * _CELL_LINE_IN + _CELL_PAD_IN

    def draw(area: Area) -> None:
        for write in writes:
            write(area)
        if table.head:
            _box(area, height_in, 0.006, GREY if is_head else _RULE)

    return _Strip(height_in, draw, is_head)
