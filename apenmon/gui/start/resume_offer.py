"""The banner that offers to resume a case that did not end cleanly."""

from datetime import datetime
from pathlib import Path

from PyQt6.QtWidgets import QPushButton

from apenmon.config.load import load_settings
from apenmon.gui.background import BackgroundJob
from apenmon.gui.controls.widgets import Banner, signal
from apenmon.gui.state.preferences import Preferences
from apenmon.session.base import Session
from apenmon.session.live.resume.unfinished import find_unfinished


class ResumeOffer(Banner):
    accepted = signal()

    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        self._preferences = preferences
        self._case: tuple[Path, float] | None = None
        self._search: BackgroundJob[tuple[Path, float] | None] = BackgroundJob()
        self.decline = QPushButton("Leave it")
        layout = self.layout()
        assert layout is not None
        layout.addWidget(self.decline)
        self.button.setProperty("part", "primary")
        self.button.clicked.connect(self.accepted)
        self.decline.clicked.connect(self._decline)
        self.search()

    def search(self) -> None:
        self.set_text("")
        self._search.forget()
        self._search.start(lambda: find_unfinished(self._preferences.resume_declined_unix_s))

    def refresh(self) -> None:
        if done := self._search.take():
            self._case = None if done.exception() else done.result()
            if self._case is not None:
                path, written = self._case
                text = (
                    f"The case in {path.name} broke off on "
                    f"{datetime.fromtimestamp(written):%d %B at %H:%M}. If this is the same "
                    "patient, it can go on in that file."
                )
                self.set_text(text, "caution", "Resume the case")

    def session(self, streams: tuple[str, ...], gas: str | None, *, publish: bool) -> Session:
        """Any `streams` and `gas` replace the recorded senders."""
        from apenmon.session.live.resume.session import ResumedSession
        from apenmon.session.live.session import LiveOptions

        assert self._case is not None
        options = LiveOptions(streams, gas, publish=publish)
        return ResumedSession(self._case[0], load_settings(None), options)

    def _decline(self) -> None:
        if self._case is not None:
            self._preferences.resume_declined_unix_s = self._case[1]
            self._preferences.save()
        self.set_text("")
