import copy

import numpy as np
import pytest

from apenmon import apen
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError, Message
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import Trace, Waiting
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from tests.heart.tools import BEATS, ECG, RR, TIMES, chain_for, exactly, only, run, run_rr


def test_rr_gives_a_reading_at_every_beat_once_the_epoch_is_full():
    outputs = run_rr(RR)
    readings = only(Reading, outputs)
    assert [str(w.reason) for w in only(Waiting, outputs)] == [
        f"filling {n}/300" for n in range(1, 300)
    ]
    assert [r.time_s for r in readings] == pytest.approx(RR.cumsum()[299:] / 1000)
    assert {reading.quality for reading in readings} == {"ok"}
    last = readings[-1]
    assert last.apen == pytest.approx(apen(RR[-300:], r="max"), abs=1e-12)
    assert last.apen_fixed == pytest.approx(apen(RR[-300:]), abs=1e-12)
    assert last.heart_rate == pytest.approx(60_000 / RR[-8:].mean())
    recent = [reading.apen for reading in readings if reading.time_s > last.time_s - 57]
    assert last.trend == pytest.approx(np.mean(recent))


def test_cleaning_leaves_a_real_sinus_rhythm_as_it_is(data):
    outputs = run_rr(np.loadtxt(data / "text" / "rr-ms.txt"))
    assert {beat.label for beat in only(Beat, outputs)} == {"normal"}
    assert only(Reading, outputs)[0].apen_fixed == pytest.approx(1.1013349463375923, abs=1e-12)


def test_milliseconds_and_seconds_give_the_same_readings_and_the_choice_is_shown():
    in_ms, in_seconds = run_rr(RR), run_rr((RR / 1000).astype(np.float32), step=1)
    assert exactly(in_ms) == exactly(in_seconds)
    assert "read in ms" in str(only(Message, in_ms)[0])
    assert "read in s" in str(only(Message, in_seconds)[0])


def test_a_given_unit_overrides_the_guess():
    outputs = run_rr(np.full(10, 1024.0), unit="1/1024 s")
    assert {beat.rr_ms for beat in only(Beat, outputs)} == {1000}
    assert not only(Message, outputs)


def test_a_given_unit_that_cannot_be_right_gives_a_warning_and_no_number():
    outputs = run_rr(RR / 1000, unit="ms")
    assert only(Message, outputs)[0].is_warning
    assert all(np.isnan([r.apen, r.heart_rate]).all() for r in only(Reading, outputs))


def test_a_heart_rate_is_refused_even_when_there_are_few_values():
    with pytest.raises(InputError, match="bpm"):
        run_rr(np.array([71.0, 72.0]))


def test_padding_does_no_harm():
    padded = np.zeros((2 * len(RR), 3))
    padded[1::2, 0], padded[::4, 0], padded[:, 2] = RR, np.nan, np.nan
    assert exactly(run_rr(padded, leads=3)) == exactly(run_rr(RR))


def with_faults(every):
    faulty = RR.copy()
    faulty[20:-5:every] -= 250
    faulty[21:-4:every] += 250
    return faulty


def test_a_few_ectopic_beats_are_left_out_and_each_beat_still_has_a_reading():
    faulty = with_faults(100)
    readings = only(Reading, run_rr(faulty))
    assert {reading.quality for reading in readings} == {"ok"}
    assert readings[-1].apen == pytest.approx(apen(RR[faulty == RR][-300:], r="max"), abs=1e-12)
    assert len(readings) == len(RR) - 299 - 6


def test_without_cleaning_the_faults_stay_in_and_are_still_labelled():
    faulty = with_faults(100)
    outputs = run_rr(faulty, clean=False)
    assert only(Reading, outputs)[-1].epoch.tolist() == faulty[-300:].tolist()
    assert sum(beat.label == "ectopic" for beat in only(Beat, outputs)) == 7


@pytest.mark.parametrize("series", ["rr", "rate"])
@pytest.mark.parametrize("every", [2, 10])
def test_too_many_ectopic_beats_mark_the_epoch_and_blank_the_trend(every, series):
    readings = only(Reading, run_rr(with_faults(every), series=series))
    assert len(readings) >= len(RR) - 300
    assert {reading.quality for reading in readings} == {"ectopic"}
    assert all(np.isnan(r.trend) and "not normal" in str(r.reason) for r in readings)


def test_the_mark_goes_when_the_ectopic_beats_have_left_the_epoch():
    faulty = np.concatenate([with_faults(10)[:200], RR[200:]])
    qualities = [reading.quality for reading in only(Reading, run_rr(faulty))]
    assert (qualities[0], qualities[-1]) == ("ectopic", "ok")


@pytest.mark.parametrize("clean", [True, False])
def test_a_very_long_interval_is_a_gap(clean):
    outputs = run_rr(np.insert(RR, 350, 9000), clean=clean)
    readings = only(Reading, outputs)
    assert [reading.quality for reading in readings[50:53]] == ["ok", "gap", "ok"]
    assert readings[52].epoch.tolist() == RR[350:650].tolist()
    assert np.nanmax([beat.rr_ms for beat in only(Beat, outputs)]) == RR.max()
    assert only(Beat, outputs)[350].label == "impossible"


def test_beats_lost_on_the_way_are_a_gap():
    kept = np.r_[:100, 120:300]
    outputs = run(chain_for("rr", epoch=50), RR.cumsum()[kept] / 1000, RR[kept])
    readings = only(Reading, outputs)
    assert [reading.quality for reading in readings[50:53]] == ["ok", "gap", "ok"]
    assert readings[52].epoch.tolist() == RR[120:170].tolist()
    assert only(Beat, outputs)[100].label == "first"


@pytest.mark.parametrize("step", [1, 10**9])
def test_a_short_dropout_costs_only_its_own_beats(step):
    kept = np.r_[:350, 358 : len(RR)]
    outputs = run(chain_for("rr"), RR.cumsum()[kept] / 1000, RR[kept], step)
    readings = only(Reading, outputs)
    assert [reading.quality for reading in readings] == ["ok"] * (len(kept) - 299)
    before, after, last = readings[50], readings[51], readings[-1]
    assert after.epoch.tolist() == RR[kept][51:351].tolist()
    assert after.time_s == pytest.approx(RR[:359].sum() / 1000)
    assert after.missing_percent == pytest.approx(100 * 8 / 308, abs=0.4)
    assert after.reason.code == "intervals_lost" and np.isfinite(after.trend + after.heart_rate)
    assert np.isnan([before.missing_percent, last.missing_percent]).all()
    assert only(Beat, outputs)[350].label == "first"


@pytest.mark.parametrize("series", [{}, {"series": "rate", "epoch": 1000, "hop": 40}])
@pytest.mark.parametrize(("every", "quality"), [(25, "ok"), (8, "gap")])
def test_frequent_dropouts_that_would_raise_apen_give_no_number(every, quality, series):
    beats = np.arange(400)
    breathing = 900 + 60 * np.sin(beats / 1.7) + np.random.default_rng(0).normal(0, 10, 400)
    kept = beats % every != 3
    chain = chain_for("rr", exact=True, **series)
    readings = only(Reading, run(chain, breathing.cumsum()[kept] / 1000, breathing[kept]))
    assert {reading.quality for reading in readings} == {quality}
    if quality == "gap":
        assert readings[-1].reason.code == "many_dropouts"
        assert np.isnan([readings[-1].apen, readings[-1].trend]).all()
    elif not series:
        assert readings[-1].apen == pytest.approx(apen(breathing[-300:], r="max"), abs=0.06)


def test_many_short_dropouts_give_no_number():
    kept = np.arange(len(RR)) % 20 < 12
    readings = only(Reading, run(chain_for("rr", epoch=50), RR.cumsum()[kept] / 1000, RR[kept]))
    assert {reading.quality for reading in readings} == {"gap"}
    assert np.isnan([reading.apen for reading in readings]).all()


@pytest.mark.parametrize(("step", "quality"), [(1, "ok"), (1000 / 128, "coarse")])
def test_an_epoch_is_coarse_when_r_is_below_the_resolution(step, quality):
    reading = only(Reading, run_rr(np.round(RR / step) * step, r=0.2))[0]
    assert reading.quality == quality
    assert np.isfinite(reading.apen)
    assert np.isnan(reading.trend) == (quality == "coarse")


def test_equal_intervals_are_flat_but_have_a_heart_rate():
    reading = only(Reading, run_rr(np.full(300, 1000.0)))[0]
    assert (reading.quality, reading.heart_rate) == ("flat", 60)
    assert np.isnan(reading.apen)


def test_the_castiglioni_preset_takes_600_beats_and_the_parabola():
    reading = only(Reading, run_rr(RR[:600], preset="castiglioni2008"))[0]
    assert reading.apen == pytest.approx(apen(RR[:600], r="parabola"), abs=1e-12)


def test_the_lu_preset_takes_150_s_of_heart_rate_every_second():
    readings = only(Reading, run_rr(RR[:250], preset="lu2008-hrv"))
    assert [reading.time_s for reading in readings[:3]] == [150.25, 151.25, 152.25]
    last = readings[-1]
    assert last.epoch.mean() == pytest.approx(75, abs=0.5)
    assert last.apen == pytest.approx(apen(last.epoch, r="lu"), abs=1e-12)


def test_the_rr_preset_is_the_default():
    assert load_settings("rr").heart == Settings().heart


def test_retuning_goes_on_from_the_beats_already_seen():
    chain = chain_for("rr", epoch=100)
    chain.push(np.zeros(400), RR[:400, None])
    chain.apply_settings(
        load_settings(None, {"heart": {"epoch": 350, "m": 3, "r": 0.3, "hop": 10}})
    )
    readings = only(Reading, run(chain, np.zeros(100), RR[400:500]))
    assert len(readings) in (10, 11)
    assert (readings[0].m, readings[0].trend) == (3, readings[0].apen)
    assert readings[-1].apen == pytest.approx(apen(readings[-1].epoch, 3, 0.3), abs=1e-12)
    assert len(readings[0].epoch) == 350


def test_ecg_gives_the_intervals_of_its_beats_on_the_stream_s_clock():
    outputs = run(chain_for("ecg", epoch=50, details=True), 500 + TIMES, ECG, step=73)
    assert [beat.time_s for beat in only(Beat, outputs)] == pytest.approx(500 + BEATS, abs=0.003)
    assert only(Reading, outputs)[-1].epoch == pytest.approx(1000 * np.diff(BEATS)[-50:], abs=0.6)
    assert np.concatenate([trace.values for trace in only(Trace, outputs)]).tolist() == ECG.tolist()


def test_beats_follow_a_clock_that_drifts_from_the_nominal_rate():
    beats = only(Beat, run(chain_for("ecg"), TIMES * 130 / 130.2, ECG))
    assert [beat.time_s for beat in beats] == pytest.approx(BEATS * 130 / 130.2, abs=0.005)


LOST = np.abs(TIMES - 60) < 6
BROKEN = {
    "missing": np.where(LOST, np.nan, ECG),
    "infinite": np.where(LOST, np.inf, ECG),
    "garbage": np.where(LOST, 1e300, ECG),
    "railed": np.where(LOST, 9.0, ECG),
    "noise": np.where(LOST, np.random.default_rng(1).normal(size=len(ECG)), ECG),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_lead_off_is_a_gap_and_never_one_long_interval(name):
    outputs = run(chain_for("ecg", epoch=30), TIMES, BROKEN[name])
    readings = only(Reading, outputs)
    assert any(reading.quality == "gap" and 53 < reading.time_s < 62 for reading in readings)
    assert all(np.isnan([r.apen, r.heart_rate]).all() for r in readings if 59 < r.time_s < 88)
    assert readings[-1].quality == "ok"
    assert np.nanmax([beat.rr_ms for beat in only(Beat, outputs)]) < 1200


@pytest.mark.parametrize("step", [7, 130, 1001])
@pytest.mark.parametrize("name", ["missing", "noise"])
def test_ecg_readings_are_the_same_in_any_chunking(name, step):
    whole = run(chain_for("ecg", epoch=30), TIMES, BROKEN[name])
    assert exactly(run(chain_for("ecg", epoch=30), TIMES, BROKEN[name], step)) == exactly(whole)


@pytest.mark.parametrize(("kind", "values"), [("ecg", ECG), ("rr", RR)])
def test_no_epoch_spans_an_interruption_and_a_copy_goes_on_alike(kind, values):
    times = TIMES if kind == "ecg" else RR.cumsum() / 1000
    half = len(times) // 2
    chain = chain_for(kind, epoch=30)
    chain.push(times[:half], values[:half, None])
    twin = copy.deepcopy(chain)
    assert only(Reading, chain.interrupt(times[half]))[-1].quality == "gap"
    after = run(chain, times[half:] + 20, values[half:])
    assert only(Beat, after)[0].label == "first"
    assert only(Reading, after)[0].time_s == only(Beat, after)[30].time_s > times[half] + 40
    rest = exactly(run(twin, times[half:], values[half:]))
    assert rest == exactly(run(chain_for(kind, epoch=30), times, values))[-len(rest) :]


@pytest.mark.parametrize(
    ("values", "quality", "cause"),
    [
        (np.random.default_rng(0).normal(size=len(TIMES)), "artefact", "noise"),
        (0 * TIMES, "flat", "flat line"),
    ],
)
def test_noise_and_a_flat_line_give_no_heart_rate_and_a_reason(values, quality, cause):
    outputs = run(chain_for("ecg"), TIMES, values)
    reason = f"no heartbeat found: {cause}"
    assert not only(Beat, outputs)
    assert [str(waiting.reason) for waiting in only(Waiting, outputs)] == [reason] * 117
    assert {(r.quality, str(r.reason)) for r in only(Reading, outputs)} == {(quality, reason)}
    assert all(np.isnan(reading.heart_rate) for reading in only(Reading, outputs))


@pytest.mark.parametrize(("rate", "message"), [(50, "50 Hz"), (0, "no regular")])
def test_an_ecg_that_is_sampled_too_slowly_is_refused(rate, message):
    with pytest.raises(InputError, match=message):
        chain_for("ecg", rate=rate)
