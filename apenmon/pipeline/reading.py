"""A reading, and the one declaration of each of its columns.

The CSV, the LSL outlet, the recording, the terminal, the window's tiles, summaries, reports,
`study`, `compare` and docs/formats/readings.md all follow from the fields of `Reading`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from math import isnan, nan
from operator import attrgetter
from typing import Any, Literal, NamedTuple, TypeVar, dataclass_transform, get_args

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Floats, Kind, Quality
from apenmon.eeg.depth_index import Terms

_Class = TypeVar("_Class")
Subject = Literal["entropy", "eeg", "heart", "drug"]
SURGICAL_BAND = (40.0, 60.0)
"""Of `depth_index`."""
SPECTRUM_TOP_DB, SPECTRUM_RANGE_DB = 25, 45
"""The colour scale of a spectrogram in µV²/Hz."""
EMG_RANGE_UV = (0.5, 16.0)
"""`emg_uv` from relaxed to tense, for a bar on a logarithmic scale."""


class Span(NamedTuple):
    """A stretch of EEG to mark, on the time axis of the trace."""

    start_s: float
    end_s: float
    kind: Literal["blink", "suppression"]


@dataclass(frozen=True)
class ReadingColumn:
    """What a number means, and how it is shown."""

    label: str
    meaning: str
    subject: Subject
    unit: str = ""
    """As LSL and XDF state it; empty for a pure number."""
    decimals: int = 2
    terminal: str = ""
    """Its format in the terminal's line; empty to leave it out."""
    tile: bool = True
    """Whether the window gives it a tile."""
    why_blank: str = ""
    """What its tile says when it alone is blank."""
    indicator: bool = False
    """Whether `study` ranks it as an indicator of drug effect, and `compare` compares it."""
    summary: bool = True
    """Whether the summary of a range gives it."""
    heading: str | None = None
    """Its heading in the report's narrow table: by default its label; empty to leave it out."""
    minor: int = 0
    """Its turn to go when that table is too wide, from 1; 0 to stay."""
    of_one_epoch: bool = True
    """Whether it counts only where its epoch is usable. Any other is blank when it is unsure."""
    scale: Literal["selected r", "fixed r", "epoch"] | None = None
    """What sets its scale, so that it is not summarised across a change of that."""

    def applies_to(self, kind: Kind) -> bool:
        return self.subject != "eeg" or kind == "eeg"


def _column(*arguments: Any, **options: Any) -> Any:
    return field(default=nan, metadata={"column": ReadingColumn(*arguments, **options)})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def _frozen_for_mypy(cls: type[_Class]) -> type[_Class]:
    """Make a dataclass that mypy keeps frozen. Python's own guard makes it five times as slow."""
    return dataclass(slots=True, eq=False)(cls)


@_frozen_for_mypy
class Reading:
    """One epoch of one channel. An undefined number is NaN. A new column goes after the last."""

    time_s: float
    """The end of the epoch, in seconds from the start of the recording."""
    channel: str
    kind: Kind
    quality: Quality
    apen: float = _column(
        "Latest epoch", "ApEn at the selected r. Exact, never adjusted",
        "entropy", terminal="ApEn {:.3f}", indicator=True, heading="", scale="selected r",
    )  # fmt: skip
    r: float = _column(
        "r", "The selected r, as a fraction of the epoch's SD",
        "entropy", "SD", terminal="r {:.2f}", heading="", scale="selected r",
    )  # fmt: skip
    apen_fixed: float = _column(
        "ApEn at r = 0.2", "ApEn at r = 0.2 SD, for comparison with the literature",
        "entropy", indicator=True, heading="ApEn\nr = 0.2", minor=1, scale="fixed r",
    )  # fmt: skip
    trend: float = _column(
        "Trend", "`apen` of the usable epochs, compensated for suppression and smoothed",
        "entropy", terminal="trend {:.2f}", tile=False, indicator=True,
        heading="ApEn\ntrend", of_one_epoch=False, scale="selected r",
    )  # fmt: skip
    sef95: float = _column(
        "SEF95", "The frequency below which 95 % of the EEG's power lies",
        "eeg", "Hz", 1, terminal="SEF95 {:.1f} Hz", indicator=True, minor=3,
    )  # fmt: skip
    median_hz: float = _column(
        "Median frequency", "The frequency below which half of the EEG's power lies",
        "eeg", "Hz", 1, tile=False, indicator=True, heading="",
    )  # fmt: skip
    bsr: float = _column(
        "Suppression ratio", "The burst-suppression ratio. Blank when it cannot be judged",
        "eeg", "%", 0, terminal="BSR {:.0f} %", why_blank="unit not known",
        heading="BSR", of_one_epoch=False,
    )  # fmt: skip
    heart_rate: float = _column(
        "Heart rate", "Beats a minute", "heart", "1/min", 0, terminal="HR {:.0f}/min",
        heading="", of_one_epoch=False,
    )  # fmt: skip
    et: float = _column(
        "End-tidal", "The end-tidal concentration of the volatile agent named in `agent`",
        "drug", "vol%", 1, terminal="Et {:.2f} %", heading="Et", minor=4, of_one_epoch=False,
    )  # fmt: skip
    ce: float = _column(
        "Effect site", "The modelled effect-site concentration of that agent alone",
        "drug", "vol%", 1, terminal="Ce {:.2f} %", tile=False, heading="", of_one_epoch=False,
    )  # fmt: skip
    depth_index: float = _column(
        "Depth index", "0 to 100: about 90 awake, 40 to 60 in surgery, 0 isoelectric. Not BIS",
        "eeg", "", 0, terminal="index {:.0f}", tile=False, indicator=True,
        heading="Index", of_one_epoch=False,
    )  # fmt: skip
    apen_fast: float = _column(
        "ApEn above 8 Hz", "ApEn of the EEG at 8-47 Hz, with m = 2 and r = 0.2 SD",
        "eeg", tile=False, summary=False,
    )  # fmt: skip
    emg_uv: float = _column(
        "Muscle", "The RMS at 30-47 Hz, where muscle activity shows",
        "eeg", "µV", 1, tile=False, heading="", of_one_epoch=False,
        why_blank="needs a known unit, and EEG up to 39 Hz",
    )  # fmt: skip
    missing_percent: float = _column(
        "Signal lost", "The share of the epoch's EEG samples or RR intervals lost in short holes",
        "entropy", "%", 1, tile=False, summary=False,
    )  # fmt: skip
    propofol_ce: float = _column(
        "Propofol Ce", "The effect-site concentration of propofol. Modelled, not for dosing",
        "drug", "µg/ml", 2, terminal="propofol {:.2f} µg/ml", tile=False,
        heading="Propofol", of_one_epoch=False,
    )  # fmt: skip
    remifentanil_ce: float = _column(
        "Remifentanil Ce", "That of remifentanil. Modelled, not for dosing",
        "drug", "ng/ml", 2, terminal="remifentanil {:.2f} ng/ml", tile=False,
        heading="Remi.", of_one_epoch=False,
    )  # fmt: skip
    mac: float = _column(
        "MAC", "End-tidal MAC at the patient's age, summed over the agents and any known N2O",
        "drug", "MAC", 2, tile=False, minor=2, of_one_epoch=False,
    )  # fmt: skip
    agent: str = ""
    """Whose `et` and `ce` these are: the agent with the largest share of MAC, if it is known."""
    reason: Message = NO_REASON
    """In a few plain words, why the quality is not `ok` or the trend is blank."""
    index_reason: Message = NO_REASON
    """Why `depth_index` is blank in an EEG reading."""
    index_note: Message = NO_REASON
    """What a shown `depth_index` rests on, if not the usual: blinks, muscle and so on."""
    index_caution: Message = NO_REASON
    """What the record knows that makes a shown `depth_index` less sure, such as ketamine."""
    withheld_index: float = nan
    """What `depth_index` would be if it fitted this patient, kept in case the record is mended."""
    index_terms: Terms | None = None
    """What `depth_index` was computed from."""
    signal_quality: float = nan
    """The share of the recent epochs that `depth_index` could use, in %."""
    spans: tuple[Span, ...] = ()
    """The blinks and suppression in the epoch. Only when details are asked for."""
    m: int = 0
    extras: Mapping[str, float] = field(default_factory=dict)
    """The plugins' measures, by column name."""
    recorded: Mapping[str, float] = field(default_factory=dict)
    """Other monitors' numbers that the source has, by their names in `recorded.RECORDED`."""
    epoch: Floats | None = None
    """The samples behind `apen`, read-only. Sinks keep only the latest, to bound memory."""
    spectrum: Floats | None = None
    """EEG power density in unit²/Hz at 0, 0.5, 1 … Hz. Only when details are asked for."""

    def replace(self, **changes: Any) -> "Reading":
        """Like `dataclasses.replace`, in a fifth of the time."""
        copy = Reading(*_all_fields(self))
        for name, value in changes.items():
            setattr(copy, name, value)
        return copy

    @property
    def index_before_check(self) -> float:
        return self.withheld_index if isnan(self.depth_index) else self.depth_index

    @property
    def has_index(self) -> bool:
        """Whether its channel and settings allow a depth index, even if it is blank now."""
        return not isnan(self.signal_quality)


_all_fields = attrgetter(*(one.name for one in fields(Reading)))
COLUMNS: dict[str, ReadingColumn] = {
    one.name: one.metadata["column"] for one in fields(Reading) if one.metadata
}
"""The columns of numbers, by name, in the order of the CSV."""
INDICATORS = tuple(dict.fromkeys(["trend", *(key for key in COLUMNS if COLUMNS[key].indicator)]))
"""The trend comes first."""
_BY_SUBJECT = sorted(COLUMNS, key=lambda key: get_args(Subject).index(COLUMNS[key].subject))
SUMMARY_COLUMNS = tuple(
    dict.fromkeys(["depth_index", "trend", *(key for key in _BY_SUBJECT if COLUMNS[key].summary)])
)
"""The columns in the summary of a range, in the order in which they are shown."""


def columns_in(*results: NamedTuple) -> dict[str, Any]:
    """Collect each field of the stages' results that has the name of a column."""
    return {name: result[at] for result in results for at, name in _columns_of(type(result))}


@cache
def _columns_of(kind: type[NamedTuple]) -> list[tuple[int, str]]:
    return [(at, name) for at, name in enumerate(kind._fields) if name in COLUMNS]
