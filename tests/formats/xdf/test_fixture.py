import json
from typing import get_args

import numpy as np
import pytest

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.formats.record import edits_beside
from apenmon.formats.xdf import event_log
from apenmon.pipeline.reading import Reading
from apenmon.record.entries import Entry
from tests.device import samples
from tests.live.recordings import MARKER, load_quietly
from tests.make_fixture import ENTRIES, ENTRIES_FROM_VERSION_3
from tests.support import ROOT

FIXTURE = ROOT / "tests" / "fixtures" / "simulated-v2.xdf"


NEWEST = FIXTURE.with_name("simulated-v3.xdf")


def stream_named(name, path=FIXTURE):
    (stream,) = (one for one in load_quietly(path) if one["info"]["name"] == [name])
    return stream["time_series"]


def test_the_version_2_recording_opens_whole():
    case = open_case(FIXTURE, load_settings(None))
    readings = [one for one in case.outputs() if isinstance(one, Reading)]
    kept = np.concatenate([chunk.samples for chunk in case.recording.tracks[0].read([0])])
    assert np.array_equal(kept, samples(0, 3750, 125, 1)[np.r_[:1000, 2500:3750]])
    stored = stream_named("apenmon")
    assert [(one.time_s, one.apen, one.r, one.et) for one in readings[: len(stored)]] == [
        pytest.approx(tuple(row), nan_ok=True) for row in stored[:, [0, 3, 4, 11]]
    ]
    resumed = [one for one in readings if one.time_s > 20 and one.quality == "ok"]
    assert (resumed[0].time_s, resumed[0].m) == (pytest.approx(21.024), 3)
    assert resumed[-1].et == 5.0
    assert "twice" in str(readings[-1].reason)
    assert case.recording.duration_s == 29.5
    assert MARKER in case.record.markers
    assert ENTRIES.items() <= case.record.entries.items()
    assert "typo" not in case.record.entries


def test_the_version_3_recording_opens_whole():
    case = open_case(NEWEST, load_settings(None))
    kept = np.concatenate([chunk.samples for chunk in case.recording.tracks[0].read([0])])
    assert np.array_equal(kept, samples(0, 3750, 125, 1)[np.r_[:1000, 2500:3750]])
    assert (ENTRIES | ENTRIES_FROM_VERSION_3).items() <= case.record.entries.items()
    assert case.settings.drugs.propofol_model == "schnider"
    assert (case.facts.setup.agent, case.facts.patient.age) == ("sevoflurane", 63)


def test_the_newest_has_every_kind_of_entry_that_the_format_knows():
    found = {json.loads(text)["event"] for (text,) in stream_named("apenmon events", NEWEST)}
    # One event is no longer written, and only read.
    found |= {json.loads(text)["event"] for (text,) in stream_named("apenmon events")} & {"gas"}
    assert found == {kind.model_fields["event"].default for kind in get_args(event_log.Entry)}
    entries = ENTRIES | ENTRIES_FROM_VERSION_3
    (in_study,) = FIXTURE.parent.glob("study-v1/cases/*.xdf")
    (left_out,) = in_study.parent.glob("*.edf")
    edits = [*open_case(in_study, load_settings(None)).record.edits, *edits_beside(left_out).edits]
    stored = [*entries.values(), *(edit.entry for edit in edits)]
    assert set(map(type, stored)) == set(get_args(get_args(Entry)[0]))
