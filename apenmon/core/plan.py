"""What is monitored: which columns of which streams, and as what."""

from dataclasses import dataclass

import numpy as np

from apenmon.core.messages import Text
from apenmon.core.streams import Channel, Floats, Kind


@dataclass(frozen=True)
class Lead:
    """A monitored signal: one column, or the difference of two."""

    label: str
    column: int
    reference: int | None = None
    reference_scale: float = 1.0
    """Brings the reference to the unit of `column`."""


@dataclass(frozen=True)
class SignalPlan:
    """The leads of one kind in one stream. A lead's columns are indices into `channels`."""

    key: str
    """Names the stream in the events that reach the pipeline."""
    kind: Kind
    rate: float
    """The input's sampling rate in Hz; 0 for RR intervals."""
    columns: tuple[int, ...]
    """The indices of `channels` in the stream."""
    channels: tuple[Channel, ...]
    """With `--unit` applied."""
    leads: tuple[Lead, ...]
    exact_times: bool = False
    problem: Text = ""
    """Why the stream cannot be trusted, so that every reading is blank."""

    def unit_of(self, lead: Lead) -> str | None:
        return self.channels[lead.column].unit

    def derive_leads(self, samples: Floats) -> Floats:
        """Turn one column for each channel into one column for each lead."""
        derived = samples[:, [lead.column for lead in self.leads]]
        with np.errstate(invalid="ignore", over="ignore"):
            for index, lead in enumerate(self.leads):
                if lead.reference is not None:
                    derived[:, index] -= lead.reference_scale * samples[:, lead.reference]
        return derived


@dataclass(frozen=True)
class GasPlan:
    """The column that holds end-tidal concentration, and how to read it."""

    key: str
    column: int
    label: str
    agent: str | None
    """As the source names it. Otherwise it is the case's agent, which may not be known."""
    unit: str
    """"vol%", "kPa" or "MAC"."""
    rate: float = 0.0
    n2o: tuple[int, float] | None = None
    """The column of end-tidal N2O in the same stream, and the vol% in one of its units."""
    others: tuple["GasPlan", ...] = ()
    """The columns of further agents, which may be outside `AGENTS`, or N2O beside a MAC."""
    is_hint: bool = False
    """Like an inspired value, it only tells when a column that names no agent holds this one."""

    @property
    def parts(self) -> tuple["GasPlan", ...]:
        """One plan for each agent's column."""
        return (self, *self.others)
