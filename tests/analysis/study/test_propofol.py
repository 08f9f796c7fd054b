import numpy as np
import pytest

from apenmon.simulator.anaesthetic import GAMMA, simulated_propofol
from apenmon.simulator.case import simulate_case
from tests.analysis.study.cases import QUICK, signals, studied, table
from tests.support import run


def test_a_study_recovers_c50_and_gamma_from_simulated_eeg_and_doses(tmp_path):
    made = run("simulate", "--drug", "propofol", "--count", 3, "-o", tmp_path / "case.edf")
    assert made.returncode == 0, made.stderr
    report, flags = tmp_path / "report.html", ["--hop", 625, "--measure", "none"]
    done = run("study", "--cases", tmp_path / "case-patients.csv", *flags, "-o", report)
    assert done.returncode == 0, done.stderr
    (fit,) = (row for row in table(report, "pooled") if row["indicator"] == "trend")
    c50 = np.mean([simulated_propofol(seed).c50 for seed in range(3)])
    assert (float(fit["c50"]), float(fit["gamma"])) == pytest.approx((c50, GAMMA), rel=0.1)
    assert (fit["agent"], fit["unit"], fit["simulated"]) == ("propofol", "µg/ml", "yes")
    page = report.read_text("utf-8")
    assert "modelled, Eleveld with opioids, not for dosing" in page
    assert "vol%" not in page


def test_a_pump_s_own_channels_need_no_patient():
    overrides = {"measures": [], "eeg": {"hop": 625}}
    result = studied(simulate_case(0, "propofol"), overrides=overrides)
    assert result.indicators["trend"].response.fit.c50 == pytest.approx(
        simulated_propofol(0).c50, rel=0.1
    )
    assert result.drug.label == "modelled, the pump's model, not for dosing"
    assert result.drug.ke0 == pytest.approx(0.146, rel=0.15)


@pytest.mark.parametrize(
    ("drugs", "note"),
    [
        ({}, "The fits use desflurane, ignoring propofol."),
        ({"fit": "propofol"}, "not for dosing), ignoring desflurane."),
    ],
)
def test_with_both_on_board_the_study_says_which_it_fits(drugs, note):
    channels = signals(0) | {"Propofol Ce": np.linspace(3, 0, 1500)}
    assert note in " ".join(map(str, studied(channels, overrides=QUICK | {"drugs": drugs}).notes))
