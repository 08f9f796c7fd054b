"""The form in which a study's protocol is made, and later amended."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PyQt6.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QWidget

from apenmon.case.config import load_settings, preset_names
from apenmon.case.protocol import StudyProtocol
from apenmon.case.study_folder import StudyFolder, create_study
from apenmon.core.messages import InputError
from apenmon.core.system import recordings_folder
from apenmon.formats.labels import INDEX_NAMES
from apenmon.gui.dialogs import FormDialog, pick_folder
from apenmon.gui.formatting import number_or_word
from apenmon.gui.preferences import split_pairs
from apenmon.gui.record.forms import FACT_CHOICES
from apenmon.gui.start.setup import KINDS
from apenmon.gui.widgets import AUTOMATIC, GAP, Choice, Label, column, line_edit, push_button, row
from apenmon.pipeline.reading import COLUMNS, INDICATORS
from apenmon.pipeline.settings import explicit_settings

_EVENT_KEYS = range(2, 11)
_DATA = {"patient": "Patient", "propofol": "Propofol", "remifentanil": "Remifentanil", "gas": "Gas"}
_BLINDING = {
    "blind": "Blinded: the signal's quality only",
    "blind show_trace": "Blinded, with the raw trace",
    "": "Not blinded",
}
_SITES = AUTOMATIC | {"effect": "Effect site", "plasma": "Plasma"}
_PRESET_TABLES = ("input", "eeg", "heart")
_BESIDE_EPOCH = ("m", "r")
_KEYS = {
    "Title": "study.title",
    "Signal": "input.kind",
    "Channels": "input.channels",
    "Epoch": "analysis.epoch",
    "m": "analysis.m",
    "r": "analysis.r",
    "Propofol model": "drugs.propofol_model",
    "TCI aims at": "drugs.tci",
    "Agent": "gas.agent",
    "Primary indicator": "study.primary",
    "Reference": "study.reference",
    "Range to analyse": "study.range",
    "Awake range": "study.awake",
}
"""The key behind each field. "analysis" stands for the table of the chosen signal."""
_AMENDING = "The study has begun. A change is kept as a numbered amendment, with its reason."


class ProtocolForm(FormDialog):
    """Makes a study, or amends one. A key that has no field here is kept as it is."""

    def __init__(
        self, parent: QWidget, study: StudyFolder | None, then: Callable[[StudyFolder], object]
    ) -> None:
        body, is_amendment = QWidget(), study is not None and study.has_begun
        title, text = "Protocol" if study else "New study", _AMENDING if is_amendment else ""
        super().__init__(
            parent, title, {"": body}, self._save, text=text, buttons=("Save", "Cancel")
        )
        protocol = study.protocol if study else StudyProtocol.of({"blinding": {"blind": True}})
        self._study, self._then, self._table = study, then, protocol.table
        self._shown: dict[str, str] = {}
        self._make_fields(protocol)
        self._fill(*_KEYS)
        last = {"Folder": self.folder} if study is None else {}
        last |= {"Reason": self.reason} if is_amendment else {}
        self.fields = {**self._simple, "Preset": self.preset, "Blinding": self.blinding, **last}
        self._lay_out(body, last)
        self.preset.activated.connect(self._take_preset)
        self._title.textChanged.connect(self._suggest_folder)
        self._title.setFocus()

    def _make_fields(self, protocol: StudyProtocol) -> None:
        design, settings = protocol.study, protocol.settings
        indicators = {name: COLUMNS[name].label for name in INDICATORS}
        indicators |= {name.lower(): f"{name}, as recorded" for name in INDEX_NAMES}
        self._title = line_edit("Such as Propofol in the elderly")
        self._simple: dict[str, QLineEdit | Choice] = {
            "Title": self._title,
            "Signal": Choice(KINDS),
            "Channels": line_edit("Automatic, or such as Fp1-Fpz"),
            **{name: line_edit("Standard") for name in ("Epoch", *_BESIDE_EPOCH)},
            "Propofol model": Choice(FACT_CHOICES["propofol_model"][1]),
            "TCI aims at": Choice(_SITES),
            "Agent": Choice(FACT_CHOICES["agent"][1]),
            "Primary indicator": Choice({"": "None"} | indicators),
            "Reference": line_edit("A channel or a score, such as BIS or MOAA/S"),
            "Range to analyse": line_edit("The whole case, or such as induction to extubation"),
            "Awake range": line_edit("None, or such as awake baseline"),
        }
        first = "As it is" if self._study else "Standard"
        self.preset = Choice({"": first} | {name: name for name in preset_names()})
        self.blinding = Choice(_BLINDING)
        blinding = (key for key, is_on in settings.blinding if is_on and settings.blinding.blind)
        self.blinding.choose(" ".join(blinding))
        names = [*settings.record.events, *[""] * len(_EVENT_KEYS)]
        self.events = [
            (QLineEdit(name), QCheckBox("Required")) for name in names[: len(_EVENT_KEYS)]
        ]
        for line, required in self.events:
            required.setChecked(line.text() in design.required_events)
        others = (name for name in design.required_events if name not in names)
        self.also_required = line_edit(
            "Further events, or a score such as MOAA/S", ", ".join(others)
        )
        self.data = {name: QCheckBox(label) for name, label in _DATA.items()}
        for name, box in self.data.items():
            box.setChecked(name in design.required_data)
        self._required_at_first = design.required_events
        self.folder, self.reason = line_edit("Named after the title"), line_edit("Why it changes")

    def _lay_out(self, body: QWidget, last: dict[str, QLineEdit]) -> None:
        left, right, below = QFormLayout(), QFormLayout(), QFormLayout()
        for form in (left, right, below):
            form.setSpacing(GAP)
        title, *others = (name for name in self._simple if name not in _BESIDE_EPOCH)
        for name in (title, "Blinding", "Preset", *others):
            beside = _BESIDE_EPOCH if name == "Epoch" else ()
            more = (part for label in beside for part in (Label(label), self.fields[label]))
            left.addRow(name, row(self.fields[name], *more))
        right.addRow(Label("Events, each with its key", "strong"))
        for number, (line, required) in zip(_EVENT_KEYS, self.events, strict=True):
            line.setAccessibleName(f"The event of F{number}")
            right.addRow(f"F{number}", row((line, 1), required))
        right.addRow(Label("A complete case also has", "strong"))
        right.addRow(row(*self.data.values(), gap=12))
        right.addRow(self.also_required)
        for name, field in last.items():
            choose = [push_button("Choose…", self._ask_folder)] if field is self.folder else []
            below.addRow(name, row((field, 1), *choose))
        for name, widget in self.fields.items():
            widget.setAccessibleName(name)
        body.setLayout(column(row((left, 1), (right, 1), gap=24), below, gap=10))
        self.setMinimumWidth(self.fontMetrics().height() * 58)

    def _place(self, name: str) -> tuple[str, str]:
        table, key = _KEYS[name].split(".")
        kind = _text_of(self._simple["Signal"]) or self._table.get("input", {}).get("prefer", "eeg")
        return ("eeg" if "eeg" in kind else "heart") if table == "analysis" else table, key

    def _fill(self, *names: str) -> None:
        for name in names:
            (table, key), field = self._place(name), self._simple[name]
            value = self._table.get(table, {}).get(key, "")
            separator = " " if key == "kind" else ", "
            text = separator.join(value) if isinstance(value, tuple) else str(value)
            self._shown[name] = text
            if isinstance(field, Choice):
                field.choose(text)
            else:
                field.setText(text)

    def _take_preset(self) -> None:
        name, own = self.preset.value(), self._study.protocol.table if self._study else {}
        tables = explicit_settings(load_settings(name)) if name else own
        self._table |= {table: tables.get(table, {}) for table in _PRESET_TABLES}
        self._fill(*(name for name in _KEYS if self._place(name)[0] in _PRESET_TABLES))

    def _protocol(self) -> StudyProtocol:
        """Put what has been changed in the form into the protocol's tables."""
        tables: dict[str, Any] = {
            name: dict(keys) if isinstance(keys, dict) else keys
            for name, keys in self._table.items()
            if keys != {}
        }
        for name, field in self._simple.items():
            (table, key), text = self._place(name), _text_of(field)
            if text != self._shown[name] or (text and key not in tables.get(table, {})):
                keys = tables.setdefault(table, {})
                for replaced in (key, "tolerance") if key == "r" else (key,):
                    keys.pop(replaced, None)
                keys |= {key: _value(key, text)} if text else {}
        events = {line.text().strip(): box.isChecked() for line, box in self.events}
        events.pop("", None)
        required = [*filter(events.get, events), *split_pairs(self.also_required.text())]
        if {*required} != {*self._required_at_first}:
            tables["study"]["required_events"] = list(dict.fromkeys(required))
        data = [name for name, box in self.data.items() if box.isChecked()]
        if {*data} != {*tables["study"].get("required_data", ())}:
            tables["study"]["required_data"] = data
        tables.setdefault("record", {})["events"] = list(events)
        chosen = self.blinding.value().split()
        tables["blinding"] = {key: key in chosen for key in ("blind", "show_trace")}
        return StudyProtocol.of(tables)

    def _save(self) -> None:
        protocol, folder = self._protocol(), Path(self.folder.text().strip()).expanduser()
        if self._study:
            self._then(self._study.amend(protocol, self.reason.text()))
        elif not protocol.study.title:
            raise InputError("Give the study a title.")
        elif not folder.is_absolute():
            raise InputError("Choose the study's folder, or type its whole path.")
        else:
            self._then(create_study(folder, protocol))

    def _suggest_folder(self) -> None:
        if not self.folder.isModified():
            self._put_in(recordings_folder())

    def _put_in(self, parent: Path) -> None:
        name = re.sub(r"[^\w-]+", " ", self._title.text()).strip()[:60].strip()
        self.folder.setText(str(parent.absolute() / (name or "study")))

    def _ask_folder(self) -> None:
        def take(folder: Path) -> None:
            if any(folder.iterdir()):
                self._put_in(folder)
            else:
                self.folder.setText(str(folder))
            self.folder.setModified(True)

        pick_folder(self, "Where to keep the study", "", take)


def _text_of(field: QLineEdit | Choice) -> str:
    return field.value() if isinstance(field, Choice) else field.text().strip()


def _value(key: str, text: str) -> object:
    if key in ("epoch", "m", "r"):
        return number_or_word(text)
    return {"kind": text.split(), "channels": split_pairs(text)}.get(key, text)
