"""A monitor is killed and resumed, as a user would do it."""

import numpy as np
import pytest

from tests.live.recordings import load_quietly
from tests.support import APENMON, invoke, rows, until, write_edf

SHORT = ("--epoch", 256, "--measure", "none")
LIVE = ("live", "--headless", "--wait", 90)


def rows_in(path):
    return rows(path.read_text()) if path.exists() else []


def test_a_killed_case_goes_on_with_its_clock_gas_and_table(spawn, tmp_path):
    case, path, table = (tmp_path / name for name in ("ramp.edf", "a.xdf", "a.csv"))
    write_edf(case, seconds=1200, labels=("EEG Fp1-Ref",), gas=np.arange(1200) / 100)
    spawn(*APENMON, "play", case, "--speed", 5, "--wait", 200)
    first = spawn(*APENMON, *LIVE, *SHORT, "--record", path, "-o", table)
    until(lambda: len(rows_in(table)) > 25, 200)

    refused = invoke(*LIVE, "--resume", path, "-o", table)
    assert (refused.exit_code, "Another process is writing" in refused.stderr) == (2, True)
    assert rows(invoke("analyze", path, "--duration", 5, *SHORT[2:]).stdout)

    first.kill()
    first.wait()
    before = rows_in(table)[:-10]
    afresh = invoke(*LIVE, "--record", path, "-o", table)
    assert (afresh.exit_code, f'--resume "{path}"' in afresh.stderr) == (2, True)
    other = invoke(*LIVE, "--resume", path, "--epoch", 300, "-o", table)
    assert (other.exit_code, "eeg.epoch" in other.stderr) == (2, True)
    assert invoke(*LIVE, *SHORT, "--resume", path, "-o", table, "--duration", 25).exit_code == 0

    whole = rows_in(table)
    assert whole[: len(before)] == before
    assert whole == rows(invoke("analyze", path, *SHORT[2:]).stdout)[: len(whole)]
    gap = next(index for index, row in enumerate(whole) if row["quality"] == "gap")
    after = [row for row in whole[gap:] if row["apen"]]
    assert float(after[0]["time_s"]) > float(whole[gap]["time_s"]) + 5
    assert len(after) > 5
    # The concentration tells the sender's own time, so the gap has its true length.
    # Its stream may be found a moment after the EEG's, and until then the last value holds.
    fresh = [row for row in after if row["et"] not in ("", after[0]["et"])]
    assert len(fresh) > 5
    for row in fresh:
        assert float(row["et"]) == pytest.approx(float(row["time_s"]) / 100, abs=0.015)
    load_quietly(path)
