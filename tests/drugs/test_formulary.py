import math

import numpy as np
import pytest

from apenmon.core.messages import InputError
from apenmon.drugs.course import DrugCourse, DrugSources, HeldSeries
from apenmon.drugs.doses import BOLUS_S, DRUGS, Dose, offered_units, parse_dose, rate_steps
from apenmon.drugs.formulary import FORMULARY, MODELLED, modelled_drug, substances_in
from apenmon.drugs.patient import Patient
from tests.drugs.reference import ADULT


def test_each_drug_is_known_by_its_own_name():
    assert [substances_in(name) for name in FORMULARY] == [(name,) for name in FORMULARY]
    assert tuple(DRUGS) == MODELLED


@pytest.mark.parametrize(
    ("name", "drug"),
    [
        ("Propofol-®Lipuro 10 mg/ml", "propofol"),
        ("propofol (DIPRIVAN) injection", "propofol"),
        ("Induction (propofol)", "propofol"),
        ("pre-induction propofol", "propofol"),
        ("Propofol (moved on incision)", "propofol"),
        ("Propofol + lignocaine", "propofol"),
        ("propofol after fentanyl", "propofol"),
        ("Rémifentanil (before propofol)", "remifentanil"),
        ("lidocaine (before propofol)", None),
        ("Lidocain vor Propofol", None),
        ("lignocaine for propofol pain", None),
        ("saline flush after remi", None),
        ("ephedrine, post-propofol", None),
        ("fospropofol", None),
        ("remimazolam", None),
    ],
)
def test_a_drug_is_modelled_only_if_the_name_is_about_it(name, drug):
    assert modelled_drug(name) == drug


@pytest.mark.parametrize(
    "name",
    [
        *("propofol/remifentanil", "lidocaine with propofol", "Propofol + ketamine"),
        *("propofol line flush", "saline (propofol line)", "Propofol (wasted)", "mouth prop"),
        *("no propofol", "bolus for movement: propofol", "Ketofol"),
        *("propofol not given", "propofol placebo", "Intralipid (propofol vehicle)"),
    ],
)
def test_a_name_that_leaves_doubt_is_refused(name):
    with pytest.raises(InputError, match=r"two drugs|may or may not"):
        modelled_drug(name)


@pytest.mark.parametrize(
    ("name", "syringe", "mg_ml"),
    [
        ("Propofol 1% with lidocaine 2%", "", 10),
        ("Propofol with 2% lidocaine", "9 mg/ml", 9),
        ("Propofol 2% (20 mg/ml)", "1 g / 50 ml", 20),
        ("Propofol 200mg/20mL", "", 10),
        ("remifentanil 2 mg in 40 ml", "", 0.05),
        ("remifentanil 50 mcg/ml in 0.9% saline", "", 0.05),
    ],
)
def test_the_strength_is_the_drug_s_own(name, syringe, mg_ml):
    assert parse_dose(0, name, 5, "ml", syringe).syringe_mg_ml == pytest.approx(mg_ml)


@pytest.mark.parametrize(
    ("name", "syringe", "reason"),
    [
        ("Propofol with lidocaine 2%", "", "needs the syringe"),
        ("Propofol + 2% lidocaine", "", "needs the syringe"),
        ("Propofol (2% lidocaine)", "", "needs the syringe"),
        ("Propofol (with prilocaine 2%)", "", "needs the syringe"),
        ("Propofol (+ 2% prilocaine)", "", "needs the syringe"),
        ("Propofol 1% (diluted 1:1)", "", "needs the syringe"),
        ("Propofol/1% lidocaine", "", "needs the syringe"),
        ("Propofol (in dextrose 5%)", "", "needs the syringe"),
        ("remifentanil in NaCl 0.9%", "", "needs the syringe"),
        ("Propofol 2%", "10 mg/ml", "disagree"),
        ("Propofol 2% 10 mg/ml", "", "disagree"),
    ],
)
def test_a_strength_that_is_another_s_or_disagrees_is_refused(name, syringe, reason):
    with pytest.raises(InputError, match=reason):
        parse_dose(0, name, 5, "ml", syringe)


def test_the_usual_unit_is_offered_first():
    names = ("Fentanyl", "sufenta", "rocuronium", "N2O", "Propofol 1%", "heparin", "")
    units = [offered_units(name, is_rate=False)[0] for name in names]
    assert units == ["µg", "µg", "mg", "%", "mg", "mg", "mg"]
    assert offered_units("dexdor", is_rate=True)[0] == "µg/kg/h"


@pytest.mark.parametrize(
    ("drug", "amount", "has_opioid"),
    [
        *((name, 1, True) for name in ("Fentanyl", "sufentanil", "Morphin", "Dipidolor", "remi")),
        ("fentanyl", 0, False),
        ("naloxone after fentanyl", 1, False),
        ("apomorphine", 1, False),
    ],
)
def test_any_opioid_counts_for_eleveld(drug, amount, has_opioid):
    course = DrugCourse(entered=[parse_dose(0, drug, amount, "mg")], patient=Patient(**ADULT))
    assert course.source("propofol") == ("Eleveld with opioids" if has_opioid else "Eleveld")


def test_a_drug_is_first_given_by_a_table_an_entry_or_the_analyser():
    n2o = HeldSeries(60)
    table = (Dose(50, "S-Ketamin", 25, "mg"), Dose(5, "dex", 8, "mg"), Dose(7, "N₂O", 0, "%"))
    entered = [Dose(40, "Ketanest S", math.nan, ""), Dose(90, "nitrous oxide", 50, "%")]
    course = DrugCourse(DrugSources(table, n2o=n2o), entered)
    names = ("ketamine", "dexmedetomidine", "n2o")
    assert [course.first_given_s(name) for name in names] == [40, math.inf, 90]
    n2o.extend(np.array([10.0, 20, 30]), np.array([1.0, 40, 0]))
    assert course.first_given_s("N2O") == 20


@pytest.mark.parametrize(
    ("sizes", "is_queried"),
    [
        *((sizes, True) for sizes in [(4, 70, 175), (40, 7, None), (40, 175, 70), (None, 17, 175)]),
        *((sizes, False) for sizes in [(0, 3.4, 50), (4, 16, 102), (15, 95, 188), (90, 36, 148)]),
        ((45, 190, 165), False),
        ((None, None, None), False),
    ],
)
def test_a_patient_whose_sizes_do_not_fit_together_is_queried(sizes, is_queried):
    lines = DrugCourse(patient=Patient(*sizes)).describe()
    assert [line.code for line in lines if line.is_warning] == ["slip_of_patient"] * is_queried


def test_overlapping_boluses_add_as_a_plain_sum_does():
    random = np.random.default_rng(0)
    given = list(
        zip(random.integers(0, 900, 200).tolist(), random.uniform(1, 50, 200), strict=True)
    )
    doses = [Dose(time_s, "propofol", mg, "mg") for time_s, mg in given]
    for time_s, rate in rate_steps([*doses, Dose(0, "propofol", 7, "mg/min")], 70):
        running = sum(mg for start_s, mg in given if start_s <= time_s < start_s + BOLUS_S)
        assert rate == pytest.approx(7 + running * 60 / BOLUS_S)
