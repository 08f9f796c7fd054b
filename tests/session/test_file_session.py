"""A review or a replay stores the case's facts, and loses no edit."""

import errno
import os
import shutil

import pytest

from apenmon.case.case import open_case, plan_case
from apenmon.case.facts import stored_facts
from apenmon.core.messages import InputError, Message
from apenmon.pipeline.reading import Reading
from apenmon.record.entries import DoseEntry, EventEntry, GasEntry
from apenmon.session.replay import replay_session
from apenmon.session.review import ReviewSession
from apenmon.simulator.case import simulate_case
from tests.support import ROOT, settings, until, write_edf


def full_disk(descriptor):
    raise OSError(errno.ENOSPC, "No space left on device")


def held_replay(path, chosen):
    return replay_session(path, chosen, speed=1000, hold_at_end=True)


def leads(session):
    return [channel.label for channel in session.status().channels]


@pytest.fixture(params=["foreign", "ours"])
def path(request, tmp_path):
    if request.param == "foreign":
        return write_edf(tmp_path / "case.edf", 10)
    return shutil.copyfile(ROOT / "tests/fixtures/simulated-v2.xdf", tmp_path / "case.xdf")


def coughs(path):
    return sum(marker.text == "cough" for marker in open_case(path, settings()).record.markers)


def test_an_edit_that_cannot_be_stored_is_tried_again(path, started, monkeypatch):
    started(session := ReviewSession(path, settings()))
    until(lambda: session.is_up_to_date)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        session.record_editor.add(EventEntry(time_s=1, text="cough"))
        assert session.unsaved().code == "edit_not_stored"
        assert "No space" in str(session.status().warnings[-1])
        with session._saving:  # Another try writes the edit before it takes it back.
            assert coughs(path) == 0
    until(lambda: not session.losses())
    assert (bool(session.unsaved()), coughs(path)) == (False, 1)


def test_edits_saved_elsewhere_apply_once_they_are_beside_it(path, started, monkeypatch, tmp_path):
    started(session := ReviewSession(path, settings()))
    until(lambda: session.is_up_to_date)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        key = session.record_editor.add(EventEntry(time_s=1, text="cough"))
        session.stop()
        assert session.wait(60)
        assert session.unsaved()
    (other := tmp_path / "stick").mkdir()
    session.save_elsewhere(other)
    assert not session.losses()
    copy = shutil.copyfile(path, other / path.name)
    assert (coughs(path), coughs(copy)) == (0, 1)
    started(again := ReviewSession(copy, settings()))
    until(lambda: again.is_up_to_date)
    again.record_editor.delete(key)
    assert (bool(again.unsaved()), coughs(copy)) == (False, 0)


@pytest.mark.parametrize("make", [ReviewSession, held_replay])
def test_a_correction_outranks_the_flag_and_one_that_fails_is_taken_back(make, started, tmp_path):
    path = write_edf(tmp_path / "case.edf", 10, ("EEG Fp1", "EEG Fp2"))
    outputs = started(session := make(path, settings(input={"channels": ["Fp1"]})))
    until(lambda: leads(session) == ["EEG Fp1"])
    session.set_facts(channels=["Fp2"])
    until(lambda: leads(session) == ["EEG Fp2"])
    session.set_facts(channels=["Oz"])
    until(lambda: any(note.code == "unchanged" for note in outputs.of(Message)))
    until(lambda: not session.unsaved() and stored_facts(path)[0].channels == ("Fp2",))
    with pytest.raises(InputError, match="agent"):
        session.set_facts(agent="ether")


def test_what_was_chosen_is_stored_only_if_the_case_opens_with_it(started, tmp_path):
    path = tmp_path / "bare.csv"
    path.write_text("".join(f"{number * 37 % 41}\n" for number in range(1000)))
    session = ReviewSession(path, settings())
    session.set_facts(kinds=["eeg"], channels=["Oz"], rate_hz=125)
    started(session)
    assert session.wait(60)
    assert list(tmp_path.glob("*.jsonl")) == []
    session = ReviewSession(path, settings())
    session.set_facts(kinds=["eeg"], rate_hz=125, unit="uV", age=70)
    started(session)
    until(lambda: session.is_up_to_date)
    assert session.record_editor.undo() == "There is nothing to undo."
    case = open_case(path, settings())
    (plan,) = case.signals
    assert (plan.kind, plan.rate, plan.channels[0].unit) == ("eeg", 125, "uV")
    assert case.facts.patient.age == 70


def test_a_case_in_memory_takes_a_correction_too(started):
    case = plan_case(simulate_case(), settings())
    session = replay_session(case, settings(), hold_at_end=True)
    started(session)
    until(lambda: session.status().state == "running")
    session.set_facts(propofol_model="marsh")
    until(lambda: session.status().settings.drugs.propofol_model == "marsh")
    until(lambda: session.status().state == "running")
    assert not session.unsaved()


@pytest.fixture
def review(started, tmp_path):
    started(session := ReviewSession(write_edf(tmp_path / "case.edf", 20), settings()))
    until(lambda: session.is_up_to_date)
    return session


@pytest.mark.parametrize(
    ("first", "typed", "corrected"),
    [
        ("desflurane", [None, "desflurane"], [None, "sevoflurane"]),
        (None, ["desflurane", "desflurane"], ["sevoflurane", "sevoflurane"]),
        ("desflurane", ["sevoflurane", "desflurane"], ["sevoflurane", "desflurane"]),
        ("desflurane", ["sevoflurane", "sevoflurane"], ["sevoflurane", "sevoflurane"]),
    ],
)
def test_correcting_the_agent_corrects_the_typed_gas_until_undone(review, first, typed, corrected):
    def stored():
        until(lambda: review.is_up_to_date)
        assert not review.unsaved()
        return open_case(review.path, settings())

    review.set_facts(age=40, agent=first)
    for time_s, agent in zip((1, 5), typed, strict=True):
        review.record_editor.add(GasEntry(time_s=time_s, percent=2, agent=agent))
    before = stored().record.entries
    review.set_facts(agent="sevoflurane")
    assert [gas.agent for gas in stored().record.of(GasEntry)] == corrected
    assert "case: agent sevoflurane." in " ".join(map(str, review.edited_case().notes))
    if "desflurane" not in corrected:
        *_, last = (output for output in stored().outputs() if isinstance(output, Reading))
        assert last.mac == pytest.approx(1.11, abs=0.005)
    review.record_editor.undo()
    assert stored().record.entries == before
    review.set_facts(agent="sevoflurane", channels=["Oz"])  # fails, and is taken back
    until(lambda: review.record_editor.record.of(GasEntry) == [*before.values()][-2:])


def test_a_dose_stores_no_pump_in_a_case_that_has_none(review):
    review.record_editor.add(DoseEntry(time_s=1, drug="propofol", amount=100, unit="mg"))
    assert review.record_editor.record.setup.stated == {"propofol_model": "eleveld"}


def test_edits_wait_for_a_recording_that_was_renamed_under_review(review):
    moved = review.path.rename(review.path.with_name("new.edf"))
    review.record_editor.add(EventEntry(time_s=1, text="cough"))
    assert "case.edf has been renamed or moved" in str(review.unsaved())
    moved.rename(review.path)
    assert (bool(review.unsaved()), coughs(review.path)) == (False, 1)
