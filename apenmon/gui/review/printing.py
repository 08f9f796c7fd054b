"""Saves charts on white, as SVG, PDF or PNG, by drawing them again at the size of a page."""

import re
from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QMarginsF, QPoint, QRect, QRectF, QSize, QSizeF, Qt
from PyQt6.QtGui import QFontInfo, QImage, QPageSize, QPainter, QPdfWriter
from PyQt6.QtSvg import QSvgGenerator
from PyQt6.QtWidgets import QApplication, QGraphicsView, QWidget

from apenmon.core.messages import InputError
from apenmon.formats.csv_output import check_writable
from apenmon.gui.appearance import Theme, palette, scale_spacing, style_sheet
from apenmon.gui.charts.chart import Legend
from apenmon.gui.charts.items import Dots
from apenmon.gui.widgets import Label, Styled, column

FORMATS = ("SVG", "PDF", "PNG")
WIDTH = 900
"""In pixels at a scale of 1. They are printed 180 mm wide."""
_PIXELS_PER_MM = 5
_PNG_SCALE = 3


def save_chart(
    path: Path, chart: QWidget, draw: Callable[[], object], height: int, caption: str
) -> None:
    """`chart` is new, and is used up. `draw` gives it its content."""
    check_writable(path)
    kind = path.suffix[1:].upper()
    if kind not in FORMATS:
        raise InputError(f"Cannot write {path.name}. End its name in .svg, .pdf or .png.")
    theme = Theme("light", _PNG_SCALE if kind == "PNG" else 1)
    sheet = _sheet(chart, caption, theme, QSize(theme.px(WIDTH), theme.px(height)))
    try:
        # The first drawings settle the legends and the axes, and with them the room for the data.
        for _ in range(3):
            draw()
            QApplication.sendPostedEvents()
        for item in (item for one in sheet.findChildren(Styled) for item in _dots(one)):
            item.setExportMode(True, {"antialias": True})
        if not {"PNG": _save_png, "SVG": _save_svg, "PDF": _save_pdf}[kind](sheet, path):
            raise InputError(f"Cannot write {path}. Check that no other program has it open.")
    finally:
        sheet.close()
        sheet.deleteLater()


def _dots(widget: QWidget) -> list[Dots]:
    box = getattr(widget, "box", None)
    return [item for item in box.allChildren() if isinstance(item, Dots)] if box else []


def _sheet(chart: QWidget, caption: str, theme: Theme, size: QSize) -> QWidget:
    sheet = QWidget()
    sheet.setObjectName("sheet")
    sheet.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    sheet.setLayout(column((chart, 1), Label(caption, "small", "muted", wrap=True), margin=8))
    sheet.setPalette(palette(theme))
    sheet.setStyleSheet(style_sheet(theme) + "#sheet { background: white; }")
    scale_spacing(sheet, theme)
    for widget in sheet.findChildren(Styled):
        widget.restyle(theme)
    sheet.setFixedSize(size)
    sheet.show()
    return sheet


def _save_png(sheet: QWidget, path: Path) -> bool:
    image = QImage(sheet.size(), QImage.Format.Format_RGB32)
    sheet.render(image)
    image.setDotsPerMeterX(1000 * _PIXELS_PER_MM * _PNG_SCALE)
    image.setDotsPerMeterY(image.dotsPerMeterX())
    return image.save(str(path), "PNG")


def _save_svg(sheet: QWidget, path: Path) -> bool:
    # Only this version of SVG clips a line to its chart.
    picture = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
    picture.setFileName(str(path))
    picture.setResolution(round(25.4 * _PIXELS_PER_MM))
    picture.setSize(sheet.size())
    picture.setViewBox(QRect(sheet.rect()))
    picture.setTitle("apenmon")
    if not _render(sheet, picture):
        return False
    # Other computers lack the name that Qt has for the system's font.
    fonts = f'font-family="{QFontInfo(sheet.font()).family()}, Arial, sans-serif" font-size'
    text = re.sub('font-family="[^"<>]*" font-size', fonts, path.read_text(encoding="utf-8"))
    return bool(path.write_text(text, encoding="utf-8"))


def _save_pdf(sheet: QWidget, path: Path) -> bool:
    document = QPdfWriter(str(path))
    document.setCreator("apenmon")
    document.setResolution(round(25.4 * _PIXELS_PER_MM))
    size_mm = QSizeF(sheet.size()) / _PIXELS_PER_MM
    match = QPageSize.SizeMatchPolicy.ExactMatch
    document.setPageSize(QPageSize(size_mm, QPageSize.Unit.Millimeter, "", match))
    document.setPageMargins(QMarginsF())
    return _render(sheet, document)


def _render(sheet: QWidget, device: QSvgGenerator | QPdfWriter) -> bool:
    painter = QPainter()
    if not painter.begin(device):
        return False
    painter.fillRect(sheet.rect(), Qt.GlobalColor.white)
    # Part by part: in a widget that is rendered whole, an SVG's clipping lands in the wrong place.
    for part in sheet.findChildren((QGraphicsView, Legend, Label)):
        if part.isVisible():
            corner = part.mapTo(sheet, QPoint())
            if isinstance(part, QGraphicsView):
                part.render(painter, QRectF(QRect(corner, part.size())), part.rect())
            else:
                part.render(painter, corner, flags=QWidget.RenderFlag.DrawChildren)
    return painter.end()
