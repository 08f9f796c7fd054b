"""The numbers beside the charts: the large index or trend, its gauges, and the tiles.

They are painted at a fixed size, so that a new value moves nothing around it.
"""

from dataclasses import dataclass
from math import isfinite, log, nan

from PyQt6.QtCore import QEvent, QRectF, QSize, Qt
from PyQt6.QtGui import QFont, QFontMetrics, QPainter, QPaintEvent
from PyQt6.QtWidgets import QGridLayout, QScrollArea, QSizePolicy

from apenmon.case.results import UNUSABLE
from apenmon.core.time_format import format_hms
from apenmon.drugs.doses import DRUGS
from apenmon.eeg.depth_index import MUSCLE
from apenmon.gui.appearance import Theme
from apenmon.gui.charts.indicators import DRUG_COLOURS
from apenmon.gui.current_values import (
    Remark,
    Value,
    current_reading,
    drug_effect_site,
    end_tidal,
    heart_rate,
    latest_reading,
    mac,
    quality_remark,
)
from apenmon.gui.formatting import DASHES, in_case, number, sentence, unit_label
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, Styled, card, column, plain_tooltip
from apenmon.pipeline.reading import COLUMNS, EMG_RANGE_UV, SURGICAL_BAND, Reading

_Align = Qt.AlignmentFlag
_LEFT = _Align.AlignLeft | _Align.AlignVCenter
_POOR_QUALITY_PERCENT = 50
_TENSE = 0.6
_NOT_LIVE = {"ended": "Ended", "paused": "Paused"}
# In the order of the tiles.
_SUBJECT_COLOURS = {"entropy": "text", "heart": "heart", "eeg": "text", "drug": "et"}
# The present values of these are shown, rather than those of the latest reading.
_OWN_DRUG_TILES = {"et", "mac", *(f"{drug}_ce" for drug in DRUGS)}


class _Painted(Styled):
    """A widget whose size in pixels, at a scale of 1, is declared."""

    usual_size: tuple[int, int]
    shrinks_by = 0

    def sizeHint(self) -> QSize:
        return QSize(*map(self.theme.px, self.usual_size))

    def minimumSizeHint(self) -> QSize:
        width, height = self.usual_size
        return QSize(self.theme.px(width), self.theme.px(height - self.shrinks_by))


class Tile(_Painted):
    """A name over a value and its unit, or over dashes and the reason for them."""

    usual_size, shrinks_by = (100, 46), 8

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

    usual_size, shrinks_by = (200, 186), 0

    def __init__(self) -> None:
        super().__init__()
        self.remark, self.note_role, self.alerting = Remark(""), "muted", False

    def set_note(self, remark: Remark, note_role: str, alerting: bool) -> None:
        if (remark, note_role, alerting) != (self.remark, self.note_role, self.alerting):
            self.remark, self.note_role, self.alerting = remark, note_role, alerting
            self.update()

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
    """Break text into two lines, and elide the rest, as a third would be cut through."""
    words = text.split()
    count = len(words)
    while count > 1 and metrics.horizontalAdvance(" ".join(words[:count])) > width:
        count -= 1
    lines = filter(None, (" ".join(words[:count]), " ".join(words[count:])))
    return "\n".join(
        metrics.elidedText(line, Qt.TextElideMode.ElideRight, int(width) + 1) for line in lines
    )


def _fitted(theme: Theme, text: str, size: float, width: float, least: float = 8) -> QFont:
    """Return a bold font, smaller than `size` if the text would not fit."""
    needed = QFontMetrics(theme.font(size, bold=True)).horizontalAdvance(text)
    return theme.font(max(least, size * min(1.0, 0.96 * width / max(1, needed))), bold=True)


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
            painter.drawText(area, _Align.AlignVCenter | _Align.AlignRight, self.text)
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


class Gauges(Styled):
    """The bars under the large number: the index on its scale, muscle, and signal quality."""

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


class _TileArea(QScrollArea):
    """As high as its tiles. Where room is short it scrolls, so that every number stays legible."""

    def __init__(self, grid: QGridLayout) -> None:
        super().__init__()
        self._card = card(grid)
        self.setWidget(self._card)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)

    def sizeHint(self) -> QSize:
        return self._card.sizeHint()

    def event(self, event: QEvent | None) -> bool:
        # A scroll area does not tell its own layout that tiles have come or gone.
        if event is not None and event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().event(event)


@dataclass(frozen=True)
class _Entry:
    name: str
    value: Value
    decimals: int | None = 2
    unit: str = ""
    role: str = "text"


class Numbers(Styled):
    """The large number, its gauges, and a tile for each of the smaller ones."""

    def __init__(self) -> None:
        super().__init__()
        self.big, self.gauges = BigNumber(), Gauges()
        self._gauge_card = card(column(self.gauges, margin=(12, 8, 12, 6)))
        self.tiles: list[Tile] = []
        self._grid = QGridLayout()
        self._grid.setContentsMargins(12, 8, 6, 4)
        self._grid.setSpacing(2)
        self.caveat = Label(part="small", tone="muted", wrap=True)
        self.caveat.hide()
        self.caution = Label(part="strong", tone="caution", wrap=True)
        self.caution.hide()
        self._tile_area = _TileArea(self._grid)
        parts = (self.big, self.caution, self._gauge_card, self._tile_area, self.caveat)
        self.setLayout(column(*parts))

    def draw(self, frame: Frame, breach: str) -> None:
        found = current_reading(frame)
        latest = latest_reading(frame, frame.channel)
        self._draw_headline(frame, latest if frame.leads_with_index else found, breach)
        caution = latest.index_caution if isinstance(latest, Reading) and latest.has_index else ""
        self.caution.show_text(f"Caution: {in_case(caution)}." if caution else "")
        self._gauge_card.setVisible(frame.channel.kind == "eeg")
        self.gauges.draw(
            latest if isinstance(latest, Reading) else None,
            has_index=frame.leads_with_index,
            is_live=frame.status.state not in _NOT_LIVE,
        )
        reading = found if isinstance(found, Reading) else None
        entries = _entries(frame, reading, is_index_shown=self.big.value != DASHES)
        self.caveat.show_text(frame.results.drugs.caveat)
        while len(self.tiles) < len(entries):
            tile = Tile()
            tile.restyle(self.theme)
            self._grid.addWidget(tile, *divmod(len(self.tiles), 2))
            self.tiles.append(tile)
        for index, tile in enumerate(self.tiles):
            tile.setVisible(index < len(entries))
        for tile, entry in zip(self.tiles, entries, strict=False):
            known = isfinite(entry.value.number)
            role = entry.role if known and frame.status.state not in _NOT_LIVE else "muted"
            note = entry.unit if known else in_case(entry.value.reason)
            tile.set_content(entry.name, number(entry.value.number, entry.decimals), note, role)

    def blank(self, reason: str) -> None:
        """Blank every number, for when drawing has failed and the values may be stale."""
        self.big.set_content(self.big.name, DASHES, reason, "muted")
        self.big.set_note(Remark(reason), "alarm", alerting=False)
        self.gauges.draw(None, has_index=self.gauges.scale.isVisible(), is_live=False)
        for tile in self.tiles:
            tile.set_content(tile.name, DASHES, "", "muted")

    def _draw_headline(self, frame: Frame, found: Reading | Remark, breach: str) -> None:
        title = "Depth index" if frame.leads_with_index else "ApEn trend"
        name = " · ".join(filter(None, (title, frame.channel.label)))
        stopped = _NOT_LIVE.get(frame.status.state)
        value, note = (DASHES, found) if isinstance(found, Remark) else _headline(frame, found)
        role, note_role, alerting = "muted", "caution", False
        if isinstance(found, Remark) or value == DASHES:
            note = note.after(stopped)
        elif stopped:
            note = Remark(f"{stopped} at {format_hms(frame.status.position_s)}")
        else:
            role, alerting = "text" if frame.leads_with_index else "accent", bool(breach)
            if breach:
                # Muscle may be all that lifts the index past its limit.
                note = note.after(breach) if found.index_note == MUSCLE else Remark(breach)
            elif not note:
                bridged = f"{max(found.missing_percent, 1):.0f} % missing, bridged"
                note = Remark("signal OK", bridged if found.missing_percent > 0 else "")
                note_role = "muted"
        self.big.set_content(name, value, sentence(str(note)), role)
        self.big.set_note(note, note_role, alerting)


def _headline(frame: Frame, reading: Reading) -> tuple[str, Remark]:
    """The large number, and a remark on it or the reason for dashes."""
    flaw = Remark("") if reading.quality == "ok" else quality_remark(reading)
    if not frame.leads_with_index:
        if isfinite(reading.trend):
            return number(reading.trend), flaw
        return DASHES, quality_remark(reading) or Remark("no trend yet")
    if isfinite(reading.depth_index):
        return number(reading.depth_index, 0), Remark.of(reading.index_note) or flaw
    return DASHES, flaw if reading.quality in UNUSABLE else Remark.of(reading.index_reason) or flaw


def _entries(frame: Frame, reading: Reading | None, *, is_index_shown: bool) -> list[_Entry]:
    """The content of each tile. Tiles do not repeat the large number's reason for a blank."""
    entries = [
        _column_entry(frame, reading, name)
        for subject in _SUBJECT_COLOURS
        for name, declared in COLUMNS.items()
        if declared.subject == subject and declared.tile and name not in _OWN_DRUG_TILES
        if declared.applies_to(frame.channel.kind)
    ]
    if frame.leads_with_index:
        # The trend and its r share the first row, next to the index.
        trend = Value(reading.trend, "too few usable epochs") if reading else Value()
        if reading is None and is_index_shown and (latest := frame.channel_results.latest):
            # Like the index, it outlasts a blink.
            trend = Value(latest.trend, quality_remark(latest).headline)
        entries[:2] = [_Entry("ApEn trend", trend, role="accent"), entries[1], entries[0]]
    entries += _drug_entries(frame)
    for name, label in frame.status.measures.items():
        value = Value(reading.extras.get(name, nan)) if reading else Value()
        entries.append(_Entry(label, value, decimals=None))
    return entries


def _column_entry(frame: Frame, reading: Reading | None, name: str) -> _Entry:
    declared = COLUMNS[name]
    label, unit = declared.label, unit_label(declared.unit)
    value = Value(getattr(reading, name), declared.why_blank) if reading else Value()
    if name == "heart_rate":
        # It is known before this channel has a reading, and while its reading is blank.
        value = heart_rate(frame)
    elif name == "r":
        section = frame.status.settings.section_for(frame.channel.kind)
        rule = section.r if isinstance(section.r, str) else "fixed"
        label = f"r ({rule if section.tolerance is None else 'absolute'})"
    return _Entry(label, value, declared.decimals, unit, _SUBJECT_COLOURS[declared.subject])


def _drug_entries(frame: Frame) -> list[_Entry]:
    """The tiles of the intravenous drugs, and those of the gas unless only they were given."""
    drugs, et, entries = frame.results.drugs.drugs, COLUMNS["et"], []
    if not drugs or frame.has_gas:
        # Of two agents, the number is that of the one with the most MAC.
        name = (
            f"Et {frame.status.agent}" if len(frame.agents) > 1 and frame.status.agent else et.label
        )
        entries.append(_Entry(name, end_tidal(frame.status), et.decimals, et.unit, "et"))
        entries.append(_Entry(*mac(frame), 2, "MAC", "et"))
    for drug in drugs:
        declared, value = COLUMNS[f"{drug}_ce"], drug_effect_site(frame, drug)
        entries.append(_Entry(declared.label, value, 1, declared.unit, DRUG_COLOURS[drug]))
    return entries
