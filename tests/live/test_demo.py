import math

import numpy as np
import pytest

from apenmon.formats.readings import CsvSink
from apenmon.live.demo import demo_session
from apenmon.simulator.anaesthetic import simulated_propofol
from apenmon.simulator.case import simulated_course
from tests.support import rows, settings, until

UNTIL_S = 130


def run_demo(started, path, drug, **how):
    """Returns the rows of its CSV by time, and the doses in its record."""
    users_own = settings(gas={"agent": "sevoflurane", "unit": "MAC"}, patient={"age": 80})
    session = demo_session(users_own, drug, until_s=UNTIL_S, **how)
    session.add_sink(CsvSink(path))
    started(session)
    until(lambda: session.status().state in ("ended", "failed"), timeout=240)
    session.stop()
    assert session.wait(60)
    assert session.error is None
    by_time = {round(float(row["time_s"]), 2): row for row in rows(path.read_text("utf-8-sig"))}
    return by_time, session.record_editor.record.doses


def column(by_time, name):
    return np.array([float(row[name] or "nan") for row in by_time.values()])


@pytest.mark.parametrize("drug", ["desflurane", "propofol"])
def test_it_gives_the_same_concentrations_replayed_and_through_lsl(started, tmp_path, drug):
    replayed, doses = run_demo(started, tmp_path / "a.csv", drug, speed=math.inf)
    sent, sent_doses = run_demo(started, tmp_path / "b.csv", drug, speed=40, through_lsl=True)
    assert list(sent) == list(replayed)
    for name in ("et", "ce", "mac", "propofol_ce", "remifentanil_ce"):
        assert column(sent, name) == pytest.approx(column(replayed, name), abs=0.02, nan_ok=True)
    second = int(max(replayed))
    if drug == "propofol":
        truth = simulated_propofol(0)
        assert doses == sent_doses == [dose for dose in truth.doses if dose.time_s < UNTIL_S]
        expected = truth.levels["propofol"].ce[second]
        assert column(replayed, "propofol_ce")[-1] == pytest.approx(expected, rel=0.03)
    else:
        expected = simulated_course(0).end_tidal[second]
        assert column(replayed, "et")[-1] == pytest.approx(expected)
        assert column(replayed, "mac")[-1] == pytest.approx(expected / 6.6, rel=0.1)


def test_unless_asked_it_opens_no_lsl_stream(started, monkeypatch):
    monkeypatch.setattr("apenmon.core.liblsl._load", lambda: pytest.fail("LSL was used"))
    shown = started(demo_session(settings(), "propofol"))
    assert until(shown.good, timeout=240)
