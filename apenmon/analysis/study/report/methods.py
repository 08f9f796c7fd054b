"""The text and the settings for a paper's methods section."""

import json
from collections import Counter

from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.protocol import EFFECT_SITE
from apenmon.core.version import __version__
from apenmon.pharma.agents import AGENTS

_RULES = {
    "max": "the r from 0.01 to 1.00 SD that gave the highest ApEn",
    "parabola": "the r that gave the highest ApEn, refined by a parabola",
}


def describe_methods(cohort: Cohort) -> list[str]:
    paragraphs = [_signal(cohort), _smoothing(cohort)]
    if cohort.agents:
        paragraphs.append(_model(cohort))
    if cohort.targets:
        paragraphs.append(_statistics(cohort))
    return paragraphs


def settings_as_toml(cohort: Cohort) -> str:
    """A config that repeats the study."""
    table = cohort.protocol.settings.model_dump(exclude_none=True)
    own = "eeg" if cohort.cases[0].kind == "eeg" else "heart"
    lines = [
        f"{key} = {_toml(table[key])}" for key in ("format_version", "measures") if key in table
    ]
    for name in ("input", own, "gas"):
        lines += ["", f"[{name}]", *(f"{key} = {_toml(item)}" for key, item in table[name].items())]
    return "\n".join(lines)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _signal(cohort: Cohort) -> str:
    settings, kind = cohort.protocol.settings, cohort.cases[0].kind
    eeg, heart, section = settings.eeg, settings.heart, settings.section_for(kind)
    if kind == "eeg":
        mains = {"both": ", with 50 and 60 Hz mains removed", "off": ""}.get(
            str(eeg.mains_hz), f", with {eeg.mains_hz} Hz mains removed"
        )
        signal = (
            f"The EEG was filtered causally from {eeg.low_hz:g} to {eeg.high_hz:g} Hz{mains}, and "
            f"brought to {eeg.rate_hz:g} Hz. Epochs of {eeg.epoch} samples "
            f"({eeg.epoch_s:g} s) were taken every {eeg.hop / eeg.rate_hz:g} s."
        )
    else:
        series, unit = "RR intervals", "beats"
        if heart.series == "rate":
            series, unit = f"instantaneous heart rate at {heart.rate_hz:g} Hz", "samples"
        signal = (
            f"Epochs of {heart.epoch} {unit} of the {series} were taken with a hop of {heart.hop}, "
            f"{'without' if heart.clean else 'including'} the beats that were not normal."
        )
    if section.tolerance is not None:
        r = f"an absolute tolerance of {section.tolerance:g}"
    elif isinstance(section.r, str):
        r = _RULES.get(section.r, f"the r of the rule {section.r}")
    else:
        r = f"r = {section.r:g} SD"
    m = "m chosen by false nearest neighbours" if section.m == "auto" else f"m = {section.m}"
    return (
        f"The recordings were analysed with apenmon {__version__}. {signal} Approximate entropy "
        f"(ApEn, {section.definition.capitalize()}'s definition) was computed with {m}, at {r}"
        f"{'' if r == 'r = 0.2 SD' else ', and at r = 0.2 SD'}."
    )


def _smoothing(cohort: Cohort) -> str:
    settings, is_eeg = cohort.protocol.settings, cohort.cases[0].kind == "eeg"
    counts = sum((Counter(case.left_out) for case in cohort.cases), Counter[str]())
    epochs = sum(case.epochs for case in cohort.cases)
    causes = ", ".join(
        f"{name} {100 * count / epochs:.1f} %" for name, count in counts.most_common()
    )
    window_s = settings.section_for(cohort.cases[0].kind).trend_s
    placing = "centred" if is_eeg and settings.eeg.trend_centred else "trailing"
    smoothing = f"smoothed by a {placing} mean over {window_s:g} s of the remaining epochs"
    if is_eeg and settings.eeg.compensate:
        trend = "The trend alone was also compensated for burst suppression."
    else:
        trend = "The trend is that ApEn" + ", not compensated for suppression." * is_eeg
    return (
        f"Of {epochs:,} epochs, {100 * counts.total() / epochs:.1f} % were left out"
        f"{f' ({causes})' if causes else ''}. Each computed indicator was "
        f"{smoothing if window_s else 'left unsmoothed'}. {trend.rstrip('.')}. All indicators "
        "were judged only where the trend was shown."
    )


def _model(cohort: Cohort) -> str:
    ke0 = cohort.protocol.settings.gas.ke0
    usual = ", ".join(f"{ke0 or AGENTS[agent].ke0:g}/min for {agent}" for agent in cohort.agents)
    sources = {
        "fitted": "fitted",
        "awake": "fixed at the patient's awake mean",
        "given": "fixed at a given value",
    }
    used = {one.baseline_source for pooled in cohort.pooled for one in pooled.responses}
    suppression = " Values that included burst suppression were left out of the fits, not of PK."
    return (
        "The effect site followed dCe/dt = ke0 (Cet − Ce), and the effect E = E0 (1 − Ce^γ / "
        "(C50^γ + Ce^γ)). Both were fitted together by least squares for each patient and "
        "indicator, with each value dated at the middle of the signal behind it. E0 was "
        f"{' or '.join(text for source, text in sources.items() if source in used)}. A fit was "
        "reported only if each 95 % interval, allowing for correlated residuals, lay within a "
        f"factor of 2 of its estimate; otherwise Ce was computed with ke0 = {usual}. The pooled "
        "fit gave one set of parameters to all the patients."
        f"{suppression if cohort.fits_leave_out_suppression else ''}"
    )


def _statistics(cohort: Cohort) -> str:
    directions = " and ".join(
        f"to {cohort.expected(against)} as "
        f"{'the effect-site concentration' if against == EFFECT_SITE else against} rose"
        for against in cohort.targets
    )
    return (
        "Prediction probability (PK; Smith, Dutton and Smith, 1996) was computed for each patient, "
        f"with the indicators expected {directions}. Indicators were compared by two-sided "
        "Wilcoxon signed-rank tests on the patients' PK values, with Holm's correction over all "
        "pairs."
    )
