"""SIMULATED cohorts whose doses are titrated to each patient's C50."""

import numpy as np

from apenmon import effect_site

TYPICAL = {"ke0": 0.6, "c50": 6.0, "gamma": 2.8, "e0": 1.5}
OMEGA = {"ke0": 0.3, "c50": 0.25, "gamma": 0.2, "e0": 0.08}
SIGMA = 0.05


def draw_parameters(random, count):
    return np.array([*TYPICAL.values()]) * np.exp(random.normal(0, [*OMEGA.values()], (count, 4)))


def clean_case(random, parameters, minutes=48, step_s=8.192, floor=0.0):
    """Two minutes awake, and then steps of 4 to 8 minutes below and above the patient's C50."""
    ke0, c50, gamma, e0 = parameters
    time_s = np.arange(0, 60 * minutes, step_s)
    changes = 120 + np.append(0, np.cumsum(random.uniform(240, 480, minutes // 4)))
    levels = np.resize([1.4, 0.6], len(changes)) * random.uniform(0.85, 1.15, len(changes))
    end_tidal = c50 * np.append(0, levels)[np.searchsorted(changes, time_s)]
    share = 1 / (1 + (effect_site(time_s, end_tidal, ke0) / c50) ** gamma)
    return time_s, end_tidal, floor + (e0 - floor) * share


def noise(random, count, smoothed_over=1, sd=SIGMA):
    """White noise after a moving mean, as in a trend."""
    white = random.normal(0, sd, count + smoothed_over - 1)
    return np.convolve(white, np.ones(smoothed_over), "valid") / np.sqrt(smoothed_over)


def cohort(random, count=14, smoothed_over=7, **case):
    """The patients, and each one's true parameters."""
    truth = draw_parameters(random, count)
    cases = [clean_case(random, row, **case) for row in truth]
    return [
        (t, et, effect + noise(random, len(t), smoothed_over)) for t, et, effect in cases
    ], truth
