"""The line that always says what is connected and what is recorded."""

from time import monotonic

from PyQt6.QtWidgets import QSizePolicy, QWidget

from apenmon.core.time_format import format_hms
from apenmon.gui.appearance.formatting import sentence
from apenmon.gui.controls.widgets import RESEARCH_USE, ElidedLabel, Label, row
from apenmon.session.status import Status

_MESSAGE_S = 15.0


class StatusBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.connection, self.recording = ElidedLabel(), ElidedLabel()
        self.message = ElidedLabel(tone="muted")
        self.disclaimer = Label(RESEARCH_USE, "strong", "muted")
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        layout = row(self.connection, self.recording, (self.message, 1), self.disclaimer, gap=18)
        layout.setContentsMargins(6, 0, 6, 0)
        self.setLayout(layout)
        self.parts = layout
        self._shown_at_s = 0.0

    def show_message(self, text: str) -> None:
        """Show a message for a while."""
        self._shown_at_s = monotonic()
        self.message.set_text(text)

    def draw(self, status: Status) -> None:
        links = "\n".join(f"{link.name}: {link.text}" for link in status.links)
        self.connection.set_text(*_connection(status), tip=links)
        self.recording.set_text(*_recording(status), tip=str(status.recording or ""))
        # However long the rest, these two keep room for their first words.
        for label in (self.connection, self.recording):
            needed = label.fontMetrics().horizontalAdvance(label.text())
            label.setMinimumWidth(min(needed, self.width() // 5))
        self._expire_message()

    def _expire_message(self) -> None:
        if monotonic() - self._shown_at_s > _MESSAGE_S:
            self.message.set_text("")


def _connection(status: Status) -> tuple[str, str]:
    if status.state == "failed":
        return "✕ Stopped by an error", "alarm"
    if status.state == "ended":
        return f"■ Ended at {format_hms(status.position_s)}", "caution"
    if status.state == "starting":
        return f"○ {sentence(status.message) or 'Starting'}", "caution"
    if broken := [link for link in status.links if not link.healthy]:
        more = f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        return f"✕ {broken[0].name}: {broken[0].text}{more}", "alarm"
    if status.live:
        pace = "" if status.speed == 1 else f" at {status.speed:g} × speed"
        return f"● Connected, {format_hms(status.position_s)}{pace}", "good"
    if status.state == "running":
        return "▸ Replay, not live", "accent"
    return f"○ Replay, {status.state}", "caution"


def _recording(status: Status) -> tuple[str, str]:
    if status.recording_problem:
        return "✕ Recording has failed", "alarm"
    if status.recording is None:
        return "○ Not recording", "muted"
    if status.state in ("ended", "failed"):
        return f"■ Recorded to {status.recording.name}", "muted"
    return f"● Recording to {status.recording.name}", "good"
