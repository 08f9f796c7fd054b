"""What every report's methods section says of the signal, and its settings as a config."""

import json

from apenmon.core.streams import Kind
from apenmon.core.version import __version__
from apenmon.pipeline.settings import Settings

_RULES = {
    "max": "the r from 0.01 to 1.00 SD that gave the highest ApEn",
    "parabola": "the r that gave the highest ApEn, refined by a parabola",
}


def settings_as_toml(settings: Settings, kind: Kind) -> str:
    """A config that repeats the analysis."""
    table = settings.model_dump(exclude_none=True)
    own = "eeg" if kind == "eeg" else "heart"
    # Spelt out, these defaults would change the result: an age, or a model in place of a pump's.
    given = settings.model_dump(exclude_none=True, exclude_unset=True)
    named = {name: given[name] for name in ("patient", "drugs") if given.get(name)}
    table |= named
    lines = [
        f"{key} = {_toml(table[key])}" for key in ("format_version", "measures") if key in table
    ]
    for name in ("input", own, "gas", *named):
        lines += ["", f"[{name}]", *(f"{key} = {_toml(item)}" for key, item in table[name].items())]
    return "\n".join(lines)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def describe_signal(settings: Settings, kind: Kind, *, several: bool = True) -> str:
    """The paragraph on filters, epochs and ApEn."""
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
        f"{subject} analysed with apenmon {__version__}. {signal} Approximate entropy "
        f"(ApEn, {section.definition.capitalize()}'s definition) was computed with {m}, at {r}"
        f"{'' if r == 'r = 0.2 SD' else ', and at r = 0.2 SD'}."
    )
