"""The form that says how to read the chosen source."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from textwrap import shorten
from typing import Any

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
from apenmon.case.config import describe_preset, load_settings, preset_names
from apenmon.case.facts import FACT_KEYS
from apenmon.case.study_folder import StudyFolder, open_study
from apenmon.core.messages import FIELD_BY_FLAG, InputError, Text, as_message
from apenmon.core.system import recordings_folder
from apenmon.gui.dialogs import pick_file
from apenmon.gui.formatting import KIND_NAMES
from apenmon.gui.preferences import Preferences, SourceOptions, split_pairs
from apenmon.gui.record.forms import FACT_CHOICES
from apenmon.gui.start.recordings import TABLE_FILTER
from apenmon.gui.start.source import NO_GAS, Source, settings_for
from apenmon.gui.widgets import (
    AUTOMATIC,
    Choice,
    ElidedLabel,
    Label,
    column,
    line_edit,
    plain_tooltip,
    push_button,
    row,
    signal,
)
from apenmon.pipeline.settings import Settings, explicit_keys, without_keys
from apenmon.session.base import Session

PAIRS_HINT = "Such as Fp1-Fpz, Fp2-Fpz"
KINDS = AUTOMATIC | KIND_NAMES | {"eeg ecg": "EEG and ECG", "eeg rr": "EEG and RR intervals"}
_CHOICES = ("kind", "unit", "gas", "agent", "gas_unit", "propofol_model")
_TYPED = ("pairs", "epoch", "rate", "age")
_CHANNELS_HINT = "Tick none to analyse every EEG channel or, without EEG, the first heart channel."
_LONGEST_FACTS = 50
_State = Qt.CheckState
_LABEL = Qt.ItemDataRole.UserRole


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
        self.preset_facts = QCheckBox()
        """Ticked only for the case for which the preset was chosen."""
        self._preset_row, self.protocol_note = QWidget(), Label(wrap=True)
        self._facts_in_preset: dict[str, Any] = {}
        self._stored = SourceOptions()
        self.channels, self.channels_note = ChannelList(), ElidedLabel(part="small")
        self.pairs, self.epoch = line_edit(PAIRS_HINT), line_edit("As in the preset")
        self.epoch.setToolTip("In samples after resampling, or in beats")
        self.kind, self.rate = Choice(KINDS), line_edit("Automatic")
        self.gas = Choice(AUTOMATIC)
        self.unit, self.agent, self.gas_unit, self.propofol_model = (
            Choice(FACT_CHOICES[name][1])
            for name in ("unit", "agent", "gas_unit", "propofol_model")
        )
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
        self.preset_facts.setChecked(False)
        self.note_channels("")

    def answers(self) -> SourceOptions:
        chosen = {name: getattr(self, name).value() for name in _CHOICES}
        typed = {name: getattr(self, name).text() for name in _TYPED}
        return SourceOptions(channels=self.channels.ticked(), **chosen, **typed)

    def fill(self, stored: SourceOptions, *, live: bool) -> None:
        """Show what is stored with a case, and nothing of the case before."""
        self._stored = stored
        self.channels.clear_to(())
        self.fill_in(dict(stored))
        self.record.setVisible(live)
        self.publish.setVisible(live)

    def fill_in(self, answers: Mapping[str, Any]) -> None:
        """Set the fields that are named."""
        for name, value in answers.items():
            if name in _CHOICES:
                getattr(self, name).choose(value)
            elif name in _TYPED:
                getattr(self, name).setText(value)
            else:
                self.channels.clear_to(value)

    def list_channels(self, columns: Sequence[SourceChannel]) -> None:
        """List the source's channels. A chosen one that is not among them is a pair."""
        recorded = {channel.label for channel in columns}
        if pairs := [label for label in self.channels.ticked() if label not in recorded]:
            self.pairs.setText(", ".join([*split_pairs(self.pairs.text()), *pairs]))
        self.channels.list(columns)

    def changed_facts(self) -> dict[str, Any]:
        """The facts that differ from those stored. One that was emptied is None."""
        before, now = self._stored.facts(), self.answers().facts()
        if {*before.get("channels", ())} == {*now.get("channels", ())}:
            before["channels"] = now["channels"] = ()
        return {name: now.get(name) for name in before | now if now.get(name) != before.get(name)}

    def settings(self, source: Source, answers: SourceOptions) -> Settings:
        """Load the preset under the answers. Its own facts count only if they are ticked."""
        settings = settings_for(source, answers, self.preset.value())
        unwanted = () if self.preset_facts.isChecked() else self._facts_in_preset
        return without_keys(settings, settings.configured.intersection(unwanted))

    def follow(self, study: StudyFolder | None) -> None:
        """Put a study's protocol in the place of the preset, or with None bring that back."""
        self._preset_row.setVisible(study is None)
        self.protocol_note.setVisible(study is not None)
        for fixed in (self.epoch, self.record):
            fixed.setEnabled(study is None)
        if study:
            self.epoch.clear()
            self.record.setChecked(True)
            facts = f", with {setup}" if (setup := study.protocol.setup).stated else ""
            advice = "Below, fill in only the details of this case."
            self.protocol_note.set_text(f"The study's protocol{facts}. {advice}")

    def live_session(
        self, source: Source, columns: Sequence[SourceChannel], study: StudyFolder | None, code: str
    ) -> Session:
        """Make the session of a live case, which may be a study's case with this code."""
        from apenmon.live.session import LiveOptions, LiveSession

        answers, gas_stream = self.answers(), None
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
        if study is None:
            return LiveSession(self.settings(source, answers), options)
        study = open_study(study.folder)
        settings = settings_for(source, answers, str(study.config_file))
        path, entries = study.new_case(code, settings)
        session = LiveSession(settings, replace(options, record=path))
        for entry in entries:
            session.record_editor.add(entry, is_implied=True)
        return session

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
        choice = self._or_file(self.preset, "Config (*.toml);;All files (*)")
        self._preset_row.setLayout(column(choice, self.preset_note, self.preset_facts, gap=2))
        preset = column(self._preset_row, self.protocol_note)
        lines: tuple[list[tuple[str, QWidget, QLayout | None]], ...] = (
            [("Preset", self.preset, preset)],
            [("Channels", self.channels, column(self.channels, self.channels_note))],
            [("Bipolar pairs", self.pairs, None), ("Epoch", self.epoch, None)],
            [("Signal", self.kind, None), ("Unit", self.unit, None)],
            [("Rate (Hz)", self.rate, None), ("Age (years)", self.age, None)],
            [("Gas source", self.gas, self._or_file(self.gas, TABLE_FILTER))],
            [("Agent", self.agent, None), ("Gas unit", self.gas_unit, None)],
            [("Propofol model", self.propofol_model, None)],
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
        standard = "ApEn at its best r, with m = 2, over 1024 EEG samples or 300 beats."
        self.preset_note.set_text(
            describe_preset(name) if name in preset_names() else name or standard
        )
        keys: dict[str, Any] = {}
        with suppress(InputError):
            keys = explicit_keys(load_settings(name or None))
        # The kind of signal says what a preset is for, and is no fact of one patient.
        facts = {key: keys[key] for key in sorted(keys.keys() & FACT_KEYS - {"input.kind"})}
        listed = ", ".join(f"{key} = {value}" for key, value in facts.items())
        self._facts_in_preset = facts
        self.preset_facts.setText(
            f"For this case too: {shorten(listed, _LONGEST_FACTS)}".replace("&", "&&")
        )
        self.preset_facts.setToolTip(plain_tooltip(listed))
        self.preset_facts.setChecked(True)
        self.preset_facts.setVisible(bool(facts))

    def _or_file(self, choice: Choice, filters: str) -> QLayout:
        """Put a button beside the choice, which chooses a file in its place."""
        ask = partial(pick_file, self, "Choose a file", "", filters)
        button = push_button("File…", lambda: ask(lambda path: choice.choose(str(path))))
        return row((choice, 1), button)
