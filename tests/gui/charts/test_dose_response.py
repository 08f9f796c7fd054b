import pytest
from click.testing import CliRunner

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.cli.main import apenmon
from tests.analysis.study.cases import QUICK, SECONDS, signals, table, write_edf


def test_the_window_the_report_and_the_study_give_one_fit(user, tmp_path):
    path = write_edf(tmp_path / "case.edf", {"EEG": signals(0)["EEG"]})
    # Sparse gas is interpolated for the fit, but held in the readings.
    gas, levels = tmp_path / "gas.csv", signals(0)["EtDES"]
    rows = [f"{second},{levels[second]}" for second in range(0, SECONDS, 30)]
    gas.write_text("\n".join(["time_s,EtDES", *rows]), encoding="utf-8")

    settings = load_settings(None, QUICK | {"gas": {"source": str(gas)}})
    user.replay(open_case(path, settings), at_s=10).seek(SECONDS)
    user.until(lambda: user.status.position_s >= SECONDS - 1 and user.status.state != "seeking")
    user.until(user.page.is_settled)
    fit = user.page.dose_response.result.response.fit
    assert not fit.reason

    flags = ["--gas", str(gas), "--measure", "none", "--hop", "625", "-r", "0.2"]
    for command in ("study", "report"):
        arguments = [command, str(path), *flags, "-o", str(tmp_path / f"{command}.html")]
        assert CliRunner().invoke(apenmon, arguments, catch_exceptions=False).exit_code == 0
    (row,) = (row for row in table(tmp_path / "study.html", "fits") if row["indicator"] == "trend")
    for name in ("ke0", "c50", "gamma", "e0"):
        assert getattr(fit, name) == pytest.approx(float(row[name]), rel=1e-6)
    report = (tmp_path / "report.html").read_text("utf-8").partition("Dose-response to")[2]
    assert f"{fit.ke0:.3f}" in report
    assert f"{fit.c50:.2f}" in report
