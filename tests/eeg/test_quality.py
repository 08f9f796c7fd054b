import numpy as np
import pytest

from apenmon import apen
from apenmon.core.plan import Lead
from apenmon.stats.trailing import TOO_LITTLE_USABLE
from tests.eeg.tools import (
    column,
    made_up_eeg,
    noise,
    qualities,
    read,
    real_eeg,
    swell,
    tone,
)

# Microvolts, volts, and counts of unknown size: the same EEG as three monitors would send it.
MONITORS = pytest.mark.parametrize(("unit", "scale"), [("uV", 1), ("V", 1e-6), (None, 4000)])


@pytest.mark.parametrize("rate", [125.0, 500.0])
@pytest.mark.parametrize("level", [0.0, 0.1, -187_500.0])
@pytest.mark.parametrize("unit", ["uV", None])
def test_a_flat_lead_gives_blanks(rate, level, unit):
    readings = read(np.full(round(11 * rate), level), rate, unit=unit, limits=(-187_500, 187_500))
    assert qualities(readings) == {"flat"}
    for name in ("apen", "r", "apen_fixed", "trend", "sef95", "median_hz", "bsr"):
        assert np.isnan(column(readings, name)).all()


@MONITORS
def test_a_lead_that_goes_flat_gives_blanks_while_the_filters_ring_down(unit, scale):
    samples = made_up_eeg(60)
    samples[1500:5000] = 7.0
    readings = read(samples * scale, unit=unit)
    assert qualities(readings, 13, 48) == {"flat"}
    assert qualities(readings, 50) == {"ok"}
    assert not np.nansum(column(readings, "bsr"))
    assert readings[-1].trend == pytest.approx(readings[0].apen, abs=0.06)


@pytest.mark.parametrize(
    "samples",
    [
        np.random.default_rng(0).integers(-1, 2, 2500).astype(float),
        noise(2500, 0.05) + 4000,
        tone(20, 50, 300) + noise(2500, 1),
    ],
    ids=["a flickering converter", "an amplifier alone", "an aerial"],
)
def test_a_lead_that_is_off_is_not_suppression(samples):
    readings = read(samples)
    assert qualities(readings, 12) == {"flat"}
    assert np.isnan(column(readings, "trend")).all()


def test_hum_that_swamps_the_signal_is_an_artefact():
    readings = read(tone(25, 50, 3000) + noise(3125, 8), unit=None)
    assert qualities(readings) == {"artefact"}
    assert "lead off" in str(readings[-1].reason)


@pytest.mark.parametrize("limits", [(-25, 25), (25, -25), (-3200, 3200), None])
@pytest.mark.parametrize("rate", [125.0, 1000.0])
def test_clipping_is_found_whatever_the_source_declares(limits, rate):
    readings = read(made_up_eeg(11, rate).clip(-25, 25), rate, limits=limits)
    assert qualities(readings) == {"clipped"}
    assert np.isnan(column(readings, "trend")).all()
    assert readings[0].apen == apen(readings[0].epoch, r="max")


def test_clipping_in_a_reference_marks_the_pair():
    samples = np.column_stack([made_up_eeg(9), made_up_eeg(9, seed=1).clip(-20, None)])
    leads = [Lead("alone", 0), Lead("pair", 0, reference=1)]
    assert [reading.quality for reading in read(samples, leads=leads)] == ["ok", "clipped"]


@pytest.mark.parametrize("size", [6, 15, 80])
@pytest.mark.parametrize("step", [1e-3, 1])
def test_clean_eeg_is_ok_at_any_size_and_resolution(size, step):
    samples = np.round(made_up_eeg(60, size=size) / step) * step
    assert qualities(read(samples, limits=(samples.min(), samples.max()), r=0.2)) == {"ok"}


@MONITORS
@pytest.mark.parametrize(
    ("artefact", "named"),
    [
        (swell(2, 200), "movement"),
        (swell(14, 250), "movement"),
        (noise(60, 80), "cautery"),
        (noise(2000, 60), "cautery"),
    ],
    ids=["brief movement", "long movement", "brief cautery", "long cautery"],
)
def test_artefacts_keep_their_apen_but_stay_out_of_the_trend(unit, scale, artefact, named):
    samples = made_up_eeg(80, size=12) * 1.0
    clean = read(samples, r=0.2)
    samples[5000 : 5000 + len(artefact)] += artefact
    readings = read(samples * scale, unit=unit, r=0.2)
    end_s = 40 + len(artefact) / 125
    spoilt = [reading for reading in readings if 42 < reading.time_s < end_s + 6]
    assert qualities(spoilt) == {"artefact"}
    assert all(
        named in str(reading.reason) and reading.apen == apen(reading.epoch) for reading in spoilt
    )
    assert qualities(readings, until_s=40) == qualities(readings, end_s + 10) == {"ok"}
    assert column(readings, "trend") == pytest.approx(column(clean, "trend"), abs=0.03)


def test_endless_cautery_never_becomes_the_background():
    assert qualities(read(noise(25_000, 110).clip(-480, 480), hop=625, r=0.2)) == {"artefact"}


def test_an_absurd_size_points_to_the_unit():
    (reading,) = read(made_up_eeg(9), unit="mV")
    assert reading.quality == "artefact"
    assert "unit" in str(reading.reason)


def test_induction_and_waking_are_not_artefacts():
    growing = made_up_eeg(120) * np.interp(np.arange(15_000), [7000, 9000], [0.35, 2])
    muscle = noise(15_000, 1) * np.interp(np.arange(15_000), [7000, 9000], [0.5, 15])
    for samples in (growing, made_up_eeg(120, size=8) + muscle):
        assert qualities(read(samples, hop=250, r=0.2)) == {"ok"}


def test_a_lasting_change_of_gain_is_accepted_in_the_end():
    samples = made_up_eeg(220) * np.where(np.arange(27_500) < 15_000, 1, 20)
    readings = read(samples, unit=None, hop=250, r=0.2)
    assert qualities(readings, 122, 150) == {"artefact"}
    assert qualities(readings, 195) == {"ok"}


def test_the_trend_goes_blank_while_too_little_of_its_window_is_usable():
    samples = made_up_eeg(130)
    samples[2500:12_500] = samples[2500:12_500].clip(-20, 20)
    by_second = {int(reading.time_s): reading for reading in read(samples, r=0.2)}
    assert np.isfinite(by_second[40].trend)
    assert np.isnan(by_second[90].trend)
    assert (by_second[112].quality, by_second[112].reason) == ("ok", TOO_LITTLE_USABLE)
    assert np.isfinite(by_second[129].trend)


def test_a_real_monitors_dropout_is_flat_and_not_suppression(data):
    readings = read(real_eeg(data, 17, 1080, 90), r=0.2)
    assert qualities(readings, 36, 50) == {"flat"}
    assert "suppressed" not in qualities(readings)
    assert np.nanmax(column(readings, "bsr")) < 2


def test_real_cautery_is_found_without_its_clipping(data):
    readings = read(real_eeg(data, 15, 5890, 150), clipped_percent=100, r=0.2)
    assert qualities(readings, 142, 150) == {"artefact"}
    assert "cautery" in str(readings[-1].reason)
