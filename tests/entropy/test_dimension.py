import numpy as np
import pytest

from apenmon import select_m
from apenmon.entropy.dimension import false_neighbour_share
from tests.entropy.series import KINDS, make


def orbit(step, start, n=1000):
    values = list(start)
    for _ in range(n + 100):
        values.append(step(values))
    return np.array(values[-n:])


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (orbit(lambda y: 3.9 * y[-1] * (1 - y[-1]), [0.3]), 1),
        (orbit(lambda y: 1 - 1.4 * y[-1] ** 2 + 0.3 * y[-2], [0.1, 0.1]), 2),
        (orbit(lambda y: 1.76 - y[-2] ** 2 - 0.1 * y[-3], [0.1, 0.2, 0.3], 4000), 3),
        (np.sin(0.3 * np.arange(1000)), 2),
        (np.sin(2 * np.pi * np.arange(1000) / 20), 2),
        (np.tile([85, 80, 89], 17), 1),
        (np.full(50, 0.1), 1),
    ],
    ids=["logistic", "henon", "henon-3", "sine", "repeating sine", "cycle", "constant"],
)
def test_a_deterministic_series_gets_its_known_dimension(x, expected):
    assert select_m(x) == expected


@pytest.mark.parametrize("m", [1, 2, 3, 5])
def test_the_share_equals_a_plain_search_for_neighbours(m):
    x = make("noise", 300)
    x /= x.std()
    templates = np.lib.stride_tricks.sliding_window_view(x, m + 1)
    steps = templates[:, None] - templates[None, :]
    apart = np.linalg.norm(steps[..., :m], axis=2)
    index = np.arange(len(templates))
    apart[np.abs(index[:, None] - index) <= 10] = np.inf
    to_nearest = steps[index, apart.argmin(axis=1)]
    stretched = np.abs(to_nearest[:, m]) > 10 * apart.min(axis=1)
    expected = np.mean(stretched | (np.linalg.norm(to_nearest, axis=1) > 2))
    assert false_neighbour_share(x, m, 1, np.empty(300)) == pytest.approx(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_series_get_an_m_whatever_their_scale(kind):
    for n in (20, 300):
        x = make(kind, n)
        assert 1 <= select_m(x) <= 9
        assert select_m(x * 2.0**700) == select_m(x)


def test_real_signals_level_off_at_a_small_m(data):
    import edfio

    eeg = edfio.read_edf(data / "anaesthesia" / "case01.edf").signals[0].data
    epochs = [eeg[start : start + 1024] for start in range(50_000, 300_000, 50_000)]
    intervals = np.loadtxt(data / "text" / "rr-ms.txt")
    assert all(2 <= select_m(x) <= 6 for x in [*epochs, intervals[:300], intervals[300:600]])


@pytest.mark.parametrize(
    ("x", "message"), [(np.arange(19), "19 samples; it needs from 20"), ([np.nan] * 30, "nan")]
)
def test_a_bad_series_is_refused(x, message):
    with pytest.raises(ValueError, match=message):
        select_m(x)
