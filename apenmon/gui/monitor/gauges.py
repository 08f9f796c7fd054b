"""The bars under the large number: the index on its scale, muscle, and signal quality."""

from math import isfinite, log, nan

from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtGui import QPainter, QPaintEvent

from apenmon.gui.appearance.formatting import DASHES, number
from apenmon.gui.controls.widgets import Label, Styled, column
from apenmon.pipeline.reading import EMG_RANGE_UV, SURGICAL_BAND, Reading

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
            self.no_index.set_text(f"No depth index: {reading.index_reason}")
        self.no_index.setVisible(not has_index and bool(self.no_index.text()))
