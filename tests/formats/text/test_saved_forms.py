"""Copied rows, late thousands marks and short years give the clean table's result."""

from datetime import date, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from apenmon.formats.text import cells
from tests.formats.text.tables import RR_MS, UNIX_START, WAVE, read, stamps, table

EEG = WAVE[:, 0]
ROWS = np.arange(len(EEG))
TIMES = ROWS / 250
PACKETS = ROWS // 10 / 25
COUNTS = np.round(EEG).astype(int)
CLEAN = {
    "seconds": table("time_s,EEG", TIMES, EEG),
    "no headings": table("", TIMES, EEG),
    "clock": table("time,EEG,marker", stamps(TIMES), EEG, [""] * len(EEG)),
    "few levels": table("time_s,EEG", TIMES, COUNTS // 40),
    "packets": table("time_s,EEG", PACKETS, COUNTS // 10),
    "packets and a counter": table("counter,EEG,timestamp", ROWS % 256, EEG, UNIX_START + PACKETS),
    "a counter alone": table("Sample rate: 250 Hz\ncounter,EEG", (ROWS + 1) % 16, EEG),
    "intervals": table("time_s,RR", np.cumsum(RR_MS) / 1000, RR_MS),
    "classed beats": table("time_s,class", np.cumsum(RR_MS) / 1000, "N" * len(RR_MS)),
    "beat times": table("", np.cumsum(RR_MS) / 1000),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(cells, "BLOCK_CHARACTERS", 4000)


def copied(text, copies):
    lines = text.splitlines(keepends=True)
    return "".join(line * (copies(at) if line[0].isdigit() else 1) for at, line in enumerate(lines))


def assert_same(found, clean):
    assert found.stream == clean.stream
    assert_array_equal(found.times, clean.times)
    assert_array_equal(found.samples, clean.samples)


@pytest.mark.parametrize("copies", [2, 3])
@pytest.mark.parametrize("name", CLEAN)
def test_a_row_that_is_written_again_counts_once(tmp_path, name, copies):
    clean = read(tmp_path, CLEAN[name])
    found = read(tmp_path, copied(CLEAN[name], lambda _: copies))
    assert_same(found, clean)
    assert "repeat the time" in found.notes
    assert "repeat the time" not in clean.notes


@pytest.mark.parametrize("copies", [lambda at: 1 + at % 3, lambda at: 1 + (at > 900)])
def test_only_some_rows_may_be_copied_where_each_has_its_own_time(tmp_path, copies):
    text = CLEAN["seconds"]
    assert_same(read(tmp_path, copied(text, copies)), read(tmp_path, text))


@pytest.mark.parametrize("size", [2, 12, 100])
def test_a_packet_that_came_twice_counts_once(tmp_path, size):
    rows = ROWS.reshape(-1, size).repeat(2, axis=0).ravel()
    found = read(tmp_path, table("time_s,EEG", TIMES[rows], EEG[rows]))
    assert_same(found, read(tmp_path, CLEAN["seconds"]))


def test_copies_may_have_been_numbered(tmp_path):
    found = read(tmp_path, table(",time_s,EEG", range(3000), TIMES.repeat(2), EEG.repeat(2)))
    assert found.stream.rate == 250
    assert_array_equal(found.samples[:, 0], EEG)


@pytest.mark.parametrize(
    ("above", "samples"), [("", 0 * EEG), ("Sample rate: 250 Hz\n", EEG[::2].repeat(2))]
)
def test_flat_or_held_samples_in_packets_are_no_copies(tmp_path, above, samples):
    found = read(tmp_path, table(f"{above}time_s,EEG", PACKETS, samples))
    assert (found.stream.rate, len(found.samples)) == (250, len(EEG))


def grouped(counts, mark):
    return [f"{count:,}".replace(",", mark) for count in counts]


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize(
    "counts",
    [
        [*(512 + COUNTS), 1024, 980],
        [*(2 * COUNTS), -1024, 2047, 12],
        [*(2 * COUNTS), 1000, *COUNTS],
        [*(2 * COUNTS), *(1500 + COUNTS), *(1500 + COUNTS)],
        [1024, *(2 * COUNTS)],
    ],
    ids=["offset", "signed", "round", "for good", "at once"],
)
def test_thousands_marks_may_first_appear_anywhere(tmp_path, counts, mark, decimal):
    times = [f"{row / 250:.4f}".replace(".", decimal) for row in range(len(counts))]
    text = table("time_s;EEG", times, grouped(counts, mark), separator=";")
    assert_array_equal(read(tmp_path, text).samples[:, 0], counts)
    alone = read(tmp_path, table("EEG", grouped(counts, mark)), rate=250)
    assert_array_equal(alone.samples[:, 0], counts)


@pytest.mark.parametrize("row", [50, 1400])
@pytest.mark.parametrize("cell", ["1.024", "-32.768"])
def test_a_mark_that_the_sizes_do_not_explain_is_refused(tmp_path, cell, row):
    counts = COUNTS // 2
    with pytest.raises(InputError, match=f"On line {row + 2}, {cell} may be"):
        read(tmp_path, table("EEG", [*counts[:row], cell, *counts[row:]]), rate=250)


@pytest.mark.parametrize(
    "values",
    [[*[0] * 1500, 1.024, 2.125], [*COUNTS, 1.024, 0.5], [*(2000 + COUNTS), 1.024]],
    ids=["flat start", "shown", "thousands without a mark"],
)
def test_late_decimals_stay_decimals(tmp_path, values):
    assert_array_equal(read(tmp_path, table("EEG", values), rate=250).samples[:, 0], values)


@pytest.mark.parametrize("day", [date(2024, 3, 5), date(2024, 2, 29), date(2031, 12, 31)])
@pytest.mark.parametrize(
    "form", ["%y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%y-%b-%d", "%d-%m-%y", "%m-%d-%y", "%d.%m.%y"]
)
def test_midnight_shows_the_order_of_a_date(tmp_path, form, day):
    start = datetime(day.year, day.month, day.day, 23, 59, 57)
    found = read(tmp_path, table("time,EEG", stamps(TIMES, f"{form} %H:%M:%S.%f", start), EEG))
    assert_allclose(found.times, TIMES, atol=1e-6)
    assert found.recording.started == start


def test_without_midnight_only_dashes_leave_the_year_in_doubt(tmp_path):
    def read_with(form):
        return read(tmp_path, table("time,EEG", stamps(TIMES, f"{form} %H:%M:%S.%f"), EEG))

    found = read_with("%y-%m-%d")
    assert found.recording.possible_days == (date(2021, 3, 24), date(2024, 3, 21))
    assert "which number is the day" in found.notes
    for form in ("%d.%m.%y", "%d/%m/%y", "%d-%b-%y", "%d-%m-%Y"):
        assert read_with(form).recording.started.date() == date(2024, 3, 21)
