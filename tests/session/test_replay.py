import math
import time
from types import SimpleNamespace

import numpy as np
import pytest

from apenmon.case.case import open_case, plan_case
from apenmon.core.messages import InputError
from apenmon.core.streams import Marker
from apenmon.pipeline.events import Rewind, SettingsChange, Trace
from apenmon.pipeline.reading import Reading
from apenmon.record.entries import GasEntry, LeftOut
from apenmon.session.replay import SeekableReplay, replay_session
from apenmon.simulator.case import simulate_case
from tests.support import enter_gas, settings, table, until, write_edf


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "case.edf"
    return write_edf(path, seconds=200, labels=["Fp1"], gas=np.linspace(0, 8, 200))


def shown(outputs):
    """What a window would hold after all the rewinds."""
    readings = []
    for output in outputs:
        if isinstance(output, Rewind):
            readings = [reading for reading in readings if reading.time_s <= output.time_s]
        elif isinstance(output, Reading):
            readings.append(output)
    return table(readings)


def arrive(session, state, position_s):
    until(lambda: (session.status().state, session.status().position_s) == (state, position_s))


def test_a_replay_gives_the_readings_and_every_sample_of_the_trace(recording, started):
    session = replay_session(recording, settings(), speed=math.inf)
    collector = started(session, details=True)
    assert session.wait(120)
    assert table(collector.outputs) == table(open_case(recording, settings()).outputs())
    times = np.concatenate([trace.times for trace in collector.of(Trace)])
    assert times == pytest.approx(np.arange(125 * 200) / 125, abs=0.01)


def test_a_coarse_clock_does_not_stop_a_replay_at_full_speed(recording, started, monkeypatch):
    coarse = SimpleNamespace(monotonic=lambda: time.monotonic() // 0.25 * 0.25)
    monkeypatch.setattr("apenmon.session.replay.time", coarse)
    session = replay_session(recording, settings(), speed=math.inf, duration_s=10)
    collector = started(session)
    assert session.wait(120)
    assert session.status().position_s == pytest.approx(10, abs=1)
    assert collector.good()


def test_seeking_shows_the_same_readings_as_playing_through(recording, started):
    expected = table(open_case(recording, settings()).outputs())
    session = replay_session(recording, settings(), hold_at_end=True)
    session.pause(True)
    collector = started(session)
    for target_s in (170.0, 20.0, 185.5, 130.0, 0.0, 60.0):
        session.seek(target_s)
        arrive(session, "paused", target_s)
        assert shown(collector.outputs) == [row for row in expected if row[0] <= target_s]
    session.seek(1e9)
    arrive(session, "ended", 200)
    assert shown(collector.outputs) == expected


def test_what_the_user_did_happens_again_after_seeking_back(recording, started):
    config = settings(gas={"source": "none", "agent": "desflurane"}, patient={"age": 40})
    session = replay_session(recording, config, hold_at_end=True)
    session.pause(True)
    collector = started(session)
    session.seek(100.0)
    arrive(session, "paused", 100)
    session.change_settings("eeg", r=0.3)
    enter_gas(session, 1, "MAC")
    until(lambda: collector.of(Marker) or session.status().et == 6.6)
    session.seek(1e9)
    arrive(session, "ended", 200)
    first = shown(collector.outputs)
    assert (collector.good()[-1].r, collector.good()[-1].et) == (0.3, 6.6)
    assert [marker.text for marker in collector.of(Marker)] == ["EEG: r = 0.3"]
    session.seek(50.0)
    arrive(session, "paused", 50)
    assert session.status().settings.eeg.r == "max"
    session.seek(1e9)
    arrive(session, "ended", 200)
    assert shown(collector.outputs) == first


def test_an_entry_keeps_the_paused_time_while_an_edit_is_computed(recording, started):
    session, seen = replay_session(recording, settings(), hold_at_end=True), []
    session.add_sink(SimpleNamespace(write=lambda _: seen.append(session.now_s()), close=list))
    session.pause(True)
    session.seek(150.0)
    outputs = started(session)
    arrive(session, "paused", 150)
    seen.clear()
    session.record_editor.add(LeftOut(time_s=10, end_s=20, reason="moved"))
    until(lambda: outputs.of(Rewind) and len(seen) > 10)
    assert set(seen) == {150.0}


def test_eeg_and_ecg_together_give_the_same_readings_after_a_rewind():
    config = settings(input={"kind": ["eeg", "ecg"]}, heart={"epoch": 30})
    case = plan_case(simulate_case(), config)
    replay = SeekableReplay(case, case.pipeline(until_s=300))
    replay.apply(SettingsChange(0, config))
    while replay.compute_towards(300):
        pass
    whole = sorted(table(replay.take_until(300)))
    replay.rewind(200)
    while replay.compute_towards(300):
        pass
    assert sorted(table(replay.take_until(300))) == [row for row in whole if row[0] > 200]
    assert whole == sorted(table(case.outputs(until_s=300)))
    assert {row[1] for row in whole} == {"EEG", "ECG"}


def test_an_impossible_typed_concentration_is_refused():
    with pytest.raises(InputError, match="0 to 20 vol%"):
        GasEntry.typed(0.0, 60, "vol%", "desflurane", None, 101.325)
