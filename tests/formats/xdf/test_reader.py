import io
import struct

import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Hints
from apenmon.formats.xdf.chunks import BOUNDARY, MAGIC, Damage, Tag, encode_chunk, read_chunks
from apenmon.formats.xdf.reader import XdfReader
from apenmon.pipeline.reading import Reading
from tests.device import samples
from tests.live.recordings import record
from tests.support import ROOT


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("xdf") / "whole.xdf"
    record(path, seconds=3)
    return path.read_bytes()


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("xdf") / "case.xdf"

    def open_bytes(content):
        path.write_bytes(content)
        return XdfReader().open(path, Hints())

    return open_bytes


def as_another_recorders(content):
    return content.replace(b"apenmon_format_version", b"another_format_version")


def everything(track):
    chunks = list(track.read(range(len(track.stream.channels))))
    return np.concatenate([chunk.samples for chunk in chunks]) if chunks else np.empty((0, 1))


def test_a_walk_cut_at_any_byte_gives_the_whole_chunks_and_counts_the_rest(whole):
    chunks = list(read_chunks(io.BytesIO(whole), Damage()))
    ends = np.cumsum([len(MAGIC), *(len(encode_chunk(*chunk)) for chunk in chunks)])
    for size in range(len(MAGIC), len(whole)):
        damage = Damage()
        count = int(np.searchsorted(ends, size, side="right")) - 1
        assert list(read_chunks(io.BytesIO(whole[:size]), damage)) == chunks[:count]
        assert damage.unfinished == size - ends[count]
        assert damage.missing in (0, ends[count + 1] - size)


@pytest.mark.parametrize("disguise", [bytes, as_another_recorders])
def test_a_cut_file_opens_with_true_samples_and_says_what_is_missing(whole, opened, disguise):
    lengths = set()
    for size in range(1, len(whole), 97):
        try:
            recording = opened(disguise(whole)[:size])
        except InputError as error:
            assert "holds no samples" in str(error)
            continue
        assert "is missing" in str(recording.notes[-1])
        for track in recording.tracks:
            if track.stream.type == "EEG":
                found = everything(track)
                assert np.array_equal(found, samples(0, len(found), 125, 1))
                lengths.add(len(found))
    assert lengths == {125, 250, 375}


def test_damage_in_the_middle_is_skipped_up_to_the_next_boundary():
    first, last = encode_chunk(Tag.SAMPLES, b"first"), encode_chunk(Tag.SAMPLES, b"last")
    damage = Damage()
    content = MAGIC + first + b"\xff" * 50 + encode_chunk(Tag.BOUNDARY, BOUNDARY) + last
    assert [data for _, data in read_chunks(io.BytesIO(content), damage)] == [b"first", b"last"]
    assert damage.skipped == 70


def test_a_newer_format_is_refused_by_name(whole, opened):
    with pytest.raises(InputError, match=r"format 4.*Update"):
        opened(whole.replace(b"_format_version>3<", b"_format_version>4<"))


def test_absurd_sizes_are_refused_at_once(opened):
    def header(count):
        xml = f"<info><channel_count>{count}</channel_count><channel_format>int8</channel_format>"
        return encode_chunk(Tag.STREAM_HEADER, b"\1\0\0\0" + xml.encode() + b"</info>")

    with pytest.raises(InputError, match="claims 1000000000 channels"):
        opened(MAGIC + header(10**9))
    with pytest.raises(InputError, match="damaged"):
        opened(MAGIC + header(1) + encode_chunk(Tag.SAMPLES, struct.pack("<IBQ", 1, 8, 2**60)))


@pytest.mark.parametrize("stamp", [1.7e308, -1.7e308, 1e18])
@pytest.mark.parametrize("which", [0, -1])
def test_an_absurd_stamp_in_our_own_file_overflows_nothing(whole, tmp_path, which, stamp):
    chunks = list(read_chunks(io.BytesIO(whole), Damage()))
    signal = next(data[:4] for _, data in chunks if b"<type>EEG</type>" in data)
    row = [at for at, (tag, data) in enumerate(chunks) if (tag, data[:4]) == (Tag.SAMPLES, signal)]
    content = chunks[row[which]][1]
    at = 4 + 1 + content[4] + 1  # Past the stream's number, the count, and the stamp's width.
    chunks[row[which]] = Tag.SAMPLES, content[:at] + struct.pack("<d", stamp) + content[at + 8 :]
    path = tmp_path / "case.xdf"
    path.write_bytes(MAGIC + b"".join(encode_chunk(*chunk) for chunk in chunks))
    with np.errstate(over="raise"):
        case = open_case(path, load_settings(None, {}))
        list(case.outputs())
    times = np.concatenate([chunk.times for chunk in case.recording.tracks[0].read([0])])
    assert np.count_nonzero(np.isnan(times)) == (abs(stamp) > 1e19)


def gives_a_result_or_a_clear_error(opened, content):
    try:
        recording = opened(content)
    except InputError as error:
        assert "case.xdf" in str(error)
    else:
        assert sum(everything(track).size for track in recording.tracks) <= len(content)


@given(st.lists(st.tuples(st.integers(0, 7), st.binary(max_size=40)), max_size=8), st.binary())
def test_any_chunks_give_a_result_or_a_clear_error(opened, chunks, tail):
    gives_a_result_or_a_clear_error(
        opened, MAGIC + b"".join(encode_chunk(*c) for c in chunks) + tail
    )


@settings(max_examples=250)
@given(
    st.lists(st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=9)), min_size=1, max_size=6),
    st.sampled_from([bytes, as_another_recorders]),
)
def test_any_corruption_gives_a_result_or_a_clear_error(whole, opened, patches, disguise):
    content = bytearray(disguise(whole))
    for share, patch in patches:
        at = int(share * len(content))
        content[at : at + len(patch)] = patch
    gives_a_result_or_a_clear_error(opened, bytes(content))


@pytest.mark.parametrize("name", ["minimal", "clock_resets", "empty_streams"])
def test_the_format_examples_read_as_pyxdf_reads_them(data, name):
    path = data / "xdf" / f"{name}.xdf"
    loaded, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    series = [one["time_series"] for one in loaded if len(one["time_stamps"])]
    recording = XdfReader().open(path, Hints())
    numeric = [one for one in series if isinstance(one, np.ndarray)]
    assert len(recording.tracks) == len(numeric)
    assert all(map(np.array_equal, map(everything, recording.tracks), numeric))
    assert len(recording.markers) == sum(len(one) for one in series if isinstance(one, list))


def test_the_hole_at_a_clock_reset_stays_a_hole(data):
    config = load_settings(None, {"input": {"channels": ["Ch1"]}, "measures": []})
    outputs = list(open_case(data / "xdf" / "clock_resets.xdf", config).outputs())
    times = [one.time_s for one in outputs if isinstance(one, Reading) and one.quality != "gap"]
    assert np.diff(times).max() == pytest.approx(274 + 8.2, abs=3)
    assert any("Hz, not 100 Hz" in str(one) for one in outputs if isinstance(one, Message))


@pytest.mark.parametrize("into_chunk", [0, 1, 6])
def test_a_file_that_shrinks_while_it_is_read_gives_its_whole_chunks(into_chunk):
    file = io.BytesIO((ROOT / "tests/fixtures/simulated-v2.xdf").read_bytes())
    ends = [file.tell() for _ in read_chunks(file, Damage())]
    chunks = read_chunks(file, Damage())
    next(chunks)
    file.truncate(ends[2] + into_chunk)
    assert len(list(chunks)) == 2
