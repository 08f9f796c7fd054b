"""The top line: what is monitored, any alert, and the buttons."""

from collections.abc import Mapping

from PyQt6.QtWidgets import QWidget

from apenmon.gui.controls.widgets import STRETCH, ElidedLabel, Label, row
from apenmon.session.status import Status

_LONGEST_LABEL = 16


class Header(QWidget):
    def __init__(self, *buttons: QWidget) -> None:
        super().__init__()
        self.title = ElidedLabel(part="heading")
        self.simulated = Label("SIMULATED", "badge", "caution")
        self.alert = Label(part="badge", tone="alarm")
        layout = row(self.title, self.simulated, self.alert, STRETCH, row(*buttons, gap=4), gap=10)
        layout.setContentsMargins(6, 0, 0, 0)
        self.setLayout(layout)

    def draw(self, status: Status, breaches: Mapping[str, str]) -> None:
        self.title.set_text(status.title)
        self.simulated.setVisible(status.simulated)
        self.alert.setVisible(bool(breaches))
        if breaches:
            label, breach = next(iter(breaches.items()))
            more = f", and {len(breaches) - 1} more" if len(breaches) > 1 else ""
            self.alert.set_text(f"{label[:_LONGEST_LABEL]} {breach}{more}")
