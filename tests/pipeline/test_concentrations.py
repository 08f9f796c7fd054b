"""Whole cases with an unknown agent, or with two."""

import numpy as np
import pytest

from apenmon.analysis.dose_response import find_driver, why_no_driver
from apenmon.case.case import open_case
from apenmon.case.results import Results
from apenmon.formats.readings import CsvSink
from apenmon.record.entries import SETUP_KEY, Edit, GasEntry, SetupEntry
from tests.support import ROOT, invoke, rows, settings, write_edf

TIMES = range(0, 400, 20)
CHANGES = {
    "columns": ["time_s,EtSEV,EtDES", *(f"{t},2,0" if t < 200 else f"{t},0,6" for t in TIMES)],
    "blanks": ["time_s,EtSEV,EtDES", *(f"{t},2," if t < 200 else f"{t},,6" for t in TIMES)],
    "names": ["time_s,Et,Agent", *(f"{t},2,Sevo" if t < 200 else f"{t},6,DES" for t in TIMES)],
    "named once": [
        "time_s,Et,Agent",
        *(f"{t},{2 if t < 200 else 6},{ {0: 'sevo', 200: 'des'}.get(t, '') }" for t in TIMES),
    ],
    "inspired": [
        "time_s,EtAA,FiSEV,FiDES",
        *(f"{t},2,2.4,0" if t < 200 else f"{t},6,0,7" for t in TIMES),
    ],
}


def case_with(folder, lines, **gas):
    (folder / "gas.csv").write_text("\n".join(lines))
    gas = {"source": str(folder / "gas.csv"), **gas}
    chosen = settings(gas=gas, patient={"age": 40}, eeg={"epoch": 128, "hop": 1250})
    return open_case(write_edf(folder / "case.edf", 380, ["Fp1"]), chosen)


@pytest.mark.parametrize("layout", CHANGES)
@pytest.mark.parametrize("agent", [None, "sevoflurane"])
def test_a_change_of_agent_gives_each_its_own_mac_and_mixes_no_vol_percent(tmp_path, layout, agent):
    case = case_with(tmp_path, CHANGES[layout], agent=agent)
    results = case.results()
    readings = case.readings_in(results)
    is_late = readings.time_s >= 200
    assert results.agents == ["sevoflurane", "desflurane"]
    assert readings["mac"] == pytest.approx(np.where(is_late, 6 / 6.6, 2 / 1.8))
    assert readings.agents.tolist() == np.where(is_late, "desflurane", "sevoflurane").tolist()
    whole = readings.summarize("all", 0, 380)
    assert (whole.indicators["et"].n, whole.note.code) == (0, "two_agents")
    assert readings.summarize("late", 210, 380).indicators["et"].median == 6
    driver = find_driver(results, readings, case.settings, [])
    assert driver.drug.name == "sevoflurane"
    assert driver.at(np.array([100.0, 300.0])).known.tolist() == [True, False]


def test_naming_the_agent_later_fills_in_the_past(tmp_path):
    case = case_with(tmp_path, ["time_s,AA_ET", *(f"{t},1.8" for t in TIMES)])
    pipeline, results, table = case.pipeline(record=case.record), Results(), tmp_path / "out.csv"
    sink = CsvSink(table)

    def send(event):
        outputs = pipeline.handle(event)
        results.write(outputs)
        sink.write(outputs)
        return rows(table.read_text())

    unnamed = [send(event) for _, event in case.events(100)][-1]
    assert {(row["et"], row["ce"], row["mac"], row["agent"]) for row in unnamed} == {
        ("1.8", "", "", "")
    }
    assert pipeline.gas.needs_agent and why_no_driver(results, case.settings).code == "no_agent"
    named = send(case.record.after(Edit(key=SETUP_KEY, entry=SetupEntry(agent="sevoflurane"))))
    sink.close()
    assert {(row["ce"], row["mac"], row["agent"]) for row in named} == {("1.8", "1", "sevoflurane")}
    assert set(case.readings_in(results).agents) == {"sevoflurane"}
    assert not pipeline.gas.needs_agent


def test_a_fit_washes_a_first_typed_value_in_too(tmp_path):
    case = open_case(write_edf(tmp_path / "case.edf", 100, ["Fp1"]), settings())
    entry = GasEntry(time_s=20, percent=2, agent="sevoflurane")
    record = case.record.after(Edit(key="a", entry=entry))
    pipeline, results = case.pipeline(record=record), Results()
    for outputs in case.run(pipeline):
        results.write(outputs)
    driver = find_driver(results, case.readings_in(results), case.settings, [])
    assert driver.at(np.array([80.0])).ce(0.29) == pytest.approx(2 * (1 - np.exp(-0.29)), abs=1e-3)


def test_the_heart_s_whole_epoch_has_its_gas(tmp_path):
    intervals = np.random.default_rng(0).normal(1000, 20, 350).round()
    (tmp_path / "rr.csv").write_text("\n".join(["rr_ms", *map(str, intervals)]))
    (tmp_path / "gas.csv").write_text("\n".join(["time_s,EtSEV", *(f"{t},1.8" for t in TIMES)]))
    flags = ("--gas", tmp_path / "gas.csv", "--epoch", "all", "--age", 40)
    (row,) = rows(invoke("analyze", tmp_path / "rr.csv", *flags).stdout)
    assert (row["et"], row["mac"], row["agent"]) == ("1.8", "1", "sevoflurane")


@pytest.mark.parametrize(
    ("heading", "early", "late", "late_mac"),
    [
        ("EtSEV,EtHAL", "1.8,0", "0,1", np.nan),
        ("MAC,EtN2O", "1,0", "1,50", 1),
        ("agent,et", "sevo,1.8", "xenon,6", np.nan),
        ("agent,value", "EtSEV,1.8", "PEEP,5", np.nan),
        ("agent,value", "EtSEV,1.8", "FiSEV,3", np.nan),
        ("EtAA,FiSEV,FiHAL", "1.8,2,0", "1,0,1.2", np.nan),
        ("EtAA,FiSEV,FiDES", "1.8,2,0", "3,1,4", np.nan),
        ("MAC,FiSEV,FiDES", "1,2,0", "1,1,4", 1),
    ],
)
def test_a_gas_that_is_not_modelled_blanks_what_it_would_falsify(
    tmp_path, heading, early, late, late_mac
):
    lines = [f"time_s,{heading}", *(f"{t},{early if t < 200 else late}" for t in TIMES)]
    case = case_with(tmp_path, lines, agent="sevoflurane")
    readings = case.readings_in(case.results())
    is_late = readings.time_s >= 200
    np.testing.assert_allclose(readings["et"], np.where(is_late, np.nan, 1.8))
    np.testing.assert_allclose(readings["mac"], np.where(is_late, late_mac, 1))


@pytest.mark.parametrize(
    ("flags", "typed"), [((), "desflurane"), (("--agent", "sevoflurane"), "sevoflurane")]
)
def test_an_old_typed_value_is_of_the_source_s_agent_unless_another_is_given(flags, typed):
    found = rows(invoke("analyze", ROOT / "tests/fixtures/simulated-v2.xdf", *flags).stdout)
    assert (found[-1]["et"], found[-1]["agent"]) == ("5", typed)
    assert found[-1]["mac"] and "desflurane" in {row["agent"] for row in found}
