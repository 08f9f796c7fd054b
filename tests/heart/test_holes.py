import edfio
import numpy as np
import pytest

from apenmon.heart.beats import Beat
from apenmon.pipeline.reading import Reading
from tests.heart.tools import BEATS, ECG, RR, TIMES, chain_for, exactly, only, run, run_rr


def with_holes(hole_s, every_s):
    return np.where(TIMES % every_s >= every_s - hole_s, np.nan, ECG)


@pytest.mark.parametrize("clean", [True, False])
@pytest.mark.parametrize(("hole_s", "every_s"), [(0.01, 7), (0.18, 6), (0.56, 17), (1.1, 23)])
def test_a_short_hole_costs_only_the_intervals_that_it_touches(hole_s, every_s, clean):
    intact = only(Beat, run(chain_for("ecg", epoch=50), TIMES, ECG))
    outputs = run(chain_for("ecg", epoch=50, clean=clean), TIMES, with_holes(hole_s, every_s))
    beats = only(Beat, outputs)[1:]
    assert {beat.label for beat in beats} == {"normal", "hole"}
    true_ms = {round(beat.time_s, 1): beat.rr_ms for beat in intact}
    kept = [beat for beat in beats if beat.label == "normal"]
    for beat in kept:
        nearest_s = min(true_ms, key=lambda time_s: abs(time_s - beat.time_s))
        assert beat.rr_ms == pytest.approx(true_ms[nearest_s], abs=1)
    assert len(intact) - len(kept) <= (TIMES[-1] / every_s) * (2.2 + hole_s / 0.6)
    readings = only(Reading, outputs)
    assert {reading.quality for reading in readings} == {"ok"}
    assert set(readings[-1].epoch) <= {beat.rr_ms for beat in kept}
    assert 0 < max(reading.missing_percent for reading in readings) <= 30


def test_a_hole_between_two_beats_costs_no_interval():
    samples = ECG.copy()
    for start_s in (BEATS[20:-5:3] + BEATS[21:-4:3]) / 2:
        samples[(start_s < TIMES) & (start_s + 0.05 > TIMES)] = np.nan
    intact, broken = (only(Beat, run(chain_for("ecg"), TIMES, ecg))[1:] for ecg in (ECG, samples))
    assert [beat.nn_ms for beat in broken] == pytest.approx([beat.nn_ms for beat in intact], abs=1)


def test_holes_in_every_eighth_beat_give_no_number():
    samples = np.where(np.abs(TIMES[:, None] - BEATS[20::8]).min(axis=1) < 0.02, np.nan, ECG)
    last = only(Reading, run(chain_for("ecg", epoch=60), TIMES, samples))[-1]
    assert (last.quality, last.reason.code) == ("gap", "many_dropouts")
    assert np.isnan([last.apen, last.trend]).all()


@pytest.mark.parametrize("subject", ["s08", "s10"])
def test_a_t_wave_does_not_stand_in_for_a_beat_that_a_hole_took(data, subject):
    signals = edfio.read_edf(data / "paired" / f"{subject}-rest.edf").signals
    ecg = next(signal.data for signal in signals if "ECG" in signal.label)[: 60 * 500]
    times = np.arange(len(ecg)) / 500
    intact = only(Beat, run(chain_for("ecg", rate=500), times, ecg))
    beats_s = np.array([beat.time_s for beat in intact])
    samples = np.where(np.abs(times[:, None] - beats_s[2::7]).min(axis=1) < 0.09, np.nan, ecg)
    beats = only(Beat, run(chain_for("ecg", rate=500), times, samples))
    kept = [beat for beat in beats if beat.label == "normal"]
    assert len(kept) > len(intact) / 2
    for beat in kept:
        true_ms = intact[np.abs(beats_s - beat.time_s).argmin()].rr_ms
        assert beat.rr_ms == pytest.approx(true_ms, abs=1)


def test_too_many_holes_give_blanks_that_say_so():
    readings = only(Reading, run(chain_for("ecg", epoch=30), TIMES, with_holes(0.05, 1.5)))
    assert {reading.quality for reading in readings} == {"gap"}
    assert all(np.isnan([reading.apen, reading.trend]).all() for reading in readings)
    assert "lost in holes" in str(readings[-1].reason)


@pytest.mark.parametrize("step", [7, 1001])
def test_bridged_readings_are_the_same_in_any_chunking(step):
    samples = with_holes(0.3, 9)
    samples[np.abs(TIMES - 60) < 0.8] = np.nan
    whole = run(chain_for("ecg", epoch=30), TIMES, samples)
    assert exactly(run(chain_for("ecg", epoch=30), TIMES, samples, step)) == exactly(whole)


@pytest.mark.parametrize(
    ("share", "quality", "has_trend"),
    [(0.08, "ok", True), (0.11, "coarse", True), (0.16, "coarse", True), (0.23, "coarse", False)],
)
def test_rounding_is_flagged_before_it_costs_the_trend(share, quality, has_trend):
    step = share * RR[:300].std()
    reading = only(Reading, run_rr(np.round(RR[:300] / step) * step))[0]
    assert (reading.quality, np.isfinite(reading.trend)) == (quality, has_trend)
    assert np.isfinite(reading.apen)
