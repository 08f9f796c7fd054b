import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.case.results import Results
from apenmon.core.messages import Message
from apenmon.core.progress import Progress
from apenmon.formats.readings import CsvSink
from apenmon.pipeline.events import Rewind
from apenmon.pipeline.patient_check import BASELINE
from apenmon.pipeline.reading import Reading
from apenmon.record.case_record import RecordEditor
from apenmon.record.entries import DoseEntry, LeftOut, NamedRange, PatientEntry
from apenmon.session.replay import replay_session
from apenmon.simulator.case import simulate_case
from tests.support import rows, until

UNTIL_S = 900.0
AWAKE = NamedRange(time_s=20, end_s=80, name=BASELINE)
ASLEEP = NamedRange(time_s=780, end_s=840, name="Awake baseline")


@cache
def recording():
    return simulate_case()


def case_with(*entries):
    case = plan_case(recording(), load_settings(None, {"measures": [], "eeg": {"hop": 625}}))
    editor = RecordEditor(case.record, lambda edit: None)
    for entry in entries:
        editor.add(entry)
    return replace(case, facts=case.facts.with_record(editor.record))


def run(*entries):
    notices = []
    readings = list(case_with(*entries).each_reading(Progress(notices.append), until_s=UNTIL_S))
    return readings, " ".join(map(str, notices))


def column(readings, name):
    return np.array([getattr(reading, name) for reading in readings])


@cache
def unchecked():
    return run()[0]


def test_a_baseline_that_reads_awake_changes_nothing():
    readings, said = run(AWAKE)
    np.testing.assert_equal(column(readings, "depth_index"), column(unchecked(), "depth_index"))
    assert "The index read awake" in said


@pytest.mark.parametrize(
    ("entry", "code"), [(ASLEEP, "not_awake_in_baseline"), (PatientEntry(age=1.5), "infant")]
)
def test_an_index_that_does_not_fit_is_blank_for_the_whole_case_while_apen_goes_on(entry, code):
    readings, said = run(entry)
    assert np.isfinite(column(unchecked(), "depth_index")).mean() > 0.8
    assert np.isnan(column(readings, "depth_index")).all()
    assert {reading.index_reason.code for reading in readings} == {code}
    for name in ("apen", "trend"):
        np.testing.assert_equal(column(readings, name), column(unchecked(), name))
    assert said.count("The depth index is blank") == 1


def test_a_baseline_without_eeg_withholds_nothing_and_asks_for_another():
    readings, said = run(ASLEEP, LeftOut(time_s=770, end_s=850, reason="lead off"))
    assert np.isfinite(column(readings, "depth_index")).mean() > 0.7
    assert "Mark it again" in said


def test_a_caution_stands_beside_a_childs_index_and_from_the_first_ketamine():
    dose = DoseEntry(time_s=300, drug="Esketamine", amount=20, unit="mg")
    readings, said = run(PatientEntry(age=9), dose)
    np.testing.assert_equal(column(readings, "depth_index"), column(unchecked(), "depth_index"))
    for reading in readings:
        assert "children" in str(reading.index_caution)
        assert ("ketamine" in str(reading.index_caution)) == (reading.time_s >= 300)
    assert "children" in said and "ketamine" in said
    assert not any(reading.index_caution for reading in run(PatientEntry(age=18))[0])


def test_a_baseline_marked_afterwards_withholds_the_past_and_its_removal_restores_it(tmp_path):
    case, results, table = case_with(), Results(), CsvSink(tmp_path / "a.csv")
    pipeline = case.pipeline(until_s=UNTIL_S, record=case.record)

    def send(outputs):
        results.write(outputs)
        table.write(outputs)
        return outputs

    for outputs in case.run(pipeline):
        send(outputs)
    before = case.readings_in(results)["depth_index"]
    said = send(pipeline.handle(case_with(ASLEEP).record))
    assert any(isinstance(one, Message) and one.is_warning for one in said)
    readings, shown = case.readings_in(results), results.snapshots()[0]
    assert not readings.has("depth_index") and readings.has("trend")
    assert readings.index_reasons[0].code == "not_awake_in_baseline"
    assert np.isnan([shown.latest.depth_index, shown.reading_at(400).depth_index]).all()
    written = rows((tmp_path / "a.csv").read_text())
    assert len(written) == len(before) and not any(row["depth_index"] for row in written)
    send(pipeline.handle(case.record))
    np.testing.assert_equal(case.readings_in(results)["depth_index"], before)
    table.close()
    restored = [
        float(row["depth_index"] or "nan") for row in rows((tmp_path / "a.csv").read_text())
    ]
    np.testing.assert_allclose(restored, before)


def test_a_replay_withholds_the_index_before_the_baseline_and_after_a_seek(started):
    session = replay_session(
        case_with(), case_with().settings, speed=math.inf, duration_s=UNTIL_S, hold_at_end=True
    )
    shown = started(session)
    until(lambda: session.status().state == "ended")
    session.record_editor.add(ASLEEP)
    until(lambda: sum(reading.time_s > UNTIL_S - 5 for reading in shown.of(Reading)) == 2)
    session.seek(100)
    until(lambda: sum(reading.time_s > UNTIL_S - 5 for reading in shown.of(Reading)) == 3)
    since = shown.outputs[shown.outputs.index(shown.of(Rewind)[0]) :]
    indices = [one.depth_index for one in since if isinstance(one, Reading)]
    assert len(indices) > 100 and np.isnan(indices).all()


def test_a_summary_gives_each_indicators_change_from_the_baseline():
    case = case_with(AWAKE)
    readings = case.readings_in(case.results(until_s=UNTIL_S))
    awake, asleep = readings.summarize("", 20, 80), readings.summarize("", 780, 840)
    for key in ("depth_index", "trend", "sef95"):
        change = asleep.indicators[key].median - awake.indicators[key].median
        assert asleep.from_baseline[key] == change < 0
    assert "et" in asleep.indicators and "et" not in asleep.from_baseline
