"""Other implementations of ApEn and sample entropy at m = 2, and real epochs to time them on."""

import os
from collections.abc import Callable

import edfio
import numba
import numpy as np
from numpy.typing import NDArray
from scipy import signal

from benchmarks._common import data_folder

Floats = NDArray[np.float64]
GRID = np.arange(1, 101) / 100


def real_eeg() -> Floats:
    """Forty minutes from each of the anaesthesia recordings, filtered to 0.5-47 Hz."""
    band = signal.butter(4, [0.5, 47], "bandpass", fs=125, output="sos")
    paths = sorted((data_folder() / "anaesthesia").glob("*.edf"))
    leads = (edfio.read_edf(path).get_signal("EEG").data for path in paths)
    return np.concatenate([signal.sosfilt(band, lead[:305_000])[5000:] for lead in leads])


def pip_peers() -> dict[str, Callable[[Floats], float]]:
    os.environ["POLARS_MAX_THREADS"] = "1"
    import antropy
    import neurokit2
    import polars
    import polars_ds

    def with_neurokit(x: Floats) -> float:
        return neurokit2.entropy_approximate(x, dimension=2, tolerance=0.2 * x.std())[0]

    def with_polars(x: Floats) -> float:
        query = polars_ds.query_approx_entropy(
            "x", m=2, filtering_level=0.2 * x.std(), scale_by_std=False, parallel=False
        )
        return polars.DataFrame({"x": x}).select(query).item()

    return {"antropy": antropy.app_entropy, "NeuroKit2": with_neurokit, "polars-ds": with_polars}


def sample_entropy_peers() -> dict[str, Callable[[Floats, float], float]]:
    """Each takes a series and an absolute tolerance."""
    os.environ["POLARS_MAX_THREADS"] = "1"
    import antropy
    import neurokit2
    import polars
    import polars_ds

    def with_antropy(x: Floats, tolerance: float) -> float:
        return antropy.sample_entropy(x, tolerance=float(tolerance))

    def with_neurokit(x: Floats, tolerance: float) -> float:
        return neurokit2.entropy_sample(x, dimension=2, tolerance=tolerance)[0]

    def with_polars(x: Floats, tolerance: float) -> float:
        query = polars_ds.query_sample_entropy("x", ratio=tolerance / x.std(), m=2)
        return polars.DataFrame({"x": x}).select(query).item()

    return {"antropy": with_antropy, "NeuroKit2": with_neurokit, "polars-ds": with_polars}


def at_usual_r(sample_entropy: Callable[[Floats, float], float], x: Floats) -> float:
    return sample_entropy(x, 0.2 * x.std())


def at_each_scale(sample_entropy: Callable[[Floats, float], float], x: Floats) -> list[float]:
    """Multiscale entropy by a peer's sample entropy."""
    means = (x[: len(x) // scale * scale].reshape(-1, scale).mean(axis=1) for scale in range(1, 21))
    return [sample_entropy(series, 0.15 * x.std()) for series in means]


def neurokit_search(x: Floats) -> float:
    """NeuroKit2's best r on our grid."""
    import neurokit2

    tolerance, _ = neurokit2.complexity_tolerance(
        x, method="maxApEn", r_range=GRID * x.std(), dimension=2, delay=1
    )
    return round(tolerance / x.std(), 2)


@numba.njit
def double_loop(x: Floats) -> float:
    """Every pair of templates, in a form that the compiler vectorises."""
    tolerance, templates = 0.2 * x.std(), len(x) - 2
    short_sum = long_sum = 0.0
    for i in range(templates + 1):
        one, two, three = x[i], x[i + 1], x[i + 2] if i < templates else np.nan
        short = long = 0
        for j in range(templates):
            near = (abs(x[j] - one) <= tolerance) & (abs(x[j + 1] - two) <= tolerance)
            short += near
            long += near & (abs(x[j + 2] - three) <= tolerance)
        short += abs(x[-2] - one) <= tolerance and abs(x[-1] - two) <= tolerance
        short_sum += np.log(short / (templates + 1))
        if i < templates:
            long_sum += np.log(long / templates)
    return short_sum / (templates + 1) - long_sum / templates
