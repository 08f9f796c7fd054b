"""VSCapture's waves, as its source code lays them out: a file for each, with no header.

`wave_of` and `Wave.parse` take single lines, so they serve a file that is still growing too.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from apenmon.formats.text.cells.lines import without_padding
from apenmon.formats.text.cells.numbers import parse_number
from apenmon.formats.text.cells.timestamps import is_timestamp
from apenmon.formats.text.devices.source import Source
from apenmon.formats.text.layout.columns import UNUSED, Layout
from apenmon.formats.text.layout.preamble import Metadata


@dataclass(frozen=True)
class Wave:
    monitor: str
    name: str
    """A pattern for what stands before WaveExport.csv. Its group ends the label."""
    label: str
    before: tuple[str, ...]
    """The columns before the value. All the samples of a packet share one `Time`."""
    unit: str | None
    rate: float | None = None
    """In Hz, or None where it depends on the monitor's settings."""
    scale: float = 1.0
    """The value times this is in `unit`."""
    is_whole: bool | None = None
    """Whether the values are whole numbers. Where they are otherwise, the unit is unknown."""

    def parse(self, line: str) -> tuple[str, float] | None:
        """The time as written, and the value in `unit` or NaN. None for a broken row."""
        *cells, rest = line.strip("\ufeff\r\n").split(",", len(self.before))
        # Every whole row ends in a comma. Another one in it is a decimal comma.
        if len(cells) < len(self.before) or not re.fullmatch(r"[^,:]+(,\d[\dE-]*)?,", rest):
            return None
        value = parse_number(rest[:-1].replace(",", "."), ".") * self.scale
        return cells[0], value if math.isfinite(value) else math.nan


_GE = ("Time",)
_BIS = ("Time", "Seconds of samples")
_PHILIPS = (("Time", "Ticks of 1/8 ms", "Computer's time"), ("Time", "Ticks of 1/8 ms"))
WAVES = (
    Wave("BIS", r"EEG([12])", "EEG", _BIS, "µV", 128, is_whole=False),
    Wave("GE", r"(?:DRI_WF_)?EEG(\d?)", "EEG", _GE, "µV", 100, scale=0.1, is_whole=True),
    Wave("GE", r"(?:DRI_WF_)?ENT(?:_100)?()", "EEG Entropy sensor", _GE, "µV", 100),
    Wave("GE", r"(?:DRI_WF_)?ECG(\d?)", "ECG", _GE, "mV", 300, scale=0.1),
    *(
        Wave("Philips", rf"NOM_{kind}_ELEC_POTL(\w*)", kind, before, unit, is_whole=False)
        for kind, unit in (("EEG", "µV"), ("ECG", "mV"))
        for before in _PHILIPS
    ),
)
_RENAMED = (
    "It is laid out like a wave from VSCapture, where only the name gives the signal and its unit. "
    "If it is one, end its name as before, such as in DRI_WF_EEG1WaveExport.csv. Until then the "
    "values are taken as written: GE's EEG is in steps of 0.1 µV, so --unit uV is wrong for it."
)


def wave_of(file_name: str, cells: Sequence[str]) -> Wave | None:
    """The EEG or ECG in a file, by its name and the cells of one row, with its full label."""
    cells = without_padding(list(cells), 0)
    if len(cells) < 2 or not is_timestamp(cells[0].lstrip("\ufeff")):
        return None
    for wave in WAVES:
        match = re.search(rf"(?<![a-z]){wave.name}WaveExport", file_name, re.IGNORECASE)
        extra = len(cells) - len(wave.before) - 1
        if match and extra in (0, 1) and (len(wave.before) < 3 or is_timestamp(cells[2])):
            return replace(wave, label=wave.label + match[1].replace("_", " "))
    return None


def rewrite_wave(source: Source) -> Source | None:
    """Values follow the computer's locale, so they may have a decimal comma."""
    wave = wave_of(source.name, source.first.partition("\n")[0].split(","))
    if wave is None:
        return None
    split_value = re.compile(rf"(?m)^((?:[^,\n]*,){{{len(wave.before)}}}-?\d+),(?=\d[\dE-]*,$)")

    def with_points(block: str) -> str:
        return split_value.sub(r"\1.", block)

    return source._replace(first=with_points(source.first), rest=map(with_points, source.rest))


def describe_wave(file_name: str, layout: Layout) -> tuple[Layout, Metadata] | None:
    cells = layout.first_rows[0]
    wave = None if layout.header else wave_of(file_name, cells)
    if wave is None:
        has_shape = 2 < len(cells) < 6 and is_timestamp(cells[0]) and not cells[-1]
        is_renamed = has_shape and not layout.header and "waveexport" not in file_name.lower()
        return (layout, Metadata(notes=(_RENAMED,))) if is_renamed and not layout.preamble else None
    if any(column.content for column in layout.columns[len(wave.before) + 1 :]):
        return None
    columns = list(layout.with_labels([*wave.before, wave.label]).columns)
    for index in range(1, len(wave.before)):
        columns[index] = replace(columns[index], label=UNUSED, content="text")
    signal = columns[len(wave.before)]
    note = f"Taken as VSCapture's wave from a {wave.monitor} monitor, by the file's name"
    if wave.is_whole and not signal.is_whole:
        note = f"The values are not as VSCapture scales a {wave.monitor} wave, so they have no unit"
    else:
        columns[len(wave.before)] = replace(
            signal, unit=wave.unit, scale=wave.scale, is_raw_if_whole=wave.is_whole is False
        )
        note += f", in {'' if wave.scale == 1 else f'steps of {wave.scale:g} '}{wave.unit}"
    metadata = Metadata(usual_rate=wave.rate, notes=(f"{note}.",))
    return replace(layout, columns=tuple(columns)), metadata
