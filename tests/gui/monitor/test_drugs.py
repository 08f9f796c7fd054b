import pytest

from apenmon import drug_concentration
from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.simulator.anaesthetic import simulated_propofol
from apenmon.simulator.case import simulate_case
from tests.gui.cases import eeg_case, short_settings

ADULT = {"age": 35, "weight_kg": 70, "height_cm": 170, "sex": "M"}


@pytest.fixture
def drugs(tmp_path):
    (tmp_path / "doses.csv").write_text("time_s,drug,amount,unit\n0,propofol,60,mg/min\n")
    return {"doses": str(tmp_path / "doses.csv"), "propofol_model": "schnider"}


def test_both_drugs_are_shown_and_the_model_is_named(user, drugs):
    user.replay(eeg_case(labels=("Fp1",), drugs=drugs, patient=ADULT), at_s=36)
    expected = drug_concentration([0, 36], [60, 60], "schnider", **ADULT).ce[1]
    tiles, chart = user.tiles(), user.trends.drugs
    assert tiles["Propofol Ce"] == f"{expected:.1f} µg/ml"
    assert tiles["MAC at age 35"] == "0.48 MAC"
    assert user.page.numbers.caveat.text() == "Ce is modelled (Schnider), not for dosing."
    assert set(chart.lines.end_tidals[0].yData) == {3.3}
    line = chart.lines.effect_sites["propofol"]
    assert (line.xData[-1], line.yData[-1]) == pytest.approx((36, expected))
    assert "not for dosing" in chart.legend.title
    assert "Schnider" in chart.legend.keys[0].text
    assert "Is it out by a factor of ten?" in user.page.messages.warnings.label.text()


def test_without_the_patient_the_tiles_say_what_is_missing(user, drugs):
    user.replay(eeg_case(labels=("Fp1",), drugs=drugs, patient={"height_cm": 170}), at_s=36)
    assert user.tiles()["Propofol Ce"].endswith("age, weight and sex not given")
    assert not len(user.trends.drugs.lines.effect_sites["propofol"].xData)


def test_the_dose_response_is_fitted_against_propofol(user):
    settings = load_settings(None, {"measures": [], "eeg": {"hop": 625}})
    user.replay(plan_case(simulate_case(0, "propofol"), settings), at_s=2800)
    chart = user.page.dose_response
    user.until(lambda: "Fit" in chart.caption.text() and chart.is_settled(user.page.frame))
    assert chart.result.response.fit.c50 == pytest.approx(simulated_propofol(0).c50, rel=0.1)
    assert "Against propofol (modelled, the pump's model, not for dosing)" in chart.caption.text()


def test_the_warning_that_a_drug_is_blank_goes_when_the_patient_is_entered(user, drugs):
    user.replay(eeg_case(labels=("Fp1",), drugs=drugs), at_s=12)
    messages = user.page.messages
    messages.warn("The disk is slow.")
    assert "Propofol is blank" in messages.warnings.label.text()
    user.click("Patient…")
    user.answer({"Age (years)": "40", "Weight (kg)": "70", "Height (cm)": "170", "Sex": "M"})
    user.until(lambda: "is blank" not in messages.warnings.label.text())
    assert "The disk is slow." in messages.warnings.label.text()
    assert any("Propofol is blank" in line for line in messages.log)


@pytest.mark.parametrize("agent", [None, "desflurane", "sevoflurane"])
def test_the_gas_form_assumes_no_agent_that_was_not_chosen(user, agent):
    recording = eeg_case(labels=("Fp1",), gas=False).recording
    user.replay(plan_case(recording, short_settings(gas={"agent": agent})), at_s=12)
    user.click("Gas…")
    assert user.dialog().fields["Agent"].value() == (agent or "")
