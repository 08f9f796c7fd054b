"""Paints the monitor's numbers and bars, each at a fixed size so that a new value moves nothing."""

from collections.abc import Sequence
from math import isfinite, nan

from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtGui import QFont, QFontMetrics, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSizePolicy

from apenmon.gui.appearance import Theme
from apenmon.gui.current_values import Remark
from apenmon.gui.formatting import DASHES, sentence
from apenmon.gui.widgets import Styled, plain_tooltip
from apenmon.pipeline.reading import SURGICAL_BAND

# The largest number's usual and least height, and what its name and remark take of that.
_BIG_HEIGHT, _LOWEST_BIG_HEIGHT, _BIG_TEXTS = 176, 148, 78
_Align = Qt.AlignmentFlag
_LEFT = _Align.AlignLeft | _Align.AlignVCenter
_RIGHT = _Align.AlignRight | _Align.AlignVCenter


class _Painted(Styled):
    """A widget whose size in pixels, at a scale of 1, is declared."""

    usual_size: tuple[int, int]
    shrinks_by = 0

    def __init__(self) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)

    def sizeHint(self) -> QSize:
        return QSize(*map(self.theme.px, self.usual_size))

    def minimumSizeHint(self) -> QSize:
        width, height = self.usual_size
        return QSize(self.theme.px(width), self.theme.px(height - self.shrinks_by))


class Tile(_Painted):
    """A name over a value and its unit, or over dashes and the reason for them."""

    usual_size, shrinks_by = (100, 38), 2

    def __init__(self) -> None:
        super().__init__()
        self.name, self.value, self.note, self.role = "", DASHES, "", "text"

    def set_content(self, name: str, value: str, note: str, role: str) -> None:
        if (name, value, note, role) != (self.name, self.value, self.note, self.role):
            self.name, self.value, self.note, self.role = name, value, note, role
            self.setAccessibleName(f"{name}: {value} {note}")
            self.setToolTip(plain_tooltip(self.accessibleName()))
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, width = self.theme, self.width()
        top = theme.px(15)
        area = QRectF(0, top, width, self.height() - top - theme.px(2))
        with QPainter(self) as painter:
            # The rule shows which name a value belongs to.
            painter.fillRect(0, self.height() - 1, width - theme.px(8), 1, theme.colour("border"))
            self._write(painter, QRectF(0, 0, width, top), self.name, theme.font(12), "muted")
            size = min(18 if self.value == DASHES else 20, area.height() / theme.scale)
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

    def _paint_card(self, painter: QPainter, role: str) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(self.theme.colour(role))
        painter.drawRoundedRect(QRectF(self.rect()), self.theme.px(6), self.theme.px(6))


class LargeNumber(Tile):
    """A number that reads from across the room, with or without room for small print under it."""

    shrinks_by = 0

    def __init__(self, *, has_small_print: bool) -> None:
        super().__init__()
        self.usual_size = (200, 172 if has_small_print else 104)
        self.beside, self.caveat = "", ""
        self.lines: Sequence[tuple[str, str]] = ()

    def set_small_print(
        self, beside: str = "", lines: Sequence[tuple[str, str]] = (), caveat: str = ""
    ) -> None:
        """Set what stands beside the name, the lines with their colours, and a last line."""
        if (beside, lines, caveat) != (self.beside, self.lines, self.caveat):
            self.beside, self.lines, self.caveat = beside, lines, caveat
            self.update()

    def value_font(self) -> QFont:
        return _fitted(self.theme, self.value, 88, self.width() - self.theme.px(70))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, margin = self.theme, self.theme.px(12)
        line = QRectF(margin, theme.px(5), self.width() - 2 * margin, theme.px(20))
        with QPainter(self) as painter:
            self._paint_card(painter, "card")
            self._write(painter, line, self.name, theme.font(14, bold=True), "text")
            painter.setFont(theme.font(14))
            painter.drawText(line, _RIGHT, self.beside)
            painter.setFont(self.value_font())
            painter.setPen(theme.colour(self.role))
            painter.drawText(margin, theme.px(94), self.value)
            width = painter.fontMetrics().horizontalAdvance(self.value) + theme.px(8)
            painter.setFont(theme.font(13 if self.value == DASHES else 16))
            painter.setPen(theme.colour("muted"))
            note = line.adjusted(width, theme.px(22), margin / 2, theme.px(73))
            at = _Align.AlignVCenter if self.value == DASHES else _Align.AlignBottom
            painter.drawText(note, at | Qt.TextFlag.TextWordWrap, self.note)
            for place, (text, role) in enumerate(self.lines):
                line.moveTop(theme.px(102 + 18 * place))
                self._write(painter, line, text, theme.font(14, bold=True), role)
            painter.setFont(theme.font(11))
            painter.setPen(theme.colour("muted"))
            line.moveTop(theme.px(139))
            line.setBottom(self.height())
            painter.drawText(line, _LEFT | Qt.TextFlag.TextWordWrap, self.caveat)


class BigNumber(Tile):
    """The largest number, with a remark under it: the index, the trend or the signal quality."""

    usual_size, shrinks_by = (200, _BIG_HEIGHT), _BIG_HEIGHT - _LOWEST_BIG_HEIGHT

    def __init__(self) -> None:
        super().__init__()
        self.remark, self.note_role, self.alerting = Remark(""), "muted", False
        self.caution = ""

    def set_note(self, remark: Remark, note_role: str, alerting: bool, caution: str = "") -> None:
        """A `caution` takes the place of the remark's details."""
        note = (remark, note_role, alerting, caution)
        if note != (self.remark, self.note_role, self.alerting, self.caution):
            self.remark, self.note_role, self.alerting, self.caution = note
            self.update()

    def set_compact(self, is_compact: bool) -> None:
        """Give up some height, where the tiles would otherwise have to scroll."""
        if (height := _LOWEST_BIG_HEIGHT if is_compact else _BIG_HEIGHT) != self.usual_size[1]:
            self.usual_size, self.shrinks_by = (200, height), height - _LOWEST_BIG_HEIGHT
            self.updateGeometry()

    def value_font(self) -> QFont:
        size = 120 * (self.height() / self.theme.scale - _BIG_TEXTS) / (_BIG_HEIGHT - _BIG_TEXTS)
        return _fitted(self.theme, self.value, size, self.width() - self.theme.px(24))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, margin = self.theme, self.theme.px(12)
        roles = ("on_colour",) * 3 if self.alerting else ("text", self.role, self.note_role)
        width = self.width() - 2 * margin
        with QPainter(self) as painter:
            self._paint_card(painter, "alarm" if self.alerting else "card")
            heading = QRectF(margin, theme.px(5), width, theme.px(20))
            self._write(painter, heading, self.name, theme.font(14, bold=True), roles[0])
            area = QRectF(margin, heading.bottom(), width, self.height() - theme.px(_BIG_TEXTS))
            painter.setFont(self.value_font())
            painter.setPen(theme.colour(roles[1]))
            painter.drawText(area, _Align.AlignCenter | Qt.TextFlag.TextDontClip, self.value)
            painter.setPen(theme.colour(roles[2]))
            self._paint_note(painter, QRectF(margin, area.bottom(), width, theme.px(54)))

    def _paint_note(self, painter: QPainter, area: QRectF) -> None:
        theme, wrapped = self.theme, Qt.TextFlag.TextWordWrap
        headline, details = sentence(self.remark.headline), self.caution or self.remark.details
        below = area.adjusted(0, theme.px(22), 0, theme.px(4))
        if details:
            area.setHeight(theme.px(24))
        painter.setFont(_fitted(theme, headline, 20, area.width(), 8 if details else 13))
        painter.drawText(area, _Align.AlignCenter | wrapped, headline)
        if self.caution and not self.alerting:
            painter.setPen(theme.colour("caution"))
        # Several cautions at once must still fit on two lines.
        painter.setFont(_fitted(theme, details, 12, 1.8 * area.width(), bold=False))
        painter.drawText(below, _Align.AlignHCenter | wrapped, details)


def _two_lines(text: str, metrics: QFontMetrics, width: float) -> str:
    """Break text into two lines, and elide the rest, as a third would be cut through."""
    words = text.split()
    count = len(words)
    while count > 1 and metrics.horizontalAdvance(" ".join(words[:count])) > width:
        count -= 1
    lines = filter(None, (" ".join(words[:count]), " ".join(words[count:])))
    return "\n".join(
        metrics.elidedText(line, Qt.TextElideMode.ElideRight, int(width) + 1) for line in lines
    )


def _fitted(
    theme: Theme, text: str, size: float, width: float, least: float = 8, *, bold: bool = True
) -> QFont:
    """Return a font, smaller than `size` if the text would not fit."""
    needed = QFontMetrics(theme.font(size, bold=bold)).horizontalAdvance(text)
    return theme.font(max(least, size * min(1.0, 0.96 * width / max(1, needed))), bold=bold)


class Bar(_Painted):
    """A name, a bar filled to a share from 0 to 1, and the value in words."""

    usual_size = (200, 17)

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.share, self.text, self.role = name, nan, DASHES, "muted"

    def set_content(self, share: float, text: str, role: str) -> None:
        text = text if isfinite(share) else DASHES
        if (text, role) != (self.text, self.role):
            self.share, self.text, self.role = share, text, role
            self.setAccessibleName(f"{self.name}: {text}")
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, area = self.theme, QRectF(self.rect())
        track = area.adjusted(theme.px(92), theme.px(4), -theme.px(56), -theme.px(4))
        with QPainter(self) as painter:
            painter.setFont(theme.font(12))
            painter.setPen(theme.colour("muted"))
            painter.drawText(area, _LEFT, self.name)
            painter.drawText(area, _RIGHT, self.text)
            painter.fillRect(track, theme.colour("grid"))
            if isfinite(self.share):
                track.setWidth(track.width() * min(max(self.share, 0), 1))
                painter.fillRect(track, theme.colour(self.role))


class IndexScale(Bar):
    """0 to 100 with the band for surgery, and a pointer at the index."""

    usual_size = (200, 29)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, area = self.theme, QRectF(self.rect())
        track = QRectF(theme.px(2), theme.px(3), area.width() - theme.px(4), theme.px(9))

        def place(index: float) -> float:
            return track.left() + track.width() * index / 100

        low, high = map(place, SURGICAL_BAND)
        with QPainter(self) as painter:
            painter.fillRect(track, theme.colour("grid"))
            band = QRectF(low, track.top(), high - low, track.height())
            painter.fillRect(band, theme.colour("good", 150))
            painter.setFont(theme.font(11))
            painter.setPen(theme.colour("muted"))
            for index in (0, *SURGICAL_BAND, 100):
                text = f"{index:g}"
                width = painter.fontMetrics().horizontalAdvance(text)
                left = min(max(place(index) - width / 2, 0), area.width() - width)
                painter.drawText(round(left), theme.px(26), text)
            if isfinite(self.share):
                pointer = QRectF(
                    place(100 * self.share) - theme.px(2), 0, theme.px(4), theme.px(15)
                )
                painter.fillRect(pointer, theme.colour(self.role))
