"""What a replay and a review share: a recording's case, its facts, and the storing of its edits."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from apenmon.case.case import Case, open_case, plan_case
from apenmon.case.channels import list_source_channels, streams_of
from apenmon.case.facts import entries_for, without_corrected_flags
from apenmon.core.messages import NO_REASON, InputError, Message, Text, as_message
from apenmon.core.streams import Marker
from apenmon.formats.edits_file import EditedRecording
from apenmon.formats.labels import pump_channel
from apenmon.formats.record import as_edited, store_edit
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.events import SettingsChange
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord, RecordEditor, carrying, record_of
from apenmon.record.entries import BeatEntry, DoseEntry, Edit, LeftOut, SetupEntry
from apenmon.session.base import Action, Session
from apenmon.session.status import Status

_RETRY_S = 2.0


class FileSession(Session):
    def __init__(
        self,
        name: str,
        source: Path | Callable[[], Case],
        settings: Settings,
        until_s: float = math.inf,
    ) -> None:
        super().__init__(name, settings, live=False)
        self._update(message=f"Opening {name}")
        self.path = source if isinstance(source, Path) else None
        self._source = source
        self._asked = settings
        self._chosen: dict[str, Any] = {}
        """The facts that were set before the start."""
        self._case: Case
        self._is_open = False
        self._planned_setup = SetupEntry()
        self._until_s = until_s
        self._actions: deque[Marker | SettingsChange] = deque()
        self._paused = False
        self._unsaved: deque[Edit] = deque()
        self._saving = threading.Lock()
        self._save_failure = NO_REASON
        self._retry_at = 0.0
        self._edits_path: Path | None = None
        self._announced_path: Path | None = None

    @property
    def asked(self) -> Settings:
        """The user's flags and config, without the flags for facts that were corrected since."""
        if not self._is_open:
            return self._asked
        return without_corrected_flags(self._asked, self._case.record, self.record_editor.record)

    def status(self) -> Status:
        status = super().status()
        problem = self._describe_unsaved()
        return replace(status, warnings=(*status.warnings, problem)) if problem else status

    def losses(self) -> list[Text]:
        return [*filter(None, [self._describe_unsaved()]), *super().losses()]

    def pause(self, paused: bool) -> None:
        self._paused = paused

    def set_facts(self, **facts: Any) -> None:
        if self._is_open:
            super().set_facts(**facts)
        else:
            entries_for(CaseRecord(), facts, self.path)  # Refuses a bad value at once.
            self._chosen |= facts

    def unsaved(self) -> Message:
        self._store_waiting()
        return self._describe_unsaved()

    def edited_case(self, asked: Settings | None = None) -> Case:
        """Plan the case as it now stands. This reads the file, so it takes time."""
        recording, edits = self._case.recording, self.record_editor.record.edits
        asked = asked or self.asked
        if self.path is not None:
            return open_case(self.path, asked, revise=lambda stored: replace(stored, edits=edits))
        return plan_case(carrying(recording, replace(record_of(recording), edits=edits)), asked)

    def _submit(self, action: Action) -> None:
        if isinstance(action, Edit):
            self._unsaved.append(action)
        else:
            self._actions.append(action)

    def _store_edit(self, edit: Edit) -> None:
        if self._is_open and isinstance(edit.entry, DoseEntry) and edit.entry.drug == "propofol":
            self._keep_drug_model()
        super()._store_edit(edit)

    def _keep_drug_model(self) -> None:
        """Store the model beside the first dose, so that no later preset changes its course."""
        setup, drugs = self.record_editor.record.setup, self._case.settings.drugs
        if setup.propofol_model or isinstance(self._case.recording, RecordedSession):
            return
        # Naming a model would otherwise turn a pump's own effect site off.
        is_named = "propofol_model" in drugs.model_fields_set
        channels = list_source_channels(streams_of(self._case.recording))
        has_pump = any(pump_channel(channel.info) for channel in channels)
        kept = {"propofol_model": drugs.propofol_model}
        kept |= {"pump": "effect-site"} if has_pump and not (is_named or drugs.pump) else {}
        self._planned_setup = self._planned_setup.model_copy(update=kept)
        self.record_editor.add(setup.model_copy(update=kept), is_implied=True)

    def _open(self) -> Case:
        """Open the case with the facts that were chosen, and store those once it has opened."""
        new: list[Edit] = []

        def with_chosen(stored: CaseRecord) -> CaseRecord:
            new.clear()
            editor = RecordEditor(stored, new.append)
            for entry in entries_for(stored, self._chosen, self.path):
                editor.correct(entry, stored.setup.agent, is_implied=True)
            return editor.record

        if isinstance(self._source, Path):
            case = open_case(
                self._source, self._asked, revise=with_chosen if self._chosen else None
            )
        else:
            case = self._source()
        self.path = self.path or getattr(case.recording, "path", None)
        self._describe(case)
        self._update(annotations=case.recording.markers)
        self._unsaved.extendleft(reversed(new))
        self._cleanup.callback(self._store_waiting)
        self.record_editor.start_from(case.record)
        self._is_open = True
        self.set_facts(**self._chosen)
        return case

    def _describe(self, case: Case) -> None:
        self._case, self._asked, self._planned_setup = case, case.asked, case.record.setup
        self._update(
            settings=case.settings,
            simulated=case.simulated,
            measures=case.measures,
            duration_s=min(case.recording.duration_s, self._until_s),
        )
        self._emit(case.notes)

    def _follow_setup(self) -> bool:
        """Plan the case anew, if its set-up was corrected. One that cannot work is taken back."""
        if self.record_editor.record.setup == self._planned_setup:
            return False
        if not (is_planned := self._plan_anew(self.edited_case)):
            self.record_editor.restore_setup(self._planned_setup)
        return is_planned

    def _plan_anew(self, plan: Callable[[], Case]) -> bool:
        try:
            case = plan()
            self._warm_up(case.signals)
        except InputError as error:
            template = "Nothing was changed. {error}"
            self._emit([Message("unchanged", template, severity="warning", error=error)])
            return False
        self._describe(case)
        # Another rate moves the file's own entries.
        self.record_editor.start_from(CaseRecord(case.record.originals))
        return True

    def _store_when_due(self) -> None:
        if self._unsaved and time.monotonic() >= self._retry_at:
            had_failed = bool(self._save_failure)
            self._store_waiting()
            self._emit([] if had_failed else list(filter(None, [self._describe_unsaved()])))
        if (path := self._edits_path) != self._announced_path:
            self._announced_path = path
            self._emit([Message("edits_stored", "Edits are stored in {path}", path=path)])

    def _store_waiting(self) -> None:
        """Store the edits in their order. One that fails waits, with those after it."""
        with self._saving:
            try:
                while self._unsaved and self._is_open:
                    self._edits_path = store_edit(self._case.recording, self._unsaved[0])
                    self._unsaved.popleft()
                self._save_failure = NO_REASON
            except InputError as error:
                self._save_failure = as_message(error)
                self._retry_at = time.monotonic() + _RETRY_S

    def _unsaved_edits(self) -> tuple[Sequence[Edit], Message]:
        return self._unsaved.copy(), self._save_failure

    def _edited_recording(self) -> EditedRecording | None:
        return as_edited(self._case.recording, self.path) if self.path and self._is_open else None


def changes_readings(before: CaseRecord, after: CaseRecord) -> bool:
    """Tell whether the signal must be analysed again, and not only the concentrations."""
    return any(after.of(kind) != before.of(kind) for kind in (LeftOut, BeatEntry))
