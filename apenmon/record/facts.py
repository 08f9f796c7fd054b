"""The facts of a case: what only the people present know, and which of their words counts."""

from dataclasses import dataclass, field, replace

from apenmon.drugs.course import DrugSources
from apenmon.drugs.patient import Patient
from apenmon.record.case_record import CaseRecord


@dataclass(frozen=True, eq=False)
class Facts:
    """A case's facts. A flag given now outranks the record, and that the case's settings.

    Beyond that it is unknown, and what needs it is blank.
    """

    record: CaseRecord = field(default_factory=CaseRecord)
    drugs: DrugSources = field(default_factory=DrugSources)
    """What a pump or a table of doses says."""
    patient_in_settings: Patient = field(default_factory=Patient)
    """From the settings that the case began with, which are older than any entry."""
    patient_in_flags: Patient = field(default_factory=Patient)

    @property
    def patient(self) -> Patient:
        recorded = self.record.patient.patient.filled_from(self.patient_in_settings)
        return self.patient_in_flags.filled_from(recorded)

    def with_record(self, record: CaseRecord) -> "Facts":
        """Return the facts after an edit. A patient that was just typed outranks any flag."""
        if record.patient == self.record.patient:
            return replace(self, record=record)
        return replace(self, record=record, patient_in_flags=Patient())
