"""What a replay and a review share: a recording's case, and the storing of its edits."""

import math
from collections import deque
from pathlib import Path

from apenmon.case.case import Case
from apenmon.core.messages import InputError, Message
from apenmon.formats.record import store_edit
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import BeatEntry, Edit, LeftOut
from apenmon.session.base import Action, Session


class FileSession(Session):
    def __init__(self, name: str, settings: Settings, until_s: float = math.inf) -> None:
        super().__init__(name, settings, live=False)
        self._update(message=f"Opening {name}")
        self.asked = settings
        """The user's own settings, without those that a recording stores."""
        self.path: Path | None = None
        """Of the recording, if it is a file."""
        self._case: Case
        self._edits_path: Path | None = None
        self._until_s = until_s
        self._actions: deque[Action] = deque()
        self._paused = False

    def pause(self, paused: bool) -> None:
        self._paused = paused

    def _submit(self, action: Action) -> None:
        self._actions.append(action)

    def _open(self, case: Case) -> None:
        self.path = self.path or getattr(case.recording, "path", None)
        self._describe(case)
        self._update(annotations=case.recording.markers)
        self._cleanup.callback(self._store_last_edits)
        self.record_editor.start_from(case.record)

    def _describe(self, case: Case) -> None:
        self._case = case
        self._update(
            settings=case.settings,
            simulated=case.simulated,
            measures=case.measures,
            duration_s=min(case.recording.duration_s, self._until_s),
        )
        self._emit(case.notes)

    def _store(self, edit: Edit) -> None:
        try:
            path = store_edit(self._case.recording, edit)
        except InputError as error:
            template = "The edit holds only until the case is closed. {error}"
            self._emit([Message("edit_not_stored", template, severity="warning", error=error)])
        else:
            if path != self._edits_path:
                self._edits_path = path
                self._emit([Message("edits_stored", "Edits are stored in {path}", path=path)])

    def _store_last_edits(self) -> None:
        for action in self._actions:
            if isinstance(action, Edit):
                self._store(action)


def changes_readings(before: CaseRecord, after: CaseRecord) -> bool:
    """Tell whether the signal must be analysed again, and not only the concentrations."""
    return any(after.of(kind) != before.of(kind) for kind in (LeftOut, BeatEntry))
