"""Computes a whole recording as fast as it goes, and again when its record or settings change."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from apenmon.case.case import Case
from apenmon.case.channels import SourceChannel, list_source_channels, streams_of
from apenmon.case.spool import SignalSpool
from apenmon.core.messages import Message
from apenmon.core.streams import Quality
from apenmon.pipeline.events import ClockStart, Output, Rewind, Trace
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.session.file_session import FileSession, changes_readings
from apenmon.session.status import ChannelStatus

_IDLE_S = 0.02
# A step of about this many seconds of one lead takes less time than a frame.
_STEP_S = 60.0
_SHORTEST_STEP_S = 10.0


class ReviewSession(FileSession):
    """Computes a case for review. It is "ended" while all is done, and "paused" if cancelled."""

    def __init__(self, source: Path | Case, settings: Settings) -> None:
        name = source.name if isinstance(source, Path) else source.recording.name
        super().__init__(name, source if isinstance(source, Path) else lambda: source, settings)
        self.path = source if isinstance(source, Path) else getattr(source.recording, "path", None)
        self.spool = SignalSpool()
        """A new one for each computation."""
        self._changes: deque[Mapping[str, Any]] = deque()
        self._pipeline: Pipeline | None = None
        self._executor: Executor | None = None

    @property
    def is_up_to_date(self) -> bool:
        """Whether the sinks have the whole case, with every edit and change of settings."""
        pipeline = self._pipeline
        is_current = pipeline is not None and pipeline.record is self.record_editor.record
        return is_current and not self._changes and self._status.state == "ended"

    def change_settings(self, kind: str, **changes: Any) -> None:
        """Change the settings for the whole case."""
        tables = {"eeg" if kind == "eeg" else "heart": changes}
        override_settings(self._status.settings, tables)  # Refuses a bad value at once.
        self._changes.append(tables)

    def change_channels(self, labels: Sequence[str], kinds: Sequence[str]) -> None:
        self.set_facts(channels=labels, kinds=kinds)

    def source_channels(self) -> list[SourceChannel]:
        return list_source_channels(streams_of(self._case.recording))

    def _run(self) -> None:
        self._open()
        self._cleanup.callback(lambda: self.spool.close())
        started = self._case.recording.started
        self._emit([ClockStart(started)] if started else [])
        self._executor = self._warm_up(self._case.signals)
        steps = self._restart()
        while not self._stopping.is_set():
            if self._take_changes() | self._take_edits():
                steps = self._restart()
            if self._status.state != "ended":
                self._update(state="paused" if self._paused else "running")
            if self._status.state != "running":
                self._stopping.wait(_IDLE_S)
            elif not next(steps, False):
                self._update(state="ended")

    def _take_changes(self) -> bool:
        """Apply a waiting change of settings. Returns True if the case was planned anew."""
        record = self.record_editor.record
        if not self._changes and record.setup == self._planned_setup:
            return False
        state = self._status.state
        self._update(state="running")
        is_planned = self._follow_setup()
        if self._changes:
            asked = override_settings(self.asked, self._changes.popleft())
            is_planned |= self._plan_anew(lambda: self.edited_case(asked))
        self._update(state="running" if is_planned else state)
        return is_planned

    def _take_edits(self) -> bool:
        """Store and apply the waiting edits. Returns True if the signal must be analysed again."""
        self._store_when_due()
        record, pipeline = self.record_editor.record, self._pipeline
        if pipeline is None or record is pipeline.record or record.setup != self._planned_setup:
            return False
        if changes_readings(pipeline.record, record):
            return True
        state = self._status.state
        self._update(state="running", annotations=record.markers)
        self._emit([*pipeline.handle(record), pipeline.drugs.course])
        self._update(state=state)
        return False

    def _restart(self) -> Iterator[bool]:
        case, record = self._case, self.record_editor.record
        channels = tuple(
            ChannelStatus(lead.label, plan.kind) for plan in case.signals for lead in plan.leads
        )
        self._paused = False
        self._update(state="running", message="", position_s=0.0, channels=channels, warnings=())
        self._update(annotations=record.markers)
        self.spool.close()
        self.spool = SignalSpool()
        pipeline = self._pipeline = case.pipeline(
            details=True, raw_traces=True, executor=self._executor, record=record
        )
        self._emit([Rewind(-math.inf), record, pipeline.drugs.course])
        step_s = min(case.batch_step_s, max(_SHORTEST_STEP_S, _STEP_S / len(channels)))
        return self._compute(pipeline, step_s)

    def _compute(self, pipeline: Pipeline, step_s: float) -> Iterator[bool]:
        has_trend, qualities, reasons = False, Counter[Quality](), {}
        for outputs in _batches(self._case, pipeline, step_s):
            self.spool.write(outputs)
            self._emit(
                [output for output in outputs if not (isinstance(output, Trace) and output.is_raw)]
            )
            self._update_status(pipeline, pipeline.position_s)
            for reading in (one for one in outputs if isinstance(one, Reading)):
                has_trend = has_trend or not math.isnan(reading.trend)
                qualities[reading.quality] += 1
                reasons[reading.quality] = reading.reason
            yield True
        if not qualities.keys() - {"gap"}:
            self._update(warnings=(self._case.explain_no_readings(),))
        elif not has_trend:
            reason = reasons[qualities.most_common(1)[0][0]]
            template = "There is no trend anywhere. A typical reason: {reason}."
            warning = Message("no_trend", template, severity="warning", reason=reason)
            self._update(warnings=(warning,))


def _batches(case: Case, pipeline: Pipeline, step_s: float) -> Iterator[list[Output]]:
    """Run the case in even batches. Our own recordings come in the chunks that arrived."""
    outputs: list[Output] = []
    due_s = step_s / 2
    for step in case.run(pipeline, step_s):
        outputs += step
        if pipeline.position_s >= due_s:
            yield outputs
            outputs, due_s = [], pipeline.position_s + step_s / 2
    yield outputs
