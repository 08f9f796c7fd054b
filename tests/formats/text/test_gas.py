from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from tests.formats.text.tables import START, UNIX_START, read, stamps, table

SECONDS = np.arange(36) * 5
LEVELS = np.round(np.arange(36) * 0.15, 2)
VSCAPTURE = "Time,ECG_HR,AA_ET,AA_FI,AA_MAC_SUM,Agent_AA,O2_FI,RR"


def gas(folder, text):
    return read(folder, text, role="gas")


def vscapture(agents, header=VSCAPTURE, decimal="."):
    levels = ["-", *(f"{level:.2f}".replace(".", decimal) for level in LEVELS[1:])]
    times, same = stamps(SECONDS, "%d-%m-%Y %H:%M:%S"), [12] * 36
    return table(header, times, same, levels, levels, levels, agents, levels, same)


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("header", [VSCAPTURE, "Datex AS3 Monitor\n" + VSCAPTURE.replace("_", " ")])
def test_vscapture_gives_the_end_tidal_column_with_its_agent(tmp_path, header, decimal):
    found = gas(tmp_path, vscapture(["None"] + ["DES"] * 35, header, decimal))
    assert [label.replace(" ET", "_ET") for label in found.labels] == ["AA_ET (DES)"]
    assert_array_equal(found.samples[:, 0], [np.nan, *LEVELS[1:]])
    assert_array_equal(found.times, SECONDS)
    assert (found.recording.started, found.stream.channels[0].unit) == (START, "vol%")


def test_two_agents_in_one_column_are_kept_apart(tmp_path):
    found = gas(tmp_path, vscapture(["SEV"] * 10 + ["DES"] * 26))
    assert found.labels == ["AA_ET (SEV)", "AA_ET (DES)"]
    assert_array_equal(found.samples[9:11], [[LEVELS[9], np.nan], [np.nan, LEVELS[10]]])


def test_halothane_is_not_passed_off_as_another_agent(tmp_path):
    with pytest.raises(InputError, match="HAL"):
        gas(tmp_path, vscapture(["HAL"] * 36))


def test_a_gas_table_alone_is_no_recording(tmp_path):
    for text in (vscapture(["DES"] * 36), table("time,EtDES", SECONDS, LEVELS)):
        with pytest.raises(InputError, match="--gas"):
            read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "label", "unit"),
    [
        ("time_s,fi_des,et_des", "et_des", None),
        ("Time,FiSEV (%),EtSEV (%)", "EtSEV", "%"),
        ("t,Insp Des,Exp Des [kPa]", "Exp Des", "kPa"),
        ("Time,EtCO2,End-tidal desflurane (vol%)", "End-tidal desflurane", "vol%"),
        ("Time,Primus/INSP_DES,Primus/EXP_DES", "Primus/EXP_DES", None),
        ("Time,NOM_CONC_AWAY_DESFL_INSP,NOM_CONC_AWAY_DESFL_ET", "NOM_CONC_AWAY_DESFL_ET", None),
        ("Zeit,HR,MAC", "MAC", "MAC"),
        ("Case,3,\ntime,HR,MAC", "MAC", "MAC"),
        ("time,MAC,et", "et", None),
        ("time,BIS,value", "value", None),
        ("Sevoflurane, case 3\ntime,ce,concentration", "concentration (SEV)", None),
    ],
)
def test_the_end_tidal_column_is_found_by_its_heading(tmp_path, header, label, unit):
    found = gas(tmp_path, table(header, SECONDS, LEVELS + 1, LEVELS))
    assert (found.labels, found.stream.channels[0].unit) == ([label], unit)
    assert_array_equal(found.samples[:, 0], LEVELS)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("", SECONDS + 30),
        ("time,et", SECONDS + 30),
        ("minutes,et", (SECONDS + 30) / 60),
        ("Time [min],et", (SECONDS + 30) / 60),
        ("time_ms,et", (SECONDS + 30) * 1000),
        ("time,et", stamps(SECONDS + 30, "00:%M:%S")),
        ("Time (mm:ss),et", stamps(SECONDS + 30, "%M:%S")),
    ],
    ids=range(7),
)
def test_relative_times_are_kept_as_they_are(tmp_path, header, times):
    found = gas(tmp_path, table(header, times, LEVELS))
    assert_allclose(found.times, SECONDS + 30)
    assert found.recording.started is None


@pytest.mark.parametrize(
    "times",
    [
        *(
            stamps(SECONDS, form)
            for form in (
                "%d/%m/%Y %H:%M:%S",
                "%m/%d/%Y %I:%M:%S %p",
                "%d.%m.%y %H:%M:%S",
                "%Y/%m/%d %H:%M:%S",
                "%d %b %Y %H:%M:%S",
                "%d-%b-%Y %H:%M:%S",
                '"%B %d, %Y %H:%M:%S"',
                "%d/%m/%Y %H:%M",
            )
        ),
        [(START + timedelta(seconds=int(at))).astimezone().isoformat() for at in SECONDS],
        SECONDS + UNIX_START,
        np.round(45_372.375 + SECONDS / 86_400, 10),
    ],
    ids=lambda times: str(times[1]),
)
def test_every_spelling_of_the_date_gives_the_same_times(tmp_path, times):
    found = gas(tmp_path, table("Time,EtDES", times, LEVELS))
    assert_allclose(found.times, SECONDS)
    assert found.recording.started == START


def test_a_date_in_a_column_of_its_own_is_used(tmp_path):
    text = table("Date,Time,EtDES", stamps(SECONDS, "%Y-%m-%d,%H:%M:%S"), LEVELS)
    assert gas(tmp_path, text).recording.started == START


@pytest.mark.parametrize("form", ["%H:%M:%S", "01/02/2024 %H:%M:%S"])
def test_without_a_certain_date_only_the_time_of_day_is_given(tmp_path, form):
    found = gas(tmp_path, table("Time,EtDES", stamps(SECONDS, form), LEVELS))
    assert found.recording.started == datetime(1900, 1, 1, 9)
    assert ("day or the month" in found.notes) == ("/" in form)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"])
def test_midnight_settles_the_order_of_day_and_month(tmp_path, form):
    start = datetime(2024, 2, 1, 23, 59)
    found = gas(tmp_path, table("Time,EtDES", stamps(SECONDS, form, start), LEVELS))
    assert_array_equal(found.times, SECONDS)
    assert found.recording.started == start


def test_newest_first_is_put_in_order(tmp_path):
    found = gas(tmp_path, table("Time,EtDES", stamps(SECONDS)[::-1], LEVELS[::-1]))
    assert_array_equal(found.samples[:, 0], LEVELS)
    assert found.recording.started == START


def test_a_column_that_starts_empty_is_still_read(tmp_path):
    found = gas(
        tmp_path,
        table("time_s;HR;EtDES", range(301), [70] * 301, ["-"] * 300 + ["1,25"], separator=";"),
    )
    assert found.samples[-1, 0] == 1.25


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("EtDES", LEVELS), "no column of times"),
        (table("time,a,b", SECONDS, LEVELS, LEVELS), "Head one EtDES"),
        (table("time,FiDES", SECONDS, LEVELS), "Head one EtDES"),
        (table("time,EtDES", SECONDS * 1000 * 60, LEVELS), "time_ms"),
        ("time,EtDES\n0:00,1\n0:05,2\n", r"Time \(mm:ss\)"),
        ("time,EtDES\n02:59:55,1\n03:00:00,2\n02:00:05,2\n", "goes back by 3595 s on line 4"),
        ("time_s,parameter,value\n0,PEEP,5\n5,PEEP,5\n", "something other"),
        ("time_s,agent,et\n0,sevo,1\n0,N2O,50\n5,sevo,1\n", "EtN2O"),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_is_refused_with_the_remedy(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        gas(tmp_path, text)


@pytest.mark.parametrize(("heading", "between"), [("agent", "-"), ("phase", "incision")])
def test_a_name_holds_until_the_next_and_reaches_back_only_to_a_trace(tmp_path, heading, between):
    names, levels = ["", "", "des", between, ""], [0.1, 2, 6, 6, 6]
    found = gas(tmp_path, table(f"time_s,et,{heading}", range(5), levels, names))
    assert found.labels == ["et (DES)"] and "blank in 1 row" in found.notes
    assert_array_equal(found.samples[:, 0], [0.1, np.nan, 6, 6, 6])


def test_parts_of_a_day_are_not_taken_for_seconds(tmp_path):
    with pytest.raises(InputError, match="part of a day"):
        gas(tmp_path, "Time,EtSev\n0.375,1\n0.37569,2\n0.37639,2\n")
