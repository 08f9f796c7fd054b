"""The summary of the chosen range, and the list of the record's ranges."""

from collections.abc import Callable
from functools import cache, partial
from math import nan

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QListWidget

from apenmon.case.readings import RangeSummary, Readings
from apenmon.core.time_format import format_hms
from apenmon.formats.labels import INDEX_NAMES
from apenmon.gui.background import BackgroundJob
from apenmon.gui.formatting import number, unit_label
from apenmon.gui.record.forms import RecordContext, ask_change, ask_range
from apenmon.gui.review.navigation import ReviewView
from apenmon.gui.view import Frame
from apenmon.gui.widgets import (
    STRETCH,
    Label,
    Styled,
    Table,
    column,
    command,
    row,
    tool_button,
    tool_buttons,
)
from apenmon.pipeline.reading import COLUMNS
from apenmon.record.entries import LeftOut, NamedRange, RangeEntry

_HEADINGS = ("", "Median", "Quartiles", "n", "Change")
_HINT = "Drag over the charts to choose a range."
_LABELS = {"apen": "ApEn of each epoch", "trend": "ApEn trend", "ce": "Effect site, modelled"}


class RangePanel(Styled):
    """Summarises the chosen range, and names it or leaves it out."""

    def __init__(self, context: Callable[[], RecordContext]) -> None:
        super().__init__()
        self.view = ReviewView()
        self.summary: RangeSummary | None = None
        self.heading, self.note = Label(part="strong", wrap=True), Label(part="small", wrap=True)
        self.caveat = Label(part="small", tone="muted", wrap=True)
        self.caution = Label(part="small", tone="caution", wrap=True)
        self.table, self.ranges = Table("Summary of the range", _HEADINGS), QListWidget()
        self.table.setProperty("part", "dense")
        self.table.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.ranges.setAccessibleName("Ranges")
        self.ranges.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.ranges.itemClicked.connect(self._select_listed)
        self.ranges.itemActivated.connect(self._select_listed)
        self.ranges.itemDoubleClicked.connect(self._change)
        self.name = command(self, "Name the range…", partial(self._ask, NamedRange), "K")
        self.leave_out = command(self, "Leave the range out…", partial(self._ask, LeftOut), "L")
        self.zoom = command(self, "Zoom to the range", self._zoom, "Z")
        self.delete = command(self, "Delete the range", self._delete, "Del")
        actions = {"Name…": self.name, "Leave out…": self.leave_out, "Zoom": self.zoom}
        buttons = row(*tool_buttons(actions), STRETCH, gap=4)
        listed = row(Label("Ranges", "strong"), STRETCH, tool_button(self.delete, "Delete"))
        summary = (self.heading, self.note, buttons, (self.table, 7), self.caution, self.caveat)
        self.setLayout(column(*summary, listed, (self.ranges, 2), gap=4))
        self._context = context
        self._listed: dict[str, RangeEntry] = {}
        self._drawn: object = None
        self._source: object = None
        self._readings: Callable[[], Readings]
        self._job = BackgroundJob(self, self._tabulate, self.caution.show_text)

    @property
    def is_settled(self) -> bool:
        return not self._job.busy

    def draw(self, frame: Frame) -> None:
        selection, status, entries = self.view.selection, frame.status, frame.results.record.entries
        for action in (self.name, self.leave_out, self.zoom):
            action.setEnabled(selection is not None)
        self.delete.setEnabled(self._chosen_key() is not None)
        is_computed = selection and (status.state == "ended" or status.position_s > selection[1])
        source = (frame.results, frame.rewinds, frame.channel, frame.view.layout)
        # The baseline may lie after the range, and be computed later.
        state = (source, selection, is_computed, status.state == "ended", frame.results.record)
        if not self.isVisible() or self._job.busy or state == self._drawn:
            return
        self._drawn, self._frame = state, frame
        self._list({key: entry for key, entry in entries.items() if isinstance(entry, RangeEntry)})
        if selection and is_computed:
            name = str(self._listed.get(self._chosen_key() or "", ""))
            # While a range is dragged out, its summary is made many times from the same readings.
            reached = (source, len(frame.channel_results.readings), frame.results.record)
            if reached != self._source:
                self._source, label = reached, frame.channel.label
                self._readings = cache(partial(frame.results.readings, label, status.settings))
            readings = self._readings
            self._job.start(lambda: readings().summarize(name, *selection))
        else:
            self.summary = None
            self.table.clear()
            self.caution.hide()
            self.heading.set_text(" to ".join(map(format_hms, selection)) if selection else _HINT)
            self.note.set_text("Not computed yet." if selection else "")
        self.caveat.show_text(frame.drug_caveat)

    def _tabulate(self, summary: RangeSummary) -> None:
        self.summary, frame = summary, self._frame
        times = f"{format_hms(summary.start_s)} to {format_hms(summary.end_s)}"
        self.heading.set_text(f"{summary.name}: {times}" if summary.name else times)
        length = format_hms(round(summary.length_s))
        share = f"{100 * summary.usable_share:.0f} %"
        change = " Change is from the awake baseline's median." if summary.from_baseline else ""
        self.note.set_text(f"Length {length}. Usable in {summary.channel}: {share}.{change}")
        self.caution.show_text(summary.note)
        lines = []
        for name, values in summary.indicators.items():
            if not frame.view.layout.has_anaesthetic and _is_of_anaesthetic(name):
                continue
            label, decimals = frame.status.measures.get(name, name), None
            if declared := COLUMNS.get(name):
                label, decimals = _LABELS.get(name, declared.label), declared.decimals
                if declared.unit not in ("", declared.label):
                    label += f" ({unit_label(declared.unit)})"
            elif name not in frame.status.measures:
                decimals = 0
            median, q1, q3 = (number(value, decimals) for value in values[1:])
            change = number(summary.from_baseline.get(name, nan), decimals)
            # A change has its sign, unless it is blank or rounds to 0.
            change = f"+{change}" if change[0].isdigit() and float(change) else change
            quartiles = f"{q1} to {q3}" if values.n else ""
            lines.append([label, median, quartiles, str(values.n), change])
        self.table.setColumnHidden(_HEADINGS.index("Change"), not summary.from_baseline)
        self.table.fill(lines)

    def _list(self, listed: dict[str, RangeEntry]) -> None:
        if listed != self._listed:
            self._listed = listed
            self.ranges.clear()
            self.ranges.addItems(
                f"{format_hms(entry.time_s)} to {format_hms(entry.end_s)}  {entry}"
                for entry in listed.values()
            )
        key = self._chosen_key()
        self.ranges.setCurrentRow(-1 if key is None else list(listed).index(key))

    def _chosen_key(self) -> str | None:
        ranges = self._listed.items()
        keys = [key for key, entry in ranges if (entry.time_s, entry.end_s) == self.view.selection]
        current = list(self._listed)[self.ranges.currentRow() :][:1]
        return next((key for key in (*current, *keys) if key in keys), None)

    def _select_listed(self) -> None:
        entry = list(self._listed.values())[self.ranges.currentRow()]
        self.view.selection = (entry.time_s, entry.end_s)

    def _change(self) -> None:
        ask_change(self, self._context(), list(self._listed)[self.ranges.currentRow()])

    def _ask(self, kind: type[NamedRange | LeftOut]) -> None:
        if self.view.selection:
            times = dict(zip(("time_s", "end_s"), self.view.selection, strict=True))
            draft = kind.model_validate(times | {"name" if kind is NamedRange else "reason": ""})
            ask_range(self, self._context(), draft)

    def _zoom(self) -> None:
        if self.view.selection:
            self.view.zoom_to(*self.view.selection)

    def _delete(self) -> None:
        if key := self._chosen_key():
            self._context().editor.delete(key)


def _is_of_anaesthetic(name: str) -> bool:
    """Whether a row of a summary is a depth index, ours or a monitor's, or a concentration."""
    return name in ("depth_index", *INDEX_NAMES) or (
        name in COLUMNS and COLUMNS[name].subject == "drug"
    )
