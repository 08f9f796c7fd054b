from functools import cache

import edfio
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.signal import find_peaks, welch
from scipy.stats import spearmanr

from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.cli.cohort import simulate_command
from apenmon.core.messages import InputError
from apenmon.core.streams import Hints
from apenmon.formats.open_recording import open_recording
from apenmon.pipeline.reading import Reading
from apenmon.simulator.case import simulate_case, simulated_course

case = cache(simulate_case)


def samples(track):
    return np.concatenate([chunk.samples[:, 0] for chunk in track.read([0])])


@cache
def readings(seed):
    settings = load_settings(None, {"measures": [], "eeg": {"hop": 625}})
    return [one for one in plan_case(case(seed), settings).outputs() if isinstance(one, Reading)]


def column(seed, name):
    return np.array([getattr(reading, name) for reading in readings(seed)])


def test_a_seed_always_gives_the_same_patient_and_another_seed_another():
    tracks = case(0).tracks, simulate_case(0).tracks, case(1).tracks
    for track, again, other in zip(*tracks, strict=True):
        assert track.stream.simulated
        assert np.array_equal(samples(track), samples(again))
        assert not np.array_equal(samples(track), samples(other))


def test_the_gas_cycles_between_half_and_one_point_six_mac_from_awake_to_awake():
    mac = samples(case(0).tracks[3]) / 6.6
    turns = [int(marker.time_s) - 1 for marker in case(0).markers[1:6]]
    assert [*mac[turns], mac[-1]] == pytest.approx([0, 1.6, 0.5, 1.6, 0.5, 0], abs=0.03)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_trend_falls_with_the_effect_site_and_lags_the_end_tidal_curve(seed):
    time_s, trend, ce, et = (column(seed, name) for name in ("time_s", "trend", "ce", "et"))
    for minutes in range(10, 49, 2):
        shown = (time_s <= 60 * minutes) & np.isfinite(trend)
        agreement = spearmanr(trend[shown], ce[shown]).statistic
        assert agreement < -0.7
        assert agreement < spearmanr(trend[shown], et[shown]).statistic - 0.1


@pytest.mark.parametrize("seed", [0, 1])
def test_the_eeg_is_clean_but_for_blinks_and_is_suppressed_only_in_its_deep_spell(seed):
    quality, ce = column(seed, "quality"), column(seed, "ce")
    # One of the first bursts can pass for a blink.
    assert (quality[ce > 2] == "artefact").sum() <= 1
    assert set(quality) == {"ok", "suppressed", "artefact"}
    assert set(quality[ce == 0]) == {"ok", "artefact"}
    bsr, minutes = column(seed, "bsr"), column(seed, "time_s") / 60
    assert bsr.max() > 50
    assert bsr[(minutes < 28) | (minutes > 38)].max() == 0


def test_slow_waves_grow_and_beta_fades_with_depth():
    eeg = samples(case(0).tracks[0])
    eyes_closed = eeg.reshape(-1, 60 * 250)[[0, 5], 34 * 250 :]
    hz, (awake, deep) = welch(eyes_closed, 250, nperseg=500)
    gain = deep / awake
    assert gain[(hz > 0) & (hz < 3)].mean() > 10
    assert gain[(hz > 18) & (hz < 30)].mean() < 0.3
    assert deep[hz == 50] > 10 * deep[hz == 45]


def test_the_intervals_are_those_of_the_ecg_and_steady_with_depth():
    beats = next(case(0).tracks[2].read([0]))
    peaks = find_peaks(samples(case(0).tracks[1]), height=0.7, distance=50)[0] / 250
    np.testing.assert_allclose(peaks[1:], beats.times, atol=0.004)
    np.testing.assert_allclose(1000 * np.diff(beats.times), beats.samples[1:, 0])
    depth = simulated_course(0).depth[beats.times[1:].astype(int)]
    steps = np.diff(beats.samples[:, 0])
    assert steps[depth > 1.4].std() < 0.5 * steps[depth < 0.2].std()


def test_a_cohort_is_written_marked_and_never_over_a_file(tmp_path):
    arguments = ["-o", str(tmp_path / "new" / "case.edf"), "--count", "2"]
    assert CliRunner().invoke(simulate_command, arguments).exit_code == 0
    first, second = sorted((tmp_path / "new").iterdir())
    edf = edfio.read_edf(second, lazy_load_data=False)
    assert edf.labels == ("EEG", "ECG", "EtDES")
    np.testing.assert_allclose(edf.signals[0].data, samples(case(1).tracks[0]), atol=0.01)
    np.testing.assert_allclose(edf.signals[2].data, samples(case(1).tracks[3]), atol=1e-9)
    assert all(track.stream.simulated for track in open_recording(second, Hints()).tracks)

    first.unlink()
    second.write_bytes(b"0       a patient's")
    with pytest.raises(InputError, match="it is a recording"):
        CliRunner().invoke(simulate_command, arguments, catch_exceptions=False)
    assert not first.exists()
