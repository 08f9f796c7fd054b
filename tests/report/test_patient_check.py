"""What the reports say of the index in this patient, and of the awake baseline."""

from dataclasses import replace

import pytest

from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.pipeline.patient_check import BASELINE
from apenmon.record.case_record import RecordEditor
from apenmon.record.entries import (
    PATIENT_KEY,
    DoseEntry,
    Edit,
    EventEntry,
    NamedRange,
    PatientEntry,
)
from apenmon.report.case.course import TimeCourse
from apenmon.report.case.page import compose
from apenmon.report.model import Paragraph
from apenmon.report.saved_charts import time_drawings
from apenmon.simulator.case import simulate_case, write_cohort
from tests.record.editing import store_beside
from tests.report.pages import prose, tables
from tests.support import invoke

UNTIL_S = 900.0
AWAKE = NamedRange(time_s=20, end_s=80, name=BASELINE)
KETAMINE = DoseEntry(time_s=300, drug="ketamine", amount=30, unit="mg")


@pytest.fixture(scope="module")
def recording():
    return replace(simulate_case(), markers=(), duration_s=UNTIL_S)


def computed(recording, *entries):
    case = plan_case(recording, load_settings(None, {"measures": [], "eeg": {"hop": 625}}))
    editor = RecordEditor(case.record, lambda edit: None)
    for entry in entries:
        editor.add(entry)
    case = replace(case, facts=case.facts.with_record(editor.record))
    results = case.results(details=True, until_s=UNTIL_S)
    return case, results, compose(case, results, results.notices())


def banners(page):
    paragraphs = (block for block in page.blocks if isinstance(block, Paragraph))
    return " ".join(str(block.text) for block in paragraphs if block.style == "banner")


def test_a_caution_stands_once_on_the_page_and_under_each_chart_of_the_index(recording):
    case, results, page = computed(recording, PatientEntry(age=9), KETAMINE)
    assert "Caution: the index is less reliable in children." in banners(page)
    assert "Caution from 0:05:00: after ketamine" in banners(page)
    assert prose(page).count("after ketamine") == 1
    course = TimeCourse.of(results, case.readings_in(results), "µV", case.settings, UNTIL_S)
    assert [len(drawing.cautions) for drawing in time_drawings(course, {})[:3]] == [2, 2, 0]


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        (PatientEntry(age=1), "under 2 years"),
        (NamedRange(time_s=780, end_s=840, name=BASELINE), "did not read awake"),
    ],
)
def test_a_withheld_index_has_its_reason_and_no_number(recording, entry, reason):
    *_, page = computed(recording, entry)
    assert "There is no depth index" in banners(page)
    assert reason in banners(page)
    assert "Caution" not in prose(page)
    assert not any("index" in cell.lower() for head, _ in tables(page) for cell in head)


def test_each_stretch_has_its_change_from_the_baseline(recording):
    case, results, page = computed(recording, AWAKE, EventEntry(time_s=700, text="incision"))
    readings = case.readings_in(results)
    head, rows = tables(page)[[head[:1] for head, _ in tables(page)].index(["Range"]) + 1]
    assert [row[0] for row in rows] == ["Start", "incision", "Whole recording"]
    asleep, awake = (
        readings.summarize("", *span).indicators["depth_index"].median
        for span in ((700, UNTIL_S), (20, 80))
    )
    assert "index" in head[1].lower()
    assert rows[1][1] == f"−{awake - asleep:.0f}"
    assert "read awake in this patient's awake baseline" in prose(page)


def test_a_study_defines_the_index_and_names_the_cases_with_a_caution(tmp_path):
    child, adult = (write_cohort(tmp_path / name, 0, 1)[0] for name in ("child.edf", "adult.edf"))
    store_beside(child, Edit(key=PATIENT_KEY, entry=PatientEntry(age=9)))
    quick = ["--hop", 2048, "--measure", "none", "--gas", "none"]
    assert invoke("study", child, adult, *quick, "-o", tmp_path / "r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "child.edf: Caution: the index is less reliable in children" in page
    assert "adult.edf: Caution" not in page
    assert "The second opinion was fitted on" in page
