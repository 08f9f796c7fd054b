import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from apenmon import drug_concentration
from apenmon.core.messages import InputError
from apenmon.drugs.agents import AGENTS, N2O
from apenmon.drugs.compartments import Infusion
from apenmon.drugs.doses import parse_dose, query_slip
from apenmon.drugs.models import MODELS
from apenmon.drugs.patient import Patient
from tests.drugs.reference import ADULT, SCHEMES, reference_rows


def by_matrix_exponential(parameters, times, rates):
    v1, v2, v3, cl, q2, q3, ke0 = parameters
    system = np.array(
        [
            [-(cl + q2 + q3) / v1, q2 / v2, q3 / v3, 0, 1],
            [q2 / v1, -q2 / v2, 0, 0, 0],
            [q3 / v1, 0, -q3 / v3, 0, 0],
            [ke0 / v1, 0, 0, -ke0, 0],
            [0, 0, 0, 0, 0],
        ]
    )
    states = [np.zeros(5)]
    for seconds, rate in zip(np.diff(times), rates, strict=False):
        states.append(expm(system * seconds / 60) @ [*states[-1][:4], rate])
    return np.array(states)[:, 0] / v1, np.array(states)[:, 3]


@pytest.mark.parametrize("step_s", [1, 37.3, 1e5])
def test_every_reference_row_is_met_at_any_spacing(data, step_s):
    for row, patient in reference_rows(data):
        scheme, end_s = SCHEMES[MODELS[row["model"]].drug, row["scheme"]], float(row["time_s"])
        times = np.union1d(np.arange(0, end_s, step_s), [*scheme, end_s])
        times = times[times <= end_s]
        per_kg = np.array([*scheme.values()])[np.searchsorted([*scheme], times, "right") - 1]
        found = drug_concentration(times, per_kg * patient["weight_kg"], row["model"], **patient)
        expected = float(row["cp"]), float(row["ce"])
        assert (found.cp[-1], found.ce[-1]) == pytest.approx(expected, rel=1e-3), row


@settings(max_examples=40)
@given(
    st.sampled_from(list(MODELS)),
    st.lists(st.tuples(st.floats(0, 4000), st.floats(0, 900)), min_size=1, max_size=12),
)
def test_the_solution_equals_the_matrix_exponential(model, steps):
    times, rates = np.cumsum([step for step, _ in steps]) - 50, [rate for _, rate in steps]
    expected = by_matrix_exponential(MODELS[model].parameters(Patient(**ADULT)), times, rates)
    found = drug_concentration(times, rates, model, **ADULT)
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-7, abs=1e-9)


def test_a_ke0_that_equals_a_decay_rate_is_solved_too():
    parameters = MODELS["schnider"].parameters(Patient(**ADULT))
    parameters = parameters._replace(ke0=Infusion(parameters)._decays[2])
    times, rates = np.array([0.0, 10, 100, 400]), [800, 0, 5, 5]
    found = Infusion(parameters, zip(times, rates, strict=True)).at(times)
    assert found.ce == pytest.approx(by_matrix_exponential(parameters, times, rates)[1])


@pytest.mark.parametrize(
    ("model", "change", "reason"),
    [
        ("schnider", {"weight_kg": 125}, "lean body mass fails above a weight of 124 kg"),
        ("minto", {"weight_kg": 105, "sex": "F"}, "104 kg"),
        ("schnider", {"age": 102}, "below 0"),
        ("minto", {"age": 108}, "below 0"),
        ("marsh", {"age": 6}, "16 to 110 years, not 6"),
        ("eleveld", {"height_cm": 1.7}, "height must be from 25"),
        ("eleveld", {"age": 0, "weight_kg": 1, "height_cm": 36}, "2.5 to 250 kg, not 1"),
        ("eleveld", {"height_cm": 67}, "not a possible build"),
        ("eleveld", {"weight_kg": None}, "weight_kg must be"),
        ("eleveld", {"sex": "X"}, "F or M"),
        ("paedfusor", {}, "model must be one of"),
    ],
)
def test_a_patient_outside_the_model_is_refused_with_the_reason(model, change, reason):
    with pytest.raises(ValueError, match=reason):
        drug_concentration([0, 60], [1, 1], model, **ADULT | change)


@pytest.mark.parametrize(
    ("times", "rates"), [([0, 1], [1]), ([1, 0], [1, 1]), ([0, 1], [-1, 1]), ([0, 1], [np.nan, 1])]
)
def test_bad_arrays_are_refused(times, rates):
    with pytest.raises(ValueError, match=r"rate|time_s"):
        drug_concentration(times, rates, "marsh", **ADULT)


@pytest.mark.parametrize(
    ("drug", "amount", "unit", "syringe", "expected"),
    [
        ("PROPOFOL", "0,14", "G", "", 140),
        ("Diprivan", "2", "mg / kg", "", 140),
        ("propofol", "6", "mg·kg⁻¹·h⁻¹", "", 7),
        ("propofol", "100", "MCG/KG/MIN", "", 7),
        ("Propofol 2%", "21", "mL/hr", "", 7),
        ("remi", "0.1", "µg/kg/min".upper(), "", 7),
        ("Ultiva", "8,4", "ml/h", "50 ug/ml", 7),
        ("remifentanil", "0.42", "mg/h", "", 7),
        ("remifentanil 0,05mg/ml", "8.4", "ml/h", "", 7),
        ("propofol", "1 200,0", "mg", "", 1200),
        ("propofol", "14", "ml", "10 000 µg / ml", 140),
    ],
)
def test_units_are_converted_for_70_kg(drug, amount, unit, syringe, expected):
    assert parse_dose(0, drug, amount, unit, syringe).in_model_units(70) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("amount", "unit", "reason"),
    [
        ("3", "ng/ml", "not a target of propofol"),
        ("10", "mg/ml", "the syringe's strength"),
        ("10000", "mcg/ml", "the syringe's strength"),
        ("3", "mg/l/h", "not known"),
        ("1,200", "mg", "may be 1.2 or 1200"),
        ("much", "mg", "must be a number"),
        ("-1", "mg", "0 or more"),
        ("20", "ml/h", "syringe"),
    ],
)
def test_a_dose_that_cannot_be_modelled_is_refused(amount, unit, reason):
    with pytest.raises(InputError, match=reason):
        parse_dose(0, "propofol", amount, unit)


@pytest.mark.parametrize(
    ("dose", "question"),
    [
        ("propofol 150 mg", ""),
        ("propofol 10 mg", ""),
        ("propofol 0 mg/h", ""),
        ("remifentanil 0.25 ug/kg/min", ""),
        ("heparin 5000 mg", ""),
        ("fentanyl 100 mcg", ""),
        ("fentanyl 0.1 mg", ""),
        ("fentanyl 2 ml", ""),
        ("Rocuronium 50 mg", ""),
        ("dex 8 mg", ""),
        ("noradrenaline 0.1 mcg/kg/min", ""),
        ("fentanyl 100 mg", "mg for µg"),
        ("Sufenta 20 MG", "mg for µg"),
        ("Precedex 0.5 mg/kg/hr", "mg for µg"),
        ("rocuronium 500 mg", "factor of ten"),
        ("ketamine 50 ug", "µg for mg"),
        ("fentanly 100 ug", "Did you mean fentanyl"),
        ("propofol 1500 mg", "factor of ten"),
        ("propofol 0.6 mg/kg/h", "factor of ten"),
        ("propofol 150 ug", "µg for mg"),
        ("remifentanil 50 mg", "mg for µg"),
        ("remifentanil 2.5 ug/kg/min", "factor of ten"),
        ("propfol 150 mg", "Did you mean propofol"),
    ],
)
def test_only_slips_are_queried(dose, question):
    asked = query_slip(parse_dose(0, *dose.split()), Patient(**ADULT))
    assert (question in str(asked) and asked.is_warning) if question else not asked


def test_mac_agrees_with_the_iso_mac_chart_of_nickalls_and_mapleson():
    for age, isoflurane in ((5, 0.99), (95, 0.245)):
        total = isoflurane / AGENTS["isoflurane"].mac(age) + 67 / N2O.mac(age)
        assert total == pytest.approx(1.2, abs=0.002)
