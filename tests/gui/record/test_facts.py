import json

import numpy as np

from apenmon.case.case import open_case
from apenmon.core.messages import FIELD_OF_CASE_BY_FLAG
from apenmon.core.system import preferences_folder
from apenmon.gui.formatting import DASHES
from apenmon.pipeline.patient_check import baseline_of
from apenmon.pipeline.settings import Settings
from apenmon.record.entries import GasEntry
from tests.gui.cases import eeg_case, simulated_case
from tests.support import until, write_edf


def record(user):
    return user.window.session.record_editor.record


def test_an_unnamed_gas_is_shown_and_asked_about_without_blocking(user):
    user.replay(eeg_case(gas=False, patient={"age": 40}), at_s=30)
    user.press("G")
    user.answer({"Concentration": "2"})
    user.seek(60)
    assert user.page.agent_question.isVisible() and user.dialog() is None
    assert user.tiles()["End-tidal"] == "2.0 vol%, typed"
    assert user.tiles()["MAC at age 40"].startswith(DASHES)
    assert "agent" in user.tiles()["MAC at age 40"]
    user.click("Sevoflurane")
    user.until(lambda: user.tiles()["MAC at age 40"] == "1.11 MAC, typed")
    user.until(user.page.agent_question.isHidden)


def test_typed_values_keep_their_agents_and_each_agent_has_its_lines(user):
    user.replay(eeg_case(gas=False, patient={"age": 40}), at_s=30)
    user.press("G")
    user.dialog().fields[""].click()
    user.answer({"Concentration": "2", "Agent": "Sevoflurane"})
    user.seek(200)
    user.press("G")
    assert user.dialog().fields["Agent"].currentText() == "Sevoflurane"
    assert user.dialog().fields[""].isHidden()
    user.answer({"Concentration": "6", "Agent": "Desflurane"})
    user.seek(300)
    typed = [(entry.agent, entry.steady) for entry in record(user).of(GasEntry)]
    assert typed == [("sevoflurane", True), ("desflurane", False)]
    user.until(lambda: user.trends.drugs.lines.end_tidals[1].isVisible())
    assert [np.nanmax(line.yData) for line in user.trends.drugs.lines.end_tidals[:2]] == [2, 6]
    assert user.tiles()["Et desflurane"] == "6.0 vol%, typed"


def test_a_drug_gets_its_usual_unit_and_a_slip_is_queried(user):
    user.replay(eeg_case(), at_s=30)
    user.press("B")
    form = user.dialog()
    user.type(form.drug, "Fentanyl")
    assert form.unit.currentText() == "µg"
    user.choose(form.unit, "mg")
    user.answer({"Bolus": "100"})
    assert form.confirm.text() == "Enter anyway" and not record(user).doses
    user.choose(form.unit, "µg")
    user.answer({})
    assert [str(dose).lower() for dose in record(user).doses] == ["fentanyl 100 µg"]


def test_a_body_that_does_not_fit_its_age_is_kept_only_by_a_click(user):
    user.replay(eeg_case(), at_s=30)
    user.press("P")
    user.answer({"Age (years)": "4", "Weight (kg)": "70", "Height (cm)": "175"})
    user.answer({})
    assert user.dialog().error.isVisible() and record(user).patient.age is None
    user.click("Enter anyway")
    assert record(user).patient.age == 4


def test_a_correction_is_stored_with_the_case(user, tmp_path):
    user.review(path := write_edf(tmp_path / "case.edf"))
    user.click("Facts…")
    user.answer({"Agent": "Isoflurane", "Propofol model": "Schnider"})
    user.click("Close")
    user.until(user.start_page.review.isEnabled)
    assert user.start_page.setup.propofol_model.currentText() == "Schnider"
    settings = open_case(path, Settings()).settings
    assert (settings.gas.agent, settings.drugs.propofol_model) == ("isoflurane", "schnider")


def test_a_table_of_doses_is_given_among_the_facts(user, tmp_path):
    (table := tmp_path / "doses.csv").write_text("time_s,drug,amount,unit\n5,propofol,140,mg\n")
    user.review(path := write_edf(tmp_path / "case.edf"))
    user.click("Facts…")
    assert set(FIELD_OF_CASE_BY_FLAG.values()) <= user.dialog().fields.keys()
    user.answer({"Table of doses": str(table)})
    user.until(lambda: user.page.frame.results.drugs.drugs == ["propofol"])
    user.click("Close")
    user.until(user.start_page.review.isEnabled)
    assert [dose.amount for dose in open_case(path, Settings()).facts.drugs.doses] == [140]


def test_the_answers_of_0_1_are_offered_for_their_file_and_used_only_if_agreed(new_user, tmp_path):
    path, other = (write_edf(tmp_path / name) for name in ("case.edf", "other.edf"))
    preferences_folder().mkdir(parents=True)
    stored = {"format_version": 1, "answers": {str(path): {"agent": "sevoflurane", "unit": "mV"}}}
    (preferences_folder() / "window.json").write_text(json.dumps(stored), encoding="utf-8")
    user = new_user()
    user.review(other)
    assert user.page.earlier.isHidden()
    user.review(path)
    assert "unit mV, agent sevoflurane" in user.page.earlier.label.text()
    assert user.status.settings.gas.agent is None
    user.click("Use it")
    until(lambda: open_case(path, Settings()).settings.input.unit == "mV")
    again = new_user()
    again.review(path)
    assert again.page.earlier.isHidden() and again.status.settings.gas.agent == "sevoflurane"


def test_a_presets_facts_hold_only_for_the_case_that_it_was_chosen_for(user, new_user, tmp_path):
    preset = tmp_path / "lab.toml"
    preset.write_text("[eeg]\nm = 3\n[drugs]\npropofol_model = 'schnider'\n[patient]\nage = 30\n")
    user.start_page.setup.preset.choose(str(preset))
    found = []
    for reader, name in ((user, "a.edf"), (user, "b.edf"), (None, "c.edf")):
        reader = reader or new_user()
        reader.review(write_edf(tmp_path / name))
        settings = reader.status.settings
        found.append((settings.eeg.m, settings.drugs.propofol_model, settings.patient.age))
    assert found == [(3, "schnider", 30), (3, "eleveld", None), (3, "eleveld", None)]


def test_a_baseline_that_did_not_read_awake_withholds_the_index_until_it_is_undone(user):
    user.replay(simulated_case("eeg", eeg={}), at_s=600)
    assert user.big.name.startswith("Depth index")
    user.press("W")
    assert "Anaesthesia seems to have begun at 0:01:00" in user.dialog().intro.text()
    user.click("Mark it")
    baseline = baseline_of(record(user))
    assert (baseline.time_s, baseline.end_s) == (540, 600)
    user.until(lambda: user.big.name.startswith("ApEn trend"))
    user.until(lambda: "did not read awake" in user.page.numbers.gauges.no_index.text())
    user.until(user.page.messages.warnings.isVisible)
    user.press("Ctrl+Z")
    user.until(lambda: user.big.name.startswith("Depth index"))
    user.until(user.page.messages.warnings.isHidden)


def test_a_stray_key_does_not_replace_the_baseline(user):
    user.replay(eeg_case(gas=False), at_s=30)
    user.press("W")
    user.seek(100)
    user.press("W")
    assert "already a baseline, which ends at 0:00:30" in user.dialog().intro.text()
    user.answer({})
    assert user.dialog() is None and baseline_of(record(user)).end_s == 30


def test_a_caution_stands_beside_the_index(user):
    user.replay(simulated_case("eeg", eeg={}), at_s=100)
    assert not user.big.caution
    user.press("B")
    user.type(user.dialog().drug, "ketamine")
    user.answer({"Bolus": "30"})
    user.seek(110)
    assert "after ketamine" in user.big.caution


def test_the_status_line_drops_a_fact_that_was_corrected(user, tmp_path):
    user.replay(open_case(write_edf(tmp_path / "case.edf"), Settings()), at_s=10)
    for agent in ("Desflurane", "Sevoflurane"):
        user.press("U")
        user.answer({"Agent": agent})
        user.until(lambda agent=agent: agent.lower() in user.page.status_bar.message.text())
    assert "desflurane" not in user.page.status_bar.message.text()
