"""The record of a live case: a table of doses, and markers from a stream."""

from datetime import datetime, timedelta

from apenmon.case.case import open_case
from apenmon.core.time_format import format_clock
from apenmon.formats.readings import CsvSink
from apenmon.live.resume import ResumedSession
from apenmon.live.session import LiveOptions, LiveSession
from apenmon.pipeline.events import ClockStart
from apenmon.pipeline.reading import Reading
from apenmon.record.entries import DoseEntry, EventEntry
from tests.support import invoke, settings, table, until

ADULT = {"age": 35, "weight_kg": 70, "height_cm": 170, "sex": "M"}


def end(session):
    session.stop()
    assert session.wait(60)
    assert session.error is None


def test_a_table_by_the_clock_counts_once_live_after_a_resume_and_in_analyze(
    device, started, tmp_path
):
    device(speed=5, declare_speed=True, seconds=1000)
    path, doses = tmp_path / "case.xdf", tmp_path / "doses.csv"
    given = datetime.now().replace(microsecond=0) - timedelta(minutes=2)

    def write(*rows):
        lines = (f"{given:%H:%M:%S},{row}" for row in ("atropine,one,ampoule", *rows))
        doses.write_text("\n".join(["clock,drug,amount,unit", *lines]))

    write("propofol,240,mg", "propofol,8,mg/kg/h")
    chosen = settings(patient=ADULT, drugs={"doses": str(doses)})
    first = LiveSession(chosen, LiveOptions(record=path, wait_s=90))
    outputs = started(first)
    until(outputs.good)
    end(first)
    bolus, _ = first.record_editor.record.doses
    assert format_clock(outputs.of(ClockStart)[0].started, bolus.time_s)[:19] in {
        (given - timedelta(milliseconds=rounding)).isoformat()[:19] for rounding in (0, 1)
    }
    assert outputs.good()[0].propofol_ce > 1

    write("propofol,140,mg", "propofol,8,mg/kg/h")
    resumed = ResumedSession(path, chosen, LiveOptions(wait_s=90))
    resumed.add_sink(CsvSink(tmp_path / "live.csv"))
    outputs = started(resumed)
    until(lambda: outputs.good(first.status().position_s + 2))
    resumed.record_editor.add(DoseEntry(time_s=1, drug="remifentanil", amount=50, unit="µg"))
    end(resumed)
    alone, with_table = open_case(path, settings()), open_case(path, chosen)
    assert sorted(dose.amount for dose in alone.record.doses) == [8, 50, 140]
    assert invoke("analyze", path, "--measure", "none", "-o", tmp_path / "batch.csv").exit_code == 0
    assert (tmp_path / "batch.csv").read_bytes() == (tmp_path / "live.csv").read_bytes()
    assert table(with_table.outputs()) == table(alone.outputs())
    notes = list(map(str, with_table.notes))
    assert "Doses entered during the case that the table replaces: 2." in notes
    assert [one.text for one in with_table.record.of(EventEntry)] == ["atropine one ampoule"]


def test_a_marker_from_a_stream_can_be_mended_during_the_case(device, started, tmp_path):
    device()
    marks = [[time_s, "insicion"] for time_s in range(1, 100)]
    device(name="marks", type="Markers", format="string", source_id="marks", markers=marks)
    path = tmp_path / "case.xdf"
    session = LiveSession(settings(), LiveOptions(("amp", "marks"), record=path, wait_s=90))
    outputs, editor = started(session), session.record_editor
    until(lambda: editor.record.entries and outputs.of(Reading))
    key, wrong = next(iter(editor.record.entries.items()))
    editor.change(key, EventEntry(time_s=wrong.time_s - 0.5, text="incision"))
    end(session)
    stored = open_case(path, settings()).record
    assert stored.entries[key].text == "incision"
    assert stored.originals[key] == wrong
