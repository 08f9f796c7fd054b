import csv
import io
import re
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest
from click.testing import CliRunner

from apenmon.cli.main import apenmon
from apenmon.plugin import InputError, SourceLostError
from apenmon.registry import SOURCES, load_plugins, plugin_source
from tests.plugin_packages import install as install
from tests.plugin_packages import measure

GUIDE = Path(__file__).parents[2] / "docs" / "plugins.md"


def run(*arguments):
    result = CliRunner().invoke(apenmon, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0
    return result


def example(class_name):
    blocks = re.findall(r"```python\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)
    return next(block for block in blocks if f"class {class_name}" in block)


def test_with_no_plugin_it_says_how_to_install_them(install):
    text = run("plugins").stdout
    assert "No plugin is installed" in text
    assert re.search(r"wfdb +PhysioNet", text)
    assert "`apenmon plugins NAME`" in text


@pytest.mark.parametrize("status", [0, 1])
def test_a_plugin_is_installed_from_its_own_folder_and_never_by_name(monkeypatch, status):
    commands = []

    def installer(command, check):
        commands.append(command)
        return subprocess.CompletedProcess(command, status)

    monkeypatch.setattr(subprocess, "run", installer)
    assert bool(CliRunner().invoke(apenmon, ["plugins", "wfdb"]).exit_code) == bool(status)
    with pytest.raises(InputError, match="There is no plugin numpy"):
        run("plugins", "numpy")
    [command] = commands
    assert sys.executable in command and (command[-1] / "pyproject.toml").is_file()


def test_it_lists_each_kind_of_plugin_and_each_problem(install):
    reader = "class Plugin: suffixes = ('.hea',); open = print"
    install(
        "readers", "wfdb", reader, package="apenmon-wfdb", requires=["numpy>=2", "x; extra=='t'"]
    )
    install("readers", "lonely", reader, requires=["a-library-nobody-has>=1"])
    install("sources", "pump", "class Plugin: connect = print")
    install("measures", "mean", measure("return 1"))
    install("measures", "apen", measure("return 1"))
    install("measures", "broken", "raise RuntimeError('no licence')")
    installed, problems, absent = run("plugins").stdout.split("\n\n")
    assert re.search(r"wfdb +reader +apenmon-wfdb 1.0 +\.hea", installed)
    assert re.search(r"pump +live source .* pump:ADDRESS", installed)
    assert re.search(r"mean +measure .* A measure", installed)
    assert "lonely is installed, but needs a-library-nobody-has" in problems
    assert "no licence" in problems
    assert "apen is not used" in problems
    assert "vitaldb" in absent
    assert "wfdb" not in absent


@pytest.mark.parametrize("source", [None, "from apenmon.gone import Plugin"])
def test_a_leftover_vscapture_plugin_is_ignored(install, source):
    before = run("plugins").stdout
    install("sources", "vscapture", source, package="apenmon-vscapture")
    assert run("plugins").stdout == before
    assert plugin_source("vscapture:folder") is None


def test_a_measure_that_raises_does_not_stop_the_analysis(install, tmp_path):
    install("measures", "bad", measure("raise RuntimeError('no licence')"))
    noise = np.random.default_rng(1).normal(0, 20, 125 * 12)
    signal = edfio.EdfSignal(noise, 125, label="EEG", physical_dimension="uV")
    edfio.Edf([signal]).write(tmp_path / "case.edf")
    result = run("analyze", tmp_path / "case.edf")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert len(rows) == 4
    assert all(row["apen"] and row["bad"] == "" for row in rows)
    assert result.stderr.count("no licence") == 1


def test_the_reader_and_the_measure_of_the_guide_reach_the_csv(install, tmp_path):
    install("readers", "npz", example("NpzReader"), target="NpzReader")
    install("measures", "line_length", example("LineLength"), target="LineLength")
    wave = 50 * np.sin(2 * np.pi * 10 * np.arange(250 * 20) / 250)
    np.savez(tmp_path / "case.npz", eeg=wave[:, None], rate=250, labels=["Fp1"])
    *_, last = csv.DictReader(io.StringIO(run("analyze", tmp_path / "case.npz").stdout))
    assert last["channel"] == "Fp1"
    assert float(last["line_length"]) == pytest.approx(4 * 50 * 10 / 125, rel=0.03)


def test_the_live_source_of_the_guide_gives_a_value_when_its_file_changes(install, tmp_path):
    install("sources", "dial", example("DialSource"), target="DialSource")
    source, path = load_plugins(SOURCES).working["dial"], tmp_path / "dial.txt"
    with pytest.raises(SourceLostError):
        source.connect(str(path))
    path.write_text("6.5", encoding="utf-8")
    connection = source.connect(str(path))
    assert connection.pull(0).samples.tolist() == [[6.5]]
    assert connection.pull(0) is None
    path.unlink()
    with pytest.raises(SourceLostError):
        connection.pull(0)
