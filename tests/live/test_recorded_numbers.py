"""Another monitor's numbers, over LSL."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from apenmon.case.case import open_case, plan_case
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.live.outlet import LslPlayer
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import RecordedRow
from tests.device import samples
from tests.live.sessions import finished, live
from tests.support import settings, until


def test_a_played_index_is_a_column_live_and_in_the_recording(tmp_path, started):
    eeg = Stream("EEG", 125, (Channel("Fp1", "uV"),), exact_times=True)
    tracks = (
        Track.from_arrays(eeg, np.arange(1000) / 125, samples(0, 1000, 125, 1)),
        Track.from_arrays(Stream("", 1, (Channel("BIS"),)), np.arange(8.0), np.c_[40.0:48]),
    )
    case, stopping = plan_case(Recording("case", tracks, 8), settings()), threading.Event()
    with closing(LslPlayer(case, "played", 2.0)) as player:
        session = live(streams=["played"], record=tmp_path / "a.xdf", until_s=6)
        collector = started(session)
        assert player.wait_for_listener(90, stopping)
        player.run(stopping)
        finished(session)
    shown = [one.recorded["bis"] for one in collector.of(Reading)]
    again = open_case(tmp_path / "a.xdf", settings())
    np.testing.assert_array_equal(again.readings_in(again.results())["bis"], shown)
    assert np.nanmax(shown) == pytest.approx(45, abs=2)


def test_a_monitor_s_numbers_go_on_while_the_eeg_is_lost(started):
    eeg, times = Stream("EEG", 125, (Channel("Fp1", "uV"),), exact_times=True), np.r_[:250, 20_000]
    tracks = (
        Track.from_arrays(eeg, times / 125, samples(0, 251, 125, 1)),
        Track.from_arrays(Stream("", 1, (Channel("HR"),)), np.arange(160.0), np.full((160, 1), 72)),
    )
    case, stopping = plan_case(Recording("case", tracks, 161), settings()), threading.Event()
    with closing(LslPlayer(case, "played", 1.0)) as player, ThreadPoolExecutor(1) as thread:
        collector = started(session := live(streams=["played"]))
        assert player.wait_for_listener(90, stopping)
        thread.submit(player.run, stopping)
        try:
            until(lambda: any(row.time_s > 4 for row in collector.of(RecordedRow)))
        finally:
            stopping.set()
        assert session.status().position_s < 3
        assert {row.values["hr"] for row in collector.of(RecordedRow)} == {72}
