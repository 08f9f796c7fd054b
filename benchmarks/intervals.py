"""How often the 95 % intervals cover SIMULATED truth, and the population fit's bias and time."""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.stats import norm

from apenmon import effect_site, fit_dose_response, fit_population, prediction_probability
from apenmon.drugs.dose_response import as_record, fit_exposures
from apenmon.stats.agreement import bland_altman, pooled_auc
from apenmon.stats.intervals import (
    NO_INTERVAL,
    Interval,
    mean_estimate,
    percent_between_groups,
    welch_difference,
)
from benchmarks._common import machine, table
from tests.drugs.cohorts import OMEGA, SIGMA, TYPICAL, clean_case, cohort, draw_parameters, noise
from tests.stats.endpoints import trials

_Trial = tuple[str, str, float, Interval]
"""The kind of estimate, its name, the truth and the interval."""
_SMOOTHED_OVER = 7
_PATIENTS = 14
_FLOOR = 0.4


def populations(count: int, errors: dict[str, list[np.ndarray]]) -> Iterator[_Trial]:
    """Also fills `errors`, which are relative to the patients' geometric means."""
    random, pooled_fits = np.random.default_rng(1), []
    for _ in range(count):
        patients, truth = cohort(random, _PATIENTS)
        fit = fit_population(patients)
        pooled_fits.append(fit_exposures([as_record(*one) for one in patients], vouched=True))
        for kind, one in (("Population fit", fit), ("Pooled fit", pooled_fits[-1])):
            found = [getattr(one, name) for name in TYPICAL]
            errors[kind].append(found / np.exp(np.log(truth).mean(axis=0)) - 1)
        for name, value in TYPICAL.items():
            yield "Typical value", name, value, fit.intervals.get(name, NO_INTERVAL)
            yield "Spread", name, OMEGA[name], fit.omega_intervals.get(name, NO_INTERVAL)
        yield "Residual SD", "", SIGMA, fit.intervals.get("sigma", NO_INTERVAL)
    for name in TYPICAL:
        usual = float(np.nanmedian([getattr(one, name) for one in pooled_fits]))
        for one in pooled_fits:
            yield (
                "Pooled fit, of its own biased value",
                name,
                usual,
                one.intervals.get(name, NO_INTERVAL),
            )


def single_patients(count: int) -> Iterator[_Trial]:
    random = np.random.default_rng(2)
    for number, truth in enumerate(draw_parameters(random, count)):
        floor = _FLOOR * (number % 2)
        time_s, end_tidal, clean = clean_case(random, truth, floor=floor)
        effect = clean + noise(random, len(clean), _SMOOTHED_OVER)
        fit = fit_dose_response(time_s, end_tidal, effect, floor=bool(floor))
        kind = "One patient, with a floor" if floor else "One patient"
        for name, value in zip([*TYPICAL, "floor"], [*truth, floor], strict=True):
            if name in fit.intervals:
                yield kind, name, value, fit.intervals[name]


def prediction(count: int) -> Iterator[_Trial]:
    """The truth is a patient's mean PK over repeats of the case."""
    random, repeats = np.random.default_rng(3), 50
    for truth in draw_parameters(random, max(1, count // repeats)):
        time_s, end_tidal, clean = clean_case(random, truth)
        ce = effect_site(time_s, end_tidal, truth[0])
        for sd in (0.05, 0.15, 0.3):
            noises = [noise(random, len(ce), _SMOOTHED_OVER, sd) for _ in range(repeats)]
            wandering = [noise(random, 700, 2 * _SMOOTHED_OVER, 0.4) for _ in range(repeats)]
            for kind, found in {
                "PK against the effect site": [
                    prediction_probability(one - clean, ce, fixed_reference=True) for one in noises
                ],
                "PK against a wandering reference": [
                    prediction_probability(one + noise(random, 700, _SMOOTHED_OVER, sd), one)
                    for one in wandering
                ],
            }.items():
                usual = float(np.mean([one.pk for one in found]))
                yield from ((kind, f"noise {sd:g}:", usual, one.interval) for one in found)


def across_patients(count: int) -> Iterator[_Trial]:
    random = np.random.default_rng(4)
    bias, between, within, shift = 3.0, 4.0, 6.0, 14.0
    total = float(np.hypot(between, within))

    def readings(most: int) -> np.ndarray:
        return random.normal(0, between) + noise(
            random, random.integers(most // 4, most), 11, within
        )

    for _ in range(count):
        found = bland_altman([bias + readings(1000) for _ in range(12)])
        yield "Bland-Altman", "bias", bias, found.bias[1:]
        yield "Bland-Altman", "lower limit", bias - 1.96 * total, found.lower_limit[1:]
        yield "Bland-Altman", "upper limit", bias + 1.96 * total, found.upper_limit[1:]
        cases = [readings(600) for _ in range(12)]
        auc = pooled_auc([(one[: len(one) // 5] + shift, one[len(one) // 5 :]) for one in cases])
        # One pair in 12 is of one patient, whose own level cancels; few enough to ignore.
        yield "AUC", "", float(norm.cdf(shift / total / np.sqrt(2))), auc[1:]
        first, second = random.normal(1.2, 0.1, 12), random.normal(1.08, 0.15, 9)
        changed = first * random.normal(0.9, 0.08, 12)
        yield "Within subjects", "difference", -0.12, mean_estimate(changed - first)[1:]
        yield "Within subjects", "percent", -10, mean_estimate(100 * (changed / first - 1))[1:]
        yield "Between groups", "difference", -0.12, welch_difference(first, second)[1:]
        yield "Between groups", "percent", -10, percent_between_groups(first, second)[1:]


def endpoints(count: int) -> Iterator[_Trial]:
    """An estimate of exactly 1 has no interval, and is no trial."""
    random = np.random.default_rng(6)
    for patients, noise_sd in product((8, 20), (2.0, 1.0, 0.6)):
        kind = f"Endpoints, {patients} patients, noise {noise_sd:g}"
        for name, truth, interval in trials(random, count, patients, noise_sd, 20_000):
            if np.isfinite(interval).all():
                yield kind, name, truth, interval


def population_seconds() -> float:
    """Processor time for 30 patients of two hours, with a reading every second."""
    patients, _ = cohort(np.random.default_rng(5), 30, 57, minutes=120, step_s=1.0)
    start = time.process_time()
    assert not fit_population(patients).reason
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=300, help="The cheap trials get 6 for each.")
    parser.add_argument("--endpoints", action="store_true", help="Only the clinical endpoints.")
    arguments = parser.parse_args()
    count = arguments.cohorts
    errors: dict[str, list[np.ndarray]] = defaultdict(list)
    covered: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    cheap = (make(6 * count) for make in (single_patients, prediction, across_patients))
    others = [] if arguments.endpoints else [populations(count, errors), *cheap]
    for made in (*others, endpoints(3 * count)):
        for kind, name, truth, (low, high) in made:
            covered[kind][name].append(bool(low <= truth <= high))
    rows = [
        [
            kind,
            ", ".join(f"{name} {100 * np.mean(hits):.0f}".strip() for name, hits in names.items()),
            str(min(map(len, names.values()))),
        ]
        for kind, names in covered.items()
    ]
    print(machine(), end="\n\n")
    print(table(["SIMULATED estimate", "coverage (%)", "trials"], rows), end="\n\n")
    if arguments.endpoints:
        return
    rows = [
        [
            kind,
            *(
                f"{np.median(one):+.1f} % ({np.abs(one).max():.1f})"
                for one in 100 * np.transpose(found)
            ),
        ]
        for kind, found in errors.items()
    ]
    print(table(["median error (worst)", *TYPICAL], rows))
    print(f"\n30 patients of two hours: {population_seconds():.1f} s.")


if __name__ == "__main__":
    main()
