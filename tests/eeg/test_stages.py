import copy
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.signal import butter

from apenmon.eeg.epochs import SampleBuffer
from apenmon.eeg.filters import BandFilter, band_sections, butterworth_sections, notch_sections
from apenmon.eeg.preprocessing import FlatLineDetector
from apenmon.eeg.quality import _count_at_rail, count_clipped
from apenmon.eeg.resampler import Resampler
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.spectrum import Spectrum, SpectrumStage
from apenmon.eeg.suppression import count_marks
from apenmon.eeg.tones import ToneRemover, _add_evidence

NOISE = np.random.default_rng(0).normal(size=(2, 1024))


def resampled_tone(rate, hz):
    """What comes out after the first second, and what an ideal resampler would give."""
    resampler = Resampler(rate, 125.0, min(47.0, 0.4 * rate), 1)
    tone = np.sin(2 * np.pi * hz * np.arange(round(3 * rate)) / rate)
    values = resampler.process(tone[:, None])[0][0]
    ideal = np.sin(2 * np.pi * hz * (np.arange(len(values)) / 125 - resampler.delay_s))
    return values[125:], ideal[125:] - tone[: round(0.2 * rate)].mean()


@pytest.mark.parametrize("rate", [128.0, 130.2, 250.0, 1000.0, 16_384.0])
@pytest.mark.parametrize("hz", [1, 10, 47])
def test_resampling_only_delays_the_band(rate, hz):
    values, ideal = resampled_tone(rate, hz)
    assert values == pytest.approx(ideal, abs=2e-4)


def test_raising_the_rate_leaves_no_images():
    values, ideal = resampled_tone(100.0, 35)
    assert values == pytest.approx(ideal, abs=2e-4)


@pytest.mark.parametrize("hz", [63, 80, 100, 120, 240, 499])
def test_resampling_lets_nothing_alias(hz):
    assert np.ptp(resampled_tone(1000.0, hz)[0]) < 2e-4


def test_at_the_same_rate_samples_pass_as_they_are_less_their_opening_mean():
    values, rows, _ = Resampler(125.0, 125.0, 47.0, 2).process(NOISE.T)
    assert values[:, 25:] == pytest.approx(NOISE[:, 25:] - NOISE[:, :25].mean(axis=1)[:, None])
    assert rows.tolist() == list(range(1024))


def test_the_filter_equals_scipys_and_starts_afresh_after_a_nan():
    sections = band_sections(125, 0.5, 47, (50, 60))
    samples = NOISE.copy()
    samples[1, 300] = np.nan
    band = BandFilter(sections, 2)
    filtered = np.hstack([band.process(piece) for piece in np.split(samples, [0, 1, 500], axis=1)])
    assert filtered[0] == pytest.approx(signal.sosfilt(sections, samples[0]), abs=1e-11)
    assert np.isnan(filtered[1, 300])
    assert filtered[1, 301:] == pytest.approx(signal.sosfilt(sections, samples[1, 301:]), abs=1e-11)


@pytest.mark.parametrize("rate", [102, 125, 1000])
def test_the_band_is_level_and_mains_is_gone(rate):
    sections = band_sections(rate, 0.5, 47, (50,))
    gains = np.abs(signal.sosfreqz(sections, [0.05, 1, 10, 35, 50], fs=rate)[1])
    assert gains == pytest.approx([0, 1, 1, 1, 0], abs=0.05)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=60), st.integers(2, 4))
def test_stillness_equals_a_search_backwards(values, shortest):
    def span(end, levels):
        return max(n for n in range(1, end + 1) if len(set(values[end - n : end])) <= levels)

    def expected(end):
        if span(end, 3) >= 3 * shortest:
            return span(end, 3)
        return span(end, 1) if span(end, 1) >= shortest else 0

    lengths = FlatLineDetector(1, shortest).process(np.array([values], float))[0]
    assert lengths.tolist() == [expected(end) for end in range(1, len(values) + 1)]


@pytest.mark.parametrize("limits", [(-1.5, 1.0), (-99.0, 99.0), (-np.inf, np.inf), None])
def test_every_sample_at_a_rail_is_counted(limits):
    expected = np.sum((NOISE[0] >= 1) | (NOISE[0] <= -1.5))
    assert count_clipped(NOISE[0].clip(-1.5, 1), limits) == expected


@pytest.mark.parametrize(
    "samples",
    [np.round(NOISE[0]), np.round(50 * np.sin(np.arange(1024) / 20)), np.tile(NOISE[0, :25], 41)],
    ids=["coarse noise", "a coarse slow sine", "a periodic signal"],
)
def test_extremes_that_merely_recur_are_no_rail(samples):
    assert count_clipped(samples, None) == 0


def test_a_declared_limit_that_the_signal_passes_is_no_rail():
    assert count_clipped(NOISE[0], (-1.0, 1.0)) == 0


@given(
    st.lists(st.sampled_from([-3, -1, -0.0, 0.0, 2, 3, np.nan]) | st.floats(-3, 3), min_size=1),
    st.sampled_from([(-np.inf, np.inf), (-3, 3), (3, -1), (-9, 2.00001)]),
    st.integers(1, 5),
)
def test_the_short_cut_misses_no_rail(values, limits, repeats):
    raw, (low, high) = np.repeat(np.array(values, float), repeats), sorted(limits)
    near = 2e-5 * (high - low) if high < np.inf else 0
    plain = _count_at_rail(raw, 1, high, near) + _count_at_rail(raw, -1, -low, near)
    assert count_clipped(raw, limits) == plain


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from([1, 1, 2, 70]), st.integers(1, 600))))
def test_marks_are_counted_as_one_by_one_from_the_last(runs):
    marks = [(kind, covered) for kind, covered, length in runs for _ in range(length)]
    kinds = []
    while len(kinds) < len(marks):
        kind, covered = marks[-1 - len(kinds)]
        kinds += [kind] * covered
    counts = count_marks(np.array([kind + 4.0 * covered for kind, covered in marks]))
    assert list(counts) == [kinds[: len(marks)].count(kind) for kind in range(4)]


def test_the_contrast_and_the_evidence_of_tones_equal_their_definitions():
    levels, contrast = (rows[0] for rows in ToneRemover(125, 1, enabled=True)._spectra(NOISE[None]))
    for row, found in zip(levels, contrast, strict=True):
        least = np.log(0.0005 * np.exp(row[66:]).sum() / 7)
        lines = range(111, 389)
        flanks = [max(row[at - 12 : at - 2].mean(), row[at + 3 : at + 13].mean()) for at in lines]
        assert found == pytest.approx(row[lines] - np.maximum(flanks, least), abs=1e-9)
    evidence = 3 * abs(NOISE[0, :278])
    moved = np.maximum(evidence[1:-1], np.maximum(evidence[:-2], evidence[2:]) - 1)
    expected = np.hstack([evidence[0], moved, evidence[-1]]) + contrast[0] - np.log(7)
    assert _add_evidence(evidence, contrast[0]) == pytest.approx(expected.max())
    assert evidence == pytest.approx(expected)


def test_many_leads_lose_their_tones_as_each_does_alone():
    hz = np.linspace(14, 46, 9)[:, None]
    wide = np.random.default_rng(0).normal(size=(9, 6000))
    wide[::2] += 2 * np.sin(2 * np.pi * hz[::2] * np.arange(6000) / 125)
    together = ToneRemover(125, 9, enabled=True).process(wide, 2 * wide)
    assert together[2, :, -1] == pytest.approx(hz[:, 0] * (np.arange(9) % 2 == 0), abs=0.1)
    for lead, row in enumerate(wide[:, None]):
        remover = ToneRemover(125, 1, enabled=True)
        alone = [remover.process(part, 2 * part) for part in np.split(row, 60, axis=1)]
        assert np.array_equal(np.concatenate(alone, axis=2)[:, 0], together[:, lead])


def test_the_median_and_the_edge_part_the_power_in_the_band():
    times = np.arange(1024) / 125
    powers = {4: 0.4, 11: 0.3, 20: 0.2, 31: 0.1, 55: 9}
    epoch = sum(np.sqrt(2 * power) * np.sin(2 * np.pi * hz * times) for hz, power in powers.items())
    (spectrum,) = SpectrumStage(EegSettings(), 47, details=True).measure(epoch[None])
    assert (spectrum.median_hz, spectrum.sef95) == pytest.approx((11, 31), abs=0.1)
    assert len(spectrum.density) == 126
    assert 0.5 * spectrum.density[20:25].sum() == pytest.approx(0.3, rel=0.02)


def test_silence_has_no_median_frequency():
    spectrum = Spectrum(100, 125, 0.5, 47)
    assert np.isnan(spectrum.median_and_edge(spectrum.cumulative_power(np.zeros((1, 100))))).all()


@pytest.mark.parametrize(("length", "rate"), [(1024, 125), (333, 100), (32, 60)])
def test_the_spectra_of_many_epochs_equal_plain_interpolation(length, rate):
    spectrum = Spectrum(length, rate, 0.5, 47)
    epochs = np.random.default_rng(0).normal(size=(5, length))
    cumulative = spectrum.cumulative_power(epochs)
    powers = abs(np.fft.rfft(epochs * spectrum._taper)) ** 2
    assert cumulative == pytest.approx(np.pad(powers, [(0, 0), (1, 0)]).cumsum(axis=1), rel=1e-12)
    edges = (np.arange(length // 2 + 2) - 0.5) * rate / length
    for row, found in zip(cumulative, spectrum.median_and_edge(cumulative), strict=True):
        low, high = np.interp([0.5, 47], edges, row)
        targets = low + np.array([0.5, 0.95]) * (high - low)
        assert found == pytest.approx(np.interp(targets, row, edges), rel=1e-12)


@pytest.mark.parametrize("rate", [100, 125, 128, 1000])
def test_the_butterworth_filters_are_scipys(rate):
    for kind, edge, order in product(("highpass", "lowpass"), (0.5, 8, 30, 47), (2, 4)):
        expected = butter(order, edge, kind, fs=rate, output="sos")
        assert butterworth_sections(rate, kind, edge, order) == pytest.approx(expected, rel=1e-12)
    for band in ((8, 12), (44, 48)):
        expected = butter(2, band, "bandstop", fs=rate, output="sos")
        assert notch_sections(rate, *band) == pytest.approx(expected, rel=1e-12)


@given(st.lists(st.integers(0, 40), max_size=20))
def test_a_history_and_its_copies_give_every_window_that_ends_in_the_latest_append(sizes):
    history, windows = SampleBuffer(1, keep=16), {}
    for size in sizes:
        if size % 3 == 0:
            history = copy.deepcopy(history)
        first = history.count
        history.append(np.arange(first, first + size, dtype=float)[None])
        for end in range(first + 1, first + size + 1):
            windows[end] = history.held[0, : end - history.count or None][-16:]
    for end, window in windows.items():
        assert window.tolist() == list(range(max(0, end - 16), end))
