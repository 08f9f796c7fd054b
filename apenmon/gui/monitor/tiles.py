"""Painted numbers. They never change size, so a new value moves nothing around it."""

from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtGui import QFont, QFontMetrics, QPainter, QPaintEvent

from apenmon.gui.appearance.formatting import DASHES
from apenmon.gui.appearance.theme import Theme
from apenmon.gui.controls.widgets import Styled, plain_tooltip

_Align = Qt.AlignmentFlag
_LEFT = _Align.AlignLeft | _Align.AlignVCenter


class Tile(Styled):
    """A name over a value and its unit, or over dashes and the reason for them."""

    def __init__(self) -> None:
        super().__init__()
        self.name, self.value, self.note, self.role = "", DASHES, "", "text"

    def set_content(self, name: str, value: str, note: str, role: str) -> None:
        if (name, value, note, role) != (self.name, self.value, self.note, self.role):
            self.name, self.value, self.note, self.role = name, value, note, role
            self.setAccessibleName(f"{name}: {value} {note}")
            self.setToolTip(plain_tooltip(self.accessibleName()))
            self.update()

    def sizeHint(self) -> QSize:
        return QSize(self.theme.px(100), self.theme.px(46))

    def minimumSizeHint(self) -> QSize:
        return QSize(self.theme.px(100), self.theme.px(38))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, width = self.theme, self.width()
        top = theme.px(17)
        area = QRectF(0, top, width, min(self.height() - top, theme.px(30)))
        with QPainter(self) as painter:
            self._write(painter, QRectF(0, 0, width, top), self.name, theme.font(12), "muted")
            size = min(18 if self.value == DASHES else 26, area.height() / theme.scale)
            font = _fitted(theme, self.value, size, width)
            self._write(painter, area, self.value, font, self.role)
            area.setLeft(QFontMetrics(font).horizontalAdvance(self.value) + theme.px(5))
            painter.setFont(theme.font(11 if self.value == DASHES else 12))
            painter.setPen(theme.colour("muted"))
            if self.value == DASHES:
                note = _two_lines(self.note, painter.fontMetrics(), area.width())
                painter.drawText(area, _LEFT | Qt.TextFlag.TextDontClip, note)
            else:
                drop = (QFontMetrics(font).ascent() - painter.fontMetrics().ascent()) * 0.4
                self._write(painter, area.translated(0, drop), self.note, painter.font(), "muted")

    def _write(self, painter: QPainter, area: QRectF, text: str, font: QFont, role: str) -> None:
        painter.setFont(font)
        painter.setPen(self.theme.colour(role))
        room = int(area.width()) + 1
        text = QFontMetrics(font).elidedText(text, Qt.TextElideMode.ElideRight, room)
        painter.drawText(area, _LEFT, text)


class BigNumber(Tile):
    """The large tile for the depth index or the trend, legible from across the room."""

    def __init__(self) -> None:
        super().__init__()
        self.note_role, self.alerting = "muted", False

    def set_alert(self, note_role: str, alerting: bool) -> None:
        if (note_role, alerting) != (self.note_role, self.alerting):
            self.note_role, self.alerting = note_role, alerting
            self.update()

    def sizeHint(self) -> QSize:
        return QSize(self.theme.px(200), self.theme.px(186))

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, margin = self.theme, self.theme.px(12)
        roles = ("on_colour",) * 3 if self.alerting else ("text", self.role, self.note_role)
        width = self.width() - 2 * margin
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.colour("alarm" if self.alerting else "card"))
            painter.drawRoundedRect(QRectF(self.rect()), theme.px(6), theme.px(6))
            heading = QRectF(margin, theme.px(7), width, theme.px(20))
            self._write(painter, heading, self.name, theme.font(13, bold=True), roles[0])
            area = QRectF(margin, heading.bottom(), width, theme.px(100))
            painter.setFont(_fitted(theme, self.value, 112, width))
            painter.setPen(theme.colour(roles[1]))
            painter.drawText(area, _Align.AlignCenter | Qt.TextFlag.TextDontClip, self.value)
            painter.setPen(theme.colour(roles[2]))
            self._paint_note(painter, QRectF(margin, area.bottom(), width, theme.px(54)))

    def _paint_note(self, painter: QPainter, area: QRectF) -> None:
        """What follows a colon is small print."""
        theme, wrapped = self.theme, Qt.TextFlag.TextWordWrap
        headline, _, details = self.note.partition(": ")
        if details:
            painter.setFont(theme.font(12))
            below = area.adjusted(0, theme.px(24), 0, theme.px(4))
            painter.drawText(below, _Align.AlignHCenter | wrapped, details)
            area.setHeight(theme.px(24))
        least = 8 if details else 13
        painter.setFont(_fitted(theme, headline, 20, area.width(), least))
        painter.drawText(area, _Align.AlignCenter | wrapped, headline)


def _two_lines(text: str, metrics: QFontMetrics, width: float) -> str:
    """What does not fit is elided, as a third line would be cut through the middle."""
    words = text.split()
    count = len(words)
    while count > 1 and metrics.horizontalAdvance(" ".join(words[:count])) > width:
        count -= 1
    lines = filter(None, (" ".join(words[:count]), " ".join(words[count:])))
    return "\n".join(
        metrics.elidedText(line, Qt.TextElideMode.ElideRight, int(width) + 1) for line in lines
    )


def _fitted(theme: Theme, text: str, size: float, width: float, least: float = 8) -> QFont:
    """Bold, and smaller than `size` if the text would not fit."""
    needed = QFontMetrics(theme.font(size, bold=True)).horizontalAdvance(text)
    return theme.font(max(least, size * min(1.0, 0.96 * width / max(1, needed))), bold=True)
