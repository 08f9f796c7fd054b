"""A start with nothing compiled says what it is doing, and gives the usual readings."""

import os
import subprocess
import sys

import pytest

from apenmon.cli import first_start, main
from apenmon.core import progress as compilation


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
    monkeypatch.setattr(main.progress, "on_first_step", None)
    monkeypatch.setattr(os, "_exit", exit_at_once)
    with pytest.raises(SystemExit):
        main.main()
    assert alive_at_exit == [False]
    assert compiler.load("measure", str.upper, "compiled") == "COMPILED"


def test_a_live_case_needs_no_new_kernel_for_a_hole_or_many_leads():
    script = """
import numpy as np
from apenmon.pipeline.settings import Settings
from apenmon.core.streams import Channel
from apenmon.core.plan import Lead, SignalPlan
from apenmon.pipeline.route import make_chain
from apenmon.live.session import LiveOptions, LiveSession
from numba.core.dispatcher import Dispatcher

channels, leads = zip(*((Channel(f"C{n}", "uV"), Lead(f"C{n}", n)) for n in range(24)))
plan = SignalPlan("eeg", "eeg", 250.0, tuple(range(24)), channels, leads)
LiveSession(Settings(), LiveOptions())._warm_up([plan])
Dispatcher.compile = None
samples = np.random.default_rng(0).normal(0, 10, (3500, 24))
samples[3000:3010, 3] = np.nan
chain = make_chain(plan, Settings(), details=True)
for rows in np.array_split(np.arange(len(samples)), 50):
    chain.push(rows / plan.rate, samples[rows])
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_without_a_cache_the_message_does_not_promise_only_once(monkeypatch):
    monkeypatch.setattr(compilation, "_QUIET_S", 0)
    progress, told = compilation._Progress(), []
    progress.can_cache = False
    with progress.reported_to(told.append):
        progress.step()
    assert "at every start" in told[0]


def test_only_a_long_compilation_is_reported_and_only_to_the_latest_reporter(monkeypatch):
    times = iter([0, 0.5, 1.2, 2, 3.3, 100])
    monkeypatch.setattr(compilation, "monotonic", lambda: next(times))
    progress, terminal, window = compilation._Progress(), [], []
    with progress.reported_to(terminal.append), progress.reported_to(window.append):
        for _ in range(6):
            progress.step()
    assert [text.split()[-1] for text in window] == ["3.", "5."]
    assert not terminal
