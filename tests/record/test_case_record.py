import random

import pytest

from apenmon.core.messages import InputError
from apenmon.core.streams import Marker
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.record import case_record
from apenmon.record.case_record import CaseRecord, RecordEditor
from apenmon.record.entries import EventEntry, NamedRange
from apenmon.record.ranges import resolve_range
from tests.support import settings


def event(time_s, text):
    return EventEntry(time_s=time_s, text=text)


@pytest.mark.parametrize("seed", range(10))
def test_undo_walks_back_through_every_state_and_the_log_only_grows(seed):
    chance, log = random.Random(seed), []
    editor = RecordEditor(CaseRecord.starting_with([event(1, "a"), event(1, "a")]), log.append)
    states = [dict(editor.record.entries)]
    for step in range(60):
        keys, choice = list(states[-1]), chance.random()
        if choice < 0.35:
            editor.undo()
            states = states[:-1] or states
        else:
            key = chance.choice(keys) if keys and choice < 0.75 else f"new {step}"
            entry = None if key in keys and choice < 0.5 else event(chance.random(), str(step))
            editor.change(key, entry)
            states.append({k: one for k, one in (states[-1] | {key: entry}).items() if one})
        assert editor.record.entries == states[-1]
    assert list(editor.record.edits) == log
    versions = editor.record.versions()
    assert {one.key: one.entry for one in versions if one.state == "current"} == states[-1]
    assert {edit.entry for edit in log} - {None} <= {one.entry for one in versions}


def test_an_edit_that_cannot_be_stored_changes_nothing():
    def refuse(edit):
        raise InputError("read only")

    editor = RecordEditor(CaseRecord.starting_with([event(1, "a")]), refuse)
    with pytest.raises(InputError):
        editor.add(event(2, "b"))
    assert editor.record.markers == (Marker(1, "a"),)


RECORD = CaseRecord.starting_with(
    [
        event(60, "Induction"),
        event(100, "re-intubation"),
        event(300, "incision"),
        event(400, "bolus"),
        event(500, "bolus"),
        event(550, "response to voice"),
        NamedRange(time_s=310, end_s=900, name="maintenance"),
    ]
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("induction to INCISION", (60, 300)),
        ("induction-incision", (60, 300)),
        ("re-intubation-incision", (100, 300)),
        ("induction-re-intubation", (60, 100)),
        ("response to voice to 0:10:00", (550, 600)),
        ("-induction", (0, 60)),
        ("bolus#2-", (500, float("inf"))),
        ("Maintenance", (310, 900)),
        ("10,5-20", (10.5, 20)),
    ],
)
def test_a_range_is_bounded_by_events(text, expected):
    assert resolve_range(RECORD, text, "--range") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("induction-bolus", "occurs 2 times, at 0:06:40, 0:08:20"),
        ("induction-closure", "'closure' is not a time or an event.*Induction, re-intubation"),
        ("incision-induction", "is empty"),
        ("awake", "not a range.*maintenance"),
    ],
)
def test_a_range_that_is_not_certain_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        resolve_range(RECORD, text, "--range")


def test_a_streams_markers_get_the_keys_of_a_file_and_each_is_worked_on_once(monkeypatch):
    markers = [Marker(number // 2, "tick") for number in range(300)]
    expected = CaseRecord.starting_with(event(one.time_s, one.text) for one in markers)
    editor, sorted_entries = RecordEditor(CaseRecord(), print), []
    monkeypatch.setattr(
        case_record, "time_of", lambda one: sorted_entries.append(one) or one.time_s
    )
    pipeline, records = Pipeline(settings(), PluginMeasures(()), revisable=True), []
    for marker in markers:
        editor.take_in([marker])
        pipeline.handle(editor.record)
        records.append(editor.record)
    assert len(sorted_entries) <= 2 * len(markers)
    assert editor.record.entries == expected.entries
    assert records[9].markers == tuple(markers[:10])
