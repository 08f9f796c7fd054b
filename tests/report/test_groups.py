from pathlib import Path

import pytest

from apenmon.analysis.compare.measure import read_entries
from apenmon.analysis.compare.run import run_comparison
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.analysis.study.run import run_study
from apenmon.analysis.workers import Workers
from apenmon.case.config import load_settings
from apenmon.core.progress import Progress
from apenmon.report import comparison as compare
from apenmon.report.model import Chart, Heading
from apenmon.report.render import web_page, write_page
from apenmon.report.study import page as study
from apenmon.report.wording import fixed
from tests.analysis.compare.recordings import intervals, write_recordings
from tests.analysis.study.cases import signals, write_edf
from tests.report.pages import prose, row, sheets, svg_texts, tables


def sections(page):
    return [one.text for one in page.blocks if isinstance(one, Heading) and one.level == 1]


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    """Two patients with a gas and a reference, and a file that is missing."""
    folder = tmp_path_factory.mktemp("study")
    paths = [write_edf(folder / f"{seed}.edf", signals(seed)) for seed in (0, 1)]
    subjects = [Subject(path, f"<{path.stem}>") for path in (*paths, folder / "absent.edf")]
    settings = load_settings(None, {"measures": [], "eeg": {"hop": 1250, "r": 0.2}})
    protocol = Protocol(settings, reference="BIS")
    cohort, figures = run_study(subjects, protocol, Workers(1), Progress(), study.draw_case)
    return cohort, study.compose(cohort, figures, [Path("a-cases.csv")])


def test_a_study_has_every_section_and_names_what_it_left_out(studied):
    _, page = studied
    assert sections(page) == [
        "Primary result",
        "Characteristics and flow",
        "Dose-response",
        "Prediction probability",
        "Agreement with BIS across patients",
        "Cohort",
        "Methods",
        "Patients",
    ]
    assert prose(page).startswith("Depth index had a mean prediction probability")
    assert "Left out of the study " in prose(page)
    assert "absent.edf does not exist" in prose(page)
    assert "SIMULATED in 2 of 2 cases" in page.lead
    charts = [block for block in page.blocks if isinstance(block, Chart)]
    assert len(charts) == 12
    assert all("SIMULATED" in svg_texts(chart.svg) for chart in charts)


def test_a_paired_test_is_of_its_row_less_its_column(studied):
    cohort, page = studied
    ranking = cohort.ranking("BIS")
    best, *_, worst = ranking
    head, rows = [table for table in tables(page) if table[0][0] == ""][cohort.targets.index("BIS")]
    assert (rows[0][0], head[-1]) == (cohort.labels[best], cohort.labels[worst])
    assert rows[0][-1].startswith(f"{fixed(ranking[best].mean - ranking[worst].mean)}\n")


def test_a_study_can_be_printed_as_well_as_shown(studied, tmp_path):
    _, page = studied
    write_page(page, tmp_path / "a.pdf")
    assert all("SIMULATED" in sheet for sheet in sheets(tmp_path / "a.pdf"))
    assert "&lt;0&gt;" in web_page(page)


def test_a_comparison_shows_its_contrasts_and_who_is_left_out(tmp_path):
    series = {
        (f"s{subject}", name): intervals(10 * subject + mean, 150, mean)
        for subject in range(7)
        for name, mean in (("supine", 950), ("sitting", 800))
    }
    entries = read_entries(write_recordings(tmp_path, series | {("s7", "supine"): None}))
    settings = load_settings(None, {"measures": []})
    comparison = run_comparison(entries, settings, Workers(1), Progress())
    page = compare.compose(comparison, [])
    assert sections(page) == ["Differences", "Subjects", "The choice of r", "Methods", "Recordings"]
    rates = [
        sum(60_000 / series[f"s{subject}", name].mean() for subject in range(7)) / 7
        for name in ("supine", "sitting")
    ]
    shown = row(page, "Heart rate (1/min)")
    assert [shown["supine"], shown["sitting"]] == [f"{rate:.1f}" for rate in rates]
    assert shown["Difference (95 % interval)"].startswith(f"{rates[1] - rates[0]:.1f} (")
    assert (shown["Subjects"], shown["p"]) == ("7", "0.016")
    assert "s7: No values in supine" in prose(page)
