"""Keeps the pipeline's `DrugCourse` up to date, and announces each change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Chunk
from apenmon.pharma.agents import N2O
from apenmon.pharma.intravenous.doses import Dose
from apenmon.pharma.patient import Patient
from apenmon.pipeline.drugs.course import DrugCourse
from apenmon.pipeline.drugs.held import HeldSeries
from apenmon.pipeline.drugs.sources import DrugSources
from apenmon.pipeline.outputs import Notice, Output
from apenmon.pipeline.plan import GasPlan

N2O_HOLD_S = 60.0


class DrugStage:
    def __init__(self, settings: Settings, sources: DrugSources) -> None:
        self._settings = settings
        self.course = DrugCourse(
            sources,
            patient=settings.patient.as_patient(),
            propofol_model=settings.drugs.propofol_model,
            agent=settings.gas.agent or "desflurane",
        )
        self._announced: DrugCourse | None = None
        self._said: set[str] = set()

    def set_record(self, doses: Sequence[Dose], patient: Patient) -> None:
        """Take the record's whole list of doses. The settings fill in its patient."""
        patient = patient.filled_from(self._settings.patient.as_patient())
        self._change(entered=tuple(doses), patient=patient)

    def attach_gas(self, plan: GasPlan) -> None:
        sources = self.course.sources
        if plan.n2o is not None and sources.n2o is None:
            sources = replace(sources, n2o=HeldSeries(N2O_HOLD_S))
        self._change(agent=plan.agent, is_gas_in_mac=plan.unit == "MAC", sources=sources)

    def measure_n2o(self, plan: GasPlan, chunk: Chunk, offset: float) -> None:
        if plan.n2o is not None and (series := self.course.sources.n2o) is not None:
            column, scale = plan.n2o
            percent = np.asarray(chunk.samples[:, column], dtype=np.float64) * scale
            series.extend(chunk.times + offset, N2O.possible(percent))

    def take_outputs(self) -> list[Output]:
        """The course if it has changed, and what the user has not yet been told about it."""
        course = self.course
        if course is self._announced:
            return []
        self._announced = course
        notices = [Notice(line, warning=" is blank: " in line) for line in course.describe()]
        notices += [
            Notice(f"The {drug} that was entered is not in the pump's concentration.", warning=True)
            for drug in course.sources.pumps
            if any(dose.drug == drug for dose in course.entered)
        ]
        new = [notice for notice in notices if notice.text not in self._said]
        self._said = {notice.text for notice in notices}
        return [course, *new]

    def _change(self, **changes: Any) -> None:
        if any(getattr(self.course, name) != value for name, value in changes.items()):
            self.course = replace(self.course, **changes)
