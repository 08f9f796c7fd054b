"""liblsl is really unloadable here: PYLSL_LIB names a file that is no library."""

import json
import os
import subprocess
import sys
from datetime import timedelta

import pytest

from apenmon.core import liblsl
from tests.formats.vscapture.writer import BEFORE_MIDNIGHT, write, writes
from tests.support import ROOT, invoke, rows, write_edf

# One process for all commands, as each start takes seconds.
PROGRAM = """
import json, sys
from tests.support import invoke
results = {name: invoke(*arguments) for name, arguments in json.loads(sys.argv[1]).items()}
results = {name: [it.stdout, it.stderr, str(it.exception or "")] for name, it in results.items()}
from apenmon.gui.app import open_window
window = open_window()
window.refresh()
page = window.start_page
results["start page"] = [page.streams.empty.text(), page.banner.label.text()]
results["loaded"] = "pylsl" in sys.modules
window.shut_down()
print(json.dumps(results))
"""
NEED_LSL = ("streams", "live", "play", "publish", "gas stream")


@pytest.fixture(scope="module")
def without(tmp_path_factory):
    folder = tmp_path_factory.mktemp("without")
    (broken := folder / "liblsl.so").write_text("no library")
    case = write_edf(folder / "case.edf", seconds=12)
    (monitor := folder / "monitor").mkdir()
    write(monitor, writes("BIS", 12, BEFORE_MIDNIGHT - timedelta(hours=1)))
    follow = ["live", "--headless", "--stream", monitor, "--no-record"]
    commands = {
        "analyze": ["analyze", case],
        "replay": ["replay", case, "--headless", "--speed", 1000, "-o", "-"],
        "review": ["review", case, "--screenshot", folder / "review.png"],
        "demo": ["demo", "--local", "--headless", "--speed", 1000, "--duration", 30, "-o", "-"],
        "streams": ["streams"],
        "live": ["live", "--headless"],
        "play": ["play", case],
        "publish": [*follow, "--publish"],
        "gas stream": [*follow, "--gas-stream", "gas"],
    }
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, json.dumps(commands, default=str)],
        cwd=ROOT,
        env=os.environ | {"PYLSL_LIB": str(broken)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout)


def test_files_and_the_demo_work_and_what_needs_lsl_says_why(without):
    folder, results = without
    assert not results["loaded"]
    expected = rows(invoke("analyze", folder / "case.edf").stdout)
    assert expected and rows(results["analyze"][0]) == rows(results["replay"][0]) == expected
    assert (folder / "review.png").stat().st_size > 20_000
    assert len([row for row in rows(results["demo"][0]) if row["apen"]]) > 15
    assert "SIMULATED" in results["demo"][1]
    for name in NEED_LSL:
        assert results[name][2], name
        assert "correct or unset PYLSL_LIB" in " ".join(results[name][1:]), name
    reason, banner = results["start page"]
    assert ("LSL streams cannot be used" in reason, banner) == (True, "")


def test_a_vscapture_folder_is_monitored_and_recorded(tmp_path, spawn):
    (broken := tmp_path / "liblsl.so").write_text("no library")
    (monitor := tmp_path / "monitor").mkdir()
    spawn(sys.executable, "-m", "tests.formats.vscapture.writer", monitor, "BIS")
    arguments = ["--stream", monitor, "--record", tmp_path / "a.xdf", "-o", tmp_path / "a.csv"]
    live = spawn(
        *(sys.executable, "-m", "apenmon", "live", "--headless", "--wait", 90, *arguments),
        *("--epoch", 256, "--duration", 6),
        env=os.environ | {"PYLSL_LIB": str(broken)},
    )
    assert live.wait(200) == 0
    table = rows((tmp_path / "a.csv").read_text("utf-8"))
    assert any(row["apen"] and float(row["et"] or 0) == 2.0 for row in table)
    assert rows(invoke("analyze", tmp_path / "a.xdf").stdout)[: len(table)] == table


@pytest.mark.parametrize(
    ("platform", "error", "remedy"),
    [
        ("linux", RuntimeError("LSL binary library file was not found."), "sccn/liblsl/releases"),
        ("win32", RuntimeError("found but could not be loaded"), "vc_redist"),
        ("linux", ModuleNotFoundError(name="pylsl"), "install apenmon again"),
    ],
)
def test_each_cause_has_its_remedy(monkeypatch, platform, error, remedy):
    monkeypatch.setattr(liblsl, "sys", type("sys", (), {"platform": platform}))
    assert remedy in liblsl._cause_and_remedy(error)
