"""A start with nothing compiled says what it is doing, and gives the usual readings."""

import os
import subprocess
import sys

import pytest

from apenmon.cli import first_start, main
from apenmon.core.progress import compilation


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
    compiler = first_start._Compiler("no such kernel")
    assert compiler.load("measure", str.upper, "compiled") == "COMPILED"
    first_start.end_compilers()


def test_a_stop_in_the_middle_of_compiling_leaves_no_process(monkeypatch):
    compiler, alive_at_exit = first_start._Compiler("rest"), []

    def exit_at_once(status):
        alive_at_exit.append(compiler._process.poll() is None)
        raise SystemExit(status)

    monkeypatch.setattr(main, "_run", sys.exit)
    monkeypatch.setattr(main, "_COMPILING_THREADS", {"MainThread"})
    monkeypatch.setattr(main.gc, "set_threshold", lambda _: None)
    monkeypatch.setattr(compilation, "on_first_step", None)
    monkeypatch.setattr(os, "_exit", exit_at_once)
    with pytest.raises(SystemExit):
        main.main()
    assert alive_at_exit == [False]
    assert compiler.load("measure", str.upper, "compiled") == "COMPILED"
