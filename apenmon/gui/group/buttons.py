"""The start page's way to a comparison or a study."""

from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QPushButton

if TYPE_CHECKING:
    from apenmon.gui.group.analyses import Analysis
    from apenmon.gui.group.dialog import GroupDialog


class GroupButton(QPushButton):
    def __init__(self, text: str, analysis: "Analysis") -> None:
        super().__init__(text)
        self._analysis = analysis
        self.dialog: GroupDialog | None = None
        self.clicked.connect(self._open)

    def _open(self) -> None:
        # Loaded on first use, so that the window opens quickly.
        from apenmon.gui.group.dialog import GroupDialog

        if self.dialog is None and (window := self.window()):
            self.dialog = GroupDialog(window, self._analysis)
            self.dialog.resize(window.size() * 0.92)
        if self.dialog:
            self.dialog.open()
