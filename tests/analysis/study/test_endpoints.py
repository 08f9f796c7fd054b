"""The endpoints of whole studies, against a computation from the files' own numbers."""

import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from apenmon import effect_site
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.patient import study_subject
from apenmon.analysis.study.protocol import PARAMETERS, Design, Protocol, Span, Subject
from apenmon.analysis.study.tables import STUDY_TABLES
from apenmon.cli.cohort import study_command
from apenmon.core.messages import InputError
from apenmon.core.streams import BadSpan, Marker
from apenmon.pipeline.settings import Settings
from apenmon.report.model import Page, Table
from apenmon.report.render import write_page
from apenmon.report.study import endpoints
from apenmon.report.study.sections import own_fits
from tests.analysis.study.cases import recording_of, signals, studied, table
from tests.report.pages import sheets

TIME_S = np.arange(0, 900, 5)
SCORED_S = np.arange(22, 900, 60)


def write_case(path, seed, *, returns=True):
    """Write a table of BIS and a pump's Ce, and return the truth behind its markers."""
    random = np.random.default_rng(seed)
    ce = (4 * np.sin(np.pi * TIME_S / 900) ** 2).round(3)
    bis = (95 / (1 + (ce / random.uniform(2, 3)) ** 2) + random.normal(0, 6, len(ce))).round()
    bis = bis.clip(1, 100)
    scores = np.clip(5 - 1.3 * ce[SCORED_S // 5] + random.normal(0, 0.6, 15), 0, 5).round()
    loss, back = 5 * random.integers(35, 55), 5 * random.integers(135, 150)
    marks = {at: f"MOAA/S {score:g}" for at, score in zip(SCORED_S, scores, strict=True)}
    marks |= {11: "eyes open", loss + 1: "loss of response"}
    marks |= {back + 1: "Eyes open"} if returns else {}
    rows = [(at, f"{index:g},{level},") for at, index, level in zip(TIME_S, bis, ce, strict=True)]
    rows += [(at, f",,{text}") for at, text in marks.items()]
    lines = (f"{at},{cells}\n" for at, cells in sorted(rows))
    path.write_text("time_s,BIS,Propofol Ce,event\n" + "".join(lines), encoding="utf-8")
    return {"bis": bis, "ce": ce, "scores": scores, "loss": loss, "back": back}


def run(*arguments):
    return CliRunner().invoke(study_command, list(map(str, arguments)), catch_exceptions=False)


def one(rows, **wanted):
    (row,) = (row for row in rows if wanted.items() <= row.items())
    return row


def pk_of(values, truth):
    return (1 + stats.somersd(truth, values).statistic) / 2


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Four patients without raw EEG. The last one's return of response is not marked."""
    folder = tmp_path_factory.mktemp("endpoints")
    truths = [write_case(folder / f"{n}.csv", n, returns=n < 3) for n in range(4)]
    listed = "".join(f"{n}.csv,{40 + 10 * n},{'FFFM'[n]}\n" for n in range(4))
    (folder / "cases.csv").write_text(f"file,age,sex\n{listed}", encoding="utf-8")
    (figures := folder / "report-figures").mkdir()
    (figures / "99-old.svg").write_bytes(b"<svg></svg>\n<!-- Made by apenmon -->\n")
    (figures / "98-mine.svg").write_bytes(b"<svg></svg>")
    flags = ["--reference", "MOAA/S", "--primary", "bis", "--range", "0-900"]
    result = run("--cases", folder / "cases.csv", *flags, "-o", report := folder / "report.html")
    assert result.exit_code == 0, result.stderr
    return report, truths


def test_pk_and_the_roc_curve_against_a_score_equal_scipys(study):
    report, truths = study
    values = [truth["bis"][SCORED_S // 5] for truth in truths]
    scores = [truth["scores"] for truth in truths]
    ranked = one(table(report, "ranking"), against="MOAA/S")
    assert float(ranked["pk_mean"]) == pytest.approx(np.mean([*map(pk_of, values, scores)]))
    values, scores = np.concatenate(values), np.concatenate(scores)
    pooled = one(table(report, "endpoints"), against="MOAA/S", indicator="BIS", points="60")
    assert float(pooled["pk"]) == pytest.approx(pk_of(values, scores))
    awake, asleep = values[scores >= 3], values[scores < 3]
    auc = stats.mannwhitneyu(awake, asleep).statistic / len(awake) / len(asleep)
    assert float(pooled["auc"]) == pytest.approx(auc)
    corners = [(0, 0)]
    for row in (row for row in table(report, "roc") if row["against"] == "MOAA/S"):
        cut = float(row["threshold"])
        found = float(row["sensitivity"]), float(row["specificity"])
        assert found == pytest.approx((np.mean(awake >= cut), np.mean(asleep < cut)))
        corners.append((found[0], 1 - found[1]))
    assert np.trapezoid(*np.transpose(corners)) == pytest.approx(auc)
    assert len(corners) < len(set(values))


def test_responsiveness_follows_the_events(study):
    report, truths = study
    awake, asleep = [], []
    for number, truth in enumerate(truths):
        loss, back, bis = truth["loss"] + 1, truth["back"] + 1, truth["bis"]
        until, again = (back - 30, back + 30) if number < 3 else (loss + 180, np.inf)
        awake += [*bis[((TIME_S > 0) & (loss - 30 >= TIME_S)) | (again <= TIME_S)]]
        asleep += [*bis[(loss + 30 <= TIME_S) & (until >= TIME_S)]]
    auc = stats.mannwhitneyu(awake, asleep).statistic / len(awake) / len(asleep)
    assert float(one(table(report, "endpoints"), against="responsive")["auc"]) == pytest.approx(auc)


@pytest.mark.parametrize(("event", "key", "count"), [("loss", "loss", 4), ("return", "back", 3)])
def test_ce50_is_the_geometric_mean_over_the_patients(study, event, key, count):
    report, truths = study
    logs = np.log([truth["ce"][truth[key] // 5] for truth in truths[:count]])
    expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()])
    row = one(table(report, "ce50"), event=f"{event} of response", agent="propofol")
    assert [float(row[f"ce50{end}"]) for end in ("", "_low", "_high")] == pytest.approx(expected)


def test_each_event_has_a_row_and_a_repeated_one_counts_once(study):
    report, truths = study
    rows = [row for row in table(report, "events") if row["case"] == "0.csv"]
    assert [(row["event"], row["occurrence"], row["counted_as"]) for row in rows] == [
        ("eyes open", "1", ""),
        ("loss of response", "1", "loss of response"),
        ("Eyes open", "2", "Eyes open"),
    ]
    unreturned = [row for row in table(report, "events") if row["case"] == "3.csv"]
    assert [row["counted_as"] for row in unreturned] == ["", "loss of response", ""]
    assert (unreturned[-1]["event"], unreturned[-1]["reason"]) == ("Eyes open", "not marked")
    at = truths[0]["loss"] // 5
    found = [float(rows[1][name]) for name in ("time_s", "bis", "propofol_ce")]
    assert found == [5 * at + 1, truths[0]["bis"][at], truths[0]["ce"][at]]


def test_the_pdf_begins_with_the_primary_result_and_names_no_flag(study):
    report, truths = study
    printed = sheets(report.with_suffix(".pdf"))
    pk = float(one(table(report, "ranking"), against="MOAA/S")["pk_mean"])
    start = f"Primary result BIS had a mean prediction probability (PK) of {pk:.3f}"
    assert start in printed[0][:300]
    assert "55.0 ± 12.9" in printed[0]
    responsive = sum((truth["scores"] >= 3).sum() for truth in truths)
    assert f" 4 60 {responsive} " in " ".join(printed)
    assert "3 female, 1 male" in printed[0]
    assert not re.search(r"--\w", " ".join(printed))


def test_in_a_wide_table_on_paper_the_head_wraps_and_the_names_stay_whole(tmp_path):
    wide = Table(["Case", *["Permutation entropy"] * 7], [["patient-number-0012.edf", *["1"] * 7]])
    write_page(Page("A study", [wide], False), tmp_path / "a.pdf")
    assert "patient-number-0012.edf" in sheets(tmp_path / "a.pdf")[0]


def test_each_figure_is_a_file_and_only_our_outdated_ones_go(study):
    report, _ = study
    names = sorted(path.name for path in report.with_name("report-figures").iterdir())
    assert names.pop() == "98-mine.svg"
    assert len(names) == report.read_text("utf-8").count("<figure>")
    assert names[0] == "01-ce50-for-loss-and-return-of-response.svg"


def test_a_pdf_of_the_user_s_own_is_kept_and_the_study_goes_on(tmp_path):
    (pdf := tmp_path / "report.pdf").write_bytes(b"%PDF-1.7 a thesis")
    (path := tmp_path / "a.csv").write_text("time_s,BIS\n0,90\n5,80\n10,70\n15,60\n")
    result = run(path, "-o", tmp_path / "report.html")
    assert (result.exit_code, pdf.read_bytes()) == (0, b"%PDF-1.7 a thesis")
    assert re.search(r"No PDF was written. Refusing to overwrite .*--force", result.stderr)


def test_a_case_that_lacks_an_event_of_the_protocol_has_a_blank_row(tmp_path):
    write_case(tmp_path / "a.csv", 0)
    design = Design(events=("incision", "LOC"), excluded={"P02": "withdrew"})
    protocol = Protocol(Settings(), design=design)
    cohort = Cohort(protocol, [study_subject(Subject(tmp_path / "a.csv", "P01"), protocol)], [])
    head, *rows = STUDY_TABLES["events"](cohort)
    *_, blank = (dict(zip(head, row, strict=True)) for row in rows)
    assert (blank["event"], blank["time_s"], blank["bis"]) == ("incision", "", "")
    assert (len(rows), blank["reason"]) == (4, "not marked")
    counts = next(
        block.rows for block in endpoints.flow(cohort) if "Cases" in vars(block).get("head", ())
    )
    assert [count for _, count in counts[:4]] == ["2", "1", "0", "1"]


def test_open_eyes_that_stand_for_the_return_count_with_the_others_returns(tmp_path):
    protocol, cases = Protocol(Settings()), []
    for number, name in enumerate(("ROC", "ROR", "Eyes open")):
        write_case(path := tmp_path / f"{number}.csv", number)
        path.write_text(path.read_text("utf-8").replace("Eyes open", name), "utf-8")
        cases.append(study_subject(Subject(path), protocol))
    returns = Cohort(protocol, cases, []).events["return of response"]
    assert [event.name for event in returns] == ["ROC", "ROR", "Eyes open"]


def test_a_waveform_that_cannot_be_opened_is_not_passed_off_as_an_index_alone(tmp_path):
    rows = "".join(f"{row / 100},{np.sin(row):.4f},50\n" for row in range(300))
    (path := tmp_path / "a.csv").write_text(f"time_s,Column 2,BIS\n{rows}", encoding="utf-8")
    with pytest.raises(InputError, match="Nothing says which channel"):
        study_subject(Subject(path), Protocol(Settings()))


def eeg_case(markers, *, spoil_from_s=None, bad=(), **options):
    channels = {label: values[: len(values) // 5].copy() for label, values in signals(0).items()}
    if spoil_from_s:
        channels["EEG"][250 * spoil_from_s :] = np.random.default_rng(0).normal(
            0, 20, 250 * (300 - spoil_from_s)
        )
    marked = tuple(Marker(*marker) for marker in markers)
    recording = replace(recording_of(channels), duration_s=300, markers=marked, bad_spans=bad)
    return studied(recording, **options)


def test_nothing_after_the_stimulus_reaches_a_score_even_with_a_centred_mean():
    markers = [(100, "Ramsay 2"), (200, "Ramsay 5"), (200, "incision")]
    calm, roused = (
        eeg_case(markers, spoil_from_s=from_s, config="bruhn2000", overrides={"measures": []})
        for from_s in (None, 200)
    )
    assert calm.events[0].values == pytest.approx(roused.events[0].values, nan_ok=True)
    for key in ("trend", "sef95", "BIS"):
        before, after = (case.indicators[key].observed["Ramsay"].values for case in (calm, roused))
        assert np.isfinite(before).all()
        np.testing.assert_array_equal(before, after)
    assert calm.indicators["BIS"].scores["Ramsay"].pk == 1


def test_in_a_stretch_left_out_an_event_has_only_its_gas_and_all_time_is_accounted_for():
    bad = (BadSpan(100, 160, "diathermy"), BadSpan(150, 180, "moved"))
    case = eeg_case([(170, "LOC")], bad=bad, subject={"span": Span(20, 290)})
    (event,) = case.events
    assert np.isnan([event.values[key] for key in case.indicators]).all()
    assert event.reason
    assert event.values["et"] == pytest.approx(signals(0)["EtDES"][170])
    assert (event.hypnotic, event.level) == ("desflurane", event.values["ce"])
    assert (case.seconds["outside_range_s"], case.seconds["by_hand_s"]) == (30, 80)
    assert sum(case.seconds.values()) == pytest.approx(300)


@pytest.mark.parametrize(("gas_until_s", "at_return"), [(900, "sevoflurane"), (600, "")])
def test_the_rest_of_an_induction_dose_gives_no_ce50_for_a_return_from_gas(
    tmp_path, gas_until_s, at_return
):
    marks = {50: "LOC", 800: "ROC"}
    rows = (
        f"{at},50,{3 if at < 100 else 0.2},{(at >= 100) * 1.0 if at < gas_until_s else ''},"
        f"{marks.get(at, '')}\n"
        for at in TIME_S
    )
    (path := tmp_path / "a.csv").write_text(
        "time_s,BIS,Propofol Ce,EtSEV (%),event\n" + "".join(rows)
    )
    events = study_subject(Subject(path), Protocol(Settings())).events
    assert [event.hypnotic for event in events] == ["propofol", at_return]


def test_an_analyser_s_zero_is_no_concentration_at_a_loss_of_response(tmp_path):
    rows = "".join(f"{at},50,0.01,{'LOC' * (at == 50)}\n" for at in range(0, 100, 5))
    (path := tmp_path / "a.csv").write_text(f"time_s,BIS,EtSEV (%),event\n{rows}")
    assert study_subject(Subject(path), Protocol(Settings())).events[0].hypnotic == ""


def test_agreement_by_band_weighs_each_patient_the_same():
    case = eeg_case([], reference="BIS")
    reference = np.where(np.arange(len(case.readings)) < 10, 90.0, 50.0)
    cases = [
        replace(
            case,
            reference=reference,
            readings=replace(case.readings, columns={"depth_index": reference + shift}),
        )
        for shift in (2, 12)
    ]
    bands = Cohort(Protocol(Settings(), "BIS"), cases, []).bands
    assert list(bands) == ["40 to 60", "80 or more"]
    assert (bands["40 to 60"].bias.value, bands["40 to 60"].shares) == (7, [0, 0.5, 0.5, 0])
    assert (bands["80 or more"].readings, bands["80 or more"].same_band.value) == (20, 1)


@pytest.mark.parametrize(("c50", "is_beyond"), [(3, False), (5, True)])
def test_a_c50_beyond_the_concentrations_given_is_marked(tmp_path, c50, is_beyond):
    ce = 4 * np.sin(np.pi * TIME_S / 300) ** 2
    lagging = effect_site(TIME_S, ce, 2.0)
    rows = np.column_stack((TIME_S, 95 / (1 + (lagging / c50) ** 3), ce))
    np.savetxt(
        path := tmp_path / "a.csv", rows, "%.3f", ",", header="time_s,BIS,Propofol Ce", comments=""
    )
    case = study_subject(Subject(path), Protocol(Settings()))
    fits = own_fits(case, PARAMETERS)
    assert case.main.response.fit.c50 == pytest.approx(c50, rel=0.05)
    assert fits.rows[0][2].text.endswith("‡") == ("extrapolation" in str(fits.note)) == is_beyond


def test_a_real_patient_with_bis_and_pumps_but_no_eeg_is_fitted(data):
    case = study_subject(Subject(data / "tiva" / "case0134.csv"), Protocol(Settings()))
    assert np.nanmin(case.main.values) > 10, "a BIS of 0 is no value"
    assert (case.main.response.fit.c50, case.main.response.fit.e0) == pytest.approx((2.9, 94), 0.05)
