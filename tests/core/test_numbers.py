import pytest

from apenmon.core.messages import InputError
from apenmon.core.numbers import decimal_mark, parse_cell, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1,5", 1.5), (" 1.5 ", 1.5), (",25", 0.25), ("0,125", 0.125), ("1.200", 1.2)],
        *[("1 200", 1200), ("1'200,5", 1200.5), ("1,200.5", 1200.5), ("1.200,5", 1200.5)],
        *[("1,200,000", 1.2e6), ("−3", -3), ("１０．５", 10.5), ("1,5E3", 1500)],
    ],
)
def test_a_number_is_read_however_it_is_typed(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_0", "1.2.3", "12 3", "5 mg"])
def test_what_is_no_number_is_refused_by_name(text):
    with pytest.raises(InputError, match="The age must be a number"):
        parse_number(text, "The age")


def test_a_lone_comma_before_three_digits_is_refused():
    with pytest.raises(InputError, match=r"1,200 may be 1.2 or 1200"):
        parse_number("1,200")


@pytest.mark.parametrize(
    ("cells", "separator", "is_series", "value"),
    [
        (["1,200", "0,5"], "\t", False, 1.2),
        (["1,200", "0.5"], "\t", False, 1200),
        (["1.200", "0,5"], ",", False, 1200),
        (["1.200", "140"], ",", False, 1.2),
        (["1,200", "987"], ",", True, 1200),
        (["1.200", "987"], ";", True, 1200),
        (["1,200", "2,100"], "\t", True, 1.2),
    ],
)
def test_the_column_or_the_separator_settles_the_mark(cells, separator, is_series, value):
    assert parse_cell(cells[0], decimal_mark(cells, separator, is_series=is_series)) == value


@pytest.mark.parametrize(
    ("cells", "separator", "is_series"),
    [
        (["1,200", "140"], ",", False),
        (["1.200", "140"], ";", False),
        (["1,200", "140"], ";", False),
        (["1.200", "140"], "\t", False),
        (["1.200", "0,5", "0.5"], ",", False),
        (["1,200", "2,100"], ",", True),
    ],
)
def test_what_nothing_settles_is_refused(cells, separator, is_series):
    with pytest.raises(InputError, match="between thousands"):
        parse_cell(cells[0], decimal_mark(cells, separator, is_series=is_series))
