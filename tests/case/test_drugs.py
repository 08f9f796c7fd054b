from dataclasses import replace

import numpy as np
import pytest

from apenmon import drug_concentration
from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.case.gas import plan_gas
from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Channel, Chunk, Marker, Recording, Stream, Track
from apenmon.drugs.doses import Dose
from apenmon.drugs.gas import GasLevel
from apenmon.drugs.models import MODELS
from apenmon.pipeline.concentrations import DrugStage
from apenmon.pipeline.events import AttachStream, Samples
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import stored_settings
from apenmon.record.case_record import CaseRecord, RecordingWithRecord
from apenmon.record.entries import DoseEntry, Edit, PatientEntry
from tests.drugs.reference import ADULT, SCHEMES, reference_rows
from tests.support import rows, run, settings, write_edf

SECONDS = 200
ONES = np.ones(SECONDS)
EEG = Track.from_arrays(
    Stream("amp", 125, (Channel("EEG", "uV"),), "EEG", True),
    np.arange(125 * SECONDS) / 125,
    np.random.default_rng(0).normal(0, 15, (125 * SECONDS, 1)),
)


def case_of(channels=(), **tables):
    tracks = [
        Track.from_arrays(
            Stream(label, 0, (Channel(label, unit),)), np.arange(len(values)) * 1.0, values[:, None]
        )
        for label, unit, values in channels
    ]
    eeg = {"epoch": 125, "hop": 1250, "r": 0.2}
    return plan_case(Recording("case", (EEG, *tracks), SECONDS), settings(eeg=eeg, **tables))


def column(case, name):
    return np.array([getattr(one, name) for one in case.outputs() if isinstance(one, Reading)])


def infused(case, mg_min, model):
    times = np.array([0, *column(case, "time_s")])
    return drug_concentration(times, np.full(len(times), mg_min), model, **ADULT).ce[1:]


@pytest.fixture
def doses(tmp_path):
    def write(*lines):
        (tmp_path / "doses.csv").write_text("\n".join(["time_s,drug,amount,unit", *lines]), "utf-8")
        return str(tmp_path / "doses.csv")

    return write


def test_every_reference_row_is_met_through_a_table_of_doses(data, doses):
    for row, patient in reference_rows(data):
        drug = MODELS[row["model"]].drug
        mass = "mg" if drug == "propofol" else "mcg"
        scheme = SCHEMES[drug, row["scheme"]]
        lines = [f"{time_s},{drug},{rate},{mass}/kg/min" for time_s, rate in scheme.items()]
        if row["scheme"] == "bolus":
            lines = [f"0,{drug},{scheme[0] / 6},{mass}/kg"]
        model = {"propofol_model": row["model"]} if drug == "propofol" else {}
        case = case_of(patient=patient, drugs={"doses": doses(*lines), **model})
        stage = DrugStage(case.settings, case.facts)
        columns = stage.columns_of(
            Reading(float(row["time_s"]), "EEG", "eeg", "ok"), GasLevel(0, np.nan, np.nan)
        )
        assert columns[f"{drug}_ce"] == pytest.approx(float(row["ce"]), rel=1e-3), row


def test_analyze_writes_the_columns_and_names_the_models(tmp_path, doses):
    table = doses("0,propofol,6,mg/kg/h", "0,remifentanil,7,ug/min", "5,rocuronium,50,mg")
    flags = ["--age", 35, "--weight", 70, "--height", 170, "--sex", "m", "--doses", table]
    done = run("analyze", write_edf(tmp_path / "case.edf"), "--measure", "none", *flags)
    last = rows(done.stdout)[-1]
    for name, model in (("propofol_ce", "eleveld-opioid"), ("remifentanil_ce", "minto")):
        expected = drug_concentration([0, float(last["time_s"])], [7, 7], model, **ADULT).ce[1]
        assert float(last[name]) == pytest.approx(expected, rel=1e-4)
    assert "Propofol: modelled, Eleveld with opioids, not for dosing" in done.stderr
    assert "Remifentanil: modelled, Minto, not for dosing" in done.stderr


@pytest.mark.parametrize("missing", ADULT)
def test_what_is_not_known_of_the_patient_gives_a_blank_and_the_reason(doses, missing):
    patient = {key: value for key, value in ADULT.items() if key != missing}
    case = case_of(patient=patient, drugs={"doses": doses("0,propofol,140,mg", "9,ketamine,1,mg")})
    assert np.isnan(column(case, "propofol_ce")).all()
    outputs = list(case.outputs())
    warnings = [str(one) for one in outputs if isinstance(one, Message) and one.is_warning]
    assert f"Propofol is blank: {missing.split('_')[0]} not given." in warnings
    assert Marker(9, "ketamine 1 mg") in outputs


def test_a_pump_gives_its_effect_site_unless_a_model_or_the_table_is_chosen(doses):
    pump = [("Orchestra/PPF20_CE", "mcg/mL", 3 * ONES), ("Orchestra/PPF20_RATE", "mL/h", 30 * ONES)]
    pump += [("Orchestra/PPF20_CT", "mcg/mL", 9 * ONES)]
    assert set(column(case_of(pump), "propofol_ce")) == {3}
    case = case_of(pump, patient=ADULT, drugs={"propofol_model": "marsh"})
    assert column(case, "propofol_ce") == pytest.approx(infused(case, 10, "marsh"))
    table = {"doses": doses("0,propofol,5,mg/min")}
    with pytest.raises(InputError, match=r"not what the pump's record shows.*--pump none"):
        case_of(pump, patient=ADULT, drugs=table)
    case = case_of(pump, patient=ADULT, drugs=table | {"pump": "none"})
    assert column(case, "propofol_ce") == pytest.approx(infused(case, 5, "eleveld"))
    assert np.isnan(column(case_of(pump, drugs={"pump": "none"}), "propofol_ce")).all()


def bolus(case, at_s, mg, model="eleveld"):
    times = column(case, "time_s")
    grid = np.union1d(times, [at_s, at_s + 10])
    rates = np.where((grid >= at_s) & (grid < at_s + 10), mg * 6, 0)
    return np.interp(times, grid, drug_concentration(grid, rates, model, **ADULT).ce)


def test_a_bolus_by_hand_adds_to_the_pump_s_effect_site_or_rate(doses):
    level, rate = ("Propofol Ce", "ug/ml", 3 * ONES), ("Propofol rate", "mg/min", 10 * ONES)
    drugs = {"doses": doses("50,propofol,20,mg")}
    case = case_of([level, rate], patient=ADULT, drugs=drugs)
    assert column(case, "propofol_ce") == pytest.approx(3 + bolus(case, 50, 20))
    assert case.drug_model == "modelled, the pump's model plus Eleveld, not for dosing"
    case = case_of([rate], patient=ADULT, drugs=drugs)
    assert column(case, "propofol_ce") == pytest.approx(
        infused(case, 10, "eleveld") + bolus(case, 50, 20)
    )
    unknown = case_of([level], drugs=drugs)
    known = np.isfinite(column(unknown, "propofol_ce"))
    assert known.tolist() == (column(unknown, "time_s") <= 50).tolist()
    assert any("blank from its bolus at second 50: age" in str(one) for one in unknown.outputs())


def test_entered_boluses_add_to_the_pump_and_entered_rates_repeat_it():
    for channel in (("Propofol Ce", "ug/ml", 3 * ONES), ("Propofol rate", "mg/min", 10 * ONES)):
        case = case_of([channel], patient=ADULT)
        entered = Dose(50, "propofol", 20, "mg"), Dose(9, "propofol", 6, "mg/kg/h")
        course = replace(case.pipeline().drugs.course, entered=entered)
        found = course.concentrations("propofol", column(case, "time_s")).ce
        assert found == pytest.approx(column(case, "propofol_ce") + bolus(case, 50, 20))


@pytest.mark.parametrize(
    "row", ["30,propofol,140,mg", "21,propofol,10,mg/min", "150,ppf,10,mg/min"]
)
def test_a_table_that_repeats_part_of_the_pump_s_record_does_not_count_twice(doses, row):
    rate = ("Propofol 2% rate", "ml/h", np.where(np.arange(SECONDS) < 21, 1200.0, 30.0))
    for pump in ([rate], [rate, ("Propofol Ce", "ug/ml", 3 * ONES)]):
        alone = column(case_of(pump, patient=ADULT), "propofol_ce")
        case = case_of(pump, patient=ADULT, drugs={"doses": doses(row)})
        assert column(case, "propofol_ce") == pytest.approx(alone)


def test_a_table_never_drops_the_pump_and_a_doubtful_bolus_is_refused(doses):
    level = ("Propofol Ce", "ug/ml", 3 * ONES)
    rate = ("Propofol rate", "mg/min", np.where(np.arange(SECONDS) < 21, 400.0, 10.0))

    def ce(pump, *lines):
        drugs = {"doses": doses(*lines)} if lines else {}
        return column(case_of([pump], patient=ADULT, drugs=drugs), "propofol_ce")

    assert set(ce(level, "0,propofol,200,mg/h")) == {3}
    added = bolus(case_of([rate]), 100, 140)
    assert ce(rate, "100,propofol,140,mg") == pytest.approx(ce(rate) + added)
    with pytest.raises(InputError, match="may be the bolus that the pump gave"):
        ce(rate, "0,propofol,110,mg")
    with pytest.raises(InputError, match="in the pump's effect site already"):
        ce(level, "0,propofol,140,mg", "0,propofol,6,mg/kg/h")


@pytest.mark.parametrize("model", ["schnider", "marsh"])
def test_a_table_that_gives_the_pump_s_effect_site_is_the_pump_s_own_record(doses, model):
    times = np.arange(SECONDS) * 1.0
    drugs = {"doses": doses("0,propofol,140,mg", "30,propofol,10,mg/min"), "propofol_model": model}

    def ce(*pumped_mg_min):
        pumps = [
            ("Propofol Ce", "ug/ml", drug_concentration(times, rate, model, **ADULT).ce)
            for rate in pumped_mg_min
        ]
        return column(case_of(pumps, patient=ADULT, drugs=drugs), "propofol_ce")

    infusion = 10.0 * (times >= 30)
    assert ce(infusion + 840 * (times < 10)) == pytest.approx(ce())
    for bolus_mg_min in (0, 600):
        with pytest.raises(InputError, match="in the pump's effect site already"):
            ce(infusion + bolus_mg_min * (times < 10))


def test_a_table_stands_in_for_a_lost_pump_only_if_it_has_all_that_the_pump_gave(doses):
    rate = ("Propofol rate", "mg/min", np.where(np.arange(50) < 21, 400.0, 10.0))
    for lines, is_whole in ([], False), (["0,propofol,140,mg"], True):
        drugs = {"doses": doses(*lines, "21,propofol,10,mg/min")}
        ce = column(case_of([rate], patient=ADULT, drugs=drugs), "propofol_ce")
        assert ce[8] > 2
        assert np.isfinite(ce[-1]) == is_whole


def test_a_bolus_in_both_the_record_and_the_table_counts_once(doses):
    entries = [
        DoseEntry(time_s=time_s, drug="propofol", amount=140, unit="mg") for time_s in (55, 70)
    ]
    edits = [Edit(key=str(entry.time_s), entry=entry) for entry in entries]
    recording = RecordingWithRecord("case", (EEG,), SECONDS, record=CaseRecord(edits=tuple(edits)))
    chosen = settings(
        eeg={"epoch": 125, "hop": 1250},
        patient=ADULT,
        drugs={"doses": doses("60,propofol,2,mg/kg")},
    )
    case = plan_case(recording, chosen)
    assert column(case, "propofol_ce") == pytest.approx(bolus(case, 60, 140) + bolus(case, 70, 140))


def test_a_bolus_beside_a_pump_that_cannot_be_read_is_not_shown_as_the_whole(doses):
    drugs = {"doses": doses("50,propofol,20,mg")}
    case = case_of([("Propofol rate", "ml/h", 30 * ONES)], patient=ADULT, drugs=drugs)
    assert np.isnan(column(case, "propofol_ce")).all()


def test_another_drug_s_pump_counts_as_given():
    late = np.where(np.arange(SECONDS) < 40, 0.0, 5.0)
    pumps = [("Sufentanil rate", "ml/h", ONES), ("Orchestra/DEX2_RATE", "mL/h", late)]
    course = case_of(pumps).pipeline().drugs.course
    assert course.source("propofol") == "Eleveld with opioids"
    assert course.first_given_s("dexmedetomidine") == 40


def test_the_report_lists_a_drug_that_is_not_modelled_once(tmp_path, doses):
    table, page = doses("5,fentanyl,100,mcg", "9,propofol,140,mg"), tmp_path / "report.html"
    run(
        "report",
        write_edf(tmp_path / "case.edf"),
        "--measure",
        "none",
        "--doses",
        table,
        "-o",
        page,
    )
    (events,) = (
        part for part in page.read_text("utf-8").split("<h2") if "Time course" in part[:40]
    )
    assert events.count("fentanyl 100 mcg") == events.count("propofol 140 mg") == 1


def test_a_pump_is_blank_where_its_record_is_not_whole():
    rate = ("Orchestra/RFTN50_RATE", "mL/h", 12 * ONES[:50])
    for channel in (rate, ("Orchestra/RFTN50_CE", "ng/mL", ONES[:50])):
        case = case_of([channel], patient=ADULT)
        known = np.isfinite(column(case, "remifentanil_ce"))
        assert known.tolist() == (column(case, "time_s") < 109).tolist()
    case = case_of([rate], patient=ADULT)
    assert column(case, "remifentanil_ce")[:9] == pytest.approx(infused(case, 10, "minto")[:9])
    late = case_of([rate, ("Orchestra/RFTN50_VOL", "mL", 8 * ONES)], patient=ADULT)
    assert np.isnan(column(late, "remifentanil_ce")).all()


def test_mac_follows_the_age_and_adds_measured_or_typed_n2o(doses):
    gas, old = [("EtSEV", "%", 1.405 * ONES), ("FiN2O", "%", 70 * ONES)], {"age": 80}
    assert np.isnan(column(case_of(gas), "mac")).all()
    assert column(case_of(gas, patient=old), "mac") == pytest.approx(1, abs=1e-3)
    typed = case_of(gas, patient=old, drugs={"doses": doses("0,N2O,40.59,%")})
    assert column(typed, "mac") == pytest.approx(1.5, abs=1e-3)
    mac = column(case_of([*gas, ("Primus/FEN2O", "%", 40.59 * ONES[:50])], patient=old), "mac")
    assert mac[:10] == pytest.approx(1.5, abs=1e-3)
    assert np.isnan(mac[12:]).all()


def test_a_machine_s_own_mac_is_kept_as_it_is():
    channels = [("MAC", "MAC", 0.9 * ONES), ("EtN2O", "%", 50 * ONES)]
    assert column(case_of(channels), "mac") == pytest.approx(0.9)


def test_n2o_in_a_live_gas_stream_adds_to_mac():
    chosen = settings(patient={"age": 40})
    stream = Stream("gas", 1, (Channel("EtN2O", "%"), Channel("EtDES", "%")))
    pipeline = Pipeline(chosen, PluginMeasures(()))
    pipeline.handle(AttachStream("gas", gas=plan_gas({"gas": stream}, chosen.gas)[0]))
    pipeline.handle(Samples("gas", Chunk(np.array([0.0]), np.array([[52, 3.3]]))))
    assert pipeline.gas_at(5).mac == pytest.approx(1)


def test_an_age_under_gas_is_the_patient_s_unless_a_recording_only_stored_the_default(tmp_path):
    (tmp_path / "old.toml").write_text("[gas]\nage = 40\n")
    assert load_settings(str(tmp_path / "old.toml")).patient.age == 40
    assert load_settings(str(tmp_path / "old.toml"), {"patient": {"age": 70}}).patient.age == 70
    assert stored_settings({"gas": {"age": 65.0}}).patient.age == 65
    assert stored_settings({"gas": {"age": 40.0}}).patient.age is None


def test_gas_in_mac_follows_an_age_that_is_entered_later():
    case = case_of([("MAC", "MAC", ONES)], gas={"agent": "desflurane"})
    pipeline = case.pipeline(record=case.record)
    outputs = [one for _, event in case.events(50) for one in pipeline.handle(event)]
    last = [one for one in outputs if isinstance(one, Reading)][-1]
    assert np.isnan(last.et) and last.mac == pytest.approx(1, abs=1e-5)
    aged = case.record.after(Edit(key="patient", entry=PatientEntry(age=80)))
    revised = pipeline.handle(aged)[-1].columns
    assert revised["et"] == pytest.approx(5.152, abs=1e-3)
    assert revised["mac"] == pytest.approx(1, abs=1e-5)


def test_marsh_needs_only_the_weight(doses):
    drugs = {"doses": doses("0,propofol,10,mg/min"), "propofol_model": "marsh"}
    case = case_of(patient={"weight_kg": ADULT["weight_kg"]}, drugs=drugs)
    assert column(case, "propofol_ce") == pytest.approx(infused(case, 10, "marsh"))
    assert case.drug_model == "modelled, Marsh, not for dosing"


def test_a_table_s_targets_follow_the_flag_and_give_way_to_a_recorded_pump(doses):
    table = {"doses": doses("0,propofol,3,ug/ml"), "propofol_model": "marsh-fast"}
    effect, plasma = (
        column(case_of(patient=ADULT, drugs=table | mode), "propofol_ce")
        for mode in ({}, {"tci": "plasma"})
    )
    assert effect[-1] == pytest.approx(3, rel=1e-3)
    assert plasma[-1] == pytest.approx(3 * (1 - np.exp(-1.2 * 185 / 60)), rel=0.01)
    pumped = case_of([("Propofol rate", "mg/min", 7 * ONES)], patient=ADULT, drugs=table)
    assert column(pumped, "propofol_ce") == pytest.approx(infused(pumped, 7, "marsh-fast"))
