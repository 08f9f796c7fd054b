"""What a recording and its table of doses say about the drugs, known before the first sample."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from apenmon.pharma.intravenous.doses import Dose
from apenmon.pipeline.drugs.held import HeldSeries


@dataclass(frozen=True, eq=False)
class PumpLevels:
    """The concentrations that a pump modelled itself."""

    ce: HeldSeries
    cp: HeldSeries | None = None


@dataclass(frozen=True, eq=False)
class DrugSources:
    doses: tuple[Dose, ...] = ()
    """From the table, or from a pump's rate."""
    pumps: Mapping[str, PumpLevels] = field(default_factory=dict)
    unknown_from: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    """By drug, the second from which its doses are not all known, and why."""
    n2o: HeldSeries | None = None
    """End-tidal, in vol%."""

    def known_until_s(self, drug: str) -> float:
        return self.unknown_from[drug][0] if drug in self.unknown_from else math.inf
