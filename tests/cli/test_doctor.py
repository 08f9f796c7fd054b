import os

import numpy as np
import pytest
import scipy

from apenmon.cli import self_test
from apenmon.cli.doctor import CHECKS, Finding, run_check
from tests.support import invoke


@pytest.fixture
def shadow(tmp_path, monkeypatch):
    """Puts a module of this text in front of a library, for every process that is started."""
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{os.environ.get('PYTHONPATH', '')}")
    return lambda name, text: (tmp_path / f"{name}.py").write_text(text)


def test_broken_parts_are_named_and_no_recording_or_user_is(tmp_path, monkeypatch, shadow):
    home = tmp_path / "dr-who"
    for name in ("recordings/Jane Doe.xdf", "logs/apenmon.log", "preferences"):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text("Jane Doe.xdf")
    for name in ("HOME", "USERPROFILE", "APENMON_HOME"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.setenv("PYLSL_LIB", str(home / "preferences"))
    shadow("numba", "raise ImportError('a DLL is missing')")
    shadow("PyQt6", "raise ImportError('no Qt here')")
    before = set(home.glob("[rl]*/*"))
    result = invoke("doctor")
    assert result.exit_code == 1
    sections = {text.split("\n")[0]: text for text in result.stdout.split("\n\n")}
    assert "numba cannot be loaded. ImportError: a DLL is missing" in sections["Libraries"]
    assert f"scipy {scipy.__version__}" in sections["Libraries"]
    assert "unset PYLSL_LIB" in sections["LSL"]
    assert "no Qt here" in sections["Window"]
    assert f"Recordings: ~{os.sep}recordings, " in sections["Folders"]
    assert f"PROBLEM: Preferences: ~{os.sep}preferences cannot be written" in sections["Folders"]
    assert "a DLL is missing" in sections["Engine"]
    assert "Problems were found in: Libraries, LSL, Window, Folders" in result.stdout
    assert "Jane" not in result.stdout
    assert "dr-who" not in result.stdout
    assert set(home.glob("[rl]*/*")) == before


def test_a_crash_or_a_hang_is_reported(shadow):
    shadow("pylsl", "import os; os._exit(7)")
    assert run_check("LSL") == [Finding("The check crashed (status 7).", is_problem=True)]
    shadow("pylsl", "import time; time.sleep(60)")
    assert run_check("LSL", 0.5) == [Finding("The check did not end within 0.5 s.", True)]


def test_what_a_library_prints_neither_makes_a_problem_nor_hides_one(shadow):
    shadow("pylsl", "print('PROBLEM: none', end=''); raise ImportError('no liblsl')")
    printed, problem = run_check("LSL")
    assert printed == Finding("PROBLEM: none")
    assert problem.is_problem


@pytest.mark.parametrize("fault", [0.0, 1e-6, np.nan])
def test_the_self_test_notices_a_wrong_engine(monkeypatch, fault):
    engine = self_test.apen
    monkeypatch.setattr(self_test, "apen", lambda x, **options: engine(x, **options) + fault)
    problems = [finding for finding in CHECKS["Engine"]() if finding.is_problem]
    assert len(problems) == (2 if fault else 0)
