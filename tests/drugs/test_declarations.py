"""A new model or agent takes one declaration, which is cheap to import."""

import csv
import subprocess
import sys

import pytest

from apenmon import drug_concentration

# Runs the command with one more entry written into each declaration.
WITH_NEW_ENTRIES = """
import sys
from importlib.util import find_spec, module_from_spec

def declare(name, table, entry):
    spec = find_spec(name)
    source = spec.loader.get_source(name).replace(f"{table} = {{", f"{table} = {{{entry},")
    sys.modules[name] = module_from_spec(spec)
    exec(source, vars(sys.modules[name]))

declare("apenmon.drugs.agents", "AGENTS", '"neoflurane": Agent(4.0, 0.5, 12.0, "neo")')
declare(
    "apenmon.drugs.models",
    "MODELS",
    '"novel": Model("propofol", "Novel", lambda body: _marsh(body, 1.2), _ADULT, _ANY_WEIGHT)',
)
from apenmon.cli.main import main
main()
"""


def python(*arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_new_model_and_a_new_agent_reach_the_readings(tmp_path):
    rr, gas, doses = (tmp_path / name for name in ("rr.csv", "gas.csv", "doses.csv"))
    rr.write_text("rr_ms\n" + "800\n830\n790\n" * 10)
    gas.write_text("time_s,EtNEO\n" + "".join(f"{second},2.0\n" for second in range(0, 40, 5)))
    doses.write_text("time_s,drug,amount,unit\n0,propofol,10,mg/min\n")
    printed = python(
        *("-c", WITH_NEW_ENTRIES, "analyze", rr, "--epoch", 20, "--measure", "none"),
        *("--gas", gas, "--agent", "neoflurane", "--doses", doses, "--propofol-model", "novel"),
        *("--age", 40, "--weight", 70, "--height", 170, "--sex", "M"),
    )
    *_, last = csv.DictReader(printed.splitlines())
    patient = {"age": 40, "weight_kg": 70, "height_cm": 170, "sex": "M"}
    same = drug_concentration([0, float(last["time_s"])], [10, 10], "marsh-fast", **patient)
    assert float(last["propofol_ce"]) == pytest.approx(same.ce[-1], abs=1e-3)
    assert float(last["mac"]) == 0.5


@pytest.mark.parametrize(
    ("modules", "heavy"),
    [
        ("apenmon.drugs.agents, apenmon.drugs.models", {"numpy", "pydantic"}),
        ("apenmon.pipeline.settings, apenmon.pipeline.reading", {"numba"}),
    ],
)
def test_the_declarations_load_no_heavy_library(modules, heavy):
    assert not heavy & set(python("-c", f"import sys, {modules}; print(*sys.modules)").split())
