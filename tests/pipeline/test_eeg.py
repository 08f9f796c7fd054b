import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apenmon import apen, select_m
from apenmon.case.config import load_settings
from apenmon.core.cores import spare_cores
from apenmon.core.messages import InputError, Message
from apenmon.core.plan import Lead
from apenmon.eeg.depth import DepthResult
from apenmon.eeg.look_ahead import look_ahead
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.spectrum import SpectrumResult
from apenmon.eeg.suppression_ratio import SuppressionResult
from apenmon.eeg.waking import WakingResult
from apenmon.entropy.stage import EntropyResult
from apenmon.pipeline import eeg as chain_module
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.events import Trace, Waiting
from apenmon.pipeline.reading import COLUMNS, Reading
from tests.eeg.tools import (
    column,
    exactly,
    feed,
    made_up_eeg,
    noise,
    only,
    plan_for,
    qualities,
    read,
    settings_with,
    tone,
)


def several(seconds, count, rate=125.0):
    return np.column_stack([made_up_eeg(seconds, rate, seed=seed) for seed in range(count)])


def troubled(rate):
    """Three leads, with a hole, an infinity, a flat spell, suppression and clipping."""
    samples = several(14, 3, rate)

    def at(start_s, stop_s):
        return slice(round(start_s * rate), round(stop_s * rate))

    samples[at(1, 1.1), 0] = np.nan
    samples[at(9, 9.02), 1] = np.inf
    samples[at(5, 7), 2] = 3.0
    samples[at(6, 10), 0] *= 0.05
    samples[:, 1] = samples[:, 1].clip(-35, np.inf)
    return samples


@pytest.mark.parametrize("rate", [125.0, 100.0, 256.0, 499.7])
def test_any_chunking_gives_the_same_bits(rate):
    samples = troubled(rate)

    def run(cuts):
        chain = EegChain(plan_for(3, rate), settings_with(epoch=256, hop=90, m="auto"))
        return exactly(feed(chain, samples, rate, cuts=cuts))

    whole = run(())
    assert {row[0][2] for row in whole} >= {"ok", "gap", "flat", "suppressed", "clipped"}
    assert run(range(len(samples))) == whole

    @settings(max_examples=5)
    @given(st.lists(st.integers(0, len(samples)), min_size=1, max_size=30))
    def check(cuts):
        assert run(cuts) == whole

    check()


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize(
    "changes", [{}, {"r": 0.3, "m": 3, "delay": 2}, {"m": "auto", "definition": "bruhn"}]
)
def test_looking_ahead_gives_the_same_readings_in_the_order_of_time_and_lead(
    monkeypatch, cores, changes
):
    samples, chosen = troubled(125.0), settings_with(epoch=256, hop=30, **changes)
    samples[1300:1310, 2] = np.nan
    seen = []

    def watched(*arguments):
        seen.extend(ahead := list(look_ahead(*arguments)))
        return iter(ahead)

    monkeypatch.setattr(chain_module, "look_ahead", watched)
    stepwise = feed(EegChain(plan_for(3), chosen), samples, cuts=range(0, len(samples), 30))
    assert not seen
    with spare_cores(cores) as threads:
        spread = feed(EegChain(plan_for(3), chosen, executor=threads), samples, cuts=[300])
    assert sum(map(bool, seen)) > 100
    assert exactly(spread) == exactly(stepwise)
    order = [(reading.time_s, reading.channel) for reading in only(Reading, spread)]
    assert order == sorted(order)


def test_a_copy_goes_on_as_the_original_does():
    samples = troubled(256.0)
    chain = EegChain(plan_for(3, 256.0), settings_with(epoch=256, hop=50))
    feed(chain, samples[:2048], 256.0)
    twin = copy.deepcopy(chain)
    original, copied = (feed(one, samples[2048:], 256.0, start_s=8) for one in (chain, twin))
    assert exactly(original) == exactly(copied) != []


@pytest.mark.parametrize("rate", [125.0, 500.0, 100.0])
def test_a_reading_does_not_depend_on_what_comes_after_it(rate):
    samples = made_up_eeg(14, rate)
    changed = np.where(np.arange(len(samples)) / rate < 10.192, samples, 900.0)
    assert exactly(read(changed, rate)[:3]) == exactly(read(samples, rate)[:3])


@pytest.mark.parametrize("rate", [100.0, 124.9, 128.0, 250.0, 512.3, 2048.0, 20_000.0])
def test_times_and_entropy_do_not_depend_on_the_input_rate(rate):
    readings, native = read(made_up_eeg(12, rate), rate), read(made_up_eeg(12))
    assert column(readings, "time_s").tolist() == [8.192, 9.192, 10.192, 11.192]
    assert column(readings, "apen") == pytest.approx(column(native, "apen"), abs=0.04)
    assert qualities(readings) == {"ok"}


@pytest.mark.parametrize(
    "choice",
    [{"r": "max"}, {"r": "lu", "m": 3}, {"r": 0.3, "definition": "bruhn"}, {"tolerance": 2.0}],
)
@pytest.mark.parametrize("hop", [1, 125, 700])
def test_apen_is_that_of_the_epoch_which_the_reading_carries(choice, hop):
    readings = read(made_up_eeg((512 + 3 * hop) / 125), epoch=512, hop=hop, **choice)
    assert len(readings) == 4
    for reading in readings:
        assert not reading.epoch.flags.writeable
        assert reading.apen == apen(reading.epoch, **choice)
        definition = choice.get("definition", "pincus")
        assert reading.apen_fixed == apen(reading.epoch, reading.m, 0.2, definition=definition)


@pytest.mark.parametrize("rate", [125.0, 250.0])
def test_an_offset_starts_no_transient(rate):
    samples = made_up_eeg(9, rate)
    assert read(samples + 65_000, rate)[0].epoch == pytest.approx(
        read(samples, rate)[0].epoch, abs=1e-6
    )


@pytest.mark.parametrize(("unit", "microvolts"), [("V", 1e6), ("mV", 1e3), ("-6", 1)])
def test_a_known_unit_becomes_microvolts(unit, microvolts):
    samples = made_up_eeg(9)
    reading = read(samples / microvolts, unit=unit)[0]
    assert reading.epoch == pytest.approx(read(samples)[0].epoch, abs=1e-9)
    assert (reading.quality, reading.bsr) == ("ok", 0)


@pytest.mark.parametrize("rate", [125.0, 256.0, 1000.0])
@pytest.mark.parametrize("hz", [49.9, 50.0, 60.0, 60.1])
def test_mains_is_removed(rate, hz):
    clean = made_up_eeg(16, rate)
    humming = read(clean + tone(16, hz, 100, rate), rate, hop=875)[-1]
    assert np.std(humming.epoch - read(clean, rate, hop=875)[-1].epoch) < 0.5
    assert humming.quality == "ok"


@pytest.mark.parametrize("rate", [125.0, 500.0])
def test_hum_hardly_moves_even_the_first_reading(rate):
    clean = made_up_eeg(9, rate)
    humming = read(clean + tone(9, 50, 100, rate), rate)[0]
    assert humming.apen == pytest.approx(read(clean, rate)[0].apen, abs=0.03)


def test_only_the_chosen_mains_is_removed():
    def left(mains_hz):
        return read(tone(16, 50, 10) + noise(2000, 0.5), mains_hz=mains_hz, hop=875)[-1].epoch.std()

    assert left(50) < 0.6 < 2 < left(60) == pytest.approx(left("off"), rel=0.01)


def test_a_pair_is_the_difference_of_its_channels():
    samples = several(9, 2)
    pair = read(samples, leads=[Lead("C0", 0, reference=1)])
    assert exactly(pair) == exactly(read(samples[:, 0] - samples[:, 1]))


@pytest.mark.parametrize("rate", [125.0, 1000.0, 64.0])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_without_bridging_one_bad_sample_breaks_only_the_leads_that_use_it(rate, bad):
    clean = several(22, 2, rate)
    samples = clean.copy()
    samples[round(10.17 * rate), 1] = bad
    leads = [Lead("alone", 0), Lead("pair", 0, reference=1)]
    readings = read(samples, rate, leads=leads, bridge_s=0)
    assert exactly(readings[::2]) == exactly(read(clean, rate, leads=leads)[::2])
    gaps = [reading for reading in readings[1::2] if reading.quality == "gap"]
    assert column(gaps, "time_s") == pytest.approx(10.192 + np.arange(9))
    assert all(np.isnan(column(gaps, name)).all() for name in COLUMNS)
    assert qualities(readings, after_s=19) == {"ok"}


def test_nothing_before_a_long_hole_leaks_into_the_epochs_after_it():
    samples = made_up_eeg(20, 250.0)
    samples[1850:2004] = np.nan
    changed = samples.copy()
    changed[:2003] = 5000 + 3 * changed[:2003]
    first, second = (read(one, 250.0, hop=1002)[1] for one in (samples, changed))
    assert first.time_s == 16.208
    assert np.array_equal(first.epoch, second.epoch)


def test_after_a_break_gaps_keep_the_cadence_until_a_fresh_epoch_is_full():
    chain = EegChain(plan_for(1, 250.0), settings_with())
    feed(chain, made_up_eeg(10, 250.0, seed=5) + 999, 250.0)
    assert [(gap.time_s, gap.quality) for gap in chain.interrupt(10.0)] == [(10.0, "gap")]
    assert chain.interrupt(11.0) == []
    samples = made_up_eeg(9, 250.0)
    *gaps, fresh = feed(chain, samples, 250.0, start_s=100)
    assert column(gaps, "time_s") == pytest.approx(100.192 + np.arange(8))
    assert qualities(gaps) == {"gap"}
    assert (fresh.time_s, fresh.apen) == (108.192, read(samples, 250.0)[0].apen)


def test_before_the_first_epoch_only_progress_is_reported():
    chain = EegChain(plan_for(), settings_with())
    outputs = feed(chain, made_up_eeg(3), cuts=range(0, 375, 7)) + chain.interrupt(3.0)
    outputs += feed(chain, made_up_eeg(1), start_s=5) + chain.finish()
    assert outputs == only(Waiting, outputs)
    assert [str(one.reason) for one in outputs] == [f"filling {n}/1024" for n in (1, 126, 251, 1)]


@pytest.mark.parametrize("rate", [0.0, 1.0, 32.0])
def test_a_rate_too_low_for_eeg_is_refused(rate):
    with pytest.raises(InputError, match="at least 50 Hz"):
        EegChain(plan_for(1, rate), settings_with())


def test_a_rate_too_low_for_the_band_narrows_it_and_says_so():
    outputs = feed(EegChain(plan_for(1, 64.0), settings_with()), noise(640, 20), 64.0)
    narrowed, no_index = only(Message, outputs)
    assert "25.6 Hz instead of 47" in str(narrowed)
    assert (no_index.code, no_index.values["why"].code) == ("no_index", "rate_too_low")
    assert 22 < only(Reading, outputs)[-1].sef95 < 25.6


def test_one_m_is_chosen_on_the_first_usable_epoch_for_all_leads():
    samples = several(11, 3)
    samples[:, 0] = samples[:, 0].clip(-10, 10)
    outputs = feed(EegChain(plan_for(3), settings_with(m="auto")), samples)
    clipped, chooser, *later = only(Reading, outputs)
    assert np.isnan(clipped.apen)
    assert set(column(later, "m")) == {chooser.m} == {select_m(chooser.epoch)}
    assert [str(notice) for notice in only(Message, outputs) if not notice.is_warning] == [
        f"m = {chooser.m}, chosen by false nearest neighbours on C1."
    ]


def test_retuning_starts_a_fresh_trend_from_the_samples_at_hand():
    samples = made_up_eeg(24)
    chain = EegChain(plan_for(), settings_with())
    feed(chain, samples[:1500])
    chain.apply_settings(settings_with(epoch=512, m=3, r=0.3, hop=50))
    first, second, *_ = feed(chain, samples[1500:1625], start_s=12)
    assert (first.time_s, second.time_s) == (12.008, 12.408)
    assert first.trend == first.apen == apen(first.epoch, 3, 0.3)

    chain.apply_settings(settings_with(epoch=2048))
    outputs = feed(chain, samples[1625:], start_s=13)
    assert isinstance(outputs[0], Waiting)
    longer = only(Reading, outputs)[0]
    assert np.array_equal(longer.epoch, read(samples, epoch=2048, hop=601)[1].epoch)


@pytest.mark.parametrize("rate", [125.0, 1000.0, 100.0])
def test_the_trace_is_in_time_with_the_input(rate):
    times = np.arange(round(9 * rate)) / rate
    spike = 300 + 100 * np.exp(-(((times - 4) / 0.015) ** 2))
    chain = EegChain(plan_for(1, rate), settings_with(), details=True)
    traces = only(Trace, feed(chain, spike, rate, cuts=[3, 200]))
    drawn_s, drawn = (
        np.concatenate([getattr(one, name) for one in traces]) for name in ("times", "values")
    )
    assert drawn_s[0] >= 0
    assert np.diff(drawn_s) == pytest.approx(0.008)
    assert drawn_s[drawn.argmax()] == pytest.approx(4, abs=0.02)
    assert 70 < drawn.max() < 100


def test_traces_and_spectra_come_only_when_asked_for():
    samples = tone(9, 10, 20) + noise(1125, 1)
    plain, rich = (
        feed(EegChain(plan_for(), settings_with(), details=details), samples)
        for details in (False, True)
    )
    assert only(Trace, plain) == []
    assert only(Reading, plain)[0].spectrum is None
    assert only(Reading, rich)[0].spectrum.argmax() == 20
    assert exactly(plain) == exactly(rich)


def test_the_eeg_preset_spells_out_every_default():
    preset = load_settings("eeg").eeg
    assert preset.model_dump() == EegSettings().model_dump()
    assert set(EegSettings.model_fields) - preset.model_fields_set == {"tolerance"}


def test_bruhns_trend_is_the_plain_mean_of_seven_epochs():
    samples = made_up_eeg(82)
    samples[6000:6400] *= 0.05
    readings = only(Reading, feed(EegChain(plan_for(), load_settings("bruhn2000")), samples))
    assert np.diff(column(readings, "time_s")) == pytest.approx(8.192)
    assert "suppressed" in qualities(readings)
    assert readings[-1].trend == pytest.approx(column(readings, "apen")[-7:].mean(), abs=1e-12)


def test_the_nerve_preset_takes_bursts_as_they_are():
    bursts = noise(16_000, 400) * np.where(np.arange(16_000) % 4000 < 1200, 1, 0.002)
    chain = EegChain(plan_for(1, 2000.0), load_settings("lu2008-nerve"))
    readings = only(Reading, feed(chain, bursts, 2000.0))
    assert column(readings, "time_s").tolist() == [2, 3, 4, 5, 6, 7, 8]
    assert qualities(readings) == {"ok"}
    assert readings[-1].apen == apen(readings[-1].epoch, 3, "lu")
    assert 200 < readings[-1].sef95 < 250


def test_each_column_of_the_eeg_is_a_field_of_exactly_one_stage():
    results = (EntropyResult, SpectrumResult, SuppressionResult, WakingResult, DepthResult)
    fields = [name for result in results for name in result._fields if name in COLUMNS]
    of_eeg = [name for name, declared in COLUMNS.items() if declared.subject == "eeg"]
    assert sorted(fields) == sorted([*of_eeg, "apen", "r", "apen_fixed"])
