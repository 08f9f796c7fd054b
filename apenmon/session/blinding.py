"""Hides what a blinded case derives from the EEG, and keeps it until it may be shown.

A reading is rebuilt from what may be seen, so a new column is hidden unless it is listed here.
This keeps numbers from a clinician's eyes. It is no access control: the recording holds them all.
"""

import pickle
import weakref
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from tempfile import SpooledTemporaryFile

from apenmon.core.messages import Message
from apenmon.core.streams import USABLE_QUALITIES, Quality
from apenmon.pipeline.events import Output, Trace
from apenmon.pipeline.patient_check import IndexStanding
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.pipeline.recorded import RECORDED, RecordedRow
from apenmon.pipeline.settings import BlindingSettings

BLINDED = Message("blinded", "blinded")
BLINDED_CASE = Message(
    "blinded_case",
    "This case is blinded: nothing derived from the EEG is shown. This is not access control, as "
    "the recording holds everything.",
)
# Blinks and muscle would tell that the patient is awake.
_ARTEFACT = Message("artefact", "artefact")
_FAULTS_OF_THE_LEAD = {"hum", "too_large", "not_eeg", "too_small"}
_TELLING_NOTICES = {"baseline_passed", "index_withheld", "m_chosen"}
_SHOWN_COLUMNS = (*(name for name in COLUMNS if COLUMNS[name].subject == "drug"), "missing_percent")
_QUALITY_OVER_S = 60.0
_IN_MEMORY_BYTES = 32 * 2**20
_BATCH = 1000


class Blind:
    """Masks a session's outputs, and keeps the true ones, in a temporary file if they are many."""

    def __init__(self, settings: BlindingSettings) -> None:
        self._shows_trace = settings.show_trace
        self._recent: dict[str, deque[tuple[float, bool]]] = defaultdict(deque)
        self._kept: list[Output | None] = []
        """None stands for the next reading in the file."""
        self._file, self._size = SpooledTemporaryFile(_IN_MEMORY_BYTES), 0  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def masked(self, outputs: Sequence[Output]) -> list[Output]:
        return [self._masked(output) for output in outputs if not self._is_hidden(output)]

    def keep(self, outputs: Sequence[Output]) -> None:
        """Keep all but the traces and epochs, which would be as large as the recording."""
        for output in outputs:
            if isinstance(output, Reading) and output.kind == "eeg":
                self._file.seek(self._size)
                pickle.dump(output.replace(epoch=None), self._file)
                self._file.flush()
                self._size = self._file.tell()
                self._kept.append(None)
            elif not isinstance(output, Trace):
                self._kept.append(output)

    def kept(self) -> Iterator[list[Output]]:
        """Yield what was kept, in order and in batches."""
        self._file.seek(0)
        for start in range(0, len(self._kept), _BATCH):
            batch = self._kept[start : start + _BATCH]
            yield [pickle.load(self._file) if output is None else output for output in batch]

    def _is_hidden(self, output: Output) -> bool:
        match output:
            case Trace():
                return output.kind == "eeg" and not self._shows_trace
            case Message():
                return _is_telling(output)
        return isinstance(output, IndexStanding)

    def _masked(self, output: Output) -> Output:
        if isinstance(output, RecordedRow):
            return replace(output, values=_vital_signs(output.values))
        return self._masked_reading(output) if isinstance(output, Reading) else output

    def _masked_reading(self, reading: Reading) -> Reading:
        vital_signs = _vital_signs(reading.recorded)
        if reading.kind != "eeg":
            return reading.replace(recorded=vital_signs)
        quality, reason = _masked_quality(reading)
        return Reading(
            reading.time_s,
            reading.channel,
            "eeg",
            quality,
            **{name: getattr(reading, name) for name in _SHOWN_COLUMNS},
            agent=reading.agent,
            recorded=vital_signs,
            reason=reason,
            index_reason=BLINDED,
            signal_quality=self._share_good(reading, quality == "ok"),
        )

    def _share_good(self, reading: Reading, is_good: bool) -> float:
        """Judge the signal anew, as the index's own share of usable epochs tells of its state."""
        recent, time_s = self._recent[reading.channel], reading.time_s
        recent.append((time_s, is_good))
        while not time_s - _QUALITY_OVER_S < recent[0][0] <= time_s:
            recent.popleft()
        return 100 * sum(good for _, good in recent) / len(recent)


def _vital_signs(recorded: Mapping[str, float]) -> dict[str, float]:
    return {name: recorded[name] for name in recorded if RECORDED[name].subject == "vital sign"}


def _is_telling(notice: Message) -> bool:
    parts = (value for value in notice.values.values() if isinstance(value, Message))
    return notice.code in _TELLING_NOTICES or any(map(_is_telling, parts))


def _masked_quality(reading: Reading) -> tuple[Quality, Message]:
    """Tell what is wrong with the lead, and nothing of the brain. Suppression is a good signal."""
    if reading.quality not in (*USABLE_QUALITIES, "artefact"):
        return reading.quality, reading.reason
    if reading.reason.code in _FAULTS_OF_THE_LEAD:
        return "artefact", reading.reason
    return ("artefact", _ARTEFACT) if reading.quality == "artefact" else ("ok", BLINDED)
