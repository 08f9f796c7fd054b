import time
from datetime import datetime

import pytest

from apenmon.core.messages import InputError
from apenmon.core.time_format import format_clock, parse_clock, seconds_between
from apenmon.drugs.patient import Patient
from apenmon.formats.dose_table import read_doses

pytestmark = pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set")
BERLIN, NEW_YORK = "CET-1CEST,M3.5.0,M10.5.0/3", "EST5EDT,M3.2.0,M11.1.0"
SPRING, AUTUMN = datetime(2026, 3, 29, 1, 30), datetime(2026, 10, 25, 1, 30)


@pytest.fixture(autouse=True)
def zone(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", getattr(request, "param", BERLIN))
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def minutes(tmp_path):
    def read(started, *cells):
        rows = "".join(f"{cell},propofol,{20 + mg},mg\n" for mg, cell in enumerate(cells))
        (tmp_path / "doses.csv").write_text("time,drug,amount,unit\n" + rows)
        doses, _ = read_doses(tmp_path / "doses.csv", Patient(), started, 4 * 3600)
        return [dose.time_s / 60 for dose in doses]

    return read


@pytest.mark.parametrize("zone", [BERLIN, NEW_YORK, "UTC0"], indirect=True)
def test_times_with_their_offsets_are_right_on_any_computer(minutes):
    spring = "2026-03-29T01:40+01:00", "2026-03-29T03:10+02:00"
    assert minutes(SPRING, *spring) == [10, 40]
    assert minutes(SPRING.replace(hour=3, minute=5), *spring) == [-25, 5]
    assert minutes(AUTUMN, "2026-10-25 02:40+02:00", "2026-10-25 02:10+01:00") == [70, 100]
    assert minutes(datetime.fromisoformat("2026-03-29T01:30+01:00"), "2026-03-29T01:10Z") == [40]


@pytest.mark.parametrize("zone", [NEW_YORK, "UTC0"], indirect=True)
@pytest.mark.parametrize("cell", ["03:10", "2026-03-29T03:10+02:00"])
def test_a_change_that_this_computer_does_not_know_is_refused(minutes, cell):
    with pytest.raises(InputError, match="may be an hour out"):
        minutes(SPRING, cell)
    assert minutes(SPRING.replace(day=22), cell.replace("29", "22")) == [100]


def test_clock_times_follow_the_change_either_way(minutes):
    assert minutes(SPRING.replace(day=28), "01:40", "03:10") == [10, 100]
    assert minutes(SPRING, "01:40", "03:10") == [10, 40]
    assert minutes(SPRING, "29.03.2026 03:10") == [40]
    assert minutes(SPRING, "2026-03-29T03:20+02:00") == [50]
    assert minutes(AUTUMN, "01:40", "03:10") == [10, 160]
    assert minutes(AUTUMN, "02:20", "02:50", "02:10", "02:30") == [50, 80, 100, 120]


@pytest.mark.parametrize(
    ("started", "cell", "reason"),
    [
        (SPRING, "02:30", "There was no 02:30"),
        (SPRING.replace(day=2), "2026-03-02T01:20Z", "is in UTC"),
        (AUTUMN, "02:30", "02:30 came twice"),
        (AUTUMN.replace(hour=2), "03:10", "before or after the clocks changed"),
    ],
)
def test_a_clock_time_that_is_not_one_moment_is_refused(minutes, started, cell, reason):
    with pytest.raises(InputError, match=reason):
        minutes(started, cell)


def test_the_clock_that_is_shown_and_typed_follows_the_change():
    assert format_clock(SPRING, 2400.001) == "2026-03-29T03:10:00.001"
    assert format_clock(AUTUMN, 6000) == "2026-10-25T02:10:00.000"
    assert parse_clock("03:10", SPRING, 3000) == 2400
    assert [parse_clock("02:10", AUTUMN, near_s) for near_s in (2500, 6100)] == [2400, 6000]
    assert seconds_between(SPRING, SPRING.replace(hour=3)) == 3600
    with pytest.raises(InputError, match="went forward"):
        parse_clock("02:10", SPRING, 3000)


def test_times_just_after_midnight_that_fit_both_ways_are_refused(minutes):
    with pytest.raises(InputError, match="by the clock or from its start"):
        minutes(datetime(2027, 1, 1, 0, 3), "00:01:05")
    assert minutes(datetime(2027, 1, 1, 8, 3), "00:01:00") == [1]
    assert minutes(datetime(2026, 12, 31, 23, 50), "00:05:00") == [15]


def test_a_spreadsheets_days_are_never_taken_for_seconds(minutes):
    started = datetime(2024, 3, 5, 8, 50)
    assert minutes(started, 45356.375, 45356.38541666666) == [10, 25]
    assert minutes(started, "09:00", 45356.38541666666) == [10, 25]
    assert minutes(started, 0, 0.6, 30) == [0, 0.01, 0.5]
    with pytest.raises(InputError, match="Check the date"):
        minutes(started, 45123.35)
    with pytest.raises(InputError, match="part of a day"):
        minutes(started, 0.375, 0.3854)


def test_a_column_of_dates_may_hold_a_spreadsheets_days(tmp_path):
    (table := tmp_path / "a.csv").write_text("date,time,drug,dose\n45357,09:00,propofol,20 mg\n")
    doses, _ = read_doses(table, Patient(), datetime(2024, 3, 5, 8), 30 * 3600)
    assert doses[0].time_s == 25 * 3600
