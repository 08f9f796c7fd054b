"""The methods paragraph of one case."""

from apenmon.analysis.case_report.readings import CaseReadings
from apenmon.analysis.report.methods import describe_signal
from apenmon.pharma.agents import AGENTS
from apenmon.planning.case import Case


def describe_methods(case: Case, readings: CaseReadings) -> str:
    kind, eeg = case.signals[0].kind, case.settings.eeg
    window_s = case.settings.section_for(kind).trend_s
    smoothed = f"a trailing mean over {window_s:g} s of" if window_s else "that of"
    compensated = ", compensated for suppression" * (kind == "eeg" and eeg.compensate)
    coarse = " and the coarse ones that rounding does not bias" * (
        "coarse" in readings.epochs.quality.tolist()
    )
    sentences = [
        describe_signal(case.settings, kind, several=False),
        f"The trend is {smoothed} the usable epochs{coarse}{compensated}.",
    ]
    if readings.has("bsr"):
        sentences.append(
            f"Suppression is EEG within ±{eeg.suppression_uv:g} µV for {eeg.suppression_s:g} s or "
            f"more. Its ratio (BSR) is over {eeg.bsr_window_s:g} s, and the time in suppression is "
            "the ratio's integral."
        )
    if readings.has("depth_index"):
        sentences.append(
            "The depth index, from 0 to 100, is apenmon's own. It is not BIS, and has no clinical "
            "validation."
        )
    if readings.has("ce"):
        ke0 = case.settings.gas.ke0 or AGENTS[readings.epochs.drugs.agent].ke0
        sentences.append(f"In the time course, the agent's effect site has a ke0 of {ke0:g}/min.")
    return " ".join(sentences)
