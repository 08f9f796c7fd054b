import copy

import numpy as np
import pytest

from apenmon import apen
from apenmon.core.messages import Message
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import Reading
from benchmarks.depth.recordings import column, load
from tests.eeg.tools import (
    exactly,
    feed,
    heartbeat,
    made_up_eeg,
    noise,
    only,
    plan_for,
    read,
    settings_with,
    tone,
)

EEG = made_up_eeg(60) + noise(7500, 1)


def tones_told(samples, **eeg):
    outputs = feed(EegChain(plan_for(), settings_with(hop=500, **eeg)), samples)
    return [told.values["hz"] for told in only(Message, outputs) if told.code == "steady_tone"]


@pytest.mark.parametrize(
    ("hz", "size"), [(15, 3), (21.3, 1), (28, 2), (36.6, 3), (45, 3), (28, 30)]
)
def test_a_tone_hardly_moves_the_index_or_the_trend(data, hz, size):
    eeg = load(data.parent / "faults" / "signals" / "tone-none.edf")
    seconds = len(eeg.samples) / eeg.rate
    plain = read(eeg.samples, eeg.rate, hop=250)
    toned = read(eeg.samples + tone(seconds, hz, size, eeg.rate), eeg.rate, hop=250)
    for name, most in (("depth_index", 2), ("trend", 0.03)):
        moved = abs(column(toned, name) - column(plain, name))
        assert np.isfinite(moved).mean() > 0.85
        assert np.nanmean(moved) < most


@pytest.mark.parametrize(
    "courses",
    [
        [lambda times: 28 + 0.3 * np.sin(2 * np.pi * times / 10)],
        [lambda times: 25 + times / 25],
        [lambda times, hz=hz: hz + 0 * times for hz in (24, 27, 30)],
    ],
    ids=["wobbling", "gliding", "three"],
)
def test_unsteady_or_several_tones_hardly_move_the_index(data, courses):
    eeg = load(data.parent / "faults" / "signals" / "tone-none.edf").part(0, 90)
    times = np.arange(len(eeg.samples)) / eeg.rate
    tones = sum(3 * np.sin(2 * np.pi * np.cumsum(hz(times)) / eeg.rate) for hz in courses)
    plain, toned = (read(eeg.samples + added, eeg.rate, hop=625)[-4:] for added in (0, tones))
    assert column(toned, "depth_index") == pytest.approx(column(plain, "depth_index"), abs=3)


def test_apen_keeps_the_tone_and_is_exact():
    samples = EEG + tone(60, 41, 6)
    last, kept = read(samples, hop=500)[-1], read(samples, hop=500, compensate=False)[-1]
    assert last.apen == kept.apen == apen(last.epoch, 2, "max")
    assert last.trend == pytest.approx(read(EEG, hop=500)[-1].trend, abs=0.02)
    assert abs(kept.trend - last.trend) > 0.04


def test_each_tone_is_told_once_and_a_drifting_one_is_followed():
    times = np.arange(7500) / 125
    drifting = 4 * np.sin(2 * np.pi * np.cumsum(39 + 0.15 * np.sin(times / 8)) / 125)
    samples = EEG + drifting + tone(60, 44.2, 4) * (times > 20)
    assert tones_told(samples) == pytest.approx([39, 44.2], abs=0.2)
    assert read(samples)[-1].emg_uv == pytest.approx(read(EEG)[-1].emg_uv, rel=0.1)
    assert tones_told(samples, compensate=False) == []


def test_alpha_spindles_and_a_heartbeat_are_no_tones():
    hiss, since_s = noise(7500, 3), np.arange(7500) / 125 % 4
    spindles = tone(60, 14, 25) * np.exp(-(((since_s - 2) / 0.35) ** 2) / 2)
    for rhythm in (tone(60, 10, 30), spindles, heartbeat(60, 150), heartbeat(60, 150, 150)):
        assert tones_told(hiss + rhythm) == []


def test_a_tone_that_ends_is_let_go():
    hiss = noise(15_000, 5)
    ended = read(hiss + np.pad(tone(20, 33, 5), (0, 12_500)), hop=500)
    assert ended[-1].emg_uv == pytest.approx(read(hiss, hop=500)[-1].emg_uv, rel=1e-6)


def test_any_chunking_and_a_copy_give_the_same_bits():
    samples = np.column_stack([EEG + tone(60, 41, 4), EEG])[:3000]
    samples[1500:1600, 0] = np.nan

    def chain():
        return EegChain(plan_for(2), settings_with(hop=60))

    whole = exactly(feed(chain(), samples))
    for cuts in (range(0, 3000, 7), [1023, 1024, 1025, 2048]):
        assert exactly(feed(chain(), samples, cuts=cuts)) == whole
    first = chain()
    before = feed(first, samples[:1400])
    after = feed(copy.deepcopy(first), samples[1400:], start_s=1400 / 125)
    assert exactly(only(Reading, before + after)) == whole
