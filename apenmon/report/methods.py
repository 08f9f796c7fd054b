"""What every report's methods section says of the signal, and its settings as a config."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import tomli_w

from apenmon.core.streams import Kind
from apenmon.core.version import describe_version
from apenmon.pipeline.settings import Settings
from apenmon.report.model import Block, Code, Folded, Heading, Paragraph

_RULES = {
    "max": "the r from 0.01 to 1.00 SD that gave the highest ApEn",
    "parabola": "the r that gave the highest ApEn, refined by a parabola",
}


def methods_section(
    paragraphs: Iterable[str],
    design: str,
    tables: Sequence[Path],
    settings: Settings,
    kind: Kind,
    *,
    omit: Collection[str] = (),
) -> Iterator[Block]:
    """Yield the methods of a study or a comparison. `design` cites the paper that it follows."""
    yield Heading("Methods", anchor="methods")
    yield from map(Paragraph, paragraphs)
    names = ", ".join(path.name for path in tables)
    yield Paragraph(
        f"The design follows {design}. The tables are beside this page: {names}.", "note"
    )
    yield Folded("All settings, as a config file", [Code(settings_as_toml(settings, kind, omit))])


def settings_as_toml(settings: Settings, kind: Kind, omit: Collection[str] = ()) -> str:
    """Return a config that repeats the analysis, without the signal's keys in `omit`."""
    own = "eeg" if kind == "eeg" else "heart"
    whole = {"format_version", "measures", "input", own, "gas"}
    table = settings.model_dump(include=whole, exclude_none=True)
    table[own] = {key: value for key, value in table[own].items() if key not in omit}
    # Spelt out, these defaults would change the result: an age, or a model in place of a pump's.
    given = settings.model_dump(include={"patient", "drugs"}, exclude_none=True, exclude_unset=True)
    return tomli_w.dumps(table | {name: section for name, section in given.items() if section})


def describe_signal(
    settings: Settings, kind: Kind, *, several: bool = True, window: int | None = None
) -> str:
    """Return the paragraph on the filters, the epochs and ApEn."""
    eeg, heart, section = settings.eeg, settings.heart, settings.section_for(kind)
    if kind == "eeg":
        mains = {"both": ", with 50 and 60 Hz mains removed", "off": ""}.get(
            str(eeg.mains_hz), f", with {eeg.mains_hz} Hz mains removed"
        )
        epochs = (
            f"Epochs of {eeg.epoch} samples ({eeg.epoch_s:g} s) were taken every "
            f"{eeg.hop / eeg.rate_hz:g} s."
        )
        if eeg.whole_epoch:
            epochs = "Each recording, or its longest unbroken part, was one epoch."
        signal = (
            f"The EEG was filtered causally from {eeg.low_hz:g} to {eeg.high_hz:g} Hz{mains}, and "
            f"brought to {eeg.rate_hz:g} Hz. {epochs}"
        )
    else:
        series, unit = "RR intervals", "beats"
        if heart.series == "rate":
            series, unit = f"instantaneous heart rate at {heart.rate_hz:g} Hz", "samples"
        epochs = (
            f"Epochs of {heart.epoch} {unit} of the {series} were taken with a hop of {heart.hop}"
        )
        if heart.whole_epoch:
            epochs = f"The {series} of each recording made one epoch"
        if window:
            epochs = f"The {series} of each recording were read in windows of {window} {unit}"
        signal = (
            f"{epochs}, {'without' if heart.clean else 'including'} the beats that were not normal."
        )
    if section.tolerance is not None:
        r = f"an absolute tolerance of {section.tolerance:g}"
    elif isinstance(section.r, str):
        r = _RULES.get(section.r, f"the r of the rule {section.r}")
    else:
        r = f"r = {section.r:g} SD"
    m = "m chosen by false nearest neighbours" if section.m == "auto" else f"m = {section.m}"
    if section.delay > 1:
        m += f" and an embedding delay of {section.delay}"
    subject = "The recordings were" if several else "The recording was"
    return (
        f"{subject} analysed with apenmon {describe_version()}. {signal} Approximate entropy "
        f"(ApEn, {section.definition.capitalize()}'s definition) was computed with {m}, at {r}"
        f"{'' if r == 'r = 0.2 SD' else ', and at r = 0.2 SD'}."
    )
