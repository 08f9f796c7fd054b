import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from apenmon.case.config import load_settings
from apenmon.cli.cohort import study_command
from apenmon.core.messages import InputError
from apenmon.core.version import __version__
from apenmon.simulator.case import simulated_course
from tests.analysis.study.cases import signals, table, write_edf

QUICK = ["--measure", "none", "--hop", "1024", "-r", "0.2"]
MARKUP = "=<b>&$\\x$"


def run(*arguments):
    return CliRunner().invoke(study_command, [*QUICK, *map(str, arguments)], catch_exceptions=False)


def short(*labels):
    return {label: signals(0)[label][: len(signals(0)[label]) // 3] for label in labels}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Two namesakes, one with its gas in a CSV, beside a broken file and one of heartbeats."""
    folder = tmp_path_factory.mktemp("cohort")
    write_edf(folder / "a" / "case.edf", signals(0))
    write_edf(folder / "b" / "case.edf", {"EEG": signals(1)["EEG"]}, simulated=False)
    rows = [f"{second},{level}" for second, level in enumerate(signals(1)["EtDES"])]
    (folder / "gas.csv").write_text("\n".join(["time_s,EtDES", *rows]), encoding="utf-8")
    (folder / "broken.edf").write_bytes(b"not a recording")
    intervals = np.random.default_rng(0).normal(800, 25, 400)
    np.savetxt(folder / "rr.txt", intervals, "%.1f", header="RR (ms)", comments="")
    (folder / "cases.csv").write_text(
        "file,end_s,gas\na/case.edf,1400,\nbroken.edf,,\nb/case.edf,,gas.csv\nrr.txt,,\n",
        encoding="utf-8",
    )
    report = folder / "report.html"
    return run("--cases", folder / "cases.csv", "--jobs", 2, "-o", report), report


def test_files_that_do_not_belong_are_reported_and_the_rest_are_studied(cohort):
    result, report = cohort
    assert result.exit_code == 2
    assert "broken.edf is left out" in result.stderr
    assert "2 of 4 files" in result.stderr
    cases = table(report, "cases")
    assert [row["case"] for row in cases] == ["a/case.edf", "b/case.edf", "broken.edf", "rr.txt"]
    assert [row["simulated"] for row in cases] == ["yes", "no", "", ""]
    assert [row["end_s"] for row in cases[:2]] == ["1400", "1500"]
    assert "the study is of EEG" in cases[3]["error"]


def test_each_case_is_fitted_to_its_own_gas_and_the_cohort_is_summed_up(cohort):
    _, report = cohort
    ke0 = [float(row["ke0"]) for row in table(report, "fits") if row["indicator"] == "trend"]
    assert ke0 == pytest.approx([simulated_course(seed).patient.ke0 for seed in (0, 1)], rel=0.1)
    pooled = table(report, "pooled")[0]
    assert float(pooled["ke0"]) == pytest.approx(np.mean(ke0), rel=0.05)
    assert float(pooled["ke0_sd"]) == pytest.approx(np.std(ke0, ddof=1))
    pks = [float(row["pk"]) for row in table(report, "pk") if row["indicator"] == "sef95"]
    ranking = {row["indicator"]: row for row in table(report, "ranking")}
    assert float(ranking["sef95"]["pk_mean"]) == pytest.approx(np.mean(pks))
    assert (ranking["BIS"]["patients"], ranking["BIS"]["expected"]) == ("1", "fall")
    ranked = sum(int(row["patients"]) > 1 for row in ranking.values())
    assert len(table(report, "wilcoxon")) == ranked * (ranked - 1) / 2 >= 10
    population = table(report, "population")[0]
    assert (population["indicator"], population["agent"]) == ("trend", "desflurane")
    assert population["reason"] or float(population["ke0_low"]) < float(population["ke0"])


def test_the_page_needs_no_other_file_and_says_what_it_is(cohort):
    page = cohort[1].read_text(encoding="utf-8")
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    for words in ("research use only", "SIMULATED data", "Population fit", __version__, "broken"):
        assert words in page


def test_the_settings_on_the_page_are_a_config(cohort, tmp_path):
    page = cohort[1].read_text(encoding="utf-8")
    config = tmp_path / "again.toml"
    config.write_text(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]), encoding="utf-8")
    expected = load_settings(None, {"eeg": {"hop": 1024, "r": 0.2}})
    assert load_settings(str(config)).eeg.model_dump() == expected.eeg.model_dump()


def test_a_label_stays_text_in_the_page_the_figures_and_the_tables(tmp_path):
    case = write_edf(tmp_path / "患者.edf", short("EEG") | {MARKUP: short("BIS")["BIS"]})
    report = tmp_path / "report.html"
    assert run(case, "--reference", MARKUP, "--sweep", "--epoch", 256, "-o", report).exit_code == 0
    page = report.read_text(encoding="utf-8")
    assert MARKUP not in page
    assert "Sweep over m, r and N" in page
    figure = base64.b64decode(re.search('base64,(.*?)"', page)[1])
    assert f"PK against {MARKUP}" in ElementTree.fromstring(figure).itertext()
    assert table(report, "sweep")[0]["against"] == f"'{MARKUP}"


def test_without_gas_or_reference_the_page_says_what_to_add_and_old_tables_are_emptied(tmp_path):
    report = tmp_path / "report.html"
    (tmp_path / "report-pk.csv").write_bytes(
        b"case,simulated,indicator,against,expected,pk,se,points,ke0,reason,pk_low,pk_high\n"
        b"a,no,trend,BIS,rise,0.9,0.01,100,,,0.88,0.92\n"
    )
    assert run(write_edf(tmp_path / "case.edf", short("EEG", "BIS")), "-o", report).exit_code == 0
    assert "Reference: BIS" in report.read_text(encoding="utf-8")
    assert table(report, "pk") == []
    assert len(table(report, "series")) == 61
    assert not (tmp_path / "report-fits.csv").exists()


def test_a_dead_lead_gives_a_page_of_blanks(tmp_path):
    channels = short("EEG", "EtDES", "BIS")
    case = write_edf(tmp_path / "case.edf", channels | {"EEG": 0 * channels["EEG"]})
    report = tmp_path / "report.html"
    assert run(case, "--reference", "BIS", "-o", report).exit_code == 0
    assert {row["pk"] for row in table(report, "pk")} == {""}
    assert table(report, "cases")[0]["left_out_percent"] == "100"


def test_nothing_is_written_when_no_case_can_be_studied(tmp_path):
    case = write_edf(tmp_path / "case.edf", short("EEG"))
    result = run(case, tmp_path / "absent.edf", "--reference", "BIS", "-o", tmp_path / "out.html")
    assert result.exit_code == 2
    assert "There is no channel 'BIS'" in result.stderr
    assert list(tmp_path.iterdir()) == [case]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o out.html", "nothing to study"),
        ("a.edf -o b.edf", "must end in .html"),
        ("a.edf -o nowhere/out.html", "does not exist"),
        ("out-series.csv -o out.html", "is an input"),
        ("a.edf b.edf --gas out-series.csv -o new.html", "would serve 2 patients"),
        ("a.edf --e0 sef=30 -o new.html", "The indicators are: trend"),
        ("a.edf --expect fall -o new.html", "needs --reference"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out-series.csv").touch()
    with pytest.raises(InputError, match=message):
        run(*arguments.split())


def test_the_trend_of_a_real_patient_agrees_with_bis(data, tmp_path):
    report = tmp_path / "report.html"
    assert (
        run(data / "anaesthesia" / "case05.edf", "--reference", "BIS", "-o", report).exit_code == 0
    )
    assert "SIMULATED" not in report.read_text(encoding="utf-8")
    assert float(table(report, "pk")[0]["pk"]) > 0.65
