import base64
import re

import edfio
import numpy as np
import pytest
from matplotlib.figure import Figure

import apenmon
from apenmon.analysis.groups import only_lead
from apenmon.analysis.study.patient import study_subject
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.case import readings as readings_module
from apenmon.case.case import open_case
from apenmon.case.config import settings_from_flags
from apenmon.core.messages import InputError
from apenmon.core.progress import CancelledError, Progress
from apenmon.core.time_format import format_hms
from apenmon.pipeline.reading import COLUMNS, ReadingColumn
from apenmon.record.entries import (
    PATIENT_KEY,
    DoseEntry,
    Edit,
    EventEntry,
    GasEntry,
    LeftOut,
    NamedRange,
    PatientEntry,
)
from apenmon.report.case.course import TimeCourse, choose_panels
from apenmon.report.case.main_results import main_results
from apenmon.report.case.page import compose, write_report
from apenmon.simulator.case import write_cohort
from tests.gui.cases import theatre_case
from tests.record.editing import store_beside
from tests.report.pages import TEXTS, after, prose, row, sheets, tables, text_boxes
from tests.support import run, write_edf

PATIENT = {"age": 58, "weight": 79, "height": 176, "sex": "M"}


def opened(path, **flags):
    return open_case(path, settings_from_flags({"measure": ["none"], **flags}))


def composed(path, **flags):
    case = opened(path, **flags)
    return compose_case(case)


def compose_case(case):
    results = case.results(details=True)
    return compose(case, results, results.notices())


def edit(path, *entries):
    for number, entry in enumerate(entries):
        key = PATIENT_KEY if isinstance(entry, PatientEntry) else str(number)
        store_beside(path, Edit(key=key, entry=entry))


def quartiles(values, places):
    return "{0:.{3}f}\n{1:.{3}f}–{2:.{3}f}".format(*values.quantile([0.5, 0.25, 0.75]), places)


def write_signal(path, samples):
    signal = edfio.EdfSignal(
        samples, 125, label="EEG", physical_dimension="uV", physical_range=(-500, 500)
    )
    edfio.Edf([signal]).write(path)
    return path


@pytest.fixture(scope="module")
def propofol(tmp_path_factory):
    path, doses = list(write_cohort(tmp_path_factory.mktemp("a") / "a.edf", 0, 1, "propofol"))[:2]
    case = opened(path, doses=str(doses), hop=1000, **PATIENT)
    return case, compose_case(case)


def test_the_numbers_are_those_of_analyze(tmp_path):
    random, seconds = np.random.default_rng(0), np.arange(125 * 90) / 125
    slow = 40 * np.sin(2 * np.pi * 10 * seconds) + np.convolve(
        random.normal(0, 8, len(seconds)), np.ones(12), "same"
    )
    bursts = np.where(seconds % 6 < 2, slow, random.normal(0, 1, len(seconds)))
    path = write_signal(tmp_path / "a.edf", np.r_[random.normal(0, 15, len(seconds)), slow, bursts])
    edit(path, NamedRange(time_s=60, end_s=240, name="middle"))
    report, table = composed(path), apenmon.analyze(path, measure="none")

    inside = table[(table.time_s > 60) & (table.time_s <= 240)]
    usable, shown = inside[inside.quality.isin(["ok", "suppressed"])], row(report, "middle")
    assert shown["Index"] == quartiles(inside.depth_index, 0)
    assert shown["ApEn\ntrend"] == quartiles(inside.trend, 2)
    assert shown["ApEn\nr = 0.2"] == quartiles(usable.apen_fixed, 2)
    assert shown["SEF95\nHz"] == quartiles(usable.sef95, 1)
    index = table.depth_index
    expected = {
        "Index above 60": (index > 60).sum(),
        "Index within 40 to 60": index.between(40, 60).sum(),
        "Index below 40": (index < 40).sum(),
        "No index": 270 - index.count(),
        "In suppression": table.bsr.sum() / 100,
        "Usable": table.quality.isin(["ok", "suppressed"]).sum(),
    }
    assert all(expected.values())
    for label, time_s in expected.items():
        assert after(report, label) == [format_hms(round(time_s)), f"{time_s / 2.7:.1f}"]


def test_ranges_left_out_are_honoured_unless_edits_are_ignored(tmp_path):
    path = write_edf(tmp_path / "a.edf", 100, labels=["EEG"])
    edit(
        path,
        LeftOut(time_s=30, end_s=50, reason="cautery"),
        LeftOut(time_s=40, end_s=60, reason="moved"),
    )
    report = composed(path)
    assert after(report, "Left out: cautery") == ["0:00:20", "20.0"]
    assert after(report, "Left out: moved") == ["0:00:10", "10.0"]
    assert after(report, "Entries") == ["made by hand: 2; ranges left out: 2"]
    assert not any("Outage" in cells[0] for _, rows in tables(report) for cells in rows)
    assert 50 < float(after(report, "Usable")[1]) < 56
    ignoring = composed(path, ignore_edits=True)
    assert after(ignoring, "Entries") == ["as first entered, without corrections"]
    assert after(ignoring, "Usable") == ["0:01:32", "92.0"]


def test_without_named_ranges_the_events_divide_the_case(tmp_path):
    path = write_edf(tmp_path / "a.edf", 60, labels=["EEG"])
    events = {20: "induction", 25: "LOC", 30: "cuff moved", 45: "Skin incision"}
    edit(path, *(EventEntry(time_s=time_s, text=text) for time_s, text in events.items()))
    report = composed(path)
    times = [row(report, name)["From\nto"] for name in ("Start", "LOC", "Skin incision")]
    assert times == ["0:00:00\n0:00:20", "0:00:25\n0:00:45", "0:00:45\n0:01:00"]


def test_the_main_results_come_first_with_the_total_of_each_drug(tmp_path):
    path = write_edf(tmp_path / "a.edf", 120, labels=["EEG"])
    doses = [
        (0, "propofol", 2, "mg/kg"),
        (30, "propofol", 6, "mg/kg/h"),
        (5, "Fentanyl", 100, "mcg"),
        (50, "fent", 0.05, "mg"),
        (0, "noradrenaline", 0.1, "µg/kg/min"),
        (60, "noradrenaline", 0, "µg/kg/min"),
        (9, "heparin", 5000, "IU"),
        (9, "sufentanil", 0.3, "ng/ml"),
        (20, "heparin", 500, "units"),
        (0, "saline", 600, "mL per hour"),
        (9, "saline", 5, "cc"),
        (9, "penicillin", 1200000, "IU"),
        (9, "esmolol", 0, "mg/h"),
    ]
    fields = ("time_s", "drug", "amount", "unit")
    entries = [DoseEntry(**dict(zip(fields, dose, strict=True))) for dose in doses]
    edit(path, *entries, GasEntry(time_s=10, percent=2, agent="sevoflurane"))
    for amount in (4000, 3000):
        store_beside(path, Edit(key="6", entry=entries[6].model_copy(update={"amount": amount})))
    report, trend = composed(path, **PATIENT), apenmon.analyze(path, measure="none").trend
    main = dict(tables(report)[1][1])
    assert main["ApEn trend"].startswith(f"median {trend.median():.2f}, quartiles")
    assert main["Propofol"] == "170 mg in total"
    assert main["Fentanyl"] == "150 µg in total"
    assert main["Noradrenaline"] == "7.9 µg in total"
    assert main["Heparin"] == "3500 IU in total"
    assert main["Saline"] == "25 ml in total"
    assert main["Penicillin"] == "1200000 IU in total"
    assert main["Sufentanil"] == main["Esmolol"] == "total not known"
    assert after(report, "Entries") == ["made by hand: 14; corrected or deleted: 1"]
    assert main["Sevoflurane"] == "end-tidal up to 2.0 vol%, typed in"
    assert "--" not in prose(report)


@pytest.mark.parametrize(
    ("label", "is_blank", "hole", "named"),
    [
        ("EEG", False, (20, 40), "no continuous signal from 0:00:20 to 0:00:40"),
        ("EEG", True, (20, 40), "no continuous signal from 0:00:19 to 0:00:40"),
        ("EEG", False, (3, 30), "no continuous signal from 0:00:00 to 0:00:30"),
        ("EEG", True, (45, 60), "no continuous signal from 0:00:44 to 0:01:00"),
        ("EEG", True, (20, 21), None),
        ("ECG", True, (0, 20), "no heartbeat found from 0:00:00 to 0:00:20"),
        ("ECG", False, (20, 40), "no heartbeat found from 0:00:19 to 0:00:40"),
        ("ECG", True, (45, 60), "no heartbeat found from 0:00:44 to 0:01:00"),
    ],
)
def test_an_outage_is_named(tmp_path, label, is_blank, hole, named):
    time_s = np.arange(125 * 60) / 125
    waves = {
        "EEG": 20 * np.sin(63 * time_s),
        "ECG": 1000 * np.exp(-((time_s % 1 - 0.4) ** 2) / 2e-4),
    }
    samples = waves[label] + np.random.default_rng(0).normal(0, 15, len(time_s))
    is_lost = (time_s >= hole[0]) & (time_s < hole[1])
    rows = np.c_[time_s, np.where(is_lost, np.nan, samples)][is_blank | ~is_lost]
    path = tmp_path / "a.csv"
    np.savetxt(path, rows, "%.3f", ",", header=f"time_s,{label} (uV)", comments="")
    case = opened(path)
    results = case.results(details=True)
    course = TimeCourse.of(results, case.readings_in(results), "uV", case.settings, 60)
    assert dict(list(main_results(course))[1].rows).get("Outage") == named


def test_of_many_stretches_the_longest_are_shown_with_their_own_ends(tmp_path):
    path = write_edf(tmp_path / "a.edf", 60, labels=["EEG"])
    names = "incision", "Eyes  open"
    edit(path, *(EventEntry(time_s=at, text=names[at == 39]) for at in range(20, 40)))
    report = composed(path)
    assert row(report, "Start")["From\nto"] == "0:00:00\n0:00:20"
    assert row(report, "Eyes open")["From\nto"] == "0:00:39\n0:01:00"
    assert "the 10 longest of 21 stretches" in prose(report)


def test_a_heart_recording_has_its_variability_and_no_depth(tmp_path):
    rr_ms = np.random.default_rng(0).normal(800, 25, 500).round(2)
    path = tmp_path / "rr.txt"
    path.write_text("\n".join(map(str, rr_ms)))
    report = composed(path, kind=["rr"], no_clean=True)
    shown = row(report, "Whole recording")
    assert shown["Rate\n1/min"] == f"{60_000 / rr_ms.mean():.1f}"
    assert shown["SDNN\nms"] == f"{rr_ms.std(ddof=1):.1f}"
    assert shown["RMSSD\nms"] == f"{np.sqrt(np.mean(np.diff(rr_ms) ** 2)):.1f}"
    assert shown["ApEn\ntrend"] == quartiles(
        apenmon.analyze(path, kind="rr", no_clean=True).trend, 2
    )
    assert "index" not in prose(report)
    write_report(opened(path, kind=["rr"]), tmp_path / "rr.png")
    assert (tmp_path / "rr.png").read_bytes().startswith(b"\x89PNG")


def test_every_panel_of_a_heart_has_its_curve(tmp_path):
    (tmp_path / "rr.txt").write_text("800\n820\n790\n" * 200)
    case = opened(tmp_path / "rr.txt", kind=["rr"])
    results = case.results()
    course = TimeCourse.of(results, case.readings_in(results), None, case.settings, 0.0)
    highest = {}
    for panel in choose_panels(course):
        panel.plot(course, axes := Figure().subplots())
        highest[panel.name] = axes.dataLim.y1
    assert highest["RR intervals"] == 820
    assert highest["Heart rate"] == pytest.approx(75, abs=1)


def test_the_dose_response_is_that_of_the_study(propofol):
    case, page = propofol
    study = study_subject(Subject(case.recording.path), Protocol(case.settings))
    fit, shown = study.indicators["trend"].response.fit, row(page, "ApEn trend")
    assert shown["ke0\n1/min"].startswith(f"{fit.ke0:.3f}\n")
    assert shown["C50\nµg/ml"].startswith(f"{fit.c50:.2f}\n")


def test_a_constant_gas_gives_a_reason_and_no_fit(tmp_path):
    report = composed(write_edf(tmp_path / "a.edf", 200, labels=["EEG"], gas=np.full(200, 6.0)))
    assert "no fit, as the concentration is constant" in prose(report)
    assert not any("γ" in head for head, _ in tables(report))


def test_every_page_is_marked_simulated_and_not_for_dosing(propofol, tmp_path):
    case, page = propofol
    write_report(case, tmp_path / "a.pdf", composed=page)
    assert len(sheets(tmp_path / "a.pdf")) == 2
    for number, text in enumerate(sheets(tmp_path / "a.pdf"), 1):
        assert "SIMULATED data: it shows" in text
        assert "modelled, Eleveld with opioids, not for dosing" in text
        assert "For research use only" in text
        assert f"Page {number} of 2" in text
    write_report(case, tmp_path / "a.html", composed=page)
    pictures = re.findall(r'base64,([^"]+)', (tmp_path / "a.html").read_text("utf-8"))
    assert len(pictures) == 2
    assert all(b">SIMULATED<" in base64.b64decode(picture) for picture in pictures)


@pytest.mark.parametrize(
    ("seconds", "reason"), [(40, "the lead is flat or off"), (3, "one epoch needs 8.19 s")]
)
def test_a_recording_with_no_usable_epoch_says_why(tmp_path, seconds, reason):
    write_report(
        opened(write_signal(tmp_path / "a.edf", np.zeros(125 * seconds))), tmp_path / "a.pdf"
    )
    (text,) = sheets(tmp_path / "a.pdf")
    assert "No epoch is usable." in text
    assert reason in text
    assert "Index" not in text
    assert "SIMULATED" not in text


def test_users_text_stays_text(tmp_path):
    path = write_edf(tmp_path / "a.edf", 20, labels=["EEG"])
    events = [EventEntry(time_s=2 + at, text=text) for at, text in enumerate([*TEXTS, "a\0\nb"])]
    edit(path, PatientEntry(code="<i>7</i>"), *events)
    for name in ("a.pdf", "a.html"):
        write_report(opened(path), tmp_path / name)
    printed = " ".join(sheets(tmp_path / "a.pdf"))
    assert all(text in printed for text in [*TEXTS[:2], *TEXTS[4:], "a b", "<i>7</i>"])
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "&lt;b&gt;bold&lt;/b&gt; &amp;amp;" in page
    assert not re.search("<b>|<i>", page)
    assert all(text in page for text in TEXTS[:5])


def test_long_texts_and_many_events_neither_overflow_nor_collide(tmp_path):
    path = write_edf(tmp_path / "a.edf", 60, labels=["EEG"], gas=np.linspace(0, 6, 60))
    texts = [*TEXTS[:6], "many words " * 60, "W" * 400]
    events = [EventEntry(time_s=at**2 / 1500, text=texts[at % 8]) for at in range(300)]
    left_out = [LeftOut(time_s=at, end_s=at + 0.5, reason=f"{at} {texts[7]}") for at in range(12)]
    edit(path, PatientEntry(code=texts[7]), *events, *left_out)
    write_report(opened(path), tmp_path / "a.pdf")
    assert len(sheets(tmp_path / "a.pdf")) == 2
    assert "many words…" in "".join(sheets(tmp_path / "a.pdf")).replace(" many…", "…")
    for boxes in text_boxes(tmp_path / "a.pdf"):
        assert len(boxes) > 20
        assert all(left > 0.5 and right < 7.7 and low > 0.3 for left, right, low, _ in boxes)
        for at, one in enumerate(boxes):
            assert not any(overlap(one, other) for other in boxes[:at])


def overlap(one, other):
    return one[0] < other[1] and other[0] < one[1] and one[2] < other[3] and other[2] < one[3]


def test_a_new_column_reaches_the_summary_by_its_declaration_alone(tmp_path, monkeypatch):
    column = ReadingColumn("Novelty", "A test", "eeg", "bits", decimals=1)
    case = opened(write_edf(tmp_path / "a.edf", labels=["EEG"]))
    results = case.results(measure=lambda reading: {"novelty": 2.5})
    monkeypatch.setitem(COLUMNS, "novelty", column)
    monkeypatch.setattr(readings_module, "SUMMARY_COLUMNS", ("trend", "novelty"))
    assert row(compose(case, results, ()), "Whole recording")["Novelty\nbits"] == "2.5\n2.5–2.5"


def test_only_six_of_many_ranges_left_out_are_noted(tmp_path):
    path = write_edf(tmp_path / "a.edf", 30, labels=["EEG"])
    edit(path, *(LeftOut(time_s=at, end_s=at + 0.5, reason="moved") for at in range(9)))
    notes = prose(composed(path))
    assert notes.count("Left out: ") == 6
    assert "And 3 more" in notes


def test_a_chosen_channel_keeps_the_edits(tmp_path):
    path = write_edf(tmp_path / "a.edf", 20, labels=["EEG C3", "EEG C4"])
    edit(path, LeftOut(time_s=0, end_s=2, reason="settling"))
    write_report(
        only_lead(opened(path, channel=["EEG C3", "EEG C4"]), "EEG C4"), tmp_path / "a.html"
    )
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<bdi>EEG C4</bdi>" in page
    assert "Left out: settling" in page


def test_a_mistake_or_a_cancel_leaves_an_earlier_report_as_it_was(tmp_path):
    case, earlier = opened(write_edf(tmp_path / "a.edf")), tmp_path / "a.pdf"
    earlier.write_text("%PDF /Author (apenmon)")
    progress = Progress()
    progress.cancel()
    with pytest.raises(CancelledError):
        write_report(case, earlier, progress)
    for path, message in (("a.docx", r"must end in \.pdf"), ("no/a.pdf", "does not exist")):
        with pytest.raises(InputError, match=message):
            write_report(case, tmp_path / path)
    assert earlier.read_text() == "%PDF /Author (apenmon)"


def test_the_command_writes_a_pdf(tmp_path):
    result = run("report", write_edf(tmp_path / "a.edf"), "-o", tmp_path / "a.PDF")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")


def test_a_missing_index_has_its_reason(tmp_path):
    report = composed(write_edf(tmp_path / "a.edf", labels=["EEG"]), epoch=512)
    assert "There is no depth index: needs an epoch of 1024 samples." in prose(report)


def test_each_dose_is_listed_once(tmp_path):
    lines = ["5,propofol,100,mg", "6,fentanyl,100,ug", "7,rocuronium,50,mg"]
    (doses := tmp_path / "doses.csv").write_text("\n".join(["time_s,drug,amount,unit", *lines]))
    page = composed(write_edf(tmp_path / "a.edf"), doses=str(doses), **PATIENT)
    events = " ".join(cell for cells in tables(page)[1][1] for cell in cells).lower()
    assert [events.count(drug) for drug in ("propofol", "fentanyl", "rocuronium")] == [1, 1, 1]


def test_a_range_left_out_of_another_channel_takes_no_time_from_this_one(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    edit(path, LeftOut(time_s=10, end_s=20, reason="loose", channels=("EEG Fpz-Ref",)))
    for channel, count in (("EEG Fp1-Ref", 0), ("EEG Fpz-Ref", 1)):
        found = tables(composed(path, channel=[channel]))
        assert sum("Left out: loose" in cells for _, rows in found for cells in rows) == count


def test_a_recorded_index_is_drawn_through_a_gap_in_the_eeg():
    case = theatre_case(monitor={"BIS": ("", 45)}, gap_s=(12, 45))
    results, axes = case.results(), Figure().subplots()
    course = TimeCourse.of(results, case.readings_in(results), "uV", case.settings, 60)
    choose_panels(course)[0].plot(course, axes)
    (line,) = (line for line in axes.lines if line.get_label() == "BIS, as recorded")
    assert (line.get_xdata().tolist(), set(line.get_ydata())) == ([*range(60)], {45})
