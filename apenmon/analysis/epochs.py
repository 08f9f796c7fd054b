"""Runs the pipeline over a case, and keeps its numbers as columns."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import nan

import numpy as np
from numpy.typing import NDArray

from apenmon.case.case import Case
from apenmon.core.messages import Message
from apenmon.core.streams import USABLE_QUALITIES, Floats
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.gas import GasLevel
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.pipeline.settings import Settings


@dataclass(frozen=True, eq=False)
class Epochs:
    """The readings of one channel, in order."""

    time_s: Floats
    length_s: Floats
    quality: NDArray[np.str_]
    columns: dict[str, Floats] = field(repr=False)
    gas_time_s: Floats
    end_tidal: Floats
    gas_origin: NDArray[np.str_]
    """As in `GasLevel`."""
    notices: list[str]
    drugs: DrugCourse = field(default_factory=DrugCourse)

    @property
    def usable(self) -> NDArray[np.bool_]:
        return np.isin(self.quality, USABLE_QUALITIES)


def numbers_of(reading: Reading) -> dict[str, float]:
    return {name: getattr(reading, name) for name in COLUMNS} | dict(reading.extras)


def collect_epochs(
    case: Case,
    measure: Callable[[Reading], Mapping[str, float]],
    outputs: Iterable[Output] | None = None,
) -> Epochs:
    """Apply `measure` to each reading of the first lead, as columns. A missing key is NaN.

    `outputs` are the case's, for a caller that takes more from them on the way.
    """
    plan = case.signals[0]
    times: list[float] = []
    lengths, qualities, gas, notices = [], [], [], []
    found: dict[str, dict[int, float]] = defaultdict(dict)
    origins = []
    drugs = DrugCourse()
    for output in case.outputs() if outputs is None else outputs:
        if isinstance(output, GasLevel):
            gas.append((output.time_s, output.et))
            origins.append(output.origin)
        elif isinstance(output, DrugCourse):
            drugs = output
        elif isinstance(output, Message):
            notices.append(str(output))
        elif isinstance(output, Reading) and output.channel == plan.leads[0].label:
            for name, value in measure(output).items():
                found[name][len(times)] = value
            times.append(output.time_s)
            lengths.append(_length_s(output, case.settings))
            qualities.append(output.quality)

    columns = {name: np.full(len(times), nan) for name in found}
    for name, values in found.items():
        columns[name][list(values)] = list(values.values())
    gas_time_s, end_tidal = np.array(gas, dtype=np.float64).reshape(-1, 2).T
    return Epochs(
        time_s=np.maximum.accumulate(np.array(times, dtype=np.float64)),
        length_s=np.array(lengths, dtype=np.float64),
        quality=np.array(qualities, dtype=np.str_),
        columns=columns,
        gas_time_s=np.maximum.accumulate(gas_time_s),
        end_tidal=end_tidal,
        gas_origin=np.array(origins, dtype=np.str_),
        notices=list(dict.fromkeys(notices)),
        drugs=drugs,
    )


def _length_s(reading: Reading, settings: Settings) -> float:
    if length_s := settings.section_for(reading.kind).epoch_s:
        return length_s
    return nan if reading.epoch is None else float(reading.epoch.sum()) / 1000
