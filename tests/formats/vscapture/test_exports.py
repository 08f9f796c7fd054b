"""VSCapture's files, laid out as its source code writes them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from apenmon.formats.vscapture.numbers import NumberRows
from apenmon.formats.vscapture.waves import wave_of
from tests.formats.text.tables import read, table
from tests.formats.vscapture.exports import (
    DRAEGER,
    FITTING,
    LONG,
    MICROVOLTS,
    ROWS,
    SHORT,
    TIMES,
    WAVES,
)


def gas(folder, text):
    return read(folder, text, role="gas", encoding="utf-8-sig")


@pytest.mark.parametrize("name", WAVES)
def test_each_wave_is_eeg_in_microvolts_as_a_file_and_line_by_line(tmp_path, name):
    rate, *columns = WAVES[name]
    text, name = table("", *columns, [""] * len(ROWS)), f"{name}WaveExport.csv"
    found = read(tmp_path, text, name=name, encoding="utf-8-sig")
    (channel,) = found.stream.channels
    assert (channel.role, channel.unit, found.stream.rate) == ("eeg", "µV", rate)
    assert_allclose(found.samples[:, 0], MICROVOLTS)
    assert found.recording.duration_s == pytest.approx(len(ROWS) / rate, abs=0.02)
    lines = text.splitlines()
    wave = wave_of(name, lines[0].split(","))
    assert_allclose([wave.parse(line)[1] for line in lines], MICROVOLTS)
    assert wave.parse(lines[0][:-1]) is None


def test_a_wave_in_raw_counts_gets_no_unit(tmp_path):
    _, times, seconds, values = WAVES["EEG1"]
    text = table("", times, seconds, (20 * values).astype(int), [""] * len(ROWS))
    assert read(tmp_path, text, name="EEG1WaveExport.csv").stream.channels[0].unit is None


def test_a_wave_that_starts_flat_keeps_its_unit(tmp_path):
    _, times, seconds, values = WAVES["EEG1"]
    text = table("", times, seconds, values * (ROWS > 500), [""] * len(ROWS))
    assert read(tmp_path, text, name="EEG1WaveExport.csv").stream.channels[0].unit == "µV"


def test_a_column_of_remarks_hides_no_shift(tmp_path):
    rows = [f"{FITTING},ok"] * 6 + [f"{SHORT},,ok", f"{SHORT},ok", FITTING] * 2
    found = gas(tmp_path, table(f"{DRAEGER},Remarks", TIMES, rows))
    assert_array_equal(found.samples[:, 0], [2] * 6 + [np.nan, np.nan, 2] * 2)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text,
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "".join(
            f"{line}{',' * (5 - line.count(','))}\n" for line in text.splitlines()
        ),
        str.upper,
    ],
    ids=["as written", "trailing commas", "semicolons", "padded by a spreadsheet", "capitals"],
)
@pytest.mark.parametrize(
    "rows",
    [
        [FITTING] * 4 + [SHORT] * 4 + [LONG] * 4,
        [FITTING] + [SHORT] * 11,
        [FITTING] + [LONG] * 11,
        [SHORT] * 9 + [FITTING] * 3,
        [FITTING] * 11 + ["  45,  12, 3.1, 2.0,-"],
    ],
    ids=range(5),
)
def test_a_row_whose_columns_have_shifted_gives_no_value(tmp_path, rows, save):
    found = gas(tmp_path, save(table(DRAEGER, TIMES, rows)))
    assert_array_equal(found.samples[:, 0], [2.0 if row == FITTING else np.nan for row in rows])
    assert "may have shifted" in found.notes


def test_padding_before_the_values_hides_no_shift(tmp_path):
    header = "EndTidalCO2kPa,ExpSevofluranePct,InspSevofluranePct,Compliance,Time"
    found = gas(tmp_path, table(header, [" 4.6, 2.0, 3.1,  45", ", 4.6, 2.0, 3.1"] * 6, TIMES))
    assert set(found.samples[:, 0][np.isfinite(found.samples[:, 0])]) == {2.0}
    assert "6 row(s) are too short" in found.notes


def test_a_renamed_wave_gets_no_unit_and_the_user_is_told_why(tmp_path):
    found = read(tmp_path, table("", *WAVES["DRI_WF_EEG1"][1:], [""] * len(ROWS)), name="eeg.csv")
    assert found.stream.channels[0].unit is None
    assert "steps of 0.1 µV" in found.notes


def test_when_no_row_fits_the_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="Line 2 and all the others"):
        gas(tmp_path, table(DRAEGER, TIMES, [SHORT] * 12))
    assert NumberRows(DRAEGER).parse(f"{TIMES[0]},{SHORT}") is None


def test_each_run_is_read_under_its_own_header(tmp_path):
    first = table("Time,Compliance,EndTidalCO2kPa", TIMES[:4], ["45, 4.6"] * 4)
    third = table("Time,ExpSevofluranePct,Compliance", TIMES[8:], ["1.5, 45"] * 4)
    found = gas(tmp_path, first + table(DRAEGER, TIMES[4:8], [FITTING] * 4) + third)
    assert_array_equal(found.samples[:, 0], np.repeat([np.nan, 2.0, 1.5], 4))


@pytest.mark.parametrize("between", ["", ","])
def test_rows_with_no_line_end_between_them_are_all_read(tmp_path, between):
    levels = np.linspace(1.85, 2.15, 12).round(2)
    rows = [f"{time[:-4]},{level},2.4,SEV,12" for time, level in zip(TIMES, levels, strict=True)]
    found = gas(tmp_path, "Time,AA_ET,AA_FI,Agent_AA,CO2_RR\n" + between.join(rows))
    assert found.labels == ["AA_ET (SEV)"]
    assert_array_equal(found.samples[:, 0], levels)


@pytest.mark.parametrize(
    ("header", "row", "label"),
    [
        ("Time,HR,AA ET, AA FI, AA MAC SUM, AA, O2 FI", "70,2.0,3.1,0.9,SEV,-,-,-,", "AA ET (SEV)"),
        ("Time,ExpMAC,ExpSevofluranekPa,ExpSevofluranePct", "0.9, 1.9, 2.0", "ExpSevofluranePct"),
        ("Time,ExpMAC,InspSevofluranekPa,ExpSevofluranekPa", "0.9, 3.1, 2.0", "ExpSevofluranekPa"),
        (
            "Time,NOM_ECG_CARD_BEAT_RATE,NOM_CONC_AWAY_SEVOFL_ET",
            "70,2.0",
            "NOM_CONC_AWAY_SEVOFL_ET",
        ),
    ],
)
def test_the_numbers_give_the_gas_and_are_no_recording(tmp_path, header, row, label):
    text = table(header, TIMES, [row] * 12)
    found = gas(tmp_path, text)
    assert (found.labels, set(found.samples[:, 0])) == ([label], {2.0})
    with pytest.raises(InputError, match="give this file with --gas"):
        read(tmp_path, text)


def test_a_wave_is_no_gas(tmp_path):
    with pytest.raises(InputError, match="holds a waveform"):
        read(tmp_path, table("", *WAVES["DRI_WF_EEG1"][1:]), name="EEG1WaveExport.csv", role="gas")
