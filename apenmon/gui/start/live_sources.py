"""The start page's live sources: LSL streams, EEG boards, and a case to resume."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import QLineEdit, QTreeWidgetItem, QWidget

from apenmon.case.config import load_settings
from apenmon.case.study_case import code_in_name
from apenmon.core.messages import InputError
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.formatting import KIND_NAMES
from apenmon.gui.preferences import Preferences
from apenmon.gui.start.source import identity
from apenmon.gui.widgets import (
    Banner,
    Choice,
    Label,
    Table,
    column,
    plain_tooltip,
    push_button,
    signal,
)
from apenmon.live.discovery import StreamEntry
from apenmon.live.recorder import find_unfinished
from apenmon.registry import plugin_source
from apenmon.session.base import Session

_State = Qt.CheckState
_ADDRESS = Qt.ItemDataRole.UserRole
_HOLDS = KIND_NAMES | {"gas": "Gas"}
_NONE_FOUND = (
    "Looking for streams…\n\nStart the device's LSL program, on this computer or on the same "
    "network. Its stream appears here by itself."
)


class StreamList(Table):
    """The live streams that have been found, each with a box to tick."""

    changed = signal()

    def __init__(self, remembered: Iterable[str]) -> None:
        super().__init__("Live streams", ("Name", "Holds", "Rate", "Channels", "Computer"))
        self.empty = Label(_NONE_FOUND, tone="muted", wrap=True)
        self.empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.empty.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setLayout(column(self.empty, margin=40))
        self.itemChanged.connect(self._on_ticked)
        self.entries: dict[str, StreamEntry] = {}
        self.ticked: tuple[StreamEntry, ...] = ()
        self._wanted = set(remembered)

    def list(self, entries: Sequence[StreamEntry]) -> None:
        found = {entry.uid: entry for entry in sorted(entries, key=identity)}
        if found == self.entries:
            return
        self.entries = found
        ticked = {entry.uid for entry in self.ticked}
        twins = Counter(map(identity, entries))
        self.clear()
        for address, entry in found.items():
            # Of two that look alike, only the user knows which is meant.
            is_back = identity(entry) in self._wanted and twins[identity(entry)] == 1
            self.addTopLevelItem(_item(entry, address in ticked or is_back))
        self.empty.setVisible(not found)
        self._collect()

    def untick_all(self) -> None:
        for item in self.rows():
            item.setCheckState(0, _State.Unchecked)
        self._wanted.clear()

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        """Toggle the box on a click anywhere in its row."""
        if event is not None and (item := self.itemAt(event.position().toPoint())):
            was_ticked = item.checkState(0) == _State.Checked
            item.setCheckState(0, _State.Unchecked if was_ticked else _State.Checked)

    def _on_ticked(self) -> None:
        self._collect()
        self._wanted = set(map(identity, self.ticked))

    def _collect(self) -> None:
        items = (item for item in self.rows() if item.checkState(0) == _State.Checked)
        ticked = tuple(self.entries[item.data(0, _ADDRESS)] for item in items)
        if ticked != self.ticked:
            self.ticked = ticked
            self.changed.emit()


def _item(entry: StreamEntry, ticked: bool) -> QTreeWidgetItem:
    stated = "Markers" if entry.holds_markers else entry.type or "Not stated"
    holds = _HOLDS.get(entry.role or "", stated)
    rate = f"{entry.rate:g} Hz" if entry.rate else "Irregular"
    item = QTreeWidgetItem([entry.name, holds, rate, str(entry.channel_count), entry.host])
    item.setData(0, _ADDRESS, entry.uid)
    item.setToolTip(0, plain_tooltip(identity(entry)))
    item.setCheckState(0, _State.Checked if ticked else _State.Unchecked)
    return item


class _Link(NamedTuple):
    prefix: str
    """What stands between the board and the user's text in the address."""
    hint: str
    is_needed: bool = False


_PORT = _Link(",serial_port=", "The dongle's serial port, such as COM3", is_needed=True)
_BLUETOOTH = _Link(",mac_address=", "Its MAC address, or empty for the first found")
_SERIAL_NUMBER = _Link(",serial_number=", "Its serial number, or empty for the first found")
_BOARDS = {
    "cyton": ("OpenBCI Cyton", _PORT),
    "cyton_daisy": ("OpenBCI Cyton with Daisy", _PORT),
    "ganglion": ("OpenBCI Ganglion, by its dongle", _PORT),
    "ganglion_native": ("OpenBCI Ganglion, by Bluetooth", _BLUETOOTH),
    "muse_2016": ("Muse (2016)", _BLUETOOTH),
    "muse_2": ("Muse 2", _BLUETOOTH),
    "muse_s": ("Muse S", _BLUETOOTH),
    "muse_s_athena": ("Muse S Athena", _BLUETOOTH),
    "unicorn": ("Unicorn", _SERIAL_NUMBER),
    "synthetic": ("Simulated, for practice", None),
    "": ("Another board", _Link("", "BOARD,NAME=VALUE, as BrainFlow calls them", is_needed=True)),
}
_ADVICE = (
    "Switch the board on, and close any other program that uses it. "
    "If another is within reach, say which one is meant."
)


def ask_board(parent: QWidget, preferences: Preferences, then: Callable[[str], object]) -> None:
    """Ask for an EEG board, and pass its address for the BrainFlow plugin to `then`."""
    boards = Choice({board: name for board, (name, _) in _BOARDS.items()})
    connection = QLineEdit()

    def follow_board() -> None:
        link = _BOARDS[boards.value()][1]
        connection.setEnabled(link is not None)
        connection.setPlaceholderText(link.hint if link else "")
        connection.setText(preferences.boards.get(boards.value(), ""))

    def apply() -> None:
        board, text = boards.value(), connection.text().strip()
        link = _BOARDS[board][1]
        if link and link.is_needed and not text:
            raise InputError(f"Fill in the connection. {link.hint}.")
        address = f"brainflow:{board}{link.prefix + text if link and text else ''}"
        plugin_source(address)  # Says how to install the plugin, if it is missing.
        preferences.boards.pop(board, None)
        preferences.boards[board] = text
        then(address)

    chosen = [board for board in preferences.boards if board in _BOARDS]
    boards.choose(chosen[-1] if chosen else "cyton")
    boards.currentIndexChanged.connect(follow_board)
    follow_board()
    fields, buttons = {"Board": boards, "Connection": connection}, ("Connect", "Cancel")
    FormDialog(parent, "Connect an EEG board", fields, apply, text=_ADVICE, buttons=buttons).open()


class ResumeOffer(Banner):
    """Offers to resume a case that did not end cleanly."""

    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        self._preferences = preferences
        self._case: tuple[Path, float] | None = None
        self._search = BackgroundJob(self, self._offer, lambda _: None)
        self.parts.addWidget(push_button("Leave it", self._decline))
        self.button.setProperty("part", "primary")
        self.search()

    def search(self) -> None:
        self.set_text("")
        self._search.start(lambda: find_unfinished(self._preferences.resume_declined_unix_s))

    def _offer(self, found: tuple[Path, float] | None) -> None:
        self._case = found
        if found is not None:
            path, written = found
            text = (
                f"The case {code_in_name(path) or f'in {path.name}'} broke off on "
                f"{datetime.fromtimestamp(written):%d %B at %H:%M}. If this is the same "
                "patient, it can go on in that file."
            )
            self.set_text(text, "caution", "Resume the case")

    def session(self, ticked: Sequence[StreamEntry], *, publish: bool) -> Session:
        """Make the session that resumes the case. Any `ticked` streams replace its senders."""
        from apenmon.live.resume import ResumedSession
        from apenmon.live.session import LiveOptions

        assert self._case is not None
        signals = {
            entry.uid: entry.name for entry in ticked if entry.role in ("eeg", "ecg", "rr", None)
        }
        gas = next((entry.uid for entry in ticked if entry.role == "gas"), None)
        options = LiveOptions(tuple(signals), gas, publish=publish, names=signals)
        return ResumedSession(self._case[0], load_settings(None), options)

    def _decline(self) -> None:
        if self._case is not None:
            self._preferences.set("resume_declined_unix_s", self._case[1])
        self.set_text("")
