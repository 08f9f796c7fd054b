"""Painted numbers and gauges. They never change size, so a new value moves nothing around it."""

from math import isfinite, log, nan

from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtGui import QFont, QFontMetrics, QPainter, QPaintEvent

from apenmon.gui.appearance import Theme
from apenmon.gui.current_values import Remark
from apenmon.gui.formatting import DASHES, in_case, number, sentence
from apenmon.gui.widgets import Label, Styled, column, plain_tooltip
from apenmon.pipeline.reading import EMG_RANGE_UV, SURGICAL_BAND, Reading

# Painted numbers. They never change size, so a new value moves nothing around it.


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
        self.remark, self.note_role, self.alerting = Remark(""), "muted", False

    def set_note(self, remark: Remark, note_role: str, alerting: bool) -> None:
        if (remark, note_role, alerting) != (self.remark, self.note_role, self.alerting):
            self.remark, self.note_role, self.alerting = remark, note_role, alerting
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
        theme, wrapped = self.theme, Qt.TextFlag.TextWordWrap
        headline, details = sentence(self.remark.headline), self.remark.details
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


# The bars under the large number: the index on its scale, muscle, and signal quality.


_MIDDLE = Qt.AlignmentFlag.AlignVCenter
_POOR_QUALITY_PERCENT = 50
_TENSE = 0.6


class Bar(Styled):
    """A name, a bar filled to a share from 0 to 1, and the value in words."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.share, self.text, self.role = name, nan, DASHES, "muted"

    def set_content(self, share: float, text: str, role: str) -> None:
        text = text if isfinite(share) else DASHES
        if (text, role) != (self.text, self.role):
            self.share, self.text, self.role = share, text, role
            self.setAccessibleName(f"{self.name}: {text}")
            self.update()

    def sizeHint(self) -> QSize:
        return QSize(self.theme.px(200), self.theme.px(17))

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, area = self.theme, QRectF(self.rect())
        track = area.adjusted(theme.px(92), theme.px(4), -theme.px(56), -theme.px(4))
        with QPainter(self) as painter:
            painter.setFont(theme.font(12))
            painter.setPen(theme.colour("muted"))
            painter.drawText(area, _MIDDLE, self.name)
            painter.drawText(area, _MIDDLE | Qt.AlignmentFlag.AlignRight, self.text)
            painter.fillRect(track, theme.colour("grid"))
            if isfinite(self.share):
                track.setWidth(track.width() * min(max(self.share, 0), 1))
                painter.fillRect(track, theme.colour(self.role))


class IndexScale(Bar):
    """0 to 100 with the band for surgery, and a pointer at the index."""

    def sizeHint(self) -> QSize:
        return QSize(self.theme.px(200), self.theme.px(29))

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
                left = place(100 * self.share) - theme.px(2)
                painter.fillRect(
                    QRectF(left, 0, theme.px(4), theme.px(15)), theme.colour(self.role)
                )


class Gauges(Styled):
    def __init__(self) -> None:
        super().__init__()
        self.scale, self.muscle = IndexScale("Depth index"), Bar("Muscle")
        self.quality = Bar("Signal quality")
        self.no_index = Label(tone="muted", wrap=True)
        self.setLayout(column(self.scale, self.muscle, self.quality, self.no_index, gap=0))

    def draw(self, reading: Reading | None, *, has_index: bool, is_live: bool) -> None:
        index, emg_uv, quality = (
            (reading.depth_index, reading.emg_uv, reading.signal_quality) if reading else (nan,) * 3
        )
        least, most = EMG_RANGE_UV
        tension = log(max(emg_uv, least) / least, most / least)
        roles = (
            "text",
            "caution" if tension > _TENSE else "accent",
            "caution" if quality < _POOR_QUALITY_PERCENT else "good",
        )
        roles = roles if is_live else ("muted",) * 3
        self.scale.set_content(index / 100, number(index, 0), roles[0])
        self.muscle.set_content(tension, f"{number(emg_uv, 1)} µV", roles[1])
        self.quality.set_content(quality / 100, f"{number(quality, 0)} %", roles[2])
        for part in (self.scale, self.quality):
            part.setVisible(has_index)
        self.muscle.setVisible(has_index or isfinite(emg_uv))
        if reading and reading.index_reason:
            self.no_index.set_text(f"No depth index: {in_case(reading.index_reason)}")
        self.no_index.setVisible(not has_index and bool(self.no_index.text()))
