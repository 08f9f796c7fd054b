"""A blinded case: what each output gets, during it and afterwards."""

import math
from dataclasses import fields

import pytest

from apenmon.case.case import open_case
from apenmon.case.results import Results
from apenmon.core.liblsl import load_pylsl
from apenmon.core.messages import InputError, Message, about
from apenmon.formats.readings import CsvSink
from apenmon.live.resume import ResumedSession
from apenmon.live.session import LiveOptions, LiveSession
from apenmon.pipeline.events import Trace
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.pipeline.recorded import RecordedRow
from apenmon.pipeline.settings import BlindingSettings
from apenmon.record.entries import UNBLINDED_KEY, DoseEntry
from apenmon.session.blinding import Blind
from apenmon.session.replay import replay_session
from tests.support import Collector, invoke, rows, settings, table, until, write_edf

ADULT = {"age": 35, "weight_kg": 70, "height_cm": 170, "sex": "M"}
DERIVED = [
    name
    for name, column in COLUMNS.items()
    if column.subject in ("entropy", "eeg") and name != "missing_percent"
]


def derived(outputs):
    readings = [output for output in list(outputs) if isinstance(output, Reading)]
    assert readings
    values = [getattr(reading, name) for reading in readings for name in DERIVED]
    return [value for value in values if not math.isnan(value)]


def end(session):
    session.stop()
    assert session.wait(60)
    assert session.error is None


def test_two_states_of_the_brain_look_the_same():
    def seen(quality, reason, value):
        numbers = dict.fromkeys([*DERIVED, "withheld_index", "signal_quality"], value)
        reading = Reading(1.0, "Fp1", "eeg", quality, **numbers, reason=reason, index_note=reason)
        notice = about("Fp1", Message("baseline_passed", "The index read awake."))
        (masked,) = Blind(BlindingSettings(blind=True)).masked([reading, notice])
        return [repr(getattr(masked, field.name)) for field in fields(masked)]

    suppressed, blinking = Message("suppressed", "suppressed"), Message("blinking", "blinking")
    assert seen("ok", Message("conflict", "waking"), 90.0) == seen("suppressed", suppressed, 5.0)
    assert seen("artefact", blinking, 90.0) == seen("artefact", Message("cautery", "knife"), 40.0)
    assert seen("ok", Message("not_eeg", "noise"), 40.0) != seen("ok", suppressed, 40.0)


def test_nothing_shows_until_the_end_even_after_a_resume(device, started, tmp_path):
    device(speed=5, declare_speed=True, seconds=1000)
    path, live = tmp_path / "case.xdf", tmp_path / "live.csv"
    chosen = settings(blinding={"blind": True}, patient=ADULT)
    first = LiveSession(chosen, LiveOptions(record=path, wait_s=90, publish=True))
    shown = started(first, details=True)
    until(shown.good)
    first.record_editor.add(DoseEntry(time_s=0, drug="propofol", amount=140, unit="mg"))
    until(lambda: shown.good()[-1].propofol_ce > 0)
    pylsl = load_pylsl()
    title = f"apenmon readings of {first.status().title}"
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("source_id", title, timeout=60)[0])
    published = dict(zip(COLUMNS, inlet.pull_sample(timeout=60)[0][3:], strict=False))
    inlet.close_stream()
    assert all(math.isnan(published[name]) for name in DERIVED)
    assert published["propofol_ce"] > 0
    end(first)
    assert not derived(shown.outputs)
    assert not shown.of(Trace)

    resumed = ResumedSession(path, settings(), LiveOptions(wait_s=90))
    resumed.add_sink(CsvSink(live))
    shown = started(resumed, details=True)
    until(lambda: shown.good(first.status().position_s + 2))
    assert resumed.status().blinded
    assert not derived(shown.outputs)
    assert not rows(live.read_text())
    end(resumed)
    assert invoke("analyze", path, "--measure", "none", "-o", tmp_path / "batch.csv").exit_code == 0
    assert live.read_bytes() == (tmp_path / "batch.csv").read_bytes()
    assert all(row["apen"] for row in rows(live.read_text()) if row["quality"] == "ok")
    resumed.unblind("")
    assert derived(shown.outputs)
    assert open_case(path, settings()).record.unblinding is None


def test_unblinding_is_recorded_shows_the_past_and_holds_after_a_resume(device, started, tmp_path):
    device(speed=5, declare_speed=True, seconds=1000)
    path, results = tmp_path / "case.xdf", Results()
    chosen = settings(blinding={"blind": True, "show_trace": True})
    first = LiveSession(chosen, LiveOptions(record=path, wait_s=90))
    first.add_sink(results, details=True)
    first.add_sink(shown := Collector(), details=True)
    written = started(first)
    until(lambda: shown.good() and shown.of(Trace))
    with pytest.raises(InputError, match="reason"):
        first.unblind(" ")
    assert first.status().blinded
    assert not written.outputs
    first.unblind("the patient moved")
    until(lambda: not first.status().blinded)
    assert first.record_editor.undo() == "There is nothing to undo."
    first.record_editor.delete(UNBLINDED_KEY)
    end(first)
    case = open_case(path, settings())
    assert case.record.unblinding.text == "unblinded: the patient moved"
    assert case.record.unblinding.time_s >= shown.good()[0].time_s - 1
    (channel,) = results.snapshots()
    assert table(channel.all_readings()) == table(written.outputs)
    assert table(written.outputs)[:2] == table(case.outputs())[:2]

    resumed = ResumedSession(path, settings(), LiveOptions(wait_s=90))
    shown = started(resumed, details=True)
    until(shown.good)
    assert derived(shown.outputs)


def test_the_terminal_shows_only_quality_and_the_table_comes_at_the_end(tmp_path):
    path = write_edf(tmp_path / "case.edf")
    flags = ["replay", path, "--headless", "--speed", "inf", "-m", "auto", "--measure", "none"]
    blind = invoke(*flags, "--blind", "-o", tmp_path / "blind.csv")
    plain = invoke(*flags, "-o", tmp_path / "plain.csv")
    assert (blind.exit_code, plain.exit_code) == (0, 0)
    for telling in ("ApEn", "SEF95", "BSR", "m ="):
        assert telling in plain.output
        assert telling not in blind.output
    assert "ok  (blinded)" in blind.output
    assert "not access control" in blind.output
    assert (tmp_path / "blind.csv").read_bytes() == (tmp_path / "plain.csv").read_bytes()


def test_a_replay_that_was_once_unblinded_can_be_blinded_again(started, tmp_path):
    path = write_edf(tmp_path / "case.edf")
    for _ in range(2):
        chosen = settings(blinding={"blind": True})
        session = replay_session(path, chosen, speed=math.inf, hold_at_end=True)
        shown = started(session, details=True)
        until(lambda session=session: session.status().state == "ended")
        assert not derived(shown.outputs)
        session.unblind("teaching")
        until(lambda session=session: not session.status().blinded)
        assert derived(shown.outputs)
        end(session)
    record = open_case(path, settings()).record
    assert [marker.text for marker in record.markers].count("replay unblinded: teaching") == 2
    assert record.unblinding is None


def test_a_case_that_fails_keeps_its_table(tmp_path):
    class Failing(Collector):
        def write(self, outputs):
            if any(isinstance(output, Reading) for output in outputs):
                raise InputError("The display broke.")

    chosen = settings(blinding={"blind": True})
    session = replay_session(write_edf(tmp_path / "case.edf"), chosen, speed=math.inf)
    session.add_sink(Failing(), details=True)
    session.add_sink(written := Collector())
    session.start()
    assert session.wait(60)
    assert session.status().state == "failed"
    assert derived(written.outputs)


@pytest.mark.parametrize("kind", ["eeg", "ecg"])
def test_another_monitors_index_is_hidden_and_its_vital_signs_are_not(kind):
    reading = Reading(1.0, "lead", kind, "ok", recorded={"bis": 45, "sqi": 90, "sr": 0, "hr": 60})
    assert Blind(BlindingSettings()).masked([reading])[0].recorded == {"hr": 60}
    row = RecordedRow(1.0, reading.recorded)
    assert Blind(BlindingSettings()).masked([row])[0].values == {"hr": 60}
