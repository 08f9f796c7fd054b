"""The bottom line of a review: how far the computation is, and the latest message."""

from PyQt6.QtWidgets import QProgressBar

from apenmon.core.time_format import format_hms
from apenmon.gui.controls.widgets import command, signal, tool_button
from apenmon.gui.monitor.status_bar import StatusBar
from apenmon.session.status import Status


class ProgressBar(StatusBar):
    toggled = signal()

    def __init__(self) -> None:
        super().__init__()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setAccessibleName("Progress")
        self.toggle = command(self, "Cancel the computation, or go on", self.toggled.emit, "Space")
        self.button = tool_button(self.toggle, "Cancel")
        self.parts.insertWidget(1, self.bar)
        self.parts.insertWidget(2, self.button)
        self.recording.hide()

    def draw(self, status: Status, report_share: float | None = None) -> None:
        length_s = status.duration_s or 0.0
        share = min(1.0, status.position_s / length_s) if length_s else 0.0
        reached = f"{format_hms(status.position_s)} of {format_hms(length_s)}"
        text, tone = {
            "starting": (f"○ {status.message}", "caution"),
            "running": (f"▸ Computing, {reached}", "accent"),
            "paused": (f"○ Cancelled at {reached}", "caution"),
            "failed": ("✕ Stopped by an error", "alarm"),
        }.get(status.state, (f"■ Whole case, {format_hms(length_s)}", "muted"))
        if report_share is not None:
            text, tone, share = "▸ Making the report", "accent", report_share
        self.connection.set_text(text, tone)
        self.connection.setMinimumWidth(self.fontMetrics().horizontalAdvance(text))
        is_unfinished = status.state in ("running", "paused") or report_share is not None
        self.bar.setValue(round(100 * share))
        self.bar.setVisible(is_unfinished)
        self.button.setVisible(is_unfinished)
        self.toggle.setEnabled(is_unfinished)
        self.toggle.setIconText("Go on" if status.state == "paused" else "Cancel")
        self.setMinimumHeight(self.button.sizeHint().height())
        self._expire_message()
