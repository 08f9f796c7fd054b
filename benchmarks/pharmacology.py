"""How well the dose-response fit recovers SIMULATED truth, and how the time of PK grows."""

import time
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

from apenmon import effect_site, fit_dose_response, prediction_probability
from apenmon.analysis.study.patient import study_case
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.simulator.case import simulate_case, simulated_course
from benchmarks._common import machine, table

_MODEL_CASES = 200
_EEG_CASES = 12
_NOISE = 0.05


def model_errors() -> np.ndarray:
    """The model itself with white noise, an epoch every 8.192 s of the simulator's gas."""
    random = np.random.default_rng(0)
    errors = []
    for seed in range(_MODEL_CASES):
        gas = simulated_course(seed).end_tidal
        time_s = np.arange(0, len(gas), 8.192)
        end_tidal = gas[time_s.astype(int)]
        ke0, c50, gamma, e0 = truth = random.uniform([0.2, 4, 1.5, 1.1], [1.2, 9, 5, 1.7])
        effect = e0 / (1 + (effect_site(time_s, end_tidal, ke0) / c50) ** gamma)
        fit = fit_dose_response(time_s, end_tidal, random.normal(effect, _NOISE))
        errors.append(np.divide([fit.ke0, fit.c50, fit.gamma, fit.e0], truth) - 1)
    return np.array(errors)


def eeg_errors() -> tuple[dict[str, list[float]], float]:
    """The ke0 found in simulated EEG, and the weakest Spearman of the trend with Ce."""
    settings = load_settings(None, {"measures": [], "eeg": {"hop": 625}})
    errors: dict[str, list[float]] = {"trend": [], "apen_fixed": []}
    weakest = -1.0
    for seed in range(_EEG_CASES):
        course, recording = simulated_course(seed), simulate_case(seed)
        subject = Subject(Path(recording.name))
        case = study_case(plan_case(recording, settings), subject, Protocol(settings))
        for name, found in errors.items():
            response = case.indicators[name].response
            assert response is not None
            found.append(response.fit.ke0 / course.patient.ke0 - 1)
        trend, ce = (
            case.indicators["trend"].values,
            course.effect_site[case.readings.time_s.astype(int)],
        )
        for minutes in range(10, 49):
            shown = (case.readings.time_s <= 60 * minutes) & np.isfinite(trend)
            weakest = max(weakest, spearmanr(trend[shown], ce[shown]).statistic)
    return errors, weakest


def pk_seconds(count: int) -> float:
    indicator, reference = np.random.default_rng(0).normal(size=(2, count))
    times = []
    for _ in range(7):
        start = time.perf_counter()
        prediction_probability(indicator, reference)
        times.append(time.perf_counter() - start)
    return min(times)


def _row(source: str, name: str, errors: np.ndarray) -> list[str]:
    sizes = 100 * np.abs(errors[np.isfinite(errors)])
    within = f"{(sizes <= 10).sum()} of {len(errors)}"
    return [source, name, f"{np.median(sizes):.1f} %", f"{sizes.max():.1f} %", within]


def main() -> None:
    names = ("ke0", "C50", "γ", "E0")
    rows = [
        _row(f"The model, with noise of SD {_NOISE:g}", name, errors)
        for name, errors in zip(names, model_errors().T, strict=True)
    ]
    found, weakest = eeg_errors()
    rows += [_row(f"EEG, `{name}`", "ke0", np.array(errors)) for name, errors in found.items()]
    print(machine(), end="\n\n")
    print(table(["SIMULATED data", "parameter", "median error", "worst", "within 10 %"], rows))
    print(f"\nWeakest Spearman of the trend with Ce, over any first 10 min or more: {weakest:.2f}")
    small, large = pk_seconds(10_000), pk_seconds(100_000)
    print(f"PK and its SE: {large:.3f} s for 100,000 points, {large / small:.0f} times 10,000.")


if __name__ == "__main__":
    main()
