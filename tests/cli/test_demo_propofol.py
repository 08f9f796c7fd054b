import pytest

from apenmon.simulator.anaesthetic import simulated_propofol
from tests.support import rows, run


def test_the_demo_gives_its_doses_as_they_fall_due(tmp_path):
    flags = ["--speed", 60, "--duration", 130, "--headless", "--measure", "none", "--hop", 625]
    done = run("demo", "--drug", "propofol", *flags, "-o", tmp_path / "out.csv", timeout=240)
    assert done.returncode == 0, done.stderr
    last = rows((tmp_path / "out.csv").read_text("utf-8-sig"))[-1]
    truth = simulated_propofol(0).levels["propofol"].ce[round(float(last["time_s"]))]
    assert float(last["propofol_ce"]) == pytest.approx(truth, rel=0.03)
    assert "modelled, Eleveld with opioids, not for dosing" in done.stdout + done.stderr
