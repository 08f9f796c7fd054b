"""Any input gives a valid recording or a clear error."""

import tracemalloc
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from apenmon.core.messages import InputError
from apenmon.core.streams import Hints
from apenmon.formats.text import cells as lines_module
from apenmon.formats.text import table as spool_module
from apenmon.formats.text import table as table_module
from apenmon.formats.text.columns import StampParser
from apenmon.formats.text.reader import TextReader
from apenmon.formats.text.table import BlockParser
from tests.formats.text.tables import RR_MS, WAVE, read, stamps, table

HINTS = st.builds(
    Hints,
    role=st.sampled_from([None, None, "eeg", "ecg", "rr", "gas", "gas"]),
    rate=st.sampled_from([None, None, 250.0, 0.001]),
    unit=st.sampled_from([None, None, None, "ms", "uV"]),
)
HEADINGS = st.sampled_from(
    [
        *("time", "time_ms", "Date", "Fp1 [uV]", "ecg", "RR", "rr (s)", "HR", "index", "Marker"),
        *("AA_ET", "Agent_AA", "EtDES", "MAC", "Elements", "Time (mm:ss)", "x", "", "0"),
    ]
)
ODD_CELLS = st.sampled_from(
    [
        *("", "-", "nan", "inf", "1e308", "-1e99", "1e-320", "0", "-0", "1,5", "1.234,5", "²", "٣"),
        *('"', '""', "#", "#N/A", "DES", "HAL", "5 ms", "(3)", "9" * 400, "1_0", "\t", "\x85"),
        *("23:59:59", "99:99", "999:00:00", "0:00", "2024-02-30", "01/02/2024", "1711011600"),
        *("2199-12-31T23:59:59+99:99", "1899-01-01 00:00:00Z", "45372.5", "[HRData]", "Total"),
    ]
)
CELLS = ODD_CELLS | st.floats().map(str) | st.integers(-5, 2000).map(str) | st.text(max_size=4)
STEPS = np.arange(40)
COLUMNS = st.sampled_from(
    [
        *(STEPS, STEPS % 16, STEPS / 250, STEPS * 5, -STEPS, 0 * STEPS, 1.7e9 + STEPS / 250),
        *(WAVE[:40, 0], RR_MS[:40], RR_MS[:40].cumsum() / 1000, ["DES"] * 40, [""] * 40),
        *(stamps(STEPS / 250), stamps(STEPS, "%H:%M:%S"), stamps(STEPS * 5, "%d/%m/%Y %H:%M")),
    ]
)
PREAMBLES = st.sampled_from(
    [
        *("", "", "", "Title\n", "sep=;\n", "%OpenBCI Raw EEG Data\n%Sample Rate = 250 Hz\n"),
        *("# fs = 0\n", "[Params]\nInterval=238\n[HRData]\n", "# OpenSignals\n# {}\n"),
        '# OpenSignals\n# {"a": {"sensor": ["ECG"], "column": [1, 2], "sampling rate": 1e999}}\n',
    ]
)


@st.composite
def tables(draw):
    length = draw(st.sampled_from([1, 2, 3, 12, 40]))
    columns = [
        list(map(str, one[:length])) for one in draw(st.lists(COLUMNS, min_size=1, max_size=5))
    ]
    for _ in range(draw(st.integers(0, 5))):
        columns[draw(st.integers(0, len(columns) - 1))][draw(st.integers(0, length - 1))] = draw(
            CELLS
        )
    separator = draw(st.sampled_from(",;\t "))
    header = separator.join(draw(HEADINGS) for _ in columns) if draw(st.integers(0, 3)) else ""
    text = draw(PREAMBLES) + table(header, *columns, separator=separator)
    return text[: len(text) - draw(st.sampled_from([0, 0, 1, 3, 9]))].encode()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table.csv"


def outcome(path, content, hints):
    """The checked chunks of every track, or the message."""
    path.write_bytes(content)
    try:
        recording = TextReader().open(path, hints)
    except InputError as error:
        assert path.name in str(error)
        assert len(str(error)) < 2000
        return str(error)
    assert 0 <= recording.duration_s < np.inf
    assert all(0 <= marker.time_s < np.inf for marker in recording.markers)
    chunks = []
    for track in recording.tracks:
        width = len(track.stream.channels)
        assert 0 <= track.stream.rate <= 100_000
        for chunk in track.read(range(width)):
            assert chunk.samples.shape == (len(chunk.times), width)
            assert np.isfinite(chunk.times).all()
            assert not np.isinf(chunk.samples).any()
            chunks.append(np.column_stack((chunk.times, chunk.samples)))
    assert chunks
    return chunks


@settings(max_examples=100)
@given(
    st.binary(max_size=200) | st.text('0123456789.,;:-\n\t "e#', max_size=80).map(str.encode), HINTS
)
def test_any_bytes_give_a_recording_or_a_message(path, content, hints):
    assert outcome(path, content, hints)


@settings(max_examples=120)
@given(tables(), HINTS)
def test_any_table_reads_the_same_with_numpy_and_by_line(path, content, hints):
    fast = outcome(path, content, hints)
    with mock.patch.object(BlockParser, "parse_with_numpy", return_value=None):
        careful = outcome(path, content, hints)
    for one, other in zip(fast, careful, strict=True):
        assert_array_equal(one, other)


@given(
    st.lists(st.floats(0, 40_000), min_size=1, max_size=20),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S", "%H:%M:%S.%f", "%H:%M"]),
    st.sampled_from(["", "Z", "+01:00", "-05:00", " -0330", " UTC+01:00"]),
    st.sampled_from(["", "+02:00", "-04:00"]),
)
def test_cached_minutes_give_the_same_stamps_as_parsing_each(seconds, form, zone, later_zone):
    cells = [cell + zone for cell in stamps(sorted(2 * seconds), form)]
    if zone and later_zone and form.startswith("%Y"):
        cells += [cell + later_zone for cell in stamps(sorted(2 * seconds), form)]
    slow = StampParser()
    expected = [slow.parse_one(cell) for cell in cells]
    np.testing.assert_allclose(StampParser().parse(cells), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "a," * 2000 + "\n" + ("1," * 2000 + "\n") * 30 + "1\n" * 30_000,
        "n,Fp1\n" + "".join(f"{at if at < 2000 else at * 10**5},1\n" for at in range(2400)),
        "time,Fp1\n" + '"' * 100_000 + "\n" + "1 " * 50_000 + "\n" + "1:" * 50_000 + "\n0,1\n",
    ],
    ids=["wide then narrow", "vast losses", "long odd lines"],
)
def test_a_small_file_cannot_take_much_memory(tmp_path, text):
    tracemalloc.start()
    with suppress(InputError):
        read(tmp_path, text, rate=250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 2**20


def test_memory_does_not_grow_with_the_length_of_a_signal(tmp_path, monkeypatch):
    monkeypatch.setattr(lines_module, "BLOCK_CHARACTERS", 2**14)
    monkeypatch.setattr(spool_module, "IN_MEMORY_BYTES", 2**14)
    monkeypatch.setattr(table_module, "_HEAD_ROWS", 1000)
    path, peaks = tmp_path / "long.csv", []
    for copies in (4, 40):
        path.write_text("Fp1,Fp2\n" + table("", *WAVE.T) * copies, encoding="utf-8")
        tracemalloc.start()
        track = TextReader().open(path, Hints(rate=250)).tracks[0]
        assert sum(len(chunk.times) for chunk in track.read([0, 1])) == copies * len(WAVE)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
