"""The rates and units that a table states are believed only where they leave no doubt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from apenmon.core.units import microvolts_per, stated_unit
from tests.formats.text.tables import RR_MS, WAVE, read, table

EEG = WAVE[:, 0]
TIMES = np.arange(len(EEG)) / 250


@pytest.mark.parametrize(
    "above",
    [
        "Sample rate: 2.500000E+02",
        "Sample rate: 25e1 Hz",
        "Sample rate: 0.25 kS/s",
        "ACC sample rate: 50 Hz\nEEG sample rate: 250 Hz",
        "EEG sample rate: 250 Hz, ECG sample rate: 500 Hz",
        "EEG_SampleRate: 250\nMEMS_SampleRate: 64\nBand power sample rate: 8",
        "Original sample rate: 500 Hz\nSample rate: 250 Hz",
        "Channels: EEG, AUX\nSample rate: 250 Hz",
        "Headband with PPG, sample rate: 250 Hz",
        "EEG and EOG sample rate: 250 Hz",
        "Nominal sampling rate: 250\nEffective sampling rate: 249.97",
    ],
)
def test_the_spellings_of_one_rate(tmp_path, above):
    assert read(tmp_path, table(f"{above}\nEEG", EEG)).stream.rate == 250


@pytest.mark.parametrize(
    ("above", "words"),
    [
        ("Sample rate: 500 Hz\nExport sample rate: 250 Hz", "several rates: 500, 250 Hz"),
        ("Sample rate = 500 Hz (downsampled to 250 Hz)", "several rates: 500, 250 Hz"),
        ("Sample rate: 40 ms", "states no sampling rate"),
    ],
)
def test_a_doubtful_rate_is_left_to_the_times_or_the_user(tmp_path, above, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, table(f"{above}\nEEG", EEG))
    assert read(tmp_path, table(f"{above}\nEEG", EEG), rate=250).stream.rate == 250
    assert read(tmp_path, table(f"{above}\ntime_s,EEG", TIMES, EEG)).stream.rate == 250


@pytest.mark.parametrize(
    ("above", "units"),
    [
        ("Input range in mV 2\nEEG,ECG", [None, None]),
        ("Input range in mV 2\nUnit: uV\nEEG,ECG", ["µV", "µV"]),
        ("EEG in uV\nECG in mV\nEEG,ECG", ["µV", "mV"]),
        ("EEG in uV, ECG in mV\nFp1,ECG", ["µV", "mV"]),
        ("EEG in uV\nECG in mV\nCh1,Ch2", [None, None]),
        ("EEG, ECG and EOG in uV\nEEG,ECG", ["µV", "µV"]),
        ("Trigger in V\nEEG in uV\nCh1,Ch2", ["µV", "µV"]),
        ("Unit: uV\nBattery level in V\nCh1,Ch2", ["µV", "µV"]),
        ("EEG,ECG in mV", [None, "mV"]),
    ],
)
def test_the_unit_of_a_setting_or_of_another_signal_is_not_taken(tmp_path, above, units):
    found = read(tmp_path, table(above, *WAVE.T), rate=250)
    assert [channel.unit for channel in found.stream.channels] == units


@pytest.mark.parametrize("step", ["0.1 uV", "1/10 uV"])
@pytest.mark.parametrize("cells", [np.round(10 * EEG).astype(int), EEG.round(1)])
def test_whole_numbers_count_the_steps_that_their_heading_gives(tmp_path, step, cells):
    found = read(tmp_path, table(f"EEG ({step})", [*[0] * 300, *cells]), rate=250)
    assert_allclose(found.samples[300:, 0], EEG, atol=0.051)


def test_times_intervals_and_gas_may_count_steps_too(tmp_path):
    timed = read(tmp_path, table("time (0.1 ms),EEG", 40 * np.arange(len(EEG)), EEG))
    assert timed.stream.rate == 250
    assert_allclose(read(tmp_path, table("RR (0.1 ms)", 10 * RR_MS)).samples[:, 0], RR_MS)
    gas = read(tmp_path, table("time_s,EtSEV (0.1 vol%)", [0, 10], [5, 12]), role="gas")
    assert_allclose(gas.samples[:, 0], [0.5, 1.2])


@pytest.mark.parametrize(
    ("above", "unit", "last_s"),
    [
        ("Unit: MAC", "MAC", 10),
        ("Time in minutes, sevoflurane in kPa", "kPa", 600),
        ("EtCO2 in mmHg\nSurgery time in min", None, 10),
    ],
)
def test_the_units_above_a_table_of_gas(tmp_path, above, unit, last_s):
    found = read(tmp_path, table(f"{above}\ntime,EtSEV", [0, 5, 10], [1, 1.2, 1.1]), role="gas")
    assert (found.stream.channels[0].unit, found.times[-1]) == (unit, last_s)


def test_a_header_is_not_believed_against_times_that_give_another_usual_rate(tmp_path):
    text = table("Sample rate: 500 Hz\ntime_s,EEG", TIMES, EEG)
    with pytest.raises(InputError, match=r"500 Hz.*But time_s implies 250 Hz"):
        read(tmp_path, text)
    assert read(tmp_path, text, rate=250).stream.rate == 250


@pytest.mark.parametrize("header", ["time_s,EEG,time_s,ECG", "t_eeg,EEG,t_ecg,ECG"])
def test_signals_with_times_of_their_own_must_share_a_rate(tmp_path, header):
    assert read(tmp_path, table(header, TIMES, EEG, TIMES, EEG)).labels == ["EEG", "ECG"]
    text = table(header, TIMES, EEG, TIMES / 2, EEG)
    with pytest.raises(InputError, match="EEG at 250 Hz, ECG at 500 Hz"):
        read(tmp_path, text)
    assert read(tmp_path, text, rate=500).times[-1] == pytest.approx(TIMES[-1] / 2)


def test_sample_numbers_of_beats_are_not_taken_for_milliseconds(tmp_path):
    peaks = np.cumsum([0, *RR_MS // 2]).astype(int)
    expected = RR_MS[:, None] // 2 * 2
    headed = read(tmp_path, table("fs = 500\nPeak sample", peaks), role="rr")
    assert_array_equal(headed.samples, expected)
    for above in ("fs = 500\nPeaks", "Peak sample"):
        with pytest.raises(InputError, match="counts of samples, or milliseconds"):
            read(tmp_path, table(above, peaks), role="rr")
        assert_array_equal(
            read(tmp_path, table(above, peaks), role="rr", rate=500).samples, expected
        )


def test_an_empty_cell_in_a_line_of_intervals_is_a_missing_beat(tmp_path):
    cells = [f"{value:.0f}" for value in RR_MS]
    cells[50] = ""
    found = read(tmp_path, ",".join(cells))
    assert_array_equal(np.flatnonzero(np.isnan(found.samples)), [50])


@pytest.mark.parametrize("rate", ["1,024 Hz", "1,024 kHz", "1.024 kHz"])
def test_a_comma_in_a_rate_is_read_by_its_unit(tmp_path, rate):
    assert read(tmp_path, table(f"Sample rate: {rate}\nEEG", EEG)).stream.rate == 1024


def test_a_round_thousand_has_its_point_like_the_other_intervals(tmp_path):
    cells = [*(str(900 + beat % 90) for beat in range(300)), "1.008", "1.000", "992"]
    assert_array_equal(read(tmp_path, table("RR", cells)).samples[-3:, 0], [1008, 1000, 992])


@pytest.mark.parametrize(
    ("heading", "per_cell_uv"),
    [
        *(("EEG (10 nV)", 0.01), ("EEG [100nV]", 0.1), ("EEG in 10 nV", 0.01), ("EEG (2 uV)", 2)),
        *(("EEG (0.1uV)", 0.1), ("EEG 0.1 uV", 0.1), ("EEG (10⁻⁷ V)", 0.1), ("EEG (1e-3 mV)", 1)),
        *(("EEG (1,000 nV)", 1), ("EEG 10 uV", 1), ("EEG (1 uV)", 1)),
    ],
)
def test_a_step_of_any_size_and_spelling(tmp_path, heading, per_cell_uv):
    found = read(tmp_path, table(heading, np.round(EEG / per_cell_uv).astype(int)), rate=250)
    microvolts = found.samples[:, 0] * microvolts_per(found.stream.channels[0].unit)
    assert_allclose(microvolts, EEG, atol=0.51 * per_cell_uv)


@pytest.mark.parametrize(
    ("heading", "step", "rate"),
    [("(10 ms)", 1, 100), ("(10ms)", 0.4, 250), ("[100 us]", 40, 250), ("(4 ms)", 4, 250)],
)
def test_times_count_large_steps_unless_they_rise_by_them(tmp_path, heading, step, rate):
    times = np.round(step * np.arange(len(EEG)), 1)
    assert read(tmp_path, table(f"time {heading},EEG", times, EEG)).stream.rate == rate


def test_a_large_step_is_told_from_a_resolution_and_from_a_smoothing(tmp_path):
    tens = np.round(RR_MS / 10)
    assert_allclose(read(tmp_path, table("RR (10 ms)", tens)).samples[:, 0], 10 * tens)
    assert_allclose(read(tmp_path, table("RR (4 ms)", RR_MS)).samples[:, 0], RR_MS)
    gas = read(tmp_path, table("time (10 s),EtSEV (10s)", [0, 1, 3], [1, 2, 2]), role="gas")
    assert (gas.times[-1], gas.samples[-1, 0]) == (30, 2)


@pytest.mark.parametrize("heading", ["EEG (100 uV)", "EEG (10 uV)", "ECG (10 mV)"])
def test_what_may_be_a_step_or_a_range_gives_no_unit(tmp_path, heading):
    found = read(tmp_path, table(heading, EEG), rate=250)
    assert stated_unit(found.stream.channels[0]) is None
    assert "may count steps of 10" in found.notes


@pytest.mark.parametrize(("heading", "step"), [("time", 0.004), ("time", 4), ("time_ms", 6)])
def test_times_that_keep_every_second_or_third_sample_need_no_unit(tmp_path, heading, step):
    with pytest.raises(InputError, match=r"500 Hz.*But time"):
        read(tmp_path, table(f"fs = 500\n{heading},EEG", step * np.arange(len(EEG)), EEG))


def test_a_header_is_believed_against_times_that_add_up_a_rounded_step(tmp_path):
    found = read(tmp_path, table("fs = 130\ntime_ms,ECG", 8 * np.arange(len(EEG)), EEG))
    assert found.stream.rate == 130
    assert "implies 125 Hz" in found.notes
