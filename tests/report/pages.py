"""Reads a composed page or a printed one, for tests."""

import re
from xml.etree import ElementTree

import numpy as np
from pypdf import PdfReader

from apenmon.report.model import Cell, Paragraph, Table
from apenmon.report.wording import plain

TEXTS = [
    "Έναρξη",
    "Разрез",
    "麻酔導入",
    "بداية التخدير",
    "$x$ $\\frac{",
    "<b>bold</b> &amp;",
    '#panic("x") *a* _b_ @c ]',
]


def _words(cell):
    if not isinstance(cell, Cell):
        return plain(cell)
    return "\n".join(filter(None, [f"{plain(cell.text)} {cell.beside}".strip(), cell.below]))


def tables(page):
    """The head and the rows of each table, with a cell's small print on a line of its own."""
    return [
        (list(map(_words, block.head)), [list(map(_words, cells)) for cells in block.rows])
        for block in page.blocks
        if isinstance(block, Table)
    ]


def row(page, name):
    """The first row that begins with a name, by heading."""
    found = ((head, cells) for head, rows in tables(page) if head for cells in rows)
    return next(dict(zip(head, cells, strict=True)) for head, cells in found if cells[0] == name)


def after(page, label):
    """The two cells to the right of a label."""
    cells = next(cells for _, rows in tables(page) for cells in rows if label in cells)
    return cells[cells.index(label) + 1 :][:2]


def prose(page):
    """The paragraphs, and the notes under tables."""
    texts = []
    for block in page.blocks:
        if isinstance(block, Paragraph):
            texts += [block.lead, block.text, *block.bullets]
        elif isinstance(block, Table):
            texts.append(block.note)
    return " ".join(map(plain, filter(None, texts)))


def svg_texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def sheets(path):
    """The text of each sheet of a PDF, on one line."""
    return [re.sub(r"\s+", " ", sheet.extract_text()) for sheet in PdfReader(path).pages]


def glyphs(path):
    """The number, in its font, of each glyph on the first sheet of a PDF."""
    operations = PdfReader(path).pages[0].get_contents().operations
    shown = [operands[0] for operands, operator in operations if operator == b"TJ"]
    shown += [operands for operands, operator in operations if operator == b"Tj"]
    return [glyph for parts in shown for part in parts for glyph in _glyphs_of(part)]


def text_boxes(path):
    """For each sheet, the left, right, baseline and top of each level run of text, in inches."""
    return [list(_text_boxes(sheet)) for sheet in PdfReader(path).pages]


def _text_boxes(sheet):
    fonts, size, widths, boxes = sheet["/Resources"]["/Font"], 0, {}, []

    def visit(operator, operands, page_matrix, text_matrix):
        nonlocal size, widths
        if operator == b"Tf" and operands[0] in fonts:
            size, widths = operands[1], _glyph_widths(fonts[operands[0]])
        elif operator in (b"TJ", b"Tj"):
            parts = operands[0] if operator == b"TJ" else operands
            length = size * sum(_advance(part, widths) for part in parts) / 1000
            matrix = _square(text_matrix) @ _square(page_matrix)
            (left, low, _), (right, end, _) = np.array([[0, 0, 1], [length, 0, 1]]) @ matrix / 72
            if abs(end - low) < 1e-6:
                boxes.append((left + 0.01, right - 0.01, low, low + 0.7 * size / 72))

    sheet.extract_text(visitor_operand_before=visit)
    return boxes


def _glyph_widths(font):
    if "/DescendantFonts" not in font:
        return {}
    ranges = font["/DescendantFonts"][0].get_object()["/W"]
    triples = zip(ranges[::3], ranges[1::3], ranges[2::3], strict=True)
    return {glyph: width for first, last, width in triples for glyph in range(first, last + 1)}


def _advance(part, widths):
    if isinstance(part, int | float):
        return -part
    return sum(widths.get(glyph, 0) for glyph in _glyphs_of(part))


def _glyphs_of(part):
    if isinstance(part, int | float):
        return []
    return np.frombuffer(part.original_bytes, ">u2").tolist()


def _square(six):
    return np.column_stack([np.reshape(six, (3, 2)), [0, 0, 1]])
