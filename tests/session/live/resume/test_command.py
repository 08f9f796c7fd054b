"""A monitor is killed and resumed, as a user would do it."""

import subprocess

import numpy as np
import pytest

from tests.session.live.recordings import load_quietly
from tests.support import APENMON, rows, run, until

SHORT = ("--epoch", 256, "--measure", "none")
LIVE = ("live", "--headless", "--wait", 90)


def rows_in(path):
    return rows(path.read_text()) if path.exists() else []


def test_a_killed_case_goes_on_with_its_clock_effect_site_and_table(spawn, tmp_path):
    case, path, table = (tmp_path / name for name in ("simulated.edf", "a.xdf", "a.csv"))
    run("simulate", "-o", case)
    spawn(*APENMON, "play", case, "--speed", 10, "--wait", 200)
    first = spawn(*APENMON, *LIVE, *SHORT, "--record", path, "-o", table, stderr=subprocess.DEVNULL)
    until(lambda: len(rows_in(table)) > 40, 200)

    refused = run(*LIVE, "--resume", path, "-o", table)
    assert refused.returncode == 2
    assert "Another process is writing" in refused.stderr
    assert rows(run("analyze", path, *SHORT[2:]).stdout)

    first.kill()
    first.wait()
    before = rows_in(table)[:-20]
    afresh = run("live", "--headless", "--record", path, "-o", table)
    assert (afresh.returncode, f'--resume "{path}"' in afresh.stderr) == (2, True)
    other = run(*LIVE, "--resume", path, "--epoch", 300, "-o", table)
    assert (other.returncode, "eeg.epoch" in other.stderr) == (2, True)
    second = spawn(*APENMON, *LIVE, *SHORT, "--resume", path, "-o", table, "--duration", 20)
    assert second.wait(200) == 0

    whole = rows_in(table)
    assert whole[: len(before)] == before
    assert whole == rows(run("analyze", path, *SHORT[2:]).stdout)[: len(whole)]
    (gap,) = (index for index, row in enumerate(whole) if row["quality"] == "gap")
    after = [row for row in whole[gap:] if row["apen"]]
    assert float(after[0]["time_s"]) > float(whole[gap]["time_s"]) + 10
    unbroken = rows(
        run("analyze", case, *SHORT, "--duration", float(whole[-1]["time_s"]) + 5).stdout
    )
    times, et = ([float(row[name]) for row in unbroken] for name in ("time_s", "et"))
    for row in after[3:]:
        assert float(row["et"]) == pytest.approx(
            np.interp(float(row["time_s"]), times, et), abs=0.1
        )
    assert load_quietly(path)
