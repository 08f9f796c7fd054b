import numpy as np
import pytest

from apenmon import apen
from apenmon.eeg.waking import BLINKING, EyeMovementDetector
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import Reading
from benchmarks.depth.recordings import load
from tests.eeg.tools import (
    blinks,
    column,
    exactly,
    feed,
    made_up_eeg,
    noise,
    only,
    plan_for,
    read,
    settings_with,
)


def last_spans(samples, rate=125.0):
    chain = EegChain(plan_for(rate=rate), settings_with(), details=True)
    return only(Reading, feed(chain, samples, rate))[-1].spans


@pytest.mark.parametrize("rate", [125.0, 100.0, 500.0])
@pytest.mark.parametrize("size", [120, -120])
def test_each_blink_is_marked_where_it_is(rate, size):
    spans = last_spans(made_up_eeg(14, rate, size=7) + blinks(14, size, 2, rate), rate)
    assert [span.kind for span in spans] == ["blink"] * 4
    for span, peak_s in zip(spans, (6.4, 8.4, 10.4, 12.4), strict=True):
        assert peak_s - 0.4 < span.start_s < peak_s - 0.1 < peak_s + 0.1 < span.end_s < peak_s + 0.6


def test_suppression_is_marked_where_it_is():
    samples = made_up_eeg(12)
    samples[750:1125] = noise(375, 1)
    (span,) = last_spans(samples)
    assert span == (pytest.approx(6.15, abs=0.25), pytest.approx(9, abs=0.1), "suppression")


@pytest.mark.parametrize("unit", ["uV", "counts"])
def test_blinks_stay_out_of_the_trend_and_apen_stays_exact(unit):
    eeg = made_up_eeg(60, size=6) + noise(7500, 3)
    readings = read(eeg + blinks(60) * (np.arange(7500) > 3750), unit=unit, hop=250)
    assert (readings[-1].quality, readings[-1].reason) == ("artefact", BLINKING)
    assert readings[-1].apen == apen(readings[-1].epoch, r="max") < 1.3
    assert column(readings, "trend").min() > 1.5


def test_without_compensation_blinks_stay_in_as_in_bruhns_protocol():
    last = read(noise(2500, 7) + blinks(20, every_s=0.8), compensate=False)[-1]
    assert last.quality == "ok"
    assert last.trend < 1.3


@pytest.mark.parametrize(
    ("name", "start_s", "end_s"),
    [("theatre26", 950, 1700), ("theatre07", 0, 440), ("theatre32", 1400, 1780)],
)
def test_real_slow_waves_and_bursts_are_no_blinks(data, name, start_s, end_s):
    whole = load(data / "theatre" / f"{name}.edf")
    readings = read(whole.samples[start_s * 128 : end_s * 128], 128.0, hop=625)
    assert np.mean([reading.reason == BLINKING for reading in readings]) < 0.03
    assert np.nanmax(column(readings, "depth_index")) < 60


def test_the_background_equals_its_definition():
    wide, fast, high = (noise(1024, size, seed) for seed, size in enumerate((10, 4, 2)))
    background, _ = EyeMovementDetector(125.0, calibrated=True).detect(wide, fast, high)
    slopes = sorted(abs(wide[i : i + 12].mean() - wide[i - 12 : i].mean()) for i in range(12, 1012))
    floors = [np.sort(np.sqrt((row.reshape(16, 64) ** 2).mean(axis=1)))[4] for row in (fast, high)]
    assert background == pytest.approx((slopes[250], slopes[900], *floors))


@pytest.mark.parametrize(("case", "time_s"), [("case07", 1789), ("case03", 420)])
@pytest.mark.parametrize("phase_s", range(5))
def test_clipped_artefact_under_anaesthesia_is_not_taken_for_blinks(data, case, time_s, phase_s):
    eeg = load(data / "anaesthesia" / f"{case}.edf")
    samples = eeg.samples[125 * (time_s - 150 - phase_s) : 125 * (time_s + 20)]
    index = column(read(samples, limits=eeg.limits, hop=125), "depth_index")
    assert np.isfinite(index).any()
    assert not (index[-40:] > 65).any()


def test_a_knock_is_judged_alike_live_and_from_a_file(data):
    eeg = load(data / "anaesthesia" / "case03.edf")
    samples = eeg.samples[125 * 300 : 125 * 480]

    def run(cuts):
        chain = EegChain(plan_for(limits=eeg.limits), settings_with(hop=125))
        return exactly(feed(chain, samples, cuts=cuts))

    assert run(range(0, len(samples), 3750)) == run(range(0, len(samples), 125))
