"""The devices whose tables leave out units, names or the rate, and what is assumed for each."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from apenmon.formats.labels import has_words, words
from apenmon.formats.text.devices.brainflow import describe_brainflow
from apenmon.formats.text.devices.opensignals import describe_opensignals
from apenmon.formats.text.devices.vscapture_numbers import GE_HEADING, SHIFTING_HEADING
from apenmon.formats.text.devices.vscapture_waves import describe_wave
from apenmon.formats.text.layout.columns import Layout
from apenmon.formats.text.layout.preamble import Metadata, preamble_text, read_preamble


@dataclass(frozen=True)
class Device:
    """Patterns match lower-case words, as `labels.words` gives them: "Fp1" is "fp 1"."""

    name: str
    signals: str
    """The headings of the columns that are in `unit`."""
    unit: str = "µV"
    title: str = ""
    """It is known by this above the table,"""
    header: str = ""
    """or by this in its headings, joined by commas."""
    labels: Callable[[Layout], list[str]] | None = None
    """For a table that has no header."""
    rate: float | None = None
    holds_eeg: bool = False
    samples_in_a_row: bool = False
    """The `signals` are numbered, and are successive samples of one channel."""
    fills_every_cell: bool = False
    advice_if_slow: str = Metadata.advice_if_slow


def _old_openbci_labels(layout: Layout) -> list[str]:
    stated = re.search(r"number of channels\D{1,5}(\d{1,3})", preamble_text(layout), re.IGNORECASE)
    numbers = sum(column.content == "number" for column in layout.columns)
    count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n < numbers), default=1)
    names = ["Sample Index", *(f"EXG Channel {number}" for number in range(count))]
    return names + [f"Accel Channel {number}" for number in range(3)]


DEVICES = (
    Device(
        "OpenBCI",
        r"^e[xe]g channel \d+$",
        title=r"open ?bci",
        holds_eeg=True,
        labels=_old_openbci_labels,
    ),
    Device(
        "Muse",
        r"^(raw )?(tp|af) \d+$",
        header=r"^(?!.*\b[cf]z\b)(?=.*tp 9)(?=.*af 7)(?=.*af 8)(?=.*tp 10)",
        advice_if_slow='In Mind Monitor, set Recording Interval to "Constant".',
    ),
    Device(
        "Unicorn",
        r"^(eeg \d|[a-z]{1,2}z|[a-z]{1,2} \d)$",
        title=r"unicorn\w*|device un \d+",
        header=r"eeg 8,accelerometer x.*battery level,counter",
        rate=250,
    ),
    Device(
        "BIS",
        r"^ch \d+$",
        header=r"^(?=(.*,)?ch(,|$))(?=(.*,)?time(,|$))(?=(.*,)?ch 7(,|$))",
        rate=128,
        holds_eeg=True,
        samples_in_a_row=True,
    ),
    Device("VSCapture", r"^aa (et|fi)$", "vol%", header=GE_HEADING),
    Device("VSCapture", r"pct$", "vol%", header=SHIFTING_HEADING, fills_every_cell=True),
)


def describe_table(file_name: str, layout: Layout) -> tuple[Layout, Metadata]:
    """The layout, completed from the lines above it and then from what its device writes."""
    if described := describe_opensignals(layout) or describe_wave(file_name, layout):
        return described
    layout, metadata = read_preamble(layout)
    title = preamble_text(layout)
    header = ",".join(words(column.label) for column in layout.columns)
    for device in DEVICES:
        is_titled = device.title and has_words(device.title, title)
        if is_titled or (device.header and re.search(device.header, header)):
            return _apply(device, layout, metadata)
    if described := describe_brainflow(layout):
        return described[0], replace(described[1], rate=metadata.rate)
    return layout, metadata


def _apply(device: Device, layout: Layout, metadata: Metadata) -> tuple[Layout, Metadata]:
    if device.labels and not layout.header:
        layout = layout.with_labels(device.labels(layout))
    columns = list(layout.columns)
    signals = [at for at, one in enumerate(columns) if has_words(device.signals, one.label)]
    notes = []
    if bare := [at for at in signals if not columns[at].unit]:
        notes.append(f"The unit is taken to be {device.unit}, as {device.name} exports have it.")
    for index in bare:
        columns[index] = replace(columns[index], unit=device.unit)
    if device.samples_in_a_row and signals:
        signals.sort(key=lambda at: int(words(columns[at].label).split()[-1]))
        columns[signals[0]] = replace(columns[signals[0]], label="EEG")
        layout = replace(layout, packed=tuple(signals))
        notes.append(f"Each row is taken as {len(signals)} samples of one channel.")
    metadata = replace(
        metadata,
        usual_rate=device.rate,
        kind="eeg" if device.holds_eeg else metadata.kind,
        notes=tuple(notes),
        advice_if_slow=device.advice_if_slow,
    )
    layout = replace(layout, columns=tuple(columns), fills_every_cell=device.fills_every_cell)
    return layout, metadata
