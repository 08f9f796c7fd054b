"""The form that says how to read the chosen source."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QModelIndex, QSize, Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import (
    QCheckBox,
    QGridLayout,
    QLayout,
    QListWidget,
    QListWidgetItem,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QWidget,
)

from apenmon.case.channels import SourceChannel
from apenmon.case.config import describe_preset, preset_names
from apenmon.core.messages import FIELD_BY_FLAG, Text, as_message
from apenmon.core.system import recordings_folder
from apenmon.drugs.agents import AGENTS
from apenmon.gui.dialogs import pick_file
from apenmon.gui.formatting import KIND_NAMES, sentence
from apenmon.gui.preferences import Preferences, SourceOptions
from apenmon.gui.record.forms import GAS_UNITS
from apenmon.gui.start.source import NO_GAS, Source, settings_for
from apenmon.gui.widgets import (
    Combo,
    ElidedLabel,
    Label,
    column,
    line_edit,
    plain_tooltip,
    push_button,
    row,
    signal,
)
from apenmon.session.base import Session
from apenmon.session.replay import replay_session

AUTOMATIC = {"": "Automatic"}
PAIRS_HINT = "Such as Fp1-Fpz, Fp2-Fpz"
_KINDS = AUTOMATIC | KIND_NAMES | {"eeg ecg": "EEG and ECG", "eeg rr": "EEG and RR intervals"}
_UNITS = {"uV": "µV", "mV": "mV", "V": "V", "nV": "nV", "counts": "Raw counts"}
_RR_UNITS = {"ms": "ms (RR)", "s": "s (RR)", "1/1024": "1/1024 s (RR)"}
_CHANNELS_HINT = "With none ticked: every EEG channel, or else the first heart channel."
_State = Qt.CheckState
_LABEL = Qt.ItemDataRole.UserRole


class Choice(Combo):
    """A combo box of values with display names. An unlisted value is added as its own name."""

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self._names: Mapping[str, str] = {}
        self.offer(names)

    def offer(self, names: Mapping[str, str]) -> None:
        if names != self._names:
            self._names, before = names, self.value()
            self.clear()
            for value, name in names.items():
                self.addItem(name, value)
            self.choose(before or next(iter(names), ""))

    def choose(self, value: str) -> None:
        if self.findData(value) < 0:
            self.addItem(value, value)
        self.setCurrentIndex(self.findData(value))

    def value(self) -> str:
        return self.currentData() or ""


class _WideItemDelegate(QStyledItemDelegate):
    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex) -> QSize:
        """Widen an item, as Qt leaves no room for a box that a style sheet has enlarged."""
        size = super().sizeHint(option, index)
        return size + QSize(size.height(), 0)


class ChannelList(QListWidget):
    """A source's channels, each with a box to tick."""

    def __init__(self) -> None:
        super().__init__()
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setFlow(QListWidget.Flow.LeftToRight)
        self.setWrapping(True)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setSpacing(4)
        self.setItemDelegate(_WideItemDelegate(self))
        self._wanted: tuple[str, ...] = ()

    def clear_to(self, ticked: Iterable[str]) -> None:
        """Empty the list. These count as ticked until the source's own channels are known."""
        self.clear()
        self._wanted = tuple(ticked)

    def list(self, columns: Sequence[SourceChannel]) -> None:
        wanted = self.ticked()
        self.clear_to(())
        for channel in sorted(columns, key=lambda channel: channel.role in ("gas", "other")):
            kind = KIND_NAMES.get(channel.role or "", "")
            named = not kind or kind[:3].strip().lower() in channel.label.lower()
            item = QListWidgetItem(channel.label if named else f"{channel.label} ({kind})", self)
            item.setData(_LABEL, channel.label)
            item.setCheckState(_State.Checked if channel.label in wanted else _State.Unchecked)
            if channel.role in ("gas", "other"):
                item.setForeground(self.palette().placeholderText())

    def ticked(self) -> tuple[str, ...]:
        items = filter(None, map(self.item, range(self.count())))
        ticked = (item.data(_LABEL) for item in items if item.checkState() == _State.Checked)
        return self._wanted or tuple(ticked)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        """Toggle the box on a click anywhere on its name."""
        if event is not None and (item := self.itemAt(event.position().toPoint())):
            was_ticked = item.checkState() == _State.Checked
            item.setCheckState(_State.Unchecked if was_ticked else _State.Checked)


class Setup(QWidget):
    """The fields for the preset, the channels, the signal and the gas."""

    input_changed = signal()
    """Emitted when the kind, rate or unit changes, as a file may need them to open."""

    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        self.preset = Choice({"": "Standard"} | {name: name for name in preset_names()})
        self.preset_note = ElidedLabel(part="small", tone="muted")
        self.channels, self.channels_note = ChannelList(), ElidedLabel(part="small")
        self.pairs, self.epoch = line_edit(PAIRS_HINT), line_edit("As in the preset")
        self.epoch.setToolTip("In samples after resampling, or in beats")
        self.kind, self.rate = Choice(_KINDS), line_edit("Automatic")
        self.unit = Choice(AUTOMATIC | _UNITS | _RR_UNITS)
        self.gas = Choice(AUTOMATIC)
        self.agent = Choice(AUTOMATIC | {name: sentence(name) for name in AGENTS})
        self.gas_unit = Choice(AUTOMATIC | {unit: unit for unit in GAS_UNITS})
        self.age = line_edit("For MAC and drugs")
        self.record, self.publish = QCheckBox("Record the case"), QCheckBox("Publish over LSL")
        self.record.setToolTip(plain_tooltip(f"To a new file in {recordings_folder()}"))
        self.publish.setToolTip("Send the readings out. Anyone on the network can read them.")
        self._labels: dict[str, Label] = {}
        self._lay_out()
        self.preset.currentIndexChanged.connect(self._describe_preset)
        self.kind.activated.connect(self.input_changed)
        self.unit.activated.connect(self.input_changed)
        self.rate.editingFinished.connect(self.input_changed)
        if preferences.preset in preset_names() or Path(preferences.preset).is_file():
            self.preset.choose(preferences.preset)
        self.record.setChecked(preferences.record)
        self._describe_preset()
        self.note_channels("")

    def answers(self) -> SourceOptions:
        return SourceOptions(
            channels=self.channels.ticked(),
            pairs=self.pairs.text(),
            epoch=self.epoch.text(),
            kind=self.kind.value(),
            rate=self.rate.text(),
            unit=self.unit.value(),
            gas=self.gas.value(),
            agent=self.agent.value(),
            gas_unit=self.gas_unit.value(),
        )

    def fill(self, answers: SourceOptions, *, live: bool) -> None:
        self.channels.clear_to(answers.channels)
        self.pairs.setText(answers.pairs)
        self.epoch.setText(answers.epoch)
        self.rate.setText(answers.rate)
        for name in ("kind", "unit", "gas", "agent", "gas_unit"):
            getattr(self, name).choose(getattr(answers, name))
        self.record.setVisible(live)
        self.publish.setVisible(live)

    def session(self, source: Source, columns: Sequence[SourceChannel]) -> Session:
        """Make the session that replays or monitors the source."""
        answers, preset, age = self.answers(), self.preset.value(), self.age.text()
        if source.path is not None:
            settings = settings_for(source, answers, preset, age)
            return replay_session(source.path, settings, hold_at_end=True)
        from apenmon.live.session import LiveOptions, LiveSession

        gas_stream = None
        if answers.gas not in ("", NO_GAS, *(channel.label for channel in columns)):
            is_file = Path(answers.gas).is_absolute()
            gas_stream = f"vscapture:{answers.gas}" if is_file else answers.gas
            answers = answers.model_copy(update={"gas": ""})
        signals = [entry.uid for entry in source.streams if entry.role != "gas"]
        signals += [source.key] if source.folder or source.board else []
        gases = [entry.uid for entry in source.streams if entry.role == "gas"]
        gas_stream = gas_stream or next(iter(gases if signals else ()), None)
        names = {entry.uid: entry.name for entry in source.streams}
        record, publish = self.record.isChecked(), self.publish.isChecked()
        options = LiveOptions(tuple(signals or gases), gas_stream, record, publish, names=names)
        return LiveSession(settings_for(source, answers, preset, age), options)

    def note_channels(self, text: str) -> None:
        self.channels_note.set_text(text or _CHANNELS_HINT, "muted")

    def highlight_fields(self, message: Text) -> None:
        """Highlight the fields that a message names."""
        named = {FIELD_BY_FLAG.get(flag) for flag in as_message(message).flags()}
        for name, label in self._labels.items():
            label.set_text(name, "alarm" if name in named else "")

    def _lay_out(self) -> None:
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(7)
        preset = column(self._or_file(self.preset, "Config (*.toml)"), self.preset_note, gap=2)
        lines: tuple[list[tuple[str, QWidget, QLayout | None]], ...] = (
            [("Preset", self.preset, preset)],
            [("Channels", self.channels, column(self.channels, self.channels_note))],
            [("Bipolar pairs", self.pairs, None), ("Epoch", self.epoch, None)],
            [("Signal", self.kind, None), ("Unit", self.unit, None)],
            [("Rate (Hz)", self.rate, None), ("Age (years)", self.age, None)],
            [("Gas source", self.gas, self._or_file(self.gas, "Tables (*.csv *.tsv *.txt)"))],
            [("Agent", self.agent, None), ("Gas unit", self.gas_unit, None)],
        )
        for index, line in enumerate(lines):
            for place, (name, field, layout) in enumerate(line):
                label = self._labels[name] = Label(name)
                field.setAccessibleName(name)
                grid.addLayout(column(label, None, margin=4), index, 2 * place)
                grid.addLayout(layout or row(field), index, 2 * place + 1, 1, 3 // len(line))
        grid.addLayout(row(self.record, self.publish, None, gap=18), len(lines), 1, 1, 3)
        grid.setRowStretch(1, 1)
        grid.setColumnStretch(1, 1)
        grid.setColumnStretch(3, 1)

    def _describe_preset(self) -> None:
        name = self.preset.value()
        standard = "ApEn at the r that maximises it, with m = 2: EEG by 1024 samples, RR by 300."
        self.preset_note.set_text(
            describe_preset(name) if name in preset_names() else name or standard
        )

    def _or_file(self, choice: Choice, filters: str) -> QLayout:
        """Put a button beside the choice, which chooses a file in its place."""
        ask = partial(pick_file, self, "Choose a file", "", f"{filters};;All files (*)")
        button = push_button("File…", lambda: ask(lambda path: choice.choose(str(path))))
        return row((choice, 1), button)
