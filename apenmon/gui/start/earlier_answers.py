"""Offers what was once answered for a source. Nothing of it applies until the user agrees."""

from pathlib import Path

from apenmon.gui.preferences import Preferences, SourceOptions
from apenmon.gui.widgets import Banner, push_button, signal
from apenmon.record.entries import SetupEntry

_FOR_STREAMS = "The last case from this source had {}."
_FOR_FILE = "An earlier version remembered {} for a file of this name. Is that right for this case?"


class EarlierAnswers(Banner):
    """Offers a live source's last set-up, or what version 0.1 remembered for a file."""

    accepted = signal(object)
    """The `SourceOptions` that the user has agreed to."""

    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        self._preferences = preferences
        self._key, self._offered = "", SourceOptions()
        self._subject: object = None
        self.button.clicked.connect(self._accept)
        self.parts.addWidget(push_button("Forget it", self._forget))

    def offer_for(self, path: Path | None, stored: SetupEntry) -> None:
        """Offer those of a file's answers on which its record is silent."""
        if (path, stored) != self._subject:
            self._subject, key = (path, stored), str(path.absolute()) if path else ""
            answers = self._preferences.answers.get(key, SourceOptions())
            self._offer(key, answers.without(*stored.stated), _FOR_FILE)

    def offer_for_live(self, key: str) -> None:
        """Offer how a live source was connected. Its last patient's drugs are never offered."""
        known = self._preferences.answers | self._preferences.last_used
        self._subject = None
        self._offer(key, known.get(key, SourceOptions()).without("agent"), _FOR_STREAMS)

    def _offer(self, key: str, answers: SourceOptions, template: str) -> None:
        self._key, self._offered = key, answers
        described = answers.describe()
        self.set_text(described and template.format(described), "accent", "Use it")

    def _accept(self) -> None:
        self.hide()
        self.accepted.emit(self._offered)

    def _forget(self) -> None:
        self.hide()
        self._preferences.forget(self._key)
