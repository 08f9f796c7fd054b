from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QRect, Qt
from PyQt6.QtGui import QFontMetrics
from PyQt6.QtTest import QTest

from apenmon.core.streams import Marker
from apenmon.gui.charts.trends import readout
from apenmon.gui.formatting import DASHES
from apenmon.record.entries import DoseEntry, EventEntry
from apenmon.session.replay import replay_session
from tests.gui.cases import analysed, simulated_case, theatre_case
from tests.gui.record.story import give
from tests.gui.user import LEFT
from tests.support import invoke, write_edf

TWO_MEASURES = ["sample_entropy", "permutation_entropy"]
VITAL_SIGNS = {"HR": ("1/min", 72), "ART_SBP": ("mmHg", 120), "SpO2": ("%", 97)}


@pytest.fixture
def user(user):
    user.page.layouts.given = None
    user.window.resize(1366, 768)
    return user


def place(user, widget):
    return QRect(widget.mapTo(user.window, QPoint()), widget.size())


def give_both_drugs(user):
    give(user, "B", "140")
    give(user, "Shift+B", "50")
    user.until(lambda: len(user.page.frame.results.drugs.drugs) == 2)
    user.settle()


# A maximised window loses its title bar and the taskbar.
@pytest.mark.parametrize("height", [768, 697])
def test_the_theatre_shows_three_large_numbers_and_three_high_charts(user, height):
    user.window.resize(1366, height)
    case = theatre_case(("Fp1", "Fp2"), {"EtSEV": ("%", 1.8)} | VITAL_SIGNS)
    user.replay(case, at_s=20)
    give_both_drugs(user)
    user.seek(40)
    assert user.page.messages.warnings.isVisible()  # The made-up EEG has no fast waves.
    last, numbers, trends = analysed(case, 40)[-2], user.page.numbers, user.trends
    large = (user.big, numbers.trend, numbers.concentration)
    assert [each.value for each in large] == [f"{last.depth_index:.0f}", f"{last.trend:.2f}", "1.8"]
    assert numbers.trend.beside == f"r (max) {last.r:.2f} × SD"
    for each in large:
        assert QFontMetrics(each.value_font()).tightBoundingRect(each.value).height() >= 60
        assert each.visibleRegion().boundingRect().size() == each.size()
    shown = [chart for chart in trends.charts if chart.isVisible()]
    assert shown == [trends.index, trends.entropy, trends.spectrogram]
    assert min(chart.area().height() for chart in shown) >= 120
    assert user.page.trace.area().height() >= 35 and user.window.height() == height
    assert user.page.events.list.height() >= 3 * user.page.events.list.sizeHintForRow(0)
    assert not user.tiles() and not user.page.profile.isVisible()
    user.press("F")
    assert user.tiles() and user.page.profile.isVisible() and user.page.dose_response.isVisible()
    user.press("F")
    assert not user.tiles()


def test_a_concentration_beside_apen_reads_true_on_the_right_axis(user):
    user.replay(theatre_case(monitor={"EtDES": ("%", 7.3)}), at_s=20)
    chart = user.trends.entropy
    axis = chart.plot.getAxis("left")
    heights, labels = [y for y, _ in axis.ticks], list(map(float, axis.right_labels))
    drawn = chart.concentrations.end_tidals[0].yData[-1]
    assert np.polyval(np.polyfit(heights, labels, 1), drawn) == pytest.approx(7.3)
    assert drawn < chart.box.viewRange()[1][1]
    user.press("Ctrl+2")
    assert not axis.right_labels and not chart.concentrations.end_tidals[0].isVisible()


def test_propofol_leads_unless_gas_is_given(user):
    user.replay(theatre_case(monitor={"EtSEV": ("%", 0.1)}), at_s=10)
    large = user.page.numbers.concentration
    assert (large.name, large.value) == ("Sevoflurane, end-tidal", "0.1")
    give_both_drugs(user)
    user.seek(40)
    ce = user.page.frame.results.drugs.concentrations("propofol", np.array([40.0])).ce[0]
    assert (large.name, large.value, large.note) == ("Propofol Ce", f"{ce:.1f}", "µg/ml")
    assert large.lines[-1][0] == "Sevoflurane, end-tidal 0.1 vol%"
    assert "not for dosing" in large.caveat


def test_a_typed_gas_does_not_pass_for_a_measured_one(user):
    user.replay(theatre_case(seconds=80), at_s=5)
    user.press("G")
    user.answer({"Concentration": "2", "Agent": "Sevoflurane"})
    large = user.page.numbers.concentration
    user.seek(20)
    assert large.note == "vol%, typed just now"
    user.seek(70)
    assert (large.value, large.note) == ("2.0", "vol%, typed 1 min ago")
    assert user.page.events.model.markers == [Marker(5.0, "end-tidal sevoflurane 2 vol%")]
    user.page.events.opened.emit(user.page.events.model.markers[0])
    assert user.dialog().fields["Concentration"].text() == "2"
    user.dialog().reject()
    user.press("F")
    assert user.tiles()["End-tidal"] == "2.0 vol%, typed"
    user.replay(theatre_case(monitor={"EtSEV": ("%", 1.8)}), at_s=20)
    assert user.tiles()["End-tidal"] == "1.8 vol%"


def test_a_warning_says_where_the_patient_s_data_are_entered(user):
    user.replay(theatre_case(patient={}), at_s=3)
    give(user, "B", "140")
    warning = user.page.messages.warnings.label
    user.until(lambda: "sex not given. Fill in “Case ▸ Patient…”." in warning.text())


def test_dismissing_a_warning_leaves_no_event_s_button_under_the_space_bar(user):
    user.replay(theatre_case(), at_s=12)
    user.press("End")
    user.page.messages.warn("A warning")
    user.click("Dismiss")
    assert user.window.focusWidget() is user.page


@pytest.mark.parametrize("layout", ["theatre", "research"])
def test_nothing_moves_when_a_drug_is_added(user, layout):
    def places():
        page, charts = user.page, user.trends.charts
        parts = (user.big, page.numbers.concentration, *page.numbers.tiles, page.events)
        plots = (chart.plot for chart in (*charts, page.trace))
        return [place(user, part) for part in (*parts, *plots) if part.isVisible()]

    user.page.layouts.given = layout
    user.replay(theatre_case(), at_s=12)
    before, names = places(), list(user.tiles())
    give_both_drugs(user)
    user.press("G")
    user.answer({"Concentration": "2", "Agent": "Sevoflurane"})
    user.until(lambda: user.page.frame.has_gas)
    user.settle()
    assert (places(), list(user.tiles())) == (before, names)


def test_the_lab_has_no_index_drugs_or_anaesthetic_keys_and_is_remembered(user, new_user):
    editor = user.replay(theatre_case(monitor={"EtSEV": ("%", 2)}), at_s=20).record_editor
    user.click("Lab layout")
    assert user.big.name == "ApEn trend · Fp1"
    assert list(user.tiles()) == [
        "Latest epoch",
        "r (max)",
        "ApEn at r = 0.2",
        "Heart rate",
        "SEF95",
    ]
    assert not user.trends.index.isVisible() and not user.trends.drugs.isVisible()
    for key in ("F2", "B", "G", "W", "M"):
        user.press(key)
    assert user.dialog() is None
    assert [entry.text for entry in editor.record.of(EventEntry)] == ["Mark 1"]
    again = new_user(layout=None)
    again.replay(theatre_case(record={"events": ["tone on"]}), at_s=1)
    assert again.page.frame.view.layout.name == "lab"
    again.click("F2 tone on")


def test_the_lab_gives_no_warning_about_an_index_that_it_does_not_show(user):
    user.replay(theatre_case(patient={"age": 1}), at_s=12)
    for layout in ("Theatre", "Lab", "Research"):
        user.click(f"{layout} layout")
        assert ("index is blank" in user.page.messages.warnings.label.text()) == (layout != "Lab")


def test_the_heart_opens_in_the_lab_unless_there_is_an_anaesthetic(user):
    user.replay(simulated_case("rr", gas={"source": "none"}), at_s=5)
    assert user.page.frame.view.layout.name == "lab"
    user.replay(simulated_case("rr"), at_s=5)
    assert user.page.frame.view.layout.name == "research"


def test_panels_are_hidden_and_resized_and_that_is_remembered(user, new_user):
    user.replay(theatre_case(), at_s=12)
    user.click("Research layout")
    user.click("Dose-response")
    user.click("Concentrations")
    before, handle = user.trends.index.height(), user.trends.panels.handle(1)
    QTest.mousePress(handle, LEFT, pos=QPoint(9, 1))
    QTest.mouseRelease(handle, LEFT, pos=QPoint(9, 51))
    user.settle()
    assert user.trends.index.height() == pytest.approx(before + 50, abs=2)
    again = new_user(layout=None)
    again.window.resize(1366, 768)
    again.replay(theatre_case(), at_s=12)
    assert again.trends.index.height() == pytest.approx(before + 50, abs=3)
    assert again.page.profile.isVisible() and not again.page.dose_response.isVisible()
    again.click("Reset the panels")
    assert again.page.dose_response.isVisible() and again.trends.drugs.isVisible()


def test_the_trace_is_not_amber_while_the_case_only_starts(user):
    user.replay(theatre_case(), at_s=3)
    frame, trace = user.page.frame, user.page.trace
    for state, tone in (("starting", "muted"), ("failed", "caution")):
        trace.draw(replace(frame, status=replace(frame.status, state=state)), frame.channel, 10)
        assert trace.message.text() and trace.message.property("tone") == tone


def test_a_time_on_the_theatre_s_untitled_axis_is_written_as_among_the_events(user):
    user.replay(theatre_case(), at_s=3)
    user.click("30 min")
    assert (600, "0:10:00") in user.trends.spectrogram.plot.getAxis("bottom").ticks


def test_the_eeg_keeps_the_gain_and_the_sweep_that_were_set(user, new_user):
    user.replay(theatre_case(), at_s=12)
    assert user.page.trace.box.viewRange() == [[-10, 0], [-50, 50]]
    user.press("Ctrl+Up")
    user.click("5 s across")
    again = new_user()
    again.replay(theatre_case(), at_s=12)
    assert np.nanmax(np.abs(again.page.trace.eeg.yData)) > 25
    assert again.page.trace.box.viewRange() == [[-5, 0], [-25, 25]]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (("AF8", "TP9", "AF7"), ("AF7", "AF8")),
        (("TP10", "AF7", "TP9"), ("TP9", "TP10")),
        (("R1", "R2", "L1"), ("L1", "R1")),
        (("Cz", "Pz", "Oz"), ("Cz", "Pz")),
    ],
)
def test_two_channels_show_together_left_and_right(user, labels, expected):
    user.replay(theatre_case(labels), at_s=3)
    left, right = user.page.trace, user.page.right_trace
    assert (left.legend.title, right.legend.title) == tuple(f"EEG {x} · 10 s" for x in expected)
    assert place(user, left).right() < place(user, right).left()
    assert not np.array_equal(left.eeg.yData, right.eeg.yData)


def test_vital_signs_are_drawn_on_the_same_time_axis(user):
    user.replay(theatre_case(monitor=VITAL_SIGNS), at_s=20)
    user.click("Vital signs")
    chart = user.trends.vitals
    assert chart.isVisible() and user.time_axis()
    drawn = {name: line.yData[-1] for name, line in chart.lines.items() if line.isVisible()}
    assert drawn == {"hr": 72, "sbp": 120, "spo2": 97}
    keys = ["HR 72 /min", "Systolic 120 mmHg", "SpO₂ 97 %"]
    assert [key.text for key in chart.legend.keys] == keys
    user.press("F")
    assert user.tiles()["Heart rate"] == "72 /min"
    user.replay(theatre_case(monitor=VITAL_SIGNS | {"ART_DBP": ("mmHg", 70)}), at_s=20)
    assert chart.legend.keys[1].text == f"BP 120/70 ({DASHES}) mmHg"


def test_research_makes_room_for_vital_signs_by_drawing_the_drugs_beside_apen(user):
    user.page.layouts.given = "research"
    case = theatre_case(monitor=VITAL_SIGNS | {"EtSEV": ("%", 1.8)}, measures=TWO_MEASURES)
    user.replay(case, at_s=20)
    give_both_drugs(user)
    trends, caveat = user.trends, user.page.numbers.caveat
    shown = [chart for chart in trends.charts if chart.isVisible()]
    assert shown == [trends.index, trends.entropy, trends.vitals, trends.spectrogram]
    assert min(chart.area().height() for chart in shown) >= 60
    assert trends.entropy.concentrations.effect_sites["propofol"].isVisible()
    assert "not for dosing" in caveat.text()
    assert caveat.visibleRegion().boundingRect().size() == caveat.size()
    user.click("Concentrations")
    assert trends.drugs.isVisible() and not trends.entropy.concentrations.keys


def test_a_replay_s_latest_event_stays_in_sight_when_the_window_changes(user):
    user.replay(theatre_case(markers=[Marker(at / 8, f"note {at}") for at in range(200)]), at_s=20)
    listed = user.page.events.list
    for change in (lambda: user.window.resize(1920, 1080), user.window.theme_action.trigger):
        change()
        user.settle()
        user.settle()
        assert listed.viewport().rect().contains(listed.visualRect(listed.model().index(160)))


def test_other_monitors_are_drawn_and_read_through_a_gap_in_the_eeg(user):
    case = theatre_case(monitor=VITAL_SIGNS | {"BIS": ("", 45)}, gap_s=(12, 45))
    user.replay(case, at_s=50)
    user.seek(30)
    user.press("F")
    assert user.big.value == DASHES and user.tiles()["Heart rate"] == "72 /min"
    for line, value in ((user.trends.vitals.lines["hr"], 72), (user.trends.index.monitor, 45)):
        assert (line.xData.tolist(), set(line.yData)) == ([*range(31)], {value})
    assert {"No reading", "Monitor's BIS: 45"} <= set(readout(user.page.frame, 25, 1))
    assert readout(user.page.frame, 55, 1) == ["0:00:55", "No reading"]


@pytest.mark.parametrize("notes", [6, 50])
def test_a_clinical_event_s_label_outranks_any_number_of_notes(user, notes):
    incision = Marker(10.0, "Incision")
    crowd = [Marker(9.9 + number / 3, f"a long note, number {number}") for number in range(notes)]
    user.replay(theatre_case(markers=sorted([incision, *crowd], key=lambda x: x.time_s)), at_s=30)
    user.window.grab()
    labels = user.trends.index.markers.labels
    assert incision in labels and len(labels) < notes
    listed = user.page.events.list
    assert listed.viewport().rect().contains(listed.visualRect(listed.model().index(notes)))


def test_the_status_line_says_what_backspace_will_do(user):
    user.replay(theatre_case(), at_s=12)
    hint = user.page.status_bar.hint
    assert not hint.text()
    user.press("F2")
    give(user, "B", "140")
    assert hint.text() == "Backspace: change “propofol 140 mg” or its time"
    user.press("Backspace")
    assert user.dialog().amount.text() == "140"
    user.dialog().reject()
    user.press("Ctrl+Z")
    assert hint.text() == "Backspace: change “induction” or its time"


def test_the_menu_makes_no_entry_in_a_case_that_failed(user, tmp_path):
    user.window.monitor_session(replay_session(tmp_path / "missing.edf", theatre_case().settings))
    user.until(lambda: user.status.state == "failed")
    for command in ("Mark an event", "Patient…"):
        user.click(command)
    assert user.page.messages.warnings.label.text().count("was not entered, as the case was") == 2
    assert user.dialog() is None and not user.window.session.record_editor.record.edits


@pytest.mark.parametrize(("layout", "show_trace"), [("research", False), ("lab", True)])
def test_a_blinded_case_has_one_calm_page_until_it_is_unblinded(user, layout, show_trace):
    user.page.layouts.given = layout
    case = theatre_case(monitor=VITAL_SIGNS, blinding={"blind": True, "show_trace": show_trace})
    editor = user.replay(case, at_s=20).record_editor
    give(user, "B", "140")
    user.press("R")
    page, trends = user.page, user.trends
    assert page.blinded.isVisible() and editor.record.of(DoseEntry)
    assert (user.big.name, user.big.value) == ("Signal quality · Fp1", "100 %")
    assert [chart for chart in trends.charts if chart.isVisible()] == [trends.drugs, trends.vitals]
    assert page.trace.isVisible() == show_trace
    assert not (user.tiles() or page.profile.isVisible() or page.numbers.trend.isVisible())
    offered = {action.text() for action in user.menu_commands()}
    assert not offered & {"Readings as CSV…", "Review the whole case", "Mark the awake baseline"}
    user.click("Unblind…")
    assert "not access control" in user.dialog().intro.text()
    user.answer({"Reason": "Enter alone is not enough"})
    assert user.dialog() is None and user.status.blinded
    user.click("Unblind…")
    user.click("Unblind")
    assert user.dialog().error.text() and user.status.blinded
    user.type(user.dialog().fields["Reason"], "suspected awareness")
    user.click("Unblind")
    user.until(lambda: not user.status.blinded and user.tiles().get("SEF95", DASHES) != DASHES)
    assert page.frame.view.layout.name == layout and not page.blinded.isVisible()
    assert "unblinded: suspected awareness" in [marker.text for marker in editor.record.markers]


def test_the_command_line_chooses_the_layout_for_one_run(qapp, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr("apenmon.cli.watch.display_problem", lambda: None)
    monkeypatch.setattr(
        "apenmon.gui.app.save_png",
        lambda window, _: seen.append(window.page.frame.view.layout.name),
    )
    write_edf(tmp_path / "case.edf", seconds=10)
    flags = ("--speed", 100, "--measure", "none", "--screenshot", tmp_path / "window.png")
    for command in (("replay", "--layout", "lab"), ("replay",), ("--layout", "lab", "replay")):
        assert invoke(*command, tmp_path / "case.edf", *flags).exit_code == 0
    assert invoke("review", tmp_path / "case.edf", *flags[2:], "--layout", "lab").exit_code == 0
    assert seen == ["lab", "theatre", "lab", "lab review"]


def test_a_review_in_the_lab_s_layout_has_no_index_or_anaesthetic_keys(user, tmp_path):
    write_edf(tmp_path / "case.edf", seconds=10)
    user.review(tmp_path / "case.edf")
    user.page.view.selection = (0, 10)
    for is_lab in (True, False):
        user.press("Ctrl+3")
        for panel in (user.page.range, user.page.epoch):
            user.page.tabs.setCurrentWidget(panel)
            user.settle()
            user.until(user.page.is_settled)
        assert ("Second opinion" in user.page.epoch.remarks.text()) != is_lab
        assert bool(user.page.range.table.findItems("Depth", Qt.MatchFlag.MatchContains)) != is_lab
        offered = {action.text() for action in user.menu_commands()}
        assert ("Enter a bolus of propofol…" in offered) != is_lab
        assert user.page.trends.index.isVisible() != is_lab
