import itertools
import pickle
from contextlib import suppress

import numpy as np
import pytest
from scipy.linalg import expm

from apenmon.core.messages import InputError
from apenmon.drugs.course import DrugCourse, DrugSources
from apenmon.drugs.doses import DRUGS, Dose
from apenmon.drugs.models import MODELS
from apenmon.drugs.patient import Patient
from tests.drugs.reference import ADULT

BUILDS = [(2.5, 47), (10, 75), (30, 135), (70, 170), (100, 168), (150, 200), (250, 165), (250, 245)]


def target(time_s, amount, site=None, drug="propofol"):
    return Dose(time_s, drug, amount, DRUGS[drug].unit, site=site)


def course_of(*doses, model="schnider", patient=None, **facts):
    patient = patient or Patient(**ADULT)
    return DrugCourse(entered=doses, patient=patient, propofol_model=model, **facts)


def extreme_patients(model):
    """The youngest and the oldest that the model accepts of each build, with sexes in turn."""
    for (weight, height), sex in zip(BUILDS, itertools.cycle("FM")):
        accepted = []
        for age in range(111):
            with suppress(InputError):
                model.parameters(patient := Patient(age, weight, height, sex))
                accepted.append(patient)
        yield from accepted[:1] + accepted[-1:]


@pytest.mark.parametrize("name", MODELS)
def test_an_effect_site_target_is_reached_without_overshoot_and_held(name):
    drug, times = MODELS[name].drug, np.arange(0, 4200.0, 2)
    plan = [(0, 4.0), (900, 10.0), (1803, 6.0), (4200, 0)]
    patients = list(extreme_patients(MODELS[name]))
    assert len(patients) >= 6
    for patient in patients:
        doses = (target(*step, drug=drug) for step in plan)
        ce = course_of(*doses, model=name, patient=patient).concentrations(drug, times).ce
        for (start_s, amount), (end_s, _) in itertools.pairwise(plan):
            error = ce[(times >= start_s) & (times < end_s)] / amount - 1
            reached = np.flatnonzero(abs(error) < 0.005)[0]
            assert abs(error[reached:]).max() < 0.005, patient
            assert error[0] > 0 or error.max() < 0.005, patient


def plain_pump(parameters, plan, site):
    """Cp, Ce and the total at each step, by matrix exponentials and Shafer and Gregg's rule."""
    v1, v2, v3, cl, q2, q3, ke0 = parameters
    system = np.zeros((5, 5))
    system[0] = [-(cl + q2 + q3) / v1, q2 / v1, q3 / v1, 0, 1 / v1]
    system[1, :2], system[2, [0, 2]] = (q2 / v2, -q2 / v2), (q3 / v3, -q3 / v3)
    system[3, [0, 3]] = ke0, -ke0
    step = expm(system / 6)
    coasting = np.array([expm(system * n / 6)[3, :4] for n in range(60)])
    state, total, rows = np.zeros(4), 0.0, []
    for amount in plan:
        rows.append((state[0], state[3], total))
        free, unit = step[:4, :4] @ state, step[:4, 4]
        if site == "plasma" or abs(state[3] / amount - 1) < 0.005:
            rate = (amount - free[0]) / unit[0]
        else:
            rate = ((amount - coasting @ free) / (coasting @ unit)).min()
        rate = np.clip(rate, 0, 200)
        state, total = free + rate * unit, total + rate / 6
    return np.array(rows).T


@pytest.mark.parametrize("model", ["schnider", "eleveld", "marsh"])
@pytest.mark.parametrize(("site", "share"), [("plasma", 1e-9), ("effect", 0.015)])
def test_the_pump_equals_a_plain_one(model, site, share):
    course = course_of(target(0, 4), target(600, 2.5), target(1500, 5), model=model, tci=site)
    plan = [4] * 60 + [2.5] * 90 + [5] * 60
    cp, ce, total = plain_pump(MODELS[model].parameters(Patient(**ADULT)), plan, site)
    found = course.concentrations("propofol", 10.0 * np.arange(len(plan)))
    assert found.ce == pytest.approx(ce, rel=share)
    assert found.cp.max() == pytest.approx(cp.max(), rel=share)
    assert course.total_dose("propofol", 2090) == pytest.approx(total[-1], rel=share)


def test_what_was_asked_before_changes_nothing():
    doses = target(-33.3, 4), Dose(200, "propofol", 6, "mg/kg/h"), target(407.1, 3, "plasma")
    times = np.arange(0, 900, 7.0)
    whole, course = course_of(*doses).concentrations("propofol", times).ce, course_of(*doses)
    for index in np.random.default_rng(0).permutation(len(times)):
        assert course.concentrations("propofol", times[[index]]).ce[0] == whole[index]
    assert course.concentrations("propofol", times.astype(int)).ce.tolist() == whole.tolist()
    twin = pickle.loads(pickle.dumps(course))
    assert twin.total_dose("propofol", 2000) == course.total_dose("propofol", 2000)


def test_the_pump_knows_of_its_own_rates_but_not_of_a_bolus():
    times, bolus = np.arange(0, 900.0), Dose(400, "propofol", 50, "mg")
    both, pumped, by_hand = (
        course_of(target(0, 3), bolus),
        course_of(target(0, 3)),
        course_of(bolus),
    )
    parts = (course.concentrations("propofol", times).ce for course in (pumped, by_hand))
    assert both.concentrations("propofol", times).ce == pytest.approx(sum(parts))
    assert both.total_dose("propofol", 900) == pytest.approx(
        pumped.total_dose("propofol", 900) + 50
    )
    after_rate = course_of(Dose(0, "propofol", 6, "mg/kg/h"), target(400, 3))
    assert after_rate.concentrations("propofol", times).ce.max() == pytest.approx(3, rel=1e-3)


def test_a_target_of_0_stops_the_pump_and_a_syringe_limits_it():
    stopped = course_of(target(0, 3), target(300, 0))
    assert stopped.total_dose("propofol", 9e4) == stopped.total_dose("propofol", 300) > 0
    for syringe, mg in [(None, 100 / 3), (20, 200 / 3)]:
        course = course_of(Dose(0, "propofol", 6, "µg/ml", syringe), model="marsh")
        assert course.total_dose("propofol", 10) == pytest.approx(mg)


def test_another_model_is_tried_on_the_infusion_that_the_pump_gave():
    given = course_of(target(0, 3))
    tried = course_of(target(0, 3), model="eleveld", pump_model="schnider")
    assert tried.total_dose("propofol", 600) == given.total_dose("propofol", 600)
    assert tried.concentrations("propofol", np.array([180.0])).ce[0] < 2
    assert tried.label("propofol") == "modelled, Eleveld from targets by Schnider, not for dosing"


def test_the_total_is_known_without_a_model_where_no_model_is_needed():
    def total(*doses, **facts):
        return DrugCourse(entered=doses, **facts).total_dose("propofol", 660)

    bolus, rate = Dose(0, "propofol", 150, "mg"), Dose(60, "propofol", 420, "mg/h")
    assert total(bolus, rate) == total(bolus, rate, patient=Patient(**ADULT)) == pytest.approx(220)
    assert total() == 0
    assert np.isnan(total(Dose(0, "propofol", 2, "mg/kg")))
    assert np.isnan(total(target(0, 3)))
    assert np.isnan(total(bolus, sources=DrugSources(unknown_from={"propofol": (100, "lost")})))
