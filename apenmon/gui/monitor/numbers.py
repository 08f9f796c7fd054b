"""The numbers beside the charts: which are shown in each layout, and what each one says."""

from dataclasses import dataclass, replace
from math import isfinite, log, nan

from PyQt6.QtCore import QEvent, QSize, Qt
from PyQt6.QtWidgets import QGridLayout, QScrollArea, QWidget

from apenmon.case.results import UNUSABLE
from apenmon.core.time_format import format_hms
from apenmon.drugs.doses import DRUGS
from apenmon.eeg.depth_index import MUSCLE
from apenmon.gui.current_values import (
    Remark,
    Value,
    current_reading,
    drug_effect_site,
    end_tidal,
    gas_typed_s,
    heart_rate,
    is_gas_given,
    latest_reading,
    mac,
    quality_remark,
)
from apenmon.gui.formatting import DASHES, in_case, number, sentence, unit_label
from apenmon.gui.monitor.tiles import Bar, BigNumber, IndexScale, LargeNumber, Tile
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, Styled, card, column
from apenmon.pipeline.reading import COLUMNS, EMG_RANGE_UV, Reading

_POOR_QUALITY_PERCENT = 50
_ROOMY_HEIGHT = 800
_TENSE = 0.6
_NOT_LIVE = {"ended": "Ended", "paused": "Paused"}
# In the order of the tiles.
_SUBJECT_COLOURS = {"entropy": "text", "heart": "heart", "eeg": "text"}


class Gauges(Styled):
    """The bars under the large number: the index's scale, suppression, muscle and quality."""

    def __init__(self) -> None:
        super().__init__()
        self.scale, self.muscle = IndexScale("Depth index"), Bar("Muscle")
        self.suppression, self.quality = Bar("Suppression"), Bar("Signal quality")
        self.no_index = Label(tone="muted", wrap=True)
        bars = (self.scale, self.suppression, self.muscle, self.quality)
        self.setLayout(column(*bars, self.no_index, gap=0))

    def draw(self, frame: Frame, reading: Reading | None) -> None:
        layout, has_index = frame.view.layout, frame.leads_with_index
        self.show_values(reading, is_live=frame.status.state not in _NOT_LIVE)
        self.scale.setVisible(has_index and not layout.is_large)
        self.suppression.setVisible(layout.is_large)
        self.quality.setVisible(has_index)
        if reading and reading.index_reason:
            self.no_index.set_text(f"No depth index: {in_case(reading.index_reason)}")
        lacks_index = layout.has_anaesthetic and not has_index
        self.no_index.setVisible(lacks_index and bool(self.no_index.text()))

    def show_values(self, reading: Reading | None, *, is_live: bool) -> None:
        index, bsr, emg_uv, quality = (
            getattr(reading, name, nan)
            for name in ("depth_index", "bsr", "emg_uv", "signal_quality")
        )
        least, most = EMG_RANGE_UV
        tension = log(max(emg_uv, least) / least, most / least)
        roles = (
            "text",
            "caution" if tension > _TENSE else "accent",
            "caution" if quality < _POOR_QUALITY_PERCENT else "good",
            "suppressed",
        )
        roles = roles if is_live else ("muted",) * 4
        self.scale.set_content(index / 100, number(index, 0), roles[0])
        self.muscle.set_content(tension, f"{number(emg_uv, 1)} µV", roles[1])
        self.quality.set_content(quality / 100, f"{number(quality, 0)} %", roles[2])
        self.suppression.set_content(bsr / 100, f"{number(bsr, 0)} %", roles[3])


@dataclass(frozen=True)
class _Entry:
    name: str
    value: Value
    decimals: int | None = 2
    unit: str = ""
    role: str = "text"
    typed_s: float = nan
    """When it was typed. It must not pass for a measurement, as it holds for many minutes."""

    def show_on(self, tile: Tile, frame: Frame) -> None:
        known = isfinite(self.value.number)
        role = self.role if known and frame.status.state not in _NOT_LIVE else "muted"
        note = self.unit if known else in_case(self.value.reason)
        if known and isfinite(self.typed_s):
            minutes = (frame.status.position_s - self.typed_s) // 60
            age = f" {minutes:.0f} min ago" if minutes > 0 else " just now"
            note += f", typed{age if isinstance(tile, LargeNumber) else ''}"
        tile.set_content(self.name, number(self.value.number, self.decimals), note, role)

    def __str__(self) -> str:
        unit = "" if self.unit in self.name else self.unit
        note = unit if isfinite(self.value.number) else in_case(self.value.reason)
        return f"{self.name} {number(self.value.number, self.decimals)} {note}".rstrip()


class _TileArea(QScrollArea):
    """As high as its tiles. Where room is short they scroll, so that every number stays legible."""

    def __init__(self, tiles: QWidget) -> None:
        super().__init__()
        self._tiles = tiles
        self.setWidget(tiles)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def sizeHint(self) -> QSize:
        return self._tiles.sizeHint()

    def viewportEvent(self, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().viewportEvent(event)


class Numbers(Styled):
    """The largest number and its gauges. Under them, two large numbers or else all the tiles."""

    def __init__(self) -> None:
        super().__init__()
        self.big, self.gauges = BigNumber(), Gauges()
        self.trend = LargeNumber(has_small_print=False)
        self.concentration = LargeNumber(has_small_print=True)
        self._gauge_card = card(column(self.gauges, margin=(12, 6, 12, 6)))
        self.tiles: list[Tile] = []
        self._grid = QGridLayout()
        self._grid.setSpacing(0)
        self.caveat = Label(part="small", tone="muted", wrap=True)
        # Its room is kept from the start, so that the first dose moves nothing.
        self.caveat.setObjectName("caveat")
        self._tile_area = _TileArea(
            card(column(self._grid, self.caveat, None, margin=(12, 6, 6, 2), gap=0))
        )
        large = (self.trend, self.concentration)
        self.setLayout(column(self.big, self._gauge_card, *large, (self._tile_area, 1)))

    def draw(self, frame: Frame, breach: str) -> None:
        is_large, is_blinded = frame.view.layout.is_large, frame.status.blinded
        has_many_tiles = frame.view.layout.has_anaesthetic and not is_large
        is_low = (self.window() or self).height() < self.theme.px(_ROOMY_HEIGHT)
        self.big.set_compact(has_many_tiles and is_low)
        self._gauge_card.setVisible(frame.channel.kind == "eeg" and not is_blinded)
        self.trend.setVisible(is_large and not is_blinded)
        self.concentration.setVisible(is_large)
        self._tile_area.setVisible(not is_large)
        if is_large:
            self._draw_concentration(frame)
        if is_blinded:
            return self._draw_signal_quality(frame)
        found, latest = current_reading(frame), latest_reading(frame, frame.channel)
        # While there is an index, shown or not, the trend outlasts a blink as the index does.
        outlasts = isinstance(latest, Reading) and isfinite(latest.depth_index)
        self._draw_headline(frame, latest if frame.leads_with_index or outlasts else found, breach)
        self.gauges.draw(frame, latest if isinstance(latest, Reading) else None)
        reading = found if isinstance(found, Reading) else None
        trend = _trend_entry(frame, reading, is_index_shown=self.big.value != DASHES)
        if is_large:
            self._draw_trend(frame, trend, _column_entry(frame, reading, "r"))
        else:
            self._draw_tiles(frame, _entries(frame, reading, trend))

    def blank(self, reason: str) -> None:
        """Blank every number, for when drawing has failed and the values may be stale."""
        self.big.set_content(self.big.name, DASHES, reason, "muted")
        self.big.set_note(Remark(reason), "alarm", alerting=False)
        self.gauges.show_values(None, is_live=False)
        for tile in (self.trend, self.concentration, *self.tiles):
            tile.set_content(tile.name, DASHES, "", "muted")
        for large in (self.trend, self.concentration):
            large.set_small_print()

    def _draw_tiles(self, frame: Frame, entries: list[_Entry]) -> None:
        self.caveat.set_text(frame.results.drugs.caveat)
        self.caveat.setVisible(frame.view.layout.has_anaesthetic)
        while len(self.tiles) < len(entries):
            tile = Tile()
            tile.restyle(self.theme)
            self._grid.addWidget(tile, *divmod(len(self.tiles), 2))
            self.tiles.append(tile)
        for index, tile in enumerate(self.tiles):
            tile.setVisible(index < len(entries))
        for tile, entry in zip(self.tiles, entries, strict=False):
            entry.show_on(tile, frame)

    def _draw_trend(self, frame: Frame, trend: _Entry, r: _Entry) -> None:
        """Show the trend with its r beside it, or r alone if the trend is the largest number."""
        (trend if frame.leads_with_index else r).show_on(self.trend, frame)
        self.trend.set_small_print(str(r) if frame.leads_with_index else "")

    def _draw_concentration(self, frame: Frame) -> None:
        """Lead with the gas while it is given, and otherwise with propofol."""
        et, in_mac = _gas_entries(frame)
        name = f"{sentence(frame.status.agent) or 'Gas'}, end-tidal"
        # A monitor may give MAC alone, and so may an entry.
        is_in_mac = isfinite(in_mac.value.number) and not isfinite(et.value.number)
        gas = [in_mac if is_in_mac else replace(et, name=name)] if frame.has_gas else []
        drugs = [_drug_entry(frame, drug) for drug in frame.results.drugs.drugs]
        none = _Entry("Concentration", Value(reason="no drug or gas yet"))
        leading, *others = (gas + drugs if is_gas_given(frame) else drugs + gas) or [none]
        leading.show_on(self.concentration, frame)
        has_mac = leading.name == name and isfinite(in_mac.value.number)
        beside = f"{number(in_mac.value.number)} MAC" if has_mac else ""
        lines = [(str(other), other.role) for other in others]
        if frame.status.state in _NOT_LIVE:
            lines = [(text, "muted") for text, _ in lines]
        self.concentration.set_small_print(beside, lines, frame.results.drugs.caveat)

    def _draw_signal_quality(self, frame: Frame) -> None:
        channels = (frame.channel, *frame.status.channels)
        channel = next((each for each in channels if each.kind == "eeg"), frame.channel)
        found, quality = latest_reading(frame, channel), nan
        if isinstance(found, Reading):
            quality = found.signal_quality
            found = quality_remark(found) if found.quality in UNUSABLE else Remark("")
        is_poor = quality < _POOR_QUALITY_PERCENT
        role, note_role = (
            "caution" if is_poor else "good",
            "caution" if found or is_poor else "muted",
        )
        note = found or Remark("poor signal" if is_poor else "signal OK")
        if stopped := _NOT_LIVE.get(frame.status.state):
            role, note_role, note = "muted", "text", Remark(stopped)
        value = f"{quality:.0f} %" if isfinite(quality) else DASHES
        name = " · ".join(filter(None, ("Signal quality", channel.label)))
        self.big.set_content(name, value, sentence(str(note)), role if value != DASHES else "muted")
        self.big.set_note(note, "muted" if _is_starting(frame) else note_role, alerting=False)

    def _draw_headline(self, frame: Frame, found: Reading | Remark, breach: str) -> None:
        title = "Depth index" if frame.leads_with_index else "ApEn trend"
        name = " · ".join(filter(None, (title, frame.channel.label)))
        stopped = _NOT_LIVE.get(frame.status.state)
        value, note = (DASHES, found) if isinstance(found, Remark) else _headline(frame, found)
        role, note_role, alerting = "muted", "muted" if _is_starting(frame) else "caution", False
        if isinstance(found, Remark) or value == DASHES:
            note = note.after(stopped)
        elif stopped:
            note, note_role = Remark(f"{stopped} at {format_hms(frame.status.position_s)}"), "text"
        else:
            role, alerting = "text" if frame.leads_with_index else "accent", bool(breach)
            if breach:
                # Muscle may be all that lifts the index past its limit.
                note = note.after(breach) if found.index_note == MUSCLE else Remark(breach)
            elif not note:
                bridged = f"{max(found.missing_percent, 1):.0f} % missing, bridged"
                note = Remark("signal OK", bridged if found.missing_percent > 0 else "")
                note_role = "muted"
        is_index = isinstance(found, Reading) and frame.leads_with_index and value != DASHES
        caution = found.index_caution if isinstance(found, Reading) and is_index else ""
        self.big.set_content(name, value, sentence(str(note)), role)
        self.big.set_note(
            note, note_role, alerting, f"Caution: {in_case(caution)}." if caution else ""
        )


def _is_starting(frame: Frame) -> bool:
    """Whether a blank only means that there has been no time for a number yet."""
    results = frame.channel_results
    is_filling = results.latest is None and results.waiting.code in ("", "filling")
    return frame.status.state in ("starting", "seeking") or (
        is_filling and not frame.channel.problem and frame.status.state != "failed"
    )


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


def _trend_entry(frame: Frame, reading: Reading | None, *, is_index_shown: bool) -> _Entry:
    trend = Value(reading.trend, "too few usable epochs") if reading else Value()
    if reading is None and is_index_shown and (latest := frame.channel_results.latest):
        # Like the index, it outlasts a blink.
        trend = Value(latest.trend, quality_remark(latest).headline)
    return _Entry("ApEn trend", trend, role="accent")


def _entries(frame: Frame, reading: Reading | None, trend: _Entry) -> list[_Entry]:
    """The content of each tile. Tiles do not repeat the large number's reason for a blank."""
    entries = [
        _column_entry(frame, reading, name)
        for subject in _SUBJECT_COLOURS
        for name, declared in COLUMNS.items()
        if declared.subject == subject and declared.tile and declared.applies_to(frame.channel.kind)
        if name != "bsr" or frame.view.layout.has_anaesthetic
    ]
    if frame.leads_with_index:
        # The trend and its r share the first row, next to the index.
        entries[:2] = [trend, entries[1], entries[0]]
    if frame.view.layout.has_anaesthetic:
        # Each drug has its place from the start, so that no tile moves when one is given.
        entries += [*_gas_entries(frame), *(_drug_entry(frame, drug) for drug in DRUGS)]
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


def _gas_entries(frame: Frame) -> tuple[_Entry, _Entry]:
    """The end-tidal value and the MAC. Of two agents, the first is that of the stronger."""
    et, agent, typed_s = COLUMNS["et"], frame.status.agent, gas_typed_s(frame)
    name = f"Et {agent}" if len(frame.agents) > 1 and agent else et.label
    end_tidal_entry = _Entry(name, end_tidal(frame.status), et.decimals, et.unit, "gas", typed_s)
    return end_tidal_entry, _Entry(*mac(frame), 2, "MAC", "gas", typed_s)


def _drug_entry(frame: Frame, drug: str) -> _Entry:
    declared, is_given = COLUMNS[f"{drug}_ce"], drug in frame.results.drugs.drugs
    value = drug_effect_site(frame, drug) if is_given else Value(reason="none entered")
    return _Entry(declared.label, value, 1, declared.unit, drug)
