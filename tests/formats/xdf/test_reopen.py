import math
from contextlib import closing

import numpy as np
import pytest

from apenmon.core.streams import Chunk
from apenmon.formats.open_recording import open_recording
from apenmon.formats.xdf.arrivals import ClockOffset, Received, StreamOpened
from apenmon.formats.xdf.chunks import Damage, Tag, read_chunks
from apenmon.formats.xdf.reopen import reopen
from tests.device import samples
from tests.live.recordings import AMP, load_quietly, record, recorder_for, second


def chunks_in(path):
    with path.open("rb") as file:
        return [one for one in read_chunks(file, Damage()) if one[0] != Tag.STREAM_FOOTER]


def test_a_file_cut_around_any_chunk_loses_only_that_chunk_and_goes_on(tmp_path):
    record(path := tmp_path / "a.xdf", seconds=3)
    whole = path.read_bytes()
    with path.open("rb") as file:
        ends = [file.tell() for _ in read_chunks(file, Damage())]
    for size in sorted({end + step for end in ends[3:] for step in (-1, 0, 1, 3)}):
        path.write_bytes(whole[:size])
        kept = chunks_in(path)
        with closing(reopen(path)) as reopened:
            reopened.prepare()
            more = (StreamOpened("amp", AMP), ClockOffset("amp", 510, 1000), second(10))
            reopened.file.write(b"".join(map(reopened.encoder.arrival, more)))
            reopened.file.write(reopened.encoder.end(math.inf))
        assert chunks_in(path)[: len(kept)] == kept
        assert open_recording(path).notes == ()
        (amp,) = (
            one
            for one in load_quietly(path)
            if one["info"]["name"] == [AMP.name] and len(one["time_stamps"])
        )
        assert np.array_equal(amp["time_series"][-125:], samples(1250, 1375, 125, 1))


@pytest.mark.parametrize("step_s", [-5000.0, -3.0, 3.0, 5000.0])
def test_pyxdf_places_the_samples_on_both_sides_of_a_step_in_the_senders_clock(tmp_path, step_s):
    recorder = recorder_for(path := tmp_path / "a.xdf")
    recorder.record(StreamOpened("amp", AMP))
    for number in range(40):
        chunk, step = second(number).chunk, step_s * (number >= 20)
        if number % 5 == 0:
            recorder.record(ClockOffset("amp", chunk.times[-1] + step, 1000 - step))
        recorder.record(Received("amp", Chunk(chunk.times + step, chunk.samples)))
    recorder.close()
    expected = np.arange(5000) / 125
    parts = [one for one in load_quietly(path) if one["info"]["name"] == [AMP.name]]
    stamps = np.concatenate([one["time_stamps"] for one in parts])
    assert stamps == pytest.approx(1500 + expected, abs=1e-3)
    (track,) = open_recording(path).tracks
    assert np.concatenate([chunk.times for chunk in track.read([0])]) == pytest.approx(expected)
