"""The large depth index or trend, and the smaller numbers under it."""

from dataclasses import dataclass
from math import isfinite, nan

from PyQt6.QtWidgets import QGridLayout

from apenmon.case.results import UNUSABLE
from apenmon.core.time_format import format_hms
from apenmon.eeg.depth_index import MUSCLE
from apenmon.gui.charts.drugs import DRUG_COLOURS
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
from apenmon.gui.monitor.tiles import BigNumber, Gauges, Tile
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, Styled, card, column
from apenmon.pipeline.reading import COLUMNS, Reading

_NOT_LIVE = {"ended": "Ended", "paused": "Paused"}
# In the order of the tiles.
_SUBJECT_COLOURS = {"entropy": "text", "heart": "heart", "eeg": "text"}


@dataclass(frozen=True)
class _Entry:
    name: str
    value: Value
    decimals: int | None = 2
    unit: str = ""
    role: str = "text"


class Numbers(Styled):
    def __init__(self) -> None:
        super().__init__()
        self.big, self.gauges = BigNumber(), Gauges()
        padded = column(self.gauges)
        padded.setContentsMargins(12, 8, 12, 6)
        self._gauge_card = card(padded)
        self.tiles: list[Tile] = []
        self._grid = QGridLayout()
        self._grid.setContentsMargins(12, 8, 6, 4)
        self._grid.setSpacing(2)
        self.caveat = Label(part="small", tone="muted", wrap=True)
        self.caveat.hide()
        self.setLayout(column(self.big, self._gauge_card, card(self._grid), self.caveat))

    def draw(self, frame: Frame, breach: str) -> None:
        found = current_reading(frame)
        latest = latest_reading(frame, frame.channel)
        self._draw_headline(frame, latest if frame.leads_with_index else found, breach)
        self._gauge_card.setVisible(frame.channel.kind == "eeg")
        self.gauges.draw(
            latest if isinstance(latest, Reading) else None,
            has_index=frame.leads_with_index,
            is_live=frame.status.state not in _NOT_LIVE,
        )
        reading = found if isinstance(found, Reading) else None
        entries = _entries(frame, reading, is_index_shown=self.big.value != DASHES)
        self.caveat.set_text(frame.history.drugs.caveat)
        self.caveat.setVisible(bool(self.caveat.text()))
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


def _drug_entries(frame: Frame) -> list[_Entry]:
    """The gas gives way to the intravenous drugs, unless it is given too."""
    drugs, et, entries = frame.history.drugs.drugs, COLUMNS["et"], []
    if not drugs or "et" in frame.history.gas().columns:
        entries.append(
            _Entry(et.label, end_tidal(frame.status), et.decimals, unit_label(et.unit), "et")
        )
        entries.append(_Entry(*mac(frame), 2, "MAC", "et"))
    for drug in drugs:
        one, value = COLUMNS[f"{drug}_ce"], drug_effect_site(frame, drug)
        entries.append(_Entry(one.label, value, 1, one.unit, DRUG_COLOURS[drug]))
    return entries


def _entries(frame: Frame, reading: Reading | None, *, is_index_shown: bool) -> list[_Entry]:
    """The content of each tile. Tiles do not repeat the large number's reason for a blank."""
    status, kind = frame.status, frame.channel.kind
    section = status.settings.section_for(kind)
    rule = section.r if isinstance(section.r, str) else "fixed"
    labels = {"r": f"r ({rule if section.tolerance is None else 'absolute'})"}
    # These are known before this channel has a reading, and while its reading is blank.
    values = {"heart_rate": heart_rate(frame)}
    entries = []
    for subject, role in _SUBJECT_COLOURS.items():
        for name, one in COLUMNS.items():
            if one.tile and one.subject == subject and one.applies_to(kind):
                own = Value(getattr(reading, name), one.why_blank) if reading else Value()
                label, unit = labels.get(name, one.label), unit_label(one.unit)
                entries.append(_Entry(label, values.get(name, own), one.decimals, unit, role))
    if frame.leads_with_index:
        # The trend and its r share the first row, next to the index.
        trend = Value(reading.trend, "too few usable epochs") if reading else Value()
        if reading is None and is_index_shown and (latest := frame.snapshot.latest):
            # Like the index, it outlasts a blink.
            trend = Value(latest.trend, quality_remark(latest).headline)
        entries[:2] = [_Entry("ApEn trend", trend, role="accent"), entries[1], entries[0]]
    entries += _drug_entries(frame)
    for name, label in status.measures.items():
        entries.append(
            _Entry(label, Value(reading.extras.get(name, nan) if reading else nan), None)
        )
    return entries
