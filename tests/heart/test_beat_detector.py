import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from apenmon.heart.beat_detector import BeatDetector, Heartbeat, NoHeartbeat
from apenmon.heart.qrs import RATE, SHAPE, EcgBands
from benchmarks.beats_material import (
    P_WAVE,
    QRS,
    T_WAVE,
    detect,
    read_record,
    score,
    simulate,
    sinus_beats,
)

BEATS = sinus_beats(60)
TIMES = np.arange(60 * 250) / 250


def noise(size, count, seed=0):
    return size * np.random.default_rng(seed).normal(size=count)


def noisy_ecg(beats=BEATS, rate=250, waves=(P_WAVE, *QRS, T_WAVE)):
    return simulate(beats, rate, 60, waves) + noise(0.01, round(60 * rate))


def events_of(chunks, rate=250):
    detector = BeatDetector(rate)
    return [event for chunk in chunks for event in detector.push(chunk)] + detector.finish()


def errors(beats, ecg, rate=250):
    return score(beats, detect(ecg, rate))[1:]


def rr_error_ms(ecg, rate):
    return 1000 * np.sqrt(np.mean((np.diff(detect(ecg, rate)) - np.diff(BEATS)) ** 2))


@pytest.mark.parametrize("rate", [100, 130, 130.2, 256, 1000, 2000, 5000])
def test_intervals_are_right_to_half_a_millisecond_at_any_rate(rate):
    assert rr_error_ms(noisy_ecg(rate=rate), rate) < 0.5


def test_a_beat_is_timed_at_its_r_peak():
    assert detect(noisy_ecg(), 250) == pytest.approx(BEATS, abs=0.003)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (300, 8e6), (-1e9, -1e12)])
def test_polarity_unit_and_offset_change_nothing(gain, offset):
    ecg = noisy_ecg()
    assert detect(gain * ecg + offset, 250) == pytest.approx(detect(ecg, 250), abs=1e-6)


SHAPES = {
    "a tall T wave": [P_WAVE, *QRS, (0.28, 0.04, 1.5)],
    "a late T wave": [P_WAVE, *QRS, (0.42, 0.04, 1.0)],
    "a tall P wave": [(-0.25, 0.025, 0.5), *QRS, T_WAVE],
    "R and S equally tall": [(0, 0.01, 1), (0.03, 0.01, -1), T_WAVE],
    "a notched R": [(0, 0.012, 1), (0.05, 0.012, 1), T_WAVE],
    "a wide complex": [(0, 0.03, 1), (0.3, 0.06, -0.5)],
    "two pacing spikes": [(-0.2, 0.001, 3), (-0.05, 0.001, 3), (0, 0.03, -1), (0.3, 0.06, 0.5)],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_beat_is_timed_by_the_same_wave(shape):
    assert rr_error_ms(noisy_ecg(rate=1000, waves=SHAPES[shape]), 1000) < 1


@pytest.mark.parametrize("rr_s", [0.25, 0.33, 1.5, 2.5])
def test_rates_from_24_to_240_a_minute_are_followed(rr_s):
    beats = sinus_beats(60, rr_s)
    waves = [(-0.09, 0.015, 0.12), *QRS, (0.14, 0.03, 0.3)]
    missed, false = errors(beats, noisy_ecg(beats, waves=waves))
    assert missed <= 2
    assert false == 0


@pytest.mark.parametrize("height", [0.6, 3])
def test_small_and_tall_wide_beats_are_found_in_bigeminy(height):
    normal, early = BEATS[:-1:2], BEATS[:-1:2] + 0.48
    ecg = noisy_ecg(normal) + simulate(early, 250, 60, [(0, 0.025, height), (0.26, 0.06, -0.3)])
    assert errors(np.union1d(normal, early), ecg) == (0, 0)


def test_the_p_waves_of_a_ventricular_standstill_are_not_beats():
    beats = BEATS[(BEATS < 20) | (BEATS > 35)]
    ecg = noisy_ecg(beats, waves=[*QRS, T_WAVE]) + simulate(BEATS, 250, 60, [(-0.17, 0.02, 0.2)])
    assert errors(beats, ecg) == (0, 0)


def test_hum_and_drift_larger_than_the_beats_are_ignored():
    hum = sum(2 * np.sin(2 * np.pi * hertz * TIMES) for hertz in (0.3, 50, 60))
    assert rr_error_ms(noisy_ecg() + hum, 250) < 0.5


@pytest.mark.parametrize("gain", [0.01, 0.2, 5, 100])
def test_it_finds_itself_within_seconds_of_a_change_of_amplitude(gain):
    found = detect(noisy_ecg() * np.where(TIMES > 30, gain, 1), 250)
    assert score(BEATS[BEATS > 34], found[found > 34])[1:] == (0, 0)


@pytest.mark.parametrize("start_s", [0, 30])
@pytest.mark.parametrize("artefact", [noise(30, len(TIMES)), 40 * np.sin(9 * TIMES) ** 15])
def test_it_finds_itself_within_seconds_of_an_artefact(start_s, artefact):
    found = detect(noisy_ecg() + artefact * (np.abs(TIMES - start_s - 2) < 2), 250)
    again_s = start_s + 8
    assert score(BEATS[again_s < BEATS], found[found > again_s])[1:] == (0, 0)


def test_a_short_lead_off_ends_the_run_and_its_edges_are_not_beats():
    off = np.abs(TIMES - 30.3) < 0.9
    beats = events_of([np.where(off, 5.0, noisy_ecg())])
    assert score(BEATS, np.array([beat.time_s for beat in beats])).false == 0
    assert sum(np.isnan(beat.rr_ms) for beat in beats) == 2
    assert np.nanmax([beat.rr_ms for beat in beats]) < 1000


NOT_ECG = {
    "white noise": noise(1, len(TIMES)),
    "brown noise": noise(1, len(TIMES)).cumsum(),
    "heavy tails": np.random.default_rng(0).laplace(size=len(TIMES)),
    "bursts": noise(1, len(TIMES)) * (0.1 + (TIMES % 3 < 1)),
    "hum": np.sin(2 * np.pi * 50 * TIMES),
    "a slow sine": np.sin(2 * np.pi * 1.2 * TIMES),
    "alpha": np.sin(2 * np.pi * 10 * TIMES),
    "a ramp": TIMES,
}
FLAT = {
    "zeros": 0 * TIMES,
    "a rail": 0 * TIMES + 32767,
    "a flickering last bit": np.round(noise(0.18, len(TIMES))),
    "a calibration pulse": 1.0 * (TIMES % 1 < 0.5),
}


@pytest.mark.parametrize("name", [*NOT_ECG, *FLAT])
def test_what_is_no_ecg_gives_no_beat_and_a_cause_every_second(name):
    cause = "flat line" if name in FLAT else "noise"
    events = events_of([(NOT_ECG | FLAT)[name]])
    assert events == [NoHeartbeat(second, cause) for second in range(3, 60)]


def test_crackle_passes_for_beats_only_now_and_then():
    events = events_of([np.random.default_rng(0).standard_cauchy(300 * 250)])
    assert sum(isinstance(event, NoHeartbeat) for event in events) > 250


def test_peaks_of_noise_that_follows_a_heart_are_few_and_marked():
    events = events_of([np.where(TIMES < 30, noisy_ecg(), noise(1, len(TIMES)))])
    late = [event for event in events if isinstance(event, Heartbeat) and event.time_s > 30.2]
    assert len(late) <= 6
    assert all(beat.noisy for beat in late)


def test_every_beat_is_reported_within_two_seconds():
    detector = BeatDetector(250)
    delays = [
        (start + 10) / 250 - beat.time_s
        for start, chunk in zip(range(0, 5000, 10), noisy_ecg()[:5000].reshape(-1, 10), strict=True)
        for beat in detector.push(chunk)
    ]
    assert len(delays) == np.sum(BEATS < 18.2)
    assert max(delays) < 2


def eventful_ecg(rate):
    ecg = noisy_ecg(rate=rate)[: 30 * rate]
    ecg[8 * rate : 13 * rate] = noise(2, 5 * rate)
    ecg[18 * rate : 22 * rate] = 3.0
    return ecg


@settings(max_examples=20)
@given(st.sampled_from([100, 130, 360, 2000]), st.lists(st.floats(0, 1), max_size=60))
def test_chunking_changes_no_bit(rate, cuts):
    ecg = eventful_ecg(rate)
    chunks = np.split(ecg, sorted(round(cut * len(ecg)) for cut in cuts))
    assert repr(events_of(chunks, rate)) == repr(events_of([ecg], rate))


def test_one_sample_at_a_time_equals_one_chunk():
    ecg = eventful_ecg(130)
    assert repr(events_of(ecg[:, None], 130)) == repr(events_of([ecg], 130))


@pytest.mark.parametrize("count", [0, 1, 2, 30, 100, 200])
def test_a_scrap_of_signal_gives_nothing(count):
    assert events_of([noise(1, count)]) == []


@pytest.mark.parametrize("rate", [100, 130.2, 2000])
def test_the_filters_pass_the_qrs_band_without_delay(rate):
    bands = EcgBands(rate)
    shape = bands.push(np.sin(2 * np.pi * 17 * np.arange(4 * rate) / rate))[:, SHAPE]
    expected = np.sin(2 * np.pi * 17 * np.arange(len(shape)) / RATE)
    assert shape[100:] == pytest.approx(expected[100:], abs=0.02)


@pytest.mark.parametrize(
    ("name", "floor"), [("107", 0.999), ("108", 0.985), ("119", 0.999), ("203", 0.975)]
)
def test_accuracy_on_real_records_holds_at_130_hz_and_inverted(data, name, floor):
    pytest.importorskip("wfdb")
    record = read_record(data / "mitdb" / name)
    ecg = record.leads[:, 0]
    original = score(record.beats_s, detect(ecg, 360)).f1
    assert original >= floor
    assert score(record.beats_s, detect(-resample_poly(ecg, 13, 36), 130)).f1 >= original - 0.003
