"""A start with nothing compiled says what it is doing, and gives the usual readings."""

import os
import subprocess
import sys

from apenmon.cli.first_start import _Compiler
from apenmon.core import compilation


def test_a_cold_start_shows_progress_and_the_next_is_silent_and_equal(tmp_path):
    def run(*arguments, **more):
        command, environment = [sys.executable, *map(str, arguments)], os.environ | more
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    case = tmp_path / "case.edf"
    run("-m", "apenmon", "simulate", "-o", case)
    analyze = ("-m", "apenmon", "analyze", case, "--duration", 12, "--measure", "none")
    cold = run(*analyze, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    warm = run("-X", "importtime", *analyze, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert "Preparing the engine" in cold.stderr
    assert "Preparing the engine" not in warm.stderr
    assert cold.stdout == warm.stdout
    assert len(warm.stdout.splitlines()) == 5
    imported = {line.split("|")[-1].strip() for line in warm.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"scipy.signal", "scipy.special", "pandas", "matplotlib", "PyQt6"}


def test_a_kernel_is_compiled_here_if_the_other_process_fails():
    assert _Compiler("no such kernel").load("measure", str.upper, "compiled") == "COMPILED"


def test_only_a_long_compilation_is_reported_and_only_to_the_latest_reporter(monkeypatch):
    times = iter([0, 0.5, 1.2, 2, 3.3, 100])
    monkeypatch.setattr(compilation, "monotonic", lambda: next(times))
    progress, terminal, window = compilation._Progress(), [], []
    with progress.reported_to(terminal.append), progress.reported_to(window.append):
        for _ in range(6):
            progress.step()
    assert [text.split()[-1] for text in window] == ["3.", "5."]
    assert not terminal
