import math
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.formats.vscapture import follow as stamper
from apenmon.formats.vscapture.follow import NumbersSource
from apenmon.plugin import InputError, SourceLostError

HEADER = "\ufeffTime,ECG_HR,AA_ET,AA_FI,AA_MAC_SUM,Agent_AA,O2_FI,RR\r\n"


def row(gas="2.50,3.10,0.40", agent="DES", clock="09:00:00"):
    return f"21-03-2024 {clock},70,{gas},{agent},50.00,12\r\n"


def append(path, text):
    with path.open("a", encoding="utf-8", newline="") as file:
        file.write(text)


def connect(path):
    return NumbersSource().connect(str(path))


def values(connection):
    return connection.pull(0).samples[:, 0]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "S5DataExport.csv"
    append(path, HEADER + row("1.00,2.00,0.20"))
    return path


def test_only_new_rows_are_given_and_in_unix_time(path):
    connection = connect(path)
    (channel,) = connection.stream.channels
    assert (channel.label, channel.unit, channel.role) == ("AA_ET (DES)", "vol%", "gas")
    assert connection.pull(0.01) is None
    before = time.time()
    append(path, row())
    chunk = connection.pull(0)
    assert chunk.samples.tolist() == [[2.5]]
    assert before <= chunk.times[0] <= time.time()
    assert connection.pull(0) is None


def test_a_folder_stands_for_the_usual_file(path):
    assert connect(path.parent).stream.channels[0].label == "AA_ET (DES)"


def test_a_row_counts_only_once_it_is_whole(path):
    connection = connect(path)
    text = row("12.50,13.10,2.00")
    for character in text[:-2]:
        append(path, character)
        assert connection.pull(0) is None
    append(path, "\r\n")
    assert values(connection) == [12.5]


def test_a_row_left_unfinished_by_a_crash_is_not_joined_to_the_next(path):
    append(path, "21-03-2024 08:00:00,70,9")
    connection = connect(path)
    append(path, row() + "21-03-2024 09:00:05,70,9" + row() + row("3.00,3.10,0.50"))
    assert values(connection).tolist() == [2.5, 2.5, 3.0]


@pytest.mark.parametrize(
    ("gas", "expected"),
    [
        ("-,-,-", math.nan),
        ("2,50,3,10,0,40", 2.5),
        ("2,50,-,0,40", 2.5),
        ("-,3,10,0,40", math.nan),
        ('"2,50","3,10","0,40"', 2.5),
        ("2,3,1", 2.0),
        ("2,5,3,0,4", math.nan),
        ("inf,1,1", math.nan),
    ],
)
def test_decimal_commas_are_read_unless_they_leave_a_doubt(path, gas, expected):
    connection = connect(path)
    append(path, row(gas))
    assert_array_equal(values(connection), [expected])


def test_the_older_header_under_a_title_and_with_semicolons_is_read(tmp_path):
    path = tmp_path / "AS3DataExport.csv"
    append(path, "VitalSignsCapture v1.0\nDatex AS3 Monitor\nTime;HR;AA ET;AA FI;Agent AA;\n")
    connection = connect(path)
    append(path, "21.03.2024 09:00:00;70;1,25;2;None;\n")
    assert values(connection) == [1.25]


def test_a_restart_with_other_columns_is_followed(path):
    connection = connect(path)
    append(path, "Time,AA_ET,Agent_AA,ECG_HR\r\n21-03-2024 09:00:05,4.00,DES,70\r\n")
    assert values(connection) == [4.0]
    connection = connect(path)
    append(path, "21-03-2024 09:00:10,5.00,DES,70\r\n")
    assert values(connection) == [5.0]


def test_a_file_that_appears_late_is_waited_for(tmp_path):
    path = tmp_path / "late.csv"
    with pytest.raises(SourceLostError, match="does not exist"):
        connect(path)
    append(path, HEADER[:20])
    with pytest.raises(SourceLostError, match="no header"):
        connect(path)
    append(path, HEADER[20:])
    assert connect(path).stream.channels[0].label == "AA_ET"


@pytest.mark.parametrize("change", ["empty", "rewrite", "replace", "delete"])
def test_a_file_that_is_changed_rather_than_added_to_ends_the_connection(path, change):
    connection = connect(path)
    other = (HEADER + 3 * row("7.00,7.00,1.00")).encode()
    if change == "delete":
        path.unlink()
    elif change == "replace":
        path.with_name("new").write_bytes(other)
        path.with_name("new").replace(path)
    else:
        path.write_bytes(other if change == "rewrite" else b"")
    with pytest.raises(SourceLostError):
        connection.pull(0)


def test_a_change_of_agent_ends_the_connection_after_the_rows_before_it(path):
    connection = connect(path)
    append(path, row() + row("0.00,0.00,0.00", "None") + row("1.10,2.00,0.50", "SEV"))
    assert_array_equal(values(connection), [2.5, 0.0])
    with pytest.raises(SourceLostError, match=r"changed to AA_ET \(SEV"):
        connection.pull(0)
    assert connect(path).stream.channels[0].label == "AA_ET (SEV)"


def test_halothane_is_not_passed_off_as_another_agent(path):
    append(path, row(agent="HAL"))
    with pytest.raises(SourceLostError, match="HAL"):
        connect(path)


def test_another_kind_of_file_is_refused(tmp_path):
    append(tmp_path / "eeg.csv", "time,Fp1\n" + 20 * "1,2\n")
    with pytest.raises(InputError, match="no column AA_ET"):
        connect(tmp_path / "eeg.csv")


def test_an_old_case_that_is_copied_in_is_not_current(path):
    connection = connect(path)
    append(path, "".join(row(clock=f"09:{minute:02}:00") for minute in range(30)))
    with pytest.raises(SourceLostError, match="old rows"):
        connection.pull(0)


def test_late_rows_are_dated_back_across_midnight():
    clock = stamper.Stamper(1000.0)
    assert_allclose(clock.stamp([86_390], 1001.0), [1001])
    assert_allclose(clock.stamp([86_395, 0, 5], 1060.0), [1006, 1011, 1016])


def test_rows_keep_in_step_with_the_waves_while_a_backlog_drains():
    clock = stamper.Stamper(1000.0)
    arrivals = [1000.5, 1002.0, *(1015 + np.arange(14) / 5)]
    stamps = [clock.stamp([at], now, wave_offset=1001.0)[0] for at, now in enumerate(arrivals)]
    assert_allclose(stamps, 1001 + np.arange(16))


def test_stamps_recover_when_the_monitor_s_clock_is_set_back():
    clock = stamper.Stamper(0.0)
    monitor_s = [7200, 7205, 3610, 3615, 3620, 3625]
    stamps = [clock.stamp([at], 5.0 * (index + 1))[0] for index, at in enumerate(monitor_s)]
    assert np.all(np.diff(stamps) >= 0)
    assert stamps[-2:] == [25, 30]


@pytest.mark.parametrize(
    ("name", "header", "cells", "label"),
    [
        (
            "AS3ExportData.csv",
            "Date,Time,HR,AA ET, AA FI, AA, RR",
            "05/03/2024,09:00:05,70,2.1,3.1,SEV,-,",
            "AA_ET (SEV)",
        ),
        (
            "DrgVentMedibusXMeasuredCP1DataExport.csv",
            "Time,ExpMAC,InspSevofluranePct,ExpSevofluranekPa,ExpSevofluranePct",
            "05-03-2024 09:00:05.000, 0.9, 3.1, 2.0, 2.1",
            "ExpSevofluranePct",
        ),
        (
            "MPDataExport.csv",
            "Time,RelativeTime,SystemLocalTime,NOM_CONC_AWAY_DESFL_ET,NOM_CONC_AWAY_SEVOFL_ET",
            "05-03-2024 09:00:05.000,8000,05-03-2024 09:00:05.300,0,2.1",
            "NOM_CONC_AWAY_SEVOFL_ET",
        ),
    ],
)
def test_each_machine_s_agent_is_followed(tmp_path, name, header, cells, label):
    append(tmp_path / name, f"{header}\r\n{cells}\r\n")
    connection = connect(tmp_path / name)
    append(tmp_path / name, f"{cells}\r\n")
    assert connection.stream.channels[-1].label == label
    assert connection.pull(1).samples[:, -1].tolist() == [2.1]


def test_a_row_whose_columns_have_shifted_gives_no_value(tmp_path):
    path = tmp_path / "DrgVentDataExport.csv"
    append(path, "Time,Compliance,ExpSevofluranePct,EndTidalCO2kPa\n")
    connection = connect(path)
    append(path, "05-03-2024 09:00:00.000, 45, 2.0, 4.6\n05-03-2024 09:00:05.000, 2.0, 4.6\n")
    assert_array_equal(values(connection), [2.0, math.nan])
