from datetime import date, datetime

import pytest

from apenmon.core.messages import InputError
from apenmon.core.time_format import parse_clock, parse_duration, parse_stamp


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *[("600", 600), ("10,5 s", 10.5), ("10 min", 600), ("- 2m", -120), ("1 200", 1200)],
        *[("0:10:00", 600), ("−0:01:05", -65), ("12:40.5", 760.5), ("1e3", 1000)],
        *[("", None), ("nan", None), ("--5", None), ("5 mg", None), ("0:61:00", None)],
        *[("incision", None), ("8:15:00 pm", None), ("2024-03-04 08:15:00", None)],
    ],
)
def test_a_duration_is_a_number_with_a_unit_or_has_colons(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(("text", "cause"), [("10:00", "hours or minutes"), ("1,200", "or 1200")])
def test_a_duration_that_reads_in_two_ways_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_duration(text)


@pytest.mark.parametrize(("text", "seconds"), [("23:59", 60), ("0.03.30", 330), ("12:03 am", 300)])
def test_a_clock_time_falls_on_the_nearest_day(text, seconds):
    assert parse_clock(text, datetime(2024, 3, 4, 23, 58), 0) == seconds


@pytest.mark.parametrize("text", ["", "600", "25:00", "12:75", "2024-03-04"])
def test_what_is_no_time_of_day_is_refused(text):
    with pytest.raises(InputError, match="not a clock time"):
        parse_clock(text, datetime(2024, 3, 4), 0)


def test_only_a_date_with_slashes_is_likely_to_have_the_month_first():
    february, january = date(2024, 2, 1), date(2024, 1, 2)
    assert set(parse_stamp("01.02.2024 08:00").likely_dates.values()) == {february}
    assert set(parse_stamp("01/02/2024 08:00").likely_dates.values()) == {february, january}
