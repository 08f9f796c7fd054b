import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.image import imread

from apenmon.core.messages import Message
from apenmon.core.own_output import is_own_output
from apenmon.core.version import describe_version
from apenmon.report.drawing import paper_chart
from apenmon.report.model import Cell, Code, Folded, Heading, Page, Paragraph, Table
from apenmon.report.render import web_page, write_chart, write_page
from tests.report.pages import TEXTS, glyphs, sheets, svg_texts

NO_FONT = "\U0010fffd"


def chart(height_in, text=None):
    def paint(area):
        area.text(1, 0.3, text or f"Drawn {height_in} high", 12)

    return paper_chart("A chart", height_in, paint, simulated=False)


def printed(tmp_path, *blocks):
    write_page(Page("Title", blocks, simulated=False), tmp_path / "a.pdf")
    return sheets(tmp_path / "a.pdf")


def every_block(text):
    cell = Cell(text, below=text, beside=text, span=2, link="here", simulated=True, shade=0.5)
    return [
        Heading(text, anchor="here"),
        Paragraph(text, "banner", text, [text]),
        Table([text, "b"], [[cell]], note=text),
        replace(chart(0.5, text), description=text, has_caption=True),
        Folded(text, [Code(text)]),
    ]


@pytest.mark.parametrize("text", TEXTS[4:])
def test_no_text_of_any_block_is_read_as_markup(tmp_path, text):
    page = Page(text, every_block(text), simulated=False, lead=text)
    write_page(page, tmp_path / "a.pdf")
    (sheet,) = sheets(tmp_path / "a.pdf")
    assert sheet.replace(" ", "").count(text.replace(" ", "")) == 15
    assert text in svg_texts(page.blocks[3].svg)
    assert "<b>" not in web_page(page)


def test_a_web_page_loads_nothing_and_its_links_lead_somewhere():
    html = web_page(Page("Title", every_block("text"), simulated=True))
    assert {link[:5] for link in re.findall(r'(?:src|href)="(.*?)"', html)} == {"#here", "data:"}
    assert 'id="here"' in html
    assert "<title>SIMULATED: Title</title>" in html


def test_every_format_names_the_version_and_words_settings_as_fields(tmp_path):
    advice = Paragraph(Message("advice", "Give {--rate}."))
    html = web_page(Page("Title", [advice], simulated=False))
    for text in (html, *printed(tmp_path, advice)):
        assert "Give “Rate (Hz)”." in text
        assert f"apenmon {describe_version()}" in text


def test_a_cell_is_cut_after_two_lines_and_a_paragraph_never(tmp_path):
    text = "one two three " * 30 + "x" * 300
    (sheet,) = printed(tmp_path, Paragraph(text))
    assert text.replace(" ", "") in re.sub("[ \u200b]", "", sheet)
    (sheet,) = printed(tmp_path, Table((), [[text, "7"]]))
    assert "…" in sheet
    assert 15 < sheet.count("three") < 30


def test_a_long_table_repeats_its_head_and_loses_no_row(tmp_path):
    first, second = printed(tmp_path, Table(["Name"], [[f"row{n}."] for n in range(80)]))
    assert "Name" in first and "Name" in second
    assert re.findall(r"row(\d+)\.", first + second) == [str(n) for n in range(80)]


@pytest.mark.parametrize(("other_in", "drawn_in"), [(1, 6), (4.3, 5), (5.3, 4), (8, 6)])
def test_a_chart_is_lowered_only_as_far_as_saves_a_sheet(tmp_path, other_in, drawn_in):
    flexible = replace(chart(6), shorter={low: partial(chart, low) for low in (5, 4)})
    assert f"Drawn {drawn_in} high" in printed(tmp_path, flexible, chart(other_in, "other"))[0]


@pytest.mark.parametrize(("rows", "shown"), [(80, "long"), (200, "short")])
def test_a_list_is_cut_only_to_keep_to_two_sheets(tmp_path, rows, shown):
    table = Table((), [["long"]] * rows, shorter=Table((), [["short"]]))
    assert shown in printed(tmp_path, table)[0]


@pytest.mark.parametrize("suffix", ["pdf", "png", "svg"])
def test_letters_that_no_font_has_are_named(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    for blocks in ([Paragraph(f"Разрез {NO_FONT}")], [chart(0.5, f"Разрез {NO_FONT}")]):
        assert write_page(Page("Title", blocks, False), path).values["letters"] == NO_FONT
    assert not write_page(Page("Разрез", [], False), path)
    assert not write_page(Page(NO_FONT, [], False), tmp_path / "a.html")


@pytest.mark.parametrize("text", ["麻酔導入", "संज्ञाहरण", "a 麻酔 संज्ञा ไทย"])
def test_a_chart_prints_any_script_that_the_system_has_a_font_for(tmp_path, text):
    if write_chart(chart(0.5, text), tmp_path / "a.png", "png", 144):
        pytest.skip("no font for this script is installed")
    rows, columns = np.nonzero(imread(tmp_path / "a.png")[..., 0] < 0.5)
    assert (columns.min() / 144, np.median(rows) / 144) == pytest.approx((1, 0.25), abs=0.06)
    shown = []
    for block in (chart(0.5, text), Paragraph(text)):
        printed(tmp_path, block)
        shown.append(glyphs(tmp_path / "a.pdf"))
    in_chart, in_paragraph = shown
    assert 0 not in in_chart, "glyph 0 is the box"
    assert len(in_chart) == len(in_paragraph)


def test_a_long_pdf_is_known_as_an_earlier_output(tmp_path):
    rows = [[str(number), "b", "c", "d"] for number in range(600)]
    write_page(Page("Title", [Table([], rows)], simulated=False), path := tmp_path / "a.pdf")
    assert b"/Author" not in path.read_bytes()[-(2**15) :]
    assert is_own_output(path)
