"""A new column takes its computation and one declaration."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest

from apenmon.pipeline.reading import Reading
from tests.support import rows, write_edf

# This adds a field to the spectrum stage's result, and declares it.
WITH_NEW_COLUMN = """
import sys
from importlib.util import find_spec, module_from_spec
from pathlib import Path

def import_changed(name, *changes):
    spec = find_spec(name)
    source = spec.loader.get_source(name)
    for before, added in changes:
        source = source.replace(before, added + before, 1)
    sys.modules[name] = module_from_spec(spec)
    exec(source, vars(sys.modules[name]))

field, value = ("    powers: l", "    alpha: float\\n"), ("bands.tolist(), d", "bands[:, 0], ")
import_changed("apenmon.eeg.spectrum", field, value)
declared = '    alpha: float = _column("Alpha size", "The alpha band", "eeg", indicator=True)\\n'
import_changed("apenmon.pipeline.reading", ("    reason: M", declared))

import apenmon
from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.case.readings import export_summaries
from apenmon.cli.main import apenmon as commands

for command in (
    "analyze a.edf -o readings.csv",
    "report a.edf -o report.html",
    "study a.edf -o study.html",
    "compare table.csv -o compare.html",
):
    commands([*command.split(), "--measure", "none"], standalone_mode=False)
apenmon.analyze("a.edf", measure="none").to_csv("notebook.csv")
case = open_case(Path("a.edf"), load_settings(None, {"measures": []}))
export_summaries(Path("summary.csv"), [case.readings_in(case.results()).summarize("all", 0, 90)])
"""


def test_a_new_column_reaches_every_output(tmp_path):
    write_edf(tmp_path / "a.edf", 90, ["EEG Fp1"], gas=np.linspace(0, 6, 90))
    (tmp_path / "table.csv").write_text(
        "subject,condition,file,start_s,end_s\ns,rest,a.edf,0,40\ns,task,a.edf,40,90\n"
    )
    command = [sys.executable, "-c", WITH_NEW_COLUMN]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    def text(name):
        return (tmp_path / name).read_text("utf-8")

    written = [float(row["alpha"]) for row in rows(text("readings.csv"))]
    assert min(written) > 0
    assert [float(row["alpha"]) for row in rows(text("notebook.csv"))] == pytest.approx(written)
    (summary,) = (row for row in rows(text("summary.csv")) if row["indicator"] == "alpha")
    assert min(written) < float(summary["median"]) < max(written)
    for page in ("report.html", "study.html", "compare.html"):
        assert "Alpha size" in text(page), page


def test_replace_equals_that_of_dataclasses():
    reading = Reading(*range(len(dataclasses.fields(Reading))))
    before = dataclasses.astuple(reading)
    expected = dataclasses.astuple(dataclasses.replace(reading, apen=0.5, m=3))
    assert dataclasses.astuple(reading.replace(apen=0.5, m=3)) == expected
    assert dataclasses.astuple(reading) == before
    with pytest.raises(AttributeError):
        reading.replace(no_such_column=1)
