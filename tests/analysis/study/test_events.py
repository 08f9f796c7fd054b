from math import inf, nan

import numpy as np
import pytest

from apenmon.analysis.study.events import (
    LOSS,
    RETURN,
    Clinical,
    lacking,
    parse_score,
    values_before,
)
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import EventEntry, ScoreEntry


def record(*texts):
    """Events 1000 s apart, from second 1000."""
    return CaseRecord.starting_with(
        EventEntry(time_s=1000 * number, text=text) for number, text in enumerate(texts, 1)
    )


@pytest.mark.parametrize(
    "text",
    [
        *("MOAA/S 3", "moaas 3", "MOAA/S3", "MOAA/S=3", "MOAA/S: 3", "MOAA-S 3", "MOAA/S - 3"),
        *(" MOAA / S  3 ", "MOAAS_3", "MOAA/S score 3", "MOAA/S 3/5", "MOAA/S 3.0", "MOAA 3"),
        *(
            "MOAA/S 3 (loud voice)",
            "MOAA/S (3)",
            "Comment/MOAA/S 3",
            "ＭＯＡＡ／Ｓ　３",
            "MOAA/S 3.",
        ),
    ],
)
def test_a_score_is_read_as_people_type_it(text):
    assert parse_score(text) == ("MOAA/S", 3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, ("RASS", -3)) for text in ("RASS -3", "RASS −3", "rass-3", "RASS: -3")),
        ("RASS +1", ("RASS", 1)),
        ("RASS 0", ("RASS", 0)),
        ("Ramsey 4", ("Ramsay", 4)),
        ("OAA/S 2", ("OAA/S", 2)),
        ("vas 7,5", ("VAS", 7.5)),
        *((text, None) for text in ("target MOAA/S 3", "MOAA/S", "vasopressor 2", "grass 2")),
    ],
)
def test_other_scales_are_read_and_other_words_are_not(text, expected):
    assert parse_score(text, "VAS") == expected


@pytest.mark.parametrize(
    "text", ["MOAA/S 7", "MOAA/S 3-4", "MOAA/S 3/4", "MOAA/S 2.5", "MOAA/S 3?", "RASS - 3"]
)
def test_an_unclear_score_is_neither_a_score_nor_an_event_and_is_named(text):
    clinical = Clinical.of(record(text), None, notes := [])
    assert not (clinical.scores or clinical.events)
    assert [note.values["text"] for note in notes] == [text]


def test_entered_and_marked_scores_are_one_scale_under_the_name_that_was_asked_for():
    entries = [ScoreEntry(time_s=9, scale="MOAA/S", score=5), EventEntry(time_s=4, text="moaas 2")]
    scores = Clinical.of(CaseRecord.starting_with(entries), "MOAAS", []).scores
    np.testing.assert_array_equal(scores["MOAAS"], [[4, 9], [2, 5]])


@pytest.mark.parametrize(
    ("texts", "changes"),
    [
        (("eyes open", "Loss of response", "Eyes open"), ("", LOSS, RETURN)),
        (("LOC", "eyes open", "return of consciousness"), (LOSS, "", RETURN)),
        (("LOC", "ROC", "intubation", "ROC", "ROC"), (LOSS, "", "", "", RETURN)),
        (("LOC", "ROC", "Intubated", "eyes open"), (LOSS, "", "", RETURN)),
        (("LOC", "skin incision", "ROC", "Surgery ended"), (LOSS, "", "", "")),
        (("LOC", "ROC", "LOC", "Eyes open to command"), (LOSS, RETURN, LOSS, RETURN)),
        (("lost contact", "Loss of consciousness (LOC)", "pt opens eyes"), ("", LOSS, RETURN)),
        (("loss of response to verbal command", "return of response to TOF"), (LOSS, "")),
        (("LOC?", "loss of verbal contact", "ROC (rocuronium)"), ("", LOSS, "")),
        (("intubation", "unresponsive"), ("", "")),
        (("LOC", "roc"), (LOSS, "")),
        (("LOR", "ROR", "loss_of_response", "ROR"), (LOSS, RETURN, LOSS, RETURN)),
        (("incision", "eyes opened"), ("", RETURN)),
        (("return of response",), (RETURN,)),
        (("loss of signal", "eyes open"), ("", "")),
    ],
)
def test_only_a_true_change_of_response_is_one(texts, changes):
    assert tuple(change for _, change in Clinical.of(record(*texts), None, []).events) == changes


@pytest.mark.parametrize(
    ("texts", "stretches"),
    [
        (("LOC", "ROC"), [(-inf, 970, True), (1030, 1970, False), (2030, inf, True)]),
        (("LOC",), [(-inf, 970, True), (1030, 1180, False)]),
        (("LOC", "end of surgery", "extubation"), [(-inf, 970, True), (1030, 2000, False)]),
        (("incision", "eyes open"), []),
        (("LOR", "ROR", "intubation"), [(-inf, 970, True), (1030, 1970, False)]),
    ],
)
def test_the_response_is_known_only_as_far_as_the_events_tell(texts, stretches):
    assert Clinical.of(record(*texts), None, []).stretches == stretches


@pytest.mark.parametrize(
    ("texts", "named"),
    [
        (("LOC at last", "incision"), ["LOC at last"]),
        (("eyes open", "LOC", "roc"), ["roc"]),
        (("eyes open", "block", "procedure"), []),
        (("LOC", "roc", "eyes open"), []),
    ],
)
def test_an_event_that_resembles_a_change_that_the_case_lacks_is_named(texts, named):
    Clinical.of(record(*texts), None, notes := [])
    assert [note.values["text"] for note in notes if note.code == "unclear_change"] == named


def test_a_value_stands_for_a_moment_only_if_it_came_before_and_is_fresh():
    time_s = np.array([*range(10, 20), *range(100, 110)], float)
    values = np.where(time_s == 15, nan, time_s)
    found = values_before(time_s, values, np.array([9.9, 10, 12.9, 15.5, 29, 29.1, 99.9, 500]))
    np.testing.assert_array_equal(found, [nan, 10, 12, 14, 19, nan, nan, nan])


def test_a_required_event_is_found_under_any_spelling():
    wanted = ["Loss of response", "return of response", "incision", "MOAA/S", "RASS", "intubation"]
    found = record("LOC", "INCISION ", "moaas 0", "eyes open")
    assert lacking(found, wanted) == ["RASS", "intubation"]
