"""Asks for an EEG board, and makes its address for the BrainFlow plugin."""

from collections.abc import Callable
from typing import NamedTuple

from PyQt6.QtWidgets import QLineEdit, QWidget

from apenmon.core.errors import InputError
from apenmon.gui.controls.dialog import FormDialog
from apenmon.gui.start.fields import Choice
from apenmon.gui.state.preferences import Preferences
from apenmon.registry import plugin_source

SCHEME = "brainflow"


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
        address = f"{SCHEME}:{board}{link.prefix + text if link and text else ''}"
        plugin_source(address)  # Says how to install the plugin, if it is missing.
        preferences.boards.pop(board, None)
        preferences.boards[board] = text
        then(address)

    boards.choose(next((one for one in reversed(preferences.boards) if one in _BOARDS), "cyton"))
    boards.currentIndexChanged.connect(follow_board)
    follow_board()
    fields = {"Board": boards, "Connection": connection}
    FormDialog(
        parent, "Connect an EEG board", fields, apply, text=_ADVICE, buttons=("Connect", "Cancel")
    ).open()
